"""Results as PyVista grids. Nothing here renders."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sfem.analysis.realisation import Sites
from sfem.arrays import Floats, Integers
from sfem.mesh.conversion import grid
from sfem.mesh.reference import CELLS
from sfem.mesh.vtk_cells import VTK_TYPES
from sfem.problem.discrete_field import DiscreteField
from sfem.problem.layout import Layout
from sfem.problem.problem import Problem
from sfem.problem.results import Result

# By name: what the values are over ("nodes", "cells" or "steps"), and the values.
Arrays = Mapping[str, tuple[str, Floats]]

_MODES_WRITTEN = 12


def result_grid(layout: Layout, arrays: Arrays) -> Any:
    """The parts' cells on the mesh's nodes, with those values that are not over steps."""
    result = grid(layout.points, layout.cells)
    for name, (over, values) in arrays.items():
        if over != "steps":
            (result.point_data if over == "nodes" else result.cell_data)[name] = np.ascontiguousarray(values)
    return result


def field_grid(layout: Layout, values: Mapping[Sites, Floats], names: list[str]) -> Any:
    """The cells on which a random field lives, with the mean in each of every column of (sites, names).
    A field at the nodes, such as an imperfection, is shown on the model's cells."""
    highest = max(sites.cells.reference.dimension for sites in values)
    if not highest and (spread := _between_nodes(layout, values, names)) is not None:
        return spread
    distinct = {sites.cells.nodes.tobytes(): sites for sites in values if sites.cells.reference.dimension == highest}
    shown = list(distinct.values())
    numbers, first = np.unique(np.concatenate([sites.cells.nodes.ravel() for sites in shown]), return_index=True)
    points = np.concatenate([sites.cells.coordinates.reshape(-1, 3) for sites in shown])[first]
    result = grid(points, [(sites.cells.type, np.searchsorted(numbers, sites.cells.nodes)) for sites in shown])
    means = [s.rule.weights / s.rule.weights.sum() @ values[s].reshape(len(s.cells), len(s.rule), -1) for s in shown]
    for name, column in zip(names, np.concatenate(means).T, strict=True):
        result.cell_data[name] = np.ascontiguousarray(column)
    return result


def _between_nodes(layout: Layout, values: Mapping[Sites, Floats], names: list[str]) -> Any:
    """None unless some cells have a value at all their nodes."""
    at_nodes = np.full((len(layout.points), len(names)), np.nan)
    for sites, own in values.items():
        at_nodes[sites.cells.nodes[:, 0]] = own
    known = ~np.isnan(at_nodes).any(1)
    if not any(nodes.shape[1] > 1 and known[nodes].all(1).any() for _, nodes in layout.cells):
        return None
    return result_grid(layout, {name: ("nodes", own) for name, own in zip(names, at_nodes.T, strict=True)})


def mode_grid(layout: Layout, field: DiscreteField) -> Any:
    """The first modes of a field's expansion."""
    count = min(field.dimension, _MODES_WRITTEN)
    return field_grid(layout, field.modes(count), [f"mode_{number + 1}" for number in range(count)])


def realisation_grid(result: Result, name: str) -> Any:
    """A random field in each of a result's realisations."""
    assert result.problem is not None and result.problem.layout is not None
    realised = result.problem.inputs.realise(np.column_stack(list(result.realisations.values())))
    return field_grid(
        result.problem.layout, realised.fields[name], [f"{name}_{label}" for label in result.realisations]
    )


def nominal_outputs(problem: Problem) -> Arrays:
    outputs = problem.compute(None, detailed=True).outputs
    return {name: (over, values[..., 0]) for name, (over, values) in outputs.items()}


def field_statistics(result: Result) -> Arrays:
    return {
        f"{name}_{key}": (own.over, getattr(own, key)) for name, own in result.fields.items() for key in ("mean", "std")
    }


def realised_outputs(result: Result) -> Arrays:
    """The whole response in each of a result's realisations."""
    assert result.problem is not None
    batch = result.problem.compute(np.vstack(list(result.realisations.values())), detailed=True)
    return {
        f"{name}_{label}": (over, values[..., sample])
        for sample, label in enumerate(result.realisations)
        if sample not in batch.causes
        for name, (over, values) in batch.outputs.items()
    }


def read_result_grid(path: Path) -> tuple[Floats, list[tuple[str, Integers]], dict[str, tuple[str, Floats]]]:
    """The points, the cells and the arrays of a file that holds a `result_grid`."""
    import pyvista

    found, names = pyvista.read(path), {code: kind for kind, code in VTK_TYPES.items() if kind in CELLS}
    ends = [0, *(np.flatnonzero(np.diff(found.celltypes.astype(int))) + 1), found.n_cells]
    offsets = np.cumsum([0, *(len(CELLS[names[kind]].nodes) for kind in found.celltypes.tolist())])
    cells = [
        (names[found.celltypes[start]], found.cell_connectivity[offsets[start] : offsets[end]].reshape(end - start, -1))
        for start, end in itertools.pairwise(ends)
    ]
    data = {"nodes": found.point_data, "cells": found.cell_data}
    return (
        np.array(found.points),
        cells,
        {name: (over, np.array(own[name])) for over, own in data.items() for name in own},
    )
