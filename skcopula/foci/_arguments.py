"""The arguments of foci: levels, and numbers or labels by column."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._data._columns import Columns
from .._notes import listing
from ..numerics._arrays import Array


def check_level(value: Any, name: str, focus: object) -> None:
    """Refuse anything but a probability strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        cure = "Divide a percentage by 100." if isinstance(value, Real) else "Give one number."
        raise ValueError(
            f"{type(focus).__name__} needs 0 < {name} < 1, such as 0.99; got {name}={value!r}. "
            + cure
        )


def entries_of(spec: Any, name: str) -> list[Any]:
    """The entries of one value, a sequence, a dict or a Series."""
    is_one = isinstance(spec, str) or not np.iterable(spec)
    entries = [spec] if is_one else list(spec.values() if isinstance(spec, Mapping) else spec)
    is_table = len(getattr(spec, "shape", ())) > 1
    if is_table or isinstance(spec, str) or any(np.ndim(entry) for entry in entries):
        raise ValueError(
            f"{name} must be a sequence with one number for each column, or a dict of numbers by "
            f"column; got {spec!r}."
        )
    return entries


def check_limits(spec: Any, name: str) -> bool:
    """Whether limits, which may be a category's labels, limit any column."""
    return any(
        not pd.isna(entry) and entry not in (-math.inf, math.inf)
        for entry in entries_of(spec, name)
    )


def by_column(spec: Any, columns: Columns, name: str) -> dict[int, Any]:
    """The entries by position, from one for all, a sequence, or anything labelled by column."""
    entries, aligned = entries_of(spec, name), columns.align(spec, name, partial=True)
    if aligned is None:
        if np.iterable(spec) and len(entries) != len(columns):
            raise ValueError(
                f"{name} has {len(entries)} entries, but there are {len(columns)} columns. Give "
                "one for each column, or a dict by column."
            )
        aligned = dict(enumerate(entries if np.iterable(spec) else entries * len(columns)))
    return {j: entry for j, entry in aligned.items() if not pd.isna(entry)}


def limits_by_column(spec: Any, columns: Columns, name: str, needs_order: bool = True) -> Array:
    """A number for each column, with a category's code for its label; NaN where there is none."""
    limits = np.full(len(columns), np.nan)
    for j, entry in by_column(spec, columns, name).items():
        kind = columns.types[j]
        if kind.kind == "category" and entry not in (-math.inf, math.inf):
            if needs_order and not kind.is_ordered:
                raise ValueError(
                    f"{columns.title(j)} is an unordered category, so it has no {name} limit. Name "
                    f"one level, as in Probability(equal={{{columns.labels[j]!r}: "
                    f"{kind.levels[0]!r}}}), or order the levels with .cat.as_ordered()."
                )
            if not isinstance(entry, Hashable) or entry not in kind.codes:
                raise ValueError(
                    f"{columns.title(j)} has no level {entry!r}. Its levels: "
                    f"{listing(kind.levels, 20)}."
                )
            entry = kind.codes[entry]
        try:
            limits[j] = entry
        except (TypeError, ValueError):
            raise ValueError(
                f"{columns.title(j)} has no labels, and {name} needs one number for each column "
                f"that has none; got {entry!r}."
            ) from None
    return limits


def check_numbers(focus: object, columns: Columns, positions: Sequence[int]) -> None:
    """Refuse arithmetic on a category, whose codes are not the user's values."""
    for j in positions:
        if j in columns.categories:
            label = columns.labels[j]
            raise ValueError(
                f"{columns.title(j)} is a category, but {type(focus).__name__} needs numbers. Ask "
                f"for Probability(equal={{{label!r}: {columns.types[j].levels[0]!r}}}), give its "
                "levels numbers in an Expectation, or fit it as a column of integers."
            )
