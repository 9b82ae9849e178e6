"""Turns loads into forces on the unknowns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from sfem.analysis.block import Block
from sfem.analysis.carriers import Carrier, find_carriers
from sfem.analysis.coefficients import Coefficients, Factored
from sfem.analysis.definition import Load
from sfem.analysis.geometry import CellMap, Geometry, Shape
from sfem.analysis.realisation import TIME, Realisation, Sites, node_sites
from sfem.analysis.structure import Structure
from sfem.arrays import AXES, Floats, Integers
from sfem.elements.element import DIRECTIONS
from sfem.errors import InputError, located
from sfem.expressions import Expression, ExpressionLike
from sfem.mesh.cells import Cells
from sfem.tracing import Value, broadcast, concatenate, plain, total

KINDS = ("force", "moment", "total_force", "traction", "line_load", "pressure", "gravity", "ground_acceleration")


@dataclass(frozen=True, eq=False)
class Action:
    """One component of one load on one carrier: forces = `operator` @ (`weight` * `value`) at the sites.

    `value` is the product of two `factors`, of which only the second varies in time; the load `moves` if
    that one varies in space too. `direction` (sites, 3) is the load per unit of weight times value.
    `carrier` is kept where the cells are a block's own, whose section forces depend on it.
    """

    load: Load
    value: Expression
    factors: tuple[Expression, Expression]
    moves: bool
    coefficients: Coefficients
    weight: Factored
    operator: CellMap
    direction: Floats
    carrier: Carrier | None = None

    def _evaluate(self, expression: Expression, realisation: Realisation, times: Floats | None = None) -> Value:
        """(sites or 1, times or 1, samples or 1)."""
        inputs = {
            name: values[:, None] for name, values in self.coefficients.inputs_of(expression, realisation).items()
        }
        if times is not None:
            points, processes = self.coefficients.sites.points, realisation.processes
            inputs |= {name: processes[name].at(times, points) for name in expression.names if name in processes}
            inputs[TIME] = times[None, :, None]
        values = expression.evaluate(inputs)
        values = values if np.ndim(plain(values)) else np.reshape(values, (1, 1, 1))
        realisation.reject(~np.isfinite(plain(values)).all((0, 1)), f"{self.load.label}: {self.value} is not finite")
        return values

    def shape(self, realisation: Realisation) -> Value:
        """The factor of the intensity that does not vary in time: (sites, samples or 1)."""
        steady = self._evaluate(self.factors[0], realisation)[:, 0]
        return self.coefficients.evaluate(self.weight, realisation) * steady

    def history(self, realisation: Realisation, times: Floats) -> Value:
        """The other factor: (sites if it `moves` or else 1, times or 1, samples or 1)."""
        values = self._evaluate(self.factors[1], realisation, times)
        if self.load.history is None:
            return values
        # A time that round-off puts just outside the table still belongs to it.
        known, factors = self.load.history
        inside = np.abs(np.clip(times, known[0], known[-1]) - times) <= 1e-12 * np.abs(known).max()
        return values * (np.interp(times, known, factors) * inside)[None, :, None]

    def intensity(self, realisation: Realisation, times: Floats | None = None) -> Value:
        """(sites, times or 1, samples or 1)."""
        shape = realisation.once(self, lambda: self.shape(realisation))[:, None]
        return shape if times is None else shape * self.history(realisation, times)

    def phasor(self, realisation: Realisation) -> Value:
        """The intensity's real and imaginary part: (sites, 2, samples or 1)."""
        phase = self._evaluate(self.load.phase or Expression.of(0), realisation)
        return self.intensity(realisation) * concatenate([np.cos(phase), np.sin(phase)], 1)


class Loading:
    """All the loads. `varies` is "time" or "phase" where they may have one, and `lumped` says which mass a
    ground acceleration shakes."""

    def __init__(self, structure: Structure, *, varies: str | None = None, lumped: bool = False) -> None:
        self._structure, self._varies, self._lumped = structure, varies, lumped
        self.actions: list[Action] = []
        for load in structure.definition.loads:
            with located(load.label), located(load.kind):
                self._check(load)
                self.actions += self._actions(load)
        self._is_fixed = all(
            own.operator.is_fixed
            and own.weight.factor is None
            and set(AXES).issuperset(name for value in own.load.expressions for name in value.names)
            for own in self.actions
        )
        self._fixed_forces: Floats | None = None

    def _check(self, load: Load) -> None:
        inputs, processes = self._structure.scope.nominal, self._structure.scope.processes
        if load.phase is not None and self._varies != "phase":
            raise InputError("a load has a phase only in a harmonic analysis.")
        for value in load.expressions:
            if self._varies != "time" and (load.history or (TIME in value.names and TIME not in inputs)):
                raise InputError("a load can vary in time only in a transient analysis.")
            value.check([*inputs, *processes, *AXES, TIME])

    def forces(self, realisation: Realisation) -> Value:
        """Those that do not vary in time: (unknowns, 1, samples), or with phases (unknowns, 2, samples)."""
        phased = self._varies == "phase"
        shape = (self._structure.unknowns.size, 1 + phased, realisation.samples)
        if (forces := self._fixed_forces) is None:
            parts = [
                own.operator(own.phasor(realisation) if phased else own.intensity(realisation), realisation)
                for own in self.actions
            ]
            forces = total(parts) if parts else np.zeros((*shape[:2], 1))
            if self._is_fixed and np.isfinite(forces).all():
                self._fixed_forces = forces
        return np.broadcast_to(forces, shape) if self._is_fixed else broadcast(forces, shape)

    def _actions(self, load: Load) -> Iterator[Action]:
        structure = self._structure
        carriers = [] if load.kind in ("force", "moment") else find_carriers(structure, load.selection, load.kind)
        if load.kind in ("gravity", "ground_acceleration"):
            carriers = [carrier for carrier in carriers if carrier.block and has_mass(carrier.block)]
            if not carriers:
                raise InputError(f"{load.selection.label} has no mass. Give its parts a `density`.")
        if not carriers:
            yield from self._on_nodes(load)
        size = sum(carrier.cells.sizes().sum() for carrier in carriers) if load.kind == "total_force" else 1.0
        for carrier in carriers:
            yield from self._on_cells(load, carrier, -1.0 if load.kind == "ground_acceleration" else 1 / size)

    def _on_nodes(self, load: Load) -> Iterator[Action]:
        structure, selection = self._structure, load.selection
        nodes = structure.unknowns.nodes_of(selection)
        sites = node_sites(structure.mesh, nodes)
        coefficients = Coefficients(load.label, structure.scope, sites, {})
        share = 1 / len(nodes) if load.kind == "total_force" else 1.0
        for axis, value in enumerate(load.components):
            if not value.is_zero:
                numbers = self._numbers(nodes[:, None], axis + 3 * (load.kind == "moment"))
                operator = self._operator(
                    Geometry(sites.cells, ()), lambda _: np.full((len(nodes), 1, 1), share), numbers
                )
                yield self._action(load, value, coefficients, 1.0, operator, np.zeros((len(nodes), 3)))

    def _on_cells(self, load: Load, carrier: Carrier, scale: float) -> Iterator[Action]:
        block, cells = carrier.block, carrier.cells
        own = block if carrier.is_own else None
        rule = own.motion_rule if own else cells.rule(2 * cells.reference.order + 1)
        if block is None:
            coefficients = Coefficients(load.label, self._structure.scope, Sites(cells, rule), {})
        elif own and len(cells) == len(block.cells):
            coefficients = block.inertia_coefficients
        else:
            coefficients = block.coefficients_at(cells, rule)
        lumped = self._lumped and load.kind == "ground_acceleration"
        unknowns, geometry = self._structure.unknowns, Geometry(cells, self._structure.offsets)
        numbers = unknowns.of[own][carrier.parents] if own else unknowns.table[cells.nodes, :3]

        def direction(axis: int, shape: Shape) -> Floats:
            vectors = -carrier.normals(shape, rule.points) if load.kind == "pressure" else scale * np.eye(3)[axis]
            return np.broadcast_to(vectors, (len(shape.cells), len(rule), 3))

        def forces(axis: int, shape: Shape) -> Floats:
            # A total force stays what it is, however an imperfection changes the size that it spreads over.
            sized = (
                geometry.perfect.cells[shape.tiled(np.arange(len(cells)))]
                if load.kind == "total_force"
                else shape.cells
            )
            weights = own.element.weights(sized, rule) if own else sized.weights(rule)
            return np.einsum(
                "cp,cpi,cpid->cdp", weights, direction(axis, shape), _motion(own, shape.cells, rule.points, lumped)
            )

        for axis, value in enumerate(load.components):
            if not value.is_zero:
                vectors = direction(axis, geometry.perfect).reshape(-1, 3)
                for needed in np.flatnonzero(np.abs(vectors).max(0) > 1e-6 * np.abs(vectors).max()):
                    self._numbers(cells.nodes, int(needed))
                operator = self._operator(geometry, partial(forces, axis), numbers)
                weight = _weight(load.kind, carrier, coefficients)
                yield self._action(
                    load, value, coefficients, weight, operator, vectors, carrier if own and not lumped else None
                )

    def _numbers(self, nodes: Integers, direction: int) -> Integers:
        numbers = self._structure.unknowns.table[nodes, direction]
        if (numbers < 0).any():
            node = self._structure.mesh.describe_node(nodes[numbers < 0][0])
            raise InputError(f"{node} has no {DIRECTIONS[direction]}, so nothing there can carry this load.")
        return numbers

    def _operator(self, geometry: Geometry, forces: Callable[[Shape], Floats], numbers: Integers) -> CellMap:
        return CellMap(geometry, forces, after=sp.csr_array(self._structure.unknowns.rows(numbers).T))

    def _action(
        self,
        load: Load,
        value: Expression,
        coefficients: Coefficients,
        weight: ExpressionLike,
        operator: CellMap,
        direction: Floats,
        carrier: Carrier | None = None,
    ) -> Action:
        scope = self._structure.scope
        for name in (*value.names, *(load.phase.names if load.phase else ())):
            scope.request(name, coefficients.sites)
        steady, varying = value.factored(TIME) if self._varies == "time" else (value, Expression.of(1))
        for name in scope.processes:
            steady, part = steady.factored(name)
            varying = varying * part
        moves = any(name in AXES or name in scope.rules or scope.processes.get(name) for name in varying.names)
        factors = steady, varying
        return Action(
            load, value, factors, moves, coefficients, coefficients.split(weight), operator, direction, carrier
        )


def _motion(own: Block | None, cells: Cells, at: Floats, lumped: bool) -> Floats:
    """The translations (cells, points, 3, unknowns) on which a load works: an element's, or a facet's own."""
    if own is None:
        motion = np.kron(cells.reference.shape(at)[:, None, :], np.eye(3))
        return np.broadcast_to(motion, (len(cells), *motion.shape))
    if not lumped:
        return own.element.motion(cells, at)[:, :, :3]
    at_nodes = own.element.motion(cells, cells.reference.nodes)[:, :, :3]
    return np.repeat(np.einsum("cn,cnid->cid", own.lumping_weights(cells), at_nodes)[:, None], len(at), axis=1)


def _weight(kind: str, carrier: Carrier, coefficients: Coefficients) -> ExpressionLike:
    """What turns the load's value into a load per size of its carrier."""
    if carrier.block is None or kind in ("line_load", "total_force"):
        return 1.0
    element, cells = carrier.block.element, carrier.block.cells
    if kind in ("gravity", "ground_acceleration"):
        return element.mass(cells, coefficients)
    return 1.0 if carrier.is_own else element.breadth(cells, coefficients)


def has_mass(block: Block) -> bool:
    coefficients = block.inertia_coefficients
    return bool(coefficients.split(block.element.mass(block.cells, coefficients)).scale.any())
