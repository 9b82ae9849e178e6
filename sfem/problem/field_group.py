"""Fields that are correlated with each other, and so share one expansion. Most groups have one field."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sfem.arrays import AXES, Floats, Integers
from sfem.errors import InputError, located
from sfem.probability.conditioning import ConditionalLaw
from sfem.probability.field_law import FieldLaw, SecondMomentLaw, StatedField, StatedLaw
from sfem.probability.fields import AUTOMATIC
from sfem.probability.marginals import Scaled
from sfem.probability.scanned import ScannedLaw
from sfem.probability.trend import Trend
from sfem.problem.field_contracts import Basis, Covariance
from sfem.problem.field_placement import Placement, field_method
from sfem.registry import Registry


class FieldGroup:
    """With `normal`, the fields are replaced by normal ones of the same means and covariances."""

    def __init__(
        self, members: Sequence[Placement], pairs: Mapping[tuple[str, str], float], registry: Registry, normal: bool
    ) -> None:
        self.members, self.registry, self.normal, self._pairs = tuple(members), registry, normal, pairs
        self.name = "+".join(member.field.name for member in members)
        stated = [member.field for member in members if member.field.expansion != AUTOMATIC] or [members[0].field]
        self.expansion, *others = (field_method(field, "expansion", registry) for field in stated)
        with located(f"fields.{self.name}"):
            if any(other != self.expansion for other in others):
                raise InputError("correlated fields share one expansion. State it once, or the same for each.")
            if len(members) > 1 and any(member.field.data for member in members):
                raise InputError("a field that is built from data cannot be correlated with another.")

    @cached_property
    def _points(self) -> list[Floats]:
        """Each field's own points, followed by those where it was measured."""
        everywhere = np.concatenate([member.points for member in self.members])
        return [np.concatenate([own.points, _measured_points(own, everywhere)]) for own in self.members]

    @cached_property
    def law(self) -> FieldLaw:
        measurements = [member.field.measurements for member in self.members]
        with located(f"fields.{self.name}"):
            if not any(measurements):
                return self._prior(self.normal)
            prior = self._prior(False)
            with located("measurements"):
                law = ConditionalLaw(prior, measurements)
        return SecondMomentLaw(law) if self.normal else law

    def _prior(self, normal: bool) -> FieldLaw:
        fields = []
        for member, points in zip(self.members, self._points, strict=True):
            if member.correlation is None:
                return ScannedLaw(member.field.data, points)
            stated = member.field.distribution
            with located(f"fields.{member.field.name}"):
                marginal = stated.at(points) if isinstance(stated, Trend) else Scaled.uniform(stated, len(points))
            marginal = Scaled.normal(marginal.mean, marginal.std) if normal else marginal
            fields.append(StatedField(member.field.name, points, marginal, member.correlation))
        return StatedLaw(fields, self._pairs)

    def rows(self, number: int) -> slice:
        """The rows of the law that are a member's own points."""
        start = self.law.rows[number].start
        return slice(start, start + len(self.members[number].points))

    @cached_property
    def _distinct(self) -> tuple[Integers, Integers]:
        """The rows of the law that need a Gaussian value of their own; and for every row, which of those
        it takes, or -1. Left out are rows that measurements fix, and repeats of another."""
        law, keys = self.law, np.zeros((len(self.law.mean), 4))
        is_free = np.zeros(len(keys), bool)
        for number, member in enumerate(self.members):
            rows, marginal = self.rows(number), law.marginals[number]
            is_free[rows] = law.variances[rows] > 0
            # Along an axis of infinite length nothing changes, unless the marginal's shape does.
            places = _in_lengths(member, member.points) if member.correlation and marginal.shape else member.points
            keys[rows, : places.shape[1]], keys[rows, 3] = places.round(10), number
        free = np.flatnonzero(is_free)
        _, first, repeated = np.unique(keys[free], axis=0, return_index=True, return_inverse=True)
        kept, sources = np.sort(first), np.full(len(keys), -1)
        sources[free] = np.searchsorted(kept, first[repeated.ravel()])
        return free[kept], sources

    def _covariance(self) -> Covariance:
        law, (kept, sources) = self.law, self._distinct
        weights, largest = np.zeros(len(sources)), max(member.weights.sum() for member in self.members)
        for number, member in enumerate(self.members):
            # Each field counts the same, however small its part of the mesh.
            weights[self.rows(number)] = member.weights * (largest / (member.weights.sum() or 1.0))
        return Covariance(
            _in_lengths(self.members[0], np.concatenate(self._points)[kept]),
            np.bincount(sources[sources >= 0], weights[sources >= 0]),
            lambda rows, columns: law.block(kept[rows], kept[columns]),
            law.owners[kept],
        )

    @cached_property
    def basis(self) -> Basis:
        """The expansion, which is computed when it is first needed."""
        if not len(self._distinct[0]):
            return Basis(np.zeros((0, 0)), warnings=("its measurements fix it everywhere.",))
        with located(f"fields.{self.name}"):
            basis = self.expansion.expand(self._covariance())
        is_linear = all(marginal.is_normal for marginal in self.law.marginals)
        if is_linear and all(member.averages for member in self.members):
            is_whole = isinstance(basis.operator, np.ndarray) and basis.eigenvalues is None
            return self._reduced_to_integrals(basis) if is_whole else basis
        return basis

    def _reduced_to_integrals(self, basis: Basis) -> Basis:
        """Integrals of a normal field are jointly normal, so the rank of their covariance is enough variables."""
        loadings = []
        for number, member in enumerate(self.members):
            std = self.law.marginals[number].std[: len(member.points), None]
            relative = std / (std.max() or 1.0) * self.operator(number, basis.operator)
            loadings += [np.unique(own, axis=0) for own in member.at_sites(relative).values()]
        directions = scipy.linalg.orth(np.concatenate(loadings).T, rcond=1e-7)
        directions *= np.where(directions.sum(0) < 0, -1.0, 1.0)
        return replace(basis, operator=basis.operator @ directions)

    def operator(self, number: int, shared: Any) -> Any:
        """The map to the Gaussian values at a member's points, from the one that the expansion found."""
        sources = self._distinct[1][self.rows(number)]
        if np.array_equal(sources, np.arange(shared.shape[0])):
            return shared
        free = np.flatnonzero(sources >= 0)
        selection = sp.csr_array((np.ones(len(free)), (free, sources[free])), (len(sources), shared.shape[0]))
        if isinstance(shared, np.ndarray) or sp.issparse(shared):
            return selection @ shared
        return sp.linalg.aslinearoperator(selection) @ shared


def _in_lengths(member: Placement, points: Floats) -> Floats:
    if member.correlation is None:
        return points / (np.ptp(points, axis=0).max() or 1.0)
    return member.correlation.scale(points)


def _measured_points(member: Placement, everywhere: Floats) -> Floats:
    """A coordinate may be left out where it makes no difference."""
    field = member.field
    if field.measurements is None:
        return np.empty((0, 3))
    points, spread = field.measurements.points, np.ptp(everywhere, axis=0)
    matters = member.correlation.scale(np.eye(3)).any(1) if member.correlation else ~np.isnan(field.data.points[0])
    matters |= np.isin(AXES, list(field.distribution.axes) if isinstance(field.distribution, Trend) else [])
    missing = np.flatnonzero(np.isnan(points).any(0) & matters & (spread > 1e-9 * spread.max()))
    if missing.size:
        axis = AXES[missing[0]]
        raise InputError(f"the field varies with {axis}, so each point needs its {axis} coordinate.", "measurements")
    return np.where(np.isnan(points), everywhere[0], points)
