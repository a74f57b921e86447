"""What inference needs of DCC: the full scores, and the equations of its two stages.

A row's uniforms also move every later row's correlations. `dlogc_dlogit` and `mixed` are
derivatives of the *sum* over the rows, so they include that; one backward filter gives them all.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...numerics._arrays import Array
from .._likelihood import CopulaTerms, SparseTerms
from ._recursion import lagged_sums, leading_sums, pair_squares

if TYPE_CHECKING:
    from ._likelihood import DCCLikelihood, Point

_STEP = 1e-5
"""Of a difference of exact gradients, in standard errors of the estimate."""


class Gradient(NamedTuple):
    """The summed log-likelihood's derivatives, and each step's score in the pairs of S."""

    in_t: Array
    in_logits: Array
    corr_scores: Array


def _gradient(likelihood: DCCLikelihood, t: Array, point: Point) -> Gradient:
    """One reverse pass through the recursion."""
    (a, b, _), packing = likelihood.values(t[likelihood.n_corr :]), likelihood.packing
    G, scores, present = point.density.in_Q, point.scores, likelihood.present
    H = np.ascontiguousarray(leading_sums(G, b))  # dL/dF_(t+1), over a.
    own = {"a": np.vdot(G, point.F), "b": a * np.vdot(H, point.F)}
    H *= a
    in_S, in_x = point.shocks.reverse(H)
    if point.dS_dt is not None:
        direct = point.density.in_t.sum() + np.vdot(point.density.in_w, scores.dw_dt)
        own["df"] = direct + np.vdot(in_x, scores.dx_dt)
    in_w = point.density.in_w + scores.scale * in_x
    in_logits = in_w * scores.dw_dlogit(likelihood.U.rows(likelihood.steps))

    # A row's score is its own density's derivative, through dQ_t/dS = 1 - a sum_k b^k. Only what
    # holes add to that is left with the rows that have them.
    pairs, n_corr = packing.pairs, likelihood.n_corr
    both = (
        np.ones(G.shape[1]) if present is None else (present[pairs.i] & present[pairs.j])[:n_corr]
    )
    corr_scores = G[:n_corr] * (1 - a * lagged_sums(both, b))
    if present is not None:
        corr_scores += in_S[:n_corr] + H[:n_corr] * both
    in_t = np.append(corr_scores.sum(axis=1), [own[name] for name in likelihood.names])
    return Gradient(in_t, likelihood.scatter(in_logits), corr_scores)


class FullTerms(CopulaTerms):
    """The log-likelihood's own terms. Its `hessian` is minus the scores' outer product."""

    def __init__(self, likelihood: DCCLikelihood, t: Array) -> None:
        self.likelihood, self.t, self.weights = likelihood, t, None
        point, n_corr = likelihood.point_at(t), likelihood.n_corr
        self.value = float(point.density.value.sum())
        self.gradient, self.in_logits, corr_scores = _gradient(likelihood, t, point)
        ends = zip(likelihood.observations.end_columns, likelihood.midpoint_derivatives)
        self.dlogc_dlogit = np.array([self.in_logits[j] * factor for j, factor in ends])
        own = likelihood.own_scores(t[n_corr:], point)
        # The direction in t along which each of a, b and 1 / df was searched.
        self.directions = np.eye(len(own), len(t), n_corr)
        if point.dS_dt is not None:
            self.directions[-1, :n_corr] = likelihood.packing.pairs.vector(point.dS_dt)[:n_corr]
        self.own = likelihood.scatter(own)
        partial = own - self.directions[:, :n_corr] @ corr_scores
        self._scores = likelihood.scatter(np.concatenate([corr_scores, partial]))
        self._stage = _Moments(likelihood, t, point) if n_corr else None

    @cached_property
    def estimating(self) -> CopulaTerms:
        return StageTerms(self, self._stage)

    @cached_property
    def hessian(self) -> Array:  # type: ignore[override]
        return -self._scores @ self._scores.T

    def scores(self, rows: slice) -> Array:
        return self._scores[:, rows]

    def mixed(self, end: int) -> Array:
        raise ValueError(self.likelihood.joint_refusal)


class _Moments:
    """The equations of S: a pair's sample correlation, less its entry of S.

    Row t's term is c(x_t x_t'), for a linear map c, and is serially correlated through c(Q_t).
    But with the surprises e_t = c(x_t x_t' - Q_t), which are not, c(Q_(t+1)) is
    a e_t + (a + b) c(Q_t). So the terms have the same sum as

        e_t (1 + a + a (a + b) + a (a + b)^2 + ...),

    with one term for each later row. These stand in for them, and their squares give the long-run
    variance with no bandwidth to choose.
    """

    def __init__(self, likelihood: DCCLikelihood, t: Array, point: Point) -> None:
        pairs, present, x = likelihood.packing.pairs, likelihood.present, point.scores.x
        (a, b, _), i, j = likelihood.values(t[pairs.count :]), pairs.i, pairs.j
        self._likelihood, self._x, self._S = likelihood, x, point.shocks.S
        self._squares = squares = pair_squares(x, present)
        dw_dlogit = point.scores.dw_dlogit(likelihood.U.rows(likelihood.steps))
        self._dx_dlogit = point.scores.scale * dw_dlogit
        own = (x * x - point.Q[pairs.count :]) / 2
        terms = own[i] / squares[i, j, None] + own[j] / squares[j, i, None]
        terms *= -self._S[i, j, None]
        terms += (x[i] * x[j] - point.Q[: pairs.count]) / np.sqrt(squares * squares.T)[i, j, None]
        both = np.ones(x.shape[1]) if present is None else present[i] & present[j]
        terms *= both * (1 + a * leading_sums(both, a + b))
        self.terms = likelihood.scatter(terms)

    def mixed(self, column: int) -> tuple[Array, Array]:
        """The column's pairs, and their sample correlations' derivatives in its logits."""
        likelihood, x, squares = self._likelihood, self._x, self._squares
        others = np.delete(np.arange(len(x)), column)
        mixed = x[others] / np.sqrt(squares[column, others] * squares[others, column])[:, None]
        mixed -= (self._S[column] / squares[column])[others, None] * x[column]
        mixed *= self._dx_dlogit[column]
        if likelihood.present is not None:
            mixed *= likelihood.present[others] & likelihood.present[column]
        return likelihood.packing.position[column, others], likelihood.scatter(mixed)


class StageTerms(SparseTerms):
    """The moments of S, then the scores along the directions that were searched.

    By the Hessian's symmetry, a difference of the whole gradient along a direction gives that
    equation's derivatives in every parameter and every logit.
    """

    def __init__(self, full: FullTerms, moments: _Moments | None) -> None:
        likelihood, t, n_corr = full.likelihood, full.t, full.likelihood.n_corr
        self.value, self.dlogc_dlogit, self.weights = full.value, full.dlogc_dlogit, None
        self._own, self._moments, self._n_corr = full.own, moments, n_corr
        self._likelihood = likelihood
        self.gradient = np.append(np.zeros(n_corr), full.own.sum(axis=1))
        self.hessian = -np.eye(len(t))
        self.hessian[:n_corr, n_corr:] = full.directions[:, :n_corr].T
        self._mixed = np.empty((len(full.own), *full.in_logits.shape))
        for k, (direction, scores) in enumerate(zip(full.directions, full.own)):
            step = _STEP / max(float(np.linalg.norm(scores)), 20.0)
            moved = t + step * direction
            in_t, in_logits = _gradient(likelihood, moved, likelihood.point_at(moved))[:2]
            self.hessian[n_corr + k] = (in_t - full.gradient) / step
            self._mixed[k] = (in_logits - full.in_logits) / step

    def scores(self, rows: slice) -> Array:
        if self._moments is None:
            return self._own[:, rows]
        return np.concatenate([self._moments.terms[:, rows], self._own[:, rows]])

    def nonzero_mixed(self, end: int) -> tuple[Array, Array]:
        column = self._likelihood.observations.end_columns[end]
        positions, mixed = np.arange(self._n_corr, len(self.hessian)), self._mixed[:, column]
        if self._moments is not None:
            pairs, of_pairs = self._moments.mixed(column)
            positions, mixed = np.append(pairs, positions), np.concatenate([of_pairs, mixed])
        return positions, mixed * self._likelihood.midpoint_derivatives[end]
