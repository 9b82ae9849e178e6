"""Any continuous distribution of `scipy.stats`, and the look-up of distributions by name."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfem.arrays import Flags, Floats
from sfem.errors import InputError, UnknownNameError, located, unknown
from sfem.probability.distribution import Distribution
from sfem.probability.families import stats
from sfem.registry import Registry, installed
from sfem.settings import Number

_FAR = 5.0
# By the letters and digits of a name. Names that books use for several distributions are left out.
_SYNONYMS = {
    **dict.fromkeys(("gauss", "gaussian"), "normal"),
    **dict.fromkeys(("loggaussian", "galton", "logn"), "lognormal"),
    **dict.fromkeys(("gumbelmax", "gumbelmaxima", "type1largest", "typeilargest"), "gumbel"),
    **dict.fromkeys(("gumbelmin", "gumbelminima", "type1smallest", "typeismallest"), "gumbel_l"),
    **dict.fromkeys(("student", "studentt", "studentst"), "t"),
    **dict.fromkeys(("chisquare", "chisquared"), "chi2"),
    **dict.fromkeys(("frechet", "fréchet"), "invweibull"),
    **dict.fromkeys(("lorentz", "lorentzian"), "cauchy"),
    "exp": "exponential",
    "rectangular": "uniform",
    "triangular": "triang",
    "maxentropy": "maximum-entropy",
}


class ScipyDistribution(Distribution):
    """A continuous distribution of `scipy.stats`. `mean` and `std` may replace `loc` and `scale`."""

    name: str
    """Its name in `scipy.stats`."""
    parameters: dict[str, Number] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Its shape parameters, `loc` and `scale`, by SciPy's names."""

    def complete(self) -> dict[str, float]:
        if not _is_continuous(self.name):
            raise InputError(f"scipy.stats has no continuous distribution '{self.name}'.")
        family = getattr(stats(), self.name)
        shapes = _shapes(family)
        for key in self.parameters:
            if key not in (*shapes, "loc", "scale"):
                raise unknown("key", key, [*shapes, "loc", "scale", "mean", "std", "cov"])
        if missing := [shape for shape in shapes if shape not in self.parameters]:
            raise InputError(f"the key '{missing[0]}' is missing: it is a shape parameter of {self.name}.")
        frozen = family(**self.parameters)
        if np.isnan(frozen.support()).any():
            raise InputError(f"{self.name} is not defined for {self.parameters}.")
        mean, std = float(frozen.mean()), float(frozen.std())
        if not self.model_fields_set & {"mean", "std", "cov"}:
            return {"mean": mean, "std": std}
        if {"loc", "scale"} & set(self.parameters) or not math.isfinite(self.mean + self.std):
            raise InputError("give `mean` with `std` (or `cov`), or else `loc` and `scale`.")
        if not math.isfinite(std):
            raise InputError(f"this {self.name} distribution has no finite std; give `loc` and `scale`.")
        return {}

    def to_scipy(self) -> Any:
        family = getattr(stats(), self.name)
        frozen = family(**self.parameters)
        if not self.given("mean"):
            return frozen
        scale = self.std / frozen.std()
        return family(**self.parameters, loc=self.mean - scale * frozen.mean(), scale=scale)

    def from_normal(self, u: ArrayLike) -> Floats:
        u = np.asarray(u, dtype=float)
        with np.errstate(all="ignore"):
            values = super().from_normal(u)
            # Many families invert 1 - p, which has no digits left in the far tail.
            far = np.array((np.abs(u) > _FAR) & np.isfinite(u))
            for improve in (self._newton_step, self._newton_step, self._search):
                if far.any():
                    far[far] = ~self._is_resolved(u[far], values[far])
                if far.any():
                    values[far] = improve(u[far], values[far])
        return values

    def _newton_step(self, u: Floats, x: Floats) -> Floats:
        moved = x + (u - (now := self.to_normal(x))) * self.slope(now, x)
        return np.where(np.abs(self.to_normal(moved) - u) < np.abs(now - u), moved, x)

    def _is_resolved(self, u: Floats, x: Floats) -> Flags:
        """Near a bound many `u` share one `x`, and no search can do better than its last digits."""
        step = 1e-13 * (np.abs(x) + abs(self._scipy.kwds.get("loc", 0.0)))
        below, own, above = self.to_normal(np.array([x - step, x, x + step]))
        return (np.abs(own - u) < 1e-9) | ((below <= u) & (u <= above))

    def _search(self, u: Floats, first_guess: Floats) -> Floats:
        from scipy.optimize import elementwise

        def mismatch(x: Floats, target: Floats) -> Floats:
            return np.clip(self.to_normal(x), -40.0, 40.0) - target

        lower, upper = self._scipy.support()
        start, end = super().from_normal(np.array([-1.0, 1.0]))
        bracket = elementwise.bracket_root(mismatch, start, end, xmin=lower, xmax=upper, args=(u,))
        root = elementwise.find_root(mismatch, bracket.bracket, args=(u,))
        return np.where(root.success & (np.abs(root.f_x) < 1e-6), root.x, first_guess)


def _is_continuous(name: str) -> bool:
    return isinstance(getattr(stats(), name, None), stats().rv_continuous)


def _shapes(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def as_distribution(source: Any) -> Distribution:
    """One of sfem's distributions as it is, or a frozen one of `scipy.stats` wrapped."""
    if isinstance(source, Distribution):
        return source
    family = getattr(source, "dist", None)
    if family is None or not _is_continuous(str(family.name)):
        raise InputError(f"a distribution such as sfem.Normal(mean=0, std=1) is needed; got {source!r:.80}.")
    parameters = dict(zip([*_shapes(family), "loc", "scale"], source.args, strict=False)) | source.kwds
    return ScipyDistribution(name=family.name, parameters=parameters)


def distribution_from_table(table: Mapping[str, Any], registry: Registry) -> Distribution:
    """The distribution that a study file's keys describe."""
    options = dict(table)
    if not isinstance(name := options.pop("distribution", None), str):
        if misspelt := [key for key in options if key.lower().startswith("dist")]:
            raise unknown("key", misspelt[0], ["distribution"])
        raise InputError("the key 'distribution' must name a distribution, such as \"normal\".")
    with located("distribution"):
        family = find_family(name, registry)
    for key, value in options.items():
        with located(key):
            options[key] = _with_distributions(value, registry)
    try:
        return family(**options)
    except UnknownNameError as error:
        if error.name in ("lower", "upper", "min", "max"):
            error.message += ' To cut a distribution off, make it the `of` of one that is "truncated".'
        raise


@dataclass(frozen=True)
class _ScipyFamily:
    name: str

    def __call__(self, **keys: Any) -> Distribution:
        moments = {key: keys.pop(key) for key in ("mean", "std", "cov") if key in keys}
        return ScipyDistribution(name=self.name, parameters=keys, **moments)


def _with_distributions(value: Any, registry: Registry) -> Any:
    """Tables inside a table, such as the components of a mixture, may be distributions themselves."""
    if isinstance(value, list):
        return [_with_distributions(item, registry) for item in value]
    if isinstance(value, Mapping) and "distribution" in value:
        return distribution_from_table(value, registry)
    if isinstance(value, Mapping):
        return {key: _with_distributions(item, registry) for key, item in value.items()}
    return value


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower()).removesuffix("distribution")


def find_family(name: str, registry: Registry | None = None) -> Callable[..., Distribution]:
    """What makes a distribution from its keys, however its name is spelt. One of `scipy.stats` has a `name`."""
    registry = registry or installed()
    registered = {entry.name: entry.factory for entry in registry.entries("distribution")}
    if name in registered:
        return registered[name]
    by_letters = {_letters(own): family for own, family in registered.items()}
    meant = _letters(_SYNONYMS.get(_letters(name), name))
    if family := by_letters.get(_letters(name)) or by_letters.get(meant):
        return family
    if found := [own for own in dir(stats()) if _letters(own) == meant and _is_continuous(own)]:
        return _ScipyFamily(found[0])
    error = unknown("distribution", name, registered)
    raise InputError(" ".join([error.message, "Any continuous one of scipy.stats will do as well.", *registry.faults]))
