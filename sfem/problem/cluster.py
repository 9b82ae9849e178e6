"""Runs chunks on the workers of a Dask cluster, which redoes those of a worker that is lost."""

import io
import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from sfem.arrays import Floats
from sfem.errors import InputError, SfemError
from sfem.problem.chunks import Chunk, Job, compute_chunk
from sfem.problem.moments import Moments
from sfem.registry import Registry, installed, load_source

if TYPE_CHECKING:
    from sfem.problem.problem import Problem

# Tasks in flight for each thread of the cluster, so that none waits for the scheduler.
_AHEAD = 2


def is_client(workers: Any) -> bool:
    return hasattr(workers, "submit") and hasattr(workers, "nthreads")


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs Dask. Install sfem with its extra: pip install ".[cluster]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


class Cluster:
    """One problem on a cluster. It is sent when it is first needed, and set up once on each worker."""

    def __init__(self, client: Any, problem: "Problem") -> None:
        self._client, self._problem, self._sent = client, problem, None

    def slots(self) -> int:
        """How many chunks to keep under way. It waits for a first worker, as a queueing system may be slow."""
        with self._noticing_loss():
            while not (threads := sum(self._client.nthreads().values())):
                self._client.wait_for_workers(1)
        return _AHEAD * int(threads)

    def bound(self, job: Job) -> Callable[[Floats], Chunk]:
        if self._sent is None:
            self._sent = self._share(_Parcel(self._problem.registry, _packed(self._problem)))
        return partial(self._compute, self._share(job) if job.origins else job, job)

    @contextmanager
    def _noticing_loss(self) -> Iterator[None]:
        """Dask raises many kinds of error for this one cause."""
        try:
            yield
        except Exception as error:
            if self._client.status == "running":
                raise
            raise SfemError("the connection to the scheduler was lost. A study goes on with `--resume`.") from error

    def _share(self, content: Any) -> Any:
        """As the result of a task, and not scattered, so that it outlives any worker."""
        from dask.delayed import delayed

        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return self._client.compute(delayed(_opened)(_Sealed(content), dask_key_name=f"sfem-{uuid.uuid4().hex}"))

    def _compute(self, shared: Any, job: Job, points: Floats) -> Chunk:
        from distributed import KilledWorker

        try:
            with self._noticing_loss():
                key = f"chunk-{uuid.uuid4().hex}"
                batch, sums = self._client.submit(_on_worker, self._sent, shared, points, key=key).result()
        except KilledWorker as error:
            raise SfemError(f"several workers died on one chunk, perhaps for want of memory: {error}") from None
        return Chunk(batch, {name: Moments(origin, *sums[name]) for name, origin in (job.origins or {}).items()})


class _Sealed:
    """Keeps Dask from looking inside."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _opened(sealed: _Sealed) -> Any:
    return sealed.content


class _Parcel:
    """A packed problem, with the versions of the plugins that it needs, and the sources of those given as files."""

    def __init__(self, registry: Registry, packed: bytes) -> None:
        self.versions, self.sources, self.packed = registry.versions, registry.sources, packed
        self._ready()

    def _ready(self) -> None:
        self._lock = threading.Lock()
        self._problem: Problem | None = None

    def __getstate__(self) -> tuple[Any, ...]:
        return self.versions, self.sources, self.packed

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.versions, self.sources, self.packed = state
        self._ready()

    def compute(self, job: Job, points: Floats) -> Chunk:
        with self._lock:
            if self._problem is None:
                self._problem = self._unpacked()
        with nullcontext() if self._problem.is_thread_safe else self._lock:
            return compute_chunk(self._problem, job, points)

    def _unpacked(self) -> "Problem":
        here = installed().versions
        if wrong := [f"{name} {version}" for name, version in self.versions.items() if here.get(name) != version]:
            raise InputError(f"a worker lacks {', '.join(wrong)}. Install the same packages on all machines.")
        for path, source in self.sources.items():
            load_source(path, source)
        try:
            problem = pickle.loads(self.packed)
        except ImportError as error:
            raise InputError(f"a worker lacks the module {error.name}. Install it on all machines.") from None
        threadpool_limits(1)
        return problem


def _on_worker(parcel: _Parcel, job: Job, points: Floats) -> tuple[Any, dict[str, tuple[Any, ...]]]:
    batch, moments = parcel.compute(job, points)
    return batch, {name: (own.count, own.sums, own.squares) for name, own in moments.items()}


def _packed(problem: "Problem") -> bytes:
    import cloudpickle

    locks = {type(make()): make for make in (threading.Lock, threading.RLock)}

    class Packer(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if type(item) in locks:
                return _new_lock, (locks[type(item)] is threading.RLock,)
            return (installed, ()) if isinstance(item, Registry) else super().reducer_override(item)

    # Expand the fields here, once, so that every worker has the very same numbers.
    problem.realise(np.zeros((problem.dimension, 1)))
    try:
        Packer(stream := io.BytesIO()).dump(problem)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the problem cannot be sent to the cluster: {error}.") from None
    return stream.getvalue()


def _new_lock(reentrant: bool) -> Any:
    return threading.RLock() if reentrant else threading.Lock()
