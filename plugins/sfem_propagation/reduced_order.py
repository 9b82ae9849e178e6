"""Monte Carlo simulation whose samples are solved in a small subspace."""

from dataclasses import replace
from threading import Lock
from typing import Literal

import numpy as np

from sfem import InputError, Problem, Scatter
from sfem.extend import Count, Equations, Floats, LinearSystem, Run, Share, Statistics
from sfem_propagation.estimates import widened, with_details
from sfem_propagation.monte_carlo import MonteCarlo
from sfem_propagation.subspaces import KrylovSpace, ModalSpace

_KRYLOV_SIZE, _ADDED_VECTORS = 20, 100
_PILOT_ROUNDS, _PILOTS, _AUDITS = 8, 16, 8


class _CheckedSolver:
    """Solves in a subspace, and in full where the residual says that this was not good enough."""

    def __init__(self, space: KrylovSpace | ModalSpace, tolerance: float) -> None:
        self._space, self._tolerance, self._lock = space, tolerance, Lock()
        self.solves = self.fallbacks = 0

    def __call__(self, equations: Equations) -> Floats:
        solutions, errors = self._space(equations)
        if (failed := ~(errors <= self._tolerance)).any():
            solutions[:, failed] = equations.solve(failed)
        with self._lock:
            self.solves, self.fallbacks = self.solves + len(failed), self.fallbacks + int(failed.sum())
        return solutions


class ReducedOrder(MonteCarlo):
    """Monte Carlo for large static or harmonic models, with each sample solved in a small subspace. A
    sample whose residual is too large is solved in full."""

    basis: Literal["krylov", "modes"] | None = None
    """Each sample's Krylov vectors from the mean stiffness (statics only, and its default), or the mean
    model's modes with corrections learnt from pilot samples."""
    modes: Count | None = None
    """How many modes to take. Absent: those below twice the highest frequency."""
    size: Count | None = None
    """The most vectors. Absent: 20 Krylov vectors, or 100 besides the modes."""
    tolerance: Share | None = None
    """The relative error of a solution, in the energy norm, above which it is solved in full.
    Absent: 0.001 for Krylov vectors, and 0.01 for modes."""

    def _is_modal(self, system: LinearSystem) -> bool:
        return self.basis == "modes" or system.kind == "harmonic"

    def check(self, problem: Problem) -> None:
        super().check(problem)
        system = LinearSystem(problem)
        if self.basis == "krylov" and system.kind == "harmonic":
            raise InputError('a harmonic analysis needs "modes", as its matrices are not definite.', "basis")
        if self.modes and not self._is_modal(system):
            raise InputError('it has a meaning only with basis = "modes".', "modes")
        if self._is_modal(system):
            # Refuses a model without mass, or without supports.
            system.modes_below(0.0)

    def _space(self, run: Run, system: LinearSystem, tolerance: float) -> KrylovSpace | ModalSpace:
        if not self._is_modal(system):
            return KrylovSpace(system, self.size or _KRYLOV_SIZE, tolerance)
        space = ModalSpace.of(system, self.modes, run.generator())
        if self.size and self.size < space.size:
            raise InputError(f"the modes alone are {space.size} vectors.", "size")
        pilots = run.reseeded(0).normal(0, _PILOT_ROUNDS * _PILOTS).reshape(_PILOT_ROUNDS, _PILOTS, -1)
        return space.enriched(pilots, tolerance, self.size or space.size + _ADDED_VECTORS)

    def run(self, run: Run) -> Scatter:
        system = LinearSystem(run.problem)
        tolerance = self.tolerance or (1e-2 if self._is_modal(system) else 1e-3)
        space = self._space(run, system, tolerance)
        solve = _CheckedSolver(space, tolerance)
        reduced = system.solved_by(solve)
        result = self._simulate(run.on(reduced), run)
        if (share := solve.fallbacks / solve.solves) > 0.5:
            run.warn(f"{share:.0%} of the solves fell back to the full model, so monte-carlo would be faster.")
        details = {"size": space.size, "fallback_share": share}
        u = run.reseeded(1).normal(0, _AUDITS)
        exact, cheap = run.evaluate(u), run.aside(reduced).evaluate(u)
        responses = {name: _audited(own, exact[name] - cheap[name]) for name, own in result.responses.items()}
        return replace(result, responses=responses, details=details)


def _audited(statistics: Statistics, misses: Floats) -> Statistics:
    """Neither moment can be off by more than the typical miss of a sample, so their errors grow by it."""
    misses = misses[np.isfinite(misses)]
    miss = float(np.sqrt(np.mean(misses**2))) if len(misses) else np.nan
    return with_details(widened(statistics, miss, miss, miss), {"reduction_error": miss})
