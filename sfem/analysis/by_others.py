"""Solvers that hand their equations to an intrusive method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sfem.analysis.dynamics import System
from sfem.analysis.equations import Equations, Solve, as_complex, as_pairs
from sfem.analysis.harmonic import HarmonicSolver
from sfem.analysis.realisation import Realisation
from sfem.analysis.static import StaticSolver
from sfem.arrays import Flags, Floats
from sfem.linalg.pattern import Pattern
from sfem.linalg.products import multiply, solved
from sfem.tracing import Value, plain


def _of(entries: Value, chosen: Flags) -> Floats:
    numbers = plain(entries)
    return numbers if numbers.shape[-1] == 1 else numbers[..., chosen]


class StaticByOthers(StaticSolver):
    """A static solver whose equations `solve` solves. It solves the adjoint ones too, for gradients."""

    def __init__(self, original: StaticSolver, solve: Solve) -> None:
        vars(self).update(vars(original))
        self._by_others = solve
        self._once = {}

    def factor(self, realisation: Realisation, upcoming: Floats | None = None) -> "_Unfactored":  # type: ignore[override]
        entries = self.structure.inner(self.structure.stiffness(realisation))
        exactly = partial(self._exactly, realisation, entries)
        parts = ((plain(entries), np.ones(1)),)
        equations = Equations(
            np.empty(0), np.zeros(1), realisation, partial(multiply, self.structure.pattern), parts, exactly
        )
        return _Unfactored(
            self.structure.pattern, entries, lambda loads: self._by_others(replace(equations, loads=loads))
        )

    def _exactly(self, realisation: Realisation, entries: Value, loads: Floats, chosen: Flags) -> Floats:
        return self._factored(_of(entries, chosen), np.flatnonzero(chosen), realisation).solve(loads)


@dataclass(frozen=True, eq=False)
class _Unfactored:
    """Takes the place of a `Factorisation`."""

    pattern: Pattern
    entries: Value
    invert: Callable[[Floats], Floats]

    def solve(self, loads: Value) -> Value:
        return solved(self.pattern, self.entries, loads, lambda own: self.invert(own[:, 0])[:, None])


@dataclass(frozen=True, eq=False, kw_only=True)
class _BatchSystem(System):
    realisation: Realisation


class HarmonicByOthers(HarmonicSolver):
    """A harmonic solver whose equations `solve` solves, frequency by frequency. It has no gradients."""

    def __init__(self, original: HarmonicSolver, solve: Solve) -> None:
        vars(self).update(vars(original))
        self._by_others = solve

    def system(self, realisation: Realisation) -> System:
        return _BatchSystem(**vars(super().system(realisation)), realisation=realisation)

    def amplitudes(self, system: System, angular: Value, loads: Value) -> Value:
        assert isinstance(system, _BatchSystem)
        # Rayleigh damping joins the factors of K and M, which saves its products.
        rates = {name: 1j * angular * self._coefficient(name, system.realisation) for name in self._damping}
        parts: tuple[tuple[Floats, Floats], ...] = (
            (system.stiffness, np.ones(1, complex) + rates.get("stiffness", 0)),
            (system.mass, rates.get("mass", 0) - angular**2),
        )
        if not self._dashpots.is_zero:
            parts += ((self.structure.inner(self._dashpots(system.realisation)), 1j * angular),)
        exactly = partial(self._exactly, system, angular)
        solution = self._by_others(
            Equations(as_complex(loads), angular, system.realisation, partial(multiply, system.pattern), parts, exactly)
        )
        return as_pairs(solution)

    def _exactly(self, system: System, angular: Floats, loads: Floats, chosen: Flags) -> Floats:
        some = System(system.pattern, *(_of(entries, chosen) for entries in system.matrices))
        return as_complex(super().amplitudes(some, _of(angular, chosen), as_pairs(loads)))
