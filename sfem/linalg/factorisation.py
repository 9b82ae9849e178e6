"""Factor a batch of symmetric matrices, and solve with it."""

import numpy as np
from scipy.sparse.linalg import splu

from sfem.arrays import Flags, Floats
from sfem.linalg import multifrontal, substitution
from sfem.linalg.lanes import LANES, aligned, padded, whole_groups
from sfem.linalg.pattern import Pattern
from sfem.linalg.products import multiply, solved
from sfem.tracing import Value, plain

WEAK_PIVOT = 1e-15
_BACKWARD_ERROR = 1e-13


class Factorisation:
    """LDL^T of the matrices (entries, samples). A batch of one matrix serves any number of samples.

    `negative_pivots` counts each sample's negative eigenvalues, and `weakest_pivot` is its smallest
    pivot as a share of the diagonal entry: near round-off for a singular matrix, NaN for an undefined one.
    Loads that are known to be `upcoming`, one vector a sample, are half solved along the way.
    """

    def __init__(self, pattern: Pattern, entries: Value, upcoming: Floats | None = None) -> None:
        self.pattern, self.entries = pattern, entries
        self.samples = entries.shape[1]
        groups = whole_groups(self.samples)
        self.storage = pattern.borrow(groups * pattern.factor_size, self)
        health = np.empty((groups, 2, LANES))
        panel = pattern.borrow(pattern.largest_panel, health)
        stack = pattern.borrow(int(pattern.fronts.update_start[-1]), health)
        values = padded(plain(entries)).ravel()
        fits = upcoming is not None and upcoming.size == pattern.size * self.samples
        self._begun = [(upcoming, pattern.to_lanes(upcoming, groups))] if upcoming is not None and fits else []
        vectors = self._begun[0][1].ravel() if self._begun else np.empty(0)
        multifrontal.factorise(pattern.fronts, values, groups, self.storage, panel, stack, health.ravel(), vectors)
        negative, self.weakest_pivot = (health[:, which].flatten()[: self.samples] for which in (0, 1))
        broken = np.isnan(negative)
        self.weakest_pivot[broken] = np.where(np.isfinite(plain(entries)[:, broken]).all(0), 0.0, np.nan)
        self.negative_pivots = np.where(broken, -1, negative).astype(int)

    @property
    def stride(self) -> int:
        """The distance in `storage` from one group's factor to the next's."""
        return self.pattern.factor_size if self.samples > 1 else 0

    @property
    def positive_definite(self) -> Flags:
        return (self.negative_pivots == 0) & (self.weakest_pivot > WEAK_PIVOT)

    def substitute(self, loads: Floats) -> Floats:
        """The triangular solves alone, for loads (unknowns, ..., samples)."""
        samples = max(self.samples, loads.shape[-1])
        groups = whole_groups(samples)
        begun = self._begun.pop() if self._begun and self._begun[0][0] is loads else None
        vectors = self.pattern.to_lanes(loads, groups) if begun is None else begun[1]
        fronts, count = self.pattern.fronts, vectors.shape[2]
        if count == 1:
            substitution.substitute(fronts, self.storage, self.stride, vectors.ravel(), groups, begun is not None)
        else:
            front_rows = aligned(int(np.diff(fronts.row_start).max()) * count * LANES)
            for group, block in enumerate(vectors):
                substitution.substitute_block(
                    fronts, self.storage, group * self.stride, block.ravel(), count, front_rows
                )
        return self.pattern.from_lanes(vectors, (*loads.shape[:-1], samples))

    def solve(self, loads: Value) -> Value:
        """The solution for loads (unknowns, ..., samples), with its adjoint. NaN where singular."""
        return solved(self.pattern, self.entries, loads, self._checked)

    def _checked(self, loads: Floats) -> Floats:
        """Without pivoting only definite matrices are sure to be stable. The others' residuals are
        checked, and a sample that refinement does not mend goes to SuperLU."""
        solution = self.substitute(loads)
        doubtful = ~self.positive_definite & np.isfinite(self.weakest_pivot)
        if not doubtful.any():
            return solution
        entries = plain(self.entries)
        with np.errstate(all="ignore"):
            correction = self.substitute(loads - multiply(self.pattern, entries, solution))
            solution = np.where(doubtful, solution + correction, solution)
            residual = np.abs(loads - multiply(self.pattern, entries, solution))
            scale = multiply(self.pattern, np.abs(entries), np.abs(solution))
            errors = (residual.max(0) / (scale.max(0) + 1e-300)).reshape(-1, solution.shape[-1]).max(0)
        failed = doubtful & ~((errors < _BACKWARD_ERROR) & (self.weakest_pivot > WEAK_PIVOT))
        for sample in np.flatnonzero(failed):
            own_loads = loads[..., min(sample, loads.shape[-1] - 1)]
            solution[..., sample] = self._with_pivoting(entries[:, min(sample, self.samples - 1)], own_loads)
        return solution

    def _with_pivoting(self, entries: Floats, loads: Floats) -> Floats:
        try:
            factor = splu(self.pattern.matrix(entries))
        except RuntimeError:  # exactly singular
            return np.full(loads.shape, np.nan)
        return factor.solve(np.array(loads.reshape(len(loads), -1))).reshape(loads.shape)
