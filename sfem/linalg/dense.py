"""The two steps from a dense expansion to a lognormal field, for a batch."""

import math
from typing import Any

import numba
import numpy as np

from sfem.arrays import Floats
from sfem.linalg.lanes import (
    LANES,
    aligned,
    from_exponent_bits,
    if_less,
    kernel,
    load,
    magnitude,
    padded,
    splat,
    store,
    whole_groups,
)

# Rows that stay in the cache while all samples pass.
_RUN = 96
# Adding this leaves the nearest whole number, with the bias of an exponent, in the lowest bits.
_ROUNDING = 1.5 * 2**52 + 1023
# The logarithm of 2 in two parts, of which the first has exact multiples.
_LOG_HIGH, _LOG_LOW = 0.693145751953125, 1.4286068203094173e-06
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_LARGEST_POWER = 700.0


class DenseMap:
    """One tall dense matrix for all samples. For a few samples this beats BLAS, which would repack the
    matrix on every call, and each sample's result does not depend on the others in its batch."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = np.require(matrix, float, ["C", "W"])
        self.shape, self.T = self.matrix.shape, self.matrix.T

    def __matmul__(self, array: Floats) -> Floats:
        if len(array) != self.shape[1]:
            raise ValueError(f"a map of shape {self.shape} cannot act on {len(array)} rows")
        groups = whole_groups(array.shape[1])
        out = aligned(self.shape[0], groups * LANES)
        _product(self.matrix, padded(array).ravel(), groups, aligned(2 * len(array) * LANES), out.ravel())
        return out[:, : array.shape[1]]


@kernel
def _product(matrix: Floats, array: Floats, groups: int, own: Floats, out: Floats) -> None:
    """Four rows and two groups at a time, which hides the latency of each product."""
    last = len(matrix) - 1
    for start in range(0, len(matrix), _RUN):
        for group in range(0, groups, 2):
            other = min(group + 1, groups - 1)
            for column in range(matrix.shape[1]):
                store(own, 2 * column, load(array, column * groups + group))
                store(own, 2 * column + 1, load(array, column * groups + other))
            for row in range(start, min(start + _RUN, len(matrix)), 4):
                rows = row, min(row + 1, last), min(row + 2, last), min(row + 3, last)
                first = second = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
                for column in range(matrix.shape[1]):
                    first = _added(first, matrix, rows, column, load(own, 2 * column))
                    second = _added(second, matrix, rows, column, load(own, 2 * column + 1))
                for i in range(4):
                    store(out, rows[i] * groups + group, first[i])
                    store(out, rows[i] * groups + other, second[i])


@numba.njit(inline="always")
def _added(sums: Any, matrix: Floats, rows: Any, column: int, value: Floats) -> Any:
    at = numba.uint64(column)
    return (
        sums[0] + splat(matrix[numba.uint64(rows[0]), at]) * value,
        sums[1] + splat(matrix[numba.uint64(rows[1]), at]) * value,
        sums[2] + splat(matrix[numba.uint64(rows[2]), at]) * value,
        sums[3] + splat(matrix[numba.uint64(rows[3]), at]) * value,
    )


def exponential(values: Floats, scale: float, shift: float) -> Floats:
    """exp(shift + scale * values), to the last bit or two. NumPy takes one number at a time unless it has AVX-512."""
    source, beyond = padded(values), np.zeros(LANES)
    out = aligned(*source.shape)
    _exponential(source.ravel(), scale, shift, out.ravel(), beyond)
    if beyond.any():
        powers = shift + scale * source
        np.exp(powers, out=out, where=np.abs(powers) >= _LARGEST_POWER)
    return out[..., : values.shape[-1]]


@kernel
def _exponential(values: Floats, scale: float, shift: float, out: Floats, beyond: Floats) -> None:
    seen = splat(0.0)
    for at in range(len(out) // LANES):
        power = splat(shift) + splat(scale) * load(values, at)
        seen = if_less(splat(_LARGEST_POWER - 1), magnitude(power), splat(1.0), seen)
        rounded = power * splat(1 / math.log(2)) + splat(_ROUNDING)
        twos = rounded - splat(_ROUNDING)
        rest, series = power - twos * splat(_LOG_HIGH) - twos * splat(_LOG_LOW), splat(0.0)
        for coefficient in _TAYLOR:
            series = series * rest + splat(coefficient)
        store(out, at, series * from_exponent_bits(rounded))
    store(beyond, 0, seen)
