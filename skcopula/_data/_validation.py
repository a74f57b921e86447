"""An estimator's view of its input: scikit-learn's bookkeeping of columns, and weights."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted, validate_data

from .._notes import Note, listing
from ..exceptions import DataWarning
from ..numerics._arrays import Array, as_floats
from ._category_order import with_fitted_levels
from ._columns import Columns
from ._table import Table, to_table

MAX_WEIGHT = 1e15


def read_table(
    estimator: Any,
    X: Any,
    *,
    reset: bool,
    allow_nan: bool = True,
    allow_infinite: bool = False,
    sample_weight: Any = None,
    covariance: Any = "independent",
    clusters: Any = None,
) -> Table:
    """Read X. With `reset`, record its columns on the estimator; otherwise insist on them.

    The record is `n_features_in_`, `feature_names_in_` (if all labels are strings) and `_columns`.
    It holds the order of each category's levels, in which the last three arguments have a say.
    Without `allow_nan` every cell must be a number: no hole, category or interval.
    """
    if not reset:
        check_is_fitted(estimator)
    table = to_table(X, allow_infinite=allow_infinite, like=None if reset else estimator._columns)
    d, n = len(table.columns), table.n_rows
    if not len(table.columns):
        raise ValueError(
            f"X has 0 feature(s) (shape=({len(X)}, 0)) while a minimum of 1 is required."
        )
    if not n:
        raise ValueError(f"X has 0 sample(s) (shape=(0, {d})) while a minimum of 1 is required.")
    if not allow_nan:
        table.require_numbers(
            f"the X of {type(estimator).__name__}",
            "Drop them, or encode them (OneHotEncoder).",
        )
    if reset:
        if table.columns.categories:
            table = with_fitted_levels(table, read_weights(sample_weight, n), covariance, clusters)
        record_columns(estimator, table.columns)
    else:
        if table.columns != estimator._columns:
            _check_columns(estimator, table)
        table = table.coded_as(estimator._columns)
        refuse_unseen_levels(table)
    if not allow_nan:
        table.refuse(
            np.isnan(table.values),
            "missing value(s), NaN",
            f"{type(estimator).__name__} needs them: drop those rows, or fill them in first, "
            "for example with CopulaImputer.",
        )
    return table


def refuse_unseen_levels(table: Table) -> None:
    """Refuse a level that the column's dtype declares, but that no row of the fit had."""
    for j in table.columns.categories:
        kind = table.columns.types[j]
        if kind.unseen and (unseen := np.isin(table.values[j], kind.unseen)).any():
            row = int(unseen.argmax())
            raise table.unseen_level(j, row, kind.label(table.values[j, row]), table.columns)


def record_columns(estimator: Any, columns: Columns) -> None:
    """Remember the columns seen in `fit`, as scikit-learn expects."""
    estimator._columns = columns
    estimator.n_features_in_ = len(columns)
    if _are_strings(columns):
        estimator.feature_names_in_ = np.array(columns.labels, dtype=object)
    else:
        vars(estimator).pop("feature_names_in_", None)


def _are_strings(columns: Columns) -> bool:
    return all(isinstance(label, str) for label in columns.labels)


def _check_columns(estimator: Any, table: Table) -> None:
    """scikit-learn's own check, and the same for the labels that it ignores."""
    known, columns = estimator._columns, table.columns
    if columns.are_named and columns.labels == known.labels:
        return
    checked = table.values.T
    if columns.are_named and _are_strings(columns):
        checked = pd.DataFrame(checked[:1], columns=columns.index())
    validate_data(estimator, checked, reset=False, skip_check_array=True)
    is_default = columns.labels == tuple(range(len(columns))) and _are_strings(known)
    if known.are_named and columns.are_named and not is_default:
        raise ValueError(
            "The columns must be those that were passed during fit, in the same order: "
            f"{listing(known.labels, 30)}; got {listing(columns.labels, 30)}."
        )


def read_weights(sample_weight: Any, n_rows: int) -> Array | None:
    """A private copy of the weights: finite, not negative, and not all zero."""
    if sample_weight is None:
        return None
    try:
        weights = as_floats(sample_weight, "weights")
    except ValueError:
        raise ValueError("sample_weight must hold numbers, with no missing value (NaN).") from None
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight needs one weight for each of the {n_rows} rows; got shape "
            f"{weights.shape}."
        )
    for bad, problem in (~np.isfinite(weights), "NaN or infinite"), (weights < 0, "negative"):
        if bad.any():
            raise ValueError(
                f"sample_weight has {bad.sum()} {problem} value(s) (the first in row "
                f"{bad.argmax()}). Weights count rows, so they must be finite and >= 0."
            )
    if weights.max() > MAX_WEIGHT:
        raise ValueError(
            f"sample_weight reaches {weights.max():.4g}, and the limit is {MAX_WEIGHT:g}: weights "
            "count rows, and a rank in so large a sum is lost to rounding. Rescale them to sum to "
            "the number of rows: w * len(w) / w.sum()."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row; at least some must be positive.")
    return weights


def row_order_remarks(table: Table, other: Any, name: str) -> list[Note]:
    """A remark if a Series or frame of one entry a row has the table's index in another order."""
    own, index = table.index, getattr(other, "index", None)
    if own is None or not isinstance(index, pd.Index) or own.equals(index):
        return []
    if len(own) != len(index) or not (own.is_unique and index.is_unique and own.isin(index).all()):
        return []
    message = (
        f"{name} has the index of X in another order, but rows are paired by position, as "
        f"everywhere in scikit-learn. Pass {name}.loc[X.index] to pair them by label, or "
        f"{name}.to_numpy() if the positions are right."
    )
    return [Note(DataWarning, message)]


def check_frequencies(weights: Array | None) -> list[Note]:
    """Refuse, or remark on, positive weights that look like shares and not like counts."""
    if weights is None:
        return []
    size, n = weights.sum(), len(weights)
    problem = (
        f"sample_weight sums to {size:.4g} over {n} rows, but weights count as frequencies: ranks "
        f"and standard errors would be those of {size:.4g} observations. If the weights are "
        "shares, rescale them to sum to the number of rows: w * len(w) / w.sum()."
    )
    if size < 2:
        raise ValueError(problem)
    return [Note(DataWarning, problem)] if size < n / 4 else []
