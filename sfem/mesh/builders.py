"""Small meshes of simple shapes, with their boundaries as groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sfem.arrays import Floats, Integers, as_numbers, in_space
from sfem.errors import InputError, unknown
from sfem.mesh.mesh import Group, Mesh
from sfem.mesh.reference import CELLS, PYRAMIDS
from sfem.resources import require_memory

# The corners of a square or cube that make each of its cells, so that neighbours' faces match.
_SPLITS = {
    (1,): ["01"],
    (1, 1): ["0123"],
    (2,): ["012", "023"],
    (1, 1, 1): ["01234567"],
    (2, 1): ["012456", "023467"],
    (3,): ["0126", "0236", "0376", "0746", "0456", "0516"],
}
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def line(start: Any, end: Any, divisions: int, *, cell: str = "line") -> Mesh:
    """A straight line between two points, with the groups `line`, `start` and `end`."""
    points, nodes = _unit_cube([divisions], cell, 1)
    first, last = (_numbers(point, "start and end", (1, 2, 3)) for point in (start, end))
    groups = {
        "line": Group({cell: np.arange(len(nodes))}),
        "start": Group(nodes=[0]),
        "end": Group(nodes=[len(points) - 1]),
    }
    return Mesh(in_space(first) + points * (in_space(last) - in_space(first)), {cell: nodes}, groups)


def rectangle(size: Sequence[float], divisions: Sequence[int], *, cell: str = "quad") -> Mesh:
    """From the origin to `size`, with the groups `surface`, `left`, `right`, `bottom` and `top`."""
    return _with_sides(size, divisions, cell, "surface", ["left", "right", "bottom", "top"])


def box(size: Sequence[float], divisions: Sequence[int], *, cell: str = "hexahedron") -> Mesh:
    """From the origin to `size`, with the groups `volume`, `left`, `right`, `front`, `back`, `bottom` and `top`."""
    return _with_sides(size, divisions, cell, "volume", ["left", "right", "front", "back", "bottom", "top"])


def spherical_cap(diameter: float, rise: float, rings: int, *, cell: str = "triangle") -> Mesh:
    """A dome over the x-y plane with its normals outward, and the groups `surface`, `rim` and `apex`.

    It has sixfold symmetry, and `rings` cells from the apex to the rim: 6 rings^2 triangles, or for an
    even `rings` 1.5 rings^2 quads.
    """
    if not (diameter > 0 and rise > 0):
        raise InputError("the diameter and the rise must be positive.")
    if cell not in ("triangle", "quad"):
        raise unknown("cell type for a cap", cell, ["triangle", "quad"])
    (rings,) = _counts([rings], 1)
    if cell == "quad" and rings % 2:
        raise InputError("a cap of quads needs an even number of rings.")
    lattice, nodes = _hexagon(rings, cell)
    share, turn = lattice.T
    radius = (diameter**2 / 4 + rise**2) / (2 * rise)
    slope = share * np.arctan2(diameter / 2, radius - rise)
    points = radius * np.column_stack([np.sin(slope) * np.cos(turn), np.sin(slope) * np.sin(turn), np.cos(slope) - 1])
    groups = {"rim": Group(nodes=np.flatnonzero(share > 1 - 1e-9)), "apex": Group(nodes=np.flatnonzero(share == 0))}
    return Mesh(
        points + np.array([0, 0, rise]), {cell: nodes}, {"surface": Group({cell: np.arange(len(nodes))})} | groups
    )


def _hexagon(rings: int, cell: str) -> tuple[Floats, Integers]:
    """A meshed hexagon made round: each node's share of the radius and its angle, and the cells."""
    angles = np.pi / 3 * np.arange(7)
    corners = np.column_stack([np.cos(angles), np.sin(angles)])
    if cell == "triangle":
        square, nodes = _unit_cube([rings, rings], cell, 2)
        # Three rhombi, each cut along the diagonal that ends in a corner of the hexagon.
        patches = [square @ corners[[k, k + 2]] for k in (0, 2, 4)]
    else:
        square, nodes = _unit_cube([rings // 2] * 2, cell, 2)
        middles = (corners[:-1] + corners[1:]) / 2
        shape = CELLS["quad"].shape(2 * square - 1)
        patches = [shape @ np.array([[0, 0], middles[k - 1], corners[k], middles[k]]) for k in range(6)]
    points = np.concatenate(patches)
    keys = np.round(points * [4 * rings**2, 4 * rings**2 / 3**0.5] * 4).astype(int)
    _, first, merged = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    points, turn = points[first], np.arctan2(points[first, 1], points[first, 0])
    share = np.hypot(*points.T) * np.cos(turn % (np.pi / 3) - np.pi / 6) / np.cos(np.pi / 6)
    cells = np.concatenate([nodes + patch * len(square) for patch in range(len(patches))])
    return np.column_stack([np.where(share < 1e-12, 0.0, share), turn]), merged.ravel()[cells]


def _numbers(values: Any, what: str, lengths: Sequence[int]) -> Floats:
    array = np.atleast_1d(as_numbers(values))
    if array.ndim != 1 or len(array) not in lengths:
        raise InputError(f"{what} must have {' or '.join(map(str, lengths))} numbers; got {values!r:.80}.")
    return array


def _counts(divisions: Sequence[int], dimension: int) -> list[int]:
    counts = _numbers(divisions, "divisions", [dimension])
    if not ((counts >= 1) & (counts == np.floor(counts))).all() or counts.prod() > 1e8:
        raise InputError(f"the divisions must be whole numbers from 1 that give at most 1e8 cells; got {divisions}.")
    require_memory(600 * counts.prod(), "this mesh", "Take fewer divisions.")
    return counts.astype(int).tolist()


def _unit_cube(divisions: Sequence[int], cell: str, dimension: int) -> tuple[Floats, Integers]:
    fitting = [
        name for name, reference in CELLS.items() if reference.dimension == dimension and reference not in PYRAMIDS
    ]
    if cell not in fitting:
        raise unknown("cell type for this shape", cell, fitting)
    reference, counts = CELLS[cell], np.array(_counts(divisions, dimension))
    linear = next(other for other in CELLS.values() if other.factors == reference.factors)
    corners = _CORNERS[[[int(digit) for digit in word] for word in _SPLITS[reference.factors]], :dimension]
    # On a lattice of half divisions, every node of a quadratic cell has whole coordinates too.
    offsets = np.rint(2 * linear.shape(reference.nodes) @ corners).astype(int)
    origins = 2 * np.indices(tuple(counts)).reshape(dimension, -1).T
    lattice = np.moveaxis(origins[:, None, None] + offsets, -1, 0)
    used, nodes = np.unique(np.ravel_multi_index(tuple(lattice), 2 * counts + 1), return_inverse=True)
    points = np.column_stack(np.unravel_index(used, 2 * counts + 1)) / (2 * counts)
    return points, nodes.reshape(-1, len(reference.nodes))


def _with_sides(size: Sequence[float], divisions: Sequence[int], cell: str, whole: str, sides: list[str]) -> Mesh:
    lengths = _numbers(size, "size", [len(sides) // 2])
    if not (lengths > 0).all():
        raise InputError(f"the size must be positive; got {size}.")
    points, nodes = _unit_cube(divisions, cell, len(lengths))
    groups = {whole: Group({cell: np.arange(len(nodes))})}
    for position, side in enumerate(sides):
        groups[side] = Group(nodes=np.flatnonzero(points[:, position // 2] == position % 2))
    return Mesh(points * lengths, {cell: nodes}, groups)


SHAPES = {"line": line, "rectangle": rectangle, "box": box, "spherical_cap": spherical_cap}
