"""Stress resultants at the integration points of some cells."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sfem.analysis.block import Block
from sfem.analysis.geometry import CellMap, Shape
from sfem.analysis.loading import Action
from sfem.analysis.solver import Solver, State
from sfem.arrays import Floats, Integers, placing
from sfem.expressions import ExpressionLike
from sfem.linalg.products import SparseMap
from sfem.tracing import Value, linear, total


class Resultants:
    """The channels from which an element's quantities are made: its resultants, then its distributed load."""

    def __init__(self, solver: Solver, block: Block, cells: Integers) -> None:
        self.block, self.cells, self._solver = block, cells, solver
        self.count = len(block.element.resultants(block.cells))
        points = len(block.rule)
        self._sites = None if len(cells) == len(block.cells) else (cells[:, None] * points + np.arange(points)).ravel()
        self._from_strains: dict[int, list[tuple[int | None, CellMap]]] = {}
        self._from_loads: dict[int, list[tuple[Action, SparseMap]]] = {}

    def prepare(self, channel: int) -> bool:
        """Set a channel up for `at`. False if it is always zero."""
        if channel >= self.count:
            if channel not in self._from_loads:
                self._from_loads[channel] = self._load_maps(channel - self.count)
            return bool(self._from_loads[channel])
        if self._solver.is_nonlinear:
            return True
        if channel not in self._from_strains:
            self._from_strains[channel] = self._strain_maps(channel)
        return bool(self._from_strains[channel])

    def _strain_maps(self, channel: int) -> list[tuple[int | None, CellMap]]:
        block, unknowns = self.block, self._solver.structure.unknowns
        laws: dict[int | None, Floats] = defaultdict(
            lambda: np.zeros((len(self.cells), len(block.rule), 1, self.count))
        )
        for term in block.law:
            matrix = np.atleast_2d(np.asarray(term.matrix, float))
            scale, factor = block.coefficients.split(term.coefficient)
            if channel < len(matrix) and matrix[channel].any() and scale.any():
                laws[factor][..., : len(matrix)] += scale[self.cells, :, None, None] * matrix[channel]

        def rows(law: Floats, shape: Shape) -> Floats:
            return (shape.tiled(law) @ block.strain(shape)[shape.picked(self.cells)])[:, :, 0]

        before = unknowns.rows(unknowns.of[block][self.cells])
        maps = [
            (factor, CellMap(block.geometry, partial(rows, law), before=before, cells=self.cells))
            for factor, law in laws.items()
        ]
        for _, own in maps:
            self._solver.watch(own.first)
        return maps

    def _load_maps(self, axis: int) -> list[tuple[Action, SparseMap]]:
        block, maps = self.block, []
        carried = block.motion_rule.extrapolation(block.rule.points, 3)
        for action in self._solver.loading.actions if self._solver.loading else []:
            if action.carrier is not None and action.carrier.block is block and action.direction[:, axis].any():
                same = placing(action.carrier.parents, len(block.cells))[self.cells]
                maps.append((action, SparseMap(sp.kron(same, carried) @ sp.diags_array(action.direction[:, axis]))))
        return maps

    def terms(
        self, stated: Callable[[Shape], Sequence[tuple[ExpressionLike, int, Floats]]], after: sp.csr_array
    ) -> list["StressTerm"]:
        """Set up a sum of terms, each a coefficient times a matrix (cells or 1, outputs, points) on a channel."""
        geometry, groups = self.block.geometry, defaultdict(list)
        probe = stated(geometry.general())
        for position, (coefficient, channel, matrix) in enumerate(probe):
            scale, factor = self.block.coefficients.split(coefficient)
            if matrix.any() and self.prepare(channel):
                groups[channel, factor].append((position, scale[self.cells, None, :]))

        def build(members: list[tuple[int, Floats]], shape: Shape) -> Floats:
            terms = shape.once(stated, lambda: stated(shape)) if geometry.offsets else probe
            return total([terms[position][2] * shape.tiled(scale) for position, scale in members])

        return [
            StressTerm(self, *key, CellMap(geometry, partial(build, members), after=after, cells=self.cells))
            for key, members in groups.items()
        ]

    def scaled(self, values: Value, factor: int | None, state: State) -> Value:
        """Values (sites, steps, samples) times one of the block's random factors."""
        if factor is None:
            return values
        coefficients = self.block.coefficients
        random = coefficients.random_factor(factor, state.realisation)
        return (
            values
            * (random if self._sites is None or coefficients.is_uniform(factor) else random[self._sites])[:, None]
        )

    def at(self, channel: int, state: State) -> Value:
        """(sites, steps, samples)."""

        def compute() -> Value:
            if channel < self.count and self._solver.is_nonlinear:
                values = state.at_points(self.block, self.block.element.resultants(self.block.cells)[channel])
                return values if self._sites is None else values[self._sites]
            if channel < self.count:
                parts = [
                    self.scaled(rows.rest(state.measure(rows.first), state.realisation), factor, state)
                    for factor, rows in self._from_strains[channel]
                ]
            else:
                parts = [linear(carry, state.intensity(action)) for action, carry in self._from_loads[channel]]
            return total(parts)

        return state.once((self.block, self if self._sites is not None else None, channel), compute)


class StressTerm(NamedTuple):
    """A linear map of one channel of the resultants, times one of the block's random factors."""

    resultants: Resultants
    channel: int
    factor: int | None
    operator: CellMap

    def __call__(self, state: State) -> Value:
        values = self.resultants.scaled(self.resultants.at(self.channel, state), self.factor, state)
        return self.operator(values, state.realisation)
