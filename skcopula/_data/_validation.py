"""An estimator's view of its input: scikit-learn's bookkeeping of columns, and weights."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from .._notes import Note, listing
from ..exceptions import DataWarning
from ..margins._base import as_floats
from ..numerics._arrays import Array, as_array
from ._columns import Columns
from ._table import Table, to_table

MAX_WEIGHT = 1e15


def read_table(
    estimator: Any, X: Any, *, reset: bool, allow_nan: bool = True, allow_infinite: bool = False
) -> Table:
    """Read X. With `reset`, record its columns on the estimator; otherwise insist on them.

    The record is `n_features_in_`, `feature_names_in_` (if all labels are strings) and `_columns`.
    """
    if not reset:
        check_is_fitted(estimator)
    table = to_table(X, allow_infinite=allow_infinite)
    d, n = table.values.shape[0], table.values.shape[-1]
    if not len(table.columns):
        raise ValueError(
            f"X has 0 feature(s) (shape=({len(X)}, 0)) while a minimum of 1 is required."
        )
    if not n:
        raise ValueError(f"X has 0 sample(s) (shape=(0, {d})) while a minimum of 1 is required.")
    if reset:
        record_columns(estimator, table.columns)
    elif table.columns != estimator._columns:
        _check_columns(estimator, X, table)
    if not allow_nan:
        table.refuse(
            np.isnan(table.values),
            "missing value(s), NaN",
            f"{type(estimator).__name__} needs them: drop those rows, or fill them in first, "
            "for example with CopulaImputer.",
        )
    return table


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


def _check_columns(estimator: Any, X: Any, table: Table) -> None:
    """scikit-learn's own check, and the same for the labels that it ignores."""
    known, columns = estimator._columns, table.columns
    if columns.are_named and columns.labels == known.labels:
        return
    is_frame = hasattr(X, "columns") and not hasattr(X, "column_names")
    checked = X if is_frame and _are_strings(columns) else table.values.T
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
        weights = as_floats(as_array(sample_weight), "weights")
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
