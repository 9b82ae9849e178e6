"""What was observed, as one more response of a problem, so that its gradient costs one adjoint solve."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfem import InputError, Problem
from sfem.extend import Floats, Run, Settings, located, read_table
from sfem_inference.data import is_path, numbers

_LIKELIHOOD, _SURVIVED, _MISFIT = "_log_likelihood", "_survived", "_misfit"


class Observations(Settings):
    """The keys that say what was observed. They may be combined."""

    measurements: Any = None
    """Measured values by response or expression: a number, or a list of repeated readings. Or a table's path."""
    noise: Any = None
    """The std of the independent normal errors: a number, an expression, or one of these for each name."""
    log_likelihood: Any = None
    """An expression of responses and variables, for evidence of any other kind."""
    survived: Any = None
    """A margin that is known to have been positive, such as that of a proof load."""

    def _readings(self) -> dict[str, Floats]:
        source: Any = {} if self.measurements is None else self.measurements
        if is_path(source):
            table = read_table(Path(source), labelled=True, gaps=True)
            source = {name: column[~np.isnan(column)] for name, column in table.items()}
        if not hasattr(source, "keys"):
            raise InputError(f"a table such as {{ tip = 0.012 }} is needed; got {source!r:.80}.")
        readings = {str(name): numbers(source[name], str(name)).ravel() for name in source}
        if empty := [name for name, values in readings.items() if not len(values)]:
            raise InputError("there is no reading.", empty[0])
        return readings

    def _spreads(self, problem: Problem, names: list[str]) -> dict[str, str]:
        """Each measurement's noise, as text."""
        if (self.noise is None) == bool(names):
            raise InputError("`measurements` need the std of their errors here, and nothing else does.")
        given = dict(self.noise) if hasattr(self.noise, "keys") else dict.fromkeys(names, self.noise)
        if given.keys() != set(names):
            raise InputError(f"one is needed for each of {', '.join(names)}; got {', '.join(map(str, given))}.")
        for name, own in given.items():
            if isinstance(own, str):
                _extended(problem, _noise=own)
            elif isinstance(own, bool) or numbers(own, name).shape or not own > 0:
                raise InputError(f"a positive number, or an expression in quotes, is needed; got {own!r:.80}.")
        return {name: f"abs({own if isinstance(own, str) else float(own)})" for name, own in given.items()}

    def _attached(self, problem: Problem) -> tuple[Problem, int]:
        """The problem with the observations as responses, and the number of readings."""
        problem.responses  # noqa: B018 (a function's responses must be known before expressions can be checked)
        with located("measurements"):
            readings = self._readings()
            for name in readings:
                if not _extended(problem, _measured=name).derived["_measured"].names:
                    raise InputError(f"{name} is a constant. Head each column with the response that was measured.")
        with located("noise"):
            spreads = self._spreads(problem, list(readings))
        squares = [
            f"({len(own)} * (({name}) - ({own.mean():.17g}))**2 + {len(own) * own.var():.17g}) / {spreads[name]}**2"
            for name, own in readings.items()
        ]
        terms = [f"-{len(own)} * log({math.sqrt(2 * math.pi)} * {spreads[name]})" for name, own in readings.items()]
        problem = _extended(problem, **{_MISFIT: " + ".join(squares) or 0})
        if squares:
            terms.append(f"-{_MISFIT} / 2")
        for key, name in (("log_likelihood", "_stated"), ("survived", _SURVIVED)):
            if getattr(self, key) is not None:
                with located(key):
                    problem = _extended(problem, **{name: getattr(self, key)})
                if name != _SURVIVED:
                    terms.append(name)
        with located("survived"):
            if self.survived is not None and problem.derived[_SURVIVED].program[-1] in ("<", "<=", ">", ">=", "and"):
                raise InputError('it is a condition. Write a margin that was positive, such as "strength - 80".')
        if not terms and self.survived is None:
            raise InputError("nothing was observed. Give `measurements` and `noise`, `log_likelihood` or `survived`.")
        return _extended(problem, **{_LIKELIHOOD: " + ".join(terms) or 0}), sum(map(len, readings.values()))


def _extended(problem: Problem, **responses: Any) -> Problem:
    try:
        return problem.with_responses(**responses)
    except InputError as error:
        raise InputError(error.message) from None


class Likelihood:
    """The observations as functions of standard normal points. A point without a response cannot be the true one."""

    def __init__(self, run: Run, observations: Observations | None = None) -> None:
        problem, self.readings = (run.problem, 0) if observations is None else observations._attached(run.problem)
        self.run = run.on(problem)
        self.is_flat = observations is None or (not self.readings and observations.log_likelihood is None)

    def __call__(self, u: Floats) -> Floats:
        """Its logarithm."""
        return np.zeros(len(u)) if self.is_flat else _defined(self.run.evaluate(u, [_LIKELIHOOD])[_LIKELIHOOD])

    def gradient(self, u: Floats) -> tuple[Floats, Floats]:
        if self.is_flat:
            return np.zeros(len(u)), np.zeros(u.shape)
        values, slopes = (own[_LIKELIHOOD] for own in self.run.gradient(u, [_LIKELIHOOD]))
        return _defined(values), np.where(np.isfinite(slopes), slopes, 0.0)

    def misfit(self, u: Floats) -> Floats:
        """The sum of the squared errors of the readings, in units of their noise."""
        return self.run.evaluate(u, [_MISFIT])[_MISFIT]

    def shortfall(self, u: Floats) -> Floats:
        """Zero or less where the structure would have survived."""
        return -self.run.evaluate(u, [_SURVIVED])[_SURVIVED] + np.finfo(float).tiny

    def shortfall_gradient(self, u: Floats) -> Floats:
        return self.run.gradient(u, [_SURVIVED])[1][_SURVIVED]


def _defined(values: Floats) -> Floats:
    return np.where(values < np.inf, values, -np.inf)


class PosteriorDensity:
    """The logarithm of the posterior density over a problem's standard normal variables, for Markov chains.

    It is not normalised. The arguments are those of the method "bayesian-updating".
    """

    def __init__(
        self, problem: Problem, measurements: Any = None, noise: Any = None, *, log_likelihood: Any = None
    ) -> None:
        observations = Observations(measurements=measurements, noise=noise, log_likelihood=log_likelihood)
        self._likelihood = Likelihood(Run(problem), observations)

    def __call__(self, u: ArrayLike) -> Floats:
        points = np.atleast_2d(u)
        return self._likelihood(points) - 0.5 * (points**2).sum(1)

    def gradient(self, u: ArrayLike) -> tuple[Floats, Floats]:
        """The values, and their gradients."""
        points = np.atleast_2d(u)
        values, slopes = self._likelihood.gradient(points)
        return values - 0.5 * (points**2).sum(1), slopes - points
