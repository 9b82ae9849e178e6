"""Finds the cells, faces or edges on which a distributed load acts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfem.analysis.block import Block
from sfem.analysis.geometry import Shape
from sfem.analysis.structure import Structure
from sfem.arrays import Flags, Floats, Integers, dot
from sfem.errors import InputError
from sfem.mesh.cells import Cells
from sfem.mesh.reference import CELLS
from sfem.mesh.selection import Selection


@dataclass(frozen=True, eq=False)
class Carrier:
    """Some `cells` that are a block's own, or facets of its cells; `parents` says of which.

    Lines of the mesh that are neither, such as an edge of a solid, have no block.
    """

    cells: Cells
    block: Block | None
    parents: Integers

    def __getitem__(self, chosen: Flags) -> "Carrier":
        return replace(self, cells=self.cells[chosen], parents=self.parents[chosen])

    @property
    def is_own(self) -> bool:
        return self.block is not None and self.block.cells.type == self.cells.type

    def normals(self, shape: Shape, at: Floats) -> Floats:
        """A shell's normals, or a facet's outward ones: (cells, points, 3)."""
        assert self.block is not None
        if self.is_own:
            return shape.cells.normals(at)
        parents, middle = self.block.cells[shape.tiled(self.parents)], shape.cells.reference.centre
        outward = shape.tiled(self.cells.positions(middle)) - parents.positions(parents.reference.centre)
        if shape.cells.reference.dimension == 2:
            normals = shape.cells.normals(at)
        elif shape.cells.reference.dimension == 1:
            normals = np.cross(shape.cells.tangents(at)[:, :, 0], parents.normals(parents.reference.centre))
        else:
            normals = outward
        sense = np.sign(dot(normals.mean(1, keepdims=True), outward))
        return normals * (sense / np.sqrt(dot(normals, normals)))[..., None]


def find_carriers(structure: Structure, selection: Selection, kind: str) -> list[Carrier]:
    """What carries a load of this kind. Empty only for a `total_force`, which may fall to bare nodes."""
    own = _own_cells(structure, selection)
    if kind in ("gravity", "ground_acceleration"):
        return own
    own = [carrier for carrier in own if carrier.block is not None and carrier.block.element.has_size]
    if kind in ("traction", "pressure"):
        # A plane element's face takes a traction only where a group names it: its edges are the rule.
        own = [c for c in own if c.cells.reference.dimension == 2 and (_is_shell(c) or selection.named)]
        if kind == "pressure" and not all(map(_is_shell, own)):
            raise InputError("a plane element takes pressure on its edges only. Select those, or use a shell.")
    listed = {CELLS[cell_type].dimension for cell_type in selection.cells} if selection.named else set()
    listed |= {CELLS[facet].dimension for facet in selection.faces}
    for dimension in {"line_load": [1], "total_force": [3, 2, 1]}.get(kind, [2, 1, 0]):
        found = [carrier for carrier in own if carrier.cells.reference.dimension == dimension]
        found += _facets(structure, selection, dimension, found, dimension in listed, kind)
        if dimension in listed or (dimension == 1 and not found):
            found += _loose(structure, selection, dimension, found, kind, dimension in listed)
        if found:
            return found
    if kind != "total_force":
        wanted = "line or edge" if kind == "line_load" else "face or edge"
        raise InputError(f"{selection.label} holds no {wanted} of a part that a {kind} could act on.")
    return []


def _is_shell(carrier: Carrier) -> bool:
    return carrier.block is not None and 2 in carrier.block.directions


def _own_cells(structure: Structure, selection: Selection) -> list[Carrier]:
    carriers = []
    for block in structure.blocks:
        chosen = selected_cells(block, selection)
        if len(chosen):
            carriers.append(Carrier(block.cells[chosen], block, chosen))
    return carriers


def selected_cells(block: Block, selection: Selection) -> Integers:
    """A block's cells that are in a selection. Those that the mesh lacks go by their nodes."""
    by_nodes = np.isin(block.cells.nodes, selection.nodes).all(1)
    listed = np.isin(block.members, selection.cells.get(block.cells.type, []))
    return np.flatnonzero(np.where(block.members < 0, by_nodes, listed))


def _facets(
    structure: Structure, selection: Selection, dimension: int, taken: Sequence[Carrier], listed: bool, kind: str
) -> list[Carrier]:
    """The facets in the selection, each once. Inner ones count if a group lists them or there are no others."""
    candidates = [
        Carrier(Cells(facet, nodes[chosen], structure.mesh.points[nodes[chosen]], structure.space), block, chosen)
        for block in structure.blocks
        if block.cells.reference.dimension == dimension + 1 and block.element.has_size
        for facet, local in block.cells.reference.facets
        if len(chosen := np.flatnonzero(np.isin(nodes := block.cells.nodes[:, local], selection.nodes).all(1)))
    ]
    if not candidates:
        return []
    named = _named_cells(structure, selection, dimension) if listed else []
    keys = _keys([[c.cells for c in candidates], [c.cells for c in taken], named])
    _, first, inverse, counts = np.unique(keys[0], return_index=True, return_inverse=True, return_counts=True)
    boundary = counts[inverse] == 1
    keep = np.isin(np.arange(len(boundary)), first) & ~np.isin(keys[0], keys[1])
    if listed:
        keep &= np.isin(keys[0], keys[2])
    elif boundary.any() or taken or any(CELLS[cell_type].dimension > dimension for cell_type in selection.cells):
        keep &= boundary
    if kind == "pressure" and not boundary[keep].all():
        raise InputError(f"{selection.label} runs through the inside, where a pressure has no direction.")
    ends = np.cumsum([len(carrier.cells) for carrier in candidates])[:-1]
    return [carrier[kept] for carrier, kept in zip(candidates, np.split(keep, ends), strict=True) if kept.any()]


def _named_cells(structure: Structure, selection: Selection, dimension: int) -> list[Cells]:
    mesh, space = structure.mesh, structure.space
    named = [mesh.block(cell_type, members, space) for cell_type, members in selection.cells.items()]
    named += [Cells(facet, nodes, mesh.points[nodes], space) for facet, nodes in selection.faces.items()]
    return [cells for cells in named if cells.reference.dimension == dimension]


def _loose(
    structure: Structure, selection: Selection, dimension: int, found: Sequence[Carrier], kind: str, listed: bool
) -> list[Carrier]:
    """Selected cells that are neither a part's nor its facets. None of them may be dropped in silence."""
    named = _named_cells(structure, selection, dimension)
    if dimension == 1 and not named and kind in ("line_load", "total_force"):
        named = _solid_edges(structure, selection)
    carriers = []
    for cells in named:
        keys = _keys([[cells], [carrier.cells for carrier in found]])
        rest = cells[np.flatnonzero(~np.isin(keys[0], keys[1]))]
        attached = structure.unknowns.table[rest.nodes].max(2).min(1) >= 0
        if len(rest) and kind in ("line_load", "total_force") and attached.all():
            carriers.append(Carrier(rest, None, np.arange(len(rest))))
        elif len(rest) and listed and attached.all() and dimension == 1 and not found:
            raise InputError(f"{selection.label} has no area for a {kind} to act on. Give it a `line_load`.")
        elif len(rest) and listed:
            node = structure.mesh.describe_node(rest.nodes[np.argmin(attached), 0])
            raise InputError(f"{len(rest)} {cells.type} cells of {selection.label} lie on no part, first at {node}.")
    return carriers


def _solid_edges(structure: Structure, selection: Selection) -> list[Cells]:
    edges: dict[str, list[Integers]] = {}
    for block in structure.blocks:
        for face, face_nodes in block.cells.reference.facets if block.cells.reference.dimension == 3 else []:
            for edge, local in CELLS[face].facets:
                nodes = block.cells.nodes[:, face_nodes[local]]
                edges.setdefault(edge, []).append(nodes[np.isin(nodes, selection.nodes).all(1)])
    found = []
    for edge, parts in edges.items():
        nodes = np.concatenate(parts)
        nodes = nodes[np.unique(np.sort(nodes, axis=1), axis=0, return_index=True)[1]]
        found.append(Cells(edge, nodes, structure.mesh.points[nodes], structure.space))
    return found


def _keys(collections: Sequence[Sequence[Cells]]) -> list[Integers]:
    """For each collection, numbers that are equal for cells with the same corners."""
    corners = [
        np.pad(
            np.sort(cells.nodes[:, : cells.reference.corners]),
            ((0, 0), (0, 8 - cells.reference.corners)),
            constant_values=-1,
        )
        for collection in collections
        for cells in collection
    ]
    keys = np.unique(np.concatenate(corners), axis=0, return_inverse=True)[1].ravel()
    return np.split(keys, np.cumsum([sum(map(len, collection)) for collection in collections])[:-1])
