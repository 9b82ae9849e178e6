"""Finds the design points of a limit state: many searches at once, from starts that promise new ones."""

import math
from dataclasses import dataclass, field

import numpy as np

from sfem.extend import Floats, LimitState
from sfem_reliability.curvature import Curvature
from sfem_reliability.mixture import unit_rows
from sfem_reliability.search import DesignPoint, Search, search

# A design point this much farther away than the nearest is worth no search of its own.
_RELEVANT = 1.5
_MOST_ESCAPES = 8
# Where no search can start, failure is looked for this far beyond the nearest design point.
_BEYOND = 1.0
# A point this far outside the design points' planes belongs to another region.
_OUTSIDE = 0.3


@dataclass(eq=False)
class Finder:
    """Holds the `points` found so far, nearest first. With a `sign` of -1 they are those of the safe region.

    Points closer than `apart` are the same. No search goes on once the run has made `limit` evaluations.
    `dead_ends` are the starts from which a search got nowhere.
    """

    g: LimitState
    sign: float = 1.0
    tolerance: float = 1e-4
    iterations: int = 100
    apart: float = 0.3
    limit: float = math.inf
    points: list[DesignPoint] = field(default_factory=list)
    dead_ends: list[Floats] = field(default_factory=list)

    @property
    def gradient_cost(self) -> int:
        return 1 if self.g.run.problem.has_gradients else 1 + 2 * self.g.run.dimension

    @property
    def converged(self) -> list[DesignPoint]:
        return [point for point in self.points if point.converged]

    def can_afford(self, gradients: int) -> bool:
        return self.g.run.ledger.evaluations + gradients * self.gradient_cost <= self.limit

    def depth(self, u: Floats) -> Floats:
        """How far points lie inside the region that the design points explain."""
        return np.max([np.full(len(u), -np.inf), *(point.depth(u) for point in self.converged)], axis=0)

    def descend(self, starts: Floats, modes: tuple[int, ...]) -> list[DesignPoint | None]:
        """Search from every start for a design point of one cut set. Returns where each search ended."""

        def known(u: Floats) -> DesignPoint | None:
            near = (p for p in self.converged if {*p.modes} == {*modes} and np.linalg.norm(p.u - u) < self.apart)
            return next(near, None)

        searches = [search(start, modes, self.tolerance, self.iterations, known) for start in starts]
        requests = {position: next(own) for position, own in enumerate(searches)}
        ends: list[DesignPoint | None] = [None] * len(starts)
        while requests and self.can_afford(len(requests)):
            for position, answer in self._answers(requests, modes).items():
                ends[position] = self._advance(searches[position], answer, requests, position)
        self.dead_ends += [start for start, end in zip(starts, ends, strict=True) if end is None]
        return ends

    def _advance(
        self, own: Search, answer: tuple[Floats, Floats | None], requests: dict[int, tuple[Floats, bool]], position: int
    ) -> DesignPoint | None:
        try:
            requests[position] = own.send(answer)
            return None
        except StopIteration as stop:
            del requests[position]
            end: DesignPoint | None = stop.value
        if end is not None and end not in self.points:
            self.points = sorted([*self.points, end], key=lambda point: point.distance)
        return end

    def _answers(
        self, requests: dict[int, tuple[Floats, bool]], modes: tuple[int, ...]
    ) -> dict[int, tuple[Floats, Floats | None]]:
        exact, answers = self.g.run.problem.has_gradients, dict[int, tuple[Floats, Floats | None]]()
        if asking := [position for position, (_, wanted) in requests.items() if wanted or exact]:
            values, gradients = self.g.mode_gradients([requests[position][0] for position in asking], modes)
            answers |= zip(asking, zip(self.sign * values, self.sign * gradients, strict=True), strict=True)
        if others := [position for position in requests if position not in answers]:
            values = self.sign * self.g.with_modes([requests[position][0] for position in others])[1][:, modes]
            answers |= {position: (own, None) for position, own in zip(others, values, strict=True)}
        return answers


@dataclass(frozen=True, eq=False)
class DesignPoints:
    """The local minima of the distance, nearest first. With a `sign` of -1 the origin fails, and they bound the
    safe region. `stray` says that failure was also seen where no search could converge."""

    points: list[DesignPoint]
    sign: float
    stray: bool = False


def find_design_points(g: LimitState, starts: int = 8, tolerance: float = 1e-4, iterations: int = 100) -> DesignPoints:
    """Search each cut set from the origin and from those of `starts` probes that promise another design point."""
    origin = np.zeros((1, g.run.dimension))
    finder = Finder(g, -1.0 if g(origin)[0] < 0 else 1.0, tolerance, iterations)
    checked: set[DesignPoint] = set()
    cut_sets = g.cut_sets(survival=finder.sign < 0)
    for modes in cut_sets:
        first = finder.descend(origin, modes)[0]
        _leave_saddles(finder, checked)
        if first is None or not first.converged:
            finder.descend(_probes(finder, starts), modes)
        elif starts:
            _follow_probes(finder, _probes(finder, starts), modes)
        _leave_saddles(finder, checked)
    if not (points := finder.converged):
        return DesignPoints([], finder.sign)
    if _unchecked(finder, checked):
        g.run.warn("The search keeps ending on saddles, so failure may be nearer than its design points. Use `auto`.")
    _warn_of_flat_modes(finder, cut_sets)
    kept = [point for point in points if point.distance**2 < points[0].distance ** 2 + 2 * math.log(1e6)]
    return DesignPoints(kept, finder.sign, _has_strays(finder))


def _has_strays(finder: Finder) -> bool:
    """Whether failure lies about as near in a region that has no design point, such as one behind a jump."""
    beta = finder.converged[0].distance
    unsettled = [point.u for point in finder.points if not point.converged and point.distance < beta + _RELEVANT]
    if unsettled and (finder.depth(np.array(unsettled)) < -_OUTSIDE).any():
        return True
    if not (starts := [start for start in finder.dead_ends if start.any()]):
        return False
    looks = (beta + _BEYOND) * np.unique(unit_rows(np.array(starts)), axis=0)
    return bool((finder.sign * finder.g(looks[finder.depth(looks) < -_OUTSIDE]) <= 0).any())


def _warn_of_flat_modes(finder: Finder, cut_sets: list[tuple[int, ...]]) -> None:
    """A mode without a design point is far from failing, unless it gave the search no direction."""
    g, reached = finder.g, {frozenset(point.modes) for point in finder.points}
    if missed := sorted({mode for modes in cut_sets if frozenset(modes) not in reached for mode in modes}):
        slopes = np.linalg.norm(g.mode_gradients(np.zeros(g.run.dimension), missed)[1][0], axis=1)
        if flat := [g.modes[mode] for mode, slope in zip(missed, slopes, strict=True) if not slope > 0]:
            g.run.warn(
                f"No design point was found for {', '.join(flat)}, whose margin is flat at the medians. If it can "
                "fail, pf may leave that out. Use `auto`."
            )


def probes_around(dimension: int, count: int, radius: float, first: Floats | None = None) -> Floats:
    """Opposite pairs of points on a sphere, from the `first` direction, at right angles as far as possible."""
    pairs = -(-count // 2)
    directions = np.random.default_rng(0).standard_normal((pairs, dimension))
    if first is not None:
        directions[:1] = first
    for start in range(0, pairs, dimension):
        if dimension == 2 and start:
            # The golden section spreads any number of turns evenly.
            angle = np.pi / 2 * (0.618034 * (start // 2) % 1)
            directions[start] = np.cos(angle) * directions[0] + np.sin(angle) * directions[1]
        directions[start : start + dimension] = np.linalg.qr(directions[start : start + dimension].T)[0].T
    return radius * np.stack([-directions, directions], 1).reshape(-1, dimension)[:count]


def _probes(finder: Finder, count: int) -> Floats:
    """Points beyond the nearest design point's distance, one being opposite to it."""
    dimension, known = finder.g.run.dimension, finder.converged
    beta = known[0].distance if known else 2.0
    probes = probes_around(dimension, count, beta + _RELEVANT, known[0].direction if known else None)
    # A random direction has little in common with any given one, so in high dimension it must go farther.
    probes[2:] *= max(1, beta * math.sqrt(dimension) / 2 / (beta + _RELEVANT))
    return probes


def _follow_probes(finder: Finder, probes: Floats, modes: tuple[int, ...]) -> None:
    """Search from probes that fail where no design point says so, or whose gradient points to a new one."""
    g, probes = finder.g, probes[finder.depth(probes) < 0]
    if not len(probes) or not finder.converged:
        return
    starts = probes
    if g.run.problem.has_gradients and len(modes) == 1:
        values, gradients = (finder.sign * found[:, 0] for found in g.mode_gradients(probes, modes))
        with np.errstate(all="ignore"):
            targets = gradients * (((gradients * probes).sum(1) - values) / (gradients**2).sum(1))[:, None]
        distances = np.linalg.norm(targets, axis=1)
        promising = distances < finder.converged[0].distance + _RELEVANT
        starts = np.where((promising & (values > 0))[:, None], targets, probes)
    else:
        values, promising = (finder.sign * g.with_modes(probes)[1][:, modes]).max(1), np.zeros(len(probes), bool)
    for start, failed in zip(starts[promising | (values <= 0)], values[promising | (values <= 0)] <= 0, strict=True):
        slack = 0.0 if failed else 0.3 * finder.converged[0].distance
        if finder.depth(start[None])[0] < -slack:
            finder.descend(start[None], modes)


def _unchecked(finder: Finder, checked: set[DesignPoint]) -> list[DesignPoint]:
    """The design points that matter and may be saddles."""
    reach = min((point.distance for point in finder.converged), default=0.0) + 2 * _RELEVANT
    return [point for point in finder.converged if point not in checked and point.distance < reach]


def _leave_saddles(finder: Finder, checked: set[DesignPoint]) -> None:
    """Replace each point at which the distance still falls along the surface by those that lie either side."""
    for _ in range(_MOST_ESCAPES):
        for point in _unchecked(finder, checked):
            checked.add(point)
            if point.is_smooth and (curvature := Curvature(finder.g, point, finder.sign)).dimension:
                least, direction = curvature.least()
                if 1 + point.distance * least < -1e-2:
                    finder.points.remove(point)
                    finder.descend(point.u + np.outer([1, -1], direction), point.modes)
