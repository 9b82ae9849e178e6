"""Nonlinear response over time, by Newmark's method with Newton iterations or by central differences."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sfem.analysis.dynamics import System, for_all_samples
from sfem.analysis.initial import balanced_state
from sfem.analysis.integrators import fastest_stable, is_slower
from sfem.analysis.loading import Action
from sfem.analysis.nonlinear.equilibrium import Batch, Equilibrium, Loads, Point
from sfem.analysis.nonlinear.newton import Newton
from sfem.analysis.nonlinear.path import preloaded
from sfem.analysis.nonlinear.samples import each, replaced, take, untraced
from sfem.analysis.nonlinear.states import Instant, NonlinearSolver, NonlinearState
from sfem.analysis.nonlinear.stepping import Stepper
from sfem.analysis.realisation import Realisation
from sfem.analysis.solver import State
from sfem.analysis.structure import Structure
from sfem.analysis.transient import Transient, TransientSolver
from sfem.arrays import Flags, Floats
from sfem.errors import InputError
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.products import multiply
from sfem.linalg.stepping import Scheme
from sfem.tracing import Value, concatenate, plain

_WINDOW, _HALVINGS = 16, 6


class _Motion(NamedTuple):
    point: Point
    velocity: Value
    acceleration: Value


class _Body(NamedTuple):
    """What stays the same from step to step."""

    batch: Batch
    mass: Value
    damping: Value


class NonlinearTransientSolver(NonlinearSolver, TransientSolver):
    def __init__(self, structure: Structure, settings: Transient) -> None:
        super().__init__(structure, settings)
        if self.superposed:
            raise InputError(
                "a nonlinear motion has no modes to superpose or to damp. Leave out `modes`, and use dashpots or "
                "Rayleigh damping: damping = { ratio = 0.05, frequencies = [f1, f2] }.",
                "analysis",
            )
        self.equilibrium = Equilibrium(structure, self.loading, settings.large_displacements)
        self._newton = Newton(self.equilibrium, settings)

    @property
    def numbers_per_sample(self) -> int:
        return 2 * super().numbers_per_sample + 4 * self.cell_numbers()

    def calibrate(self, nominal: Realisation) -> list[str]:
        return super().calibrate(nominal) + self.locking_warnings()

    def _states(self, realisation: Realisation, detailed: bool, scheme: Scheme, times: Floats) -> Iterator[State]:
        equilibrium, system, held = self.equilibrium, self.system(realisation), self.structure.prescribed(realisation)
        (before,) = equilibrium.loads(self.loading.actions, held, realisation, times[:1])
        effective = plain(system.mass) + scheme.new_into_v * plain(system.damping)
        scale = np.sqrt(
            (plain(system.stiffness) + effective / (scheme.new_into_u or scheme.dt**2))[system.pattern.diagonal]
        )
        body = _Body(Batch(equilibrium.constants(realisation), before, scale=scale), system.mass, system.damping)
        explicit = (
            None
            if scheme.new_into_u
            else Factorisation(system.pattern, system.mass + scheme.new_into_v * system.damping)
        )
        motion = self._first(body, system, scheme, realisation)
        yield _MotionState(self, realisation, [Instant(body.batch, motion.point, motion[1:])], times[:1])
        for start in range(1, len(times), _WINDOW):
            self._require_stable(body, motion, scheme, realisation)
            window, instants = times[start : start + _WINDOW], []
            for loads in equilibrium.loads(self.loading.actions, held, realisation, window):
                if explicit is not None:
                    motion = self._explicit_step(body, motion, loads, scheme, explicit)
                else:
                    motion, failed = self._implicit_step(body, motion, (before, loads), scheme, _HALVINGS)
                    realisation.reject(failed, "Newton's method did not converge in a time step")
                before = loads
                instants.append(Instant(body.batch._replace(steady=loads), motion.point, motion[1:]))
            realisation.reject(~np.isfinite(plain(motion.point.position)).all(0), "the motion grows without bound")
            yield _MotionState(self, realisation, instants, window)

    def _require_stable(self, body: _Body, motion: _Motion, scheme: Scheme, realisation: Realisation) -> None:
        """A structure may stiffen as it moves, so a conditionally stable scheme is checked again and again."""
        if math.isfinite(fastest := fastest_stable(scheme)):
            tangent = self.equilibrium.tangent(*untraced((body.batch, motion.point)))
            system = System(self.equilibrium.pattern, body.mass, body.damping, tangent)
            realisation.reject(~is_slower(system, fastest), "the time step is unstable for this sample")

    def _first(self, body: _Body, system: System, scheme: Scheme, realisation: Realisation) -> _Motion:
        equilibrium, batch, point = self.equilibrium, body.batch, self.equilibrium.at_rest(realisation.samples)
        velocity, zero = point.position[:-1], point.position[-1:]
        if self._initial is None:
            (none,) = equilibrium.loads([], np.zeros((len(batch.steady.held), 1)), realisation)
            _, point, failed = preloaded(Stepper(self._newton), Batch(batch.constants, none, batch.steady), point)
            realisation.reject(failed, "it snaps, buckles or collapses under the loads at t = 0")
            displacement = point.position[:-1]
        else:
            given = self._initial(realisation)
            displacement, velocity = given[:, 0], given[:, 1]
        point = point._replace(position=concatenate([displacement, zero]))
        # The linear start takes the elastic forces off again, and so leaves what really is out of balance.
        forces = equilibrium.residual(batch, point) + multiply(system.pattern, system.stiffness, displacement)
        start = concatenate([for_all_samples(own, realisation)[:, None] for own in (displacement, velocity)], 1)
        state = balanced_state(system, start, forces[:, None], scheme.dt if self._lacks_mass else None, realisation)
        point = equilibrium.remembered(batch, point._replace(position=concatenate([state[:, 0], zero])))
        return _Motion(point, state[:, 1], state[:, 2])

    def _predicted(self, body: _Body, motion: _Motion, loads: Loads, scheme: Scheme) -> tuple[Batch, Value, Value]:
        """The displacement and velocity without the new acceleration, and the batch with that velocity's damping."""
        displacement = (
            motion.point.position[:-1] + scheme.dt * motion.velocity + scheme.old_into_u * motion.acceleration
        )
        velocity = motion.velocity + scheme.old_into_v * motion.acceleration
        forces = loads.forces[: self.equilibrium.free] - multiply(self.equilibrium.pattern, body.damping, velocity)
        forces = concatenate([forces, np.zeros((len(loads.held), forces.shape[1]))])
        return body.batch._replace(steady=loads._replace(forces=forces)), displacement, velocity

    def _explicit_step(
        self, body: _Body, motion: _Motion, loads: Loads, scheme: Scheme, mass: Factorisation
    ) -> _Motion:
        batch, displacement, velocity = self._predicted(body, motion, loads, scheme)
        point = Point(concatenate([displacement, np.zeros((1, displacement.shape[1]))]), motion.point.memory)
        acceleration = mass.solve(self.equilibrium.residual(batch, point))
        return _Motion(
            self.equilibrium.remembered(batch, point), velocity + scheme.new_into_v * acceleration, acceleration
        )

    def _implicit_step(
        self, body: _Body, motion: _Motion, loads: tuple[Loads, Loads], scheme: Scheme, halvings: int
    ) -> tuple[_Motion, Flags]:
        """A sample that does not converge takes two steps of half the length. One that fails becomes NaN."""
        batch, anchor, velocity = self._predicted(body, motion, loads[1], scheme)
        batch = batch._replace(
            inertia=(body.mass + scheme.new_into_v * body.damping) / scheme.new_into_u, anchor=anchor
        )
        origin = plain(motion.point.position)
        solved = self._newton.solve(batch, motion.point, origin, None)
        point = self._newton.settled(batch, motion.point, solved, None)
        acceleration = (point.position[:-1] - anchor) / scheme.new_into_u
        reached = _Motion(point, velocity + scheme.new_into_v * acceleration, acceleration)
        failed = (~solved.converged | self._newton.turns_too_far(solved.position - origin)) & np.isfinite(origin[0])
        if not failed.any():
            return reached, failed
        again = np.flatnonzero(failed)
        body, motion, (first, last) = take((body, motion, loads), again)
        if halvings:
            half = scheme.halved()
            middle = each(lambda a, b: (a + b) / 2, first, last)
            motion, early = self._implicit_step(body, motion, (first, middle), half, halvings - 1)
            motion, late = self._implicit_step(body, motion, (middle, last), half, halvings - 1)
            failed[again] = early | late
        else:
            motion = each(lambda own: np.full(own.shape, np.nan), motion)
        return replaced(reached, again, motion, len(failed)), failed


class _MotionState(NonlinearState):
    def __init__(
        self, solver: NonlinearTransientSolver, realisation: Realisation, instants: list[Instant], times: Floats
    ) -> None:
        super().__init__(solver.equilibrium, realisation, instants)
        self._solver, self._times = solver, times

    def reactions(self) -> Value:
        border = self._solver.structure.sparsity.onto_held
        (mass, damping, _) = self._solver.whole_matrices(self.realisation)
        moving = border.times(mass, self.measure(border.pick, 2)) + border.times(damping, self.measure(border.pick, 1))
        return super().reactions() + moving

    def intensity(self, action: Action) -> Value:
        return action.intensity(self.realisation, self._times)
