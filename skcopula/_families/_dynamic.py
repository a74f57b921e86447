"""The filter protocol of families whose distribution depends on the rows before."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from ..numerics._arrays import Array

D = TypeVar("D", bound="Dynamic")

_ENOUGH_DISTINCT = 10
"""So many distinct values do not repeat those of the training series by chance."""


class Dynamic:
    """A margin or copula that is a filter over rows in time order, along their last axis.

    Its state is `_history`: the rows seen so far, as `values`, and what stood before them. No
    method changes it. Rows that begin with the history are filtered from its start, and any
    others follow it, unless `_positioned` has said which.
    """

    _is_dynamic = True
    _history: Any = None
    _restart: bool | None = None
    _warm_start: Mapping[str, float] | None = None

    # What a family defines. NaN in `rows` is a missing value.

    def _after(self: D, rows: Array) -> D:
        """A copy whose history ends with these rows."""
        raise NotImplementedError

    def _conditional(self, rows: Array) -> Any:
        """A static family with a value for each row: its distribution given the rows before."""
        raise NotImplementedError

    def _predictive(self) -> Any:
        """The static family of the row that follows the history."""
        raise NotImplementedError

    def _rounding(self, known: Array) -> Array | float:
        """How far a value may be from that in the history, and still be the same observation."""
        raise NotImplementedError

    # Copies.

    def _replace(self: D, **attributes: Any) -> D:
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed

    def _positioned(self: D, restart: bool) -> D:
        """A copy that filters all rows from the start, or takes all rows to follow the history."""
        return self._replace(_restart=restart)

    def _rewound(self: D) -> D:
        """A copy in the state before the history's first row."""
        if self._history is None:
            return self
        return self._replace(_history=self._history._replace(values=self._history.values[..., :0]))

    def _started_at(self: D, fitted: Any) -> D:
        """A copy whose search tries the estimates of an earlier fit first."""
        return self._replace(_warm_start=fitted._given())

    # Where new rows stand.

    @staticmethod
    def _has_enough_distinct(rows: Array) -> bool:
        """Whether these values are too many to equal others by chance."""
        return len(np.unique(rows[..., : 100 * _ENOUGH_DISTINCT])) >= _ENOUGH_DISTINCT

    def _agrees(self, rows: Array, known: Array) -> Array:
        """Which rows are equal, but for the last digits, which a step in a pipeline may change."""
        same = (np.abs(rows - known) <= self._rounding(known)) | (np.isnan(rows) & np.isnan(known))
        return np.logical_and.reduce(np.atleast_2d(same))

    def _restarts(self, rows: Array) -> bool:
        """Whether the rows begin as the history does. Later values may have been revised."""
        if self._history is None:
            return True
        if self._restart is not None:
            return self._restart
        known = self._history.values[..., : rows.shape[-1]]
        same = self._agrees(rows[..., : known.shape[-1]], known)
        agreed = rows[..., : same.argmin()] if len(same) else rows
        return bool(len(same) and (same.all() or self._has_enough_distinct(agreed)))

    def _has_seen(self, rows: Array) -> bool:
        """Whether the rows begin with a stretch from inside the history."""
        head = rows[..., : 2 * _ENOUGH_DISTINCT]
        if self._history is None or not self._has_enough_distinct(head):
            return False
        known = self._history.values
        starts = np.arange(known.shape[-1] - head.shape[-1] + 1)
        for k in range(head.shape[-1]):
            starts = starts[self._agrees(head[..., k : k + 1], known[..., starts + k])]
        return bool(len(starts))
