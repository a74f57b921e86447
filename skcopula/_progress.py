"""Progress bars, which by default appear only for long work that somebody is watching."""

from __future__ import annotations

import math
import multiprocessing
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

DELAY = 3.0
"""The seconds of work after which a bar appears unasked."""
_VERBOSE: ContextVar[bool | None] = ContextVar("verbose", default=None)


@contextmanager
def verbosity(verbose: bool | None) -> Iterator[None]:
    """Let the loops inside that were given `verbose=None` take this value, unless it is None."""
    before = _VERBOSE.get()
    _VERBOSE.set(before if verbose is None else verbose)
    try:
        yield
    finally:
        _VERBOSE.set(before)


def muted(condition: bool = True) -> AbstractContextManager[None]:
    """Keep the loops inside from showing a bar unasked."""
    return verbosity(False if condition else None)


def may_show(verbose: bool | None) -> bool:
    """Whether a loop that starts now might show a bar."""
    verbose = _VERBOSE.get() if verbose is None else verbose
    return _is_watched() if verbose is None else bool(verbose)


def progress(
    items: Iterable[T], title: str, verbose: bool | None = None, total: int | None = None
) -> Iterator[T]:
    """Yield the items under a bar: always, never, or for `verbose=None` once the work is long.

    The bar belongs to the outermost loop, so the loops that compute an item show none.
    """
    total = len(items) if total is None and isinstance(items, Sized) else total
    verbose = _VERBOSE.get() if verbose is None else verbose
    due = time.monotonic() + DELAY if may_show(verbose) else math.inf
    bar = _bar(title, total, 0) if verbose else None
    try:
        # A single item is no loop to watch, and may show the progress of its own parts.
        with muted(verbose is not None or total != 1):
            for done, item in enumerate(items, 1):
                yield item
                if bar is not None:
                    bar.update()
                elif time.monotonic() >= due and done != total:
                    bar = _bar(title, total, done)
    finally:
        if bar is not None:
            bar.close()


def _bar(title: str, total: int | None, done: int) -> Any:
    from tqdm.auto import tqdm

    return tqdm(total=total, desc=title, initial=done)


def _is_watched() -> bool:
    """Whether this is the main thread of a notebook, or of a process on a terminal."""
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return False
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())
