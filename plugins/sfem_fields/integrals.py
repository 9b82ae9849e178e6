"""Discretisers that integrate the field over each cell.

They sample it at finer points and integrate its own values, after the transform to its marginal. So the
integrals have the right joint distribution for any marginal, as far as the quadrature resolves the field.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Annotated

import numpy as np
import pydantic

from sfem import InputError
from sfem.extend import Cells, Count, Discretisation, Discretiser, Floats, Rule

_AIM, _TOLERATED_ERROR = 0.01, 0.03
_SMOOTH_ERROR = 1e-8
_FREE_POINTS = 400
_MOST_POINTS = 1_000_000
# By the dimension of the cell.
_MOST_PER_AXIS = {1: 128, 2: 12, 3: 5}


class _Integrating(Discretiser):
    points: Annotated[Count, pydantic.Field(le=128)] | None = None
    """Sampling points along each axis of a cell. By default, enough to get the variance of the widest
    cell's average within 1%, and more in a small model."""

    def discretise_for(self, cells: Cells, rule: Rule, correlation: Callable[[Floats], Floats]) -> Discretisation:
        if not cells.reference.dimension:
            return Discretisation(rule)
        error = _quadrature_error(cells, correlation)
        points = self.points or _enough_points(cells, error, self._order(cells, rule) + 2)
        way = self.model_copy(update={"points": points}).discretise(cells, rule)
        if error(points) <= _TOLERATED_ERROR:
            return way
        doubt = (
            f"with {points} points along a cell, the variance of the widest cell's average is off by "
            f"{error(points):.0%} or more. Refine the mesh, or give the discretiser more `points`."
        )
        return replace(way, warnings=(doubt,))

    def _order(self, cells: Cells, rule: Rule) -> int:
        """The degree of the polynomials by which the field is weighted."""
        return 0

    def _fine_rule(self, cells: Cells, rule: Rule) -> Rule:
        return _rule(cells, self.points or self._order(cells, rule) + 2)


class LocalAverage(_Integrating):
    """One value for each cell: the field's average over it, which scatters less than the field."""

    def discretise(self, cells: Cells, rule: Rule) -> Discretisation:
        fine = self._fine_rule(cells, rule)
        return Discretisation(fine, np.repeat(_shares(cells, fine)[:, None], len(rule), axis=1))


class WeightedIntegral(_Integrating):
    """The stiffness is that of the whole field: its integrals with every polynomial in B^T B are kept."""

    def rule(self, cells: Cells, degree: int) -> Rule:
        """The field acts through its projection on polynomials of `degree`, so the integrand has twice that."""
        return cells.rule(2 * degree)

    def _order(self, cells: Cells, rule: Rule) -> int:
        order = 0
        while cells.reference.dimension and len(cells.rule(2 * order + 2)) <= len(rule):
            order += 1
        return order

    def discretise(self, cells: Cells, rule: Rule) -> Discretisation:
        fine, order = self._fine_rule(cells, rule), self._order(cells, rule)
        if order == 0:
            return LocalAverage(points=self.points).discretise(cells, rule)
        if len(fine) < len(_rule(cells, order + 1)):
            raise InputError(f"these {cells.type} cells need at least {order + 1}.", "discretiser", "points")
        root = np.sqrt(fine.weights)
        fit = np.linalg.pinv(root[:, None] * _monomials(cells, fine.points, order)) * root
        return Discretisation(fine, (_monomials(cells, rule.points, order) @ fit)[None])


def _rule(cells: Cells, per_axis: int) -> Rule:
    return cells.rule(2 * per_axis - 1)


def _shares(cells: Cells, rule: Rule) -> Floats:
    """Each point's share of its cell. A spring may have no length."""
    weights = cells.weights(rule)
    weights = np.where(weights.any(1, keepdims=True), weights, rule.weights)
    return weights / weights.sum(1, keepdims=True)


def _monomials(cells: Cells, at: Floats, order: int) -> Floats:
    """Those of at most this degree in each factor of the reference cell: (points, monomials)."""
    powers = np.array(list(itertools.product(range(order + 1), repeat=cells.reference.dimension)))
    degrees = np.add.reduceat(powers, np.cumsum([0, *cells.reference.factors[:-1]]), axis=1)
    return np.prod((at - cells.reference.centre)[:, None] ** powers[degrees.max(1) <= order], axis=2)


def _quadrature_error(cells: Cells, correlation: Callable[[Floats], Floats]) -> Callable[[int], float]:
    """For some points along an axis, the relative error in the variance of the average of the widest cell."""
    extents = np.ptp(cells.coordinates, axis=1)
    # Which cell is the widest for the field depends on the direction, so the widest along each axis is tried.
    widest = cells[np.unique([*extents.argmax(0), extents.sum(1).argmax()])]

    @cache
    def variances(per_axis: int) -> Floats:
        rule = _rule(cells, per_axis)
        pairs = zip(_shares(widest, rule), widest.positions(rule.points), strict=True)
        return np.array([shares @ correlation(points) @ shares for shares, points in pairs])

    def error(per_axis: int) -> float:
        finer = min(2 * per_axis, 2 * _MOST_PER_AXIS[cells.reference.dimension])
        # The slowest convergence, that of a kernel with a kink, is of second order.
        return float(np.abs(variances(min(per_axis, finer // 2)) / variances(finer) - 1).max() * 4 / 3)

    return error


def _enough_points(cells: Cells, error: Callable[[int], float], least: int) -> int:
    """Along an axis. While there are few in all they are refined to round-off, and after that only to the aim."""
    dimension, points = cells.reference.dimension, least
    while (more := points + 1 + points // 8) <= _MOST_PER_AXIS[dimension]:
        total = len(cells) * more**dimension
        if total <= _FREE_POINTS:
            # The weighting polynomials use up the points by which `least` exceeds two.
            is_enough = error(points - least + 2) <= _SMOOTH_ERROR
        else:
            is_enough = total > _MOST_POINTS or error(points) <= _AIM
        if is_enough:
            break
        points = more
    return points
