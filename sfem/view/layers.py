"""What there is to see of a mesh, a model or results: named layers, each with one or more frames."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sfem.errors import InputError
from sfem.mesh.mesh import Mesh
from sfem.problem.problem import Problem
from sfem.problem.results import Result
from sfem.problem.streams import normal_rows
from sfem.view import datasets
from sfem.view.model import model_panel
from sfem.view.panels import Panel, deformed, panels, with_one_scale

Layers = dict[str, list[Panel]]

_REALISATIONS = 8
# Arrays that are frames of one layer: the realisations of a field, or modes.
_FRAME = re.compile(r"(?P<field>.+)_(sample_\d+|design_point(_\d+)?)|(?P<mode>mode)_\d+(?P<statistic>_mean|_std)?")


def mesh_layers(mesh: Mesh) -> Layers:
    """All groups together, and then each on its own."""
    whole, starts = mesh.to_pyvista(), np.cumsum([0, *map(len, mesh.cells.values())])
    offsets = dict(zip(mesh.cells, starts.tolist(), strict=False))
    cells = {
        name: np.concatenate([[], *(offsets[k] + at for k, at in own.cells.items())]).astype(int)
        for name, own in mesh.groups.items()
    }

    def panel(title: str, names: list[str]) -> Panel:
        grid, labels = whole.copy(), np.full(whole.n_cells, np.nan)
        # The smaller groups are drawn over the larger ones.
        for name in sorted(names, key=lambda own: -len(cells[own])):
            labels[cells[name]] = names.index(name)
        grid.cell_data["group"] = labels
        dots = {name: mesh.points[mesh.groups[name].nodes] for name in names if not len(cells[name])}
        return Panel(title, grid, "group", (-0.5, len(names) - 0.5), "tab10", legend=tuple(names), dots=dots)

    return {
        "groups": [
            panel("groups", list(mesh.groups)[:10]),
            *(panel(f"group {name}", [name]) for name in list(mesh.groups)[:100]),
        ]
    }


def problem_layers(problem: Problem, solved: bool = True) -> Layers:
    """The model, and if it can be `solved` its mean response; and its random fields."""
    if problem.layout is None or not len(problem.layout.points):
        raise InputError("this problem has no mesh to show.")
    layers = {"model": [model_panel(problem)]}
    if solved:
        layers |= grid_layers(datasets.result_grid(problem.layout, datasets.nominal_outputs(problem)))
    drawn = problem.inputs.realise(normal_rows(0, problem.dimension, 0, _REALISATIONS).T).fields
    for name, field in problem.inputs.fields.items():
        names = [f"{name}_sample_{number}" for number in range(_REALISATIONS)]
        layers |= grid_layers(datasets.field_grid(problem.layout, drawn[name], names))
        if field.basis.eigenvalues is not None:
            layers |= grid_layers(datasets.mode_grid(problem.layout, field), f"{name}_")
    return layers


def result_layers(result: Result) -> Layers:
    if result.problem is None or result.problem.layout is None:
        raise InputError("this result has no mesh to show.")
    layout = result.problem.layout
    layers = grid_layers(datasets.result_grid(layout, datasets.field_statistics(result)))
    if result.realisations:
        layers |= grid_layers(datasets.result_grid(layout, datasets.realised_outputs(result)))
        for name in result.problem.inputs.fields:
            layers |= grid_layers(datasets.realisation_grid(result, name))
    return layers


def folder_layers(folder: Path, runs: Iterable[str]) -> Layers:
    """From the VTU files of a study's results, in the order of its `runs`."""
    import pyvista

    layers, order = Layers(), {run: place for place, run in enumerate(runs)}
    paths = sorted(folder.glob("runs/*/*.vtu"), key=lambda own: (order.get(own.parent.name, len(order)), own))
    for path in [*sorted(paths, key=lambda own: own.stem != "fields"), *sorted(folder.glob("model/*.vtu"))]:
        run = "nominal" if path.stem == "nominal" else path.parent.name
        layers |= grid_layers(pyvista.read(path), path.stem.removesuffix("modes") if run == "model" else f"{run}/")
    return layers


def grid_layers(grid: Any, prefix: str = "") -> Layers:
    """A layer for each array or family of arrays, on the shape that the displacement or the mode gives the grid."""
    arrays: Mapping[str, Any] = {**grid.point_data, **grid.cell_data}
    layers = Layers()
    for name, values in arrays.items():
        if name.endswith("_exceedance_std"):
            continue
        frame = _FRAME.fullmatch(name)
        is_mode, suffix = bool(frame and frame["mode"]), name[len(frame["field"]) :] if frame and frame["field"] else ""
        layer = name if frame is None else frame["field"] or f"modes{frame['statistic'] or ''}"
        motion = arrays.get(
            name.replace("_std", "_mean") if is_mode else f"displacement{suffix}", arrays.get("displacement_mean")
        )
        shown = _bare(grid)
        own = shown.point_data if name in grid.point_data else shown.cell_data
        own[name] = values if values.ndim == 1 else np.linalg.norm(values, axis=1)
        (panel,) = panels(shown, [name], signed=is_mode and values.ndim == 1)
        if motion is not None and motion.ndim == 2:
            panel = deformed(panel, motion, is_mode=is_mode)
        layers.setdefault(prefix + layer, []).append(replace(panel, title=(prefix + name).replace("_", " ")))
    return {name: frames if "modes" in name else with_one_scale(frames) for name, frames in layers.items()}


def _bare(grid: Any) -> Any:
    bare = grid.copy(deep=False)
    bare.clear_data()
    return bare
