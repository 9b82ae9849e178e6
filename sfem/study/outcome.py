"""What a study has found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sfem.problem.discrete_field import expansion_in_words
from sfem.problem.results import Result, Table, aligned, as_html, as_json, shown
from sfem.study.schema import FORMAT

if TYPE_CHECKING:
    from sfem.study.loading import Study


def nominal_table(nominal: Mapping[str, float]) -> Table:
    return [["response", "nominal"], *([name, shown(value)] for name, value in nominal.items())]


@dataclass(eq=False, repr=False, kw_only=True)
class StudyResult:
    """The `nominal` responses and the `runs` by name. `complete` is false if a run failed or did not converge,
    or if something could not be written. `study` is None for results that were loaded from their folder.

    `origin` has what is needed to repeat it: the versions, and checksums of the study and the mesh.
    """

    study: "Study | None"
    title: str
    seed: int
    dimension: int
    folder: Path
    nominal: dict[str, float]
    fields: dict[str, dict[str, Any]]
    warnings: list[str]
    origin: dict[str, Any]
    runs: dict[str, Result] = field(default_factory=dict)
    complete: bool = True
    finished: bool = False

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        head = {"format": FORMAT, "sfem": self.origin["versions"].get("sfem"), "title": self.title, "seed": self.seed}
        model = {"dimension": self.dimension, "fields": self.fields, "nominal": self.nominal}
        runs = {name: result.summary() for name, result in self.runs.items()}
        state = {"warnings": self.warnings, "runs": runs, "finished": self.finished, "origin": self.origin}
        return as_json(head | model | state)

    def __repr__(self) -> str:
        lines = [self.title, f"seed {self.seed}, {self.dimension} standard normal variables"]
        lines += [f"field {name}: {expansion_in_words(own)}" for name, own in self.fields.items()]
        if self.nominal:
            lines += ["", *aligned(nominal_table(self.nominal))]
        for name, result in self.runs.items():
            lines += ["", f"{name} - {result.headline()}", *aligned(result.table())]
        if not self.finished:
            lines += ["", "The study was interrupted, and may lack runs."]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [as_html(self.title, nominal_table(self.nominal) if self.nominal else [], self.warnings)]
        for name, own in self.runs.items():
            doubts = [text for text in own.warnings if text not in self.warnings]
            parts.append(as_html(f"{name} - {own.headline()}", own.table(), doubts))
        return "".join(parts)
