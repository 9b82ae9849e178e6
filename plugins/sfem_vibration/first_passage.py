"""The probability that a response passes a barrier at some time."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Annotated

import numpy as np
import pydantic

from sfem import InputError, Problem, Reliability
from sfem.extend import Count, Excursions, LimitState, ReliabilityMethod, Share
from sfem_vibration.crossings import Approximation
from sfem_vibration.events import Events, Terms, estimate
from sfem_vibration.passage_linear import LinearSampler, NotLinearError
from sfem_vibration.passage_nonlinear import NonlinearSampler
from sfem_vibration.passage_rates import approximated

_BATCH_NUMBERS = 1 << 22
# Well-placed design points give terms a relative variance of about ten.
_MOST_VARIANCE, _LEVEL_SAMPLES = 40.0, 5000
_Sampler = LinearSampler | NonlinearSampler


class FirstPassage(ReliabilityMethod):
    """Importance sampling about the design-point excitations, for a limit state on extremes over time."""

    samples: Annotated[Count, pydantic.Field(ge=20)] = 500
    """The number of samples. Given without a `target_cov` it is exact, and otherwise the least."""
    target_cov: Share = 0.1
    """Go on until pf has this coefficient of variation."""
    max_samples: Count = 20_000
    """The most samples to take for the target."""
    design_points: Count = 400
    """For a nonlinear system, the most events whose design points are sought."""
    modes: Count | None = None
    """For a linear model, the modes that guide the sampling, or that an `approximation` takes."""
    approximation: Approximation | None = None
    """In place of sampling, integrate the rate of crossings of a linear structure that is not itself random."""

    @pydantic.model_validator(mode="after")
    def _samples_or_not(self) -> "FirstPassage":
        if self.approximation and (idle := self.model_fields_set - {"approximation", "modes"}):
            raise InputError("an `approximation` takes no samples.", min(idle))
        if "max_samples" in self.model_fields_set and (self._target is None or self.max_samples < self.samples):
            raise InputError("it goes with a `target_cov`, and cannot be below `samples`.", "max_samples")
        return self

    @property
    def _target(self) -> float | None:
        return None if self.model_fields_set & {"samples", "target_cov"} == {"samples"} else self.target_cov

    def check(self, problem: Problem) -> None:
        system = Excursions(problem).system
        if not problem.has_gradients:
            raise InputError("this method needs exact gradients, and the problem has none. Use subset-simulation.")
        if self.approximation and (system.others or not _is_gaussian(problem)):
            raise InputError("it needs Gaussian processes, and nothing else that is random.", "approximation")
        if self.approximation or self.modes:
            list(system.motions(None, self.modes))

    def run(self, g: LimitState) -> Reliability:
        events = Events(g)
        if self.approximation:
            return approximated(events, self.approximation, self.modes)
        if linear := self._linear_sampler(events):
            with suppress(NotLinearError):
                return _with_critical(self._sampled(events, linear, math.inf), events, linear)
        sampler = NonlinearSampler(events, self.design_points)
        result = self._sampled(events, sampler, _MOST_VARIANCE)
        if not result.converged and self._target:
            g.run.warn("The design points do not describe how this system fails, so subset simulation gave pf.")
            subsets = g.run.problem.registry.create("reliability method", "subset-simulation", samples=_LEVEL_SAMPLES)
            result = subsets.run(LimitState(g.run.reseeded(1)))
        return _with_critical(result, events, sampler)

    def _linear_sampler(self, events: Events) -> LinearSampler | None:
        # Whatever the covariance equations refuse, the search for design points can still do.
        try:
            return LinearSampler(events, self.modes) if _is_gaussian(events.run.problem) else None
        except InputError:
            return None

    def _sampled(self, events: Events, sampler: _Sampler, most_variance: float) -> Reliability:
        """Terms whose relative variance is above `most_variance` have a tail that their error does not show."""
        target, wanted, generator = self._target, self.samples, events.run.generator()
        terms, size = Terms(np.empty(0), np.empty(0)), _BATCH_NUMBERS // events.dimension + 1
        while True:
            while (missing := wanted - len(terms.failed)) > 0:
                more = sampler.draw(generator, min(missing, size))
                terms = Terms(*map(np.concatenate, zip(terms, more, strict=True)))
            found = estimate(terms, events.run.undefined == "failure")
            if found is None:
                return Reliability(
                    pf=None, converged=False, warnings=("No sample failed: the barrier is out of reach.",)
                )
            wild = found.cov**2 * wanted > most_variance
            met = found.trusted and not wild and found.cov <= (target or math.inf)
            if met or wild or target is None or wanted >= self.max_samples:
                break
            # Few looks, each well past the last: stopping at the first lucky one would bias the error low.
            wanted = min(int(wanted * np.clip(1.2 * (found.cov / target) ** 2, 1.5, 3)), self.max_samples)
        doubt = f"The samples ran out at a c.o.v. of {found.cov:.2g}, above the target."
        if wild or not found.trusted:
            doubt = "A few samples carry the whole estimate, so pf may lie outside its interval. Use subset-simulation."
        details, doubts = {"cov": found.cov, "samples": wanted}, (*(() if met else (doubt,)), *sampler.doubts)
        return Reliability(pf=found.pf, interval=found.interval, converged=met, details=details, warnings=doubts)


def _is_gaussian(problem: Problem) -> bool:
    return not any(own.process.is_translated for own in problem.inputs.processes.values())


def _with_critical(result: Reliability, events: Events, sampler: _Sampler) -> Reliability:
    """Adds the likeliest excitation that fails, with its response, and when and how far away that is."""
    (number, step), point = divmod(sampler.event, events.steps), sampler.critical
    table, track = {"time": events.system.times}, events.tracks[number]
    for name, history in events.run.problem.realise(point[:, None]).processes.items():
        for station, values in enumerate(history.values[..., 0], 1):
            table[f"{name}_excitation_{station}" if len(history.values) > 1 else f"{name}_excitation"] = values
    table[f"{track.response}_history"] = track.side * events.detail(point)[1][number]
    details = {**result.details, "critical_time": events.system.times[step], "critical_beta": np.linalg.norm(point)}
    return replace(
        result, details=details, tables={**result.tables, "critical": table}, realisations={"critical": point}
    )
