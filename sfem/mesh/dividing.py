"""Divides lines into shorter ones, as a frame with one cell for each member needs to buckle or vibrate."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sfem.arrays import Floats, ranges
from sfem.errors import InputError
from sfem.mesh.groups import Group
from sfem.mesh.mesh import Mesh
from sfem.mesh.refining import refined


def divided(mesh: Mesh, divisions: Mapping[str, int]) -> Mesh:
    """`divisions` are by group. A line stays its own first piece, and the new nodes and cells come last."""
    lines = mesh.cells.get("line", np.empty((0, 2), np.int64))
    counts = np.ones(len(lines), int)
    for name, count in divisions.items():
        if (members := mesh.group(name).cells.get("line")) is None:
            raise InputError(f"the group '{name}' has no lines of two nodes.")
        counts[members] = np.maximum(counts[members], count)
    if (counts == 1).all():
        return mesh
    parents, steps = np.repeat(np.arange(len(lines)), counts - 1), ranges(np.ones(len(lines), int), counts - 1)
    added, ends = len(mesh.points) + np.arange(len(parents)), lines[parents]
    firsts = np.array(lines)
    firsts[parents[steps == 1], 1] = added[steps == 1]
    others = np.column_stack([added, np.where(steps + 1 == counts[parents], ends[:, 1], added + 1)])

    def extended(values: Floats) -> Floats:
        shares = (steps / counts[parents]).reshape(-1, *[1] * (values.ndim - 1))
        return np.concatenate([values, values[ends[:, 0]] + shares * (values[ends[:, 1]] - values[ends[:, 0]])])

    def with_pieces(group: Group) -> Group:
        if "line" not in group.cells:
            return group
        pieces = len(lines) + np.flatnonzero(np.isin(parents, group.cells["line"]))
        return replace(group, cells={**group.cells, "line": np.append(group.cells["line"], pieces)})

    numbers = {kind: np.append(own, own[parents]) if kind == "line" else own for kind, own in mesh.cell_numbers.items()}
    return refined(mesh, {**mesh.cells, "line": np.vstack([firsts, others])}, numbers, extended, with_pieces)
