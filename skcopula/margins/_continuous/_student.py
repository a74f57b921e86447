"""The Student margin."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from ..._families._family import RowDerivatives
from ..._families._likelihood import has_no_maximum
from ..._families._parameter import Parameter, Reciprocal
from ..._families._uniforms import Uniforms
from ...numerics import _student as student
from ...numerics._arrays import Array, Value, average, total, weighted
from ...numerics._newton import MAX_ITER, TOL, Optimum, Region, maximize
from ...numerics._student_density import LOG_ROOT_TWO_PI, log1p_square
from .._base import Margin
from .._likelihood import MarginLikelihood, RowMarginLikelihood
from .._statistics import COLLAPSED, constant_floor, either, quantiles

# Irrational, so that no level falls on a step of the empirical distribution.
_LEVELS = special.ndtr([-1.75, -0.6, 1e-9, 0.6, 1.75])


class Student(Margin):
    """Student's t distribution, of loc + scale T.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom: any number above 0, or inf for the normal. An estimate stops at
        1e8 if the tails are no heavier than the normal's. None, for any parameter, means that it
        is estimated.
    loc : float, optional
        The median.
    scale : float, optional
        Above 0. The standard deviation is sqrt(df / (df - 2)) times this.

    Notes
    -----
    The likelihood always grows without bound as `df` and `scale` shrink together around one
    value. The estimate is the maximum away from that spike. Where many values are tied there may
    be none, and the fit is reported as regularised.

    Examples
    --------
    >>> from skcopula.margins import Student
    >>> round(Student(5, 0, 1).ppf(0.975), 4)
    2.5706
    """

    name = "student"
    aliases = ("t", "student_t")
    parameters = (
        Parameter(
            "df",
            0,
            closed="upper",
            search=(1e-6, 1e8),
            link=Reciprocal(),
            computable=student.COMPUTABLE_DF,
        ),
        Parameter("loc"),
        Parameter("scale", 0),
    )
    _location, _spread = "loc", "scale"

    def __init__(
        self, df: float | None = None, loc: float | None = None, scale: float | None = None
    ) -> None:
        self.df = df
        self.loc = loc
        self.scale = scale
        self._check()

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _StudentLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        lowest, low, median, high, highest = quantiles(x, weights, _LEVELS)
        loc = either(self.loc, median)
        inner = max(high - low, abs(loc - median)) / 2
        if not low < median < high:  # ties leave the quantiles without information
            return either(self.df, 5.0), loc, either(self.scale, average(np.abs(x - loc), weights))
        t, log_inner, log_ratio = _quantile_table()
        outer = max((highest - lowest) / 2, inner)
        df = either(self.df, 1 / np.interp(np.log(outer / inner), log_ratio, t))
        return df, loc, either(self.scale, inner * np.exp(-np.interp(1 / df, t, log_inner)))

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        return constant_floor("scale", x)

    def _log_density(self, x: Array, df: Value, loc: Value, scale: Value) -> Array:
        return student.log_pdf((x - loc) / scale, df) - np.log(scale)

    def _derivatives(self, x: Array, df: Value, loc: Value, scale: Value) -> RowDerivatives:
        t, constant = student.reciprocal(df), student.log_gamma_ratio(df, 1)
        (value, in_t, in_tt), row_weight, psi, weighted_square = _standard((x - loc) / scale, t)
        in_scale, psi_term = (1 + t) * weighted_square - 1, psi / scale
        t_loc, t_scale = -psi_term * in_scale, -weighted_square * in_scale
        loc_scale = -2 * (1 + t) * psi_term * row_weight
        return RowDerivatives(
            value + (constant[0] - LOG_ROOT_TWO_PI - np.log(scale)),
            [in_t + constant[1], (1 + t) * psi_term, in_scale],
            [
                [in_tt + constant[2], t_loc, t_scale],
                [t_loc, (1 + t) / scale / scale * row_weight * (1 - 2 * row_weight), loc_scale],
                [t_scale, loc_scale, -2 * (1 + t) * weighted_square * row_weight],
            ],
        )

    def _sums(
        self, x: Array, weights: Array | None, df: Value, loc: Value, scale: Value
    ) -> tuple[float, Array, Array]:
        t, n = student.reciprocal(df), len(x) if weights is None else weights.sum()
        kernel, row_weight, psi, weighted_square = _standard((x - loc) / scale, t)
        value, in_t, in_tt = (
            total(rows, weights) + n * constant
            for rows, constant in zip(kernel, student.log_gamma_ratio(df, 1))
        )
        w_row_weight, w_square = weighted(row_weight, weights), weighted(weighted_square, weights)
        psi_term, square_sum = total(psi, weights), w_square.sum()
        t_loc = (psi_term - (1 + t) * (psi @ w_square)) / scale
        t_scale = square_sum - (1 + t) * (weighted_square @ w_square)
        loc_loc = (1 + t) * (w_row_weight.sum() - 2 * (row_weight @ w_row_weight)) / scale / scale
        loc_scale = -2 * (1 + t) * (psi @ w_row_weight) / scale
        return (
            float(value - n * (LOG_ROOT_TWO_PI + np.log(scale))),
            np.array([in_t, (1 + t) * psi_term / scale, (1 + t) * square_sum - n]),
            np.array(
                [
                    [in_tt, t_loc, t_scale],
                    [t_loc, loc_loc, loc_scale],
                    [t_scale, loc_scale, -2 * (1 + t) * (weighted_square @ w_row_weight)],
                ]
            ),
        )

    def _uniforms(self, x: Array, df: Value, loc: Value, scale: Value) -> Uniforms:
        log_u, log_v = student.log_cdf_and_sf((x - loc) / scale, df)
        return Uniforms(log_u=log_u, log_v=log_v)

    def _quantile(self, U: Uniforms, df: Value, loc: Value, scale: Value) -> Array:
        return loc + scale * student.from_normal(U.normal, df)

    def _logit_jacobian(
        self, x: Array, U: Uniforms, df: Value, loc: Value, scale: Value
    ) -> Sequence[Array]:
        z = (x - loc) / scale
        in_z = np.exp(student.log_pdf(z, df) - U.log_u - U.log_v)
        # d logit u = +-(d log tail) / (1 - tail), for the nearer tail.
        body = np.copysign(np.exp(np.maximum(U.log_u, U.log_v)), -z)
        return [student.log_tail_slope(z, df) / body, -in_z / scale, -in_z * z]

    def _mean(self, df: Value, loc: Value, scale: Value) -> Value:
        return np.where(df > 1, loc + 0 * scale, np.nan)

    def _variance(self, df: Value, loc: Value, scale: Value) -> Value:
        finite = np.square(scale) / np.where(df > 2, 1 - 2 / df, 1.0) + 0 * loc
        return np.where(df > 2, finite, np.where(df > 1, np.inf, np.nan))

    def _tail_indices(self, df: Value, loc: Value, scale: Value) -> tuple[Value, Value]:
        return df, df

    def _advice(self, name: str, end: str) -> str:
        if (name, end) == ("df", "upper"):
            return "The tails are no heavier than the normal's. Use 'normal' for this column."
        return COLLAPSED


def _standard(z: Array, t: Value) -> tuple[tuple[Array, Array, Array], Array, Array, Array]:
    """The log-kernel with its derivatives in t = 1 / df; and w, w z and w z^2.

    Here w = 1 / (1 + t z^2) is a row's weight in the likelihood equations, and psi = w z.
    """
    with np.errstate(over="ignore", divide="ignore"):
        square = z * z
        row_weight, weighted_square = 1 / (1 + t * square), 1 / (t + 1 / square)
    return (
        student.kernel_terms(log1p_square(z, t), weighted_square, t, 1),
        row_weight,
        z * row_weight,
        weighted_square,
    )


@cache
def _quantile_table() -> tuple[Array, Array, Array]:
    """On a grid of 1 / df: the logarithms of the inner quantile, and of the outer over it."""
    t = np.geomspace(0.05, 50, 40)
    z = special.ndtri(_LEVELS[-2:, None])
    inner, outer = np.log(z) + student.log_stretch(z, 1 / t)[0]
    return t, inner, outer - inner


class _Collapse(Exception):
    """The search has entered a spike, in which the likelihood grows without bound."""


class _StudentLikelihood(RowMarginLikelihood):
    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        if not len(self.parameters):
            return super().maximize(start, max_iter, tol)
        with np.errstate(all="ignore"):
            search = _Search(self, self.start() if start is None else start)
            try:
                optimum = search.run(max_iter, tol)
                if not has_no_maximum(self.parameters, optimum):
                    return optimum
            except _Collapse:
                pass
            stand_in = self.optimum_at(self.start())
        blamed = "scale" if search.may_collapse else "df"
        at_bound = np.array([parameter.name == blamed for parameter in self.parameters])
        return Optimum(stand_in.x, stand_in.value, at_bound, search.steps, regularised=True)


class _Search:
    """Newton's method on data standardised by the start, which gives up inside a spike."""

    def __init__(self, likelihood: RowMarginLikelihood, start: Array) -> None:
        self.likelihood, self.start = likelihood, start
        _, self.loc, self.scale = likelihood.free.values(start)
        names = np.array([parameter.name for parameter in likelihood.parameters])
        self.may_collapse, self.may_move = "scale" in names, "loc" in names
        self.origin = np.where(names == "df", 0.0, start)
        self.units = np.where(names == "loc", self.scale, 1.0)
        fixed = {"loc": None if self.may_move else 0.0, "scale": None if self.may_collapse else 1.0}
        self.x, self.weights = (likelihood.x - self.loc) / self.scale, likelihood.weights
        self.standard = RowMarginLikelihood(likelihood.family._with(fixed), self.x, self.weights)
        self.size, self.best, self.steps = likelihood.size, -math.inf, 0

    def run(self, max_iter: int, tol: float) -> Optimum:
        lower, upper, start = (
            (t - self.origin) / self.units for t in (*self.likelihood.region[:2], self.start)
        )
        optimum = maximize(self.objective, start, Region(lower, upper), self.size, max_iter, tol)
        optimum.x = self.origin + self.units * optimum.x
        optimum.value -= self.size * math.log(self.scale)
        return optimum

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = self.standard.objective(t)
        if self.may_collapse and value > self.best:
            self.best, self.steps = value, self.steps + 1
            # The first steps may overshoot, and an ordinary search ends soon after them.
            shrinking = gradient[-1] < 0 and (self.steps > 3 or not self.x.any())
            if shrinking and self._in_spike(*self.standard.free.values(t)):
                raise _Collapse
        return value, gradient, hessian

    def _in_spike(self, df: float, loc: float, scale: float) -> bool:
        """Whether the peak holds one distinct value, with weight enough to drive the scale to 0.

        As log(scale) falls by 1, each row at that value gains 1 and each other row loses df.
        """
        distance = np.abs(self.x - loc)
        nearest = self.x[distance.argmin()]
        if not self.may_move and nearest != loc:
            return False
        tied = self.x == nearest
        weight = total(tied, self.weights)
        if weight < df * (self.size - weight) and weight < self.size:
            return False
        return bool(distance[~tied].min(initial=math.inf) > 3 * scale)
