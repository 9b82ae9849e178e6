"""Whether motions die out under parametric white noise, or along a nonlinear response."""

import math
import warnings
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from sfem import InputError, Problem, SfemWarning
from sfem.extend import DynamicSystem, Floats, LinearSystem, Run, unknown, whole_number
from sfem_vibration.structures import square, state_matrix, structural_matrices

_MOST_STATES = 48
_WINDOWS = 10
_METHODS = ("simulation", "moments", "averaging")


@dataclass(frozen=True)
class Exponent:
    """A rate of growth: negative is stable. A simulated one has a standard `error` and a `seed`, and has `converged`
    if the two halves of its run agree."""

    value: float
    error: float | None = None
    converged: bool = True
    seed: int | None = None


def _from_halves(early: Floats, late: Floats, seed: int) -> Exponent:
    """From each sample's rate of growth in the first and in the second half."""
    if len(early) < 2:
        raise InputError("an exponent and its error need two or more samples that are defined and that move.")
    mean, gap = (early + late) / 2, late - early
    errors = [float(own.std(ddof=1)) / math.sqrt(len(own)) for own in (mean, gap)]
    settled = bool(abs(gap.mean()) <= 4 * errors[1] + 0.05 * abs(mean.mean()))
    if not settled:
        warnings.warn("The rate of growth has not settled; take a longer duration.", SfemWarning, stacklevel=3)
    return Exponent(float(mean.mean()), errors[0], settled, seed)


class ParametricSystem:
    """z' = (`drift` + `parametric` f(t)) z, for physical (Stratonovich) white noise f.

    The `intensity` of f is 2 pi times its two-sided level per rad/s.
    """

    def __init__(self, drift: ArrayLike, parametric: ArrayLike) -> None:
        steady = square("drift", drift)
        self._drift, (scales, _) = la.matrix_balance(steady, permute=False, separate=True)
        self._noise = square("parametric", parametric, len(steady)) * scales / scales[:, None]

    @classmethod
    def of_matrices(
        cls,
        mass: ArrayLike,
        damping: ArrayLike,
        stiffness: ArrayLike,
        *,
        damping_noise: ArrayLike | None = None,
        stiffness_noise: ArrayLike | None = None,
    ) -> Self:
        """M x'' + (C + f `damping_noise`) x' + (K + f `stiffness_noise`) x = 0."""
        inertia, *steady = structural_matrices(mass, damping, stiffness)
        given = {"damping_noise": damping_noise, "stiffness_noise": stiffness_noise}
        parts = [0 * inertia if own is None else square(name, own, len(inertia)) for name, own in given.items()]
        drift = state_matrix(inertia, *steady)
        return cls(drift, state_matrix(inertia, *parts) - state_matrix(inertia, 0 * inertia, 0 * inertia))

    @classmethod
    def of_model(cls, problem: Problem, *, ratio: float) -> Self:
        """The mean model of a `Modal` analysis with `prestress`, with all its loads times 1 + f(t). It is reduced to
        the modes of that analysis, each with this damping `ratio`."""
        if not 0 <= ratio < 1:
            raise InputError("it is a share of critical damping: 5% is 0.05.", "ratio")
        angular, geometric = LinearSystem.prestressed_modes(problem)
        return cls.of_matrices(
            np.eye(len(angular)), np.diag(2 * ratio * angular), np.diag(angular**2), stiffness_noise=geometric
        )

    def _operators(self) -> tuple[Floats, Floats]:
        """The second moments change by the first plus the intensity times the second."""
        if len(self._drift) > _MOST_STATES:
            raise InputError(
                f"the equations of the second moments take at most {_MOST_STATES} states. Use fewer modes."
            )
        unit, twice = np.eye(len(self._drift)), self._noise @ self._noise / 2
        steady, noisy = (np.kron(unit, own) + np.kron(own, unit) for own in (self._drift, twice))
        return steady, noisy + np.kron(self._noise, self._noise)

    def _leading(self, intensity: float) -> tuple[float, Floats, Floats]:
        """The rate of the second moments, with the eigenmatrices of their operator and of its adjoint."""
        steady, noisy = self._operators()
        operator, size = steady + _checked(intensity) * noisy, len(self._drift)
        rate = float(la.eigvals(operator).real.max())
        # Inverse iteration from the identity stays among the definite matrices, where eigenvalues repeat too.
        factor = la.lu_factor((rate + 1e-10 * np.abs(operator).max()) * np.eye(size**2) - operator)
        found = [np.eye(size).ravel()] * 2
        for _ in range(3):
            found = [la.lu_solve(factor, own / np.abs(own).max(), trans) for trans, own in enumerate(found)]
        covariance, metric = (own.reshape(size, size) / np.abs(own).max() for own in found)
        return rate, covariance, metric

    def moment_exponent(self, intensity: float) -> float:
        """The exact rate at which the second moments grow."""
        return self._leading(intensity)[0]

    def critical_intensity(self) -> float:
        """The least intensity at which the second moments grow: zero if they do without noise, or infinite."""
        roots = la.eigvals(self._drift)
        if roots.real.max() >= -1e-12 * np.abs(roots).max():
            return 0.0
        steady, noisy = self._operators()
        roots = la.eigvals(-la.solve(steady, noisy))
        real = roots.real[(np.abs(roots.imag) <= 1e-7 * np.abs(roots)) & (roots.real > 1e-10 * np.abs(roots).max())]
        return float(1 / real.max()) if len(real) else math.inf

    def lyapunov_exponent(
        self,
        intensity: float,
        method: Literal["simulation", "moments", "averaging"] = "simulation",
        *,
        samples: int | None = None,
        duration: float | None = None,
        seed: int | None = None,
    ) -> Exponent:
        """The rate at which almost every motion grows.

        "moments" is Bucher's approximation from the second moments. "averaging" is for light damping and weak noise,
        and takes each mode on its own. A simulation has by default 256 `samples`, and a `duration` of 10,000 steps.
        """
        if method not in _METHODS:
            raise unknown("method", method, _METHODS)
        if method == "simulation":
            count = 256 if samples is None else whole_number(samples, "samples", 2)
            return self._simulated(_checked(intensity), count, duration, seed)
        if (samples, duration, seed) != (None, None, None):
            raise InputError("`samples`, `duration` and `seed` belong to a simulation.")
        return Exponent(self._from_moments(intensity) if method == "moments" else self._averaged(_checked(intensity)))

    def _from_moments(self, intensity: float) -> float:
        rate, covariance, metric = self._leading(intensity)
        squares, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(np.maximum(squares, 0))
        weights, axes = np.linalg.eigh(root.T @ metric @ root)
        form = (root @ axes).T @ (self._noise.T @ metric + metric @ self._noise) @ (root @ axes) / weights[-1]
        # The mean of a squared ratio of quadratic forms, from 1 / q^2 = the integral of s exp(-s q).
        s = np.exp(np.arange(-20, 40, 0.25))[:, None]
        narrowed = 1 / (1 + 2 * s * np.maximum(weights / weights[-1], 0))
        fourth = (narrowed @ np.diag(form)) ** 2 + 2 * np.einsum("si,ij,sj->s", narrowed, form**2, narrowed)
        return rate / 2 - intensity / 4 * 0.25 * float((s[:, 0] ** 2 * np.sqrt(narrowed.prod(1))) @ fourth)

    def _averaged(self, intensity: float) -> float:
        roots, shapes = np.linalg.eig(self._drift)
        if (np.abs(roots.imag) <= np.abs(roots.real)).any():
            raise InputError("averaging needs modes that all oscillate, with light damping.")
        exchange = np.diag(np.linalg.solve(shapes, self._noise @ shapes.conj()))
        return float((roots.real + intensity / 2 * np.abs(exchange) ** 2).max())

    def _simulated(self, intensity: float, samples: int, duration: float | None, seed: int | None) -> Exponent:
        """The drift and the noise take turns, each exactly."""
        fastest = max(np.abs(la.eigvals(self._drift)).max() / 0.1, intensity * la.norm(self._noise, 2) ** 2 / 0.03)
        dt, run = 1 / (fastest or 1.0), Run(Problem({}), seed=seed)
        if not (duration is None or 100 * dt <= duration <= 1e8 * dt):
            raise InputError(f"it must be between {100 * dt:.3g} and {1e8 * dt:.3g}.", "duration")
        blocks, generator, flow = round((duration or 10_000 * dt) / dt / 25), run.generator(), la.expm(self._drift * dt)
        states, growths = generator.standard_normal((len(flow), samples)), []
        terms = 1 if not (self._noise @ self._noise).any() else 8
        for _ in range(blocks):
            for increments in math.sqrt(intensity * dt) * generator.standard_normal((25, states.shape[1])):
                start = states = flow @ states
                for order in range(terms, 0, -1):
                    states = start + (self._noise @ states) * (increments / order)
            sizes = np.linalg.norm(states, axis=0)
            states = states / sizes
            growths.append(np.log(sizes) / (25 * dt))
        early, late = np.array_split(np.array(growths[blocks // 5 :]), 2)
        return _from_halves(early.mean(0), late.mean(0), run.seed)


def _checked(intensity: float) -> float:
    if not 0 <= intensity < math.inf:
        raise InputError(f"must be zero or more; got {intensity!r}.", "intensity")
    return intensity


def response_exponent(problem: Problem, response: str, *, samples: int = 32, seed: int | None = None) -> Exponent:
    """The sample Lyapunov exponent along the motion of any transient problem with a process in its loads.

    The adjoint gives how a `response`'s last value depends on the processes at each earlier time. That is the impulse
    response of the system as linearised along its own motion, and grows at this rate.
    """
    system, run = DynamicSystem.of(problem), Run(problem, seed=seed)
    if len(system.times) < 10 * _WINDOWS:
        raise InputError(f"a rate of growth needs {10 * _WINDOWS} steps or more.")
    parts = []
    for start in range(0, whole_number(samples, "samples", 2), problem.batch_size):
        influence = system.influence(run.normal(start, min(start + problem.batch_size, samples)), response)
        parts.append([np.abs(own).max((0, 1)) for own in np.array_split(influence[:, :0:-1], _WINDOWS, axis=1)])
    with np.errstate(all="ignore"):
        logs = np.log(np.hstack(parts))[1:]
    if lost := int((~np.isfinite(logs).all(0)).sum()):
        warnings.warn(f"{lost} of {samples} samples are left out: undefined, or not moved.", SfemWarning, stacklevel=2)
    logs, span = logs[:, np.isfinite(logs).all(0)], (_WINDOWS // 2 - 1) * system.times[-1] / _WINDOWS
    return _from_halves((logs[len(logs) // 2] - logs[0]) / span, (logs[-1] - logs[len(logs) // 2]) / span, run.seed)
