"""The gamma loss of a Gaussian copula (Notsu, Kawasaki and Eguchi, 2013), and its fixed point.

With normal scores z_i and q_i = z_i' P^-1 z_i,

    loss(P) = log det(P) / (2 (1 + gamma)) - log(mean exp(-gamma q_i / 2)) / gamma.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..numerics._arrays import Array, row_blocks
from ..numerics._correlation import (
    SINGULAR,
    cholesky,
    fixed_point_update,
    invert_root,
    to_correlation,
)
from ..numerics._ranks import sort_with_order
from ._descent import State

AUTO_EFFICIENCY = 0.8
FLAG_LEVEL = 1e-4
"""The share of a Gaussian copula's own rows that lie beyond the cutoff."""


def efficiency(gamma: float, d: int) -> float:
    """The variance of maximum likelihood over that of the gamma estimator, at the model."""
    return ((1 + 2 * gamma) / (1 + gamma) ** 2) ** ((d + 4) / 2)


def gamma_for(d: int, efficiency: float = AUTO_EFFICIENCY) -> float:
    """The gamma that has this efficiency in d dimensions."""
    ratio = math.sqrt(1 - efficiency ** (2 / (d + 4)))
    return ratio / (1 - ratio)


def cutoff(d: int, level: float = FLAG_LEVEL) -> float:
    """The squared distance that a share `level` of d standard normal scores exceeds."""
    return float(special.chdtri(max(d, 1), level))


def blocks(Z: Array) -> list[slice]:
    """Blocks of rows that fit the cache, yet are long enough for fast matrix products."""
    return row_blocks(Z.shape[1], max(1024, 2**16 // max(len(Z), 1)))


def whitener(P: Array) -> Array:
    """W with W P W' = I, for a positive definite P."""
    root = cholesky(P)
    if root is None:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return invert_root(root)


def squared_norms(whiten: Array, Z: Array) -> Array:
    """|W z|^2 for each row."""
    q = np.empty(Z.shape[1])
    for b in blocks(Z):
        white = whiten @ Z[:, b]
        np.einsum("ji,ji->i", white, white, out=q[b])
    return q


def distances(P: Array, Z: Array) -> Array:
    """Each row's squared Mahalanobis distance z' P^-1 z."""
    return squared_norms(whitener(P), Z)


def weighted_scatter(Z: Array, weights: Array) -> Array:
    """sum_i w_i z_i z_i'."""
    scatter = np.zeros((len(Z), len(Z)))
    for b in blocks(Z):
        scatter += (Z[:, b] * weights[b]) @ Z[:, b].T
    return (scatter + scatter.T) / 2


def separation(whiten: Array, change: Array) -> float:
    """The size of a change of P, relative to P in every direction."""
    relative = whiten @ change @ whiten.T
    return math.sqrt(np.vdot(relative, relative))


def systematic_sample(Z: Array, size: int) -> slice | Array:
    """At most `size` rows, from the centre outwards. The order of the data plays no part."""
    n = Z.shape[1]
    if n <= size:
        return slice(None)
    order = sort_with_order(np.einsum("ji,ji->i", Z, Z))[0]
    return order[((np.arange(size) + 0.5) * (n / size)).astype(np.intp)]


def search_rows(Z: Array) -> slice | Array:
    """The rows on which starts are followed; what they lead to is then refined on all."""
    return systematic_sample(Z, max(20_000, 50 * len(Z)))


@dataclass(frozen=True)
class GammaLoss:
    """The loss on normal scores Z of shape (d, n).

    Attributes
    ----------
    exact : whether the search keeps a unit diagonal. If not, it runs over covariance matrices,
        and the caller scales the result: the paper's approximate algorithm.
    tie_variances : added to the diagonal of S if some columns are discrete, since rows that tie
        would otherwise pass for perfectly dependent.
    """

    Z: Array
    gamma: float
    exact: bool = True
    tie_variances: Array | None = None

    def on(self, rows: slice | Array) -> GammaLoss:
        """The loss of some of the rows."""
        return replace(self, Z=np.ascontiguousarray(self.Z[:, rows]))

    def sampled(self) -> GammaLoss:
        """The loss of as many rows as a search needs: itself, if it has no more."""
        rows = search_rows(self.Z)
        return self if isinstance(rows, slice) else self.on(rows)

    def value(self, P: Array) -> float:
        """The loss at a positive definite matrix."""
        return self._loss_and_weights(whitener(P))[0]

    def evaluate(self, P: Array) -> State | None:
        """The loss and the fixed-point update, or None if P is not positive definite."""
        root = cholesky(P)
        if root is None:
            return None
        whiten = invert_root(root)
        loss, weights = self._loss_and_weights(whiten)
        if not math.isfinite(loss):
            return None
        S = self._scatter(weights)
        update = fixed_point_update(P, S) if self.exact else S
        # Weights that rest on no more rows than there are columns can only shrink further.
        is_degenerate = (weights @ weights) * len(P) >= 1
        conditioning = float(np.vdot(whiten, whiten))
        rounding = 1e-14 * conditioning
        residual = max(separation(whiten, update - P) - rounding, 0.0)
        if self.tie_variances is not None:
            # Weights that gather on tied rows leave too little variance to settle even a sign.
            is_degenerate |= S.diagonal()[self.tie_variances > 0].min() < 0.5
        return State(P, loss, update, residual, bool(is_degenerate or conditioning * SINGULAR > 1))

    def negative_curvature(self, P: Array) -> Array | None:
        """A direction of negative curvature at a fixed point, or None if it is a minimum.

        Lanczos's method needs only products with the Hessian, so it serves in any dimension.
        The coordinates are E in P + L E L', where P = L L'.
        """
        d, gamma = len(P), self.gamma
        whiten = whitener(P)
        root, weights = invert_root(whiten), self._loss_and_weights(whiten)[1]
        Y, M = whiten @ self.Z, whiten @ self._scatter(weights) @ whiten.T
        multipliers = np.linalg.pinv(P * P, hermitian=True)

        def project(E: Array) -> Array:
            E = (E + E.T) / 2
            diagonal_change = np.einsum("ij,ij->i", root @ E, root)
            return E - (root.T * (multipliers @ diagonal_change)) @ root if self.exact else E

        def hessian(E: Array) -> Array:
            dq = np.einsum("ji,ji->i", E @ Y, Y)
            weight_term = weighted_scatter(Y, weights * (dq - weights @ dq))
            return project(2 * E @ M - E - gamma * (1 + gamma) / 2 * weight_term)

        # Any probe will do that no symmetry of the data can make orthogonal to the answer.
        probe = np.sin(np.arange(1.0, d * d + 1) ** 2)
        basis, images = np.empty((0, d * d)), np.empty((0, d * d))
        for _ in range(min(d * (d - 1 if self.exact else d + 1) // 2, 16)):
            for _ in range(2):  # Otherwise rounding grows into directions that are not allowed.
                probe = project((probe - basis.T @ (basis @ probe)).reshape(d, d)).ravel()
            size = np.linalg.norm(probe)
            if size < 1e-6:
                break
            basis = np.vstack([basis, probe / size])
            probe = hessian(basis[-1].reshape(d, d)).ravel()
            images = np.vstack([images, probe])
        if not len(basis):
            return None
        curvatures, directions = np.linalg.eigh(basis @ images.T)
        if curvatures[0] > -1e-6:
            return None
        change = root @ (directions[:, 0] @ basis).reshape(d, d) @ root.T
        change = (change + change.T) / 2
        return change - np.diag(change.diagonal()) if self.exact else change

    def correlation(self, P: Array) -> Array:
        """The correlation matrix that a point of the search stands for."""
        return P if self.exact else to_correlation(P)

    def _loss_and_weights(self, whiten: Array) -> tuple[float, Array]:
        """The loss, and the rows' weights, which sum to 1."""
        gamma, q = self.gamma, squared_norms(whiten, self.Z)
        log_det = -2 * float(np.log(whiten.diagonal()).sum())
        if self.tie_variances is not None:
            log_det += float(np.square(whiten).sum(axis=0) @ self.tie_variances)
        if gamma == 0:
            return (log_det + float(q.mean())) / 2, np.full(len(q), 1 / len(q))
        nearest = float(q.min())
        q -= nearest
        q *= -gamma / 2
        weights = np.exp(q)
        mass = float(weights.sum())
        # Division by a small gamma would magnify the rounding of a mean weight near 1.
        is_slight = gamma < 0.01 and 2 * mass > len(q)
        log_mean = math.log1p(np.expm1(q).mean()) if is_slight else math.log(mass / len(q))
        weights /= mass
        return log_det / (2 * (1 + gamma)) + nearest / 2 - log_mean / gamma, weights

    def _scatter(self, weights: Array) -> Array:
        S = (1 + self.gamma) * weighted_scatter(self.Z, weights)
        return S if self.tie_variances is None else S + np.diag(self.tie_variances)
