"""Asymptotic sampling."""

import math
from typing import Annotated

import numpy as np
import pydantic
import scipy
from scipy import special

from sfem import InputError, Problem, Reliability
from sfem.extend import Count, Floats, LimitState, Positive, ReliabilityMethod
from sfem_reliability.undefined import with_both_readings

_LEAST_FAILURES = 10
_SCALES = 5
_LADDER = 0.85 ** np.arange(17)
_SOBOL_DIMENSIONS = 1000


def extrapolation(scales: Floats) -> Floats:
    """The matrix that gives A and B of beta(f) / f = A + B / f^2, by least squares, from each scale's beta."""
    return np.linalg.pinv(np.column_stack([np.ones(len(scales)), scales**-2])) / scales


class AsymptoticSampling(ReliabilityMethod):
    """Beta extrapolated from runs in which every standard normal has the standard deviation 1 / f (Bucher)."""

    samples: Annotated[Count, pydantic.Field(ge=64)] = 2048
    """The number of samples at each scale. They are scrambled Sobol points, up to 1,000 variables."""
    scales: Annotated[list[Annotated[Positive, pydantic.Field(le=1)]], pydantic.Field(min_length=2)] | None = None
    """The factors f. Absent, they are the five greatest powers of 0.85 at which ten samples fail."""

    def check(self, problem: Problem) -> None:
        if self.scales and len(set(self.scales)) < len(self.scales):
            raise InputError("each scale can be given once.", "scales")

    def run(self, g: LimitState) -> Reliability:
        shares: dict[float, float] = {}
        for stream, scale in enumerate(self.scales or _LADDER.tolist()):
            failed = self._failures(g, scale, stream)
            if (1 if self.scales else _LEAST_FAILURES) <= failed < self.samples:
                shares[scale] = failed / self.samples
            elif self.scales:
                g.run.warn(f"At the scale {scale:g} {'every' if failed else 'no'} sample failed, so it is left out.")
            if not self.scales and (len(shares) == _SCALES or failed == self.samples):
                break
        if len(shares) < 2:
            g.run.warn("Fewer than two scales had both failing and safe samples, so there is no trend. Use `auto`.")
            return Reliability(pf=None, converged=False)
        return with_both_readings(g, self._extrapolated(g, np.array(list(shares)), np.array(list(shares.values()))))

    def _failures(self, g: LimitState, scale: float, stream: int) -> int:
        if g.run.dimension > _SOBOL_DIMENSIONS:
            values = g.sample(lambda start, stop: g.run.normal(start, stop, stream) / scale, range(self.samples))
            return int((values <= 0).sum())
        sobol = scipy.stats.qmc.Sobol(g.run.dimension, rng=g.run.generator(2 + stream))
        uniform = sobol.random_base2(math.ceil(math.log2(self.samples)))[: self.samples] + 2.0**-31
        return int((g(special.ndtri(uniform) / scale) <= 0).sum())

    def _extrapolated(self, g: LimitState, scales: Floats, shares: Floats) -> Reliability:
        betas = -special.ndtri(shares)
        errors = np.sqrt(shares * (1 - shares) / self.samples) / scipy.stats.norm.pdf(betas)
        solver = extrapolation(scales)
        beta, error = float(solver.sum(0) @ betas), float(np.linalg.norm(solver.sum(0) * errors))
        misfit = (((betas - np.column_stack([scales, 1 / scales]) @ solver @ betas) / errors) ** 2).sum()
        fits = len(scales) == 2 or scipy.stats.chi2.sf(misfit, len(scales) - 2) > 1e-3
        g.run.warn(
            "pf is extrapolated, and its interval holds the sampling error but not that of the extrapolation."
            if fits
            else "The scales do not follow the asymptotic law, so nothing can be extrapolated from them. Use `auto`."
        )
        tables = {"scales": {"scale": scales, "beta": betas, "beta_error": errors}}
        if not fits:
            return Reliability(pf=None, converged=False, tables=tables)
        lower, pf, upper = special.ndtr(-beta + 1.96 * error * np.array([-1, 0, 1])).tolist()
        return Reliability(pf=pf, beta=beta, interval=(lower, upper), tables=tables)
