"""The inference engine: from stacked estimating equations to influence values and their sums.

An estimate solves sum_i w_i psi_i(t) = 0. With A = -sum_i w_i dpsi_i/dt, row i has the influence
A^-1 psi_i. The covariance, the penalty p* (Ko and Hjort, 2019) and FIC are sums over those.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dgesv

from ..numerics._arrays import BLOCK_ROWS, Array, row_blocks, take, weighted
from ..numerics._row_dependence import INDEPENDENT, Grouped, Sampling, satterthwaite

MAX_PARAMETERS = 6000
"""The most parameters with standard errors: several p x p matrices are held at once."""
_BLOCK_ENTRIES = 2**17
_MANY_PARAMETERS = 100
_SERIAL_LEVEL = 0.002
_SERIAL_SIZE = 0.05  # A smaller autocorrelation changes an error by under 5%.


class Inference(NamedTuple):
    """The covariance of t, and each parameter's share of p*.

    A parameter on its boundary counts 1. If the sensitivity is singular every parameter does,
    and the covariance is NaN. If the shares are unstable every parameter does too.
    `dof` holds the degrees of freedom of each variance, and `is_autocorrelated` says that rows
    which were taken as independent plainly are not.
    """

    covariance: Array
    penalties: Array
    is_singular: bool = False
    is_unstable: bool = False
    dof: Array | None = None
    is_autocorrelated: bool = False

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
        if basis is None and self.at_bound is not None and np.count_nonzero(self.at_bound):
            basis = np.eye(len(self.at_bound))[:, ~self.at_bound]
        if basis is None:
            return invert(self.sensitivity)
        inner = invert(basis.T @ self.sensitivity @ basis)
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

    def solve(self, with_covariance: bool = True) -> Inference:
        """Sum the influence values into the penalty and, unless that is all, the covariance."""
        p = len(self.sensitivity)
        if self.inverse is None:
            return Inference.unavailable(p, is_singular=True)
        if isinstance(self.sampling, Grouped):
            sums = self._sum_units(self.inverse, self.sampling)
        elif not with_covariance:
            sums = self._sum_penalties(self.inverse)
        elif p > _MANY_PARAMETERS and self.n_rows > max(4 * p, BLOCK_ROWS):
            sums = self._sum_equations(self.inverse)
        else:
            sums = self._sum_influences(self.inverse)
        variances = sums.covariance.trace() if sums.covariance.size else 0.0
        if not math.isfinite(variances + np.add.reduce(sums.penalties)):
            return Inference.unavailable(p, is_singular=True)
        if self.at_bound is not None:
            sums.penalties[self.at_bound] = 1.0
        if not sums.covariance.size:
            return sums
        return sums._replace(covariance=(sums.covariance + sums.covariance.T) / 2)

    @property
    def size(self) -> float:
        """The rows' total weight."""
        return float(self.n_rows if self.weights is None else self.weights.sum())

    def _sum_penalties(self, inverse: Array) -> Inference:
        """The penalties of independent rows alone, with an empty covariance."""
        products = sum(
            weighted(self._along_boundary(scores), take(self.weights, block)) @ psi.T
            for block, psi, scores in self.blocks()
        )
        return Inference(np.empty((0, 0)), np.add.reduce(inverse * products, axis=1))

    def _sum_influences(self, inverse: Array) -> Inference:
        """The sums over independent rows, from each row's influence."""
        p = len(inverse)
        covariance, penalties, fourth_powers = np.zeros((p, p)), np.zeros(p), np.zeros(p)
        # These are about the errors. In their units, fourth powers stay within floating point.
        scales = np.sqrt(np.abs(inverse.diagonal()) + 1e-300)[:, None]
        for block, psi, scores in self.blocks():
            influence, weights = inverse @ psi, take(self.weights, block)
            counted = weighted(influence, weights)
            if counted is influence and p <= 20:  # BLAS's product with itself is slower there.
                counted = counted.copy()
            covariance += counted @ influence.T
            penalties += np.einsum("ai,ai->a", counted, self._along_boundary(scores))
            influence /= scales
            if not block.start:
                is_autocorrelated = _is_autocorrelated(influence, weights)
            influence *= influence
            fourth_powers += np.einsum("ai,ai->a", weighted(influence, weights), influence)
        dof = satterthwaite(covariance.diagonal() / scales[:, 0] ** 2, fourth_powers, self.size)
        return Inference(covariance, penalties, dof=dof, is_autocorrelated=is_autocorrelated)

    def _sum_equations(self, inverse: Array) -> Inference:
        """The same with A^-1 applied to the sums, which saves two thirds of a large model's time.

        Most scores equal their equations, and so need no product of their own. The degrees of
        freedom, which matter little with so many rows, come from the first block.
        """
        p = len(inverse)
        meat, excess = np.zeros((p, p), order="F"), np.zeros((p, p))
        for block, psi, scores in self.blocks():
            weights, scores = take(self.weights, block), self._along_boundary(scores)
            root = psi if weights is None else psi * np.sqrt(weights)
            meat = dsyrk(1.0, root.T, 1.0, meat, trans=1, lower=1, overwrite_c=True)
            if scores is not psi:
                differing = np.flatnonzero((scores != psi).any(axis=1))
                used = np.flatnonzero(inverse[differing].any(axis=0))  # A is often triangular.
                differences = weighted(scores[differing] - psi[differing], weights)
                excess[np.ix_(differing, used)] += differences @ psi[used].T
            if not block.start:
                influence = inverse @ psi
                is_autocorrelated = _is_autocorrelated(influence, weights)
                dof = INDEPENDENT.satterthwaite(influence, weights) * self.n_rows / block.stop
        meat += np.tril(meat, -1).T
        half = inverse @ meat
        penalties = half.diagonal() + np.einsum("ab,ab->a", inverse, excess)
        return Inference(half @ inverse.T, penalties, dof=dof, is_autocorrelated=is_autocorrelated)

    def _sum_units(self, inverse: Array, sampling: Grouped) -> Inference:
        """The same for dependent rows, from the units of their equations and scores."""
        sums = np.zeros((2, len(inverse), sampling.n_groups))
        for block, psi, scores in self.blocks():
            for own, terms in zip(sums, (psi, self._along_boundary(scores))):
                sampling.add(own, weighted(terms, take(self.weights, block)), block)
        influence, scores = inverse @ sampling.units_of(sums[0]), sampling.units_of(sums[1])
        dof = np.minimum(INDEPENDENT.satterthwaite(influence, None), sampling.dof)
        return Inference(influence @ influence.T, np.einsum("ai,ai->a", influence, scores), dof=dof)

    def _along_boundary(self, scores: Array) -> Array:
        """The scores when each parameter on a bound follows the free ones, by its constraint.

        At the edge of a support the separate scores are huge, and only this sum is moderate.
        """
        if self.at_bound is None or self.basis is None or not self.basis[self.at_bound].any():
            return scores
        moved = scores.copy()
        moved[~self.at_bound] += self.basis[self.at_bound].T @ scores[self.at_bound]
        return moved


def _is_autocorrelated(influence: Array, weights: Array | None) -> bool:
    """Whether some parameter's influence has a lag-1 autocorrelation that is large and significant.

    Dividing by the products' own root sum of squares keeps the level under heavy tails and holes.
    """
    terms = weighted(influence, weights)
    products = terms[:, 1:] * terms[:, :-1]
    sums = np.add.reduce(products, axis=1)
    critical = -special.ndtri(_SERIAL_LEVEL / max(len(terms), 1))
    is_significant = sums > critical * np.sqrt(np.einsum("ai,ai->a", products, products))
    if not is_significant.any():
        return False
    return bool((sums > _SERIAL_SIZE * np.einsum("ai,ai->a", terms, terms))[is_significant].any())


def invert(sensitivity: Array) -> Array | None:
    """The inverse, or None if it has no digits left. Scaling makes that free of the units."""
    diagonal = sensitivity.diagonal()
    if not diagonal.size:
        return sensitivity
    if not np.minimum.reduce(diagonal) > 0:
        return None
    if diagonal.size == 1:
        return 1 / sensitivity if diagonal[0] < math.inf else None
    scale = diagonal**-0.5
    scale = scale * scale[:, None]
    *_, inverse, failed = dgesv(
        sensitivity * scale, np.eye(len(scale), order="F"), overwrite_b=True
    )
    if failed:
        return None
    # At a maximum this diagonal holds variance inflation factors, which are at least 1.
    has_digits = all(0 < factor < 1e13 for factor in inverse.diagonal().tolist())
    return inverse * scale if has_digits else None
