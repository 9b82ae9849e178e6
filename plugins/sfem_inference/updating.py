"""Bayesian updating of a problem's variables and fields, and of its probability of failure."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pydantic
from scipy import special

from sfem import Problem, Reliability, Scatter
from sfem.extend import (
    Count,
    Floats,
    LimitState,
    Propagator,
    ReliabilityMethod,
    Run,
    Share,
    Statistics,
    shown,
)
from sfem_inference.failures import Failures
from sfem_inference.field_statistics import of_random_fields
from sfem_inference.likelihood import Observations
from sfem_inference.population import Population
from sfem_inference.resampling import ISLANDS, island_error, pooled_logarithm
from sfem_inference.tempering import posterior

_REALISATIONS = 3
_R_HAT_LIMIT = 1.05
_SURPRISING = 1e-4
Particles = Annotated[Count, pydantic.Field(ge=500)]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Posterior(Scatter):
    """The scatter of the responses and of the `variables`, given the observations.

    `points` (samples, dimension) are the samples in standard normal space.
    """

    variables: Mapping[str, Statistics]
    points: Floats
    log_evidence: float
    log_evidence_error: float

    def __getitem__(self, name: str) -> Statistics:
        return self._both()[name]

    def _both(self) -> Scatter:
        return Scatter(responses={**self.responses, **self.variables})

    def answer(self) -> dict[str, Any]:
        return super().answer() | {"variables": {name: own.summary() for name, own in self.variables.items()}}

    def table(self) -> list[list[str]]:
        return self._both().table()

    def headline(self) -> str:
        return f"{super().headline()}, log evidence {self.log_evidence:.2f} +/- {shown(self.log_evidence_error, 1)}"


class _Updating(Observations):
    samples: Particles = 1000
    """The number of particles."""

    def check(self, problem: Problem) -> None:
        self._attached(problem)

    def _update(self, run: Run) -> tuple[Population, dict[str, Any], bool]:
        """The posterior's particles, the details of the summary, and whether they can be trusted."""
        particles, stages = posterior(run, self, self.samples)
        evidence, error = pooled_logarithm(particles.log_masses)
        r_hat = float(_r_hat(np.column_stack([particles.u, particles.values])).max())
        trusted = r_hat <= _R_HAT_LIMIT and bool(np.isfinite(particles.log_masses).all())
        if not trusted:
            run.warn(f"Independent groups of particles disagree (R-hat {r_hat:.3f}). Raise `samples`.")
        elif particles.stuck:
            run.warn("The particles hardly mixed, as when a posterior has separate peaks. Compare with more `samples`.")
        if run.ledger.undefined:
            run.warn("Inputs for which the observed responses are undefined are taken as ruled out.")
        details = {"log_evidence": evidence, "log_evidence_error": error, "stages": stages, "r_hat": r_hat}
        return particles, details | _conflicts(run, particles), trusted


def _r_hat(columns: Floats) -> Floats:
    grouped = (columns - columns[0]).reshape(ISLANDS, -1, columns.shape[1])
    between, within = grouped.mean(1).var(0, ddof=1), grouped.var(1).mean(0)
    return np.sqrt(1 + between / np.maximum(within, 1e-30))


def _conflicts(run: Run, particles: Population) -> dict[str, float]:
    """Updating gives an answer however wrong the model is, so both the fit and the priors are checked."""
    centre, likelihood = particles.u.mean(0), particles.likelihood
    for name, block in run.problem.inputs.blocks.items():
        if special.chdtrc(block.stop - block.start, (centre[block] ** 2).sum()) < _SURPRISING:
            run.warn(f"The observations put {name} far out in its prior. Check that prior, the model and the units.")
    if not likelihood.readings:
        return {}
    misfits = likelihood.misfit(particles.u[:: len(particles.u) // 100])
    ratio = float(np.sqrt(misfits.mean() / likelihood.readings))
    if special.chdtrc(likelihood.readings, misfits).mean() < 10 * _SURPRISING:
        run.warn(
            f"The model misses the measurements by {ratio:.2g} times their noise, so the result is too confident. "
            "Check the model, or let the noise include its error."
        )
    return {"misfit": ratio}


def _statistics(values: Floats, levels: tuple[float, ...]) -> Statistics:
    """Errors come from leaving out one island at a time."""

    def figures(kept: Floats) -> Floats:
        kept = kept[np.isfinite(kept)]
        if len(kept) < 2:
            return np.full(2 + len(levels), np.nan)
        return np.array([kept.mean(), kept.std(ddof=1), *np.quantile(kept, levels)])

    others = np.array([figures(np.delete(values.reshape(ISLANDS, -1), island, 0)) for island in range(ISLANDS)])
    (mean, std, *quantiles), errors = figures(values).tolist(), ((ISLANDS - 1) * island_error(others)).tolist()
    by_level = [dict(zip(levels, own, strict=True)) for own in (quantiles, errors[2:])]
    return Statistics(mean, std, errors[0], errors[1], by_level[0], by_level[1])


class BayesianUpdating(_Updating, Propagator):
    """The responses, variables and fields given what was observed, and the evidence, by tempered sampling."""

    quantiles: tuple[Share, ...] = (0.05, 0.5, 0.95)
    """The probabilities of the quantiles to report."""
    fields: bool = True
    """Whether to gather the mean and standard deviation of whole fields too, the random ones among them."""

    def run(self, run: Run) -> Posterior:
        particles, details, trusted = self._update(run)
        u = particles.u
        drawn = run.sample(lambda start, stop: u[start:stop], range(len(u)), fields=self.fields)
        fields, tables = of_random_fields(run.problem, u) if self.fields else ({}, {})
        examples = {f"sample_{n}": u[n * len(u) // _REALISATIONS] for n in range(_REALISATIONS)}
        return Posterior(
            responses={name: _statistics(values, self.quantiles) for name, values in drawn.responses.items()},
            variables={name: _statistics(values, self.quantiles) for name, values in drawn.variables.items()},
            points=u,
            log_evidence=details["log_evidence"],
            log_evidence_error=details["log_evidence_error"],
            converged=trusted,
            details=details,
            samples=drawn.variables | drawn.responses,
            fields=fields | drawn.fields,
            tables=tables,
            realisations={"centre": u.mean(0), **examples},
        )


class UpdatedFailure(_Updating, ReliabilityMethod):
    """The probability of failure given what was observed, by subset simulation and importance sampling."""

    target_cov: Share = 0.1
    """The coefficient of variation of pf at which to stop."""
    max_evaluations: Count = 2_000_000
    """No further round of sampling starts once the model was evaluated so often."""

    def run(self, g: LimitState) -> Reliability:
        particles, details, trusted = self._update(g.run)
        found = self._rounds(Failures(g, limit=self.max_evaluations), particles)
        if not found.pf:
            g.run.warn(f"No failure was reached, so pf is only known to be below about {found.unreached:.2g}.")
            return Reliability(pf=None, converged=False, details=details)
        cov, doubtful = found.error / found.pf, found.stuck or found.unreached > 0.05 * found.pf
        if cov > self.target_cov:
            g.run.warn(f"The evaluations ran out at a c.o.v. of {cov:.2g}, above the target of {self.target_cov:g}.")
        if doubtful:
            g.run.warn("The particles could not explore all the ways to fail, so pf may lie outside its interval.")
        converged = trusted and cov <= self.target_cov and not doubtful
        answer = Reliability(
            pf=found.pf, interval=found.interval(), converged=converged, details=details | {"cov": cov}
        )
        if not found.met_undefined:
            return answer
        g.run.warn("pf takes an undefined limit state as safe, and the upper end of the interval takes it as failed.")
        upper = self._rounds(Failures(g, undefined_fails=True), particles).interval()[1]
        return replace(answer, interval=(found.interval()[0], max(upper, found.interval()[1])))

    def _rounds(self, found: Failures, particles: Population) -> Failures:
        ledger, wanted = found.g.run.ledger, 1
        found.scout(particles)
        while len(found.estimates) < wanted and (not found.estimates or ledger.evaluations < self.max_evaluations):
            found.add_round(particles)
            # Few looks, each well past the last: stopping at the first lucky one would bias the error low.
            if len(found.estimates) == wanted and (excess := found.error / (self.target_cov * found.pf or np.inf)) > 1:
                wanted = int(np.ceil(wanted * min(1.2 * excess**2, 4)))
        return found
