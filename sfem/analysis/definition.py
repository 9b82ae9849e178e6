"""A model as the user states it, before anything is numbered or assembled."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sfem.arrays import Flags, Floats, Integers
from sfem.elements.element import Element, Property
from sfem.elements.material import Inelastic, Material
from sfem.errors import InputError
from sfem.expressions import Expression
from sfem.mesh.mesh import Mesh
from sfem.mesh.selection import Selection


@dataclass(frozen=True, eq=False)
class Part:
    """`cells` maps cell types to node indices; `members` to indices in the mesh, for cells that it has."""

    label: str
    element: Element
    cells: Mapping[str, Integers]
    members: Mapping[str, Integers]
    values: Mapping[str, tuple[Property, Expression]]
    given: frozenset[str]

    @property
    def material(self) -> Material | None:
        return self.element.material if isinstance(self.element, Inelastic) else None


@dataclass(frozen=True, eq=False)
class Support:
    """Prescribed `values` by direction. `axes` has the directions x, y, z as its rows, if they are skew."""

    label: str
    selection: Selection
    values: Mapping[str, Expression]
    axes: Floats | None = None


@dataclass(frozen=True, eq=False)
class Link:
    """The `followers` move with their `leaders`: in some `directions`, or as a rigid body if `rigid`."""

    label: str
    followers: Integers
    leaders: Integers
    directions: tuple[str, ...]
    rigid: bool


@dataclass(frozen=True, eq=False)
class Load:
    """`components` are along x, y and z, or the one value of a pressure. `history` is (times, factors).
    A `constant` load is not scaled by the load factor of a nonlinear analysis.
    `region` is the condition that made the selection, if one did."""

    label: str
    selection: Selection
    kind: str
    components: tuple[Expression, ...]
    history: tuple[Floats, Floats] | None = None
    phase: Expression | None = None
    constant: bool = False
    region: Expression | None = None

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return self.components if self.phase is None else (*self.components, self.phase)


@dataclass(frozen=True, eq=False)
class Imperfection:
    """The selected nodes move by `offset` along a unit `direction`, or along the normal if that is None."""

    label: str
    selection: Selection
    offset: Expression
    direction: Floats | None
    zero_at_supports: bool


@dataclass(frozen=True, eq=False)
class Definition:
    mesh: Mesh
    parts: tuple[Part, ...]
    supports: tuple[Support, ...]
    links: tuple[Link, ...]
    loads: tuple[Load, ...]
    imperfections: tuple[Imperfection, ...] = ()

    def space(self) -> int:
        """2 for a plane model, and otherwise 3."""
        used = [nodes.ravel() for part in self.parts for nodes in part.cells.values()]
        used += [nodes for link in self.links for nodes in (link.followers, link.leaders)]
        flat = np.ptp(self.mesh.points[np.concatenate(used), 2]) <= self.mesh.tolerance
        spatial = not flat or any(part.element.is_spatial(part.given) for part in self.parts)
        if spatial and self.mesh.dimension == 2:
            raise InputError("the mesh says `dimension = 2`, but its nodes or its parts need three.")
        return 3 if spatial or self.mesh.dimension == 3 else 2

    def engaged_nodes(self, part: Part, cell_type: str) -> Flags:
        """The nodes on which anything acts besides a part's cells of one type and the loads spread over them."""
        acting = [
            nodes for other in self.parts for kind, nodes in other.cells.items() if (other, kind) != (part, cell_type)
        ]
        acting += [nodes for link in self.links for nodes in (link.followers, link.leaders)]
        acting += [support.selection.nodes for support in self.supports]
        for load in self.loads:
            if load.kind in ("force", "line_load") or cell_type not in load.selection.cells:
                acting.append(load.selection.nodes)
        engaged = np.zeros(len(self.mesh.points), bool)
        for nodes in acting:
            engaged[nodes] = True
        return engaged

    def expressions(self) -> Iterator[Expression]:
        for part in self.parts:
            yield from (expression for _, expression in part.values.values())
        for support in self.supports:
            yield from support.values.values()
        for load in self.loads:
            yield from load.expressions
        yield from (imperfection.offset for imperfection in self.imperfections)
