"""Monte Carlo simulation."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pydantic

from sfem import InputError, Problem, Scatter
from sfem.extend import Count, Floats, Integers, Positive, Propagator, Rows, Run, Samples, Statistics, located, unknown
from sfem_propagation.control import Linearisations, controlled
from sfem_propagation.estimates import QUANTILES, Probabilities, defined, sample_statistics

_SHOWN_REALISATIONS = 4
_MOST_SAMPLES = 1_000_000
# With fewer, the error on which a run stops is itself too uncertain.
_FIRST_STAGE = 128
_LEAST_FOR_CONTROL = 20


@dataclass(frozen=True, eq=False)
class _Drawn:
    """The samples so far, their replicates, and the values of the `linear` control variates at them."""

    samples: Samples
    groups: Integers | None
    linear: Linearisations | None
    controls: dict[str, Floats]

    def joined(self, later: "_Drawn") -> "_Drawn":
        groups = None if self.groups is None or later.groups is None else np.concatenate([self.groups, later.groups])
        controls = {name: np.concatenate([own, later.controls[name]]) for name, own in self.controls.items()}
        return _Drawn(self.samples.joined(later.samples), groups, self.linear, controls)

    def describe(self, name: str, quantiles: tuple[float, ...]) -> Statistics:
        values = self.samples.responses[name]
        kept = np.isfinite(values)
        if kept.sum() < 2:
            return Statistics(np.nan, np.nan)
        statistics = sample_statistics(values[kept], quantiles, None if self.groups is None else self.groups[kept])
        # The control's moments are known over all samples, not over the defined ones.
        if self.linear and name in self.controls and kept.all() and statistics.std:
            return controlled(statistics, self.linear.parabola(name), self.controls[name][:, None], values, self.groups)
        return statistics


class MonteCarlo(Propagator):
    """Moments and quantiles from samples, each with its standard error."""

    samples: Annotated[Count, pydantic.Field(ge=2)] = 1000
    """The number of samples. With a `target_cov` it is the most, and by default a million."""
    sampler: Any = "plain"
    """How the points are chosen."""
    target_cov: Positive | None = None
    """Stop when the error of every mean is this share of that mean, or of the std if that is greater."""
    control_variate: bool = False
    """Whether to take from the responses' moments the error that their linearisation explains, for one gradient."""
    quantiles: Probabilities = QUANTILES
    """The probabilities of the quantiles to report."""
    fields: bool = True
    """Whether to gather the mean and standard deviation of whole fields too."""
    exceedance: dict[str, Positive] = {}  # noqa: RUF012 (pydantic copies it)
    """Such as `{von_mises = 355e6}`: gives the field `von_mises_exceedance`, the probability of a greater size."""

    def check(self, problem: Problem) -> None:
        with located("sampler"):
            problem.registry.create("sampler", self.sampler)
        if self.exceedance:
            known = problem.compute(None, detailed=True).outputs if self.fields and problem.layout else {}
            with located("exceedance"):
                if strangers := [name for name in self.exceedance if name not in known]:
                    raise unknown("field", strangers[0], known)
        if self.control_variate and self.samples < _LEAST_FOR_CONTROL:
            raise InputError(f"a control variate needs {_LEAST_FOR_CONTROL} samples or more.", "samples")

    def run(self, run: Run) -> Scatter:
        return self._simulate(run, run)

    def _simulate(self, run: Run, exact: Run) -> Scatter:
        """Sample one run's problem. The gradient for a control variate is that of the `exact` one."""
        sampler = run.problem.registry.create("sampler", self.sampler)
        most = self.samples if not self.target_cov or "samples" in self.model_fields_set else _MOST_SAMPLES
        count = min(most, _FIRST_STAGE) if self.target_cov else most
        rows, linear = sampler.rows(run, count), Linearisations(exact) if self.control_variate else None
        shown = {f"sample_{index}": point for index, point in enumerate(rows(0, min(count, _SHOWN_REALISATIONS)))}
        drawn = self._draw(run, rows, range(count), sampler.groups(count), linear)
        while (shortfall := self._shortfall(drawn)) > 1 and count < most:
            # Even points gain more than the square-root law says, and are best at whole doublings.
            growth = 2 if drawn.groups is not None else np.clip(shortfall**2, 1.1, 2)
            done, count = count, min(int(growth * count), most)
            more = range(done, count) if sampler.is_nested else range(count - done)
            rows = sampler.rows(run if sampler.is_nested else run.reseeded(done), more.stop)
            drawn = drawn.joined(self._draw(run, rows, more, sampler.groups(more.stop), linear))
        responses = {name: drawn.describe(name, self.quantiles) for name in drawn.samples.responses}
        for name, statistics in responses.items():
            _warn_of_doubts(run, name, drawn.samples.responses[name], statistics)
        if shortfall > 1:
            run.warn(f"After {count:,} samples the error is still {shortfall:.2g} times the target.")
        return Scatter(
            responses=responses,
            converged=not shortfall > 1 and all(np.isfinite(own.std) for own in responses.values()),
            samples=drawn.samples.variables | drawn.samples.responses,
            fields=drawn.samples.fields,
            realisations=shown,
        )

    def _draw(
        self, run: Run, rows: Rows, indices: range, groups: Integers | None, linear: Linearisations | None
    ) -> _Drawn:
        run.expect(len(indices))
        samples = run.sample(rows, indices, fields=self.fields, levels=self.exceedance)
        controls = linear.at(rows, indices) if linear else {}
        return _Drawn(samples, None if groups is None else groups[indices.start :], linear, controls)

    def _shortfall(self, drawn: _Drawn) -> float:
        """How many times the target the worst error is."""
        if self.target_cov is None:
            return 0.0
        found = [drawn.describe(name, ()) for name in drawn.samples.responses]
        sizes = np.array([[own.mean_error, max(abs(own.mean), own.std) or 1.0] for own in found], float).reshape(-1, 2)
        varying = sizes[np.isfinite(sizes[:, 1])]
        if np.isnan(varying).any():
            raise InputError("stopping at a target needs errors, and those need two replicates or more.", "target_cov")
        return float(np.max(varying[:, 0] / varying[:, 1], initial=0.0)) / self.target_cov


def _warn_of_doubts(run: Run, name: str, values: Floats, statistics: Statistics) -> None:
    if defined(run, name, values).sum() >= 500 and (statistics.std_error or 0) > 0.15 * statistics.std:
        run.warn(f"A few extreme samples dominate the scatter of {name}; trust its quantiles, not its moments.")
