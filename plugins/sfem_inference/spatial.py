"""A random field's correlation model and length, from measurements at points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

import sfem
from sfem import InputError
from sfem.extend import Distribution, Floats, Integers, Lag, aligned, find_family, shown
from sfem_inference.data import announce, numbers, with_warnings

_MODELS = ("exponential", "matern", "squared-exponential")
# More points are split into compact blocks, which are taken as independent of each other.
_BLOCK = 400
_JITTER = 1e-9
_IMPOSSIBLE = 1e12
_DROP = float(special.chdtri(1, 0.05)) / 2


@dataclass(frozen=True, eq=False)
class FieldFit:
    """One model with its `length`, or lengths by axis, and the 95% `intervals` of each.

    `distribution` is the field's marginal. `noise` is the std of what is uncorrelated from point to point.
    """

    model: str
    length: float | list[float]
    intervals: list[tuple[float, float]]
    distribution: Distribution
    noise: float
    log_likelihood: float

    def field(self, name: str, **options: Any) -> sfem.RandomField:
        """The field as an input. `options` are further arguments of `RandomField`."""
        return sfem.RandomField(name, self.distribution, correlation=self.model, length=self.length, **options)

    def table(self, name: str) -> str:
        """The field as the table of a study file."""
        own, sizes = self.distribution, ", ".join(f"{size:.4g}" for size in np.atleast_1d(self.length))
        length = f"[{sizes}]" if isinstance(self.length, list) else sizes
        head = f'[fields.{name}]\ndistribution = "{type(own).__name__.lower()}"\nmean = {own.mean:.6g}\n'
        return f'{head}std = {own.std:.6g}\ncorrelation = {{ model = "{self.model}", length = {length} }}'


@dataclass(frozen=True, eq=False, repr=False)
class FieldFits:
    """`fits`, the likeliest first."""

    fits: tuple[FieldFit, ...]
    warnings: tuple[str, ...]

    @property
    def best(self) -> FieldFit:
        return self.fits[0]

    def __repr__(self) -> str:
        rows = [["model", "length", "95% interval", "mean", "std", "noise", "log likelihood"]]
        for own in self.fits:
            lengths = ", ".join(shown(size, 3) for size in np.atleast_1d(own.length))
            ranges = ", ".join(f"{shown(lower, 3)} to {shown(upper, 3)}" for lower, upper in own.intervals)
            figures = own.distribution.mean, own.distribution.std, own.noise, own.log_likelihood
            rows.append([own.model, lengths, ranges, *(shown(figure, 4) for figure in figures)])
        return with_warnings(aligned(rows), self.warnings)


def _blocks(points: Floats, members: Integers) -> list[Integers]:
    if len(members) <= _BLOCK:
        return [members]
    order = members[np.argsort(points[members, np.ptp(points[members], axis=0).argmax()], kind="stable")]
    return [own for half in np.array_split(order, 2) for own in _blocks(points, half)]


class _Survey:
    """The restricted likelihood of values (realisations, points), which allows for their unknown mean.

    Its parameters are the logarithms of the lengths, of the std, and for `noisy` values of the noise over the std.
    """

    def __init__(self, points: Floats, values: Floats, lognormal: bool, by_axis: bool, noisy: bool) -> None:
        from scipy.spatial import KDTree

        self._points, self._lognormal, self._by_axis, self._noisy = points, lognormal, by_axis, noisy
        self._values, self._blocks = np.log(values) if lognormal else values, _blocks(points, np.arange(len(points)))
        gaps = KDTree(points).query(points, 2)[0][:, 1]
        if not noisy and not gaps.all():
            raise InputError("two measurements share a point, which needs `noisy=True`.")
        self._axes = np.flatnonzero(np.ptp(points, axis=0))
        self.lengths = len(self._axes) if by_axis else 1
        self.extent = float(np.linalg.norm(np.ptp(points, axis=0)))
        spacing, spread = float(np.median(gaps[gaps > 0])) if gaps.any() else self.extent / 10, self._values.std()
        self._bounds = np.log(
            [[spacing / 20, 30 * self.extent]] * self.lengths
            + [[spread / 100, min(100 * spread, 20 if lognormal else np.inf)]]
            + [[1e-3, 100]] * noisy
        )

    def _misfit(self, model: Callable[[Lag], Floats], parameters: Floats) -> tuple[float, float]:
        """Minus its logarithm, and the mean."""
        from scipy.linalg import solve_triangular

        lengths, (std, ratio, *_) = np.ones(3), [*np.exp(parameters[self.lengths :]), 0.0]
        lengths[self._axes] = np.exp(parameters[: self.lengths])
        centre, sums, volume = self._values.mean(), np.zeros(3), 0.0
        for block in self._blocks:
            matrix = model(Lag(self._points[block] / lengths, self._points[block] / lengths))
            try:
                with np.errstate(invalid="raise"):
                    # A model states the correlation of the field itself, and not of its logarithm.
                    matrix = np.log1p(matrix * math.expm1(std**2)) / std**2 if self._lognormal else matrix
                root = std * np.linalg.cholesky(matrix + (ratio**2 + _JITTER) * np.eye(len(block)))
            except (np.linalg.LinAlgError, FloatingPointError):
                return _IMPOSSIBLE, centre
            sides = np.vstack([np.ones(len(block)), self._values[:, block] - centre]).T
            ones, *rows = solve_triangular(root, sides, lower=True, check_finite=False).T
            sums += [len(rows) * ones @ ones, np.sum(rows @ ones), np.sum(np.square(rows))]
            volume += len(rows) * np.log(np.diag(root) * math.sqrt(2 * math.pi)).sum()
        jacobian = self._values.sum() if self._lognormal else 0.0
        misfit = volume + jacobian + (sums[2] - sums[1] ** 2 / sums[0] + math.log(sums[0] / (2 * math.pi))) / 2
        return misfit, centre + sums[1] / sums[0]

    def _best(self, model: Any, start: Floats, fixed: int | None = None) -> tuple[Floats, float]:
        from scipy.optimize import minimize

        free = np.arange(len(start)) != fixed

        def misfit(values: Floats) -> float:
            parameters = start.copy()
            parameters[free] = values
            return self._misfit(model, parameters)[0]

        # Nearly singular covariances make the likelihood too rough for differences.
        simplex = (
            start[free] - 0.3 * np.eye(free.sum() + 1, free.sum(), -1) * np.sign(start - self._bounds.mean(1))[free]
        )
        options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.01}
        found = minimize(misfit, start[free], method="Nelder-Mead", bounds=self._bounds[free], options=options)
        parameters = start.copy()
        parameters[free] = found.x
        return parameters, float(found.fun)

    def _end(self, model: Any, best: Floats, least: float, axis: int, side: int) -> float:
        """Where the profile likelihood has fallen so far that a test would reject the length."""
        inner, outer, trial, step = (best[axis], 0.0), None, best.copy(), 0.25
        for _ in range(12):
            if outer is None:
                trial[axis], step = np.clip(inner[0] + side * step, *self._bounds[axis]), 2 * step
            else:
                # The root of the fall is nearly linear in the length's logarithm.
                trial[axis] = inner[0] + (outer[0] - inner[0]) * max((1 - inner[1]) / (outer[1] - inner[1]), 0.1)
            trial, misfit = self._best(model, trial, axis)
            fall = math.sqrt(max(misfit - least, 0) / _DROP)
            if abs(fall - 1) < 0.03:
                return math.exp(trial[axis])
            if fall < 1 and trial[axis] in self._bounds[axis]:
                return math.inf if side > 0 else 0.0
            inner, outer = ((trial[axis], fall), outer) if fall < 1 else (inner, (trial[axis], fall))
        # The likelihood is too rough to settle on the end, so a length that is known to be rejected stands for it.
        return math.exp(side * math.inf if outer is None else outer[0])

    def fit(self, name: str, model: Any) -> FieldFit:
        rest = [math.log(min(self._values.std(), 19 if self._lognormal else np.inf)), *[-1.0] * self._noisy]
        shortest, longest = self._bounds[0]
        starts = [np.array([own] * self.lengths + rest) for own in np.linspace(shortest, longest, 14)[1:-1]]
        best, least = self._best(model, min(starts, key=lambda own: self._misfit(model, own)[0]))
        best, least = self._best(model, best)
        ends = [[self._end(model, best, least, axis, side) for side in (-1, 1)] for axis in range(self.lengths)]
        std, ratio = math.exp(best[self.lengths]), math.exp(best[-1]) if self._noisy else 0.0
        mean = self._misfit(model, best)[1]
        marginal = sfem.Lognormal(log_mean=mean, log_std=std) if self._lognormal else sfem.Normal(mean=mean, std=std)
        by_axis = np.full(self._axes[-1] + 1, math.inf)
        by_axis[self._axes] = np.exp(best[: self.lengths])
        length = by_axis.tolist() if self._by_axis else math.exp(best[0])
        return FieldFit(name, length, [(low, high) for low, high in ends], marginal, ratio * marginal.std, -least)


def _surveyed(measurements: Any, values: Any) -> tuple[Floats, Floats]:
    """Read as a field's own measurements are."""
    if values is not None:
        values = np.atleast_2d(numbers(values, "values"))
        measurements = {"points": measurements, "values": values[0], "noise": 1.0}
    field = sfem.RandomField("field", sfem.Normal(mean=0, std=1), correlation=_MODELS[0], measurements=measurements)
    read = field.measurements
    if values is None and read.noise.any():
        raise InputError("leave out the noise: `noisy=True` estimates it.", "measurements")
    points, values = np.nan_to_num(read.points), read.values[None] if values is None else values
    if values.ndim > 2 or values.size < 10 or not np.ptp(values) or not np.ptp(points, axis=0).any():
        raise InputError("at least 10 values that vary, at several points, are needed.")
    return points, values


def fit_field(
    measurements: Any,
    values: Any = None,
    *,
    distribution: str = "normal",
    models: Sequence[str] = _MODELS,
    by_axis: bool = False,
    noisy: bool = False,
) -> FieldFits:
    """Fit a stationary normal or lognormal field with each correlation model, by restricted maximum likelihood.

    `measurements` is a file as a field's `measurements` takes it. Or it holds the points of the `values`, which may
    have a row for each of several realisations. `by_axis` fits a length along each axis, and `noisy` an error.
    """
    (points, values), family = _surveyed(measurements, values), find_family(distribution)
    if family not in (sfem.Normal, sfem.Lognormal) or (family is sfem.Lognormal and values.min() <= 0):
        raise InputError('"normal" is needed, or for positive values "lognormal".', "distribution")
    survey, registry = _Survey(points, values, family is sfem.Lognormal, by_axis, noisy), sfem.Registry()
    names = [models] if isinstance(models, str) else list(models) or _MODELS
    fits = [survey.fit(name, registry.find("correlation model", name)) for name in names]
    fits.sort(key=lambda own: -own.log_likelihood)
    doubts = []
    if any(lower == 0 for lower, _ in fits[0].intervals):
        doubts.append("The points are too far apart to show a correlation: the length may be far shorter.")
    if any(upper > survey.extent for _, upper in fits[0].intervals):
        doubts.append("The length may exceed the surveyed region, and the std be far greater. Look for a trend.")
    announce(doubts)
    return FieldFits(tuple(fits), tuple(doubts))
