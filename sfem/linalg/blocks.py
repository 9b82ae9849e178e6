"""Products of tall blocks of vectors, (rows, vectors, samples), sample by sample."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from sfem.arrays import Floats, Integers
from sfem.compiling import compiled
from sfem.linalg.lanes import (
    LANES,
    TILE,
    aligned,
    kernel,
    load,
    padded,
    splat,
    store,
    tile_products,
    whole_groups,
)
from sfem.tracing import Value, plain, record

# Rows taken at a time, so that both blocks are read from memory only once.
_RUN = 96


def gram(left: Value, right: Value) -> Value:
    """left^T right: (left's vectors, right's vectors, samples)."""
    first, second = plain(left), plain(right)
    if len(first) != len(second):
        raise ValueError(f"blocks of {len(first)} and {len(second)} rows have no scalar products")
    samples = max(first.shape[2], second.shape[2])
    groups = whole_groups(samples)
    out = np.zeros((first.shape[1], second.shape[1], groups * LANES))
    flat = padded(first, groups).ravel(), padded(second, groups).ravel(), out.ravel()
    _add_gram(*flat, 0, (0, len(first)), first.shape[1], second.shape[1], groups)
    return record(
        out[..., :samples],
        (left, lambda cotangent: combine(second, cotangent.swapaxes(0, 1))),
        (right, lambda cotangent: combine(first, cotangent)),
    )


def combine(block: Value, weights: Value) -> Value:
    """block @ weights, for weights (block's vectors, new vectors, samples)."""
    vectors, factors = plain(block), plain(weights)
    if vectors.shape[1] != len(factors):
        raise ValueError(f"{len(factors)} weights do not fit {vectors.shape[1]} vectors")
    samples = max(vectors.shape[2], factors.shape[2])
    groups = whole_groups(samples)
    out = aligned(len(vectors), factors.shape[1], groups * LANES)
    flat = padded(vectors, groups).ravel(), padded(factors, groups).ravel(), out.ravel()
    _combine(*flat, (0, len(vectors)), *factors.shape[:2], groups, False)
    return record(
        out[..., :samples],
        (block, lambda cotangent: combine(cotangent, factors.swapaxes(0, 1))),
        (weights, lambda cotangent: gram(vectors, cotangent)),
    )


def add_scaled(base: Floats, factors: Floats, other: Floats) -> Floats:
    """base + factors * other, where `factors` has all axes but the first. `other` may have one sample for all."""
    samples = max(array.shape[-1] for array in (base, factors, other))
    groups = whole_groups(samples)
    base = padded(base, groups)
    out, factors = aligned(*base.shape), padded(np.broadcast_to(factors, (*base.shape[1:-1], samples)), groups)
    shared = other.shape[-1] == 1
    _add_scaled(
        base.ravel(),
        factors.ravel(),
        (np.require(other, float, "W") if shared else padded(other, groups)).ravel(),
        shared,
        groups,
        out.ravel(),
    )
    return out[..., :samples]


def grams(blocks: Sequence[Floats], *images: Sequence[Floats]) -> Floats:
    """For blocks of one shape side by side, in whole groups of lanes: their symmetric scalar products with
    each list of their images, (images, vectors, vectors, samples). All are read from memory once."""
    (rows, size, width), count = blocks[0].shape, len(blocks)
    pairs = [(kind, i, j) for kind in range(len(images)) for i in range(count) for j in range(i, count)]
    parts = np.zeros((len(pairs), size, size, width))
    flat = tuple(block.ravel() for block in chain(blocks, *images))
    _add_grams(
        flat, np.array([(i, (kind + 1) * count + j) for kind, i, j in pairs]), parts.ravel(), rows, size, width // LANES
    )
    whole = np.empty((len(images), count, size, count, size, width))
    for (kind, i, j), part in zip(pairs, parts, strict=True):
        whole[kind, j, :, i], whole[kind, i, :, j] = part.swapaxes(0, 1), part
    return whole.reshape(len(images), count * size, count * size, width)


def advance(blocks: Sequence[Floats], weights: Floats, change: Floats) -> None:
    """Overwrite the first block with the blocks side by side times `weights`, and `change`, which may be
    one of them, with what the others contribute to that."""
    (rows, size, width), count = blocks[0].shape, len(blocks)
    own = np.ascontiguousarray(weights).reshape(count, -1)
    scratch = aligned(2, _RUN * size * width)
    _advance(tuple(block.ravel() for block in blocks), own, change.ravel(), scratch, rows, size, width // LANES)


@kernel
def _add_gram(
    left: Floats, right: Floats, out: Floats, at: int, rows: tuple[int, int], height: int, width: int, groups: int
) -> None:
    for start in range(rows[0], rows[1], _RUN):
        for group in range(groups):
            for a in range(0, height, TILE):
                first = ((start * height + a) * groups + group, groups, height * groups, height - a)
                for b in range(0, width, TILE):
                    second = ((start * width + b) * groups + group, groups, width * groups, width - b)
                    sums = tile_products(left, first, right, second, min(_RUN, rows[1] - start))
                    for i in range(TILE):
                        for j in range(TILE):
                            if a + i < height and b + j < width:
                                place = at + ((a + i) * width + b + j) * groups + group
                                store(out, place, load(out, place) + sums[TILE * i + j])


@compiled
def _add_grams(blocks: Sequence[Floats], pairs: Integers, out: Floats, rows: int, size: int, groups: int) -> None:
    for start in range(0, rows, _RUN):
        for pair in range(len(pairs)):
            run, at = (start, min(start + _RUN, rows)), pair * size * size * groups
            _add_gram(blocks[pairs[pair, 0]], blocks[pairs[pair, 1]], out, at, run, size, size, groups)


@kernel
def _combine(
    block: Floats, weights: Floats, out: Floats, rows: tuple[int, int], old: int, new: int, groups: int, adding: bool
) -> None:
    """`out` starts at the first of the rows."""
    for row in range(rows[0], rows[1], TILE):
        for group in range(groups):
            vectors = (row * old * groups + group, old * groups, groups, rows[1] - row)
            for b in range(0, new, TILE):
                sums = tile_products(block, vectors, weights, (b * groups + group, groups, new * groups, new - b), old)
                for i in range(TILE):
                    for j in range(TILE):
                        if row + i < rows[1] and b + j < new:
                            at = ((row - rows[0] + i) * new + b + j) * groups + group
                            store(out, at, load(out, at) + sums[TILE * i + j] if adding else sums[TILE * i + j])


@compiled
def _advance(
    blocks: Sequence[Floats], weights: Floats, change: Floats, scratch: Floats, rows: int, size: int, groups: int
) -> None:
    first, own, others = blocks[0], scratch[0], scratch[1]
    others[:] = 0.0
    for start in range(0, rows, _RUN):
        run = (start, min(start + _RUN, rows))
        for which in range(len(blocks)):
            _combine(blocks[which], weights[which], others if which else own, run, size, size, groups, which > 1)
        for at in range((run[1] - start) * size * groups):
            store(change, start * size * groups + at, load(others, at))
            store(first, start * size * groups + at, load(own, at) + load(others, at))


@kernel
def _add_scaled(base: Floats, factors: Floats, other: Floats, shared: bool, groups: int, out: Floats) -> None:
    width = len(factors) // LANES
    for start in range(0, len(base) // LANES, width):
        for at in range(start, start + width):
            value = splat(other[at // groups]) if shared else load(other, at)
            store(out, at, load(base, at) + load(factors, at - start) * value)
