"""The levels of subset simulation, and the error of their product."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sfem.extend import Flags, Floats, Integers, effective_count
from sfem_reliability.estimates import Estimate, lognormal_interval

# Gives g and its modes' margins at points.
Margins = Callable[[Floats], tuple[Floats, Floats]]
Moves = Literal["conditional", "metropolis"]

_ACCEPTANCE = 0.44
_SMALLEST = 1e-30
# A level on a plateau is doubled this often in the search for points below it.
_MOST_DOUBLINGS = 7
_MOST_NUMBERS = 1 << 25


@dataclass(eq=False)
class Level:
    """Samples below a threshold. Each belongs to one of the `chains`, which grew from one of the `parents`:
    the chains of the level before."""

    u: Floats
    values: Floats
    modes: Floats
    chains: Integers
    parents: Integers


@dataclass(eq=False)
class Descent:
    """One subset simulation. An undefined sample counts as safe. It stops before `budget` evaluations are passed."""

    margins: Margins
    dimension: int
    generator: np.random.Generator
    samples: int
    probability: float = 0.1
    moves: Moves = "conditional"
    budget: float = math.inf

    spent: int = 0
    thresholds: list[float] = field(default_factory=list)
    # For each level: its sorted values, with the probability of lying at or below each.
    curve: list[tuple[Floats, Floats]] = field(default_factory=list)
    failures: Floats = field(default_factory=lambda: np.empty((0, 0)))
    reached: float = 1.0
    _spread: float = 0.6
    _history: list[tuple[Floats, Integers]] = field(default_factory=list)

    def run(self) -> Estimate:
        """Where failure is not reached, the interval only bounds pf by the last level's probability."""
        level, ceiling = self._independent(self.samples), math.inf
        while True:
            level, below = self._enough_below(level, ceiling)
            if not below.any():
                break
            ceiling = max(float(level.values[below].max()), 0.0)
            self._record(level, below, ceiling)
            if ceiling == 0:
                self.failures = level.u[below]
                return self._estimate(level.chains[below], (level.modes[below] <= 0).mean(0))
            stalled = len(self.thresholds) > 4 and self.thresholds[-4] < (1 + 1e-4) * ceiling
            if stalled or self.reached < _SMALLEST or self.spent + self.samples > self.budget:
                break
            level = self._grow(level, np.flatnonzero(below), ceiling, self.samples)
        bound = self._estimate(level.chains, None).interval if self._history else None
        return Estimate(None, interval=(0.0, bound[1] if bound else min(3 / len(level.values), 1.0)))

    def _evaluate(self, u: Floats) -> tuple[Floats, Floats]:
        values, modes = self.margins(u)
        self.spent += len(u)
        return np.where(np.isnan(values), np.inf, values), modes

    def _independent(self, count: int) -> Level:
        u = self.generator.standard_normal((count, self.dimension))
        return Level(u, *self._evaluate(u), np.arange(count), np.arange(count))

    def _enough_below(self, level: Level, ceiling: float) -> tuple[Level, Flags]:
        """The samples that pass the next threshold. Ties pass or stay together, so the share that passes is
        counted, never assumed. If a plateau leaves too few, the level grows."""
        wanted = max(round(self.probability * self.samples), 1)
        for doubling in range(_MOST_DOUBLINGS + 1):
            values, count = level.values, len(level.values)
            threshold = max(np.partition(values, wanted - 1)[wanted - 1], 0.0)
            below = values <= threshold
            if threshold > 0 and below.mean() > max(0.6, (1 + self.probability) / 2):
                below = values < threshold
            roomy = self.spent + count <= self.budget and 2 * count * self.dimension <= _MOST_NUMBERS
            if below.sum() >= wanted / 4 or doubling == _MOST_DOUBLINGS or not roomy:
                break
            level = self._doubled(level, ceiling)
        return level, below

    def _doubled(self, level: Level, ceiling: float) -> Level:
        count = len(level.values)
        if self._history:
            more = self._grow(level, np.arange(count), ceiling, 2 * count)
            return Level(more.u, more.values, more.modes, level.chains[more.chains], level.parents)
        more = self._independent(count)
        u, modes = np.vstack([level.u, more.u]), np.vstack([level.modes, more.modes])
        return Level(u, np.r_[level.values, more.values], modes, np.arange(2 * count), np.arange(2 * count))

    def _grow(self, level: Level, seeds: Integers, threshold: float, count: int) -> Level:
        """A chain from every seed, all moving at once. A rejected move repeats the state."""
        seeds = self.generator.permutation(seeds)
        states = [(level.u[seeds], level.values[seeds], level.modes[seeds])]
        # Seeds that are most of a level would hardly move otherwise.
        count = max(count, min(2 * len(seeds), int(min(self.budget - self.spent, count)) + len(seeds)))
        for step, start in enumerate(range(len(seeds), count, len(seeds)), 1):
            u, values, modes = (array[: count - start].copy() for array in states[-1])
            proposed = self._propose(u)
            moved = np.flatnonzero((proposed != u).any(1))
            if len(moved):
                found, found_modes = self._evaluate(proposed[moved])
                moved, passed = moved[found <= threshold], found <= threshold
                u[moved], values[moved], modes[moved] = proposed[moved], found[passed], found_modes[passed]
            self._spread = min(self._spread * math.exp((len(moved) / len(u) - _ACCEPTANCE) / math.sqrt(step)), 1.0)
            states.append((u, values, modes))
        u, values, modes = map(np.concatenate, zip(*states, strict=True))
        return Level(u, values, modes, np.arange(len(u)) % len(seeds), level.chains[seeds])

    def _propose(self, u: Floats) -> Floats:
        """A move that leaves the standard normal distribution as it is."""
        noise = self.generator.standard_normal(u.shape)
        if self.moves == "conditional":
            return math.sqrt(1 - self._spread**2) * u + self._spread * noise
        # A coordinate far in its tail follows only short steps, and the chains' acceptance does not show that.
        candidate = u + self.generator.uniform(0.3, 1.5, (len(u), 1)) * self._spread * noise
        return np.where(2 * self.generator.standard_exponential(u.shape) > candidate**2 - u**2, candidate, u)

    def _record(self, level: Level, below: Flags, threshold: float) -> None:
        share, ordered = below.mean(), np.sort(level.values)
        passed = np.searchsorted(ordered, ordered, side="right") / len(ordered)
        shown = np.isfinite(ordered) & ((ordered > threshold) | (threshold == 0))
        self.curve.append((ordered[shown], self.reached * passed[shown]))
        errors = np.bincount(level.chains, (below / share - 1) / len(below), len(level.parents))
        self._history.append((errors, level.parents))
        self.thresholds.append(threshold)
        self.reached *= float(share)

    def _estimate(self, chains: Integers, shares: Floats | None) -> Estimate:
        """A chain's part in its level's relative error is summed with those of all its descendants. Chains are
        nearly independent, so the squares give the variance, with correlation within and between levels."""
        variance = 0.0
        inherited: Floats = np.zeros(len(self._history[-1][0]))
        for position in reversed(range(len(self._history))):
            errors, parents = self._history[position]
            variance += errors @ errors + max(2 * errors @ inherited, 0.0)
            if position:
                inherited = np.bincount(parents, errors + inherited, len(self._history[position - 1][0]))
                chains = chains if shares is None else parents[chains]
        # If few of the first samples have descendants at the end, the variance is poorly known.
        founders = effective_count(np.bincount(chains).astype(float))
        cov = math.sqrt(math.expm1(min(variance, 50)))
        return Estimate(self.reached, cov, lognormal_interval(self.reached, cov, founders + 1), shares)
