"""Products of sparse matrices with batches of vectors."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp

from sfem.arrays import Floats, Integers
from sfem.linalg.lanes import LANES, aligned, kernel, load, padded, splat, store, whole_groups
from sfem.linalg.pattern import Pattern
from sfem.tracing import Value, plain, record, record_jointly

# Where each row starts, and the column and the value of each entry.
Compressed = tuple[Integers, Integers, Floats]


class SparseMap:
    """One sparse matrix for all samples: `map @ array`, for an array (columns, samples)."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = sp.csr_array(matrix, dtype=float)
        self.matrix.eliminate_zeros()
        self.shape = self.matrix.shape
        self.compressed = self.matrix.indptr.astype(np.int64), self.matrix.indices.astype(np.uint32), self.matrix.data

        rows, data = self.shape[0], self.matrix.data
        diagonal = self.shape[1] == rows == len(data) > 0 and (self.matrix.diagonal() == data[0]).all()
        self._multiple = float(data[0]) if diagonal else None

    @cached_property
    def T(self) -> "SparseMap":
        return SparseMap(self.matrix.T)

    def __matmul__(self, array: Floats) -> Floats:
        if len(array) != self.shape[1]:
            raise ValueError(f"a map of shape {self.shape} cannot act on {len(array)} rows")
        if self._multiple is not None:
            return array if self._multiple == 1 else self._multiple * array
        samples = array.shape[1]
        if samples == 1 or not array.size:
            return self.matrix @ array
        groups = whole_groups(samples)
        out = aligned(self.shape[0], groups * LANES)
        _sparse_product(self.compressed, padded(array).ravel(), groups, out.ravel())
        return out[:, :samples]


@numba.njit(inline="always")
def row_product(matrix: Compressed, row: int, array: Floats, groups: int, group: int, total: Floats) -> Floats:
    """`total` plus one row's product with one group of samples."""
    start, columns, data = matrix
    for at in range(numba.uint64(start[row]), numba.uint64(start[row + 1])):
        total = total + splat(data[at]) * load(array, numba.int64(columns[at]) * groups + group)
    return total


@kernel
def _sparse_product(matrix: Compressed, array: Floats, groups: int, out: Floats) -> None:
    for row in range(len(matrix[0]) - 1):
        for group in range(groups):
            store(out, row * groups + group, row_product(matrix, row, array, groups, group, splat(0.0)))


def assembled(pattern: Pattern, operator: SparseMap, constant: Floats, factors: Floats, owner: object) -> Floats:
    """The pattern's entries among `constant` + `operator` @ `factors`, in room that is reused after the `owner`."""
    (start, *rest), groups = operator.compressed, whole_groups(factors.shape[1])
    room = pattern.borrow_unless_huge(len(pattern) * groups, owner)
    _sparse_product((start[: len(pattern) + 1], *rest), padded(factors).ravel(), groups, room)
    entries = room.reshape(len(pattern), -1)[:, : factors.shape[1]]
    if constant.any():
        entries += constant[: len(pattern), None]
    return entries


def multiply(pattern: Pattern, entries: Value, vectors: Value) -> Value:
    """Each sample's symmetric matrix times its vectors, (unknowns, ..., samples)."""
    matrices, factors = plain(entries), plain(vectors)
    return record(
        _multiply(pattern, matrices, factors),
        (entries, lambda cotangent: pair_products(pattern, cotangent, factors)),
        (vectors, lambda cotangent: _multiply(pattern, matrices, cotangent)),
    )


def _multiply(pattern: Pattern, entries: Floats, vectors: Floats) -> Floats:
    if len(entries) != len(pattern) or len(vectors) != pattern.size:
        raise ValueError(f"{len(entries)} entries and {len(vectors)} rows do not fit the pattern")
    samples = max(entries.shape[-1], vectors.shape[-1])
    groups = whole_groups(samples)
    vectors = padded(vectors, groups)
    out = aligned(*vectors.shape)
    out[...] = 0.0
    flat = padded(entries, groups).ravel(), vectors.ravel(), out.ravel()
    _symmetric_product(pattern.rows, pattern.columns, *flat, vectors[0].size // LANES, groups)
    return out[..., :samples]


@kernel
def _symmetric_product(
    rows: Integers, columns: Integers, entries: Floats, vectors: Floats, out: Floats, width: int, groups: int
) -> None:
    for entry in range(len(rows)):
        row, column = rows[entry] * width, columns[entry] * width
        for group in range(groups):
            value = load(entries, entry * groups + group)
            for at in range(group, width, groups):
                store(out, row + at, load(out, row + at) + value * load(vectors, column + at))
                if row != column:
                    store(out, column + at, load(out, column + at) + value * load(vectors, row + at))


def solved(pattern: Pattern, entries: Value, loads: Value, invert: Callable[[Floats], Floats]) -> Value:
    """The solution that `invert` gives for these symmetric matrices. It solves for the adjoint too."""
    solution = invert(plain(loads))

    def pull(cotangent: Floats) -> tuple[Floats, Floats]:
        adjoint = invert(cotangent)
        return pair_products(pattern, -adjoint, solution), adjoint

    return record_jointly(solution, [entries, loads], pull)


def pair_products(pattern: Pattern, left: Floats, right: Floats) -> Floats:
    """The derivative of `left . (matrix @ right)` by each entry, summed over the middle axes."""
    samples = max(left.shape[-1], right.shape[-1])
    groups = whole_groups(samples)
    left, right = padded(left, groups), padded(right, groups)
    out = aligned(len(pattern), groups * LANES)
    flat = left.ravel(), right.ravel(), out.ravel()
    _pair_products(pattern.rows, pattern.columns, *flat, left[0].size // LANES, groups)
    return out[:, :samples]


@kernel
def _pair_products(
    rows: Integers, columns: Integers, left: Floats, right: Floats, out: Floats, width: int, groups: int
) -> None:
    for entry in range(len(rows)):
        row, column = rows[entry] * width, columns[entry] * width
        for group in range(groups):
            total = splat(0.0)
            for at in range(group, width, groups):
                total = total + load(left, row + at) * load(right, column + at)
                total = total + load(left, column + at) * load(right, row + at)
            store(out, entry * groups + group, total * splat(0.5 if row == column else 1.0))
