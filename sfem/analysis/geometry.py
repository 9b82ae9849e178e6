"""Cells whose nodes may move from sample to sample, and the linear maps that depend on their shape.

Everything that an element says of its geometry enters an analysis as a `CellMap`. Where the nodes stay
put, it is one sparse matrix for all samples. Where imperfections move them, it is built for each batch.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import sfem.linalg
from sfem.analysis.realisation import Realisation
from sfem.arrays import Floats, Integers
from sfem.memo import Memo
from sfem.mesh.cells import Cells
from sfem.tracing import Value, linear, plain, record

# Steps, as shares of a cell's size, and weights of the fourth-order difference that gives a cell's
# derivative by one node's offset. Elements need not be written for it, and it is good to twelve digits.
_STEP = 1e-3
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}


class Offsets(NamedTuple):
    """An imperfection: each node of the mesh moves along its `directions` (nodes, 3) by `amounts` (nodes, samples)."""

    label: str
    directions: Floats
    amounts: Callable[[Realisation], Value]


class Shape(Memo):
    """Some cells in `copies` samples, all those of one sample before the next's."""

    def __init__(self, cells: Cells, copies: int = 1) -> None:
        self.cells, self.copies = cells, copies
        super().__init__()

    def tiled(self, values: Floats) -> Floats:
        """Values for each cell, repeated for each copy."""
        return values if self.copies == 1 else np.concatenate([values] * self.copies)

    def picked(self, cells: Integers) -> Integers:
        """Where all the copies of some cells are."""
        return (np.arange(self.copies)[:, None] * (len(self.cells) // self.copies) + cells).ravel()


class Geometry:
    """Cells with the imperfections that reach them."""

    def __init__(self, cells: Cells, imperfections: Sequence[Offsets]) -> None:
        self.perfect = Shape(cells)
        self.offsets = [own for own in imperfections if own.directions[cells.nodes].any()]

    def _with(self, coordinates: Floats) -> Shape:
        """From coordinates (copies, cells, nodes, 3)."""
        perfect = self.perfect.cells
        copies = perfect[np.tile(np.arange(len(perfect)), len(coordinates))]
        return Shape(
            replace(copies, coordinates=coordinates.reshape(-1, *coordinates.shape[2:]), perfect=perfect),
            len(coordinates),
        )

    def general(self) -> Shape:
        """A shape in which nothing vanishes that an imperfection could make other than zero."""
        if not self.offsets:
            return self.perfect
        cells = self.perfect.cells
        amounts = (
            np.random.default_rng(0).uniform(0.01, 0.02, (len(self.offsets), *cells.nodes.shape, 1))
            * self._sizes()[..., None, None]
        )
        moved = sum(amount * own.directions[cells.nodes] for amount, own in zip(amounts, self.offsets, strict=True))
        return self.perfect.once("general", lambda: self._with((cells.coordinates + moved)[None]))

    def _sizes(self) -> Floats:
        sizes = np.ptp(self.perfect.cells.coordinates, axis=1).max(1)
        return np.where(sizes > 0, sizes, 1.0)

    def shape(self, realisation: Realisation) -> Shape:
        """The cells in each sample. Those that turn a cell over are rejected."""

        def compute() -> Shape:
            cells = self.perfect.cells
            moved = sum(
                plain(own.amounts(realisation)).T[:, cells.nodes, None] * own.directions[cells.nodes]
                for own in self.offsets
            )
            sound = np.isfinite(moved).all((1, 2, 3))
            shape = self._with(cells.coordinates + np.nan_to_num(moved))
            at = cells.rule(2 * cells.reference.order).points
            before = shape.tiled(cells.tangents(at))
            sizes = [np.linalg.det(own @ before.swapaxes(2, 3)) for own in (shape.cells.tangents(at), before)]
            kept = sizes[0] >= 1e-3 * sizes[1]
            sound &= kept.reshape(realisation.samples, -1).all(1)
            realisation.reject(~sound, f"{self.offsets[0].label}: the offsets turn a cell over")
            return (
                shape
                if sound.all()
                else self._with(cells.coordinates + np.where(sound[:, None, None, None], moved, 0.0))
            )

        return realisation.once(self, compute) if self.offsets else self.perfect

    def slopes(self, shape: Shape, offsets: Offsets, measure: Callable[[Shape], Floats], cells: Integers) -> Floats:
        """The derivative by each node's offset, (nodes, samples), of the sum of `measure` (samples, `cells`)."""
        nodes, steps = self.perfect.cells.nodes, _STEP * self._sizes()
        coordinates = shape.cells.coordinates.reshape(shape.copies, *nodes.shape, 3)
        slopes = np.zeros((len(offsets.directions), shape.copies))
        for corner, unit in enumerate(np.eye(nodes.shape[1])):
            step = (unit[:, None] * offsets.directions[nodes]) * steps[:, None, None]
            change = sum(weight * measure(self._with(coordinates + times * step)) for times, weight in _STENCIL.items())
            moves = offsets.directions[nodes[cells, corner]].any(1)
            np.add.at(slopes, nodes[cells, corner], (change * moves / steps[cells]).T)
        return slopes


class CellMap:
    """`after` @ (each cell's `build(shape)`, an array (cells, outputs, inputs)) @ `before`.

    `cells` are those that `build` covers, if not all. `first` is the part that acts on the input.
    """

    def __init__(
        self,
        geometry: Geometry,
        build: Callable[[Shape], Floats],
        *,
        before: sp.csr_array | None = None,
        after: sp.csr_array | None = None,
        cells: Integers | None = None,
    ) -> None:
        # A fixed map lets go of `build`, and of the arrays that it holds.
        self._geometry, self._build = geometry, build if geometry.offsets else None
        self._cells = np.arange(len(geometry.perfect.cells)) if cells is None else cells
        self.is_fixed = not geometry.offsets
        middle = cell_matrix(build(geometry.general()))
        whole = middle if after is None else after @ middle
        whole = sp.csr_array(whole if before is None else whole @ before)
        # The outputs that can be other than zero.
        self.rows = np.flatnonzero(np.diff(whole.indptr))
        self.first = sfem.linalg.SparseMap(
            whole if self.is_fixed else sp.eye_array(middle.shape[1]) if before is None else before
        )
        self._after = None if self.is_fixed or after is None else sfem.linalg.SparseMap(after)

    def __call__(self, values: Value, realisation: Realisation) -> Value:
        """For values (inputs, steps, samples or 1)."""
        return self.rest(linear(self.first, values), realisation)

    def rest(self, values: Value, realisation: Realisation) -> Value:
        """What remains to be done once `first` has acted."""
        if (build := self._build) is None:
            return values
        geometry, count, samples = self._geometry, len(self._cells), realisation.samples
        shape = geometry.shape(realisation)

        def by_cell(array: Floats) -> Floats:
            whole = np.broadcast_to(array, (*array.shape[:2], samples))
            return np.moveaxis(whole, 2, 0).reshape(samples * count, -1, array.shape[1])

        def by_row(array: Floats) -> Floats:
            return np.moveaxis(array.reshape(samples, -1, array.shape[2]), 0, 2)

        def pull_offsets(offsets: Offsets) -> Callable[[Floats], Floats]:
            def pull(cotangent: Floats) -> Floats:
                outer = by_cell(cotangent) @ inputs.swapaxes(1, 2)
                return geometry.slopes(
                    shape,
                    offsets,
                    lambda moved: np.einsum("coi,coi->c", outer, build(moved)).reshape(samples, count),
                    self._cells,
                )

            return pull

        dense, inputs = build(shape), by_cell(plain(values))
        result = record(
            by_row(dense @ inputs),
            (values, lambda cotangent: by_row(dense.swapaxes(1, 2) @ by_cell(cotangent))),
            *((own.amounts(realisation), pull_offsets(own)) for own in geometry.offsets),
        )
        return result if self._after is None else linear(self._after, result)


def cell_matrix(dense: Floats) -> sp.csr_array:
    """The block diagonal matrix of each cell's `dense` (cells, rows, columns)."""
    count, height, width = dense.shape
    index = np.int32 if dense.size < 2**31 else np.int64
    columns = np.broadcast_to(np.arange(count * width, dtype=index).reshape(count, 1, width), dense.shape).flatten()
    starts = np.arange(count * height + 1, dtype=index) * index(width)
    matrix = sp.csr_array((np.array(dense, float).ravel(), columns, starts), (count * height, count * width))
    matrix.eliminate_zeros()
    return matrix
