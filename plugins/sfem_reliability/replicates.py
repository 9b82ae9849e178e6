"""Independent subset simulations: the check on `auto`'s density in high dimension, and its last resort."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sfem.extend import Floats
from sfem_reliability.estimates import Counts, Estimate, lognormal_interval
from sfem_reliability.exploration import Pool
from sfem_reliability.levels import Descent

_PILOTS, _PILOT_SAMPLES = 3, 400
_LEAST_RUNS = 8
# The share of a scaled simulation's samples that are not inflated at all.
_UNSCALED = 0.1


class _Simulation(NamedTuple):
    estimate: Estimate
    failures: Floats


class Subsets:
    """A plain simulation lowers g. A scaled one lowers the inflation of samples that fail, so it needs only the
    sign of g: it is slower, but works where g is `flat` and sees a mode that hides behind a gentler one."""

    def __init__(self, pool: Pool, flat: bool, plain: Counts) -> None:
        self._pool, self._plain = pool, plain
        # Whether a simulation is scaled. Such a one needs failures to start from.
        self._kinds = ([True] if flat else [False, True]) if pool.failed.any() else [False]

    @cached_property
    def _pilots(self) -> dict[bool, list[_Simulation]]:
        pilots: dict[bool, list[_Simulation]] = {scaled: [] for scaled in self._kinds}
        for scaled in self._kinds * _PILOTS:
            lost = pilots[scaled] and not any(own.estimate.pf for own in pilots[scaled])
            if not lost and self._pool.left >= 20 * _PILOT_SAMPLES:
                pilots[scaled].append(self._run(_PILOT_SAMPLES, scaled))
        return pilots

    @property
    def failures(self) -> Floats:
        """Points that are distributed as the inputs are, given failure."""
        found = [own.failures for runs in self._pilots.values() for own in runs if len(own.failures)]
        return np.vstack([np.empty((0, self._pool.g.run.dimension)), *found])

    def estimate(self, target_cov: float) -> tuple[Estimate, int]:
        """The mean of as many simulations as the target needs, and their number."""
        pool, found = self._pool, list[Estimate]()
        means = {scaled: sum(own.estimate.pf or 0 for own in runs) for scaled, runs in self._pilots.items()}
        scaled = means.get(True, 0) > 3 * means[False] if False in means else True
        if (pilots := self._pilots[scaled]) and not any(means.values()):
            return self._bound(pilots[0].estimate), 1
        samples = min(int(np.clip(pool.left // 40, 40, 2000)), max((1 << 23) // pool.g.run.dimension, 500))
        cost, mean = samples, Estimate(None)
        while pool.left > 1.3 * cost and not (len(found) >= _LEAST_RUNS and mean.meets(target_cov)):
            before = pool.left
            found.append(self._run(samples, scaled).estimate)
            cost, mean = before - pool.left, _mean_of(found)
            if mean.pf is None:
                break
        return mean if mean.pf else self._bound(mean), len(found)

    def _bound(self, estimate: Estimate) -> Estimate:
        """A simulation that ends short of failure bounds pf, unless failure was seen where it did not go."""
        if estimate.interval is not None and not self._pool.failed.any():
            return estimate
        return Estimate(None, interval=self._plain.estimate().interval)

    def _run(self, samples: int, scaled: bool) -> _Simulation:
        pool, g = self._pool, self._pool.g
        if not scaled:
            descent = Descent(g.with_modes, g.run.dimension, pool.generator, samples, budget=pool.left)
            return _Simulation(descent.run(), descent.failures)

        def margins(u: Floats) -> tuple[Floats, Floats]:
            excess = 1.3 * pool.scale * np.maximum(special.ndtr(u[:, -1]) - _UNSCALED, 0)
            values, modes = g.with_modes(u[:, :-1] * (1 + excess[:, None]))
            return np.where(values <= 0, excess, np.inf), modes

        descent = Descent(margins, g.run.dimension + 1, pool.generator, samples, budget=pool.left)
        found = descent.run()
        assert found.interval is not None
        lower, upper = (min(end / _UNSCALED, 1.0) for end in found.interval)
        pf = found.pf and min(found.pf / _UNSCALED, 1.0)
        return _Simulation(replace(found, pf=pf, interval=(lower, upper)), descent.failures[:, :-1])


def _mean_of(estimates: list[Estimate]) -> Estimate:
    """Of independent runs. Its error is the greater of what their scatter and their own errors say."""
    if len(estimates) == 1 or not any(own.pf for own in estimates):
        return estimates[0]
    values, count = np.array([own.pf or 0.0 for own in estimates]), len(estimates)
    pf = float(values.mean())
    stated = np.mean([own.cov**2 for own in estimates if own.pf])
    cov = math.sqrt(max(float(np.var(values / pf, ddof=1)), float(stated)) / count)
    shares = sum(own.pf * own.shares for own in estimates if own.pf and own.shares is not None) / values.sum()
    return Estimate(pf, cov, lognormal_interval(pf, cov, 2 * count), shares, all(own.pf for own in estimates))
