"""Probabilities of boxes on the data's scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data._table import Table
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array
from ._given_argument import read_column

if TYPE_CHECKING:
    from ._joint import JointDistribution


def probability(joint: JointDistribution, lower: Any, upper: Any) -> Any:
    """P(lower < Y <= upper), for corners as a user gives them."""
    low, low_is_point = _read_corner(joint, lower)
    high, high_is_point = _read_corner(joint, upper)
    if low.shape != high.shape and 1 not in (low.shape[1], high.shape[1]):
        raise ValueError(
            f"lower has {low.shape[1]} rows and upper has {high.shape[1]}; give the same "
            "number, or one point."
        )
    low, high = np.broadcast_arrays(
        np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    )
    result = box(joint, low, high)
    return result[0] if low_is_point and high_is_point else result


def box(joint: JointDistribution, lower: Array, upper: Array) -> Array:
    """P(lower < Y <= upper), for (d, n) corners without NaN."""
    active = joint._active
    result = (lower < upper).all(axis=0).astype(float)
    for j in set(range(joint.dim)).difference(active):
        result *= joint.margins[j].cdf(upper[j]) - joint.margins[j].cdf(lower[j])
    if active:
        corners = joint._corner_uniforms(lower), joint._corner_uniforms(np.maximum(lower, upper))
        with np.errstate(all="ignore"):
            result *= joint._dependence._rotated_probability(*corners)
    return np.abs(result)


def corner_uniforms(joint: JointDistribution, values: Array) -> Uniforms:
    """The active columns' CDFs at (d, n) values without NaN."""
    columns = []
    for j in joint._active:
        with joint._about(j):
            columns.append(joint._margin_cdf(j, values[j]))
    return Uniforms.stack(columns)


def _read_corner(joint: JointDistribution, corner: Any) -> tuple[Array, bool]:
    """A corner of a box as (d, n) values with NaN for an open side, and if it is one point."""
    if corner is None or isinstance(corner, Mapping):
        entries = joint._columns.by_position(corner or {})
        for j, entry in entries.items():
            table, shape = read_column(joint._columns, j, entry)
            _refuse_intervals(table)
            entries[j] = table.values.reshape(shape)
        sides = np.broadcast_arrays(*(entries.get(j, np.nan) for j in range(joint.dim)))
        if sides[0].ndim > 1:
            raise ValueError("A corner needs for each column one value, or one for each row.")
        return np.reshape(sides, (joint.dim, -1)), not sides[0].ndim
    table, is_point = joint._read(corner)
    _refuse_intervals(table)
    return table.values, is_point


def _refuse_intervals(table: Table) -> None:
    for j in table.bounds:
        raise ValueError(
            f"{table.columns.title(j)} holds intervals, but the corner of a probability must be "
            "a number. Pass the two ends as probability(lower, upper)."
        )
