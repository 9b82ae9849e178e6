"""How far the probability of failure is itself uncertain, where the parameters of distributions are."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

import numpy as np
import pydantic

from sfem import InputError, Problem, Reliability
from sfem.extend import (
    Count,
    Distribution,
    Floats,
    LimitState,
    ReliabilityMethod,
    Share,
    effective_count,
    located,
    shown,
)
from sfem_inference.failures import Failures
from sfem_inference.likelihood import Observations
from sfem_inference.predictive import Predictive
from sfem_inference.resampling import ISLANDS, island_error
from sfem_inference.tempering import posterior
from sfem_inference.updating import Particles

_REWEIGHTED_DRAWS = 1000
# With fewer effective failures behind them, reweighted estimates fall short without showing it.
_LEAST_EFFECTIVE = 30
Draws = dict[str, list[Distribution]]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Band(Reliability):
    """`pf` is the mean over the uncertain parameters. The true pf lies in `band` with the given `credibility`.

    `errors` are the standard errors of the band's lower end, of the `median` and of the upper end.
    """

    band: tuple[float, float]
    median: float
    errors: tuple[float, float, float]
    credibility: float

    def answer(self) -> dict[str, Any]:
        return super().answer() | {key: getattr(self, key) for key in ("band", "median", "errors", "credibility")}

    def table(self) -> list[list[str]]:
        heading, row = super().table()
        band = " to ".join(shown(end, 2) for end in self.band)
        return [[*heading, "median", f"{100 * self.credibility:g}% band"], [*row, shown(self.median, 2), band]]


class _Spread(NamedTuple):
    """The pf of each of the `draws`, and the `errors` that estimating them leaves in the band's three points."""

    draws: Draws
    pf: Floats
    errors: Floats
    converged: bool


def _uncertain(problem: Problem) -> dict[str, Predictive]:
    found = {name: own.distribution for name, own in problem.inputs.variables.items()}
    return {name: own for name, own in found.items() if isinstance(own, Predictive)}


class CredibleBand(ReliabilityMethod):
    """pf, and a band for it over the uncertain parameters of the variables whose distribution is `predictive`."""

    credibility: Share = 0.9
    """The probability that the band holds the true pf."""
    reliability: Any = "auto"
    """The method that finds each pf."""
    reweight: bool = True
    """Whether to reweight one set of failures for all parameters, where that is sound."""
    samples: Particles = 10_000
    """The number of those failures."""
    draws: Annotated[Count, pydantic.Field(ge=20)] = 100
    """The number of parameter sets if each needs an analysis of its own."""

    def check(self, problem: Problem) -> None:
        if not _uncertain(problem):
            raise InputError('no variable has uncertain parameters. Give one the distribution "predictive".')
        if not self.reweight and "samples" in self.model_fields_set:
            raise InputError("it has a meaning only with `reweight`.", "samples")
        with located("reliability"):
            method = problem.registry.create("reliability method", self.reliability)
            if isinstance(method, Observations | CredibleBand):
                raise InputError(
                    "the band is drawn from the `predictive` variables alone, so this method cannot serve it. "
                    "Give measurements of such a variable as its `values`."
                )
            method.check(problem)

    def run(self, g: LimitState) -> Reliability:
        method = g.run.problem.registry.create("reliability method", self.reliability)
        mean = method.run(g)
        if not mean.pf:
            return mean
        levels = 0.5 + self.credibility / 2 * np.array([-1, 0, 1])
        reweighted = self._reweighted(g, mean, levels) if self.reweight else None
        draws, values, errors, sound = reweighted or self._nested(g, method)
        spread = np.sqrt(levels * (1 - levels) / len(values))
        below, found, above = np.quantile(values, np.clip(levels + np.outer([-1, 0, 1], spread), 0, 1)).tolist()
        lower, middle, upper = np.hypot(errors, np.subtract(above, below) / 2).tolist()
        columns = {
            f"{name}_{key}": np.array([getattr(own, key) for own in members])
            for name, members in draws.items()
            for key in ("mean", "std")
        }
        facts = {key: getattr(mean, key) for key in ("pf", "beta", "interval", "realisations")}
        return Band(
            **facts,
            band=(found[0], found[2]),
            median=found[1],
            errors=(lower, middle, upper),
            credibility=self.credibility,
            converged=mean.converged and sound,
            details={"reweighted": reweighted is not None},
            tables={"draws": columns | {"pf": values}},
        )

    @staticmethod
    def _draws(g: LimitState, count: int) -> Draws:
        return {
            name: own.draw(count, seed=g.run.reseeded(1000 + number).seed)
            for number, (name, own) in enumerate(_uncertain(g.run.problem).items())
        }

    def _reweighted(self, g: LimitState, mean: Any, levels: Floats) -> _Spread | None:
        """pf(parameters) / pf is the mean, over failures, of the ratio of their densities. None if that is unsound."""
        problem, uncertain = g.run.problem, _uncertain(g.run.problem)
        # A copula's density depends on the marginals, so the ratio would not be theirs alone.
        if any(value and not uncertain.keys().isdisjoint(pair) for pair, value in problem.inputs.correlations.items()):
            return None
        failures = Failures(g)
        failed = failures.simulate(posterior(g.run.reseeded(999), None, self.samples)[0], settle=True)
        # The two estimates of the mean must agree, or one of them has missed a way to fail.
        if not failed or failures.stuck or not 0.7 < failures.pf / mean.pf < 1.4:
            return None
        draws = self._draws(g, _REWEIGHTED_DRAWS)
        u = np.concatenate([points.reshape(ISLANDS, -1, points.shape[1]) for points, _ in failed], axis=1)
        weights = np.concatenate([own for _, own in failed], axis=1)
        parts = [problem.inputs.realise(np.ascontiguousarray(island.T)).variables for island in u]
        x = {name: np.array([part[name] for part in parts]) for name in uncertain}
        sums, effective = np.empty((_REWEIGHTED_DRAWS, ISLANDS)), np.empty(_REWEIGHTED_DRAWS)
        with np.errstate(all="ignore"):
            overall = sum(own.log_pdf(x[name]) for name, own in uncertain.items())
            for draw in range(_REWEIGHTED_DRAWS):
                terms = weights * np.exp(sum(own[draw].log_pdf(x[name]) for name, own in draws.items()) - overall)
                sums[draw], effective[draw] = terms.sum(1), effective_count(terms.ravel())
        values, islands = mean.pf * sums.sum(1) / weights.sum(), weights.sum(1)
        ranked = effective[np.argsort(values)]
        near = [ranked[max(place - 10, 0) : place + 10] for place in (levels * len(values)).astype(int)]
        if not all(np.median(own) >= _LEAST_EFFECTIVE for own in near):
            return None
        others = np.quantile((sums.sum(1, keepdims=True) - sums) / (islands.sum() - islands), levels, axis=0).T
        errors = np.hypot((ISLANDS - 1) * island_error(others), mean.details.get("cov", 0.0) * others.mean(0))
        return _Spread(draws, np.minimum(values, 1.0), mean.pf * errors, converged=True)

    def _nested(self, g: LimitState, method: Any) -> _Spread:
        draws, problem, answers = self._draws(g, self.draws), g.run.problem, []
        for draw in range(self.draws):
            changed = [replace(problem.inputs.variables[name], distribution=own[draw]) for name, own in draws.items()]
            run = g.run.reseeded(2000 + draw).aside(problem.with_inputs(problem.inputs.replaced(*changed)))
            answers.append(method.run(LimitState(run)))
            g.run.ledger.evaluations += run.ledger.evaluations
            g.run.ledger.gradients += run.ledger.gradients
            g.run.ledger.undefined.update(run.ledger.undefined)
        if missed := sum(not own.converged for own in answers):
            g.run.warn(f"{missed} of the band's {self.draws} analyses did not converge. Any without a pf count as 0.")
        return _Spread(draws, np.array([own.pf or 0.0 for own in answers]), np.zeros(3), converged=not missed)
