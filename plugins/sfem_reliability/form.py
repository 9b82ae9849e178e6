"""The first-order reliability method."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pydantic

from sfem import Reliability
from sfem.extend import Count, Floats, LimitState, Positive, ReliabilityMethod
from sfem_reliability.curvature import Curvature
from sfem_reliability.design_points import DesignPoints, find_design_points
from sfem_reliability.estimates import named_shares
from sfem_reliability.physical import importance, sensitivities, variables_at
from sfem_reliability.planes import first_order
from sfem_reliability.search import DesignPoint

_SHOWN_POINTS = 6


class Form(ReliabilityMethod):
    """The limit state linearised at its design points, the most likely failing ones. It has no interval."""

    starts: Annotated[int, pydantic.Field(ge=0, strict=True)] = 8
    """How many points are probed for further design points."""
    tolerance: Annotated[Positive, pydantic.Field(le=0.1)] = 1e-4
    """The length of a step, in standard deviations, at which a search has converged."""
    max_iterations: Count = 100
    """The most steps of one search."""

    def run(self, g: LimitState) -> Reliability:
        found = find_design_points(g, self.starts, self.tolerance, self.max_iterations)
        if not found.points:
            return unfound(g)
        parts, shares = first_order(found.points, len(g.modes))
        _warn_of_shape(g, found, parts)
        details = describe(g, found.points, found.sign) | named_shares(g, shares if found.sign > 0 else None)
        details["sensitivities"] = sensitivities(g, found.points[0], found.sign)
        answer = self._answer(g, found, parts)
        if answer.pf is None or found.stray:
            answer = replace(answer, pf=None, beta=None, converged=False)
        return replace(answer, details={**details, **answer.details}, realisations=drawn(found.points))

    def _answer(self, g: LimitState, found: DesignPoints, parts: Floats) -> Reliability:
        """From each design point's part of the first-order probability."""
        curvature = Curvature(g, found.points[0], found.sign)
        if curvature.dimension and not 0.55 < curvature.bending() < 1.8:
            g.run.warn(
                "The limit state is strongly curved at the design point, so pf may be wrong by a factor of about two "
                "or more. Check it with `auto`."
            )
        return Reliability(pf=probability(parts.sum(), found.sign), beta=found.sign * found.points[0].distance)


def unfound(g: LimitState) -> Reliability:
    g.run.warn(
        "No design point was found: failure may be impossible, or the limit state is flat, noisy or undefined "
        "on the way there. The method `auto` needs none."
    )
    return Reliability(pf=None, converged=False)


def warn_of_strays(g: LimitState, found: DesignPoints) -> None:
    if found.stray:
        g.run.warn("There is another failure region about as near, in which no search converged. Use `auto`.")


def with_design_points(g: LimitState, result: Reliability, found: DesignPoints) -> Reliability:
    """The result of sampling that these design points guided."""
    details = {**result.details, **describe(g, found.points, found.sign)}
    converged = result.converged and not found.stray
    return replace(result, converged=converged, details=details, realisations=drawn(found.points))


def probability(beyond: float, sign: float) -> float:
    """pf, from the probability beyond the design points."""
    return float(np.clip(beyond if sign > 0 else 1 - beyond, 0, 1))


def describe(g: LimitState, points: list[DesignPoint], sign: float = 1.0) -> dict[str, Any]:
    """The design points in the user's terms."""
    problem = g.run.problem
    listed = [{"beta": sign * p.distance, "variables": variables_at(problem, p.u)} for p in points[:_SHOWN_POINTS]]
    return {"design_points": listed, "importance": importance(problem, points[0].direction)}


def drawn(points: list[DesignPoint]) -> dict[str, Floats]:
    # Round-off in a field that plays no part would be drawn as a pattern.
    shown = (np.where(np.abs(own.u) < 1e-7, 0.0, own.u) for own in points[:_SHOWN_POINTS])
    return {f"design_point_{n}" if n > 1 else "design_point": u for n, u in enumerate(shown, 1)}


def _warn_of_shape(g: LimitState, found: DesignPoints, parts: Floats) -> None:
    if found.sign < 0:
        g.run.warn("The structure fails with every input at its median, so beta is negative.")
    warn_of_strays(g, found)
    if (count := int((parts > 0.01 * parts.sum()).sum())) > 1 and len(g.modes) == 1:
        g.run.warn(f"{count} design points matter, and pf counts them all. There may be more: check it with `auto`.")
    if g.run.ledger.undefined:
        g.run.warn("An approximation at design points leaves out the probability of undefined samples. Use `auto`.")
