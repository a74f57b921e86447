"""The beta margin."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from ..._families._differences import row_differences
from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average, weighted
from .._base import Margin
from .._defaults import at, corrected
from .._likelihood import MarginLikelihood, RowMarginLikelihood
from .._statistics import COLLAPSED, either
from ._incomplete import beta_uniforms, gamma_constant, log_beta_kernel

_MAX_SHAPE = 1e10


class Beta(Margin):
    """The beta distribution, with a density proportional to x ** (a - 1) (1 - x) ** (b - 1).

    Parameters
    ----------
    a, b : float, optional
        Both above 0. None means that the value is estimated.

    Examples
    --------
    >>> from skcopula.margins import Beta
    >>> Beta(2, 6).mean()
    0.25
    """

    name = "beta"
    parameters = tuple(Parameter(name, 0, computable=(0, 1e100)) for name in "ab")
    domain = (0.0, 1.0)
    _location, _spread = "a", "b"

    def __init__(self, a: float | None = None, b: float | None = None) -> None:
        self.a = a
        self.b = b
        self._check()

    def _check(self) -> None:
        super()._check()
        # SciPy's incomplete beta function is wrong in the third digit at a = b = 1e12.
        if min(self.a or 0, self.b or 0) > 2 * _MAX_SHAPE:
            raise ValueError(
                f"Beta cannot be computed in floating point at a={self.a}, b={self.b}; the limit "
                f"for the smaller is {2 * _MAX_SHAPE:g}. Use Normal, which it then all but equals."
            )

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _BetaLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        mean, rest = average(x, weights), average(1 - x, weights)
        if self.a is not None:
            return self.a, either(self.b, self.a * rest / mean)
        if self.b is not None:
            return self.b * mean / rest, self.b
        variance = max(average(np.square(x / mean - 1), weights), 1e-16)
        size = max(rest / mean / variance - 1, 1e-3)
        size = min(size, _MAX_SHAPE / min(mean, rest))
        return mean * size, rest * size

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        # Only the smaller shape measures how concentrated the values are; the other sets units.
        if self.a is not None or self.b is not None:
            return {}
        return {"a" if x.min() + x.max() < 1 else "b": (0.0, _MAX_SHAPE)}

    def _log_density(self, x: Array, a: Value, b: Value) -> Array:
        return log_beta_kernel(a, b, x) - np.log(x) - np.log1p(-x)

    def _log_density_at_end(self, x: Array, a: Value, b: Value) -> Array:
        return special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)

    def _derivatives(self, x: Array, a: Value, b: Value) -> RowDerivatives:
        return _from_logs(np.log(x), np.log1p(-x), a, b)

    def _uniforms(self, x: Array, a: Value, b: Value) -> Uniforms:
        return beta_uniforms(a, b, x)

    def _quantile(self, U: Uniforms, a: Value, b: Value) -> Array:
        x, high = np.empty(U.shape), U.u > 0.9
        x[~high] = special.betaincinv(*at([a, b, U.u], ~high))
        x[high] = special.betainccinv(*at([a, b, U.v], high))
        return corrected(self, x, U, (a, b))

    def _logit_jacobian(self, x: Array, U: Uniforms, a: Value, b: Value) -> Sequence[Array]:
        step = 1e-4 / np.sqrt(1 + a * b / (a + b))  # Moves a typical logit by about 1e-4.
        k = np.exp(step)
        return [
            (beta_uniforms(a * k, b, x).logit - beta_uniforms(a / k, b, x).logit) / (2 * step),
            (beta_uniforms(a, b * k, x).logit - beta_uniforms(a, b / k, x).logit) / (2 * step),
        ]

    def _mean(self, a: Value, b: Value) -> Value:
        return a / (a + b)

    def _variance(self, a: Value, b: Value) -> Value:
        return a / (a + b) * b / (a + b) / (a + b + 1)

    def _advice(self, name: str, end: str) -> str:
        return COLLAPSED


def _from_logs(log_x: Array, log_rest: Array, a: Value, b: Value) -> RowDerivatives:
    """The log-density and its derivatives, which are linear in log x and log(1 - x).

    The gamma functions enter by Stirling's remainders, so that large shapes do not cancel.
    """
    of_a, of_b, of_sum = gamma_constant(a), gamma_constant(b), gamma_constant(a + b)
    p, q = a / (a + b), b / (a + b)
    with_a, with_b = a * (log_x + np.log1p(b / a)), b * (log_rest + np.log1p(a / b))
    shared, second_of_sum = p * q * (a + b + of_sum[1]), of_sum[2]
    cross = np.full(np.shape(with_a), shared - p * q * second_of_sum)
    in_a = with_a + of_a[2] - p * p * second_of_sum - shared
    in_b = with_b + of_b[2] - q * q * second_of_sum - shared
    return RowDerivatives(
        with_a + with_b - log_x - log_rest + (of_a[0] + of_b[0] - of_sum[0]),
        [with_a + (of_a[1] - p * of_sum[1]), with_b + (of_b[1] - q * of_sum[1])],
        [[in_a, cross], [cross, in_b]],
    )


class _BetaLikelihood(RowMarginLikelihood):
    """Sees the data only through the means of log x and log(1 - x)."""

    @cached_property
    def mean_logs(self) -> tuple[Array, Array]:
        return average(np.log(self.x), self.weights), average(np.log1p(-self.x), self.weights)

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = _from_logs(*self.mean_logs, *self.free.values(t))
        n = self.size
        return self.free.sums([(float(n * value), n * np.array(gradient), n * np.array(hessian))])

    def logit_curvature(self, t: Array, dlogc_dlogit: Array, jacobian: Array) -> Array:
        # Second differences of the logits take a third of the incomplete beta functions.
        _, _, rows = row_differences(
            lambda a, b: beta_uniforms(a, b, self.x).logit, Beta.parameters, self.free.values(t)
        )
        curvature = rows @ weighted(dlogc_dlogit, self.weights)
        return curvature[np.ix_(self.free.positions, self.free.positions)]
