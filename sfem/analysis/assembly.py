"""The operators that turn a batch's random factors into the entries of its matrices."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sfem.analysis.block import Block
from sfem.analysis.coefficients import Coefficients
from sfem.analysis.geometry import CellMap, Shape
from sfem.analysis.realisation import Realisation
from sfem.analysis.unknowns import Unknowns
from sfem.arrays import Flags, Floats, Integers, placing, ranges
from sfem.elements.element import Term
from sfem.errors import InputError
from sfem.linalg.pattern import Pattern
from sfem.linalg.products import SparseMap
from sfem.tracing import Value, concatenate, linear, total


class Sparsity:
    """Where the entries of the cells' matrices go.

    A batch of matrices is an array (entries, samples): first those of `pattern`, among the free
    unknowns, then the border that joins the prescribed values to all unknowns.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        free, size = unknowns.free, unknowns.size
        pairs = {block: _entry_pairs(unknowns, numbers) for block, numbers in unknowns.of.items()}
        rows, columns = (np.concatenate([pair[axis] for pair in pairs.values()]) for axis in (0, 1))
        inside = rows < free
        internal = unknowns.free_displacements >= unknowns.nodal
        self.pattern = Pattern(free, rows[inside], columns[inside], internal) if free else None
        self.inner = len(self.pattern) if self.pattern else 0
        border = np.unique(rows[~inside] * size + columns[~inside])
        self.count = self.inner + len(border)
        self._unknowns, self._border = unknowns, border
        self.gather = {block: self.gather_for(unknowns.of[block], own) for block, own in pairs.items()}
        self._describe_border(*np.divmod(border, size), free, size)

    def gather_for(
        self, numbers: Integers, pairs: tuple[Integers, Integers, Integers, Floats] | None = None
    ) -> sp.csr_array:
        """The map from the lower triangles of matrices on some `numbers` (cells, unknowns) of the blocks' cells."""
        rows, columns, sources, weights = pairs or _entry_pairs(self._unknowns, numbers)
        entries = self.inner + np.searchsorted(self._border, rows * self._unknowns.size + columns)
        inside = rows < self._unknowns.free
        if self.pattern:
            entries[inside] = self.pattern.find(rows[inside], columns[inside])
        return sp.csr_array((weights, (entries, sources)), (self.count, numbers.size * (numbers.shape[1] + 1) // 2))

    def _describe_border(self, rows: Integers, columns: Integers, free: int, size: int) -> None:
        """The border's entries and their mirror images."""
        entries, apart = self.inner + np.arange(len(rows)), rows != columns
        rows, columns = np.concatenate([rows, columns[apart]]), np.concatenate([columns, rows[apart]])
        entries = np.concatenate([entries, entries[apart]])

        def side(chosen: Flags, first_row: int, height: int) -> Border:
            collect, pick = placing(rows[chosen] - first_row, height), placing(columns[chosen], size).T
            return Border(entries[chosen], SparseMap(pick), SparseMap(collect))

        self.onto_free, self.onto_held = side(rows < free, 0, free), side(rows >= free, free, size - free)


class Border(NamedTuple):
    """Some rows of the matrices outside `pattern`. `pick` takes what they multiply from all unknowns."""

    entries: Integers
    pick: SparseMap
    collect: SparseMap

    def times(self, matrices: Value, picked: Value) -> Value:
        """The product with picked values (entries, steps, samples)."""
        return linear(self.collect, matrices[self.entries][:, None] * picked)


def _entry_pairs(unknowns: Unknowns, numbers: Integers) -> tuple[Integers, Integers, Integers, Floats]:
    """For the lower triangles of cell matrices: the row, column and weight of every place that one of
    their entries reaches through the constraints, and which entry it is."""
    transform, numbers = unknowns.transform, numbers % unknowns.total
    first, second = np.tril_indices(numbers.shape[1])
    left, right = numbers[:, first].ravel(), numbers[:, second].ravel()
    lengths = np.diff(transform.indptr)
    counts = lengths[left] * lengths[right]
    sources = np.repeat(np.arange(len(counts)), counts)
    step, remainder = np.divmod(ranges(np.zeros(len(counts), int), counts), lengths[right][sources])
    left, right = transform.indptr[left][sources] + step, transform.indptr[right][sources] + remainder
    rows, columns = transform.indices[left].astype(np.int64), transform.indices[right].astype(np.int64)
    # An entry off the diagonal stands for its mirror image too.
    weights = np.where((first == second)[sources % len(first)], 0.5, 1.0) * np.where(rows == columns, 2.0, 1.0)
    weights *= transform.data[left] * transform.data[right]
    return np.maximum(rows, columns), np.minimum(rows, columns), sources, weights


class Form(NamedTuple):
    """The integral of operator^T (sum of terms) operator over a block.

    `unit_matrices(shape, chunk, matrix)` is that of one term's matrix, for a run of cells, as (cells, sites,
    unknowns, unknowns): what a unit coefficient at each site adds.
    """

    block: Block
    coefficients: Coefficients
    terms: Sequence[Term]
    unit_matrices: Callable[[Shape, slice, Floats], Floats]


def integrand(operator: Floats, weights: Floats, matrix: Floats) -> Floats:
    """weights * operator^T matrix operator, on the leading rows of the operator."""
    operator = operator[:, :, : len(matrix)]
    return (operator * weights[..., None, None]).swapaxes(2, 3) @ (matrix @ operator)


def lower_triangles(matrices: Floats) -> Floats:
    """(cells, sites, n, n) as (cells, entries of the lower triangle, sites)."""
    first, second = np.tril_indices(matrices.shape[-1])
    return matrices[:, :, first, second].swapaxes(1, 2)


class Assembler:
    """entries = constant + operator @ random factors, plus what the cells add whose nodes move."""

    def __init__(self, sparsity: Sparsity, forms: Iterable[Form]) -> None:
        self._count, constant, columns = sparsity.count, np.zeros(sparsity.count), []
        self._factors: list[tuple[Coefficients, int]] = []
        self._moving: list[tuple[Coefficients, int | None, CellMap]] = []
        for form in forms:
            geometry, gather = form.block.geometry, sparsity.gather[form.block]
            for factor, terms in _by_factor(form).items():
                summed = factor is None or form.coefficients.is_uniform(factor)
                spread = sp.csr_array(np.ones((len(form.block.cells), 1))) if summed else None
                own = CellMap(geometry, partial(_cell_entries, form, terms, summed), before=spread, after=gather)
                if not own.is_fixed:
                    self._moving.append((form.coefficients, factor, own))
                elif factor is None:
                    constant += own.first.matrix @ np.ones(1)
                else:
                    self._factors.append((form.coefficients, factor))
                    columns.append(own.first.matrix)
        self._operator = SparseMap(sp.hstack(columns, format="csr")) if columns else None
        self._constant = constant[:, None] if constant.any() or not self.is_random else None

    @property
    def is_random(self) -> bool:
        return bool(self._factors or self._moving)

    @property
    def is_zero(self) -> bool:
        return not self.is_random and not np.any(self._constant)

    def __call__(self, realisation: Realisation) -> Value:
        """(entries, samples), or (entries, 1) if nothing in it is random."""

        def compute() -> Value:
            parts = [linear(self._operator, self._random_factors(realisation))] if self._factors else []
            for coefficients, factor, own in self._moving:
                values = np.ones((1, 1)) if factor is None else coefficients.random_factor(factor, realisation)
                parts.append(own(values[:, None], realisation)[:, 0])
            return total(parts if self._constant is None else [*parts, self._constant])

        return realisation.once(self, compute) if self.is_random else self._constant

    def _random_factors(self, realisation: Realisation) -> Value:
        return concatenate([coefficients.random_factor(factor, realisation) for coefficients, factor in self._factors])

    @cached_property
    def linear_parts(self) -> tuple[SparseMap, Floats]:
        """The operator and the constant that make the entries of `factors`, for a solver that assembles as it goes."""
        if self._moving or self._operator is None:
            return SparseMap(sp.eye_array(self._count)), np.zeros(self._count)
        return self._operator, np.zeros(self._count) if self._constant is None else self._constant[:, 0].copy()

    def factors(self, realisation: Realisation) -> Value:
        return self(realisation) if self._moving or self._operator is None else self._random_factors(realisation)


def _by_factor(form: Form) -> dict[int | None, list[tuple[Floats, Floats]]]:
    """For each random factor, the terms that it multiplies: their scales (cells, sites) and matrices."""
    grouped: dict[int | None, list[tuple[Floats, Floats]]] = defaultdict(list)
    for term in form.terms:
        scale, factor = form.coefficients.split(term.coefficient)
        matrix = np.atleast_2d(np.asarray(term.matrix, dtype=float))
        if not np.isfinite(scale).all() or not np.allclose(matrix, matrix.T):
            name = type(form.block.element).__name__
            raise InputError(f"a term of {name} is not finite and symmetric: {term.coefficient}.", form.block.label)
        if scale.any():
            grouped[factor].append((scale, matrix))
    return {factor: _merged(terms) for factor, terms in grouped.items()}


def _cell_entries(form: Form, terms: list[tuple[Floats, Floats]], summed: bool, shape: Shape) -> Floats:
    """The cells' entries per unit of a random factor: (cells, entries, sites), or `summed` over the sites."""
    tiled, runs = [(shape.tiled(scale), matrix) for scale, matrix in terms], []
    for chunk in form.block.chunks(shape):
        dense = total(
            [form.unit_matrices(shape, chunk, matrix) * scale[chunk, :, None, None] for scale, matrix in tiled]
        )
        runs.append(lower_triangles(dense.sum(1, keepdims=True) if summed else dense))
    return np.concatenate(runs)


def _merged(terms: list[tuple[Floats, Floats]]) -> list[tuple[Floats, Floats]]:
    """Terms whose scales are the same everywhere add up to one matrix."""
    if any(np.ptp(scale) > 0 for scale, _ in terms):
        return terms
    size = max(len(matrix) for _, matrix in terms)
    total = sum(scale.flat[0] * np.pad(matrix, (0, size - len(matrix))) for scale, matrix in terms)
    return [(np.broadcast_to(1.0, terms[0][0].shape), np.asarray(total))]
