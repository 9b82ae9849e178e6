"""What methods return. Every result carries its error, its cost and whether it converged."""

import html
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from sfem.arrays import Floats
from sfem.errors import InputError, unknown
from sfem.problem.columns import write_columns

if TYPE_CHECKING:
    from sfem.problem.problem import Problem

Table = list[list[str]]


@dataclass(frozen=True, eq=False)
class FieldStatistics:
    """The mean and the standard deviation of a whole field, `over` nodes, cells or steps."""

    over: str
    mean: Floats
    std: Floats


@dataclass(frozen=True, eq=False)
class Statistics:
    """The scatter of one response. Errors are standard errors, or None for a method that has none.

    `quantiles` and `quantile_errors` are keyed by probability, and `details` holds what only this method gives.
    """

    mean: float
    std: float
    mean_error: float | None = None
    std_error: float | None = None
    quantiles: Mapping[float, float] = field(default_factory=dict)
    quantile_errors: Mapping[float, float] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def cov(self) -> float:
        """The coefficient of variation."""
        return self.std / abs(self.mean) if self.mean else math.nan

    def summary(self) -> dict[str, Any]:
        own = {
            key: getattr(self, key)
            for key in ("mean", "std", "mean_error", "std_error", "quantiles", "quantile_errors")
        }
        return as_json(own | dict(self.details))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """A method states the first group of attributes; its run fills in the second.

    `details` goes into the summary. `samples`, and each of `tables`, are columns by name and become CSV
    files. `realisations` are standard normal points worth drawing, such as a design point.
    """

    converged: bool = True
    details: Mapping[str, Any] = field(default_factory=dict)
    samples: Mapping[str, Floats] = field(default_factory=dict)
    tables: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    fields: Mapping[str, FieldStatistics] = field(default_factory=dict)
    realisations: Mapping[str, Floats] = field(default_factory=dict)

    method: str = ""
    evaluations: int = 0
    gradients: int = 0
    undefined: int = 0
    seconds: float = 0.0
    seed: int | None = None
    warnings: tuple[str, ...] = ()
    problem: "Problem | None" = None

    def answer(self) -> dict[str, Any]:
        return {}

    def table(self) -> Table:
        """The answer as rows of text, the first being the heading."""
        return []

    def summary(self) -> dict[str, Any]:
        """The run's entry in `summary.json`."""
        keys = ("method", "converged", "evaluations", "gradients", "undefined", "seconds", "warnings")
        return as_json(dict(self.details) | {key: getattr(self, key) for key in keys} | self.answer())

    def headline(self) -> str:
        gradients = f", {self.gradients:,} gradients" if self.gradients else ""
        undefined = f", {self.undefined:,} undefined" if self.undefined else ""
        verdict = "" if self.converged else ", NOT CONVERGED"
        return f"{self.method}: {self.evaluations:,} evaluations{gradients}{undefined}, {self.seconds:.2g} s{verdict}"

    def __repr__(self) -> str:
        return "\n".join([self.headline(), *aligned(self.table()), *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return as_html(self.headline(), self.table(), self.warnings)

    def _columns(self, table: str) -> Mapping[str, Floats]:
        if table not in (tables := every_table(self)):
            if table == "samples":
                raise InputError(f"{self.method} keeps no samples. `to_pandas()` and `summary()` give its answer.")
            raise unknown("table", table, tables)
        return tables[table]

    def to_csv(self, path: str | os.PathLike[str], table: str = "samples") -> None:
        """Write the `samples`, or one of the `tables`."""
        write_columns(Path(path), self._columns(table))

    def to_pandas(self, table: str | None = None) -> Any:
        """The answer as a data frame; or the `"samples"`, or one of the `tables`."""
        try:
            import pandas
        except ImportError:
            raise InputError("this needs pandas: pip install pandas.") from None
        if table is not None:
            return pandas.DataFrame(dict(self._columns(table)))
        rows = self.answer().get("responses", {self.method: self.answer()})
        return pandas.json_normalize(list(rows.values()), sep="_").set_index(pandas.Index(list(rows)))

    def plot(self, name: str, statistic: str = "mean", *, save: str | os.PathLike[str] | None = None) -> Any:
        """Draw the `mean` or `std` of a field, such as `von_mises` or `ux`, or a response's histogram.

        It is shown, or written to `save`. Returns the PyVista plotter or the matplotlib figure.
        """
        from sfem.view.plot import plot_result

        return plot_result(self, name, statistic, save)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Scatter(Result):
    """How much the responses scatter. `result["tip"]` is a response's `Statistics`."""

    responses: Mapping[str, Statistics]

    def __getitem__(self, name: str) -> Statistics:
        if name not in self.responses:
            raise unknown("response", name, self.responses)
        return self.responses[name]

    def answer(self) -> dict[str, Any]:
        return {"responses": {name: statistics.summary() for name, statistics in self.responses.items()}}

    def table(self) -> Table:
        levels = sorted({level for own in self.responses.values() for level in own.quantiles})
        levels = levels if len(levels) < 3 else [levels[0], levels[-1]]
        rows = [["response", "mean", "+/-", "std", "+/-", "c.o.v.", *(f"{100 * level:g}%" for level in levels)]]
        for name, own in self.responses.items():
            moments = [shown(own.mean), shown(own.mean_error, 2), shown(own.std, 4), shown(own.std_error, 2)]
            rows.append([name, *moments, shown(own.cov, 3), *(shown(own.quantiles.get(level), 4) for level in levels)])
        return rows


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Reliability(Result):
    """The probability of failure, with a 95% `interval` if the method has one. `pf` is None where there
    is no usable estimate. `beta` is -Phi^-1(pf) unless the method states it."""

    pf: float | None
    beta: float | None = None
    interval: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.beta is None and self.pf is not None:
            object.__setattr__(self, "beta", -float(special.ndtri(self.pf)))

    def answer(self) -> dict[str, Any]:
        return {"pf": self.pf, "beta": self.beta, "interval": self.interval}

    def table(self) -> Table:
        interval = "none" if self.interval is None else " to ".join(shown(end, 3) for end in self.interval)
        return [["pf", "95% interval", "beta"], [shown(self.pf, 4), interval, shown(self.beta, 5)]]


def every_table(result: Result) -> Mapping[str, Mapping[str, Floats]]:
    return {"samples": result.samples, **result.tables} if result.samples else result.tables


def shown(value: float | None, digits: int = 6) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def aligned(table: Table) -> list[str]:
    """The lines of a table, with names to the left and numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table]


def as_html(heading: str, table: Table, warnings: Iterable[str]) -> str:
    """For notebooks."""
    rows = [
        "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th", *["td"] * len(table)], table, strict=False)
    ]
    doubts = "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in warnings)
    return f"<p><b>{html.escape(heading)}</b></p><table>{''.join(rows)}</table>{doubts}"


def as_json(value: Any) -> Any:
    """Plain values that strict JSON can hold: null for what is not finite."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
