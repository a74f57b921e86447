"""How the rows of a table depend on each other, and the variances of sums over them.

Covariances, p*, foci and FIC are all covariances of two weighted sums over the rows. Dependent
rows are first reduced to *units*: nearly independent sums, whose products estimate that covariance.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft
from scipy.sparse import csr_array

from ._arrays import Array, total, weighted

_MOST_BATCHES = 2**14


class Sampling:
    """Independent rows, whose weights are frequencies.

    Attributes
    ----------
    dof : the degrees of freedom of a variance, as far as the design limits them.
    """

    dof = math.inf
    is_independent = True

    def __str__(self) -> str:
        return "independent"

    def products(self, a: Array, b: Array, weights: Array | None) -> Any:
        """The covariance of sum_i w_i a_i and sum_i w_i b_i, for terms of shape (..., n)."""
        return total(a * b, weights)

    def variance(self, terms: Array, weights: Array | None) -> Any:
        """The variance of sum_i w_i terms_i, for terms of shape (..., n)."""
        return self.products(terms, terms, weights)

    def covariance(self, terms: Array, weights: Array | None) -> Array:
        """The (k, k) covariance of the weighted sums of (k, n) terms."""
        return weighted(terms, weights) @ terms.T

    def satterthwaite(self, terms: Array, weights: Array | None) -> Any:
        """The degrees of freedom of `variance`, which are few if a few terms dominate it."""
        size = terms.shape[-1] if weights is None else weights.sum()
        squares = _normalized(terms) ** 2
        return satterthwaite(total(squares, weights), total(squares * squares, weights), size)

    def rows(self, rows: Array | None) -> Sampling:
        """The sampling of the rows at these positions; None stands for all."""
        return self


INDEPENDENT = Sampling()


class Grouped(Sampling):
    """Rows whose weighted terms are first added up within groups.

    Attributes
    ----------
    groups : each row's group, from 0 to `n_groups` - 1.
    """

    is_independent = False
    groups: Array
    n_groups: int

    def add(self, sums: Array, terms: Array, block: slice) -> None:
        """Add a block's weighted (k, m) terms to the (k, n_groups) sums of their groups."""
        present, groups = np.unique(self.groups[block], return_inverse=True)
        m = len(groups)
        indicator = csr_array((np.ones(m), groups, np.arange(m + 1)), shape=(m, len(present)))
        sums[:, present] += terms @ indicator

    def units_of(self, sums: Array) -> Array:
        """The units, from the groups' sums along the last axis."""
        raise NotImplementedError

    def units(self, terms: Array, weights: Array | None) -> Array:
        """The units of terms of shape (..., n), along the last axis."""
        rows = weighted(terms, weights).reshape(-1, terms.shape[-1])
        sums = np.array([np.bincount(self.groups, row, self.n_groups) for row in rows])
        return self.units_of(sums.reshape(*terms.shape[:-1], self.n_groups))

    def products(self, a: Array, b: Array, weights: Array | None) -> Any:
        units = self.units(a, weights)
        return (units * (units if b is a else self.units(b, weights))).sum(axis=-1)

    def covariance(self, terms: Array, weights: Array | None) -> Array:
        units = self.units(terms, weights)
        return units @ units.T

    def satterthwaite(self, terms: Array, weights: Array | None) -> Any:
        return np.minimum(super().satterthwaite(self.units(terms, weights), None), self.dof)


class Clusters(Grouped):
    """Independent clusters of rows (Liang and Zeger, 1986), with the factor G / (G - 1).

    Rows with survey weights are each a cluster of their own. In a bootstrap replicate, a cluster
    stands for `repeats` independent copies, and its rows' weights include that factor.
    """

    def __init__(self, codes: Array, repeats: Array | None = None) -> None:
        distinct, self.groups = np.unique(codes, return_inverse=True)
        self.n_groups = len(distinct)
        self.repeats = repeats
        self.dof = max(self.n_groups - 1, 1)

    def __str__(self) -> str:
        return "survey" if self.n_groups == len(self.groups) else f"{self.n_groups} clusters"

    def units_of(self, sums: Array) -> Array:
        repeats = 1.0 if self.repeats is None else self.repeats
        return sums * np.sqrt(self.n_groups / self.dof / repeats)

    def rows(self, rows: Array | None) -> Sampling:
        if rows is None:
            return self
        codes = self.groups[rows]
        return Clusters(codes, None if self.repeats is None else self.repeats[np.unique(codes)])


class Serial(Grouped):
    """A stationary series: the equal-weighted cosine estimator (Lazarus et al., 2018).

    Unit j is sqrt(2 / B) sum_t cos(pi j (t - 1/2) / n) terms_t, for j up to B = 0.4 n^(2/3).
    These cosines are slow, so a long series is first added up in short batches of rows.
    """

    def __init__(self, n_rows: int) -> None:
        self.n_rows = n_rows
        self.dof = max(math.floor(0.4 * n_rows ** (2 / 3) + 1e-9), 1)
        self.n_groups = min(n_rows, max(_MOST_BATCHES, 16 * self.dof))

    def __str__(self) -> str:
        return f"serial ({self.dof} cosines)"

    @cached_property
    def groups(self) -> Array:  # type: ignore[override]
        return np.arange(self.n_rows) * self.n_groups // self.n_rows

    def units_of(self, sums: Array) -> Array:
        return fft.dct(sums)[..., 1 : int(self.dof) + 1] / math.sqrt(2 * self.dof)

    def rows(self, rows: Array | None) -> Sampling:
        return self if rows is None else Serial(len(rows))


def satterthwaite(squares: Any, fourth_powers: Any, size: float) -> Any:
    """2 V^2 / var(V) for a sum V of `size` squares (Satterthwaite, 1946); at most `size`."""
    with np.errstate(all="ignore"):
        return 2 / np.fmax(fourth_powers / squares / squares - 1 / size, 2 / size)


def _normalized(terms: Array) -> Array:
    """The terms over their largest, so that fourth powers neither overflow nor underflow."""
    return terms / np.maximum(np.abs(terms).max(axis=-1, keepdims=True), 1e-300)
