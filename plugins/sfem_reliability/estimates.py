"""Estimates of a probability from samples, their 95% intervals, and sampling until they are good enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from sfem import Reliability
from sfem.extend import Floats, LimitState, effective_count

# Samples in a stratum, which is also a whole group of finite-element solves.
STRATUM = 8
_BATCH_NUMBERS = 1 << 22
# With fewer samples than this behind it, an estimate's own error cannot be judged.
_LEAST_EFFECTIVE = 10


@dataclass(frozen=True, eq=False)
class Estimate:
    """`pf` is None if no failure was seen. `shares` are the chances that each mode has failed, given failure."""

    pf: float | None
    cov: float = math.inf
    interval: tuple[float, float] | None = None
    shares: Floats | None = None
    trusted: bool = True

    def meets(self, target_cov: float) -> bool:
        return self.pf is not None and self.trusted and self.cov <= target_cov

    def result(self, g: LimitState, target_cov: float | None, **details: Any) -> Reliability:
        """The run's answer, with a warning if it falls short."""
        if self.pf is None:
            bound = (
                f", so pf is only known to be below {self.interval[1]:.2g} (95%, one-sided)" if self.interval else ""
            )
            g.run.warn(f"No sample failed{bound}.")
        elif not self.trusted:
            g.run.warn("A few samples carry the whole estimate, so pf may lie outside its interval.")
        elif target_cov and self.cov > target_cov:
            g.run.warn(f"The evaluations ran out at a c.o.v. of {self.cov:.2g}, above the target of {target_cov:g}.")
        return Reliability(
            pf=self.pf,
            interval=self.interval,
            converged=self.meets(target_cov or math.inf),
            details={"cov": self.cov, **named_shares(g, self.shares), **details},
        )


def named_shares(g: LimitState, shares: Floats | None) -> dict[str, Any]:
    if shares is None or len(g.modes) == 1:
        return {}
    return {"shares": dict(zip(g.modes, shares.tolist(), strict=True))}


def binomial_interval(failed: int, samples: int, undefined: int = 0) -> tuple[float, float]:
    """Clopper and Pearson's exact interval, one-sided if nothing failed. Its upper end counts undefined as failed."""
    lower = special.betaincinv(failed, samples - failed + 1, 0.025) if failed else 0.0
    most, level = failed + undefined, 0.975 if failed else 0.95
    upper = special.betaincinv(most + 1, samples - most, level) if most < samples else 1.0
    return float(lower), float(upper)


def lognormal_interval(pf: float, cov: float, freedom: float) -> tuple[float, float]:
    """For a positive, skewed estimate whose `cov` is itself known with so many degrees of `freedom`."""
    spread = float(special.stdtrit(max(freedom, 2.0), 0.975)) * math.sqrt(math.log1p(cov**2))
    return min(pf * math.exp(-spread), 1.0), min(pf * math.exp(spread), 1.0)


def rows_at_once(dimension: int) -> int:
    """How many points fit a batch in memory."""
    return max(_BATCH_NUMBERS // dimension // STRATUM, 1) * STRATUM


@dataclass
class Counts:
    """Independent samples of the true distribution."""

    count: int = 0
    failed: int = 0
    undefined: int = 0
    by_mode: Any = 0

    def add(self, values: Floats, modes: Floats) -> None:
        self.count += len(values)
        self.failed += int((values <= 0).sum())
        self.undefined += int(np.isnan(values).sum())
        self.by_mode = self.by_mode + (modes[values <= 0] <= 0).sum(0)

    def estimate(self) -> Estimate:
        interval = binomial_interval(self.failed, self.count, self.undefined)
        if not self.failed:
            return Estimate(None, interval=interval)
        pf = self.failed / self.count
        return Estimate(pf, math.sqrt((1 - pf) / self.failed), interval, self.by_mode / self.failed)


@dataclass
class Terms:
    """Unbiased terms whose mean is pf. If `stratified`, each `STRATUM` in a row comes from one stratum.

    `least_cov` stands for an error that the terms' scatter does not show.
    """

    stratified: bool = False
    least_cov: float = 0.0
    terms: Floats = field(default_factory=lambda: np.empty(0))
    by_mode: Any = 0.0

    @property
    def count(self) -> int:
        return len(self.terms)

    def add(self, terms: Floats, by_mode: Floats) -> None:
        """`by_mode` is the sum of the terms in which each mode has failed."""
        self.terms, self.by_mode = np.concatenate([self.terms, terms]), self.by_mode + by_mode

    def add_weighted(self, values: Floats, modes: Floats, log_weights: Floats) -> None:
        """Importance samples."""
        weights = np.exp(np.where(values <= 0, log_weights, -np.inf))
        self.add(weights, weights @ (modes <= 0))

    def estimate(self) -> Estimate:
        if not self.terms.any():
            return Estimate(None)
        mean = float(self.terms.mean())
        relative = self.terms / mean
        squares = (relative - 1) ** 2 * self.count / max(self.count - 1, 1)
        if self.stratified:
            strata = relative.reshape(-1, STRATUM)
            within = (strata - strata.mean(1, keepdims=True)).ravel() ** 2 * STRATUM / (STRATUM - 1)
            # One stratum may hold the whole boundary, and its samples may all fall on one side of it.
            squares = 0.8 * within + 0.2 * squares
        cov = max(math.sqrt(squares.sum()) / self.count, self.least_cov)
        interval = lognormal_interval(mean, cov, min(2 * effective_count(squares) or math.inf, self.count - 1))
        trusted = effective_count(relative) >= _LEAST_EFFECTIVE
        return Estimate(min(mean, 1.0), cov, interval, self.by_mode / self.terms.sum(), trusted)


def sample_until(
    g: LimitState, tally: Counts | Terms, draw: Callable[[int], object], most: int, target_cov: float | None, first: int
) -> Estimate:
    """Have `draw(count)` add to the tally, until it holds `most` samples or meets the target."""
    wanted = min(max(first, tally.count), most) if target_cov else most
    while True:
        while tally.count < wanted:
            draw(min(wanted - tally.count, rows_at_once(g.run.dimension)))
        estimate = tally.estimate()
        if not target_cov or wanted >= most or estimate.meets(target_cov):
            return estimate
        # Few looks, each well past the last: stopping at the first lucky one would bias the error low.
        growth = float(np.clip(1.15 * (estimate.cov / target_cov) ** 2, 1.25, 2.0))
        wanted = min(math.ceil(wanted * growth / STRATUM) * STRATUM, most)
