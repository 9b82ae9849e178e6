"""A distribution whose parameters are uncertain, and are updated by measurements."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pydantic
from scipy import special

from sfem import InputError
from sfem.extend import Distribution, Floats, Statistics, as_distribution, find_family, whole_number
from sfem_inference.data import numbers, seeded
from sfem_inference.empirical import FromData
from sfem_inference.lattice import Lattice, integrate
from sfem_inference.mixed import Weighted
from sfem_inference.resampling import systematic

_MOST_UNCERTAIN = 3
_PROPOSED_FOR_EACH = 3
# In standard deviations.
_SURPRISING = 3.0


def _family(source: Any) -> Callable[..., Distribution]:
    return source if callable(source) else find_family(str(source))


def _parameter(source: Any) -> Any:
    return float(numbers(source, "parameter")) if isinstance(source, int | float | str) else as_distribution(source)


class Predictive(Weighted, FromData):
    """The next value of a variable whose parameters are uncertain, given any measured `values` of it.

    Parameters that the family does not allow, such as a negative std, are taken out of the priors.
    """

    family: Annotated[Any, pydantic.BeforeValidator(_family)]
    """The variable's distribution if its parameters were known: a name such as "lognormal", or a class."""
    parameters: dict[str, Annotated[Any, pydantic.BeforeValidator(_parameter)]]
    """The family's keys. Each is a number, or for up to three of them the prior distribution."""

    def complete(self) -> dict[str, float]:
        self._refuse_moments("the `parameters`")
        if not 1 <= len(self._priors) <= _MOST_UNCERTAIN:
            raise InputError(f"one to three must be distributions; {len(self._priors)} are.", "parameters")
        # The medians must be valid, or a misspelt key would pass for parameters that the family does not allow.
        self.family(**self._keys(np.zeros((1, len(self._priors))))[0])
        return self._moments()

    @property
    def warnings(self) -> list[str]:
        doubts = [*self._measured.doubts, *super().warnings]
        if self._lattice.error > 0.01:
            doubts.append(f"its probabilities may be out by {self._lattice.error:.1g}.")
        if self._conflict:
            doubts.append("its values contradict its priors or its family. Check those, and the units.")
        return doubts

    @cached_property
    def _conflict(self) -> bool:
        """Whether the values are far from all that the priors allow, which updating alone would hide."""
        if not (count := len(self._data)):
            return False
        with np.errstate(all="ignore"):
            scores = np.clip(self.to_normal(self._data), -10, 10)
        is_offset = abs(scores.sum()) > _SURPRISING * count**0.5
        is_scattered = not special.chdtrc(count, scores @ scores) > special.ndtr(-_SURPRISING)
        is_far_out = np.abs(self._lattice.weights @ self._lattice.points).max() > _SURPRISING
        return bool(is_offset or is_scattered or is_far_out)

    @property
    def posterior(self) -> dict[str, Statistics]:
        """The mean and the std of each uncertain parameter, given the values."""
        weights, found = self._lattice.weights, {}
        for (name, prior), scores in zip(self._priors.items(), self._lattice.points.T, strict=True):
            values = prior.from_normal(scores)
            mean = float(weights @ values)
            found[name] = Statistics(mean, math.sqrt(weights @ (values - mean) ** 2))
        return found

    @property
    def log_evidence(self) -> float:
        """The logarithm of the values' density under the priors, by which families can be compared."""
        before = type(self)(family=self.family, parameters=self.parameters) if len(self._data) else self
        return self._lattice.log_integral - before._lattice.log_integral

    def draw(self, count: int, *, seed: int | None = None) -> list[Distribution]:
        """Distributions of the family, with parameters drawn from the posterior."""
        lattice, generator = self._lattice, seeded(seed)[1]
        nodes = systematic(lattice.weights, _PROPOSED_FOR_EACH * whole_number(count, "count"), generator)
        # Points anywhere in the nodes' cells, weighted by how the density differs there.
        points = lattice.points[nodes] + (generator.random((len(nodes), len(lattice.cell))) - 0.5) @ lattice.cell
        ratios = np.exp(self._log_posterior(points) - lattice.log_densities[nodes])
        return self._members(generator.permutation(points[systematic(ratios, count, generator)]))

    @cached_property
    def _priors(self) -> dict[str, Distribution]:
        return {name: own for name, own in self.parameters.items() if isinstance(own, Distribution)}

    def _keys(self, points: Floats) -> list[dict[str, Any]]:
        """At points (points, priors) of the priors' standard normal variables."""
        drawn = [prior.from_normal(own).tolist() for prior, own in zip(self._priors.values(), points.T, strict=True)]
        return [self.parameters | dict(zip(self._priors, row, strict=True)) for row in zip(*drawn, strict=True)]

    def _members(self, points: Floats) -> list[Distribution]:
        return [self.family(**keys) for keys in self._keys(points)]

    def _log_posterior(self, points: Floats) -> Floats:
        """It is not normalised."""
        values = np.full(len(points), -np.inf)
        with np.errstate(all="ignore"):
            for row, keys in enumerate(self._keys(points)):
                with suppress(InputError):
                    member = self.family(**keys)
                    values[row] = member.log_pdf(self._data).sum() if len(self._data) else 0.0
        return np.where(values < np.inf, values, -np.inf) - 0.5 * (points**2).sum(1)

    @cached_property
    def _lattice(self) -> Lattice:
        def probe(points: Floats) -> Floats:
            return np.array([member.cdf(marks) for member in self._members(points)])

        with np.errstate(all="ignore"):
            typical = self._members(np.zeros((1, len(self._priors))))[0].quantile([0.02, 0.5, 0.98])
            marks = np.quantile(self._data, [0, 0.5, 1]) if len(self._data) else typical
            return integrate(self._log_posterior, probe, len(self._priors))

    def _split(self) -> tuple[list[Distribution], Floats]:
        return self._members(self._lattice.points), self._lattice.weights
