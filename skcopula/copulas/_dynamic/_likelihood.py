"""The likelihood of DCC, and its search: S by moments, then a, b and df by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._families._likelihood import FreeValues
from ..._families._observations import Intervals, Observations
from ..._notes import Note
from ...exceptions import DataWarning
from ...numerics._arrays import Array, Value
from ...numerics._correlation import floor_eigenvalues, is_singular, shrink
from ...numerics._newton import MAX_ITER, TOL, Objective, Optimum, Region, maximize
from ...numerics._rectangle._truncated import normal_moments
from .._elliptical._correlation_vector import PairParameters
from .._elliptical._matrix_search import START_DF
from .._likelihood import CopulaLikelihood, CopulaTerms
from ._density import Density, Quantiles, density
from ._recursion import Holes, Shocks, lagged_sums, packing_of, sample_correlation
from ._terms import FullTerms

if TYPE_CHECKING:
    from ._dcc import DCC

MIN_ROWS = 30
_MARGIN = 1e-6
"""How far a + b stays from 1."""
_GUESSES = ((0.03, 0.94), (0.007, 0.985), (0.05, 0.6))
_CLEAR_DYNAMICS = 8.0
"""The gain in log-likelihood over a constant correlation above which one search is trusted."""
_LEAST_EIGENVALUE = 0.01
_STEP = 1e-5
_NOTABLE_LOSS, _LARGEST_LOSS = 0.005, 0.03
"""Of `_hidden_variance`. Ten equally likely levels exceed the second."""
_TIED = (
    "DCC takes tied or censored values at the middle of their interval, and some intervals are "
    "wide enough to weaken its correlations. Compare with a constant copula, which is exact."
)
_REPAIRED = (
    "The correlations of the pairs' own overlaps do not form a positive definite matrix, so DCC's "
    "corr is the nearest one that does, and its errors are approximate. Drop the shortest series."
)


class Point(NamedTuple):
    """The recursion at some values. The derivatives in t = 1 / df are None if df is fixed."""

    scores: Quantiles
    shocks: Shocks
    F: Array
    Q: Array
    density: Density
    dS_dt: Array | None


class Stage(NamedTuple):
    """The likelihood of the second stage."""

    objective: Objective
    region: Region
    size: float


def _hidden_variance(cells: Intervals) -> float:
    """The share of a column's variance, on the normal scale, that lies within its intervals."""
    wide = cells.rows(np.flatnonzero(cells.mask))
    variances = normal_moments(wide.lower.normal, wide.upper.normal)[2]
    return float(np.nansum(variances)) / len(cells.mask)


class DCCLikelihood(CopulaLikelihood):
    """t holds the correlations of S unless they are fixed, then the free ones of a, b and 1 / df.

    S is not a root of the scores, so the fit is stepwise. A row without any value takes no time:
    `steps` are the other rows. A narrow interval counts as its midpoint.
    """

    family: DCC
    joint_refusal = (
        "DCC is estimated in stages, with its long-run correlations from moments, so it has no "
        "'ml' or 'one-step' fit. Use method='two-stage'."
    )

    def __init__(self, family: DCC, observations: Observations) -> None:
        U, observed = observations.U, observations.observed
        super().__init__(family, U, observed, None, observations.intervals)
        with np.errstate(all="ignore"):
            losses = {j: _hidden_variance(cells) for j, cells in observations.intervals.items()}
        self._loss = max(losses.values(), default=0.0)
        if self._loss > _LARGEST_LOSS:
            raise ValueError(
                "DCC needs continuous columns, but the one at position "
                f"{max(losses, key=losses.__getitem__)} is discrete, or heavily tied or censored. "
                "Drop it, or use a constant copula such as 'gaussian'."
            )
        self.packing = packing_of(U.shape[0])
        self.packing.check_size(self.n_rows)
        given = family._given()
        if given["a"] == 0 and given["b"] is None:  # b then has no effect.
            given["b"] = 0.0
        self.others = FreeValues(family.parameters[1:], given)
        self.n_corr = self.packing.n_pairs * (family.corr is None)
        self.is_stepwise = bool(self.n_corr)
        self.parameters = self.others.parameters
        if self.n_corr:
            self.parameters = PairParameters(self.packing.pairs, self.parameters)
        self.names = [parameter.name for parameter in self.others.parameters]
        self.steps: slice | Array = slice(None)
        self.z, self.present, self.holes = U.normal, None, None
        if observed is not None:
            self.steps = np.flatnonzero(observed.any(axis=0))
            self.z = np.where(observed, U.normal, 0.0).take(self.steps, axis=1)
            if not observed[:, self.steps].all():
                self.present = observed.take(self.steps, axis=1)
                self.holes = Holes(self.present)
        if {"a", "b"} & set(self.names) and self.z.shape[1] < MIN_ROWS:
            raise ValueError(
                f"The series are too short: DCC needs at least {MIN_ROWS} rows to estimate a and "
                f"b; got {self.z.shape[1]}. Use more data, or a constant copula such as 'gaussian'."
            )

    # The recursion.

    @cached_property
    def _is_singular(self) -> bool:
        """Whether the sample correlation of the normal scores is not positive definite."""
        return bool(self.n_corr) and is_singular(sample_correlation(self.z, self.present))

    @cached_property
    def _needs_repair(self) -> bool:
        """Whether that comes from the holes, and not from columns that determine each other."""
        if self.present is None or not self._is_singular:
            return False
        return bool(np.linalg.eigvalsh(sample_correlation(self.z, self.present))[0] < -1e-6)

    @property
    def notes(self) -> Sequence[Note]:  # type: ignore[override]
        messages = [_REPAIRED] * self._needs_repair + [_TIED] * (self._loss > _NOTABLE_LOSS)
        return [Note(DataWarning, message) for message in messages]

    def target(self, x: Array) -> Array:
        """S, for these scores."""
        if not self.n_corr:
            return self.family._matrix
        S = sample_correlation(x, self.present)
        return floor_eigenvalues(S, _LEAST_EIGENVALUE) if self._needs_repair else S

    def values(self, own: Array) -> tuple[float, float, float]:
        """a, b and df, from the entries of t that follow the correlations."""
        a, b, *df = map(float, self.others.values(own))
        return a, b, df[0] if df else math.inf

    def point(self, own: Array, S: Array | None = None, order: int = 1) -> Point:
        """The recursion at these entries of t; by default with S from the scores."""
        (a, b, df), in_df = self.values(own), order > 0 and "df" in self.names
        scores, dS_dt = Quantiles(self.z, df, in_df), None
        if in_df:
            up, down = (self.target(scores.x + h * scores.dx_dt) for h in (_STEP, -_STEP))
            dS_dt = (up - down) / (2 * _STEP)
        shocks = Shocks(self.target(scores.x) if S is None else S, scores.x, self.holes)
        F = lagged_sums(shocks.packed(), b)
        Q = a * F + self.packing.pack(shocks.S)
        return Point(scores, shocks, F, Q, density(Q, scores, self.present, order > 0), dS_dt)

    def point_at(self, t: Array, order: int = 1) -> Point:
        """The recursion at the whole of t."""
        S = self.packing.pairs.matrix(t[: self.n_corr]) if self.n_corr else None
        return self.point(t[self.n_corr :], S, order)

    def own_scores(self, own: Array, point: Point) -> Array:
        """Each step's derivatives in the free ones of a, b and 1 / df, while S follows df."""
        (a, b, _), G, scores = self.values(own), point.density.in_Q, point.scores
        rows = []
        if "a" in self.names:
            rows.append(np.einsum("en,en->n", G, point.F))
        if "b" in self.names:
            rows.append(a * np.einsum("en,en->n", G, lagged_sums(point.F, b)))
        if point.dS_dt is not None:
            dF_dt = lagged_sums(point.shocks.forward(point.dS_dt, scores.dx_dt), b)
            in_Q = a * np.einsum("en,en->n", G, dF_dt) + self.packing.pack(point.dS_dt)[:, 0] @ G
            in_w = np.einsum("jn,jn->n", point.density.in_w, scores.dw_dt)
            rows.append(point.density.in_t + in_w + in_Q)
        return np.reshape(rows, (len(rows), G.shape[1]))

    def scatter(self, terms: Array) -> Array:
        """The terms of all rows, from those of the steps."""
        if terms.shape[-1] == self.n_rows:
            return terms
        whole = np.zeros((*terms.shape[:-1], self.n_rows))
        whole[..., self.steps] = terms
        return whole

    @cached_property
    def midpoint_derivatives(self) -> list[Value]:
        """For each end, d logit(its column's point or midpoint) / d logit(end)."""
        observations = self.observations
        derivatives: list[Value] = [1.0] * len(observations.end_columns)
        for end, j in enumerate(observations.end_columns):
            if j in observations.intervals:
                u, middle = observations.end(end), self.U.columns[j]
                half = np.exp(u.log_u + u.log_v - middle.log_u - middle.log_v) / 2
                derivatives[end] = np.where(observations.intervals[j].mask, half, float(end == j))
        return derivatives

    def log_density(self, t: Array) -> Array:
        return self.scatter(self.point_at(t, 0).density.value)

    def terms(self, t: Array) -> CopulaTerms:
        return FullTerms(self, t)

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        terms = self.terms(t)
        return terms.value, terms.gradient, terms.hessian

    # The search.

    @cached_property
    def _own_region(self) -> Region:
        lower, upper = np.reshape([p.box for p in self.others.parameters], (-1, 2)).T.copy()
        in_sum = np.isin(self.names, ["a", "b"])
        room = 1 - sum(self.family._given()[name] or 0.0 for name in "ab")
        limit = max(room - _MARGIN, room / 2)
        if in_sum.sum() == 2:
            return Region(lower, upper, in_sum[None] * 1.0, np.array([limit]))
        upper[in_sum] = limit
        return Region(lower, upper)

    @cached_property
    def region(self) -> Region:
        own, ones = self._own_region, np.ones(self.n_corr)
        normals = None if own.normals is None else np.append(0 * ones, own.normals)[None]
        return Region(np.append(-ones, own.lower), np.append(ones, own.upper), normals, own.limits)

    def _working(self, a: float, b: float, df: float) -> Array:
        """The nearest feasible entries of t."""
        return np.clip(self.others.working([a, b, df]), *self._own_region[:2])

    def _value(self, own: Array) -> float:
        value = float(self.point(own, order=0).density.value.sum())
        return -math.inf if math.isnan(value) else value

    @cached_property
    def _starts(self) -> list[Array]:
        """Feasible points, the most likely first."""
        points = [self._working(a, b, START_DF) for a, b in _GUESSES]
        return sorted(np.unique(points, axis=0), key=self._value, reverse=True)

    def start(self) -> Array:
        return self._whole(self._starts[0])

    def _whole(self, own: Array) -> Array:
        """t, with S from the scores."""
        S = self.target(Quantiles(self.z, self.values(own)[2]).x)
        return np.concatenate([self.packing.pairs.vector(S)[: self.n_corr], own])

    def _own_objective(self, own: Array) -> tuple[float, Array, Array]:
        """The likelihood of a, b and 1 / df. Minus the scores' outer product is its Hessian."""
        point = self.point(own)
        scores = self.own_scores(own, point)
        return float(point.density.value.sum()), scores.sum(axis=1), -scores @ scores.T

    def stage(self, t: Array, position: int) -> tuple[Stage, slice]:
        """The likelihood that a parameter maximises, for its profile, and its part of t."""
        if position < self.n_corr:
            raise ValueError(
                "DCC's correlations are moments, which maximise no likelihood, so they have no "
                "profile. Use method='auto' or 'bootstrap'."
            )
        return Stage(self._own_objective, self._own_region, self.size), slice(self.n_corr, None)

    def profile_depth(self, t: Array, position: int) -> float:
        """The most that a parameter's profile can fall. With a = 0, every b fits equally well."""
        if self.names[:2] != ["a", "b"] or position != self.n_corr + 1:
            return math.inf
        own = t[self.n_corr :]
        with np.errstate(all="ignore"):
            return self._value(own) - self._value(np.append([0.0, 0.0], own[2:]))

    def _climb(self, start: Array, max_iter: int, tol: float) -> Optimum:
        """Newton steps on `_own_objective`, whose Hessian gets BFGS corrections."""
        visited: list[tuple[Array, Array]] = []

        def objective(own: Array) -> tuple[float, Array, Array]:
            value, gradient, hessian = self._own_objective(own)
            information = -hessian
            if np.isfinite(gradient).all():
                visited.append((own, gradient))
            recent = visited[-len(own) - 1 :]
            for (before, old), (after, new) in pairwise(recent):
                step, change = after - before, old - new
                expected = information @ step
                if step @ change > 0.1 * (step @ expected) > 0:
                    information += np.outer(change, change) / (step @ change)
                    information -= np.outer(expected, expected) / (step @ expected)
            return value, gradient, -information

        return maximize(objective, start, self._own_region, self.size, max_iter, tol)

    def _search(self, start: Array | None, max_iter: int, tol: float) -> Optimum:
        """Where the correlations barely move, the likelihood often has several maxima."""
        if not self.names:
            return Optimum(np.empty(0), self._value(np.empty(0)), np.empty(0, bool))
        if start is None and (earlier := self.family._warm_start) and earlier["a"] > 0:
            start = self._working(earlier["a"], earlier["b"], earlier.get("df", START_DF))
        best = self._climb(self._starts[0] if start is None else start, max_iter, tol)
        if self.names[:2] != ["a", "b"]:
            return best
        constant = self._value(np.append([0.0, 0.0], best.x[2:]))
        if not (best.converged and best.value > constant + _CLEAR_DYNAMICS):
            for other in self._starts[start is None :]:
                optimum = self._climb(other, max_iter, tol)
                if optimum.value > best.value + 1e-6:
                    best = optimum
        if best.x[0] == 0:  # The constant copula, in which b has no effect.
            best.x[1], best.at_bound[:2], best.basis = 0.0, True, None
        return best

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        with np.errstate(all="ignore"):
            if self._is_singular and not self._needs_repair:
                S = shrink(sample_correlation(self.z, self.present))
                t = np.append(self.packing.pairs.vector(S), self._working(0.0, 0.0, START_DF))
                value = float(self.log_density(t).sum())
                return Optimum(t, value, np.zeros(len(t), bool), regularised=True)
            own = self._search(None if start is None else start[self.n_corr :], max_iter, tol)
            at_bound, basis = np.append(np.zeros(self.n_corr, bool), own.at_bound), None
            if own.basis is not None:
                basis = np.eye(len(at_bound))[:, ~at_bound]
                basis[self.n_corr :, self.n_corr :] = own.basis
            t = self._whole(own.x)
        return Optimum(t, own.value, at_bound, own.n_iter, own.converged, basis)

    # The result.

    def natural(self, t: Array) -> Array:
        return np.append(t[: self.n_corr], list(self.others.named(t[self.n_corr :]).values()))

    def link_derivatives(self, t: Array) -> Array:
        own = [p.coordinate.derivative(x) for p, x in zip(self.others.parameters, t[self.n_corr :])]
        return np.append(np.ones(self.n_corr), own)

    def fitted(self, t: Array) -> DCC:
        own = t[self.n_corr :]
        values = {"b": self.values(own)[1], **self.others.named(own)}
        S = {"corr": self.packing.pairs.matrix(t[: self.n_corr])} if self.n_corr else {}
        z = self.z if self.present is None else np.where(self.present, self.z, np.nan)
        return self.family._with(values | S)._fitted_to(z)

    def advice(self, t: Array, position: int) -> str:
        name, (a, b, _) = self.parameters[position].name, self.values(t[self.n_corr :])
        constant = self.family._base_name
        if name == "df":
            if self.parameters[position].end(t[position]) == "upper":
                return "The joint tails are no heavier than a Gaussian copula's: use 'dcc'."
            return "DCC needs df > 2, and the joint tails are heavier. Look for tied values."
        if a == 0:
            return f"The correlations do not move. Use the constant copula {constant!r}."
        if name == "b" and b == 0:
            return f"Only the last row moves the correlations. Compare with {constant!r} by CIC."
        return (
            "a + b is 1, so the correlations never return to a long-run level. Look for a trend "
            "or a break in the dependence, or fit a shorter window."
        )
