"""Kriging that chooses its own evaluations."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pydantic
import scipy
from scipy import special

from sfem import InputError, Problem, Reliability
from sfem.extend import Approximation, Count, Floats, LimitState, ReliabilityMethod, Share, Surrogate, located
from sfem_reliability.correction import (
    POPULATION,
    Margin,
    Population,
    checked_result,
    corrected,
    far_points,
    fittable,
    never_fails,
)
from sfem_reliability.undefined import with_both_readings

_BATCH = 4
_CANDIDATES = 4096
_INFLATION = 2.5
_MOST_DIMENSIONS = 50


class ActiveKriging(ReliabilityMethod):
    """Evaluates where the surrogate may misjudge the most probability, then corrects its pf by more evaluations."""

    max_evaluations: Count = 400
    """The most evaluations of the model."""
    tolerance: Share = 0.02
    """The probability that the surrogate expects to misjudge, as a share of pf, at which learning stops."""
    checks: Annotated[Count, pydantic.Field(ge=10)] = 64
    """The number of true evaluations that correct the surrogate's pf."""
    surrogate: Any = "kriging"
    """A surrogate that knows its own standard deviation."""

    def check(self, problem: Problem) -> None:
        if problem.dimension > _MOST_DIMENSIONS:
            raise InputError(
                f"kriging cannot learn {problem.dimension} variables; it takes {_MOST_DIMENSIONS}. Use `auto`."
            )
        if self.max_evaluations < (least := 2 * _first_count(problem.dimension) + self.checks):
            raise InputError(f"at least {least} are needed here.", "max_evaluations")
        with located("surrogate"):
            points = _first_design(problem.dimension, np.random.default_rng(0))
            problem.registry.create("surrogate", self.surrogate).fit(points, np.sin(points[:, 0])).std(points)

    def run(self, g: LimitState) -> Reliability:
        generator, dimension = g.run.generator(), g.run.dimension
        evaluations = _Evaluations(g, g.run.problem.registry.create("surrogate", self.surrogate))
        if (model := evaluations.learn(_first_design(dimension, generator))) is None:
            g.run.warn("Too few of the first samples are defined for a surrogate to be fitted. Use `auto`.")
            return Reliability(pf=None, converged=False)
        model, settled = self._refine(evaluations, model, generator)
        population = Population.around(g, model.predict, POPULATION // 4, generator)
        if population is None or not ((margins := _certainty(model, population.points)) <= 0).any():
            return never_fails(g)
        result = checked_result(
            g, corrected(g, population, margins, self.checks), float(population.weights @ (margins <= 0))
        )
        if not settled:
            g.run.warn("The evaluations ran out before the surrogate was sure of the limit state.")
        return with_both_readings(g, replace(result, converged=result.converged and settled), self.max_evaluations)

    def _refine(
        self, evaluations: "_Evaluations", model: Approximation, generator: np.random.Generator
    ) -> tuple[Approximation, bool]:
        """Learn until the surrogate is sure, look all round for regions that it does not know, and learn again."""
        g, looked = evaluations.g, False
        while (left := self.max_evaluations - self.checks - g.run.ledger.evaluations) >= 0:
            candidates = Population.around(g, _pessimistic(model), _CANDIDATES, generator)
            if candidates is None:
                points, pf, sure = np.empty((0, g.run.dimension)), 1e-12, True
            else:
                certainty = _certainty(model, candidates.points)
                pf = float(candidates.weights @ (certainty <= 0))
                sure = candidates.weights @ special.ndtr(-np.abs(certainty)) <= self.tolerance * pf
                points = _most_telling(model, candidates.points, certainty, evaluations.undefined)
            if not left or (sure and looked):
                return model, bool(sure and looked)
            if sure:
                points, looked = far_points(g.run.dimension, min(pf, 0.5), _first_count(g.run.dimension) // 2 + 2), True
            model = evaluations.learn(points[:left]) or model
        return model, False


@dataclass(eq=False)
class _Evaluations:
    """Those of the model so far. `learn` adds more, and fits the surrogate to all."""

    g: LimitState
    surrogate: Surrogate

    def __post_init__(self) -> None:
        self.points, self.values = np.empty((0, self.g.run.dimension)), np.empty(0)

    @property
    def undefined(self) -> Floats:
        return self.points[np.isnan(self.values)]

    def learn(self, points: Floats) -> Approximation | None:
        self.points, self.values = np.vstack([self.points, points]), np.r_[self.values, self.g(points)]
        known, values = fittable(self.points, self.values)
        return self.surrogate.fit(known, values) if len(values) > points.shape[1] + 1 else None


def _first_count(dimension: int) -> int:
    return max(20, 3 * dimension)


def _first_design(dimension: int, generator: np.random.Generator) -> Floats:
    """The origin, and points far enough out to straddle a rare failure."""
    cube = scipy.stats.qmc.LatinHypercube(dimension, optimization="random-cd", rng=generator).random(
        _first_count(dimension) - 1
    )
    spread = _INFLATION * min(1, 2 / dimension**0.25)
    return np.vstack([np.zeros(dimension), spread * np.sqrt(3) * (2 * cube - 1)])


def _pessimistic(model: Approximation) -> Margin:
    return lambda u: model.predict(u) - model.std(u)


def _certainty(model: Approximation, points: Floats) -> Floats:
    """The predicted margin in its own standard deviations."""
    predicted = model.predict(points)
    return predicted / np.maximum(model.std(points), 1e-9 * np.abs(predicted).mean() + 1e-300)


def _most_telling(model: Approximation, points: Floats, certainty: Floats, undefined: Floats) -> Floats:
    """Likely points whose verdict is in doubt, apart from each other and from those that had no value."""
    scores = special.log_ndtr(-np.abs(certainty)) - (points**2).sum(1) / 2 + np.log(model.std(points) + 1e-300)
    chosen = list(undefined)
    for step in range(len(undefined) + _BATCH):
        if step >= len(undefined):
            chosen.append(points[scores.argmax()])
        scores = scores + 2 * np.log(-np.expm1(-((points - chosen[step]) ** 2).sum(1) / 2) + 1e-300)
    return np.array(chosen[len(undefined) :])
