"""Warnings that are also kept with the result.

Their texts are stable, so Python's own filters give a repeated one once.
"""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

_PACKAGE = os.path.dirname(__file__) + os.sep


class Note(NamedTuple):
    """Something that the user must know about a result."""

    category: type[Warning]
    message: str


_COLLECTED: ContextVar[list[Note] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """Gather this thread's warnings from the package in a list, instead of giving them.

    `warnings.catch_warnings` would change the filters of every thread in the process.
    """
    notes: list[Note] = []
    token = _COLLECTED.set(notes)
    try:
        yield notes
    finally:
        _COLLECTED.reset(token)


def emit(notes: Iterable[Note]) -> None:
    """Give one warning for each category among the notes."""
    if (collected := _COLLECTED.get()) is not None:
        collected.extend(notes)
        return
    messages: dict[type[Warning], list[str]] = {}
    for category, message in dict.fromkeys(notes):
        messages.setdefault(category, []).append(message)
    for category, texts in messages.items():
        more = [f"{len(texts) - 5} more of this kind are in summary()."] if len(texts) > 6 else []
        text = " ".join(texts[:5] + more if more else texts)
        warnings.warn(text, category, stacklevel=_caller_level())


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside the package."""
    emit([Note(category, message)])


def listing(items: Sequence[Any], limit: int = 8) -> str:
    """The items' reprs, joined for a message; a long list is cut short and says so."""
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(repr, items[:limit])) + more


def _caller_level() -> int:
    """The `stacklevel`, for this function's caller, of the first frame outside the package."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return level
