"""Shows whatever has a mesh."""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

from sfem.errors import InputError, MechanismError, SfemWarning, unknown
from sfem.mesh.mesh import Mesh
from sfem.mesh.reading import read_mesh
from sfem.problem.model import Model
from sfem.problem.problem import Problem
from sfem.problem.results import Result
from sfem.registry import Registry
from sfem.study.folder import folder_of, read_summary
from sfem.study.loading import Study, read_model, read_study
from sfem.study.outcome import StudyResult
from sfem.view import layers
from sfem.view.model import Drawing
from sfem.view.opengl import can_render
from sfem.view.panels import MOST_PANELS, Panel
from sfem.view.plot import draw

_NO_OPENGL = "this needs OpenGL (on Debian: libegl1 and libegl-mesa0). Without it, a still picture can be saved."


def show(
    what: Any, field: str | None = None, *, save: str | os.PathLike[str] | None = None, registry: Registry | None = None
) -> Any:
    """Open a window on a mesh, a model, a problem, a study, a result, or the path of one. Returns the plotter.

    `field` chooses what is shown first, such as "von_mises_std" or "mode_2". With `save` it is drawn into that
    file instead: as a picture, or for a GIF as a moving mode or one frame after another.
    """
    found = _layers(what, registry)
    if not found:
        raise InputError("there is nothing on a mesh to show here.")
    name, frames = _chosen(found, field)
    path = None if save is None else Path(save)
    if path is not None and path.suffix.lower() not in (".png", ".jpg", ".jpeg", ".gif"):
        raise InputError(f"a file that ends in .png, .jpg or .gif is needed; got {path.name}.", "save")
    if path is not None and not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}.", "save")
    if path is not None and path.suffix.lower() != ".gif":
        return draw(frames[: 1 if frames[0].legend is not None else MOST_PANELS], path)
    if not can_render():
        raise InputError(_NO_OPENGL)
    from sfem.view.window import Window, save_animation

    if path is not None:
        return save_animation(frames, path)
    has_display = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if not has_display and "ipykernel" not in sys.modules:
        raise InputError("there is no display to open a window on. Draw into a file with --save.")
    window = Window(found, name)
    window.choose(list(found).index(name), found[name].index(frames[0]))
    return window.open()


def _layers(what: Any, registry: Registry | None) -> layers.Layers:
    if isinstance(what, str | os.PathLike):
        path = folder_of(what)
        if path.is_dir():
            return layers.folder_layers(path, read_summary(path).get("runs") or ())
        what = _study_or_model(path, registry) if path.suffix.lower() == ".toml" else read_mesh(path, registry=registry)
    match what:
        case Mesh():
            return layers.mesh_layers(what)
        case Model():
            return layers.problem_layers(what.problem(Drawing()), solved=False)
        case Study() | Problem():
            return layers.problem_layers(what if isinstance(what, Problem) else what.problem)
        case Result():
            return layers.result_layers(what)
        case StudyResult():
            return layers.folder_layers(what.folder, what.runs)
    raise InputError(f"a mesh, a model, a problem, a study or a result is needed; got {what!r:.80}.")


def _study_or_model(path: Path, registry: Registry | None) -> Study | Model:
    try:
        return read_study(path, registry=registry)
    except MechanismError as error:
        warnings.warn(f"{error} Only the model and its random fields are shown.", SfemWarning, stacklevel=4)
        return read_model(path, registry)


def _chosen(found: layers.Layers, field: str | None) -> tuple[str, list[Panel]]:
    """A layer with all its frames, or with the one that is named. The name of the run may be left off."""
    choices = {name: (name, frames) for name, frames in found.items()}
    choices |= {
        own.title.replace(" ", "_"): (name, [own])
        for name, frames in found.items()
        for own in frames
        if len(frames) > 1 and own.title != name
    }
    for name, choice in choices.items():
        if field in (None, name, name.rpartition("/")[2]):
            return choice
    # Nothing else lists the layers, so the list is not cut short.
    raise InputError(f"unknown field '{field}'.{unknown('field', field, choices).hint} Known: {', '.join(found)}.")
