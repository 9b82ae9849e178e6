"""Correlation models. A model is one function of a `Lag`."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from sfem.arrays import Floats, as_numbers, in_space, slices, unit
from sfem.errors import InputError, located, unknown
from sfem.registry import Registry


@dataclass(frozen=True)
class Lag:
    """All pairs of two sets of points, whose coordinates are already divided by the correlation lengths."""

    first: Floats
    second: Floats

    def _between(self, metric: str) -> Floats:
        from scipy.spatial.distance import cdist

        return cdist(self.first, self.second, metric)

    @property
    def distance(self) -> Floats:
        """The Euclidean distances r, an array (first, second)."""
        return self._between("euclidean")

    @property
    def squared_distance(self) -> Floats:
        return self._between("sqeuclidean")

    @property
    def axis_sum(self) -> Floats:
        """The sums of the absolute differences along the axes."""
        return self._between("cityblock")


def exponential(lag: Lag) -> Floats:
    """exp(-r)."""
    return np.exp(-lag.distance)


def squared_exponential(lag: Lag) -> Floats:
    """exp(-r^2)."""
    return np.exp(-lag.squared_distance)


def separable_exponential(lag: Lag) -> Floats:
    """exp(-|r_x| - |r_y| - |r_z|)."""
    return np.exp(-lag.axis_sum)


def rational(lag: Lag) -> Floats:
    """1 / (1 + r^2)."""
    return 1 / (1 + lag.squared_distance)


def matern(lag: Lag, nu: float = 1.5) -> Floats:
    """2^(1 - nu) / Gamma(nu) s^nu K_nu(s) with s = sqrt(2 nu) r. nu = 0.5 gives exp(-r)."""
    if not 0 < nu <= 30:
        raise InputError(f"must lie above 0 and up to 30; got {nu}.", "nu")
    scaled = math.sqrt(2 * nu) * lag.distance
    if polynomial := {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}.get(nu):
        return np.polyval(polynomial, scaled) * np.exp(-scaled)
    with np.errstate(invalid="ignore", over="ignore"):
        values = 2 ** (1 - nu) / math.gamma(nu) * scaled**nu * special.kv(nu, scaled)
    return np.where(np.isfinite(values), values, 1.0)


def sinc(lag: Lag) -> Floats:
    """sin(r) / r."""
    return np.sinc(lag.distance / np.pi)


MODELS = {
    model.__name__.replace("_", "-"): model
    for model in (exponential, squared_exponential, separable_exponential, rational, matern, sinc)
}


_GEOMETRY_KEYS = ("model", "length", "angle", "axes")
_PAIRS_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Correlation:
    """A model with its parameters, and its lengths along the rows of `frame`."""

    model: Callable[..., Floats]
    parameters: Mapping[str, Any]
    lengths: Floats
    frame: Floats

    @classmethod
    def from_table(cls, table: Mapping[str, Any], registry: Registry) -> "Correlation":
        parameters = dict(table)
        model, length, angle, axes = (parameters.pop(key, None) for key in _GEOMETRY_KEYS)
        if isinstance(model, str):
            with located("model"):
                model = registry.find("correlation model", model)
        accepted = list(inspect.signature(model).parameters)[1:] if callable(model) else []
        for key in parameters:
            if key not in accepted:
                raise unknown("key", key, [*_GEOMETRY_KEYS, *accepted])
        if not callable(model):
            raise InputError("the key 'model' must name a correlation model, such as \"exponential\".")
        correlation = cls(model, parameters, _lengths(length), _frame(angle, axes))
        try:
            probed = correlation._probe(0.0)
        except TypeError as error:
            raise InputError(f"the model cannot be evaluated with {parameters}: {error}.") from error
        if np.shape(probed) != (3, 2) or not np.allclose(np.diagonal(probed), 1) or not abs(probed).max() < 1 + 1e-9:
            raise InputError(
                "a model must return an array (first, second) between -1 and 1, with 1 at no lag.", "model"
            )
        return correlation

    def _matrix(self, first: Floats, second: Floats) -> Floats:
        return self.model(Lag(first, second), **self.parameters)

    def _probe(self, shift: float) -> Floats:
        points = np.array([[0.3, 0.5, 0.2], [0.9, 0.4, 0.6], [1.7, 1.1, 0.7]])[:, : len(self.lengths)] + shift
        return self._matrix(points, points[:2])

    @cached_property
    def _is_stationary(self) -> bool:
        return all(np.allclose(self._probe(shift), self._probe(0.0), rtol=0, atol=1e-11) for shift in (0.7, 31.4))

    def check(self, points: Floats) -> None:
        """Refuse points that spread along an axis for which there is no length."""
        spread, given = np.ptp(points @ self.frame.T, axis=0), len(self.lengths)
        if spread[given:].max(initial=0.0) > 1e-9 * spread.max():
            raise InputError(f"{given} lengths are given, but the points spread along more axes.", "length")

    def scale(self, points: Floats) -> Floats:
        """Points or vectors (..., 3) in units of the correlation lengths, as the model sees them."""
        return points @ self.frame[: len(self.lengths)].T / self.lengths

    def between(self, first: Floats, second: Floats) -> Floats:
        """The correlations of points (..., 3), which broadcast against each other."""
        first, second = self.scale(first), self.scale(second)
        if first.ndim == second.ndim == 3 and first.shape[1] == second.shape[0] == 1:
            return self._matrix(first[:, 0], second[0])
        shape = np.broadcast_shapes(first.shape, second.shape)
        if self._is_stationary:
            offsets = np.stack([first[..., axis] - second[..., axis] for axis in range(shape[-1])], axis=-1)
            return self._matrix(np.zeros((1, shape[-1])), offsets.reshape(-1, shape[-1])).reshape(shape[:-1])
        first, second = (np.broadcast_to(points, shape).reshape(-1, shape[-1]) for points in (first, second))
        runs = slices(len(first), _PAIRS_AT_ONCE)
        return np.concatenate([np.diagonal(self._matrix(first[run], second[run])) for run in runs]).reshape(shape[:-1])

    def across(self, other: "Correlation", points: Floats) -> tuple["Correlation", float]:
        """The correlation between two fields, and the greatest value that it may have at no lag.

        Its lengths are the root mean squares of theirs. That is a valid model wherever the own one is a
        mixture of squared exponentials (Paciorek and Schervish 2006).
        """
        alike = self.model is other.model and self.parameters == other.parameters
        if not alike or not np.allclose(self.frame, other.frame):
            raise InputError("correlated fields need the same correlation model and axes; only the lengths may differ.")
        shorter, longer = np.sort(list(zip(self.lengths, other.lengths, strict=False))).T
        lengths, spread = np.sqrt((shorter**2 + longer**2) / 2), np.ptp(points @ self.frame.T, axis=0)
        counts = (spread > 1e-9 * spread.max())[: len(lengths)] & (shorter < longer)
        ratios = shorter[counts] / longer[counts]
        return replace(self, lengths=lengths), float(np.sqrt(2 * ratios / (1 + ratios**2)).prod())


def _lengths(length: Any) -> Floats:
    if length is None:
        raise InputError("the key 'length' is missing.")
    lengths = np.atleast_1d(as_numbers(length))
    if lengths.shape not in ((1,), (2,), (3,)) or not (lengths > 0).all():
        raise InputError(f"a positive number, or one for each axis, is needed; got {length!r:.80}.", "length")
    return np.repeat(lengths, 3) if len(lengths) == 1 else lengths


def _frame(angle: Any, axes: Any) -> Floats:
    if angle is not None and axes is not None:
        raise InputError("give `angle` or `axes`, not both.")
    if axes is None:
        turn = np.radians(as_numbers(0 if angle is None else angle))
        if turn.ndim or not np.isfinite(turn):
            raise InputError(f"a number of degrees is needed; got {angle!r:.80}.", "angle")
        return np.array([[np.cos(turn), np.sin(turn), 0], [-np.sin(turn), np.cos(turn), 0], [0, 0, 1]])
    vectors = as_numbers(axes)
    if vectors.shape in ((2, 2), (2, 3)) and np.isfinite(vectors).all() and np.linalg.matrix_rank(vectors) == 2:
        first, third = unit(in_space(vectors[0])), unit(np.cross(*in_space(vectors)))
        return np.array([first, np.cross(third, first), third])
    raise InputError("two vectors are needed: the first axis, and another in the plane of the first two.", "axes")
