"""What a report says of a study in words: its questions, its model and its inputs."""

from typing import Any

from sfem.problem.discrete_field import expansion_in_words
from sfem.problem.problem import Problem
from sfem.problem.results import Table, shown
from sfem.study.loading import Study
from sfem.study.toml_text import parse_study
from sfem.textfiles import read_text


def report_facts(study: Study) -> dict[str, Any]:
    text = read_text(study.path)
    tables = parse_study(text)
    return {
        "source": text,
        "limit_states": {
            name: _written(own["limit_state"]) for name, own in tables.get("runs", {}).items() if "limit_state" in own
        },
        "meanings": {name: _written(own) for name, own in tables.get("responses", {}).items()},
        "analysis": _written({"type": "static"} | tables.get("analysis", {})),
        "parts": _parts(study.problem),
        "inputs": _inputs(study.problem, tables),
    }


def _written(value: Any, nested: bool = False) -> str:
    if isinstance(value, dict):
        text = ", ".join(f"{key} = {_written(own, True)}" for key, own in value.items())
        return f"({text})" if nested else text
    if isinstance(value, list):
        return f"[{', '.join(_written(own, True) for own in value[:12])}{', ...' * (len(value) > 12)}]"
    return shown(value) if isinstance(value, float) else str(value)


def _parts(problem: Problem) -> Table:
    if (structure := getattr(problem, "structure", None)) is None:
        return []
    rows = [["part", "cells", "properties"]]
    for part in structure.definition.parts:
        stated = {
            name: str(value) for name, (allowed, value) in part.values.items() if str(value) != shown(allowed.default)
        }
        counts = ", ".join(f"{len(nodes):,} {kind}" for kind, nodes in part.cells.items())
        rows.append([problem.registry.name_of("element", part.element), counts, _written(stated)])
    return rows


def _inputs(problem: Problem, tables: dict[str, Any]) -> Table:
    rows = [["input", "kind", "as stated", "represented by"]]
    for key, kind in (("variables", "variable"), ("fields", "field"), ("processes", "process")):
        for name, table in tables.get(key, {}).items():
            field = problem.inputs.fields.get(name)
            terms = expansion_in_words(field.summary()) if field else ""
            rows.append([name, kind, _written(table), terms])
    rows += [
        [" and ".join(own["between"]), "correlation", _written(own["value"]), ""]
        for own in tables.get("correlations", [])
    ]
    return rows if len(rows) > 1 else []
