"""Leads particles from the prior to the posterior, and from there into rare events, in small stages."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from sfem import InputError
from sfem.extend import Floats, Run, effective_count
from sfem_inference.likelihood import Likelihood, Observations
from sfem_inference.population import Population, Wall

# The share of the particles that each stage of tempering, and each level, keeps in effect.
_KEPT, _LEVEL = 0.6, 0.33
# The correlation with the particles' ancestors that may remain between stages, and at the end.
_BETWEEN, SETTLED = 0.25, 0.1
_MOST_STAGES = 300
_LEAST_PROBABILITY = 1e-20


def _next_rise(values: Floats, most: float) -> float:
    """The rise of the power that leaves a set share of the particles effective."""
    from scipy.optimize import brentq

    values = values[np.isfinite(values)] - values.max()

    def excess(log_rise: float) -> float:
        return effective_count(np.exp(math.exp(log_rise) * values)) / len(values) - _KEPT

    return most if excess(math.log(most)) >= 0 else math.exp(brentq(excess, -720, math.log(most), xtol=1e-3))


def posterior(run: Run, observations: Observations | None, count: int) -> tuple[Population, int]:
    """Particles of the posterior, whose masses are the evidence, and the number of stages that it took."""
    likelihood = Likelihood(run, observations)
    particles, stages = Population(likelihood, count, run.generator()), 0
    if not np.isfinite(particles.values).any():
        raise InputError("no sample of the prior has a likelihood above zero. Are the responses defined?")
    while particles.power < 1 and not likelihood.is_flat:
        if (stages := stages + 1) > _MOST_STAGES:
            raise InputError("the observations are too far from all that the model gives. Check signs and units.")
        rise = _next_rise(particles.values, 1 - particles.power)
        particles.resample(rise * particles.values)
        particles.power = 1.0 if rise == 1 - particles.power else particles.power + rise
        particles.mix(_BETWEEN if particles.power < 1 else SETTLED)
    if observations is not None and observations.survived is not None:
        if not descend(particles, Wall(likelihood.shortfall, likelihood.shortfall_gradient)):
            raise InputError("no values of the inputs were found that make this margin positive.", "survived")
        particles.mix(SETTLED)
    return particles, stages


def descend(
    particles: Population, wall: Wall, least: float = 0.0, memory: float = _BETWEEN, limit: float = math.inf
) -> bool:
    """Lower a new wall to zero, and say whether it got there before the probability inside fell to `least`.

    A margin that is NaN is outside. It also gives up once the run has made `limit` evaluations.
    """
    floor = special.logsumexp(particles.log_masses) + math.log(max(least, _LEAST_PROBABILITY))
    particles.walls.append(wall)
    particles.margins = np.column_stack([particles.margins, np.nan_to_num(wall.margin(particles.u), nan=np.inf)])
    for _ in range(_MOST_STAGES):
        margins = particles.margins[:, -1]
        # On a plateau the quantile is the greatest value, which would be no progress.
        lower = margins[(margins < margins.max()) | (margins <= 0)]
        spent = particles.likelihood.run.ledger.evaluations >= limit
        if spent or not len(lower) or special.logsumexp(particles.log_masses) < floor:
            break
        level = max(min(float(np.sort(margins)[int(_LEVEL * len(margins))]), float(lower.max())), 0.0)
        particles.resample(np.where(margins <= level, 0.0, -np.inf))
        particles.walls[-1] = replace(wall, level=level)
        if level == 0:
            return True
        particles.mix(memory)
    return False
