"""The compiled LDL^T factorisation.

There is no pivoting, so all lanes take the same steps and none can disturb another. A panel holds L
below its diagonal and the reciprocal pivots on it.
"""

import numba

from sfem.arrays import Floats
from sfem.linalg.lanes import LANES, TILE, if_less, kernel, load, magnitude, splat, store, tile_products
from sfem.linalg.substitution import forward_front
from sfem.linalg.symbolic import Fronts

# A pivot below this share of its diagonal entry is round-off, and is raised to it.
SMALLEST_PIVOT = 2.0**-53
# So many values of a factor stay in the first cache while the rest of the panel passes.
_BAND = 2048 // LANES


@kernel
def factorise(
    fronts: Fronts,
    entries: Floats,
    groups: int,
    factor: Floats,
    panel: Floats,
    stack: Floats,
    health: Floats,
    vectors: Floats,
) -> None:
    """Factor every group. `health` receives each sample's count of negative pivots, which is NaN if one
    was not finite, and its weakest pivot.

    If there are `vectors`, one for each group, their forward substitution is done while each panel is
    still in the cache.
    """
    for group in range(groups):
        factorise_group(
            fronts, entries, groups, group, factor, group * fronts.panel_start[-1], panel, stack, health, vectors
        )


@kernel
def factorise_group(
    fronts: Fronts,
    entries: Floats,
    groups: int,
    group: int,
    factor: Floats,
    offset: int,
    panel: Floats,
    stack: Floats,
    health: Floats,
    vectors: Floats,
) -> None:
    report = health[2 * group * LANES :]
    begin(report)
    for front in range(len(fronts.first) - 1):
        start = offset + fronts.panel_start[front]
        factorise_front(fronts, front, entries, groups, group, factor, start, panel, stack, report)
        if len(vectors):
            forward_front(fronts, front, factor, start, vectors, group * len(fronts.order))


@numba.njit(inline="always")
def begin(health: Floats) -> None:
    store(health, 0, splat(0.0))
    store(health, 1, splat(1.0))


@numba.njit(inline="always")
def factorise_front(
    fronts: Fronts,
    front: int,
    entries: Floats,
    step: int,
    origin: int,
    factor: Floats,
    start: int,
    panel: Floats,
    stack: Floats,
    health: Floats,
) -> None:
    """Entry `e` of the matrix is at `origin + e * step`."""
    first = fronts.first[front]
    width = fronts.first[front + 1] - first
    height = fronts.row_start[front + 1] - fronts.row_start[front]
    for at in range(width * height):
        store(panel, at, splat(0.0))
    for entry in range(fronts.entry_start[first], fronts.entry_start[first + width]):
        store(panel, fronts.entry_slot[numba.uint64(entry)], load(entries, origin + entry * step))
    _add_children_to_panel(fronts, front, width, panel, stack)
    for column in range(0, width, TILE):
        _subtract_from_diagonal_tile(factor, start, panel, width, column)
        for pivot in range(column, min(column + TILE, width)):
            diagonal = load(entries, origin + fronts.entry_start[first + pivot] * step)
            value = _checked_pivot(load(panel, pivot * width + pivot), diagonal, health)
            _eliminate_in_tile(factor, start, panel, width, min(column + TILE, width), pivot, value)
        _finish_columns(factor, start, panel, height, width, column)
    _write_update(factor, start, panel, height, width, stack, fronts.update_start[front])
    _add_children_to_update(fronts, front, width, stack)


@numba.njit(inline="always")
def _add_children_to_panel(fronts: Fronts, front: int, width: int, panel: Floats, stack: Floats) -> None:
    in_parent = fronts.in_parent
    child = fronts.last_child[front]
    while child >= 0:
        rows = fronts.row_start[child] + fronts.first[child + 1] - fronts.first[child]
        source, inside = fronts.update_start[child], 0
        for i in range(fronts.row_start[child + 1] - rows):
            row = in_parent[rows + i]
            inside += row < width
            for j in range(inside):
                at = row * width + in_parent[numba.uint64(rows + j)]
                store(panel, at, load(panel, at) + load(stack, source + j))
            source += i + 1
        child = fronts.elder_sibling[child]


@numba.njit(inline="always")
def _add_children_to_update(fronts: Fronts, front: int, width: int, stack: Floats) -> None:
    in_parent = fronts.in_parent
    child = fronts.last_child[front]
    while child >= 0:
        rows = fronts.row_start[child] + fronts.first[child + 1] - fronts.first[child]
        source, inside = fronts.update_start[child], 0
        for i in range(fronts.row_start[child + 1] - rows):
            row = in_parent[rows + i] - width
            inside += row < 0
            target = fronts.update_start[front] + row * (row + 1) // 2 - width
            for j in range(inside, i + 1):
                at = target + in_parent[numba.uint64(rows + j)]
                store(stack, at, load(stack, at) + load(stack, source + j))
            source += i + 1
        child = fronts.elder_sibling[child]


@numba.njit(inline="always")
def _subtract_from_diagonal_tile(factor: Floats, start: int, panel: Floats, width: int, column: int) -> None:
    """Bring it up to date with the columns before it. The working panel keeps L D, and the factor keeps L."""
    rows = width - column
    sums = tile_products(
        factor, (start + column * width, width, 1, rows), panel, (column * width, width, 1, rows), column
    )
    for i in range(TILE):
        for j in range(TILE):
            if j <= i < rows:
                at = (column + i) * width + column + j
                store(panel, at, load(panel, at) - sums[TILE * i + j])


@numba.njit(inline="always")
def _eliminate_in_tile(
    factor: Floats, start: int, panel: Floats, width: int, end: int, pivot: int, value: Floats
) -> None:
    reciprocal = splat(1.0) / value
    store(factor, start + pivot * width + pivot, reciprocal)
    for row in range(pivot + 1, end):
        multiplier = load(panel, row * width + pivot) * reciprocal
        store(factor, start + row * width + pivot, multiplier)
        for later in range(pivot + 1, row + 1):
            at = row * width + later
            store(panel, at, load(panel, at) - multiplier * load(panel, later * width + pivot))


@numba.njit(inline="always")
def _finish_columns(factor: Floats, start: int, panel: Floats, height: int, width: int, column: int) -> None:
    """The rows below a diagonal tile. Each is updated and solved in registers, so it is written once."""
    count, corner = min(TILE, width - column), column * width + column
    for row in range(column + count, height, TILE):
        lower = (start + row * width, width, 1, height - row)
        sums = tile_products(factor, lower, panel, (column * width, width, 1, count), column)
        for i in range(TILE):
            if row + i < height:
                at = (row + i) * width + column
                first = second = third = splat(0.0)
                for j in range(TILE):
                    if j < count:
                        above = corner + j * width
                        value = load(panel, at + j) - sums[TILE * i + j]
                        value = value - first * load(panel, above) if j > 0 else value
                        value = value - second * load(panel, above + 1) if j > 1 else value
                        value = value - third * load(panel, above + 2) if j > 2 else value
                        multiplier = value * load(factor, start + above + j)
                        store(panel, at + j, value)
                        store(factor, start + at + j, multiplier)
                        first, second = multiplier if j == 0 else first, multiplier if j == 1 else second
                        third = multiplier


@numba.njit(inline="always")
def _checked_pivot(value: Floats, diagonal: Floats, health: Floats) -> Floats:
    scale = magnitude(diagonal) + splat(1e-300)
    share = magnitude(value) / scale
    value = if_less(share, splat(SMALLEST_PIVOT), splat(SMALLEST_PIVOT) * scale, value)
    store(health, 0, load(health, 0) + if_less(value, splat(0.0), splat(1.0), value - value))
    store(health, 1, if_less(share, load(health, 1), share, load(health, 1)))
    return value


@numba.njit(inline="always")
def _write_update(
    factor: Floats, start: int, panel: Floats, height: int, width: int, stack: Floats, target: int
) -> None:
    rest = height - width
    band = TILE * max(_BAND // (TILE * width), 1)
    for top in range(0, rest, band):
        end = min(top + band, rest)
        for column in range(0, end, TILE):
            upper = ((width + column) * width, width, 1, rest - column)
            for row in range(max(top, column), end, TILE):
                sums = tile_products(factor, (start + (width + row) * width, width, 1, rest - row), panel, upper, width)
                at = target + row * (row + 1) // 2 + column
                for i in range(TILE):
                    if row + i < rest:
                        for j in range(TILE):
                            if j <= i or column < row:
                                store(stack, at + j, splat(0.0) - sums[TILE * i + j])
                    at += row + i + 1
