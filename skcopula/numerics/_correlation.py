"""The correlation matrix that is most likely for a given scatter matrix.

With S the mean of z z' over rows, the loss is log det P + tr(P^-1 S), over matrices P with a unit
diagonal. Scaling S to a unit diagonal minimises it only if the diagonal of S is 1 already.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dpotrs, dtrtri

from ._arrays import Array

SINGULAR = 1e-10
"""A matrix is singular if the other columns leave less than this share of one's variance."""
LEAST_SHRINKAGE = 1e-6
"""The smallest eigenvalue of a singular matrix once it is shrunk."""
_SHRINKAGES = np.geomspace(LEAST_SHRINKAGE, 1, 25)[:, None]


class CorrelationFit(NamedTuple):
    """`regularised` means that the scatter matrix is singular, and `corr` is shrunk."""

    corr: Array
    n_iter: int
    converged: bool
    regularised: bool


def cholesky(matrix: Array) -> Array | None:
    """The lower triangular L with L L' = matrix, or None if it is not positive definite."""
    root, failed = dpotrf(matrix, lower=True)
    return None if failed or not math.isfinite(root[-1, -1]) else root


def invert_root(root: Array) -> Array:
    """The inverse of a lower triangular matrix."""
    return dtrtri(root, lower=True)[0]


def to_correlation(covariance: Array) -> Array:
    """Scale to a unit diagonal. A column without variance is uncorrelated with the others."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    return _tidy(covariance / scale / scale[:, None])


def least_variance(corr: Array) -> float:
    """The smallest variance of a column given the others; 0 if not positive definite."""
    root = cholesky(corr)
    if root is None:
        return 0.0
    whiten = invert_root(root)
    return 1 / float(np.einsum("ij,ij->j", whiten, whiten).max())


def is_singular(corr: Array) -> bool:
    """Whether a column of a correlation matrix is, to rounding, a combination of the others."""
    return not least_variance(corr) > SINGULAR


def shrink(scatter: Array) -> Array:
    """The most likely mixture of the scaled scatter matrix with at least a little identity."""
    corr = to_correlation(scatter)
    values, vectors = np.linalg.eigh(corr)
    variances = (1 - _SHRINKAGES) * np.maximum(values, 0) + _SHRINKAGES
    projected = ((scatter @ vectors) * vectors).sum(axis=0)
    best = np.argmin((np.log(variances) + projected / variances).sum(axis=1))
    return _tidy((1 - _SHRINKAGES[best]) * corr)


def floor_eigenvalues(corr: Array, least: float) -> Array:
    """A correlation matrix near an indefinite one: its eigenvalues are raised, and it is scaled."""
    values, vectors = np.linalg.eigh(corr)
    return to_correlation((vectors * np.maximum(values, least)) @ vectors.T)


def fixed_point_update(P: Array, S: Array) -> Array:
    """S + P diag((P o P)^-1 (1 - Diag S)) P: one step of Fisher scoring from P.

    The result has a unit diagonal, but need not be positive definite.
    """
    squares, shortfall = P * P, 1 - S.diagonal()
    _, multipliers, failed = dposv(squares, shortfall)
    if failed:
        multipliers = np.linalg.lstsq(squares, shortfall, rcond=None)[0]
    return _tidy(S + (P * multipliers) @ P)


def fit_correlation(
    S: Array, start: Array | None = None, max_iter: int = 500, tol: float = 1e-10
) -> CorrelationFit:
    """The correlation matrix P that maximises -log det P - tr(P^-1 S).

    Newton's method, with each step solved by conjugate gradients in O(d^3) operations and halved
    until P stays positive definite and the loss falls. It ends when a step promises less than
    `tol`, and takes that step, which leaves an error of about `tol`. If the diagonal of S is
    below one half there may be several maxima; this is the one reached from `start`.
    """
    scaled = to_correlation(S)
    if is_singular(scaled) or not S.diagonal().all():
        return CorrelationFit(shrink(S), 0, True, True)
    if start is None:
        start = _fisher_scoring(scaled, S, min(max_iter - 1, 5))
    point = (start is not None and _Point.at(start, S)) or _Point.at(scaled, S)
    assert point is not None
    for n_iter in range(1, max_iter + 1):
        step, gain = point.newton_step(tol)
        if gain <= tol:
            escape = point.escape()
            moved = None if escape is None else point.descend(escape, tol, S)
            if moved is None:
                return CorrelationFit(_tidy(point.corr + point.change(step)), n_iter, True, False)
        else:
            moved = point.descend(step, gain, S)
            if moved is None:
                return CorrelationFit(_tidy(point.corr), n_iter, gain < 1e-6, False)
        point = moved
    return CorrelationFit(_tidy(point.corr), max_iter, False, False)


def _fisher_scoring(P: Array, S: Array, max_iter: int) -> Array | None:
    """A point near the maximum, if these steps converge fast. Each costs a tenth of Newton's."""
    change = 0.25
    for _ in range(max_iter):
        P, previous = fixed_point_update(P, S), P
        change, limit = np.abs(P - previous).max(), change / 5
        if not 1e-5 < change < limit:
            break
    return P if change <= 1e-5 else None


def _tidy(matrix: Array) -> Array:
    """Undo rounding: make a correlation matrix exactly symmetric, with a unit diagonal."""
    matrix = (matrix + matrix.T) / 2
    matrix.flat[:: len(matrix) + 1] = 1.0
    return matrix


class _Point:
    """The loss near P = L L', as a function of E in P + L E L'.

    With M = L^-1 S L^-T, the gradient is I - M and the Hessian maps E to M E + E M - E. That is
    the identity when P = S, so conjugate gradients need few steps however ill-conditioned P is.
    """

    def __init__(self, corr: Array, root: Array, squares_root: Array, S: Array) -> None:
        self.corr, self.root, self.squares_root = corr, root, squares_root
        whiten = invert_root(root)
        self.excess = whiten.dot(S).dot(whiten.T)  # M - I
        self.loss = float((2 * np.log(root.diagonal()) + self.excess.diagonal()).sum())
        self.excess.flat[:: len(corr) + 1] -= 1.0

    @classmethod
    def at(cls, corr: Array, S: Array) -> _Point | None:
        root, squares_root = cholesky(corr), cholesky(corr * corr)
        return None if root is None or squares_root is None else cls(corr, root, squares_root, S)

    def change(self, step: Array) -> Array:
        return self.root.dot(step).dot(self.root.T)

    def project(self, step: Array) -> Array:
        """The nearest step that leaves the diagonal of P alone."""
        root = self.root
        drift = np.einsum("ij,ij->i", root.dot(step), root)
        return step - (root.T * dpotrs(self.squares_root, drift, lower=True)[0]).dot(root)

    def solve(self, target: Array, precision: float) -> tuple[Array, Array | None]:
        """Solve Hessian(E) = target. Stops at a direction of negative curvature, and gives it."""
        step, residual, direction = np.zeros(target.shape), target, target
        size = np.vdot(target, target)
        for _ in range(min(target.size, 200)):
            if size <= precision:
                break
            half = self.excess.dot(direction)
            image = direction + half + half.T
            curvature = np.vdot(direction, image)
            if curvature <= 0:
                return step, direction
            step += size / curvature * direction
            residual = self.project(residual - size / curvature * image)
            size, previous = np.vdot(residual, residual), size
            direction = residual + size / previous * direction
        return step, None

    def newton_step(self, tol: float) -> tuple[Array, float]:
        """The step, and the rate at which the loss falls along it."""
        downhill = self.project((self.excess + self.excess.T) / 2)
        size = float(np.vdot(downhill, downhill))
        if size <= tol * tol:
            return downhill, size
        step, falling = self.solve(downhill, max(min(0.01, size) * size, tol * tol))
        if falling is not None and size > tol:
            step += falling * (0.5 / np.linalg.norm(falling))
        return step, float(np.vdot(downhill, step))

    def escape(self) -> Array | None:
        """A way down from a saddle point, where symmetric data may leave the search."""
        d = len(self.corr)
        if np.vdot(self.excess, self.excess) < 0.25:
            return None
        if cholesky(self.excess + np.eye(d) / 2) is not None:
            return None
        uneven = np.sqrt(np.arange(1.0, d + 1))
        whiten = invert_root(self.root)
        probe = whiten @ (np.outer(uneven, uneven) - np.diag(uneven**2)) @ whiten.T
        falling = self.solve(probe, 1e-12 * np.vdot(probe, probe))[1]
        return None if falling is None else falling * (0.5 / np.linalg.norm(falling))

    def descend(self, step: Array, gain: float, S: Array) -> _Point | None:
        """The first point, as the step is halved, at which the loss is lower."""
        change = self.change(step)
        change.flat[:: len(change) + 1] = 0.0
        for _ in range(40):
            trial = _Point.at(self.corr + change, S)
            if trial is not None and trial.loss < self.loss - 0.1 * gain:
                return trial
            change, gain = change / 2, max(gain / 2, 1e-13)
        return None
