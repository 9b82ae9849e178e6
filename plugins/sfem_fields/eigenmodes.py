"""The leading eigenpairs of a covariance on weighted points.

Few points get the dense eigenproblem. Many get a Nystrom approximation: the field is predicted from
the leading modes on evenly spread landmarks, and that prediction's own eigenpairs are found exactly.
A prediction never has more variance than the field, so the share reported as kept is a true one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sfem import InputError
from sfem.extend import Covariance, Floats, Integers
from sfem_fields.neighbours import farthest_first

MOST_TERMS = 3000
_FIRST_TRY = 160
_DENSE_POINTS = 1200
_MOST_LANDMARKS = 7000
# In a plane, the eigenvalues of the roughest kernels then fall short by about 3% at the last term.
_LANDMARKS_PER_TERM = 16
_BLOCK_NUMBERS = 1 << 19
_ROUND_OFF = 1e-13


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes times the roots of their `eigenvalues` are `factor @ rotation`.

    `total` is the whole variance, `variances` that at each point, and `is_complete` says that no
    further modes exist.
    """

    eigenvalues: Floats
    factor: Floats
    rotation: Floats | None
    variances: Floats
    total: float
    is_complete: bool
    warnings: tuple[str, ...] = ()

    def needed(self, share: float) -> int:
        """How many modes hold a share of the variance; one more than there are, if they do not."""
        count = int(np.searchsorted(np.cumsum(self.eigenvalues), (share - 1e-12) * self.total)) + 1
        return min(count, len(self.eigenvalues)) if self.is_complete else count

    def scaled(self, count: int) -> Floats:
        """(points, count). Each mode's sign is fixed, so that a seed means the same field everywhere."""
        modes = self.factor[:, :count] if self.rotation is None else self.factor @ self.rotation[:, :count]
        signs = np.where(np.random.default_rng(0).uniform(size=len(modes)) @ modes < 0, -1.0, 1.0)
        return np.multiply(modes, signs, order="C")


def point_variances(operator: Floats) -> Floats:
    return np.einsum("ij,ij->i", operator, operator)


def rescaled(operator: Floats, variances: Floats) -> Floats:
    """The operator with each row scaled to the variance of its point."""
    return operator * np.sqrt(variances / np.maximum(point_variances(operator), 1e-300))[:, None]


def enough_modes(covariance: Covariance, share: float, most: int, *, give_up_early: bool = False) -> Modes:
    """Modes that hold a share of the variance, unless that takes more than `most` of them."""
    count = min(_FIRST_TRY, most)
    while True:
        modes = leading_modes(covariance, count)
        if modes.needed(share) <= len(modes.eigenvalues) or count >= most:
            return modes
        count = _next_try(modes.eigenvalues / modes.total, share)
        if give_up_early and count > 1.3 * most:
            return modes
        count = min(count, most)


def _next_try(shares: Floats, target: float) -> int:
    """Extrapolate the variance left out as a power of the number of terms."""
    left, left_at_half = 1 - shares.sum(), 1 - shares[: len(shares) // 2].sum()
    doublings = np.log(left / max(1 - target, 1e-12)) / max(np.log(left_at_half / left), 1e-3)
    return int(len(shares) * np.clip(1.15 * 2 ** min(doublings, 4), 1.3, 8))


def leading_modes(covariance: Covariance, count: int) -> Modes:
    """At least `count` modes, or all that there are."""
    variances = covariance.variances
    total = float(variances @ covariance.weights)
    if len(covariance) <= min(max(_DENSE_POINTS, 4 * count), _MOST_LANDMARKS):
        return _dense_modes(covariance, variances, total)
    if count > MOST_TERMS:
        raise InputError(f"at most {MOST_TERMS} terms can be computed on {len(covariance):,} points.", "terms")
    landmarks, weights = _landmarks(covariance, min(max(_LANDMARKS_PER_TERM * count, 1500), _MOST_LANDMARKS))
    predictors, is_complete, negative = _predictors(covariance, landmarks, weights, count + count // 2 + 20)
    blocks = slices(len(covariance), _BLOCK_NUMBERS // len(landmarks))
    factor = np.concatenate([covariance.block(rows, landmarks) @ predictors for rows in blocks])
    weighted = factor * np.sqrt(covariance.weights)[:, None]
    eigenvalues, rotation = _positive_eigenpairs(weighted.T @ weighted)
    warnings = _repair_warnings(max(eigenvalues.sum() - total, negative) / total)
    kept = slice(None if is_complete else count)
    return Modes(eigenvalues[kept], factor, rotation[:, kept], variances, total, is_complete, warnings)


def slices(count: int, length: int) -> Iterator[slice]:
    """Consecutive ones of this length that cover `count` items."""
    return (slice(start, start + length) for start in range(0, count, length))


def _dense_modes(covariance: Covariance, variances: Floats, total: float) -> Modes:
    root = np.sqrt(covariance.weights)[:, None]
    eigenvalues, vectors = _positive_eigenpairs(covariance.block(slice(None), slice(None)) * root * root.T)
    factor = vectors * np.sqrt(eigenvalues) / root
    return Modes(eigenvalues, factor, None, variances, total, True, _repair_warnings(eigenvalues.sum() / total - 1))


def _repair_warnings(negative: float) -> tuple[str, ...]:
    """For the share of the variance that the modes with negative eigenvalues have."""
    if negative > 0.05:
        raise InputError(
            "no Gaussian field gives this correlation with this marginal: the covariance is far from "
            "positive definite. Choose a rougher correlation model or a less skewed marginal."
        )
    text = f"its covariance is slightly indefinite; the negative modes, {negative:.2%} of the variance, are dropped."
    return (text,) if negative > 1e-4 else ()


def _positive_eigenpairs(matrix: Floats) -> tuple[Floats, Floats]:
    """In falling order, without those that are round-off."""
    eigenvalues, vectors = scipy.linalg.eigh(matrix, driver="evd", check_finite=False)
    kept = np.flatnonzero(eigenvalues > _ROUND_OFF * eigenvalues[-1])[::-1]
    return eigenvalues[kept], vectors[:, kept]


def _landmarks(covariance: Covariance, count: int) -> tuple[Integers, Floats]:
    """Evenly spread points, however the mesh is graded, and the weight of the points nearest to each."""
    from scipy.spatial import KDTree

    # Correlated fields are set far apart, so that each gets landmarks of its own.
    apart = 4 * (np.ptp(covariance.points, axis=0).max() or 1.0) * np.broadcast_to(covariance.owners, len(covariance))
    points = np.column_stack([covariance.points, apart])
    chosen = farthest_first(points, count, 0)
    nearest = KDTree(points[chosen]).query(points)[1]
    return chosen, np.bincount(nearest, covariance.weights, len(chosen))


def _orthonormal(columns: Floats) -> Floats:
    return scipy.linalg.qr(columns, mode="economic", overwrite_a=True, check_finite=False)[0]


def _predictors(covariance: Covariance, landmarks: Integers, weights: Floats, count: int) -> tuple[Floats, bool, float]:
    """Combinations of the landmarks' values that are independent, of unit variance, and span the leading
    modes; whether they exhaust the covariance; and the size of the negative eigenvalues among them."""
    root = np.sqrt(weights)[:, None]
    matrix = np.concatenate([covariance.block(landmarks[rows], landmarks) for rows in slices(len(landmarks), 256)])
    matrix *= root
    matrix *= root.T
    # The first landmarks are evenly spread, so their columns are a better start than a random one's first product.
    span = _orthonormal(matrix @ _orthonormal(matrix[:count].T.copy()))
    projected = span.T @ (matrix @ span)
    eigenvalues, rotation = _positive_eigenpairs(projected)
    # Where the kernel is slightly indefinite, modes no larger than the negative ones are not to be trusted.
    negative = -np.minimum(scipy.linalg.eigvalsh(projected), 0.0)
    noise = 2 * negative.max()
    eigenvalues, rotation = eigenvalues[eigenvalues > noise], rotation[:, eigenvalues > noise]
    return root * (span @ rotation) / np.sqrt(eigenvalues), len(eigenvalues) < count, float(negative.sum())
