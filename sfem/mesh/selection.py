"""What an `at` refers to: a group, a point, a condition on position, or the file's numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sfem.arrays import AXES, Flags, Floats, Integers, as_numbers, in_space, length
from sfem.errors import InputError, unknown
from sfem.expressions import Expression
from sfem.mesh.groups import Group, distinct, row_keys
from sfem.mesh.mesh import Mesh
from sfem.mesh.reference import CELLS

_KEYS = ("where", "nodes", "cells", "faces")


@dataclass(frozen=True, eq=False)
class Selection:
    """The `nodes` and `cells` selected. A `point` need not be a node.

    The cells are `named` where a group lists them; otherwise they follow from the nodes or the condition.
    `faces` are the nodes of the sides of cells that a group lists, where those are not cells themselves.
    """

    label: str
    nodes: Integers
    cells: Mapping[str, Integers]
    point: Floats | None = None
    named: bool = False
    faces: Mapping[str, Integers] = field(default_factory=dict)


def coordinates(points: Floats) -> dict[str, Floats]:
    """The values of x, y and z in an expression."""
    return dict(zip(AXES, np.moveaxis(points, -1, 0), strict=True))


def select(mesh: Mesh, at: Any, prefer: str = "nodes") -> Selection:
    """Resolve `at`. `None` selects everything.

    Where sets of "nodes", "cells" and "faces" share a name, `prefer` says which the caller acts on.
    """
    if at is None:
        cells = {kind: np.arange(len(nodes)) for kind, nodes in mesh.cells.items()}
        return Selection("the whole mesh", np.arange(len(mesh.points)), cells)
    if isinstance(at, str | int) and not isinstance(at, bool):
        return _by_group(mesh, str(at), prefer)
    if isinstance(at, list | tuple) and at and all(isinstance(own, str) and not _is_number(own) for own in at):
        return _together(mesh, [_by_group(mesh, name, prefer) for name in at])
    if not isinstance(at, Mapping):
        return _by_point(mesh, at)
    for key in at:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
    if len(at) != 1:
        raise InputError("give either `where`, `nodes`, `cells` or `faces`.")
    ((key, value),) = at.items()
    if key == "where":
        return _by_condition(mesh, Expression.of(value))
    if isinstance(value, str) or key == "faces":
        return _by_group(mesh, str(value), key, only=True)
    return _by_node_numbers(mesh, value) if key == "nodes" else _by_cell_numbers(mesh, value)


def _is_number(text: str) -> bool:
    """In a list it is a coordinate in quotes, and not the number of a group."""
    return bool(re.fullmatch(r"\s*[-+.0-9eE]*[0-9.]\s*", text))


def _together(mesh: Mesh, parts: list[Selection]) -> Selection:
    def joined(tables: list[Mapping[str, Integers]]) -> dict[str, Integers]:
        kinds = dict.fromkeys(kind for table in tables for kind in table)
        return {k: np.unique(np.concatenate([table[k] for table in tables if k in table]), axis=0) for k in kinds}

    nodes, label = distinct([own.nodes for own in parts], len(mesh.points)), " and ".join(own.label for own in parts)
    cells, faces = joined([own.cells for own in parts]), joined([own.faces for own in parts])
    return Selection(label, nodes, cells, named=all(own.named for own in parts), faces=faces)


def _by_group(mesh: Mesh, name: str, prefer: str, only: bool = False) -> Selection:
    group, label = _group(mesh, name), f"the group '{name}'"
    # The element of a part tells which dimension is meant, and only blocks hold cells.
    if group.meanings and not (prefer == "cells" and _dimensions_differ(mesh, group.meanings)):
        raise InputError(f"several groups have the number {name}. Write one of: {', '.join(group.meanings)}.")
    if only and not len(getattr(group, prefer)):
        raise InputError(f"{label} lists no {prefer}.")
    if group.faces and (prefer == "faces" or not (group.own_nodes or group.cells)) and not (only and prefer == "nodes"):
        return _by_faces(mesh, label, group.faces)
    if group.cells and not (only and prefer == "nodes"):
        nodes = _nodes_of(mesh, group.cells)
        if np.isin(nodes, group.nodes).all() and not only:
            return Selection(label, group.nodes, group.cells, named=True)
        if prefer == "cells" or not len(group.nodes):
            return Selection(label, nodes, group.cells, named=True)
    if not len(group.nodes):
        raise InputError(f"{label} is empty.")
    return Selection(label, group.nodes, cells_within(mesh, group.nodes))


def _group(mesh: Mesh, name: str) -> Group:
    try:
        return mesh.group(name)
    except InputError as error:
        if any(sign in name for sign in "<=>"):
            error.message += f' A condition is written {{ where = "{name}" }}.'
        raise


def _dimensions_differ(mesh: Mesh, names: tuple[str, ...]) -> bool:
    held = [dimension for name in names for dimension in {CELLS[kind].dimension for kind in mesh.group(name).cells}]
    return len(held) == len(set(held)) > 0


def _nodes_of(mesh: Mesh, cells: Mapping[str, Integers]) -> Integers:
    return distinct((mesh.cells[kind][members] for kind, members in cells.items()), len(mesh.points))


def _by_faces(mesh: Mesh, label: str, faces: Mapping[str, Integers]) -> Selection:
    """The side of a shell is the cell itself."""
    cells, others = {}, {}
    for kind, rows in faces.items():
        own, keys = row_keys(mesh.cells.get(kind, rows[:0])), row_keys(rows)
        if len(members := np.flatnonzero(np.isin(own, keys))):
            cells[kind] = members
        if len(rest := rows[~np.isin(keys, own)]):
            others[kind] = rest
    return Selection(label, distinct(faces.values(), len(mesh.points)), cells, named=bool(cells), faces=others)


def _by_point(mesh: Mesh, at: Any) -> Selection:
    given = as_numbers(at)
    if given.shape not in ((1,), (2,), (3,)) or not np.isfinite(given).all():
        raise InputError(f"a group's name, a point, {{where = ...}} or {{nodes = [...]}} is needed; got {at!r:.80}.")
    point, omitted = in_space(given), mesh.points[:, len(given) :]
    if np.ptp(omitted, axis=0).max(initial=0.0) > mesh.tolerance:
        raise InputError(f"the point {given.tolist()} needs more coordinates in this mesh.")
    point[len(given) :] = omitted[0]
    nodes = np.flatnonzero(length(mesh.points - point) <= mesh.tolerance)
    return Selection(f"the point {given.tolist()}", nodes, {}, point)


def _by_condition(mesh: Mesh, condition: Expression) -> Selection:
    condition.check(AXES)
    if not {"<", "<=", ">", ">=", "==", "!="}.intersection(condition.program):
        raise InputError(f'"{condition}" is no condition; compare something, as in "x == 0".')

    def holds(points: Floats) -> Flags:
        truth = np.broadcast_to(condition.evaluate(coordinates(points), mesh.tolerance), len(points))
        return (truth != 0) & ~np.isnan(truth)

    nodes = np.flatnonzero(holds(mesh.points))
    if "==" in condition.program:
        cells = cells_within(mesh, nodes)
    else:
        # By centroid, so that "x < 1" and "x > 1" share the cells out even where none ends at x = 1.
        centres = {kind: mesh.block(kind).positions(CELLS[kind].centre)[:, 0] for kind in mesh.cells}
        cells = {kind: members for kind in centres if len(members := np.flatnonzero(holds(centres[kind])))}
    if not len(nodes) and not cells:
        lower, upper = mesh.points.min(0).tolist(), mesh.points.max(0).tolist()
        raise InputError(f'"{condition}" holds nowhere. The mesh reaches from {lower} to {upper}.')
    return Selection(f'"{condition}"', nodes, cells)


def _by_node_numbers(mesh: Mesh, wanted: Any) -> Selection:
    if not mesh.has_own_numbers:
        raise InputError("the node numbers of this file are not known; select by group, point or `where`.")
    instances = {name: own.nodes for name, own in mesh._source.instances.items()}
    nodes = _numbered("node", wanted, mesh.node_numbers, instances)
    return Selection(f"the nodes {np.asarray(wanted).tolist()}", nodes, cells_within(mesh, nodes))


def _by_cell_numbers(mesh: Mesh, wanted: Any) -> Selection:
    if not (numbers := mesh.cell_numbers):
        raise InputError("this mesh has no element numbers; select by group or `where`.")
    starts = dict(zip(numbers, np.cumsum([0, *map(len, numbers.values())]), strict=False))
    instances = {
        name: np.concatenate([np.empty(0, int), *(starts[kind] + members for kind, members in own.cells.items())])
        for name, own in mesh._source.instances.items()
    }
    found = _numbered("cell", wanted, np.concatenate(list(numbers.values())), instances)
    shares = {kind: found[(at <= found) & (found < at + len(numbers[kind]))] - at for kind, at in starts.items()}
    cells = {kind: members for kind, members in shares.items() if len(members)}
    return Selection(f"the cells {np.asarray(wanted).tolist()}", _nodes_of(mesh, cells), cells, named=True)


def _numbered(what: str, wanted: Any, numbers: Integers, instances: Mapping[str, Integers]) -> Integers:
    """The positions of the wanted numbers. One that several instances use is written "instance.number"."""
    items, asked = np.atleast_1d(np.asarray(wanted, dtype=object)), dict[str, list[int]]()
    for item in items if items.size else [None]:
        instance, _, number = str(item).rpartition(".") if isinstance(item, str | int | np.integer) else ("", "", "")
        if not (number.isdecimal() and len(number) < 19):
            raise InputError(f"`{what}s` must be a list of {what} numbers; got {wanted!r:.80}.")
        asked.setdefault(instance, []).append(int(number))
    folded, found = {name.casefold(): members for name, members in instances.items()}, []
    owners = np.zeros(len(numbers), np.int64)
    for at, members in enumerate(instances.values(), 1):
        owners[members] = at
    for instance, own in asked.items():
        if instance and instance.casefold() not in folded:
            raise unknown("instance", instance, instances)
        among = folded[instance.casefold()] if instance else np.arange(len(numbers))
        found.append(among[np.isin(numbers[among], own)])
        # The pieces of a cell that was split share its number, so only different owners are a conflict.
        pairs = np.unique(np.column_stack([numbers[found[-1]], owners[found[-1]]]), axis=0)
        present, counts = np.unique(pairs[:, 0], return_counts=True)
        if missing := set(own).difference(present.tolist()):
            raise InputError(
                f"there is no {what} {min(missing)}; the numbers run from {numbers.min()} to {numbers.max()}."
            )
        if len(shared := present[counts > 1]):
            example = f"{next(iter(instances))}.{shared[0]}"
            raise InputError(f'several {what}s have the number {shared[0]}. Name the instance, as in "{example}".')
    return np.unique(np.concatenate(found))


def cells_within(mesh: Mesh, nodes: Integers) -> dict[str, Integers]:
    """The cells that have only these nodes."""
    chosen = np.zeros(len(mesh.points), bool)
    chosen[nodes] = True
    found = {kind: np.flatnonzero(chosen[cells].all(1)) for kind, cells in mesh.cells.items()}
    return {kind: members for kind, members in found.items() if len(members)}
