"""Probabilities of boxes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics._arrays import BLOCK_ROWS, Array, Value, mask_patterns, row_blocks
from ._points import blocks, values_at

if TYPE_CHECKING:
    from .._base import Copula

MAX_TWO_SIDED = 16
"""Inclusion and exclusion doubles its work, and its rounding, with each two-sided column."""


def box(family: Copula, lower: Uniforms, upper: Uniforms) -> Array:
    """P(lower < U <= upper), within the Frechet bounds; exact if one column or none is limited."""
    family._values()
    outside = lower.u + upper.v
    highest = widths(lower, upper).min(axis=0, initial=1.0)
    result = highest.copy()
    for is_limited, rows in mask_patterns((outside > 0) & (highest > 0)):
        if len(columns := np.flatnonzero(is_limited)) < 2:
            continue
        part, columns = _marginal(family, columns, len(outside))
        flips, values = part._flips(len(columns)), part._values()
        for block in blocks(len(rows), len(columns)):
            cells = np.ix_(columns, rows[block])
            low, high = (U.map(itemgetter(cells)) for U in (lower, upper))
            corners = reflect(low, high, flips)
            inside = part._probability(*corners, *values_at(values, rows[block]))
            lowest = highest[rows[block]] - np.sort(outside[cells], axis=0)[:-1].sum(axis=0)
            result[rows[block]] = np.clip(inside, np.maximum(lowest, 0.0), highest[rows[block]])
    return result


def widths(lower: Uniforms, upper: Uniforms) -> Array:
    """The length of each side, measured from the nearer end of (0, 1); 0 if it is empty."""
    return np.maximum(np.where(lower.u < 0.5, upper.u - lower.u, lower.v - upper.v), 0.0)


def _marginal(family: Copula, columns: Array, dim: int) -> tuple[Copula, Array]:
    """The copula of these columns; or the whole, with all its columns, if it cannot tell."""
    if len(columns) == dim:
        return family, columns
    try:
        return family._select(columns.tolist()), columns
    except NotImplementedError:
        return family, np.arange(dim)


def reflect(lower: Uniforms, upper: Uniforms, flips: Sequence[bool]) -> tuple[Uniforms, Uniforms]:
    """The corners of the same boxes, after the marked columns are reflected."""
    if not any(flips):
        return lower, upper
    if all(flips):
        return upper.flip(), lower.flip()
    ends = [
        (high.flip(), low.flip()) if flipped else (low, high)
        for low, high, flipped in zip(lower.columns, upper.columns, flips)
    ]
    return Uniforms.stack([low for low, _ in ends]), Uniforms.stack([high for _, high in ends])


def from_nearest_corner(
    reflected_cdf: Callable[..., Array], lower: Uniforms, upper: Uniforms, values: Sequence[Value]
) -> Array:
    """Inclusion and exclusion from the cube's corner nearest to each box, where little cancels.

    `reflected_cdf(flips, U, *values)` is the CDF of the copula with the marked columns reflected.
    """
    result = np.empty(lower.shape[1])
    for is_high, rows in mask_patterns(lower.u > upper.v):
        flips = is_high.tolist()
        corners = reflect(lower.rows(rows), upper.rows(rows), flips)
        cdf = partial(reflected_cdf, flips)
        result[rows] = inclusion_exclusion(cdf, *corners, values_at(values, rows))
    return result


def inclusion_exclusion(
    cdf: Callable[..., Array], lower: Uniforms, upper: Uniforms, values: Sequence[Value]
) -> Array:
    """The signed sum of `cdf(corner, *values)` over the corners that have no coordinate 0."""
    two_sided = lower.u > 0
    if not two_sided.any():
        return cdf(upper, *values)
    most = int(two_sided.sum(axis=0).max())
    if most > MAX_TWO_SIDED:
        raise ValueError(
            f"This probability has {most} two-sided columns, and would need the CDF at 2**{most} "
            f"corners; the limit is {MAX_TWO_SIDED} such columns. Limit fewer columns, or "
            "estimate the probability from sample()."
        )
    result = np.zeros(lower.shape[1])
    for pattern, members in mask_patterns(two_sided):
        columns = np.flatnonzero(pattern)
        count = 2 ** len(columns)
        is_low = np.zeros((lower.shape[0], count, 1), dtype=bool)
        is_low[columns, :, 0] = np.arange(count) >> np.arange(len(columns))[:, None] & 1
        signs = 1.0 - 2.0 * (is_low.sum(axis=0)[:, 0] % 2)
        for block in row_blocks(len(members), max(1, BLOCK_ROWS // count)):
            rows = members[block]
            log_u, log_v = (
                np.where(is_low, low[:, None, rows], high[:, None, rows]).reshape(len(low), -1)
                for low, high in ((lower.log_u, upper.log_u), (lower.log_v, upper.log_v))
            )
            at = cdf(Uniforms(log_u=log_u, log_v=log_v), *values_at(values, np.tile(rows, count)))
            result[rows] = signs @ at.reshape(count, -1)
    return result


def from_pair_corners(
    cdf: Callable[..., Array], lower: Uniforms, upper: Uniforms
) -> Callable[..., tuple[Array, Array]]:
    """`Copula._pair_boxes`, from the CDF at the corners that are not on the square's edges."""
    log_u, log_v = (
        np.array([[high[0], high[0], low[0], low[0]], [high[1], low[1], high[1], low[1]]])
        for low, high in ((lower.log_u, upper.log_u), (lower.log_v, upper.log_v))
    )
    on_edges, is_inside = np.exp(log_u.min(axis=0)), np.isfinite(log_u + log_v).all(axis=0)
    corners = Uniforms(log_u=log_u[:, is_inside], log_v=log_v[:, is_inside])
    rows = is_inside.nonzero()[1]

    def probabilities(*values: Value) -> tuple[Array, Array]:
        at = on_edges.copy()
        if len(rows):
            at[is_inside] = cdf(corners, *values_at(values, rows))
        return (at[0] - at[1]) - (at[2] - at[3]), at[0]

    return probabilities
