"""Fitted surrogates as a problem, and how well they fit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sfem import InputError, Problem, Registry
from sfem.extend import Approximation, Floats, Inputs, Output, Realisation, Surrogate, unknown
from sfem_propagation.chaos import SparseChaos, sparse_expansion
from sfem_propagation.coordinates import Coordinates
from sfem_propagation.polynomial import folds

_EXACT = 1e-10


class Quality(NamedTuple):
    """`cv_error` is the mean squared miss at points that the fit has not seen, over the response's variance.
    A figure that the points are too few for is NaN."""

    r_squared: float
    adjusted_r_squared: float
    cv_error: float


@dataclass(frozen=True, eq=False)
class Fit:
    """One response's surrogate, and its data."""

    surrogate: Surrogate
    coordinates: Coordinates
    points: Floats
    values: Floats
    approximation: Approximation

    @classmethod
    def of(cls, surrogate: Surrogate, coordinates: Coordinates, points: Floats, values: Floats) -> Self:
        if isinstance(surrogate, SparseChaos) and len(points) >= surrogate.least_points(points.shape[1]):
            expansion = sparse_expansion(points, values, coordinates.family, surrogate.degree)
            return cls(surrogate, coordinates, points, values, expansion)
        return cls(surrogate, coordinates, points, values, surrogate.fit(points, values))

    def cross_validated(self) -> Floats:
        """Each point's prediction by a fit without it. NaN where the other points are too few."""
        if (left_out := self.approximation.left_out()) is not None:
            return left_out
        predictions = np.full(len(self.values), np.nan)
        for fold in folds(len(self.values)):
            try:
                rest = self.of(self.surrogate, self.coordinates, self.points[~fold], self.values[~fold])
            except InputError:  # the other points do not determine it
                break
            predictions[fold] = rest.approximation.predict(self.points[fold])
        return predictions

    def quality(self, values: Floats, predictions: Floats) -> Quality:
        """Given some values, and predictions of them that were made without them."""
        fitted = self.approximation.predict(self.points)
        return explained(self.values, fitted, self.approximation.terms, (values, predictions))


def explained(values: Floats, fitted: Floats, terms: int, unseen: tuple[Floats, Floats]) -> Quality:
    unexplained, spare = relative_miss(values, fitted), len(values) - terms
    adjusted = 1 - unexplained * (len(values) - 1) / spare if spare > 0 else np.nan
    return Quality(1 - unexplained, adjusted, relative_miss(*unseen))


def relative_miss(values: Floats, predictions: Floats) -> float:
    # The floor keeps the round-off in a constant response from counting as its scatter.
    variance = max(float(values.var()), 1e-18 * float(np.mean(values**2)), np.finfo(float).tiny)
    return float(np.mean((values - predictions) ** 2)) / variance


def coordinates_for(surrogate: Surrogate, inputs: Inputs) -> Coordinates:
    return Coordinates(inputs, orthogonal=isinstance(surrogate, SparseChaos))


class SurrogateProblem(Problem):
    """Surrogates in place of a model, on the same inputs. `quality` has each response's `Quality`."""

    has_gradients = False

    def __init__(
        self,
        coordinates: Coordinates,
        approximations: Mapping[str, Approximation],
        quality: Mapping[str, Quality],
        registry: Registry,
        doubts: Sequence[str] = (),
    ) -> None:
        self._coordinates, self._approximations, self._doubts = coordinates, dict(approximations), doubts
        self._variables, self.quality = coordinates.variables, dict(quality)
        super().__init__({}, registry=registry)

    def _make_inputs(self, described: Any, correlations: Any) -> Inputs:
        return self._coordinates.inputs

    @property
    def model_responses(self) -> tuple[str, ...]:
        return tuple(self._approximations)

    @property
    def warnings(self) -> list[str]:
        inexact = [
            f"{name} is a surrogate's, which misses {100 * own.cv_error:.2g}% of its variance in cross-validation, "
            "and more in the tails. The errors stated leave that out."
            if np.isfinite(own.cv_error)
            else f"{name} is a surrogate's, whose points are too few to cross-validate it."
            for name, own in self.quality.items()
            if not own.cv_error < _EXACT
        ]
        return [*self._doubts, *inexact, *super().warnings]

    def with_inputs(self, inputs: Inputs) -> Self:
        """Only the variables can change: a field is known by the terms of the expansion that was fitted."""
        changed = super().with_inputs(self.inputs.replaced(*inputs.variables.values()))
        changed._variables = self._variables.replaced(*inputs.variables.values())
        return changed

    def realise(self, u: Floats | None) -> Realisation:
        count = self._variables.dimension
        realisation = self._variables.nominal() if u is None else self._variables.realise(u[:count])
        terms = np.zeros((1, self.dimension - count)) if u is None else u[count:].T
        realisation.once("coordinates", lambda: self._coordinates.of(realisation.variables, terms))
        return realisation

    def respond(
        self, realisation: Realisation, names: Collection[str], detailed: bool
    ) -> tuple[dict[str, Floats], dict[str, Output]]:
        points = realisation.once("coordinates", lambda: None)
        realisation.reject(~np.isfinite(points).all(1), "a variable lies outside the range of the surrogate")
        points = np.where(np.isfinite(points), points, 0.0)
        return {name: own.predict(points) for name, own in self._approximations.items() if name in names}, {}

    def predict(self, **variables: ArrayLike) -> dict[str, Floats]:
        """The surrogates at given values of all the variables, with any field at its median."""
        if strangers := variables.keys() - self.inputs.variables.keys():
            raise unknown("variable", min(strangers), self.inputs.variables)
        if missing := self.inputs.variables.keys() - variables.keys():
            raise InputError(f"the variable {min(missing)} needs a value.")
        arrays = np.broadcast_arrays(*(np.asarray(values, dtype=float) for values in variables.values()))
        shape = arrays[0].shape if arrays else ()
        terms = np.zeros((int(np.prod(shape)), self.dimension - len(arrays)))
        points = self._coordinates.of(dict(zip(variables, map(np.ravel, arrays), strict=True)), terms)
        if not np.isfinite(points).all():
            raise InputError("a value is not finite, or lies outside the range of its variable's distribution.")
        return {name: own.predict(points).reshape(shape) for name, own in self._approximations.items()}
