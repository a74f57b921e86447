"""The AR mean and GJR-GARCH variance recursions, and their derivatives, as linear filters.

    e_t = x_t - mu - sum_k ar_k x_{t-k}
    h_t = omega + sum_k (alpha_k + gamma_k [e_{t-k} < 0]) e_{t-k}^2 + sum_k beta_k h_{t-k}

Before the first row, x is the series' mean, and e^2 and h are the mean squared residual, half of
which counts as negative (Fiorentini, Calzolari and Panattoni, 1996).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics._arrays import Array, Value
from .._dynamic import History


class Coefficients(NamedTuple):
    """The values of both recursions. `mean` is mu followed by the AR coefficients."""

    mean: Array
    omega: float
    alpha: Array
    gamma: Array
    beta: Array

    @property
    def depth(self) -> int:
        """How many rows the variance looks back."""
        return max(len(self.alpha), len(self.gamma), len(self.beta))


def regressors(x: Array, lags: Sequence[int], before: float) -> Array:
    """Ones and the lagged values, of shape (1 + lags, n); `before` stands for earlier rows."""
    design = np.full((1 + len(lags), len(x)), before)
    design[0] = 1.0
    for row, lag in zip(design[1:], lags):
        row[lag:] = x[:-lag]
    return design


class Path:
    """Residuals and variances along a series, with derivatives in the coefficients, in order.

    `start` is e^2 and h before the first row. By default it is the mean squared residual, and
    the derivatives, which assume that default, pass through it.
    """

    def __init__(self, x: Array, design: Array, c: Coefficients, start: float | None = None):
        self.design, self.c, self.depth = design, c, c.depth
        self.mean = c.mean @ design
        self.residuals = x - self.mean
        squares = self.residuals * self.residuals
        self.start = float(squares.sum() / len(x)) if start is None else start
        self._squares = self._padded(squares, self.start)
        if len(c.gamma):
            self._negatives = self._padded(squares * self._is_negative, self.start / 2)
        source = np.full(len(x), c.omega)
        for k, alpha in enumerate(c.alpha, 1):
            source += alpha * self._lagged(self._squares, k)
        for k, gamma in enumerate(c.gamma, 1):
            source += gamma * self._lagged(self._negatives, k)
        for t in range(min(len(c.beta), len(x))):
            source[t] += c.beta[t:].sum() * self.start
        self.variance = self._filter(source)
        self.inverse_sd = 1 / np.sqrt(self.variance)
        self.z = self.residuals * self.inverse_sd

    @cached_property
    def _is_negative(self) -> Array:
        return (self.residuals < 0).astype(float)

    def _padded(self, rows: Array, before: float | Array) -> Array:
        padded = np.empty((*rows.shape[:-1], self.depth + rows.shape[-1]))
        padded[..., : self.depth], padded[..., self.depth :] = before, rows
        return padded

    def _lagged(self, padded: Array, k: int) -> Array:
        return padded[..., self.depth - k : -k]

    def _filter(self, source: Array) -> Array:
        """y_t = source_t + sum_k beta_k y_{t-k}, from zeros, along the last axis."""
        if not len(self.c.beta):
            return source
        from scipy.signal import lfilter  # Slow to import, and needed by no other family.

        return lfilter(np.ones(1), np.concatenate([[1.0], -self.c.beta]), source)

    @cached_property
    def _shock_derivatives(self) -> tuple[Array, list[Array]]:
        """The derivatives in the mean's coefficients of `start`, and of each lagged e^2 in h."""
        derivatives = self.design * (-2 * self.residuals)
        start = derivatives.sum(axis=1, keepdims=True) / derivatives.shape[1]
        squares = self._padded(derivatives, start)
        terms = [self._lagged(squares, k + 1) for k in range(len(self.c.alpha))]
        if len(self.c.gamma):
            negatives = self._padded(derivatives * self._is_negative, start / 2)
            terms += [self._lagged(negatives, k + 1) for k in range(len(self.c.gamma))]
        return start[:, 0], terms

    @cached_property
    def dh(self) -> Array:
        """dh / d coefficient, of shape (coefficients, n): h's filter on its source's derivative."""
        c, m, n = self.c, *self.design.shape
        start, terms = self._shock_derivatives
        variances = self._padded(self.variance, self.start)
        multiplied = [
            *(self._lagged(self._squares, k + 1) for k in range(len(c.alpha))),
            *(self._lagged(self._negatives, k + 1) for k in range(len(c.gamma))),
            *(self._lagged(variances, k + 1) for k in range(len(c.beta))),
        ]
        source = np.empty((m + 1 + len(multiplied), n))
        source[:m], source[m] = 0.0, 1.0
        for weight, term in zip((*c.alpha, *c.gamma), terms):
            source[:m] += weight * term
        for t in range(min(len(c.beta), n)):
            source[:m, t] += c.beta[t:].sum() * start
        for row, term in zip(source[m + 1 :], multiplied):
            row[:] = term
        return self._filter(source)

    def variance_curvature(self, weights: Array) -> Array:
        """sum_t weight_t d2 h_t.

        The weights are filtered backward once, and then multiply the second derivatives of the
        source. That replaces a forward filter for each pair of coefficients.
        """
        c, m, n = self.c, *self.design.shape
        derivatives, (start, terms) = self.dh, self._shock_derivatives
        adjoint = np.ascontiguousarray(self._filter(weights[::-1])[::-1])
        half = np.zeros((len(derivatives), len(derivatives)))
        for row, term in enumerate(terms, m + 1):
            half[row, :m] = term @ adjoint
        on_squares, on_start = np.zeros(n), 0.0
        for k, alpha in enumerate(c.alpha, 1):
            on_squares[:-k] += alpha * adjoint[k:]
            on_start += alpha * adjoint[:k].sum()
        for k, gamma in enumerate(c.gamma, 1):
            on_squares[:-k] += gamma * adjoint[k:] * self._is_negative[:-k]
            on_start += gamma * adjoint[:k].sum() / 2
        for k, beta in enumerate(c.beta, 1):
            row, early = m + len(terms) + k, adjoint[:k].sum()
            half[row] = derivatives[:, :-k] @ adjoint[k:]
            half[row, :m] += early * start
            on_start += beta * early
        half[:m, :m] = (self.design * (on_squares + on_start / n)) @ self.design.T
        return half + half.T


class Block:
    """A block of a path's rows, for the derivatives that need no other rows."""

    def __init__(self, path: Path, rows: slice) -> None:
        self.design, self.z = path.design[:, rows], path.z[rows]
        self.inverse_sd = path.inverse_sd[rows]
        self.dlogh = path.dh[:, rows] * np.square(self.inverse_sd)

    def row_gradients(self, first: Array, log_sd: float) -> Array:
        """Each row's derivative of f(z) + `log_sd` log sqrt(h), given f'(z)."""
        rows = self.dlogh * ((log_sd - self.z * first) / 2)
        rows[: len(self.design)] -= self.design * (first * self.inverse_sd)
        return rows

    def gradient(self, first: Array, log_sd: float) -> Array:
        """`row_gradients`, summed over the rows."""
        sums = self.dlogh @ ((log_sd - self.z * first) / 2)
        sums[: len(self.design)] -= self.design @ (first * self.inverse_sd)
        return sums

    def curvature(self, first: Array, second: Array, log_sd: float) -> tuple[Array, Array]:
        """The Hessian of sum_t f(z_t) + `log_sd` log sqrt(h_t), given f'(z) and f''(z).

        It lacks the part that `Path.variance_curvature` gives, whose weights come with it.
        """
        G, D, z, r = self.dlogh, self.design, self.z, self.inverse_sd
        in_log_h = (log_sd - z * first) / 2
        mixed = (first + z * second) / 2
        hessian = (G * (z * mixed / 2 - in_log_h)) @ G.T
        cross = (D * (mixed * r)) @ G.T
        hessian[: len(D)] += cross
        hessian[:, : len(D)] += cross.T
        hessian[: len(D), : len(D)] += (D * (second * (r * r))) @ D.T
        return hessian, in_log_h * (r * r)


def filter_history(history: History, lags: Sequence[int], c: Coefficients) -> Path:
    """The path along a history and one step beyond it. Its means leave out the features' part."""
    x = np.append(history.values, history.mean)  # A step's moments do not depend on its value.
    design = regressors(x, lags, history.mean)
    if history.shifts is not None:
        x[:-1] -= history.shifts[: len(history.values)]
    return Path(x, design, c, history.variance)


def simulate(
    history: History, z: Array, lags: Sequence[int], c: Coefficients, shifts: Value
) -> Array:
    """Continue a series with innovations z of shape (horizon, paths), and each step's shift."""
    path, start = filter_history(history, lags, c), history.variance

    def recent(rows: Array, count: int, before: float) -> list[Value]:
        return [rows[-k] if k <= len(rows) else before for k in range(1, count + 1)]

    residuals = path.residuals[:-1]
    past_x = recent(history.values, max(lags, default=0), history.mean)
    past_squares = recent(residuals**2, len(c.alpha), start)
    past_negatives = recent(np.minimum(residuals, 0) ** 2, len(c.gamma), start / 2)
    past_h = recent(path.variance[:-1], len(c.beta), start)
    weights, x = (*c.alpha, *c.gamma, *c.beta), np.empty_like(z)
    for t, (shock, mu) in enumerate(zip(z, np.broadcast_to(c.mean[0] + shifts, len(z)))):
        terms = zip(weights, past_squares + past_negatives + past_h)
        h = c.omega + sum(weight * term for weight, term in terms)
        e = np.sqrt(h) * shock
        x[t] = mu + sum(ar * past_x[k - 1] for ar, k in zip(c.mean[1:], lags)) + e
        past_x, past_h = [x[t], *past_x][:-1], [h, *past_h][:-1]
        past_squares = [e * e, *past_squares][:-1]
        past_negatives = [e * e * (e < 0), *past_negatives][:-1]
    return x
