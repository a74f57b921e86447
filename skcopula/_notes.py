"""Warnings that are also kept with the result, and are given without flooding the user."""

from __future__ import annotations

import inspect
import multiprocessing
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from joblib import Parallel

from .exceptions import DataWarning, SelectionWarning

_PACKAGE = os.path.dirname(__file__) + os.sep
_GIVEN: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()


class Note(NamedTuple):
    """Something that the user must know about a result."""

    category: type[Warning]
    message: str


def emit(notes: Iterable[Note]) -> None:
    """Give one warning for each category among the notes."""
    messages: dict[type[Warning], list[str]] = {}
    for category, message in notes:
        messages.setdefault(category, []).append(message)
    for category, texts in messages.items():
        more = [f"{len(texts) - 5} more of this kind are in summary()."] if len(texts) > 6 else []
        warn(" ".join(texts[:5] + more if more else texts), category)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside the package.

    A remark on the data or on a scorer is the same for every fit of a scikit-learn search, which
    resets Python's own memory of warnings between fits. Such a remark is given once a search.
    """
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    search = _running_search() if category in (DataWarning, SelectionWarning) else None
    given = set() if search is None else _GIVEN.setdefault(search, set())
    if message not in given:
        warnings.warn(message, category, stacklevel=level)
        given.add(message)


def listing(items: Sequence[Any], limit: int = 8) -> str:
    """The items' reprs, joined for a message; a long list is cut short and says so."""
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(repr, items[:limit])) + more


def _running_search() -> Any:
    """The outermost joblib loop that led to this call, or the process if it is a worker."""
    frame, search = inspect.currentframe(), None
    while frame is not None:
        if frame.f_globals.get("__name__") == Parallel.__module__:
            owner = frame.f_locals.get("self")
            if isinstance(owner, Parallel):
                search = owner
            elif search is None and multiprocessing.parent_process() is not None:
                search = multiprocessing.current_process()
        frame = frame.f_back
    return search
