"""Weighted particles. They live on islands that never exchange any, so that the islands' scatter shows the error."""

import math

import numpy as np
from scipy import special

from sfem.extend import Floats, Integers

ISLANDS = 10


def systematic(weights: Floats, count: int, generator: np.random.Generator) -> Integers:
    """Positions drawn in proportion to the weights, each as near its expected number of times as can be."""
    edges = np.cumsum(weights)
    marks = (generator.random() + np.arange(count)) / count * edges[-1]
    return np.minimum(np.searchsorted(edges, marks, side="right"), np.flatnonzero(weights)[-1])


def island_error(estimates: Floats) -> Floats:
    """The standard error of the mean of estimates (islands, ...)."""
    return estimates.std(0, ddof=1) / math.sqrt(len(estimates))


def pooled_logarithm(logarithms: Floats) -> tuple[float, float]:
    """The logarithm of the mean of the islands' estimates, and its standard error."""
    pooled = float(special.logsumexp(logarithms)) - math.log(len(logarithms))
    return pooled, float(island_error(np.exp(logarithms - pooled)))
