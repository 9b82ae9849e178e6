"""Named parts of a mesh, and the checks on the indices that state them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfem.arrays import Integers
from sfem.errors import InputError, located, unknown
from sfem.mesh.reference import CELLS


@dataclass(frozen=True, eq=False)
class Group:
    """Some `cells` (indices by cell type), `nodes`, and `faces` of cells (rows of nodes by the face's type).

    In a mesh, `nodes` also holds the nodes of the cells and faces, unless `own_nodes` says that they are a set
    of their own under the same name. `meanings` names the groups among which a shared number leaves a choice.
    """

    cells: Mapping[str, Any] = field(default_factory=dict)
    nodes: Any = ()
    faces: Mapping[str, Any] = field(default_factory=dict)
    own_nodes: bool = False
    meanings: tuple[str, ...] = ()


def checked_group(group: Group, cells: Mapping[str, Integers], node_count: int) -> Group:
    """With arrays of indices that exist, and its cells in order."""
    members = {}
    for kind, listed in group.cells.items():
        if len(listed):
            count = len(cells.get(kind, ()))
            own = checked_indices(listed, count, f"{kind} cell").ravel()
            members[kind] = own if (own[1:] > own[:-1]).all() else distinct([own], count)
    faces = {kind: checked_cells(kind, rows, node_count) for kind, rows in group.faces.items() if len(rows)}
    return replace(group, cells=members, nodes=checked_indices(group.nodes, node_count, "node"), faces=faces)


def completed(group: Group, cells: Mapping[str, Integers], node_count: int) -> Group:
    """A checked group with all its nodes."""
    nodes = [group.nodes]
    if not group.own_nodes:
        for kind, own in group.cells.items():
            nodes.append(cells[kind] if len(own) == len(cells[kind]) else cells[kind][own])
        nodes += group.faces.values()
    return replace(group, nodes=distinct(nodes, node_count))


def distinct(arrays: Iterable[Integers], count: int) -> Integers:
    """The sorted indices below `count` that occur in any of the arrays."""
    flat = [array.ravel("K") for array in arrays]
    if 64 * sum(map(len, flat)) < count:
        return np.unique(np.concatenate([np.empty(0, np.int64), *flat]))
    present = np.zeros(count, bool)
    for array in flat:
        present[array] = True
    return np.flatnonzero(present)


def row_keys(rows: Integers) -> Integers:
    """A hash of each row's nodes, whatever their order. Two of a million rows clash once in 1e7 meshes."""
    keys = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        mixed = (column.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            mixed ^= mixed >> np.uint64(29)
            mixed *= np.uint64(multiplier)
        keys += mixed ^ (mixed >> np.uint64(32))
    return keys


def checked_indices(values: ArrayLike, count: int, what: str) -> Integers:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("all cells of one type must have the same number of nodes.") from None
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"a {what} is referred to by a whole number; got {array.ravel()[0]!r:.40}.")
    # What its owner can still change is copied.
    array = array.astype(np.int64, copy=array.flags.writeable)
    if array.size and array.view(np.uint64).max() >= count:
        raise InputError(f"it refers to a {what} that does not exist (there are {count}).")
    return array


def checked_cells(kind: str, nodes: ArrayLike, count: int) -> Integers:
    if kind not in CELLS:
        raise unknown("cell type", kind, CELLS)
    with located(f"{kind} cells"):
        array, needed = checked_indices(nodes, count, "node"), len(CELLS[kind].nodes)
        if array.size and (array.ndim != 2 or array.shape[1] != needed):
            raise InputError(f"each must be a list of {needed} nodes.")
    array.flags.writeable = False
    return array.reshape(-1, needed)
