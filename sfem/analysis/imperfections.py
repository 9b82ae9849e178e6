"""Geometric imperfections: offsets of the nodes, which may be random."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sfem.analysis.coefficients import Coefficients
from sfem.analysis.definition import Definition, Imperfection
from sfem.analysis.geometry import Offsets
from sfem.analysis.realisation import Realisation, Scope, node_sites
from sfem.arrays import Floats, Integers, length, placing, unit
from sfem.elements.element import DIRECTIONS, Property
from sfem.errors import InputError, located
from sfem.linalg.products import SparseMap
from sfem.mesh.cells import Cells
from sfem.probability.fields import RandomField
from sfem.tracing import Value, broadcast, linear


def moved_nodes(definition: Definition, imperfection: Imperfection) -> tuple[Integers, Floats]:
    """The nodes of the parts that an imperfection selects, and the unit vector along which each moves."""
    used = np.concatenate([nodes.ravel() for part in definition.parts for nodes in part.cells.values()])
    nodes = np.intersect1d(imperfection.selection.nodes, used)
    if not len(nodes):
        raise InputError(f"{imperfection.selection.label} has no node that belongs to a part.")
    for link in definition.links:
        if link.rigid and np.isin(nodes, [link.followers, link.leaders]).any():
            raise InputError(f"it would move nodes of {link.label}, whose arms are fixed. Leave those out of `at`.")
    if imperfection.direction is not None:
        return nodes, np.tile(imperfection.direction, (len(nodes), 1))
    return nodes, _normals(definition, nodes)


def _normals(definition: Definition, nodes: Integers) -> Floats:
    """The mean normal of the surface cells at each node, or in a plane model that of the lines."""
    mesh = definition.mesh
    blocks = [
        Cells(kind, own, mesh.points[own])
        for part in definition.parts
        if part.element.has_size
        for kind, own in part.cells.items()
    ]
    sums, sizes = np.zeros(mesh.points.shape), np.zeros(len(mesh.points))
    for cells in blocks:
        if cells.reference.dimension == definition.space() - 1:
            areas = cells.sizes()[:, None]
            np.add.at(sums, cells.nodes, areas[..., None] * cells.normals(cells.reference.nodes))
            np.add.at(sizes, cells.nodes, areas)
    if (doubtful := nodes[~(length(sums[nodes]) > 0.5 * sizes[nodes])]).size:
        reason = "its cells face different ways" if sizes[doubtful[0]] else "it is on no shell"
        raise InputError(f"{mesh.describe_node(doubtful[0])} has no normal, as {reason}. Give a `direction`.")
    return unit(sums[nodes])


def _held_nodes(definition: Definition, nodes: Integers, directions: Floats) -> Integers:
    """Those that a support keeps from moving along their direction."""
    held = np.zeros(len(nodes), bool)
    for support in definition.supports:
        fixed = [DIRECTIONS.index(name) for name in support.values if name.startswith("u")]
        axes = (np.eye(3) if support.axes is None else support.axes)[fixed]
        held |= np.isin(nodes, support.selection.nodes) & (length(directions @ axes.T) > 0.5)
    return nodes[held]


def held_at_supports(definition: Definition, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The inputs, with the fields of imperfections that ask for it conditioned on zero at the supports."""
    inputs = dict(inputs)
    for imperfection in definition.imperfections:
        if imperfection.zero_at_supports:
            with located(imperfection.label), located("zero_at_supports"):
                fields = [name for name in imperfection.offset.names if isinstance(inputs.get(name), RandomField)]
                held = _held_nodes(definition, *moved_nodes(definition, imperfection))
                if not fields or not len(held):
                    raise InputError("it needs a field in the offset, and a support along the offset's direction.")
                inputs |= {
                    name: inputs[name].conditioned(definition.mesh.points[held], np.zeros(len(held))) for name in fields
                }
    return inputs


def offsets_of(definition: Definition, imperfection: Imperfection, scope: Scope) -> Offsets:
    mesh, label = definition.mesh, imperfection.label
    with located(label):
        nodes, own = moved_nodes(definition, imperfection)
        if definition.space() == 2 and np.abs(own[:, 2]).max() > 0:
            raise InputError("a plane model cannot leave its plane; give the mesh `dimension = 3`.", "direction")
        coefficients = Coefficients(
            label, scope, node_sites(mesh, nodes), {"offset": (Property("an offset"), imperfection.offset)}
        )
        offset = coefficients.split(coefficients["offset"])
    directions = np.zeros(mesh.points.shape)
    directions[nodes] = own
    spread = SparseMap(placing(nodes, len(mesh.points)))

    def amounts(realisation: Realisation) -> Value:
        shape = len(nodes), realisation.samples
        return realisation.once(
            spread, lambda: linear(spread, broadcast(coefficients.evaluate(offset, realisation), shape))
        )

    return Offsets(label, directions, amounts)
