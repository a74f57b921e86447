"""P(C(U) > 1 - s) for some columns of a vine, by importance sampling from Sobol' points.

Write v for 1 - u, and S(v) = 1 - C(u). The event S < s needs every v below s, so its points are
drawn there. At such a point S is the sum over j of P(V_j < v_j, and no earlier column is below its
v), and each of those terms has a sample of its own, with V_j below s. So the relative error, of 1
to 2%, does not grow as s falls.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ..._families._observations import Intervals
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array
from ._box import draw_within, summed_scores
from ._construction import Column, Construction, blocks
from ._derivatives import Sources
from ._integral import warn_if_inexact
from ._quadrature import log_normal, normal_points

_POINTS, _FEW_POINTS = 2**15, 2**12
_BANDWIDTH = 0.1
"""Points whose S has a logit this near to that of s stand for the isoline."""
_GRID_STEPS = {2: 256, 3: 64, 4: 32}


class _Sample(NamedTuple):
    """The drivers' normal scores, the points' v / `limit` and weights, and their blocks."""

    scores: Array
    shares: Array
    weights: Array
    columns: list[dict[int, Column]]


class KendallSample:
    """The `probability` that S < s, with its derivative in s, `density`, and in the parameters."""

    def __init__(
        self, vine: Construction, columns: Sequence[int], s: float, is_rough: bool = False
    ) -> None:
        self.vine, self.columns = vine, list(columns)
        self.recursion, self.hidden = vine.marginal(columns)
        half_width = _BANDWIDTH * s * (1 - s)
        self.limit, count = s + half_width, _FEW_POINTS if is_rough else _POINTS
        if not (is_rough or vine.atoms.keys().isdisjoint(self.recursion.columns)):
            count //= 4  # Given a cell, each draw is a search for a root.
        with np.errstate(all="ignore"):
            self.terms = [self._draw([j], count // 2) for j in self.columns[1:]]
            tables = {
                j: _weight_below(_oriented(term.shares, j), term.weights)
                for j, term in enumerate(self.terms, 1)
            }
            # Pilot samples move the drivers to the event (the cross-entropy method).
            proposal = None
            for size in *[_FEW_POINTS // 2] * 3, count:
                self.sample = self._draw(self.columns, size, proposal)
                shares = self.sample.shares
                S = self.limit * shares[0] + sum(f(_oriented(shares, j)) for j, f in tables.items())
                self.in_event = self.sample.weights * (s > S)
                if self.in_event.any():
                    proposal = _covering_normal(self.sample.scores, self.in_event)
        self.on_isoline = self.sample.weights * (np.abs(S - s) < half_width) / half_width / 2
        self.probability, self.density = float(self.in_event.sum()), float(self.on_isoline.sum())
        if not is_rough:
            quarters = 4 * self.in_event.reshape(4, -1).sum(axis=1)
            warn_if_inexact(quarters.std(ddof=1) / 2 / np.array([self.probability or np.nan]))

    def _draw(
        self, limited: list[int], count: int, proposal: tuple[Array, Array] | None = None
    ) -> _Sample:
        """Points at which these columns have v below `limit`."""
        others = [j for j in (*self.columns, *self.hidden) if j not in limited]
        chains = self.recursion.peel([*limited, *others][::-1])[1]
        standard = normal_points(len(chains), count)
        mean, root = proposal or (np.zeros((len(chains), 1)), np.eye(len(chains)))
        scores, shares, weights, columns = mean + root @ standard, [], [], []
        for block in blocks(count, len(self.recursion.steps)):
            ones = np.ones(block.stop - block.start)
            tail = Intervals(ones > 0, Uniforms(v=self.limit * ones), Uniforms(ones))
            limits = dict.fromkeys(limited, tail)
            nodes, drawn, log_weights = draw_within(self.vine, chains, limits, scores[:, block])
            shares.append([np.minimum(drawn[j].v / self.limit, 1.0) for j in self.columns])
            weights.append(np.nan_to_num(np.exp(log_weights)))
            columns.append({j: nodes[j] for j in chains})
        ratios = np.exp(log_normal(scores) - log_normal(standard)) * abs(np.linalg.det(root))
        return _Sample(scores, np.hstack(shares), np.hstack(weights) * ratios / count, columns)

    def gradient(self, sources: Sources, size: int) -> Array:
        """The gradient in t at a fixed s: each point's score times its effect on the answer.

        A point of a term raises S wherever it counts, and so takes the isoline's points out.
        """
        effects = [(self.sample, self.in_event)]
        for j, term in enumerate(self.terms, 1):
            points, at = (1 - _oriented(one.shares, j) for one in (self.sample, term))
            raised = _weight_below(points, self.on_isoline)(at)
            effects.append((term, term.weights * (raised.mean() - raised)))  # Scores have mean 0.
        gradient = np.zeros(size)
        for sample, factors in effects:
            for block, columns in zip(
                blocks(len(factors), len(self.recursion.steps)), sample.columns
            ):
                gradient += summed_scores(
                    self.vine, self.recursion, columns, factors[block], sources, size
                )
        return gradient


def _covering_normal(scores: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted points' mean, and a root of their covariance, widened to bound the weights."""
    shares = weights / weights.sum()
    mean = scores @ shares[:, None]
    variances, axes = np.linalg.eigh((scores - mean) * shares @ (scores - mean).T)
    return mean, axes * np.sqrt(np.clip(1.4 * variances, 0.9, 9.0)) @ axes.T


def _oriented(shares: Array, j: int) -> Array:
    """Coordinates in which a point counts in term j of S if it lies below in all of them."""
    return np.vstack([1 - shares[:j], shares[j]])


def _weight_below(points: Array, weights: Array) -> Callable[[Array], Array]:
    """The weight of the points below any others in the unit cube, interpolated from a grid."""
    steps = _GRID_STEPS[len(points)]
    shape = (steps + 1,) * len(points)
    cells = np.ravel_multi_index(tuple(np.ceil(points * steps).astype(int)), shape)
    table = np.bincount(cells, weights, np.prod(shape)).reshape(shape)
    for axis in range(len(points)):
        table.cumsum(axis, out=table)
    return lambda at: ndimage.map_coordinates(table, at * steps, order=1, mode="nearest")


def kendall_level(vine: Construction, columns: Sequence[int], probability: float) -> float:
    """The s at which the event has this probability, by Newton's method in logits."""
    logit = target = special.logit(probability)
    for is_rough in (True,) * 4 + (False,):
        s = special.expit(logit)
        sample = KendallSample(vine, columns, s, is_rough)
        p = min(max(sample.probability, 1e-300), 1 - 1e-3 * (1 - s))
        rate = max(sample.density * s * (1 - s) / (p * (1 - p)), 0.5)
        logit += (target - special.logit(p)) / rate
    return float(special.expit(logit))
