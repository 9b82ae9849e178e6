"""Tries a study without running it: its input, its mean model, and what its runs will cost."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sfem.errors import cause_of
from sfem.problem.dispatch import batch_memory, sample_memory
from sfem.problem.executor import resolve_workers
from sfem.problem.questions import conduct
from sfem.problem.results import aligned, as_json
from sfem.problem.run import Run
from sfem.resources import free_memory
from sfem.study.loading import Study, mean_model, read_study
from sfem.study.outcome import nominal_table
from sfem.study.run_tables import RunPlan


@dataclass(frozen=True)
class Estimate:
    """What a run will cost. `bound` is "about", "at most" or "at least"; a `fault` is what stopped it."""

    method: str
    bound: str
    evaluations: int
    seconds: float
    memory: float
    fault: str | None = None


@dataclass(frozen=True, repr=False)
class StudyCheck:
    """What `check_study` found. `runs` has an estimate for each run, by name."""

    title: str
    dimension: int
    unknowns: int | None
    nominal: dict[str, float]
    setup_seconds: float
    runs: dict[str, Estimate]
    warnings: list[str]

    @property
    def passed(self) -> bool:
        """Whether the mean model has all its responses, and every run gets under way."""
        solved = all(value == value for value in self.nominal.values())
        return solved and not any(own.fault for own in self.runs.values())

    def summary(self) -> dict[str, Any]:
        return as_json(vars(self) | {"runs": {name: vars(own) for name, own in self.runs.items()}})

    def __repr__(self) -> str:
        size = f"{self.unknowns:,} unknowns, " if self.unknowns is not None else ""
        lines = [self.title, f"{size}{self.dimension:,} standard normal variables"]
        if self.nominal:
            lines += ["", *aligned(nominal_table(self.nominal))]
        rows = [["run", "method", "evaluations", "time", "memory"]]
        for name, own in self.runs.items():
            costs = [f"{own.bound} {own.evaluations:,}", f"{own.bound} {_duration(own.seconds)}", _amount(own.memory)]
            rows.append([name, own.method, *(["fails", "", ""] if own.fault else costs)])
        lines += ["", *aligned(rows)] if self.runs else []
        setup = f"Set-up takes {_duration(self.setup_seconds)} of time and {_amount(_memory_in_use())} of memory."
        return "\n".join(
            [*lines, "", setup, "The study is valid." if self.passed else "The study will not run as it is."]
        )


class _TimeIsUp(BaseException):
    """No `Exception`, so that no method takes it for a failure of its own."""


def check_study(study: Study | str | os.PathLike[str], *, workers: int | None = None, trial: float = 1.0) -> StudyCheck:
    """Validate a study and solve its mean model. Each run is tried for `trial` seconds, and nothing is written."""
    return timed_check(lambda: study if isinstance(study, Study) else read_study(study), workers, trial)


def timed_check(read: Callable[[], Study], workers: int | None, trial: float = 1.0) -> StudyCheck:
    """Reading the study sets its model up, and so counts towards that time."""
    started, study = time.perf_counter(), read()
    problem, threads, (nominal, warnings) = study.problem, resolve_workers(workers), mean_model(study)
    setup = time.perf_counter() - started
    runs = {name: _estimate(study, plan, threads, trial) for name, plan in study.runs.items()}
    free = free_memory() + _memory_in_use()
    for name, own in runs.items():
        if own.fault:
            warnings.append(f"{name}: {own.fault}")
        elif own.memory > free:
            warnings.append(f"{name} may need {_amount(own.memory)} of memory, and {_amount(free)} are free.")
    unknowns = problem.structure.unknowns.free if hasattr(problem, "structure") else None
    return StudyCheck(study.title, problem.dimension, unknowns, nominal, setup, runs, warnings)


def _estimate(study: Study, plan: RunPlan, workers: int, trial: float) -> Estimate:
    problem, marks = plan.problem, list[tuple[float, int]]()

    def progress(done: int, _: int | None) -> None:
        marks.append((time.perf_counter(), done))
        # The first batches may wait for the compiler, and those of all threads arrive together.
        if len(marks) > 2 * workers and marks[-1][0] - marks[0][0] > trial:
            raise _TimeIsUp

    run = Run(problem, seed=study.seed or 0, workers=workers, undefined=plan.undefined, progress=progress)
    started, fault, bound, remaining = time.perf_counter(), None, "about", 0.0
    try:
        conduct(run, plan.kind, plan.method)
        evaluations = run.ledger.evaluations
    except _TimeIsUp:
        bound, evaluations = _planned(run, plan.method)
        (first, before), (last, done) = marks[(len(marks) - 1) % workers], marks[-1]
        remaining = (evaluations - done) * (last - first) / max(done - before, 1)
    except Exception as error:
        evaluations = run.ledger.evaluations
        fault = cause_of(error)
    seconds = time.perf_counter() - started + remaining
    kept = sample_memory(problem, evaluations)
    batches = min(workers, -(-evaluations // problem.batch_size)) * batch_memory(problem)
    # A reliability method keeps counts, not every sample.
    memory = _memory_in_use() + batches + (kept if plan.kind == "propagator" else 0)
    return Estimate(problem.registry.name_of(plan.kind, plan.method), bound, evaluations, seconds, memory, fault)


def _planned(run: Run, method: Any) -> tuple[str, int]:
    """The evaluations of a run that was stopped, from what it announced or the most that it allows itself."""
    done, expected = run.ledger.evaluations, run.ledger.expected or 0
    adaptive = any(getattr(method, key, None) for key in ("target_cov", "target_error"))
    if (most := getattr(method, "max_evaluations", None)) and (adaptive or expected <= done):
        return "at most", max(most, done)
    return "about" if expected > done and not adaptive else "at least", max(expected, done)


def _memory_in_use() -> float:
    import psutil

    return float(psutil.Process().memory_info().rss)


def _duration(seconds: float) -> str:
    size, unit = next((own for own in ((86400, "days"), (3600, "h"), (60, "min")) if seconds > 2 * own[0]), (1, "s"))
    return f"{seconds / size:,.{0 if seconds > 10 * size else 1 if seconds > size else 2}f} {unit}"


def _amount(memory: float) -> str:
    return f"{memory / 1e9:,.1f} GB" if memory >= 1e9 else f"{memory / 1e6:.0f} MB"
