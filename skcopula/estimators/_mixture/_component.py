"""The M-step for one component: a weighted two-stage fit, and whether it has collapsed."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data._dataset import Dataset
from ..._families._observations import Observations
from ..._families._uniforms import Uniforms
from ..._fitting._gaussian_screen import GaussianScreen, joint_pool_fits
from ..._fitting._margin_choice import check_domain, fit_margin
from ..._fitting._margin_pool import core, margin_pool
from ..._fitting._stages import active_copula, fit_copula, joint_distribution
from ...copulas import Copula
from ...copulas._elliptical._base import Elliptical
from ...copulas._elliptical._pairwise_likelihood import PairwiseLikelihood
from ...copulas._intervals._interval_likelihood import SplitRows
from ...copulas._likelihood import CopulaLikelihood
from ...distribution._joint import JointDistribution
from ...inference._joint_fit import JointFit, Settings
from ...inference._margin_fit import MarginFit
from ...margins import Margin, Mixture, Ordinal
from ...numerics._arrays import Array
from ._component_rows import component_rows, weights_of

_SETTINGS = Settings(inference=False, max_iter=50, tol=1e-8)
_MEDIAN = Uniforms(np.array([0.5]))


class CollapseError(ValueError):
    """A component lies on too few rows, on tied values or in a plane."""


class Component(NamedTuple):
    """A fitted component, with its families and working values, from which the next fit starts."""

    distribution: JointDistribution
    copula: Copula
    margins: list[Margin]
    theta: Array | None
    margin_starts: list[Array]
    n_params: int


class ComponentFitter:
    """What every component of a table may be, decided once from the whole table.

    Parameters
    ----------
    families : each column's margin, or None where each component chooses its own.
    """

    def __init__(self, data: Dataset, copula: Copula, families: Sequence[Margin | None]) -> None:
        self.copula = active_copula(data, copula)
        self.pools: list[list[Margin]] = []
        self.distinct = [np.unique(data.column(j)[0]) for j in data.active]
        self.atoms: dict[int, tuple[str, Array]] = {}
        for j, distinct in zip(data.active, self.distinct):
            if (family := families[j]) is None:
                pool = _component_pool(margin_pool(data, j))
            else:
                check_domain(data, j, family)
                pool = [family]
            self.pools.append(pool)
            if pool[0]._has_atoms:
                self.atoms[j] = pool[0]._kind, distinct
        is_given = getattr(copula, "_is_chosen", True)  # A vine may still have to be chosen.
        self.has_choices = not is_given or any(len(pool) > 1 for pool in self.pools)
        self.has_boxes = len(data.active) > 2 and bool(self.atoms or data.bounds)
        self.n_continuous = len(data.active) - len(self.atoms)
        self.fewest = 2 * len(data.active) + 2
        """The least weight of a component. With little more than d rows, it fits them by chance."""

    def whole(self, data: Dataset) -> JointFit:
        """The fit of a single component to all rows. Any error is the user's to see."""
        return fit_copula(data, self._choose(data, False), self.copula, _SETTINGS)

    def fit(
        self, data: Dataset, shares: Array, previous: Component | None, chooses: bool
    ) -> Component:
        """Fit a component to rows with these probabilities; a ValueError if it has collapsed.

        The first fit chooses among the quick families, and one with `chooses` among all.
        """
        if shares @ weights_of(data) < self.fewest or shares.sum() < 2 * self.n_continuous:
            raise CollapseError
        rows = component_rows(data, shares, self.atoms)
        if rows.observed is not None and (rows.observed @ weights_of(rows)).min() < 3:
            raise CollapseError
        if previous is None or chooses:
            margins, copula, theta = self._choose(rows, previous is None), self.copula, None
        else:
            starts = zip(data.active, previous.margins, previous.margin_starts)
            margins = [_refit(rows, *start) for start in starts]
            copula, theta = previous.copula, previous.theta
        bind = None
        if self.has_boxes and isinstance(copula, Elliptical):
            # The full likelihood of boxes takes ten times as long as the pairs', in every step.
            bind = partial(_pairwise_likelihood, copula, rows.weights)
        fit = fit_copula(rows, margins, copula, _SETTINGS, theta, bind)
        if fit.optimum.regularised or any(map(_is_on_ties, margins, self.distinct)):
            raise CollapseError
        return as_component(rows, fit)

    def _choose(self, rows: Dataset, is_quick: bool) -> list[MarginFit]:
        """The margins with the best BIC, together with a Gaussian copula.

        Every family but the pool's first also pays for the choice, so that noise seldom decides.
        """
        fits, scores = [], []
        for j, pool in zip(rows.active, self.pools):
            quick = [family for family in pool if len(core(family).parameters) <= 2]
            found = joint_pool_fits(rows, j, _SETTINGS, quick if is_quick and quick else pool)
            found = [fit for fit in found if len(found) > 1 and fit.is_sound] or found[:1]
            prices = [
                len(fit.optimum.x) * math.log(rows.size)
                + 2 * math.log(len(pool)) * (core(fit.likelihood.family) != core(pool[0]))
                for fit in found
            ]
            fits.append(found)
            scores.append([2 * fit.optimum.value - price for fit, price in zip(found, prices)])
        if all(len(found) == 1 for found in fits):
            return [found[0] for found in fits]
        choice = GaussianScreen(rows, fits, scores).maxima()[0]
        return [found[k] for found, k in zip(fits, choice)]


def as_component(rows: Dataset, fit: JointFit) -> Component:
    model = fit.model
    return Component(
        joint_distribution(rows, fit),
        model.copula.family,
        [margin.likelihood.family for margin in model.margins],
        model.theta if fit.status == "ok" else None,
        [margin.optimum.x for margin in model.margins],
        model.size,
    )


def _pairwise_likelihood(
    copula: Elliptical, weights: Array | None, observations: Observations
) -> CopulaLikelihood:
    if not observations.intervals:
        return copula._bind(observations, weights)
    split = SplitRows(observations, weights, (False,) * observations.U.shape[0])
    return PairwiseLikelihood(copula, observations, weights, split)


def _component_pool(pool: list[Margin]) -> list[Margin]:
    """The families with one hump: humps are the components' to explain."""
    return [family for family in pool if not isinstance(core(family), Mixture | Ordinal)] or pool


def _refit(rows: Dataset, j: int, family: Margin, start: Array) -> MarginFit:
    """A margin's fit from the previous iteration's values, or afresh if they are not feasible."""
    with contextlib.suppress(ValueError):
        return fit_margin(rows, j, family, _SETTINGS, start=start)
    return fit_margin(rows, j, family, _SETTINGS)


def _is_on_ties(margin: MarginFit, distinct: Array) -> bool:
    """Whether a density has shrunk onto one value, where its likelihood has no bound.

    That is so if over 3/4 of its probability is nearer to one value than to any other.
    """
    family = margin.family
    if family._is_discrete:
        return False
    if family._has_atoms:
        family, distinct = core(family), distinct[distinct != 0]
    centre = family._inverse(_MEDIAN)[0]
    k = int(distinct.searchsorted(centre))
    near = distinct[max(k - 2, 0) : k + 2]
    if len(near) < 2:
        return False
    # Each value's cell is as wide on both sides as on its narrower one: a gap is no rounding.
    gaps = np.diff(near)
    half = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) / 2
    ends = family._transform(np.append(near - half, near + half)).u.reshape(2, -1)
    return bool((ends[1] - ends[0]).max() > 0.75)
