"""What every kind of analysis provides."""

from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

import numpy as np

from sfem.analysis.block import Block
from sfem.analysis.loading import Action, Loading
from sfem.analysis.realisation import Output, Realisation
from sfem.analysis.structure import Structure
from sfem.arrays import Floats
from sfem.expressions import Expression
from sfem.linalg.lanes import LANES
from sfem.linalg.products import SparseMap
from sfem.memo import Memo
from sfem.settings import Settings
from sfem.tracing import Value

VON_MISES = "von_mises"


class State(Memo):
    """The solution for a batch at some of the solver's `steps`. Its arrays are (places, `width`, samples)."""

    width = 1

    def __init__(self, realisation: Realisation, steps: slice = slice(0, 1)) -> None:
        self.realisation, self.steps = realisation, steps
        super().__init__()

    def measure(self, operator: SparseMap, rate: int = 0) -> Value:
        """`operator` applied to all unknowns, or to their first or second derivative in time."""
        raise NotImplementedError

    def peaks(self, operator: SparseMap) -> Floats:
        """The greatest size of each row of `measure` over these steps, or over all up to them: (rows, samples)."""
        values = self.reported(self.measure(operator))
        return np.maximum(values.max(1), -values.min(1))

    def reactions(self) -> Value:
        """The forces that hold the prescribed values."""
        raise NotImplementedError

    def intensity(self, action: Action) -> Value:
        return action.intensity(self.realisation)

    def per_mode(self, quantity: str) -> Value:
        """(modes, samples)."""
        raise NotImplementedError

    def per_step(self, quantity: str) -> Value:
        """(steps, samples)."""
        raise NotImplementedError

    def at_points(self, block: Block, name: str) -> Value:
        """A nonlinear solution's resultant, or one of its `point_quantities`, at a block's integration points."""
        raise NotImplementedError

    def pictured(self) -> "State":
        """The state that whole fields show."""
        return self

    def reported(self, values: Value) -> Value:
        """What users see of a quantity that is linear in the solution."""
        return values

    def root(self, square: Callable[[Sequence[Value]], Value], components: Sequence[Value]) -> Value:
        """What users see of the square root of a quadratic form in such quantities."""
        return np.sqrt(square(components))

    def outputs(self) -> dict[str, Output]:
        """Fields that only this kind of analysis has."""
        return {}


# Given a solver's state and a function that reads (steps, samples) off a state, gives a response's history.
Lens = Callable[[State, Callable[[State], Value]], Value]


class Solver:
    """An analysis prepared for one structure. It keeps nothing between batches, so threads can share it."""

    # What it calls its steps, such as "time", or None.
    axis: ClassVar[str | None] = None
    # The quantities that it has for each mode. With these, it has no displacements or stresses.
    mode_quantities: tuple[str, ...] = ()
    # The quantities that it has for each step, at no place.
    step_quantities: tuple[str, ...] = ()
    is_nonlinear: ClassVar[bool] = False
    modes = 0
    steps: Floats = np.zeros(1)
    loading: Loading | None = None

    def __init__(self, structure: Structure) -> None:
        self.structure = structure

    @property
    def has_whole_fields(self) -> bool:
        """Whether one state stands for the analysis. If not, whole fields are only the peaks of the motion."""
        return len(self.steps) == 1

    @property
    def has_large_displacements(self) -> bool:
        return False

    def quantities(self, block: Block) -> list[str]:
        """What responses can ask of a block's cells."""
        faces = block.element.squared_von_mises(block.cells)
        named = [f"{VON_MISES}_{face}" for face in faces if face in ("top", "bottom")]
        return [*block.element.quantities(block.cells), *([VON_MISES] if faces else []), *named]

    def point_quantities(self, block: Block) -> tuple[str, ...]:
        """Those of them that are known at the integration points only."""
        return ()

    def lens(self, at_limit: bool, over_steps: bool) -> Lens:
        """Announce a response: whether it is read at the limit load, and whether it needs every step."""
        return lambda state, read: read(state)

    def watch(self, operator: SparseMap, rate: int = 0) -> SparseMap:
        """Announce an operator that `State.measure` will be given, and the highest rate."""
        return operator

    def watch_modes(self, quantity: str) -> None:
        """Announce a quantity that `State.per_mode` will be asked for."""

    def calibrate(self, nominal: Realisation) -> list[str]:
        """Study the mean model before any sample: refuse it if it is unsound, and return warnings."""
        raise NotImplementedError

    def solve(self, realisation: Realisation, detailed: bool) -> State:
        """Solve a batch. `detailed` announces that whole fields will be asked for."""
        raise NotImplementedError

    def states(self, realisation: Realisation, detailed: bool) -> Iterator[State]:
        """The solution a few steps at a time. A solver with one step only has to implement `solve`."""
        yield self.solve(realisation, detailed)

    @property
    def batch_numbers(self) -> int:
        """Those that a batch may work on. Larger batches fall out of the caches, and smaller ones wait for Python."""
        return 1 << 22

    @property
    def least_batch(self) -> int:
        return LANES

    @property
    def numbers_per_sample(self) -> int:
        """Roughly the working memory of one sample, which sizes the batches."""
        sparsity = self.structure.sparsity
        factor = sparsity.pattern.factor_size if sparsity.pattern else 0
        moving = [block for block in self.structure.blocks if block.geometry.offsets]
        rebuilt = sum(len(block.cells) * len(block.rule) * block.size**2 for block in moving)
        return factor + sparsity.count + 30 * self.structure.unknowns.size + 4 * rebuilt


class Analysis(Settings):
    """The options of one kind of analysis."""

    def expressions(self) -> Iterator[Expression]:
        """The expressions among its options, which may bring random inputs along."""
        return iter(())

    def prepare(self, structure: Structure) -> Solver:
        raise NotImplementedError
