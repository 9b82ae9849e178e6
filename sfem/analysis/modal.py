"""Natural frequencies and mode shapes."""

from typing import Literal

import numpy as np

from sfem.analysis.coarse_beams import vibration_doubts
from sfem.analysis.geometric import GeometricStiffness
from sfem.analysis.modes import Modes
from sfem.analysis.outputs import nodal_rows
from sfem.analysis.realisation import Output, Realisation
from sfem.analysis.solver import Analysis, Solver, State
from sfem.analysis.structure import Structure
from sfem.arrays import Floats
from sfem.errors import InputError, MechanismError
from sfem.linalg.blocks import gram
from sfem.linalg.eigen import Eigensolver
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.pencil import Pencil
from sfem.linalg.products import multiply
from sfem.settings import Count
from sfem.tracing import Value, broadcast, linear

MassMatrix = Literal["consistent", "lumped"]

_OF_SHAPES = tuple(f"{name}_{axis}" for name in ("participation", "effective_mass") for axis in "xyz")


class Modal(Analysis):
    """Free vibration. A structure without supports is allowed, and its rigid motions count as modes."""

    modes: Count = 1
    """How many of the lowest modes to find."""
    mass: MassMatrix = "consistent"
    """The kind of mass matrix."""
    prestress: bool = False
    """Whether the stresses under the static loads stiffen or soften the structure."""

    def prepare(self, structure: Structure) -> Solver:
        return ModalSolver(structure, self)


class EigenvalueSolver(Solver):
    """What modal and buckling analyses share."""

    eigensolver: Eigensolver

    def __init__(self, structure: Structure, modes: int) -> None:
        super().__init__(structure)
        self.modes = modes
        self._translations = nodal_rows(structure, slice(0, 3))

    @property
    def numbers_per_sample(self) -> int:
        size = self.structure.unknowns.size
        return 2 * super().numbers_per_sample + 12 * (self.modes + 4) * size + 6 * min(size, 4 * self.modes + 48) ** 2

    def shape_outputs(self, shapes: Floats, samples: int) -> dict[str, Output]:
        held = self.structure.unknowns.size - len(shapes)
        at_nodes = linear(self._translations, np.pad(shapes, ((0, held), (0, 0), (0, 0))))
        at_nodes = broadcast(at_nodes, (*at_nodes.shape[:2], samples)).reshape(-1, 3, self.modes, samples)
        return {f"mode_{mode + 1}": Output("nodes", at_nodes[:, :, mode]) for mode in range(self.modes)}


def vibration_solver(
    structure: Structure, stiffness: Floats, mass: Floats, count: int
) -> tuple[Eigensolver, list[str]]:
    """The eigensolver for the mean model's matrices, and warnings."""
    pattern = structure.pattern
    require_mass_or_stiffness(structure, stiffness, mass)
    solver = Eigensolver(Pencil(pattern, stiffness, mass), count, free=True)
    values, round_off = solver.nominal.values[:count, 0], solver.mean.round_off(solver.nominal)[:count, 0]
    if not solver.is_sound or (values < -round_off).any():
        raise InputError("the mean structure has no stable vibration: its loads buckle it, or a part has no mass.")
    if len(values) < count:
        raise InputError(
            f"the model has only {len(values)} mode(s), as only so many unknowns have mass.", "analysis", "modes"
        )
    error = np.max(round_off / np.where(values > round_off, values, np.inf)) / 16
    doubt = f"The stiffness is so ill-conditioned that round-off may change frequencies by {error:.1g} of their size."
    return solver, [doubt] if error > 1e-4 else []


def require_mass_or_stiffness(structure: Structure, stiffness: Floats, mass: Floats) -> None:
    """Refuse a motion that neither inertia nor stiffness resists."""
    pattern = structure.pattern
    sizes = [np.abs(entries[pattern.diagonal]) for entries in (stiffness, mass)]
    if not sizes[1].any():
        raise InputError("all the mass sits on supports, so nothing can vibrate.")
    both = stiffness + mass * (sizes[0].sum() or 1.0) / sizes[1].sum()
    factor = Factorisation(pattern, both)
    if factor.weakest_pivot[0] < 1e-14:
        diagonal = np.abs(both[pattern.diagonal])
        motion = np.abs(factor.substitute(np.sqrt(diagonal) * np.random.default_rng(0).normal(size=diagonal.shape)))
        where = structure.unknowns.describe(
            int(np.where(diagonal == 0, np.inf, np.nan_to_num(motion) * np.sqrt(diagonal)).argmax())
        )
        raise MechanismError(f"the structure is a mechanism: {where} is free to move, and has no mass.")


class ModalSolver(EigenvalueSolver):
    mode_quantities = ("frequency", "angular_frequency", "period", *_OF_SHAPES)

    def __init__(self, structure: Structure, settings: Modal) -> None:
        super().__init__(structure, settings.modes)
        self.mass = structure.mass(settings.mass == "lumped")
        self._geometric = GeometricStiffness(structure) if settings.prestress else None
        self._needs_shapes = False

    def watch_modes(self, quantity: str) -> None:
        self._needs_shapes |= quantity in _OF_SHAPES

    def _matrices(self, realisation: Realisation) -> tuple[Value, Value]:
        structure = self.structure
        stiffness = structure.inner(structure.stiffness(realisation))
        mass = structure.inner(self.mass(realisation))
        return (stiffness + self._geometric(realisation) if self._geometric else stiffness), mass

    def prestressed_modes(self, nominal: Realisation) -> tuple[Floats, Floats] | None:
        """The angular frequencies, and the stiffness that the loads add in those modes. None without `prestress`."""
        if self._geometric is None:
            return None
        modes = Modes(self.eigensolver, *self._matrices(nominal), nominal, precise=True)
        return np.sqrt(modes.eigenvalues[:, 0]), modes.project(self._geometric(nominal))[..., 0]

    def calibrate(self, nominal: Realisation) -> list[str]:
        warnings = self._geometric.static.calibrate(nominal) if self._geometric else []
        if self.structure.definition.loads and not self._geometric:
            warnings.append("The loads have no effect on the modes, as `prestress` is not set.")
        self.eigensolver, doubts = vibration_solver(self.structure, *self._matrices(nominal), self.modes)
        highest = self.eigensolver.nominal.values[self.modes - 1, 0]
        return warnings + doubts + vibration_doubts(self.structure, nominal, highest)

    def solve(self, realisation: Realisation, detailed: bool) -> State:
        modes = Modes(self.eigensolver, *self._matrices(realisation), realisation, precise=self._needs_shapes)
        realisation.reject(modes.eigenvalues[0] < 0, "the loads buckle the structure")
        return _ModalState(self, modes, realisation)


class _ModalState(State):
    def __init__(self, solver: ModalSolver, modes: Modes, realisation: Realisation) -> None:
        super().__init__(realisation)
        self._solver, self._modes = solver, modes

    def per_mode(self, quantity: str) -> Value:
        if quantity in _OF_SHAPES:
            factors = self.once("participation", self._participation)[:, "xyz".index(quantity[-1])]
            return abs(factors) if quantity.startswith("participation") else factors * factors
        angular = np.sqrt(self._modes.traced_eigenvalues())
        if quantity == "period":
            return 2 * np.pi / angular
        return angular / (2 * np.pi) if quantity == "frequency" else angular

    def _participation(self) -> Value:
        """shape^T M r for the rigid translations r: (modes, axes, samples)."""
        structure, mass = self._solver.structure, self._solver.mass(self.realisation)
        rigid, border = structure.unknowns.translations()[..., None], structure.sparsity.onto_free
        forces = multiply(structure.pattern, structure.inner(mass), rigid[: structure.unknowns.free])
        return gram(self._modes.traced_shapes(), forces + border.times(mass, linear(border.pick, rigid)))

    def outputs(self) -> dict[str, Output]:
        return self._solver.shape_outputs(self._modes.matched(by_weight=True), self.realisation.samples)
