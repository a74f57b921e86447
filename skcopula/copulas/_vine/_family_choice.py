"""Choosing an edge's family, and the charge for having chosen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._families._likelihood import has_no_maximum
from ..._families._observations import Observations
from ...numerics._arrays import Array, average, total, weighted
from ...numerics._newton import MAX_ITER, TOL, InfeasibleStartError, Optimum
from .._base import Copula
from .._independence import Independence
from .._intervals._cells import distinct_rows
from ._family_screening import Candidate, contenders
from ._quadrature import normal_points

HELD_OUT = 0.1
_SOBOL_POINTS = 512


class EdgeFit(NamedTuple):
    """An edge's family with its free values left None, and the same with the estimates."""

    family: Copula
    copula: Copula
    optimum: Optimum
    charge: float = 0.0

    @property
    def gain(self) -> float:
        """The log-likelihood that is to be expected on as many new rows."""
        return self.optimum.value - len(self.optimum.x) - self.charge


def fit_family(
    family: Copula,
    observations: Observations,
    weights: Array | None,
    start: Array | None = None,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
) -> EdgeFit:
    """The maximum of a pair's likelihood. `start` is a hint."""
    if isinstance(family, Independence) or not observations.U.shape[1]:
        return EdgeFit(family, family, Optimum(np.empty(0), 0.0, np.empty(0, bool)))
    likelihood = family._bind(observations, weights)
    try:
        optimum = likelihood.maximize(start, max_iter, tol)
    except InfeasibleStartError:
        if start is None:
            raise
        optimum = likelihood.maximize(None, max_iter, tol)
    return EdgeFit(family, likelihood.fitted(optimum.x), optimum)


def choose_family(
    families: Sequence[Copula], observations: Observations, weights: Array | None
) -> EdgeFit:
    """The family with the best AIC, where the Gaussian and independence are the defaults.

    Each of the k other families also pays log k, so that together they have one default's chance.
    """
    others = sum(family.name not in ("gaussian", "independence") for family in families)
    prices = [
        0.0 if family.name in ("gaussian", "independence") else math.log(others)
        for family in families
    ]
    if observations.intervals:  # Equal rows count once.
        ends = [observations.end(end).logit for end in range(len(observations.end_columns))]
        first, labels = distinct_rows(ends)
        observations, weights = observations.rows(first), np.bincount(labels, weights) * 1.0
    found = contenders(families, prices, observations, weights)
    if not found:
        return fit_family(Independence(), observations, weights)
    return _edge_fit(found[0], selection_charge(found, weights))


def selection_charge(candidates: Sequence[Candidate], weights: Array | None) -> float:
    """What cross-validation would take off the first one's penalised log-likelihood for its choice.

    With T the candidates' sums and V the covariance of those, a share f of the rows would sum to
    H = f T + sqrt(f (1 - f)) e, where e ~ N(0, V). The choice is made again on T - H, and is
    judged by H / f. No row is refitted, and the rows' order plays no part.
    """
    if len(candidates) < 2:
        return 0.0
    rows = np.array([c.likelihood.log_density(c.optimum.x) for c in candidates])
    sums = total(rows, weights) - [len(c.optimum.x) for c in candidates]
    rows, sums = rows - rows[0], sums - sums[0]  # Only differences count.
    rows -= average(rows, weights)[:, None]
    variances, axes = np.linalg.eigh(weighted(rows, weights) @ rows.T)
    noise = _antithetic_points(len(sums)) @ (axes * np.sqrt(np.maximum(variances, 0)) @ axes.T)
    held_out = held_out_sums(sums, noise)
    choices = (sums - held_out - [c.price for c in candidates]).argmax(axis=1)
    if not choices.any():
        return 0.0
    return -float(held_out[np.arange(len(choices)), choices].mean()) / HELD_OUT


def held_out_sums(sums: Array, noise: Array) -> Array:
    """What the held-out rows sum to, given noise with the variance of all rows' sum."""
    return HELD_OUT * sums + math.sqrt(HELD_OUT * (1 - HELD_OUT)) * noise


@lru_cache(maxsize=64)
def _antithetic_points(dim: int) -> Array:
    points = normal_points(dim, _SOBOL_POINTS).T
    return np.vstack([points, -points])


def _edge_fit(candidate: Candidate, charge: float) -> EdgeFit:
    """A value that ended on its boundary is part of the choice: it is fixed, and charged 1.

    One at perfect dependence stays free, so that the fit warns of it.
    """
    likelihood, optimum = candidate.likelihood, candidate.optimum
    family, copula = likelihood.family, likelihood.fitted(optimum.x)
    if optimum.at_bound.any() and not has_no_maximum(likelihood.parameters, optimum):
        free, values = ~optimum.at_bound, copula._given()
        fixed = [p.name for p, is_free in zip(likelihood.parameters, free) if not is_free]
        family = family._with({name: values[name] for name in fixed})
        optimum = replace(optimum, x=optimum.x[free], at_bound=optimum.at_bound[free], basis=None)
        charge += len(fixed)
    return EdgeFit(family, copula, optimum, charge)
