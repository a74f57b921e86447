"""The labels of a table's columns, and answers in the kind of table that the user gave."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._notes import listing
from ..numerics._arrays import Array
from ._types import FLOAT, ColumnType


@dataclass(frozen=True)
class Columns:
    """Column labels and types, and the kind of table that they came from.

    An array's labels are its positions. `_types` is empty if every column is float.
    """

    labels: tuple[Hashable, ...]
    kind: Literal["array", "pandas", "polars"] = "array"
    _types: tuple[ColumnType, ...] = field(default=(), compare=False)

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
    def types(self) -> tuple[ColumnType, ...]:
        """Each column's type."""
        return self._types or (FLOAT,) * len(self)

    @cached_property
    def categories(self) -> list[int]:
        """The positions of the category columns."""
        return [j for j, kind in enumerate(self._types) if kind.kind == "category"]

    def with_types(self, types: Sequence[ColumnType] = ()) -> Columns:
        """These labels with other types; by default floats, as for probabilities or means."""
        kept = tuple(types) if any(kind.kind != "float" for kind in types) else ()
        return replace(self, _types=kept) if kept or self._types else self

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

    def align(self, given: Any, name: str, *, partial: bool = False) -> dict[int, Any] | None:
        """The entries of a dict or a Series by position; None if they carry no labels to go by.

        A label that names no column is refused, and so is an absent one, unless `partial`.
        """
        if isinstance(given, pd.Series):
            labels = given.index.tolist()
            is_default = labels == list(range(len(labels)))
            if set(labels) != set(self.labels) and (is_default or not self.are_named):
                return None
            entries = given.tolist()
        elif isinstance(given, Mapping):
            labels, entries = list(given), list(given.values())
        else:
            return None
        try:
            aligned = dict(zip(self.positions(labels), entries))
        except ValueError as error:
            raise ValueError(f"{name} is read by its labels. {error}") from None
        if len(aligned) < len(self) and not partial:
            absent = [label for j, label in enumerate(self.labels) if j not in aligned]
            raise ValueError(f"{name} needs an entry for each column, but lacks {listing(absent)}.")
        return aligned

    def title(self, position: int) -> str:
        """The start of a message about one column."""
        return f"Column {self.labels[position]!r}"

    def select(self, positions: Iterable[int]) -> Columns:
        """Some of the columns; an array's are numbered afresh."""
        chosen = list(positions)
        labels = [self.labels[j] for j in chosen] if self.are_named else range(len(chosen))
        return Columns(tuple(labels), self.kind).with_types([self.types[j] for j in chosen])

    def index(self) -> pd.Index:
        """The labels as a pandas index."""
        labels = list(self.labels)
        index = pd.Index(labels)
        if index.tolist() == labels:
            return index
        # pandas has padded tuples of unequal length, or made None a NaN.
        return label_index(labels)

    def frame(self, values: Array, index: pd.Index | None = None) -> Any:
        """(d, n) values as a table of n rows: an array, or a data frame with labels and dtypes."""
        if self.kind == "polars":
            import polars

            series = [kind.to_polars(x) for kind, x in zip(self.types, values)]
            return polars.DataFrame(dict(zip(map(str, self.labels), series)))
        if self.kind == "array" and not self.categories:
            return np.ascontiguousarray(values.T)
        if not self._types:
            return pd.DataFrame(values.T, index=index, columns=self.index())
        parts = {j: kind.to_pandas(x) for j, (kind, x) in enumerate(zip(self.types, values))}
        frame = pd.DataFrame(parts, index=index).set_axis(self.index(), axis=1)
        return frame if self.are_named else frame.to_numpy(dtype=object)


def label_index(labels: Sequence[Hashable], name: str | None = None) -> pd.Index:
    """An index of labels of any kind, tuples included."""
    return pd.Index(labels, dtype=object, tupleize_cols=False, name=name)
