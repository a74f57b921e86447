"""The density of an Archimedean copula's rows with intervals, in more than two columns.

Given the frailty V the columns are independent, with the CDF exp(-V phi(u)). So a row's density is
the mean over V of a product of positive terms, and the work is linear in the columns. Rows share
their nodes in y = log V, and equal cells share their factors.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, row_blocks
from ...numerics._hazards import LINEAR, log1mexp, log_sum
from ...numerics._panels import shared_rule
from .._generic._row_likelihood import RowTerms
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
        self._series: dict[tuple[bool, float], Array] = {}

    def log_density(self, *values: Value) -> Array:
        return self._evaluate(values[0], False)[0]

    def dlogc_dlogit(self, *values: Value) -> Array:
        return self._evaluate(values[0], True)[1:].reshape(2, *self.codes.shape)

    def terms(self, values: Sequence[Value]) -> RowTerms:
        if np.ndim(values[0]):
            self.dlogc_dlogit(*values)  # First, since its series include those of the density.
        return super().terms(values)

    def _evaluate(self, theta: Value, in_logits: bool) -> Array:
        """The log-density, (1, n); with `in_logits`, followed by its 2 d derivatives in them."""
        (dim, n), origin = self.cells.lower.shape, self.family._independent - _OFFSET
        result = np.zeros((1 + 2 * dim * in_logits, n))
        if not np.ndim(theta):
            if theta - self.family._independent >= _NEAR_INDEPENDENCE:
                self._fill(result, float(theta))
            return result
        # Each row is a Chebyshev series on unit panels of log(theta - origin).
        position = np.log(np.clip((theta - origin) / _OFFSET, 1.0, 1e10))
        for panel in np.unique(np.floor(position)).tolist():
            rows = np.flatnonzero(np.floor(position) == panel)
            key = in_logits or (True, panel) in self._series, panel
            if key not in self._series:
                self._series[key] = np.full((len(_KNOTS), 1 + 2 * dim * key[0], n), np.nan)
            series = self._series[key]
            if len(new := rows[np.isnan(series[0, 0, rows])]):
                part = FrailtyCells(self.family, self.cells.rows(new))
                knots = origin + _OFFSET * np.exp(panel + (1 + _KNOTS) / 2)
                at_knots = [part._evaluate(knot, key[0]) for knot in knots]
                series[..., new] = np.tensordot(_TO_SERIES, at_knots, 1)
            x = 2 * (position[rows] - panel) - 1
            result[:, rows] = chebyshev.chebval(x, series[:, : len(result), rows], tensor=False)
        return result

    def _fill(self, result: Array, theta: float) -> None:
        """`_evaluate` at one theta, into an array of zeros."""
        log_dphi, factors = self.family._log_dphi, self._factors(theta)
        own = np.where(self.is_point, log_dphi(self.upper, theta), -self.distinct.log_widths)
        result[0], in_ends = own[self.codes].sum(axis=0), result[1:].reshape(-1, *self.codes.shape)
        if len(in_ends):
            logit = self.distinct.upper
            step, own = logit_step(logit), -self.distinct.dlog_widths
            up, down = (log_dphi(Uniforms.from_logit(logit + s), theta) for s in (step, -step))
            own[0] = np.where(self.is_point, (up - down) / (2 * step), own[0])
            in_ends += own[:, self.codes]
            # log |d phi / d logit| at each end.
            ends = self.upper, self.lower
            log_rates = np.array([log_dphi(U, theta) + U.log_u + U.log_v for U in ends])
            log_rates[~np.isfinite([logit, self.distinct.lower])] = -np.inf
        for rows, log_integral, y, posterior in self._posteriors(factors, theta):
            result[0, rows] += log_integral
            for j, column in enumerate(self.codes[:, rows] if len(in_ends) else ()):
                cells, codes = np.unique(column, return_inverse=True)
                scores = _end_scores(y, factors.log_gap[cells], log_rates[:, cells])
                for end, score in zip(in_ends, scores):
                    end[j, rows] += np.einsum("rq,rq->r", posterior, score[codes])

    def _factors(self, theta: float) -> _Factors:
        start, end = (self.family._log_phi(U, theta) for U in (self.upper, self.lower))
        log_gap = end + log1mexp(np.minimum(start - end, 0))
        return _Factors(start, np.where(self.is_point, np.inf, log_gap))

    def _posteriors(self, factors: _Factors, theta: float) -> Iterator[tuple[Array, ...]]:
        """Blocks of rows, their log-integrals (r,), the nodes log V (q,), and the shares (r, q)."""
        frailty = self.family._frailty(theta)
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
            table = _log_mass(y + (log_gaps[:, None] + frailty.origin))
            result = np.exp(y + log_t[:, None])
            np.subtract(powers * (y + frailty.origin), result, out=result)
            for column in codes:
                result += table[column]
            return result

        y, logs = shared_rule(lambda y: log_given(y) + frailty.log_smooth_part(y), edges, 1e-7)
        atoms, log_masses = frailty.atoms()
        return np.r_[y, atoms], np.hstack([logs, log_given(atoms) + log_masses])


def _log_mass(log_x: Array) -> Array:
    """log(1 - exp(-x)). Unlike `log_failure` it is precise in absolute terms only, and quick."""
    x = np.exp(np.maximum(log_x, LINEAR))
    return np.log(-np.expm1(-x)) + np.minimum(log_x - LINEAR, 0.0)


def _end_scores(y: Array, log_gap: Array, log_rates: Array) -> list[Array]:
    """d log(exp(-V phi(upper)) - exp(-V phi(lower))) / d logit of the ends, each (cells, q).

    With x = V gap, it is V rate / (1 - exp(-x)) for the upper end, and -V rate / expm1(x) for the
    lower. The second is left out if no cell has a lower end.
    """
    if np.isinf(log_gap).all():
        return [np.exp(np.minimum(y + log_rates[0, :, None], 600))]
    log_x = y + log_gap[:, None]
    x = np.exp(np.maximum(log_x, LINEAR))
    log_scale, mass = y - np.minimum(log_x - LINEAR, 0.0), -np.expm1(-x)
    upper = np.exp(np.minimum(log_scale + log_rates[0, :, None], 600))
    lower = np.exp(np.minimum(log_scale + log_rates[1, :, None] - x, 600))
    return [upper / mass, -lower / mass]


def _edges(frailty: Frailty, ends: Array, steps: Array) -> Array:
    """Panels around the frailty's bulk, the (r,) ends of the integrands, and their (d, r) steps."""
    marks = np.r_[ends, steps[steps < ends + 10]]
    marks = np.unique(np.round(marks[np.isfinite(marks)] / _GRID))
    inner = np.r_[(_GRID * (marks[:, None] + np.arange(-1, 3))).ravel(), frailty.breaks]
    inner = inner[np.isfinite(inner)]
    beyond = frailty.tail_scale * np.array([8.0, 45.0])
    edges = np.r_[inner.min() - beyond, inner, inner.max() + beyond]
    return np.unique(np.clip(edges, frailty.breaks[0], frailty.breaks[-1]))
