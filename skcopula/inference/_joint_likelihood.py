"""A whole model at one point: its log-likelihood and its derivatives, by the chain rule."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._families._observations import Observations
from .._families._uniforms import Uniforms
from ..copulas._likelihood import CopulaLikelihood, CopulaTerms
from ..numerics._arrays import Array, weighted
from ..numerics._newton import Objective
from ..numerics._row_dependence import Sampling
from ._dependent_ranks import shared_rank_penalty
from ._layout import Layout, Positions, add_block
from ._margin_fit import MarginEnd, MarginFit


class End(NamedTuple):
    """One input of the copula: a column's points or upper ends, or its lower ends.

    Attributes
    ----------
    number : its number among the ends of `Observations`.
    where : the positions of its margin's parameters.
    terms : its derivatives in those parameters, and through the ranks.
    """

    number: int
    column: int
    where: Positions
    terms: MarginEnd


class JointLikelihood:
    """Margins at their values, and a copula bound to their uniforms, at its values `theta`.

    A margin's parameters reach the copula through the logits of its own column's ends alone, so
    every derivative across components is a product of a copula term and an end's Jacobian.

    Attributes
    ----------
    parametric : the column, fit and parameter positions of each margin with free parameters.
    ranked : the column and fit of each margin whose uniforms are ranks.
    """

    def __init__(
        self, margins: Sequence[MarginFit], copula: CopulaLikelihood, theta: Array, layout: Layout
    ) -> None:
        self.margins = margins
        self.copula = copula
        self.theta = theta
        self.layout = layout
        self.size = layout.n_margins + len(theta)
        self.parametric = [
            (j, margin, where)
            for j, (margin, where) in enumerate(zip(margins, layout.parameter_slices))
            if len(margin.optimum.x)
        ]
        self.ranked = [(j, m) for j, m in enumerate(margins) if m.likelihood.ranks is not None]

    @cached_property
    def ends(self) -> list[End]:
        """The copula's inputs, in the order of its derivatives in the data."""
        columns = self.copula.observations.end_columns if self.margins else []
        where = self.layout.parameter_slices
        return [
            End(number, j, where[j], self.margins[j].ends[number != j])
            for number, j in enumerate(columns)
        ]

    @cached_property
    def parametric_ends(self) -> list[End]:
        return [end for end in self.ends if len(self.margins[end.column].optimum.x)]

    @cached_property
    def ranked_ends(self) -> list[End]:
        return [end for end in self.ends if self.margins[end.column].likelihood.ranks is not None]

    @cached_property
    def terms(self) -> CopulaTerms:
        return self.copula.terms(self.theta)

    def at(self, t: Array) -> JointLikelihood | None:
        """The same model at another point, or None if a margin is infeasible there."""
        pairs = list(zip(self.margins, self.layout.parameter_slices))
        if all(np.array_equal(t[where], margin.optimum.x) for _, margin, where in self.parametric):
            # Copies share what is known, and take what they add with them when they are freed.
            margins, copula = [copy.copy(margin) for margin, _ in pairs], copy.copy(self.copula)
        else:
            margins = [margin.at(t[where]) for margin, where in pairs]
            if not np.isfinite(sum(margin.optimum.value for margin in margins)):
                return None
            copula = self.copula.rebind(observe(margins, self.copula.observed))
        return JointLikelihood(margins, copula, t[self.layout.copula], self.layout)

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        """The full log-likelihood at t, with its gradient and Hessian."""
        model = self.at(t)
        if model is None or not model.is_feasible():
            return -np.inf, t, np.eye(len(t))
        return *model.value_and_gradient(), model.full_hessian()

    def is_feasible(self) -> bool:
        """Whether the copula has a finite likelihood here."""
        if self.copula.varies_by_row:  # Its terms exist wherever its parameters are in range.
            return bool(np.isfinite(self.terms.value))
        return bool(np.isfinite(self.copula.objective(self.theta)[0]))

    def value_and_gradient(self) -> tuple[float, Array]:
        """The full log-likelihood here, and its gradient."""
        value, gradient, _ = margin_sums(self.margins, self.layout, self.size)
        terms = self.terms
        gradient[self.layout.copula] = terms.gradient
        for end in self.parametric_ends:
            dlogc_dlogit = weighted(terms.dlogc_dlogit[end.number], terms.weights)
            gradient[end.where] += end.terms.jacobian @ dlogc_dlogit
        return value + terms.value, gradient

    def staged_hessian(self) -> Array:
        """d(sum of two-stage equations)/dt: block triangular, as margins ignore the copula."""
        return self._lower_blocks(self.terms.estimating if len(self.theta) else None)

    def _lower_blocks(self, terms: CopulaTerms | None) -> Array:
        """The margins' own Hessians, above the derivatives of the sums of these copula scores."""
        copula = self.layout.copula
        hessian = np.zeros((self.size, self.size))
        for _, margin, where in self.parametric:
            add_block(hessian, where, where, margin.sums[2])
        if terms is not None:
            hessian[copula, copula] = terms.hessian
            for end in self.parametric_ends:
                hessian[copula, end.where] += terms.cross(end.number, end.terms.jacobian)
        return hessian

    def full_hessian(self) -> Array:
        """The Hessian of the full log-likelihood."""
        split = self.layout.n_margins
        hessian = self._lower_blocks(self.terms if len(self.theta) else None)
        hessian[:split, split:] = hessian[split:, :split].T
        hessian[:split, :split] += self.data_hessian
        return (hessian + hessian.T) / 2

    @cached_property
    def data_hessian(self) -> Array:
        """What the copula adds to the margins' block of the Hessian.

        With z the ends' logits and J = dz / dt, it is J' (d2 log c / dz dz') J plus
        (d log c / dz) d2z / dt dt'.
        """
        terms, hessian = self.terms, np.zeros((self.layout.n_margins,) * 2)
        for end in self.parametric_ends:
            curvature = end.terms.curvature(terms.dlogc_dlogit[end.number])
            add_block(hessian, end.where, end.where, curvature)
        copula = copy.copy(self.copula)  # What it keeps between the ends is freed with it.
        for count, end in enumerate(self.parametric_ends):
            second = copula.logit_hessian(self.theta, end.number)
            jacobian = weighted(end.terms.jacobian, terms.weights)
            for other in self.parametric_ends[count:]:
                block = (other.terms.jacobian * second[other.number]) @ jacobian.T
                # The last line halves this, and mirrors it.
                add_block(hessian, other.where, end.where, block if other is end else 2 * block)
            del second  # Before the next one is made.
        return (hessian + hessian.T) / 2

    def margin_mixed(self, number: int) -> Array:
        """d2 log c / d(margins' parameters) d logit(u_end), of shape (n_margins, n)."""
        second = self.copula.logit_hessian(self.theta, number)
        mixed = np.zeros((self.layout.n_margins, second.shape[1]))
        for end in self.parametric_ends:
            mixed[end.where] += second[end.number] * end.terms.jacobian
        return mixed

    def scores(self, block: slice) -> tuple[Array, Array]:
        """A block's two-stage equations and its full scores, each of shape (p, m).

        Where the copula has no full scores, the equations stand in for them.
        """
        terms, copula = self.terms, self.copula
        if len(self.theta):
            psi = terms.estimating.scores(block)
            own = terms.scores(block) if copula.is_stepwise and copula.has_full_scores else psi
        else:
            psi = own = np.empty((0, block.stop - block.start))
        if not self.parametric:
            return psi, own
        staged, full = np.empty((2, self.size, psi.shape[1]))
        split, has_shared = self.layout.n_margins, self.layout.n_own < self.layout.n_margins
        staged[split:], full[split:] = psi, own
        if has_shared:
            staged[:split] = full[:split] = 0.0
        for _, margin, where in self.parametric:
            scores, is_quasi = margin.scores[:, block], margin.likelihood.is_quasi
            if not has_shared:
                staged[where], full[where] = scores, 0.0 if is_quasi else scores
                continue
            staged[where] += scores
            if not is_quasi:
                full[where] += scores
        for end in self.parametric_ends if copula.has_full_scores else ():
            full[end.where] += terms.dlogc_dlogit[end.number, block] * end.terms.jacobian[:, block]
        return staged, full

    def rank_effects(self, block: slice, is_joint: bool) -> Array:
        """What each row of a block adds to the equations by moving the other rows' ranks."""
        effects = np.zeros((self.size, block.stop - block.start))
        split = self.layout.n_margins
        influences = {e.number: partial(e.terms.rank_influence, block) for e in self.ranked_ends}
        if len(self.theta):
            terms = self.terms if is_joint else self.terms.estimating
            terms.through_ranks(influences, effects[split:])
        if is_joint and split:
            effects[:split] = sum(one(self.margin_mixed(k)) for k, one in influences.items())
        return effects

    def rank_penalties(self, sampling: Sampling) -> Array:
        """For each column, the optimism that comes from a row's share in its own rank."""
        penalties = np.zeros(len(self.margins))
        for end in self.ranked_ends if self.copula.has_full_scores else ():
            dlogc_dlogit = self.terms.dlogc_dlogit[end.number]
            penalties[end.column] += end.terms.rank_penalty(dlogc_dlogit)
            if not sampling.is_independent:
                penalties[end.column] += shared_rank_penalty(
                    self.copula.observations,
                    end.number,
                    dlogc_dlogit,
                    self.copula.weights,
                    sampling,
                )
        return penalties


def observe(margins: Sequence[MarginFit], observed: Array | None) -> Observations:
    """What the copula sees of a table under these margins."""
    U = Uniforms.stack([margin.uniforms for margin in margins])
    intervals = {j: m.intervals for j, m in enumerate(margins) if m.own_intervals and m.intervals}
    return Observations(U, observed, intervals)


def margins_objective(margins: Sequence[MarginFit], layout: Layout) -> Objective:
    """The margins' summed log-likelihoods, as a function of their entries of t."""

    def objective(t: Array) -> tuple[float, Array, Array]:
        moved = [margin.at(t[where]) for margin, where in zip(margins, layout.parameter_slices)]
        return margin_sums(moved, layout, len(t))

    return objective


def margin_sums(
    margins: Sequence[MarginFit], layout: Layout, size: int
) -> tuple[float, Array, Array]:
    """The margins' own log-likelihoods added up, with derivatives in a vector of `size`."""
    value, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
    for margin, where in zip(margins, layout.parameter_slices):
        own_value, own_gradient, own_hessian = margin.sums
        value += own_value
        gradient[where] += own_gradient
        add_block(hessian, where, where, own_hessian)
    return value, gradient, hessian
