"""Likelihoods of a margin and of a copula whose parameters follow linear predictors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._families._likelihood import FreeValues, Likelihood
from .._families._observations import Bounds, Intervals, Observations
from .._families._parameter import Log
from .._families._uniforms import Uniforms
from ..copulas._elliptical._base import Elliptical
from ..copulas._generic._row_likelihood import RowCopulaLikelihood
from ..copulas._likelihood import CopulaLikelihood, CopulaTerms
from ..margins._base import Margin
from ..margins._cells import Cells, End
from ..margins._likelihood import MarginLikelihood
from ..numerics._arrays import Array, Value, average, total, weighted
from ..numerics._newton import MAX_ITER, TOL, Optimum, Region
from ._predictors import Chain, Predictor, Predictors


class WithCovariates(Likelihood[Any]):
    """What the two likelihoods share: t holds the coefficients of `predictors`.

    Attributes
    ----------
    point : the (k, 1) features at which `fitted` gives the family; None for their means.
    """

    predictors: Predictors
    point: Array | None = None

    def _attach(
        self, free: FreeValues, predictors: Predictors, features: Array, names: Sequence[str]
    ) -> None:
        self.free, self.predictors, self.features, self.names = free, predictors, features, names
        self.designs = predictors.designs(features)
        self.parameters, self.unscaling = predictors.coefficients(names), predictors.unscaling()

    def values(self, t: Array) -> list[Value]:
        """Every parameter's value in each row, the fixed ones included."""
        return self.free.fill(list(self.predictors.values(t, self.designs).values()))

    def is_feasible(self, values: Sequence[Value]) -> bool:
        pairs = zip(self.free.positions, self.free.parameters)
        return all(np.all(parameter.contains(values[a])) for a, parameter in pairs)

    def fitted(self, t: Array) -> Any:
        return self.family._with(self.predictors.values_at(t, self.point))

    def natural(self, t: Array) -> Array:
        """The coefficients, in the features' own units."""
        return self.unscaling @ super().natural(t)

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        """A link reaches an end only as coefficients diverge. Those are marked as on a bound."""
        optimum = super().maximize(start, max_iter, tol)
        for p, where, design in self._parts():
            t = optimum.x[where]
            with np.errstate(all="ignore"):
                divergent = p.divergent(t, design)
                # Under the identity link the search has constraints, and has marked those active.
                if divergent.all() or (divergent.any() and optimum.basis is None):
                    ends = p.parameter.coordinate.working(p.value(t, design))[p.at_end(t, design)]
                    optimum.at_bound[where], optimum.basis = divergent, None
                    if any(map(p.parameter.is_degenerate, (ends.min(), ends.max()))):
                        optimum.regularised = True
                    elif divergent.all() and len(self.free.parameters) == 1:
                        optimum.converged = True
        return optimum

    def advice(self, t: Array, position: int) -> str:
        p, where, design = next(part for part in self._parts() if position < part[1].stop)
        parameter = p.parameter
        if not p.columns:
            return self._advice(parameter.name, parameter.end(t[position]))
        with np.errstate(all="ignore"):
            at_end, values = p.at_end(t[where], design), p.value(t[where], design)
            end = parameter.end(parameter.coordinate.working(np.asarray(values)[at_end.argmax()]))
        advice = self._advice(parameter.name, end)
        if at_end.all():
            return advice
        return (
            f"Use fewer features for {parameter.name}, or a family with a wider range: "
            f"{at_end.sum()} row(s) are at its {end} end. {advice}"
        )

    def _parts(self) -> Iterator[tuple[Predictor, slice, Array]]:
        """Each predictor, with its slice of t and its design."""
        return zip(self.predictors.predictors, self.predictors.slices, self.designs)

    def _advice(self, name: str, end: str) -> str:
        return str(self.family._advice(name, end))

    def _intercepts(self, constant: Array) -> Array:
        """The t under which every row has these working values, moved off any closed end."""
        t = np.zeros(len(self.parameters))
        for predictor, where, x in zip(
            self.predictors.predictors, self.predictors.slices, constant
        ):
            if predictor.columns:
                parameter = predictor.parameter
                value = parameter.coordinate.value(x)
                if x <= parameter.box[0] or x >= parameter.box[1]:
                    value = parameter.open_link.value(
                        np.clip(parameter.open_link.working(value), -3, 3)
                    )
                x = predictor.link.working(value)
            t[where.start] = x
        return t

    def _free(self, terms: Any) -> list[Any]:
        return [terms[a] for a in self.free.positions]


class MarginWithCovariates(WithCovariates, MarginLikelihood):
    """A margin whose location, and perhaps scale, move with the features of its rows."""

    def __init__(
        self,
        family: Margin,
        x: Array,
        weights: Array | None,
        bounds: Bounds | None,
        predictors: Predictors,
        features: Array,
        names: Sequence[str],
    ) -> None:
        super().__init__(family, len(x), weights)
        self.x, self.cells = x, Cells(family, x, bounds)
        self._attach(FreeValues(family.parameters, family._given()), predictors, features, names)

    @cached_property
    def _least_squares(self) -> tuple[Array, bool]:
        """A start from the least-squares trend, and whether that trend fits every row exactly.

        Atoms and truncation do not move with the location, so such a margin starts with no trend.
        """
        x, bounds, family = self.x, self.cells.bounds, self.family
        coefficients, moved, is_exact = np.empty(0), slice(0), False
        is_scaled = family.domain == (0, np.inf)
        is_shifted = family.domain == (-np.inf, np.inf)
        for p, where, design in self._parts():
            if (
                p.columns
                and p.parameter.name == family._location
                and (is_scaled or (is_shifted and not isinstance(p.link, Log)))
                and not family._has_atoms
                and family._allows(x).all()
            ):
                y = np.log(x) if is_scaled else x
                y = y - average(y, self.weights)
                counted = weighted(design[1:], self.weights)
                coefficients = np.linalg.solve(counted @ design[1:].T, counted @ y)
                trend, moved = coefficients @ design[1:], slice(where.start + 1, where.stop)
                is_exact = bool(np.abs(y - trend).max() <= 1e-9 * np.abs(y).max())
                if is_exact:  # A millionth of the trend stands in for the residuals.
                    trend = trend * (1 - 1e-6)
                x, *ends = (
                    y * np.exp(-trend) if is_scaled else y - trend for y in (x, *(bounds or ()))
                )
                bounds = Bounds(*ends) if ends else None
        constant = family._bind(x, self.weights, bounds)
        t = self._intercepts(constant.maximize().x)
        self.has_kink = constant.has_kink
        t[moved] = coefficients * (1 - 1e-6 * is_exact)
        return t, is_exact

    @property
    def is_exact(self) -> bool:
        """Whether the features leave no residual, so that the scale has no estimate."""
        return self._least_squares[1] and len(self.free.parameters) > 1

    def start(self) -> Array:
        return self._least_squares[0]

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        if self.is_exact:
            t = self.start()
            value = float(total(self.log_density(t), self.weights))
            return Optimum(t, value, np.zeros(len(t), bool), regularised=True)
        return super().maximize(start, max_iter, tol)

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = self.cells.derivatives(self.values(t))
        chain, gradient = Chain(self.predictors, t, self.designs), self._free(gradient)
        scores = chain.rows(gradient)
        if self.has_kink:
            curvature = -weighted(scores, self.weights) @ scores.T
        else:
            hessian = [self._free(row) for row in self._free(hessian)]
            curvature = chain.hessian(gradient, hessian, self.weights)
        return float(total(value, self.weights)), total(scores, self.weights), curvature

    def log_density(self, t: Array) -> Array:
        return self.cells.log_density(self.values(t))

    def uniforms(self, t: Array) -> Uniforms:
        return self.cells.uniforms(self.values(t))

    def scores(self, t: Array) -> Array:
        gradient = self.cells.derivatives(self.values(t)).gradient
        return Chain(self.predictors, t, self.designs).rows(self._free(gradient))

    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        jacobian = self.cells.logit_jacobian(U, self.values(t))
        return Chain(self.predictors, t, self.designs).rows(self._free(jacobian))

    def intervals(self, t: Array) -> Intervals | None:
        return self.cells.intervals(self.values(t))

    def end_jacobian(self, t: Array, intervals: Intervals, end: End) -> Array:
        jacobian = self.cells.end_jacobian(intervals, end, self.values(t))
        return Chain(self.predictors, t, self.designs).rows(self._free(jacobian))


class CopulaWithCovariates(WithCovariates, CopulaLikelihood):
    """A copula whose first free parameter moves with the features."""

    def __init__(
        self,
        rows: RowCopulaLikelihood,
        predictors: Predictors,
        features: Array,
        names: Sequence[str],
    ) -> None:
        super().__init__(
            rows.family, rows.U, rows.observed, rows.weights, rows.observations.intervals
        )
        self.rows = rows
        self._attach(rows.free, predictors, features, names)

    def rebind(self, observations: Observations) -> CopulaLikelihood:
        rows = self.family._bind_rows(observations, self.weights)
        moved = CopulaWithCovariates(rows, self.predictors, self.features, self.names)
        moved.point = self.point
        return moved

    @cached_property
    def region(self) -> Region:
        """Without a link, each row's value must stay above a closed lower end: a constraint."""
        region, moved = super().region, self.predictors.predictors[0]
        if moved.link == moved.parameter.open_link or not moved.parameter.contains(
            moved.parameter.lower
        ):
            return region
        rows = np.unique(self.designs[0].T, axis=0)
        normals = np.zeros((len(rows), len(self.parameters)))
        normals[:, : moved.size] = -rows
        return region._replace(
            normals=normals, limits=np.full(len(rows), -moved.parameter.lower - 1e-9)
        )

    def start(self) -> Array:
        return self._intercepts(self._constant.x)

    @cached_property
    def _constant(self) -> Optimum:
        return self.family._bind(self.observations, self.weights).maximize()

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        if self._constant.regularised:
            t = self.start()
            return Optimum(t, self.objective(t)[0], np.zeros(len(t), bool), regularised=True)
        optimum = super().maximize(start, max_iter, tol)
        has_rule = isinstance(self.family, Elliptical) and self.U.shape[0] > 2
        if has_rule and self.observations.intervals and not optimum.at_bound.any():
            # `EllipticalCells` keeps its rule where it was first placed; place it at the estimate.
            self.rows = self.family._bind_rows(self.observations, self.weights)
            optimum = super().maximize(optimum.x, max_iter, tol)
        return optimum

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        if not self.is_feasible(self.values(t)):
            return -np.inf, t, np.eye(len(t))
        terms = self.terms(t)
        return terms.value, terms.gradient, terms.hessian

    def log_density(self, t: Array) -> Array:
        return self.rows.row_terms(self.values(t)).value

    def terms(self, t: Array) -> CopulaTerms:
        return _ChainedTerms(self, t)

    def dlogc_dlogit(self, t: Array) -> Array:
        return self.rows.row_dlogc_dlogit(self.values(t))

    def _advice(self, name: str, end: str) -> str:
        return self.family._advice(name, end, self.U.shape[0])


class _ChainedTerms(CopulaTerms):
    def __init__(self, likelihood: CopulaWithCovariates, t: Array) -> None:
        rows, free = likelihood.rows.row_terms(likelihood.values(t)), likelihood.free.positions
        self._chain = Chain(likelihood.predictors, t, likelihood.designs)
        self._scores, self._mixed = self._chain.rows(rows.gradient[free]), rows.mixed[free]
        self.weights, self.dlogc_dlogit = likelihood.weights, rows.slopes
        self.value = float(total(rows.value, self.weights))
        self.gradient = total(self._scores, self.weights)
        self.hessian = self._chain.hessian(
            rows.gradient[free], rows.hessian[np.ix_(free, free)], self.weights
        )

    def scores(self, rows: slice) -> Array:
        return self._scores[:, rows]

    def mixed(self, end: int) -> Array:
        return self._chain.rows(self._mixed[:, end])
