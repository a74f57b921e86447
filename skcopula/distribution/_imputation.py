"""Missing values filled in from their distribution given the rest of their row."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from .._families._uniforms import Uniforms
from .._notes import listing, warn
from ..copulas._generic._missing_uniforms import completion
from ..exceptions import DataWarning
from ..numerics._arrays import Array, row_blocks

if TYPE_CHECKING:
    from ._joint import JointDistribution

# A mean is the integral of the quantile function: the trapezoid rule in t, at the normal scores
# sinh(t). Its nodes are dense in the middle, for margins with steps, and reach to heavy tails.
_T = np.arange(-64, 65) / 20
_NODES = np.sinh(_T)
_DENSITIES = np.cosh(_T) * np.exp(-(_NODES**2) / 2)
_RULES = {"median": (np.zeros(1), np.ones(1)), "mean": (_NODES, _DENSITIES / _DENSITIES.sum())}
_ENTRIES = 2**21  # The most entries in the temporaries of one block of rows.


def fill(joint: JointDistribution, values: Array, strategy: str, rng: np.random.Generator) -> None:
    """Replace the NaN among (d, n) values by their conditional "median", "mean" or a "draw"."""
    active = joint._active
    for j in set(range(joint.dim)).difference(active):
        values[j, np.isnan(values[j])] = joint.margins[j].mean()
    rows = np.flatnonzero(np.isnan(values).any(axis=0))
    if not len(rows):
        return
    cells = np.ix_(np.array(active), rows)
    part, x = joint._select(active), values[cells]
    labels = [joint._columns.labels[j] for j in active]
    means = _means(joint, values) if strategy == "mean" else {}
    z, known = _normal_scores(part, x, labels)

    # A row with nothing to go by has the margins themselves.
    blank = np.flatnonzero(~known.any(axis=0))
    if len(blank):
        if strategy == "draw":
            guess = np.asarray(part.sample(len(blank), rng)).T
        elif strategy == "mean":
            guess = np.array([[means.get(j, np.nan)] for j in active])
        else:
            guess = part._quantiles({}, 1)
        x[:, blank] = np.where(np.isnan(x[:, blank]), guess, x[:, blank])

    others = np.flatnonzero(known.any(axis=0))
    size = max(1, _ENTRIES // (len(x) * (len(_NODES) if strategy == "mean" else 1)))
    for block in row_blocks(len(others), size) if len(others) else ():
        chosen = others[block]
        guess = _guesses(part, z[:, chosen], known[:, chosen], strategy, rng)
        x[:, chosen] = np.where(np.isnan(x[:, chosen]), guess, x[:, chosen])
    values[cells] = x


def _means(joint: JointDistribution, values: Array) -> dict[int, float]:
    """The margins' means in the columns that have NaN, once it is clear that they exist."""
    means = {j: joint.margins[j].mean() for j, x in enumerate(values) if np.isnan(x).any()}
    for j, mean in means.items():
        if not np.isfinite(mean):
            raise ValueError(
                f"{joint._columns.title(j)} has the margin {joint.margins[j]!r}, which has no "
                "finite mean. Use strategy='median', or a margin such as 'empirical'."
            )
    return means


def _normal_scores(
    joint: JointDistribution, x: Array, labels: list[Hashable]
) -> tuple[Array, Array]:
    """The values' normal scores, 0 where there is none, and which values have one."""
    z = np.full(x.shape, np.nan)
    for j, present in enumerate(~np.isnan(x)):
        if present.any():
            with joint._about(j):
                z[j, present] = joint.margins[j]._transform(x[j, present]).normal
    known = np.isfinite(z)
    outside = ~known & ~np.isnan(x)
    if outside.any():
        columns = listing([labels[j] for j in np.flatnonzero(outside.any(axis=1))])
        message = (
            f"{outside.sum()} value(s) in the columns {columns} lie outside the support of their "
            "fitted margins. They are kept, but their rows were filled in without them. The "
            "'empirical' margin takes any value."
        )
        warn(message, DataWarning)
    return np.where(known, z, 0.0), known


def _guesses(
    joint: JointDistribution, z: Array, known: Array, strategy: str, rng: np.random.Generator
) -> Array:
    """(d, n) values for the cells that are not known, in rows that have a known one."""
    with np.errstate(all="ignore"):
        law = completion(joint.copula, z, known)
        if strategy == "draw":
            scores, weights = law.draws(rng)[None], np.ones(1)
        else:
            levels, weights = _RULES[strategy]
            scores = law.quantiles(levels)
    result, ends = np.empty(z.shape), np.cumsum((~known).sum(axis=1))
    for j, own in enumerate(np.split(scores, ends[:-1], axis=1)):
        if own.size:
            with joint._about(j):
                quantiles = joint.margins[j]._inverse(Uniforms(normal=own.ravel()))
                result[j, ~known[j]] = weights @ quantiles.reshape(own.shape)
    return result
