"""Collects what a reader finds, block by block, into a mesh."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from sfem.arrays import Floats, Integers
from sfem.errors import InputError
from sfem.mesh.groups import Group, row_keys
from sfem.mesh.mesh import Mesh, Source
from sfem.mesh.reference import CELLS

GROUP_PREFIX = "group:"
_NONE = np.empty(0, np.int64)
# Arrays of tags that count within each dimension, and arrays that only keep a program's books.
_TAG_ARRAYS = ("gmsh:physical", "CellEntityIds", "nastran:ref", "medit:ref")
_BOOKKEEPING = ("vtk", "gmsh:geometrical", "gmsh:dim_tags", "obj:")
# An integer array with more values than this numbers its cells, and does not group them.
_MOST_REGIONS = 1000


class MeshDraft:
    """A mesh in the making. Nodes go by their index, and cells by their *serial*: 0, 1, ... as they are added.

    `warnings` and `point_data` may be filled directly.
    """

    ENTITIES = ("point", "curve", "surface", "volume")

    def __init__(self, points: Floats, node_numbers: Any = None) -> None:
        self.warnings: list[str] = []
        self.point_data: dict[str, Floats] = {}
        self._points, self._node_numbers = points, node_numbers
        self._nodes: dict[str, list[Integers]] = defaultdict(list)
        self._numbers: dict[str, list[Integers]] = defaultdict(list)
        # For each block: its type, its first serial, and the index of its first cell within the type.
        self._blocks: list[tuple[str, int, int]] = []
        self._counts: dict[str, int] = defaultdict(int)
        self._types: dict[str, list[Group]] = defaultdict(list)
        self._named: dict[str, list[Group]] = defaultdict(list)
        self._numbered: dict[int, dict[str, list[Group]]] = defaultdict(lambda: defaultdict(list))
        self._nameless: dict[int, dict[str, None]] = defaultdict(dict)
        self._instances: dict[str, Group] = {}
        self._table: tuple[Any, ...] | None = None

    @staticmethod
    def node_count(kind: str) -> int:
        return len(CELLS[kind].nodes)

    @staticmethod
    def dimension(kind: str) -> int:
        return CELLS[kind].dimension

    def add_cells(
        self, kind: str, nodes: Integers, numbers: Integers | None = None, *, layout: str = "", element: str = ""
    ) -> Integers:
        """Add cells with the file's `numbers` and `element` type, and return their serials.

        `layout` lists, for each of the file's columns, the corners that its node lies between: "0 01 1" is a
        line whose middle comes second.
        """
        first, count = sum(self._counts.values()), len(nodes)
        if count:
            self._nodes[kind].append(nodes[:, _columns(kind, layout)] if layout else nodes)
            self._blocks.append((kind, first, self._counts[kind]))
            if numbers is not None:
                self._numbers[kind].append(numbers)
            if element:
                self._types[element].append(Group({kind: np.arange(self._counts[kind], self._counts[kind] + count)}))
            self._counts[kind] += count
            self._table = None
        return np.arange(first, first + count)

    def add_group(
        self,
        name: str | None,
        *,
        cells: Integers = _NONE,
        nodes: Integers | None = None,
        faces: Mapping[str, Integers] | None = None,
        number: tuple[str, int] | None = None,
    ) -> None:
        """Add to the group of this name. `number` is what the file counts it among and as, such as ("block", 3);
        it stands in for a missing name."""
        group = Group(self._by_type(cells), _NONE if nodes is None else nodes, faces or {}, nodes is not None)
        if name:
            self._named[name].append(group)
        if number:
            self._numbered[number[1]][number[0]].append(group)
            if not name:
                self._nameless[number[1]][number[0]] = None

    def add_tags(self, cells: Integers, tags: Integers, names: Mapping[tuple[int, int], str]) -> None:
        """Make groups of positive tags that count within each dimension. `names` are by (dimension, tag)."""
        for kind, chosen, _ in self._split(cells):
            dimension, own = CELLS[kind].dimension, tags[chosen]
            for tag in np.unique(own[own > 0]).tolist():
                members = cells[chosen][own == tag]
                self.add_group(names.get((dimension, tag)), cells=members, number=(self.ENTITIES[dimension], tag))

    def add_arrays(self, cell_data: Mapping[str, Any], point_data: Mapping[str, Any], cells: Integers) -> None:
        """Make groups of the values of integer arrays, and of the marks in arrays named `group:NAME`."""
        for key, values in cell_data.items():
            if key.startswith(GROUP_PREFIX):
                self.add_group(key.removeprefix(GROUP_PREFIX), cells=cells[np.flatnonzero(values)])
            elif key in _TAG_ARRAYS:
                self.add_tags(cells, np.ravel(values).astype(np.int64), {})
            else:
                for tag in _regions(key, values):
                    self.add_group(None, cells=cells[np.ravel(values) == tag], number=(key, tag))
        for key, values in point_data.items():
            if key.startswith(GROUP_PREFIX):
                self.add_group(key.removeprefix(GROUP_PREFIX), nodes=np.flatnonzero(values))
            elif not key.startswith(_BOOKKEEPING) and len(values) == len(self._points):
                self.point_data[key] = np.asarray(values)
                for tag in filter(None, _regions(key, values)):
                    self.add_group(f"{key}.nodes.{tag}", nodes=np.flatnonzero(np.ravel(values) == tag))

    def add_instance(self, name: str, cells: Integers, nodes: Integers) -> None:
        """Cells and nodes whose numbers count only within this name."""
        self._instances[name] = Group(self._by_type(cells), nodes)

    def faces(self, cells: Integers, sides: Integers, corners: Mapping[str, str]) -> dict[str, Integers]:
        """The nodes of sides of cells. `corners` lists each side's corners for the linear cell types, as in
        {"triangle": "01 12 20"}. Sides count from 1, and side 0 is a surface or line cell itself."""
        found = []
        for kind, chosen, members in self._split(cells):
            listed = corners.get(kind.rstrip("0123456789"), "").split()
            for side in np.unique(sides[chosen]).tolist():
                nodes = self._joined(kind)[members[sides[chosen] == side]]
                if side == 0 and CELLS[kind].dimension < 3:
                    found.append({kind: nodes})
                elif 1 <= side <= len(listed):
                    facet, local = _facet(kind, listed[side - 1])
                    found.append({facet: nodes[:, local]})
                else:
                    raise InputError(f"it names a side that a {kind} does not have.")
        return _concatenated(found)

    @staticmethod
    def copies(nodes: Integers, tags: Integers) -> tuple[Integers, Integers]:
        """Where a file lists a cell once for each of its groups `tags`: the rows to keep, and which of those each
        row is. A cell that one group lists twice stays two."""
        keys = row_keys(nodes)
        order = np.lexsort((tags, keys))
        starts = np.concatenate([[True], (np.diff(keys[order]) != 0) | (np.diff(tags[order]) != 0)])
        keys[order] += (np.arange(len(keys)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]).astype(np.uint64)
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return np.sort(first), np.argsort(np.argsort(first))[inverse]

    def finish(self) -> Mesh:
        cells = {kind: self._joined(kind) for kind in self._nodes}
        for nodes in cells.values():
            nodes.flags.writeable = False
        groups, aliases = self._groups()
        mesh = Mesh(self._points, cells, groups, node_numbers=self._node_numbers)
        numbers = {
            kind: parts[0] if len(parts) == 1 else np.concatenate(parts) for kind, parts in self._numbers.items()
        }
        complete = all(len(numbers.get(kind, ())) == len(nodes) for kind, nodes in cells.items())
        types = {name: _union(parts) for name, parts in self._types.items()}
        notes = tuple(dict.fromkeys(self.warnings))
        numbers = numbers if complete else {}
        mesh._source = Source(numbers, types, self._instances, aliases, self.point_data, notes, check=True)
        return mesh

    def _groups(self) -> tuple[dict[str, Group], dict[str, Group]]:
        """The listed groups, and the other names that they go by."""
        groups, aliases = {name: _union(parts) for name, parts in self._named.items()}, dict[str, Group]()
        for number, families in self._numbered.items():
            full = {f"{family}.{number}": _union(parts) for family, parts in families.items()}
            # A group that has no other name has the first claim to its number.
            nameless = [f"{family}.{number}" for family in self._nameless[number]]
            claimants = nameless or list(full)
            bare = _union([full[name] for name in claimants])
            bare = replace(bare, meanings=tuple(claimants)) if len(claimants) > 1 else bare
            if len(nameless) > 1 or str(number) in groups:
                groups |= {name: full[name] for name in nameless}
            (groups if nameless else aliases).setdefault(str(number), bare)
            aliases |= full
        return groups, aliases

    def _joined(self, kind: str) -> Integers:
        if len(self._nodes[kind]) > 1:
            self._nodes[kind] = [np.concatenate(self._nodes[kind])]
        return self._nodes[kind][0]

    def _split(self, serials: Integers) -> Iterator[tuple[str, Any, Integers]]:
        """For each cell type: which of the serials are of it, and their indices within it."""
        if not len(serials):
            return
        if self._table is None:
            names, starts, indices = zip(*self._blocks, strict=True)
            kinds = list(dict.fromkeys(names))
            self._table = kinds, np.array(list(map(kinds.index, names))), np.array(starts), np.subtract(indices, starts)
        kinds, codes, firsts, shifts = self._table
        lowest, highest = np.searchsorted(firsts, [serials.min(), serials.max()], side="right") - 1
        if lowest == highest:
            yield kinds[codes[lowest]], slice(None), serials + shifts[lowest] if shifts[lowest] else serials
            return
        blocks = np.searchsorted(firsts, serials, side="right") - 1
        for code, kind in enumerate(kinds):
            if len(chosen := np.flatnonzero(codes[blocks] == code)):
                yield kind, chosen, serials[chosen] + shifts[blocks[chosen]]

    def _by_type(self, serials: Integers) -> dict[str, Integers]:
        return {kind: members for kind, _, members in self._split(serials)}


def _regions(key: str, values: Any) -> list[int]:
    values = np.asarray(values)
    if values.dtype.kind not in "iu" or values.size != len(values) or key.startswith(_BOOKKEEPING):
        return []
    tags = np.unique(values).tolist()
    return [] if len(tags) > _MOST_REGIONS or len(tags) == len(values) > 8 else tags


def _concatenated(parts: Sequence[Mapping[str, Integers]]) -> dict[str, Integers]:
    kinds = dict.fromkeys(kind for part in parts for kind in part)
    return {kind: np.concatenate([part[kind] for part in parts if kind in part]) for kind in kinds}


def _union(groups: Sequence[Group]) -> Group:
    if len(groups) == 1:
        return groups[0]
    cells, faces = _concatenated([own.cells for own in groups]), _concatenated([own.faces for own in groups])
    nodes = np.concatenate([np.asarray(own.nodes, np.int64) for own in groups])
    return Group(cells, nodes, faces, bool(len(nodes)))


@cache
def _columns(kind: str, layout: str) -> tuple[int, ...]:
    nodes = CELLS[kind].nodes
    places = np.array([nodes[[int(digit) for digit in word]].mean(0) for word in layout.split()])
    return tuple(np.abs(nodes[:, None] - places).sum(2).argmin(1).tolist())


def _facet(kind: str, corners: str) -> tuple[str, Integers]:
    cell = CELLS[kind]
    return cell.facets[[set(own) for own in cell.corner_facets].index(set(map(int, corners)))]
