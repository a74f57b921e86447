"""The binomial margin."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from scipy import special

from ..._families._family import RowDerivatives
from ..._families._observations import Bounds
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average
from .._base import Margin
from .._continuous._incomplete import beta_uniforms
from .._likelihood import ClosedFormLikelihood, MarginLikelihood
from .._statistics import either
from ._counts import CountMargin, on_whole_numbers


class Binomial(CountMargin):
    """The number of successes in `n` independent trials.

    Parameters
    ----------
    n : int, optional
        The number of trials, which is taken as known. By default, the column's largest value.
    p : float, optional
        The probability of a success, between 0 and 1. None means that it is estimated.

    Examples
    --------
    >>> from skcopula.margins import Binomial
    >>> round(Binomial(4, 0.5).cdf(1), 4)
    0.3125
    """

    name = "binomial"
    parameters = (Parameter("p", 0, 1, search=(1e-12, 1 - 1e-12)),)
    _location = "p"

    def __init__(self, n: int | None = None, p: float | None = None) -> None:
        self.n = n
        self.p = p
        self._check()

    @property
    def domain(self) -> tuple[float, float]:  # type: ignore[override]
        """The least and the largest value that the data may have."""
        return 0.0, math.inf if self.n is None else float(self.n)

    @property
    def _title(self) -> str:
        return self.name if self.n is None else f"{self.name}(n={self.n})"

    @property
    def _trials(self) -> float:
        if self.n is None:
            raise ValueError(f"{self!r} has no value for n. Give the number of trials.")
        return float(self.n)

    def _check(self) -> None:
        n = self.n
        if n is not None and (
            isinstance(n, bool) or not isinstance(n, Real) or not 1 <= float(n) <= 2**53 or n % 1
        ):
            raise ValueError(f"Binomial needs a whole number of trials, n >= 1; got n={n!r}.")
        super()._check()

    def _adapted(self, x: Array, weights: Array | None, bounds: Bounds | None = None) -> Margin:
        if self.n is not None:
            return self
        n = max(math.ceil(x.max()), 1)
        if bounds is not None and (bounds.lower[bounds.lower < bounds.upper] >= n).any():
            raise ValueError(
                "its largest values are censored, so they do not tell the binomial's number of "
                "trials. Give it, as in Binomial(n=10)."
            )
        return self._with({"n": n})

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return ClosedFormLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        return (either(self.p, average(x, weights) / self._trials),)

    def _support(self, p: Value) -> tuple[Value, Value]:
        return 0.0, self._trials

    def _log_density(self, x: Array, p: Value) -> Array:
        n = self._trials
        ways = -math.log(n + 1) - special.betaln(n - x + 1, x + 1)
        return on_whole_numbers(x, ways + x * np.log(p) + (n - x) * np.log1p(-p))

    def _derivatives(self, x: Array, p: Value) -> RowDerivatives:
        curvature = np.full(x.shape, -self._variance(p))
        return RowDerivatives(self._log_density(x, p), [x - self._mean(p)], [[curvature]])

    def _uniforms(self, x: Array, p: Value) -> Uniforms:
        k = np.floor(x)  # P(X > k) = I(p; k + 1, n - k).
        return beta_uniforms(k + 1, self._trials - k, np.full(x.shape, p)).flip()

    def _logit_jacobian(self, x: Array, U: Uniforms, p: Value) -> Sequence[Array]:
        k = np.floor(x)  # dF(k) / dp = -(n - k) P(k) / (1 - p).
        return [(k - self._trials) * p * np.exp(self._log_density(k, p) - U.log_u - U.log_v)]

    def _mean(self, p: Value) -> Value:
        return self._trials * p

    def _variance(self, p: Value) -> Value:
        return self._trials * p * (1 - p)
