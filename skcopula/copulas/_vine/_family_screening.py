"""Finding the families that could win an edge, without fitting them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._families._likelihood import FreeValues, Likelihood, has_no_maximum
from ..._families._observations import Observations
from ...numerics._arrays import Array, average
from ...numerics._newton import InfeasibleStartError, Optimum, ascent, is_finite, maximize
from .._base import Copula
from .._rotatable import RotatableCopula
from ._pair_families import has_free_value
from ._plain_formulas import FORMULAS, LEAST_VALUE
from ._plain_likelihood import PlainLikelihood, PlainRows

_SUBSAMPLE = 3000
_MOST_FINALISTS = 5
_SLACK = 2.0
"""A family this far below the best still counts in the charge, so it is fitted too."""
_ROUGH_STEPS, _ROUGH_GAIN, _MOST_PASSES = 15, 0.05, 30
_WITH_A_TAIL = ("clayton", "gumbel", "joe")
_SIMPLE = ("independence", "gaussian", "frank", "plackett", *_WITH_A_TAIL)
"""On points, the whole fit of one of these takes about as long as one step of the others."""


def _tawn_starts(q: float) -> list[Sequence[float]]:
    """A symmetric member, and two pairs of ever more skewed ones: the likelihood has many peaks."""
    psi, high = 1 - 0.2 / (1 + q) ** 2, 1 - 0.1 / (1 + q)
    skewed = [(1 - 0.75 / (1 + q), high, 1.3 + 2.2 * q), (1 - 0.9 / (1 + q), high, 2 + 3 * q)]
    return [(psi, psi, 1 + 1.2 * q), *skewed, *((b, a, theta) for a, b, theta in skewed)]


def _correlation(q: float) -> float:
    return math.sin(math.pi / 2 * q / (1 + abs(q)))


_STARTS: dict[str, Callable[[float], Sequence[Sequence[float]]]] = {
    "gaussian": lambda q: [[_correlation(q)]],
    "student": lambda q: [[_correlation(q), 10]],
    "frank": lambda q: [[4 * q + 5 * q / (1 + 2 * abs(q))]],
    "plackett": lambda q: [[(1 + 2.4 * abs(q)) ** math.copysign(2, q)]],
    "clayton": lambda q: [[1.5 * q]],
    "gumbel": lambda q: [[1 + 0.9 * q]],
    "joe": lambda q: [[1 + 1.3 * q]],
    "galambos": lambda q: [[q + 0.28]],
    "husler_reiss": lambda q: [[1.2 * q + 0.5]],
    "bb1": lambda q: [[2 * (1 + q) ** 0.3 - 2, (1 + q) ** 0.7]],
    "bb6": lambda q: [[(1 + q) ** 0.3, (1 + q) ** 0.8]],
    "bb7": lambda q: [[1 + q, q]],
    "bb8": lambda q: [[1 + 3.3 * q, 0.8]],
    "tawn": _tawn_starts,
}
"""Central members of each family with about the odds q = tau / (1 - |tau|)."""


@dataclass(eq=False)
class Candidate:
    """A fitted family, and what it pays in the choice apart from its parameters."""

    likelihood: Likelihood[Copula]
    optimum: Optimum
    price: float
    is_rough: bool = False

    @property
    def is_sound(self) -> bool:
        """False for a ridge through a few rows, as Tawn's family may find.

        With one parameter, a likelihood has no maximum only if the dependence is perfect.
        """
        return not self.optimum.regularised or len(self.optimum.x) == 1


def contenders(
    families: Sequence[Copula],
    prices: Sequence[float],
    observations: Observations,
    weights: Array | None,
) -> list[Candidate]:
    """The fit of the best family, and after it rough fits of those that could win on other rows.

    A long table is first screened on a subsample.
    """
    whole = _Screening(observations, weights)
    if whole.is_short:
        whole.try_all(families, prices)
    else:
        rows = _even_rows(observations, weights)
        short = _Screening(observations.rows(rows), None, whole.size / len(rows))
        short.try_all(families, prices)
        for first in sorted(short.finalists(), key=lambda c: _cost(c.likelihood.family)):
            whole.add(first.likelihood.family, first.price, first.optimum.x[:, None])
    return whole.with_best_exact()


class _Screening:
    """The candidates that are fitted to a table so far. Each row stands for `scale` rows."""

    def __init__(
        self, observations: Observations, weights: Array | None, scale: float = 1.0
    ) -> None:
        self.observations, self.weights, self.scale = observations, weights, scale
        self.size = float(observations.U.shape[1] if weights is None else weights.sum())
        self.is_short = observations.U.shape[1] <= 2 * _SUBSAMPLE
        self.found: list[Candidate] = []

    @cached_property
    def _plain_rows(self) -> PlainRows:
        return PlainRows(self.observations)

    def _score(self, candidate: Candidate) -> float:
        optimum = candidate.optimum
        return optimum.value - (len(optimum.x) + candidate.price) / self.scale

    def _ranked(self) -> list[Candidate]:
        return sorted(self.found, key=lambda c: (not c.is_sound, -round(self._score(c), 9)))

    def _needed(self, family: Copula, price: float) -> float:
        """The log-likelihood with which this family would tie with the best so far."""
        best = max((self._score(c) for c in self.found if c.is_sound), default=-math.inf)
        return best + (sum(v is None for v in family._given().values()) + price) / self.scale

    def try_all(self, families: Sequence[Copula], prices: Sequence[float]) -> None:
        """Add the families that have the sign of the dependence, the simplest first."""
        tau, z_score = _rough_tau(self.observations, self.weights, self.size)
        right_sign = {family.name for family in families if family._sign * tau >= 0}
        for family, price in sorted(zip(families, prices), key=lambda pair: _cost(pair[0])):
            q, is_rich = tau / (1 - abs(tau)) or 1e-3, _cost(family) > 0
            if isinstance(family, RotatableCopula):
                q = max(abs(q), 0.03)
                is_opposed = family._sign * tau < 0 and family.name in right_sign
                if is_opposed and (is_rich or abs(z_score) >= 2):
                    continue
                if is_rich and type(family) in FORMULAS and self._lacks_tails(family, price):
                    continue
            # On points a simple family's own start is the better one.
            has_start = _own_name(family) in _STARTS and (is_rich or self.observations.intervals)
            self.add(family, price, _starts(family, q) if has_start else None)

    def _lacks_tails(self, family: Copula, price: float) -> bool:
        """Where no simple family with a tail finds dependence, a richer one finds only noise.

        Tawn's would win there with a ridge through a few rows, which new rows do not follow.
        """
        gains = [c.optimum.value for c in self.found if c.likelihood.family.name in _WITH_A_TAIL]
        return bool(gains) and 3 * max(gains) + 1 < self._needed(family, price)

    def add(self, family: Copula, price: float, starts: Array | None) -> None:
        """Fit a family from (p, k) starts. Where the exact fit is costly, a rough one serves."""
        start = None if starts is None else starts[:, 0]
        is_cheap = not _cost(family) and not (self.observations.intervals and price)
        if is_cheap or not has_free_value(family):
            self._add_exact(family, price, start)
            return
        needed = self._needed(family, price) - _SLACK
        try:
            # On a long table a stencil leaves the cache, and the family's own derivatives win.
            if starts is not None and self.is_short and _has_formula(family):
                plain = PlainLikelihood(family, self._plain_rows, self.weights, starts)
                start = plain.start()
                if (optimum := _plain_maximum(plain, start, needed)) is not None:
                    self.found.append(Candidate(plain, optimum, price, is_rough=True))
                    return
            own = family._bind(self.observations, self.weights)
            optimum = _rough_maximum(own, own.start() if start is None else start, needed)
            self.found.append(Candidate(own, optimum, price, is_rough=True))
        except _Hopeless:
            pass
        except InfeasibleStartError:
            self._add_exact(family, price, None)

    def _add_exact(self, family: Copula, price: float, start: Array | None) -> None:
        likelihood = family._bind(self.observations, self.weights)
        try:
            optimum = likelihood.maximize(start)
        except InfeasibleStartError:
            return None if start is None else self._add_exact(family, price, None)
        if math.isfinite(optimum.value):
            self.found.append(Candidate(likelihood, optimum, price))

    def with_best_exact(self) -> list[Candidate]:
        """The candidates, best first, with rough fits completed until the best is exact."""
        while (ranked := self._ranked()) and (best := ranked[0]).is_rough:
            self.found.remove(best)
            self._add_exact(best.likelihood.family, best.price, best.optimum.x)
        return [c for c in ranked if c.is_sound] or ranked[:1]

    def finalists(self) -> list[Candidate]:
        """The defaults, and those within two standard errors of the best of a subsample."""
        ranked = self._ranked()
        rows = np.array([c.likelihood.log_density(c.optimum.x) for c in ranked])
        errors = (rows - rows[:1]).std(axis=1) * math.sqrt(rows.shape[1])
        near = [
            c
            for c, error in zip(ranked, errors)
            if self._score(ranked[0]) - self._score(c) <= 2 * error + 1 / self.scale
        ][:_MOST_FINALISTS]
        return near + [c for c in ranked if not c.price and c not in near]


class _Hopeless(Exception):
    pass


def _plain_maximum(plain: PlainLikelihood, start: Array, needed: float) -> Optimum | None:
    """`_rough_maximum`; None if the plain formula overflows, or lacks the digits for some row."""
    if plain.rows.has_far_points:
        return None
    try:
        optimum = _rough_maximum(plain, start, needed)
    except InfeasibleStartError:
        return None
    return optimum if optimum.converged and plain.is_precise(optimum.x) else None


def _rough_maximum(likelihood: Likelihood[Copula], start: Array, needed: float) -> Optimum:
    """A few Newton steps; `_Hopeless` once twice the gain that one promises is too little."""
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

    optimum = maximize(objective, start, region, 1.0, _ROUGH_STEPS, _ROUGH_GAIN)
    optimum.regularised = has_no_maximum(likelihood.parameters, optimum)
    return optimum


def _rough_tau(
    observations: Observations, weights: Array | None, size: float
) -> tuple[float, float]:
    """The tau of the Gaussian copula with this Spearman's rho, and its z-score."""
    centred = observations.U.u - average(observations.U.u, weights)[:, None]
    scale = math.sqrt(average(centred**2, weights).prod())
    r = float(np.clip(average(centred[0] * centred[1], weights) / (scale or 1.0), -0.9999, 0.9999))
    # Midpoints vary less than uniforms, and near independence their rho falls in proportion.
    attenuation = np.clip(12 * scale, 0.2, 1.0) if observations.intervals else 1.0
    rho = 0.9999 * math.tanh(math.atanh(r) / attenuation)
    return math.asin(2 * math.sin(math.pi / 6 * rho)) / (math.pi / 2), r * math.sqrt(size)


def _starts(family: Copula, q: float) -> Array:
    """The working values of `_STARTS`, of shape (p, k)."""
    free = FreeValues(family._parameters_in(2), family._given())
    return np.transpose([free.working(values) for values in _STARTS[family.name](q)])


def _has_formula(family: Copula) -> bool:
    fixed = [value for value in family._given().values() if value is not None]
    return type(family) in FORMULAS and all(abs(value) >= LEAST_VALUE for value in fixed)


def _own_name(family: Copula) -> str:
    """The family's name, unless it only inherits one: a subclass may have other parameters."""
    return vars(type(family)).get("name", "")


def _cost(family: Copula) -> int:
    """0 for a simple family, and else its number of parameters."""
    return 0 if _own_name(family) in _SIMPLE else len(family.parameters)


def _even_rows(observations: Observations, weights: Array | None) -> Array:
    """A systematic sample of the sorted rows, which does not depend on their order."""
    order = np.lexsort(observations.U.logit)
    totals = np.cumsum(np.ones(len(order)) if weights is None else weights[order])
    return order[np.searchsorted(totals, (np.arange(_SUBSAMPLE) + 0.5) / _SUBSAMPLE * totals[-1])]
