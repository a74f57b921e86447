"""The innovations of a GARCH margin: distributions with mean 0 and variance 1."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._families._parameter import Parameter, Reciprocal
from ..._families._uniforms import Uniforms
from ...numerics import _jets as jets
from ...numerics import _student as student
from ...numerics._arrays import Array, Value
from ...numerics._jets import Jet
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


class EmpiricalInnovations(NormalInnovations):
    """The residuals' own distribution. The normal density serves as a quasi-likelihood."""

    name = "empirical"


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
        log_sd = -math.log1p(-2 / shape[0]) / 2
        return z * math.exp(log_sd), log_sd

    def _chain(self, z: Array, w: Array, shape: Array, f: _Partials) -> Terms:
        """The derivatives of f(w(z, shape), t)."""
        rate = 1 / (1 - 2 / shape[0])
        sd, w_t = math.sqrt(rate), rate * w
        mixed = f.ww * w_t + f.wt
        return Terms(
            sd * f.w,
            rate * f.ww,
            (f.w * w_t + f.t)[None],
            (sd * (mixed + rate * f.w))[None],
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
        t = np.interp(ratio, [0.707, 0.75, 0.773, 0.795], [1 / 4, 1 / 6, 0.1, 0.02])
        return (1 / float(t),)

    def advice(self, name: str, end: str) -> str:
        if name == "skew":
            return "The innovations lie almost wholly on one side of their mode."
        if end == "upper":
            return "The innovations' tails are no heavier than the normal's. Try dist='normal'."
        return (
            "The innovations' tails are too heavy for a finite variance. Look for outliers, or "
            "for many equal values."
        )


class SkewedInnovations(StudentInnovations):
    """Hansen (1994): b z + a is a Student innovation, scaled by 1 -+ skew below and above 0.

    In its jets, variable 0 is t = 1 / df and variable 1 is the skew's coordinate.
    """

    name = "skewt"
    parameters = (_DF, _SKEW)

    @staticmethod
    def _constants(shape: Array) -> _Hansen:
        return _hansen(float(shape[0]), float(shape[1]))

    def _standard(self, z: Array, shape: Array) -> tuple[Array, float]:
        constants = self._constants(shape)
        y = constants.b.value * z + constants.a.value
        sd = math.sqrt(1 / (1 - 2 / shape[0]))
        return y / _width(y, shape[1]) * sd, constants.log_jacobian.value

    def _chain(self, z: Array, w: Array, shape: Array, f: _Partials) -> Terms:
        # On each side of the mode w = slope z + intercept, and both are functions of the shape.
        side = (w >= 0).astype(np.intp)
        constants = self._constants(shape)
        slope, slope_shape, slope_both = (part.take(side, axis=-1) for part in constants.slopes)
        _, w_shape, w_both = (part.take(side, axis=-1) for part in constants.intercepts)
        w_shape += slope_shape * z
        w_both += slope_both * z

        in_shape, mixed = f.w * w_shape, f.ww * w_shape
        in_shape[0] += f.t
        mixed[0] += f.wt
        in_both = f.w * w_both + mixed * w_shape[:, None]
        in_both[0] += f.wt * w_shape
        in_both[0, 0] += f.tt
        z_shape = mixed * slope + f.w * slope_shape
        return Terms(f.w * slope, f.ww * slope * slope, in_shape, z_shape, in_both)

    def _jacobian_derivatives(self, shape: Array) -> tuple[Array, Array]:
        return _as_arrays(self._constants(shape).log_jacobian)[1:]

    def _log_tail(self, w: Array, shape: Array) -> Array:
        return super()._log_tail(w, shape) + np.log(_width(w, shape[1]))

    def _log_tail_terms(self, z: Array, w: Array, shape: Array) -> Terms:
        terms = super()._log_tail_terms(z, w, shape)
        _, gradient, hessian = self._constants(shape).log_widths
        side = (w >= 0).astype(np.intp)
        terms.shape[1] += gradient[1, side]
        terms.shape_shape[1, 1] += hessian[1, 1, side]
        return terms

    def quantile(self, U: Uniforms, shape: Array) -> Array:
        (a, b, *_), (df, skew) = self._constants(shape), shape
        side = np.where(U.u < (1 - skew) / 2, -1.0, 1.0)
        width = _width(side, skew)
        w = -side * student.quantile(np.where(side < 0, U.log_u, U.log_v) - np.log(width), df)
        return (w * width * math.sqrt(1 - 2 / df) - a.value) / b.value

    def start(self, z: Array) -> tuple[float, ...]:
        return (*super().start(z), 0.0)


_Derivatives = tuple[Array, Array, Array]
"""A value, its gradient and its Hessian; any last axis holds the sides below and above the mode."""


class _Hansen(NamedTuple):
    """What the skewed density needs of its shape alone."""

    a: Jet
    b: Jet
    log_jacobian: Jet
    slopes: _Derivatives
    intercepts: _Derivatives
    log_widths: _Derivatives


@lru_cache(maxsize=8)
def _hansen(df: float, skew_value: float) -> _Hansen:
    link = _SKEW.coordinate
    t, at = jets.variable(1 / df, 0), link.working(skew_value)
    skew = jets.apply(
        jets.variable(at, 1), skew_value, lambda: (link.derivative(at), link.curvature(at))
    )
    log_c, *derivatives = student.log_gamma_ratio(df, 1)
    c = jets.exp(jets.apply(t, log_c - LOG_ROOT_TWO_PI, lambda: (derivatives[0], derivatives[1])))
    sd = (1 - 2 * t) ** -0.5  # Of Student's variable.
    a = 4 * skew * c / (sd * (1 - t))  # Hansen's equations 11 and 12.
    b = (1 + 3 * skew * skew - a * a) ** 0.5
    widths = 1 + skew * np.array([-1.0, 1.0])
    sides = map(_as_arrays, (b * sd / widths, a * sd / widths, jets.log(widths)))
    return _Hansen(a, b, jets.log(b * sd), *sides)


def _as_arrays(x: Jet) -> _Derivatives:
    gradient = np.array([x.derivative(0), x.derivative(1)])
    return x.value, gradient, np.array([[x.derivative(i, j) for j in (0, 1)] for i in (0, 1)])


def _width(w: Array, skew: Value) -> Array:
    return np.where(w < 0, 1 - skew, 1 + skew)


_BY_NAME = {
    **dict.fromkeys(["normal", "gaussian", "norm"], NormalInnovations()),
    **dict.fromkeys(["student", "t", "studentst", "studentt"], StudentInnovations()),
    **dict.fromkeys(
        ["skewt", "skewstudent", "skewedt", "skewedstudent", "hansen"], SkewedInnovations()
    ),
    **dict.fromkeys(["empirical", "ranks", "nonparametric"], EmpiricalInnovations()),
}


def find_innovations(name: object) -> Innovations:
    """The innovations that a string names. Case, spaces, `_` and `-` do not count."""
    found = _BY_NAME.get(
        "".join(filter(str.isalnum, name.lower())) if isinstance(name, str) else ""
    )
    if found is None:
        raise ValueError(
            f"GARCH needs dist 'normal', 'student', 'skewt' or 'empirical'; got {name!r}."
        )
    return found
