"""Designs of experiments. Each is an array (points, dimension) in coded units: the cube is -1 to 1."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from sfem import InputError
from sfem.extend import Floats, whole_number
from sfem_propagation.polynomial import term_count
from sfem_propagation.terms import Terms, total_degree

__all__ = [
    "box_behnken",
    "central_composite",
    "d_optimal",
    "fractional_factorial",
    "full_factorial",
    "saturated_linear",
    "saturated_quadratic",
]

_MOST_NUMBERS = 20_000_000
_CANDIDATES = 2000
_STARTS = 4
# Box and Behnken vary three inputs at a time where pairs would be too many: these, and their cyclic shifts.
_TRIPLE = (0, 1, 3)


def _require_room(points: int, width: int) -> None:
    if points * width > _MOST_NUMBERS:
        raise InputError("this design is too large for so many inputs; take a Sobol sample of them instead.")


def saturated_linear(dimension: int) -> Floats:
    """The centre and one step along each axis: as many points as a plane has coefficients."""
    whole_number(dimension, "dimension")
    return np.eye(dimension + 1, dimension, -1)


def saturated_quadratic(dimension: int) -> Floats:
    """Also one step back along each axis, and one along each pair of axes."""
    whole_number(dimension, "dimension")
    _require_room(term_count(dimension, 2), term_count(dimension, 2))
    axes, (first, second) = np.eye(dimension), np.triu_indices(dimension, 1)
    return np.vstack([saturated_linear(dimension), -axes, axes[first] + axes[second]])


def full_factorial(dimension: int, levels: int = 2) -> Floats:
    """Every combination of evenly spaced levels."""
    whole_number(dimension, "dimension")
    whole_number(levels, "levels", 2)
    _require_room(int(levels) ** int(dimension), dimension)
    return np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=dimension)))


def fractional_factorial(dimension: int, resolution: int = 3) -> Floats:
    """Corners of the cube, on which no product of fewer than `resolution` inputs is constant.

    Resolution 3 determines a plane, 4 keeps it free of interactions, and 5 determines those too.
    """
    whole_number(dimension, "dimension")
    whole_number(resolution, "resolution", 3)
    # A column is a set of basic factors, as bits. `products[n]` holds the products of up to n columns so far.
    columns: list[int] = []
    products = [{0} for _ in range(resolution - 1)]
    for candidate in itertools.count(1):
        if candidate not in products[-1]:
            _require_room(candidate, dimension**2)
            columns.append(candidate)
            for n in range(resolution - 2, 0, -1):
                products[n] |= {candidate ^ product for product in products[n - 1]}
        if len(columns) == dimension:
            break
    runs = np.arange(1 << columns[-1].bit_length())
    return 1.0 - 2.0 * (np.bitwise_count(runs[:, None] & np.array(columns)) % 2)


def central_composite(
    dimension: int, centre: int = 1, *, axial: float | None = None, fractional: bool = False
) -> Floats:
    """The cube's corners, or a fraction of resolution 5; two points on each axis; and the centre so many times.

    The `axial` distance is by default the one that makes the design rotatable.
    """
    whole_number(centre, "centre", 0)
    if axial is not None and not 0 < axial < np.inf:
        raise InputError(f"a positive distance is needed; got {axial!r}.", "axial")
    corners = fractional_factorial(dimension, 5) if fractional else full_factorial(dimension)
    star = (axial or len(corners) ** 0.25) * np.eye(dimension)
    return np.vstack([corners, star, -star, np.zeros((centre, dimension))])


def box_behnken(dimension: int, centre: int = 1) -> Floats:
    """Three levels without the cube's corners: each pair of inputs varied together, or triples for 6 and 7."""
    whole_number(dimension, "dimension", 3)
    whole_number(centre, "centre")
    _require_room(2 * dimension**2, term_count(dimension, 2))
    blocks = np.column_stack(np.triu_indices(dimension, 1))
    if dimension in (6, 7):
        blocks = (np.arange(dimension)[:, None] + _TRIPLE) % dimension
    varied = full_factorial(blocks.shape[1]) @ np.eye(dimension)[blocks]
    return np.vstack([*varied, np.zeros((centre, dimension))])


def d_optimal(
    dimension: int, points: int | None = None, *, degree: int = 2, candidates: ArrayLike | None = None, seed: int = 0
) -> Floats:
    """The `points` (by default one and a half for each coefficient) that determine a polynomial best.

    Fedorov's exchange maximises det G^T G from a few random starts. It may repeat `candidates`, which by
    default lie on a grid of degree + 1 levels.
    """
    whole_number(dimension, "dimension")
    whole_number(degree, "degree")
    terms, generator = term_count(dimension, degree), np.random.default_rng(seed)
    points = -(-3 * terms // 2) if points is None else points
    whole_number(points, "points", terms)
    _require_room(10 * points, max(_CANDIDATES, 4 * terms))
    pool = _grid(dimension, degree + 1, max(_CANDIDATES, 4 * terms), generator) if candidates is None else candidates
    pool = np.asarray(pool, dtype=float)
    if pool.ndim != 2 or pool.shape[1] != dimension or not np.isfinite(pool).all():
        raise InputError(f"finite points of the shape (points, {dimension}) are needed.", "candidates")
    matrix = Terms(total_degree(dimension, degree))(pool)
    if np.linalg.matrix_rank(matrix / (np.linalg.norm(matrix, axis=0) + 1e-300)) < terms:
        raise InputError(f"no choice of them determines a polynomial of degree {degree}.", "candidates")
    matrix = np.linalg.qr(matrix)[0]
    choices = [_exchanged(matrix, generator.integers(len(pool), size=points)) for _ in range(_STARTS)]
    return pool[np.sort(max(choices, key=lambda rows: np.linalg.slogdet(matrix[rows].T @ matrix[rows])[1]))]


def _grid(dimension: int, levels: int, most: int, generator: np.random.Generator) -> Floats:
    if levels**dimension <= most:
        return full_factorial(dimension, levels)
    return generator.choice(np.linspace(-1, 1, levels), (most, dimension))


def _exchanged(matrix: Floats, rows: Floats) -> Floats:
    """Replace each row in turn by the candidate that raises the determinant most, until none does."""
    for _ in range(20):
        before = rows.copy()
        # A random start may be singular.
        inverse = np.linalg.inv(matrix[rows].T @ matrix[rows] + 1e-6 / len(matrix) * np.eye(matrix.shape[1]))
        variances = np.einsum("ij,ij->i", matrix @ inverse, matrix)
        for place, old in enumerate(before):
            gains = (1 + variances) * (1 - variances[old]) + (matrix @ (inverse @ matrix[old])) ** 2
            if gains.max() > 1 + 1e-6:
                rows[place] = gains.argmax()
                for row, sign in ((rows[place], 1), (old, -1)):
                    solved, scale = inverse @ matrix[row], sign / (1 + sign * variances[row])
                    inverse -= scale * np.outer(solved, solved)
                    variances -= scale * (matrix @ solved) ** 2
        if (rows == before).all():
            break
    return rows
