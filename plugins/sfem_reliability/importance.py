"""Importance sampling."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pydantic

from sfem import InputError, Problem, Reliability
from sfem.extend import (
    Copula,
    Distribution,
    Floats,
    LimitState,
    Number,
    Positive,
    as_distribution,
    distribution_from_table,
    located,
)
from sfem_reliability.design_points import find_design_points
from sfem_reliability.estimates import Terms
from sfem_reliability.form import unfound, warn_of_strays, with_design_points
from sfem_reliability.mixture import Mixture
from sfem_reliability.physical import check_variables, standard_point
from sfem_reliability.regions import anchors_at
from sfem_reliability.sampling import Sampling

# Normal scores beyond this hold no probability that matters.
_TAILS = np.array([-8.0, 8.0])


class ImportanceSampling(Sampling):
    """Weighted samples around the design points, around given centres, or from a given density."""

    centres: Annotated[list[dict[str, Number]], pydantic.Field(min_length=1)] | None = None
    """Values of variables around which to sample, in place of the design points."""
    std: Positive = 1.0
    """The standard deviation around each centre, in standard normal space."""
    density: Annotated[dict[str, Any], pydantic.Field(min_length=1)] | None = None
    """Distributions from which to draw these variables, independently, in place of their own."""

    def check(self, problem: Problem) -> None:
        if self.density and (self.centres or "std" in self.model_fields_set):
            raise InputError("a `density` leaves no place for `centres` or `std`.")
        if self.std <= 0.5**0.5:
            raise InputError("at 0.707 or less the weights' variance is infinite, and no interval holds.", "std")
        self._centres(problem)
        if self.density:
            _GivenDensity(problem, self.density)

    def _centres(self, problem: Problem) -> Floats:
        with located("centres"):
            return np.array([standard_point(problem, centre) for centre in self.centres or ()])

    def run(self, g: LimitState) -> Reliability:
        if self.density:
            return self._from_density(g, _GivenDensity(g.run.problem, self.density))
        if self.centres:
            return self._from_mixture(g, Mixture.around(self._centres(g.run.problem), std=self.std))
        found = find_design_points(g)
        if not found.points:
            return unfound(g)
        warn_of_strays(g, found)
        # Where the medians fail, the most likely failing point is the origin itself.
        anchors = anchors_at(np.array([point.u * (found.sign > 0) for point in found.points]))
        mixture = Mixture.around(anchors.means, anchors.flattened().weights, self.std)
        return with_design_points(g, self._from_mixture(g, mixture), found)

    def _from_mixture(self, g: LimitState, mixture: Mixture) -> Reliability:
        terms, generator = Terms(), g.run.generator()

        def draw(count: int) -> None:
            u = mixture.draw(generator, count, stratified=False)
            terms.add_weighted(*g.with_modes(u), -mixture.log_ratio(u))

        return self._sample(g, terms, draw)

    def _from_density(self, g: LimitState, density: "_GivenDensity") -> Reliability:
        terms = Terms()
        for name in density.too_narrow():
            g.run.warn(f"The density of {name} leaves out some of its values, and pf leaves out any failure there.")

        def draw(count: int) -> None:
            u, log_weights = density.transform(g.run.normal(terms.count, terms.count + count))
            terms.add_weighted(*g.with_modes(u), log_weights)

        return self._sample(g, terms, draw)


class _GivenDensity:
    def __init__(self, problem: Problem, given: Mapping[str, Any]) -> None:
        self._inputs, self._copula = problem.inputs, Copula(problem.inputs)
        with located("density"):
            check_variables(problem, given)
            self._given = {name: _distribution(problem, name, source) for name, source in given.items()}
            self._tied = any(self._inputs.blocks[name].start in self._copula.tied for name in given)
            if self._tied and np.abs(self._copula.mixing.diagonal()).min() < 1e-6:
                raise InputError("perfectly correlated variables cannot be drawn independently.")

    def too_narrow(self) -> list[str]:
        def misses(name: str) -> bool:
            extremes = self._inputs.variables[name].distribution.from_normal(_TAILS)
            lower, upper = self._given[name].to_scipy().support()
            return bool(lower > extremes[0] or upper < extremes[1])

        return list(filter(misses, self._given))

    def transform(self, normals: Floats) -> tuple[Floats, Floats]:
        """Points of the problem's normal space, and the logarithms of their weights."""
        scores, log_weights = normals.copy(), np.zeros(len(normals))
        for name, density in self._given.items():
            own, column = self._inputs.variables[name].distribution, self._inputs.blocks[name].start
            values = density.from_normal(normals[:, column])
            found = own.to_normal(values)
            scores[:, column] = np.where(np.isfinite(found), found, 0.0)
            log_weights += np.where(np.isfinite(found), own.log_pdf(values) - density.log_pdf(values), -np.inf)
        if not self._tied:
            return scores, log_weights
        u = self._copula.from_scores(scores)
        return u, log_weights + (scores**2 - u**2).sum(1) / 2 - np.linalg.slogdet(self._copula.mixing)[1]


def _distribution(problem: Problem, name: str, source: Any) -> Distribution:
    with located(name):
        if isinstance(source, Mapping):
            return distribution_from_table(source, problem.registry)
        return as_distribution(source)
