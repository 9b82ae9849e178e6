"""The function whose sign says whether a sample fails, and the modes of which it is a system."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sfem.arrays import Floats
from sfem.errors import InputError, located, unknown
from sfem.expressions import Expression, ExpressionLike, merge_inputs
from sfem.expressions.operations import arity
from sfem.expressions.parser import Step, Symbol
from sfem.probability.families import Normal
from sfem.probability.variables import RandomVariable
from sfem.problem.function import FunctionProblem
from sfem.problem.problem import Problem
from sfem.problem.run import Rows, Run

# An expression, or {"series": modes} or {"parallel": modes}. The modes are a list or a table of the same.
LimitStateLike: TypeAlias = ExpressionLike | Mapping[str, Any]

NAME = "_limit_state"
# Stands for an infinite value, so that differences and quantiles stay numbers.
_HUGE = 1e150
_TESTS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not")
_SYSTEMS = {"series": "min", "parallel": "max"}
_MOST_SETS = 100_000


def with_limit_state(problem: Problem, limit_state: LimitStateLike | None) -> Problem:
    """The problem with the limit state as one more response. Absent, it is the problem's only response.

    Each mode of a system becomes a response too, whose text is the mode's name.
    """
    modes: dict[str, Expression] = {}
    with located("limit_state"):
        if limit_state is None:
            if len(problem.responses) != 1:
                raise InputError(
                    f"it is needed, as an expression of {', '.join(problem.responses) or 'the variables'}."
                )
            limit_state = problem.responses[0]
        if isinstance(limit_state, Mapping):
            joints = _joined(problem, limit_state, modes)
        else:
            joints = _split(_margin(problem, limit_state), modes)
    keys = {name: f"{NAME}_{position}" for position, name in enumerate(modes)}
    inputs = tuple(merge_inputs(*(mode.inputs for mode in modes.values())).values())
    if len(modes) == 1:
        return problem.with_responses(**{NAME: next(iter(modes.values()))})
    program = tuple(Symbol(keys[step.name]) if isinstance(step, Symbol) else step for step in joints)
    responses = {keys[name]: replace(mode, text=name) for name, mode in modes.items()}
    return problem.with_responses(**responses, **{NAME: Expression(program, "system", inputs)})


def _margin(problem: Problem, source: Any) -> Expression:
    if isinstance(source, list | tuple):
        raise InputError("say how these modes combine: { series = [...] } or { parallel = [...] }.")
    expression = Expression.of(source)
    meant = expression
    while len(meant.program) == 1 and meant.names and next(iter(meant.names)) in problem.derived:
        meant = problem.derived[next(iter(meant.names))]
    if meant.program[-1] in _TESTS:
        raise InputError('it is a condition. Write a margin that is zero or less at failure, such as "0.004 - tip".')
    if problem.model_responses is not None:
        problem.check_expression(expression)
    return expression


def _joined(problem: Problem, system: Mapping[str, Any], modes: dict[str, Expression]) -> list[Step]:
    """The program that joins a system's modes, which are added to `modes`."""
    if strangers := [key for key in system if key not in _SYSTEMS]:
        raise unknown("key", strangers[0], _SYSTEMS)
    if len(system) != 1:
        raise InputError("a system has one key, `series` or `parallel`. Put one system inside the other.")
    ((kind, members),) = system.items()
    if not isinstance(members, Mapping | list | tuple) or not members:
        raise InputError(f"a list or a table of limit states is needed; got {members!r:.80}.", kind)
    program: list[Step] = []
    for position, (name, member) in enumerate(
        members.items() if isinstance(members, Mapping) else (("", member) for member in members)
    ):
        with located(f"{kind}.{name or position + 1}"):
            if isinstance(member, Mapping):
                program += _joined(problem, member, modes)
            else:
                margin = _margin(problem, member)
                if modes.setdefault(str(name) or margin.text, margin) != margin:
                    raise InputError("two different modes have this name.")
                program.append(Symbol(str(name) or margin.text))
        if position:
            program.append(_SYSTEMS[kind])
    return program


def _split(margin: Expression, modes: dict[str, Expression]) -> list[Step]:
    """An outermost `min` or `max` is a system too. Returns the program that joins its modes."""
    steps, end, wanted = margin.program, len(margin.program), 0
    parts: list[Any] = []
    for position in reversed(range(len(steps))):
        step = steps[position]
        if not wanted and step in _SYSTEMS.values():
            parts.append(step)
            end = position
            continue
        wanted = (wanted or 1) - 1 + (arity(step) if isinstance(step, str) else 0)
        if not wanted:
            parts.append(replace(margin, program=steps[position:end]))
            end = position
    program: list[Step] = []
    for part in reversed(parts):
        if isinstance(part, Expression):
            name = f"mode_{len(modes) + 1}"
            modes[name], part = part, Symbol(name)
        program.append(part)
    return program


class LimitState:
    """g at standard normal points (samples, dimension). Failure is g <= 0.

    An undefined sample gives NaN, or a huge negative value where the run counts such samples as failed.
    `modes` are the names of a system's modes. Any other limit state is its own single mode.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        derived = run.problem.derived
        self._keys = [key for key in derived if key.startswith(f"{NAME}_")] or [NAME]
        self._joints = derived[NAME].program if len(self._keys) > 1 else (Symbol(NAME),)
        self.modes = tuple(derived[key].text for key in self._keys)

    def __call__(self, u: ArrayLike) -> Floats:
        return self._read(self.run.evaluate(u, [NAME])[NAME])

    def gradient(self, u: ArrayLike) -> tuple[Floats, Floats]:
        """g, and its gradient (samples, dimension)."""
        values, gradients = self.run.gradient(u, [NAME])
        return self._read(values[NAME]), gradients[NAME]

    def sample(self, rows: Rows, indices: range) -> Floats:
        """g at the points `indices` of `rows`, which are never all held at once."""
        return self._read(self.run.sample(rows, indices, [NAME]).responses[NAME])

    def with_modes(self, u: ArrayLike) -> tuple[Floats, Floats]:
        """g, and the margin of every mode (samples, modes), for the same cost."""
        values = self.run.evaluate(u, list(dict.fromkeys([NAME, *self._keys])))
        return self._read(values[NAME]), self._read(np.column_stack([values[key] for key in self._keys]))

    def mode_gradients(self, u: ArrayLike, modes: Sequence[int]) -> tuple[Floats, Floats]:
        """The margins (samples, modes) of the modes at these positions, and their gradients."""
        keys = [self._keys[mode] for mode in modes]
        values, gradients = self.run.gradient(u, keys)
        return self._read(np.stack([values[key] for key in keys], 1)), np.stack([gradients[key] for key in keys], 1)

    def cut_sets(self, *, survival: bool = False) -> list[tuple[int, ...]]:
        """The system fails if all the modes of any one of these sets fail; or survives, if they survive."""
        place, either = {key: mode for mode, key in enumerate(self._keys)}, "max" if survival else "min"
        stack: list[list[tuple[int, ...]]] = []
        for step in self._joints:
            if isinstance(step, Symbol):
                stack.append([(place[step.name],)])
            elif step == either:
                stack[-2:] = [stack[-2] + stack[-1]]
            elif math.prod(map(len, stack[-2:])) > _MOST_SETS:
                raise InputError(f"the system has more than {_MOST_SETS:,} cut sets; use a sampling method.")
            else:
                stack[-2:] = [[tuple(sorted({*a, *b})) for a, b in itertools.product(*stack[-2:])]]
        return list(dict.fromkeys(stack[0]))

    def stand_in(self, function: Callable[[Floats], Floats]) -> "LimitState":
        """A cheap function of the same points, such as a surrogate, as a limit state. Its cost is not counted."""
        normals = [RandomVariable(f"u{axis}", Normal(mean=0, std=1)) for axis in range(self.run.dimension)]
        problem = FunctionProblem(
            lambda **u: function(np.column_stack(list(u.values()))), normals, registry=self.run.problem.registry
        )
        return LimitState(Run(with_limit_state(problem, "value"), seed=self.run.seed))

    def _read(self, values: Floats) -> Floats:
        values = np.clip(values, -_HUGE, _HUGE)
        return np.where(np.isnan(values), -_HUGE, values) if self.run.undefined == "failure" else values
