"""One factor as the preconditioner of many samples.

Each front is kept in single precision with its triangle inverted, so that a solve is two matrix products a front.
Both are stored in the order in which they are read.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy.linalg import lapack

from sfem.arrays import Floats
from sfem.linalg.lanes import LANES, kernel
from sfem.linalg.pattern import Pattern
from sfem.linalg.products import multiply
from sfem.linalg.symbolic import Fronts

# The samples that are solved together, and the rows of a product that fit in the registers.
WIDTH, _ROWS = 32, 12 if LANES == 8 else 6
# A product takes so many of the samples at a time, which fill two registers.
_PASS = 4 * LANES
_SAMPLES, _PART = (ir.VectorType(ir.FloatType(), count) for count in (WIDTH, _PASS))


class MeanFactor:
    """Applies roughly the inverse of one positive definite matrix, scaled to a unit diagonal by `scale`.

    It is made from the matrix's `entries` and the numbers `stored` in its factor.
    """

    def __init__(self, pattern: Pattern, entries: Floats, stored: Floats) -> None:
        self._fronts = fronts = pattern.fronts
        # In elimination order.
        self.scale = 1 / np.sqrt(entries[pattern.diagonal, 0])[fronts.order]
        forward, backward = [], []
        for front, width in enumerate(np.diff(fronts.first).tolist()):
            panel = np.array(stored[slice(*fronts.panel_start[front : front + 2])]).reshape(-1, width)
            roots = panel.diagonal() ** -0.5
            panel[:width] = np.tril(panel[:width], -1) + np.eye(width)
            panel *= self.scale[fronts.rows[slice(*fronts.row_start[front : front + 2])], None] * roots
            inverse = lapack.dtrtri(panel[:width], lower=1)[0]
            whole = np.vstack([inverse, -panel[width:] @ inverse])
            # Numbers too small for single precision would slow every product that meets them.
            whole = np.where(np.abs(whole) > 1e-15, whole, 0.0).astype(np.float32)
            forward += [own[: start + _ROWS].ravel() for start, own in _tiles(whole)]
            backward.append([own[start:].ravel() for start, own in _tiles(whole.T)])
        self._tiles = np.concatenate(forward + [tile for own in reversed(backward) for tile in own])
        self._tallest = int(np.diff(fronts.row_start).max())

    def error(self, pattern: Pattern, entries: Floats) -> float:
        """How far it misses on the matrix itself: the share of an error that a round of refinement leaves."""
        error, energies = np.random.default_rng(0).standard_normal((pattern.size, 1)), []
        for _ in range(3):
            forces = multiply(pattern, entries, error)
            energies.append(np.vdot(forces, error))
            scaled = forces[self._fronts.order] * self.scale[:, None]
            size = np.abs(scaled).max() or 1.0
            self.apply(corrected := np.tile((scaled / size).astype(np.float32), WIDTH))
            error = error - (corrected[:, :1] * (self.scale[:, None] * size))[pattern.place]
        return float(np.sqrt(np.abs(energies[2] / (energies[1] or 1.0))))

    def apply(self, vectors: Floats) -> None:
        """In place, on single-precision vectors (unknowns in elimination order, `WIDTH`)."""
        if vectors.shape != (len(self.scale), WIDTH) or vectors.dtype != np.float32:
            raise ValueError(f"vectors of shape {vectors.shape} do not fit this factor")
        room = np.empty((self._tallest + _ROWS) * WIDTH + 16, np.float32)
        room = room[-room.ctypes.data % 64 // 4 :]
        _substitute(self._fronts, self._tiles, vectors.ravel(), room, np.empty(_ROWS * WIDTH, np.float32))


def _tiles(matrix: Floats) -> list[tuple[int, Floats]]:
    """Each run of `_ROWS` rows, transposed, with the number of its first."""
    whole = np.zeros((-(-len(matrix) // _ROWS), _ROWS, matrix.shape[1]), np.float32)
    whole.reshape(-1, matrix.shape[1])[: len(matrix)] = matrix
    return list(zip(range(0, len(matrix), _ROWS), whole.swapaxes(1, 2), strict=True))


@intrinsic
def _tile_product(_: Any, tiles: Any, at: Any, vectors: Any, first: Any, count: Any, out: Any) -> Any:
    """`out` becomes the product of the `count` columns of a tile at `at` with the vectors' rows from `first` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def data(position: int) -> Any:
            return context.make_array(signature.args[position])(context, builder, arguments[position]).data

        tile, index = builder.gep(data(0), [arguments[1]]), arguments[1].type
        rows, target = (builder.bitcast(data(position), _PART.as_pointer()) for position in (2, 5))
        parts = WIDTH // _PASS
        for part in range(parts):
            first = builder.gep(rows, [builder.add(builder.mul(arguments[3], index(parts)), index(part))])
            sums = [cgutils.alloca_once_value(builder, _PART(None)) for _ in range(_ROWS)]
            with cgutils.for_range(builder, arguments[4]) as loop:
                vector = builder.load(builder.gep(first, [builder.mul(loop.index, index(parts))]), align=4)
                column = builder.gep(tile, [builder.mul(loop.index, index(_ROWS))])
                for row, total in enumerate(sums):
                    entry = builder.load(builder.gep(column, [index(row)]))
                    entry = builder.insert_element(_PART(None), entry, index(0))
                    entries = builder.shuffle_vector(entry, entry, ir.VectorType(ir.IntType(32), _PASS)(None))
                    product = builder.fmul(entries, vector, flags=("contract",))
                    builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
            for row, total in enumerate(sums):
                builder.store(builder.load(total), builder.gep(target, [index(row * parts + part)]), align=4)

    return types.none(tiles, types.int64, vectors, types.int64, types.int64, out), emit


@intrinsic
def _move(_: Any, target: Any, row: Any, source: Any, other: Any, adds: Any) -> Any:
    """Copy the `other` row of `source` into a `row` of `target`, or add it there."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(position: int) -> Any:
            data = context.make_array(signature.args[position])(context, builder, arguments[position]).data
            return builder.gep(builder.bitcast(data, _SAMPLES.as_pointer()), [arguments[position + 1]])

        value, place = builder.load(address(2), align=4), address(0)
        with builder.if_else(arguments[4]) as (adding, copying):
            with adding:
                builder.store(builder.fadd(builder.load(place, align=4), value), place, align=4)
            with copying:
                builder.store(value, place, align=4)

    return types.none(target, types.int64, source, types.int64, types.boolean), emit


@kernel
def _substitute(fronts: Fronts, tiles: Floats, vectors: Floats, room: Floats, out: Floats) -> None:
    count, at, rows = len(fronts.first) - 1, 0, fronts.rows
    for turn in range(2 * count):
        front = turn if turn < count else 2 * count - 1 - turn
        width, start = fronts.first[front + 1] - fronts.first[front], fronts.row_start[front]
        height = fronts.row_start[front + 1] - start
        read, written = (width, height) if turn < count else (height, width)
        for row in range(read):
            _move(room, row, vectors, rows[start + row], False)
        for row in range(0, written, _ROWS):
            first, last = (0, min(row + _ROWS, width)) if turn < count else (row, height)
            _tile_product(tiles, at, room, first, last - first, out)
            at += (last - first) * _ROWS
            for own in range(row, min(row + _ROWS, written)):
                _move(vectors, rows[start + own], out, own - row, own >= width)
