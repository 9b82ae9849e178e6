"""Gets a run's chunks computed: from its journal, on threads, or on a cluster."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from sfem.arrays import Floats
from sfem.problem.chunks import Chunk, Job, chunk_size, compute_chunk, pieces
from sfem.problem.cluster import Cluster, is_client
from sfem.problem.executor import map_in_order, resolve_workers
from sfem.problem.journal import Entries, Journal
from sfem.problem.moments import Moments
from sfem.resources import free_memory, require_memory

if TYPE_CHECKING:
    from sfem.problem.problem import Batch, Problem

# Gives the standard normal points `start:stop`. It may be called from several threads, in any order.
Rows = Callable[[int, int], Floats]


class Dispatcher:
    """Only the run's own `problem` goes to the cluster and into the journal, where its keys start with `name`.
    Those that a method derives from it may hold the method's state, and are computed here."""

    def __init__(self, problem: "Problem", workers: Any, journal: Journal | None, name: str) -> None:
        self._problem, self._journal, self._name, self._calls = problem, journal, name, itertools.count()
        self._cluster = Cluster(workers, problem) if is_client(workers) else None
        self._workers = None if self._cluster or workers is None else resolve_workers(workers)

    def batches(
        self, problem: "Problem", job: Job, rows: Rows, indices: range, totals: Mapping[str, Moments]
    ) -> Iterator[tuple[int, "Batch"]]:
        """Each chunk's first index and its samples, in order. The moments of whole fields are added to `totals`."""
        from sfem.problem.problem import Batch

        own, size = problem is self._problem, chunk_size(problem, job, len(indices))
        chunks = pieces(indices, size, problem.batch_size)
        entries = None
        if own and self._journal is not None and not job.detailed:
            entries = Entries(self._journal, f"{self._name}/{next(self._calls)}/{job.names}/{job.gradients}", totals)
        if own and self._cluster is not None:
            workers, compute = self._cluster.slots(), self._cluster.bound(job)
        else:
            workers, compute = self._threads(problem, len(chunks)), partial(compute_chunk, problem, job)

        def work(index: int) -> tuple[Chunk, str, float]:
            points, started = rows(chunks[index].start, chunks[index].stop), time.perf_counter()
            key = entries.key(points) if entries else ""
            if entries and (recalled := entries.recall(index, key)):
                return Chunk(Batch(**recalled), {}), key, 0.0
            return compute(points), key, time.perf_counter() - started

        for index, ((batch, moments), key, seconds) in enumerate(map_in_order(work, range(len(chunks)), workers)):
            for name, part in moments.items() if not entries or index >= entries.summed else ():
                totals[name].add(part)
            if entries:
                entries.note(key, batch, seconds)
            yield chunks[index].start, batch
        if entries:
            entries.save_totals()

    def _threads(self, problem: "Problem", chunks: int) -> int:
        """One for each core, or as many as the memory holds."""
        if chunks <= 1 or not problem.is_thread_safe:
            return 1
        if self._workers is None:
            self._workers = resolve_workers(None)
            if (needed := batch_memory(problem)) > 1e7:
                self._workers = max(min(self._workers, int(0.8 * free_memory() / needed)), 1)
        return self._workers


def batch_memory(problem: "Problem") -> float:
    """Roughly the bytes that one thread works on."""
    solver = getattr(problem, "solver", None)
    return 8.0 * problem.batch_size * (3 * problem.dimension + (solver.numbers_per_sample if solver else 0))


def sample_memory(problem: "Problem", samples: int) -> float:
    """The bytes of the variables and responses that are kept, with their copies while statistics are taken."""
    return 24.0 * samples * (len(problem.inputs.variables) + len(problem.model_responses or ()) + len(problem.derived))


def require_room(problem: "Problem", samples: int) -> None:
    remedy = "Take fewer, or a method that needs fewer."
    require_memory(sample_memory(problem, samples), f"the responses of {samples:,} samples", remedy)
