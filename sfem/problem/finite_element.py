"""A finite-element model and an analysis as a problem."""

from collections.abc import Collection, Iterable, Mapping
from threading import Lock

import numpy as np

from sfem.analysis.definition import Definition
from sfem.analysis.imperfections import held_at_supports
from sfem.analysis.load_checks import load_doubts, unit_doubts, weight_doubts
from sfem.analysis.outputs import FieldOutputs
from sfem.analysis.reading import Reading
from sfem.analysis.realisation import TIME, Output, Realisation, Scope
from sfem.analysis.response import Response
from sfem.analysis.solver import Analysis
from sfem.analysis.static import StaticSolver
from sfem.analysis.structure import Structure
from sfem.arrays import AXES
from sfem.errors import InputError, located
from sfem.expressions import ExpressionLike, check_name
from sfem.linalg.lanes import LANES
from sfem.probability.fields import RandomField
from sfem.probability.processes import RandomProcess
from sfem.probability.variables import Correlations, RandomInput
from sfem.problem.chances import range_warnings
from sfem.problem.field_placement import field_method
from sfem.problem.inputs import Inputs, gather_inputs
from sfem.problem.layout import Layout
from sfem.problem.problem import Problem, parse_responses
from sfem.problem.process_loads import processes_in_loads, shaken
from sfem.problem.process_model import ModelSystem
from sfem.registry import Registry
from sfem.resources import require_memory
from sfem.tracing import Value, concatenate


class FiniteElementProblem(Problem):
    """Made by `Model.problem`."""

    def __init__(
        self,
        definition: Definition,
        analysis: Analysis,
        responses: Mapping[str, Response | ExpressionLike],
        inputs: Iterable[RandomInput],
        correlations: Correlations,
        registry: Registry,
    ) -> None:
        derived = parse_responses({name: item for name, item in responses.items() if not isinstance(item, Response)})
        described = gather_inputs(
            inputs, *(item.inputs for item in (*definition.expressions(), *analysis.expressions(), *derived.values()))
        )
        described = held_at_supports(definition, described)
        processes = {name: item for name, item in described.items() if isinstance(item, RandomProcess)}
        self._shaking = processes_in_loads(definition, analysis, processes)
        self._scope = Scope(
            {name: item.distribution.nominal for name, item in described.items() if name not in processes},
            {
                n: field_method(f, "discretiser", registry).rule
                for n, f in described.items()
                if isinstance(f, RandomField)
            },
            processes={name: len(processes[name].stations) > 1 for name in self._shaking},
        )
        if clash := described.keys() & set(AXES):
            raise InputError(f"'{min(clash)}' is a coordinate in a model with a mesh; give the input another name.")
        self.structure = Structure(definition, self._scope)
        self.solver = analysis.prepare(self.structure)
        if self.solver.axis == "time" and TIME in described:
            raise InputError(f"'{TIME}' is the time in a transient analysis; give the input another name.")
        self._readings: dict[str, Reading] = {}
        for name, response in responses.items():
            if isinstance(response, Response):
                with located(f"responses.{name}"):
                    check_name(name)
                    self._readings[name] = Reading(response, self.solver)
        # Set up when whole fields are first wanted, and shared by copies of the problem.
        self._outputs: list[FieldOutputs] = []
        self._outputs_lock = Lock()
        cells = [(block.cells.type, block.cells.nodes) for block in self.structure.blocks]
        self.layout = Layout(definition.mesh.points, cells, self.solver.axis, self.solver.steps)
        super().__init__(derived, described.values(), correlations=correlations, registry=registry)
        self._warnings = [*self.structure.warnings, *self._calibrate(), *range_warnings(definition, described)]
        if not self.solver.is_nonlinear and (idle := [part.label for part in definition.parts if part.material]):
            self._warnings.append(f"This analysis is linear, and takes the `material` of {', '.join(idle)} as elastic.")
        self._warnings += [f"{name}: {text}" for name, reading in self._readings.items() for text in reading.warnings]

    def _make_inputs(self, described: Mapping[str, RandomInput], correlations: Correlations) -> Inputs:
        times = dict.fromkeys(self._shaking, self.solver.steps)
        return Inputs(described.values(), correlations, self._scope.sites, self.registry, times=times)

    def _calibrate(self) -> list[str]:
        batch = 8.0 * self.solver.least_batch * self.solver.numbers_per_sample
        require_memory(batch, "one batch of this model", "Use a coarser mesh.")
        nominal = self.inputs.nominal()
        self._verify_properties(nominal)
        if nominal.causes:
            raise InputError(f"{nominal.causes[0]} with every input at its mean.")
        if self._shaking:
            nominal.once("shaken", lambda: shaken(self.inputs))
        with np.errstate(all="ignore"):
            return self.solver.calibrate(nominal) + self._doubts(nominal)

    def _doubts(self, nominal: Realisation) -> list[str]:
        solver, structure, found = self.solver, self.structure, list[str]()
        if solver.loading is not None:
            times = solver.steps if solver.axis == "time" else None
            found += load_doubts(structure, solver.loading, nominal, times) + weight_doubts(structure, solver.loading)
        if isinstance(solver, StaticSolver):
            state = solver.solve(nominal, detailed=True)
            found += unit_doubts(structure, state)
            found += [f"{name}: {text}" for name, own in self._readings.items() for text in own.doubts(state)]
        return found

    def _verify_properties(self, realisation: Realisation) -> None:
        for block in self.structure.blocks:
            block.coefficients.verify(realisation)
            block.geometry.shape(realisation)

    @property
    def model_responses(self) -> tuple[str, ...]:
        return tuple(self._readings)

    @property
    def warnings(self) -> list[str]:
        return [*self._warnings, *super().warnings]

    @property
    def batch_size(self) -> int:
        points = sum(len(sites) for field in self.inputs.fields.values() for sites in field.sampled)
        points += sum(own.dimension for own in self.inputs.processes.values())
        groups = self.solver.batch_numbers // (LANES * (self.solver.numbers_per_sample + 4 * points))
        return max(LANES * int(np.clip(groups, 1, 2048 // LANES)), self.solver.least_batch)

    def respond(
        self, realisation: Realisation, names: Collection[str], detailed: bool
    ) -> tuple[dict[str, Value], dict[str, Output]]:
        self._verify_properties(realisation)
        pieces: dict[str, list[Value]] = {name: [] for name in self._readings if detailed or name in names}
        outputs: dict[str, Output] = {}
        for state in self.solver.states(realisation, detailed):
            for name, own in pieces.items():
                own.append(self._readings[name].history(state))
            if detailed:
                found = state.outputs() if self.solver.mode_quantities else self._field_outputs()(state)
                outputs = {
                    n: Output(over, np.maximum(v, outputs[n].values) if outputs else v)
                    for n, (over, v) in found.items()
                }
        histories = {name: concatenate(own) for name, own in pieces.items()}
        if detailed and len(self.solver.steps) > 1:
            outputs |= {f"{name}_history": Output("steps", history) for name, history in histories.items()}
        return {name: self._readings[name].of_history(history) for name, history in histories.items()}, outputs

    def _dynamic_system(self) -> ModelSystem | None:
        return ModelSystem(self) if self.solver.axis == "time" else None

    def _field_outputs(self) -> FieldOutputs:
        with self._outputs_lock:
            if not self._outputs:
                self._outputs.append(FieldOutputs(self.solver))
        return self._outputs[0]
