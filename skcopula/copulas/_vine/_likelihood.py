"""A vine bound to a table: stepwise estimates, and the full likelihood over all edges."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..._families._likelihood import FreeValues
from ..._families._observations import CellFinder, Intervals, Observations
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, total
from ...numerics._newton import MAX_ITER, TOL, Optimum
from .._likelihood import CopulaLikelihood
from . import _integral
from ._box import box_gradient, limits_of
from ._construction import Atoms, Construction, Nodes, blocks, columns_of, partition
from ._derivatives import Sources
from ._edges import closure
from ._family_choice import EdgeFit
from ._kendall_function import KendallSample
from ._stepwise import Options, Trees, fit_edges
from ._terms import Completion, VineTerms, completions

if TYPE_CHECKING:
    from ._vine import Vine

MAX_DERIVATIVES = 5 * 10**8
"""The most derivatives of rows that are stored at once, at 8 bytes each."""


class VineLikelihood(CopulaLikelihood):
    """The free parameters are each edge's, in the order of the edges.

    `fits` are the stepwise estimates, if choosing the vine has just given them.
    """

    family: Vine
    is_stepwise = True

    def __init__(
        self,
        family: Vine,
        observations: Observations,
        weights: Array | None,
        fits: Sequence[EdgeFit] | None = None,
    ) -> None:
        U, observed, intervals = observations.U, observations.observed, observations.intervals
        super().__init__(family, U, observed, weights, intervals)
        self.selection_penalty, self._fits = family._charge, fits
        self._free = [
            FreeValues(e.copula._parameters_in(2), e.copula._given()) for e in family._edges
        ]
        self.parameters = [
            replace(parameter, columns=(edge.a, edge.b), given=edge.given)
            for edge, free in zip(family._edges, self._free)
            for parameter in free.parameters
        ]
        counts = [len(free.parameters) for free in self._free]
        self._positions = np.split(np.arange(sum(counts)), np.cumsum(counts))[:-1]
        self._edge_at = np.repeat(np.arange(len(counts)), counts)
        # Empty until a search fixes the integrals' points; shared with whatever `rebind` gives.
        self._completions: list[list[Completion]] = []
        self._last_terms: tuple[bytes, VineTerms] | None = None

    def fitted(self, t: Array) -> Vine:
        copulas = [
            edge.copula._with(free.named(t[own]))
            for edge, free, own in zip(self.family._edges, self._free, self._positions)
        ]
        return self.family._with_copulas(copulas)

    def _construction(self, t: Array) -> Construction:
        return Construction(self.family._recursion, self.fitted(t)._copulas, self._atoms)

    @cached_property
    def _atoms(self) -> Atoms:
        """The atoms of the columns with holes, as their observed cells show them."""
        found = {
            j: atoms_of(intervals.rows(np.flatnonzero(self.observed[j])))
            for j, intervals in self.observations.intervals.items()
            if self.observed is not None and not self.observed[j].all()
        }
        return {j: atoms for j, atoms in found.items() if atoms is not None}

    def start(self) -> Array:
        return self.maximize().x

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        """The stepwise estimates, with the full log-likelihood there."""
        fits, edges = self._fits, self.family._edges
        if fits is None or (max_iter, tol) != (MAX_ITER, TOL):
            is_usable = start is not None and len(start) == len(self.parameters)
            starts = [start[own] for own in self._positions] if is_usable else None  # type: ignore[index]
            trees = Trees(self.observations, self.weights, closure(edges))
            fits = fit_edges(edges, trees, Options((), self.family.n_jobs, max_iter, tol), starts)
        optima = [fit.optimum for fit in fits]
        t = np.concatenate([np.empty(0), *(optimum.x for optimum in optima)])
        value = sum(optimum.value for optimum in optima)
        return Optimum(
            t,
            float(value if self.observed is None else total(self.log_density(t), self.weights)),
            np.concatenate([np.empty(0, bool), *(optimum.at_bound for optimum in optima)]),
            max((optimum.n_iter for optimum in optima), default=0),
            all(optimum.converged for optimum in optima),
            regularised=any(optimum.regularised for optimum in optima),
        )

    def log_density(self, t: Array) -> Array:
        vine = self._construction(t)
        with np.errstate(all="ignore"):
            if not self._completions:
                result, errors = _integral.log_density(vine, self.observations)
                self.notes = [_integral.INEXACT] * bool((errors > _integral.LARGE_ERROR).any())
                return result
            result = np.empty(self.n_rows)
            for block in blocks(self.n_rows, len(vine.steps)):
                some = _integral.block_of(self.observations, block)
                nodes = Nodes(vine, dict(enumerate(columns_of(some))))
                result[block] = _integral.complete_steps(nodes, some.observed, some.U.shape[1])
            for completion in self._completions[0]:
                result[completion.rows] += completion.log_density(vine, self.observations)
        return result

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        if self.observed is not None and not self._completions:
            # A search needs a smooth function, so the integrals keep the points of its start.
            with np.errstate(all="ignore"):
                self._completions.append(
                    list(completions(self._construction(t), self.observations))
                )
        terms = self.terms(t)
        if not np.isfinite(terms.value):
            return -np.inf, t, np.eye(len(t))
        return terms.value, terms.gradient, terms.hessian

    def terms(self, t: Array) -> VineTerms:
        if self._last_terms is None or self._last_terms[0] != t.tobytes():
            vine, columns = self._construction(t), self.observations.end_columns
            ends = {(j, int(k != j)): len(t) + k for k, j in enumerate(columns)}
            holes: Callable[[], Iterable[Completion]] = partial(
                completions, vine, self.observations
            )
            if self._completions:
                holes = self._completions[0].copy
            sources = Sources(self._free, self._positions, ends)
            terms = VineTerms(vine, sources, self.observations, self.weights, holes)
            self._last_terms = t.tobytes(), terms
        return self._last_terms[1]

    def logit_hessian(self, t: Array, end: int) -> Array:
        return self.terms(t).logit_hessian(end)

    def rebind(self, observations: Observations) -> VineLikelihood:
        moved = VineLikelihood(self.family, observations, self.weights)
        moved._completions, moved.notes = self._completions, self.notes
        return moved

    @property
    def joint_refusal(self) -> str:  # type: ignore[override]
        n_ends = len(self.observations.end_columns)
        if n_ends * (len(self.parameters) + n_ends) * self.n_rows > MAX_DERIVATIVES:
            return (
                "The full likelihood's second derivatives of this vine would take more than "
                f"{8e-9 * MAX_DERIVATIVES:g} GB. Use method='two-stage', or a smaller max_trees."
            )
        if self._atoms:
            return (
                "A vine cannot be fitted by method='ml' or 'one-step' when a discrete column has "
                "missing values. Use method='two-stage', or drop those rows."
            )
        return ""

    def check_inference(self) -> None:
        """Refuse a table whose rows' derivatives cannot be held."""
        # For each parameter: its score, influence and equation, and that one's derivative by end.
        extra = self.observations.intervals
        per_row = sum(
            len(self._positions[step.edge])
            * (len(step.columns) + len(step.columns & set(extra)) + 3)
            for step in self.family._recursion.steps
        )
        if per_row * self.n_rows > MAX_DERIVATIVES:
            raise ValueError(
                f"The standard errors of this vine would take over {8e-9 * MAX_DERIVATIVES:g} GB, "
                "which is the limit. Use inference=False, or fewer trees, as in Vine(max_trees=3)."
            )

    def box_gradient(
        self, t: Array, columns: Sequence[int], lower: Uniforms, upper: Uniforms
    ) -> Array:
        limits, sources = limits_of(columns, lower, upper), Sources(self._free, self._positions, {})
        with np.errstate(all="ignore"):
            return box_gradient(self._construction(t), limits, sources, len(t))

    def kendall_derivatives(
        self, fitted: Vine, columns: Sequence[int], s: float
    ) -> tuple[float, Array]:
        """The derivatives of P(C(U) > 1 - s) in s and in t, for some columns of the fitted vine."""
        sample = KendallSample(fitted._construction, columns, s, is_rough=True)
        sources = Sources(self._free, self._positions, {})
        return sample.density, sample.gradient(sources, len(self.parameters))

    def stage(self, t: Array, position: int) -> tuple[CopulaLikelihood, Array]:
        """The likelihood of the edge that has this parameter, and that edge's positions in t."""
        e, edges = int(self._edge_at[position]), self.fitted(t)._edges
        trees = Trees(self.observations, self.weights, closure(edges))
        for edge in edges:
            trees.add(edge, edge.copula)
        return self.family._edges[e].copula._bind(*trees.sample(edges[e])), self._positions[e]

    def involves(self, columns: Sequence[int]) -> Array:
        steps = self.family._recursion.marginal(set(columns))[0].steps
        return np.isin(self._edge_at, [step.edge for step in steps])

    def advice(self, t: Array, position: int) -> str:
        parameter, edge = self.parameters[position], self.family._edges[self._edge_at[position]]
        return edge.copula._advice(parameter.name, parameter.end(t[position]), 2)


def atoms_of(cells: Intervals) -> CellFinder | None:
    """The atoms that these cells show; None if they overlap, as censored values do.

    Where no cell is a point, a gap between two is taken as one more atom.
    """
    lower, upper = np.unique([cells.lower.logit, cells.upper.logit], axis=1)
    if not cells.mask.any() or (upper[:-1] > lower[1:] + 1e-9).any():
        return None
    if cells.mask.all():
        lower, upper = (end.logit for end in partition(np.r_[lower, upper])[1:])
    return CellFinder(partial(_cells_around, lower[lower < upper], upper[lower < upper]))


def _cells_around(lower: Array, upper: Array, U: Uniforms) -> Intervals:
    k = np.minimum(np.searchsorted(upper, U.logit), len(upper) - 1)
    mask = (lower[k] < U.logit) & (U.logit <= upper[k])
    ends = (Uniforms.from_logit(np.where(mask, end[k], U.logit)) for end in (lower, upper))
    return Intervals(mask, *ends)
