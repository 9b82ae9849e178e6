"""The picture of a model: its parts, supports and loads."""

from typing import Any

import numpy as np

from sfem.analysis.definition import Part
from sfem.analysis.loading import Loading
from sfem.analysis.outputs import nodal_rows
from sfem.analysis.realisation import TIME, Realisation
from sfem.analysis.solver import Analysis, Solver
from sfem.analysis.structure import Structure
from sfem.arrays import Floats, length
from sfem.mesh.mesh import Mesh
from sfem.view.datasets import result_grid
from sfem.view.panels import Panel

_MOST_MARKS = 300


class Drawing(Analysis):
    """Solves nothing, so that a model can be seen before it works."""

    def prepare(self, structure: Structure) -> Solver:
        return _Idle(structure)


class _Idle(Solver):
    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        loads = structure.definition.loads
        timed = {TIME, *structure.scope.processes}
        in_time = any(load.history or not timed.isdisjoint(own.names) for load in loads for own in load.expressions)
        self.loading = Loading(structure, varies="time" if in_time else "phase")

    def calibrate(self, nominal: Realisation) -> list[str]:
        return []


def model_panel(problem: Any) -> Panel:
    structure, parts = problem.structure, list(problem.structure.definition.parts)
    labels = np.concatenate([np.full(len(block.cells), parts.index(block.part), float) for block in structure.blocks])
    places = [_name(part, structure.mesh) for part in parts]
    names = tuple(
        f"{place if places.count(place) == 1 else part.label}: {problem.registry.name_of('element', part.element)}"
        for part, place in zip(parts, places, strict=True)
    )
    points, held = structure.mesh.points, structure.unknowns.held
    supports = [
        (points[own.nodes], np.tile(own.vector[:3], (len(own.nodes), 1))) for own in held if own.vector[:3].any()
    ]
    arrows = {"supports": _thinned(*map(np.vstack, zip(*supports, strict=True)))} if supports else {}
    if (forces := _nodal_forces(problem)).any():
        loaded = length(forces) > 1e-3 * length(forces).max()
        arrows["loads"] = _thinned(points[loaded], forces[loaded] / length(forces).max())
    clamped = [points[own.nodes] for own in held if own.vector[3:].any()]
    return Panel(
        "model",
        result_grid(problem.layout, {"part": ("cells", labels)}),
        "part",
        (-0.5, len(parts) - 0.5),
        "tab10",
        legend=names,
        dots={"held rotations": np.unique(np.vstack(clamped), axis=0)} if clamped else {},
        arrows=arrows,
    )


def _nodal_forces(problem: Any) -> Floats:
    """The mean loads, without their course in time."""
    structure, nominal, loading = problem.structure, problem.realise(None), problem.solver.loading
    forces = np.zeros((structure.unknowns.size, 1))
    for action in loading.actions if loading else ():
        forces += action.operator(action.shape(nominal)[:, None], nominal)[:, 0]
    return (nodal_rows(structure, slice(0, 3)) @ forces).reshape(-1, 3)


def _thinned(points: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Evenly spread marks: the largest in each direction in each box of a grid."""
    kept = order = np.argsort(-length(vectors), kind="stable")
    directions, box = np.round(vectors / length(vectors)[:, None]), (np.ptp(points, axis=0).max() or 1.0) / 40
    while len(kept) > _MOST_MARKS:
        keys = np.hstack([(points - points.min(0)) // box, directions])
        kept, box = order[np.unique(keys[order], axis=0, return_index=True)[1]], 1.3 * box
    return points[kept], vectors[kept]


def _name(part: Part, mesh: Mesh) -> str:
    """That of the group which the part covers, if there is one."""
    for name, group in mesh.groups.items():
        same = (np.array_equal(group.cells[kind], members) for kind, members in part.members.items())
        if part.members and group.cells.keys() == part.members.keys() and all(same):
            return name
    return part.label
