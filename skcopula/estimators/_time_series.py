"""What `TwoStageCopula` adds when a margin has a memory."""

from __future__ import annotations

from collections.abc import Sequence

from ..distribution._table import Table
from ..margins import Margin
from ._dataset import Dataset


def check_series(data: Dataset, families: Sequence[Margin | None]) -> None:
    """Refuse, before any fit, data that the dynamic margins among `families` cannot take."""


class TimeSeriesMixin:
    """Conditional moments and forecasts."""

    _data: Dataset

    def _check_continuation(self, table: Table) -> None:
        """Called before rows are scored or transformed."""
