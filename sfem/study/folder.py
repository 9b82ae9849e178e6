"""The result folder: finding a place for it, its summary, and writing its data files."""

import itertools
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sfem.errors import InputError, located
from sfem.problem.columns import write_columns
from sfem.problem.problem import Problem
from sfem.problem.results import Result, as_json, every_table
from sfem.study.schema import FORMAT
from sfem.view import datasets

SUMMARY, REPORT, MODEL, RUNS = "summary.json", "report.html", "model", "runs"
CHECKPOINT = "checkpoint.sqlite"


def claim_folder(wanted: Path) -> Path | None:
    """Make the folder ready. Earlier results in it are moved to a new folder beside it, which is returned."""
    try:
        wanted.mkdir(parents=True, exist_ok=True)
        present = [
            wanted / name
            for name in (SUMMARY, REPORT, MODEL, RUNS, CHECKPOINT, f"{CHECKPOINT}-journal")
            if (wanted / name).exists()
        ]
        if present and not _holds_results(wanted):
            raise InputError(f"{present[0]} exists, and is not sfem's. Choose another result folder.")
        earlier = None
        if present:
            places = (Path(f"{wanted.resolve()}-{number}") for number in itertools.count(1))
            earlier = next(place for place in places if not place.exists())
            earlier.mkdir()
            for path in present:
                path.rename(earlier / path.name)
        return earlier
    except OSError as error:
        raise InputError(f"the result folder {wanted} cannot be written: {error.strerror}.") from None


def _holds_results(folder: Path) -> bool:
    try:
        return _summary_in(folder) is not None
    except OSError:
        return False


def _summary_in(folder: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except ValueError:
        return None
    return summary if isinstance(summary, dict) and summary.keys() >= {"format", "runs", "nominal"} else None


def folder_of(path: str | os.PathLike[str]) -> Path:
    """Its summary stands for a result folder."""
    return Path(path).parent if Path(path).name == SUMMARY else Path(path)


def read_summary(folder: Path) -> dict[str, Any]:
    with located(str(folder / SUMMARY)):
        try:
            summary = _summary_in(folder)
        except OSError as error:
            raise InputError(f"it cannot be read ({error.strerror}). Name a folder that `sfem run` wrote.") from None
        if summary is None:
            raise InputError("this is not the summary of a study.")
        if (found := summary["format"]) != FORMAT:
            raise InputError(f"it has format {found!r:.20}, and this sfem reads format {FORMAT}. Upgrade sfem.")
    return summary


def summary_text(summary: Mapping[str, Any]) -> str:
    return json.dumps(as_json(summary), indent=2, allow_nan=False)


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Replace the summary in one step, so that an interruption leaves the last whole one."""
    partial = folder / f"{SUMMARY}.partial"
    partial.write_text(summary_text(summary) + "\n", encoding="utf-8")
    partial.replace(folder / SUMMARY)


def write_model(folder: Path, problem: Problem) -> None:
    if problem.layout is None:
        return
    (folder / MODEL).mkdir(exist_ok=True)
    _write_fields(folder / MODEL / "nominal", problem, datasets.nominal_outputs(problem))
    for name, field in problem.inputs.fields.items():
        if field.basis.eigenvalues is not None:
            datasets.mode_grid(problem.layout, field).save(folder / MODEL / f"{name}_modes.vtu")


def write_run(folder: Path, name: str, result: Result) -> None:
    own = folder / RUNS / name
    tables = every_table(result)
    if tables or result.fields or result.realisations:
        own.mkdir(parents=True, exist_ok=True)
    for table, columns in tables.items():
        write_columns(own / f"{table}.csv", columns)
    if result.problem is None or result.problem.layout is None:
        return
    _write_fields(own / "fields", result.problem, datasets.field_statistics(result))
    if result.realisations:
        _write_fields(own / "realisations", result.problem, datasets.realised_outputs(result))
        for field in result.problem.inputs.fields:
            datasets.realisation_grid(result, field).save(own / f"{field}_realisations.vtu")


def _write_fields(stem: Path, problem: Problem, arrays: datasets.Arrays) -> None:
    """Fields over the mesh go into a VTU file, and those over time or frequency into a table."""
    layout = problem.layout
    assert layout is not None
    if any(over != "steps" for over, _ in arrays.values()):
        datasets.result_grid(layout, arrays).save(stem.with_suffix(".vtu"))
    if over_steps := {name: values for name, (over, values) in arrays.items() if over == "steps"}:
        write_columns(stem.with_suffix(".csv"), {str(layout.axis): np.asarray(layout.steps), **over_steps})
