"""Probabilities of boxes under the multivariate normal and Student distributions."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._arrays import Array, row_blocks
from .._panels import LOG_UNDERFLOW, integrate
from .._student_density import LOG_ROOT_TWO_PI, log1p_square, log_gamma_ratio, reciprocal
from .._student_integral import density_factor
from ._common import given, interval, log_interval, others, standardised, without
from ._factor import by_factor, factor_loadings
from ._lattice import on_lattice
from ._path import along_path

MAX_DIMENSION = 100
"""The most variables that one box may constrain, unless the correlations have one factor."""

_FARTHEST = math.sqrt(-2 * LOG_UNDERFLOW)
_ROUGHNESS = {2: 1e-9, 3: 1e-9, 4: 1e-7}
_CANCELLATION = {2: 200.0, 3: 500.0, 4: 1e5}
"""How many times its value a result's magnitude may be, before a slower method takes over."""


def rectangle_probability(lower: Array, upper: Array, corr: Array, df: float = math.inf) -> Array:
    """P(lower < X <= upper) for a standard multivariate Student vector, or normal if df is inf.

    The result is repeatable, and no row depends on another. Its relative error, in the tails too,
    goes by the number of variables that a row constrains: about 1e-11 for up to three, or with
    one-factor (such as positive exchangeable) correlations; 1e-7 for four; and otherwise, by
    quasi-Monte Carlo, from 1e-6 for five to about 1e-3 for twenty and more.

    Parameters
    ----------
    lower, upper : arrays that broadcast to (d, n)
        The limits, which may be infinite. An empty box gives 0, and a NaN gives NaN.
    corr : array of shape (d, d) or (d, d, n)
        A positive semidefinite correlation matrix; or a definite one for each box, all of the same
        structure, such as exchangeable.
    df : float
        Any degrees of freedom above 0.

    Returns
    -------
    array of shape (n,)
    """
    lower, upper = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
    corr, df = np.asarray(corr, float), float(df)
    if lower.ndim != 2 or corr.shape[:2] != (len(lower), len(lower)):
        raise ValueError(
            "A box needs limits of shape (d, n) and a d x d correlation matrix; "
            f"got shapes {lower.shape} and {corr.shape}."
        )
    if not df > 0:
        raise ValueError(f"A box needs df > 0, or inf for the normal; got df={df}.")
    with np.errstate(all="ignore"):
        if len(corr) > MAX_DIMENSION:
            _check_dimension(lower, upper, corr if corr.ndim == 2 else corr.min(axis=2), df)
        result = _probability(lower, upper, corr, df)
    result[(np.isnan(lower) | np.isnan(upper)).any(axis=0)] = np.nan
    return result


def _check_dimension(lower: Array, upper: Array, corr: Array, df: float) -> None:
    bound = (np.isfinite(lower) | np.isfinite(upper)) & (lower < upper).all(axis=0)
    for kept in np.unique(bound[:, bound.sum(axis=0) > MAX_DIMENSION], axis=1).T:
        inner = corr[kept][:, kept]
        for group in _independent_groups(inner, df):
            if len(group) > MAX_DIMENSION and factor_loadings(inner[group][:, group]) is None:
                raise ValueError(
                    f"A normal or Student probability can constrain at most {MAX_DIMENSION} "
                    f"variables with general correlations; got {len(group)}. Leave more variables "
                    "unconstrained, use a positive exchangeable correlation (any dimension), or "
                    "estimate the probability as the share of a large sample that is in the box."
                )


def _independent_groups(corr: Array, df: float) -> list[Array]:
    labels = np.arange(len(corr))
    if corr.all() or not math.isinf(df):
        return [labels]
    while ((merged := np.where(corr != 0, labels, len(corr)).min(axis=1)) != labels).any():
        labels = merged[merged]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _probability(lower: Array, upper: Array, corr: Array, df: float) -> Array:
    """Sort the rows by which of their limits are infinite, and drop what is unconstrained."""
    result = np.zeros(lower.shape[1])
    if math.isinf(df):
        lower, upper = (np.where(np.abs(a) > 1e3, a * np.inf, a) for a in (lower, upper))
    rows = np.flatnonzero((lower < upper).all(axis=0))
    kinds = (np.isfinite(upper) + 2 * np.isfinite(lower).astype(np.int8))[:, rows]
    if not len(rows):
        return result
    groups = [rows]
    if (kinds != kinds[:, :1]).any():
        order = np.lexsort(kinds)
        groups = np.split(rows[order], 1 + np.flatnonzero(np.diff(kinds[:, order]).any(axis=0)))
    for group in groups:
        low, high = lower[:, group], upper[:, group]
        open_above = np.isinf(high[:, :1])
        kept = np.isfinite(low[:, 0]) | ~open_above[:, 0]
        # Reflect, so that every variable has a finite upper limit.
        low, high = np.where(open_above, -high, low)[kept], np.where(open_above, -low, high)[kept]
        signs = np.where(open_above[kept], -1.0, 1.0)
        if corr.ndim == 2:
            result[group] = _constrained(low, high, corr[kept][:, kept] * signs * signs.T, df)
        else:
            matrices = corr[np.ix_(kept, kept, group)] * (signs * signs.T)[..., None]
            result[group] = _each_with_its_matrix(low, high, matrices, df)
    return np.clip(result, 0.0, 1.0)


def _constrained(lower: Array, upper: Array, corr: Array, df: float) -> Array:
    """Choose the method for boxes whose limits are infinite in the same places."""
    d, n = lower.shape
    if d <= 1:
        return interval(lower[0], upper[0], df) if d else np.ones(n)
    duplicates = np.abs(corr) - np.eye(d) >= 1
    if duplicates.any():
        return _probability(*without(lower, upper, corr, *np.argwhere(duplicates)[0]), df)
    groups = _independent_groups(corr, df)
    if len(groups) > 1:
        return np.prod([_constrained(lower[g], upper[g], corr[g][:, g], df) for g in groups], 0)
    result = np.empty(n)
    for block in row_blocks(n, 2048):
        low, high, value = lower[:, block], upper[:, block], result[block]
        hard = np.ones(len(value), dtype=bool)
        if d in _ROUGHNESS:
            value[:], size = along_path(low, high, corr, df, _ROUGHNESS[d])
            hard = ~(size <= _CANCELLATION[d] * value)
        if hard.any():
            value[hard] = _without_cancellation(low[:, hard], high[:, hard], corr, df)
    return result


def _each_with_its_matrix(lower: Array, upper: Array, corr: Array, df: float) -> Array:
    """`_constrained` for (d, d, n) matrices. What no method takes together is taken one by one."""
    (d, n), result = lower.shape, np.full(lower.shape[1], np.nan)
    if d <= 1:
        return _constrained(lower, upper, corr, df)
    for block in row_blocks(n, 2048) if d in _ROUGHNESS else ():
        value, size = along_path(
            lower[:, block], upper[:, block], corr[..., block], df, _ROUGHNESS[d]
        )
        result[block] = np.where(size <= _CANCELLATION[d] * value, value, np.nan)
    rows = np.flatnonzero(np.isnan(result))
    if math.isinf(df) and len(rows):
        # Equal correlations, but for the signs of reflected variables, have one factor.
        loadings = np.sqrt(np.abs(corr[0, 1, rows])) * np.sign(corr[0][:, rows])
        misfit = (loadings[:, None] * loadings - corr[..., rows])[~np.eye(d, dtype=bool)]
        fits = np.abs(misfit).max(axis=0) < 1e-14
        if fits.any():
            result[rows[fits]] = by_factor(
                lower[:, rows[fits]], upper[:, rows[fits]], loadings[:, fits], df
            )
        rows = rows[~fits]
    for row in rows:
        result[row] = _constrained(lower[:, [row]], upper[:, [row]], corr[..., row], df)[0]
    return result


def _without_cancellation(lower: Array, upper: Array, corr: Array, df: float) -> Array:
    """The methods that add up positive terms only."""
    if len(corr) > 3:
        loadings = factor_loadings(corr)
        if loadings is None:
            return on_lattice(lower, upper, corr, df)
        return by_factor(lower, upper, loadings, df)
    result, rarest = np.empty(lower.shape[1]), log_interval(lower, upper, df).argmin(axis=0)
    for j in np.unique(rarest):
        rows = rarest == j
        result[rows] = _by_conditioning(lower[:, rows], upper[:, rows], corr, df, j)
    return result


def _by_conditioning(lower: Array, upper: Array, corr: Array, df: float, j: int) -> Array:
    """Integrate over variable j the probability of the others, which have df + 1 given it.

    The variable is w = sqrt(df log(1 + x^2 / df)), which has normal tails whatever df.
    """
    t, rest = reciprocal(df), others(len(corr), j)
    coefficients, deviations, partial = given(corr, j)
    coefficients, deviations = (
        coefficients[:, None, None],
        deviations[:, None, None] / math.sqrt(1 + t),
    )
    constant = math.exp(log_gamma_ratio(df, 1)[0] - LOG_ROOT_TWO_PI)
    x = np.clip(_breakpoints(lower, upper, corr, df, j), lower[j], upper[j])
    edges = np.sort(np.sign(x) * np.minimum(np.sqrt(log1p_square(x, t) / t), _FARTHEST), axis=0)
    # The width of a narrow range survives better in x than as a difference in w.
    middle, span = lower[j] / 2 + upper[j] / 2, edges[-1] - edges[0]
    narrow = (upper[j] - lower[j] < 1e-5 * np.abs(middle)) & (span > 0)
    stretch = middle / (1 + t * middle * middle) / ((edges[-1] + edges[0]) / 2)
    narrow &= (np.abs(edges).max(axis=0) < _FARTHEST) & (stretch > 0)
    correction = np.where(narrow, (upper[j] - lower[j]) * stretch / span, 1.0)
    lower, upper = lower[rest], upper[rest]

    def integrand(w: Array, rows: Array) -> tuple[Array, Array]:
        L = np.maximum(t * w * w, 1e-300)
        g, shrink = density_factor(L), np.maximum(np.exp(-L / 2), 1e-320)
        ends = lower[:, rows, None], upper[:, rows, None]
        low, high, factor = standardised(*ends, coefficients * (w / g), deviations, shrink)
        if len(rest) == 1:
            inner = interval(low[0], high[0], df + 1)
        else:
            box = low.reshape(len(rest), -1), high.reshape(len(rest), -1)
            inner = _probability(*box, partial, df + 1).reshape(w.shape)
        values = constant * factor * np.exp(-w * w / 2) * g * inner
        return values, values

    return correction * integrate(integrand, edges.T, _ROUGHNESS[len(corr)])[0]


def _breakpoints(lower: Array, upper: Array, corr: Array, df: float, j: int) -> Array:
    """Values of variable j, one of which is near each peak of the integrand."""
    rest = others(len(corr), j)
    marks = [lower[j], upper[j], np.zeros(lower.shape[1])]
    # The densest point of the box is a regression on the limits that it touches.
    for count in range(1, len(corr)):
        for touched in map(list, itertools.combinations(rest, count)):
            coefficients = np.linalg.solve(corr[touched][:, touched], corr[touched, j])
            for corner in itertools.product(*((lower[k], upper[k]) for k in touched)):
                if np.isfinite(corner).all():
                    marks.append((coefficients[:, None] * corner).sum(axis=0))
    if not math.isinf(df):  # an extreme in one variable brings extremes of both signs in another
        ends = [end for end in (*lower[rest], *upper[rest]) if np.isfinite(end).all()]
        marks += [sign * end for end in ends for sign in (-1, 1)]
    return np.array(marks)
