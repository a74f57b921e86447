"""The base class of copulas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from .._families._family import Family
from .._families._parameter import Parameter
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value
from ._likelihood import CopulaLikelihood
from ._row_likelihood import RowCopulaLikelihood, RowTerms


class Copula(Family):
    """Base class of copulas."""

    max_dim: ClassVar[int | None] = 2
    """The most columns that the family takes; None for any number."""
    _is_exchangeable: bool = False
    """True if any k columns, in any order, have this same copula in k dimensions (unrotated)."""

    # What the layers above call. These use the family's own values, and honour its rotation.

    @property
    def _dim(self) -> int | None:
        """The dimension, if the family's values fix one."""
        return None

    def _check_dim(self, dim: int) -> None:
        """Refuse a number of columns that the family, with its rotation and values, cannot take."""
        raise NotImplementedError

    def _likelihood(
        self, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> CopulaLikelihood:
        """The family bound to data."""
        return self._row_likelihood(U, observed, weights)

    def _row_likelihood(
        self, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> RowCopulaLikelihood:
        """A likelihood whose values may differ from row to row; a ValueError if there is none."""
        return RowCopulaLikelihood(self, U, observed, weights)

    def _select(self, columns: Sequence[int]) -> Copula:
        """The copula of two or more of the columns, in the order given."""
        raise NotImplementedError

    def _evaluate(self, U: Uniforms, observed: Array | None = None) -> Array:
        """The log-density of each row's observed columns; -inf on the faces of the cube."""
        raise NotImplementedError

    def _box(self, lower: Uniforms, upper: Uniforms) -> Array:
        """P(lower < U <= upper) for (d, n) corners, which may be exactly 0 or 1."""
        raise NotImplementedError

    def _simulate(self, n: int, dim: int, rng: np.random.Generator) -> Uniforms:
        """Draw (dim, n) uniforms."""
        raise NotImplementedError

    def _to_independent(self, U: Uniforms) -> Uniforms:
        """The Rosenblatt transform: each column's CDF given the columns before it."""
        raise NotImplementedError

    def _from_independent(self, W: Uniforms, known: Uniforms | None = None) -> Uniforms:
        """The inverse Rosenblatt transform, of W's shape.

        With `known` values (k, n) of the first columns, W (d - k, n) drives the other columns.
        """
        raise NotImplementedError

    def _flips(self, dim: int) -> tuple[bool, ...]:
        """Which columns the rotation reflects."""
        return (False,) * dim

    # The family's mathematics. These take the values as arguments, and know of no rotation.

    def _parameters_in(self, dim: int) -> Sequence[Parameter]:
        """The parameters with their ranges in this dimension."""
        return self.parameters

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        """C(u) for (d, n) points with 0 < u <= 1."""
        raise NotImplementedError

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        """Draw (dim, n) uniforms."""
        raise NotImplementedError

    def _terms(self, U: Uniforms, *values: Value) -> RowTerms:
        """`_derivatives`, and the derivatives in the logits. By default, from differences."""
        raise NotImplementedError

    def _start(self, U: Uniforms, weights: Array | None) -> Sequence[float]:
        """Starting values of all parameters, given those that are fixed."""
        raise NotImplementedError

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        """P(lower < U <= upper) of boxes that are not empty. By default, from the corners' CDF."""
        raise NotImplementedError

    def _rosenblatt(self, U: Uniforms, *values: Value) -> Uniforms:
        """Each column's CDF given those before it. By default, from the density (two columns)."""
        raise NotImplementedError

    def _inverse_rosenblatt(self, W: Uniforms, known: Uniforms | None, *values: Value) -> Uniforms:
        """As `_from_independent`. By default, by root finding on `_rosenblatt`."""
        raise NotImplementedError

    def _tau(self, *values: Value) -> Value:
        """Kendall's tau of a pair. By default, by quadrature."""
        raise NotImplementedError

    def _spearman_rho(self, *values: Value) -> Value:
        """Spearman's rho of a pair. By default, by quadrature."""
        raise NotImplementedError

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        """Lower and upper tail dependence of a pair. By default, from the CDF far out."""
        raise NotImplementedError

    def _solve_tau(self, tau: float) -> dict[str, float]:
        """Values of the free parameters that give this tau. By default, by root finding."""
        raise NotImplementedError

    def _advice(self, name: str, end: str, dim: int) -> str:
        """What it means that a parameter ended at its "lower" or "upper" end, and the cure."""
        return ""
