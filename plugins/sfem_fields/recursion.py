"""A triangular solve as a linear operator."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sfem.extend import Floats, Integers

_ROWS_AT_ONCE = 2048


class Recursion(LinearOperator):
    """Value `i` is `spread[i] * u[i]` plus `weights[i]` times the values of its earlier `neighbours[i]`.

    It is returned, times `scale[i]`, in row `order[i]`. Values that do not depend on each other form a
    stage, which is one sparse product for all samples; there are a few hundred stages.
    """

    def __init__(self, order: Integers, neighbours: Integers, weights: Floats, spread: Floats, scale: Floats) -> None:
        count = len(order)
        super().__init__(float, (count, count))
        stages = _stages(neighbours)
        self._inputs = np.argsort(stages, kind="stable")
        position = np.argsort(self._inputs).astype(np.int32)
        self._rows, self._outputs = order[self._inputs], position[np.argsort(order)]
        self._spread, self._scale = spread[self._inputs, None], scale[self._inputs, None]
        self._positions = position
        entries = weights[self._inputs].ravel(), position[neighbours[self._inputs]].ravel()
        matrix = sp.csr_array((*entries, np.arange(count + 1, dtype=np.int32) * weights.shape[1]), self.shape)
        matrix.eliminate_zeros()
        stage_rows = [slice(*ends) for ends in pairwise([0, *np.cumsum(np.bincount(stages))])]
        transposed = matrix.T.tocsr()
        self._forward = [(rows, matrix[rows]) for rows in stage_rows]
        self._backward = [(rows, transposed[rows]) for rows in reversed(stage_rows)]

    def _matmat(self, u: Floats) -> Floats:
        values = self._spread * u.take(self._inputs, axis=0)
        for rows, stage in self._forward:
            values[rows] += stage @ values
        values *= self._scale
        return values.take(self._outputs, axis=0)

    def _rmatmat(self, cotangent: Floats) -> Floats:
        values = self._scale * cotangent.take(self._rows, axis=0)
        for rows, stage in self._backward:
            values[rows] += stage @ values
        values *= self._spread
        return values.take(self._positions, axis=0)

    def _rmatvec(self, cotangent: Floats) -> Floats:
        return self._rmatmat(cotangent.reshape(-1, 1))


def _stages(neighbours: Integers) -> Integers:
    """One more than the latest stage among each point's neighbours."""
    stages = np.zeros(len(neighbours), int)
    for start in range(0, len(neighbours), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        own = neighbours[rows]
        is_earlier = own < np.arange(start, start + len(own))[:, None]
        while not np.array_equal(latest := ((stages[own] + 1) * is_earlier).max(1), stages[rows]):
            stages[rows] = latest
    return stages
