"""How far data lie from a distribution."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sfem import InputError
from sfem.extend import Floats, whole_number
from sfem_inference.data import announce, numbers


class ChiSquare(NamedTuple):
    """Pearson's test. The hypothesis is rejected at 5% where the `statistic` exceeds the `limit`."""

    statistic: float
    freedom: int
    p_value: float
    limit: float
    counts: tuple[int, ...]


def chi_square_test(counts: ArrayLike, probabilities: ArrayLike | None = None, *, fitted: int = 0) -> ChiSquare:
    """Test counts against the classes' `probabilities`, by default equal, of which `fitted` parameters came
    from the same data."""
    seen = numbers(counts, "counts")
    if seen.ndim != 1 or (seen < 0).any() or (seen % 1).any() or not seen.any():
        raise InputError("a whole number, zero or more, is needed for each class.", "counts")
    chances = np.full(len(seen), 1 / len(seen)) if probabilities is None else numbers(probabilities, "probabilities")
    if chances.shape != seen.shape or (chances <= 0).any() or abs(chances.sum() - 1) > 1e-6:
        raise InputError("each class needs a positive one, and they must add up to 1.", "probabilities")
    if (freedom := len(seen) - 1 - whole_number(fitted, "fitted", 0)) < 1:
        raise InputError(f"at least {fitted + 2} classes are needed; got {len(seen)}.")
    expected = seen.sum() * chances
    if expected.min() < 5 - 1e-9:
        announce([f"A class expects only {expected.min():.2g} counts, so the p-value is rough. Join classes."])
    statistic = float(((seen - expected) ** 2 / expected).sum())
    p_value, limit = special.chdtrc(freedom, statistic), special.chdtri(freedom, 0.05)
    return ChiSquare(statistic, freedom, float(p_value), float(limit), tuple(seen.astype(int).tolist()))


def distances(scores: Floats) -> tuple[float, float]:
    """Kolmogorov and Smirnov's statistic, and Anderson and Darling's, of values that should be standard normal."""
    scores, count = np.sort(np.clip(scores, -38, 38)), len(scores)
    middles = (np.arange(count) + 0.5) / count
    largest = np.abs(special.ndtr(scores) - middles).max() + 0.5 / count
    return float(largest), float(-count - 2 * middles @ (special.log_ndtr(scores) + special.log_ndtr(-scores[::-1])))
