"""Between standard normal space and the inputs as the user knows them."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from sfem import InputError, Problem
from sfem.extend import Copula, Distribution, Floats, LimitState, Realisation, unknown
from sfem_reliability.search import DesignPoint

_STEP = 1e-5
_SCORES = np.arange(-4.0, 5.0)


def check_variables(problem: Problem, names: Mapping[str, Any]) -> None:
    for name in names:
        if name not in problem.inputs.variables:
            raise unknown("variable", name, problem.inputs.variables)


def standard_point(problem: Problem, values: Mapping[str, float]) -> Floats:
    """The most likely standard normal point at which variables have these values."""
    check_variables(problem, values)
    inputs, copula, u = problem.inputs, Copula(problem.inputs), np.zeros(problem.dimension)
    for name, value in values.items():
        u[inputs.blocks[name]] = inputs.variables[name].distribution.to_normal(value)
        if not np.isfinite(u[inputs.blocks[name]]).all():
            raise InputError(f"{name} cannot take the value {value:g}.")
    given = np.isin(copula.tied, [inputs.blocks[name].start for name in values])
    if given.any():
        u[copula.tied] = np.linalg.lstsq(copula.mixing[given], u[copula.tied[given]])[0]
    return u


def variables_at(problem: Problem, u: Floats) -> dict[str, float]:
    return {name: float(value[0]) for name, value in problem.inputs.realise(u[:, None]).variables.items()}


def importance(problem: Problem, direction: Floats) -> dict[str, float]:
    """Each input's share of the variance of the linearised margin. Correlated variables are weighed by the
    margin's slope along their own normal scores, which does not depend on their order."""
    squares = Copula(problem.inputs).by_scores(direction) ** 2
    return {name: float(squares[block].sum() / squares.sum()) for name, block in problem.inputs.blocks.items()}


def sensitivities(g: LimitState, point: DesignPoint, sign: float) -> dict[str, dict[str, float]]:
    """The derivatives of beta by each input's mean and std, with the correlation in normal space held fixed."""
    problem, copula = g.run.problem, Copula(g.run.problem.inputs)
    scores, slopes = copula.to_scores(point.u), copula.by_scores(sign * point.direction)
    restated, found = cache(_restated), dict[str, dict[str, float]]()
    for position, (name, variable) in enumerate(problem.inputs.variables.items()):
        own, score = variable.distribution, scores[position : position + 1]
        if np.isfinite(own.std):
            # Moving the variable is the same as moving its score, whose effect on beta is known.
            stretch = float(own.slope(score, own.from_normal(score))[0])
            rate = -slopes[position] / stretch / (2 * _STEP * own.std) if stretch else 0.0
            moves = {key: restated(own, key, 1)(score) - restated(own, key, -1)(score) for key in ("mean", "std")}
            found[name] = {key: float(rate * move[0]) for key, move in moves.items()}
    for name, item in problem.inputs.fields.items():
        # A field that varies in space, is tied to data, or is averaged over cells, has no one mean and std.
        stated = item.field.data is None and not any(
            own.field.measurements or own.averages for own in item.group.members
        )
        if stated and isinstance(item.field.distribution, Distribution) and np.isfinite(item.field.distribution.std):
            found[name] = _field_sensitivities(g, point, name)
    return found


def _family(distribution: Distribution) -> Callable[..., Distribution] | None:
    """What makes this very distribution, and its neighbours within the same bounds, from a mean and a std."""
    bounds = {key: getattr(distribution, key) for key in ("lower", "upper") if distribution.given(key)}
    family, mean, std = partial(type(distribution), **bounds), distribution.mean, distribution.std
    try:
        _, same, _ = (family(mean=mean, std=factor * std) for factor in (0.99, 1, 1.01))
    except InputError:
        return None
    is_same = np.allclose(same.from_normal(_SCORES), distribution.from_normal(_SCORES), rtol=1e-9, atol=1e-6 * std)
    return family if is_same else None


def _restated(distribution: Distribution, key: str, steps: float) -> Callable[[Floats], Floats]:
    """The map from normal scores once a moment has moved: within the family if the two moments determine
    the distribution, and otherwise by shifting and scaling."""
    moments = {"mean": distribution.mean, "std": distribution.std}
    moments[key] += steps * _STEP * distribution.std
    if family := _family(distribution):
        with suppress(InputError):
            return family(**moments).from_normal
    scale = moments["std"] / distribution.std
    return lambda u: moments["mean"] + scale * (distribution.from_normal(u) - distribution.mean)


def _field_sensitivities(g: LimitState, point: DesignPoint, name: str) -> dict[str, float]:
    problem, marginal = g.run.problem, g.run.problem.inputs.fields[name].field.distribution
    weights = point.multipliers / point.slopes / max(point.distance, 1e-300)

    def margin(key: str, steps: float) -> float:
        # Moving the realised values keeps the expansion, which `inputs.replaced` would compute anew.
        def realise(u: Floats) -> Realisation:
            own, moved = problem.inputs.realise(u), _restated(marginal, key, steps)
            values = {sites: moved(marginal.to_normal(values)) for sites, values in own.fields[name].items()}
            return Realisation(own.samples, own.variables, {**own.fields, name: values}, own.processes)

        inputs: Any = copy.copy(problem.inputs)
        inputs.realise = realise
        return float(LimitState(g.run.on(problem.with_inputs(inputs))).with_modes(point.u)[1][0, point.modes] @ weights)

    at_rest = margin("mean", 0)
    return {key: (margin(key, 10) - at_rest) / (10 * _STEP * marginal.std) for key in ("mean", "std")}
