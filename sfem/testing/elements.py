"""Checks of elements and materials."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sfem.analysis.definition import Definition
from sfem.analysis.loading import Loading
from sfem.analysis.nonlinear.equilibrium import Batch, Equilibrium, Point
from sfem.analysis.realisation import Realisation, Scope
from sfem.analysis.response import Response
from sfem.analysis.statements import state_part
from sfem.analysis.structure import Structure
from sfem.arrays import Floats
from sfem.elements.element import DIRECTIONS
from sfem.mesh import builders
from sfem.mesh.mesh import Mesh
from sfem.mesh.reference import CELLS
from sfem.probability.families import Uniform
from sfem.probability.variables import RandomVariable
from sfem.problem.model import Model
from sfem.registry import installed
from sfem.testing.verdicts import require, require_close


def check_element(element: Any, cell: str, *, grounded: bool = False, mechanisms: int = 0, **keys: Any) -> None:
    """On distorted cells of one type, with the properties and options in `keys`: rigid motions, spurious modes,
    the patch test, gradients, and if it has `kinematics` a rigid turn and the tangent.

    A `grounded` element resists rigid motions. `mechanisms` is the number of other motions that a cell may leave free.
    """
    element = installed().find("element", element) if isinstance(element, str) else element
    single, patch = (_structure(element, _mesh(cell, divisions), keys) for divisions in (1, 2))
    matrix = _stiffness(single)
    values = np.linalg.eigvalsh(matrix) / np.abs(matrix).max()
    require(values > -1e-10, "The stiffness is not positive semi-definite.")
    if not grounded:
        rigid = _motions(single, [np.cross(np.eye(3), axis) for axis in np.eye(3)], translations=True)
        require_close(matrix @ rigid, 0, 1e-9 * np.abs(matrix).max(), "A rigid motion causes forces")
        spurious = int((values < 1e-11).sum()) - np.linalg.matrix_rank(rigid)
        require(spurious <= mechanisms, f"A cell has {spurious} motion(s) without strain besides the rigid ones.")
        _check_patch(patch, CELLS[cell].dimension)
    _check_gradient(element, patch, keys)
    block = single.blocks[0]
    try:
        block.element.kinematics(block.cells, block.coefficients)
    except NotImplementedError:
        return
    _check_large_displacements(single, rigid_turns=not grounded)


def check_material(
    material: Any, strains: int = 1, *, modulus: float = 100.0, strain: float = 0.02, **keys: Any
) -> None:
    """With 1, 3 or 6 `strains`, and its properties and options in `keys`: that it starts unstressed and elastic,
    and that its tangent is consistent and symmetric on a random path of steps of about this `strain`."""
    kind = installed().find("material", material) if isinstance(material, str) else material
    name, cell, sizes = {
        1: ("rod", "line", {"A": 1.0}),
        3: ("plane-stress", "triangle", {"nu": 0.3, "thickness": 1.0}),
        6: ("solid", "tetra", {"nu": 0.3}),
    }[strains]
    name, sizes = (
        ("spring", {"k": modulus}) if getattr(kind, "is_for_springs", False) else (name, sizes | {"E": modulus})
    )
    structure = _structure(
        installed().find("element", name), _mesh(cell, 1), sizes | {"material": {"model": kind, **keys}}
    )
    _check_tangent(*_unloaded(structure, large=False), strain)


def _mesh(cell: str, divisions: int) -> Mesh:
    dimension = CELLS[cell].dimension
    if dimension == 1:
        return builders.line((0, 0), (0.9, 0), divisions, cell=cell)
    regular = (builders.rectangle if dimension == 2 else builders.box)(
        [1] * dimension, [divisions] * dimension, cell=cell
    )
    # Multilinear in each quad or brick, and affine for other cells, so that sides stay straight.
    tents = np.prod(1 - np.abs(2 * regular.points[:, :dimension] - 1), axis=1) * (
        (divisions == 2 and set(CELLS[cell].factors) == {1}) or CELLS[cell].order == 1
    )
    points = regular.points + np.outer(tents, [0.12, -0.08, 0.1 * (dimension == 3)])
    cells = {cell: regular.cells[cell][: 1 if divisions == 1 else None]}
    return Mesh(points @ np.array([[1.1, 0.2, 0], [-0.1, 0.8, 0], [0.1, 0.2, 0.9]]), cells)


def _structure(element: Any, mesh: Mesh, keys: Mapping[str, Any]) -> Structure:
    part = state_part("the element", mesh, None, element, keys, installed())
    return Structure(Definition(mesh, (part,), (), (), ()), Scope({}, {}))


def _stiffness(structure: Structure) -> Floats:
    """Among the nodes, with the internal unknowns condensed."""
    whole = structure.pattern.matrix(structure.stiffness(Realisation(1, {}, {}))[:, 0]).toarray()
    count = structure.unknowns.nodal
    return whole[:count, :count] - whole[:count, count:] @ np.linalg.solve(whole[count:, count:], whole[count:, :count])


def _motions(structure: Structure, gradients: list[Floats], translations: bool = False) -> Floats:
    """The nodal unknowns (unknowns, motions) of displacements with these gradients, and of the three translations."""
    points, table = structure.mesh.points, structure.unknowns.table
    turns = [[own[2, 1] - own[1, 2], own[0, 2] - own[2, 0], own[1, 0] - own[0, 1]] for own in gradients]
    fields = [
        np.hstack([points @ own.T, np.tile(turn, (len(points), 1)) / 2])
        for own, turn in zip(gradients, turns, strict=True)
    ]
    fields += [np.tile(row, (len(points), 1)) for row in np.eye(6)[: 3 * translations]]
    return np.column_stack([own[table >= 0] for own in fields])


def _check_patch(patch: Structure, dimension: int) -> None:
    gradient = np.zeros((3, 3))
    gradient[:dimension, :dimension] = np.array([[1.0, 0.4, -0.3], [0.2, -0.7, 0.5], [0.6, 0.1, 0.8]])[
        :dimension, :dimension
    ]
    points, table, matrix = patch.mesh.points, patch.unknowns.table, _stiffness(patch)
    middle = table[np.linalg.norm(points - points.mean(0), axis=1).argmin()]
    forces = (matrix @ _motions(patch, [gradient]))[middle[middle >= 0]]
    require_close(
        forces, 0, 1e-9 * np.abs(matrix).max(), "It fails the patch test, as a constant strain loads an inner node"
    )


def _check_gradient(element: Any, patch: Structure, keys: Mapping[str, Any]) -> None:
    """With every property random, and the nodes on springs."""
    numbers = {
        name: own for name, own in keys.items() if name in element.properties and isinstance(own, int | float) and own
    }
    random = {name: own * RandomVariable(f"of_{name}", Uniform(lower=0.9, upper=1.0)) for name, own in numbers.items()}
    if not random:
        return
    model, used = Model(patch.mesh, registry=installed()), np.flatnonzero(patch.unknowns.table.max(0) >= 0)
    model.add(None, element, **{**keys, **random})
    for direction in used:
        model.add(
            {"where": "x > -9"},
            "spring",
            k=0.01 * np.abs(_stiffness(patch)).max(),
            direction=DIRECTIONS[direction],
            ground=True,
        )
    corner, load = patch.mesh.points[-1], np.where(np.isin(np.arange(6), used), 1.0, 0.0)
    model.load(corner, force=load[:3], moment=load[3:])
    problem = model.problem(moved=Response(DIRECTIONS[used[0]], at=corner))
    steps = 1e-4 * np.eye(problem.dimension)
    differences = (problem.evaluate(steps)["moved"] - problem.evaluate(-steps)["moved"]) / 2e-4
    tolerance = 1e-5 * np.abs(differences).max() + 1e-10 * abs(problem.nominal()["moved"])
    require_close(
        problem.gradient(0 * steps[0], "moved")[0], differences, tolerance, "The gradient differs from differences"
    )


def _unloaded(structure: Structure, large: bool) -> tuple[Equilibrium, Batch, Point]:
    equilibrium, nominal = Equilibrium(structure, Loading(structure), large), Realisation(1, {}, {})
    batch = Batch(equilibrium.constants(nominal), equilibrium.loads([], np.zeros((0, 1)), nominal)[0])
    point, linear = equilibrium.at_rest(1), structure.stiffness(nominal)
    scale = 1e-7 * np.abs(linear).max()
    require_close(equilibrium.residual(batch, point), 0, 1e-5 * scale, "It has forces without any displacement")
    require_close(equilibrium.tangent(batch, point), linear, scale, "Its first tangent is not the linear stiffness")
    return equilibrium, batch, point


def _check_large_displacements(structure: Structure, rigid_turns: bool) -> None:
    equilibrium, batch, point = _unloaded(structure, large=True)
    table, points, scale = structure.unknowns.table, structure.mesh.points, np.abs(_stiffness(structure)).max()
    turned, summed, spatial = np.eye(3), np.zeros(3), structure.space == 3
    # An element that lacks directions, such as a spring along x, cannot be turned.
    repeats = 4 if rigid_turns and (table[:, :2] >= 0).any(0).all() else 0
    for turn in np.tile([[0.5, -0.4, 0.6], [-0.3, 0.7, 0.9]], (repeats, 1)) * [spatial, spatial, 1]:
        turned, summed, position = Rotation.from_rotvec(turn).as_matrix() @ turned, summed + turn, 0 * point.position
        motion = np.hstack([points @ turned.T - points + 0.3, np.tile(summed, (len(points), 1))])
        position[table[table >= 0], 0] = motion[table >= 0]
        point = point._replace(position=position)
        require_close(equilibrium.residual(batch, point), 0, 1e-11 * scale, "A rigid turn causes forces")
        point = equilibrium.remembered(batch, point)
    _check_tangent(equilibrium, batch, point, 0.02)


def _check_tangent(equilibrium: Equilibrium, batch: Batch, point: Point, size: float) -> None:
    generator, step = np.random.default_rng(0), 1e-5 * size
    for _ in range(4):
        change, direction = np.pad(generator.normal(size=(2, equilibrium.free, 1)), ((0, 0), (0, 1), (0, 0)))
        trial = point._replace(position=point.position + size * change)
        ahead, behind = (
            equilibrium.residual(batch, trial._replace(position=trial.position + own * direction))
            for own in (step, -step)
        )
        tangent = equilibrium.pattern.matrix(equilibrium.tangent(batch, trial)[:, 0]) @ direction[:-1]
        tolerance = (
            1e-6 * np.abs(tangent).max()
            + 1e-8 * np.abs(ahead).max() / size
            + 1e-8 * np.abs(_stiffness(equilibrium.structure)).max()
        )
        require_close(
            tangent,
            (behind - ahead) / (2 * step),
            tolerance,
            "The tangent is not symmetric, or not the forces' derivative",
        )
        point = equilibrium.remembered(batch, trial)
