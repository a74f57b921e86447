"""Coarse tasks through joblib, with an optional progress bar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs

T = TypeVar("T")
R = TypeVar("R")


def run_tasks(
    function: Callable[[Any, T], R],
    shared: Any,
    tasks: Sequence[T],
    n_jobs: int | None = None,
    progress: str | None = None,
) -> list[R]:
    """`[function(shared, task) for task in tasks]`, on the active joblib backend.

    `shared` holds the data. It is one object for all tasks, which lets Dask send it to each
    worker once. A task must carry its own seed, so that results do not depend on who runs it.
    `progress` is the title of a progress bar, or None for no bar.
    """
    if len(tasks) > 1 and effective_n_jobs(n_jobs) > 1:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
        results = parallel(delayed(function)(shared, task) for task in tasks)
    else:
        results = (function(shared, task) for task in tasks)
    if progress is not None:
        from tqdm.auto import tqdm

        results = tqdm(results, total=len(tasks), desc=progress)
    return list(results)
