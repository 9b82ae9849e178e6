"""Markov chains, all advanced at once. Points are arrays (chains, dimension)."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sfem import InputError
from sfem.extend import Floats, whole_number
from sfem_inference.data import announce, numbers, seeded
from sfem_inference.diagnostics import Chains, judged

Generator = np.random.Generator
WithGradient = Callable[[Floats], tuple[Floats, Floats]]
Proposal = Callable[[Floats, Generator], tuple[Floats, Floats]]
Conditionals = Sequence[Callable[[Floats, Generator], Floats]]
# The shares of the warm-up at which the covariance is estimated anew.
_WINDOWS = (0.1, 0.2, 0.35, 0.55, 0.8)
_MOST_STEPS = 64
_DIVERGENT = 1000.0


class _Walker:
    """The chains' `points`. Moves are a `step` long in the units of `factor`, a root of the covariance."""

    wanted_rate = 1.0

    def __init__(self, start: ArrayLike, step: float | None = None, covariance: ArrayLike | None = None) -> None:
        self.points = numbers(start, "start")
        if self.points.ndim != 2 or not self.points.size:
            raise InputError(f"points (chains, dimension) are needed; got the shape {self.points.shape}.", "start")
        if step is not None and not numbers(step, "step") > 0:
            raise InputError(f"must be positive; got {step}.", "step")
        self.dimension, self.step, self.divergent = self.points.shape[1], step or 0.5, 0
        self.factor = np.eye(self.dimension) if covariance is None else _root(covariance, self.dimension)
        self.tunes_step, self.tunes_factor = step is None, step is None and covariance is None

    def advance(self, generator: Generator) -> float:
        """Make one move, and return the share of the chains that took it."""
        raise NotImplementedError

    def rescale(self, change: Floats) -> None:
        self.factor, self.step = self.factor @ change, min(self.step / np.diag(change).min(), 1.0)

    def checked(self, values: ArrayLike, *, at_start: bool = False) -> Floats:
        values = np.array(values, dtype=float)
        if values.shape != (len(self.points),):
            raise InputError(f"one number for each point is needed; got the shape {values.shape}.", "log_density")
        if at_start and not np.isfinite(values).all():
            raise InputError(
                f"the density must be positive there; chain {np.isfinite(values).argmin()} is not.", "start"
            )
        return np.where(values < np.inf, values, -np.inf)

    def _warm_up(self, moves: int, generator: Generator) -> None:
        ends, window, since = {int(part * moves) for part in _WINDOWS} if self.tunes_factor else set(), [], 0
        for move in range(1, moves + 1):
            rate, since = self.advance(generator), since + 1
            if self.tunes_step:
                self.step *= math.exp((rate - self.wanted_rate) * 4 / (since + 3) ** 0.6)
            if move <= max(ends, default=0):
                window.append(self.points.copy())
            if move in ends:
                self.rescale(_estimated_root(np.array(window) @ np.linalg.inv(self.factor).T))
                window, since = [], 0

    def walk(self, draws: int, warmup: int, thin: int, seed: int | None) -> Chains:
        seed, generator = seeded(seed)
        kept = np.empty((len(self.points), whole_number(draws, "draws", 8), self.dimension))
        thin = whole_number(thin, "thin")
        self._warm_up(whole_number(warmup, "warmup", 0), generator)
        self.divergent, taken = 0, 0.0
        for draw in range(draws):
            taken += sum(self.advance(generator) for _ in range(thin))
            kept[:, draw] = self.points
        doubt = f"{self.divergent:,} trajectories diverged, so a narrow region may be missed. Use a smaller step."
        return judged(kept, taken / (draws * thin), seed, [doubt] if self.divergent else [])


def _root(covariance: ArrayLike, dimension: int) -> Floats:
    matrix = np.atleast_2d(numbers(covariance, "covariance"))
    if matrix.shape == (dimension, dimension) and np.allclose(matrix, matrix.T, atol=1e-9 * np.abs(matrix).max()):
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            pass
    raise InputError(f"a symmetric, positive definite matrix of size {dimension} is needed.", "covariance")


def _estimated_root(window: Floats) -> Floats:
    """Of the covariance of (moves, chains, dimension), drawn towards its diagonal if there are few points."""
    points = window[len(window) // 3 :].reshape(-1, window.shape[-1])
    if not np.ptp(points, axis=0).all():
        return np.eye(points.shape[1])
    matrix, weight = np.atleast_2d(np.cov(points.T)), 1 / (1 + len(points) / points.shape[1] ** 2)
    return np.linalg.cholesky((1 - weight) * matrix + weight * np.diag(np.diag(matrix)))


class _Metropolis(_Walker):
    wanted_rate = 0.25

    def __init__(
        self,
        log_density: Callable[[Floats], Floats],
        start: ArrayLike,
        step: float | None,
        covariance: ArrayLike | None,
        proposal: Proposal | None,
    ) -> None:
        super().__init__(start, step if proposal is None else 1.0, covariance)
        self.log_density, self.proposal = log_density, proposal
        self.values = self.checked(log_density(self.points), at_start=True)

    def advance(self, generator: Generator) -> float:
        if self.proposal is None:
            trial = self.points + self.step * generator.standard_normal(self.points.shape) @ self.factor.T
            correction = np.zeros(())
        else:
            trial, correction = self.proposal(self.points.copy(), generator)
        if np.shape(trial) != self.points.shape:
            raise InputError(f"it must return points {self.points.shape} and the logarithm of a ratio.", "proposal")
        values = self.checked(self.log_density(trial))
        taken = -generator.exponential(size=len(values)) < values - self.values + correction
        self.points[taken], self.values[taken] = trial[taken], values[taken]
        return float(taken.mean())


def metropolis(
    log_density: Callable[[Floats], Floats],
    start: ArrayLike,
    draws: int = 2000,
    *,
    warmup: int = 1000,
    step: float | None = None,
    covariance: ArrayLike | None = None,
    proposal: Proposal | None = None,
    thin: int = 1,
    seed: int | None = None,
) -> Chains:
    """Metropolis-Hastings chains, one from each row of `start`. Every `thin`-th point is kept.

    Moves are normal, with `step`^2 times `covariance`. The warm-up tunes the step unless it is given, and the
    covariance unless either is. Or `proposal(x, generator)` returns points y and log q(x|y) - log q(y|x).
    """
    if proposal is not None and (step is not None or covariance is not None):
        raise InputError("it replaces `step` and `covariance`, so they cannot be given too.", "proposal")
    chains = _Metropolis(log_density, start, step, covariance, proposal).walk(draws, warmup, thin, seed)
    announce(chains.warnings)
    return chains


class _Gibbs(_Walker):
    def __init__(self, conditionals: Conditionals, start: ArrayLike) -> None:
        super().__init__(start, 1.0)
        if len(conditionals) != self.dimension:
            raise InputError(f"one is needed for each of the {self.dimension} coordinates.", "conditionals")
        self.conditionals = conditionals

    def advance(self, generator: Generator) -> float:
        for axis, draw in enumerate(self.conditionals):
            values = numbers(draw(self.points, generator), "conditionals")
            if values.shape != (len(self.points),):
                raise InputError(f"each must return one number for each chain; got {values.shape}.", "conditionals")
            self.points[:, axis] = values
        return 1.0


def gibbs(
    conditionals: Conditionals,
    start: ArrayLike,
    draws: int = 2000,
    *,
    warmup: int = 200,
    thin: int = 1,
    seed: int | None = None,
) -> Chains:
    """Gibbs chains by systematic scan. `conditionals[i](points, generator)` draws coordinate i given the others."""
    chains = _Gibbs(conditionals, start).walk(draws, warmup, thin, seed)
    announce(chains.warnings)
    return chains


class Hamiltonian(_Walker):
    wanted_rate = 0.8

    def __init__(
        self,
        log_density: WithGradient,
        start: ArrayLike,
        step: float | None = None,
        covariance: ArrayLike | None = None,
        steps: int | None = None,
    ) -> None:
        super().__init__(start, step, covariance)
        self.log_density, self.steps = log_density, None if steps is None else whole_number(steps, "steps")
        self.values, self.slopes = self.measure(self.points, at_start=True)

    def measure(self, points: Floats, *, at_start: bool = False) -> tuple[Floats, Floats]:
        found = self.log_density(points)
        if not isinstance(found, tuple) or len(found) != 2 or np.shape(found[1]) != points.shape:
            raise InputError("it must return the values (chains,) and gradients (chains, dimension).", "log_density")
        return self.checked(found[0], at_start=at_start), found[1] @ self.factor

    def rescale(self, change: Floats) -> None:
        super().rescale(change)
        self.slopes = self.slopes @ change

    def leapfrog(self, momenta: Floats, step: Floats, steps: int) -> tuple[Floats, Floats, Floats, Floats]:
        """The points, values and slopes at the end, and the rise in energy. Chains that run away stand still."""
        points, values, slopes = self.points, self.values, self.slopes
        energy, rise = 0.5 * (momenta**2).sum(1) - values, np.zeros(len(points))
        for _ in range(steps):
            going = np.isfinite(rise[:, None]) & (rise[:, None] < _DIVERGENT)
            momenta = np.where(going, momenta + step / 2 * slopes, 0.0)
            points = points + step * momenta @ self.factor.T
            values, slopes = self.measure(points)
            momenta = momenta + step / 2 * slopes
            rise = np.where(going[:, 0], 0.5 * (momenta**2).sum(1) - values - energy, rise)
        return points, values, slopes, rise

    def advance(self, generator: Generator) -> float:
        # A quarter of a period carries a normal variable to an independent value. Jitter prevents resonance.
        steps = self.steps or min(math.ceil(0.5 * math.pi / self.step), _MOST_STEPS)
        step = self.step * generator.uniform(0.6, 1.3, (len(self.points), 1))
        with np.errstate(over="ignore", invalid="ignore"):
            points, values, slopes, rise = self.leapfrog(generator.standard_normal(self.points.shape), step, steps)
        taken = rise < np.minimum(generator.exponential(size=len(rise)), _DIVERGENT)
        self.divergent += int((np.isfinite(rise) & (rise >= _DIVERGENT)).sum())
        self.points[taken], self.values[taken], self.slopes[taken] = points[taken], values[taken], slopes[taken]
        return float(taken.mean())


def hamiltonian(
    log_density: WithGradient,
    start: ArrayLike,
    draws: int = 1000,
    *,
    warmup: int = 300,
    step: float | None = None,
    steps: int | None = None,
    covariance: ArrayLike | None = None,
    thin: int = 1,
    seed: int | None = None,
) -> Chains:
    """Hamiltonian Monte Carlo. `log_density` returns the values and their gradients.

    `covariance`, the inverse of the mass matrix, should be near the density's own. It and `step` are tuned as for
    `metropolis`. A trajectory has `steps` leapfrog steps, by default enough for a quarter of a period.
    """
    chains = Hamiltonian(log_density, start, step, covariance, steps).walk(draws, warmup, thin, seed)
    announce(chains.warnings)
    return chains
