"""What intrusive methods may ask of a problem: its linear equations, and the right to solve them."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from sfem.analysis.equations import Equations, Solve
from sfem.arrays import Floats
from sfem.errors import InputError
from sfem.problem.problem import Problem

# The analyses are imported inside the methods, as listing the plugins must not load the compiled solvers.


class LinearSystem:
    """The equations of a linear static model, or of a harmonic one that is solved without modal superposition.

    Any other problem is refused. Vectors are (free unknowns, columns).
    """

    def __init__(self, problem: Problem) -> None:
        if not (kind := self.kind_of(problem)):
            raise InputError(
                "this method works on the equations of a finite-element model with free unknowns and a `static` "
                "analysis, or a `harmonic` one without `modes` or a modal damping ratio (Rayleigh damping will "
                "do). Use monte-carlo or polynomial-chaos here."
            )
        model: Any = problem
        self.kind, self._problem, self._structure = kind, model, model.structure
        # The numbers that one sample's matrix holds.
        self.entries: int = len(self._structure.pattern)

    @staticmethod
    def kind_of(problem: Problem) -> str | None:
        """Either "static" or "harmonic", or None for a problem that has no such equations."""
        solver: Any = getattr(problem, "solver", None)
        if solver is None or not solver.structure.unknowns.free:
            return None
        from sfem.analysis.harmonic import HarmonicSolver
        from sfem.analysis.static import StaticSolver

        if type(solver) is HarmonicSolver and not solver.superposed:
            return "harmonic"
        return "static" if type(solver) is StaticSolver else None

    @staticmethod
    def prestressed_modes(problem: Problem) -> tuple[Floats, Floats]:
        """For a `modal` analysis with `prestress`: the mean model's angular frequencies, and the stiffness that its
        loads add, in the coordinates of those modes with a unit modal mass."""
        from sfem.analysis.modal import ModalSolver

        solver = getattr(problem, "solver", None)
        if not (isinstance(solver, ModalSolver) and (found := solver.prestressed_modes(problem.inputs.nominal()))):
            raise InputError("this needs a finite-element model with a `modal` analysis that has `prestress`.")
        return found

    def solved_by(self, solve: Solve) -> Problem:
        """The same problem, with `solve` giving the solutions of each batch's `Equations`. Responses and
        fields follow from those as usual. Threads share `solve`."""
        from sfem.analysis.by_others import HarmonicByOthers, StaticByOthers

        changed = copy.copy(self._problem)
        changed.solver = (StaticByOthers if self.kind == "static" else HarmonicByOthers)(changed.solver, solve)
        changed.has_gradients = self.kind == "static"
        return changed

    def equations(self, u: Floats | None) -> list[Equations]:
        """Those of the points (samples, dimension) or of the nominal sample, one for each frequency."""
        found: list[Equations] = []

        def note(equations: Equations) -> Floats:
            found.append(equations)
            return np.zeros_like(equations.loads)

        self.solved_by(note).compute(u, [])
        return found

    def _mean(self, assembler: Any) -> Floats:
        return self._structure.inner(assembler(self._problem.inputs.nominal()))

    @cached_property
    def _mean_factor(self) -> Any:
        from sfem.linalg.factorisation import Factorisation

        factor = Factorisation(self._structure.pattern, self._mean(self._structure.stiffness))
        if not (factor.positive_definite[0] and (self.kind == "static" or factor.weakest_pivot[0] > 1e-12)):
            raise InputError("this method needs a structure that its supports hold.")
        return factor

    def mean_solve(self, loads: Floats) -> Floats:
        """Solve with the stiffness of the mean model, which is factored once."""
        columns = np.ascontiguousarray(loads).view(float)
        return np.ascontiguousarray(self._mean_factor.substitute(columns)).view(loads.dtype)

    @cached_property
    def mean_stiffness(self) -> Any:
        """As a sparse matrix of SciPy's."""
        return self._structure.pattern.matrix(self._mean_factor.entries[:, 0])

    def mean_modes(self, count: int) -> tuple[Floats, Floats]:
        """The mean model's lowest angular frequencies and mode shapes, or all that it has."""
        from sfem.linalg.eigen import Eigensolver

        solver = Eigensolver(self._pencil, count, free=False)
        if not solver.is_sound:
            raise InputError("the modes of the mean model could not be found.")
        return np.sqrt(solver.nominal.values[:count, 0]), solver.nominal.vectors[:, :count, 0]

    def modes_below(self, angular: float) -> int:
        """How many modes of the mean model are slower than an angular frequency."""
        return int(self._pencil.count_below(angular**2)[0])

    @cached_property
    def _pencil(self) -> Any:
        from sfem.linalg.pencil import Pencil

        mass = self._problem.solver.mass if self.kind == "harmonic" else self._structure.mass(False)
        return Pencil(self._structure.pattern, self._mean_factor.entries, self._mean(mass))
