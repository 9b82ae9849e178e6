"""Mixtures of distributions."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np
import pydantic
from numpy.typing import ArrayLike
from scipy import special

from sfem import InputError
from sfem.extend import Distribution, Floats, Positive
from sfem_inference.numeric import AnyDistribution, Inverted

_KNOTS = np.array([-37, -25, -18, *range(-14, 15), 18, 25, 37], float)
_KNOTTED_PARTS = 16


class Weighted(Inverted):
    """A subclass says in `_split` which distributions are mixed, and in which shares."""

    def _split(self) -> tuple[list[Distribution], Floats]:
        raise NotImplementedError

    @cached_property
    def _parts(self) -> list[tuple[Distribution, float]]:
        components, weights = self._split()
        return list(zip(components, (weights / weights.sum()).tolist(), strict=True))

    def _moments(self) -> dict[str, float]:
        mean = sum(weight * own.mean for own, weight in self._parts)
        variance = sum(weight * (own.std**2 + (own.mean - mean) ** 2) for own, weight in self._parts)
        return {"mean": mean, "std": math.sqrt(variance) if math.isfinite(variance) else math.inf}

    @cached_property
    def _ends(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.array([own.from_normal(np.array([-np.inf, -14, 14, np.inf])) for own, _ in self._parts])

    def _bounds(self) -> tuple[float, float]:
        return float(self._ends[:, 0].min()), float(self._ends[:, -1].max())

    def _knots(self) -> Floats:
        chosen = [*range(0, len(self._parts), -(-len(self._parts) // _KNOTTED_PARTS))]
        chosen += [int(self._ends[:, 1].argmin()), int(self._ends[:, 2].argmax())]
        with np.errstate(all="ignore"):
            return np.concatenate([self._parts[position][0].from_normal(_KNOTS) for position in chosen])

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        below, above = np.zeros(x.shape), np.zeros(x.shape)
        for own, weight in self._parts:
            score = own.to_normal(x)
            tail = weight * special.ndtr(-np.abs(score))
            below += np.where(score < 0, tail, weight - tail)
            above += np.where(score < 0, weight - tail, tail)
        return np.minimum(below, 1), np.minimum(above, 1)

    def log_pdf(self, x: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return np.log(sum(weight * own.pdf(x) for own, weight in self._parts))


class Mixture(Weighted):
    """A value from one of several distributions, such as the products of two suppliers."""

    components: Annotated[tuple[AnyDistribution, ...], pydantic.Field(min_length=1)]
    """The distributions."""
    weights: tuple[Positive, ...] | None = None
    """The share of each, by default equal. They are scaled to add up to 1."""

    def complete(self) -> dict[str, float]:
        self._refuse_moments("the components")
        if self.weights is not None and len(self.weights) != len(self.components):
            raise InputError(f"one is needed for each of the {len(self.components)} components.", "weights")
        return self._moments()

    @property
    def warnings(self) -> list[str]:
        total = sum(self.weights or [1.0])
        # Weights that are far from adding up to 1 were meant as proportions.
        slip = [f"its weights add up to {total:g}, and are scaled to 1."] if 0.015 < abs(total - 1) < 0.25 else []
        inherited = dict.fromkeys(text for own in self.components for text in own.warnings)
        return [*slip, *inherited, *super().warnings]

    def _split(self) -> tuple[list[Distribution], Floats]:
        return list(self.components), np.array(self.weights or [1.0] * len(self.components))
