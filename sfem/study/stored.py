"""Reads a result folder back."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sfem.arrays import Floats
from sfem.errors import InputError, cause_of, located
from sfem.problem.columns import read_columns
from sfem.problem.layout import Layout
from sfem.problem.problem import Problem
from sfem.problem.results import FieldStatistics, Reliability, Result, Scatter, Statistics
from sfem.study.folder import RUNS, SUMMARY, folder_of, read_summary
from sfem.study.outcome import StudyResult

_FACTS = ("method", "converged", "evaluations", "gradients", "undefined", "seconds")


class _Details:
    """What a method's own kind of result has as attributes, such as a `band`, is among the stored details."""

    def __getattr__(self, name: str) -> Any:
        if name not in (details := vars(self).get("details", {})):
            raise AttributeError(name)
        if name == "variables":
            return {key: _statistics(dict(own)) for key, own in details[name].items()}
        return details[name]


class _StoredScatter(_Details, Scatter):
    def _whole(self) -> Scatter:
        return Scatter(responses={**self.responses, **getattr(self, "variables", {})})

    def __getitem__(self, name: str) -> Statistics:
        return self._whole()[name]

    def table(self) -> list[list[str]]:
        return self._whole().table()


class _StoredReliability(_Details, Reliability):
    pass


def load(folder: str | os.PathLike[str]) -> StudyResult:
    """The results in a folder that a study wrote, with their samples, tables and fields. They need no model."""
    folder = folder_of(folder)
    with located(str(folder / SUMMARY)):
        summary = read_summary(folder)
        try:
            return _study(summary, folder)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"this result folder is damaged ({cause_of(error)}).") from None


def _study(summary: dict[str, Any], folder: Path) -> StudyResult:
    runs = {name: _run(own, summary["seed"], folder / RUNS / Path(name).name) for name, own in summary["runs"].items()}
    finished = summary.get("finished", True)
    return StudyResult(
        study=None,
        folder=folder,
        nominal={name: _number(value) for name, value in summary["nominal"].items()},
        origin=summary.get("origin", {"versions": {"sfem": summary["sfem"]}}),
        runs=runs,
        complete=finished and all(own.converged for own in runs.values()),
        finished=finished,
        **{key: summary[key] for key in ("title", "seed", "dimension", "fields", "warnings")},
    )


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _run(entry: Mapping[str, Any], seed: int, folder: Path) -> Result:
    details = dict(entry)
    facts: dict[str, Any] = {key: details.pop(key) for key in _FACTS}
    facts |= {"warnings": tuple(details.pop("warnings")), "seed": seed}
    tables = {path.stem: read_columns(path) for path in sorted(folder.glob("*.csv")) if path.stem != "realisations"}
    facts["fields"], facts["problem"] = _fields(folder / "fields.vtu", tables.pop("fields", {}))
    facts |= {"samples": tables.pop("samples", {}), "tables": tables}
    if "pf" not in details:
        responses = {name: _statistics(dict(own)) for name, own in details.pop("responses").items()}
        return _StoredScatter(responses=responses, details=details, **facts)
    pf, beta, interval = (details.pop(key) for key in ("pf", "beta", "interval"))
    return _StoredReliability(pf=pf, beta=beta, interval=interval and tuple(interval), details=details, **facts)


def _statistics(entry: dict[str, Any]) -> Statistics:
    mean, std = _number(entry.pop("mean")), _number(entry.pop("std"))
    quantiles = [{float(p): _number(v) for p, v in entry.pop(key).items()} for key in ("quantiles", "quantile_errors")]
    return Statistics(mean, std, entry.pop("mean_error"), entry.pop("std_error"), quantiles[0], quantiles[1], entry)


def _fields(path: Path, histories: dict[str, Floats]) -> tuple[dict[str, FieldStatistics], Problem | None]:
    """Their statistics, and a problem that has nothing but their layout, on which they can be drawn."""
    axis = next(iter(histories), None)
    arrays = {name: ("steps", values) for name, values in histories.items() if name != axis}
    layout = Layout(np.empty((0, 3)), [], axis, histories[axis] if axis else None)
    if path.exists():
        from sfem.view.datasets import read_result_grid

        points, cells, on_mesh = read_result_grid(path)
        arrays, layout = arrays | on_mesh, Layout(points, cells, layout.axis, layout.steps)
    if not arrays:
        return {}, None
    problem = Problem({})
    problem.layout = layout
    names = [name.removesuffix("_mean") for name in arrays if name.endswith("_mean")]
    return {name: FieldStatistics(*arrays[f"{name}_mean"], arrays[f"{name}_std"][1]) for name in names}, problem
