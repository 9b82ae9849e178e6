"""What all samples share: the elimination order and the layout of the factor."""

from typing import NamedTuple

import numpy as np
import pymetis
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sfem.arrays import Flags, Integers
from sfem.compiling import compiled

# Above this many operations, minimum degree does not beat dissection.
_MOST_FOR_DEGREE = 5e7


class Fronts(NamedTuple):
    """The supernodes of a multifrontal factorisation, children before parents.

    Front `s` eliminates the columns `first[s]:first[s + 1]`. Its panel holds those columns for the
    `rows[row_start[s]:row_start[s + 1]]`, row by row. What it leaves to its parent is a packed lower
    triangle at `update_start[s]`, whose rows are the parent's rows `in_parent`.
    """

    first: Integers
    row_start: Integers
    rows: Integers
    panel_start: Integers
    in_parent: Integers
    update_start: Integers
    last_child: Integers
    elder_sibling: Integers
    entry_start: Integers  # of each column, whose first entry is its diagonal
    entry_slot: Integers  # where each entry of the matrix goes in its panel
    order: Integers  # the unknown that each column stands for


def elimination_order(graph: sp.csr_array, early: Flags) -> Integers:
    """Nested dissection or minimum degree after the `early` unknowns, with every subtree contiguous."""
    late = np.flatnonzero(~early)
    between = graph[late][:, late]
    if between.nnz:
        adjacency = pymetis.CSRAdjacency(between.indptr, between.indices)
        within = np.asarray(pymetis.nested_dissection(adjacency)[0])
        if (operations := _operations(between, within)) < _MOST_FOR_DEGREE:
            other = _minimum_degree(between)
            within = other if _operations(between, other) < 0.9 * operations else within
        late = late[within]
    order = np.concatenate([np.flatnonzero(early), late])
    return order[_postorder(_elimination_tree(*_permuted(graph, order)))]


def _operations(graph: sp.csr_array, order: Integers) -> float:
    start, neighbours = _permuted(graph, order)
    return float((_column_counts(start, neighbours, _elimination_tree(start, neighbours)) ** 2.0).sum())


def _minimum_degree(graph: sp.csr_array) -> Integers:
    """SciPy offers this order only along with a factorisation."""
    dominant = sp.csc_array(graph.astype(float) + sp.diags_array(np.diff(graph.indptr) + 1.0))
    return np.argsort(splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c)


def plan_fronts(graph: sp.csr_array, order: Integers, entry_start: Integers, entry_rows: Integers) -> Fronts:
    """The symbolic factorisation. The entries are the lower triangle by columns, in elimination order."""
    start, neighbours = _permuted(graph, order)
    parent = _elimination_tree(start, neighbours)
    counts = _column_counts(start, neighbours, parent)
    first = _supernodes(parent, counts)
    widths, last = np.diff(first), first[1:] - 1
    heights = widths + counts[last] - 1
    owner = np.repeat(np.arange(len(widths)), widths)
    front_parent = np.where(parent[last] < 0, -1, owner[parent[last]])
    row_start, panel_start = (np.concatenate([[0], np.cumsum(sizes)]) for sizes in (heights, heights * widths))
    rows = _front_rows(start, neighbours, owner, front_parent, row_start)

    # Keys that sort by front, then by row, turn "where is this row in that front" into one search.
    row_owner = np.repeat(np.arange(len(widths)), heights)
    keys = row_owner * len(order) + rows

    def position(fronts: Integers, wanted: Integers) -> Integers:
        return np.searchsorted(keys, fronts * len(order) + wanted) - row_start[fronts]

    columns = np.repeat(np.arange(len(order)), np.diff(entry_start))
    fronts = owner[columns]
    slots = position(fronts, entry_rows) * widths[fronts] + columns - first[fronts]
    in_parent = position(front_parent[row_owner], rows)
    updates, children, siblings = _stack_layout(front_parent, heights - widths)
    return Fronts(
        first, row_start, rows, panel_start, in_parent, updates, children, siblings, entry_start, slots, order
    )


def _permuted(graph: sp.csr_array, order: Integers) -> tuple[Integers, Integers]:
    """For each unknown in the new order, its neighbours that come earlier."""
    lower = sp.tril(graph[order][:, order], -1, format="csr")
    return lower.indptr.astype(np.int64), lower.indices.astype(np.int64)


@compiled
def _elimination_tree(start: Integers, neighbours: Integers) -> Integers:
    size = len(start) - 1
    parent, ancestor = np.full(size, -1), np.full(size, -1)
    for row in range(size):
        for at in range(start[row], start[row + 1]):
            node = neighbours[at]
            while node != -1 and node < row:
                above, ancestor[node] = ancestor[node], row
                if above == -1:
                    parent[node] = row
                node = above
    return parent


@compiled
def _postorder(parent: Integers) -> Integers:
    """Each subtree contiguous, and the latest child next to its parent so that the two can merge."""
    size = len(parent)
    subtree = np.full(size, 1)
    for node in range(size):
        if parent[node] >= 0:
            subtree[parent[node]] += subtree[node]
    order, free_below = np.full(size, 0), np.full(size + 1, size)
    for node in range(size - 1, -1, -1):
        place = free_below[parent[node]] - 1
        free_below[parent[node]] -= subtree[node]
        order[place], free_below[node] = node, place
    return order


@compiled
def _column_counts(start: Integers, neighbours: Integers, parent: Integers) -> Integers:
    counts, visited = np.full(len(parent), 1), np.full(len(parent), -1)
    for row in range(len(parent)):
        visited[row] = row
        for at in range(start[row], start[row + 1]):
            node = neighbours[at]
            while visited[node] != row:
                visited[node] = row
                counts[node] += 1
                node = parent[node]
    return counts


@compiled
def _supernodes(parent: Integers, counts: Integers) -> Integers:
    """Group columns into fronts. A front joins its parent where the zeros that this stores cost less
    than handing its update matrix over."""
    first, fronts = np.full(len(parent) + 1, 0), 0
    for column in range(1, len(parent)):
        width, rest = column - first[fronts], counts[column - 1] - 1
        zeros = width * (counts[column] - rest)
        if parent[column - 1] != column or zeros * (6 + rest // 4) > rest * rest + 120:
            fronts += 1
            first[fronts] = column
    first[fronts + 1] = len(parent)
    return first[: fronts + 2]


@compiled
def _front_rows(
    start: Integers, neighbours: Integers, owner: Integers, parent: Integers, row_start: Integers
) -> Integers:
    rows, filled, visited = np.full(row_start[-1], 0), np.full(len(parent), 0), np.full(len(parent), -1)
    for row in range(len(owner)):
        own = owner[row]
        visited[own] = row
        rows[row_start[own] + filled[own]] = row
        filled[own] += 1
        for at in range(start[row], start[row + 1]):
            front = owner[neighbours[at]]
            while visited[front] != row:
                visited[front] = row
                rows[row_start[front] + filled[front]] = row
                filled[front] += 1
                front = parent[front]
    return rows


@compiled
def _stack_layout(parent: Integers, rest: Integers) -> tuple[Integers, Integers, Integers]:
    """Places for the update matrices, on two stacks that alternate with the depth in the tree, so that
    a front writes its own while its children's are still in place. The last place is the total size."""
    count = len(parent)
    side, place = np.full(count + 1, 0), np.full(count + 1, 0)
    last_child, elder_sibling = np.full(count + 1, -1), np.full(count, -1)
    for front in range(count - 1, -1, -1):
        side[front] = 1 - side[parent[front]]
    top, peak = np.full(2, 0), np.full(2, 0)
    for front in range(count):
        own = side[front]
        place[front] = top[own]
        top[own] += rest[front] * (rest[front] + 1) // 2
        peak[own] = max(peak[own], top[own])
        child = last_child[front]
        while child >= 0:
            top[1 - own], child = place[child], elder_sibling[child]
        elder_sibling[front], last_child[parent[front]] = last_child[parent[front]], front
    for front in range(count):
        place[front] += side[front] * peak[0]
    place[count] = peak[0] + peak[1]
    return place, last_child, elder_sibling
