"""Which copulas and margins a search tries."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data._dataset import Dataset
from .._fitting._specs import is_auto, is_list, specs_by_column
from .._fitting._stages import margin_pool
from ..copulas import Copula
from ..copulas._registry import as_copula
from ..inference._sandwich import MAX_PARAMETERS
from ..margins import Margin
from ..margins._registry import as_margin
from ..numerics._ranks import Ranks
from ._candidates import Workspace


def fill(workspace: Workspace, copulas: Any, margins: Any) -> None:
    """Add a search's `copulas` and `margins` arguments to an empty workspace."""
    data = workspace.data
    for spec in _choices(copulas, "copulas"):
        for copula in _default_copulas(data) if is_auto(spec) else [as_copula(spec)]:
            workspace.add_copula(copula)
    is_flat = not isinstance(margins, Mapping) and not any(
        map(is_list, _choices(margins, "margins"))
    )
    specs = [margins] * len(data.columns) if is_flat else specs_by_column(margins, data.columns)
    for column, j in enumerate(data.active):
        for spec in _choices(specs[j], f"{data.columns.title(j)}: its list of margins"):
            try:
                families = _default_margins(data, j) if is_auto(spec) else [as_margin(spec)]
            except ValueError as error:
                raise ValueError(f"{data.columns.title(j)}: {error}") from None
            for margin in families:
                workspace.add_margin(column, margin)


def check_comparable(workspace: Workspace) -> None:
    """Refuse a grid whose likelihoods are not those of the same data."""
    for j, margins in zip(workspace.data.active, workspace.margins):
        if len({margin._has_density for margin in margins}) > 1:
            raise ValueError(
                f"{workspace.data.columns.title(j)} has both empirical and parametric margins "
                "among its choices. An empirical margin has no density, so their scores are not "
                "comparable. Make the column empirical in every candidate or in none, or compare "
                "them on one quantity with FocusedSelector."
            )


def _choices(spec: Any, name: str) -> list[Any]:
    choices = list(spec) if is_list(spec) else [spec]
    if not choices:
        raise ValueError(f"{name} is empty; give at least one family, or 'auto'.")
    return choices


def _default_margins(data: Dataset, position: int) -> list[Margin]:
    """The pool of "auto", and the families on 0 to 1 for a column that fills that interval."""
    x = data.values[position]
    fills_unit = 0 < np.fmin.reduce(x) < 0.25 and 0.75 < np.fmax.reduce(x) < 1
    return margin_pool(data, position) + [
        as_margin(m) for m in ("beta", "uniform") * int(fills_unit)
    ]


def _default_copulas(data: Dataset) -> list[Copula]:
    """The families that can take this many columns, and dependence of this sign."""
    dim = len(data.active)
    if dim < 2:
        return [as_copula("independence")]
    is_positive = _mean_rank_covariance(data) >= 0
    rotations = ("", "180") if is_positive else ("90", "270")
    specs: list[Any] = ["independence"]
    if dim * (dim - 1) // 2 + 8 * dim <= MAX_PARAMETERS:
        specs += ["gaussian", "student"]
    if dim == 2:
        specs += ["frank", "plackett"]
        specs += [
            name + r for name in ("clayton", "gumbel", "joe", "bb1", "bb7") for r in rotations
        ]
    else:
        specs += [
            as_copula(c).set_params(structure="exchangeable") for c in ("gaussian", "student")
        ]
        if is_positive:
            specs += [
                "frank",
                *(name + r for name in ("clayton", "gumbel", "joe") for r in rotations),
            ]
    return [as_copula(spec) for spec in specs]


def _mean_rank_covariance(data: Dataset) -> float:
    """Up to a positive factor, the mean of Spearman's rho over the pairs of columns."""
    sums, squares = np.zeros(data.n_rows), np.zeros(data.n_rows)
    for j in data.active:
        x, weights, rows = data.column(j)
        centred, where = Ranks(x, weights).u - 0.5, slice(None) if rows is None else rows
        sums[where] += centred
        squares[where] += centred**2
    return float(np.average(sums**2 - squares, weights=data.weights))
