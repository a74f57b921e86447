"""Coarse tasks through joblib, with an optional progress bar."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from ._progress import may_show, progress

T = TypeVar("T")
R = TypeVar("R")

_HEAP_BYTES = 30_000_000
_LARGE = 2**13  # Bytes in an array that is worth sending to a cluster on its own.
_SENT: WeakKeyDictionary[Any, dict[bytes, Any]] = WeakKeyDictionary()
"""For each Dask backend in use, the pieces of its latest data on the cluster, by their digest."""


def run_tasks(
    function: Callable[[Any, T], R],
    shared: Any,
    tasks: Sequence[T],
    n_jobs: int | None = None,
    title: str = "Working",
    verbose: bool | None = None,
) -> list[R]:
    """`[function(shared, task) for task in tasks]`, on the active joblib backend.

    `shared` holds the data, which a Dask cluster is sent once; its arrays may arrive read-only.
    A task must carry its own seed, so that results do not depend on who runs it, or how often.
    `title` and `verbose` are those of `progress`.
    """
    results: Iterable[R]
    if len(tasks) > 1 and effective_n_jobs(n_jobs) > 1:
        backend = get_active_backend()[0]
        if type(backend).__name__ == "DaskDistributedBackend":
            calls = _cluster_calls(backend, (function, shared), tasks)
        else:
            calls = [delayed(_run)(function, shared, task) for task in tasks]
        return_as = "generator" if backend.supports_return_generator else "list"
        results = Parallel(n_jobs=n_jobs, batch_size=1, return_as=return_as)(calls)
    else:
        results = (function(shared, task) for task in tasks)
    return list(progress(results, title, verbose, len(tasks)))


def run_in_batches(
    function: Callable[[Any, T], R],
    shared: Any,
    items: Sequence[T],
    n_jobs: int | None = None,
    n_batches: int | None = None,
    title: str = "Working",
    verbose: bool | None = None,
) -> list[R]:
    """`run_tasks` for items too small to be tasks: by default, one batch for each worker.

    The items are dealt in turn, so that the batches take about equally long. A progress bar
    counts batches, so one that may be shown gets more of them.
    """
    workers = effective_n_jobs(n_jobs)
    count = min(n_batches or (max(50, 3 * workers) if may_show(verbose) else workers), len(items))
    batches = [items[k::count] for k in range(count)]
    results = run_tasks(_run_batch, (function, shared), batches, n_jobs, title, verbose)
    return [results[i % count][i // count] for i in range(len(items))]


def _run_batch(job: tuple[Callable[[Any, T], R], Any], items: Sequence[T]) -> list[R]:
    function, shared = job
    return [function(shared, item) for item in items]


def _run(function: Callable[[Any, T], R], shared: Any, task: T) -> R:
    # Until it has once freed a large array, glibc gives the temporaries of every pass back to the
    # system, and a new worker spends much of its time in page faults. This one is never touched.
    np.empty(_HEAP_BYTES, np.uint8)
    return function(shared, task)


def _cluster_calls(backend: Any, job: Any, tasks: Sequence[Any]) -> list[Any]:
    """Calls that refer to data on the cluster. Arrays that the last round sent are not sent again.

    joblib would scatter the data, and scattered data die with their worker. As the results of
    tasks they are known to the scheduler, which can give them to another.
    """
    import cloudpickle  # Dask requires it.
    import dask.config

    arrays: list[memoryview] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE:
            return True
        arrays.append(buffer.raw())
        return False

    outline = cloudpickle.dumps(job, protocol=5, buffer_callback=is_small)
    sent, digests = dict(_SENT.get(backend, {})), []
    for piece in (outline, *arrays):
        digests.append(digest := hashlib.sha256(piece).digest())
        if digest not in sent:
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1000 PB"}):
                sent[digest] = backend.client.submit(_keep, bytes(piece), pure=False)
    _SENT[backend] = {digest: sent[digest] for digest in digests}
    pieces = [sent[digest] for digest in digests]
    return [delayed(_run_pickled)(pieces, cloudpickle.dumps(task)) for task in tasks]


def _keep(piece: bytes) -> bytes:
    return piece


def _run_pickled(pieces: Sequence[bytes], task: bytes) -> Any:
    function, shared = pickle.loads(pieces[0], buffers=pieces[1:])
    return _run(function, shared, pickle.loads(task))
