"""Products of one-dimensional polynomials: which to take, and their values.

A set of terms is an array of exponents (terms, dimension) whose first row is the constant.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from sfem import InputError
from sfem.extend import Floats, Integers

# Gives the polynomials of degree 0 to n of each coordinate of some points: (n + 1, dimension, samples).
Family = Callable[[Floats, int], Floats]

_NUMBERS_AT_ONCE = 1 << 20


def _exponents(products: Iterable[Sequence[int]], dimension: int) -> Integers:
    """From the coordinates that each term multiplies."""
    listed = list(products)
    exponents = np.zeros((len(listed), dimension), np.int8)
    rows = np.repeat(np.arange(len(listed)), [len(product) for product in listed])
    np.add.at(exponents, (rows, np.fromiter(itertools.chain.from_iterable(listed), int)), 1)
    return exponents


def total_degree(dimension: int, degree: int, interactions: bool = True) -> Integers:
    """All terms up to a degree, by rising degree: 1, x, y, x^2, xy, y^2, ..."""
    if not interactions:
        return _exponents([(), *((axis,) * n for n in range(1, degree + 1) for axis in range(dimension))], dimension)
    by_degree = (itertools.combinations_with_replacement(range(dimension), n) for n in range(degree + 1))
    return _exponents(itertools.chain.from_iterable(by_degree), dimension)


def weightiest(weights: Floats, degree: int, count: int) -> Integers:
    """At most `count` terms up to a degree, those with the greatest product of their coordinates' weights.

    The weights lie between zero and one, so every divisor of a chosen term is chosen too.
    """
    order = np.argsort(-weights, kind="stable")
    costs = (-np.log(weights[order])).tolist()
    chosen: list[tuple[int, ...]] = [()]
    waiting: list[tuple[float, tuple[int, ...]]] = [(costs[0], (0,))]
    while waiting and len(chosen) < count:
        cost, ranks = heapq.heappop(waiting)
        chosen.append(ranks)
        last = ranks[-1]
        if len(ranks) < degree:
            heapq.heappush(waiting, (cost + costs[last], (*ranks, last)))
        if last + 1 < len(costs):
            heapq.heappush(waiting, (cost - costs[last] + costs[last + 1], (*ranks[:-1], last + 1)))
    return _exponents(chosen, len(weights))[:, np.argsort(order)]


def _powers(points: Floats, degree: int) -> Floats:
    return np.cumprod([np.ones(points.T.shape), *[points.T] * degree], axis=0)


class Terms:
    """Called with points (samples, dimension), it gives the terms' values (samples, terms)."""

    def __init__(self, exponents: Integers, family: Family = _powers) -> None:
        self.exponents, self.family = exponents, family
        self._degree = int(exponents.max(initial=0))
        self._room = len(exponents) + exponents.shape[1] * self._degree, exponents.shape[1]
        term, axis = np.nonzero(exponents)
        position = np.arange(len(term)) - np.searchsorted(term, term)
        # Rows of the family's table. Row zero, a constant, pads the terms that have fewer factors.
        self._factors = np.zeros((position.max(initial=0) + 1, len(exponents)), int)
        self._factors[position, term] = exponents[term, axis].astype(int) * exponents.shape[1] + axis

    def __len__(self) -> int:
        return len(self.exponents)

    def __call__(self, points: Floats) -> Floats:
        return in_chunks(self._values, points, self._room)

    def combined(self, coefficients: Floats, points: Floats) -> Floats:
        """The values of one polynomial."""
        return in_chunks(lambda chunk: self._values(chunk) @ coefficients, points, self._room)

    def _values(self, points: Floats) -> Floats:
        table = self.family(points, self._degree).reshape((self._degree + 1) * points.shape[1], len(points))
        values = table[self._factors[0]]
        for rows in self._factors[1:]:
            values *= table[rows]
        return values.T


def in_chunks(function: Callable[[Floats], Floats], points: Floats, room: tuple[int, ...]) -> Floats:
    """Apply a function within a bounded memory. `room` is the numbers that it needs for each point, and
    the points' dimension."""
    (width, dimension), points = room, np.asarray(points, dtype=float)
    points = points.reshape(-1, 1) if dimension == 1 and points.ndim < 2 else np.atleast_2d(points)
    if points.shape[1:] != (dimension,):
        raise InputError(f"the points must have the shape (samples, {dimension}); got {points.shape}.")
    size = max(_NUMBERS_AT_ONCE // width, 1)
    return np.concatenate([function(points[start : start + size]) for start in range(0, len(points) or 1, size)])
