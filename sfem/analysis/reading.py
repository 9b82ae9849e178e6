"""Sets a response up for a solver, and reads it from its states."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from sfem.analysis.block import Block
from sfem.analysis.carriers import selected_cells
from sfem.analysis.coarse_beams import DIVIDE
from sfem.analysis.gauges import ElementGauges, Gauge, governing
from sfem.analysis.motion_gauges import between_nodes, motion_gauge
from sfem.analysis.places import Places, at_nodes, at_point, at_stations, locate
from sfem.analysis.response import Response, reduced
from sfem.analysis.solver import VON_MISES, Solver, State
from sfem.arrays import Floats
from sfem.elements.element import DIRECTIONS
from sfem.errors import InputError, located, unknown
from sfem.linalg.products import SparseMap
from sfem.mesh.selection import Selection, select
from sfem.names import spelled
from sfem.tracing import Value, concatenate, linear

_REACTIONS = tuple(f"reaction_{name}" for name in ("x", "y", "z", "mx", "my", "mz"))
# Name: the directions that it measures, and the derivative in time.
_MOTIONS = {name: ([direction], 0) for direction, name in enumerate(DIRECTIONS)} | {"displacement": ([0, 1, 2], 0)}
_MOTIONS |= {
    letter + axis: ([direction], rate) for rate, letter in ((1, "v"), (2, "a")) for direction, axis in enumerate("xyz")
}
_NEEDING = {"frequency": "modal", "period": "modal", "load_factor": "buckling", "limit_load": "nonlinear"}
_TOLERATED_BETWEEN = 0.03


class Reading:
    """A response set up for one solver."""

    def __init__(self, response: Response, solver: Solver) -> None:
        known = [*_MOTIONS, *_REACTIONS, *solver.mode_quantities, *solver.step_quantities]
        known += [name for block in solver.structure.blocks for name in solver.quantities(block)]
        response = response.model_copy(
            update={"quantity": spelled("quantity", response.quantity, set(known)) or response.quantity}
        )
        self._response, self._solver, self._structure = response, solver, solver.structure
        self.warnings: list[str] = []
        self._weights: Floats | None = None
        if solver.mode_quantities:
            self._gauge, self._places = self._mode_gauge(), 1
        elif response.quantity in solver.step_quantities:
            for key in ("at", "reduce", "averaged", "relative_to", "mode"):
                self._refuse(key, "a quantity that has a place or a mode")
            self._gauge, self._places = lambda state: state.per_step(response.quantity)[None], 1
        else:
            self._refuse("mode", "a modal or buckling analysis")
            with located("at"):
                self._selection = select(self._structure.mesh, response.at)
            self._gauge, self._places = self._place_gauge()
        if self._places > 1 and response.reduce in (None, "last"):
            hint = ' For the last step, add `over_steps = "last"`.' if response.reduce else ""
            raise InputError(
                f"it is read at {self._places} places; add `reduce`: max, min, max_abs, mean or sum.{hint}"
            )
        self._step = self._step_weights()
        if (
            response.reduce == "sum"
            and solver.axis in ("time", "frequency")
            and not (self._step or response.over_steps)
        ):
            self.warnings.append(
                f"It is summed over {solver.axis} too, and so grows with the number of steps. "
                'For the peak of the sum, add `over_steps = "max_abs"`.'
            )
        self._lens = solver.lens(
            bool(response.at_limit) or response.quantity == "limit_load", bool(response.over_steps)
        )

    def history(self, state: State) -> Value:
        """(steps, samples)."""
        return self._lens(state, lambda seen: reduced(self._gauge(seen), self._response.reduce, self._weights))

    def of_history(self, history: Value) -> Value:
        """The response, from its history over all the steps."""
        if self._step is not None:
            return linear(self._step, history)[0]
        return reduced(
            history, self._response.over_steps or (None if self._solver.axis == "step" else self._response.reduce)
        )

    def __call__(self, state: State) -> Value:
        return self.of_history(self.history(state))

    def _refuse(self, key: str, where: str) -> None:
        if getattr(self._response, key) is not None:
            raise InputError(f"this key has a meaning only in {where}.", key)

    def _step_weights(self) -> SparseMap | None:
        response, axis, steps = self._response, self._solver.axis, self._solver.steps
        for key, where in (("time", "a transient analysis"), ("frequency", "a harmonic analysis")):
            if axis != key:
                self._refuse(key, where)
        if axis == "step":
            return None
        self._refuse("at_limit", "a nonlinear static analysis")
        if axis is None:
            self._refuse("over_steps", "a transient, harmonic or nonlinear analysis")
            return None
        if (wanted := getattr(response, axis)) is None:
            if len(steps) > 1 and not (response.reduce or response.over_steps):
                raise InputError(f"it varies with {axis}; add `reduce` (such as max_abs or last), or give a `{axis}`.")
            return None
        self._refuse("over_steps", f"a response without a `{axis}`")
        if (same := np.flatnonzero(np.abs(steps - wanted) <= 1e-9 * steps.max())).size:
            return SparseMap(np.arange(len(steps))[None] == same[0])
        if axis != "time" or not steps[0] <= wanted <= steps[-1]:
            raise InputError(f"{wanted:g} is not among those analysed, {steps.min():g} to {steps.max():g}.", axis)
        return SparseMap(np.maximum(1 - np.abs(steps[None] - wanted) / (steps[1] - steps[0]), 0))

    def _mode_gauge(self) -> Gauge:
        quantity, mode = self._response.quantity, self._response.mode or 1
        if quantity not in self._solver.mode_quantities:
            raise unknown("quantity for this analysis", quantity, self._solver.mode_quantities)
        for key in ("at", "reduce", "averaged", "relative_to"):
            self._refuse(key, "an analysis that has displacements")
        if mode > self._solver.modes:
            raise InputError(f"the analysis computes {self._solver.modes} mode(s); raise its `modes`.", "mode")
        self._solver.watch_modes(quantity)
        return lambda state: state.per_mode(quantity)[mode - 1 : mode][:, None]

    def _place_gauge(self) -> tuple[Gauge, int]:
        quantity, blocks = self._response.quantity, self._structure.blocks
        if quantity not in _MOTIONS:
            self._refuse("relative_to", "a displacement, velocity or acceleration")
        if quantity in _MOTIONS or quantity in _REACTIONS:
            self._refuse("averaged", "stresses")
            return self._motion_gauge(*_MOTIONS[quantity]) if quantity in _MOTIONS else self._reaction_gauge()
        having = [block for block in blocks if quantity in self._solver.quantities(block)]
        if not having:
            if quantity in _NEEDING:
                raise InputError(f'{quantity} needs an [analysis] with type = "{_NEEDING[quantity]}".', "quantity")
            known = [name for block in blocks for name in self._solver.quantities(block)]
            known = [*DIRECTIONS, *known, *self._solver.step_quantities, *_REACTIONS, *_MOTIONS]
            raise unknown("quantity for this model and analysis", quantity, dict.fromkeys(known))
        return self._element_gauge(having)

    def _motion_gauge(self, directions: list[int], rate: int) -> tuple[Gauge, int]:
        if rate and self._solver.axis in (None, "step"):
            raise InputError("velocities and accelerations need a transient or harmonic analysis.", "quantity")
        with located("relative_to"):
            base = None if (at := self._response.relative_to) is None else select(self._structure.mesh, at)
        return motion_gauge(self._solver, self._selection, base, directions, rate)

    def doubts(self, state: State) -> list[str]:
        """Whether beams move further between their nodes than at them, in a static sample."""
        response, (directions, _) = self._response, _MOTIONS.get(self._response.quantity, ([], 0))
        if not directions or response.reduce not in ("max", "min", "max_abs") or response.relative_to is not None:
            return []
        inside = between_nodes(state, self._solver, self._selection, directions)
        at_nodes = self._gauge(state).ravel()
        every = np.append(at_nodes, inside[0] if len(inside) == 1 else np.linalg.norm(inside, axis=0))[:, None]
        found, true = (reduced(own, response.reduce)[0] for own in (at_nodes[:, None], every))
        doubt = f"It is read at the nodes, where its mean is {found:.3g}, but reaches {true:.3g} between them. {DIVIDE}"
        return [doubt] if abs(true - found) > _TOLERATED_BETWEEN * np.abs(every).max() else []

    def _reaction_gauge(self) -> tuple[Gauge, int]:
        structure, direction = self._structure, _REACTIONS.index(self._response.quantity)
        held, wanted = structure.unknowns.held, structure.unknowns.nodes_of(self._selection)
        nodes = np.concatenate([np.empty(0, int), *(support.nodes for support in held)])
        shares = np.concatenate([np.empty(0), *(np.full(len(s.nodes), s.vector[direction]) for s in held)])
        chosen = np.flatnonzero(np.isin(nodes, wanted) & (np.abs(shares) > 1e-12))
        if not len(chosen):
            raise InputError(f"no support holds {DIRECTIONS[direction]} at {self._selection.label}.", "quantity")
        supported, rows = np.unique(nodes[chosen], return_inverse=True)
        operator = SparseMap(sp.csr_array((shares[chosen], (rows, chosen)), (len(supported), len(nodes))))
        self._solver.watch(structure.sparsity.onto_held.pick, 2)
        return lambda state: state.reported(linear(operator, state.once("reactions", state.reactions))), len(supported)

    def _element_gauge(self, blocks: Sequence[Block]) -> tuple[Gauge, int]:
        response, selection = self._response, self._selection
        cells = {block: chosen for block in blocks if len(chosen := selected_cells(block, selection))}
        if response.quantity == VON_MISES and selection.point is None:
            lacking = [b for b in self._structure.blocks if b not in blocks and b.element.has_size]
            if labels := dict.fromkeys(b.label for b in lacking if len(selected_cells(b, selection))):
                self.warnings.append(f"von_mises leaves out {', '.join(labels)}: a beam needs a `section` for it.")
        # A group of cells is not its neighbours too, although they touch its nodes.
        if cells and selection.point is None and not response.averaged:
            groups = [at_stations(block, chosen) for block, chosen in cells.items()]
            self._weights = np.concatenate([_station_weights(places[0]) for places in groups])
        else:
            groups = self._at_nodes_or_point(list(cells) if cells and selection.named else blocks, selection)
        gauges = [ElementGauges(self._solver, places) for places in groups]
        each = [gauge.gauge(response.quantity) for gauge in gauges]

        def read(state: State) -> Value:
            return concatenate([gauge(state) for gauge in each])

        if response.reduce in (None, "last") and (selection.point is not None or len(selection.nodes) == 1):
            return lambda state: governing(read(state)), 1
        return read, sum(gauge.count for gauge in gauges)

    def _at_nodes_or_point(self, blocks: Sequence[Block], selection: Selection) -> list[list[Places]]:
        at_a_node = np.isin(selection.nodes, np.concatenate([block.cells.nodes.ravel() for block in blocks])).any()
        hits = locate(self._structure, blocks, selection) if selection.point is not None and not at_a_node else []
        groups = []
        for part in dict.fromkeys(block.part for block in blocks):
            own = [block for block in blocks if block.part is part]
            averaged = own[0].cells.reference.dimension > 1 and self._response.averaged is not False
            if own_hits := [hit for hit in hits if hit.block.part is part]:
                groups.append(at_point(own, own_hits, averaged))
            elif not hits and any(np.isin(block.cells.nodes, selection.nodes).any() for block in own):
                groups.append(at_nodes(own, selection.nodes, averaged)[0])
        if not groups:
            raise InputError(f"no cell at {selection.label} has {self._response.quantity}.", "quantity")
        return groups


def _station_weights(places: Places) -> Floats:
    """A mean over cells goes by their size, and along a line by the trapezoidal rule."""
    shares = np.ones(len(places.at))
    if places.at.shape[1] == 1 and len(shares) > 1:
        shares[np.abs(places.at[:, 0]) == 1] = 0.5
    return np.outer(
        places.block.weights(places.block.geometry.perfect)[places.cells].sum(1), shares / shares.sum()
    ).ravel()
