"""A margin cut off at known bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..._families._family import RowDerivatives
from ..._families._observations import Bounds
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from .. import _defaults
from .._base import Margin
from .._cells import log_probability
from .._discrete._counts import count_moments
from .._interval_likelihood import best_start
from .._likelihood import MarginLikelihood, RowMarginLikelihood
from ._weighted_sum import WeightedSum
from ._wrapper import Wrapper, filled, read_part


class Truncated(Wrapper):
    """A family given that its value lies between known bounds.

    Use it where values beyond a bound are never recorded, as under a deductible or a reporting
    threshold, or cannot occur. If they are recorded as "beyond the bound", they are censored:
    see `skcopula.censored`. The parameters are those of the whole, untruncated distribution.

    Parameters
    ----------
    base : Margin or str
        The family before truncation.
    lower, upper : float, optional
        The bounds, at least one. A continuous column must lie strictly between them. For counts
        they are the least and the largest value that can occur.

    Examples
    --------
    >>> from skcopula.margins import Exponential, Poisson, Truncated
    >>> round(Truncated(Exponential(2.0), lower=5).mean(), 6)
    7.0
    >>> Truncated(Poisson(2.0), lower=1).support()
    (1.0, inf)
    """

    name = "truncated"

    def __init__(self, base: Any, lower: float | None = None, upper: float | None = None) -> None:
        self.base = read_part(base, self, "base")
        self.lower = lower
        self.upper = upper
        self._check()

    @classmethod
    def _of(cls, base: Margin, lower: float, upper: float) -> Truncated:
        """The margin without any checks, so that the base's values may differ by row."""
        truncated = object.__new__(cls)
        truncated.base, truncated.lower, truncated.upper = base, lower, upper
        return truncated

    def _check(self) -> None:
        for name, bound in ("lower", self.lower), ("upper", self.upper):
            if bound is not None and (not isinstance(bound, Real) or math.isnan(bound)):
                raise ValueError(f"Truncated needs a number or None for {name}; got {bound!r}.")
        if self.lower is None and self.upper is None:
            raise ValueError("Truncated needs a bound: give lower, upper or both.")
        if self.base._kind in ("zero_inflated", "levels"):
            cure = "ZeroInflated(Truncated(...))" if self.base._kind != "levels" else "fewer levels"
            raise ValueError(f"Truncated cannot take the {self.base._title} margin. Use {cure}.")
        lower, upper = self.domain
        if not self._is_discrete and all(v is not None for v in self._given().values()):
            lower, upper = self.support()  # The base's own ends may depend on its values.
        if not np.all(lower < upper):
            raise ValueError(
                f"Truncated needs lower < upper, with part of the {self.base._title} margin's "
                f"range between them; got lower={self.lower} and upper={self.upper}."
            )

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """The base's parameters."""
        return self.base.parameters

    @property
    def domain(self) -> tuple[float, float]:  # type: ignore[override]
        """The interval in which data must lie."""
        (lower, upper), own = self.base.domain, self._limits
        return max(lower, own[0]), min(upper, own[1])

    @property
    def _limits(self) -> tuple[float, float]:
        lower = -math.inf if self.lower is None else float(self.lower)
        upper = math.inf if self.upper is None else float(self.upper)
        return (np.ceil(lower), np.floor(upper)) if self._is_discrete else (lower, upper)

    _kind = property(lambda self: self.base._kind)  # type: ignore[assignment]
    _location = property(lambda self: self.base._location)  # type: ignore[assignment]
    _spread = property(lambda self: self.base._spread)  # type: ignore[assignment]

    @property
    def _title(self) -> str:
        bounds = [f"{k}={v:g}" for k, v in self.get_params().items() if isinstance(v, Real)]
        return f"truncated({', '.join([self.base._title, *bounds])})"

    def _given(self) -> dict[str, Any]:
        return self.base._given()

    def _with(self, values: Mapping[str, Value]) -> Truncated:
        return super()._with({"base": self.base._with(values)})

    def _adapted(self, x: Array, weights: Array | None, bounds: Bounds | None = None) -> Margin:
        return super()._with({"base": self.base._adapted(x, weights, bounds)})

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _TruncatedLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        return self.base._start(x, weights)

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        return self.base._search(x)

    def _component_limits(self, x: Array) -> dict[str, tuple[float, float]]:
        return self.base._component_limits(x)

    def _kept(self, values: Sequence[Value]) -> Bounds:
        """The interval (lower, upper] that is kept: once, or for each row if the values differ."""
        (lower, upper), shape = self._limits, np.broadcast(np.empty(1), *values).shape
        return Bounds(np.full(shape, lower - self._is_discrete), np.full(shape, upper))

    def _support(self, *values: Value) -> tuple[Value, Value]:
        (lower, upper), own = self.base._support(*values), self._limits
        return np.maximum(lower, own[0]), np.minimum(upper, own[1])

    def _log_density(self, x: Array, *values: Value) -> Array:
        kept = log_probability(self.base, self._kept(values), values)
        return self.base._log_density(x, *values) - kept

    def _log_density_at_end(self, x: Array, *values: Value) -> Array:
        kept = log_probability(self.base, self._kept(values), values)
        return filled(self.base, values).logpdf(x) - kept

    def _derivatives(self, x: Array, *values: Value) -> RowDerivatives:
        # log f - log P(kept), term by term.
        whole = self.base._derivatives(x, *values)
        kept = self.base._probability_derivatives(self._kept(values), values)
        return RowDerivatives(
            *(np.reshape(a, (*np.shape(b)[:-1], len(x))) - b for a, b in zip(whole, kept))
        )

    def _sums(self, x: Array, weights: Array | None, *values: Value) -> tuple[float, Array, Array]:
        size = len(x) if weights is None else weights.sum()
        kept = self.base._probability_derivatives(self._kept(values), values)
        whole = self.base._sums(x, weights, *values)
        value, gradient, hessian = (a - size * np.asarray(b)[..., 0] for a, b in zip(whole, kept))
        return float(value), gradient, hessian

    def _sides(self, x: Array, values: Sequence[Value]) -> tuple[list[Uniforms], Array, Array]:
        """The base's CDF at the lower bound, x and the upper bound, and the two logs between."""
        base, (lower, upper) = self.base, self._kept(values)
        F = [base._uniforms_anywhere(at, values) for at in (lower, x, upper)]
        lower, upper = np.broadcast_to(lower, x.shape), np.broadcast_to(upper, x.shape)
        below = log_probability(base, Bounds(lower, x), values, (F[0], F[1]))
        return F, below, log_probability(base, Bounds(x, upper), values, (F[1], F[2]))

    def _uniforms(self, x: Array, *values: Value) -> Uniforms:
        _, below, above = self._sides(x, values)
        return Uniforms.from_logit(below - above)

    def _logit_jacobian(self, x: Array, U: Uniforms, *values: Value) -> Sequence[Array]:
        # logit u = log(F(x) - F(lower)) - log(F(upper) - F(x)), and dF = F (1 - F) d logit F.
        (F, below, above), (lower, upper) = self._sides(x, values), self._kept(values)
        J = [self.base._logit_jacobian_anywhere(*at, values) for at in zip((lower, x, upper), F)]

        def change(k: int, log_share: Array) -> Array:
            return J[k] * np.exp(F[k].log_u + F[k].log_v - log_share)

        return list(change(1, below) - change(0, below) - change(2, above) + change(1, above))

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        bounds = self._kept(values)
        lower, upper = ends = [self.base._uniforms_anywhere(end, values) for end in bounds]
        kept = log_probability(self.base, bounds, values, ends)
        log_u = np.logaddexp(lower.log_u, U.log_u + kept)
        log_v = np.logaddexp(upper.log_v, U.log_v + kept)
        x = filled(self.base, values)._inverse(_defaults.from_nearer_tail(log_u, log_v))
        return np.clip(x, *self._limits)

    def _mean(self, *values: Value) -> Value:
        return self._mean_and_variance(values)[0]

    def _variance(self, *values: Value) -> Value:
        return self._mean_and_variance(values)[1]

    def _mean_and_variance(self, values: Sequence[Value]) -> tuple[Value, Value]:
        base, (lower, upper) = self.base, self._limits
        if isinstance(base, Truncated):
            lower, upper = max(lower, base._limits[0]), min(upper, base._limits[1])
            return Truncated._of(base.base, lower, upper)._mean_and_variance(values)
        if not isinstance(base, WeightedSum):
            return (count_moments if self._is_discrete else _defaults.moments)(self, values)
        # One rule for the whole sum would miss a narrow hump, and straddle a splice's jumps.
        shape, kept, terms = np.broadcast(0.0, *values).shape, self._kept(values), []
        with np.errstate(all="ignore"):
            whole = log_probability(base, kept, values)
            for margin, own, share in base._split(values):
                share = (share * np.exp(log_probability(margin, kept, own) - whole)).reshape(shape)
                if (share > 0).any():
                    moments = Truncated._of(margin, lower, upper)._mean_and_variance(own)
                    terms.append([share, *(np.where(share > 0, x, 0.0) for x in moments)])
            shares, means, variances = np.swapaxes(terms, 0, 1)
            mean, within = (shares * means).sum(axis=0), (shares * variances).sum(axis=0)
            between = (shares * np.square(means - mean)).sum(axis=0)
            return mean, np.where(np.isinf(within), np.inf, within + between)

    def _tail_indices(self, *values: Value) -> tuple[Value, Value]:
        indices = zip(self.base._tail_indices(*values), self._limits)
        lower, upper = (index if math.isinf(end) else math.inf for index, end in indices)
        return lower, upper

    def _advice(self, name: str, end: str) -> str:
        return self.base._advice(name, end)


class _TruncatedLikelihood(RowMarginLikelihood):
    family: Truncated

    def start(self) -> Array:
        return best_start(self, self.family.base._likelihood(self.x, self.weights))
