"""Scatter from a surrogate that is fitted to a design of evaluations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
import pydantic

from sfem import InputError, Problem
from sfem.extend import Count, Floats, Positive, Propagator, Run, Sampler, Statistics, Surrogate, located, unknown
from sfem_propagation import designs
from sfem_propagation.chaos import Degree, SparseChaos
from sfem_propagation.coordinates import Coordinates, input_axes
from sfem_propagation.estimates import (
    QUANTILES,
    Probabilities,
    defined,
    is_settled,
    with_details,
)
from sfem_propagation.judging import CHECKS, SURROGATE_SAMPLES, Judged, as_expansion, describe, judge
from sfem_propagation.orthonormal import HIGHEST_DEGREE
from sfem_propagation.ranked import Ranked
from sfem_propagation.sobol_indices import SobolIndices, warn_of_correlation
from sfem_propagation.stand_in import Fit, SurrogateProblem, coordinates_for

DESIGNS: dict[str, Callable[[int], Floats]] = {
    "saturated-linear": designs.saturated_linear,
    "saturated-quadratic": designs.saturated_quadratic,
    "full-factorial": partial(designs.full_factorial, levels=3),
    "fractional-factorial": partial(designs.fractional_factorial, resolution=4),
    "central-composite": partial(designs.central_composite, fractional=True),
    "box-behnken": designs.box_behnken,
    "d-optimal": designs.d_optimal,
}
_POOR_FIT = 0.05


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fitted(Ranked):
    """A scatter together with the `surrogate` that gave it, unless too few samples were defined for one."""

    surrogate: SurrogateProblem | None = None


class _Evaluated(NamedTuple):
    """A design's points, the responses there, and the fits of those that have one."""

    u: Floats
    values: dict[str, Floats]
    judged: dict[str, Judged]


class _SurrogateMethod(Propagator):
    design: Any = None
    """A sampler, or a design such as `central-composite`. Absent: one Sobol sequence."""
    samples: Annotated[Count, pydantic.Field(ge=4)] | None = None
    """The number of points of a sampler or of `d-optimal`. Absent, a sampler's double until `tolerance` is met."""
    tolerance: Positive = 1e-4
    """The cross-validated share of the variance to leave unexplained. If it is given, missing it is no convergence."""
    max_evaluations: Count | None = None
    """Where the doubling ends. Absent: 1,024, and for many inputs up to 4,096."""
    quantiles: Probabilities = QUANTILES
    """The probabilities of the quantiles to report."""

    def _surrogate(self, problem: Problem) -> Surrogate:
        raise NotImplementedError

    @property
    def _is_structured(self) -> bool:
        return isinstance(self.design, str) and self.design in DESIGNS

    def check(self, problem: Problem) -> None:
        least = self._surrogate(problem).least_points(problem.dimension)
        with located("design"):
            if self._is_structured:
                count = len(self._layout(problem.dimension))
            else:
                self._sampler(problem)
                count = self._sizes(problem)[0]
        if self.max_evaluations and (self.samples or self._is_structured):
            raise InputError("it limits a design that grows, and this one has a fixed size.", "max_evaluations")
        if count < least:
            raise InputError(f"the surrogate needs {least:,} points, and the design has {count:,}.")

    def _sampler(self, problem: Problem) -> Sampler:
        registry = problem.registry
        if isinstance(self.design, str):
            try:
                registry.find("sampler", self.design)
            except InputError:
                known = [*(entry.name for entry in registry.entries("sampler")), *DESIGNS]
                raise unknown("design", self.design, known) from None
        sampler = registry.create("sampler", self.design or "sobol")
        # Errors come from cross-validation, and one replicate spreads its points best.
        if "replicates" in type(sampler).model_fields.keys() - sampler.model_fields_set:
            return registry.create("sampler", sampler, replicates=1)
        return sampler

    def _layout(self, dimension: int) -> Floats:
        """The design in standard normal space, where each coordinate gets the variance of one."""
        if self.samples and self.design != "d-optimal":
            raise InputError(f"{self.design} has its own number of points, so `samples` cannot be given.")
        coded = designs.d_optimal(dimension, self.samples) if self.samples else DESIGNS[self.design](dimension)
        return coded * min(np.mean(coded**2) ** -0.5, 3**0.5)

    def _sizes(self, problem: Problem) -> list[int]:
        if self.samples:
            return [self.samples]
        needed = max(self._surrogate(problem).least_points(problem.dimension), min(problem.dimension + 1, 1024))
        first = 1 << max(2 * needed - 1, 31).bit_length()
        most = self.max_evaluations or max(first, int(np.clip(4 * first, 1024, 4096)))
        return [*(first << step for step in range(((most - 1) // first).bit_length())), most]

    def run(self, run: Run) -> Fitted:
        surrogate = self._surrogate(run.problem)
        coordinates = coordinates_for(surrogate, run.problem.inputs)
        u, values, judged = (self._structured if self._is_structured else self._grown)(run, surrogate, coordinates)
        for name, own in values.items():
            defined(run, name, own)
        approximations = {name: own.fit.approximation for name, own in judged.items()}
        quality = {name: own.quality for name, own in judged.items()}
        stand_in = SurrogateProblem(coordinates, approximations, quality, run.problem.registry)
        found = self._describe(run, judged, stand_in) if judged else {}
        responses = {name: found.get(name, Statistics(np.nan, np.nan)) for name in values}
        columns = dict(coordinates.variables.realise(u[:, : coordinates.variables.dimension].T).variables) | values
        sound = [self._is_sound(run, name, own) for name, own in responses.items()]
        return Fitted(
            responses=responses,
            converged=all(sound),
            samples={} if self._is_structured else columns,
            tables={"design": columns} if self._is_structured else {},
            surrogate=stand_in if len(judged) == len(values) else None,
        )

    def _structured(self, run: Run, surrogate: Surrogate, coordinates: Coordinates) -> _Evaluated:
        u = self._layout(run.dimension)
        run.expect(len(u) + CHECKS)
        values = run.evaluate(u)
        return _Evaluated(u, values, judge(run, _fit(surrogate, coordinates, u, values), is_random=False))

    def _grown(self, run: Run, surrogate: Surrogate, coordinates: Coordinates) -> _Evaluated:
        sampler = self._sampler(run.problem)
        u, values, judged = np.empty((0, run.dimension)), dict[str, Floats](), dict[str, Judged]()
        for size in self._sizes(run.problem):
            run.expect(added := size - len(u))
            if sampler.is_nested:
                more = sampler.rows(run, size)(len(u), size)
            else:
                more = sampler.rows(run.reseeded(size), added)(0, added)
            values = {name: np.append(values.get(name, []), own) for name, own in run.evaluate(more).items()}
            u, earlier = np.vstack([u, more]), judged
            judged = judge(run, _fit(surrogate, coordinates, u, values), is_random=True)
            if all(name in judged and self._is_done(judged[name], earlier.get(name)) for name in values):
                break
        return _Evaluated(u, values, judged)

    def _is_done(self, now: Judged, before: Judged | None) -> bool:
        """Met, or so limited by the surrogate's form that more points would only polish the moments."""
        error = now.quality.cv_error
        stalled = before is not None and error > 0.7 * before.quality.cv_error and error < 2.5e-5 * len(now.values)
        return error <= self.tolerance or (stalled and "tolerance" not in self.model_fields_set)

    def _describe(self, run: Run, judged: dict[str, Judged], stand_in: SurrogateProblem) -> dict[str, Statistics]:
        return describe(run, judged, self.quantiles)

    def _is_sound(self, run: Run, name: str, statistics: Statistics) -> bool:
        error = statistics.details.get("cv_error", np.nan)
        missed = "tolerance" in self.model_fields_set and not error <= self.tolerance
        if missed or error > _POOR_FIT:
            run.warn(
                f"The surrogate misses {100 * error:.2g}% of the variance of {name}. The moments are corrected "
                "for that; its quantiles, its indices and the surrogate itself are rough."
            )
        if not (settled := is_settled(statistics)):
            run.warn(f"The moments of {name} are too uncertain; raise `samples`, or use monte-carlo.")
        return settled and not missed


def _fit(surrogate: Surrogate, coordinates: Coordinates, u: Floats, values: dict[str, Floats]) -> dict[str, Fit]:
    """A response whose defined samples are too few gets no fit."""
    points, fits = coordinates.at(u), {}
    for name, own in values.items():
        kept = np.isfinite(own)
        try:
            fits[name] = Fit.of(surrogate, coordinates, points[kept], own[kept])
        except InputError:
            if kept.all():
                raise
    return fits


class ResponseSurface(_SurrogateMethod):
    """Moments and quantiles of a surrogate that is fitted to a design of evaluations."""

    surrogate: Any = "polynomial"
    """A surrogate's name, or a table such as `{ method = "polynomial", degree = 3 }`."""

    def _surrogate(self, problem: Problem) -> Surrogate:
        with located("surrogate"):
            return problem.registry.create("surrogate", self.surrogate)


class PolynomialChaos(_SurrogateMethod):
    """Moments, quantiles and Sobol indices from a sparse adaptive polynomial chaos."""

    degree: Degree = HIGHEST_DEGREE
    """The highest total degree to try. The search ends earlier when the error stops falling."""

    def _surrogate(self, problem: Problem) -> Surrogate:
        return SparseChaos(degree=self.degree)

    def _describe(self, run: Run, judged: dict[str, Judged], stand_in: SurrogateProblem) -> dict[str, Statistics]:
        found, axes = super()._describe(run, judged, stand_in), input_axes(run.problem.inputs)
        # The coordinates of correlated variables are not the variables, so their indices need sampling.
        tied = next(iter(judged.values())).fit.coordinates.tied
        sampled = SobolIndices(samples=SURROGATE_SAMPLES).run(Run(stand_in, seed=run.seed)) if tied else None
        for name, own in judged.items():
            expansion, miss = as_expansion(own.fit), own.quality.cv_error
            assert expansion is not None
            shares = np.array([expansion.partial_variances(each) for each in axes.values()]) / (expansion.variance or 1)
            for key, indices in zip(("first_order", "total"), shares.T, strict=True):
                errors = miss + 2 * np.sqrt(indices * miss / len(own.values))
                if sampled:
                    indices = np.array(list(sampled[name].details[key].values()))
                    errors = np.hypot(errors, list(sampled[name].details[f"{key}_error"].values()))
                by_input = [dict(zip(axes, array.tolist(), strict=True)) for array in (indices, errors)]
                found[name] = with_details(found[name], {key: by_input[0], f"{key}_error": by_input[1]})
        if tied:
            warn_of_correlation(run)
        return found
