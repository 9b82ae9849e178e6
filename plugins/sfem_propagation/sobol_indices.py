"""Sobol indices by sampling."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
import pydantic

import sfem
from sfem import InputError, Problem
from sfem.extend import Copula, Count, Floats, Inputs, Integers, Positive, Propagator, Rows, Run, Statistics
from sfem_propagation.coordinates import input_axes
from sfem_propagation.estimates import (
    QUANTILES,
    Probabilities,
    defined,
    sample_statistics,
    standard_error,
    with_details,
)
from sfem_propagation.ranked import Ranked
from sfem_propagation.samplers import Sobol

# Gives points like the first, with some of their directions taken from the second.
Swap = Callable[[Floats, Floats], Floats]

_SAMPLER = Sobol(replicates=8)
_FIRST_STAGE = 1024
_USEFUL_ERROR = 0.03


def _swap_axes(axes: Integers, first: Floats, second: Floats) -> Floats:
    mixed = first.copy()
    mixed[:, axes] = second[:, axes]
    return mixed


def _swap_along(direction: Floats, first: Floats, second: Floats) -> Floats:
    return first + np.outer((second - first) @ direction, direction)


class _Sets(NamedTuple):
    """An input's two sets of points: one in which it `takes` its value from the second set, and one in which it
    changes `alone`. They are the same unless it is correlated."""

    takes: int
    alone: int


def _swaps(inputs: Inputs) -> tuple[list[Swap], dict[str, _Sets]]:
    """All sets of points, and each input's positions among them."""
    copula, places = Copula(inputs), {}
    swaps: list[Swap] = [lambda first, _: first, lambda _, second: second]
    for name, axes in input_axes(inputs).items():
        start = len(swaps)
        if len(axes) == 1 and axes[0] in copula.tied:
            swaps += [partial(_swap_along, own) for own in _directions(copula, axes[0], inputs.dimension)]
        else:
            swaps.append(partial(_swap_axes, axes))
        places[name] = _Sets(start, len(swaps) - 1)
    return swaps, places


def _directions(copula: Copula, axis: int, dimension: int) -> Floats:
    """The direction that decides a correlated variable, and the one that changes no other, if there is such."""
    own, others = copula.mixing[copula.tied == axis][0], copula.mixing[copula.tied != axis]
    alone = own - others.T @ np.linalg.lstsq(others.T, own, rcond=1e-8)[0]
    directions = np.zeros((2, dimension))
    directions[:, copula.tied] = own, alone / size if (size := np.linalg.norm(alone)) > 1e-6 else 0 * alone
    return directions


def warn_of_correlation(run: Run) -> None:
    run.warn(
        "With correlated variables, `first_order` includes what an input explains through the others, and "
        "`total` only what they cannot explain. The first may be the greater."
    )


class SobolIndices(Propagator):
    """The share of each response's variance that each input causes alone (`first_order`) and with the
    others (`total`). A field counts as one input."""

    samples: Annotated[Count, pydantic.Field(ge=16)] | None = None
    """The points of each set, of which there are two and one for each input. Absent, they double as needed."""
    target_error: Positive = 0.005
    """The standard error of the indices to reach. If it is given, missing it is no convergence."""
    max_evaluations: Count = 100_000
    """Where the doubling ends."""
    quantiles: Probabilities = QUANTILES
    """The probabilities of the quantiles to report."""

    def check(self, problem: Problem) -> None:
        if self.samples and "max_evaluations" in self.model_fields_set:
            raise InputError("give `samples` or `max_evaluations`, not both.")
        if not self.samples and self.max_evaluations < (least := 16 * len(_swaps(problem.inputs)[0])):
            raise InputError(f"so many inputs need {least:,} evaluations or more.", "max_evaluations")

    def run(self, run: Run) -> Ranked:
        swaps, places = _swaps(run.problem.inputs)
        if any(sets.takes != sets.alone for sets in places.values()):
            warn_of_correlation(run)
        most = self.samples or self.max_evaluations // len(swaps)
        pairs = _SAMPLER.rows(_twice_as_wide(run), most)
        values, done, count = dict[str, Floats](), 0, self.samples or min(_FIRST_STAGE, most)
        while done < count:
            run.expect(len(swaps) * (count - done))
            rows = partial(_interleaved, pairs, swaps)
            found = run.sample(rows, range(done * len(swaps), count * len(swaps))).responses
            values = {name: np.append(values.get(name, []), own) for name, own in found.items()}
            responses = {name: self._describe(own.reshape(count, -1).T, places) for name, own in values.items()}
            error = max(map(_worst_error, responses.values()), default=0.0)
            done, count = count, min(2 * count, most) if error > self.target_error else count
        for name, own in values.items():
            defined(run, name, *own.reshape(count, -1).T)
        allowed = self.target_error if "target_error" in self.model_fields_set else _USEFUL_ERROR
        if error > allowed:
            run.warn(f"The standard errors of the indices are up to {error:.2g}; allow more evaluations.")
        converged = error <= allowed and all(np.isfinite(own.std) for own in responses.values())
        return Ranked(responses=responses, converged=converged)

    def _describe(self, values: Floats, places: dict[str, _Sets]) -> Statistics:
        """From the values (sets, points)."""
        kept = np.isfinite(values).all(0)
        if kept.sum() < 2:
            return Statistics(np.nan, np.nan)
        values, groups = values[:, kept], _SAMPLER.groups(values.shape[1])[kept]
        statistics = sample_statistics(values[:2].ravel(), self.quantiles, np.tile(groups, 2))
        varies = statistics.std > 1e-12 * abs(statistics.mean)
        values = (values - statistics.mean) / (statistics.std if varies else np.inf)
        first, second = values[:2]
        variance = (first**2 + second**2) / 2 if varies else np.ones(len(first))
        details: dict[str, dict[str, float]] = {
            key: {} for key in ("first_order", "first_order_error", "total", "total_error")
        }
        for name, (own, alone) in places.items():
            direct = second * (values[own] - first), variance - (second - values[own]) ** 2 / 2
            total = (first - values[alone]) ** 2 / 2, variance - first * (values[alone] - second)
            for key, (small, large) in (("first_order", direct), ("total", total)):
                terms = small + _blend(small, large, variance) * (large - small)
                details[key][name] = index = float(terms.mean() / variance.mean())
                details[f"{key}_error"][name] = standard_error(terms - index * variance, groups) / variance.mean()
        return with_details(statistics, details)


def _blend(small: Floats, large: Floats, variance: Floats) -> float:
    """Of Saltelli's and Jansen's estimators one is exact at an index of zero, and the other at one.
    This is the share of the second that gives the least scatter."""
    first, second = (terms - terms.mean() / variance.mean() * variance for terms in (small, large))
    apart = np.mean((first - second) ** 2)
    return float(np.clip(np.mean(first * (first - second)) / apart, 0, 1)) if apart else 0.0


def _worst_error(statistics: Statistics) -> float:
    errors = [statistics.details.get(key, {}).values() for key in ("first_order_error", "total_error")]
    return float(np.nan_to_num([0, *errors[0], *errors[1]], nan=np.inf).max())


def _twice_as_wide(run: Run) -> Run:
    """A run that draws two points at once."""
    normal = sfem.Normal(mean=0, std=1)
    return run.on(Problem({}, [sfem.RandomVariable(f"u{axis}", normal) for axis in range(2 * run.dimension)]))


def _interleaved(pairs: Rows, swaps: list[Swap], start: int, stop: int) -> Floats:
    """All sets' first points, then their second ones, and so on."""
    point, which = np.divmod(np.arange(start, stop), len(swaps))
    both = pairs(int(point[0]), int(point[-1]) + 1)[point - point[0]]
    points = np.empty((len(both), both.shape[1] // 2))
    for number in np.unique(which):
        points[which == number] = swaps[number](both[which == number, ::2], both[which == number, 1::2])
    return points
