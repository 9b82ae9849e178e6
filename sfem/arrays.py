"""Array type names and small array helpers."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats = NDArray[Any]
Integers = NDArray[Any]
Flags = NDArray[Any]

AXES = ("x", "y", "z")


def as_numbers(source: Any) -> Floats:
    """No numbers at all for what is not an array of them."""
    try:
        return np.empty(0) if isinstance(source, bool) else np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)


def slices(count: int, size: int) -> list[slice]:
    """Consecutive ones of this size that cover `count` items."""
    return [slice(start, start + size) for start in range(0, count, size)]


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """The ranges `start, ..., start + length - 1`, joined."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - (ends - lengths), lengths) + np.arange(ends[-1] if len(ends) else 0)


def placing(rows: Integers, height: int) -> sp.csr_array:
    """The matrix that adds each entry of a vector to its row of a vector of this `height`."""
    return sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (height, len(rows)))


def unit(vectors: Floats) -> Floats:
    """Vectors along the last axis, scaled to length one."""
    return vectors / length(vectors)[..., None]


def length(vectors: Floats) -> Floats:
    """Euclidean length along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def dot(first: Floats, second: Floats) -> Floats:
    """Scalar products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def in_space(points: Any) -> Floats:
    """Points or vectors with up to three components, padded with zeros to three."""
    points = np.asarray(points, dtype=float)
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)
