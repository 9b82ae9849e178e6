"""Runs a list of arithmetic instructions on many cells and samples at once.

Each register holds `WIDTH` numbers, so the cost of reading an instruction is small, and the registers stay in
the cache. One compiled loop thus serves every element and material, a user's too, with nothing to compile.
"""

import math

import numba

from sfem.arrays import Floats, Integers
from sfem.linalg.lanes import LANES, if_less, kernel, load, magnitude, root, splat, store

WIDTH = 64
VECTORS = WIDTH // LANES
OPERATIONS = (
    *("multiply", "multiply_add", "multiply_subtract", "subtract_product", "add", "subtract", "select", "negative"),
    *("reciprocal", "sqrt", "abs", "input", "output", "exp", "log", "sin", "cos", "tanh", "floor", "arctan2"),
)
_INPUT, _OUTPUT, _EXP = (OPERATIONS.index(name) for name in ("input", "output", "exp"))


@kernel
def run(
    code: Integers,
    registers: Floats,
    arrays: tuple[Floats, ...],
    strides: Integers,
    extent: tuple[int, int, int],
    places: Integers,
) -> None:
    """`code` has rows of an operation, its target and four arguments, with registers counted in vectors.

    The flat `arrays` have `strides` for their axes (passes, rows, cells, samples), which are 0 where they are
    shared. `extent` is the number of passes, cells and samples. An output that the passes share is their sum.
    """
    passes, cells, samples = extent
    for start in range(0, cells * samples, WIDTH):
        count = min(WIDTH, cells * samples - start)
        cell, sample = divmod(start, samples)
        for lane in range(WIDTH):
            places[lane], places[WIDTH + lane] = cell, sample
            if lane + 1 < count:
                cell, sample = (cell + 1, 0) if sample + 1 == samples else (cell, sample + 1)
        for turn in range(passes):
            for line in range(len(code)):
                operation, target, a, b = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
                if operation < _INPUT:
                    _arithmetic(operation, registers, target, a, b, code[line, 4], code[line, 5])
                elif operation > _OUTPUT:
                    _function(operation - _EXP, registers, target * LANES, a * LANES, b * LANES)
                else:
                    array, first = arrays[a], turn * strides[a, 0] + b * strides[a, 1]
                    if operation == _OUTPUT:
                        _write(array[first + start :], count, registers, target, turn > 0 and not strides[a, 0])
                    elif count == WIDTH and strides[a, 1] == cells * samples:
                        _copy(array[first + start :], registers, target)
                    else:
                        _read(array, first, strides[a, 2], strides[a, 3], places, registers, target)


@numba.njit(inline="always")
def _read(array: Floats, first: int, by_cell: int, by_sample: int, places: Integers, r: Floats, target: int) -> None:
    one_cell = places[0] == places[WIDTH - 1]
    if not by_sample and (one_cell or not by_cell):
        value = splat(array[first + places[0] * by_cell])
        for v in range(VECTORS):
            store(r, target + v, value)
    elif one_cell and places[2 * WIDTH - 1] - places[WIDTH] == WIDTH - 1:
        _copy(array[first + places[0] * by_cell + places[WIDTH] :], r, target)
    else:
        for lane in range(WIDTH):
            at = first + places[lane] * by_cell + places[WIDTH + lane] * by_sample
            r[numba.uint64(target * LANES + lane)] = array[numba.uint64(at)]


@numba.njit(inline="always")
def _copy(source: Floats, target: Floats, at: int) -> None:
    for v in range(VECTORS):
        store(target, at + v, load(source, v))


@numba.njit(inline="always")
def _write(array: Floats, count: int, r: Floats, source: int, adds: bool) -> None:
    if count < WIDTH:
        for lane in range(count):
            array[lane] = r[source * LANES + lane] + (array[lane] if adds else 0.0)
    elif adds:
        for v in range(VECTORS):
            store(array, v, load(array, v) + load(r, source + v))
    else:
        _copy(r[source * LANES :], array, 0)


@numba.njit(inline="always")
def _arithmetic(operation: int, r: Floats, target: int, a: int, b: int, c: int, d: int) -> None:
    """The first `OPERATIONS`, in their order."""
    if operation == 0:
        for v in range(VECTORS):
            store(r, target + v, load(r, a + v) * load(r, b + v))
    elif operation == 1:
        for v in range(VECTORS):
            store(r, target + v, load(r, a + v) * load(r, b + v) + load(r, c + v))
    elif operation == 2:
        for v in range(VECTORS):
            store(r, target + v, load(r, a + v) * load(r, b + v) - load(r, c + v))
    elif operation == 3:
        for v in range(VECTORS):
            store(r, target + v, load(r, c + v) - load(r, a + v) * load(r, b + v))
    elif operation == 4:
        for v in range(VECTORS):
            store(r, target + v, load(r, a + v) + load(r, b + v))
    elif operation == 5:
        for v in range(VECTORS):
            store(r, target + v, load(r, a + v) - load(r, b + v))
    elif operation == 6:
        for v in range(VECTORS):
            store(r, target + v, if_less(load(r, a + v), load(r, b + v), load(r, c + v), load(r, d + v)))
    elif operation == 7:
        for v in range(VECTORS):
            store(r, target + v, splat(0.0) - load(r, a + v))
    elif operation == 8:
        for v in range(VECTORS):
            store(r, target + v, splat(1.0) / load(r, a + v))
    elif operation == 9:
        for v in range(VECTORS):
            store(r, target + v, root(load(r, a + v)))
    else:
        for v in range(VECTORS):
            store(r, target + v, magnitude(load(r, a + v)))


@numba.njit(inline="always")
def _function(which: int, r: Floats, target: int, a: int, b: int) -> None:
    """The last `OPERATIONS`, in their order."""
    for lane in range(WIDTH):
        x = r[a + lane]
        if which < 2:
            x = math.log(x) if which else math.exp(x)
        elif which < 4:
            x = math.sin(x) if which == 2 else math.cos(x)
        elif which < 6:
            x = math.tanh(x) if which == 4 else x // 1.0
        else:
            x = math.atan2(x, r[b + lane])
        r[target + lane] = x
