"""What a column's numbers stand for, and the way back to the user's dtype and labels."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..numerics._arrays import Array


@dataclass(frozen=True)
class ColumnType:
    """The type of one column. A boolean is held as 0 or 1, and a category as its code.

    Attributes
    ----------
    kind : "float", "integer", "boolean" or "category".
    dtype : the pandas dtype that the column goes back to. A category's has the declared order.
    levels : a category's labels, in the order of their codes 0, 1, ...
    unseen : the codes of the levels that no row of the fit has; None before a fit.
    polars_dtype : the name of the column's polars dtype, if it had one.
    """

    kind: Literal["float", "integer", "boolean", "category"] = "float"
    dtype: Any = None
    levels: tuple[Hashable, ...] = ()
    unseen: tuple[int, ...] | None = None
    polars_dtype: str | None = None

    @classmethod
    def category(cls, dtype: pd.CategoricalDtype, polars_dtype: str | None = None) -> ColumnType:
        """A category whose codes follow the declared order."""
        return cls("category", dtype, tuple(dtype.categories.tolist()), None, polars_dtype)

    @property
    def is_ordered(self) -> bool:
        """Whether the order of the values is the user's, and not one taken from the data."""
        return self.kind != "category" or bool(self.dtype.ordered)

    @property
    def has_labels(self) -> bool:
        """Whether the values are labels, on which arithmetic has no meaning."""
        return self.kind in ("boolean", "category")

    @cached_property
    def codes(self) -> dict[Hashable, int]:
        """Each level's code."""
        return {level: code for code, level in enumerate(self.levels)}

    def label(self, value: float) -> Any:
        """One value as the user knows it, for a message or a tick."""
        if not self._holds(np.array([value])) or np.isnan(value):
            return float(value)
        if self.kind == "category":
            return self.levels[int(value)]
        return bool(value) if self.kind == "boolean" else int(value)

    def to_pandas(self, x: Array) -> Any:
        """The values in the column's own dtype; floats if a continuous margin has left it."""
        x = self._nearest(x)
        if not self._holds(x):
            return x
        missing = np.isnan(x)
        whole = np.where(missing, 0, x).astype(np.int64)
        if self.kind == "category":
            declared = {level: k for k, level in enumerate(self.dtype.categories.tolist())}
            codes = np.array([*(declared[level] for level in self.levels), -1])
            return pd.Categorical.from_codes(codes[np.where(missing, -1, whole)], dtype=self.dtype)
        dtype = self.dtype if self._fits(whole) else _widest(self.dtype)
        if isinstance(dtype, np.dtype) and not missing.any():
            return whole.astype(dtype)
        if self.kind == "integer" and isinstance(dtype, np.dtype):
            return x
        masked = (
            pd.arrays.BooleanArray(whole.astype(bool), missing)
            if self.kind == "boolean"
            else pd.arrays.IntegerArray(whole, missing)
        )
        return masked if isinstance(dtype, np.dtype) else masked.astype(dtype)

    def to_polars(self, x: Array) -> Any:
        """The same as `to_pandas`, as a polars Series."""
        import polars

        x = self._nearest(x)
        series = polars.Series(x)
        if not self._holds(x):
            return series
        whole = series.fill_nan(None).cast(polars.Int64)
        if self.kind == "category":
            labels = polars.Series([str(level) for level in self.levels], dtype=polars.String)
            declared = [str(level) for level in self.dtype.categories]
            is_enum = self.polars_dtype == "Enum" or self.is_ordered
            return labels.gather(whole).cast(
                polars.Enum(declared) if is_enum else polars.Categorical
            )
        if self.kind == "boolean":
            return whole.cast(polars.Boolean)
        fits = self.polars_dtype is not None and self._fits(x[x == x])
        return whole.cast(getattr(polars, str(self.polars_dtype))) if fits else whole

    def _nearest(self, x: Array) -> Array:
        """A category's nearest codes: those between, from a continuous margin, mean nothing."""
        return np.clip(np.rint(x), 0, len(self.levels) - 1) if self.kind == "category" else x

    def _holds(self, x: Array) -> bool:
        """Whether every value is one that this type can have."""
        if self.kind == "float":
            return False
        x = x[x == x]
        count = len(self.levels) if self.kind == "category" else 2
        least, most = (0, count - 1) if self.has_labels else (-(2.0**53), 2.0**53)
        return bool(((x >= least) & (x <= most) & (x == np.rint(x))).all())

    def _fits(self, whole: Array) -> bool:
        if self.kind != "integer" or not whole.size:
            return True
        limits = np.iinfo(getattr(self.dtype, "numpy_dtype", self.dtype))
        return bool(limits.min <= whole.min() and whole.max() <= limits.max)


def _widest(dtype: Any) -> Any:
    return np.dtype(np.int64) if isinstance(dtype, np.dtype) else pd.Int64Dtype()


FLOAT = ColumnType()
