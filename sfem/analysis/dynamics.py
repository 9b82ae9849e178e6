"""What transient and harmonic analyses share: mass, damping, and the reduction to the lowest modes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import pydantic

from sfem.analysis.modal import MassMatrix, require_mass_or_stiffness, vibration_solver
from sfem.analysis.modes import Modes
from sfem.analysis.realisation import Realisation, Scope
from sfem.analysis.solver import Analysis, Solver, State
from sfem.analysis.structure import Structure
from sfem.arrays import Floats
from sfem.errors import InputError, located
from sfem.expressions import Expression
from sfem.linalg.blocks import combine, gram
from sfem.linalg.eigen import Eigensolver
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.pattern import Pattern
from sfem.linalg.pencil import Pencil
from sfem.settings import Count, Positive, Settings
from sfem.tracing import Value, broadcast, is_traced, plain

# A number, or an expression of the variables.
Formula = Annotated[Expression, pydantic.BeforeValidator(Expression.of)]

# Models with no more unknowns than this get all their modes, and none gets more than the second by default.
_ALL_MODES, _MOST_MODES = 60, 200


class Damping(Settings):
    """Modal damping by a `ratio`, or Rayleigh damping by `mass` and `stiffness`, or by a ratio at two frequencies."""

    ratio: Formula | None = None
    """The share of critical damping, in every mode or at the two `frequencies`."""
    frequencies: tuple[Positive, Positive] | None = None
    """Where Rayleigh damping has the `ratio`, in cycles per unit time."""
    mass: Formula | None = None
    """The factor on the mass matrix."""
    stiffness: Formula | None = None
    """The factor on the stiffness matrix."""

    @pydantic.model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.ratio is not None and (self.mass or self.stiffness)) or (self.frequencies and self.ratio is None):
            raise InputError("give a `ratio`, a `ratio` with two `frequencies`, or `mass` and `stiffness`.")
        return self

    def coefficients(self) -> dict[str, Expression]:
        """The nonzero ones among the modal `ratio` and the factors on `mass` and `stiffness`."""
        found = {"ratio": self.ratio, "mass": self.mass, "stiffness": self.stiffness}
        if self.ratio is not None and self.frequencies:
            low, high = (2 * np.pi * frequency for frequency in self.frequencies)
            found = {"mass": self.ratio * (2 * low * high / (low + high)), "stiffness": self.ratio * (2 / (low + high))}
        return {name: value for name, value in found.items() if value is not None and not value.is_zero}


class DynamicAnalysis(Analysis):
    damping: Damping = Damping()
    """Damping besides that of dashpots. A modal `ratio` makes the analysis a modal superposition."""
    mass: MassMatrix = "consistent"
    """The kind of mass matrix."""
    modes: Count | None = None
    """Superpose this many of each sample's lowest modes, and the static response of the rest."""

    def expressions(self) -> Iterator[Expression]:
        yield from self.damping.coefficients().values()


def check_formula(expression: Expression, scope: Scope) -> float:
    """The nominal value of an expression of the variables, which must not be negative."""
    expression.check([name for name in scope.nominal if name not in scope.rules])
    if not (value := float(expression.evaluate(scope.nominal))) >= 0:
        raise InputError(f"must not be negative; got {value:g}.")
    return value


def evaluate_formula(label: str, expression: Expression, realisation: Realisation) -> Value:
    """(samples or 1,)."""
    values = expression.evaluate(realisation.variables).reshape(-1)
    realisation.reject(~(plain(values) >= 0), f"the {label} is negative")
    return values


@dataclass(frozen=True, eq=False)
class System:
    """The equations that are solved: M, C and K on a pattern, in the free unknowns or in a `basis` of modes."""

    pattern: Pattern
    mass: Value
    damping: Value
    stiffness: Value
    basis: Value = None

    @property
    def matrices(self) -> tuple[Value, Value, Value]:
        return self.mass, self.damping, self.stiffness

    def project(self, forces: Value) -> Value:
        return forces if self.basis is None else gram(self.basis, forces)


class DynamicSolver(Solver):
    """`highest` is the angular frequency up to which modes matter, and `superposed` insists on using modes."""

    def __init__(
        self, structure: Structure, settings: DynamicAnalysis, highest: float, superposed: bool = False
    ) -> None:
        super().__init__(structure)
        self.mass, self._highest, self._count = structure.mass(settings.mass == "lumped"), highest, settings.modes
        self._damping, self._dashpots = settings.damping.coefficients(), structure.dashpots
        for name, expression in self._damping.items():
            with located("analysis"), located("damping"), located(name):
                if check_formula(expression, structure.scope) >= 1 and name == "ratio":
                    raise InputError("it is a share of critical damping: 5% is 0.05.")
        self.superposed = superposed or settings.modes is not None or "ratio" in self._damping
        self._eigensolver: Eigensolver | None = None
        self._modal_patterns: list[Pattern] = []
        self._corrects = False

    def calibrate(self, nominal: Realisation) -> list[str]:
        mass, _, stiffness = map(self.structure.inner, self.whole_matrices(nominal))
        require_mass_or_stiffness(self.structure, stiffness, mass)
        if not self.superposed:
            return []
        pencil = Pencil(self.structure.pattern, stiffness, mass)
        count = self._count or self._modes_that_matter(pencil)
        self._eigensolver, warnings = vibration_solver(self.structure, stiffness, mass, count)
        values = self._eigensolver.nominal.values[:, 0]
        if len(values) > count and values[count] - values[count - 1] < 1e-6 * values[count]:
            warnings.append(f"Mode {count} repeats beyond the modes that are superposed; take more `modes` or fewer.")
        self._modal_patterns = [Pattern(count, *pairs) for pairs in (np.diag_indices(count), np.tril_indices(count))]
        rigid = values[0] <= self._eigensolver.mean.round_off(self._eigensolver.nominal)[0, 0]
        self._corrects = count < pencil.pattern.size and not rigid
        return warnings

    def _modes_that_matter(self, pencil: Pencil) -> int:
        stiffness, mass = (entries[pencil.pattern.diagonal] for entries in (pencil.stiffness, pencil.weight))
        existing = int(pencil.count_below(1e6 * (stiffness[mass > 0] / mass[mass > 0]).max() or 1.0)[0])
        if pencil.pattern.size <= _ALL_MODES:
            return existing
        count = min(max(int(pencil.count_below(self._highest**2)[0]), 1), existing)
        if count > _MOST_MODES:
            raise InputError(
                f"{count} modes lie within the frequencies that matter. Say how many `modes` to superpose, or use "
                "Rayleigh damping: damping = { ratio = 0.05, frequencies = [f1, f2] }.",
                "analysis",
            )
        return count

    def _coefficient(self, name: str, realisation: Realisation) -> Value:
        return evaluate_formula("damping", self._damping[name], realisation)

    def whole_matrices(self, realisation: Realisation) -> tuple[Value, Value, Value]:
        """M, C and K with their borders. Modal damping is not in C."""

        def compute() -> tuple[Value, Value, Value]:
            mass = self.mass(realisation)
            stiffness = self.structure.stiffness(realisation)
            damping = self._dashpots(realisation)
            for name, matrix in (("mass", mass), ("stiffness", stiffness)):
                damping = damping + self._coefficient(name, realisation) * matrix if name in self._damping else damping
            return mass, damping, stiffness

        return realisation.once((self, "matrices"), compute)

    def system(self, realisation: Realisation) -> System:
        mass, damping, stiffness = map(self.structure.inner, self.whole_matrices(realisation))
        if self._eigensolver is None:
            return System(self.structure.pattern, mass, damping, stiffness)
        modes = Modes(self._eigensolver, stiffness, mass, realisation, precise=True)
        mass, damping, stiffness = map(modes.project, (mass, damping, stiffness))
        if "ratio" in self._damping:
            # M sqrt(K / M), to first order about the modes, which is exact in value and in derivative.
            angular = np.sqrt(np.maximum(modes.eigenvalues, 0.0))
            sums = angular[:, None] + angular[None]
            critical = (stiffness + mass * (angular[:, None] * angular[None])) * (2 / np.where(sums > 0, sums, np.inf))
            damping = damping + self._coefficient("ratio", realisation) * critical
        # The entries off the diagonal are zero, but they carry the derivatives.
        pattern = self._modal_patterns[is_traced(mass, damping, stiffness) or not self._dashpots.is_zero]
        kept = pattern.rows, pattern.columns
        return System(pattern, mass[kept], damping[kept], stiffness[kept], modes.span)

    def left_out(self, system: System, forces: Value, realisation: Realisation) -> Value | None:
        """The static response to forces (free unknowns, cases, samples) that the modes do not hold."""
        if not self._corrects:
            return None
        stiffness = self.structure.inner(self.structure.stiffness(realisation))
        factor = realisation.once((self, "static"), lambda: Factorisation(self.structure.pattern, stiffness))
        modal = Factorisation(system.pattern, system.stiffness).solve(system.project(forces))
        return factor.solve(forces) - combine(system.basis, modal)

    @property
    def numbers_per_sample(self) -> int:
        modes = self._eigensolver.count + 4 if self._eigensolver else 0
        return 3 * super().numbers_per_sample + 12 * modes * self.structure.unknowns.size


class DynamicState(State):
    """`held_forces` are the loads that act straight on the supports."""

    def __init__(self, solver: DynamicSolver, realisation: Realisation, steps: slice) -> None:
        super().__init__(realisation, steps)
        self.solver = solver

    def held_forces(self) -> Any:
        raise NotImplementedError

    def reactions(self) -> Value:
        border, matrices = self.solver.structure.sparsity.onto_held, self.solver.whole_matrices(self.realisation)
        total = -self.held_forces()
        for rate, entries in zip((2, 1, 0), matrices, strict=True):
            total = total + border.times(entries, self.measure(border.pick, rate))
        return total


def for_all_samples(values: Value, realisation: Realisation) -> Value:
    return broadcast(values, (*values.shape[:-1], realisation.samples))


def zeros(realisation: Realisation, *shape: int) -> Floats:
    return np.zeros((*shape, realisation.samples))
