"""Newton's method for many samples at once. Those that are done leave the batch."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
import pydantic

from sfem.analysis.nonlinear.bordered import Bordered
from sfem.analysis.nonlinear.equilibrium import Batch, Equilibrium, Linearised, Point
from sfem.analysis.nonlinear.line_search import LineSearch
from sfem.analysis.nonlinear.samples import norm, take, untraced
from sfem.arrays import Flags, Floats, Integers
from sfem.elements.rotations import LARGEST_TURN
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.lanes import LANES
from sfem.linalg.passing import PassingFactor
from sfem.settings import Count, Positive, Settings
from sfem.tracing import Value, is_traced, plain, record

_ROUND_OFF = 64 * np.finfo(float).eps
# Elastic iterations overshoot on purpose, by stretching what should bend, and are left alone at first.
_UNSEARCHED = 6
# A correction may be this many times the step so far.
_TRUSTED = 2.0
# What flows is stiffened in the tangent by this multiple of the residual, until the residual is below the second.
_DAMPING, _UNDAMPED = 0.12, 1e-3


class Iteration(Settings):
    """How equilibrium is found in each step of a nonlinear analysis."""

    iteration: Literal["newton", "modified-newton"] = "newton"
    """Modified Newton keeps the first factor of each step."""
    tolerance: Annotated[Positive, pydantic.Field(le=1e-2)] = 1e-8
    """The force out of balance, as a share of the loads."""
    max_iterations: Count | None = None
    """After these the step is cut. By default 20, or 80 for modified Newton."""


class Solved(NamedTuple):
    """`tangent` is the path's, per unit of the control. `negative` counts the tangent's negative pivots."""

    position: Floats
    tangent: Floats
    negative: Integers
    converged: Flags
    iterations: Integers


class Newton:
    def __init__(self, equilibrium: Equilibrium, options: Iteration) -> None:
        self.equilibrium, self._tolerance = equilibrium, options.tolerance
        self._modified = options.iteration == "modified-newton"
        self._most = options.max_iterations or (80 if self._modified else 20)
        structure = equilibrium.structure
        free, table = structure.unknowns.free_displacements, structure.unknowns.table
        self.rotations, self.translations = (np.flatnonzero(np.isin(free, own)) for own in (table[:, 3:], table[:, :3]))
        sized = [np.ptp(own.cells.coordinates, axis=1).max() for own in structure.blocks if own.element.has_size]
        self.cell_size = float(max(sized, default=0.0))
        # Finite rotations lose digits of a whole radian, however little the cells turn.
        self._grain = np.zeros((equilibrium.free, 1))
        if equilibrium.large and len(self.rotations) and structure.space == 3:
            self._grain[self.rotations], self._grain[self.translations] = 1.0, self.cell_size

    def solve(self, batch: Batch, start: Point, guess: Floats, control: Floats | None, rough: bool = False) -> Solved:
        """Correct a guess at a fixed `control` . position. A sample that fails keeps its start.

        `rough` says that only the load factor must be precise. In an elastic model the last correction makes it so.
        """
        count, (batch, start), inelastic = guess.shape[1], untraced((batch, start)), self.equilibrium.is_inelastic
        tolerance = self._tolerance ** (0.625 if rough and not inelastic and not self._modified else 1)
        counts = np.zeros((2, count), int)
        found = Solved(start.position.copy(), np.zeros(guess.shape), counts[0], np.zeros(count, bool), counts[1])
        floor = _ROUND_OFF * norm(batch.scale * (np.abs(guess[:-1]) + self._grain))
        # Inertia keeps the steps of a motion short; in statics the damping has to.
        damps = inelastic and control is not None
        samples, position, open_ = np.arange(count), guess, np.ones(count, bool)
        kept: Factorisation | PassingFactor | None = None
        search, damping = None, np.full(count, _DAMPING * damps)
        for iteration in range(self._most + 1):
            linear = self.equilibrium.linearised(batch, Point(position, start.memory), damping)
            reused = None if kept is None else (kept, samples)
            equations = Bordered(self.equilibrium, linear, control, reused, once=not self._modified)
            kept = equations.factor if self._modified else None
            correction, tangent = equations.solve()
            error, done = self._judged(batch, position, linear, correction, floor, tolerance)
            if (done := done & open_ & (damping == 0)).any():
                if self._modified and iteration:
                    correction, tangent = (equations := Bordered(self.equilibrium, linear, control)).solve()
                # A plastic mechanism may make the last correction meaningless, but not that of the load factor.
                reached = (
                    np.vstack([position[:-1], position[-1] + correction[-1]]) if inelastic else position + correction
                )
                _put(found, samples, done, (reached, tangent, equations.factor.negative_pivots, done, done * iteration))
            if not (open_ := open_ & ~done & np.isfinite(error + correction[-1])).any():
                break
            if inelastic or iteration + 1 >= _UNSEARCHED:
                trusted = _trusted(position - start.position, correction, batch.scale)
                search = search or LineSearch.idle(position.shape)
                search, correction = search.continued(self.equilibrium.pattern, linear, correction, trusted)
                urge = np.where(search.share < 1, 3.0 * inelastic, damps * (error > _UNDAMPED))
                damping = np.minimum(_DAMPING * error * urge, 1.0)
            position = position + correction
            # Whole groups of lanes cost no more than parts of them.
            if (staying := -(-open_.sum() // LANES) * LANES) <= 0.75 * len(samples):
                batch, start, position, control, floor, search, damping, samples, open_ = take(
                    (batch, start, position, control, floor, search, damping, samples, open_),
                    np.sort(np.argsort(~open_, kind="stable")[:staying]),
                )
        return found

    def _judged(
        self, batch: Batch, position: Floats, linear: Linearised, correction: Floats, floor: Floats, tolerance: float
    ) -> tuple[Floats, Flags]:
        """The residual as a share of the forces, and whether the sample has converged."""
        residual, forces = norm(linear.residual / batch.scale), norm(linear.forces / batch.scale)
        if linear.direction is None:
            forces = forces + norm(batch.steady.forces[: len(batch.scale)] / batch.scale)
        else:
            forces = np.maximum(forces, np.abs(position[-1]) * norm(linear.direction / batch.scale))
        small = residual <= tolerance * forces
        if not self.equilibrium.is_inelastic and small.any():
            small &= norm(correction[:-1] * batch.scale) <= self._tolerance**0.5 * norm(position[:-1] * batch.scale)
        return residual / (forces + floor + 1e-300), (small | (residual <= floor)) & np.isfinite(correction[-1])

    def turns_too_far(self, change: Floats) -> Flags:
        if not self.equilibrium.large:
            return np.zeros(change.shape[1], bool)
        return np.abs(change[self.rotations]).max(0, initial=0.0) > LARGEST_TURN

    def settled(self, batch: Batch, start: Point, solved: Solved, control: Floats | None) -> Point:
        """The point that a step reached. Its gradient is that of the solution of the step's equations."""
        position: Value = solved.position
        trial = Point(position, start.memory)

        def pull(cotangent: Floats) -> Floats:
            linear = self.equilibrium.linearised(*untraced((batch, trial)))
            adjoint = Bordered(self.equilibrium, linear, control).adjoint(cotangent)
            return np.where(solved.converged & cotangent.any(0), adjoint, 0.0)

        if _has_traces((batch, start.memory)):
            position = record(position, (self.equilibrium.residual(batch, trial), pull))
        return self.equilibrium.remembered(batch, Point(position, start.memory))

    def negative_pivots(self, batch: Batch, point: Point, softening: float) -> Integers:
        entries = plain(self.equilibrium.tangent(*untraced((batch, point)), softening))
        return Factorisation(self.equilibrium.pattern, entries).negative_pivots


def _trusted(step: Floats, correction: Floats, scale: Floats) -> Floats:
    """The share of a correction to take."""
    reach = _TRUSTED * norm(step[:-1] * scale) / norm(correction[:-1] * scale)
    return np.where((reach > 0) & (reach < 1), reach, 1.0)


def _put(found: Solved, samples: Integers, done: Flags, values: tuple[Floats, ...]) -> None:
    for whole, own in zip(found, values, strict=True):
        if len(samples) == whole.shape[-1]:
            np.copyto(whole, own, where=done)
        else:
            whole[..., samples[done]] = own[..., done]


def _has_traces(tree: object) -> bool:
    return any(map(_has_traces, tree)) if isinstance(tree, tuple) else is_traced(tree)
