"""What a fit needs of a family that brings only its log-density."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._families._differences import row_gradient
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, take, total
from .._likelihood import logit_step
from ._row_likelihood import RowTerms

if TYPE_CHECKING:
    from .._base import Copula

_GRID = (0.3, -0.7, 1.2, -1.8, 2.3, -3.5, 4.0)  # Avoids 0, where many formulas are 0 / 0.


def logit_differences(function: Callable[..., Array], U: Uniforms) -> Callable[..., Array]:
    """The (d, n) derivatives of `function(U, *values)` in the logits, as a function of values."""
    columns, steps = U.columns, logit_step(U.logit)
    moved = [
        [
            Uniforms.stack([*columns[:j], Uniforms.from_logit(c.logit + step), *columns[j + 1 :]])
            for step in (steps[j], -steps[j])
        ]
        for j, c in enumerate(columns)
    ]

    def derivatives(*at: Value) -> Array:
        return np.array([function(a, *at) - function(b, *at) for a, b in moved]) / (2 * steps)

    return derivatives


def terms(family: Copula, U: Uniforms, values: Sequence[Value]) -> RowTerms:
    """The family's `_derivatives`, with central differences in each column's logit."""
    in_logits = logit_differences(family._log_density, U)
    value, gradient, hessian = family._derivatives(U, *values)
    mixed = np.array(row_gradient(in_logits, family._parameters_in(U.shape[0]), values))
    return RowTerms(value, np.array(gradient), np.array(hessian), in_logits(*values), mixed)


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
