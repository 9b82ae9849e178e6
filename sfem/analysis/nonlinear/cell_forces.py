"""The forces of groups of cells, as programs that map unknowns and memory to forces, tangent and new memory."""

from collections.abc import Sequence
from functools import cached_property
from threading import RLock
from typing import cast

import numpy as np
import scipy.sparse as sp

from sfem.analysis.block import Block
from sfem.analysis.geometry import Shape
from sfem.analysis.nonlinear.cell_inputs import EXTRA, MEMORY, UNKNOWNS, CellInputs
from sfem.analysis.nonlinear.chain import Lower, Resistance, carried_back, lower, summed
from sfem.analysis.structure import Structure
from sfem.arrays import Floats, Integers
from sfem.elements.element import Term
from sfem.elements.kinematics import Kinematics, SmallStrain
from sfem.elements.material import Inelastic, Material
from sfem.errors import InputError, located
from sfem.linalg.products import SparseMap
from sfem.linalg.program import Program
from sfem.symbolic import Real, Scalar, if_less, jacobian, marked, uncollected
from sfem.tracing import Value, linear


class CellForces:
    """Cells whose unknowns have these `numbers` (cells, unknowns). A subclass records their formulas."""

    def __init__(self, structure: Structure, numbers: Integers, inputs: CellInputs) -> None:
        self.inputs, self.size = inputs, numbers.shape[1]
        self.pick = SparseMap(structure.unknowns.rows(numbers.T))
        entries = self.size * (self.size + 1) // 2
        by_entry = np.arange(len(numbers) * entries).reshape(-1, entries).T.ravel()
        needed = slice(None if structure.moves_supports else structure.sparsity.inner)
        self._assemble = SparseMap(structure.sparsity.gather_for(numbers)[needed][:, by_entry])
        self.unknowns = inputs.rows(UNKNOWNS, 0, self.size)
        self.memory: list[Real] = []
        self._formulas: dict[str, Sequence[Real]] = {}
        self._programs: dict[tuple[str, ...], Program] = {}
        self._lock = RLock()

    def _record(self, resistance: Resistance, **more: Sequence[Real]) -> None:
        entries = [resistance.tangent.get((i, j), 0.0) for i in range(self.size) for j in range(i + 1)]
        tangent, repeat = _distinct(entries)
        self._assemble = SparseMap(self._assemble.matrix @ sp.kron(repeat, sp.eye_array(self.inputs.cells)))
        self._formulas = {"forces": resistance.forces, "tangent": tangent, "memory": self.memory, **more}

    def program(self, *names: str) -> Program:
        with self._lock:
            if names not in self._programs:
                outputs, summed = [self._formulas[name] for name in names], [n in ("forces", "tangent") for n in names]
                self._programs[names] = Program(self.inputs.graph, outputs, summed, self._lock)
            return self._programs[names]

    def picked(self, displacements: Value) -> Value:
        return linear(self.pick, displacements).reshape(1, self.size, self.inputs.cells, -1)

    def spread(self, forces: Value) -> Value:
        return linear(self.pick.T, forces.reshape(-1, forces.shape[-1]))

    def assembled(self, tangents: Value) -> Value:
        return linear(self._assemble, tangents.reshape(-1, tangents.shape[-1]))

    def blank_memory(self) -> Floats:
        return np.zeros((self.inputs.passes, len(self.memory), self.inputs.cells, 1))


class BlockForces(CellForces):
    """A block's internal forces. Its two `EXTRA` inputs change only the tangent of what yields: the softening moves
    it that share of the way back to the elastic one, and the damping adds that share of the step's secant."""

    def __init__(self, structure: Structure, block: Block, large: bool) -> None:
        self.block, self._material = block, block.part.material
        with located(block.label), uncollected():
            kinematics = _kinematics(block, large)

            def describe(shape: Shape) -> dict[str, Floats]:
                return kinematics.data(shape.cells, block.rule.points) | {"weight": block.weights(shape)}

            inputs = CellInputs(block.geometry, describe, block.coefficients, kinematics.is_pointwise)
            super().__init__(structure, structure.unknowns.of[block], inputs)
            self._build(kinematics)
        self.is_inelastic = len(self.memory) > kinematics.memory

    def _build(self, kinematics: Kinematics) -> None:
        inputs, names = self.inputs, self.block.element.resultants(self.block.cells)
        known = {name: inputs.value(own, inputs.points // 2) for name, own in kinematics.properties.items()}
        found, kept = kinematics.deformations(inputs.data[0] | known, self.unknowns, self._recall(kinematics.memory))
        self.memory += kept
        deformations = np.array(list(map(marked, found)), object)
        total, readings = Resistance.none(len(found)), dict[str, list[Real]]()
        for point, data in enumerate(inputs.data):
            strains = list(kinematics.strains(data | known, deformations))
            section, extremes = self._section(list(map(marked, strains)), point)
            for name, value in (*zip(names, section.forces, strict=True), *extremes.items()):
                readings.setdefault(name, []).append(value)
            total += carried_back(section.scaled(data["weight"]), strains, list(deformations))
        self._record(carried_back(total, list(found), list(self.unknowns)), **readings)

    def _recall(self, count: int) -> Real:
        return self.inputs.rows(MEMORY, len(self.memory), count)

    @cached_property
    def _fibres(self) -> list[Term]:
        return cast(Inelastic, self.block.element).fibres(self.block.cells, self.block.coefficients)

    def _section(self, strains: list[Real], point: int) -> tuple[Resistance, dict[str, Real]]:
        elastic: Lower = {}
        for term in self.block.law:
            rigidity, matrix = self.inputs.value(term.coefficient, point), np.tril(np.atleast_2d(term.matrix))
            elastic = summed(
                elastic, (((i, j), rigidity * float(matrix[i, j])) for i, j in np.argwhere(matrix).tolist())
            )
        if self._material is None:
            return _linear(elastic, strains), {}
        before = len(self.memory)
        yielding, extremes = self._integrated(self._material, strains, point)
        read = {i for i, _ in yielding.tangent}
        softening = self.inputs.graph.input(EXTRA, 0) if len(self.memory) > before else 0.0
        tangent = {at: own + softening * (elastic.get(at, 0.0) - own) for at, own in yielding.tangent.items()}
        rest = _linear({at: own for at, own in elastic.items() if at[0] not in read}, strains)
        return Resistance(yielding.forces, tangent) + rest, extremes

    def _integrated(self, material: Material, strains: list[Real], point: int) -> tuple[Resistance, dict[str, Real]]:
        """The sum over the fibres, and the greatest equivalent stress and plastic strain among them."""
        value, symbols = self.inputs.value, self.block.coefficients
        given = cast(Inelastic, self.block.element).moduli(symbols) | {
            name: symbols[name] for name in material.properties
        }
        p = {name: value(own, point) for name, own in given.items()}
        total, square, plastic = Resistance.none(len(strains)), 1e-300, 0.0
        for size, rows in self._fibres:
            own = [
                sum(value(entry, point) * strain for entry, strain in zip(row, strains, strict=True)) for row in rows
            ]
            local, count = list(map(marked, own)), material.memory(len(own))
            stresses, kept = material.stresses(p, local, before := self._recall(count))
            if (len(stresses), len(kept)) != (len(own), count):
                raise InputError(
                    f"{type(material).__name__}.stresses must return {len(own)} stresses and {count} to keep."
                )
            self.memory += kept
            tangent = lower(jacobian(stresses, local))
            flow = material.plastic_strain(len(own), [a - b for a, b in zip(kept, before, strict=True)])
            if isinstance(flow, Scalar):
                # What has flowed far in this step is far from unloading, and needs little stiffening.
                carried = np.sqrt(_squared_von_mises(stresses) + 1e-300) if len(own) > 1 else abs(stresses[0])
                secant = if_less(1e-100, flow, p["E"] * carried / (carried + p["E"] * flow + 1e-300), 0.0)
                tangent = summed(
                    tangent, (((i, i), secant * self.inputs.graph.input(EXTRA, 1)) for i in range(len(own)))
                )
            fibre = Resistance(list(stresses), tangent)
            total += carried_back(fibre.scaled(value(size, point)), own, strains)
            square = np.maximum(_squared_von_mises(stresses), square)
            plastic = np.maximum(material.plastic_strain(len(own), kept), plastic)
        return total, {"von_mises": np.sqrt(square), "plastic_strain": plastic}


def _distinct(formulas: Sequence[Real]) -> tuple[list[Real], sp.csr_array]:
    """Those that differ by more than a sign, and the matrix that gives all from them. A bar's 21 entries are 6."""
    places: dict[Real, int] = {}
    signs, columns = [], []
    for own in formulas:
        is_negated = type(own) is Scalar and own.operation == "negative"
        signs.append(-1.0 if is_negated else float(type(own) is Scalar or own != 0))
        columns.append(places.setdefault(own.arguments[0] if is_negated else own, len(places)))
    return list(places), sp.csr_array((signs, (range(len(formulas)), columns)), (len(formulas), len(places)))


def _kinematics(block: Block, large: bool) -> Kinematics:
    try:
        return block.element.kinematics(block.cells, block.coefficients) if large else SmallStrain(block.element.strain)
    except NotImplementedError:
        name = type(block.element).__name__
        raise InputError(
            f"{name} has no `kinematics` for large displacements; set large_displacements = false."
        ) from None


def _linear(matrix: Lower, strains: Sequence[Real]) -> Resistance:
    forces: list[Real] = [0.0] * len(strains)
    for (i, j), entry in matrix.items():
        forces[i] += entry * strains[j]
        forces[j] += entry * strains[i] if i != j else 0.0
    return Resistance(forces, matrix)


def _squared_von_mises(stresses: Sequence[Real]) -> Real:
    normals = min((len(stresses) + 1) // 2 + (len(stresses) == 4), 3)
    normal = [*stresses[:normals], 0.0, 0.0][:3]
    shear = sum(own * own for own in stresses[normals:])
    return sum((normal[i] - normal[i - 1]) ** 2 for i in range(3)) / 2 + 3 * shear
