"""Adaptive sampling."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sfem import Reliability
from sfem.extend import Count, Floats, LimitState, effective_count
from sfem_reliability.estimates import Terms
from sfem_reliability.exploration import Pool, survey
from sfem_reliability.fitting import denoised, softened
from sfem_reliability.sampling import Sampling

# With a variance of a half or less, the weights' own variance would be infinite.
_LEAST_VARIANCE = 0.6
_ROUND = 500


@dataclass(frozen=True, eq=False)
class _Gaussian:
    """It has the standard deviations `stds` along the rows of `axes`, and 1 in every other direction."""

    mean: Floats
    axes: Floats
    stds: Floats

    @classmethod
    def fitted(cls, points: Floats, log_weights: Floats) -> Self:
        dimension = points.shape[1]
        weights = softened(log_weights, -log_weights, 10 + dimension)[0]
        count, mean = effective_count(weights), weights @ points
        _, singular, axes = np.linalg.svd(np.sqrt(weights)[:, None] * (points - mean), full_matrices=False)
        # Within this band a variance is only noise about 1 (Marchenko and Pastur).
        telling = np.abs(singular - 1) > 1.2 * np.sqrt(dimension / count)
        stds = np.sqrt(np.maximum(singular[telling] ** 2, _LEAST_VARIANCE))
        return cls(denoised(mean[None], np.array(1 / count))[0], axes[telling], stds)

    def transform(self, normals: Floats) -> tuple[Floats, Floats]:
        """Points, and the logarithms of their weights."""
        u = self.mean + normals + normals @ self.axes.T * (self.stds - 1) @ self.axes
        return u, (normals**2 - u**2).sum(1) / 2 + np.log(self.stds).sum()


class AdaptiveSampling(Sampling):
    """Importance sampling from one Gaussian with the mean and covariance of the failures seen so far (Bucher)."""

    rounds: Count = 3
    """How often 500 samples refine the Gaussian, after a pilot run with inflated standard deviations."""

    def run(self, g: LimitState) -> Reliability:
        pool, dimension = Pool(g, g.run.generator(), 2**62), g.run.dimension
        survey(pool)
        if pool.failed.sum() < 2:
            g.run.warn("The pilot run found no failure to adapt to. Use `auto`.")
            return Reliability(pf=None, converged=False)
        density, terms = _Gaussian.fitted(pool.points[pool.failed], pool.log_weights[pool.failed]), Terms()
        for _ in range(self.rounds):
            u, log_weights = density.transform(pool.generator.standard_normal((_ROUND, dimension)))
            if (failed := g(u) <= 0).sum() > 1:
                density = _Gaussian.fitted(u[failed], log_weights[failed])
        moments: dict[str, Floats] = {}

        def draw(count: int) -> None:
            u, log_weights = density.transform(g.run.normal(terms.count, terms.count + count))
            terms.add_weighted(*g.with_modes(u), log_weights)
            for name, values in g.run.problem.inputs.realise(u.T).variables.items():
                weights = terms.terms[-len(u) :]
                moments[name] = moments.get(name, 0) + values[weights > 0] ** np.c_[:3] @ weights[weights > 0]

        result = self._sample(g, terms, draw)
        return replace(result, details={**result.details, "given_failure": _mean_and_std(moments) if result.pf else {}})


def _mean_and_std(moments: dict[str, Floats]) -> dict[str, dict[str, float]]:
    means = {name: own[1:] / own[0] for name, own in moments.items()}
    return {name: {"mean": mean, "std": np.sqrt(max(square - mean**2, 0))} for name, (mean, square) in means.items()}
