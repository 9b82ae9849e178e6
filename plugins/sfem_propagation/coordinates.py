"""The coordinates in which a response is approximated, and the directions that belong to each input."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

import sfem
from sfem.extend import Copula, Distribution, Floats, Inputs, Integers
from sfem_propagation.orthonormal import Orthonormal

_LIGHT_TAILED = (sfem.Uniform, sfem.Beta, sfem.Gamma, sfem.Exponential, sfem.Rayleigh, sfem.Gumbel)


def _has_own_polynomials(distribution: Distribution) -> bool:
    """Whether its polynomials can approximate any function. Those of a lognormal variable cannot."""
    if isinstance(distribution, sfem.Weibull):
        return distribution.shape >= 1
    if isinstance(distribution, sfem.ScipyDistribution):
        return bool(np.isfinite(distribution.to_scipy().support()).all())
    return isinstance(distribution, _LIGHT_TAILED)


def _suits_regression(distribution: Distribution) -> bool:
    """A long tail would leave a few points to decide the fit."""
    return math.isfinite(distribution.std) and not (isinstance(distribution, sfem.Lognormal) and distribution.cov > 0.5)


class Coordinates:
    """Each is a variable itself, shifted and scaled to a mean of zero and a variance of one, or else one
    of the problem's standard normals. With `orthogonal` they are independent and suit a chaos.

    `physical` has the distributions of the first kind by position, and `tied` the positions of correlated variables.
    """

    def __init__(self, inputs: Inputs, *, orthogonal: bool) -> None:
        self.inputs, self._names = inputs, list(inputs.variables)
        self._distributions = [variable.distribution for variable in inputs.variables.values()]
        self._copula = Copula(inputs)
        self.tied = self._copula.tied.tolist()
        pairs = {pair: value for pair, value in inputs.correlations.items() if {*pair} <= {*self._names}}
        # Realising the fields as well would cost more than any surrogate.
        self.variables = sfem.Problem({}, inputs.variables.values(), correlations=pairs).inputs
        self.physical = {
            axis: own
            for axis, own in enumerate(self._distributions)
            if (axis not in self.tied and _has_own_polynomials(own) if orthogonal else _suits_regression(own))
        }

    @cached_property
    def family(self) -> Orthonormal:
        return Orthonormal(self.inputs.dimension, self.physical)

    def at(self, u: Floats) -> Floats:
        """The coordinates of standard normal points (samples, dimension)."""
        points = np.array(u)
        if self.physical:
            self._standardise(points, self.variables.realise(u[:, : len(self._names)].T).variables)
        return points

    def of(self, variables: Mapping[str, Floats], terms: Floats) -> Floats:
        """The coordinates of the variables' values and the fields' standard normals (samples, terms)."""
        points = np.hstack([np.zeros((len(terms), len(self._names))), terms])
        normal = [axis for axis in range(len(self._names)) if axis not in self.physical]
        unmixed = self.tied if {*self.tied} & {*normal} else []
        for axis in {*normal, *unmixed}:
            points[:, axis] = self._distributions[axis].to_normal(variables[self._names[axis]])
        if unmixed:
            points = self._copula.from_scores(points)
        self._standardise(points, variables)
        return points

    def gradient(self, by_normals: Floats) -> Floats:
        """A gradient at the origin by the orthogonal coordinates, from that by the standard normals."""
        gradient, origin = np.array(by_normals), np.zeros(1)
        for axis, own in self.physical.items():
            gradient[axis] *= own.std / own.slope(origin, own.from_normal(origin))[0]
        return gradient

    def normal(self, points: Floats) -> Floats:
        """The inverse of `at`, for orthogonal coordinates."""
        u = np.array(points)
        for axis, own in self.physical.items():
            u[:, axis] = own.to_normal(own.mean + own.std * points[:, axis])
        return u

    def _standardise(self, points: Floats, variables: Mapping[str, Floats]) -> None:
        for axis, own in self.physical.items():
            points[:, axis] = (variables[self._names[axis]] - own.mean) / own.std


def input_axes(inputs: Inputs) -> dict[str, Integers]:
    """The standard normals of each input. Correlated fields share theirs, and count as one input."""
    return {name: np.arange(block.start, block.stop) for name, block in inputs.blocks.items()}
