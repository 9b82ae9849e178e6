"""Linear statics."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
import pydantic

from sfem.analysis.loading import Loading
from sfem.analysis.mechanisms import require_stability
from sfem.analysis.realisation import Realisation
from sfem.analysis.solver import Analysis, Solver, State
from sfem.analysis.structure import Structure
from sfem.arrays import Flags, Floats, Integers
from sfem.linalg.conjugate import Conjugate, pays
from sfem.linalg.factorisation import WEAK_PIVOT, Factorisation
from sfem.linalg.lanes import LANES
from sfem.linalg.mean_factor import WIDTH, MeanFactor
from sfem.linalg.once import OneSolve, one_solve
from sfem.linalg.products import SparseMap, assembled
from sfem.settings import Positive
from sfem.tracing import Value, concatenate, is_traced, linear, plain

# A structure that single precision serves worse than this is too slender to iterate on.
_LOOSEST_FACTOR = 0.05
# As a share of its diagonal entry, a smaller pivot is taken for a mechanism, unless the mean model has such too.
_LEAST_PIVOT = 1e-12
_SHARING, _MOST_FOR_SHARING, _UNKEPT = 32, 2_000_000, 4
_INDEFINITE = "the stiffness matrix is not positive definite"


class Static(Analysis):
    """Linear static equilibrium."""

    solver: Literal["auto", "direct", "iterative"] = "auto"
    """Conjugate gradients on the mean model's factor are chosen where the factorisation would cost more."""
    tolerance: Annotated[Positive, pydantic.Field(le=1e-2)] = 1e-8
    """The iterative solver's error, as a share of the displacements in the energy norm."""

    def prepare(self, structure: Structure) -> Solver:
        varies = structure.stiffness.is_random and structure.unknowns.free
        iterates = varies and (self.solver == "iterative" or (self.solver == "auto" and pays(structure.pattern)))
        return StaticSolver(structure, iterative=self if iterates else None, is_watched=True)


class StaticSolver(Solver):
    """With `iterative` settings it tries conjugate gradients. `is_watched` says that only responses will read it,
    so that it need not solve for unknowns that none of them has announced."""

    loading: Loading

    def __init__(
        self,
        structure: Structure,
        loading: Loading | None = None,
        *,
        iterative: Static | None = None,
        is_watched: bool = False,
    ) -> None:
        super().__init__(structure)
        self.loading, self._iterative = loading or Loading(structure), iterative
        self._watched = np.zeros(structure.unknowns.size, bool) if is_watched else None
        self._least_pivot = 0.0
        # The way of solving that `calibrate` chooses, if one beats a factorisation for each batch.
        self._shared_factor: Factorisation | None = None
        self._mean: MeanFactor | None = None
        self._once: dict[bool, Callable[[Floats, Floats, float], tuple[Floats, Flags]]] = {}

    def watch(self, operator: SparseMap, rate: int = 0) -> SparseMap:
        if self._watched is not None:
            self._watched[operator.matrix.indices] = True
        return operator

    def calibrate(self, nominal: Realisation) -> list[str]:
        structure = self.structure
        if not structure.unknowns.free:
            return []
        factor = Factorisation(structure.pattern, structure.inner(structure.stiffness(nominal)))
        self._least_pivot = min(_LEAST_PIVOT, 1e-3 * factor.weakest_pivot[0])
        self._shared_factor = None if structure.stiffness.is_random else factor
        warnings = require_stability(structure, factor, nominal)
        if self._iterative is not None:
            pattern, entries, stored = structure.pattern, factor.entries, factor.storage[::LANES].copy()
            # The factor fills all lanes, and would set the peak of the memory.
            del factor
            pattern.release()
            mean = MeanFactor(pattern, entries, stored)
            if self._iterative.solver == "iterative" or mean.error(pattern, entries) < _LOOSEST_FACTOR:
                self._mean = mean
        if self._mean is None and self._shared_factor is None and self._watched is not None:
            wanted, parts = self._watched[: structure.unknowns.free], structure.stiffness.linear_parts
            # Another order gives other pivots, and the bound on them is the fronts'. It must not be close.
            choose = one_solve if self._least_pivot == _LEAST_PIVOT else OneSolve
            self._once = {detailed: choose(structure.pattern, wanted | detailed, *parts) for detailed in (False, True)}
        return warnings

    @property
    def batch_numbers(self) -> int:
        # Where no factor is kept, only one group of lanes at a time touches the most of `numbers_per_sample`.
        return super().batch_numbers * (_UNKEPT if self._once else 1)

    @property
    def least_batch(self) -> int:
        if self._mean is not None:
            return WIDTH
        # Samples that keep no factor are cheap to hold, and share one reading of a field's modes.
        return _SHARING if self._once and self.structure.pattern.factor_size < _MOST_FOR_SHARING else LANES

    @property
    def numbers_per_sample(self) -> int:
        return super().numbers_per_sample - (0 if self._mean is None else self.structure.pattern.factor_size)

    def factor(self, realisation: Realisation, upcoming: Floats | None = None) -> Factorisation | Conjugate:
        """The stiffness, factored once for all samples if nothing in it is random."""
        if self._mean is not None and self._iterative is not None:
            return self._conjugate(self._mean, self._iterative.tolerance, realisation)

        def compute() -> Factorisation:
            entries = self.structure.inner(self.structure.stiffness(realisation))
            return self._factored(entries, np.arange(realisation.samples), realisation, upcoming)

        return self._shared_factor or realisation.once(self, compute)

    def _conjugate(self, mean: MeanFactor, tolerance: float, realisation: Realisation) -> Conjugate:
        """The realisation does not keep it, so that its matrices make room for the stresses."""
        pattern, stiffness = self.structure.pattern, self.structure.stiffness

        def exactly(loads: Floats, chosen: Flags) -> Floats:
            """A group of lanes at a time, as the batch was not sized for factors."""
            samples, parts = np.flatnonzero(chosen), []
            for start in range(0, len(samples), LANES):
                own = samples[start : start + LANES]
                factor = self._factored(plain(entries)[:, own], own, realisation)
                parts.append(factor.solve(loads[:, start : start + LANES]))
            return np.hstack(parts)

        if is_traced(factors := stiffness.factors(realisation)):
            entries = self.structure.inner(stiffness(realisation))
        else:
            entries = assembled(pattern, *stiffness.linear_parts, factors, owner=exactly)
        return Conjugate(pattern, mean, entries, tolerance, exactly)

    def _factored(
        self, entries: Value, samples: Integers, realisation: Realisation, upcoming: Floats | None = None
    ) -> Factorisation:
        factor, unsound = Factorisation(self.structure.pattern, entries, upcoming), np.zeros(realisation.samples, bool)
        unsound[samples] = ~(factor.positive_definite & (factor.weakest_pivot > self._least_pivot))
        realisation.reject(unsound, _INDEFINITE)
        return factor

    def solve(self, realisation: Realisation, detailed: bool) -> "StaticState":
        structure, free = self.structure, self.structure.unknowns.free
        forces, held = self.loading.forces(realisation), structure.prescribed(realisation)[:, None]
        solution = loads = forces[:free]
        if structure.moves_supports:
            border, moved = structure.sparsity.onto_free, concatenate([np.zeros(loads.shape), held])
            loads = loads - border.times(structure.stiffness(realisation), linear(border.pick, moved))
        if self._once and not is_traced(loads, factors := structure.stiffness.factors(realisation)):
            distinct = loads if loads.strides[-1] else loads[..., :1]
            solution, sound = self._once[detailed](factors, distinct, max(self._least_pivot, WEAK_PIVOT))
            realisation.reject(~sound, _INDEFINITE)
        elif free:
            solution = self.factor(realisation, plain(loads)).solve(loads)
        return StaticState(structure, realisation, concatenate([solution, held]), forces[free:])


class StaticState(State):
    def __init__(self, structure: Structure, realisation: Realisation, unknowns: Value, held_forces: Value) -> None:
        super().__init__(realisation)
        self.structure, self.unknowns, self._held_forces = structure, unknowns, held_forces

    def measure(self, operator: SparseMap, rate: int = 0) -> Value:
        return linear(operator, self.unknowns)

    def reactions(self) -> Value:
        border = self.structure.sparsity.onto_held
        return border.times(self.structure.stiffness(self.realisation), self.measure(border.pick)) - self._held_forces
