"""Guesses the parts, supports and load of a first analysis from a mesh alone."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sfem.arrays import Floats, Integers
from sfem.mesh.groups import distinct
from sfem.mesh.mesh import Mesh
from sfem.mesh.reference import CELLS
from sfem.mesh.topology import pieces
from sfem.study.schema import Table

# Patterns for the names of groups, the most telling first.
_HELD = ("fix", "clamp", "support", "encastr", r"^spc\.\d+$", "wall", "ground", "base", "left", "bottom")
_LOADED = ("load", "force", "press", "traction", "right", "tip", "top")
# What the element types of Abaqus, Nastran and Exodus say about a cell.
_ELEMENTS = {
    "plane-strain": r"CPE|CPLSTN",
    "shell": r"S\d|STRI|.*SHELL|CQUAD|CTRIA",
    "rod": r"T[23]D|CROD|CONROD|CTUBE|TRUSS",
    "discrete": r"SPRING|DASHPOT|CONN|GAP|JOINT|CBUSH|CELAS|CDAMP|CMASS|CVISC|CGAP",
}
_MOST_PIECES = 30


class Plan(NamedTuple):
    """The tables of a study. `optional` parts are offered as comments."""

    parts: list[Table]
    optional: list[Table]
    supports: list[Table]
    load: Table


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def needs_split(mesh: Mesh) -> bool:
    """Whether the mesh's main cells are quadratic, and would be beams or shells."""
    highest = max(CELLS[kind].dimension for kind in mesh.cells)
    quadratic = any(CELLS[kind].order > 1 for kind in mesh.cells)
    return quadratic and _properties(mesh, highest, [], rods=False)["element"] in ("beam", "shell")


def plans(mesh: Mesh) -> Iterator[Plan]:
    """The likeliest first, and then those that hold more firmly."""
    seen = []
    for rods in (True, False):
        parts, optional, cells = _parts(mesh, rods)
        if not parts:
            return
        nodes = distinct(cells.values(), len(mesh.points))
        for named in [*_groups(mesh, _HELD, nodes)[:2], None]:
            supports = list(_supports(mesh, cells, named))
            for loaded in [*(name for name in _groups(mesh, _LOADED, nodes)[:1] if name != named), None]:
                plan = Plan(parts, optional, supports, _load(mesh, parts, loaded))
                if plan not in seen:
                    seen.append(plan)
                    yield plan


def _types(mesh: Mesh, dimension: int) -> dict[str, str | None]:
    """The file's element types of one dimension, each with the element that it suggests."""
    return {
        name: next((element for element, pattern in _ELEMENTS.items() if re.match(pattern, name)), None)
        for name, group in mesh._source.element_types.items()
        if any(CELLS[kind].dimension == dimension for kind in group.cells)
    }


def _parts(mesh: Mesh, rods: bool) -> tuple[list[Table], list[Table], dict[str, Integers]]:
    """Cells of a lower dimension mostly mark boundaries, and are parts only where they stand out of the rest."""
    parts, optional, cells = list[Table](), list[Table](), dict[str, Integers]()
    for dimension in (3, 2, 1):
        own = {kind: nodes for kind, nodes in mesh.cells.items() if CELLS[kind].dimension == dimension}
        types = _types(mesh, dimension)
        places: list[Any] = [None] if own and not cells else list(own)
        if "discrete" in types.values():
            places = [name for name, element in types.items() if element != "discrete"]
        covered = distinct(cells.values(), len(mesh.points))
        tables = [({"at": at} if at else {}) | _properties(mesh, dimension, parts, rods) for at in places]
        if places and not np.isin(distinct(own.values(), len(mesh.points)), covered).all():
            parts, cells = parts + tables, cells | own
        elif types:
            optional += tables
    return parts, optional, cells


def _properties(mesh: Mesh, dimension: int, others: list[Table], rods: bool) -> Table:
    size, suggested = float(np.ptp(mesh.points, axis=0).max()), set(_types(mesh, dimension).values()) - {"discrete"}
    spatial = not _is_flat(mesh) or any(part["element"] == "shell" for part in others)
    if dimension == 3:
        return {"element": "solid", "E": "E", "nu": 0.3, "density": 7850}
    if dimension == 2:
        plane = "plane-strain" if "plane-strain" in suggested else "plane-stress"
        element = "shell" if spatial or "shell" in suggested else plane
        return {"element": element, "E": "E", "nu": 0.3, "thickness": rounded(size / 100, 1), "density": 7850}
    side = rounded(size / 50, 1)
    area, moment = rounded(side**2), rounded(side**4 / 12)
    if rods and suggested == {"rod"}:
        return {"element": "rod", "E": "E", "A": area, "density": 7850}
    bending = {"nu": 0.3, "Iy": moment, "Iz": moment, "J": rounded(0.141 * side**4)} if spatial else {"I": moment}
    return {"element": "beam", "E": "E", "A": area, **bending, "density": 7850}


def _is_flat(mesh: Mesh) -> bool:
    used = distinct((nodes for kind, nodes in mesh.cells.items() if kind != "vertex"), len(mesh.points))
    return not len(used) or bool(np.ptp(mesh.points[used, 2]) <= mesh.tolerance)


def _groups(mesh: Mesh, patterns: tuple[str, ...], nodes: Integers) -> list[str]:
    """Those whose names fit, and that hold some but not most of the structure."""
    names = dict.fromkeys(name for own in patterns for name in mesh.groups if re.search(own, name, re.IGNORECASE))
    return [name for name in list(names)[:50] if 0 < np.isin(nodes, mesh.groups[name].nodes).mean() <= 0.5]


def _supports(mesh: Mesh, cells: dict[str, Integers], named: str | None) -> Iterator[Table]:
    labels = pieces(cells, len(mesh.points))
    held = set(labels[mesh.groups[named].nodes].tolist()) if named else set()
    if named:
        yield {"at": named, "fix": "all"}
    for piece in range(min(labels.max() + 1, _MOST_PIECES)):
        if piece not in held:
            yield {"at": {"where": _foot(mesh, mesh.points[labels == piece], cells, labels.max() > 0)}, "fix": "all"}


def _foot(mesh: Mesh, points: Floats, cells: dict[str, Integers], boxed: bool) -> str:
    """A condition for one end of a piece, deep enough that the piece cannot turn about it."""
    lower, upper = points.min(0), points.max(0)
    axis = int(np.argmax(upper - lower))
    ordered = points[np.argsort(points[:, axis], kind="stable")]
    needed = max(CELLS[kind].dimension for kind in cells) - 1
    count = int(np.searchsorted(ordered[:, axis], lower[axis] + mesh.tolerance, side="right"))
    while count < len(ordered) and np.linalg.matrix_rank(ordered[:count] - ordered[0], 100 * mesh.tolerance) < needed:
        count += 1 + count // 4
    reach = ordered[min(count, len(ordered)) - 1, axis]
    terms = [f"{'xyz'[axis]} <= {reach:.9g}"]
    for name, low, high in zip("xyz", lower, upper, strict=True) if boxed else ():
        terms += [f"{name} >= {low:.9g}", *([] if name == "xyz"[axis] else [f"{name} <= {high:.9g}"])]
    return " and ".join(terms)


def _load(mesh: Mesh, parts: list[Table], loaded: str | None) -> Table:
    """Down y in a plane, and down z in space."""
    spatial = not _is_flat(mesh) or any(part["element"] == "shell" for part in parts)
    vector = [*[0] * (1 + spatial), "-1000 * load" if loaded else "-9.81 * load"]
    return {"at": loaded, "total_force": vector} if loaded else {"gravity": vector}
