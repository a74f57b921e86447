"""The Gaussian copula on complete rows, whose likelihood needs only their scatter matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from ...numerics._arrays import BLOCK_ROWS, Array, row_blocks
from ...numerics._correlation import cholesky, fit_correlation, invert_root
from ...numerics._newton import MAX_ITER, TOL, Optimum
from .._likelihood import CopulaTerms
from ._matrix_likelihood import MatrixLikelihood
from ._radial import dz_dlogit

# A block of rank effects costs a pass over all rows. It may be as large as a few copies of the
# table, which keeps both the time and the memory linear in the rows.
_RANK_TABLES = 4
_LEAST_RANK_ROWS = 4096


class ScatterLikelihood(MatrixLikelihood):
    """With S the mean of z z', the log-likelihood is -n (log det P + tr(K S) - tr S) / 2."""

    @cached_property
    def scatter(self) -> Array:
        """S."""
        z = self.U.normal if self.weights is None else self.U.normal * np.sqrt(self.weights)
        return z.dot(z.T) / self.size

    def _value(self, corr: Array) -> tuple[float, Array]:
        """The log-likelihood and K."""
        root = cholesky(corr)
        if root is None:
            return -math.inf, np.zeros(corr.shape)
        whiten = invert_root(root)
        precision = whiten.T.dot(whiten)
        diagonal = (2 * np.log(root.diagonal()) - self.scatter.diagonal()).sum()
        return -self.size / 2 * float(diagonal + np.vdot(precision, self.scatter)), precision

    def derivatives(self, t: Array) -> tuple[float, Array, Array, Array]:
        """The value, gradient and Hessian, and K."""
        value, precision = self._value(self.corr(t))
        both = self.pairs.pack(np.array([precision, precision.dot(self.scatter).dot(precision)]))
        gradient = self.size * (both[1] - both[0])[: self.n_corr]
        hessian = self.pairs.hessian(both[0][:, None] * (self.size * (both[0] / 2 - both[1])))
        return value, gradient, hessian, precision

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        return self.derivatives(t)[:3]

    def start(self) -> Array:
        return self.maximize().x

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        fit = fit_correlation(self.scatter, None, max_iter, tol)
        t, at_bound = self.pairs.vector(fit.corr), np.zeros(self.n_corr, bool)
        value = self._value(fit.corr)[0]
        return Optimum(t, value, at_bound, fit.n_iter, fit.converged, regularised=fit.regularised)

    def dlogc_dlogit(self, t: Array) -> Array:
        z = self.U.normal
        return (z - self._value(self.corr(t))[1].dot(z)) * self.U.derive(dz_dlogit)

    def logit_hessian(self, t: Array, end: int) -> Array:
        # With r = dz / dlogit, the gradient is (z - K z) r, and dr / dlogit = r (1 - 2u + z r).
        z, r, precision = self.U.normal, self.U.derive(dz_dlogit), self._value(self.corr(t))[1]
        result, column = r * r[end], self.U.columns[end]
        result *= (np.eye(self.dim)[end] - precision[end])[:, None]
        first = (z[end] - precision[end] @ z) * r[end]
        result[end] += first * (column.v - column.u + z[end] * r[end])
        return result

    def terms(self, t: Array) -> CopulaTerms:
        return ScatterTerms(self, t)


class ScatterTerms(CopulaTerms):
    """With y = K z, a row's score in the pair (i, j) is y_i y_j - K_ij."""

    def __init__(self, likelihood: ScatterLikelihood, t: Array) -> None:
        self.value, self.gradient, self.hessian, self._precision = likelihood.derivatives(t)
        self.weights, self._pairs = likelihood.weights, likelihood.pairs
        self._y = self._precision.dot(likelihood.U.normal)
        self._dx_dlogit = [column.derive(dz_dlogit) for column in likelihood.U.columns]
        self.dlogc_dlogit = likelihood.U.normal - self._y
        for gradient, dx_dlogit in zip(self.dlogc_dlogit, self._dx_dlogit):
            gradient *= dx_dlogit

    def scores(self, rows: slice) -> Array:
        y, start = self._y[:, rows], 0
        scores = np.empty((self._pairs.count, y.shape[1]))
        for i in range(len(y) - 1):  # One column's pairs at a time stay in the processor's cache.
            part = np.multiply(y[i], y[i + 1 :], out=scores[start : start + len(y) - 1 - i])
            part -= self._precision[i, i + 1 :, None]
            start += len(part)
        return scores

    def mixed(self, column: int) -> Array:
        i, j, precision = self._pairs.i, self._pairs.j, self._precision[column][:, None]
        return (precision[i] * self._y[j] + precision[j] * self._y[i]) * self._dx_dlogit[column]

    def through_ranks(self, influences: Mapping[int, Callable[..., Array]], out: Array) -> None:
        # `mixed` is linear in the d terms y dx / dlogit, so the ranks act on those alone.
        y = self._y if out.shape[1] == self._y.shape[1] else np.asfortranarray(self._y)
        ranked, (i, j) = list(influences), (self._pairs.i, self._pairs.j)
        for few in row_blocks(len(ranked), -(-len(y) // 4)):
            effects = [influences[k](y, self._dx_dlogit[k]) for k in ranked[few]]
            precision = self._precision[:, ranked[few]]
            for rows in row_blocks(out.shape[1], max(64, 8 * BLOCK_ROWS // len(y) ** 2)):
                half = np.tensordot(precision, [effect[:, rows] for effect in effects], axes=1)
                out[:, rows] += half[i, j] + half[j, i]
            del effects  # Before the next ones are made.

    @property
    def rank_block_rows(self) -> int:
        return max(_LEAST_RANK_ROWS, _RANK_TABLES * self._y.size // self._pairs.count)

    def cross(self, column: int, jacobian: Array) -> Array:
        dx_dlogit = (
            self._dx_dlogit[column]
            if self.weights is None
            else self._dx_dlogit[column] * self.weights
        )
        half = self._precision[column][:, None, None] * self._y.dot((jacobian * dx_dlogit).T)
        return half[self._pairs.i, self._pairs.j] + half[self._pairs.j, self._pairs.i]
