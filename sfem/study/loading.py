"""Reads a study file into a problem and its runs."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sfem.analysis.kinds import ANALYSES
from sfem.analysis.response import Response
from sfem.arrays import Floats
from sfem.errors import InputError, located, unknown
from sfem.names import spelled
from sfem.probability.variables import Correlations, RandomInput
from sfem.problem.model import Model
from sfem.problem.problem import Problem
from sfem.registry import Registry, installed
from sfem.spreadsheets import read_table
from sfem.study.external_table import external_problem
from sfem.study.input_tables import correlations_from_tables, inputs_from_tables
from sfem.study.mesh_table import mesh_from_table
from sfem.study.process_tables import processes_from_tables
from sfem.study.run_tables import RunPlan, plans_from_tables
from sfem.study.schema import ImperfectionTable, LinkTable, StudyFile, Table
from sfem.study.tables import require
from sfem.study.toml_text import parse_study
from sfem.textfiles import is_garbled, read_text, relative_path

_MODEL_TABLES = ("processes", "parts", "supports", "ties", "rigid_links", "loads", "imperfections", "analysis")


@dataclass(frozen=True, eq=False)
class Study:
    """A study file that has been read and checked. Its `problem` can be used like any other."""

    path: Path
    title: str
    seed: int | None
    problem: Problem
    runs: dict[str, RunPlan]


def read_study(
    path: str | os.PathLike[str], *, registry: Registry | None = None, allow_commands: bool = False
) -> Study:
    """Read and check a study file. One that runs an external program needs `allow_commands`."""
    path = Path(path)
    with located(str(path)):
        study = StudyFile(**parse_study(read_text(path)))
        problem = _problem(study, path.parent, registry or installed(), allow_commands)
        return Study(
            path, study.title or path.stem, study.seed, problem, plans_from_tables(study.runs, problem, path.parent)
        )


def read_model(path: Path, registry: Registry | None) -> Model:
    """A study's model alone, which need not be solvable."""
    with located(str(path)):
        study, registry = StudyFile(**parse_study(read_text(path))), registry or installed()
        return _model(study, path.parent, *_inputs(study, path.parent, registry), registry)


def mean_model(study: Study) -> tuple[dict[str, float], list[str]]:
    """The nominal responses, and all that is doubtful before any run."""
    problem = study.problem
    with located(str(study.path)):
        warnings, nominal = [*problem.registry.faults, *problem.warnings], problem.compute(None)
    if study.title != study.path.stem and is_garbled(study.title, study.path):
        warnings.append(f"The title reads as {study.title!r:.60} in the Western code page. Save the study as UTF-8.")
    warnings += [f"With every input at its mean there is no response: {cause}." for cause in nominal.causes.values()]
    return {name: float(values[0]) for name, values in nominal.values.items()}, warnings


def _inputs(study: StudyFile, folder: Path, registry: Registry) -> tuple[list[RandomInput], Correlations]:
    inputs, correlations = inputs_from_tables(study, folder, registry), correlations_from_tables(study)
    return [*inputs, *processes_from_tables(study, folder, registry)], correlations


def _problem(study: StudyFile, folder: Path, registry: Registry, allow_commands: bool) -> Problem:
    inputs, correlations = _inputs(study, folder, registry)
    if study.external is not None:
        return external_problem(study, folder, inputs, correlations, registry, allow_commands)
    if study.mesh is None:
        needing = [key for key in _MODEL_TABLES if getattr(study, key)]
        needing += [f"responses.{name}" for name, source in study.responses.items() if isinstance(source, dict)]
        if needing:
            raise InputError("this needs a [mesh].", needing[0])
        if not inputs and not study.responses:
            raise InputError("the study is empty. It needs a [mesh], or [variables] and [responses].")
        return Problem(study.responses, inputs, correlations=correlations, registry=registry)
    model = _model(study, folder, inputs, correlations, registry)
    responses = {}
    for name, source in study.responses.items():
        with located(f"responses.{name}"):
            responses[name] = Response(**source) if isinstance(source, dict) else source
    with located("analysis"):
        analysis = _analysis(dict(study.analysis))
    return model.problem(analysis, **responses)


def _model(
    study: StudyFile, folder: Path, inputs: list[RandomInput], correlations: Correlations, registry: Registry
) -> Model:
    assert study.mesh is not None
    with located("mesh"):
        mesh = mesh_from_table(study.mesh, folder, registry)
        model = Model(mesh, inputs, correlations=correlations, registry=registry)
    for number, table in enumerate(map(dict, study.parts), 1):
        with located(f"parts[{number}]"):
            model.add(table.pop("at", None), require(table, "element"), **table)
    for number, table in enumerate(map(dict, study.supports), 1):
        with located(f"supports[{number}]"):
            model.fix(require(table, "at"), table.pop("fix", []), **table)
    for key, link in (("ties", model.tie), ("rigid_links", model.rigid_link)):
        for number, table in enumerate(getattr(study, key), 1):
            with located(f"{key}[{number}]"):
                stated = LinkTable(**table)
                link(stated.at, stated.to, *np.atleast_1d(stated.directions).tolist())
    for number, table in enumerate(study.imperfections, 1):
        with located(f"imperfections[{number}]"):
            own = ImperfectionTable(**table)
            model.imperfection(own.at, own.offset, direction=own.direction, zero_at_supports=own.zero_at_supports)
    for number, table in enumerate(map(dict, study.loads), 1):
        with located(f"loads[{number}]"):
            if isinstance(table.get("history"), str):
                with located("history"):
                    table["history"] = _record(relative_path(table["history"], folder))
            model.load(table.pop("at", None), **table)
    return model


def _record(path: Path) -> Floats:
    """The columns of a table, with the time first if a heading says which that is."""
    columns = read_table(path)
    order = sorted(columns, key=lambda heading: not re.match(r"(t|time)\b", heading, re.IGNORECASE))
    return np.column_stack([columns[heading] for heading in order])


def _analysis(table: Table) -> Any:
    kind = table.pop("type", "static")
    if (name := spelled("analysis", kind, ANALYSES)) is None:
        with located("type"):
            raise unknown("analysis", kind, ANALYSES)
    return ANALYSES[name](**table)
