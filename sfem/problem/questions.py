"""One function for each question that can be asked of a problem."""

import time
import warnings
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from sfem.errors import InputError, SfemWarning
from sfem.problem.dispatch import require_room
from sfem.problem.limit_state import LimitState, LimitStateLike, with_limit_state
from sfem.problem.problem import Problem
from sfem.problem.results import Reliability, Result, Scatter
from sfem.problem.run import Progress, Run, UndefinedPolicy

Answer = TypeVar("Answer", bound=Result)

DEFAULT_PROPAGATOR = "monte-carlo"
DEFAULT_RELIABILITY_METHOD = "auto"


def propagate(
    problem: Problem,
    method: Any = DEFAULT_PROPAGATOR,
    *,
    seed: int | None = None,
    workers: Any = None,
    undefined: UndefinedPolicy = "report",
    progress: Progress | None = None,
    **options: Any,
) -> Scatter:
    """How much do the responses scatter?

    `method` is a propagator's name, with its `options`, or its settings object. Without a `seed` one is
    drawn, and kept in the result. `workers` is the number of threads, by default one for each core, or a
    Dask `Client`; the numbers do not depend on it. With `undefined="error"` the first undefined sample stops the run.
    `progress` is called with the evaluations done and those expected.
    """
    run = Run(problem, seed=seed, workers=workers, undefined=undefined, progress=progress)
    return _announced(conduct(run, "propagator", problem.registry.create("propagator", method, **options)))


def failure_probability(
    problem: Problem,
    limit_state: LimitStateLike | None = None,
    method: Any = DEFAULT_RELIABILITY_METHOD,
    *,
    seed: int | None = None,
    workers: Any = None,
    undefined: UndefinedPolicy = "report",
    progress: Progress | None = None,
    **options: Any,
) -> Reliability:
    """How likely is `limit_state <= 0`?

    `limit_state` is an expression of responses and variables; absent, it is the problem's only response.
    A system is `{"series": modes}` or `{"parallel": modes}`, with a list or a dictionary of limit states.
    With `undefined="report"` the interval holds both readings of undefined samples, and with "failure"
    they count as failed. The other arguments are those of `propagate`.
    """
    settings = problem.registry.create("reliability method", method, **options)
    run = Run(
        with_limit_state(problem, limit_state), seed=seed, workers=workers, undefined=undefined, progress=progress
    )
    return _announced(conduct(run, "reliability method", settings))


def check_run(run: Run, kind: str, method: Any) -> None:
    """Refuse a question that cannot be asked of this problem."""
    inputs = run.problem.inputs
    if not inputs.variables and not inputs.fields and not inputs.processes:
        raise InputError("nothing in the problem is random. Declare a variable, a field or a process, and use it.")
    if kind == "propagator" and run.undefined == "failure":
        raise InputError('"failure" has a meaning only for a run with a limit state.', "undefined")
    samples = getattr(method, "samples", None)
    if kind == "propagator" and isinstance(samples, int) and not getattr(method, "target_cov", None):
        require_room(run.problem, samples)
    method.check(run.problem)


def conduct(run: Run, kind: str, method: Any) -> Any:
    """Run a propagator or a reliability method, and complete its result."""
    problem, ledger = run.problem, run.ledger
    check_run(run, kind, method)
    # Asked for first, so that expanding the fields is no part of the run's time.
    doubts = problem.warnings
    problem.registry.notify("sfem_run_started", problem=problem, method=method)
    started = time.perf_counter()
    # The batches are what runs in parallel; BLAS threads beside them would only compete.
    with threadpool_limits(1) if problem.is_thread_safe else nullcontext():
        answer = method.run(run if kind == "propagator" else LimitState(run))
    causes = [
        f"{count:,} of {ledger.evaluations:,} samples are undefined: {cause}."
        for cause, count in ledger.undefined.most_common(5)
    ]
    if causes and kind != "propagator" and run.undefined == "report":
        causes[-1] += ' If that means failure, set undefined = "failure".'
    doubts = list(dict.fromkeys([*causes, *ledger.warnings, *answer.warnings, *doubts]))
    result = replace(accounted(answer, run, kind, method, started), warnings=tuple(doubts), problem=problem)
    problem.registry.notify("sfem_run_finished", problem=problem, result=result)
    return result


def accounted(answer: Answer, run: Run, kind: str, method: Any, started: float) -> Answer:
    """The answer with its method's name, its seed and its cost."""
    return replace(
        answer,
        method=run.problem.registry.name_of(kind, method),
        evaluations=run.ledger.evaluations,
        gradients=run.ledger.gradients,
        undefined=run.ledger.undefined.total(),
        seconds=time.perf_counter() - started,
        seed=run.seed,
    )


def _announced(result: Answer) -> Answer:
    for text in result.warnings:
        warnings.warn(text, SfemWarning, stacklevel=3)
    return result
