"""A correlation matrix as a user gives it: its checks, and its labels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..._notes import listing
from ...numerics._arrays import Array
from ...numerics._correlation import cholesky
from .._generic._points import labels_of, positions_by_label

_ROUNDING = 1e-6
"""How far a given matrix may be from symmetric with a unit diagonal: single precision's error."""


class LabelledMatrix(np.ndarray):
    """An array that remembers a frame's labels. Whatever is computed from it has none."""

    labels: tuple[Hashable, ...] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return with_labels, (np.asarray(self), self.labels)

    def __deepcopy__(self, memo: Any) -> Any:
        return with_labels(np.array(self), self.labels)


def with_labels(matrix: Array, labels: Sequence[Hashable] | None) -> Array:
    """The matrix with these labels, if there are any."""
    if labels is None:
        return matrix
    labelled = matrix.view(LabelledMatrix)
    labelled.labels = tuple(labels)
    return labelled


def read_matrix(value: Any, owner: str, name: str = "corr") -> tuple[Array, Any]:
    """A new square float matrix, with its rows in the order of its columns; and their labels."""
    try:
        matrix: Array = np.asarray(value)
        matrix = matrix.astype(float) if matrix.dtype.kind in "iufO" else np.empty(0)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not 2 <= len(matrix) == matrix.shape[1]:
        raise ValueError(
            f"{owner} needs for {name} one number, a d x d matrix with d >= 2, or None to estimate "
            f"it; got {describe(value)}."
        )
    if isinstance(value, LabelledMatrix):
        return matrix, value.labels
    across = list(getattr(value, "columns", ()))
    down = list(getattr(value, "index", ())) if across else []
    if set(down) == set(across) and len(set(down)) == len(matrix):
        return matrix[positions_by_label(down, across, name)], labels_of(across)
    rows, columns = labels_of(down), labels_of(across)
    if (rows and columns) or len(set(columns or rows or range(len(matrix)))) < len(matrix):
        raise ValueError(
            f"{owner} needs the same distinct labels on the rows and the columns of {name}; got "
            f"{listing(rows or [])} and {listing(columns or [])}. Or use to_numpy()."
        )
    return matrix, columns or rows


def describe(value: Any) -> str:
    """A value in a few words, for a message."""
    shape = getattr(value, "shape", None)
    return f"an array of shape {shape}" if shape else repr(value)


def as_correlation(value: Any, owner: str) -> Array:
    """A private, checked copy of a correlation matrix."""
    matrix, labels = read_matrix(value, owner)
    faults = (
        ("finite entries", ~np.isfinite(matrix)),
        ("a unit diagonal", np.diag(np.abs(matrix.diagonal() - 1) > _ROUNDING)),
    )
    for rule, wrong in faults:
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise ValueError(
                f"{owner} needs a correlation matrix with {rule}; got corr[{i},{j}]="
                f"{matrix[i, j]}. Divide a covariance matrix by its standard deviations first."
            )
    gaps = np.abs(matrix - matrix.T)
    if gaps.max() > _ROUNDING:
        i, j = np.argwhere(gaps == gaps.max())[0]
        raise ValueError(
            f"{owner} needs a symmetric correlation matrix; got corr[{i},{j}]={matrix[i, j]} "
            f"and corr[{j},{i}]={matrix[j, i]}."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    if cholesky(matrix) is None:
        raise ValueError(
            f"{owner} needs a positive definite correlation matrix; got one whose smallest "
            f"eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}. Shrink the correlations "
            "towards 0, or drop a column that the others determine."
        )
    return with_labels(np.ascontiguousarray(matrix), labels)
