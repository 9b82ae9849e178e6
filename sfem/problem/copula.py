"""How correlated variables are made of the independent standard normals."""

import numpy as np

from sfem.arrays import Floats
from sfem.problem.inputs import Inputs


class Copula:
    """A variable's *score* is the standard normal value with the same probability below it.

    `tied` holds the positions of the correlated variables, whose scores are `mixing @ u[tied]`. Every other score
    is its entry of u. The methods take one vector or rows of them.
    """

    def __init__(self, inputs: Inputs) -> None:
        names = {name for pair, value in inputs.correlations.items() if value for name in pair}
        self.tied = np.flatnonzero([name in names for name in inputs.variables])
        whole = inputs._joint._mixing
        self.mixing = np.empty((0, 0)) if whole is None else whole[self.tied][:, self.tied].toarray()
        self._inverse = np.linalg.pinv(self.mixing, rcond=1e-8)

    def to_scores(self, u: Floats) -> Floats:
        return self._applied(self.mixing, u)

    def from_scores(self, scores: Floats) -> Floats:
        """Where variables are perfectly correlated, it is the shortest u that comes nearest to the scores."""
        return self._applied(self._inverse, scores)

    def by_scores(self, gradient: Floats) -> Floats:
        """A gradient by u as one by the scores."""
        return self._applied(self._inverse.T, gradient)

    def _applied(self, matrix: Floats, rows: Floats) -> Floats:
        result = np.array(rows, dtype=float)
        result[..., self.tied] = result[..., self.tied] @ matrix.T
        return result
