"""Statistics of samples, with their standard errors."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sfem.extend import Flags, Floats, Integers, Run, Share, Statistics

Probabilities = tuple[Share, ...]
QUANTILES = (0.05, 0.5, 0.95)
_ByLevel = dict[float, float]


def standard_error(terms: Floats, groups: Integers | None = None) -> float:
    """That of the mean of `terms`, which are independent, or else their `groups` are."""
    departures = terms - terms.mean()
    sums = departures if groups is None else np.bincount(groups, departures)[np.bincount(groups) > 0]
    return float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(terms)) if len(sums) > 1 else np.nan


def _std_error(std: float, variance_error: float) -> float:
    """Half the width of the roots of variance +/- error, which stays finite where the variance is zero."""
    return float(np.sqrt(std**2 + variance_error) - np.sqrt(max(std**2 - variance_error, 0.0))) / 2


def sample_statistics(values: Floats, probabilities: tuple[float, ...], groups: Integers | None = None) -> Statistics:
    """Moments and quantiles of finite samples."""
    mean = float(values.mean() if np.ptp(values) else values[0])
    squares = (values - mean) ** 2
    mean_error = standard_error(values - mean, groups)
    # What Bessel's correction restores is the variance of the mean, however the points were chosen.
    std = float(np.sqrt(squares.mean() + np.nan_to_num(mean_error) ** 2))
    std_error = _std_error(std, np.hypot(standard_error(squares, groups), 2**0.5 * mean_error**2))
    quantiles, errors = _quantiles(values, probabilities, groups) if probabilities else ({}, {})
    return Statistics(mean, std, mean_error, std_error, quantiles, errors)


def _quantiles(values: Floats, probabilities: tuple[float, ...], groups: Integers | None) -> tuple[_ByLevel, _ByLevel]:
    """The quantiles, and their errors."""
    count, levels = len(values), np.array(probabilities)
    quantiles = np.quantile(values, levels)
    # The share of the samples below a quantile has an error that does not depend on the distribution.
    spread = np.sqrt(levels * (1 - levels) / count)
    if groups is not None:
        spread = np.maximum([standard_error(1.0 * (values <= own), groups) for own in quantiles], 0.5 / count)
    lower, upper = np.quantile(values, np.clip(levels + np.outer([-1, 1], np.nan_to_num(spread)), 0, 1))
    resolved = (np.minimum(levels, 1 - levels) * count >= 1) & np.isfinite(spread)
    errors = np.where(resolved, (upper - lower) / 2, np.inf)
    by_level, errors_by_level = (dict(zip(probabilities, own.tolist(), strict=True)) for own in (quantiles, errors))
    return by_level, errors_by_level


def corrected(stand_in: Statistics, values: Floats, predictions: Floats, groups: Integers | None = None) -> Statistics:
    """The moments of a response from those of a stand-in for it, and from both at some random points.

    However poor the stand-in is, this leaves no bias, provided that it was not fitted to those points.
    """
    misses = values - predictions
    squares = misses * (values + predictions - 2 * stand_in.mean)
    std = float(np.sqrt(max(stand_in.std**2 + squares.mean() - misses.mean() ** 2, 0.0)))
    variance_error = np.hypot(standard_error(squares, groups), 2 * stand_in.std * (stand_in.std_error or 0))
    return replace(
        stand_in,
        mean=stand_in.mean + float(misses.mean()),
        std=std,
        mean_error=float(np.hypot(stand_in.mean_error or 0, standard_error(misses, groups))),
        std_error=_std_error(std, variance_error),
    )


def widened(statistics: Statistics, mean: float = 0.0, std: float = 0.0, quantiles: float = 0.0) -> Statistics:
    """With further, independent errors of the mean, of the std and of every quantile."""
    errors = np.hypot(np.array([statistics.mean_error, statistics.std_error], float), [mean, std]).tolist()
    by_level = {level: float(np.hypot(error, quantiles)) for level, error in statistics.quantile_errors.items()}
    return replace(statistics, mean_error=errors[0], std_error=errors[1], quantile_errors=by_level)


def checked(stand_in: Statistics, values: Floats, predictions: Floats) -> Statistics:
    """As `corrected`. The quantiles stay the stand-in's own, so their errors grow by its typical miss."""
    miss = np.sqrt(np.mean((values - predictions) ** 2))
    # The misses that matter to the std lie in the tails, where a few dozen points seldom reach.
    return widened(corrected(stand_in, values, predictions), std=12 * miss / len(values), quantiles=miss)


def between(first: Statistics, second: Statistics) -> Statistics:
    """The first, with its moments moved halfway to the second's, and errors that reach to both."""
    mean_step, std_step = (second.mean - first.mean) / 2, (second.std - first.std) / 2
    return widened(replace(first, mean=first.mean + mean_step, std=first.std + std_step), mean_step, std_step)


def surest(first: Statistics, second: Statistics) -> Statistics:
    """Each figure from the estimate that states the smaller error for it."""
    mean = min(first, second, key=lambda own: own.mean_error or 0)
    std = min(first, second, key=lambda own: own.std_error or 0)
    best = {
        level: second if second.quantile_errors[level] < own else first for level, own in first.quantile_errors.items()
    }
    quantiles = {level: own.quantiles[level] for level, own in best.items()}
    errors = {level: own.quantile_errors[level] for level, own in best.items()}
    return Statistics(mean.mean, std.std, mean.mean_error, std.std_error, quantiles, errors)


def is_settled(statistics: Statistics, share: float = 0.1) -> bool:
    """Whether the errors of both moments are within a share of the standard deviation."""
    errors = np.array([statistics.mean_error, statistics.std_error], float)
    return bool((errors <= share * statistics.std + 1e-9 * abs(statistics.mean)).all())


def defined(run: Run, name: str, *samples: Floats) -> Flags:
    """Flags the samples at which a response is finite, and warns of the others."""
    kept = np.asarray(np.isfinite(samples).all(0))
    if not kept.all():
        left_out = f"{np.sum(~kept):,} undefined or infinite samples"
        run.warn(f"The statistics of {name} leave out {left_out}, and are biased if those are the extreme ones.")
    return kept


def with_details(statistics: Statistics, details: Mapping[str, object]) -> Statistics:
    return replace(statistics, details={**statistics.details, **details})
