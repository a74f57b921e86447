"""The density of an Archimedean copula's rows with intervals, in more than two columns.

Given the frailty V the columns are independent, with the CDF exp(-V phi(u)). So a row's density is
the mean over V of a product of positive terms, and the work is linear in the columns. Rows share
their nodes in y = log V, and equal cells share their factors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, row_blocks
from ...numerics._hazards import log1mexp, log_failure, log_sum
from ...numerics._panels import shared_rule
from .._intervals._cells import CellDensity, Cells, distinct_rows
from .._likelihood import logit_step
from ._frailty import Frailty

if TYPE_CHECKING:
    from ._base import Archimedean

_NEAR_INDEPENDENCE = 1e-8
_BLOCK_ROWS = 512
_MOST_PANELS = 64
_GRID = 4.0
_OFFSET = 0.01
_KNOTS = chebyshev.chebpts2(9)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_KNOTS, len(_KNOTS) - 1))


class _Factors(NamedTuple):
    """Each distinct cell's log phi at its upper end, and log(phi(lower) - phi(upper))."""

    log_phi: Array
    log_gap: Array


class FrailtyCells(CellDensity):
    """With a theta for each row, the results at a few shared values are interpolated."""

    family: Archimedean

    def __init__(self, family: Archimedean, cells: Cells) -> None:
        super().__init__(family, cells)
        first, codes = distinct_rows([cells.lower.ravel(), cells.upper.ravel()])
        self.codes = codes.reshape(cells.lower.shape)
        self.distinct = Cells(cells.lower.ravel()[first], cells.upper.ravel()[first])
        self.is_point = ~self.distinct.is_interval
        self.lower, self.upper = map(Uniforms.from_logit, self.distinct)
        self._panels: dict[tuple[str, float], Array] = {}

    def _by_row(self, method: Callable[[float], Array], theta: Array) -> Array:
        """`method` at each row's own theta, from panels in log(theta - independent + offset)."""
        origin = self.family._independent - _OFFSET
        position = np.log(np.clip((theta - origin) / _OFFSET, 1.0, 1e10))
        panels, result = np.floor(position), np.zeros(1)
        for panel in np.unique(panels).tolist():
            if (key := (method.__name__, panel)) not in self._panels:
                thetas = origin + _OFFSET * np.exp(panel + (1 + _KNOTS) / 2)
                self._panels[key] = np.tensordot(_TO_SERIES, [method(x) for x in thetas], 1)
            at = chebyshev.chebval(2 * (position - panel) - 1, self._panels[key], tensor=False)
            result = np.where(panels == panel, at, result)
        return result

    def _factors(self, theta: float) -> _Factors:
        start, end = (self.family._log_phi(U, theta) for U in (self.upper, self.lower))
        log_gap = end + log1mexp(np.minimum(start - end, 0))
        return _Factors(start, np.where(self.is_point, np.inf, log_gap))

    def _posteriors(self, theta: float) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Blocks of rows, their log-integrals (r,), the nodes log V (q,), and the shares (r, q)."""
        factors, frailty = self._factors(theta), self.family._frailty(theta)
        log_t = log_sum(factors.log_phi[self.codes]) + frailty.origin
        order = np.argsort(log_t)
        blocks = [order[block] for block in row_blocks(len(order), _BLOCK_ROWS)]
        while blocks:
            rows = blocks.pop()
            log_gaps = factors.log_gap[self.codes[:, rows]] + frailty.origin
            edges = _edges(frailty, -log_t[rows], -log_gaps)
            if len(edges) > _MOST_PANELS and len(rows) > 4:
                blocks += np.array_split(rows, 2)
                continue
            y, logs = self._integrate(frailty, factors, rows, log_t[rows], edges)
            peak = logs.max(axis=1, keepdims=True)
            shares = np.exp(logs - peak)
            total = shares.sum(axis=1, keepdims=True)
            yield rows, (peak + np.log(total))[:, 0], y + frailty.origin, shares / total

    def _integrate(
        self, frailty: Frailty, factors: _Factors, rows: Array, log_t: Array, edges: Array
    ) -> tuple[Array, Array]:
        """Nodes y (q,), and the logarithms (r, q) of the weighted terms of each row's integral."""
        is_point = self.is_point[self.codes[:, rows]]
        # Points, and intervals that start at 0, have no factor but that of t.
        log_gaps, inverse = np.unique(factors.log_gap[self.codes[:, rows]], return_inverse=True)
        codes = [c for c in inverse.reshape(is_point.shape) if log_gaps[c.min()] < np.inf]
        powers = is_point.sum(axis=0)[:, None]

        def log_given(y: Array) -> Array:
            table = log_failure(y + (log_gaps[:, None] + frailty.origin))
            result = np.exp(y + log_t[:, None])
            np.subtract(powers * (y + frailty.origin), result, out=result)
            for column in codes:
                result += table[column]
            return result

        y, logs = shared_rule(lambda y: log_given(y) + frailty.log_smooth_part(y), edges, 1e-7)
        atoms, log_masses = frailty.atoms()
        return np.r_[y, atoms], np.hstack([logs, log_given(atoms) + log_masses])

    def log_density(self, *values: Value) -> Array:
        (theta,), result = values, np.zeros(len(self.codes.T))
        if np.ndim(theta):
            return self._by_row(self.log_density, theta)
        if theta - self.family._independent < _NEAR_INDEPENDENCE:
            return result
        own = np.where(
            self.is_point, self.family._log_dphi(self.upper, theta), -self.distinct.log_widths
        )
        for rows, log_integral, _, _ in self._posteriors(float(theta)):
            result[rows] = log_integral
        return result + own[self.codes].sum(axis=0)

    def dlogc_dlogit(self, *values: Value) -> Array:
        (theta,), log_dphi = values, self.family._log_dphi
        if np.ndim(theta):
            return self._by_row(self.dlogc_dlogit, theta)
        if theta - self.family._independent < _NEAR_INDEPENDENCE:
            return np.zeros((2, *self.codes.shape))
        logit = self.distinct.upper
        step, own = logit_step(logit), -self.distinct.dlog_widths
        up, down = (log_dphi(Uniforms.from_logit(logit + s), theta) for s in (step, -step))
        own[0] = np.where(self.is_point, (up - down) / (2 * step), own[0])
        result, log_gap = own[:, self.codes], self._factors(theta).log_gap
        # log |d phi / d logit| at each end. An end moves t, or a gap, or both.
        rates = np.array([log_dphi(U, theta) + U.log_u + U.log_v for U in (self.upper, self.lower)])
        rates[~np.isfinite([logit, self.distinct.lower])] = -np.inf
        for rows, _, y, shares in self._posteriors(float(theta)):
            for j, column in enumerate(self.codes[:, rows]):
                cells, codes = np.unique(column, return_inverse=True)
                scaled_gaps = y + log_gap[cells, None]
                logs = y - log_failure(scaled_gaps) + rates[:, cells, None]
                logs[1] -= np.exp(scaled_gaps)
                upper, lower = np.exp(np.minimum(logs, 600))
                result[0, j, rows] += np.einsum("rq,rq->r", shares, upper[codes])
                if lower.any():
                    result[1, j, rows] -= np.einsum("rq,rq->r", shares, lower[codes])
        return result


def _edges(frailty: Frailty, ends: Array, steps: Array) -> Array:
    """Panels around the frailty's bulk, the (r,) ends of the integrands, and their (d, r) steps."""
    marks = np.r_[ends, steps[steps < ends + 10]]
    marks = np.unique(np.round(marks[np.isfinite(marks)] / _GRID))
    inner = np.r_[(_GRID * (marks[:, None] + np.arange(-1, 3))).ravel(), frailty.breaks]
    inner = inner[np.isfinite(inner)]
    beyond = frailty.tail_scale * np.array([8.0, 45.0])
    edges = np.r_[inner.min() - beyond, inner, inner.max() + beyond]
    return np.unique(np.clip(edges, frailty.breaks[0], frailty.breaks[-1]))
