"""The likelihood of a copula with a few scalar parameters, from its row-wise mathematics."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._families._likelihood import FreeValues, has_no_maximum
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, block_rows, mask_patterns, row_blocks, take, total
from ...numerics._newton import MAX_ITER, TOL, Optimum
from ...numerics._scalar_newton import maximize_scalar
from .._likelihood import CopulaLikelihood, CopulaTerms

if TYPE_CHECKING:
    from .._base import Copula

_KEPT_CELLS = 2**20
"""Beyond this, to derive a block's terms anew costs less than to hold those of all blocks."""


class RowTerms(NamedTuple):
    """Each row's log-density and its derivatives, in working coordinates and logits.

    The shapes are (n,), (p, n), (p, p, n), (d, n) and (p, d, n); nested lists also serve.
    `slopes` is d log c / d logit(u), and `mixed` its derivatives in the parameters.
    """

    value: Array
    gradient: Array
    hessian: Array
    slopes: Array
    mixed: Array


class Group(NamedTuple):
    """Rows that share a copula: `U` holds their observed values, `cells` where those stand."""

    family: Copula
    U: Uniforms
    rows: slice | Array
    cells: tuple[slice | Array, slice | Array]


class RowCopulaLikelihood(CopulaLikelihood):
    """Takes care of rotation, missing values and blocks, so that a family's formulas need not."""

    varies_by_row = True
    _logit_hessians: tuple[bytes | None, list[Any]] = (None, [])  # At the last t, by group.

    def __init__(
        self, family: Copula, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> None:
        super().__init__(family, U, observed, weights)
        self.free = FreeValues(family._parameters_in(U.shape[0]), family._given())
        self.parameters = self.free.parameters
        self._flips = family._flips(U.shape[0])

    @cached_property
    def _signs(self) -> Array:
        return np.where(self._flips, -1.0, 1.0)[:, None]

    @cached_property
    def groups(self) -> list[Group]:
        """Blocks of the rows with at least two values, in the family's unrotated frame."""
        U, size = self.U.flip(self._flips), block_rows(self.U.shape[0])
        if self.observed is not None:
            return list(incomplete_groups(self.family, U, self.observed, size))
        blocks = row_blocks(self.n_rows, size) if U.shape[0] > 1 else []
        return [Group(self.family, U.rows(b), b, (slice(None), b)) for b in blocks]

    def _each_group(self) -> Iterator[Group]:
        """One pass over the groups."""
        is_large = self.n_rows * self.U.shape[0] > _KEPT_CELLS
        for group in self.groups:
            yield group
            if is_large:
                group.U.forget()

    def start(self) -> Array:
        group = max(self.groups, key=lambda group: group.U.shape[1])
        return self.free.working(group.family._start(group.U, take(self.weights, group.rows)))

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        values, weights = self.free.values(t), self.weights
        return self.free.sums(
            [g.family._sums(g.U, take(weights, g.rows), *values) for g in self._each_group()]
        )

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        if len(self.parameters) != 1:
            return super().maximize(start, max_iter, tol)
        first = float((self.start() if start is None else start)[0])
        box, pole = self.parameters[0].box, self.family._pole(first)
        optimum = maximize_scalar(self.objective, first, box, self.size, max_iter, tol, pole)
        optimum.regularised = has_no_maximum(self.parameters, optimum)
        return optimum

    def log_density(self, t: Array) -> Array:
        values, result = self.free.values(t), np.zeros(self.n_rows)
        for g in self._each_group():
            result[g.rows] = g.family._log_density(g.U, *(take(v, g.rows) for v in values))
        return result

    def fitted(self, t: Array) -> Copula:
        return self.family._with(self.free.named(t))

    def fitted_by_row(self, t: Array) -> Copula:
        return self.family._with(
            {p.name: p.coordinate.value(x) for p, x in zip(self.parameters, t)}
        )

    def terms(self, t: Array) -> CopulaTerms:
        rows, free = self.row_terms(self.free.values(t)), self.free.positions
        if len(free) < len(rows.gradient):
            rows = rows._replace(
                gradient=rows.gradient[free],
                hessian=rows.hessian[np.ix_(free, free)],
                mixed=rows.mixed[free],
            )
        return DenseTerms(rows, self.weights)

    def dlogc_dlogit(self, t: Array) -> Array:
        return self.row_dlogc_dlogit(self.free.values(t))

    def row_dlogc_dlogit(self, values: Sequence[Value]) -> Array:
        """`dlogc_dlogit`, at values that may differ from row to row."""
        dlogc_dlogit = np.zeros(self.U.shape)
        for g in self._each_group():
            dlogc_dlogit[g.cells] = g.family._terms(g.U, *(take(v, g.rows) for v in values)).slopes
        dlogc_dlogit *= self._signs
        return dlogc_dlogit

    def logit_hessian(self, t: Array, end: int) -> Array:
        if self._logit_hessians[0] != t.tobytes():
            values, is_plain = self.free.values(t), self.observed is None
            groups = self._each_group() if is_plain and not self.observations.intervals else ()
            with np.errstate(all="ignore"):
                parts = [g.family._logit_hessian(g.U, *values) for g in groups]
            self._logit_hessians = t.tobytes(), parts
        parts = self._logit_hessians[1]
        if not parts or any(part is None for part in parts):
            return super().logit_hessian(t, end)
        result = np.concatenate([part[end] for part in parts], axis=1)
        return result * (self._signs * self._signs[end]) if sum(self._flips) == 1 else result

    def row_terms(self, values: Sequence[Value]) -> RowTerms:
        """The terms of every row and parameter, at values that may differ from row to row."""
        if values and self.observed is None and len(self.groups) == 1:
            rows = RowTerms(*map(np.asarray, self.family._terms(self.groups[0].U, *values)))
        else:
            rows = self._gathered_terms(values)
        if not any(self._flips):
            return rows
        return rows._replace(slopes=rows.slopes * self._signs, mixed=rows.mixed * self._signs)

    def _gathered_terms(self, values: Sequence[Value]) -> RowTerms:
        p, (d, n) = len(values), self.U.shape
        shapes = (n,), (p, n), (p, p, n), (d, n), (p, d, n)
        value, gradient, hessian, dlogc_dlogit, mixed = map(np.zeros, shapes)
        for g in self._each_group():
            part = g.family._terms(g.U, *(take(v, g.rows) for v in values))
            value[g.rows], dlogc_dlogit[g.cells] = part.value, part.slopes
            for a in range(p):
                gradient[a, g.rows], mixed[a][g.cells] = part.gradient[a], part.mixed[a]
                for b in range(p):
                    hessian[a, b, g.rows] = part.hessian[a][b]
        return RowTerms(value, gradient, hessian, dlogc_dlogit, mixed)


class DenseTerms(CopulaTerms):
    """Terms that are held for every row, which suits a copula with few parameters."""

    def __init__(self, rows: RowTerms, weights: Array | None) -> None:
        self._rows = rows
        self.weights = weights
        self.value = float(total(rows.value, weights))
        self.gradient = total(rows.gradient, weights)
        self.hessian = total(rows.hessian, weights)
        self.dlogc_dlogit = rows.slopes

    def scores(self, rows: slice) -> Array:
        return self._rows.gradient[:, rows]

    def mixed(self, column: int) -> Array:
        return self._rows.mixed[:, column]


def incomplete_groups(family: Copula, U: Uniforms, observed: Array, size: int) -> Iterator[Group]:
    """Group rows by their pattern of missing values, or by its count if only that matters."""
    counts = observed.sum(axis=0)
    if family._is_exchangeable:
        groups = [np.flatnonzero(counts == count) for count in np.unique(counts[counts > 1])]
    else:
        groups = [rows for pattern, rows in mask_patterns(observed) if pattern.sum() > 1]
    for members in groups:
        for block in row_blocks(len(members), size):
            rows = members[block]
            if counts[rows[0]] == len(observed):
                yield Group(family, U.rows(rows), rows, (slice(None), rows))
                continue
            columns = np.nonzero(observed[:, rows].T)[1].reshape(len(rows), -1).T.copy()
            part = family if family._is_exchangeable else family._select(columns[:, 0].tolist())
            values = U.rows(rows).map(itemgetter((columns, np.arange(len(rows)))))
            yield Group(part, values, rows, (columns, rows))
