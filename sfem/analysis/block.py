"""The cells of one type in one part, with their element and their properties."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sfem.analysis.coefficients import Coefficients
from sfem.analysis.definition import Definition, Part
from sfem.analysis.geometry import Geometry, Offsets, Shape
from sfem.analysis.realisation import Scope, Sites
from sfem.arrays import Floats, slices
from sfem.elements.element import DIRECTIONS
from sfem.errors import InputError, located
from sfem.mesh.cells import Cells
from sfem.mesh.mesh import Mesh
from sfem.mesh.quadrature import Rule

_CHUNK_NUMBERS = 2_000_000


class Block:
    def __init__(
        self, part: Part, cell_type: str, definition: Definition, space: int, scope: Scope, offsets: Sequence[Offsets]
    ) -> None:
        self.part, self.element, self.label, self._scope = part, part.element, part.label, scope
        mesh, nodes = definition.mesh, part.cells[cell_type]
        self.cells = Cells(
            cell_type, nodes, mesh.points[nodes], space, definition.engaged_nodes(part, cell_type)[nodes]
        )
        self.geometry = Geometry(self.cells, offsets)
        self.members = part.members.get(cell_type, np.full(len(nodes), -1))
        with located(part.label):
            self._require_sound_cells(mesh)
            self.element.check(self.cells, {name: value for name, (_, value) in part.values.items()})
            self.directions = np.array([DIRECTIONS.index(name) for name in self.element.directions(self.cells)])
            self.internal = self.element.internal(self.cells)
            self.rule = self._rule_for(self.element.degree(self.cells))
            self.coefficients = self.coefficients_at(self.cells, self.rule)
            self.law = self.element.law(self.cells, self.coefficients)
        self.size = nodes.shape[1] * len(self.directions) + self.internal

    def _require_sound_cells(self, mesh: Mesh) -> None:
        # A spring has no size, and may join two nodes in the same place.
        faulty = self.cells.misshapen() if self.element.has_size else np.empty(0, int)
        if len(faulty):
            corners = "; ".join(map(mesh.describe_node, self.cells.nodes[faulty[0], : self.cells.reference.corners]))
            first = f"The first is {mesh.describe_cell(self.cells.type, self.members[faulty[0]])}, with {corners}."
            raise InputError(f"{len(faulty)} {self.cells.type} cell(s) are flat or fold over themselves. {first}")

    def _rule_for(self, degree: int) -> Rule:
        names = {name for _, expression in self.part.values.values() for name in expression.names}
        wanted = [choose(self.cells, degree) for name, choose in self._scope.rules.items() if name in names]
        if self.part.material is not None and any(len(rule) > len(self.cells.rule(degree)) for rule in wanted):
            raise InputError(
                "weighted integrals hold for linear materials only. Give its fields another `discretiser`."
            )
        return max([self.element.rule(self.cells), *wanted], key=len)

    def coefficients_at(self, cells: Cells, rule: Rule) -> Coefficients:
        return Coefficients(self.label, self._scope, Sites(cells, rule), self.part.values, self.element)

    @cached_property
    def motion_rule(self) -> Rule:
        """The rule for mass and distributed loads."""
        return self.cells.rule(self.element.motion_degree(self.cells))

    @cached_property
    def inertia_coefficients(self) -> Coefficients:
        rule = self.motion_rule
        same = rule.points.shape == self.rule.points.shape and np.allclose(rule.points, self.rule.points)
        return self.coefficients if same else self.coefficients_at(self.cells, rule)

    def strain(self, shape: Shape) -> Floats:
        """B at the integration points: (cells, points, strains, unknowns)."""
        strain = shape.once("strain", lambda: self.element.strain(shape.cells, self.rule.points))
        expected = (len(shape.cells), len(self.rule), len(self.element.resultants(self.cells)), self.size)
        if np.shape(strain) != expected:
            name = type(self.element).__name__
            raise InputError(f"{name}.strain must have the shape {expected}; got {np.shape(strain)}.", self.label)
        return strain

    def weights(self, shape: Shape) -> Floats:
        return shape.once("weights", lambda: self.element.weights(shape.cells, self.rule))

    def lumping_weights(self, cells: Cells) -> Floats:
        """Each node's share of its cell, (cells, nodes): the diagonal of the consistent mass, scaled to one."""
        rule = self.motion_rule
        diagonal = self.element.weights(cells, rule) @ cells.reference.shape(rule.points) ** 2
        return diagonal / diagonal.sum(1, keepdims=True)

    def chunks(self, shape: Shape) -> Iterator[slice]:
        """Runs of cells whose matrices at all integration points fit in a modest array."""
        step = max(1, _CHUNK_NUMBERS // (self.size**2 * max(len(self.rule), len(self.motion_rule))))
        return iter(slices(len(shape.cells), step))
