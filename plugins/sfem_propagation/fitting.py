"""Fitting surrogates to a problem or to a table."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

import sfem
from sfem import InputError, Problem, RandomVariable
from sfem.extend import Floats
from sfem_propagation.response_surface import Fitted
from sfem_propagation.stand_in import Fit, SurrogateProblem, coordinates_for
from sfem_propagation.tables import Table, split_table


def fit_problem(problem: Problem, surrogate: Any = "polynomial-chaos", **options: Any) -> SurrogateProblem:
    """Surrogates of all a problem's responses. The options are those of `propagate` by `response-surface`."""
    result = sfem.propagate(problem, "response-surface", surrogate=surrogate, **options)
    if not isinstance(result, Fitted) or result.surrogate is None:
        raise InputError(f"no surrogate could be fitted. {' '.join(result.warnings)}")
    return result.surrogate


def fit_table(
    table: Table,
    surrogate: Any = "polynomial",
    *,
    inputs: Iterable[RandomVariable | str] | None = None,
    responses: Iterable[str] | str | None = None,
    correlations: Mapping[tuple[Any, Any], float] | None = None,
    registry: sfem.Registry | None = None,
) -> SurrogateProblem:
    """Surrogates of some columns of a table in terms of others. `table` is columns by name, or a file.

    Name the `inputs`, the `responses`, or both; the other columns are those not named. An input is a
    random variable with its column's name. One that is only named is uniform over its column's range.
    """
    listed = [inputs] if isinstance(inputs, str | RandomVariable) else list(inputs or ())
    given = {item.name: item for item in listed if isinstance(item, RandomVariable)}
    names = [item.name if isinstance(item, RandomVariable) else item for item in listed]
    causes, effects = split_table(table, names or None, responses)
    variables = [
        given.get(name) or RandomVariable(name, sfem.Uniform(lower=column.min(), upper=column.max()))
        for name, column in causes.items()
    ]
    frame = Problem({}, variables, correlations=correlations, registry=registry)
    settings = frame.registry.create("surrogate", surrogate)
    coordinates = coordinates_for(settings, frame.inputs)
    points = coordinates.of(causes, np.empty((len(causes[variables[0].name]), 0)))
    if not np.isfinite(points).all():
        name = list(causes)[int(np.argmin(np.isfinite(points).all(0)))]
        raise InputError(f"the column {name} has a value outside the range of its distribution.")
    fits = {name: Fit.of(settings, coordinates, points, values) for name, values in effects.items()}
    quality = {name: fit.quality(fit.values, fit.cross_validated()) for name, fit in fits.items()}
    doubts = [text for variable in variables for text in _doubts(variable, causes[variable.name], given)]
    approximations = {name: fit.approximation for name, fit in fits.items()}
    return SurrogateProblem(coordinates, approximations, quality, frame.registry, doubts)


def _doubts(variable: RandomVariable, column: Floats, given: Mapping[str, RandomVariable]) -> list[str]:
    if variable.name not in given:
        return [f"{variable.name} is taken to be uniform over its range in the table, as it has no distribution."]
    outside = float(variable.distribution.cdf(column.min()) + variable.distribution.sf(column.max()))
    text = f"{outside:.0%} of {variable.name} lies outside its range in the table, where the surrogate extrapolates."
    return [text] if outside > 0.1 else []
