"""What a fit needs of a family that brings only its log-density."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._families._differences import row_gradient
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, take, total
from ._row_likelihood import RowTerms

if TYPE_CHECKING:
    from .._base import Copula

_STEP = 5e-5  # In a logit: short beside the ridge of a copula with tau 0.99, long beside rounding.
_GRID = (0.3, -0.7, 1.2, -1.8, 2.3, -3.5, 4.0)  # Avoids 0, where many formulas are 0 / 0.


def terms(family: Copula, U: Uniforms, values: Sequence[Value]) -> RowTerms:
    """The family's `_derivatives`, with central differences in each column's logit."""
    columns = U.columns
    moved = [
        [
            Uniforms.stack([*columns[:j], Uniforms.from_logit(c.logit + step), *columns[j + 1 :]])
            for step in (_STEP, -_STEP)
        ]
        for j, c in enumerate(columns)
    ]

    def slopes(*at: Value) -> Array:
        changes = [family._log_density(a, *at) - family._log_density(b, *at) for a, b in moved]
        return np.array(changes) / (2 * _STEP)

    value, gradient, hessian = family._derivatives(U, *values)
    mixed = row_gradient(slopes, family._parameters_in(len(columns)), values)
    return RowTerms(value, np.array(gradient), np.array(hessian), slopes(*values), np.array(mixed))


def start(family: Copula, U: Uniforms, weights: Array | None) -> Sequence[float]:
    """The likeliest point of a coarse grid over the free parameters' ranges."""
    given = family._given()
    axes = [
        _axis(p) if given[p.name] is None else [given[p.name]]
        for p in family._parameters_in(U.shape[0])
    ]
    if sum(len(axis) > 1 for axis in axes) <= 3:
        return likeliest(family, U, weights, itertools.product(*axes))
    best: Sequence[float] = [axis[0] for axis in axes]
    for a in 2 * list(range(len(axes))):
        best = likeliest(family, U, weights, ([*best[:a], x, *best[a + 1 :]] for x in axes[a]))
    return best


def _axis(parameter: Parameter) -> list[float]:
    values = parameter.open_link.value(np.array(_GRID))
    return list(np.clip(values, *(parameter.search or (parameter.lower, parameter.upper))))


def likeliest(
    family: Copula, U: Uniforms, weights: Array | None, points: Iterable[Any]
) -> Sequence[float]:
    """The point with the highest likelihood: on at most 200 rows, but finite on them all."""
    candidates = np.array(list(points), dtype=float)
    few = np.arange(0, U.shape[1], -(-U.shape[1] // 200))
    tiled = U.rows(few).rows(np.tile(np.arange(len(few)), len(candidates)))
    with np.errstate(all="ignore"):
        rows = family._log_density(tiled, *np.repeat(candidates.T, len(few), axis=1))
        heights = total(rows.reshape(len(candidates), -1), take(weights, few))
        ranked = candidates[np.argsort(-heights, kind="stable")]
        feasible = (at for at in ranked if np.isfinite(family._log_density(U, *at).sum()))
        return list(next(feasible, ranked[0]))
