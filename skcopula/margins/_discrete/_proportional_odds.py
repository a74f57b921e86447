"""The ordinal margin in a form that covariates can move: McCullagh's (1980) cumulative logits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from ..._families._family import Family, RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from ._ordinal import Ordinal


class ProportionalOdds(Ordinal):
    """Levels with logit P(X <= level j) = c_j = -loc + gap_1 + ... + gap_j, for j = 0, 1, ...

    So `loc` is the log-odds of exceeding the first level, and each inner level has a gap.
    """

    _coordinates: Mapping[str, Value] = {}

    def _keep(self, occurs: Array | None) -> None:
        super()._keep(occurs)
        if self.parameters:
            gaps = (Parameter(f"gap[{name}]", 0) for name in self._named(self._points[1:-1]))
            self.parameters, self._location = (Parameter("loc"), *gaps), "loc"

    def _given(self) -> dict[str, Any]:
        return {p.name: self._coordinates.get(p.name) for p in self.parameters}

    def _with(self, values: Mapping[str, Value]) -> Any:
        changed = super()._with(values)
        if changed.probabilities is not self.probabilities:
            vars(changed)["_coordinates"] = {**self._coordinates, **values}
        return changed

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        counts = np.cumsum(np.bincount(self._index(x), weights, len(self._points)))
        logits = special.logit(counts[:-1] / counts[-1])
        return -logits[0], *np.diff(logits)

    def _shares(self, values: Sequence[Value]) -> Array:
        # expit(b) - expit(a) = expit(b) expit(-a) (1 - exp(a - b)), which does not cancel.
        steps = np.array(np.broadcast_arrays(*values), dtype=float)
        steps[0] *= -1
        logits = np.cumsum(steps, axis=0)
        shares = np.ones((len(values) + 1, *logits.shape[1:]))
        shares[:-1] *= special.expit(logits)
        shares[1:] *= special.expit(-logits)
        shares[1:-1] *= -np.expm1(-steps[1:])
        return shares

    def _logit_derivatives(self, index: Array, values: Sequence[Value]) -> tuple[Array, Array]:
        """c at each row's `index`, and its derivatives in loc and in the log gaps, (p, n)."""
        first = np.array([value * (index >= a) for a, value in enumerate(values)], dtype=float)
        first[0] = -1.0
        return first[1:].sum(axis=0) - values[0], first

    def _derivatives(self, x: Array, *values: Value) -> RowDerivatives:
        index, p = self._index(x), len(values)
        gradient, hessian, gaps = np.zeros((p, len(x))), np.zeros((p, p, len(x))), np.arange(1, p)
        # The three factors of `_shares`: log expit(c_j), log expit(-c_(j-1)) and the gap's own.
        for sign, at, applies in (1, index, index < p), (-1, index - 1, index > 0):
            logits, first = self._logit_derivatives(at, values)
            rest = special.expit(-sign * logits) * applies
            gradient += sign * rest * first
            hessian -= rest * special.expit(sign * logits) * first[:, None] * first
            hessian[gaps, gaps] += sign * rest * first[1:]
        for a in range(1, p):
            ratio = (index == a) / special.exprel(values[a])
            gradient[a] += ratio
            hessian[a, a] += ratio * (1 - values[a] - ratio)
        return RowDerivatives(self._log_density(x, *values), gradient, hessian)

    def _sums(self, x: Array, weights: Array | None, *values: Value) -> tuple[float, Array, Array]:
        return Family._sums(self, x, weights, *values)

    def _logit_jacobian(self, x: Array, U: Uniforms, *values: Value) -> Array:  # type: ignore[override]
        return self._logit_derivatives(self._index(x), values)[1]
