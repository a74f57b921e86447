"""Conditional distributions of a family that brings only its density, and their inverses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, row_blocks
from ._points import values_at

if TYPE_CHECKING:
    from .._base import Copula

# The tanh-sinh rule on (0, 1) of Takahasi and Mori (1974), whose nodes crowd at both ends.
_T = np.arange(-38, 39) / 12
LOG_NODES = special.log_expit(np.pi * np.sinh(_T))[:, None]
LOG_WEIGHTS = np.log(np.pi * np.cosh(_T) / 12)[:, None] + LOG_NODES + LOG_NODES[::-1]
_STEP = 0.01
_CENTRAL = np.array([[3 / 4, -3 / 20, 1 / 60], [2 / 3, -1 / 12, 0]])  # Of orders 6 and 4.


def line_rule(breaks: Array) -> tuple[Uniforms, Array]:
    """A rule for (0, 1) in pieces, between rising logits of shape (k, n).

    Gives the nodes, and the logs of their weights, each of shape (k + 1, nodes in a piece, n).
    """
    lengths = np.diff(breaks, axis=0)[:, None]
    inner = breaks[:-1, None] + lengths * np.exp(LOG_NODES)
    nodes = Uniforms.from_logit(
        np.concatenate([[breaks[0] + LOG_NODES], inner, [breaks[-1] - LOG_NODES]])
    )
    outer = np.broadcast_to(-LOG_NODES, (1, *inner.shape[1:]))
    with np.errstate(divide="ignore"):
        log_jacobian = np.concatenate([outer, np.log(lengths) + np.zeros_like(inner), outer])
    return nodes, LOG_WEIGHTS + log_jacobian + nodes.log_u + nodes.log_v


def rosenblatt(family: Copula, U: Uniforms, values: Sequence[Value]) -> Uniforms:
    """Each column's CDF given those before it, from the mass on either side of its value."""
    columns = U.columns
    result = [columns[0]]
    for j in range(1, len(columns)):
        part, own = _leading(family, j + 1, len(columns), values)
        logit = np.full(U.shape[1], np.nan)
        if j == 1:
            logit = _from_cdf(part, columns[0], columns[1], own)
        hard = np.flatnonzero(np.isnan(logit))
        for block in row_blocks(len(hard), 64) if len(hard) else ():
            rows = hard[block]
            logits = np.array([column.logit[rows] for column in columns[: j + 1]])
            logit[rows] = _conditional_logit(part, logits, values_at(own, rows))
        result.append(Uniforms.from_logit(logit))
    return Uniforms.stack(result)


def _from_cdf(family: Copula, given: Uniforms, other: Uniforms, values: Sequence[Value]) -> Array:
    """logit dC / du, by differences of sixth order; NaN where they leave under 10 digits."""
    up, down = (
        np.array(
            [
                family._cdf(Uniforms.stack([Uniforms.from_logit(given.logit + s), other]), *values)
                for s in sign * _STEP * np.arange(1, 4)
            ]
        )
        for sign in (1, -1)
    )
    scale = _STEP * given.u * given.v
    h, rough = _CENTRAL @ (up - down) / scale
    least = np.minimum(h, 1 - h)
    is_precise = (np.abs(h - rough) < 1e-7 * least) & (up[0] + 1e-280 < 1e6 * scale * least)
    return np.where(is_precise, np.log(h) - np.log1p(-h), np.nan)


def _leading(
    family: Copula, count: int, dim: int, values: Sequence[Value]
) -> tuple[Copula, Sequence[Value]]:
    """The copula of the first columns, and its values."""
    if count == dim or family._is_exchangeable:
        return family, values
    part = family._with(dict(zip(family._given(), values)))._select(range(count))
    return part, part._values()


def _conditional_logit(family: Copula, logits: Array, values: Sequence[Value]) -> Array:
    # Strong dependence puts the mass in a narrow ridge along one of the diagonals.
    ridge, point = logits[:-1].mean(axis=0), logits[-1]
    breaks = np.sort([ridge, -ridge, 0 * point, point], axis=0)
    nodes, log_weights = line_rule(breaks)
    rows = np.broadcast_to(np.arange(len(point)), nodes.shape).ravel()
    given = [Uniforms.from_logit(logit).rows(rows) for logit in logits[:-1]]
    U = Uniforms.stack([*given, nodes.map(np.ravel)])
    log_mass = family._log_density(U, *values_at(values, rows)).reshape(nodes.shape) + log_weights
    # A plain formula may fail at the farthest nodes, whose weight is under 1e-16.
    pieces = special.logsumexp(np.where(log_mass < np.inf, log_mass, -np.inf), axis=1)
    is_below = np.vstack([breaks <= point, np.zeros(len(point), dtype=bool)])
    below, above = (np.where(side, pieces, -np.inf) for side in (is_below, ~is_below))
    return np.logaddexp.reduce(below) - np.logaddexp.reduce(above)


def inverse_rosenblatt(
    family: Copula, W: Uniforms, known: Uniforms | None, values: Sequence[Value]
) -> Uniforms:
    """Solve `_rosenblatt` for one column after another."""
    columns = [] if known is None else list(known.columns)
    dim = len(columns) + W.shape[0]
    for w in W.columns:
        if columns:
            part, own = _leading(family, len(columns) + 1, dim, values)
            w = _conditional_quantile(part, Uniforms.stack(columns), w, own)
        columns.append(w)
    return Uniforms.stack(columns[dim - W.shape[0] :])


def _conditional_quantile(
    family: Copula, given: Uniforms, w: Uniforms, values: Sequence[Value]
) -> Uniforms:
    def excess(logit: Array, rows: Array) -> Array:
        U = Uniforms.stack([*given.rows(rows).columns, Uniforms.from_logit(logit)])
        return family._rosenblatt(U, *values_at(values, rows)).columns[-1].logit - w.logit[rows]

    return Uniforms.from_logit(rising_root(excess, w.logit))


def rising_root(function: Callable[[Array, Array], Array], start: Array) -> Array:
    """For each row, the root of a rising `function(x, rows)`: secant steps inside a bracket."""
    root, rows = start.copy(), np.arange(len(start))
    x, y = start, function(start, rows)
    lower, upper = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    step, max_step = -np.clip(y, -1.0, 1.0), 2.0
    for count in range(200):
        lower, upper = np.where(y < 0, x, lower), np.where(y > 0, x, upper)
        is_safe = (
            (x + step >= lower) & (x + step <= upper) & (np.abs(step) <= max_step) & (step != 0)
        )
        if count >= 12 and count % 2:  # The secant is slow here, so halve the bracket in turn.
            is_safe[:] = False
        fallback = np.where(
            np.isfinite(upper - lower), (lower + upper) / 2 - x, -np.sign(y) * max_step
        )
        step = np.where(y == 0, 0.0, np.where(is_safe, step, fallback))
        root[rows] = x + step
        size = np.abs(step) / (1 + np.abs(x))
        going = (size > 1e-15) & ((size > 1e-12) | (np.abs(y) > 1e-6))
        if not going.any():
            break
        rows, x, y, step, lower, upper = (a[going] for a in (rows, x, y, step, lower, upper))
        x, before = x + step, y
        y = function(x, rows)
        step, max_step = step * y / (before - y), max_step * 2
    return root
