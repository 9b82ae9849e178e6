"""Conjugate gradients for a batch of samples, preconditioned with the mean model's factor."""

from collections.abc import Callable

import numpy as np

from sfem.arrays import Flags, Floats, Integers, slices
from sfem.compiling import compiled
from sfem.linalg.lanes import LANES, kernel, load, padded, store, whole_groups
from sfem.linalg.mean_factor import WIDTH, MeanFactor
from sfem.linalg.pattern import Pattern
from sfem.linalg.products import solved
from sfem.tracing import Value, plain

# The iterations that a usual field needs, and the most that are tried unless the direct solver is dearer still.
_USUAL, _MOST = 18, 60
# An iteration's time for each number of the factor, entry of the matrix and unknown, in the factorisation's operations.
_PER_FACTOR, _PER_ENTRY, _PER_UNKNOWN = 2.0, 25.0, 170.0


def break_even(pattern: Pattern) -> float:
    """About how many iterations cost as much as one factorisation."""
    return pattern.operations / (
        _PER_FACTOR * pattern.factor_size + _PER_ENTRY * len(pattern) + _PER_UNKNOWN * pattern.size
    )


def pays(pattern: Pattern) -> bool:
    return break_even(pattern) > 1.3 * _USUAL


class Conjugate:
    """Takes the place of a `Factorisation`. The `tolerance` is the error in the energy norm, as a share of the
    solution's. Samples that do not reach it are given to `exactly`, with their loads."""

    def __init__(
        self,
        pattern: Pattern,
        mean: MeanFactor,
        entries: Value,
        tolerance: float,
        exactly: Callable[[Floats, Flags], Floats],
    ) -> None:
        self._pattern = pattern
        self._mean = mean
        self._entries = entries
        self._tolerance = tolerance
        self._exactly = exactly

    def solve(self, loads: Value) -> Value:
        """For loads (unknowns, 1, samples), with its adjoint."""
        return solved(self._pattern, self._entries, loads, self._inverted)

    def _inverted(self, loads: Floats) -> Floats:
        entries, runs = plain(self._entries), slices(loads.shape[-1], WIDTH)
        found = [self._iterated(entries[:, own], loads[:, 0, own]) for own in runs]
        solution, converged = map(np.hstack, zip(*found, strict=True)) if len(found) > 1 else found[0]
        if not converged.all():
            solution[:, ~converged] = self._exactly(loads[:, 0, ~converged], ~converged)
        return solution[:, None]

    def _iterated(self, entries: Floats, loads: Floats) -> tuple[Floats, Flags]:
        """The flexible form, as the preconditioner's rounding makes it vary a little."""
        pattern, samples, scale = self._pattern, loads.shape[1], self._mean.scale
        groups = whole_groups(samples)
        entries, lease = padded(entries, groups).ravel(), np.empty(0)
        vectors = pattern.borrow_unless_huge(4 * pattern.size * groups, lease)
        residual, solution, search, image = vectors.reshape(4, pattern.size, -1)
        corrected = pattern.borrow(pattern.size * WIDTH // (2 * LANES), lease).view(np.float32).reshape(-1, WIDTH)
        residual[pattern.place, :samples], residual[:, samples:] = loads, 0.0
        solution[...] = search[...] = image[...] = corrected[...] = 0.0
        size = np.sqrt(np.einsum("is,is,i->s", residual, residual, scale**2)) + 1e-300
        energy, step, curvature = np.zeros(len(size)), np.zeros(len(size)), np.ones(len(size))
        open_, sound = size > 1e-300, np.isfinite(size)
        for _ in range(max(_MOST, int(break_even(pattern)))):
            _advance(step, search, image, solution, residual, scale, 1 / size, corrected)
            self._mean.apply(corrected)
            work, overlap = _products(corrected, scale, residual, image) * size
            # With the last step's length, this work estimates the energy of the error.
            if not (open_ := open_ & sound & ~(work * np.maximum(step, 1.0) <= self._tolerance**2 * energy)).any():
                break
            _new_search(corrected, scale, size * open_, np.where(open_, -overlap / curvature, 0.0), search, image)
            _ordered_product(
                pattern.fronts.entry_start, pattern.placed_rows, entries, search.ravel(), image.ravel(), groups
            )
            curvature = np.where(open_, np.einsum("is,is->s", search, image), 1.0)
            sound &= curvature > 0
            step = np.where(open_ & sound, work / curvature, 0.0)
            energy += step * work
        return solution[pattern.place, :samples], (sound & ~open_)[:samples]


@compiled
def _advance(
    step: Floats,
    search: Floats,
    image: Floats,
    solution: Floats,
    residual: Floats,
    scale: Floats,
    weight: Floats,
    out: Floats,
) -> None:
    for i in range(len(search)):
        for s in range(len(step)):
            solution[i, s] += step[s] * search[i, s]
            residual[i, s] -= step[s] * image[i, s]
            out[i, s] = residual[i, s] * scale[i] * weight[s]


@compiled
def _products(corrected: Floats, scale: Floats, residual: Floats, image: Floats) -> Floats:
    first, second = np.zeros(image.shape[1]), np.zeros(image.shape[1])
    for i in range(len(corrected)):
        for s in range(image.shape[1]):
            first[s] += corrected[i, s] * scale[i] * residual[i, s]
            second[s] += corrected[i, s] * scale[i] * image[i, s]
    return np.stack((first, second))


@compiled
def _new_search(corrected: Floats, scale: Floats, size: Floats, kept: Floats, search: Floats, image: Floats) -> None:
    for i in range(len(search)):
        for s in range(len(size)):
            search[i, s] = corrected[i, s] * scale[i] * size[s] + kept[s] * search[i, s]
            image[i, s] = 0.0


@kernel
def _ordered_product(
    start: Integers, rows: Integers, entries: Floats, vectors: Floats, out: Floats, groups: int
) -> None:
    """Add the matrices times vectors in elimination order. Each column begins with its diagonal."""
    for column in range(len(start) - 1):
        own = column * groups
        for entry in range(start[column], start[column + 1]):
            other = rows[entry] * groups
            for group in range(groups):
                value = load(entries, entry * groups + group)
                store(out, own + group, load(out, own + group) + value * load(vectors, other + group))
                if other != own:
                    store(out, other + group, load(out, other + group) + value * load(vectors, own + group))
