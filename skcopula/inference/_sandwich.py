"""The inference engine: from stacked estimating equations to influence values and their sums.

An estimate solves sum_i w_i psi_i(t) = 0. With A = -sum_i w_i dpsi_i/dt, row i has the influence
A^-1 psi_i. The covariance, the penalty p* (Ko and Hjort, 2019) and FIC are sums over those.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from ..numerics._arrays import BLOCK_ROWS, Array, row_blocks, take, weighted

MAX_PARAMETERS = 6000
"""The most parameters with standard errors: several p x p matrices are held at once."""
_BLOCK_ENTRIES = 2**17


class Inference(NamedTuple):
    """The covariance of t, and each parameter's share of p*.

    A parameter on its boundary counts 1. If the sensitivity is singular every parameter does,
    and the covariance is NaN. If the shares are unstable every parameter does too.
    """

    covariance: Array
    penalties: Array
    is_singular: bool = False
    is_unstable: bool = False

    @classmethod
    def unavailable(cls, n_params: int, is_singular: bool = False) -> Inference:
        """What stands in where the theory does not hold."""
        return cls(np.full((n_params, n_params), np.nan), np.ones(n_params), is_singular)


@dataclass
class Equations:
    """Estimating equations at their root.

    Attributes
    ----------
    sensitivity : A, of shape (p, p).
    rows : gives psi and the full scores of a block of m rows, each (p, m) and unweighted.
    at_bound, basis : the parameters on a boundary, and the free directions (None for the rest).
    indirect : gives what a span of rows adds to psi by moving other rows' terms, as through ranks.
    span_rows : the most rows in such a span, each of which costs a pass over all.
    """

    sensitivity: Array
    rows: Callable[[slice], tuple[Array, Array]]
    n_rows: int
    weights: Array | None = None
    at_bound: Array | None = None
    basis: Array | None = None
    indirect: Callable[[slice], Array] | None = None
    span_rows: int = BLOCK_ROWS

    @cached_property
    def inverse(self) -> Array | None:
        """A^-1 within the free directions, or None if A is singular there."""
        basis = self.basis
        if basis is None and self.at_bound is not None and self.at_bound.any():
            basis = np.eye(len(self.at_bound))[:, ~self.at_bound]
        if basis is None:
            return _invert(self.sensitivity)
        inner = _invert(basis.T @ self.sensitivity @ basis)
        return None if inner is None else basis @ inner @ basis.T

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Each block of rows with its psi and scores; rows times parameters are never all held."""
        size = min(BLOCK_ROWS, max(1024, _BLOCK_ENTRIES // max(len(self.sensitivity), 1)))
        if self.indirect is None:
            yield from ((block, *self.rows(block)) for block in row_blocks(self.n_rows, size))
            return
        for span in row_blocks(self.n_rows, self.span_rows):
            added = self.indirect(span)
            for part in row_blocks(span.stop - span.start, size):
                block = slice(span.start + part.start, span.start + part.stop)
                psi, scores = self.rows(block)
                yield block, psi + added[:, part], scores

    def influence(self, gradients: Array) -> Array:
        """Each row's influence on functions of t with these gradients: (..., p) to (..., n)."""
        if self.inverse is None:
            return np.full((*gradients.shape[:-1], self.n_rows), np.nan)
        directions = gradients @ self.inverse
        return np.concatenate([directions @ psi for _, psi, _ in self.blocks()], axis=-1)

    def solve(self) -> Inference:
        """Sum the influence values into the covariance and the penalty."""
        p = len(self.sensitivity)
        if self.inverse is None:
            return Inference.unavailable(p, is_singular=True)
        covariance, penalties = np.zeros((p, p)), np.zeros(p)
        for block, psi, scores in self.blocks():
            influence = self.inverse @ psi
            counted = weighted(influence, take(self.weights, block))
            if counted is influence and p <= 20:  # BLAS's product with itself is slower there.
                counted = counted.copy()
            covariance += counted @ influence.T
            penalties += np.einsum("ai,ai->a", counted, self._along_boundary(scores))
        if not np.isfinite(covariance.trace() + penalties.sum()):
            return Inference.unavailable(p, is_singular=True)
        if self.at_bound is not None:
            penalties[self.at_bound] = 1.0
        return Inference((covariance + covariance.T) / 2, penalties)

    def _along_boundary(self, scores: Array) -> Array:
        """The scores when each held parameter follows the free ones, as its constraint demands.

        At the edge of a support the separate scores are huge, and only this sum is moderate.
        """
        if self.at_bound is None or self.basis is None or not self.basis[self.at_bound].any():
            return scores
        moved = scores.copy()
        moved[~self.at_bound] += self.basis[self.at_bound].T @ scores[self.at_bound]
        return moved


def _invert(sensitivity: Array) -> Array | None:
    """The inverse, or None if it has no digits left. Scaling makes that free of the units."""
    diagonal = sensitivity.diagonal()
    if not diagonal.size:
        return sensitivity
    if not diagonal.min() > 0:
        return None
    scale = diagonal**-0.5
    scale = scale * scale[:, None]
    *_, inverse, failed = dgesv(
        sensitivity * scale, np.eye(len(scale), order="F"), overwrite_b=True
    )
    if failed:
        return None
    # At a maximum this diagonal holds variance inflation factors, which are at least 1.
    inflation = inverse.diagonal()
    return inverse * scale if inflation.min() > 0 and inflation.max() < 1e13 else None
