"""The compiled triangular solves. Vectors are in elimination order, and are overwritten."""

import numba

from sfem.arrays import Floats
from sfem.linalg.lanes import LANES, TILE, kernel, load, store, tile_products
from sfem.linalg.symbolic import Fronts


@numba.njit(inline="always")
def gather(fronts: Fronts, loads: Floats, group: int, vector: Floats) -> None:
    """Put one group's loads in elimination order. Loads of one group serve all."""
    groups = len(loads) // (len(fronts.order) * LANES)
    for row in range(len(fronts.order)):
        store(vector, row, load(loads, fronts.order[row] * groups + min(group, groups - 1)))


@numba.njit(inline="always")
def forward_front(fronts: Fronts, front: int, factor: Floats, at: int, vectors: Floats, vector: int) -> None:
    first, rows = vector + fronts.first[front], fronts.row_start[front]
    width = fronts.first[front + 1] - fronts.first[front]
    # Loads often act on few nodes, and leave most fronts nothing to pass on.
    is_loaded = False
    for lane in range(numba.uint64(first * LANES), numba.uint64((first + width) * LANES)):
        is_loaded |= vectors[lane] != 0
    for i in range(fronts.row_start[front + 1] - rows if is_loaded else 0):
        row = vector + fronts.rows[numba.uint64(rows + i)]
        value = load(vectors, row)
        for j in range(min(i, width)):
            value = value - load(factor, at + j) * load(vectors, first + j)
        store(vectors, row, value)
        at += width


@kernel
def forward(fronts: Fronts, factor: Floats, offset: int, vectors: Floats, vector: int) -> None:
    """Apply the inverse of L, which starts at `offset`, to the vector that starts at `vector`."""
    for front in range(len(fronts.first) - 1):
        forward_front(fronts, front, factor, offset + fronts.panel_start[front], vectors, vector)


@kernel
def backward(fronts: Fronts, factor: Floats, offset: int, vectors: Floats, vector: int) -> None:
    """Apply the inverses of D and of the transpose of L likewise."""
    for front in range(len(fronts.first) - 2, -1, -1):
        backward_front(fronts, front, factor, offset + fronts.panel_start[front], vectors, vector)


@numba.njit(inline="always")
def backward_front(fronts: Fronts, front: int, factor: Floats, start: int, vectors: Floats, vector: int) -> None:
    first, rows = vector + fronts.first[front], fronts.row_start[front]
    width = fronts.first[front + 1] - fronts.first[front]
    for j in range(width):
        store(vectors, first + j, load(vectors, first + j) * load(factor, start + j * width + j))
    for i in range(fronts.row_start[front + 1] - rows - 1, 0, -1):
        value, at = load(vectors, vector + fronts.rows[numba.uint64(rows + i)]), start + i * width
        # Backwards here too, so that memory is read in one direction.
        for j in range(min(i, width) - 1, -1, -1):
            store(vectors, first + j, load(vectors, first + j) - load(factor, at + j) * value)


@kernel
def substitute(fronts: Fronts, factor: Floats, stride: int, vectors: Floats, groups: int, begun: bool) -> None:
    """Solve for one vector in each group. With a `stride` of 0 all groups share one factor. If `begun`,
    the forward half is already done."""
    for group in range(groups):
        if not begun:
            forward(fronts, factor, group * stride, vectors, group * len(fronts.order))
        backward(fronts, factor, group * stride, vectors, group * len(fronts.order))


@kernel
def substitute_block(
    fronts: Fronts, factor: Floats, offset: int, block: Floats, count: int, front_rows: Floats
) -> None:
    """Solve for one group's vectors (unknowns, count), reading the factor once in each direction."""
    for front in range(len(fronts.first) - 1):
        _forward_block(fronts, front, factor, offset + fronts.panel_start[front], block, count)
    for front in range(len(fronts.first) - 2, -1, -1):
        _backward_block(fronts, front, factor, offset + fronts.panel_start[front], block, count, front_rows)


@numba.njit(inline="always")
def _forward_block(fronts: Fronts, front: int, factor: Floats, start: int, block: Floats, count: int) -> None:
    first, rows = fronts.first[front], fronts.row_start[front]
    width, height = fronts.first[front + 1] - first, fronts.row_start[front + 1] - rows
    for row in range(0, height, TILE):
        done = min(row, width)
        for vector in range(0, count, TILE):
            solved = (first * count + vector, 1, count, count - vector)
            sums = tile_products(factor, (start + row * width, width, 1, height - row), block, solved, done)
            for i in range(TILE):
                for j in range(TILE):
                    if row + i < height and vector + j < count:
                        at = fronts.rows[numba.uint64(rows + row + i)] * count + vector + j
                        store(block, at, load(block, at) - sums[TILE * i + j])
        for later in range(row + 1, min(row + TILE, height) if row < width else 0):
            target = fronts.rows[rows + later] * count
            for earlier in range(row, min(later, width)):
                multiplier, source = load(factor, start + later * width + earlier), (first + earlier) * count
                for vector in range(count):
                    store(
                        block, target + vector, load(block, target + vector) - multiplier * load(block, source + vector)
                    )


@numba.njit(inline="always")
def _backward_block(
    fronts: Fronts, front: int, factor: Floats, start: int, block: Floats, count: int, own: Floats
) -> None:
    first, rows = fronts.first[front], fronts.row_start[front]
    width, height = fronts.first[front + 1] - first, fronts.row_start[front + 1] - rows
    for row in range(width, height):
        source = fronts.rows[numba.uint64(rows + row)] * count
        for vector in range(count):
            store(own, row * count + vector, load(block, source + vector))
    for column in range((width - 1) // TILE * TILE, -1, -TILE):
        end = min(column + TILE, width)
        for vector in range(0, count, TILE):
            below = (start + end * width + column, 1, width, end - column)
            solved = (end * count + vector, 1, count, count - vector)
            sums = tile_products(factor, below, own, solved, height - end)
            for i in range(TILE):
                for j in range(TILE):
                    if column + i < end and vector + j < count:
                        scaled = load(block, (first + column + i) * count + vector + j) * load(
                            factor, start + (column + i) * (width + 1)
                        )
                        store(own, (column + i) * count + vector + j, scaled - sums[TILE * i + j])
        for row in range(end - 1, column - 1, -1):
            for vector in range(count):
                value = load(own, row * count + vector)
                for later in range(row + 1, end):
                    value = value - load(factor, start + later * width + row) * load(own, later * count + vector)
                store(own, row * count + vector, value)
                store(block, (first + row) * count + vector, value)
