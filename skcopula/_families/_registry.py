"""Families by their strings."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any, Generic, TypeVar

from ._family import Family

F = TypeVar("F", bound=Family)


class Registry(Generic[F]):
    """The built-in families of one kind, and the strings that name them."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.classes: list[type[F]] = []
        self.names: list[str] = []
        self._makers: dict[str, Callable[[], F]] = {}

    def add(self, family: type[F], name: str, aliases: Iterable[str], **arguments: Any) -> None:
        """Let `name` and its aliases stand for `family(**arguments)`."""
        if family not in self.classes:
            self.classes.append(family)
        self.names.append(name)
        for text in (name, *aliases):
            self._makers[_plain(text)] = partial(family, **arguments)

    def find(self, text: str) -> F | None:
        """The family that the string names, if any. Case, spaces, `_` and `-` do not count."""
        maker = self._makers.get(_plain(text))
        return None if maker is None else maker()

    def unknown(self, text: str, others: Iterable[str] = ()) -> ValueError:
        """The error for a string that names nothing, with the nearest known ones."""
        nearest = difflib.get_close_matches(text.lower(), [*self.names, *others], n=3, cutoff=0.6)
        guess = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
        return ValueError(
            f"Unknown {self.kind} {text!r}.{guess} The built-in ones: {', '.join(self.names)}."
        )


@lru_cache(maxsize=256)
def _plain(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower())
