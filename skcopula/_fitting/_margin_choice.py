"""Stage one on a data set: a column meets its margin here, or gets one from the pool of "auto"."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._data._dataset import Dataset
from ..inference._joint_fit import Settings
from ..inference._margin_fit import MarginFit
from ..margins import GPD, Margin, Mixture, Ordinal, Truncated, Uniform
from ..margins._likelihood import MarginLikelihood
from ..margins._statistics import quantiles
from ..numerics._arrays import Array, average
from ..numerics._newton import InfeasibleStartError, Optimum
from ._margin_pool import above_zero, core, is_flexible, margin_pool

MarginBinder = Callable[[Margin], MarginLikelihood]

MATERIAL = 1e-4
"""The most probability that "auto" leaves below zero, in a column without negative values."""
_SCREENED = 2000  # On more than twice these rows, flexible families first meet so many quantiles.
_FLEXIBLE_STEPS = 40  # A search that needs more is following a ridge to a limit of its family.


def check_domain(data: Dataset, position: int, family: Margin) -> None:
    """Refuse a column with values that no member of the family can have."""
    lower, upper = family.domain
    x = data.values[position]
    if not family._has_atoms and (
        (lower, upper) == (-math.inf, math.inf)
        or (lower < np.minimum.reduce(x) and (upper == math.inf or np.maximum.reduce(x) < upper))
    ):
        return
    outside, bounds = ~family._allows(x) & (x == x), data.bounds.get(position)
    if bounds is not None:
        is_beyond = (bounds.upper < lower) | (bounds.lower >= upper)
        is_beyond |= (bounds.upper == lower) & (not family._has_atoms)
        outside = np.where(bounds.lower < bounds.upper, is_beyond, outside)
    if not outside.any():
        return
    (found, rule), count = family._requirement, int(outside.sum())
    raise ValueError(
        f"{data.columns.title(position)} has {count} value{'s' * (count > 1)} {found} (the first "
        f"in {data.row(int(outside.argmax()))}), but the {family._title} margin needs {rule}. Use "
        f"{_cure(data, position, family)}."
    )


def _cure(data: Dataset, position: int, family: Margin) -> str:
    if isinstance(family, Uniform):
        return "margins='empirical', which ranks the columns itself"
    label, least = data.columns.labels[position], np.fmin.reduce(data.values[position])
    if isinstance(family, Truncated) or (isinstance(family, GPD) and family.threshold):
        return "a bound beyond all the values, or drop the rows that it excludes"
    if least == 0 == family.domain[0] and not family._has_atoms:
        return f"margins={{{label!r}: 'zero_{family._title}'}} for an atom at 0, or 'empirical'"
    if family._has_atoms:
        return f"margins={{{label!r}: 'auto'}}, or 'empirical'"
    return f"margins={{{label!r}: 'empirical'}}, or a family on the real line such as 'student'"


def for_column(data: Dataset, position: int, family: Margin) -> Margin:
    """The family for a column that may hold labels, which only levels can describe."""
    if position in data.columns.categories and isinstance(family, Ordinal):
        kind = data.columns.types[position]
        try:
            return family._coded(kind.levels, kind.is_ordered)
        except ValueError as error:
            raise ValueError(f"{data.columns.title(position)}: {error}") from None
    return family


def bind_margin(data: Dataset, position: int, family: Margin, optimum: Optimum) -> MarginFit:
    """A margin on its column, at an estimate that is already known."""
    family = for_column(data, position, family)
    with np.errstate(all="ignore"):
        return _margin_fit(data, position, _likelihood(data, position, family), optimum)


def _likelihood(data: Dataset, position: int, family: Margin) -> MarginLikelihood:
    x, weights, _ = data.column(position)
    return family._bind(x, weights, data.column_bounds(position))


def _margin_fit(
    data: Dataset, position: int, likelihood: MarginLikelihood, optimum: Optimum
) -> MarginFit:
    rows = data.column(position)[2]
    return MarginFit(likelihood, optimum, rows, data.n_rows, data.sampling.rows(rows))


def fit_margin(
    data: Dataset,
    position: int,
    family: Margin,
    settings: Settings,
    bind: MarginBinder | None = None,
    start: Array | None = None,
) -> MarginFit:
    """Stage one for one column. `bind` replaces the family's own likelihood of it."""
    family = for_column(data, position, family)
    check_domain(data, position, family)
    try:
        with np.errstate(all="ignore"):
            likelihood = _likelihood(data, position, family) if bind is None else bind(family)
            optimum = likelihood.maximize(start, settings.max_iter, settings.tol)
    except InfeasibleStartError:
        optimum = None
    except ValueError as error:
        raise ValueError(f"{data.columns.title(position)}: {error}") from None
    if optimum is None or not math.isfinite(optimum.value):
        title = data.columns.title(position)
        raise ValueError(
            f"{title} cannot be fitted by the margin {family._label}: some values lie outside its "
            "support, or beyond what floating point can hold. Free any fixed parameter, rescale "
            "the column, or use another family such as 'empirical'."
        )
    return _margin_fit(data, position, likelihood, optimum)


def choice_score(fit: MarginFit) -> float:
    """What "auto" ranks by: TIC, but a flexible family pays as under BIC beyond two parameters.

    Such a family has many ways to follow noise, and its p* can be far too small.
    """
    count, size = len(fit.optimum.x), fit.likelihood.size
    if not is_flexible(fit.likelihood.family):
        return fit.tic
    return min(fit.tic, 2 * (fit.optimum.value - count)) - _flexible_charge(count, size)


def _flexible_charge(count: int, size: float) -> float:
    return max(count - 2, 0) * max(math.log(size) - 2, 1.0)


def pool_fits(
    data: Dataset,
    position: int,
    settings: Settings,
    bind: MarginBinder | None = None,
    families: Sequence[Margin] | None = None,
) -> list[MarginFit]:
    """The admissible fits of a pool, by default the column's, with the best `choice_score` first.

    Flexible families are tried only where the simple ones miss. In a column without negative
    values, a fit with material mass below zero is truncated there, or dropped.
    """
    pool = margin_pool(data, position) if families is None else list(families)
    if len(pool) == 1:
        return [fit_margin(data, position, pool[0], settings, bind)]
    contest = _Contest(data, position, settings, bind)
    for family in pool:
        if not is_flexible(family):
            contest.enter(family)
    # Covariates can move a family's location, and a mixture has none.
    flexible = [f for f in pool if is_flexible(f) and not (bind and isinstance(core(f), Mixture))]
    if flexible and contest.leaves_room():
        contest.enter_flexible(flexible)
    return contest.ranking() or [fit_margin(data, position, pool[0], settings, bind)]


class _Contest:
    """The fits of one column's pool, as they come in."""

    def __init__(
        self, data: Dataset, position: int, settings: Settings, bind: MarginBinder | None
    ) -> None:
        self.data, self.position, self.settings, self.bind = data, position, settings, bind
        self.x, self.weights, _ = data.column(position)
        self.is_signed = bool(self.x.min() < 0)
        self.fits: list[MarginFit] = []
        self.leaking: list[tuple[MarginFit, float]] = []

    def fit(self, family: Margin, start: Array | None = None) -> MarginFit | None:
        """The family's fit, unless it fails, or is flexible and not to be trusted."""
        settings = self.settings
        if is_flexible(family):
            settings = replace(settings, max_iter=min(settings.max_iter, _FLEXIBLE_STEPS))
        with contextlib.suppress(ValueError):
            fit = fit_margin(self.data, self.position, family, settings, self.bind, start)
            if not is_flexible(family) or self._is_trusted(fit):
                return fit
        return None

    def enter(self, family: Margin, start: Array | None = None) -> MarginFit | None:
        fit = self.fit(family, start)
        if fit is not None:
            is_open = not self.is_signed and family.domain[0] < 0
            with np.errstate(all="ignore"):
                below = float(fit.family._below(np.zeros(1)).u[0]) if is_open else 0.0
            if below > MATERIAL:
                self.leaking.append((fit, below))
            else:
                self.fits.append(fit)
        return fit

    def enter_flexible(self, families: list[Margin]) -> None:
        """Try a third hump only where a second one is nearly as good as anything so far."""
        two_humps = -math.inf
        for family, start in self._screened(families):
            inner = core(family)
            humps = len(inner.components) if isinstance(inner, Mixture) else 0
            floor = self._best() - 2 * _flexible_charge(5, self._size)
            if humps > 2 and start is None and -math.inf < two_humps < floor:
                continue
            fit = self.enter(family, start)
            if fit is not None and humps == 2:
                two_humps = max(two_humps, choice_score(fit))

    def _screened(self, families: list[Margin]) -> list[tuple[Margin, Array | None]]:
        """On a long column, the two families that do best on its quantiles, if they gain enough."""
        if (
            len(self.x) <= 2 * _SCREENED
            or self.bind is not None
            or self.position in self.data.bounds
            or families[0]._is_discrete
            or not self.fits
        ):
            return [(family, None) for family in families]
        sample = quantiles(self.x, self.weights, (np.arange(_SCREENED) + 0.5) / _SCREENED)
        with np.errstate(all="ignore"):
            best, found = max(fit.family._evaluate(sample)[0].sum() for fit in self.fits), []
            for family in families:
                with contextlib.suppress(ValueError):
                    optimum = family._bind(sample, None).maximize(None, _FLEXIBLE_STEPS)
                    gain = optimum.value - best - len(optimum.x) / 2
                    if optimum.converged and not optimum.at_bound.any() and gain > 0:
                        found.append((gain, family, optimum.x))
        found.sort(key=lambda entry: -entry[0])
        return [(family, start) for _, family, start in found[:2]]

    @property
    def _size(self) -> float:
        return float(len(self.x) if self.weights is None else self.weights.sum())

    def _best(self) -> float:
        return max((choice_score(fit) for fit in self.fits if fit.is_sound), default=-math.inf)

    def leaves_room(self) -> bool:
        """Whether the best fit so far misses, by Neyman's smooth test or by skew and kurtosis.

        Each statistic is about twice the log-likelihood that a wider family could gain, and that
        family would pay at least 2 log n.
        """
        sound = [fit for fit in self.fits if fit.is_sound]
        if self._size < 20 or not sound:
            return self._size >= 20
        best = max(sound, key=choice_score)
        if best.own_intervals is not None:
            return True
        U, orders = best.own_uniforms, np.arange(1, 9)
        legendre = np.polynomial.legendre.legvander(2 * U.u - 1, 8).T[1:]
        smooth = (2 * orders + 1) @ np.square(average(legendre, self.weights))
        z = np.clip(U.normal, -1e3, 1e3)
        skew, kurtosis = average(np.array([z * z * z, np.square(z * z) - 3]), self.weights)
        gain = self._size * max(smooth, skew**2 / 6 + kurtosis**2 / 24)
        return bool(gain > max(10, 1.5 * math.log(self._size)))

    def _is_trusted(self, fit: MarginFit) -> bool:
        """Whether a flexible fit is a proper maximum that leaves room beyond the extreme values."""
        if not fit.is_sound or fit.optimum.at_bound.any():
            return False
        inner = core(fit.family)
        if isinstance(inner, Mixture) and np.min(np.asarray(inner.weights)) * self._size < 4:
            return False
        if inner._is_discrete or self.bind is not None:
            return True
        # A new extreme often lies as far out again as the last few values are spread. If those
        # are tied, take a tenth of the way from the median.
        few = min(5 / self._size, 0.5)
        edges = quantiles(self.x, self.weights, [0, few, 0.5, 1 - few, 1])
        ends = edges[[0, 4]]
        distances = np.maximum(abs(ends - edges[[1, 3]]), abs(ends - edges[2]) / 10)
        beyond = ends + [-1, 1] * distances
        beyond[0] = beyond[0] if self.is_signed else max(beyond[0], ends[0] / 2)
        with np.errstate(all="ignore"):
            fall = inner._log_density_anywhere(ends) - inner._log_density_anywhere(beyond)
        return not (fall > 30).any()

    def ranking(self) -> list[MarginFit]:
        """The fits, best first. One that degenerates ranks last."""
        # Truncation gains about the mass that it removes, in each row.
        expected = [
            choice_score(fit) - 2 * self._size * math.log1p(-min(below, 0.5))
            for fit, below in self.leaking
        ]
        for k in np.argsort(expected)[::-1][:2]:
            (fit, below), best = self.leaking[k], self._best()
            if fit.is_sound and below < 0.1 and expected[k] > best + 2:
                truncated = self.fit(above_zero(fit.likelihood.family), fit.optimum.x)
                if truncated is not None and not truncated.optimum.at_bound.any():
                    self.fits.append(truncated)
        # A near tie goes to the earlier family, so that rounding never decides.
        ranks = [(fit.is_sound, choice_score(fit) - 1e-6 * k) for k, fit in enumerate(self.fits)]
        return [self.fits[k] for k in sorted(range(len(ranks)), key=ranks.__getitem__)[::-1]]


def choose_margin(
    data: Dataset, position: int, settings: Settings, bind: MarginBinder | None = None
) -> MarginFit:
    """The fit that "auto" gives a column."""
    return pool_fits(data, position, settings, bind)[0]


def fit_margins(
    data: Dataset, families: Sequence[Margin | None], settings: Settings
) -> list[MarginFit]:
    """Stage one for the active columns. A family of None is chosen from the data."""
    fits = [
        choose_margin(data, j, settings)
        if family is None
        else fit_margin(data, j, family, settings)
        for j, family in ((j, families[j]) for j in data.active)
    ]
    if absent := absent_shared(settings, (fit.likelihood.family for fit in fits)):
        for k, j in enumerate(data.active):
            if families[j] is None:
                fits[k] = pool_fits(data, j, settings, families=margin_pool(data, j, absent))[0]
    return fits


def absent_shared(settings: Settings, families: Iterable[Margin]) -> set[str]:
    """The shared parameters that none of the families has. "auto" then chooses again for them."""
    if not settings.shared:
        return set()
    return set(settings.shared).difference(p.name for one in families for p in one.parameters)
