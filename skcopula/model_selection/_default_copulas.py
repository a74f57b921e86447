"""The copulas that a search tries under "auto"."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from .._data._dataset import Dataset
from ..copulas import Copula, Vine
from ..copulas._registry import as_copula
from ..inference._sandwich import MAX_PARAMETERS
from ..numerics._arrays import Array, weighted
from ..numerics._correlation import to_correlation
from ..numerics._ranks import Ranks
from ._candidates import Workspace
from ._margin_shortlist import HOPELESS

_VINE_EDGES = 105  # All the trees of 15 columns. Each edge costs a choice among all pair families.
_VINE_CELLS = 2e7  # Rows times edges. With intervals a cell costs about 40 times as much.
_MANY_BOXES = 60_000  # Rows times pairs of interval columns.
_ONE_PARAMETER = ["independence", "gaussian", "frank", "clayton", "gumbel", "joe"]


def default_copulas(workspace: Workspace) -> list[Copula]:
    """The families that can take this many columns, and dependence of this sign."""
    data = workspace.data
    dim = len(data.active)
    if dim < 2:
        return [as_copula("independence")]
    corr = _rank_correlations(data)
    is_positive = corr[np.triu_indices(dim, 1)].sum() >= 0
    rotations = ("", "180") if is_positive else ("90", "270")
    if dim == 2:
        tailed = ("clayton", "gumbel", "joe", "bb1", "bb7", "bb8", "tawn")
        specs: list[Any] = ["independence", "gaussian", "student", "frank", "plackett"]
        return [as_copula(s) for s in specs + [name + r for name in tailed for r in rotations]]
    # Boxes in many columns are slow, and coarse cells show little of the tails.
    n_boxed = count_interval_columns(workspace)
    is_coarse = 2 * n_boxed > dim and data.n_rows * math.comb(n_boxed, 2) > _MANY_BOXES
    elliptical = ["gaussian"] if is_coarse else ["gaussian", "student"]
    specs = ["independence", *elliptical * (math.comb(dim, 2) + 8 * dim <= MAX_PARAMETERS)]
    if not n_boxed or _is_nearly_exchangeable(corr, data.size):
        specs += [as_copula(name).set_params(structure="exchangeable") for name in elliptical]
        if is_positive:
            specs += ["frank", *(n + r for n in ("clayton", "gumbel", "joe") for r in rotations)]
    edges = np.cumsum(np.arange(dim - 1, 0, -1))
    room = max(_VINE_CELLS / data.n_rows / (1 + 40 * n_boxed / dim), dim - 1)
    if n_trees := int(np.count_nonzero(edges <= min(room, _VINE_EDGES))):
        families = _ONE_PARAMETER if is_coarse else "auto"
        specs.append(Vine(families=families, max_trees=None if n_trees == dim - 1 else n_trees))
    return [as_copula(spec) for spec in specs]


def count_interval_columns(workspace: Workspace) -> int:
    """How many columns have cells that are intervals, under the first of their margins."""
    count = 0
    for column in range(len(workspace.margins)):
        with contextlib.suppress(ValueError):
            count += workspace.margin(column, 0).intervals is not None
    return count


def _is_nearly_exchangeable(corr: Array, size: float) -> bool:
    """Whether one correlation for all pairs keeps 3/4 of a Gaussian copula's gain, about."""
    dim = len(corr)
    mean = (corr.sum() - dim) / (dim * (dim - 1))
    common, free = (
        -size * np.linalg.slogdet(matrix + 1e-6 * np.eye(dim))[1]
        for matrix in (mean + (1 - mean) * np.eye(dim), corr)
    )
    return bool(common + dim * (dim - 1) + HOPELESS > 0.75 * free)


def _rank_correlations(data: Dataset) -> Array:
    """Spearman's correlations, with each hole at the middle rank."""
    centred = np.zeros((len(data.active), data.n_rows))
    for row, j in zip(centred, data.active):
        x, weights, rows = data.column(j)
        row[slice(None) if rows is None else rows] = Ranks(x, weights).u - 0.5
    return to_correlation(weighted(centred, data.weights) @ centred.T)
