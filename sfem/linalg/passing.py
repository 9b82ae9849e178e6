"""Solves for loads that are known beforehand while each group's factor is in the cache, and keeps none."""

from collections.abc import Sequence

import numpy as np

from sfem.arrays import Floats, Integers
from sfem.linalg.lanes import LANES, aligned, kernel, load, padded, store, whole_groups
from sfem.linalg.multifrontal import factorise_group
from sfem.linalg.pattern import Pattern
from sfem.linalg.substitution import backward, forward, gather
from sfem.linalg.symbolic import Fronts


class PassingFactor:
    """Takes the place of a `Factorisation` for two `loads` (unknowns, samples or 1). It solves for no others."""

    def __init__(self, pattern: Pattern, entries: Floats, loads: Sequence[Floats]) -> None:
        self.samples = max(own.shape[1] for own in (entries, *loads))
        groups = whole_groups(self.samples)
        health, solutions = np.empty((groups, 2, LANES)), aligned(2, pattern.size, groups * LANES)
        sizes = pattern.factor_size, pattern.largest_panel, int(pattern.fronts.update_start[-1]), pattern.size
        room, given = tuple(pattern.borrow(size, health) for size in sizes), tuple(padded(own).ravel() for own in loads)
        _solve(pattern.fronts, padded(entries, groups).ravel(), given, solutions.ravel(), health.ravel(), room)
        self._solved = list(zip(loads, solutions[..., : self.samples], strict=True))
        self.negative_pivots: Integers = np.nan_to_num(health[:, 0].ravel()[: self.samples], nan=-1).astype(int)

    def substitute(self, loads: Floats) -> Floats:
        (solution,) = (solution for own, solution in self._solved if own is loads)
        return solution


@kernel
def _solve(
    fronts: Fronts,
    entries: Floats,
    loads: tuple[Floats, Floats],
    solutions: Floats,
    health: Floats,
    room: tuple[Floats, ...],
) -> None:
    (factor, panel, stack, vector), size, groups = room, len(fronts.order), len(health) // (2 * LANES)
    for group in range(groups):
        factorise_group(fronts, entries, groups, group, factor, 0, panel, stack, health, vector[:0])
        for which in range(2):
            gather(fronts, loads[which], group, vector)
            forward(fronts, factor, 0, vector, 0)
            backward(fronts, factor, 0, vector, 0)
            for row in range(size):
                store(solutions, (which * size + fronts.order[row]) * groups + group, load(vector, row))
