"""Sparse polynomial chaos, whose terms and degree are chosen from the data."""

import warnings
from typing import Annotated

import numpy as np
import pydantic
from scipy import special

from sfem.extend import Count, Floats, Integers, Surrogate
from sfem_propagation.orthonormal import HIGHEST_DEGREE, Orthonormal
from sfem_propagation.polynomial import Regression, folds, term_count
from sfem_propagation.terms import Terms, total_degree, weightiest

Degree = Annotated[Count, pydantic.Field(le=HIGHEST_DEGREE)]

_CANDIDATES = 1000
_MOST_PURSUED = 160
_ROUND_OFF = 1e-26
# An even or odd function gains nothing from every other degree.
_PATIENCE = 3


class Expansion(Regression):
    """A sum of orthonormal terms, so that its moments can be read off its coefficients."""

    @property
    def mean(self) -> float:
        return float(self.coefficients[0])

    @property
    def variance(self) -> float:
        return float(np.sum(self.coefficients[1:] ** 2))

    def partial_variances(self, axes: Integers) -> tuple[float, float]:
        """The variance due to some coordinates alone, and all that they have a part in."""
        inside, whole = self.exponents[:, axes].sum(1), self.exponents.sum(1)
        squares = self.coefficients**2 * (inside > 0)
        return float(squares[inside == whole].sum()), float(squares.sum())


class _Selected(Expansion):
    """The terms that a pursuit chose among some candidates, beginning with those in `start`."""

    def __init__(self, candidates: Terms, start: Integers, chosen: Integers, points: Floats, values: Floats) -> None:
        super().__init__(Terms(candidates.exponents[chosen], candidates.family), points, values)
        self._candidates, self._start, self._points, self._values = candidates, start, points, values

    def left_out(self) -> Floats:
        """The closed form would flatter it, as every point had a say in the choice. So each fold chooses anew."""
        matrix, values = self._candidates(self._points), self._values
        predictions = np.empty(len(values))
        for fold in folds(len(values)):
            chosen = _best_beginning(matrix[~fold], values[~fold], self._start)[0]
            predictions[fold] = matrix[fold][:, chosen] @ np.linalg.lstsq(matrix[:, chosen][~fold], values[~fold])[0]
        return predictions


class SparseChaos(Surrogate):
    """Orthonormal polynomials, of which orthogonal matching pursuit picks the few that matter."""

    degree: Degree = HIGHEST_DEGREE
    """The highest total degree to try. The search ends earlier when the error stops falling."""

    def least_points(self, dimension: int) -> int:
        return 4

    def approximate(self, points: Floats, values: Floats) -> Expansion:
        return sparse_expansion(points, values, Orthonormal(points.shape[1]), self.degree)


def sparse_expansion(points: Floats, values: Floats, family: Orthonormal, highest: int) -> Expansion:
    """The best fit in a family's polynomials, of rising degrees up to the `highest`."""
    dimension = points.shape[1]
    best, least, stalls = Expansion(Terms(total_degree(dimension, 0), family), points, values), np.inf, 0
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        return best
    for degree in _degrees(dimension, highest):
        candidates, before = Terms(_candidates(best, degree), family), least
        matrix = candidates(points)
        for start in _starts(candidates.exponents, len(values)):
            chosen, error = _best_beginning(matrix, values, start)
            if error < least:
                best, least = _Selected(candidates, start, chosen, points, values), error
        stalls = 0 if least < 0.9 * before else stalls + 1
        if least < _ROUND_OFF or stalls >= (_PATIENCE if len(candidates) < _CANDIDATES else 1):
            break
    return best


def _degrees(dimension: int, highest: int) -> list[int]:
    """Every degree while all its terms can be tried. After that the weights steer, and the steps double."""
    degrees = [1]
    while degrees[-1] < highest:
        whole = term_count(dimension, degrees[-1] + 1) <= _CANDIDATES
        degrees.append(degrees[-1] + 1 if whole else min(max(2 * degrees[-1], 3), highest))
    return degrees


def _candidates(fit: Expansion, degree: int) -> Integers:
    """All terms up to a degree, or if those are too many, the ones in the coordinates that matter so far."""
    dimension = fit.exponents.shape[1]
    if degree == 1 or term_count(dimension, degree) <= _CANDIDATES:
        return total_degree(dimension, degree)
    shares = (fit.exponents[1:] > 0).T @ fit.coefficients[1:] ** 2 / (fit.variance or 1.0)
    unexplained = np.mean(fit.residuals**2) / (fit.variance + np.mean(fit.residuals**2))
    weights = np.clip(0.6 * np.sqrt(shares + unexplained / dimension), 1e-6, 0.6)
    # An input that acts only through its square has shown no weight yet.
    joined = np.vstack([total_degree(dimension, 2, False), fit.exponents, weightiest(weights, degree, _CANDIDATES)])
    return joined[list({row.tobytes(): place for place, row in enumerate(joined)}.values())]


def _starts(exponents: Integers, count: int) -> list[Integers]:
    """A field has many small linear terms that no pursuit can tell from noise one by one. So where the
    points allow it, one search starts from all of them, and not from the constant alone."""
    linear = np.flatnonzero(exponents.sum(1) <= 1)
    return [linear[:1], linear] if 8 < len(linear) <= 0.6 * count else [linear[:1]]


def _pursue(matrix: Floats, values: Floats, start: Integers) -> Integers:
    """The columns `start`, and then others in the order in which they explain what is left."""
    from sklearn.linear_model import orthogonal_mp

    given = np.linalg.qr(matrix[:, start])[0]
    rest, target = matrix - given @ (given.T @ matrix), values - given @ (given.T @ values)
    sizes = np.linalg.norm(rest, axis=0)
    usable = np.flatnonzero(sizes > 1e-7 * np.sqrt(len(values)))
    most = min(len(usable), int(0.7 * len(values)) - len(start), _MOST_PURSUED)
    if most < 1 or np.mean(target**2) < _ROUND_OFF:
        return start
    # Its test for an exhausted residual is absolute, hence the large scale. It warns when it ends by that test.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        path = orthogonal_mp(
            rest[:, usable] / sizes[usable], 1e5 * target, n_nonzero_coefs=most, precompute=most > 100, return_path=True
        )
    stay = np.count_nonzero(np.reshape(path, (len(usable), -1)), axis=1)
    return np.concatenate([start, usable[np.argsort(-stay, kind="stable")[: np.count_nonzero(stay)]]])


def _best_beginning(matrix: Floats, values: Floats, start: Integers) -> tuple[Integers, float]:
    """Cut the pursuit where its leave-one-out error is least, with Chapelle's correction for few points."""
    from scipy.linalg import solve_triangular

    values = (values - values.mean()) / (values.std() or 1.0)
    order = _pursue(matrix, values, start)
    orthogonal, triangle = np.linalg.qr(matrix[:, order])
    size = int(np.cumprod(np.abs(triangle.diagonal()) > 1e-8 * np.linalg.norm(triangle, axis=0)).sum())
    orthogonal, count, sizes = orthogonal[:, :size], len(values), np.arange(1, size + 1)
    residuals = values[:, None] - np.cumsum(orthogonal * (values @ orthogonal), axis=1)
    errors = np.mean((residuals / np.maximum(1 - np.cumsum(orthogonal**2, axis=1), 1e-12)) ** 2, axis=0)
    traces = np.cumsum(np.sum(solve_triangular(triangle[:size, :size], np.eye(size)) ** 2, axis=0))
    # The best of many candidates fits even noise well, so each choice pays for the number of its rivals.
    picked, rivals = np.maximum(sizes - len(start), 0), matrix.shape[1] - len(start)
    choices = special.gammaln(rivals + 1) - special.gammaln(picked + 1) - special.gammaln(rivals - picked + 1)
    errors = np.maximum(errors, 0.01 * _ROUND_OFF) * count / (count - sizes) * (1 + traces)
    errors *= np.exp(1.5 * choices / (count - sizes))
    best = int(np.argmin(errors))
    return order[: best + 1], float(errors[best])
