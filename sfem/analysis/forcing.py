"""Loads over time, as fixed patterns of forces times histories."""

import numpy as np
import scipy.sparse as sp

from sfem.analysis.dynamics import for_all_samples, zeros
from sfem.analysis.loading import Action, Loading
from sfem.analysis.realisation import Realisation
from sfem.analysis.structure import Structure
from sfem.arrays import Floats, placing
from sfem.errors import InputError
from sfem.linalg.products import SparseMap
from sfem.tracing import Value, broadcast, concatenate, linear


class Patterns:
    """Entry e puts `values[e] * histories[sources[e]]` on the unknown `rows[e]`.

    A load that is one shape times one history has one source. One that moves has one for each of its
    sites. Source 0 is constant, and takes what the prescribed displacements cause.
    """

    def __init__(self, structure: Structure, loading: Loading) -> None:
        self._structure, self._actions = structure, loading.actions
        self._border = (
            np.flatnonzero(np.diff(structure.sparsity.onto_free.collect.matrix.indptr))
            if structure.moves_supports
            else np.empty(0, int)
        )
        rows, sources, self.count = [self._border], [np.zeros(len(self._border), int)], 1
        self.sources_of: dict[Action, slice] = {}
        for action in self._actions:
            if action.moves and not action.operator.is_fixed:
                raise InputError(
                    "a load that travels cannot act on cells that an imperfection moves.", action.load.label
                )
            entries = action.operator.first.matrix.tocoo()
            rows.append(entries.row if action.moves else action.operator.rows)
            sources.append(self.count + (entries.col if action.moves else np.zeros(len(action.operator.rows), int)))
            self.sources_of[action] = slice(self.count, self.count + (entries.shape[1] if action.moves else 1))
            self.count = self.sources_of[action].stop
        self.rows, self.sources = (np.concatenate(parts).astype(np.int64) for parts in (rows, sources))
        self.on_free = self.rows < structure.unknowns.free
        self._onto_unknowns = placing(self.rows, structure.unknowns.size)

    def values(self, realisation: Realisation) -> Value:
        """(entries, samples)."""
        structure, parts = self._structure, [zeros(realisation, 0)]
        if structure.moves_supports:
            border, held = structure.sparsity.onto_free, structure.prescribed(realisation)[:, None]
            moved = linear(border.pick, concatenate([zeros(realisation, structure.unknowns.free, 1), held]))
            parts.append(-border.times(structure.stiffness(realisation), moved)[self._border, 0])
        for action in self._actions:
            parts.append(
                action.operator.first.matrix.data[:, None]
                if action.moves
                else action.operator(action.shape(realisation)[:, None], realisation)[action.operator.rows, 0]
            )
        return concatenate([for_all_samples(part, realisation) for part in parts])

    def histories(self, realisation: Realisation, times: Floats) -> Value:
        """(sources, times, samples)."""
        parts = [np.ones((1, 1, 1)), *(self._history(action, realisation, times) for action in self._actions)]
        return concatenate([broadcast(part, (len(part), len(times), realisation.samples)) for part in parts])

    @staticmethod
    def _history(action: Action, realisation: Realisation, times: Floats) -> Value:
        return action.intensity(realisation, times) if action.moves else action.history(realisation, times)

    def forces(self, rows: slice, values: Value, histories: Value) -> Value:
        """On a run of the unknowns: (rows, times, samples)."""
        collect = self._onto_unknowns[rows]
        used = np.unique(collect.indices)
        return linear(SparseMap(collect[:, used]), values[used][:, None] * histories[self.sources[used]])

    def shapes(self, values: Value) -> Value:
        """Each source's forces on the free unknowns: (free unknowns, sources, samples)."""
        free, chosen = self._structure.unknowns.free, np.flatnonzero(self.on_free)
        places = self.rows[chosen] * self.count + self.sources[chosen]
        spread = sp.csr_array((np.ones(len(chosen)), (places, chosen)), (free * self.count, len(self.rows)))
        return linear(SparseMap(spread), values).reshape(free, self.count, -1)
