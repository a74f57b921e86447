"""A margin with an atom at zero."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._families._observations import Bounds
from ..._families._parameter import Logit, Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average, take
from ...numerics._hazards import log1mexp
from ...numerics._newton import MAX_ITER, TOL, Optimum
from .._base import Margin
from .._cells import just_below
from .._discrete._ordinal import Ordinal
from .._likelihood import MarginLikelihood, RowMarginLikelihood
from .._statistics import either
from ._weighted_sum import Part, SeparateLikelihood, WeightedSum
from ._wrapper import read_part

_WEIGHT = Parameter("zero", 0, 1, closed="lower", search=(1e-10, 1 - 1e-10), link=Logit())
_ATOM = Ordinal([0.0], [1.0])


class ZeroInflated(WeightedSum):
    """Exactly 0 with the probability `zero`, and otherwise a value from another family.

    The strings are "zero_" and the base's: "zero_gamma", "zero_poisson", "zero_lognormal2". With
    a continuous base, `pdf(0)` is the probability of 0. A base of counts has zeros of its own;
    for a hurdle model, give it as ``Truncated(base, lower=1)``.

    Parameters
    ----------
    base : Margin or str
        The family of the other values.
    zero : float, optional
        The weight of the atom: at least 0, and below 1. None means that it is estimated.

    Examples
    --------
    >>> from skcopula.margins import Gamma, ZeroInflated
    >>> claims = ZeroInflated(Gamma(2, 50), zero=0.8)
    >>> round(claims.cdf(0), 6), claims.ppf(0.5), round(claims.mean(), 6)
    (0.8, 0.0, 20.0)
    """

    name = "zero_inflated"

    def __init__(self, base: Any, zero: float | None = None) -> None:
        self.base = read_part(base, self, "base")
        self.zero = zero
        self._check()

    def _check(self) -> None:
        base = self.base
        if isinstance(base, ZeroInflated) or base._kind in ("zero_inflated", "levels"):
            raise ValueError(
                f"The {base._title} margin already has a free probability for 0. Use it without "
                "ZeroInflated."
            )
        _WEIGHT.check(self.zero, "ZeroInflated")

    def _make_parts(self) -> list[Part]:
        return [Part(self.base), Part(_ATOM, weight=_WEIGHT, share=self.zero)]

    def _arguments(self, margins: list[Margin], shares: list[Value]) -> dict[str, Any]:
        return {"base": margins[0], "zero": shares[0]}

    @property
    def domain(self) -> tuple[float, float]:  # type: ignore[override]
        """The base's domain, stretched to reach 0."""
        return min(self.base.domain[0], 0.0), max(self.base.domain[1], 0.0)

    @property
    def _kind(self) -> str:  # type: ignore[override]
        return "count" if self.base._is_discrete else "zero_inflated"

    _location = property(lambda self: self.base._location)  # type: ignore[assignment]
    _spread = property(lambda self: self.base._spread)  # type: ignore[assignment]

    @property
    def _title(self) -> str:
        return f"zero_{self.base._title}"

    @property
    def _base_has_zeros(self) -> bool:
        return self.base._is_discrete and bool(self.base._allows(np.zeros(1))[0])

    def _allows(self, x: Array) -> Array:
        return self.base._allows(x) | (x == 0)

    @property
    def _requirement(self) -> tuple[str, str]:
        found, rule = self.base._requirement
        if self._base_has_zeros:
            return found, rule
        return "< 0" if found == "<= 0" else f"other than 0 and {found}", f"0 or {rule}"

    def _rows_of(self, x: Array) -> list[Array]:
        return [self.base._allows(x) & ((x != 0) | self._base_has_zeros), x == 0]

    def _adapted(self, x: Array, weights: Array | None, bounds: Bounds | None = None) -> Margin:
        if not (rows := x != 0).any():
            raise ValueError("every value is 0, so the base of a zero-inflated margin has no data.")
        own = None if bounds is None else bounds.rows(rows)
        return self._replaced(base=self.base._adapted(x[rows], take(weights, rows), own))

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return (_SharedZeros if self._base_has_zeros else SeparateLikelihood)(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        share, rows = average(x == 0, weights), x != 0
        if not self._base_has_zeros:
            return *self.base._start(x[rows], take(weights, rows)), either(self.zero, share)
        # Give half of the zeros to the atom.
        halved = np.where(rows, 1.0, 0.5) * (1.0 if weights is None else weights)
        return *self.base._start(x, halved), either(self.zero, max(share / 2, 1e-3))

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        *own, zero = values
        origin = np.zeros(np.broadcast(np.empty(1), *own).shape)
        log_rest = np.log1p(-zero)
        below = self.base._uniforms_anywhere(just_below(origin), own).log_u + log_rest
        above = self.base._uniforms_anywhere(origin, own).log_v + log_rest
        is_low, is_high = U.log_u <= below, U.log_v < above * (1 + 1e-14)
        # Beside the atom, the base has all of one tail and what is left of the other.
        log_tail = np.where(is_low, U.log_u, U.log_v)
        log_other = log_rest + log1mexp(np.minimum(log_tail - log_rest, 0.0))
        pieces = [(0, is_low, log_tail, log_other), (0, is_high, log_other, log_tail)]
        return self._piecewise_quantile(values, pieces)

    def _advice(self, name: str, end: str) -> str:
        if name == "zero":
            return f"There are no zeros to spare. Use {self.base._title!r} for this column."
        return super()._advice(name, end)


class _SharedZeros(RowMarginLikelihood):
    """The likelihood of counts, whose zeros may come from the base or from the atom."""

    family: ZeroInflated

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        if self.family.zero is None:
            # In the logit, a search would only creep towards a weight of 0. The slope there has
            # the sign of the share of zeros less the base's own probability of 0.
            plain = self.family.base._likelihood(self.x, self.weights)
            found = plain.maximize(None, max_iter, tol)
            if average(self.x == 0, self.weights) <= plain.fitted(found.x).pdf(0) * (1 + 1e-6):
                optimum = self.optimum_at(
                    np.append(found.x, -np.inf), found.n_iter, found.converged
                )
                optimum.regularised = found.regularised
                return optimum
        return super().maximize(start, max_iter, tol)
