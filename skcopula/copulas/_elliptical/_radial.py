"""Rows on the normal or Student scale: the part of an elliptical density that is not the matrix.

With x the quantiles of a row, y = K x and q = x' K x, the log-density is

    log c = -log det P / 2 + G(q, k) - sum_j G(x_j^2, 1),

where G is the log-density of the spherical distribution in k dimensions. A row's `weight` is
-2 dG/dq. Derivatives in the degrees of freedom are in t = 1 / df, and include the movement of x.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._families._uniforms import Uniforms
from ...numerics import _student
from ...numerics._arrays import Array, Value, take
from ...numerics._student_density import LOG_ROOT_TWO_PI
from ._structures import inner

LONGEST_STRETCH = 70.0
"""Quantiles are held as x exp(shift), with |x| below exp(70) times the normal score."""


def dz_dlogit(U: Uniforms) -> Array:
    """dz / d logit(u) = u (1 - u) / phi(z), for the normal score z."""
    size = np.abs(U.normal)
    mills = math.sqrt(math.pi / 2) * special.erfcx(size * math.sqrt(0.5))  # The tail over phi.
    return mills * (1 - mills * np.exp(size * size / -2 - LOG_ROOT_TWO_PI))


class NormalRows:
    """A block of normal scores z, of shape (d, m), zero where missing."""

    def __init__(self, z: Array) -> None:
        self.x = z

    def log_density(self, q: Array) -> Array:
        """G(q, k) - sum_j G(x_j^2, 1)."""
        return (inner(self.x, self.x) - q) / 2

    def weight(self, q: Array) -> tuple[Value, Value]:
        """The weight, and its derivative in q."""
        return 1.0, 0.0

    def in_logits(self, U: Uniforms, weighted_y: Array) -> tuple[Array, Array]:
        """d log c / d logit(u) and dx / d logit(u), given weight * y."""
        dx_dlogit = U.derive(dz_dlogit)
        return (self.x - weighted_y) * dx_dlogit, dx_dlogit


class DfTerms(NamedTuple):
    """Derivatives in t: two of a row's G, and one of the logarithm of its weight."""

    gradient: Array
    curvature: Array
    dlog_weight: Array


class StudentRows:
    """A block of Student quantiles, from normal scores of which `count` in a row are observed.

    A quantile may overflow. So each row is divided by a number exp(shift) that keeps it in range
    and still leaves 1 + q / df = q / df to rounding; only log(1 + q / df) then feels the shift.
    """

    def __init__(self, z: Array, count: int | Array, df: Value, with_df: bool) -> None:
        self.count, self.df, self.t = count, df, _student.reciprocal(df)
        stretch, *self._rates = _student.log_stretch(z, df, 2 if with_df else 0)
        self._shift: Value = 0.0
        self._own_shift: Value = 0.0
        if stretch.max(initial=0.0) > LONGEST_STRETCH:
            self._own_shift = np.maximum(stretch - LONGEST_STRETCH, 0.0)
            self._shift = self._own_shift.max(axis=0)
            self.x = z * np.exp(stretch - self._shift)
            self._own = z * np.exp(stretch - self._own_shift)
        else:
            self.x = self._own = z * np.exp(stretch)
        self._own_square = self._own * self._own
        self._own_log = np.log1p(self.t * self._own_square)
        if self._own is not self.x:
            self._own_log += 2 * self._own_shift

    @cached_property
    def _constants(self) -> Array:
        """The normalising constant of G(q, k) over those of the margins, and two derivatives."""
        single = np.array(_student.log_gamma_ratio(self.df, 1))
        if isinstance(self.count, int):
            return np.array(_student.log_gamma_ratio(self.df, self.count)) - self.count * single
        joint = np.zeros((3, len(self.count)))
        for k in np.unique(self.count[self.count > 0]):
            rows = self.count == k
            joint[:, rows] = np.reshape(
                _student.log_gamma_ratio(take(self.df, rows), int(k)), (3, -1)
            )
        return joint - self.count * single.reshape(3, -1)

    def log_density(self, q: Array) -> Array:
        """G(q, k) - sum_j G(x_j^2, 1)."""
        df, log = 1 / self.t, np.log1p(self.t * q) + 2 * self._shift
        margins = np.add.reduce(self._own_log, axis=0)
        return self._constants[0] + (df + 1) / 2 * margins - (df + self.count) / 2 * log

    def weight(self, q: Array) -> tuple[Value, Value]:
        """The weight, and its derivative in q."""
        damping = 1 / (1 + self.t * q)
        weight = (1 + self.t * self.count) * damping
        return weight, -self.t * weight * damping

    def in_logits(self, U: Uniforms, weighted_y: Array) -> tuple[Array, Array]:
        """d log c / d logit(u) and dx / d logit(u), given weight * y."""
        constant = _student.log_gamma_ratio(self.df, 1)[0] - LOG_ROOT_TWO_PI
        log_dx_dlogit = U.log_u + U.log_v + (1 / self.t + 1) / 2 * self._own_log - constant
        dx_dlogit = own_dx_dlogit = np.exp(log_dx_dlogit - self._own_shift)
        if self._own is not self.x:
            dx_dlogit = np.exp(log_dx_dlogit - self._shift)
        self._own_dlogit = (
            (1 + self.t) * self._own / (1 + self.t * self._own_square) * own_dx_dlogit
        )
        return self._own_dlogit - weighted_y * dx_dlogit, dx_dlogit

    @cached_property
    def dx_dt(self) -> Array:
        """dx / dt."""
        return self.x * self._rates[0]

    @cached_property
    def _margins(self) -> DfTerms:
        rate, change = self._rates
        square = self._own_square
        dsquare = 2 * square * rate
        return _in_df(
            square, dsquare, 2 * (square * change + dsquare * rate), self._own_log, self.t, 1
        )

    def df_terms(self, q: Array, y: Array, dy_dt: Array) -> DfTerms:
        """The derivatives of log c in t, given dy / dt = K dx / dt."""
        rate, change = self._rates
        d2x_dt2 = self.x * change + self.dx_dt * rate
        dq_dt = 2 * inner(y, self.dx_dt)
        d2q_dt2 = 2 * (inner(y, d2x_dt2) + inner(dy_dt, self.dx_dt))
        log = np.log1p(self.t * q) + 2 * self._shift
        joint, margins = _in_df(q, dq_dt, d2q_dt2, log, self.t, self.count), self._margins
        return DfTerms(
            self._constants[1] + joint.gradient - np.add.reduce(margins.gradient, axis=0),
            self._constants[2] + joint.curvature - np.add.reduce(margins.curvature, axis=0),
            joint.dlog_weight,
        )

    def df_mixed(self, dlogc_dlogit: Array, dx_dlogit: Array, dweighted_y_dt: Array) -> Array:
        """d2 log c / dt d logit(u), given what `in_logits` gave and d(weight * y) / dt."""
        margins = self._margins
        density_rate = margins.gradient + _student.log_gamma_ratio(self.df, 1)[1]
        own = self._own_dlogit * (margins.dlog_weight + self._rates[0])
        return own - dweighted_y_dt * dx_dlogit - density_rate * dlogc_dlogit


def _in_df(q: Array, dq: Array, d2q: Array, log: Array, t: Value, k: Value) -> DfTerms:
    """The derivatives of -(df + k) / 2 log(1 + t q) in t, while q moves as given."""
    damping = 1 / (1 + t * q)
    damped, dq, power = q * damping, dq * damping, 1 + t * k
    _, gradient, curvature = _student.kernel_terms(log, damped, t, k)
    residual, t_dq = k * damping - damped, t * dq
    curvature += power / 2 * (t_dq * dq - d2q * damping) - dq * residual
    return DfTerms(gradient - power / 2 * dq, curvature, residual / power - t_dq)
