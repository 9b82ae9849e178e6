"""A distribution cut off at bounds."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sfem import InputError
from sfem.extend import Floats, Number
from sfem_inference.numeric import AnyDistribution, Derived


def stated_bounds(lower: float | None, upper: float | None) -> tuple[float, float]:
    bounds = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if bounds[0] >= bounds[1]:
        raise InputError(f"`lower` ({lower:g}) must be below `upper` ({upper:g}).")
    return bounds


def _between(first: ArrayLike, second: ArrayLike) -> Floats:
    """The standard normal probability of an interval, from the tail in which it keeps its digits."""
    side = np.where(np.asarray(first) > 0, -1.0, 1.0)
    return np.abs(special.ndtr(side * second) - special.ndtr(side * first))


class Truncated(Derived):
    """Another distribution, given that it lies between bounds."""

    of: AnyDistribution
    """The distribution before it is cut off."""
    lower: Number | None = None
    """The least value."""
    upper: Number | None = None
    """The greatest value."""

    def complete(self) -> dict[str, float]:
        self._refuse_moments("`of`, which holds the moments before truncation")
        if self.lower is None and self.upper is None:
            raise InputError("give `lower`, `upper` or both.")
        if not self._mass > 1e-200:
            raise InputError("the distribution has no probability between these bounds.")
        u, step = np.linspace(-12, 12, 4801, retstep=True)
        x, weights = self.from_normal(u), step * np.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)
        # A moment exists if its integrand has died away at both ends.
        first, second = (np.abs(x - x[len(x) // 2]) ** power * weights for power in (1, 2))
        mean = float(weights @ x) if first[[0, -1]].max() <= 1e-8 * first.max() else math.nan
        has_std = second[[0, -1]].max() <= 1e-8 * second.max()
        return {"mean": mean, "std": math.sqrt(weights @ (x - mean) ** 2) if has_std else math.inf}

    @property
    def warnings(self) -> list[str]:
        return self.of.warnings

    @cached_property
    def _cuts(self) -> Floats:
        """The bounds as standard normal values of the whole distribution."""
        bounds = np.array(stated_bounds(self.lower, self.upper))
        bounds[np.isfinite(bounds)] = self.of.to_normal(bounds[np.isfinite(bounds)])
        return bounds

    @cached_property
    def _mass(self) -> float:
        return float(_between(*self._cuts))

    def _bounds(self) -> tuple[float, float]:
        (lower, upper), (least, most) = stated_bounds(self.lower, self.upper), self.of.to_scipy().support()
        return max(lower, float(least)), min(upper, float(most))

    def from_normal(self, u: ArrayLike) -> Floats:
        u = np.asarray(u, dtype=float)
        below = special.ndtr(self._cuts[0]) + self._mass * special.ndtr(u)
        above = special.ndtr(-self._cuts[1]) + self._mass * special.ndtr(-u)
        scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return np.clip(self.of.from_normal(scores), *stated_bounds(self.lower, self.upper))

    def to_normal(self, x: ArrayLike) -> Floats:
        scores = np.clip(self.of.to_normal(x), *self._cuts)
        below, above = _between(self._cuts[0], scores) / self._mass, _between(scores, self._cuts[1]) / self._mass
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def log_pdf(self, x: ArrayLike) -> Floats:
        x, (lower, upper) = np.asarray(x, dtype=float), stated_bounds(self.lower, self.upper)
        return np.where((x < lower) | (x > upper), -np.inf, self.of.log_pdf(x) - math.log(self._mass))
