"""The independence copula."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value, open_uniform
from ._base import Copula
from ._generic._boxes import widths
from ._generic._hfunctions import HTerms
from ._generic._row_likelihood import RowTerms
from ._intervals._cells import CellDensity, Cells


class Independence(Copula):
    """The copula of independent columns, in any dimension. It has no parameters.

    Examples
    --------
    >>> from skcopula.copulas import Independence
    >>> Independence().cdf([0.5, 0.5, 0.5])
    0.125
    """

    name = "independence"
    aliases = ("independent", "indep", "product")
    max_dim = None
    _is_exchangeable = True

    def __init__(self) -> None:
        pass

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        return np.zeros(U.shape[1])

    def _sums(
        self, U: Uniforms, weights: Array | None, *values: Value
    ) -> tuple[float, Array, Array]:
        return 0.0, np.zeros(0), np.zeros((0, 0))

    def _terms(self, U: Uniforms, *values: Value) -> RowTerms:
        d, n = U.shape
        return RowTerms(*map(np.zeros, ((n,), (0, n), (0, 0, n), (d, n), (0, d, n))))

    def _start(self, U: Uniforms, weights: Array | None) -> Sequence[float]:
        return ()

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        return U.u.prod(axis=0)

    def _rotated_probability(self, lower: Uniforms, upper: Uniforms) -> Array:
        return self._probability(lower, upper)

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        return widths(lower, upper).prod(axis=0)

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        return Uniforms(open_uniform(rng, (dim, n)))

    def _rosenblatt(self, U: Uniforms, *values: Value) -> Uniforms:
        return U

    def _inverse_rosenblatt(self, W: Uniforms, known: Uniforms | None, *values: Value) -> Uniforms:
        return W

    def _hfunc1_terms(self, U: Uniforms, *values: Value) -> HTerms:
        n = U.shape[1]
        return HTerms(U.columns[1], np.zeros((0, n)), np.array([np.zeros(n), np.ones(n)]))

    def _logit_hessian(self, U: Uniforms, *values: Value) -> Array:
        return np.broadcast_to(0.0, (U.shape[0], *U.shape))

    def _cell_density(self, cells: Cells) -> CellDensity:
        return _IndependentCells(self, cells)

    def _tau(self, *values: Value) -> Value:
        return 0.0

    def _spearman_rho(self, *values: Value) -> Value:
        return 0.0

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        return 0.0, 0.0

    def _solve_tau(self, tau: float) -> dict[str, float]:
        if tau:
            raise ValueError(
                f"Independence has tau 0 only; got tau={tau}. Use Gaussian or Frank for any tau."
            )
        return {}


class _IndependentCells(CellDensity):
    def log_density(self, *values: Value) -> Array:
        return np.zeros(self.cells.lower.shape[1])

    def dlogc_dlogit(self, *values: Value) -> Array:
        return np.zeros((2, *self.cells.lower.shape))
