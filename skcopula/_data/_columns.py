"""The labels of a table's columns, and answers in the kind of table that the user gave."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._notes import listing
from ..numerics._arrays import Array


@dataclass(frozen=True)
class Columns:
    """Column labels, and the kind of table that they came from. An array's are its positions."""

    labels: tuple[Hashable, ...]
    kind: Literal["array", "pandas", "polars"] = "array"

    def __post_init__(self) -> None:
        if len(set(self.labels)) < len(self.labels):
            repeated = [label for label, count in Counter(self.labels).items() if count > 1]
            raise ValueError(
                f"Column labels must be unique, but these are duplicates: {listing(repeated)}. "
                "Rename or drop the duplicate columns."
            )

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def are_named(self) -> bool:
        return self.kind != "array"

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: j for j, label in enumerate(self.labels)}

    def position(self, column: Any) -> int:
        """Where a column stands. An integer is a position, unless the labels are integers."""
        if isinstance(column, Hashable) and column in self._positions:
            return self._positions[column]
        by_label = self.are_named and any(isinstance(label, Integral) for label in self.labels)
        if isinstance(column, Integral) and not by_label and -len(self) <= int(column) < len(self):
            return int(column) % len(self)
        raise ValueError(f"There is no column {column!r}. The columns: {listing(self.labels, 30)}.")

    def positions(self, columns: Iterable[Any]) -> list[int]:
        """Where several different columns stand."""
        positions = [self.position(column) for column in columns]
        for j, count in Counter(positions).items():
            if count > 1:
                raise ValueError(f"{self.title(j)} is named {count} times; name it once.")
        return positions

    def choose(self, columns: Any) -> list[int]:
        """Where the columns stand that a user named: several, or one, which may be a tuple."""
        is_one = isinstance(columns, str) or not np.iterable(columns)
        is_one = is_one or (isinstance(columns, Hashable) and columns in self.labels)
        return self.positions([columns] if is_one else columns)

    def by_position(self, entries: Mapping[Any, Any]) -> dict[int, Any]:
        """A dict by column, keyed by position instead."""
        return dict(zip(self.positions(entries), entries.values()))

    def title(self, position: int) -> str:
        """The start of a message about one column."""
        return f"Column {self.labels[position]!r}"

    def select(self, positions: Iterable[int]) -> Columns:
        """Some of the columns; an array's are numbered afresh."""
        labels = tuple(self.labels[j] for j in positions)
        return Columns(labels if self.are_named else tuple(range(len(labels))), self.kind)

    def index(self) -> pd.Index:
        """The labels as a pandas index."""
        labels = list(self.labels)
        index = pd.Index(labels)
        if index.tolist() == labels:
            return index
        # pandas has padded tuples of unequal length, or made None a NaN.
        return label_index(labels)

    def frame(self, values: Array, index: pd.Index | None = None) -> Any:
        """(d, n) values as a table of n rows: an array, or a data frame with these labels."""
        if self.kind == "polars":
            import polars

            return polars.DataFrame(dict(zip(map(str, self.labels), values)))
        if self.kind == "pandas":
            return pd.DataFrame(values.T, index=index, columns=self.index())
        return np.ascontiguousarray(values.T)


def label_index(labels: Sequence[Hashable], name: str | None = None) -> pd.Index:
    """An index of labels of any kind, tuples included."""
    return pd.Index(labels, dtype=object, tupleize_cols=False, name=name)
