"""Quadratic lines and surface cells as linear ones on the same nodes, which beams and shells need."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sfem.arrays import Floats, Integers
from sfem.errors import InputError
from sfem.mesh.groups import Group, row_keys
from sfem.mesh.mesh import Mesh
from sfem.mesh.reference import CELLS
from sfem.mesh.refining import refined

_QUARTERS = [[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]]
_CHILDREN = {
    "line3": ("line", [[0, 2], [2, 1]]),
    "triangle6": ("triangle", [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]),
    "quad8": ("quad", _QUARTERS),
    "quad9": ("quad", _QUARTERS),
}


def split(mesh: Mesh) -> Mesh:
    if solids := [kind for kind in mesh.cells if CELLS[kind].dimension == 3 and CELLS[kind].order > 1]:
        raise InputError(f"only lines and surface cells are split, and they would no longer fit the {solids[0]} cells.")
    return _Splitter(mesh).mesh()


class _Splitter:
    """Each quad8 gets a new node at its centre."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._rings = mesh, mesh.cells.get("quad8", np.empty((0, 8), np.int64))
        self._centres = len(mesh.points) + np.arange(len(self._rings))
        self._starts, counts = dict[str, int](), defaultdict[str, int](int)
        for kind, nodes in mesh.cells.items():
            self._starts[kind] = counts[_child(kind)]
            counts[_child(kind)] += _count(kind) * len(nodes)

    def mesh(self) -> Mesh:
        cells = self._rows(self._mesh.cells, self._centres)
        numbers = {kind: np.repeat(own, _count(kind)) for kind, own in self._mesh.cell_numbers.items()}
        return refined(self._mesh, cells, _by_child(numbers), self._extended, self._group)

    def _extended(self, values: Floats) -> Floats:
        weights = CELLS["quad8"].shape(CELLS["quad8"].centre)[0]
        # From the first node, so that a flat mesh stays exactly flat.
        first = values[self._rings[:, 0]]
        return np.concatenate([values, first + np.tensordot(weights, values[self._rings.T] - first, 1)])

    def _rows(self, cells: Mapping[str, Integers], centres: Integers) -> dict[str, Integers]:
        found = {}
        for kind, nodes in cells.items():
            nodes = np.column_stack([nodes, centres]) if kind == "quad8" else nodes
            pieces = np.array(_CHILDREN[kind][1] if kind in _CHILDREN else [range(nodes.shape[1])])
            found[kind] = nodes[:, pieces].reshape(-1, pieces.shape[1])
        return _by_child(found)

    def _group(self, group: Group) -> Group:
        cells = {}
        for kind, members in group.cells.items():
            count = _count(kind)
            cells[kind] = (self._starts[kind] + count * members[:, None] + np.arange(count)).ravel()
        centres = self._centres[:0]
        if "quad8" in group.faces:
            keys = row_keys(self._rings)
            order = np.argsort(keys)
            centres = self._centres[order[np.searchsorted(keys[order], row_keys(group.faces["quad8"]))]]
        nodes = np.asarray(group.nodes, np.int64)
        nodes = np.concatenate([nodes, self._centres[np.isin(self._rings, nodes).all(1)]])
        return replace(group, cells=_by_child(cells), nodes=nodes, faces=self._rows(group.faces, centres))


def _child(kind: str) -> str:
    return _CHILDREN[kind][0] if kind in _CHILDREN else kind


def _count(kind: str) -> int:
    return len(_CHILDREN[kind][1]) if kind in _CHILDREN else 1


def _by_child(arrays: Mapping[str, Integers]) -> dict[str, Integers]:
    parts = defaultdict(list)
    for kind, array in arrays.items():
        parts[_child(kind)].append(array)
    return {kind: np.concatenate(own) for kind, own in parts.items()}
