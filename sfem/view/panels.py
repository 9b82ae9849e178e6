"""What a picture of fields shows, whichever library draws it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sfem.arrays import Floats

MOST_PANELS = 6
_DEFORMATION = 0.05


@dataclass(frozen=True, eq=False)
class Panel:
    """A `grid` coloured by its array `name`, between `limits`.

    With a `legend`, the array numbers those names. `dots` and `arrows` are labelled marks: points, and points with
    vectors. A mode has its `motion`, by which the grid is already moved.
    """

    title: str
    grid: Any
    name: str
    limits: tuple[float, float]
    colours: str = "viridis"
    legend: tuple[str, ...] | None = None
    dots: Mapping[str, Floats] = field(default_factory=dict)
    arrows: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    motion: Floats | None = None

    @property
    def quantity(self) -> str:
        """What the colours stand for."""
        return re.sub(r"(.+)_exceedance(_mean)?$", r"probability that \1 exceeds its level", self.name).replace(
            "_", " "
        )


def panels(grid: Any, names: Sequence[str] | None = None, *, signed: bool = False) -> list[Panel]:
    """A panel for each array named, or all. `signed` centres the colours on zero whatever the values."""
    names = names or [*grid.point_data, *grid.cell_data]
    return [Panel(name.replace("_", " "), grid, name, *_scale(grid[name], signed)) for name in names]


def with_one_scale(shown: Sequence[Panel]) -> list[Panel]:
    limits, colours = _scale(np.concatenate([np.ravel(own.grid[own.name]) for own in shown]))
    return [replace(own, limits=limits, colours=colours) for own in shown]


def _scale(values: Floats, signed: bool = False) -> tuple[tuple[float, float], str]:
    """The limits and the colours. They diverge from zero where the values are well on both sides of it."""
    values = np.asarray(values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1))
    size = np.abs(values).max()
    signed = signed or min(-values.min(), values.max()) > 0.2 * size
    lower, upper = (-size, size) if signed else (values.min(), values.max())
    # Round-off in a uniform field must not be blown up into a pattern.
    margin = 0.0 if upper - lower > 1e-9 * abs(upper) else 0.01 * abs(upper) or 1.0
    return (float(lower - margin), float(upper + margin)), "coolwarm" if signed else "viridis"


def deformed(panel: Panel, displacement: Floats, *, is_mode: bool = False) -> Panel:
    """The panel with its grid moved far enough along a displacement for the shape to show."""
    grid, displacement = panel.grid.copy(), np.nan_to_num(np.asarray(displacement))
    size = np.linalg.norm(displacement, axis=1).max()
    motion = displacement * (_DEFORMATION * grid.length / size if size else 0.0)
    grid.points = grid.points + motion
    return replace(panel, grid=grid, motion=motion if is_mode else None)


def arrangement(shown: Sequence[Panel]) -> tuple[int, int, bool, float]:
    """Rows, columns, whether the model is flat, and a panel's height for its width."""
    extent = np.ptp(shown[0].grid.points, axis=0)
    # From above, a load or a support across the plane would be a dot.
    across = any(vectors[:, 2].any() for _, vectors in shown[0].arrows.values())
    flat = bool(extent[2] <= 1e-9 * extent.max()) and not across
    aspect = float(np.clip(extent[1] / (extent[0] or extent[1] or 1.0), 0.15, 0.8)) if flat else 0.62
    columns = 1 if len(shown) == 1 else 2 if len(shown) <= 4 or aspect < 0.4 else 3
    return -(-len(shown) // columns), columns, flat, aspect
