"""Complex symmetric systems, as real symmetric ones of twice the size."""

import numpy as np
import scipy.sparse as sp

from sfem.linalg.factorisation import Factorisation
from sfem.linalg.pattern import Pattern
from sfem.linalg.products import SparseMap
from sfem.tracing import Value, linear


class ComplexPattern:
    """(A + iB) z = f is [[A, -B], [-B, -A]] [x, y] = [Re f, -Im f], with each unknown's two parts side by side."""

    def __init__(self, real: Pattern) -> None:
        rows, columns, entries = 2 * real.rows, 2 * real.columns, np.arange(len(real))
        apart = rows != columns
        all_rows = np.concatenate([rows, rows + 1, rows + 1, rows[apart]])
        all_columns = np.concatenate([columns, columns + 1, columns, columns[apart] + 1])
        self._pattern = Pattern(2 * real.size, all_rows, all_columns)
        places = self._pattern.find(all_rows, all_columns)
        signs = np.where(np.arange(len(all_rows)) < len(real), 1.0, -1.0)
        sources = np.concatenate([entries, entries, entries + len(real), entries[apart] + len(real)])
        spread = sp.csc_array((signs, (places, sources)), (len(self._pattern), 2 * len(real)))
        self._from_real, self._from_imaginary = SparseMap(spread[:, : len(real)]), SparseMap(spread[:, len(real) :])

    def solve(self, real: Value, imaginary: Value, loads: Value) -> Value:
        """For entries of A and B, and loads (unknowns, real and imaginary part, samples)."""
        factor = Factorisation(self._pattern, linear(self._from_real, real) + linear(self._from_imaginary, imaginary))
        return factor.solve((loads * np.array([[1.0], [-1.0]])).reshape(2 * len(loads), -1)).reshape(len(loads), 2, -1)
