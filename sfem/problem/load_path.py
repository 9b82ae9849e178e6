"""The load-displacement path of one sample of a nonlinear static problem."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sfem.arrays import Floats, Integers
from sfem.errors import InputError, unknown
from sfem.problem.problem import Problem
from sfem.problem.results import aligned, shown


class CriticalPoint(NamedTuple):
    """A `kind` of "maximum" or "minimum" of the load, or a "bifurcation"."""

    kind: str
    load_factor: float
    responses: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class LoadPath:
    """Every equilibrium that was passed. `cause` says why the path stops short of its end, if it does."""

    load_factor: Floats
    responses: dict[str, Floats]
    unstable_modes: Integers
    critical_points: list[CriticalPoint]
    cause: str | None

    @property
    def converged(self) -> bool:
        return self.cause is None

    def plot(self, response: str | None = None, *, save: str | os.PathLike[str] | None = None) -> Any:
        """Draw the load factor against one response or all. Returns the matplotlib figure."""
        from sfem.view.paths import draw_path

        if response is not None and response not in self.responses:
            raise unknown("response", response, self.responses)
        return draw_path(self, list(self.responses) if response is None else [response], save)

    def __repr__(self) -> str:
        end = CriticalPoint("end", self.load_factor[-1], {name: own[-1] for name, own in self.responses.items()})
        rows = [
            [own.kind, *map(shown, (own.load_factor, *own.responses.values()))] for own in (*self.critical_points, end)
        ]
        verdict = f", NOT CONVERGED: {self.cause}" if self.cause else ""
        return "\n".join(
            [
                f"{len(self.load_factor)} equilibria{verdict}",
                *aligned([["point", "load factor", *self.responses], *rows]),
            ]
        )


def load_path(problem: Problem, u: ArrayLike | None = None) -> LoadPath:
    """Follow the mean model, or the sample at the standard normal point `u`.

    If all responses are read at the limit load, the path leads there.
    """
    from sfem.analysis.nonlinear.course import EVERY_POINT

    if problem.layout is None or problem.layout.axis != "step":
        raise InputError("a load path needs a model with a nonlinear static analysis.")
    if u is not None and np.size(u) != problem.dimension:
        raise InputError(f"one point of {problem.dimension} standard normal values is needed; got {np.shape(u)}.")
    realisation = problem.realise(None if u is None else np.asarray(u, float).reshape(-1, 1))
    notes: dict[str, Any] = realisation.once(EVERY_POINT, lambda: {"cause": None})
    with np.errstate(all="ignore"):
        outputs = problem.respond(realisation, problem.model_responses or (), True)[1]
    factor, unstable = (outputs[f"{name}_history"].values[:, 0] for name in ("load_factor", "unstable_modes"))
    responses = {name: outputs[f"{name}_history"].values[:, 0] for name in problem.model_responses or ()}
    # Responses of the other path are constant along this one.
    responses = {name: own for name, own in responses.items() if np.ptp(own) > 0 and not np.array_equal(own, factor)}
    points = list(_critical_points(notes["lengths"], notes["slopes"], factor, unstable, responses))
    return LoadPath(factor, responses, unstable.astype(int), points, notes["cause"] or realisation.causes.get(0))


def _critical_points(
    lengths: Floats, slopes: Floats, factor: Floats, unstable: Floats, responses: dict[str, Floats]
) -> Iterator[CriticalPoint]:
    """Peaks are those of the cubic through each step's ends. A step across a bifurcation is tiny."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    distinct = np.flatnonzero(np.diff(lengths, prepend=-1.0) > 0)
    if len(distinct) < 2:
        return
    lengths, slopes, factor, unstable = (own[distinct] for own in (lengths, slopes, factor, unstable))
    curve = CubicHermiteSpline(lengths, factor, slopes)
    curves = {name: CubicSpline(lengths, own[distinct]) for name, own in responses.items()}
    level = curve.derivative().roots(False, False)
    for step in range(len(lengths) - 1):
        (start, end), turns = lengths[step : step + 2], slopes[step] * slopes[step + 1] < 0
        found = [("bifurcation", (start + end) / 2)] if abs(unstable[step + 1] - unstable[step]) > turns else []
        found += [
            ("maximum" if slopes[step] > 0 else "minimum", at)
            for at in level[(level >= start) & (level <= end) & turns]
        ]
        for kind, at in found:
            yield CriticalPoint(kind, float(curve(at)), {name: float(own(at)) for name, own in curves.items()})
