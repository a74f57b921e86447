"""The derivatives of rows with intervals, as mixtures of rows of points at a rule's nodes.

A row's score is the posterior mean of their scores, and its Hessian adds their posterior variance
(Louis, 1982).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...numerics._arrays import Array, Value, row_blocks, scatter_rows
from .._intervals._cells import by_end
from .._intervals._quadrature import PlacedNodes
from .._likelihood import CopulaTerms
from ._matrix_likelihood import MatrixLikelihood, MatrixTerms

if TYPE_CHECKING:
    from ._base import Elliptical
    from ._mixture_likelihood import EllipticalIntervals

_SCORE_ENTRIES = 2**21


class Mixture:
    """Some rows with intervals at one t. `order` and `in_logits` are as for `MatrixTerms`."""

    def __init__(
        self,
        family: Elliptical,
        placed: PlacedNodes,
        weights: Array,
        t: Array,
        order: int = 2,
        in_logits: bool = True,
    ) -> None:
        self.placed, self.rows, weights = placed, placed.nodes.rows, weights[placed.nodes.rows]
        points = family._likelihood(placed.U, placed.observed, None)
        self.log_density, self.posterior = placed.posterior(points.log_density(t))
        self.value, masses = float(weights @ self.log_density), self.posterior * weights[:, None]
        if not np.isfinite(self.value):
            return
        points = family._likelihood(placed.U, placed.observed, masses.ravel())
        if type(points) is MatrixLikelihood:
            self.terms: CopulaTerms = MatrixTerms(points, t, order, in_logits)
        else:
            self.terms = points.terms(t)
        self.scores, self.hessian = np.empty((len(t), len(weights))), self.terms.hessian
        size = max(1, _SCORE_ENTRIES // max(len(t), 1) // placed.count)
        for rows in row_blocks(len(weights), size):
            scores = self._node_scores(rows)
            self.scores[:, rows] = np.einsum("arq,rq->ar", scores, self.posterior[rows])
            if order == 2:
                scaled = (scores - self.scores[:, rows, None]) * np.sqrt(masses[rows])
                scaled = scaled.reshape(len(t), masses[rows].size)
                self.hessian = self.hessian + scaled @ scaled.T
        self.gradient = self.scores @ weights

    def _node_scores(self, rows: slice) -> Array:
        q = self.placed.count
        scores = self.terms.scores(slice(rows.start * q, rows.stop * q))
        return scores.reshape(len(scores), rows.stop - rows.start, q)

    @property
    def dlogc_dlogit(self) -> Array:
        """Of shape (2, d, r)."""
        return self.placed.in_ends(self.terms.dlogc_dlogit, self.posterior)

    def mixed(self, j: int) -> Array:
        """The scores' derivatives in column j's upper and lower ends, of shape (p, 2, r)."""
        factors = self.placed.jacobian(j) * self.posterior
        dlogc = self.terms.dlogc_dlogit[j].reshape(self.posterior.shape)
        rates = self._node_scores(slice(0, len(self.rows))) - self.scores[:, :, None]
        rates *= dlogc
        rates += self.terms.mixed(j).reshape(rates.shape)
        return np.einsum("arq,erq->aer", rates, factors)


class MixtureTerms(CopulaTerms):
    """The terms of the rows of points and of the mixtures, put back in the table's order."""

    def __init__(
        self, likelihood: EllipticalIntervals, t: Array, mixtures: Iterable[Mixture], keep: bool
    ) -> None:
        self._observations, self.weights = likelihood.observations, likelihood.weights
        self._split = split = likelihood.split
        (d, n), p, count = likelihood.U.shape, len(t), len(split.weights)
        self.value, self.gradient, self.hessian = 0.0, np.zeros(p), np.zeros((p, p))
        self._scores, in_cells = np.empty((p, count)), np.empty((2, d, count))
        self._mixtures: list[Mixture] = []
        self._last_mixed: tuple[int, Array] = (-1, np.empty(0))
        for mixture in mixtures:
            self._add(mixture)
            self._scores[:, mixture.rows] = mixture.scores
            in_cells[..., mixture.rows] = mixture.dlogc_dlogit
            self._mixtures += [mixture] * keep
        in_ends = np.zeros((2, d, n))
        in_ends[..., split.intervals] = in_cells[..., split.labels]
        self._points = None if likelihood.points is None else likelihood.points.terms(t)
        if self._points is not None:
            self._add(self._points)
            in_ends[..., split.points] = self._points.dlogc_dlogit / 2
        self.dlogc_dlogit = by_end(in_ends, self._observations, (False,) * d)

    def _add(self, part: Mixture | CopulaTerms) -> None:
        self.value += part.value
        self.gradient += part.gradient
        self.hessian += part.hessian

    def scores(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.dlogc_dlogit.shape[1])
        result, split = np.zeros((len(self.gradient), stop - start)), self._split
        inner = slice(*split.intervals.searchsorted([start, stop]))
        result[:, split.intervals[inner] - start] = self._scores[:, split.labels[inner]]
        inner = slice(*split.points.searchsorted([start, stop]))
        if self._points is not None and inner.start < inner.stop:
            result[:, split.points[inner] - start] = self._points.scores(inner)
        return result

    def _mixed_in_cells(self, end: int) -> Array:
        """`mixed(end)` of the distinct rows with intervals."""
        j, split = self._observations.end_columns[end], self._split
        if self._last_mixed[0] != j:
            both = np.empty((len(self.gradient), 2, len(split.weights)))
            with np.errstate(all="ignore"):
                for mixture in self._mixtures:
                    both[..., mixture.rows] = mixture.mixed(j)
                column = self._observations.select([j]).rows(split.first)
                self._last_mixed = j, by_end(both[:, :, None], column, (False,))
        return self._last_mixed[1][:, int(end != j)]

    def _point_share(self, end: int) -> Array:
        """The share of a point's derivative that goes to this end: half, in a narrow interval."""
        j, rows = self._observations.end_columns[end], self._split.points
        cells = self._observations.intervals.get(j)
        return np.ones(len(rows)) if cells is None else np.where(cells.mask[rows], 0.5, end == j)

    def mixed(self, end: int) -> Array:
        result, split = np.zeros((len(self.gradient), self.dlogc_dlogit.shape[1])), self._split
        result[:, split.intervals] = self._mixed_in_cells(end)[:, split.labels]
        if self._points is not None:
            j = self._observations.end_columns[end]
            result[:, split.points] = self._points.mixed(j) * self._point_share(end)
        return result

    def cross(self, end: int, jacobian: Array) -> Array:
        split, j = self._split, self._observations.end_columns[end]
        weights = 1.0 if self.weights is None else self.weights[split.intervals]
        sums = [np.bincount(split.labels, row[split.intervals] * weights) for row in jacobian]
        result = self._mixed_in_cells(end) @ np.transpose(sums)
        if self._points is not None and (share := self._point_share(end)).any():
            result += self._points.cross(j, jacobian[:, split.points] * share)
        return result

    def through_ranks(self, influences: Mapping[int, Callable[..., Array]], out: Array) -> None:
        split, n, columns = self._split, self.dlogc_dlogit.shape[1], self._observations.end_columns

        def of_points(j: int, terms: Array, factors: Value = 1.0) -> Value:
            shares = {end: self._point_share(end) for end in influences if columns[end] == j}
            return sum(
                influences[end](scatter_rows(terms * (factors * share), split.points, n))
                for end, share in shares.items()
                if end == j or share.any()
            )

        if self._points is not None:
            own = {j: partial(of_points, j) for j in influences if j == columns[j]}
            self._points.through_ranks(own, out)
        for end in sorted(influences, key=columns.__getitem__):
            mixed = self._mixed_in_cells(end)
            if mixed.shape[1] < len(mixed):  # Fewer rows than parameters: follow the rows.
                marks = np.arange(mixed.shape[1])[:, None] == split.labels
                out += mixed @ influences[end](scatter_rows(marks, split.intervals, n))
                continue
            for part in row_blocks(len(mixed), 32):
                by_row = scatter_rows(mixed[part][:, split.labels], split.intervals, n)
                out[part] += influences[end](by_row)
