"""The modes of a batch: their eigenvalues and shapes, with derivatives, and matched to the mean model's."""

from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from sfem.analysis.realisation import Realisation
from sfem.arrays import Floats
from sfem.linalg.blocks import combine, gram
from sfem.linalg.eigen import Eigensolver
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.pencil import Eigenpairs, Pencil
from sfem.linalg.products import multiply, pair_products
from sfem.tracing import Value, is_traced, plain, record_jointly

# On the relative error of the eigenvalues. That of a shape, and so of a gradient, is about its root.
_TOLERANCE, _SHAPE_TOLERANCE = 1e-10, 1e-18
# Eigenvalues this close count as one that repeats. A mesh splits those of a symmetric structure a little.
_REPEATED = 1e-3


class Modes:
    """The solutions of K x = lambda B x. Samples for which they are not sound are rejected.

    `precise` asks for shapes as exact as the eigenvalues would otherwise be.
    """

    def __init__(
        self, solver: Eigensolver, stiffness: Value, weight: Value, realisation: Realisation, *, precise: bool = False
    ) -> None:
        self._solver, self.stiffness, self.weight, self.count = solver, stiffness, weight, solver.count
        self.pencil = Pencil(solver.mean.pattern, plain(stiffness), plain(weight), solver.mean.floor)
        tolerance = _SHAPE_TOLERANCE if precise or is_traced(stiffness, weight) else _TOLERANCE
        self._all, sound = solver.solve(plain(stiffness), plain(weight), tolerance)
        realisation.reject(~sound, "the structure is unstable, or its eigenproblem did not converge")
        self._pairs = Eigenpairs(self._all.values[: self.count], self._all.vectors[:, : self.count])

    @cached_property
    def eigenvalues(self) -> Floats:
        """(modes, samples). Those within round-off of zero belong to rigid motions, and are zero."""
        values = self._pairs.values
        if not self.pencil.floor or (values[0] > 1e-3 * self._solver.nominal.values[-1]).all():
            return values
        return np.where(np.abs(values) < self.pencil.round_off(self._pairs), 0.0, values)

    @cached_property
    def shapes(self) -> Floats:
        """(unknowns, modes, samples), of unit length in B."""
        return self._pairs.vectors * _root_of_finite(self._pairs.values - self.pencil.floor)

    def traced_eigenvalues(self) -> Value:
        def pull(cotangent: Floats) -> tuple[Floats, Floats]:
            values, pattern = np.nan_to_num(self.eigenvalues, posinf=0.0), self.pencil.pattern
            scaled = self.shapes * np.where(values == 0, 0.0, cotangent)
            return pair_products(pattern, scaled, self.shapes), pair_products(pattern, -values * scaled, self.shapes)

        return record_jointly(self.eigenvalues, [self.stiffness, self.weight], pull)

    @cached_property
    def span(self) -> Value:
        """The shapes as a basis. Their derivative holds only the part that leaves their span, which is all
        that a projection needs, and stays finite where eigenvalues repeat."""

        def pull(cotangent: Floats) -> tuple[Floats, Floats]:
            adjoints, pattern = self._outside_span(cotangent), self.pencil.pattern
            of_weight = pair_products(pattern, adjoints * self.eigenvalues, self.shapes)
            return pair_products(pattern, -adjoints, self.shapes), of_weight

        return record_jointly(self.shapes, [self.stiffness, self.weight], pull)

    def _outside_span(self, loads: Floats) -> Floats:
        """Solve (K - lambda_i B) z_i = load_i apart from the modes, in which that matrix is singular."""
        pencil, shapes = self.pencil, self.shapes
        weighted, solutions = multiply(pencil.pattern, pencil.weight, shapes), np.zeros(loads.shape)
        for mode, value in enumerate(self.eigenvalues if self.count < pencil.pattern.size else ()):
            own = slice(mode, mode + 1)
            if not loads[:, own].any():
                continue
            factor = Factorisation(pencil.pattern, pencil.shifted(value - 1e-7 * (value - pencil.floor)))
            for _ in range(3):
                residual = loads[:, own] - multiply(pencil.pattern, pencil.shifted(value), solutions[:, own])
                step = factor.substitute(residual - combine(weighted, gram(shapes, residual)))
                solutions[:, own] += step - combine(shapes, gram(weighted, step))
        return solutions

    def project(self, entries: Value) -> Value:
        """A matrix in the coordinates of `span`: (modes, modes, samples)."""
        return gram(self.span, multiply(self.pencil.pattern, entries, self.span))

    def traced_shapes(self) -> Value:
        """The shapes with their whole derivative. A mode has none towards one of the same eigenvalue."""
        if not is_traced(self.stiffness, self.weight):
            return self.shapes
        values, same = self.eigenvalues, np.eye(self.count)[..., None]
        gaps = values[None] - values[:, None]
        apart = np.abs(gaps) > 1e-9 * (values - self.pencil.floor)
        stiffness, weight = self.project(self.stiffness), self.project(self.weight)
        turning = (stiffness - values[None] * weight) * np.where(apart, 1 / np.where(apart, gaps, 1.0), 0.0)
        return combine(self.span, turning + same * (3 - weight) / 2)

    def matched(self, by_weight: bool) -> Floats:
        """For each of the mean model's modes, the sample's mode that is most like it, whatever its rank.

        Signs follow the mean model's, and repeated modes are turned within their eigenspace to face
        them. Lengths are one in B, or else in K.
        """
        solver, floor = self._solver, self.pencil.floor
        nominal, own = (
            pairs.vectors * (_root_of_finite(pairs.values - floor) if by_weight else 1.0)
            for pairs in (solver.nominal, self._all)
        )
        # The largest component of each is made positive, so that the sign does not depend on the solver.
        nominal = nominal * np.sign(np.take_along_axis(nominal, np.abs(nominal).argmax(0)[None], 0))
        metric = solver.mean.weight if by_weight else solver.mean.stiffness
        overlaps = np.moveaxis(np.nan_to_num(gram(multiply(self.pencil.pattern, metric, nominal), own)), 2, 0)
        values = solver.nominal.values[:, 0]
        clusters = np.cumsum([0, *(np.diff(values) > _REPEATED * np.abs(values[1:]) + 1e-9 * abs(floor))])
        likeness = (clusters[:, None] == clusters) @ overlaps**2
        partners = np.array([linear_sum_assignment(scores, maximize=True)[1] for scores in likeness])
        weights, samples = np.zeros(overlaps.shape), np.arange(len(overlaps))[:, None, None]
        for cluster in np.unique(clusters[: self.count]):
            members = np.flatnonzero(clusters == cluster)
            chosen = partners[:, members, None]
            left, _, right = np.linalg.svd(overlaps[samples, members, chosen])
            weights[samples, chosen, members] = left @ right
        return combine(own, np.moveaxis(weights[:, :, : self.count], 0, 2))


def _root_of_finite(values: Floats) -> Floats:
    return np.sqrt(np.nan_to_num(values, posinf=0.0))
