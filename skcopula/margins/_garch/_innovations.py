"""The innovations of a GARCH margin: distributions with mean 0 and variance 1."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._families._parameter import Parameter, Reciprocal
from ..._families._uniforms import Uniforms
from ...numerics import _student as student
from ...numerics._arrays import Array, Value
from ...numerics._student_density import LOG_ROOT_TWO_PI

_DF = Parameter("df", 2, search=(2.01, 1e8), degenerate="neither", link=Reciprocal())
_SKEW = Parameter("skew", -1, 1, search=(-0.995, 0.995), degenerate="neither")


class Terms(NamedTuple):
    """Each row's derivatives of a function, in z and in the k shape parameters' coordinates."""

    z: Array
    zz: Array
    shape: Array
    """Of shape (k, n), as is `z_shape`; `shape_shape` is (k, k, n)."""
    z_shape: Array
    shape_shape: Array


class Innovations(ABC):
    """A distribution of z. The methods take the values of `parameters` as `shape`."""

    name: str
    parameters: tuple[Parameter, ...] = ()

    @abstractmethod
    def log_density(self, z: Array, shape: Array) -> Array:
        """log f(z)."""

    @abstractmethod
    def density_terms(self, z: Array, shape: Array) -> tuple[Array, Terms]:
        """log f(z), and its derivatives."""

    @abstractmethod
    def uniforms(self, z: Array, shape: Array) -> Uniforms:
        """F(z)."""

    @abstractmethod
    def logit_terms(self, z: Array, U: Uniforms, shape: Array) -> Terms:
        """The derivatives of logit F(z), given U = F(z)."""

    @abstractmethod
    def quantile(self, U: Uniforms, shape: Array) -> Array:
        """The inverse of `uniforms`."""

    def start(self, z: Array) -> tuple[float, ...]:
        """Starting values of the parameters."""
        return ()

    def advice(self, name: str, end: str) -> str:
        """What it means that a parameter ended at its "lower" or "upper" end."""
        return ""


class NormalInnovations(Innovations):
    name = "normal"

    def log_density(self, z: Array, shape: Array) -> Array:
        return z * z * -0.5 - LOG_ROOT_TWO_PI

    def density_terms(self, z: Array, shape: Array) -> tuple[Array, Terms]:
        return self.log_density(z, shape), _without_shape(-z, np.full(len(z), -1.0))

    def uniforms(self, z: Array, shape: Array) -> Uniforms:
        return Uniforms(normal=z)

    def logit_terms(self, z: Array, U: Uniforms, shape: Array) -> Terms:
        # f / (u v), with Mills' ratio for the smaller of u and v.
        hazard = math.sqrt(2 / math.pi) / special.erfcx(np.abs(z) / math.sqrt(2))
        slope = hazard / np.maximum(U.u, U.v)
        return _without_shape(slope, slope * (slope * (U.u - U.v) - z))

    def quantile(self, U: Uniforms, shape: Array) -> Array:
        return U.normal


def _without_shape(first: Array, second: Array) -> Terms:
    none = np.empty((0, len(first)))
    return Terms(first, second, none, none, np.empty((0, 0, len(first))))


class _Partials(NamedTuple):
    """The derivatives of a function of Student's variable w and of t = 1 / df."""

    w: Array
    ww: Array
    t: Array
    wt: Array
    tt: Array


def _density_partials(w: Array, df: float) -> tuple[Array, _Partials]:
    t, square = 1 / df, w * w
    value, in_t, in_tt = student.log_pdf_derivatives(w, df)
    damping = 1 / (1 + t * square)
    damped = w * damping
    in_ww = (1 + t) * damping * (1 - 2 * damping)
    return value, _Partials(-(1 + t) * damped, in_ww, in_t, damped * damping * (square - 1), in_tt)


class StudentInnovations(Innovations):
    """z = w sqrt(1 - 2 / df), for a Student variable w.

    A subclass may change the map from z to w, and the weight of the two tails.
    """

    name = "student"
    parameters: tuple[Parameter, ...] = (_DF,)

    def _standard(self, z: Array, shape: Array) -> tuple[Array, float]:
        """w, and log f(z) - log f(w)."""
        log_stretch = -math.log1p(-2 / shape[0]) / 2
        return z * math.exp(log_stretch), log_stretch

    def _chain(self, z: Array, w: Array, shape: Array, f: _Partials) -> Terms:
        """The derivatives of f(w(z, shape), t)."""
        rate = 1 / (1 - 2 / shape[0])
        stretch, w_t = math.sqrt(rate), rate * w
        mixed = f.ww * w_t + f.wt
        return Terms(
            stretch * f.w,
            rate * f.ww,
            (f.w * w_t + f.t)[None],
            (stretch * (mixed + rate * f.w))[None],
            ((mixed + f.wt + 3 * rate * f.w) * w_t + f.tt)[None, None],
        )

    def _jacobian_derivatives(self, shape: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of log f(z) - log f(w)."""
        rate = 1 / (1 - 2 / shape[0])
        return np.array([rate]), np.array([[2 * rate * rate]])

    def _log_tail(self, w: Array, shape: Array) -> Array:
        """The log-probability of lying beyond z, on the side of w's sign."""
        return student.log_tail(w, shape[0])

    def _log_tail_terms(self, z: Array, w: Array, shape: Array) -> Terms:
        df, side = shape[0], np.where(w < 0, -1.0, 1.0)
        log_density, density = _density_partials(w, df)
        log_tail = student.log_tail(w, df)
        in_w = -side * np.exp(log_density - log_tail)
        in_ww = in_w * (density.w - in_w)
        # The tail stays the same along the quantile w(t) at a fixed normal score.
        _, w_t, w_tt = student.from_normal_derivatives(-side * special.ndtri_exp(log_tail), df)
        in_t = -in_w * w_t
        in_wt = in_w * (density.t - in_t)
        in_tt = -((in_ww * w_t + 2 * in_wt) * w_t + in_w * w_tt)
        return self._chain(z, w, shape, _Partials(in_w, in_ww, in_t, in_wt, in_tt))

    def log_density(self, z: Array, shape: Array) -> Array:
        w, log_jacobian = self._standard(z, shape)
        return student.log_pdf(w, shape[0]) + log_jacobian

    def density_terms(self, z: Array, shape: Array) -> tuple[Array, Terms]:
        w, log_jacobian = self._standard(z, shape)
        value, partials = _density_partials(w, shape[0])
        terms = self._chain(z, w, shape, partials)
        gradient, hessian = self._jacobian_derivatives(shape)
        terms.shape[:] += gradient[:, None]
        terms.shape_shape[:] += hessian[:, :, None]
        return value + log_jacobian, terms

    def uniforms(self, z: Array, shape: Array) -> Uniforms:
        w = self._standard(z, shape)[0]
        near = self._log_tail(w, shape)
        far, below = np.log1p(-np.exp(near)), w < 0
        return Uniforms(log_u=np.where(below, near, far), log_v=np.where(below, far, near))

    def logit_terms(self, z: Array, U: Uniforms, shape: Array) -> Terms:
        w = self._standard(z, shape)[0]
        q, below = self._log_tail_terms(z, w, shape), w < 0
        # logit u = +-(q - log(1 - exp q)), with q the logarithm of the tail.
        first = 1 / np.where(below, U.v, -U.u)
        second = first * first * np.where(below, U.u, -U.v)
        return Terms(
            first * q.z,
            first * q.zz + second * q.z * q.z,
            first * q.shape,
            first * q.z_shape + second * q.z * q.shape,
            first * q.shape_shape + second * q.shape * q.shape[:, None],
        )

    def quantile(self, U: Uniforms, shape: Array) -> Array:
        return student.from_normal(U.normal, shape[0]) * math.sqrt(1 - 2 / shape[0])

    def start(self, z: Array) -> tuple[float, ...]:
        # E|z| / sd falls from 0.798 for the normal to 0.707 at df = 4, and is steadier than the
        # kurtosis.
        ratio = np.abs(z).sum() / math.sqrt(len(z) * (z @ z))
        return (
            1 / float(np.interp(ratio, [0.707, 0.75, 0.773, 0.795], [1 / 4, 1 / 6, 0.1, 0.02])),
        )

    def advice(self, name: str, end: str) -> str:
        if name == "skew":
            return "The innovations lie almost wholly on one side of their mode."
        if end == "upper":
            return "The innovations' tails are no heavier than the normal's. Try dist='normal'."
        return (
            "The innovations' tails are too heavy for a finite variance. Look for outliers, or "
            "for many equal values."
        )


class _Jet(NamedTuple):
    """A number with its gradient and Hessian in the two shape parameters' coordinates."""

    value: float
    gradient: Array
    hessian: Array

    def times(self, other: _Jet) -> _Jet:
        cross = np.outer(self.gradient, other.gradient)
        return _Jet(
            self.value * other.value,
            self.value * other.gradient + other.value * self.gradient,
            self.value * other.hessian + other.value * self.hessian + cross + cross.T,
        )

    def through(self, value: float, slope: float, curvature: float) -> _Jet:
        """A function of this number, given its value and derivatives there."""
        bend = curvature * np.outer(self.gradient, self.gradient)
        return _Jet(value, slope * self.gradient, slope * self.hessian + bend)


class SkewedInnovations(StudentInnovations):
    """Hansen (1994): b z + a is a Student innovation, stretched by 1 -+ skew below and above 0."""

    name = "skewt"
    parameters = (_DF, _SKEW)

    @staticmethod
    def _constants(shape: Array) -> tuple[_Jet, _Jet, _Jet]:
        """Hansen's a = 4 skew c (df - 2) / (df - 1) and b, and the skew."""
        t, link = 1 / shape[0], _SKEW.coordinate
        at = link.working(shape[1])
        skew = _Jet(shape[1], np.array([0, link.derivative(at)]), np.diag([0, link.curvature(at)]))
        log_c, slope, curvature = student.log_gamma_ratio(shape[0], 1)
        size = 4 * math.exp(log_c - LOG_ROOT_TWO_PI) * math.sqrt(1 - 2 * t) / (1 - t)
        slope += 1 / (1 - t) - 1 / (1 - 2 * t)
        curvature += 1 / (1 - t) ** 2 - 2 / (1 - 2 * t) ** 2
        bend = np.diag([size * (curvature + slope * slope), 0])
        a = skew.times(_Jet(size, np.array([size * slope, 0]), bend))
        s, x = skew.times(skew), a.times(a)
        square = _Jet(3 * s.value - x.value, 3 * s.gradient - x.gradient, 3 * s.hessian - x.hessian)
        b = math.sqrt(1 + square.value)
        return a, square.through(b, 0.5 / b, -0.25 / b**3), skew

    def _standard(self, z: Array, shape: Array) -> tuple[Array, float]:
        a, b, _ = self._constants(shape)
        y = b.value * z + a.value
        w, log_stretch = super()._standard(y / _width(y, shape[1]), shape)
        return w, log_stretch + math.log(b.value)

    @staticmethod
    def _log_width_derivatives(w: Array, skew: _Jet) -> tuple[Array, Array]:
        """Two derivatives of log(1 -+ skew) in the skew's coordinate."""
        rate = np.where(w < 0, -1 / (1 - skew.value), 1 / (1 + skew.value))
        slope = rate * skew.gradient[1]
        return slope, rate * skew.hessian[1, 1] - slope * slope

    def _chain(self, z: Array, w: Array, shape: Array, f: _Partials) -> Terms:
        # w = y exp(s), with y = b z + a and s = -log(1 - 2 t) / 2 - log(1 -+ skew).
        a, b, skew = self._constants(shape)
        rate = 1 / (1 - 2 / shape[0])
        stretch = math.sqrt(rate) / _width(w, shape[1])
        slope, curvature = self._log_width_derivatives(w, skew)
        s_shape = np.array([np.full(len(w), rate), -slope])
        y_shape = stretch * (b.gradient[:, None] * z + a.gradient[:, None])
        w_z, w_shape = b.value * stretch, y_shape + w * s_shape
        w_both = stretch * (b.hessian[:, :, None] * z + a.hessian[:, :, None])
        w_both += w_shape * s_shape[:, None] + y_shape[:, None] * s_shape
        w_both[0, 0] += 2 * rate * rate * w
        w_both[1, 1] -= curvature * w

        in_shape, mixed = f.w * w_shape, f.ww * w_shape
        in_shape[0] += f.t
        mixed[0] += f.wt
        in_both = f.w * w_both + mixed * w_shape[:, None]
        in_both[0] += f.wt * w_shape
        in_both[0, 0] += f.tt
        w_z_shape = stretch * b.gradient[:, None] + w_z * s_shape
        return Terms(f.w * w_z, f.ww * w_z * w_z, in_shape, mixed * w_z + f.w * w_z_shape, in_both)

    def _jacobian_derivatives(self, shape: Array) -> tuple[Array, Array]:
        b, rate = self._constants(shape)[1], 1 / (1 - 2 / shape[0])
        _, gradient, hessian = b.through(0.0, 1 / b.value, -1 / b.value**2)
        return gradient + np.array([rate, 0]), hessian + np.diag([2 * rate * rate, 0])

    def _log_tail(self, w: Array, shape: Array) -> Array:
        return super()._log_tail(w, shape) + np.log(_width(w, shape[1]))

    def _log_tail_terms(self, z: Array, w: Array, shape: Array) -> Terms:
        terms = super()._log_tail_terms(z, w, shape)
        slope, curvature = self._log_width_derivatives(w, self._constants(shape)[2])
        terms.shape[1] += slope
        terms.shape_shape[1, 1] += curvature
        return terms

    def quantile(self, U: Uniforms, shape: Array) -> Array:
        (a, b, _), (df, skew) = self._constants(shape), shape
        side = np.where(U.u < (1 - skew) / 2, -1.0, 1.0)
        width = _width(side, skew)
        w = -side * student.quantile(np.where(side < 0, U.log_u, U.log_v) - np.log(width), df)
        return (w * width * math.sqrt(1 - 2 / df) - a.value) / b.value

    def start(self, z: Array) -> tuple[float, ...]:
        return (*super().start(z), 0.0)


def _width(w: Array, skew: Value) -> Array:
    return np.where(w < 0, 1 - skew, 1 + skew)


_BY_NAME = {
    **dict.fromkeys(["normal", "gaussian", "norm"], NormalInnovations()),
    **dict.fromkeys(["student", "t", "studentst", "studentt"], StudentInnovations()),
    **dict.fromkeys(
        ["skewt", "skewstudent", "skewedt", "skewedstudent", "hansen"], SkewedInnovations()
    ),
}


def find_innovations(name: object) -> Innovations:
    """The innovations that a string names. Case, spaces, `_` and `-` do not count."""
    found = _BY_NAME.get(
        "".join(filter(str.isalnum, name.lower())) if isinstance(name, str) else ""
    )
    if found is None:
        raise ValueError(f"GARCH needs dist 'normal', 'student' or 'skewt'; got {name!r}.")
    return found
