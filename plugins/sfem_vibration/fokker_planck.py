"""The probability density of two state variables under white noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sfem import InputError
from sfem.extend import Floats, whole_number

# The stationary density is followed down to exp(-this).
_DEPTH = 36.0
_TOLERATED_ERROR, _TOLERATED_LOSS, _MOST_STEPS = 0.01, 1e-3, 2_000_000
_FIRST = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_SECOND = np.array([2, -27, 270, -490, 270, -27, 2]) / 180
_SIXTH = np.array([1, -6, 15, -20, 15, -6, 1]) / 60


@dataclass(frozen=True, eq=False, repr=False)
class Density:
    """The `values` (x, v) on a grid. `error` is how much a coarser grid changes its standard deviations, as a share
    of them, and `lost` is the probability that has left the grid. It has `converged` if both are small."""

    x: Floats
    v: Floats
    values: Floats
    error: float = 0.0
    lost: float = 0.0

    @property
    def converged(self) -> bool:
        return self.error <= _TOLERATED_ERROR and abs(self.lost) <= _TOLERATED_LOSS

    def marginal(self, of: str = "x") -> Floats:
        """The density of "x" or of "v" alone."""
        if of not in ("x", "v"):
            raise InputError(f'"x" or "v" is needed; got {of!r:.80}.')
        return np.trapezoid(self.values, self.v) if of == "x" else np.trapezoid(self.values, self.x, axis=0)

    def expect(self, function: Callable[[Floats, Floats], Any]) -> float:
        """The mean of a function of x and v."""
        return float((function(self.x[:, None], self.v[None]) * self.values).sum() / self.values.sum())

    @property
    def mean(self) -> tuple[float, float]:
        return self.expect(lambda x, v: x), self.expect(lambda x, v: v)

    @property
    def std(self) -> tuple[float, float]:
        a, b = self.mean
        return abs(self.expect(lambda x, v: (x - a) ** 2)) ** 0.5, abs(self.expect(lambda x, v: (v - b) ** 2)) ** 0.5

    def __repr__(self) -> str:
        verdict = "" if self.converged else ", NOT CONVERGED"
        x, v = self.std
        return f"Density: std {x:.6g} and {v:.6g}, error {self.error:.1g}, lost {self.lost:.1g}{verdict}"


def _compared(fine: Density, coarse: Density, lost: float = 0.0) -> Density:
    return Density(fine.x, fine.v, fine.values, float(np.abs(np.divide(coarse.std, fine.std) - 1).max()), lost)


def _require_positive(**values: Any) -> None:
    for name, value in values.items():
        if not (isinstance(value, int | float | np.number) and 0 < float(value) < math.inf):
            raise InputError(f"a positive number is needed; got {value!r:.80}.", name)


def _integral(function: Callable[[Floats], Any], grid: Floats) -> Floats:
    """From zero to each point of a rising grid."""
    edges, (points, weights) = np.union1d(grid, [0.0]), np.polynomial.legendre.leggauss(3)
    halves = np.diff(edges) / 2
    nodes = edges[:-1, None] + halves[:, None] * (1 + points)
    sums = np.concatenate([[0.0], np.cumsum(halves * (np.broadcast_to(function(nodes), nodes.shape) @ weights))])
    return sums[np.searchsorted(edges, grid)] - sums[np.searchsorted(edges, 0.0)]


def stationary_density(
    restoring: Callable[[Floats], Any], damping: Any, *, level: float, mass: float = 1.0, points: int = 401
) -> Density:
    """The exact density for mass x'' + damping(E) x' + restoring(x) = white noise of a two-sided `level` per rad/s.

    E is the kinetic energy plus the work of the restoring force from x = 0. `damping` is a function of it, or a number.
    """
    _require_positive(level=level, mass=mass, **({} if callable(damping) else {"damping": damping}))
    whole_number(points, "points", 21)
    viscous = damping if callable(damping) else lambda _: damping

    def on_grid(ends: Floats, count: int) -> Density:
        x, v = (np.linspace(lower, upper, count) for lower, upper in ends)
        energies, places = np.unique(_integral(restoring, x)[:, None] + mass * v**2 / 2, return_inverse=True)
        exponents = -_integral(viscous, energies)[places].reshape(count, count) / (math.pi * level)
        values = np.exp(exponents - exponents.max())
        return Density(x, v, values / np.trapezoid(np.trapezoid(values, v), x))

    ends = np.array([[-1.0, 1.0], [-1.0, 1.0]])
    with np.errstate(all="ignore"):
        for _ in range(60):
            trial, before = on_grid(ends, 101), ends.copy()
            for axis, grid in enumerate((trial.x, trial.v)):
                held = np.flatnonzero(trial.values.max(1 - axis) > trial.values.max() * math.exp(-_DEPTH))
                if len(held) and (held[0] == 0 or held[-1] == 100):
                    ends[axis] += np.ptp(ends[axis]) * np.array([-1.0 * (held[0] == 0), held[-1] == 100])
                elif len(held) and held[-1] - held[0] < 70:
                    ends[axis] = grid[max(held[0] - 2, 0)], grid[min(held[-1] + 2, 100)]
            if np.isfinite(trial.values).all() and np.array_equal(ends, before):
                return _compared(on_grid(ends, points), on_grid(ends, points // 2))
    raise InputError("there is no stationary density: the restoring force or the damping does not hold the motion.")


def _banded(stencil: Floats, grid: Floats, order: int) -> Any:
    return sp.diags_array(list(stencil / (grid[1] - grid[0]) ** order), offsets=range(-3, 4), shape=(len(grid),) * 2)


def _generator(drift: Callable[[Floats, Floats], Any], intensity: Any, x: Floats, v: Floats) -> Any:
    """Differences of the sixth order, biased upwind. They are exact for the moments up to the fifth."""
    mesh = np.meshgrid(x, v, indexing="ij")
    given = [*drift(*mesh), intensity(*mesh) if callable(intensity) else intensity]
    if len(given) != 3 or not all(np.isfinite(own).all() for own in given) or np.min(given[2]) < 0:
        raise InputError("`drift` must give two finite rates, and `intensity` must be finite and not negative.")
    along_x, along_v, noise = (
        sp.diags_array(np.broadcast_to(own, mesh[0].shape).ravel().astype(float)) for own in given
    )

    def in_x(stencil: Floats, order: int) -> Any:
        return sp.kron(_banded(stencil, x, order), sp.eye_array(len(v)))

    def in_v(stencil: Floats, order: int) -> Any:
        return sp.kron(sp.eye_array(len(x)), _banded(stencil, v, order))

    carried = in_x(_FIRST, 1) @ along_x + in_v(_FIRST, 1) @ along_v
    smoothed = in_x(_SIXTH, 1) @ abs(along_x) + in_v(_SIXTH, 1) @ abs(along_v)
    return sp.csr_array(smoothed - carried + in_v(_SECOND, 2) @ noise / 2)


def _point_mass(grid: Floats, at: float) -> Floats:
    """On the four nearest points, with the moments of a point up to the third."""
    step, density = grid[1] - grid[0], np.zeros(len(grid))
    first = math.floor((at - grid[0]) / step) - 1
    if not 3 <= first <= len(grid) - 7:
        raise InputError("it must lie well inside the bounds.", "start")
    offsets = (grid[first : first + 4] - at) / step
    density[first : first + 4] = np.linalg.solve(np.vander(offsets, increasing=True).T, np.eye(4)[0]) / step
    return density


def _marched(generator: Any, values: Floats, span: float) -> Floats:
    """By the classical Runge-Kutta method, within its limit of stability."""
    if (steps := math.ceil(span * abs(generator).sum(0).max() / 2.6)) > _MOST_STEPS:
        raise InputError(f"this would take {steps:,} steps. Use narrower bounds, fewer points or a shorter time.")
    for _ in range(steps):
        stage = values
        for order in (4, 3, 2, 1):
            stage = values + (span / steps / order) * (generator @ stage)
        values = stage
    return values


def transient_density(
    drift: Callable[[Floats, Floats], Any],
    intensity: Any,
    *,
    bounds: Sequence[Sequence[float]],
    times: Sequence[float],
    start: Any = (0.0, 0.0),
    points: int = 81,
) -> list[Density]:
    """The densities at some rising `times`, for (x', v') = drift(x, v) + (0, white noise), in Ito's sense.

    `intensity`, a number or a function of x and v, is 2 pi times the noise's two-sided level. `bounds` are the ends of
    x and of v, which absorb. `start` is a point, or a function of x and v that is proportional to the first density.
    """
    if np.shape(bounds) != (2, 2) or not (np.diff(bounds) > 0).all():
        raise InputError("a lower and an upper end are needed for each of x and v.", "bounds")
    whole_number(points, "points", 24)
    if np.ndim(times) != 1 or not ((spans := np.diff(times, prepend=0.0)) > 0).all():
        raise InputError("a list of rising, positive times is needed.", "times")

    def solved(count: int) -> list[Density]:
        x, v = (np.linspace(lower, upper, count) for lower, upper in bounds)
        if callable(start):
            values = start(x[:, None], v[None]) * np.ones((count, count))
            values = values / (values.sum() * (x[1] - x[0]) * (v[1] - v[0]))
        else:
            values = np.outer(_point_mass(x, start[0]), _point_mass(v, start[1]))
        generator, found = _generator(drift, intensity, x, v), []
        for span in spans:
            values = _marched(generator, values.ravel(), span).reshape(count, count)
            found.append(Density(x, v, values, lost=1 - values.sum() * (x[1] - x[0]) * (v[1] - v[0])))
        return found

    return [
        _compared(fine, coarse, fine.lost) for fine, coarse in zip(solved(points), solved(3 * points // 4), strict=True)
    ]
