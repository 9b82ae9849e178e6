"""Numbers the unknowns, and eliminates supports and links."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sfem.analysis.block import Block
from sfem.analysis.definition import Definition, Link, Support
from sfem.arrays import Flags, Floats, Integers, length
from sfem.elements.element import DIRECTIONS
from sfem.errors import InputError, located
from sfem.expressions import Expression
from sfem.mesh.selection import Selection

_NEGLIGIBLE = 1e-10
_IN_PLANE = [0, 1, 5]


class Held(NamedTuple):
    """One direction of one support: its `nodes`, a unit `vector` over ux to rz, and the value prescribed."""

    label: str
    nodes: Integers
    vector: Floats
    value: Expression


class Unknowns:
    """All displacements are `transform @ [free unknowns; prescribed values]`.

    `table[node, direction]` is a displacement's number, or -1. `of[block]` has the numbers of each
    cell's unknowns. The prescribed values follow the nodes of `held` in order.
    """

    def __init__(self, definition: Definition, blocks: Sequence[Block], space: int) -> None:
        self.mesh = definition.mesh
        active = _active_directions(definition, blocks, space)
        self.table = np.where(active, np.cumsum(active).reshape(active.shape) - 1, -1)
        self.nodal = self.total = int(active.sum())
        self.of = {block: self._number_cells(block) for block in blocks}
        # One more displacement, always zero, stands in for the directions that a node lacks.
        self.total += 1
        elimination = _Elimination(self.total)
        elimination.express(self.total - 1, {})
        self.held: list[Held] = []
        # Supports first, so that a link never takes away a node's own reaction.
        for support in definition.supports:
            self._hold(support, elimination)
        for link in definition.links:
            for row in self._link_rows(link):
                if not elimination.constrain(row) and elimination.conflicts(row):
                    raise InputError("it ties together displacements that supports prescribe differently.", link.label)
        self.free_displacements, self.transform = elimination.transform()
        self.free, self.size = len(self.free_displacements), self.transform.shape[1]

    def _number_cells(self, block: Block) -> Integers:
        count = len(block.cells)
        nodal = self.table[block.cells.nodes[:, :, None], block.directions].reshape(count, -1)
        if (loose := np.flatnonzero((nodal < 0).all(1))).size:
            node = self.mesh.describe_node(block.cells.nodes[loose[0], 0])
            raise InputError(f"{node} is not attached to any element or link.", block.label)
        internal = self.total + np.arange(count * block.internal).reshape(count, block.internal)
        self.total += internal.size
        return np.hstack([nodal, internal])

    def nodes_of(self, selection: Selection) -> Integers:
        """The selected nodes that have unknowns. There must be some."""
        in_model = self.table.max(1) >= 0
        if in_model[selection.nodes].any():
            return selection.nodes[in_model[selection.nodes]]
        hint = ""
        if selection.point is not None:
            gaps = np.where(in_model, length(self.mesh.points - selection.point), np.inf)
            hint = f" The nearest is {self.mesh.describe_node(int(gaps.argmin()))}."
        raise InputError(f"{selection.label} has no node that belongs to a part.{hint}")

    def rows(self, numbers: Integers) -> sp.csr_array:
        """The rows of `transform` for some displacements; -1 gives a row of zeros."""
        return self.transform[numbers.ravel() % self.total]

    def translations(self) -> Floats:
        """All unknowns in a rigid translation along each axis: (unknowns, 3)."""
        moved = np.zeros((self.total, 3))
        moved[self.table[:, :3], np.arange(3)] = 1.0
        return np.vstack(
            [moved[self.free_displacements], *(np.tile(own.vector[:3], (len(own.nodes), 1)) for own in self.held)]
        )

    def _hold(self, support: Support, elimination: "_Elimination") -> None:
        with located(support.label):
            nodes = self.nodes_of(support.selection)
        frame = np.eye(6) if support.axes is None else np.kron(np.eye(2), support.axes)
        for direction, value in support.values.items():
            vector, kept = frame[DIRECTIONS.index(direction)], []
            for node, numbers in zip(nodes.tolist(), self.table[nodes].tolist(), strict=True):
                row = {n: v for n, v in zip(numbers, vector.tolist(), strict=True) if n >= 0 and abs(v) > _NEGLIGIBLE}
                if not row and not value.is_zero:
                    raise InputError(f"{self.mesh.describe_node(node)} has no {direction} to prescribe.", support.label)
                if elimination.constrain(row, value):
                    kept.append(node)
                elif row and elimination.conflicts(row, value):
                    other = next((own.label for own in self.held if node in own.nodes), "this support")
                    message = f"{direction} of {self.mesh.describe_node(node)} already has another value, from {other}."
                    raise InputError(message, support.label)
            if kept:
                self.held.append(Held(support.label, np.array(kept), vector, value))

    def _link_rows(self, link: Link) -> Iterator[dict[int, float]]:
        for follower, leader in zip(link.followers.tolist(), link.leaders.tolist(), strict=True):
            carried = np.eye(6)
            if link.rigid:
                carried[:3, 3:] = np.cross(np.eye(3), self.mesh.points[follower] - self.mesh.points[leader]).T
            for direction in map(DIRECTIONS.index, link.directions):
                own, leading = self.table[follower, direction], self.table[leader]
                if own >= 0 and leading[direction] >= 0:
                    used = (leading >= 0) & (carried[direction] != 0)
                    yield {own: 1.0} | dict(zip(leading[used].tolist(), -carried[direction, used], strict=True))

    def describe(self, unknown: int) -> str:
        """A free unknown as messages name it."""
        number = self.free_displacements[unknown]
        if number < self.nodal:
            node, direction = np.argwhere(self.table == number)[0]
            return f"{DIRECTIONS[direction]} of {self.mesh.describe_node(node)}"
        block, cell = next((b, np.argwhere(n == number)[0, 0]) for b, n in self.of.items() if (n == number).any())
        corner = self.mesh.describe_node(block.cells.nodes[cell, 0])
        return f"the inside of the cell of {block.label} that starts at {corner}"


def _active_directions(definition: Definition, blocks: Sequence[Block], space: int) -> Flags:
    active = np.zeros((len(definition.mesh.points), 6), bool)
    for block in blocks:
        if not block.element.is_passive:
            active[block.cells.nodes[:, :, None], block.directions] = True
    possible = np.isin(np.arange(6), _IN_PLANE if space == 2 else np.arange(6))
    loose, known = active.sum(1) == 0, -1
    # A node that no element touches gets its directions through its links, which may form a chain.
    while known < (known := active.sum()):
        for link in definition.links:
            linked = np.isin(DIRECTIONS, link.directions) & possible
            if link.rigid:
                turning = np.roll(linked[:3], 1) & np.roll(linked[:3], 2)
                active[link.leaders] |= linked | np.concatenate([[False] * 3, turning])
            for these, others in ((link.followers, link.leaders), (link.leaders, link.followers)):
                np.logical_or.at(active, these, active[others] & linked & loose[these, None])
    return active


class _Elimination:
    """Gaussian elimination of sparse constraints. Numbers from `total` on stand for prescribed values."""

    def __init__(self, total: int) -> None:
        self.total = total
        self.values: list[Expression] = []
        self.dependent: dict[int, dict[int, float]] = {}
        self._users: dict[int, set[int]] = defaultdict(set)

    def _reduced(self, row: dict[int, float]) -> dict[int, float]:
        reduced: dict[int, float] = defaultdict(float)
        sizes: dict[int, float] = defaultdict(float)
        for number, weight in row.items():
            for source, share in self.dependent.get(number, {number: 1.0}).items():
                reduced[source] += weight * share
                sizes[source] += abs(weight * share)
        return {number: weight for number, weight in reduced.items() if abs(weight) > _NEGLIGIBLE * sizes[number]}

    def constrain(self, row: dict[int, float], value: Expression | None = None) -> bool:
        """Impose `row . displacements = value`. False if the earlier constraints already settle the row."""
        reduced = self._reduced(row)
        free = {number: abs(weight) for number, weight in reduced.items() if number < self.total}
        if not free:
            return False
        if value is not None:
            reduced[self.total + len(self.values)] = -1.0
            self.values.append(value)
        # A link's follower comes first, and is eliminated whatever the units of the lever arms.
        first = next(iter(row))
        pivot = first if value is None and first in free else max(free, key=free.__getitem__)
        weight = reduced.pop(pivot)
        self.express(pivot, {number: -other / weight for number, other in reduced.items()})
        return True

    def express(self, number: int, sources: dict[int, float]) -> None:
        self.dependent[number] = sources
        for user in [number, *self._users.pop(number, ())]:
            self.dependent[user] = self._reduced(self.dependent[user])
            for source in self.dependent[user]:
                self._users[source].add(user)

    def conflicts(self, row: dict[int, float], value: Expression | None = None) -> bool:
        """Whether a row that is already settled has another value than this one."""
        balance: dict[Expression, float] = defaultdict(float, {} if value is None else {value: -1.0})
        for number, weight in self._reduced(row).items():
            balance[self.values[number - self.total]] += weight
        return any(abs(weight) > 1e-9 and not expression.is_zero for expression, weight in balance.items())

    def transform(self) -> tuple[Integers, sp.csr_array]:
        """The displacements that stay free, and the matrix that gives all from these and the prescribed."""
        free = np.setdiff1d(np.arange(self.total), list(self.dependent))
        kept = np.concatenate([free, self.total + np.arange(len(self.values))]).astype(int)
        entries = [(row, *source) for row, sources in self.dependent.items() for source in sources.items()]
        rows, sources, weights = np.array(entries, float).reshape(-1, 3).T
        rows = np.concatenate([free, rows.astype(int)])
        columns = np.concatenate([np.arange(len(free)), np.searchsorted(kept, sources.astype(int))])
        return free, sp.csr_array(
            (np.concatenate([np.ones(len(free)), weights]), (rows, columns)), (self.total, len(kept))
        )
