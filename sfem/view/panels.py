"""What a picture of fields shows, whichever library draws it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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


def panels(grid: Any, names: Sequence[str] | None = None, *, signed: bool = False, shared: bool = False) -> list[Panel]:
    """A panel for each array named, or all. `signed` centres the colours on zero, and `shared` gives all one range."""
    names = names or [*grid.point_data, *grid.cell_data]

    def limits(arrays: Sequence[str]) -> tuple[float, float]:
        values = np.concatenate([np.ravel(grid[name]) for name in arrays])
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        lower, upper = (-np.abs(values).max(), np.abs(values).max()) if signed else (values.min(), values.max())
        # Round-off in a uniform field must not be blown up into a pattern.
        margin = 0.0 if upper - lower > 1e-9 * abs(upper) else 0.01 * abs(upper) or 1.0
        return float(lower - margin), float(upper + margin)

    colours = "coolwarm" if signed else "viridis"
    return [Panel(name.replace("_", " "), grid, name, limits(names if shared else [name]), colours) for name in names]


def deformed(grid: Any, displacement: Floats) -> Any:
    """A copy of a grid, moved far enough along a displacement for its shape to show."""
    moved, size = grid.copy(), np.linalg.norm(displacement, axis=1).max()
    if size > 0:
        moved.points = grid.points + displacement * (_DEFORMATION * grid.length / size)
    return moved


def arrangement(shown: Sequence[Panel]) -> tuple[int, int, bool, float]:
    """Rows, columns, whether the model is flat, and a panel's height for its width."""
    extent = np.ptp(shown[0].grid.points, axis=0)
    flat = bool(extent[2] <= 1e-9 * extent.max())
    aspect = float(np.clip(extent[1] / (extent[0] or extent[1] or 1.0), 0.15, 0.8)) if flat else 0.62
    columns = 1 if len(shown) == 1 else 2 if len(shown) <= 4 or aspect < 0.4 else 3
    return -(-len(shown) // columns), columns, flat, aspect
