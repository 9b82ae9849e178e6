"""Sampling densities in standard normal space that stay cheap in any dimension."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from sfem.extend import Floats
from sfem_reliability.estimates import STRATUM

_FLATTENING = 0.7


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians, each with one standard deviation `along` the axis through its mean and another `across` it."""

    weights: Floats
    means: Floats
    along: Floats
    across: Floats

    @classmethod
    def around(cls, means: Floats, weights: Floats | None = None, std: float = 1.0) -> Self:
        weights = np.ones(len(means)) if weights is None else weights
        return cls(weights / weights.sum(), means, np.full(len(means), std), np.full(len(means), std))

    @classmethod
    def inflated(cls, dimension: int, std: float) -> Self:
        return cls.around(np.zeros((1, dimension)), std=std)

    @classmethod
    def blend(cls, *parts: tuple[float, "Mixture"]) -> Self:
        weights = np.concatenate([share * part.weights for share, part in parts])
        rest = (np.concatenate([getattr(part, key) for _, part in parts]) for key in ("means", "along", "across"))
        return cls(weights / weights.sum(), *rest)

    def flattened(self) -> "Mixture":
        """It gives minor regions more than their share, so that an underrated one can show its worth."""
        weights = self.weights**_FLATTENING
        return Mixture(weights / weights.sum(), self.means, self.along, self.across)

    def scaled(self, factor: float) -> "Mixture":
        return Mixture(self.weights, factor * self.means, factor * self.along, factor * self.across)

    @cached_property
    def distances(self) -> Floats:
        return np.linalg.norm(self.means, axis=1)

    @cached_property
    def axes(self) -> Floats:
        return unit_rows(self.means)

    def log_ratios(self, u: Floats) -> Floats:
        """The logarithm of each weighted component over the standard normal density: (samples, components)."""
        squares, axial = np.einsum("ij,ij->i", u, u)[:, None], u @ self.axes.T
        exponent = squares - ((axial - self.distances) / self.along) ** 2 - (squares - axial**2) / self.across**2
        return exponent / 2 + np.log(self.weights / self.along) - (u.shape[1] - 1) * np.log(self.across)

    def log_ratio(self, u: Floats) -> Floats:
        """The same for the whole mixture. Its negative is the logarithm of a sample's importance weight."""
        ratios = self.log_ratios(u)
        # SciPy's logsumexp takes several times as long, and this is most of the work beside the model's.
        largest = ratios.max(1, keepdims=True)
        return largest[:, 0] + np.log(np.exp(ratios - largest).sum(1))

    def draw(self, generator: np.random.Generator, count: int, stratified: bool = True) -> Floats:
        """Points, `stratified` by component and along its axis if `count` is made of whole strata."""
        size = STRATUM if stratified and not count % STRATUM else count
        places = (np.arange(count) // size + generator.random(count)) * size / count
        ends = np.cumsum(self.weights)
        chosen = np.minimum(np.searchsorted(ends, places), len(ends) - 1)
        within = np.clip((ends[chosen] - places) / self.weights[chosen], 1e-16, 1 - 1e-16)
        axial = self.distances[chosen] + self.along[chosen] * special.ndtri(within)
        u, axes = generator.standard_normal((count, self.means.shape[1])), self.axes[chosen]
        u *= self.across[chosen, None]
        return u + (axial - np.einsum("ij,ij->i", u, axes))[:, None] * axes


def unit_rows(vectors: Floats) -> Floats:
    """The rows' directions. A zero row gets the first axis."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 0, vectors / np.where(lengths > 0, lengths, 1), np.eye(1, vectors.shape[1]))
