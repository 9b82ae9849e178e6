"""Chooses the pictures that a report shows."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np

from sfem.problem.load_path import load_path
from sfem.problem.problem import Problem
from sfem.problem.results import Result
from sfem.view import charts
from sfem.view.datasets import mode_grid, nominal_outputs
from sfem.view.panels import MOST_PANELS, panels
from sfem.view.paths import draw_path
from sfem.view.plot import draw, field_panels, mean_shape, realisation_panels
from sfem.view.summaries import run_charts

# Draws one picture into a file.
Picture = Callable[[Path], object]


def _chosen(names: Iterable[str]) -> list[str]:
    """The displacement and one measure of stress, or the first mode shapes."""
    names = list(names)
    stress = [name for name in ("von_mises", "moment_z", "axial_force") if name in names]
    modes = [name for name in names if name.startswith("mode_")]
    return modes[:MOST_PANELS] or [name for name in ("displacement", *stress[:1]) if name in names]


def model_pictures(problem: Problem) -> dict[str, Picture]:
    layout, pictures = problem.layout, dict[str, Picture]()
    if layout is None:
        return pictures
    # Under loads whose mean is zero there is nothing to see.
    outputs = {name: own for name, own in nominal_outputs(problem).items() if own[1].any()}
    if chosen := _chosen(outputs):
        shape = outputs["displacement"][1] if "displacement" in outputs else None
        pictures["nominal"] = partial(draw, field_panels(layout, {name: outputs[name] for name in chosen}, shape))
    if layout.axis == "step":
        if (path := load_path(problem)).responses:
            pictures["load_path"] = partial(draw_path, path, list(path.responses)[: charts.MOST_CHARTS])
    elif curves := {name: (values, None) for name, (over, values) in outputs.items() if over == "steps"}:
        shown = dict(list(curves.items())[: charts.MOST_CHARTS])
        pictures["nominal_histories"] = partial(charts.draw_curves, str(layout.axis), np.asarray(layout.steps), shown)
    for name, field in problem.inputs.fields.items():
        if field.basis.eigenvalues is not None:
            pictures[f"{name}_modes"] = partial(draw, panels(mode_grid(layout, field), signed=True)[:MOST_PANELS])
    return pictures


def run_pictures(result: Result) -> dict[str, Picture]:
    problem, pictures = result.problem, dict[str, Picture](run_charts(result))
    if problem is None or (layout := problem.layout) is None:
        return pictures
    shape = mean_shape(result)
    for name in [*_chosen(result.fields)[:3], *(own for own in problem.inputs.fields if own in result.fields)]:
        field = result.fields[name]
        arrays = {f"{name}_mean": (field.over, field.mean), f"{name}_std": (field.over, field.std)}
        pictures[name] = partial(draw, field_panels(layout, arrays, shape))
    for name, field in result.fields.items():
        if name.endswith("_exceedance") and field.over != "steps":
            pictures[name] = partial(draw, field_panels(layout, {name: (field.over, field.mean)}, shape))
    if curves := {name: (field.mean, field.std) for name, field in result.fields.items() if field.over == "steps"}:
        shown = dict([item for item in curves.items() if item[0] != "unstable_modes_history"][: charts.MOST_CHARTS])
        pictures["histories"] = partial(charts.draw_curves, str(layout.axis), np.asarray(layout.steps), shown)
    for name in problem.inputs.fields if result.realisations else ():
        pictures[f"{name}_realisations"] = partial(draw, realisation_panels(result, name)[:MOST_PANELS])
    return pictures
