"""The geometric stiffness under the static loads."""

from functools import partial

import numpy as np

from sfem.analysis.assembly import lower_triangles
from sfem.analysis.block import Block
from sfem.analysis.geometry import Shape
from sfem.analysis.realisation import Realisation
from sfem.analysis.resultants import Resultants, StressTerm
from sfem.analysis.static import StaticSolver
from sfem.analysis.structure import Structure
from sfem.arrays import Floats
from sfem.errors import InputError
from sfem.expressions import ExpressionLike
from sfem.tracing import Value, total


class GeometricStiffness:
    """Solves the static problem, and gives the entries that its stresses add to the stiffness."""

    def __init__(self, structure: Structure) -> None:
        self.static = StaticSolver(structure)
        if not self.static.loading.actions and not structure.moves_supports:
            raise InputError("this analysis starts from the stresses under the loads, and there are no loads.")
        self._terms: list[StressTerm] = []
        for block in structure.blocks:
            resultants = Resultants(self.static, block, np.arange(len(block.cells)))
            self._terms += resultants.terms(
                partial(_stated, block), structure.sparsity.gather[block][: structure.sparsity.inner]
            )

    def __call__(self, realisation: Realisation) -> Value:
        """The entries among the free unknowns: (entries, samples)."""
        state = self.static.solve(realisation, detailed=False)
        shape = (self.static.structure.sparsity.inner, realisation.samples)
        return total([term(state) for term in self._terms]).reshape(*shape) if self._terms else np.zeros(shape)


def _stated(block: Block, shape: Shape) -> list[tuple[ExpressionLike, int, Floats]]:
    try:
        terms = block.element.geometric(shape.cells, block.coefficients, block.rule)
    except NotImplementedError:
        raise InputError(
            f"the element {type(block.element).__name__} has no geometric stiffness.", block.label
        ) from None
    found, names = [], block.element.resultants(block.cells)
    for name, (coefficient, matrices) in terms:
        entries = lower_triangles(matrices)
        missing = block.size * (block.size + 1) // 2 - entries.shape[1]
        found.append((coefficient, names.index(name), np.pad(entries, ((0, 0), (0, missing), (0, 0)))))
    return found
