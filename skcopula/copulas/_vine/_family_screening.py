"""Finding the families that could win an edge, without fitting them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._families._likelihood import FreeValues, has_no_maximum
from ..._families._observations import Observations
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, average, total
from ...numerics._newton import InfeasibleStartError, Optimum, ascent, is_finite, maximize
from .._archimedean._base import mean_correlation
from .._base import Copula
from .._likelihood import CopulaLikelihood
from .._rotatable import RotatableCopula
from ._construction import columns_of

_SUBSAMPLE = 3000
_MOST_FINALISTS = 5
_SLACK = 2.0
"""A family this far below the best still counts in the charge, so it is fitted too."""
_ROUGH_STEPS, _ROUGH_GAIN, _MOST_PASSES = 15, 0.05, 30
_WITH_A_TAIL = ("clayton", "gumbel", "joe")
_CHEAP = ("independence", "gaussian", "frank", "plackett", *_WITH_A_TAIL)
_STARTS: dict[str, Callable[[float], Sequence[float]]] = {
    "galambos": lambda q: [q + 0.28],
    "husler_reiss": lambda q: [1.2 * q + 0.5],
    "bb1": lambda q: [2 * (1 + q) ** 0.3 - 2, (1 + q) ** 0.7],
    "bb6": lambda q: [(1 + q) ** 0.3, (1 + q) ** 0.8],
    "bb7": lambda q: [1 + q, q],
    "bb8": lambda q: [1 + 3.3 * q, 0.8],
    "tawn": lambda q: [1 - 0.2 / (1 + q) ** 2, 1 - 0.2 / (1 + q) ** 2, 1 + 1.2 * q],
}
"""A central member of each family with about the odds q = tau / (1 - tau): no search is needed."""


@dataclass(eq=False)
class Candidate:
    """A fitted family, and what it pays in the choice apart from its parameters."""

    likelihood: CopulaLikelihood
    optimum: Optimum
    price: float
    is_rough: bool = False

    @property
    def is_sound(self) -> bool:
        """False for a ridge through a few rows, as Tawn's family may find.

        With one parameter, a likelihood has no maximum only if the dependence is perfect.
        """
        return not self.optimum.regularised or len(self.optimum.x) == 1

    def scaled_score(self, scale: float) -> float:
        """The rule's score on a table `scale` times as long, over `scale`."""
        return self.optimum.value - (len(self.optimum.x) + self.price) / scale


def contenders(
    families: Sequence[Copula],
    prices: Sequence[float],
    observations: Observations,
    weights: Array | None,
) -> list[Candidate]:
    """The fits of the best family, and after it of those that could win on other rows.

    A long table, or one with intervals, is first screened on a short table of points.
    """
    if observations.U.shape[1] <= 2 * _SUBSAMPLE and not observations.intervals:
        return _with_best_exact(_race(families, prices, observations, weights))
    short, scale = _short_table(observations, weights)
    # Points that are spread evenly over their intervals show less of the dependence than those do.
    scale *= 3 if observations.intervals else 1
    found: list[Candidate] = []
    finalists = _finalists(_race(families, prices, short, None, scale), scale)
    for first in sorted(finalists, key=lambda c: _cost(c.likelihood.family)):
        likelihood = first.likelihood.family._bind(observations, weights)
        if _cost(likelihood.family) and len(likelihood.parameters):
            needed = _best_score(found, 1.0) + len(likelihood.parameters) + first.price
            found += _fit_unless_hopeless(likelihood, first.optimum.x, first.price, needed - _SLACK)
        else:
            found += _fit(likelihood, first.optimum.x, first.price)
    return _with_best_exact(found)


def _best_score(found: Sequence[Candidate], scale: float) -> float:
    return max((c.scaled_score(scale) for c in found if c.is_sound), default=-math.inf)


def _fit(likelihood: CopulaLikelihood, start: Array | None, price: float) -> list[Candidate]:
    try:
        optimum = likelihood.maximize(start)
    except InfeasibleStartError:
        return [] if start is None else _fit(likelihood, None, price)
    return [Candidate(likelihood, optimum, price)] if math.isfinite(optimum.value) else []


def _race(
    families: Sequence[Copula],
    prices: Sequence[float],
    observations: Observations,
    weights: Array | None,
    scale: float = 1.0,
) -> list[Candidate]:
    """Fit the cheap families, and give each other one up as soon as it cannot catch the best.

    All of them share the logs and scores that the columns keep. Each row stands for `scale` rows.
    """
    rho = mean_correlation(observations.U, weights)
    tau = min(math.asin(2 * math.sin(math.pi / 6 * min(abs(rho), 1))) / (math.pi / 2), 0.99)
    is_weak = rho * rho * total(np.ones(observations.U.shape[1]), weights) < 4
    right_sign = {family.name for family in families if family._sign * rho >= 0}
    found: list[Candidate] = []
    for family, price in sorted(zip(families, prices), key=lambda pair: _cost(pair[0])):
        is_opposed = isinstance(family, RotatableCopula) and family._sign * rho < 0
        if is_opposed and family.name in right_sign and (_cost(family) or not is_weak):
            continue
        likelihood = family._bind(observations, weights)
        if not _cost(family) or not len(likelihood.parameters):
            found += _fit(likelihood, None, price)
            continue
        needed = _best_score(found, scale) + (len(likelihood.parameters) + price) / scale
        # Where no simple family with a tail finds dependence, a richer one of its kind finds none.
        simple = [c.optimum.value for c in found if c.likelihood.family.name in _WITH_A_TAIL]
        if _own_name(family) in _STARTS and simple and 2 * max(simple) + 1 < needed:
            continue
        start = (
            _start(likelihood, max(tau, 0.03) / (1 - tau)) if _own_name(family) in _STARTS else None
        )
        found += _fit_unless_hopeless(likelihood, start, price, needed - _SLACK)
    return found


def _start(likelihood: CopulaLikelihood, q: float) -> Array:
    """The family's central member; for Tawn's on a skewed sample, perhaps an asymmetric one."""
    family = likelihood.family
    points = [_STARTS[family.name](q)]
    if family.name == "tawn" and _is_asymmetric(likelihood):
        low, high, theta = 1 - 0.75 / (1 + q), 1 - 0.1 / (1 + q), 1.3 + 2.2 * q
        points += [(low, high, theta), (high, low, theta)]
    starts = [FreeValues(family.parameters, family._given()).working(point) for point in points]
    if len(starts) == 1:
        return starts[0]
    return max(starts, key=lambda t: total(likelihood.log_density(t), likelihood.weights))


def _is_asymmetric(likelihood: CopulaLikelihood) -> bool:
    """Whether the distances from the diagonal are skewed by more than two standard errors."""
    u, v = likelihood.U.u
    distances = u - v if likelihood.family._sign > 0 else u + v - 1
    distances -= average(distances, likelihood.weights)
    skews = distances * (np.square(distances) - 3 * average(distances**2, likelihood.weights))
    return bool(total(skews, likelihood.weights) ** 2 > 4 * total(skews**2, likelihood.weights))


def _own_name(family: Copula) -> str:
    """The family's name, unless it only inherits one: a subclass may have other parameters."""
    return vars(type(family)).get("name", "")


def _cost(family: Copula) -> int:
    """0 for a family whose whole fit takes about as long as one step of the others."""
    return 0 if _own_name(family) in _CHEAP else len(family.parameters)


class _Hopeless(Exception):
    pass


def _fit_unless_hopeless(
    likelihood: CopulaLikelihood, start: Array | None, price: float, needed: float
) -> list[Candidate]:
    """A rough fit, unless twice the gain that a Newton step promises falls short of the need."""
    region, highest, passes = likelihood.region, -math.inf, 0

    def objective(t: Array) -> tuple[float, Array, Array]:
        nonlocal highest, passes
        if (passes := passes + 1) > _MOST_PASSES and highest < needed:
            raise _Hopeless  # It creeps along a ridge towards a simpler family.
        value, gradient, hessian = likelihood.objective(t)
        if value > highest and is_finite(value, gradient, hessian):
            highest = value
            free = np.where(gradient > 0, t < region.upper, t > region.lower)
            if value + gradient[free] @ ascent(gradient[free], hessian[free][:, free]) < needed:
                raise _Hopeless
        return value, gradient, hessian

    try:
        start = likelihood.start() if start is None else start
        optimum = maximize(objective, start, region, 1.0, _ROUGH_STEPS, _ROUGH_GAIN)
    except _Hopeless:
        return []
    except InfeasibleStartError:
        return _fit(likelihood, None, price)
    optimum.regularised = has_no_maximum(likelihood.parameters, optimum)
    return [Candidate(likelihood, optimum, price, is_rough=True)]


def _with_best_exact(found: list[Candidate]) -> list[Candidate]:
    """The candidates, best first, with rough fits completed until the best is exact."""
    while True:
        found = sorted(found, key=lambda c: (not c.is_sound, -round(c.scaled_score(1.0), 9)))
        if not found or not found[0].is_rough:
            return [c for c in found if c.is_sound] or found[:1]
        found[:1] = _fit(found[0].likelihood, found[0].optimum.x, found[0].price)


def _short_table(observations: Observations, weights: Array | None) -> tuple[Observations, float]:
    """Evenly spread rows, with a point inside each interval; and how many rows each stands for."""
    columns, n = columns_of(observations), observations.U.shape[1]
    order = np.lexsort([column.U.logit for column in columns])
    size = float(n if weights is None else weights.sum())
    count = min(_SUBSAMPLE, max(n, round(size)))
    levels = (np.arange(count) + 0.5) / count
    edges = np.cumsum(np.ones(n) if weights is None else weights[order])
    rows, points = order[np.searchsorted(edges, levels * edges[-1])], []
    for column, spacing in zip(columns, (0.7548776662, 0.5698402910)):  # An even pattern in 2-D.
        U, intervals = column.rows(rows)
        shares = Uniforms((np.arange(count) * spacing + 0.5) % 1)
        points.append(U if intervals is None else intervals.at(shares))
    return Observations(Uniforms.stack(points)), size / count


def _finalists(found: Sequence[Candidate], scale: float) -> list[Candidate]:
    """The defaults, and those others of a short table's fits that the whole table could prefer."""
    ranked = sorted(found, key=lambda c: (not c.is_sound, -round(c.scaled_score(scale), 9)))
    rows = np.array([c.likelihood.log_density(c.optimum.x) for c in ranked])
    deviations = (rows - rows[:1]).std(axis=1) * math.sqrt(rows.shape[1])
    near = [
        c
        for c, deviation in zip(ranked, deviations)
        if ranked[0].scaled_score(scale) - c.scaled_score(scale) <= 2 * deviation + 1 / scale
    ][:_MOST_FINALISTS]
    return near + [c for c in ranked if not c.price and c not in near]
