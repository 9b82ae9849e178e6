"""Measurements of a field as readings of the Gaussian field that underlies it."""

from typing import NamedTuple

import numpy as np

from sfem.arrays import Floats
from sfem.errors import InputError
from sfem.probability.marginals import FARTHEST, Marginal
from sfem.probability.observed import Measurements, given_coordinates

_UNINFORMATIVE = 1e30
# Below this variance the tangent is as good as exact, and a reading cannot be told from the law that it made.
_SHARP = 1e-5
_LEAST_PRECISION = 1e-4
_GRID = np.linspace(-6, 6, 97)


class Readings(NamedTuple):
    """Gaussian `values`, with errors of these `variances`."""

    values: Floats
    variances: Floats


def tangent_readings(marginal: Marginal, measurements: Measurements) -> Readings:
    """With the noise carried along the marginal's tangent: exact without noise, and for a normal marginal."""
    scores, is_fixed = marginal.to_normal(measurements.values), marginal.std == 0
    agrees = is_fixed & (np.abs(measurements.values - marginal.mean) <= 1e-9 * np.abs(marginal.mean))
    # Only noise can explain a value that the marginal does not allow.
    if (impossible := np.isnan(scores) & (measurements.noise == 0) & ~agrees).any():
        at = impossible.argmax()
        raise InputError(
            f"the value {measurements.values[at]:g} at {given_coordinates(measurements.points[at])} is impossible for "
            f"a marginal with the mean {marginal.mean[at]:g} and the std {marginal.std[at]:g}. Check its units."
        )
    centres = np.nan_to_num(scores)[:, None]
    slopes = np.where(is_fixed, 1.0, np.maximum(marginal.slope(centres)[:, 0], 1e-12 * marginal.std))
    beyond = (measurements.values - marginal.from_normal(centres)[:, 0]) / slopes
    variances = np.where(is_fixed, _UNINFORMATIVE, (measurements.noise / slopes) ** 2)
    return Readings(np.where(np.isnan(scores), beyond, scores), variances)


def matched_readings(
    marginal: Marginal, measurements: Measurements, readings: Readings, mean: Floats, variances: Floats
) -> Readings:
    """One damped step of expectation propagation (Minka 2001), from the law that `readings` led to.

    Each reading is changed to move the Gaussian mean and variance at its point as the true likelihood does.
    """
    tangent = tangent_readings(marginal, measurements)
    own = np.flatnonzero((tangent.variances > _SHARP) & (marginal.std > 0) & (variances > 1e-9))
    precision, pull = 1 / readings.variances[own], readings.values[own] / readings.variances[own]
    # What all the other measurements say.
    others_precision = np.maximum(1 / variances[own] - precision, 1e-3)
    others_pull = mean[own] / variances[own] - pull
    centres = mean[own], tangent.values[own], others_pull / others_precision
    spreads = np.sqrt([variances[own], tangent.variances[own], 1 / others_precision])
    grid = np.sort(np.hstack([at[:, None] + by[:, None] * _GRID for at, by in zip(centres, spreads, strict=True)]))
    grid = np.clip(grid, -FARTHEST, FARTHEST)
    misfit = (marginal[own].from_normal(grid) - measurements.values[own, None]) / measurements.noise[own, None]
    true_mean, true_variance = _moments(
        grid, grid * (others_pull[:, None] - others_precision[:, None] * grid / 2) - misfit**2 / 2
    )
    wanted_precision = np.maximum(1 / true_variance - others_precision, _LEAST_PRECISION)
    wanted_pull = true_mean * (others_precision + wanted_precision) - others_pull
    matched = Readings(readings.values.copy(), readings.variances.copy())
    matched.variances[own] = 1 / (0.7 * wanted_precision + 0.3 * precision)
    matched.values[own] = (0.7 * wanted_pull + 0.3 * pull) * matched.variances[own]
    return matched


def _moments(grid: Floats, log_density: Floats) -> tuple[Floats, Floats]:
    density = np.exp(log_density - log_density.max(1, keepdims=True)) * np.gradient(grid, axis=1) + 1e-300
    density /= density.sum(1, keepdims=True)
    mean = (density * grid).sum(1)
    return mean, np.maximum((density * (grid - mean[:, None]) ** 2).sum(1), 1e-9)
