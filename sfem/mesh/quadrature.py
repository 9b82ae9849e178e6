"""Integration rules on the reference cells, and extrapolation from their points."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sfem.arrays import Floats, Integers
from sfem.mesh.reference import ReferenceCell, monomials


@dataclass(frozen=True, eq=False)
class Rule:
    """Reference points (points, dimension) and their weights."""

    points: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def extrapolation(self, at: Floats, order: int) -> Floats:
        """The matrix (at, points) that fits a polynomial to values at the points and evaluates it `at`."""
        powers, fit = self._fit(order)
        return monomials(at, powers) @ fit

    def _fit(self, order: int) -> tuple[Integers, Floats]:
        """Weighted least squares for the lowest monomials, up to `order` an axis, that the points determine."""
        dimension = self.points.shape[1]
        powers = np.empty((0, dimension), int)
        for power in sorted(itertools.product(range(order + 1), repeat=dimension), key=sum):
            trial = np.vstack([powers, np.array([power], int)])
            if np.linalg.matrix_rank(monomials(self.points, trial), tol=1e-9) == len(trial):
                powers = trial
        root = np.sqrt(self.weights)
        return powers, np.linalg.pinv(root[:, None] * monomials(self.points, powers)) * root


def gauss_rule(cell: ReferenceCell, degree: int) -> Rule:
    """A rule with positive weights that is exact for polynomials of `degree` in each factor of the cell."""
    rule = Rule(np.zeros((1, 0)), np.ones(1))
    for dimension in cell.factors:
        rule = _product(rule, _line(degree) if dimension == 1 else _simplex(dimension, degree))
    return rule


def lobatto_rule(count: int) -> Rule:
    """A rule on a line whose first and last points are its ends."""
    points = np.concatenate([[-1.0], special.roots_jacobi(count - 2, 1, 1)[0], [1.0]])
    return Rule(points[:, None], 2 / (count * (count - 1) * special.eval_legendre(count - 1, points) ** 2))


def gauss_between(start: Any, end: Any, count: int) -> list[tuple[Any, Any]]:
    """Points and weights between two ends, which may be expressions."""
    points, weights = (array.tolist() for array in np.polynomial.legendre.leggauss(count))
    return [
        (start + (end - start) * ((1 + point) / 2), (end - start) * (weight / 2))
        for point, weight in zip(points, weights, strict=True)
    ]


def _product(first: Rule, second: Rule) -> Rule:
    points = np.hstack([np.repeat(first.points, len(second), 0), np.tile(second.points, (len(first), 1))])
    return Rule(points, np.outer(first.weights, second.weights).ravel())


def _line(degree: int) -> Rule:
    points, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    return Rule(points[:, None], weights)


def _simplex(dimension: int, degree: int) -> Rule:
    volume = 1 / math.factorial(dimension)
    if degree <= 1:
        return Rule(np.full((1, dimension), 1 / (dimension + 1)), np.array([volume]))
    if degree == 2:
        near = (1 - 1 / math.sqrt(dimension + 2)) / (dimension + 1)
        barycentric = near + (1 - (dimension + 1) * near) * np.eye(dimension + 1)
        return Rule(barycentric[:, 1:], np.full(dimension + 1, volume / (dimension + 1)))
    # Higher degrees: a cube's rule collapsed onto the simplex, one axis at a time.
    rule = Rule(np.zeros((1, 0)), np.ones(1))
    for axis in range(dimension):
        heights, weights = special.roots_jacobi(degree // 2 + 1, axis, 0)
        rule = _product(rule, Rule((heights[:, None] + 1) / 2, weights / 2 ** (axis + 1)))
        rule.points[:, :-1] *= 1 - rule.points[:, -1:]
    return rule
