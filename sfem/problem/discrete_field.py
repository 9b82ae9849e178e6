"""A random field on the points where a model needs it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

import sfem.linalg
from sfem.analysis.realisation import Sites
from sfem.arrays import Floats
from sfem.probability.families import Lognormal
from sfem.probability.marginals import Marginal
from sfem.problem.field_contracts import Basis
from sfem.problem.field_group import FieldGroup
from sfem.tracing import Value, linear, pointwise


class DiscreteField:
    """Maps the standard normal variables of its `group` to the field's values at each of its `sites`."""

    def __init__(self, group: FieldGroup, number: int) -> None:
        self.group, self._number, self._placement = group, number, group.members[number]
        self.field, self.sites, self.sampled = self._placement.field, self._placement.sites, self._placement.sampled

    @cached_property
    def basis(self) -> Basis:
        """The group's expansion, with one row for each of this field's `sampled` points."""
        shared = self.group.basis
        own = replace(shared, operator=self.group.operator(self._number, shared.operator))
        if len(self.group.members) == 1 or shared.eigenvalues is None:
            return own
        variances, weights = self.group.law.variances[self.group.rows(self._number)], self._placement.weights
        kept = (own.operator**2).sum(1) @ weights / (variances @ weights) if variances.any() else 1.0
        return replace(own, variance_kept=float(min(kept, 1.0)))

    @property
    def dimension(self) -> int:
        return self.group.basis.operator.shape[1]

    @cached_property
    def _operator(self) -> Any:
        operator = self.basis.operator
        return sfem.linalg.DenseMap(operator) if isinstance(operator, np.ndarray) else operator

    @cached_property
    def _marginal(self) -> Marginal:
        return self.group.law.marginals[self._number][: len(self._placement.points)]

    @cached_property
    def _translate(self) -> Callable[[Value], Value]:
        """From the Gaussian values to the field's. The commonest case has compiled code."""
        marginal, shape = self._marginal, self._marginal.shape
        if not isinstance(shape, Lognormal) or not isinstance(self.basis.operator, np.ndarray):
            return marginal.translate
        if (marginal.mean != shape.mean).any() or (marginal.std != shape.std).any():
            return marginal.translate
        values = partial(sfem.linalg.exponential, scale=shape.log_std, shift=shape.log_mean)
        return partial(pointwise, values, [lambda found, _: shape.log_std * found])

    def realise(self, u: Value) -> dict[Sites, Value]:
        """Values (sites, samples) from standard normals (terms, samples)."""
        gaussian, mean = linear(self._operator, u), self.group.law.mean[self.group.rows(self._number), None]
        return self._placement.at_sites(self._translate(gaussian + mean if mean.any() else gaussian))

    def nominal(self) -> dict[Sites, Floats]:
        """The mean, given the measurements, as one sample."""
        return self._placement.at_sites(
            self.group.law.field_mean(self._number)[: len(self._placement.points), None].copy()
        )

    def modes(self, count: int) -> dict[Sites, Floats]:
        """The first modes of the Gaussian field, of unit norm: (sites, modes). None if it has no modes."""
        eigenvalues = np.empty(0) if self.basis.eigenvalues is None else self.basis.eigenvalues[:count]
        if not len(eigenvalues):
            return {sites: np.empty((len(sites), 0)) for sites in self.sites}
        return self._placement.at_sites(
            linear(self.basis.operator, np.eye(self.dimension, len(eigenvalues)) / np.sqrt(eigenvalues))
        )

    def summary(self) -> dict[str, Any]:
        basis, registry, measurements = self.basis, self.group.registry, self.field.measurements
        others = [member.field.name for member in self.group.members if member is not self._placement]
        return {
            "discretiser": registry.name_of("discretiser", self._placement.discretiser),
            "expansion": registry.name_of("expansion", self.group.expansion),
            "points": basis.operator.shape[0],
            "terms": self.dimension,
            "variance_kept": basis.variance_kept,
            **({"measurements": len(measurements.values)} if measurements else {}),
            **({"expanded_with": others} if others else {}),
            **basis.details,
            **({} if basis.eigenvalues is None else {"eigenvalues": basis.eigenvalues.tolist()}),
        }


def expansion_in_words(summary: Mapping[str, Any]) -> str:
    return f"{summary['expansion']}, {summary['terms']:,} terms, {summary['variance_kept']:.1%} of the variance"
