"""A copula bound to the uniforms of a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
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
    slopes : d log c / d logit(u_j), of shape (d, n).
    weights : the rows' weights, or None.
    """

    value: float
    gradient: Array
    hessian: Array
    slopes: Array
    weights: Array | None

    @abstractmethod
    def scores(self, rows: slice) -> Array:
        """d log c / dt for a block of m rows, of shape (p, m)."""

    @abstractmethod
    def mixed(self, column: int) -> tuple[Array | None, Array]:
        """d2 log c / dt d logit(u_column) as a product: loadings (p, k) @ terms (k, n).

        The loadings are None when the terms are the derivatives themselves, with k = p.
        """

    def cross(self, column: int, jacobian: Array) -> Array:
        """sum_i w_i (d2 log c_i / dt d logit u_column) jacobian_i', for a (q, n) Jacobian."""
        loadings, terms = self.mixed(column)
        product = terms @ weighted(jacobian, self.weights).T
        return product if loadings is None else loadings @ product


class CopulaLikelihood(Likelihood["Copula"]):
    """What the engine needs of a copula. A row adds the density of its observed columns.

    Attributes
    ----------
    U : uniforms of shape (d, n), not rotated, strictly inside the cube; one half where missing.
    observed : a (d, n) mask of the values that are present, or None if all are.
    """

    def __init__(
        self, family: Copula, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> None:
        super().__init__(family, U.shape[1], weights)
        self.U = U
        self.observed = observed

    @abstractmethod
    def terms(self, t: Array) -> CopulaTerms:
        """Everything that inference needs at t, from one pass over the rows."""

    def slopes(self, t: Array) -> Array:
        """`terms(t).slopes`, for a family that has a cheaper way to them alone."""
        return self.terms(t).slopes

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
