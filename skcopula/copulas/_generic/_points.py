"""Between a user's points and a family's formulas: checks, missing values, faces and blocks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..._arguments import is_count
from ..._families._uniforms import Uniforms
from ..._notes import listing
from ...numerics._arrays import (
    BLOCK_ROWS,
    Array,
    Value,
    as_array,
    as_floats,
    block_rows,
    mask_patterns,
    row_blocks,
)
from ._row_likelihood import incomplete_groups

if TYPE_CHECKING:
    from .._base import Copula

_SMALLEST = float(np.finfo(float).tiny)
_LARGEST = 1 - 2.0**-53
FACE_LOGIT = 745.0  # Beyond every float, so it stands for the limit at a face of the cube.


class Points(NamedTuple):
    """Checked points `u` of shape (d, n), NaN where `observed`, if there is one, is False."""

    u: Array
    observed: Array | None
    is_single: bool

    def filled(self, value: float) -> Uniforms:
        """The points, with this value for those that are missing."""
        return Uniforms(self.u if self.observed is None else np.where(self.observed, self.u, value))

    def answer(self, rows: Array) -> Value:
        """One number for each row, or a float if one point was given."""
        return float(rows[0]) if self.is_single else rows


def read(family: Copula, points: Any, name: str = "U") -> Points:
    """Check points of shape (n, d) or (d,) against the unit cube and the family."""
    array = _read_floats(points, name, family._labels)
    if array.ndim not in (1, 2) or array.shape[-1] < 2:
        raise ValueError(
            f"{name} must have shape (n, d), or (d,) for one point, with d >= 2 columns; "
            f"got shape {array.shape}."
        )
    family._values()
    family._check_dim(array.shape[-1])
    u = np.ascontiguousarray(np.atleast_2d(array).T)
    observed = None
    if u.size and not (u.min() >= 0 and u.max() <= 1):
        outside = (u < 0) | (u > 1)
        if outside.any():
            row, column = np.argwhere(outside.T)[0]
            label = (family._labels or _column_labels(points) or range(len(u)))[column]
            raise ValueError(
                f"A copula takes values from 0 to 1, but {name} has {outside.sum()} outside; the "
                f"first is {u[column, row]}, in row {row} of column {label!r}. For data on their "
                "own scale use JointDistribution or TwoStageCopula."
            )
        observed = ~np.isnan(u)
    return Points(u, observed, array.ndim == 1)


def read_corners(family: Copula, lower: Any, upper: Any) -> tuple[Points, Points]:
    """Check the corners of boxes, and give them one shape."""
    labels = family._labels or _column_labels(lower)
    low = _read_floats(0.0 if lower is None else lower, "lower", labels)
    high = _read_floats(1.0 if upper is None else upper, "upper", labels)
    try:
        shape = np.broadcast_shapes(low.shape, high.shape) or (family._dim or 2,)
    except ValueError:
        raise ValueError(
            "lower and upper must have the same columns, and the same rows or only one; "
            f"got shapes {low.shape} and {high.shape}."
        ) from None
    return (
        read(family, np.broadcast_to(low, shape), "lower"),
        read(family, np.broadcast_to(high, shape), "upper"),
    )


def labels_of(labels: Iterable[Hashable]) -> list[Hashable] | None:
    """The labels, or None if they are only the positions 0, 1, ..."""
    listed = list(labels)
    return None if listed == list(range(len(listed))) else listed


def positions_by_label(own: Sequence[Hashable], wanted: Sequence[Hashable], name: str) -> list[int]:
    """Where each wanted label stands among an argument's own, which must be the same set."""
    positions = {label: j for j, label in enumerate(own)}
    if set(positions) != set(wanted) or len(own) != len(wanted):
        raise ValueError(
            f"{name} is read by its labels, which must be {listing(list(wanted), 30)}, "
            f"in any order; got {listing(list(own), 30)}. Rename them, or use to_numpy() to go "
            "by position."
        )
    return [positions[label] for label in wanted]


def _column_labels(points: Any) -> list[Hashable] | None:
    return labels_of(
        points.index if isinstance(points, pd.Series) else getattr(points, "columns", ())
    )


def _read_floats(points: Any, name: str, labels: Sequence[Hashable] | None) -> Array:
    """The points as floats, with labelled columns put in the order of `labels`."""
    try:
        given = as_array(points)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"got values of type {given.dtype}")
        if given.dtype.kind == "O":
            given = np.where(pd.isna(given), np.nan, given)
        is_plain = type(given) is np.ndarray and given.dtype == float
        array = given if is_plain else as_floats(given, name)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of numbers from 0 to 1: {error}.") from None
    own = None if labels is None else _column_labels(points)
    return (
        array
        if own is None or labels is None
        else array[..., positions_by_label(own, labels, name)]
    )


def values_at(values: Sequence[Value], rows: slice | Array) -> list[Value]:
    """The values of some rows. Only a vector differs from row to row; a matrix does not."""
    return [value[rows] if np.ndim(value) == 1 else value for value in values]


def blocks(n_rows: int, dim: int) -> list[slice]:
    """Blocks of rows whose temporaries stay in the processor's cache."""
    return row_blocks(n_rows, block_rows(dim)) if n_rows else []


def _faces(U: Uniforms) -> Array | None:
    """Which values are exactly 0 or 1, or None if there are none."""
    if not U.u.size or (U.u.min() > 0 and U.u.max() < 1):
        return None
    faces = np.isinf(U.logit)
    return faces if faces.any() else None


def inside(U: Uniforms) -> Uniforms:
    """The points, with an exact 0 or 1 moved inward by less than any float."""
    faces = _faces(U)
    if faces is None:
        return U
    return Uniforms.from_logit(np.where(faces, np.copysign(FACE_LOGIT, U.logit), U.logit))


def keep_faces(result: Uniforms, U: Uniforms) -> Uniforms:
    """A conditional CDF or its inverse, made exactly 0 or 1 where its argument U is."""
    faces = _faces(U)
    return result if faces is None else Uniforms.from_logit(np.where(faces, U.logit, result.logit))


def log_density(family: Copula, U: Uniforms, observed: Array | None) -> Array:
    """The log-density of each row's observed columns."""
    (dim, n), values = U.shape, family._values()
    result = np.zeros(n)
    if dim < 2:
        return result
    flips = family._flips(dim)
    if observed is None:
        for rows in blocks(n, dim):
            block = U.map(itemgetter(np.s_[:, rows])) if n > rows.stop - rows.start else U
            result[rows] = _block_density(family, block, flips, values_at(values, rows))
        return result
    for part, block, members, _ in incomplete_groups(family, U.flip(flips), observed, BLOCK_ROWS):
        result[members] = _block_density(part, block, (False,), values_at(part._values(), members))
    return result


def _block_density(
    family: Copula, U: Uniforms, flips: Sequence[bool], values: Sequence[Value]
) -> Array:
    faces = _faces(U)
    if faces is None:
        return family._log_density(U.flip(flips), *values)
    return np.where(faces.any(axis=0), -np.inf, family._log_density(inside(U).flip(flips), *values))


def draw(family: Copula, n: Any, dim: Any, rng: np.random.Generator) -> Array:
    """An (n, dim) sample. A draw nearer to 0 or 1 than any float is rounded inward."""
    for name, count, least in (("n", n, 0), ("dim", dim, 2)):
        if not is_count(count, least):
            raise ValueError(f"sample needs an integer {name} >= {least}; got {name}={count!r}.")
    values = family._values()
    family._check_dim(dim)
    result = np.empty((n, dim))
    for rows in [slice(0, n)] if any(np.ndim(v) == 1 for v in values) else blocks(n, dim):
        u = family._rotated_draw(rows.stop - rows.start, dim, rng).u
        np.clip(u, _SMALLEST, _LARGEST, out=result[rows].T)
    return result


def transform(family: Copula, U: Any, move: Callable[[Copula, Uniforms], Uniforms]) -> Array:
    """Apply a Rosenblatt transform to each row's observed columns."""
    points = read(family, U)
    result = points.u.copy()
    if points.observed is not None:
        for is_present, rows in mask_patterns(points.observed):
            if len(columns := np.flatnonzero(is_present)) > 1:
                part = family if len(columns) == len(result) else family._select(columns.tolist())
                cells = np.ix_(columns, rows)
                result[cells] = move(part, Uniforms(points.u[cells])).u
    elif result.size:
        result[1:] = move(family, Uniforms(points.u)).u[1:]
    return result[:, 0] if points.is_single else np.ascontiguousarray(result.T)


def conditional(family: Copula, U: Any, name: str, move: Callable[[Uniforms], Uniforms]) -> Value:
    """Apply an h-function or its inverse to a user's points."""
    points = read(family, U)
    if len(points.u) != 2:
        raise ValueError(
            f"{name} takes two columns; got {len(points.u)}. For more, use rosenblatt or "
            "inverse_rosenblatt."
        )
    u, values = points.filled(0.5).u, family._values()
    result = np.empty(u.shape[1])
    for rows in [slice(None)] if any(map(np.ndim, values)) else blocks(len(result), 2):
        result[rows] = move(Uniforms(u[:, rows])).u
    if points.observed is not None:
        result[~points.observed.all(axis=0)] = np.nan
    return points.answer(result)


def rotated_pair(
    family: Copula, formula: Callable[..., Uniforms], given: int, U: Uniforms
) -> Uniforms:
    """An h-function or its inverse under the family's rotation, from the unrotated formula."""
    flips, columns = family._flips(2), U.columns
    with np.errstate(all="ignore"):
        result = formula(
            Uniforms.stack([inside(c) for c in columns]).flip(flips), *family._values()
        )
        return keep_faces(result.flip() if flips[1 - given] else result, columns[1 - given])
