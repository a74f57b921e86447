"""One measure for models of which some give a value a probability, and others a density.

A model with a density there is scored by its probability of the values that round to that one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._families._observations import Bounds
from .._notes import listing, warn
from ..exceptions import SelectionWarning
from ..margins import Margin, Ordinal
from ..numerics._arrays import Array
from ._rows import Rows


def on_one_measure(models: Sequence[Rows]) -> list[Rows]:
    """The models' rows, each with the `cells` of the columns in which another has more atoms."""
    table, cells = models[0].table, [dict[int, Bounds]() for _ in models]
    for j, x in zip(models[0].active, models[0].values):
        margins = [rows.record.distribution.margins[j] for rows in models]
        coarsest = max(margins, key=_coarseness)
        finer = [k for k, one in enumerate(margins) if _coarseness(one) < _coarseness(coarsest)]
        if finer and j in table.bounds:
            raise ValueError(
                f"{table.columns.title(j)} is censored, and one model gives its exact values a "
                "probability where another gives a density. Use margins of one kind in all: "
                "continuous, zero-inflated or discrete."
            )
        for k in finer:
            cells[k][j] = _rounding_cells(coarsest, x[x == x], table.values[j])
    if labels := [table.columns.labels[j] for j in sorted(set().union(*cells))]:
        warn(
            f"One model gives values of {listing(labels)} a probability, where another has a "
            "density. The other is scored by its probability of the values that round to each. "
            "To compare the copulas alone, give the models the same margins.",
            SelectionWarning,
        )
    return [replace(rows, cells=own) for rows, own in zip(models, cells)]


def _coarseness(margin: Margin) -> int:
    """0 for a density or for ranks, which add no term; 1 with an atom at zero; 2 if discrete."""
    return margin._has_density * (margin._has_atoms + margin._is_discrete)


def _rounding_cells(margin: Margin, seen: Array, x: Array) -> Bounds:
    """For each atom in x, the points nearer to it than to any other value, seen or possible."""
    known = np.unique(seen)
    if not len(known):
        return Bounds(x, x)
    if isinstance(margin, Ordinal):
        known = np.union1d(known, margin._points)
    elif margin._is_discrete:
        neighbours = np.concatenate([known - 1, known + 1])
        known = np.union1d(known, neighbours[margin._allows(neighbours)])
    edges = np.concatenate([[-np.inf], (known[:-1] + known[1:]) / 2, [np.inf]])
    cell, is_atom = (
        np.searchsorted(known, x).clip(max=len(known) - 1),
        margin._is_atom(x) & (x == x),
    )
    return Bounds(np.where(is_atom, edges[cell], x), np.where(is_atom, edges[cell + 1], x))
