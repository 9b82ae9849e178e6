"""The base of distributions that SciPy does not have, and of those whose quantiles have no formula."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pydantic
from numpy.typing import ArrayLike
from scipy import special

from sfem import InputError
from sfem.extend import Distribution, Floats, as_distribution

AnyDistribution = Annotated[Any, pydantic.BeforeValidator(as_distribution)]
# Quantiles are right to this many standard normal units, as far out as `_REFINED`.
_TOLERANCE, _REFINED = 1e-8, 13.0
_MOST_KNOTS = 30_000
# Where the knots run out first, a greater error than this is warned of.
_TOLERATED = 1e-3


class Derived(Distribution):
    """A subclass implements `_bounds`, `log_pdf`, `to_normal` and `from_normal`."""

    def _bounds(self) -> tuple[float, float]:
        raise NotImplementedError

    def _refuse_moments(self, source: str) -> None:
        if stated := sorted(self.model_fields_set & {"mean", "std", "cov"}):
            raise InputError(f"this follows from {source}, so it cannot be given here.", stated[0])

    def to_scipy(self) -> Any:
        from scipy import stats

        methods: dict[str, Callable[..., Any]] = {
            "_pdf": lambda _, x: self.pdf(x),
            "_logpdf": lambda _, x: self.log_pdf(x),
            "_cdf": lambda _, x: self.cdf(x),
            "_sf": lambda _, x: self.sf(x),
            "_ppf": lambda _, p: self.quantile(p),
            "_isf": lambda _, p: self.from_normal(-special.ndtri(p)),
            "_stats": lambda _: (self.mean, self.std**2, None, None),
        }
        lower, upper = self._bounds()
        return type("Adapter", (stats.rv_continuous,), methods)(a=lower, b=upper, name=type(self).__name__)()


class Inverted(Derived):
    """A subclass implements `_tails` and `_knots` in place of the two maps. Quantiles come from a checked spline."""

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        """The probabilities below and above, each with all its digits."""
        raise NotImplementedError

    def _knots(self) -> Floats:
        """Values that reach far into both tails, from which the spline is refined."""
        raise NotImplementedError

    def to_normal(self, x: ArrayLike) -> Floats:
        below, above = self._tails(np.asarray(x, dtype=float))
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def from_normal(self, u: ArrayLike) -> Floats:
        return np.clip(self._spline(np.clip(u, *self._spline.x[[0, -1]])), *self._bounds())

    def slope(self, u: Floats, x: Floats) -> Floats:
        return np.nan_to_num(self._spline(u, 1))

    @property
    def warnings(self) -> list[str]:
        if len(self._table) < _MOST_KNOTS:
            return super().warnings
        x = (self._table[:-1, 0] + self._table[1:, 0]) / 2
        u = np.clip(self.to_normal(x), -8, 8)
        error = np.abs(np.clip(self.to_normal(self.from_normal(u)), -8, 8) - u).max()
        rough = f"it is too intricate for its table of quantiles, which is out by up to {error:.1g} in normal scores."
        return [*super().warnings, rough] if error > _TOLERATED else super().warnings

    def _rows(self, x: Floats) -> Floats:
        """Rows of x, u and dx/du."""
        u = self.to_normal(x)
        with np.errstate(all="ignore"):
            return np.column_stack([x, u, np.exp(-0.5 * u * u - self.log_pdf(x)) / np.sqrt(2 * np.pi)])

    @cached_property
    def _spline(self) -> Any:
        return _monotone_spline(self._table)

    @cached_property
    def _table(self) -> Floats:
        """Halving intervals of x needs no search for roots, and finds gaps and kinks by itself."""
        knots = np.unique(self._knots())
        table = self._rows(knots[np.isfinite(knots)])
        fresh = np.ones(len(table), bool)
        while fresh.any() and len(table) < _MOST_KNOTS:
            spline, (x, u, _) = _monotone_spline(table), table.T
            middles, scores = x[:-1] / 2 + x[1:] / 2, np.clip(u, -_REFINED, _REFINED)
            pending = (fresh[:-1] | fresh[1:]) & (np.diff(scores) > _TOLERANCE) & (x[:-1] < middles) & (middles < x[1:])
            added = self._rows(middles[pending])
            allowed = np.maximum(_TOLERANCE * added[:, 2], 8 * np.spacing(np.abs(added[:, 0])))
            # A middle that borders on a gap in the density has a neighbour's u, and proves nothing.
            apart = (u[:-1][pending] < added[:, 1]) & (added[:, 1] < u[1:][pending])
            missed = ~(apart & (np.abs(spline(added[:, 1]) - added[:, 0]) <= allowed))
            order = np.argsort(np.concatenate([x, added[:, 0]]))
            table, fresh = np.vstack([table, added])[order], np.concatenate([np.zeros(len(x), bool), missed])[order]
        return table


def _monotone_spline(table: Floats) -> Any:
    """Hermite cubics of x over u, with slopes limited so that none turns back. It jumps where u stands still."""
    from scipy.interpolate import PPoly

    x, u, slopes = table[np.isfinite(table[:, 1])].T
    u = np.maximum.accumulate(u)
    rises = np.flatnonzero(np.diff(u) > 0)
    width = np.maximum(np.diff(u)[rises], 1e-30)
    secant = np.diff(x)[rises] / width
    start, end = (np.fmin(slopes[rises + side], 3 * secant) for side in (0, 1))
    cubics = [(start + end - 2 * secant) / width**2, (3 * secant - 2 * start - end) / width, start, x[rises]]
    return PPoly(np.array(cubics), np.append(u[rises], u[-1]), extrapolate=False)
