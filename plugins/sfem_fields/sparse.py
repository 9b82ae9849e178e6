"""A sparse inverse Cholesky factor of the covariance (Vecchia 1988; ordered as by Guinness 2018)."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import pydantic

from sfem import InputError
from sfem.extend import Basis, Count, Covariance, Expansion, Floats, Integers
from sfem_fields.eigenmodes import slices
from sfem_fields.neighbours import coarse_to_fine, nearest_earlier
from sfem_fields.recursion import Recursion

TOLERATED_ERROR = 0.02
_AIM = 0.015
_NEIGHBOURS = (30, 60, 120)
# Shares of the variance that are made independent from point to point, so that every small system is definite.
_NUGGETS = (1e-10, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1)
_MOST_ENTRIES = 2e7
_PROBES = 64
_BLOCK_NUMBERS = 1 << 16


class Sparse(Expansion):
    """Each point is drawn given its nearest earlier ones, with one variable for each. It keeps all the
    variance, however short the correlation length, and measures its own error."""

    neighbours: Annotated[Count, pydantic.Field(le=300)] | None = None
    """How many earlier points each one depends on. By default 30, doubled while the correlation is off."""

    def expand(self, covariance: Covariance) -> Basis:
        order, best = coarse_to_fine(covariance.points), None
        affordable = [
            count for count in _NEIGHBOURS if count == _NEIGHBOURS[0] or count * len(covariance) <= _MOST_ENTRIES
        ]
        for count in [self.neighbours] if self.neighbours else affordable:
            basis = _factor(covariance, order, max(min(count, len(covariance) - 1), 1))
            best = basis if best is None or _error(basis) < _error(best) else best
            if _error(best) <= _AIM or count >= len(covariance):
                break
        assert best is not None
        if _error(best) <= TOLERATED_ERROR:
            return best
        doubt = f"its correlation is off by up to {_error(best):.2g}. Give it more `neighbours`, or another expansion."
        return replace(best, warnings=(*best.warnings, doubt))


def _error(basis: Basis) -> float:
    return basis.details["correlation_error"]


def _factor(covariance: Covariance, order: Integers, count: int) -> Basis:
    """With the least nugget that works, or a larger one while that brings the correlation closer."""
    neighbours, best = nearest_earlier(covariance.points[order], count), None
    for nugget in _NUGGETS:
        try:
            basis = _with_nugget(covariance, order, neighbours, nugget)
        except np.linalg.LinAlgError:
            continue
        if best is not None and _error(basis) > 0.99 * _error(best) and _error(best) < 0.1:
            break
        best = basis if best is None or _error(basis) < _error(best) else best
        if _error(best) <= _AIM:
            break
    if best is None:
        raise InputError(
            'with this marginal the covariance is too far from positive definite for "sparse". Choose a rougher '
            'correlation model, or "kl" or "cholesky", which can repair more.'
        )
    return best


def _with_nugget(covariance: Covariance, order: Integers, neighbours: Integers, nugget: float) -> Basis:
    variances = covariance.variances[order]
    added = nugget * variances.max()
    weights, spread = np.empty(neighbours.shape), np.empty(len(order))
    for rows in slices(len(order), _BLOCK_NUMBERS // neighbours.shape[1] ** 2 + 16):
        groups = np.column_stack([neighbours[rows], np.arange(len(order))[rows]])
        weights[rows], spread[rows] = _regressions(covariance.block(order[groups], order[groups]), groups, added)
    operator = Recursion(order, neighbours, weights, spread, np.sqrt(variances / (variances + added)))
    error, kept = _measure(covariance, operator)
    repair = (
        f"its covariance is singular or slightly indefinite; {nugget:.1%} of the variance is made uncorrelated to "
        "repair it.",
    )
    details = {"neighbours": neighbours.shape[1], "correlation_error": error}
    return Basis(operator, kept, None, repair if nugget >= 1e-3 else (), details)


def _regressions(matrices: Floats, groups: Integers, added: float) -> tuple[Floats, Floats]:
    """The weights that predict the last point of each group from the others, and the std that is left."""
    count = groups.shape[1] - 1
    if (missing := groups[:, :-1] == groups[:, -1:]).any():
        missing = np.pad(missing, ((0, 0), (0, 1)))
        matrices = np.where(missing[:, :, None] | missing[:, None, :], np.eye(count + 1), matrices)
    factors = np.linalg.cholesky(matrices + added * np.eye(count + 1))
    weights = factors[:, -1, :-1].copy()
    for row in reversed(range(count)):
        weights[:, row] /= factors[:, row, row]
        weights[:, :row] -= weights[:, row, None] * factors[:, row, :row]
    return weights, factors[:, -1, -1]


def _measure(covariance: Covariance, operator: Recursion) -> tuple[float, float]:
    """The largest error in some whole columns of the covariance, and the share of their variance that is kept."""
    probes = np.random.default_rng(0).choice(len(covariance), min(_PROBES, len(covariance)), replace=False)
    error, kept = 0.0, 0.0
    for rows in slices(len(probes), 16):
        units = (np.arange(len(covariance))[:, None] == probes[rows]).astype(float)
        with np.errstate(all="ignore"):
            columns = operator @ (operator.T @ units)
            misses = np.abs(columns - covariance.block(slice(None), probes[rows]))
            error, kept = max(error, np.nan_to_num(misses.max(), nan=np.inf)), kept + (columns * units).sum()
    return float(error / covariance.variances.max()), float(min(kept / covariance.variances[probes].sum(), 1.0))
