"""Nonlinear statics."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
import pydantic

from sfem.analysis.coarse_beams import buckling_doubts
from sfem.analysis.loading import Loading
from sfem.analysis.nonlinear.course import Course
from sfem.analysis.nonlinear.equilibrium import Batch, Equilibrium
from sfem.analysis.nonlinear.limit import Limit, LimitFinder
from sfem.analysis.nonlinear.newton import Iteration, Newton
from sfem.analysis.nonlinear.path import Goal, follow_freely, follow_in_steps, preloaded
from sfem.analysis.nonlinear.samples import inner
from sfem.analysis.nonlinear.states import NonlinearSolver
from sfem.analysis.nonlinear.stepping import Standing, Stepper, Trail
from sfem.analysis.places import motion_rows
from sfem.analysis.realisation import Realisation
from sfem.analysis.solver import Analysis, Lens, Solver, State
from sfem.analysis.static import StaticSolver
from sfem.analysis.structure import Structure
from sfem.arrays import Floats
from sfem.elements.element import DIRECTIONS
from sfem.errors import InputError, located, unknown
from sfem.mesh.selection import select
from sfem.settings import Count, Number
from sfem.tracing import Value, plain

_STEPS, _STEPS_TO_LIMIT, _PLASTIC_STEPS_TO_LIMIT = 20, 2, 3
# As a share of a cell: a first step that is surely linear, from which the mean model finds its own scale.
_FIRST_LENGTH = 1e-5
_MOST_OF_RISE, _TOLERATED_STEP_ERROR = 0.9, 5e-3


def _read_until(table: Any) -> Any:
    if table is None:
        return None
    if not isinstance(table, Mapping) or "at" not in table or len(table) != 2:
        raise InputError(
            f'a place and one displacement are needed, such as {{ at = "apex", uz = -0.1 }}; got {table!r:.80}.'
        )
    (direction,) = table.keys() - {"at"}
    if direction not in DIRECTIONS:
        raise unknown("key", direction, DIRECTIONS)
    try:
        value = pydantic.TypeAdapter(Number).validate_python(table[direction])
    except pydantic.ValidationError:
        value = 0.0
    if not value:
        raise InputError(f"a number other than zero is needed; got {table[direction]!r:.80}.", direction)
    return {"at": table["at"], direction: value}


class Nonlinear(Analysis, Iteration):
    """Static equilibrium as a load factor raises the loads and the prescribed displacements from zero.

    Responses are read at the end of the path. `limit_load` is searched for on its own, above or below the loads given.
    """

    control: Literal["load", "displacement", "arc-length"] = "load"
    """What rises from step to step. Only the last two get past a peak of the load."""
    steps: Annotated[Count, pydantic.Field(le=100_000)] | None = None
    """The steps to the end of the path, which are cut where they fail. By default 20, and fewer to a limit load."""
    large_displacements: bool = True
    """False keeps equilibrium in the undeformed shape."""
    until: Annotated[Any, pydantic.AfterValidator(_read_until)] = None
    """A displacement such as `{at = "apex", uz = -0.1}`. Paths that are not under load control end there, in place
    of at the load factor 1. For `limit_load` it counts as collapse, in either sense."""
    bifurcations: bool = True
    """Whether `limit_load` ends at a bifurcation. False follows the unstable path beyond it."""

    def prepare(self, structure: Structure) -> Solver:
        return PathSolver(structure, self)


class PathSolver(NonlinearSolver):
    axis = "step"
    step_quantities = ("load_factor", "limit_load", "unstable_modes")
    loading: Loading

    def __init__(self, structure: Structure, settings: Nonlinear) -> None:
        super().__init__(structure)
        self._settings, self.loading = settings, Loading(structure)
        self.steps = np.arange((settings.steps or _STEPS) + 1.0)
        if all(own.load.constant for own in self.loading.actions) and not structure.moves_supports:
            raise InputError("a nonlinear analysis needs a load or a prescribed displacement that it can raise.")
        self.equilibrium = Equilibrium(structure, self.loading, settings.large_displacements)
        self.stepper = Stepper(Newton(self.equilibrium, settings))
        with located("analysis"), located("until"):
            self._until = None if settings.until is None else self._goal(settings.until)
        self._finder = LimitFinder(self.stepper, self._until, settings.bifurcations)
        # Whether responses are read at the limit (true) and at the end of the path (false), and over the steps.
        self.ends_read: set[bool] = set()
        self.reads_steps = False
        # The lengths of the mean model's paths, once they are known.
        self._lengths: dict[bool, float] = {}

    def _goal(self, until: Mapping[str, Any]) -> Goal:
        (direction,) = until.keys() - {"at"}
        (row,) = motion_rows(
            self.structure,
            select(self.structure.mesh, until["at"]),
            [DIRECTIONS.index(direction)],
            self.equilibrium.large,
        )
        if row.shape[0] != 1 or not row[:, : self.equilibrium.free].count_nonzero():
            raise InputError(f"`at` must be one node or point, and free to move in {direction}.")
        return Goal(np.pad(row[:, : self.equilibrium.free].toarray().T, ((0, 1), (0, 0))), until[direction])

    @property
    def has_whole_fields(self) -> bool:
        return True

    @property
    def shows_limit_path(self) -> bool:
        return self.ends_read == {True}

    @property
    def numbers_per_sample(self) -> int:
        return 2 * super().numbers_per_sample + self.cell_numbers()

    def lens(self, at_limit: bool, over_steps: bool) -> Lens:
        self.ends_read.add(at_limit)
        self.reads_steps |= over_steps

        def through(state: State, read: Callable[[State], Value]) -> Value:
            assert isinstance(state, Course)
            return state.filled(read(state.view(at_limit, over_steps)))

        return through

    def solve(self, realisation: Realisation, detailed: bool) -> State:
        return Course(self, realisation, detailed)

    def start(self, realisation: Realisation, finer: int) -> tuple[Batch, Standing, Floats]:
        """As `Stepper.begin`, under the constant loads."""
        equilibrium, stepper, held = self.equilibrium, self.stepper, self.structure.prescribed(realisation)
        constant = [own for own in self.loading.actions if own.load.constant]
        scaled = [own for own in self.loading.actions if not own.load.constant]
        (none,), (first,) = (equilibrium.loads(own, np.zeros((len(held), 1)), realisation) for own in ([], constant))
        batch, point = Batch(equilibrium.constants(realisation), none, first), equilibrium.at_rest(realisation.samples)
        if constant:
            batch, point, failed = preloaded(stepper, batch, point, finer)
            realisation.reject(failed, "it snaps, buckles or collapses under the constant loads")
        found = stepper.begin(
            batch._replace(steady=first, scaled=equilibrium.loads(scaled, held, realisation)[0]), point
        )
        unsound = found[1].unstable != 0
        realisation.reject(unsound & (not constant), "the stiffness matrix is not positive definite")
        return found

    def _first_length(self, start: Standing) -> float:
        return _FIRST_LENGTH * (self.stepper.newton.cell_size or float(self.stepper.length(start.tangent)[0]))

    def follow(self, batch: Batch, start: Standing, work: Floats, whole: bool, finer: int) -> Trail:
        stepper, control, steps = self.stepper, self._settings.control, (len(self.steps) - 1) * finer
        goal = Goal(stepper.load_control, 1.0) if control == "load" or self._until is None else self._until
        if control == "load" or (control == "displacement" and self._until is not None):
            return follow_in_steps(stepper, batch, start, goal, steps, whole)
        longest = self._lengths.get(False, np.inf) / steps
        # No step may be longer than would take the linear structure a share of the way.
        linear = stepper.length(start.tangent) * np.abs(goal.value / inner(goal.measure, start.tangent))
        first = np.fmin(linear / steps, longest if np.isfinite(longest) else self._first_length(start))
        return follow_freely(
            stepper, batch, start, goal, (first, longest), work if control == "displacement" else None, whole
        )

    def find_limit(self, batch: Batch, start: Standing, work: Floats, whole: bool, finer: int) -> tuple[Trail, Limit]:
        if True not in self._lengths:
            return self._finder.find(batch, start, work, self._first_length(start), 2.0, whole)
        steps = self._settings.steps or (_PLASTIC_STEPS_TO_LIMIT if self.equilibrium.is_inelastic else _STEPS_TO_LIMIT)
        # A little more, so that a sample like the mean passes its limit in the last step.
        length = 1.05 * self._lengths[True] / (steps * finer)
        return self._finder.find(batch, start, work, length, 1 + 2 / (steps * finer), whole)

    def calibrate(self, nominal: Realisation) -> list[str]:
        if self._until is not None and self._settings.control == "load" and True not in self.ends_read:
            raise InputError('under load control it has no effect; set control = "displacement".', "analysis", "until")
        warnings = StaticSolver(self.structure, self.loading).calibrate(nominal) + self.locking_warnings()
        for at_limit in sorted(self.ends_read or {False}):
            course = Course(self, nominal, True)
            trail = course.limit[0] if at_limit else course.path
            passed = trail.standings(None)
            positions = np.hstack([plain(own.point.position) for own in passed])
            lengths = np.cumsum(self.stepper.length(np.diff(positions, prepend=positions[:, :1])))
            if not trail.causes and lengths[-1]:
                # A plastic path may creep on for ever, so its scale is that of most of its rise.
                rising = at_limit and self.equilibrium.is_inelastic
                self._lengths[at_limit] = float(
                    np.interp(_MOST_OF_RISE * positions[-1, -1], positions[-1], lengths) if rising else lengths[-1]
                )
                warnings += self._doubts(course, at_limit, passed)
        return warnings

    def _doubts(self, course: Course, at_limit: bool, passed: list[Standing]) -> list[str]:
        doubts = buckling_doubts(self, course.view(at_limit, False)) if self.equilibrium.large else []
        if at_limit and course.limit[1].is_bifurcation[0]:
            doubts.append(
                "The mean model's limit_load is a bifurcation. Imperfections may lower it far, "
                "and a plate may carry more."
            )
        if not at_limit and len(passed) > 1 and plain(passed[1].point.position)[-1, 0] < 0:
            doubts.append("`until` lies against the loads, so the path reverses them. Check its sign.")
        slopes, unstable = np.array([[own.tangent[-1, 0], own.unstable[0]] for own in passed]).T
        if not at_limit and (forks := np.flatnonzero(np.abs(np.diff(unstable)) > (slopes[1:] * slopes[:-1] <= 0))).size:
            factor = float(plain(passed[forks[0]].point.position)[-1, 0])
            doubts.append(
                f"The mean model may bifurcate at the load factor {factor:.4g}, and its path is unstable from there. "
                "An imperfection would show the other branch."
            )
        if self.equilibrium.is_inelastic:
            ends = [self._end(Course(self, course.realisation, False, finer), at_limit) for finer in (1, 2)]
            if (change := np.abs(ends[0] - ends[1]).max() / np.abs(ends[1]).max()) > _TOLERATED_STEP_ERROR:
                subject = "limit_load" if at_limit else "displacements"
                doubts.append(f"Twice the `steps` change the mean model's {subject} by {change:.1%}; take more.")
        return doubts

    def _end(self, course: Course, at_limit: bool) -> Floats:
        if at_limit:
            return course.limit[1].factor
        return np.sqrt(self.stepper.metric) * course.path.standings(1)[0].point.position
