"""JSON from a source that is not trusted: limits before parsing, and typed access after it."""

from __future__ import annotations

import json
import math
import reprlib
from collections import Counter
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from ..numerics._arrays import Array

MAX_CHARACTERS = 2**28
MAX_ENTRIES = 2**25
MAX_CONTAINERS = 2**20
MAX_DEPTH = 32

INFINITIES = {"inf": math.inf, "-inf": -math.inf}
_PLAIN = bytes(set(range(256)).difference(b'"[]{}'))


def parse(text: Any) -> Node:
    """The document, if the text is strict JSON within the limits."""
    if not isinstance(text, str | bytes | bytearray):
        raise ValueError(
            f"it must be given as str or bytes; got {type(text).__name__}. To open a file, pass "
            "Path(name).read_text()"
        )
    _limit(len(text), MAX_CHARACTERS, "characters")
    try:
        text = (text if isinstance(text, str) else text.decode()).removeprefix("\ufeff")
        check_limits(text)
        return Node(json.loads(text, object_pairs_hook=_object, parse_constant=_constant))
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(
            f"it is not valid JSON ({error}). It may be cut short, or be a file's name in place "
            "of its contents"
        ) from None


def check_limits(text: str) -> None:
    """Refuse a text whose parsing would take too much memory, or too deep a stack."""
    _limit(len(text), MAX_CHARACTERS, "characters")
    _limit(text.count(",") + 1, MAX_ENTRIES, "entries")
    _limit(max(sum(map(text.count, pair)) for pair in ("[{", "]}")), MAX_CONTAINERS, "containers")
    # Without its escapes, a text is inside a string after an odd number of quotes.
    bare = text.encode("ascii", "ignore").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(bare.translate(None, _PLAIN), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    steps = np.where(np.isin(brackets, list(b"[{")), 1, -1)
    _limit(int(steps.cumsum().max(initial=0)), MAX_DEPTH, "levels of nesting")


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise ValueError(
            f"it has {count:,} {what}, and the limit is {most:,}. Save so large a model with "
            "pickle, or use parametric margins: empirical and GARCH ones hold their column's values"
        )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"an object has the key {reprlib.repr(key)} more than once")
    return entries


def _constant(name: str) -> NoReturn:
    raise ValueError(f"it holds {name}, which strict JSON does not have")


class Node:
    """A part of a document, with its path for messages. Each reader refuses any other type."""

    def __init__(self, value: Any, path: str = "") -> None:
        self.value, self.path = value, path

    def refuse(self, rule: str) -> NoReturn:
        raise ValueError(
            f"{self.path or 'the document'} must be {rule}; got {reprlib.repr(self.value)}"
        )

    def __getitem__(self, key: str) -> Node:
        if not isinstance(self.value, dict):
            self.refuse("an object")
        if key not in self.value:
            raise ValueError(f"{self.path or 'the document'} lacks the key {key!r}")
        return Node(self.value[key], f"{self.path}.{key}" if self.path else key)

    def fields(self, keys: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Node]:
        """The entries of an object with all these keys, and no others but optional ones."""
        if not isinstance(self.value, dict):
            self.refuse("an object")
        for key in self.value.keys() - {*keys, *optional}:
            raise ValueError(
                f"{self.path or 'the document'} has the unknown key {reprlib.repr(key)}; its keys "
                f"are {reprlib.repr([*keys, *optional])}"
            )
        return {key: self[key] for key in (*keys, *(key for key in optional if key in self.value))}

    def get(self, key: str, default: Any = None) -> Node:
        """The entry of an optional key, or the default in its place."""
        return Node({key: default} | self.value, self.path)[key]

    def items(self, most: int) -> list[Node]:
        """The entries of a list."""
        if not isinstance(self.value, list) or len(self.value) > most:
            self.refuse(f"a list of at most {most:,} entries")
        return [Node(value, f"{self.path}[{i}]") for i, value in enumerate(self.value)]

    def choice(self, choices: Any, rule: str = "") -> str:
        """One of these strings."""
        if not isinstance(self.value, str) or self.value not in choices:
            self.refuse(rule or f"one of {', '.join(choices)}")
        return self.value

    def integer(self, least: int, most: int) -> int:
        """A whole number in this range."""
        if type(self.value) is not int or not least <= self.value <= most:
            self.refuse(f"an integer from {least} to {most}")
        return self.value

    def boolean(self) -> bool:
        """True or false."""
        if not isinstance(self.value, bool):
            self.refuse("true or false")
        return self.value

    def number(self) -> float:
        """A finite number, or an infinity written as a string."""
        value = self.value
        if isinstance(value, str) and value in INFINITIES:
            return INFINITIES[value]
        if type(value) not in (int, float) or not abs(value) <= 1.7976931348623157e308:
            self.refuse('a finite number, "inf" or "-inf"')
        return value if abs(value) <= 2**53 else float(value)

    def numbers(self) -> Array:
        """A list of finite numbers that is not empty."""
        if isinstance(self.value, list) and set(map(type, self.value)) <= {int, float}:
            try:
                array = np.array(self.value, dtype=float)
            except OverflowError:
                array = np.empty(0)
            if array.size and np.isfinite(array).all():
                return array
        self.refuse("a list of one or more finite numbers")
