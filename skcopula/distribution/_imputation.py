"""Missing values filled in from their distribution given the rest of their row."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._data._table import Table
from .._families._uniforms import Uniforms
from .._notes import listing, warn
from ..copulas._generic._given_cells import normal_ends
from ..copulas._generic._missing_uniforms import completion
from ..exceptions import DataWarning
from ..numerics._arrays import Array, row_blocks
from ._given_argument import Given
from ._sampling import draw_values, rounded

if TYPE_CHECKING:
    from ._joint import JointDistribution

# A mean is the integral of the quantile function: the trapezoid rule in t, at the normal scores
# sinh(t). Its nodes are dense in the middle, for margins with steps, and extend into heavy tails.
_T = np.arange(-64, 65) / 20
_NODES = np.sinh(_T)
_DENSITIES = np.cosh(_T) * np.exp(-(_NODES**2) / 2)
_WEIGHTS = _DENSITIES / _DENSITIES.sum()
_ENTRIES = 2**21  # The most entries in the temporaries of one block of rows.

Ends = tuple[Array, Array] | None


def fill(joint: JointDistribution, table: Table, strategy: str, rng: np.random.Generator) -> Array:
    """A table's (d, n) values, with the conditional "median", "mean" or a "draw" for each NaN.

    Labels have no mean, and unordered ones no median: those columns get their likeliest level.
    """
    values, active = table.values, joint._active
    for j in set(range(joint.dim)).difference(active):
        values[j, np.isnan(values[j])] = joint.margins[j].mean()
    rows = np.flatnonzero(np.isnan(values).any(axis=0))
    if not len(rows):
        return values
    part, incomplete = joint._select(active), table.rows(rows).select(active)
    x, labels = incomplete.values, [joint._columns.labels[j] for j in active]
    statistics = {
        k: _statistic(joint, j, strategy) for k, j in enumerate(active) if np.isnan(x[k]).any()
    }
    z, known, ends = _normal_scores(part, incomplete, labels)

    # A row with nothing to go by has the margins themselves.
    blank = np.flatnonzero(~known.any(axis=0))
    if len(blank):
        x[:, blank] = np.where(
            np.isnan(x[:, blank]), _unconditional(part, statistics, len(blank), rng), x[:, blank]
        )

    others = np.flatnonzero(known.any(axis=0))
    levels = _NODES if {"mean", "mode"} & set(statistics.values()) else np.zeros(1)
    size = max(1, _ENTRIES // (len(x) * len(levels)))
    for block in row_blocks(len(others), size) if len(others) else ():
        chosen = others[block]
        own_ends = ends and (ends[0][:, chosen], ends[1][:, chosen])
        with np.errstate(all="ignore"):
            missing = completion(part._dependence, z[:, chosen], known[:, chosen], own_ends)
            scores = missing.draws(rng)[None] if strategy == "draw" else missing.quantiles(levels)
        splits = np.cumsum((~known[:, chosen]).sum(axis=1))[:-1]
        for k, own in enumerate(np.split(scores, splits, axis=1)):
            cells = chosen[~known[k, chosen]]
            is_missing = np.isnan(x[k, cells])  # A value outside its support is kept.
            if is_missing.any():
                x[k, cells[is_missing]] = _summarise(part, k, own[:, is_missing], statistics[k])
    values[np.ix_(np.array(active), rows)] = x
    return values


def _statistic(joint: JointDistribution, position: int, strategy: str) -> str:
    """What fills one column: "median", "mean", "mode" or "draw"."""
    kind, margin = joint._columns.types[position], joint.margins[position]
    if strategy != "draw" and kind.has_labels:
        return "median" if kind.is_ordered or len(kind.levels) <= 2 else "mode"
    if strategy == "mean" and not np.isfinite(margin.mean()):
        raise ValueError(
            f"{joint._columns.title(position)} has the margin {margin!r}, which has no finite "
            "mean. Use strategy='median', or a margin such as 'empirical'."
        )
    return strategy


def _normal_scores(
    joint: JointDistribution, table: Table, labels: list[Hashable]
) -> tuple[Array, Array, Ends]:
    """The cells' normal scores, 0 where there is none; which have one; and the intervals' ends."""
    observations, present = joint._observe(table).observations, ~np.isnan(table.values)
    known = present & np.isfinite(observations.U.normal)
    outside = present & ~known
    if outside.any():
        columns = listing([labels[j] for j in np.flatnonzero(outside.any(axis=1))])
        message = (
            f"Some values in the columns {columns} lie outside the support of their fitted "
            "margins. They are kept, but their rows were filled in without them. The 'empirical' "
            "margin takes any value."
        )
        warn(message, DataWarning)
    ends: Ends = None
    if observations.intervals:
        lower, upper = normal_ends(observations)
        ends = np.where(known, lower, 0.0), np.where(known, upper, 0.0)
    return np.where(known, observations.U.normal, 0.0), known, ends


def _unconditional(
    joint: JointDistribution, statistics: dict[int, str], n: int, rng: np.random.Generator
) -> Array:
    """Values for n rows of which nothing is known, of shape (d, n) or (d, 1)."""
    if "draw" in statistics.values():
        return draw_values(joint, n, rng, Given.read(joint, None), False)
    result = np.full((joint.dim, 1), np.nan)
    for j, statistic in statistics.items():
        is_mean = statistic == "mean"
        result[j] = (
            joint.margins[j].mean() if is_mean else _summarise(joint, j, _NODES[:, None], statistic)
        )
    return result


def _summarise(joint: JointDistribution, position: int, scores: Array, statistic: str) -> Array:
    """Cells' values, from the normal scores of their draws or quantiles: (1 or nodes, cells)."""
    margin = joint.margins[position]
    with joint._about(position):
        if statistic == "mode":
            return _mode(margin._transform(np.arange(margin.support()[1])).normal, scores)
        if statistic == "mean":
            return _WEIGHTS @ margin._inverse(Uniforms(normal=scores.ravel())).reshape(scores.shape)
        return rounded(margin, margin._inverse(Uniforms(normal=scores[len(scores) // 2])))


def _mode(thresholds: Array, scores: Array) -> Array:
    """Each cell's likeliest code, given the normal scores that part the codes."""
    cdf = special.ndtr([np.interp(thresholds, own, _NODES) for own in scores.T])
    return np.diff(cdf, prepend=0.0, append=1.0).argmax(axis=1).astype(float)
