"""A marginal distribution whose mean and standard deviation vary in space."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sfem.arrays import AXES, Floats
from sfem.errors import InputError, located
from sfem.expressions import Expression
from sfem.probability.distribution import Distribution
from sfem.probability.families import Lognormal
from sfem.probability.marginals import Blended, Lognormals, Marginal, Quantiles, Scaled

_PROBES = np.array([-2.5, -1.0, 0.0, 1.0, 2.5])


@dataclass(frozen=True, repr=False)
class Trend:
    """The member of a `family` that has, at each point, the `moments`: "mean", and "std" or "cov"."""

    family: Callable[..., Distribution]
    moments: dict[str, Expression]
    # No one number holds for the whole field.
    mean = std = math.nan

    @classmethod
    def of(cls, family: Any, moments: dict[str, Any]) -> "Trend | Distribution":
        """An ordinary distribution, if nothing varies."""
        if not callable(family):
            raise InputError(
                f"with `{min(moments)}`, give the family alone, as in RandomField(name, sfem.Lognormal, "
                f'mean="1 + x", cov=0.2, ...); got {family!r:.80}.'
            )
        if set(moments) not in ({"mean", "std"}, {"mean", "cov"}):
            raise InputError(f"give `mean`, and `std` or `cov`. Got: {', '.join(moments)}.")
        expressions = {}
        for key, source in moments.items():
            with located(key):
                expressions[key] = Expression.of(source)
                expressions[key].check(AXES)
        if any(expression.names for expression in expressions.values()):
            return cls(family, expressions)
        return family(**{key: float(expression.evaluate({})) for key, expression in expressions.items()})

    def __repr__(self) -> str:
        moments = ", ".join(f"{key}={expression}" for key, expression in self.moments.items())
        return f"{getattr(self.family, '__name__', self.family)}({moments})"

    @property
    def axes(self) -> set[str]:
        """The coordinates that it depends on."""
        return {name for expression in self.moments.values() for name in expression.names}

    @property
    def nominal(self) -> float:
        """A value of the right size, for use before the points are known."""
        means = self._evaluate("mean", np.array([[0.0], [1.0], [-1.0]]) * np.ones(3))
        return float(next((mean for mean in means if 0 < mean < np.inf), 1.0))

    def _evaluate(self, key: str, points: Floats) -> Floats:
        return np.zeros(len(points)) + self.moments[key].evaluate(dict(zip(AXES, points.T, strict=True)))

    def _checked(self, key: str, points: Floats) -> Floats:
        values = self._evaluate(key, points)
        if key != "mean":
            # Such as sin(pi * x) at x = 1.
            values[np.abs(values) < 1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0.0)] = 0.0
        faulty = np.flatnonzero(~np.isfinite(values) | ((values < 0) & (key != "mean")))
        if faulty.size:
            raise InputError(f"it cannot be {values[faulty[0]]:g}, as at {points[faulty[0]].round(9).tolist()}.", key)
        return values

    def at(self, points: Floats) -> Marginal:
        mean = self._checked("mean", points)
        std = self._checked("std", points) if "std" in self.moments else np.abs(mean) * self._checked("cov", points)
        random = np.flatnonzero(std > 0)
        if not random.size:
            raise InputError("the standard deviation is zero everywhere. Write the mean as an expression instead.")
        measures = mean[random], std[random], mean[random] / std[random]
        extremes = []
        for point in random[[pick(measure) for measure in measures for pick in (np.argmin, np.argmax)]]:
            with located(f"at {points[point].round(9).tolist()}"):
                extremes.append(self._member(mean[point], std[point]))
        shapes = [(member.from_normal(_PROBES) - member.mean) / member.std for member in extremes]
        if np.ptp(shapes, axis=0).max() < 1e-8:
            return Scaled(mean, std, Quantiles(extremes[3]))
        return Lognormals(mean, std) if isinstance(extremes[0], Lognormal) else Blended.of(self._member, mean, std)

    def _member(self, mean: float, std: float) -> Distribution:
        return self.family(mean=mean, std=std)
