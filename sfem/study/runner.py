"""Runs a study and writes its results as they arrive."""

import math
import os
import sqlite3
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from sfem.errors import InputError, cause_of, unknown
from sfem.problem.cluster import is_client
from sfem.problem.executor import resolve_workers
from sfem.problem.journal import Journal
from sfem.problem.questions import accounted, conduct
from sfem.problem.results import Reliability, Result, Scatter
from sfem.problem.run import Progress, Run
from sfem.problem.streams import resolve_seed
from sfem.study import folder as files
from sfem.study.loading import Study, mean_model, read_study
from sfem.study.origin import origin_of, require_same
from sfem.study.outcome import StudyResult
from sfem.study.run_tables import RunPlan
from sfem.study.stored import load

_UNWRITTEN, _FAILED = "Could not write", "The run failed"
# Given a run's name, a context that yields its progress callback.
Watch = Callable[[str], AbstractContextManager[Progress | None]]


def run_study(
    study: Study | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    seed: int | None = None,
    only: Collection[str] | None = None,
    workers: Any = None,
    resume: bool = False,
    report: bool = True,
    watch: Watch | None = None,
) -> StudyResult:
    """Run a study, or the runs named in `only`, and write the result folder.

    `output` is by default `NAME_results` in the working directory. `workers` is a number of threads, or a Dask
    `Client`. `resume` goes on from where a run in that folder was interrupted. `report` adds the pictures and
    `report.html`. `watch`, given a run's name, returns a context that yields its progress callback.
    """
    study = study if isinstance(study, Study) else read_study(study)
    only = [only] if isinstance(only, str) else only
    if strangers := [name for name in only or () if name not in study.runs]:
        raise unknown("run", strangers[0], study.runs)
    plans = {name: plan for name, plan in study.runs.items() if not only or name in only}
    workers = workers if workers is None or is_client(workers) else resolve_workers(workers)
    folder, origin = Path(f"{study.path.stem}_results" if output is None else output), origin_of(study)
    seed = study.seed if seed is None else seed
    if resume := resume and (folder / files.SUMMARY).exists():
        seed, earlier = _interrupted(folder, origin, seed)
        if not (resume := (folder / files.CHECKPOINT).exists()) and earlier.keys() >= plans.keys():
            return load(folder)
    results = _begin(study, resolve_seed(seed), folder, origin, resume)
    with _journal(results) as journal:
        with _saving(results, "the model's fields"):
            files.write_model(results.folder, study.problem)
        for name, plan in plans.items():
            with watch(name) if watch else nullcontext() as progress:
                run = Run(plan.problem, seed=results.seed, workers=workers, undefined=plan.undefined, progress=progress)
                results.runs[name] = _attempt(plan, run._journalled(journal, name))
            results.complete &= results.runs[name].converged
            with _saving(results, f"the files of the run {name}"):
                files.write_run(results.folder, name, results.runs[name])
        # Without runs, the mean model's responses are the answer.
        results.complete &= bool(plans) or not any(map(math.isnan, results.nominal.values()))
        if report:
            from sfem.study.report import write_report

            with _saving(results, "the report"):
                write_report(results)
        results.finished = not any(text.startswith(_UNWRITTEN) for text in results.warnings)
    _conclude(results)
    return results


def _interrupted(folder: Path, origin: dict[str, Any], seed: int | None) -> tuple[int, dict[str, Any]]:
    """The seed and the finished runs of an earlier attempt at the same study."""
    summary = files.read_summary(folder)
    require_same(summary.get("origin", {}), origin, folder)
    if seed is not None and seed != summary["seed"]:
        raise InputError(f"the run in {folder} has the seed {summary['seed']}, not {seed}.")
    return summary["seed"], summary["runs"]


def _begin(study: Study, seed: int, folder: Path, origin: dict[str, Any], resume: bool) -> StudyResult:
    problem, (nominal, warnings) = study.problem, mean_model(study)
    if (folder / files.CHECKPOINT).exists():
        _opened(folder).close(keep=True)
    if not resume and (earlier := files.claim_folder(folder)):
        unfinished = (earlier / files.CHECKPOINT).exists()
        hint = f" They are unfinished; `--resume -o {earlier}` goes on with them." if unfinished else ""
        warnings.append(f"The earlier results in {folder} were moved to {earlier.name}.{hint}")
    return StudyResult(
        study=study,
        title=study.title,
        seed=seed,
        dimension=problem.dimension,
        folder=folder,
        nominal=nominal,
        fields={name: own.summary() for name, own in problem.inputs.fields.items()},
        warnings=warnings,
        origin=origin,
    )


def _opened(folder: Path) -> Journal:
    try:
        return Journal(folder / files.CHECKPOINT)
    except sqlite3.Error as error:
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise InputError(f"another process is running a study in {folder}. Choose another result folder.") from None
        raise InputError(
            f"{folder / files.CHECKPOINT} cannot be used ({error}). Delete it, or choose another folder."
        ) from None


@contextmanager
def _journal(results: StudyResult) -> Iterator[Journal]:
    """It stays in the folder until all is done and written."""
    with suppress(OSError):
        files.write_summary(results.folder, results.summary())
    journal = _opened(results.folder)
    try:
        yield journal
    finally:
        broke = any(text.startswith(_FAILED) for own in results.runs.values() for text in own.warnings)
        journal.close(keep=broke or not results.finished)
    if journal.fault:
        results.warnings.append(f"Some checkpoints could not be written: {journal.fault}.")


def _attempt(plan: RunPlan, run: Run) -> Result:
    """A run that breaks becomes a result that says why, so that the others still finish."""
    started = time.perf_counter()
    try:
        return conduct(run, plan.kind, plan.method)
    except Exception as error:
        facts: dict[str, Any] = {"converged": False, "warnings": (f"{_FAILED}: {cause_of(error)}",)}
    answer = Scatter(responses={}, **facts) if plan.kind == "propagator" else Reliability(pf=None, **facts)
    return accounted(answer, run, plan.kind, plan.method, started)


@contextmanager
def _saving(results: StudyResult, what: str) -> Iterator[None]:
    """Write the summary before something else. Whatever goes wrong, the numbers stay in `results`."""
    try:
        files.write_summary(results.folder, results.summary())
        yield
    except Exception as error:
        results.warnings.append(f"{_UNWRITTEN} {what}: {cause_of(error)}")
        results.complete = False


def _conclude(results: StudyResult) -> None:
    """Write the last summary. If the folder has failed, the runs go to one for temporary files."""
    with _saving(results, "the summary"):
        pass
    if any(text.startswith(_UNWRITTEN) and "[Errno" in text for text in results.warnings):
        with suppress(OSError):
            spare = Path(tempfile.mkdtemp(prefix="sfem_results_"))
            files.write_summary(spare, results.summary())
            results.warnings.append(f"The results were saved in {spare} instead.")
            results.folder = spare
            for name, result in results.runs.items():
                files.write_run(spare, name, result)
