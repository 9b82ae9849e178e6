"""One picture of a result, by whichever library can draw it here."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sfem.arrays import Floats
from sfem.errors import InputError, unknown
from sfem.mesh.conversion import grid as mesh_grid
from sfem.problem.field_sampling import FieldSamples
from sfem.problem.layout import Layout
from sfem.problem.results import Result
from sfem.view import charts
from sfem.view.datasets import Arrays, realisation_grid, result_grid
from sfem.view.opengl import can_render
from sfem.view.panels import Panel, deformed, panels, with_one_scale
from sfem.view.summaries import run_charts

_STATISTICS = ("mean", "std")
_REALISATIONS_SHOWN = 4
_COMPONENTS = {
    letter + axis: (vector, i)
    for letter, vector in (("u", "displacement"), ("r", "rotation"))
    for i, axis in enumerate("xyz")
}


def draw(shown: Sequence[Panel], save: Path | None) -> Any:
    if not can_render():
        return charts.draw_panels([_with_visible_points(panel) for panel in shown], save)
    from sfem.view.scenes import draw_scene

    return draw_scene(shown, save)


def _with_visible_points(panel: Panel) -> Panel:
    """Matplotlib draws lines and surfaces, so lone points become small triangles or tetrahedra."""
    grid = panel.grid
    if grid.n_cells != len(grid.cell_connectivity):
        return panel
    centres, values = grid.points[grid.cell_connectivity], np.asarray(grid[panel.name])
    is_flat = not np.ptp(centres[:, 2])
    corners = [[0, 1, 0], [-0.9, -0.5, 0], [0.9, -0.5, 0], [0, 0, 1.4]][: 3 if is_flat else 4]
    size = 0.5 * (grid.length or 1.0) / np.sqrt(len(centres) + 400)
    points = (centres[:, None] + size * np.array(corners)).reshape(-1, 3)
    marks = mesh_grid(points, [("triangle" if is_flat else "tetra", np.arange(len(points)).reshape(len(centres), -1))])
    marks.cell_data[panel.name] = values[grid.cell_connectivity] if panel.name in grid.point_data else values
    return replace(panel, grid=marks)


def field_panels(layout: Layout, arrays: Arrays, shape: Floats | None = None) -> list[Panel]:
    """A panel for each array, on the model moved by `shape`. A vector is shown by its length, a mode on itself."""
    # Over time or frequency a displacement is each node's greatest, which is no shape.
    shown, shape = [], shape if layout.axis in (None, "step") else None
    for name, (over, values) in arrays.items():
        grid = result_grid(layout, {name: (over, values if values.ndim == 1 else np.linalg.norm(values, axis=1))})
        is_mode = values.ndim == 2 and name.startswith("mode") and not name.endswith("std")
        (panel,), motion = panels(grid, [name]), values if is_mode else shape
        shown.append(panel if motion is None else deformed(panel, motion, is_mode=is_mode))
    return shown


def mean_shape(result: Result) -> Floats | None:
    return result.fields["displacement"].mean if "displacement" in result.fields else None


def realisation_panels(result: Result, name: str) -> list[Panel]:
    return with_one_scale(panels(realisation_grid(result, name)))


def plot_field_samples(samples: FieldSamples, statistic: str | None, save: str | os.PathLike[str] | None) -> Any:
    if statistic is None:
        arrays = {f"{samples.name}_{n}": own for n, own in enumerate(samples.values[:_REALISATIONS_SHOWN], 1)}
    elif statistic not in _STATISTICS:
        raise unknown("statistic", statistic, _STATISTICS)
    elif statistic == "std" and len(samples.values) < 2:
        raise InputError("a standard deviation needs more than one sample.")
    else:
        arrays = {f"{samples.name}_{statistic}": samples.mean if statistic == "mean" else samples.values.std(0, ddof=1)}
    grid = mesh_grid(samples.mesh.points, list(samples.mesh.cells.items()))
    (grid.point_data if samples.at == "nodes" else grid.cell_data).update(arrays)
    return draw(with_one_scale(panels(grid, list(arrays))), None if save is None else Path(save))


def plot_result(result: Result, name: str, statistic: str, save: str | os.PathLike[str] | None) -> Any:
    path, problem = None if save is None else Path(save), result.problem
    random_fields = list(problem.inputs.fields) if problem and result.realisations else []
    source, component = _COMPONENTS.get(name, (name, None))
    if statistic not in _STATISTICS:
        raise unknown("statistic", statistic, _STATISTICS)
    if name in result.samples and (source not in result.fields or component is not None):
        return charts.draw_histograms({name: result.samples[name]}, path)
    if name in (summaries := run_charts(result)):
        return summaries[name](path)
    if name in random_fields and name not in result.fields:
        return draw(realisation_panels(result, name), path)
    if source not in result.fields:
        components = [key for key, (vector, _) in _COMPONENTS.items() if vector in result.fields]
        known = [*result.fields, *components, *random_fields, *result.samples, *summaries]
        raise unknown("field or response to plot", name, known)
    if problem is None or problem.layout is None:
        raise InputError("this result has no mesh to draw its fields on.")
    field, layout = result.fields[source], problem.layout
    if field.over == "steps":
        return charts.draw_curves(str(layout.axis), np.asarray(layout.steps), {name: (field.mean, field.std)}, path)
    values = getattr(field, statistic) if component is None else getattr(field, statistic)[:, component]
    return draw(field_panels(layout, {f"{name}_{statistic}": (field.over, values)}, mean_shape(result)), path)
