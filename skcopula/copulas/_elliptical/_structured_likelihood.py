"""The likelihood of an elliptical copula whose correlations follow from one number."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._families._family import Family, RowDerivatives
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, take, total
from .._generic._points import blocks
from .._generic._row_likelihood import Group, RowCopulaLikelihood, RowTerms
from ._matrix_search import START_DF
from ._radial import StudentRows
from ._structures import inner

if TYPE_CHECKING:
    from ._base import Elliptical


class StructuredRows(Family):
    """The row-wise mathematics of a family, for a block with the given values `observed`."""

    def __init__(self, family: Elliptical, observed: Array | None) -> None:
        self.family, self.observed = family, observed

    def scores(self, U: Uniforms) -> Array:
        """The normal scores, zero where missing."""
        return U.normal if self.observed is None else np.where(self.observed, U.normal, 0.0)

    def _parts(self, U: Uniforms, with_df: bool, corr: Value, *others: Value) -> tuple[Any, Any]:
        count = U.shape[0] if self.observed is None else self.observed.sum(axis=0)
        structure = self.family._structure(corr, U.shape[0], self.observed)
        return structure, self.family._rows(self.scores(U), count, with_df, *others)

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        structure, rows = self._parts(U, False, *values)
        return rows.log_density(structure.distance(rows.x)) - structure.log_det() / 2

    def _derivatives(self, U: Uniforms, *values: Value) -> RowDerivatives:
        return RowDerivatives(*self._differentiate(U, values, False))

    def _terms(self, U: Uniforms, *values: Value) -> RowTerms:
        return RowTerms(*self._differentiate(U, values, True))

    def _logit_hessian(self, U: Uniforms, *values: Value) -> None:
        return None

    def _differentiate(self, U: Uniforms, values: Sequence[Value], in_logits: bool) -> list[Any]:
        """The fields of `RowTerms`; the last two only if `in_logits`."""
        structure, rows = self._parts(U, True, *values)
        x = rows.x
        q, dy_dcorr = structure.distance(x), structure.solve(x, 1)
        dq_dcorr, d2q_dcorr2 = inner(x, dy_dcorr), inner(x, structure.solve(x, 2))
        weight, dweight_dq = rows.weight(q)
        value = rows.log_density(q) - structure.log_det() / 2
        gradient = [(structure.log_det(1) + weight * dq_dcorr) / -2]
        hessian = [[(structure.log_det(2) + weight * d2q_dcorr2 + dweight_dq * dq_dcorr**2) / -2]]
        has_df = isinstance(rows, StudentRows)
        y: Any = structure.solve(x) if has_df or in_logits else None
        if has_df:
            dy_dt = structure.solve(rows.dx_dt)
            df = rows.df_terms(q, y, dy_dt)
            cross = -weight * (df.dlog_weight * dq_dcorr / 2 + inner(dy_dcorr, rows.dx_dt))
            gradient.append(df.gradient)
            hessian = [[hessian[0][0], cross], [cross, df.curvature]]
        if not in_logits:
            return [value, gradient, hessian]
        dlogc_dlogit, dx_dlogit = rows.in_logits(U, weight * y)
        mixed = [-(dweight_dq * dq_dcorr * y + weight * dy_dcorr) * dx_dlogit]
        if has_df:
            mixed.append(
                rows.df_mixed(dlogc_dlogit, dx_dlogit, weight * (df.dlog_weight * y + dy_dt))
            )
        return [value, gradient, hessian, dlogc_dlogit, mixed]


class StructuredLikelihood(RowCopulaLikelihood):
    """The structures' formulas take any pattern of missing values, so rows need no grouping."""

    family: Elliptical
    varies_by_row = False

    @cached_property
    def groups(self) -> list[Group]:
        dim, observed = self.U.shape[0], self.observed
        if observed is not None:
            observed = observed & (observed.sum(axis=0) > 1)
        groups = []
        for b in blocks(self.n_rows, dim) if dim > 1 else ():
            part: Any = StructuredRows(self.family, take(observed, b))
            groups.append(Group(part, self.U.rows(b), b, (slice(None), b)))
        return groups

    def start(self) -> Array:
        """From the normal scores' correlation over the pairs that share the structure's number."""
        dim, sums = self.U.shape[0], np.zeros(2)
        for group in self._each_group():
            part: Any = group.family
            pairing = self.family._structure(0.0, dim, part.observed)
            z = part.scores(group.U)
            # At corr = 0, dK / dcorr is -1 in just those pairs.
            terms = [inner(z, pairing.solve(z, 1)), inner(z * z, pairing.solve(1.0 * (z != 0), 1))]
            sums += total(np.array(terms), take(self.weights, group.rows))
        lower, upper = self.family._parameters_in(dim)[0].box
        # Where no such pair is observed, 0 would be a stationary point.
        corr = min(max(sums[0] / sums[1], lower), upper) if sums[1] else 0.5
        return self.free.working([corr, START_DF])

    def fitted(self, t: Array) -> Any:
        fitted: Any = super().fitted(t)
        if self.family._needs_every_pair():
            return fitted._with({"corr": fitted.correlation_matrix(2)})
        return fitted
