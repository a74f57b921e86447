"""The features and responses of a `CopulaRegressor`, as tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._data._columns import Columns
from .._data._table import Table, same_rows, to_table
from .._data._validation import read_table
from ..numerics._arrays import Array, as_array

MAX_SPARSE_CELLS = 250_000_000


def read_features(estimator: Any, X: Any, reset: bool = False) -> Table:
    """The features as a dense table of numbers."""
    if sparse.issparse(X):
        if X.shape[0] * X.shape[-1] > MAX_SPARSE_CELLS:
            raise ValueError(
                f"X is a sparse matrix of shape {X.shape}, and CopulaRegressor makes its features "
                f"dense, for which the limit is {MAX_SPARSE_CELLS:,} cells. Select or compress "
                "them first, for example with SelectKBest or TruncatedSVD."
            )
        X = X.toarray()
    return read_table(estimator, X, reset=reset, allow_nan=False)


def read_point(estimator: Any, x: Any, name: str) -> Array:
    """One row of features, of shape (k, 1): from a table, a dict, a Series, a list or a number."""
    check_is_fitted(estimator)
    columns = estimator._columns
    if isinstance(x, Mapping | pd.Series) and (entries := columns.align(x, name)) is not None:
        x = [entries[k] for k in range(len(columns))]
    if not (hasattr(x, "columns") or sparse.issparse(x)) and np.ndim(x) < 2:
        x = to_table([np.ravel(x).tolist()])
        if len(x.columns) != len(columns):
            raise ValueError(
                f"{name} needs one value for each of the {len(columns)} features; got "
                f"{len(x.columns)}. For several rows, make one call for each."
            )
        x = replace(x, columns=columns)
    table = read_features(estimator, x)
    if table.n_rows != 1:
        raise ValueError(
            f"{name} must be one row of features; got {table.n_rows}. Make one call for each."
        )
    return table.values


def read_responses(y: Any, features: Table, like: Columns | None = None) -> tuple[Table, bool]:
    """The responses as a table, and whether they came as one vector."""
    if y is None:
        raise ValueError("CopulaRegressor requires y to be passed, but the target y is None.")
    if not hasattr(y, "shape"):
        y = as_array(y)
    is_vector = len(y.shape) == 1
    if is_vector:
        y = y.to_frame() if hasattr(y, "to_frame") else y[:, None]
    table = to_table(y, like=like)
    if table.n_rows != features.n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {features.n_rows} and "
            f"{table.n_rows}. Give a row of responses for each row of features."
        )
    return (table if table.index is not None else replace(table, index=features.index)), is_vector


def known_responses(features: Table, training_features: Array, training: Table) -> Table:
    """The responses of any training rows that the features begin with, and NaN for the rest."""
    values = np.full((len(training.columns), features.n_rows), np.nan)
    shared = min(features.n_rows, training.n_rows)
    head = features.values[:, :shared]
    # A few rows may repeat the first ones by chance, as dummies do.
    is_distinctive = shared == training.n_rows or len(np.unique(head)) >= 10
    if is_distinctive and same_rows(head, training_features[:, :shared]):
        values[:, :shared] = training.values[:, :shared]
    return Table(values, training.columns, features.index)
