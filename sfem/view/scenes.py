"""Draws panels with PyVista."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from sfem.view.panels import Panel, arrangement

_WIDTH = 1200
# Pixels above and below the model, for the title and the colour bar.
_MARGINS = 130
_MOST_OUTLINED, _MOST_LABELS = 30_000, 15
_EDGES = "#56657a"
_LABELS = ("#7fa6d1", "#e08a2e", "#8cc084", "#d77f7f", "#ab8fc9", "#b59283", "#e3a0cf", "#c5c65f", "#6cc5cf", "#999999")


def draw_scene(shown: Sequence[Panel], save: Path | None) -> Any:
    """Show the panels, or write them to a file. Returns the plotter."""
    rows, columns, flat, aspect = arrangement(shown)
    width = _WIDTH // columns
    height = int(width * aspect * 0.92) + _MARGINS
    with quiet():
        size = [width * columns, height * rows]
        plotter = pyvista.Plotter(
            shape=(rows, columns), off_screen=True if save else None, window_size=size, border=False
        )
        plotter.set_background("white")
        for position, panel in enumerate(shown):
            plotter.subplot(*divmod(position, columns))
            add_panel(plotter, panel, position, flat, height)
            # Arrows reach beyond the model.
            room, margins = (int(0.8 * width), _MARGINS + 70) if panel.arrows else (width, _MARGINS)
            aim(plotter, panel.grid, flat, room, height, margins)
        if save is None:
            plotter.show()
        else:
            plotter.screenshot(save)
            plotter.close()
    return plotter


def add_panel(plotter: Any, panel: Panel, position: int, flat: bool, height: int) -> Any:
    """Returns the copy of its grid that is drawn."""
    grid = panel.grid.copy()
    style = {"lighting": not flat, "ambient": 0.35, "diffuse": 0.7, "nan_color": "gainsboro", "reset_camera": False}
    style |= {"line_width": 6, "point_size": 10, "render_lines_as_tubes": True, "render_points_as_spheres": True}
    if panel.legend is None:
        is_wide = plotter.renderer.GetSize()[0] > 500
        bar: dict[str, Any] = {"color": "black", "fmt": "%.3g", "n_labels": 5 if is_wide else 3}
        bar |= {"position_x": 0.15, "width": 0.7, "position_y": 6 / height, "height": 40 / height}
        # VTK prints a bar's title over its numbers, so that is blank. PyVista shares one bar among equal titles.
        bar |= {"title": " " * (position + 1), "label_font_size": 14}
        plotter.add_mesh(grid, scalars=panel.name, cmap=panel.colours, clim=panel.limits, scalar_bar_args=bar, **style)
        label = plotter.add_text(panel.quantity, position=(0.5, 44 / height), viewport=True, font_size=7, color="black")
        label.prop.justification_horizontal = "center"
    else:
        _add_labelled(plotter, panel, grid, style)
    if panel.motion is not None:
        _add_outline_at_rest(plotter, panel)
    plotter.add_text(panel.title, position=(12, height - 30), font_size=9, color="black")
    return grid


def _add_outline_at_rest(plotter: Any, panel: Panel) -> None:
    rest = panel.grid.copy()
    rest.points = rest.points - panel.motion
    surface = rest.extract_surface(algorithm=None)
    edges = surface.extract_feature_edges(non_manifold_edges=False, manifold_edges=False)
    for lines in (own for own in (surface, edges) if own.n_lines):
        outline = pyvista.PolyData(lines.points, lines=lines.lines)
        plotter.add_mesh(outline, color="#8a8f98", line_width=1, lighting=False, reset_camera=False)


def _add_cells(plotter: Any, cells: Any, colour: str, style: dict[str, Any]) -> None:
    thin = {"line_width": 1, "render_lines_as_tubes": False}
    if cells.n_cells >= _MOST_OUTLINED or cells.GetMaxSpatialDimension() < 2:
        plotter.add_mesh(cells, color=colour, **style)
    elif cells.celltypes.max() < pyvista.CellType.QUADRATIC_EDGE:
        plotter.add_mesh(cells, color=colour, show_edges=True, edge_color=_EDGES, **style | thin)
    else:
        # VTK would outline the triangles into which it cuts quadratic cells.
        plotter.add_mesh(cells, color=colour, **style)
        plotter.add_mesh(cells.extract_all_edges(), color=_EDGES, lighting=False, reset_camera=False, **thin)


def _add_labelled(plotter: Any, panel: Panel, grid: Any, style: dict[str, Any]) -> None:
    colours = dict(zip(panel.legend or (), itertools.cycle(_LABELS)))
    labels, size = np.asarray(grid[panel.name]), 0.05 * (grid.length or 1.0)
    for number, colour in ((np.nan, "gainsboro"), *enumerate(colours.values())):
        if (chosen := (labels == number) | (np.isnan(labels) & np.isnan(number))).any():
            _add_cells(plotter, grid.extract_cells(chosen), colour, style)
    for name, points in panel.dots.items():
        if len(points):
            plotter.add_points(np.array(points), color=colours.setdefault(name, "#1c2430"), **style)
    for name, (points, vectors) in panel.arrows.items():
        # Supports are cones and loads are arrows, with their tips on the nodes.
        is_load = name == "loads"
        shape = (
            pyvista.Arrow(start=(-1, 0, 0)) if is_load else pyvista.Cone(center=(-0.5, 0, 0), radius=0.4, resolution=12)
        )
        marks = pyvista.PolyData(np.array(points))
        marks["vectors"] = vectors * size * (1.6 if is_load else 0.35)
        colours[name] = "#c8402a" if is_load else "#2e8b57"
        plotter.add_mesh(
            marks.glyph(orient="vectors", scale="vectors", geom=shape), color=colours[name], reset_camera=False
        )
    for number, (name, colour) in enumerate(list(colours.items())[:_MOST_LABELS]):
        row, column = divmod(number, 5)
        plotter.add_text(name, position=(12 + 230 * column, 48 - 20 * row), font_size=8, color=colour).prop.bold = True


def aim(plotter: Any, grid: Any, flat: bool, width: int, height: int, margins: int = _MARGINS) -> None:
    """Fill the space between the title and the bar with the model."""
    toward, up = ([0, 0, 1.0], [0, 1.0, 0]) if flat else ([0.55, -1.0, 0.65], [0, 0, 1.0])
    right = np.cross(up, toward)
    frame = np.array([axis / np.linalg.norm(axis) for axis in (right, np.cross(toward, right), np.array(toward))])
    seen = grid.points[np.unique(grid.cell_connectivity)] @ frame.T
    across, tall, _ = np.ptp(seen, axis=0)
    per_pixel = max(across / (0.92 * width), tall / (height - margins)) or 1.0
    centre = ((seen.min(0) + seen.max(0)) / 2 - [0, 10 * per_pixel, 0]) @ frame
    plotter.enable_parallel_projection()
    plotter.camera_position = [centre + 3 * (grid.length or 1.0) * frame[2], centre, up]
    plotter.camera.parallel_scale = per_pixel * height / 2
    plotter.reset_camera_clipping_range()


@contextmanager
def quiet() -> Iterator[None]:
    """Without a display VTK warns about X before it turns to EGL, which is no fault."""
    with pyvista.vtk_verbosity("error"):
        yield
