"""Response over time, and its linear solver."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic

from sfem.analysis.dynamics import DynamicAnalysis, DynamicSolver, System, for_all_samples, zeros
from sfem.analysis.forcing import Patterns
from sfem.analysis.initial import InitialValues, balanced_state, read_initial
from sfem.analysis.integrators import fastest_stable, highest_frequency, is_slower, scheme_of
from sfem.analysis.loading import Loading
from sfem.analysis.motion import Motion, TransientState
from sfem.analysis.nonlinear.newton import Iteration
from sfem.analysis.outputs import nodal_rows
from sfem.analysis.realisation import Realisation
from sfem.analysis.solver import Solver, State
from sfem.analysis.static import StaticSolver
from sfem.analysis.structure import Structure
from sfem.arrays import Floats
from sfem.errors import InputError
from sfem.expressions import Expression
from sfem.linalg.blocks import gram
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.products import SparseMap, multiply
from sfem.linalg.stepping import Scheme, Stepper
from sfem.settings import NonNegative, Positive
from sfem.tracing import Value, concatenate, plain

_MOST_STEPS = 10_000_000
# The numbers of one sample that are worked on at a time. Memory then does not grow with the duration.
_WINDOW_NUMBERS = 1 << 16
_TOLERATED_STEP_ERROR = 0.05


class Transient(DynamicAnalysis, Iteration):
    """The response to loads that vary with the time `t`, from t = 0. Under a ground acceleration,
    motions are relative to the ground. It is nonlinear if a part has a `material`, or with `large_displacements`."""

    dt: Positive
    """The time step."""
    duration: Positive
    """The last step is the first one at or after this time."""
    integrator: Literal["newmark", "central-difference", "explicit-euler", "modal"] = "newmark"
    """`modal` is Newmark's method on the lowest modes."""
    beta: NonNegative = 0.25
    """Newmark's beta."""
    gamma: Positive = 0.5
    """Newmark's gamma."""
    initial: Annotated[Any, pydantic.AfterValidator(read_initial)] = ()
    """Tables such as `{at = "tip", ux = 0.1, vx = 0}`, or "static" to start at rest under the loads at t = 0."""
    large_displacements: bool = False
    """Whether equilibrium is that of the deformed shape."""

    @pydantic.model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.integrator not in ("newmark", "modal") and self.model_fields_set & {"beta", "gamma"}:
            raise InputError(f"`beta` and `gamma` are Newmark's, and have no meaning for {self.integrator}.")
        if not 1 - 1e-9 <= self.duration / self.dt <= _MOST_STEPS:
            raise InputError(
                f"the duration must be between 1 and {_MOST_STEPS:,} steps; it is {self.duration / self.dt:g}."
            )
        return self

    def expressions(self) -> Iterator[Expression]:
        yield from super().expressions()
        for table in () if isinstance(self.initial, str) else self.initial:
            yield from (value for key, value in table.items() if key != "at")

    def prepare(self, structure: Structure) -> Solver:
        if self.large_displacements or any(block.part.material for block in structure.blocks):
            from sfem.analysis.nonlinear.transient import NonlinearTransientSolver

            return NonlinearTransientSolver(structure, self)
        if idle := self.model_fields_set & Iteration.model_fields.keys():
            raise InputError("this motion is linear, and needs no iterations.", "analysis", min(idle))
        return TransientSolver(structure, self)


class TransientSolver(DynamicSolver):
    axis = "time"
    loading: Loading

    def __init__(self, structure: Structure, settings: Transient) -> None:
        # A step cannot resolve a faster mode than this, and such modes follow the loads statically.
        super().__init__(structure, settings, math.pi / settings.dt, settings.integrator == "modal")
        self._scheme = scheme_of(settings.integrator, settings.dt, settings.beta, settings.gamma)
        self.steps = settings.dt * np.arange(math.ceil(settings.duration / settings.dt - 1e-9) + 1)
        self.loading = Loading(structure, varies="time", lumped=settings.mass == "lumped")
        self.patterns = Patterns(structure, self.loading)
        self._initial = None if isinstance(settings.initial, str) else InitialValues(structure, settings.initial)
        self._watched, self._rates, self._lacks_mass, self._read = np.zeros(structure.unknowns.size, bool), 1, False, 0

    def watch(self, operator: SparseMap, rate: int = 0) -> SparseMap:
        self._watched[operator.matrix.indices] = True
        self._rates, self._read = max(self._rates, rate + 1), self._read + operator.shape[0]
        return operator

    def _window(self, rows: int) -> int:
        return max(_WINDOW_NUMBERS // (rows * self._rates + 8 * self._read + self.patterns.count), 8)

    @property
    def numbers_per_sample(self) -> int:
        return (
            super().numbers_per_sample
            + min(len(self.steps) * (self.structure.unknowns.size + 8 * self._read), _WINDOW_NUMBERS)
            + 4 * len(self.steps)
        )

    def calibrate(self, nominal: Realisation) -> list[str]:
        warnings = super().calibrate(nominal)
        if self._initial is None:
            warnings += StaticSolver(self.structure, self.loading).calibrate(nominal)
        system = self.system(nominal)
        self._lacks_mass = not Factorisation(system.pattern, system.mass).weakest_pivot[0] > 1e-12
        self._require_stable_step(system)
        if self._scheme.new_into_v < (0.5 - 1e-12) * self._scheme.dt:
            warnings.append("This integrator adds energy at every step, so the response grows where it should not.")
        return warnings + self._step_warnings(nominal)

    def _require_stable_step(self, system: System) -> None:
        if math.isinf(fastest := fastest_stable(self._scheme)):
            return
        if self._lacks_mass:
            lightest = self.structure.unknowns.describe(int(system.mass[system.pattern.diagonal].argmin()))
            message = (
                f"no step is stable, as some motions have no mass, such as {lightest}. Use newmark, or consistent mass."
            )
            raise InputError(message, "analysis", "integrator")
        if not is_slower(system, fastest)[0]:
            limit = self._scheme.dt * fastest / highest_frequency(system)
            raise InputError(
                f"a step of {self._scheme.dt:g} is unstable: it must be below {limit:.4g}.", "analysis", "dt"
            )

    def _step_warnings(self, nominal: Realisation) -> list[str]:
        """Run the mean model at half the step too, and compare the largest translations.

        The mean of a process moves nothing, so a few of its samples shake the model then.
        """
        shaken = nominal.once("shaken", lambda: nominal)
        halved, translations = self._scheme.halved(), nodal_rows(self.structure, slice(0, 3))
        peaks = []
        for scheme, times in ((self._scheme, self.steps), (halved, halved.dt * np.arange(2 * len(self.steps) - 1))):
            states = self._states(shaken, True, scheme, times)
            peaks.append(np.max([state.peaks(translations) for state in states], axis=0).mean(1))
        change = np.abs(peaks[0] - peaks[1]).max() / (peaks[1].max() or 1.0)
        doubt = f"Halving dt changes the mean model's peak displacements by {change:.0%}; the step is too long."
        return [doubt] if change > _TOLERATED_STEP_ERROR else []

    def states(self, realisation: Realisation, detailed: bool) -> Iterator[State]:
        return self._states(realisation, detailed, self._scheme, self.steps)

    def _states(self, realisation: Realisation, detailed: bool, scheme: Scheme, times: Floats) -> Iterator[State]:
        # The stepper knows the peaks of its own unknowns. Those of combinations need the whole path.
        combined = self.superposed or np.diff(self.structure.unknowns.transform.indptr).max() > 1
        rows = np.flatnonzero(self._watched[: self.structure.unknowns.free] | (detailed and combined))
        system, values = self.system(realisation), self.patterns.values(realisation)
        if math.isfinite(fastest := fastest_stable(scheme)):
            realisation.reject(~is_slower(system, fastest), "the time step is unstable for this sample")
        motion = Motion(self, self.patterns, system, values, rows, realisation)
        effective = (
            plain(system.mass) + scheme.new_into_v * plain(system.damping) + scheme.new_into_u * plain(system.stiffness)
        )
        factor = Factorisation(system.pattern, effective)
        realisation.reject(~factor.positive_definite, "the equations of motion are singular")
        stepper = Stepper(scheme, system.matrices, factor, realisation.samples)
        histories = self.patterns.histories(realisation, times[:1])
        forces = motion.first_forces(histories)
        state = balanced_state(
            system,
            self._start(system, forces, realisation),
            forces,
            scheme.dt if self._lacks_mass else None,
            realisation,
        )
        yield TransientState(
            motion, slice(0, 1), times, state[motion.recorded][:, :, None], histories, np.abs(plain(state)[:, 0])
        )
        window = self._window(len(rows))
        for start in range(1, len(times), window):
            steps = slice(start, min(start + window, len(times)))
            histories = self.patterns.histories(realisation, times[steps])
            state, path = stepper.advance(state, motion.forcing(histories), motion.recorded, self._rates)
            yield TransientState(motion, steps, times, path, histories, stepper.peaks)

    def _start(self, system: System, forces: Value, realisation: Realisation) -> Value:
        """The first displacement and velocity, in the system's own unknowns."""
        if self._initial is None:
            at_rest = for_all_samples(Factorisation(system.pattern, system.stiffness).solve(forces), realisation)
            return concatenate([at_rest, zeros(realisation, len(at_rest), 1)], 1)
        given = self._initial(realisation)
        if system.basis is None:
            return given
        momenta = multiply(self.structure.pattern, self.structure.inner(self.mass(realisation)), given)
        return Factorisation(system.pattern, system.mass).solve(gram(system.basis, momenta))
