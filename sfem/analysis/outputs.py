"""Whole fields of displacement and stress, for statistics and pictures."""

from collections import defaultdict

import numpy as np
import scipy.sparse as sp

from sfem.analysis.block import Block
from sfem.analysis.gauges import ElementGauges, Gauge
from sfem.analysis.places import Places, at_nodes, at_stations
from sfem.analysis.realisation import Output
from sfem.analysis.solver import Solver, State
from sfem.analysis.structure import Structure
from sfem.arrays import Flags, Floats, Integers
from sfem.linalg.products import SparseMap
from sfem.tracing import linear


def nodal_rows(structure: Structure, directions: slice) -> SparseMap:
    """From the unknowns to three components at each node of the mesh, zero where a node has none."""
    return SparseMap(structure.unknowns.rows(structure.unknowns.table[:, directions]))


class FieldOutputs:
    """Stresses of surfaces and solids are averaged at the nodes; those of lines belong to their cells.

    Over several steps there are only displacements and rotations, each the greatest size that it reaches:
    the stresses of every step would cost many times the analysis.
    """

    def __init__(self, solver: Solver) -> None:
        self._solver, structure = solver, solver.structure
        self._vectors = {"displacement": nodal_rows(structure, slice(0, 3))}
        if (structure.unknowns.table[:, 3:] >= 0).any():
            self._vectors["rotation"] = nodal_rows(structure, slice(3, 6))
        self._scalars: dict[str, tuple[str, list[Gauge], SparseMap, Flags | None]] = {}
        if solver.has_whole_fields:
            self._add_nodal([block for block in structure.blocks if block.cells.reference.dimension > 1])
            self._add_cellwise()

    def _add_nodal(self, blocks: list[Block]) -> None:
        found: dict[str, list[tuple[Gauge, Integers]]] = defaultdict(list)
        everywhere = np.arange(len(self._solver.structure.mesh.points))
        for part in dict.fromkeys(block.part for block in blocks):
            own = [block for block in blocks if block.part is part]
            places, nodes, _ = at_nodes(own, everywhere, averaged=True)
            for name, gauge in pictured(self._solver, places).items():
                found[name].append((gauge, nodes))
        drawn = np.isin(everywhere, np.concatenate([b.cells.nodes.ravel() for b in self._solver.structure.blocks]))
        for name, pieces in found.items():
            self._add(name, "nodes", pieces, drawn)

    def _add_cellwise(self) -> None:
        found: dict[str, list[tuple[Gauge, Integers]]] = defaultdict(list)
        start = 0
        for block in self._solver.structure.blocks:
            cells = np.arange(len(block.cells))
            if block.cells.reference.dimension < 2:
                places = at_stations(block, cells)
                for name, gauge in pictured(self._solver, places).items():
                    found[name].append((_extreme_in_cell(gauge, len(places[0].at)), start + cells))
            start += len(cells)
        for name, pieces in found.items():
            self._add(f"line_{name}" if name in self._scalars else name, "cells", pieces, np.ones(start, bool))

    def _add(self, name: str, over: str, pieces: list[tuple[Gauge, Integers]], drawn: Flags) -> None:
        targets = np.concatenate([targets for _, targets in pieces])
        counts = np.bincount(targets, minlength=len(drawn))
        mean = sp.csr_array((1 / counts[targets], (targets, np.arange(len(targets)))), (len(drawn), len(targets)))
        missing = (drawn & (counts == 0))[:, None]
        self._scalars[name] = over, [gauge for gauge, _ in pieces], SparseMap(mean), missing if missing.any() else None

    def __call__(self, state: State) -> dict[str, Output]:
        outputs, state = state.outputs(), state.pictured()
        for name, rows in self._vectors.items():
            values = state.reported(state.measure(rows))[:, 0] if self._solver.has_whole_fields else state.peaks(rows)
            outputs[name] = Output("nodes", values.reshape(-1, 3, values.shape[-1]))
        for name, (over, gauges, mean, missing) in self._scalars.items():
            readings = [gauge(state)[:, 0] for gauge in gauges]
            values = linear(mean, readings[0] if len(readings) == 1 else np.concatenate(readings))
            if missing is not None:
                values = np.where(missing, np.nan, values)
            outputs[name] = Output(over, values)
        return outputs


def pictured(solver: Solver, places: list[Places]) -> dict[str, Gauge]:
    gauges, block = ElementGauges(solver, places), places[0].block
    own = block.element.quantities(block.cells)
    names = [name for name in solver.quantities(block) if not name.endswith(("_top", "_bottom"))]
    return {name: gauges.gauge(name) for name in names if name not in own or not gauges.is_zero(name)}


def _extreme_in_cell(gauge: Gauge, stations: int) -> Gauge:
    def read(state: State) -> Floats:
        values = gauge(state)
        values = values.reshape(-1, stations, *values.shape[1:])
        highest, lowest = values.max(1), values.min(1)
        return np.where(highest >= -lowest * (1 - 1e-6), highest, lowest)

    return gauge if stations == 1 else read
