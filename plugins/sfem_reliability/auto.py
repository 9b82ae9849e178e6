"""The default method: a probability with an honest interval, whatever the limit state."""

from dataclasses import dataclass, replace
from typing import Annotated

import pydantic
from scipy import special

from sfem import Reliability
from sfem.extend import Count, LimitState, ReliabilityMethod, Share
from sfem_reliability.form import describe, drawn
from sfem_reliability.strategy import Strategy
from sfem_reliability.undefined import with_both_readings

_MISLEADING = 1.5


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Explained(Reliability):
    def headline(self) -> str:
        return f"{super().headline()}.\nIt {'; '.join(self.details['steps'])}."


class Auto(ReliabilityMethod):
    """Finds the failure regions, fits a sampling density to them, and samples it afresh to the target error."""

    target_cov: Share = 0.05
    """The coefficient of variation of pf at which to stop."""
    max_evaluations: Annotated[Count, pydantic.Field(ge=100)] = 500_000
    """The most evaluations of the model."""

    def run(self, g: LimitState) -> Reliability:
        # A little is held back in case the probability of undefined samples is needed too.
        reserve = self.max_evaluations // 10 if g.run.undefined == "report" else 0
        strategy = Strategy(g, self.target_cov, self.max_evaluations - reserve)
        answer = strategy.estimate().result(g, self.target_cov, steps=strategy.steps)
        answer = with_both_readings(g, answer, self.max_evaluations)
        if strategy.points:
            details = {**answer.details, **describe(g, strategy.points)}
            answer = replace(answer, details=details, realisations=drawn(strategy.points))
        _compare_with_form(g, strategy, answer)
        return _Explained(**vars(answer))


def _compare_with_form(g: LimitState, strategy: Strategy, answer: Reliability) -> None:
    if not answer.pf or answer.interval is None:
        return
    if strategy.origin_fails and answer.pf < 0.5 / _MISLEADING:
        g.run.warn("FORM would have misled here: the medians fail, so it gives a pf above 0.5.")
    if strategy.points:
        form = float(special.ndtr(-strategy.points[0].distance))
        ratio = max(form, answer.pf) / max(min(form, answer.pf), 1e-300)
        if ratio > _MISLEADING and not answer.interval[0] <= form <= answer.interval[1]:
            g.run.warn(
                f"FORM would have misled here: the nearest design point alone gives {form:.3g}, which is "
                f"{ratio:.2g} times too {'high' if form > answer.pf else 'low'}."
            )
