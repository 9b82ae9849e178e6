"""How `auto` gets from a limit state to an estimate."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from sfem.extend import Floats, LimitState
from sfem_reliability.estimates import STRATUM, Counts, Estimate, Terms, sample_until
from sfem_reliability.exploration import LOW_DIMENSION, Pool, adapt, refit, survey
from sfem_reliability.mixture import Mixture
from sfem_reliability.regions import anchors_at, locate_regions
from sfem_reliability.replicates import Subsets
from sfem_reliability.search import DesignPoint

_COMMON = 0.2
_FIRST_LOOK = 640
_ATTEMPTS = 4
# Without design points, a density's mean cannot be learnt from samples above this dimension.
_LEARNABLE = 300


@dataclass(eq=False)
class Strategy:
    """Explore, fit a density, freeze it and sample afresh. `steps` says what was done, in words.

    The run makes at most `limit` evaluations in all. An undefined sample counts as safe.
    """

    g: LimitState
    target_cov: float
    limit: int
    stream: int = 0
    steps: list[str] = field(default_factory=list)
    points: list[DesignPoint] = field(default_factory=list)
    origin_fails: bool = False
    _flat: bool = False

    def __post_init__(self) -> None:
        self._pool = Pool(self.g, self.g.run.generator(self.stream), self.limit)

    def estimate(self) -> Estimate:
        pool, dimension = self._pool, self.g.run.dimension
        count = min(128 if dimension <= LOW_DIMENSION else 64, pool.left // 16 * STRATUM)
        first = pool.draw(Mixture.inflated(dimension, 1.0), count)
        plain = Counts(len(first), int((first <= 0).sum()))
        if plain.failed >= _COMMON * plain.count:
            return self._count(pool.left)
        with self._exploring():
            survey(pool)
            self.steps.append(f"explored with standard deviations inflated up to {pool.scale:.2g} times")
            anchors, complete = self._locate()
        subsets, checked = Subsets(pool, self._flat, plain), not complete and dimension > LOW_DIMENSION
        # First with the design points as a guide, and then without.
        guides: list[Mixture | None] = [] if anchors is None else [anchors]
        for guide in [*guides, None] if dimension <= _LEARNABLE else guides:
            with self._exploring():
                density = adapt(pool, guide)
                if density is None or (checked and not self._reaches(density, subsets.failures)):
                    continue
            if estimate := self._sample(density, guide):
                if checked:
                    self.steps.append("checked the density against the failures of subset simulation")
                return estimate
        return self._descend(subsets)

    @contextmanager
    def _exploring(self) -> Iterator[None]:
        """Leave something for the estimate itself."""
        self._pool.limit -= self._pool.left // 3
        yield
        self._pool.limit = self.limit

    def _locate(self) -> tuple[Mixture | None, bool]:
        """Anchors at the design points, and whether those account for all the failure seen."""
        pool = self._pool
        lowest = pool.values[pool.failed] if pool.failed.sum() > 2 else pool.values
        self._flat = 2 * len(np.unique(pool.values)) < len(pool.values) or 2 * len(np.unique(lowest)) < len(lowest)
        self.origin_fails = bool(pool.left and self.g(np.zeros(self.g.run.dimension))[0] <= 0)
        if self.origin_fails or 2 * len(np.unique(lowest)) <= len(lowest):
            return None, False
        finder, complete = locate_regions(pool)
        self.points = finder.converged
        if not finder.points:
            return None, False
        self.steps.append(f"found {len(self.points)} design point{'s' * (len(self.points) != 1)}")
        return anchors_at(np.array([point.u for point in finder.points])), complete

    def _count(self, most: int) -> Estimate:
        counts, g, generator = Counts(), self.g, self._pool.generator

        def draw(count: int) -> None:
            counts.add(*g.with_modes(generator.standard_normal((count, g.run.dimension))))

        sample_until(g, counts, draw, most, self.target_cov, _FIRST_LOOK)
        self.steps.append(f"counted the failures among {counts.count:,} plain samples")
        return replace(counts, undefined=0).estimate()

    def _sample(self, density: Mixture, anchors: Mixture | None) -> Estimate | None:
        """Importance sampling. A density that proves poor is fitted again, and its samples are set aside.
        None if even the last is poorer than subset simulation would be."""
        pool, most = self._pool, 4 * _FIRST_LOOK * (0.05 / min(self.target_cov, 0.05)) ** 2
        for attempt in range(_ATTEMPTS):
            terms, trial = Terms(stratified=True), min(int(most * 2**attempt) // STRATUM * STRATUM, pool.left)
            estimate = self._extend(terms, density, trial)
            needed = terms.count * (estimate.cov / self.target_cov) ** 2
            sound = estimate.trusted and terms.terms.max(initial=0) <= terms.terms.sum() * self.target_cov
            if estimate.meets(self.target_cov) or pool.left < 2 * trial or (sound and needed < 3 * terms.count):
                break
            if attempt < _ATTEMPTS - 1:
                density = refit(pool, anchors)[0] or density
        else:
            if not estimate.pf or not estimate.trusted or needed > _subset_cost(estimate.pf, self.target_cov):
                return None
        estimate = self._extend(terms, density, terms.count + pool.left, keep=False)
        self.steps.append(f"drew {terms.count:,} fresh samples from a density fitted to the failures")
        return estimate

    def _extend(self, terms: Terms, density: Mixture, most: int, keep: bool = True) -> Estimate:
        def draw(count: int) -> None:
            u = density.draw(self._pool.generator, count)
            values, modes = self.g.with_modes(u)
            terms.add_weighted(values, modes, -density.log_ratio(u))
            if keep and u.shape[1] <= 3 * _LEARNABLE:
                self._pool.add(density, u, values, modes)

        return sample_until(self.g, terms, draw, most, self.target_cov, _FIRST_LOOK)

    def _reaches(self, density: Mixture, failures: Floats) -> bool:
        """Whether the density would often enough draw the failures that an independent method found."""
        log_pf = special.logsumexp(self._pool.log_weights[self._pool.failed])
        return not len(failures) or bool(np.mean(-density.log_ratio(failures) > log_pf + math.log(200)) < 0.03)

    def _descend(self, subsets: Subsets) -> Estimate:
        estimate, count = subsets.estimate(self.target_cov)
        self.steps.append(f"averaged {count} independent subset simulation{'s' * (count != 1)}")
        return estimate


def _subset_cost(pf: float, target_cov: float) -> float:
    """Roughly the evaluations that subset simulation needs."""
    return 30 * max(-math.log10(pf), 1) ** 2 / target_cov**2
