"""The correlation that Gaussian variables need so that their transforms have a wanted one."""

import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sfem.arrays import Floats, slices
from sfem.errors import InputError
from sfem.probability.distribution import Distribution
from sfem.probability.families import Lognormal, Normal
from sfem.probability.tabulated import Tabulated

_TERMS = 80
_ROUND_OFF = 1e-9
_IN_CACHE = 1 << 13


class Nataf:
    """The monotone map between the Pearson correlation of two marginals and that of their Gaussians.

    With the marginals expanded in Hermite polynomials it is a power series (Mehler's formula).
    """

    def __init__(self, first: Distribution, second: Distribution) -> None:
        if not math.isfinite(first.std + second.std):
            raise InputError("a distribution without a finite variance has no Pearson correlation.")
        self._marginals = first, second
        self._both_lognormal = isinstance(first, Lognormal) and isinstance(second, Lognormal)
        self._both_normal = isinstance(first, Normal) and isinstance(second, Normal)

    @cached_property
    def _series(self) -> Floats:
        first, second = map(_hermite_coefficients, self._marginals)
        return np.concatenate([[0.0], first * second])

    @property
    def _scales(self) -> tuple[float, float]:
        """For two lognormals: the product of their log-stds, and that of their c.o.v.s."""
        first, second = self._marginals
        return math.sqrt(math.log1p(first.cov**2) * math.log1p(second.cov**2)), first.cov * second.cov

    def physical(self, gaussian: ArrayLike) -> Floats:
        """The Pearson correlation that results from a Gaussian one."""
        gaussian = np.asarray(gaussian, dtype=float)
        if self._both_normal:
            return gaussian
        if self._both_lognormal:
            return np.expm1(self._scales[0] * gaussian) / self._scales[1]
        return np.polynomial.polynomial.polyval(gaussian, self._series)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest correlation that the two marginals can have."""
        return float(self.physical(-1.0)), float(self.physical(1.0))

    def gaussian(self, physical: ArrayLike) -> Floats:
        """The Gaussian correlation that gives a Pearson one. An unattainable one is refused."""
        physical = np.asarray(physical, dtype=float)
        self._check(float(physical.min(initial=0.0)), float(physical.max(initial=0.0)))
        if self._both_normal:
            return physical
        if self._both_lognormal:
            return np.log1p(self._scales[1] * physical) / self._scales[0]
        return self._table(np.clip(physical, *self.limits)) if physical.ndim else self._solve(physical)

    def _check(self, least: float, greatest: float) -> None:
        lowest, highest = self.limits
        if least < lowest - _ROUND_OFF:
            raise InputError(f"a correlation of {least:.6g} cannot be attained: the least possible is {lowest:.6g}.")
        if greatest > highest + _ROUND_OFF:
            raise InputError(
                f"a correlation of {greatest:.6g} cannot be attained: the greatest possible is {highest:.6g}."
            )

    def _solve(self, physical: Floats) -> Floats:
        lower, upper = np.full(physical.shape, -1.0), np.full(physical.shape, 1.0)
        for _ in range(54):
            middle = (lower + upper) / 2
            short = self.physical(middle) < physical
            lower, upper = np.where(short, middle, lower), np.where(short, upper, middle)
        return (lower + upper) / 2

    @cached_property
    def _table(self) -> Tabulated:
        return Tabulated(self._solve, *self.limits, lambda values: np.full(values.shape, 1e-10))


def mehler(first: Floats, second: Floats, gaussian: Floats) -> Floats:
    """The covariance of two functions of standard normals, from their Hermite coefficients (terms, ...)."""
    total = np.zeros(np.broadcast_shapes(first.shape[1:], second.shape[1:], np.shape(gaussian)))
    for own, other in zip(first[::-1], second[::-1], strict=True):
        total += own * other
        total *= gaussian
    return total


def invert_mehler(first: Floats, second: Floats, physical: Floats) -> Floats:
    """The Gaussian correlations for pairs that each have their own marginals."""
    first, second = (np.broadcast_to(own, (len(own), *physical.shape)) for own in (first, second))
    gaussian, step = np.empty(physical.shape), max(_IN_CACHE * len(physical) // max(physical.size, 1), 1)
    for run in slices(len(physical), step):
        gaussian[run] = _newton(first[:, run] * second[:, run], physical[run])
    return gaussian


def _newton(products: Floats, physical: Floats) -> Floats:
    gaussian = np.clip(physical, -1.0, 1.0)
    for _ in range(30):
        value, slope = products[-1] * gaussian, products[-1].copy()
        for product in products[-2::-1]:
            value += product
            slope *= gaussian
            slope += value
            value *= gaussian
        value -= physical
        gaussian = np.clip(gaussian - value / np.maximum(slope, 1e-3), -1.0, 1.0)
        # The step just taken squares this error.
        if np.abs(value).max(initial=0.0) < 1e-6:
            return gaussian
    worst = np.ravel(physical)[np.abs(value).argmax()]
    raise InputError(f"a correlation of {worst:.6g} cannot be attained with the marginals at some of the points.")


@cache
def hermite_projection(terms: int, reach: float) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes within `reach`, and the weighted orthonormal polynomials of degree 0 to `terms` at them."""
    nodes, weights = special.roots_hermitenorm(2 * terms)
    # Further out, the weights are negligible and some quantile functions give up.
    nodes, weights = nodes[np.abs(nodes) < reach], weights[np.abs(nodes) < reach]
    polynomials = [np.ones(len(nodes)), nodes]
    for degree in range(1, terms):
        polynomials.append((nodes * polynomials[-1] - math.sqrt(degree) * polynomials[-2]) / math.sqrt(degree + 1))
    return nodes, np.array(polynomials) * weights / weights.sum()


def _hermite_coefficients(marginal: Distribution) -> Floats:
    nodes, projection = hermite_projection(_TERMS, 16)
    standardised = (marginal.from_normal(nodes) - marginal.mean) / marginal.std
    coefficients = projection[1:] @ np.where(np.isfinite(standardised), standardised, 0.0)
    kept = float(np.linalg.norm(coefficients))
    with np.errstate(all="ignore"):
        # The series of a bounded variable with steps is slow, but what it lacks fades with the correlation's powers.
        if abs(kept - 1) > 5e-3 and np.isfinite(marginal.from_normal(np.array([-np.inf, np.inf]))).all():
            return coefficients / max(kept, 1.0)
    if abs(kept - 1) > 5e-3:
        raise InputError(f"the tails of {marginal!r} are too heavy to compute its correlation reliably.")
    return coefficients / kept
