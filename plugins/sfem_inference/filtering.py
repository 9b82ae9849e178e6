"""The particle filter: the hidden state of a system, from observations that arrive step by step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sfem import InputError
from sfem.extend import Floats, effective_count, whole_number
from sfem_inference.data import announce, numbers, seeded
from sfem_inference.resampling import ISLANDS, island_error, pooled_logarithm, systematic

_LEAST_EFFECTIVE = 100


@dataclass(frozen=True, eq=False)
class Filtered:
    """At each step, the state's `mean` and `std` given the observations so far, and the particles' `effective_size`.

    `particles` are equally likely states after the last step. `log_evidence` is that of all the observations.
    """

    mean: Floats = field(repr=False)
    std: Floats = field(repr=False)
    mean_error: Floats = field(repr=False)
    effective_size: Floats = field(repr=False)
    particles: Floats = field(repr=False)
    log_evidence: float
    log_evidence_error: float
    seed: int
    warnings: tuple[str, ...]

    @property
    def converged(self) -> bool:
        return not self.warnings


def particle_filter(
    observations: ArrayLike,
    initial: Callable[[int, np.random.Generator], Floats],
    transition: Callable[[Floats, int, np.random.Generator], Floats],
    log_likelihood: Callable[[Any, Floats, int], Floats],
    particles: int = 10_000,
    *,
    seed: int | None = None,
) -> Filtered:
    """Sequential importance sampling with resampling. States are arrays (particles, ...).

    `initial(count, generator)` draws the states at step 0, and `transition(states, step, generator)` moves them on
    to `step`. `log_likelihood(observation, states, step)` weighs them. An observation of only NaN is a missing one.
    """
    seen, (seed, generator) = numbers(observations, "observations", gaps=True), seeded(seed)
    if not seen.ndim or not len(seen):
        raise InputError("one is needed for each step.", "observations")
    size = -(-whole_number(particles, "particles", 10 * ISLANDS) // ISLANDS)
    count, log_weights, history = ISLANDS * size, np.full((ISLANDS, size), -math.log(size)), []
    states = _for_each(initial(count, generator), count, "initial")
    for step, observation in enumerate(seen):
        states = _for_each(transition(states, step, generator), count, "transition") if step else states
        if not np.isnan(observation).all():
            log_weights = log_weights + _weighed(log_likelihood(observation, states, step), count, step)
        if not np.isfinite(log_weights).any():
            raise InputError(f"no particle can give the observation at step {step}. Check it, or use more particles.")
        history.append(_moments(states, log_weights))
        states, log_weights = _resampled(states, log_weights, generator)
    mean, std, error, sizes = map(np.array, zip(*history, strict=True))
    doubt = (
        f"At step {sizes.argmin()} the particles are worth only {sizes.min():.0f} equal ones, so the results from "
        "there on may be far out. Use more particles, or check that observation."
    )
    doubts = [doubt] if sizes.min() < _LEAST_EFFECTIVE else []
    announce(doubts)
    last = states[systematic(special.softmax(log_weights).ravel(), count, generator)]
    evidence = pooled_logarithm(special.logsumexp(log_weights, axis=1))
    return Filtered(mean, std, error, sizes, last, *evidence, seed, tuple(doubts))


def _for_each(states: ArrayLike, count: int, key: str) -> Floats:
    array = numbers(states, key)
    if array.shape[:1] != (count,):
        raise InputError(f"it must return {count} states along the first axis; got the shape {array.shape}.", key)
    return array


def _weighed(values: ArrayLike, count: int, step: int) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.size != count or not (array < np.inf).all():
        raise InputError(f"it must return one number for each particle, and at step {step} did not.", "log_likelihood")
    return array.reshape(ISLANDS, -1)


def _moments(states: Floats, log_weights: Floats) -> tuple[Floats, Floats, Floats, float]:
    """The mean, the std, the mean's error and the effective size. Islands count by their evidence so far."""
    weights, grouped = special.softmax(log_weights), states.reshape(*log_weights.shape, *states.shape[1:])
    mean = np.tensordot(weights, grouped, 2)
    error = island_error(ISLANDS * np.einsum("ij,ij...->i...", weights, grouped - mean))
    return mean, np.sqrt(np.tensordot(weights, (grouped - mean) ** 2, 2)), error, effective_count(weights.ravel())


def _resampled(states: Floats, log_weights: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
    chosen, size = np.arange(len(states)).reshape(log_weights.shape), log_weights.shape[1]
    for island, total in enumerate(special.logsumexp(log_weights, axis=1)):
        if total > -np.inf and effective_count(weights := np.exp(log_weights[island] - total)) < size / 2:
            chosen[island] = chosen[island, systematic(weights, size, generator)]
            log_weights[island] = total - math.log(size)
    return states[chosen.ravel()], log_weights
