"""Tails, quantiles, moments and starting values of a margin that has only a density and a CDF."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._families._parameter import Parameter
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value, row_blocks, take
from ..numerics._hazards import log1mexp
from ._statistics import thinned

if TYPE_CHECKING:
    from ._base import Margin

TAIL = 1e-5  # Beyond this probability, 1 - F(x) has lost too many digits.
_STEPS = np.arange(-64, 89) / 16
# The double exponential rule of Takahasi and Mori (1974) for a half line, in log distance.
_NODES, _LOG_WEIGHTS = np.pi / 2 * np.sinh(_STEPS), np.log(np.pi / 32 * np.cosh(_STEPS))


def at(values: Sequence[Value], chosen: Array) -> list[Value]:
    """The values that belong to the entries marked by `chosen`."""
    return [np.broadcast_to(v, chosen.shape)[chosen] if np.ndim(v) else v for v in values]


def is_constant(values: Sequence[Value]) -> bool:
    """Whether no value differs from row to row."""
    return not any(isinstance(v, np.ndarray) and v.ndim for v in values)


def uniforms(margin: Margin, x: Array, values: Sequence[Value]) -> Uniforms:
    """The uniforms from `_cdf`, with the far tails from integrals of the density."""
    with np.errstate(all="ignore"):
        lower, upper = margin._support(*values)
        u = np.where(x <= lower, 0.0, np.where(x >= upper, 1.0, margin._cdf(x, *values)))
        u = np.clip(u, 0, 1)
        return with_exact_tails(margin, x, values, u, 1 - u)


def with_exact_tails(
    margin: Margin, x: Array, values: Sequence[Value], u: Array, v: Array, noisy: Value = False
) -> Uniforms:
    """The uniforms u and v = 1 - u, with any tail that underflowed or was rounded integrated.

    `noisy` marks further points whose tail is known to have lost digits.
    """
    logs = [np.log(u), np.log(v)]
    lower, upper = margin._support(*values)
    for side, (p, sign) in enumerate([(u, -1.0), (v, 1.0)]):
        # A small result of a subtraction from 1 is a multiple of 2^-53.
        lost = ~(p > 1e-290) | ((p < TAIL) & ((1 - (1 - p) == p) | noisy))
        lost &= (x > lower) & (x < upper)
        if lost.any():
            mass, rough = _log_tail(margin, x[lost], at(values, lost), sign), p[lost]
            # A density with a pole at the end defeats the rule; the CDF is then the better one.
            slack = np.where(take(noisy, lost), 1e-8, 1e-14)  # The first is QUADPACK's tolerance.
            agrees = np.where(np.isnan(rough), mass < -5, np.abs(np.exp(mass) - rough) < slack)
            logs[side][lost] = np.where(agrees | (rough == 0), mass, logs[side][lost])
    return from_nearer_tail(*logs)


def from_nearer_tail(log_u: Array, log_v: Array) -> Uniforms:
    """The uniforms with these logarithms, of which only the smaller need keep its digits."""
    is_low = (log_u < log_v) | np.isnan(log_v)
    nearer = np.minimum(np.where(is_low, log_u, log_v), 0.0)
    farther = log1mexp(nearer)
    return Uniforms(
        log_u=np.where(is_low, nearer, farther), log_v=np.where(is_low, farther, nearer)
    )


def _log_density_on(margin: Margin, points: Array, values: Sequence[Value]) -> Array:
    """The log-density at (m, k) points, for values of shape (m,); -inf where it is not finite."""
    repeated = [np.repeat(v, points.shape[1]) if np.ndim(v) else v for v in values]
    result = margin._log_density_anywhere(points.ravel(), repeated)
    return np.where(np.isfinite(result), result, -np.inf).reshape(points.shape)


def _tail_rule(
    margin: Margin, x: Array, values: Sequence[Value], sign: float
) -> tuple[Array, Array]:
    """Points from each x to the end of the support, and the log of the mass that each carries."""
    log_length = np.log(np.abs(margin._support(*values)[sign > 0] - x))[:, None]

    def masses(log_distance: Array) -> tuple[Array, Array]:
        # The factor keeps the points short of a finite end.
        shrink = special.log_expit(log_length - log_distance)
        points = x[:, None] + sign * np.exp(log_distance + shrink)
        return points, _log_density_on(margin, points, values) + log_distance + 2 * shrink

    # The tail's length may be in any unit: find where the mass per log distance peaks.
    peak = np.zeros((len(x), 1))
    for grid in (np.arange(-700.0, 701, 20), np.arange(-20.0, 21, 2)):
        peak = peak + grid[masses(peak + grid)[1].argmax(axis=1)][:, None]
    points, log_mass = masses(peak + _NODES)
    return points, log_mass + _LOG_WEIGHTS


def _log_tail(margin: Margin, x: Array, values: Sequence[Value], sign: float) -> Array:
    """log P(X > x) for a positive sign, and log P(X < x) for a negative one."""
    rules = (
        _tail_rule(margin, x[b], [take(v, b) for v in values], sign)
        for b in row_blocks(len(x), 256)
    )
    return np.concatenate([special.logsumexp(log_mass, axis=1) for _, log_mass in rules])


def quantile(margin: Margin, U: Uniforms, values: Sequence[Value], has_cdf: bool) -> Array:
    """Quantiles by bisection: on the plain CDF in the body, and on exact logits in the tails."""
    x = np.empty(U.shape)
    body = (np.minimum(U.u, U.v) > TAIL) & has_cdf
    in_body = at(values, body)
    if body.any():
        x[body] = _bisect(lambda y: margin._cdf(y, *in_body), U.u[body], *margin._support(*in_body))
    if not body.all():
        x[~body] = _solve_logit(margin, U.logit[~body], at(values, ~body))
    return x


def corrected(margin: Margin, x: Array, U: Uniforms, values: Sequence[Value]) -> Array:
    """Another library's quantiles `x`, with those that miss in the tails solved again."""
    wrong = (np.minimum(U.u, U.v) < TAIL) | ~np.isfinite(x)
    if wrong.any():
        target, found = U.logit[wrong], margin._uniforms(x[wrong], *at(values, wrong)).logit
        wrong[wrong] = ~(np.abs(found - target) < 1e-11 * np.abs(target))
    if wrong.any():
        x[wrong] = _solve_logit(margin, U.logit[wrong], at(values, wrong))
    return x


def _solve_logit(margin: Margin, logit: Array, values: Sequence[Value]) -> Array:
    def increasing(x: Array) -> Array:
        return margin._uniforms(x, *values).logit

    # A formula may overflow near 1e300, where the bisection would look first. So go there last.
    lower, upper = (np.full(logit.shape, end, float) for end in margin._support(*values))
    for limit in 10.0 ** np.array([2, 8, 32, 100]):
        for end, sign in ((lower, -1), (upper, 1)):
            if (is_open := np.isinf(end) & (lower < sign * limit) & (sign * limit < upper)).any():
                found = increasing(np.where(is_open, sign * limit, np.clip(0.0, lower, upper)))
                end[is_open & (sign * found > sign * logit)] = sign * limit
    return _bisect(increasing, logit, lower, upper)


def _bisect(
    increasing: Callable[[Array], Array], target: Array, lower: Value, upper: Value
) -> Array:
    """The smallest float at which `increasing` reaches the target.

    Halving the count of floats between the ends takes 64 steps, whatever the units.
    """
    low, high = (
        _in_order(np.full(target.shape, end, float).view(np.int64)) for end in (lower, upper)
    )
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + ((low | high) & 1)
        x = _in_order(middle).view(float)
        found = increasing(x)
        reached = np.where(np.isnan(found), x > 0, found >= target)
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return _in_order(high).view(float)


def _in_order(bits: Array) -> Array:
    """Map the bits of floats to integers in the same order, or back."""
    return bits ^ ((bits >> 63) & np.iinfo(np.int64).max)


def tail_indices(margin: Margin, values: Sequence[Value]) -> tuple[Array, Array]:
    """The power with which each tail falls, where two far stretches agree on one; else inf."""
    rows = np.broadcast(0.0, *values)
    flat = [np.ravel(v) if np.ndim(v) else v for v in values]
    half = Uniforms(np.full(rows.size, 0.5))
    median = margin._quantile(half, *flat)[:, None]
    unit = margin._quantile(Uniforms(1.5 * half.u), *flat)[:, None] - median
    indices = []
    for sign in (-1, 1):
        far = _log_density_on(margin, median + sign * unit * np.array([1e10, 1e15, 1e20]), flat)
        first, second = (-np.diff(far) / np.log(1e5) - 1).T
        is_power = np.abs(first - second) < 1e-3 * first
        indices.append(np.where(is_power, second.round(6), np.inf).reshape(rows.shape))
    return indices[0], indices[1]


def moments(margin: Margin, values: Sequence[Value]) -> tuple[Array, Array]:
    """Mean and variance: Gauss's rule between quantiles, and a rule for each tail beyond them."""
    rows = np.broadcast(0.0, *values)
    flat = [np.ravel(v) if np.ndim(v) else v for v in values]
    with np.errstate(all="ignore"):
        parts = [
            _finite_moments(margin, b.stop - b.start, [take(v, b) for v in flat])
            for b in row_blocks(rows.size, 256)
        ]
        mean, variance = np.concatenate(parts, axis=1).reshape(2, *rows.shape)
        lower, upper = tail_indices(margin, values)
        mean = mean + np.where(upper <= 1, np.inf, 0) - np.where(lower <= 1, np.inf, 0)
        return mean, np.where(np.minimum(lower, upper) <= 2, np.inf, variance)


def _finite_moments(margin: Margin, n_rows: int, values: Sequence[Value]) -> Array:
    logits = np.linspace(-11, 11, 45)
    repeated = [np.repeat(v, len(logits)) if np.ndim(v) else v for v in values]
    cuts = margin._quantile(Uniforms.from_logit(np.tile(logits, n_rows)), *repeated)
    cuts = cuts.reshape(n_rows, -1)
    nodes, weights = special.roots_legendre(12)
    half = np.diff(cuts)[..., None] / 2
    inner = (cuts[:, :-1, None] + half * (1 + nodes)).reshape(n_rows, -1)
    log_weights = np.log(half * weights).reshape(n_rows, -1)
    rules = [
        _tail_rule(margin, cuts[:, 0], values, -1.0),
        (inner, _log_density_on(margin, inner, values) + log_weights),
        _tail_rule(margin, cuts[:, -1], values, 1.0),
    ]
    points, log_mass = (np.hstack(part) for part in zip(*rules))
    mass, median = np.exp(log_mass), cuts[:, len(logits) // 2]
    offsets = np.where(mass > 0, points - median[:, None], 0.0)
    shift = (mass * offsets).sum(axis=1)
    return np.array([median + shift, (mass * offsets * offsets).sum(axis=1) - shift**2])


def start(margin: Margin, x: Array, weights: Array | None) -> Sequence[float]:
    """The likeliest combination of the sizes that a location, scale, rate or shape could have."""
    sample = thinned(x, weights, 100)
    with np.errstate(all="ignore"):
        median = np.median(sample)
        deviation = np.abs(sample - median).mean() or abs(median) or 1.0
        guesses = [1.0, deviation, median, 0.0, 1 / deviation, deviation**2]
        guesses += [sample[0] - deviation / 10, sample[-1] + deviation / 10]
        guesses += [np.log(abs(median)), -1.0]
        given = margin._given()
        choices = [
            _choices(p, guesses) if given[p.name] is None else [float(given[p.name])]
            for p in margin.parameters
        ]
        while np.prod([len(c) for c in choices]) > 1000:
            max(choices, key=len).pop()

        def likelihood(values: Sequence[float]) -> float:
            return _log_density_on(margin, sample[None], [np.float64(v) for v in values]).sum()

        return max(itertools.product(*choices), key=likelihood)


def _choices(parameter: Parameter, guesses: Sequence[float]) -> list[float]:
    """The guesses that lie strictly inside a parameter's search, and points of its own range."""
    lower, upper = parameter.search or (parameter.lower, parameter.upper)
    link = Parameter(parameter.name, lower, upper).open_link
    own = [link.value(t) for t in (0.0, 2.0, -2.0)]
    return list(dict.fromkeys(g for g in [*guesses, *own] if lower < g < upper))
