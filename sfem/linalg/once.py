"""Solves each sample's matrix for one load, and keeps no factor.

One group of lanes after another is assembled and factored in the same room, which so stays in the cache. Only the
fronts between the unknowns that are wanted and the root are kept and solved for.
"""

import numba
import numpy as np

from sfem.arrays import Flags, Floats
from sfem.linalg.envelope import Envelope, EnvelopeSolve
from sfem.linalg.lanes import LANES, aligned, kernel, load, padded, splat, store, whole_groups
from sfem.linalg.multifrontal import begin, factorise_front
from sfem.linalg.pattern import Pattern
from sfem.linalg.products import Compressed, SparseMap, row_product
from sfem.linalg.substitution import backward_front, forward_front, gather
from sfem.linalg.symbolic import Fronts

# The envelope does so many operations in the time that fronts take for one. It is not tried on larger models.
_ENVELOPE_SPEED, _MOST_FOR_ENVELOPE = 2.0 if LANES == 8 else 1.7, 200_000


def one_solve(pattern: Pattern, wanted: Flags, operator: SparseMap, constant: Floats) -> "OneSolve | EnvelopeSolve":
    """The quicker of the two ways."""
    if pattern.size <= _MOST_FOR_ENVELOPE:
        envelope = Envelope.cheapest(pattern, wanted)
        if envelope.cost < _ENVELOPE_SPEED * pattern.operations:
            return EnvelopeSolve(envelope, operator, constant)
    return OneSolve(pattern, wanted, operator, constant)


class OneSolve:
    """For matrices whose entries are `constant` + `operator` @ factors. Unknowns that are not `wanted` may be NaN."""

    def __init__(self, pattern: Pattern, wanted: Flags, operator: SparseMap, constant: Floats) -> None:
        self._assembly = operator.compressed, constant
        fronts, self._pattern = pattern.fronts, pattern
        widths, heights = np.diff(fronts.first), np.diff(fronts.row_start)
        owner = np.repeat(np.arange(len(widths)), widths)
        kept = np.zeros(len(widths), bool)
        kept[owner[pattern.place[wanted]]] = True
        for front, first_rest in enumerate((fronts.row_start[:-1] + widths).tolist()):
            if kept[front] and heights[front] > widths[front]:
                kept[owner[fronts.rows[first_rest]]] = True
        sizes = widths * heights
        passing = sizes[~kept].max(initial=0)
        ends = passing + np.cumsum(sizes * kept)
        self._kept = kept
        self._fronts = fronts._replace(panel_start=np.append(np.where(kept, ends - sizes, 0), ends[-1]))

    @property
    def size(self) -> int:
        return int(self._fronts.panel_start[-1])

    def __call__(self, factors: Floats, loads: Floats, least_pivot: float) -> tuple[Floats, Flags]:
        """The solution, and the samples all of whose pivots are above that share of their diagonal entries."""
        pattern, samples = self._pattern, factors.shape[1]
        groups = whole_groups(samples)
        health, solution = np.empty((groups, 2, LANES)), aligned(pattern.size, groups * LANES)
        panel, updates = pattern.largest_panel, int(self._fronts.update_start[-1])
        sizes = len(factors), panel, panel, self.size, updates, pattern.size
        room = tuple(pattern.borrow(size, health) for size in sizes)
        flat = padded(factors).ravel(), padded(loads).ravel(), solution.ravel(), health.ravel()
        _solve(self._fronts, self._kept, *self._assembly, *flat, room)
        sound = ((health[:, 0] == 0) & (health[:, 1] > least_pivot)).ravel()[:samples]
        return solution.reshape(*loads.shape[:-1], -1)[..., :samples], sound


@kernel
def _solve(
    fronts: Fronts,
    kept: Flags,
    operator: Compressed,
    constant: Floats,
    factors: Floats,
    loads: Floats,
    solution: Floats,
    health: Floats,
    room: tuple[Floats, ...],
) -> None:
    own, entries, panel, factor, stack, vector = room
    groups = len(health) // (2 * LANES)
    for group in range(groups):
        report = health[2 * group * LANES :]
        begin(report)
        for at in range(len(own) // LANES):
            store(own, at, load(factors, at * groups + group))
        gather(fronts, loads, group, vector)
        for front in range(len(kept)):
            first, end = fronts.entry_start[fronts.first[front]], fronts.entry_start[fronts.first[front + 1]]
            for entry in range(numba.uint64(first), numba.uint64(end)):
                at = numba.int64(entry)
                store(entries, at - first, row_product(operator, at, own, 1, 0, splat(constant[entry])))
            factorise_front(fronts, front, entries, 1, -first, factor, fronts.panel_start[front], panel, stack, report)
            forward_front(fronts, front, factor, fronts.panel_start[front], vector, 0)
        for front in range(len(kept) - 1, -1, -1):
            if kept[front]:
                backward_front(fronts, front, factor, fronts.panel_start[front], vector, 0)
            for row in range(fronts.first[front], fronts.first[front + 1]):
                store(solution, fronts.order[row] * groups + group, load(vector, row) if kept[front] else splat(np.nan))
