"""The nonlinear equations of a structure: what is out of balance, and its tangent."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sfem.analysis.block import Block
from sfem.analysis.loading import Action, Loading
from sfem.analysis.nonlinear.cell_forces import BlockForces, CellForces
from sfem.analysis.nonlinear.followers import Follower, Moment, followers
from sfem.analysis.realisation import Realisation
from sfem.analysis.structure import Structure
from sfem.arrays import Floats
from sfem.errors import InputError
from sfem.linalg.products import multiply
from sfem.tracing import Value, broadcast, concatenate, total

# Keeps the tangent of a perfectly plastic mechanism regular. It does not enter the forces.
_LEAST_SOFTENING = 1e-10
_UNDAMPED = np.zeros(1)


class Loads(NamedTuple):
    """The `forces` on all unknowns, the prescribed values, and the intensity of each follower."""

    forces: Value
    held: Value
    intensities: tuple[Value, ...]


class Batch(NamedTuple):
    """What the equations need of some samples. The loads are `steady` plus the load factor times `scaled`.

    A time step adds the force `inertia` @ (free unknowns - `anchor`). `scale` is the root of the first diagonal
    of the tangent, which makes forces and displacements of all kinds comparable.
    """

    constants: tuple[tuple[Value, ...], ...]
    steady: Loads
    scaled: Loads | None = None
    inertia: Value = None
    anchor: Value = None
    scale: Value = None


class Point(NamedTuple):
    """The `position` has the free unknowns, and then the load factor. `memory` is that of each group of cells."""

    position: Value
    memory: tuple[Value, ...]


class Linearised(NamedTuple):
    """On the free unknowns: the `residual`, its derivative by the load factor, the internal `forces`, and the
    tangent's symmetric `entries`. `skews` are the rest of it, by follower."""

    residual: Floats
    direction: Floats | None
    forces: Floats
    entries: Floats
    skews: tuple[Floats, ...]


class Equilibrium:
    def __init__(self, structure: Structure, loading: Loading, large: bool) -> None:
        self.structure = structure
        self.pattern = structure.pattern
        self.free = structure.unknowns.free
        self.large = large
        if large:
            _refuse_rigid_arms(structure)
        straining = [block for block in structure.blocks if block.element.resultants(block.cells)]
        self.blocks = {block: BlockForces(structure, block, large) for block in straining}
        self.followers = list(followers(structure, loading.actions)) if large else []
        self.groups: list[CellForces] = [*self.blocks.values(), *self.followers]
        self.is_inelastic = any(own.is_inelastic for own in self.blocks.values())
        self.is_circulatory = any(isinstance(own, Moment) and own.is_circulatory for own in self.followers)

    def constants(self, realisation: Realisation) -> tuple[tuple[Value, ...], ...]:
        return tuple(group.inputs.arrays(realisation) for group in self.groups)

    def at_rest(self, samples: int) -> Point:
        return Point(np.zeros((self.free + 1, samples)), tuple(group.blank_memory() for group in self.groups))

    def loads(
        self, actions: Sequence[Action], held: Value, realisation: Realisation, times: Floats | None = None
    ) -> list[Loads]:
        """Some of the loads at each time, or once."""
        count = 1 if times is None else len(times)
        intensities = {own: own.intensity(realisation, times) for own in actions}
        parts = [own.operator(value, realisation) for own, value in intensities.items()]
        forces = total(parts) if parts else np.zeros((self.structure.unknowns.size, 1, 1))

        def intensity(own: Follower, at: int) -> Value:
            values = intensities.get(own.action, np.zeros((1, 1, 1)))
            values = values[:, at % values.shape[1]]
            return own.inputs.from_sites(broadcast(values, (len(own.action.coefficients.sites), values.shape[1])))

        return [
            Loads(forces[:, at % forces.shape[1]], held, tuple(intensity(own, at) for own in self.followers))
            for at in range(count)
        ]

    def displacements(self, batch: Batch, position: Value) -> Value:
        """All unknowns, the prescribed ones too."""
        held = batch.steady.held if batch.scaled is None else batch.steady.held + position[-1] * batch.scaled.held
        return concatenate([position[:-1], broadcast(held, (len(held), position.shape[1]))])

    def _arguments(
        self, batch: Batch, point: Point, softening: float = _LEAST_SOFTENING, damping: Floats = _UNDAMPED
    ) -> Iterator[tuple[CellForces, list[Value]]]:
        moved, intensities = self.displacements(batch, point.position), list(batch.steady.intensities)
        if batch.scaled is not None:
            intensities = [
                a + point.position[-1] * b for a, b in zip(intensities, batch.scaled.intensities, strict=True)
            ]
        of_blocks = np.array([np.full(len(damping), softening), damping]).reshape(1, 2, 1, -1)
        extras = [of_blocks] * len(self.blocks) + intensities
        for group, memory, extra, constants in zip(self.groups, point.memory, extras, batch.constants, strict=True):
            yield group, [group.picked(moved), memory, extra, *constants]

    def _unresisted(self, batch: Batch, position: Value) -> Value:
        return batch.steady.forces if batch.scaled is None else batch.steady.forces + position[-1] * batch.scaled.forces

    def _less_inertia(self, batch: Batch, position: Value, forces: Value) -> Value:
        if batch.inertia is None:
            return forces
        return forces - multiply(self.pattern, batch.inertia, position[:-1] - batch.anchor)

    def unbalanced(self, batch: Batch, point: Point) -> Value:
        """The loads less the internal forces, on all unknowns. Here and below, `point.memory` is the last step's."""
        arguments = self._arguments(batch, point)
        return self._unresisted(batch, point.position) - total(
            [own.spread(own.program("forces")(a)) for own, a in arguments]
        )

    def residual(self, batch: Batch, point: Point) -> Value:
        return self._less_inertia(batch, point.position, self.unbalanced(batch, point)[: self.free])

    def tangent(self, batch: Batch, point: Point, softening: float = _LEAST_SOFTENING) -> Value:
        """The symmetric part of the stiffness among the free unknowns."""
        parts = [own.assembled(own.program("tangent")(a)) for own, a in self._arguments(batch, point, softening)]
        return self.structure.inner(total(parts))

    def remembered(self, batch: Batch, point: Point) -> Point:
        """The point with the memory that the next step starts from."""
        if not any(group.memory for group in self.groups):
            return point
        arguments = self._arguments(batch, point)
        return Point(point.position, tuple(own.program("memory")(a) if own.memory else a[1] for own, a in arguments))

    def at_points(self, batch: Batch, point: Point, block: Block, name: str) -> Value:
        """A resultant, or a quantity of the material: (sites, samples)."""
        group = self.blocks[block]
        arguments = next(a for own, a in self._arguments(batch, point) if own is group)
        return group.inputs.to_sites(group.program(name)(arguments))

    def linearised(self, batch: Batch, point: Point, damping: Floats = _UNDAMPED) -> Linearised:
        """For plain arrays."""
        forces, entries, skews, scaled = [], [], list[Floats](), batch.scaled
        direction = None if scaled is None else scaled.forces[: self.free]
        for group, arguments in self._arguments(batch, point, damping=damping):
            found = group.program("forces", "tangent", *["skew"] * isinstance(group, Follower)).run(arguments)
            forces.append(group.spread(found[0]))
            entries.append(group.assembled(found[1]))
            if isinstance(group, Follower):
                if scaled is not None:
                    arguments[2] = scaled.intensities[len(skews)]
                    direction = direction - group.spread(group.program("forces")(arguments))[: self.free]
                skews.append(found[2].reshape(group.size, group.size, group.inputs.cells, -1))
        resisted, whole = total(forces)[: self.free], total(entries)
        if scaled is not None and self.structure.moves_supports:
            border = self.structure.sparsity.onto_free
            moved = border.pick @ np.vstack([np.zeros((self.free, scaled.held.shape[1])), scaled.held])
            direction = direction - border.times(whole, moved[:, None])[:, 0]
        residual = self._less_inertia(
            batch, point.position, self._unresisted(batch, point.position)[: self.free] - resisted
        )
        whole = self.structure.inner(whole)
        return Linearised(
            residual, direction, resisted, whole if batch.inertia is None else whole + batch.inertia, tuple(skews)
        )

    def skew_product(self, skews: Sequence[Floats], vectors: Floats) -> Floats:
        whole = np.pad(vectors, ((0, self.structure.unknowns.size - self.free), (0, 0)))
        pairs = zip(self.followers, skews, strict=True)
        forces = total([own.spread(np.einsum("ijcs,jcs->ics", skew, own.picked(whole)[0])) for own, skew in pairs])
        return forces[: self.free]


def _refuse_rigid_arms(structure: Structure) -> None:
    points = structure.mesh.points
    for link in structure.definition.links:
        if link.rigid and np.abs(points[link.followers] - points[link.leaders]).max() > structure.mesh.tolerance:
            remedy = "Use stiff beams, or set large_displacements = false."
            raise InputError(f"a rigid link holds for small rotations only. {remedy}", link.label)
