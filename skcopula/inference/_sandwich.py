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
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dgesv

from ..numerics._arrays import BLOCK_ROWS, Array, row_blocks, take, weighted
from ..numerics._sampling import INDEPENDENT, Grouped, Sampling, satterthwaite

MAX_PARAMETERS = 6000
"""The most parameters with standard errors: several p x p matrices are held at once."""
_BLOCK_ENTRIES = 2**17
_MANY_PARAMETERS = 100
_SUBSAMPLE_ROWS = 4096


class Inference(NamedTuple):
    """The covariance of t, and each parameter's share of p*.

    A parameter on its boundary counts 1. If the sensitivity is singular every parameter does,
    and the covariance is NaN. If the shares are unstable every parameter does too.
    `dof` holds the degrees of freedom of each variance.
    """

    covariance: Array
    penalties: Array
    is_singular: bool = False
    is_unstable: bool = False
    dof: Array | None = None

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
    sampling : how the rows depend on each other.
    """

    sensitivity: Array
    rows: Callable[[slice], tuple[Array, Array]]
    n_rows: int
    weights: Array | None = None
    at_bound: Array | None = None
    basis: Array | None = None
    indirect: Callable[[slice], Array] | None = None
    span_rows: int = BLOCK_ROWS
    sampling: Sampling = INDEPENDENT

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
        if isinstance(self.sampling, Grouped):
            covariance, penalties, dof = self._sum_units(self.inverse, self.sampling)
        elif p > _MANY_PARAMETERS and self.n_rows > max(4 * p, 2 * _SUBSAMPLE_ROWS):
            covariance, penalties, dof = self._sum_equations(self.inverse)
        else:
            covariance, penalties, dof = self._sum_influences(self.inverse)
        if not np.isfinite(covariance.trace() + penalties.sum()):
            return Inference.unavailable(p, is_singular=True)
        if self.at_bound is not None:
            penalties[self.at_bound] = 1.0
        return Inference((covariance + covariance.T) / 2, penalties, dof=dof)

    @property
    def size(self) -> float:
        """The rows' total weight."""
        return float(self.n_rows if self.weights is None else self.weights.sum())

    def _sum_influences(self, inverse: Array) -> tuple[Array, Array, Array]:
        """The covariance, penalties and degrees of freedom, from each row's influence."""
        p = len(inverse)
        covariance, penalties, fourth_powers = np.zeros((p, p)), np.zeros(p), np.zeros(p)
        scales = self._scales(inverse)
        for block, psi, scores in self.blocks():
            influence, weights = inverse @ psi, take(self.weights, block)
            counted = weighted(influence, weights)
            if counted is influence and p <= 20:  # BLAS's product with itself is slower there.
                counted = counted.copy()
            covariance += counted @ influence.T
            penalties += np.einsum("ai,ai->a", counted, self._along_boundary(scores))
            influence *= influence
            influence /= scales[:, None]
            fourth_powers += np.einsum("ai,ai->a", weighted(influence, weights), influence)
        dof = satterthwaite(covariance.diagonal() / scales, fourth_powers, self.size)
        return covariance, penalties, dof

    def _sum_equations(self, inverse: Array) -> tuple[Array, Array, Array]:
        """The same with A^-1 applied to the sums, which saves two thirds of a large model's time.

        Most scores equal their equations, and so need no product of their own. The degrees of
        freedom, which matter little with so many rows, come from a regular subsample.
        """
        p, stride = len(inverse), self.n_rows // _SUBSAMPLE_ROWS
        meat, excess, subsample = np.zeros((p, p), order="F"), np.zeros((p, p)), []
        for block, psi, scores in self.blocks():
            weights, scores = take(self.weights, block), self._along_boundary(scores)
            root = psi if weights is None else psi * np.sqrt(weights)
            meat = dsyrk(1.0, root.T, 1.0, meat, trans=1, overwrite_c=True)
            if scores is not psi:
                differing = np.flatnonzero((scores != psi).any(axis=1))
                excess[differing] += weighted(scores[differing] - psi[differing], weights) @ psi.T
            subsample.append(psi[:, -block.start % stride :: stride].copy())
        meat += np.triu(meat, 1).T
        half = inverse @ meat
        penalties = half.diagonal() + np.einsum("ab,ab->a", inverse, excess)
        weights = take(self.weights, slice(None, None, stride))
        dof = INDEPENDENT.satterthwaite(inverse @ np.hstack(subsample), weights) * stride
        return half @ inverse.T, penalties, dof

    def _sum_units(self, inverse: Array, sampling: Grouped) -> tuple[Array, Array, Array]:
        """The same for dependent rows, from the units of their equations and scores."""
        sums = np.zeros((2, len(inverse), sampling.n_groups))
        for block, psi, scores in self.blocks():
            for own, terms in zip(sums, (psi, self._along_boundary(scores))):
                sampling.add(own, weighted(terms, take(self.weights, block)), block)
        influence, scores = inverse @ sampling.units_of(sums[0]), sampling.units_of(sums[1])
        dof = np.minimum(INDEPENDENT.satterthwaite(influence, None), sampling.dof)
        return influence @ influence.T, np.einsum("ai,ai->a", influence, scores), dof

    @staticmethod
    def _scales(inverse: Array) -> Array:
        """About each variance: a unit in which fourth powers neither overflow nor underflow."""
        return np.abs(inverse.diagonal()) + 1e-300

    def _along_boundary(self, scores: Array) -> Array:
        """The scores when each parameter on a bound follows the free ones, by its constraint.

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
