"""Fits a mixture to weighted points without learning their noise."""

import numpy as np
from scipy import special

from sfem.extend import Floats, effective_count
from sfem_reliability.mixture import Mixture, unit_rows

_MOST_FREE = 24
_SWEEPS = 8
# Points' worth of belief that a standard deviation is 1.
_PRIOR_POINTS = 2.0


def softened(log_weights: Floats, slopes: Floats, wanted: float) -> tuple[Floats, float]:
    """Weights exp(log_weights + t * slopes) that sum to 1, for the least t from 0 to 1 at which `wanted` points
    count, or else as many as ever do. And t."""
    amounts = np.sin(np.linspace(0, np.pi / 2, 101)) ** 2
    if effective_count(weights := special.softmax(log_weights)) >= wanted:
        return weights, 0.0
    counts = np.array([effective_count(special.softmax(log_weights + amount * slopes)) for amount in amounts])
    amount = float(amounts[np.argmax(counts >= min(wanted, 0.6 * counts.max()))])
    return special.softmax(log_weights + amount * slopes), amount


def denoised(means: Floats, variances: Floats) -> Floats:
    """Rows whose entries have noise of these `variances`. Entries that stand out are kept, and the rest are
    shrunk together (James and Stein). Noise of squared length e in a mean multiplies the cost by exp(e)."""
    variances = np.reshape(variances, (-1, 1))
    faint = means**2 < variances * (2 * np.log(means.shape[1]) + 1)
    energy = (means**2 * faint).sum(1, keepdims=True)
    factor = 1 - variances * faint.sum(1, keepdims=True) / np.maximum(energy, 1e-300)
    return np.where(faint, np.maximum(factor, 0) * means, means)


def fit(points: Floats, weights: Floats, anchors: Mixture | None) -> Mixture:
    """Components at the anchors, and more where points lie far from all.

    Without anchors, many components may only be learning the points by heart. They are blended with a single
    one, in the proportion that best predicts points that neither has seen.
    """
    many = _maximised(points, weights, anchors, _MOST_FREE)
    if anchors is not None or len(many.weights) == 1 or len(points) < 16:
        return many
    trials = [_maximised(points[::2], weights[::2] / weights[::2].sum(), None, most) for most in (1, _MOST_FREE)]
    one, several = (trial.log_ratio(points[1::2]) for trial in trials)
    shares = np.linspace(0.05, 0.95, 19)
    fits = np.logaddexp(np.log(shares)[:, None] + one, np.log1p(-shares)[:, None] + several) @ weights[1::2]
    share = float(shares[fits.argmax()])
    return Mixture.blend((share, _maximised(points, weights, None, 1)), (1 - share, many))


def _maximised(points: Floats, weights: Floats, anchors: Mixture | None, most_free: int) -> Mixture:
    """Expectation-maximisation."""
    fixed, count = np.empty((0, points.shape[1])) if anchors is None else anchors.means, effective_count(weights)
    free = _far_points(points, weights, fixed)[:most_free]
    priors, believed = np.vstack([fixed, np.zeros_like(free)]), np.zeros(len(fixed) + len(free))
    if anchors is not None:
        believed[: len(fixed)] = anchors.weights
    mixture, trust = Mixture.around(np.vstack([fixed, free])), count / (count + 10 * len(fixed))
    for _ in range(_SWEEPS if len(priors) > 1 else 1):
        owned = special.softmax(mixture.log_ratios(points), axis=1).T * weights
        alive = (owned.sum(1) > 1e-12) | (believed > 0)
        owned, priors, believed = owned[alive], priors[alive], believed[alive]
        shares = trust * owned.sum(1) + (1 - trust) * believed + 1e-12
        # A design point is a good centre as it is, and gives way only to many points.
        evidence = np.where(believed > 0, 1 - 1 / (1 + (owned.sum(1) * count / 8) ** 2), 1.0)
        means, along, across = _shapes(points, owned, priors)
        means = priors + evidence[:, None] * (means - priors)
        mixture = Mixture(shares / shares.sum(), means, along**evidence, across**evidence)
    return mixture.flattened()


def _far_points(points: Floats, weights: Floats, centres: Floats) -> Floats:
    """The heaviest points that are far from the centres and from each other, as many as the data can carry."""
    dimension = points.shape[1]
    needed = dimension * min(dimension / 16, 1.5)
    room = int(np.clip(effective_count(weights) / needed - len(centres) / 2, not len(centres), _MOST_FREE))
    reach, squares = dimension + 1.5 * np.sqrt(2 * dimension), np.einsum("ij,ij->i", points, points)

    def near(others: Floats) -> Floats:
        return (squares[:, None] - 2 * points @ others.T + (others**2).sum(1) < reach).any(1)

    left, chosen = np.where(near(centres), 0.0, weights), list[int]()
    while len(chosen) < room and left.max() > 1e-4 * weights.max():
        chosen.append(int(left.argmax()))
        left[near(points[chosen[-1:]])] = 0
    return points[chosen]


def _shapes(points: Floats, owned: Floats, priors: Floats) -> tuple[Floats, Floats, Floats]:
    """Each component's mean and standard deviations. A mean leaves the axis of its prior only on evidence."""
    dimension, totals = points.shape[1], owned.sum(1, keepdims=True)
    empty = totals[:, 0] < 1e-12
    owned = owned / np.maximum(totals, 1e-12)
    counts = np.where(empty, 1.0, 1 / np.maximum((owned**2).sum(1), 1e-12))
    raw = np.where(empty[:, None], priors, owned @ points)
    scatter = np.maximum(owned @ np.einsum("ij,ij->i", points, points) - (raw**2).sum(1), 0)

    def variance(observed: Floats) -> Floats:
        return (counts * observed + _PRIOR_POINTS) / (counts - 1 + _PRIOR_POINTS)

    prior_axes = unit_rows(priors) * priors.any(1, keepdims=True)
    on_axis = (raw * prior_axes).sum(1, keepdims=True) * prior_axes
    means = priors + (on_axis - priors) * (counts / (counts + 1))[:, None]
    means += denoised(raw - on_axis, variance(scatter / dimension) / counts)
    axial = unit_rows(means) @ points.T
    axial_scatter = (owned * (axial - (owned * axial).sum(1, keepdims=True)) ** 2).sum(1)
    sideways = max(dimension - 1, 1)
    across = variance(np.maximum(scatter - axial_scatter, 0) / sideways)
    # A density that is too narrow costs far more than one that is too wide.
    return means, np.sqrt(1.5 * variance(axial_scatter) + 0.04), np.sqrt(across * (1 + 0.4 / sideways))
