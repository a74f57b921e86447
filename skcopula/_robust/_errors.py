"""The gamma estimator's estimating equations: its influence function and its sandwich errors.

With K = P^-1, v = K z and w = exp(-gamma z'v / 2), a row adds w ((1 + gamma) v_a v_b - K_ab) to
the equation of the pair (a, b). The equations of parametric margins are stacked below those.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._families._uniforms import Uniforms
from ..inference._sandwich import Equations
from ..numerics._arrays import Array, row_blocks
from ..numerics._ranks import Ranks
from ._gamma_problem import GammaFit
from ._loss import GammaLoss, cutoff, distances, efficiency, systematic_sample, whitener
from ._weighted_margins import NODE_WEIGHTS, NODES, Column, ColumnFit, fill_weights

MOST_SANDWICH_COLUMNS = 40
"""Beyond this the sandwich's d^4 entries give way to their values under the model."""


class _CorrelationEquations:
    """The equations of the free entries of P, row by row."""

    def __init__(self, loss: GammaLoss, P: Array) -> None:
        self.gamma, self.P, whiten = loss.gamma, P, whitener(P)
        self.K = whiten.T @ whiten
        self.a, self.b = np.triu_indices(len(P), 1 if loss.exact else 0)
        self.Z, self.V = loss.Z, self.K @ loss.Z
        self.w = np.exp(-self.gamma / 2 * np.einsum("ji,ji->i", self.V, loss.Z))
        self.ties = np.zeros(P.shape)
        if loss.tie_variances is not None:
            self.ties = (self.K * loss.tie_variances) @ self.K
        self.products = self.V[self.a] * self.V[self.b]
        centre = (self.K - self.ties)[self.a, self.b, None]
        self.psi = self.w * ((1 + self.gamma) * self.products - centre)

    def sensitivity(self) -> Array:
        """-sum_i dpsi_i / dP_cd. A diagonal entry is measured in halves, as it occurs once."""
        K, a, b, mass = self.K, self.a[:, None], self.b[:, None], self.w.sum()
        N = (1 + self.gamma) * (self.V * self.w) @ self.V.T + mass * (self.ties - K / 2)
        both = K[a, a.T] * N[b, b.T] + K[a, b.T] * N[b, a.T]
        both += N[a, a.T] * K[b, b.T] + N[a, b.T] * K[b, a.T]
        return both - self.gamma * self.psi @ self.products.T

    def dpsi_dz(self, j: int) -> Array:
        """dpsi / dz_j."""
        column, dpsi_dz = (1 + self.gamma) * self.K[:, j, None], np.empty(self.psi.shape)
        for rows in row_blocks(len(self.w)):
            V = self.V[:, rows] * self.w[rows]
            direct = column[self.a] * V[self.b] + column[self.b] * V[self.a]
            dpsi_dz[:, rows] = direct - self.gamma * self.V[j, rows] * self.psi[:, rows]
        return dpsi_dz

    def to_correlations(self) -> Array:
        """The Jacobian of the correlations, upper triangle by rows, in the free entries."""
        off = self.a != self.b
        a, b, variances = self.a[off], self.b[off], self.P.diagonal()
        scale = 1 / np.sqrt(variances[a] * variances[b])
        jacobian = np.eye(len(off))[off] * scale[:, None]
        if not off.all():
            for end in a, b:
                at = np.flatnonzero(~off)[end]
                jacobian[np.arange(len(a)), at] = -self.P[a, b] * scale / variances[end]
        return jacobian


class _MarginTerms(NamedTuple):
    """A parametric margin's equations on the sampled rows, and dz/dt there."""

    position: int
    gamma: float
    psi: Array
    dz_dt: Array
    sensitivity: Array
    basis: Array


def _margin_terms(position: int, fit: ColumnFit, rows: slice | Array) -> _MarginTerms:
    likelihood, optimum, kept = fit.likelihood, fit.optimum, fit.row_weights.kept
    assert likelihood is not None and optimum is not None
    t, size = optimum.x, int(kept.sum())
    U = likelihood.uniforms(t)
    scores, dz_dt = likelihood.scores(t), likelihood.logit_jacobian(t, U) * _dz_dlogit(U)
    sensitivity, gamma, psi = -likelihood.objective(t)[2], 0.0, scores
    if likelihood.weights is not None:
        gamma, filled = fit.row_weights.gamma, scores[:, size:]
        fill = fill_weights(gamma)
        psi = likelihood.weights[:size] * (scores[:, :size] + (filled @ fill)[:, None])
        # The rows that are filled in stand at quantiles, which move with the parameters too.
        thinning = math.sqrt(1 + gamma) * NODE_WEIGHTS - fill
        dfill_dt = fill * filled + gamma * NODES * thinning * dz_dt[:, size:]
        sensitivity = sensitivity - size * filled @ dfill_dt.T
    everywhere = np.zeros((2, len(t), len(kept)))
    everywhere[:, :, kept] = psi, dz_dt[:, :size]
    psi, dz_dt = everywhere[:, :, rows]
    basis = optimum.free_directions()
    return _MarginTerms(position, gamma, psi, dz_dt, sensitivity * psi.shape[1] / len(kept), basis)


def _dz_dlogit(U: Uniforms) -> Array:
    """dz / dlogit(u)."""
    return math.sqrt(2 * math.pi) * np.exp(U.log_u + U.log_v + U.normal**2 / 2)


@dataclass(frozen=True)
class Influence:
    """The influence function of one minimum, with the margins held as they were fitted.

    `bread` takes a row's equations to its influence; where it is None the model's value is used.
    """

    loss: GammaLoss
    P: Array
    mean_weight: float
    bread: Array | None

    def __call__(self, Z: Array) -> Array:
        """The change of the correlation matrix per unit of mass at each row, as (n, d, d)."""
        d, n = Z.shape
        if self.bread is None:
            return self._at_the_model(Z)
        result, (a, b) = np.zeros((n, d, d)), np.triu_indices(d, 1)
        psi = _CorrelationEquations(replace(self.loss, Z=Z), self.P).psi
        result[:, a, b] = result[:, b, a] = (self.bread @ psi).T
        return result

    def _at_the_model(self, Z: Array) -> Array:
        P, gamma, j = self.loss.correlation(self.P), self.loss.gamma, np.arange(len(Z))
        weights = (1 + gamma) * np.exp(-gamma / 2 * distances(P, Z)) / self.mean_weight
        result, excess = np.empty((Z.shape[1], *P.shape)), (1 + gamma) * Z**2 - 1
        multipliers = np.linalg.solve(P * P, excess)
        for i, z in enumerate(Z.T):
            if self.loss.exact:
                rescaling = (P * multipliers[:, i]) @ P
            else:
                rescaling = P * np.add.outer(excess[:, i], excess[:, i]) / 2
            result[i] = weights[i] * ((1 + gamma) * np.outer(z, z) - P - rescaling)
        result[:, j, j] = 0.0
        return result


class Errors:
    """The standard errors and the influence function of one of a fit's minima."""

    def __init__(self, fit: GammaFit, columns: Sequence[Column], which: int) -> None:
        self.fit, self.columns, self.P = fit, columns, fit.points[which]
        self.d, self.n = fit.loss.Z.shape
        self.corr = fit.loss.correlation(self.P)
        self.q = distances(self.corr, fit.loss.Z)
        # A row costs d^3 operations. The covariance of long data is taken from a part of them.
        self.rows = systematic_sample(fit.loss.Z, max(5000, 50_000_000 // self.d**3))

    @cached_property
    def pairs(self) -> _CorrelationEquations:
        return _CorrelationEquations(self.fit.loss.on(self.rows), self.P)

    @cached_property
    def sensitivity(self) -> Array:
        return self.pairs.sensitivity()

    def influence(self) -> Influence:
        bread, loss = None, self.fit.loss
        if self.d <= MOST_SANDWICH_COLUMNS and not self.fit.regularised:
            inverse = Equations(self.sensitivity, lambda _: (np.empty(0),) * 2, 0).inverse
            if inverse is not None:
                bread = len(self.pairs.w) * self.pairs.to_correlations() @ inverse
        mean_weight = float(np.exp(-loss.gamma / 2 * self.q).mean())
        return Influence(loss.on(np.arange(0)), self.P, mean_weight, bread)

    def std_errors(self) -> Array:
        """A (d, d) matrix with a zero diagonal; NaN where there is no error."""
        errors, (a, b) = np.zeros((self.d, self.d)), np.triu_indices(self.d, 1)
        if self.fit.regularised or self.d < 2:
            values = np.full(len(a), np.nan)
        elif self.d > MOST_SANDWICH_COLUMNS:
            size = np.sum(self.q <= cutoff(self.d)) * efficiency(self.fit.loss.gamma, self.d)
            values = (1 - self.corr[a, b] ** 2) / np.sqrt(size)
        else:
            equations = self._equations()
            gradients = np.zeros((len(a), len(equations.sensitivity)))
            gradients[:, : len(self.pairs.a)] = self.pairs.to_correlations()
            influence = equations.influence(gradients)
            values = np.sqrt(
                np.einsum("ai,ai->a", influence, influence) * len(influence.T) / self.n
            )
        errors[a, b] = errors[b, a] = values
        return errors

    def _equations(self) -> Equations:
        pairs, Z = self.pairs, self.pairs.Z
        margins = [
            _margin_terms(j, fit, self.rows)
            for j, (column, fit) in enumerate(zip(self.columns, self.fit.margins))
            if column.is_parametric
        ]
        psi = np.concatenate([pairs.psi, *(m.psi for m in margins)])
        A = block_diag(self.sensitivity, *(m.sensitivity for m in margins))
        ends = np.cumsum([len(pairs.psi), *(len(m.psi) for m in margins)])
        p = ends[0]
        spans = {m.position: (m, slice(*ends[k : k + 2])) for k, m in enumerate(margins)}

        # A margin's equations depend on P and on the other columns through the row's weight.
        V, (a, b) = np.linalg.solve(self.corr, Z), np.triu_indices(self.d, 1)
        # dpsi_dq holds -2 dpsi/dq, since psi is proportional to exp(-gamma q / 2).
        dpsi_dq = np.concatenate([psi[:0], *(m.gamma * m.psi for m in margins)])
        if margins:
            A[p:, :p] = -dpsi_dq @ (V[a] * V[b]).T @ pairs.to_correlations()
        for j, column in enumerate(self.columns):
            if self.fit.loss.tie_variances is not None and column.tie_variance:
                dpsi_dtie = pairs.w.mean() * pairs.K[pairs.a, j] * pairs.K[pairs.b, j]
                psi[:p] += np.outer(dpsi_dtie, column.tie_influence()[self.rows])
            if column.is_parametric or column.ranks is not None:
                dpsi_dz = pairs.dpsi_dz(j)
                dpsi_dz = np.concatenate([dpsi_dz, -dpsi_dq * V[j]]) if margins else dpsi_dz
                if column.is_parametric:
                    A[:, spans[j][1]] -= dpsi_dz @ spans[j][0].dz_dt.T
                else:
                    psi += _through_ranks(
                        dpsi_dz, Z[j], self.fit.margins[j].row_weights.kept[self.rows]
                    )
        if margins:
            basis = block_diag(np.eye(p), *(m.basis for m in margins))
            A, psi = _triangular(basis.T @ A @ basis, basis.T @ psi)
        return Equations(A, lambda block: (psi[:, block],) * 2, psi.shape[1])


def _triangular(A: Array, psi: Array) -> tuple[Array, Array]:
    """The same equations, recombined so that each rises in a parameter of its own.

    The weights tie the margins of close columns to one another so strongly that the stacked
    equations need not have that form, which the engine takes as the sign of a proper solution.
    """
    sizes = np.linalg.norm(psi, axis=1, keepdims=True) + 1e-300
    Q, R = np.linalg.qr(A / sizes)
    signs = np.sign(R.diagonal())[:, None]
    return signs * R, (signs * Q.T) @ (psi / sizes)


def _through_ranks(dpsi_dz: Array, z: Array, kept: Array) -> Array:
    """Each row's effect on the equations through the ranks, which only the kept rows set."""
    effects = Ranks(z).influence(dpsi_dz, factors=math.sqrt(2 * math.pi) * np.exp(z * z / 2))
    if kept.all():
        return effects
    share = kept / kept.sum()
    effects -= (effects @ share)[:, None]
    effects *= len(z) * share
    return effects
