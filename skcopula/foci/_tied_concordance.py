"""Kendall's tau-b and Spearman's rho of a distribution whose margins have atoms.

Both are sums over a table of cells. Each atom is a cell, so the sums are exact for discrete
columns. A continuous stretch is cut into narrow cells, which leaves an error of order width^2.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._families._uniforms import Uniforms
from ..copulas import Copula
from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..margins import Margin
from ..numerics._arrays import Array, Value
from ._bound_focus import BoundFocus, Expansion
from ._cdf_points import CDFPoints, cdf_at, chain
from ._differences import FINE, copula_gradient, copula_of

_N_CELLS = 96
_SEARCH = (np.arange(64 * _N_CELLS) + 0.5) / (64 * _N_CELLS)  # Where atoms are looked for.


class Partition(NamedTuple):
    """A partition of a margin into m + 1 cells.

    Attributes
    ----------
    cuts, logits : the m values between the cells, and the CDF's logits there. A margin without
        atoms needs no values, since its cells are fixed shares of its probability.
    is_atom : which cells are one value.
    small_ties : the sums of p^2 and p^3 over the atoms that are too small for a cell of their own.
    """

    cuts: Array | None
    logits: Array
    is_atom: Array
    small_ties: tuple[float, float] = (0.0, 0.0)

    def untied(self, widths: Array, power: int) -> float:
        """1 - sum p^power over the atoms, given the cells' probabilities."""
        return float(1 - np.sum(widths[self.is_atom] ** power) - self.small_ties[power - 2])


Measure = Callable[[Array, Partition, Partition], float]
"""A rank correlation, from the joint CDF at the cells' corners, the ends 0 and 1 included."""


def cells_of(margin: Margin) -> Partition:
    if not margin._has_atoms:
        logits = special.logit(np.arange(1, _N_CELLS) / _N_CELLS)
        return Partition(None, logits, np.zeros(_N_CELLS, dtype=bool))
    x = margin._inverse(Uniforms(_SEARCH))
    atoms, counts = np.unique(x[margin._is_atom(x)], return_counts=True)
    is_large = np.isin(np.arange(len(atoms)), np.argsort(-counts, kind="stable")[:_N_CELLS])
    small = margin._transform(atoms[~is_large]).u - margin._below(atoms[~is_large]).u
    shares, atoms = counts[~is_large] / len(x), atoms[is_large]
    cuts = np.concatenate([atoms, np.nextafter(atoms, -np.inf), x[64::64]])
    all_logits = margin._transform(cuts).logit
    logits, first = np.unique(all_logits, return_index=True)
    inner = np.isfinite(logits)
    is_atom = np.zeros(inner.sum() + 1, dtype=bool)
    is_atom[np.searchsorted(logits[inner], all_logits[: len(atoms)])] = True
    small_ties = shares @ small, shares @ small**2
    return Partition(cuts[first[inner]], logits[inner], is_atom, small_ties)


def tau_b(H: Array, first: Partition, second: Partition) -> float:
    """E[sign sign] = 4 E[H at a cell's centre] - 1, over the chances that a pair is not tied."""
    centres = (H[1:, 1:] + H[1:, :-1] + H[:-1, 1:] + H[:-1, :-1]) / 4
    signs = 4 * np.vdot(np.diff(np.diff(H, axis=0)), centres) - 1
    untied = first.untied(np.diff(H[:, -1]), 2) * second.untied(np.diff(H[-1]), 2)
    return float(signs / np.sqrt(untied))


def rho_of_midranks(H: Array, first: Partition, second: Partition) -> float:
    """The correlation of the cells' middles, whose variance is (1 - sum p^3) / 12."""
    a, b = ((edges[1:] + edges[:-1] - 1) / 2 for edges in (H[:, -1], H[-1]))
    untied = first.untied(np.diff(H[:, -1]), 3) * second.untied(np.diff(H[-1]), 3)
    return float(12 * (a @ np.diff(np.diff(H, axis=0)) @ b) / np.sqrt(untied))


def corner_cdf(copula: Copula, logits: Sequence[Array]) -> Array:
    """The copula's CDF on the grid of two columns' logits, bordered by 0 and 1."""
    grid = np.array(np.meshgrid(*(np.r_[-np.inf, a, np.inf] for a in logits), indexing="ij"))
    upper = Uniforms.from_logit(grid.reshape(2, -1))
    return copula._rotated_probability(Uniforms(np.zeros(upper.shape)), upper).reshape(
        grid[0].shape
    )


def expand_tied(measure: Measure, bound: BoundFocus, fit: JointFit) -> Expansion:
    """A rank correlation of a fitted model, which moves with the copula and the atoms' sizes."""
    model, columns = fit.model, [k for _, k in bound.active_indices]
    cells, points = zip(*(bound.once(model.margins[k], _fitted_cells) for k in columns))
    logits, gradient = [side.logits for side in cells], np.zeros(model.size)
    copula = copula_of(fit, columns)
    H = corner_cdf(copula, logits)
    gradient[model.layout.copula] = copula_gradient(
        fit, columns, lambda at: measure(corner_cdf(at, logits), *cells)
    )
    direct: Value = 0.0
    for axis, column in enumerate(columns):
        if points[axis] is None:
            continue
        # One line of H depends on one cut alone, so all cuts can move in one evaluation.
        dlogits = np.zeros(len(logits[axis]))
        for step in FINE, -FINE:
            moved = corner_cdf(copula, [a + step * (k == axis) for k, a in enumerate(logits)])
            for cut in range(len(dlogits)):
                mixed = H.copy()
                mixed.swapaxes(0, axis)[cut + 1] = moved.swapaxes(0, axis)[cut + 1]
                dlogits[cut] += measure(mixed, *cells) / (2 * step)
        direct = direct + chain(fit, column, points[axis], dlogits, gradient)
    return Expansion(measure(H, *cells), gradient, direct)


def _fitted_cells(margin: MarginFit) -> tuple[Partition, CDFPoints | None]:
    cells = cells_of(margin.family)
    return cells, None if cells.cuts is None else cdf_at(margin, cells.cuts)
