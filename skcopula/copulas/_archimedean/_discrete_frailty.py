"""What the Joe and Frank copulas share: a frailty on 1, 2, ..., and the form of the density.

In both, the d-th derivative of psi is a multiple of h (1 - h)^-beta Q(beta, h / (1 - h)), where h
is proportional to exp(-t). Joe has beta = 1 - 1 / theta, and Frank has beta = 1.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...numerics._arrays import Array, Value
from ...numerics._hazards import log_failure, log_log1p
from ._base import Archimedean, Conditional, polynomial_weights
from ._generator_polynomial import (
    LogPolynomial,
    expand_polynomial,
    log_coefficients,
    log_polynomial,
)


class DiscreteFrailtyCopula(Archimedean):
    """Base of the Joe and Frank copulas."""

    def _beta(self, theta: Value) -> Value:
        raise NotImplementedError

    def _log_odds(self, log_t: Array, theta: Value) -> Array:
        """log(h / (1 - h))."""
        raise NotImplementedError

    def _coefficients(self, theta: Value) -> Iterator[Array]:
        return (logs[0] for logs in log_coefficients(_recurrence, self._beta(theta)))

    def _conditional(self, coefficients: Array, log_t: Array, theta: Value) -> Conditional:
        i, log_odds = np.arange(len(coefficients))[:, None], self._log_odds(log_t, theta)
        log_weights = polynomial_weights(coefficients, log_odds)
        log_powers = np.log(i + self._beta(theta)) + np.zeros_like(log_t)

        def mixture(log_s: Array, rows: Any) -> tuple[Array, Array]:
            # When t grows by s and log(1 - h) by r, term i falls by exp(-(i + 1) s - (i + beta) r).
            log_r = log_log1p(log_odds[rows] + log_failure(log_s))
            log_hazards = np.logaddexp(np.log(i + 1) + log_s, log_powers[:, rows] + log_r)
            return log_weights[:, rows], log_hazards

        return mixture


class Odds(NamedTuple):
    """h as the product of `factors`, and 1 - h as `rest` exp(`log_scale`); None is no scaling."""

    factors: Array
    h: Array
    rest: Array
    log_scale: Array | None

    def log_rest(self) -> Array:
        """log(1 - h)."""
        log = np.log(self.rest)
        return log if self.log_scale is None else log + self.log_scale

    def ratio(self) -> tuple[Array, Array | None]:
        """h / (1 - h), as a factor and the logarithm of another."""
        if self.log_scale is None and len(self.factors) < 50:
            return self.h / self.rest, None
        # With many columns h underflows while its products with the coefficients still count.
        log_h = np.log(self.factors).sum(axis=0)
        return 1 / self.rest, log_h if self.log_scale is None else log_h - self.log_scale


class Core(NamedTuple):
    """log Q - beta log(1 - h) with its derivatives in theta at fixed beta, and their parts."""

    value: Array
    gradient: Array
    hessian: Array
    Q: LogPolynomial
    log_rest: Array
    dlog_rest: Array
    dlog_h: Array
    dlog_odds: Array


def odds_of(factors: Array, complements: Array, log_scale: Array | None) -> Odds:
    """The product of the factors, and 1 less it as a sum of positive terms.

    `complements` holds 1 - factors, over exp(log_scale).
    """
    h, rest = factors[0], complements[0]
    for factor, complement in zip(factors[1:], complements[1:]):
        h, rest = h * factor, rest + h * complement
    return Odds(factors, h, rest, log_scale)


def core_value(odds: Odds, beta: Value) -> Array:
    """log Q - beta log(1 - h)."""
    dim = len(odds.factors)
    return log_polynomial(_recurrence, dim, beta, *odds.ratio()) - beta * odds.log_rest()


def expand_core(odds: Odds, beta: Value, scaled_dlog_h: Array, scaled_concavity: Array) -> Core:
    """`core_value` with derivatives, given (log h)' and -(log h)'' over exp(log_scale)."""
    Q = expand_polynomial(_recurrence, len(odds.factors), beta, *odds.ratio())
    dlog_h, concavity = scaled_dlog_h, scaled_concavity
    if odds.log_scale is not None:
        scale = np.exp(odds.log_scale)
        dlog_h, concavity = scaled_dlog_h * scale, scaled_concavity * scale
    dlog_odds, log_rest = scaled_dlog_h / odds.rest, odds.log_rest()
    dlog_rest = dlog_h - dlog_odds
    d2log_rest = odds.h * (scaled_concavity / odds.rest - dlog_odds * dlog_odds)
    return Core(
        Q.value - beta * log_rest,
        Q.w * dlog_odds - beta * dlog_rest,
        Q.ww * dlog_odds * dlog_odds - Q.w * concavity - (Q.w + beta) * d2log_rest,
        Q,
        log_rest,
        dlog_rest,
        dlog_h,
        dlog_odds,
    )


def log_geometric_draws(log_rate: Array, rng: np.random.Generator) -> Array:
    """Draw log V, where P(V > k) = exp(-k rate)."""
    log_wait = np.log(rng.standard_exponential(len(log_rate))) - log_rate
    return np.where(log_wait < 40, np.log1p(np.floor(np.exp(log_wait))), log_wait)


def _recurrence(k: int, i: Array) -> tuple[Value, Value]:
    return i + 1.0, 1.0
