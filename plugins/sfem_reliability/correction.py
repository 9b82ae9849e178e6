"""The probability of failure on a surrogate, and its correction by true evaluations."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from sfem import Reliability
from sfem.extend import Floats, LimitState, effective_count
from sfem_reliability.design_points import probes_around
from sfem_reliability.estimates import Estimate, lognormal_interval
from sfem_reliability.exploration import Pool, adapt, survey
from sfem_reliability.regions import anchors_at, locate_regions

Margin = Callable[[Floats], Floats]

POPULATION = 1 << 16
_MOST_NUMBERS = 1 << 23
# The checks are densest on the most doubtful points, which hold this share of pf.
_CORE = 0.1
_ANYWHERE = 0.4
_LARGEST_CORRECTION = 2.0


@dataclass(frozen=True, eq=False)
class Population:
    """Points whose `weights` sum, over any region, to its probability."""

    points: Floats
    weights: Floats

    @classmethod
    def around(cls, g: LimitState, margin: Margin, count: int, generator: np.random.Generator) -> Self | None:
        """Dense where a surrogate's `margin` fails, or None if it never does."""
        pool = Pool(g.stand_in(margin), generator, 100_000)
        survey(pool)
        finder, complete = locate_regions(pool)
        anchors = anchors_at(np.array([point.u for point in finder.points])) if complete else None
        if (density := adapt(pool, anchors)) is None:
            return None
        points = density.draw(generator, min(count, _MOST_NUMBERS // g.run.dimension))
        return cls(points, np.exp(-density.log_ratio(points)) / len(points))


def far_points(dimension: int, pf: float, count: int) -> Floats:
    """Points all round, a little farther out than a failure region that mattered would begin."""
    return probes_around(dimension, count, max(-special.ndtri(pf), 1.0) + 1.2)


def corrected(g: LimitState, population: Population, margins: Floats, checks: int) -> Estimate:
    """The surrogate's pf plus an unbiased estimate of the probability that it misjudges.

    `margins` are negative where the surrogate fails, and nearer to zero the less sure it is. The checks thin out
    as the doubt falls, but every point has a chance.
    """
    weights, failing = population.weights, margins <= 0
    pf, order = float(weights @ failing), np.argsort(np.abs(margins))
    reach = 1 - (1 + np.cumsum(weights[order]) / (_CORE * pf)) ** -0.5
    # The surrogate may be sure and wrong, so some checks go to any of the points.
    reach = (1 - _ANYWHERE) * reach / reach[-1] + _ANYWHERE * np.linspace(0, 1, len(reach) + 1)[1:]
    chances, places = np.diff(reach, prepend=0), (np.arange(checks) + g.run.generator(2).random(checks)) / checks
    ranks = np.searchsorted(reach, places * reach[-1])
    chosen = order[ranks]
    errors = (g(population.points[chosen]) <= 0).astype(float) - failing[chosen]
    terms = errors * weights[chosen] / chances[ranks] / checks
    estimate = pf + float(terms.sum())
    if not pf / _LARGEST_CORRECTION < estimate < pf * _LARGEST_CORRECTION:
        return Estimate(None)
    # That no check found a misjudged point does not show there is none: one more is always allowed for.
    unseen = max(float(np.abs(terms).max()), 8 * _CORE * pf / checks)
    variance = checks * terms.var() + unseen**2 + len(weights) * np.var(weights * failing)
    cov = math.sqrt(variance) / estimate
    return Estimate(min(estimate, 1.0), cov, lognormal_interval(estimate, cov, 8 + effective_count(terms**2)))


def checked_result(g: LimitState, estimate: Estimate, surrogate_pf: float) -> Reliability:
    if estimate.pf is not None:
        return estimate.result(g, None, surrogate_pf=surrogate_pf)
    g.run.warn("True evaluations contradict the surrogate, so its pf cannot be used. Use `auto`.")
    return Reliability(pf=None, converged=False, details={"surrogate_pf": surrogate_pf})


def never_fails(g: LimitState) -> Reliability:
    g.run.warn("The surrogate fails nowhere, which does not show that the structure is safe. Use `auto`.")
    return Reliability(pf=None, converged=False)


def fittable(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The defined samples. The stand-ins for infinite values are brought into the range of the others."""
    points, values = points[~np.isnan(values)], values[~np.isnan(values)]
    bound = np.abs(values[np.abs(values) < 1e100]).max(initial=0.0) or 1.0
    return points, np.clip(values, -bound, bound)
