"""Directional sampling and line sampling."""

from typing import ClassVar

import numpy as np
import scipy

from sfem import Reliability
from sfem.extend import Count, Floats, Integers, LimitState, Positive
from sfem_reliability.design_points import find_design_points
from sfem_reliability.estimates import Terms
from sfem_reliability.form import unfound, warn_of_strays, with_design_points
from sfem_reliability.mixture import unit_rows
from sfem_reliability.rays import TOLERANCE, Stretches
from sfem_reliability.regions import anchors_at
from sfem_reliability.sampling import Sampling

_PILOT = 32
_TRIAL_LINES, _FINE, _COARSE = 8, 0.2, 1.5
_NEGLIGIBLE = 1e-20


def scan_rays(g: LimitState, directions: Floats, at_origin: float, step: float, tail: float) -> Stretches:
    """Rays from the origin, out to the distance beyond which only the probability `tail` lies."""
    radius = scipy.stats.chi(g.run.dimension)
    nearest, farthest = max(radius.ppf(tail), step), radius.isf(tail)
    nodes = np.r_[0, np.arange(nearest, farthest + step, step)]
    return Stretches.scan(g, np.zeros_like(directions), directions, np.tile(nodes, (len(directions), 1)), at_origin)


class DirectionalSampling(Sampling):
    """The exact probability along random rays from the origin. It needs only a verdict of pass or fail."""

    samples: Count = 1000
    """The number of rays. With `target_cov` it is the most, and by default a hundred times as many."""
    step: Positive = 0.5
    """The distance between looks along a ray, in standard deviations. A thinner failure region may be missed."""

    def run(self, g: LimitState) -> Reliability:
        terms, generator = Terms(least_cov=2 * TOLERANCE), g.run.generator()
        at_origin = float(g(np.zeros(g.run.dimension))[0])

        def draw(count: int) -> None:
            # Once pf is roughly known, the rays can stop where a ten-thousandth of it is left.
            tail = max(1e-4 * terms.terms.mean(), _NEGLIGIBLE) if terms.count else _NEGLIGIBLE
            normals = g.run.normal(terms.count, terms.count + min(count, max(terms.count, _PILOT)))
            stretches = scan_rays(g, unit_rows(normals), at_origin, self.step, tail)
            stretches.add_to(terms, g, scipy.stats.chi(g.run.dimension), generator)

        return self._sample(g, terms, draw)


class LineSampling(Sampling):
    """The exact probability along random lines parallel to the direction of each design point."""

    samples: Count = 200
    """The number of lines. With `target_cov` it is the most, and by default a hundred times as many."""
    step: Positive | None = None
    """The distance between looks along a line, in standard deviations. A thinner failure region may be missed.
    Absent, it is 1.5, or 0.2 if a few trial lines cross the limit state more often than that would see."""

    _first_look: ClassVar[int] = 48

    def run(self, g: LimitState) -> Reliability:
        found = find_design_points(g)
        if not found.points:
            return unfound(g)
        warn_of_strays(g, found)
        directions = np.array([point.direction for point in found.points])
        distances = np.array([point.distance for point in found.points])
        chances = anchors_at(distances[:, None]).flattened().weights
        terms, generator = Terms(least_cov=2 * TOLERANCE), g.run.generator()

        def scan(normals: Floats, step: float) -> tuple[Stretches, Integers]:
            chosen = generator.choice(len(chances), len(normals), p=chances)
            own = directions[chosen]
            origins = normals - (normals * own).sum(1, keepdims=True) * own
            # From beyond the design point to as far on the other side, so that a second crossing is seen.
            offsets = step * np.arange(-np.ceil((2 * distances[0] + 2) / step), np.ceil(2.9 / step) + 1) + 0.1
            return Stretches.scan(g, origins, own, distances[chosen, None] + offsets), chosen

        trial = None if self.step else scan(g.run.normal(0, _TRIAL_LINES, 1), _FINE)[0]
        step = self.step or (_FINE if trial and trial.thinnest < _COARSE else _COARSE)

        def draw(count: int) -> None:
            stretches, chosen = scan(g.run.normal(terms.count, terms.count + count), step)
            stretches = stretches.beyond(_territory(stretches.origins, chosen, directions, distances))
            stretches.add_to(terms, g, scipy.stats.norm(), generator, 1 / chances[chosen])

        return with_design_points(g, self._sample(g, terms, draw), found)


def _territory(origins: Floats, chosen: Integers, directions: Floats, distances: Floats) -> Floats:
    """Where each line enters the region of its own design point, so that no failure is counted twice.

    A point belongs to the design point beyond whose plane it lies farthest.
    """
    gains = 1 - directions[chosen] @ directions.T
    deficits = origins @ directions.T - distances + distances[chosen, None]
    entries = deficits / np.maximum(gains, 1e-12)
    entries[np.arange(len(chosen)), chosen] = -np.inf
    return entries.max(1)
