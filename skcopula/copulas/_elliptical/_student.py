"""Student's t copula."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._families._parameter import Parameter, Reciprocal
from ..._families._uniforms import Uniforms
from ...numerics import _student
from ...numerics._arrays import Array, Value, row_blocks
from .._generic._hfunctions import HTerms
from .._generic._points import values_at
from .._intervals._pair_cells import pair_probability
from ._base import Elliptical
from ._correlation_vector import correlation_parameter
from ._radial import LONGEST_STRETCH, StudentRows

_OVERFLOW = 700.0
_DF = Parameter(
    "df",
    0,
    closed="upper",
    search=(0.01, 1e8),
    link=Reciprocal(),
    computable=_student.COMPUTABLE_DF,
)


class Student(Elliptical):
    """The copula of a multivariate t distribution, with equal dependence in both tails.

    Parameters
    ----------
    corr : float or array of shape (d, d), optional
        A positive definite correlation matrix; or one number, for two columns or under a
        structure. None estimates it. A data frame is matched to labelled data by its labels.
    df : float, optional
        The degrees of freedom: any number from 1e-12 up. Infinity is the Gaussian copula. None
        estimates it, between 0.01 and 1e8.
    structure : {"unstructured", "exchangeable", "ar1"}, default="unstructured"
        Each pair of columns has its own correlation; all pairs have `corr`; or columns i and j
        have ``corr ** abs(i - j)``.

    Notes
    -----
    `tau`, `spearman_rho` and `tail_dependence` are matrices if `corr` is one of more than two
    columns, and otherwise numbers; under "ar1", those of neighbouring columns.

    Examples
    --------
    >>> from skcopula.copulas import Student
    >>> copula = Student(corr=0.5, df=4)
    >>> round(copula.tail_dependence.upper, 3), round(copula.spearman_rho, 3)
    (0.253, 0.469)
    """

    name = "student"
    aliases = ("t", "student_t")
    parameters = (correlation_parameter(), _DF)

    def __init__(
        self,
        corr: ArrayLike | None = None,
        df: float | None = None,
        structure: str = "unstructured",
    ) -> None:
        self.corr = corr
        self.df = df
        self.structure = structure
        self._check()

    def _rows(self, z: Array, count: int | Array, with_df: bool, *others: Value) -> StudentRows:
        return StudentRows(z, count, others[0], with_df)

    def _advice(self, name: str, end: str, dim: int) -> str:
        if name != "df":
            return super()._advice(name, end, dim)
        if end == "upper":
            return (
                "The joint tails are no heavier than a Gaussian copula's, which is this model "
                "with one parameter less: use 'gaussian'."
            )
        return "The rows lie on the diagonals, as with heavy ties. Fix df, as in Student(df=4)."

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        if lower.shape[0] == 2 and any(np.ndim(value) == 1 for value in values):
            return pair_probability(self, lower, upper, values)
        return self._scaled_box(np.array([lower.normal, upper.normal]), *values)

    def _scaled_box(self, z: Array, corr: Value, df: Value) -> Array:
        """The probability between the (2, d, n) normal scores, whose quantiles may overflow."""
        finite = np.isfinite(z)
        stretch = _student.log_stretch(np.where(finite, z, 0.0), df)[0]
        # Far from the origin, dividing a box by c multiplies its probability by c ** df.
        gap = np.where(z[0] > 0, stretch[0], np.where(z[1] < 0, stretch[1], 0.0)).max(axis=0)
        shift = np.maximum(gap - LONGEST_STRETCH, 0.0)
        limits = np.where(finite, z * np.exp(np.minimum(stretch - shift, _OVERFLOW)), z)
        factor = np.exp(-shift / _student.reciprocal(df))
        result = self._rectangle(limits[0], limits[1], corr, df) * factor
        # Under a tiny df, much of the mass lies beyond a limit that overflows even so. Such a box
        # is the one that is open on its farthest side, less the part beyond that side.
        log_limits = np.where(finite, stretch - shift, 0.0).reshape(-1, len(shift))
        rows = np.flatnonzero((log_limits.max(axis=0) > _OVERFLOW) & (df < 1))
        if len(rows):
            side, column = np.divmod(log_limits[:, rows].argmax(axis=0), z.shape[1])
            opened, each = z[:, :, rows], np.arange(len(rows))
            opened[side, column, each] = np.where(side, np.inf, -np.inf)
            beyond = opened.copy()
            beyond[1 - side, column, each] = z[side, column, rows]
            values = values_at((corr, df), rows)
            result[rows] = self._scaled_box(opened, *values) - self._scaled_box(beyond, *values)
        return result

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        corr, df = values
        x = self._structure(corr, dim).correlate(rng.standard_normal((dim, n)))
        half = 0.5 / _student.reciprocal(df)
        if np.min(half, initial=1.0) >= 0.25:
            x *= np.sqrt(half / rng.standard_gamma(half, n))
            near = np.exp(_student.log_tail(x, df))
        else:  # The gamma variable may underflow, but its logarithm does not.
            log_gamma = np.log(rng.standard_gamma(half + 1, n) / half)
            log_gamma -= rng.standard_exponential(n) / half
            near = np.exp(_student.log_tail_from_log(np.log(np.abs(x)) - log_gamma / 2, df))
        # Adding 0 or 1 keeps both tails exact, without a branch on the sign.
        above = x > 0
        near = np.copysign(near, x)
        return Uniforms(above - near, v=~above + near)

    def _rosenblatt(self, U: Uniforms, *values: Value) -> Uniforms:
        corr, df = values
        chain, columns = _Chain(self, U.shape, corr, df), []
        for j, column in enumerate(U.columns):
            x, log_size = chain.append(*_quantiles(column.normal, df))
            columns.append(_uniforms(x, log_size, df + j) if j else column)
        return Uniforms.stack(columns)

    def _inverse_rosenblatt(self, W: Uniforms, known: Uniforms | None, *values: Value) -> Uniforms:
        corr, df = values
        given = () if known is None else known.columns
        chain, columns = _Chain(self, (len(given) + W.shape[0], W.shape[1]), corr, df), []
        for column in given:
            chain.append(*_quantiles(column.normal, df))
        for j, column in enumerate(W.columns, len(given)):
            x, log_size = chain.extend(*_quantiles(column.normal, df + j))
            columns.append(_uniforms(x, log_size, df) if j else column)
        return Uniforms.stack(columns)

    def _hfunc1_terms(self, U: Uniforms, *values: Value) -> HTerms:
        # h is Student's CDF with df + 1 at w = (y - corr x) / scale, and t = 1 / df.
        (corr, df), z = values, U.normal
        stretch, dstretch, _ = _student.log_stretch(z, df, 2)
        if stretch.max(initial=0.0) > LONGEST_STRETCH:
            return super()._hfunc1_terms(U, *values)
        t, variance = _student.reciprocal(df), (1 - corr) * (1 + corr)
        x, y = quantiles = z * np.exp(stretch)
        inflation = 1 + t * x * x
        scale = np.sqrt(variance * inflation / (1 + t))
        w = (y - corr * x) / scale
        h = _uniforms(w, np.zeros(1), df + 1)
        rate = np.exp(_student.log_pdf(w, df + 1) - h.log_u - h.log_v)  # d logit h / dw
        in_quantiles = rate * np.array([-corr / scale - w * t * x / inflation, 1 / scale])
        in_corr = rate * (corr * y - x) / (variance * scale)
        in_t = (in_quantiles * quantiles * dstretch).sum(axis=0)
        in_t -= rate * w / 2 * (x * x / inflation - 1 / (1 + t))
        in_t -= (
            np.sign(w) * _student.log_tail_slope(w, df + 1) / np.maximum(h.u, h.v) / (1 + t) ** 2
        )
        dx_dlogit = np.exp(U.log_u + U.log_v - _student.log_pdf(quantiles, df))
        return HTerms(h, np.array([in_corr, in_t]), in_quantiles * dx_dlogit)

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        corr, df = values[0], 1 / _student.reciprocal(values[1]) + 1
        distance = np.sqrt(df * (1 - corr) / (1 + corr))
        tail = np.where(corr == 1, 1.0, 2 * np.exp(_student.log_tail(np.asarray(distance), df)))
        return tail, tail

    def _spearman_rho(self, *values: Value) -> Value:
        corr, df = np.broadcast_arrays(*values)
        rho = np.empty(corr.shape)
        for one in np.unique(df):
            rho[df == one] = _spearman_rho(corr[df == one], float(one))
        return np.where(corr == 1, 1.0, rho)


def _quantiles(z: Array, df: Value) -> tuple[Array, Array]:
    """Student's quantiles at the normal scores z, as x and s in x exp(s)."""
    stretch = _student.log_stretch(z, df)[0]
    shift = np.maximum(stretch - LONGEST_STRETCH, 0.0)
    return z * np.exp(stretch - shift), shift


def _uniforms(x: Array, shift: Array, df: Value) -> Uniforms:
    """Student's CDF at x exp(shift)."""
    if shift.any():
        near = _student.log_tail_from_log(np.log(np.abs(x)) + shift, df)
    else:
        near = _student.log_tail(x, df)
    far = np.log1p(-np.exp(near))
    return Uniforms(log_u=np.where(x < 0, near, far), log_v=np.where(x < 0, far, near))


class _Chain:
    """A Student vector, column by column.

    Given j columns at the squared distance q, the next is Student with df + j degrees of freedom,
    the normal's conditional mean, and its variance times (df + q) / (df + j). The columns are held
    in units of exp(shift), so that they cannot overflow.
    """

    def __init__(self, family: Student, shape: tuple[int, ...], corr: Value, df: Value) -> None:
        self.structure, self.df = family._structure(corr, shape[0]), 1 / _student.reciprocal(df)
        self.x, self.count = np.empty(shape), 0
        self.shift, self.squares = np.zeros(shape[1]), np.zeros(shape[1]) + self.df

    def append(self, x: Array, shift: Array) -> tuple[Array, Array]:
        """Add the column x exp(shift), and give it standardised, in the same form."""
        scale, growth = self._scale(), np.maximum(shift - self.shift, 0.0)
        mean, deviation = self._rescale(growth)
        x = x * np.exp(shift - self.shift)
        return self._add(x, (x - mean) / deviation) / scale, growth

    def extend(self, standard: Array, shift: Array) -> tuple[Array, Array]:
        """Add the column whose standardised value is standard exp(shift), and give it."""
        noise = standard * self._scale()
        growth = np.maximum(shift + np.log(np.abs(noise)) - LONGEST_STRETCH, 0.0)
        mean, deviation = self._rescale(growth)
        noise *= np.exp(shift - growth)
        x = mean + deviation * noise
        self._add(x, noise)
        return x, self.shift

    def _scale(self) -> Array:
        return np.sqrt(self.squares / (self.df + self.count))

    def _rescale(self, growth: Array) -> tuple[Value, Value]:
        """Enlarge the unit, and give the next column's normal mean and deviation in it."""
        if growth.any():
            self.shift = self.shift + growth
            self.x[: self.count] *= np.exp(-growth)
            self.squares *= np.exp(-2 * growth)
        return self.structure.conditional(self.x[: self.count]) if self.count else (0.0, 1.0)

    def _add(self, x: Array, noise: Array) -> Array:
        self.x[self.count] = x
        self.count += 1
        self.squares += noise * noise
        return noise


def _spearman_rho(corr: Array, df: float) -> Array:
    """(6 / pi) E arcsin(corr V): given the mixing variables, concordance is a normal orthant."""
    sizes, weights = _mixing_rule(min(df, 1e14))

    def at(corr: Array) -> Array:
        parts = [np.arcsin(corr[b, None] * sizes) @ weights for b in row_blocks(len(corr), 8)]
        return 6 / math.pi * np.concatenate(parts)

    if len(corr) <= 300:
        return at(corr)
    curve = np.polynomial.Chebyshev.interpolate(lambda a: at(np.sin(a)), 200, [0, math.pi / 2])
    return np.sign(corr) * curve(np.arcsin(np.abs(corr)))


@lru_cache(maxsize=8)
def _mixing_rule(df: float) -> tuple[Array, Array]:
    """Nodes and weights of V = sqrt(G1 / (G + G1) G2 / (G + G2)), for gamma(df / 2) variables.

    log(G1 / G) and log(G2 / (G + G1)) are independent, with smooth densities on the whole line.
    """
    a = df / 2
    scale = max(1.0, 1 / a) if a < 1 else math.sqrt(1 / a)
    count = 101 if df >= 1 else 401
    unit = min(scale, 2.0)
    steps = np.linspace(-1, 1, count) * math.asinh((30 / a + 12 * scale) / unit)
    offsets, nodes, weights = unit * np.sinh(steps), [], []
    for total, mode in ((2, 0.0), (3, -math.log(2))):
        # The density of x is proportional to exp(a x) / (1 + exp(x)) ** (total a).
        near = np.log1p(np.expm1(np.minimum(offsets, 30.0)) / total) + np.maximum(offsets - 30, 0)
        density = np.exp(a * (offsets - total * near)) * np.cosh(steps)
        nodes.append(mode + offsets)
        weights.append(density / density.sum())
    first, second = nodes[0][:, None], nodes[1]
    sizes = np.sqrt(special.expit(first) * special.expit(second + np.logaddexp(0, first)))
    mass = np.outer(*weights)
    return sizes[mass > 1e-18], mass[mass > 1e-18]
