"""A copula bound to the uniforms of a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._families._likelihood import Likelihood
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, weighted

if TYPE_CHECKING:
    from ._base import Copula


class CopulaTerms(ABC):
    """The derivatives of a copula's log-likelihood at one t, as inference needs them.

    Row terms are unweighted, and zero where a value is missing or a row has under two values.

    Attributes
    ----------
    value, gradient, hessian : the weighted sums, as `objective` gives them.
    dlogc_dlogit : d log c / d logit(u_j), of shape (d, n).
    weights : the rows' weights, or None.
    """

    value: float
    gradient: Array
    hessian: Array
    dlogc_dlogit: Array
    weights: Array | None

    @abstractmethod
    def scores(self, rows: slice) -> Array:
        """d log c / dt for a block of m rows, of shape (p, m)."""

    @abstractmethod
    def mixed(self, column: int) -> Array:
        """d2 log c / dt d logit(u_column), of shape (p, n)."""

    def cross(self, column: int, jacobian: Array) -> Array:
        """sum_i w_i (d2 log c_i / dt d logit u_column) jacobian_i', for a (q, n) Jacobian."""
        return self.mixed(column).dot(weighted(jacobian, self.weights).T)

    def through_ranks(self, influences: Mapping[int, Callable[..., Array]], out: Array) -> None:
        """Add `influences[j](mixed(j))`, for some columns j, to an array of shape (p, m).

        Each influence is linear, takes (k, n) terms and perhaps (n,) factors of them, and gives
        (k, m) for a block of at most `rank_block_rows` rows.
        """
        for j, influence in influences.items():
            start = 0
            for part in self.mixed_parts(j):
                out[start : start + len(part)] += influence(part)
                start += len(part)

    def mixed_parts(self, column: int) -> Iterable[Array]:
        """`mixed(column)`, a few parameters at a time."""
        return [self.mixed(column)]

    @property
    def rank_block_rows(self) -> int:
        """All rows, since each block would need the whole of `mixed` again."""
        return self.dlogc_dlogit.shape[1]


class CopulaLikelihood(Likelihood["Copula"]):
    """What the engine needs of a copula. A row adds the density of its observed columns.

    Attributes
    ----------
    U : uniforms of shape (d, n), not rotated, strictly inside the cube; one half where missing.
    observed : a (d, n) mask of the values that are present, or None if all are.
    varies_by_row : whether there is a `fitted_by_row`, with boxes as quick as those of `fitted`.
    """

    varies_by_row = False

    def __init__(
        self, family: Copula, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> None:
        super().__init__(family, U.shape[1], weights)
        self.U = U
        self.observed = observed

    @abstractmethod
    def terms(self, t: Array) -> CopulaTerms:
        """Everything that inference needs at t, from one pass over the rows."""

    def dlogc_dlogit(self, t: Array) -> Array:
        """`terms(t).dlogc_dlogit`, for a family that has a cheaper way to them alone."""
        return self.terms(t).dlogc_dlogit

    def fitted_by_row(self, t: Array) -> Copula:
        """The family with other values in each of m rows, from a t of shape (p, m)."""
        raise NotImplementedError

    def involves(self, columns: Sequence[int]) -> Array:
        """Which entries of t may move the copula of these columns."""
        return np.ones(len(self.parameters), dtype=bool)

    def box_gradient(
        self, t: Array, columns: Sequence[int], lower: Uniforms, upper: Uniforms
    ) -> Array:
        """The gradient in t of one box's probability in these columns, given (k, 1) corners.

        An entry without a formula is NaN, and is then found by differences.
        """
        return np.full(len(t), np.nan)

    def rebind(self, U: Uniforms) -> CopulaLikelihood:
        """The same likelihood on other uniforms of the same rows."""
        return self.family._likelihood(U, self.observed, self.weights)
