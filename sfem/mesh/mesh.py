"""Nodes, cells and named groups."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfem.arrays import Floats, Integers, as_numbers, in_space
from sfem.errors import InputError, located, unknown
from sfem.mesh.cells import Cells
from sfem.mesh.checks import findings
from sfem.mesh.groups import Group, checked_cells, checked_group, completed
from sfem.mesh.measures import Measures, measure
from sfem.mesh.reference import CELLS

_MEASURES = {1: "length", 2: "area", 3: "volume"}


@dataclass(frozen=True, eq=False)
class Source:
    """What a file says besides its nodes, cells and groups.

    `element_types`, `instances` and `aliases` can be selected like groups, but are not listed among them.
    """

    cell_numbers: Mapping[str, Integers] = field(default_factory=dict)
    element_types: Mapping[str, Group] = field(default_factory=dict)
    instances: Mapping[str, Group] = field(default_factory=dict)
    aliases: Mapping[str, Group] = field(default_factory=dict)
    point_data: Mapping[str, Floats] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    check: bool = False


class Mesh:
    """A mesh that does not change once it is made.

    `points` has one to three columns. `cells` maps meshio's type names to node indices, counted from 0.
    `node_numbers` are the numbers that users know the nodes by: 1, 2, ... unless given, and `False`
    for a file whose own numbers are unknown. `dimension = 3` keeps a flat mesh from being a plane model.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: Mapping[str, ArrayLike],
        groups: Mapping[str, Group] | None = None,
        *,
        node_numbers: Any = None,
        dimension: int | None = None,
        warnings: tuple[str, ...] = (),
    ) -> None:
        self.points = _points(points)
        self.has_own_numbers = node_numbers is not False
        counted = node_numbers is None or node_numbers is False
        self.node_numbers = np.arange(1, len(self.points) + 1) if counted else np.array(node_numbers, np.int64)
        if self.node_numbers.shape != (len(self.points),):
            raise InputError("there must be one number for each node.", "node_numbers")
        connectivity = {kind: checked_cells(kind, nodes, len(self.points)) for kind, nodes in cells.items()}
        self.cells = {kind: nodes for kind, nodes in connectivity.items() if len(nodes)}
        self._stated = {str(name): self._checked(str(name), group) for name, group in (groups or {}).items()}
        self.dimension, self._source = checked_dimension(dimension), Source(notes=tuple(warnings))

    def _checked(self, name: str, group: Group) -> Group:
        with located(f"group '{name}'"):
            return checked_group(group, self.cells, len(self.points))

    @cached_property
    def groups(self) -> dict[str, Group]:
        """By name, each with all its nodes."""
        return {name: completed(group, self.cells, len(self.points)) for name, group in self._stated.items()}

    @staticmethod
    def from_meshio(mesh: Any) -> "Mesh":
        """Convert a `meshio.Mesh`. Its sets and Gmsh's physical groups become groups."""
        from sfem.mesh.conversion import from_meshio

        return from_meshio(mesh)

    @staticmethod
    def from_pyvista(dataset: Any) -> "Mesh":
        """Convert a PyVista data set. Integer cell arrays, and arrays named `group:NAME`, become groups."""
        from sfem.mesh.conversion import from_pyvista

        return from_pyvista(dataset)

    def to_meshio(self) -> Any:
        """A `meshio.Mesh`, with the groups as sets."""
        from sfem.mesh.conversion import to_meshio

        return to_meshio(self)

    def to_pyvista(self) -> Any:
        """A `pyvista.UnstructuredGrid`, with each group as an array `group:NAME` of zeros and ones."""
        from sfem.mesh.conversion import to_pyvista

        return to_pyvista(self)

    @property
    def cell_numbers(self) -> dict[str, Integers]:
        """The file's own element numbers by cell type, or nothing if it has none."""
        return dict(self._source.cell_numbers)

    @property
    def point_data(self) -> dict[str, Floats]:
        """The values that the file gives at the nodes, by name."""
        return dict(self._source.point_data)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What the reader passed over, and what the checks of an imported mesh find. They run at the first use."""
        return (*self._source.notes, *(findings(self) if self._source.check else ()))

    def group(self, name: str) -> Group:
        """A group by its name, in any letter case; or an instance, a file's element type, or a cell type."""
        if name in self.groups:
            return self.groups[name]
        source, types = self._source, {kind: Group({kind: np.arange(len(own))}) for kind, own in self.cells.items()}
        for known in (self.groups, source.aliases, source.instances, source.element_types, types):
            alike = [name] if name in known else [other for other in known if other.casefold() == name.casefold()]
            if len(alike) == 1:
                return completed(self._checked(name, known[alike[0]]), self.cells, len(self.points))
            if alike:
                break
        raise unknown("group", name, [*self.groups, *source.instances, *source.element_types])

    @cached_property
    def _measures(self) -> dict[str, Measures]:
        return {kind: measure(self.points, kind, nodes) for kind, nodes in self.cells.items()}

    @cached_property
    def tolerance(self) -> float:
        """Coordinates this close are equal: a millionth of the size, but well below the smallest cell's."""
        size = float(np.ptp(self.points, axis=0).max()) or 1.0
        return max(min(1e-6 * size, 1e-2 * self._smallest_cell()), 1e-15 * float(np.abs(self.points).max()))

    def _smallest_cell(self) -> float:
        extents = [own.extents for own in self._measures.values()]
        return min((float(own.min(initial=np.inf, where=own > 0)) for own in extents), default=np.inf)

    def block(self, kind: str, members: Integers | slice = slice(None), space: int = 3) -> Cells:
        """The geometry of some cells of one type."""
        nodes = self.cells[kind][members]
        return Cells(kind, nodes, self.points[nodes], space)

    def describe_node(self, node: int) -> str:
        """A node as messages name it."""
        label = f"node {self._instance_of(node)}{self.node_numbers[node]}" if self.has_own_numbers else "the node"
        return f"{label} at {self._place(self.points[node])}"

    def describe_cell(self, kind: str, cell: int) -> str:
        """A cell as messages name it."""
        label, numbers = f"the {kind}", self._source.cell_numbers
        if kind in numbers:
            owners = [name for name, own in self._source.instances.items() if cell in own.cells.get(kind, ())]
            label = f"element {'.'.join([*owners[:1], str(numbers[kind][cell])])} ({kind})"
        return f"{label} at {self._place(self.points[self.cells[kind][cell]].mean(0))}"

    def _instance_of(self, node: int) -> str:
        return next((f"{name}." for name, own in self._source.instances.items() if node in own.nodes), "")

    def _place(self, point: Floats) -> str:
        return f"({', '.join(f'{value:.6g}' for value in (point if self.points[:, 2].any() else point[:2]))})"

    def summary(self) -> dict[str, Any]:
        """Counts, groups, bounds and total sizes of all that the mesh holds."""
        sizes = dict.fromkeys(_MEASURES.values(), 0.0)
        for kind, own in self._measures.items():
            if CELLS[kind].dimension:
                sizes[_MEASURES[CELLS[kind].dimension]] += float(own.sizes.sum())
        types = {name: _counts(group)["cells"] for name, group in self._source.element_types.items()}
        return {
            "nodes": len(self.points),
            "cells": {kind: len(nodes) for kind, nodes in self.cells.items()},
            "groups": {name: _counts(group) for name, group in self.groups.items()},
            "bounds": [self.points.min(0).tolist(), self.points.max(0).tolist()],
            "measure": sizes,
        } | ({"element_types": types} if types else {})

    def __repr__(self) -> str:
        cells = "".join(f", {len(nodes)} {kind}" for kind, nodes in self.cells.items())
        return f"Mesh({len(self.points)} nodes{cells}; groups: {', '.join(self.groups) or 'none'})"


def checked_dimension(dimension: int | None) -> int | None:
    if dimension not in (None, 2, 3):
        raise InputError(f"must be 2 or 3; got {dimension!r}.", "dimension")
    return dimension


def _counts(group: Group) -> dict[str, int]:
    """Faces count as the cells of a group that has no others, as they do in formats that list them as cells."""
    cells, faces = (sum(map(len, members.values())) for members in (group.cells, group.faces))
    return {"cells": cells or faces, "nodes": len(group.nodes)} | ({"faces": faces} if faces else {})


def _points(points: ArrayLike) -> Floats:
    array = as_numbers(points)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not array.size or array.shape[1] > 3:
        raise InputError("the nodes must be a list of points, all with the same one to three coordinates.")
    if not np.isfinite(array).all():
        raise InputError(f"node {np.flatnonzero(~np.isfinite(array).all(1))[0] + 1} has no finite coordinates.")
    array = in_space(array)
    array.flags.writeable = False
    return array
