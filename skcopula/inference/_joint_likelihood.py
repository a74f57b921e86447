"""A whole model at one point: its log-likelihood and its derivatives, by the chain rule."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from .._families._uniforms import Uniforms
from ..copulas._likelihood import CopulaLikelihood, CopulaTerms
from ..numerics._arrays import Array, total, weighted
from ._layout import Layout, add_block
from ._margin_fit import MarginFit


class JointLikelihood:
    """Margins at their values, and a copula bound to their uniforms, at its values `theta`.

    A margin's parameters reach the copula through the logits of its own column alone, so every
    derivative across components is a product of a copula term and a margin's Jacobian.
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

    def at(self, t: Array) -> JointLikelihood | None:
        """The same model at another point, or None if a margin is infeasible there."""
        margins = [
            margin.at(t[where]) for margin, where in zip(self.margins, self.layout.parameter_slices)
        ]
        if not np.isfinite(sum(margin.optimum.value for margin in margins)):
            return None
        copula = self.copula.rebind(Uniforms.stack([margin.uniforms for margin in margins]))
        return JointLikelihood(margins, copula, t[self.layout.copula], self.layout)

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        """The full log-likelihood at t, with its gradient and Hessian."""
        model = self.at(t)
        if model is None or not np.isfinite(model.copula.objective(model.theta)[0]):
            return -np.inf, t, np.eye(len(t))
        value, gradient, _ = margin_sums(model.margins, model.layout, model.size)
        terms = model.terms
        gradient[model.layout.copula] = terms.gradient
        for j, margin, where in model.parametric:
            gradient[where] += margin.jacobian @ weighted(terms.dlogc_dlogit[j], terms.weights)
        return value + terms.value, gradient, model.full_hessian()

    @cached_property
    def terms(self) -> CopulaTerms:
        return self.copula.terms(self.theta)

    def staged_hessian(self) -> Array:
        """d(sum of two-stage equations)/dt: block triangular, as margins ignore the copula."""
        copula = self.layout.copula
        hessian = np.zeros((self.size, self.size))
        for _, margin, where in self.parametric:
            add_block(hessian, where, where, margin.sums[2])
        if len(self.theta):
            hessian[copula, copula] = self.terms.hessian
            for j, margin, where in self.parametric:
                hessian[copula, where] += self.terms.cross(j, margin.jacobian)
        return hessian

    def full_hessian(self) -> Array:
        """The Hessian of the full log-likelihood."""
        hessian, split = self.staged_hessian(), self.layout.n_margins
        hessian[:split, split:] = hessian[split:, :split].T
        for j, margin, where in self.parametric:
            pulls = self.margin_mixed(j) @ weighted(margin.jacobian, self.terms.weights).T
            add_block(hessian, slice(split), where, pulls)
            dlogc_dlogit, jacobian = map(
                margin.observed, (self.terms.dlogc_dlogit[j], margin.jacobian)
            )
            bend = margin.likelihood.logit_curvature(margin.optimum.x, dlogc_dlogit, jacobian)
            add_block(hessian, where, where, bend)
        return (hessian + hessian.T) / 2

    def margin_mixed(self, column: int) -> Array:
        """d2 log c / d(margins' parameters) d logit(u_column), of shape (n_margins, n).

        The copula's second derivatives in the logits are differences of its exact slopes.
        """
        columns = list(self.copula.U.columns)
        logit = columns[column].logit
        step = 1e-5 * np.maximum(1, np.abs(logit))

        def dlogc_dlogit(moved: Array) -> Array:
            columns[column] = Uniforms.from_logit(moved)
            return self.copula.rebind(Uniforms.stack(columns)).dlogc_dlogit(self.theta)

        curvatures = (dlogc_dlogit(logit + step) - dlogc_dlogit(logit - step)) / (2 * step)
        mixed = np.zeros((self.layout.n_margins, len(logit)))
        for k, margin, where in self.parametric:
            mixed[where] += curvatures[k] * margin.jacobian
        return mixed

    def scores(self, block: slice) -> tuple[Array, Array]:
        """A block's two-stage equations and its full scores, each of shape (p, m)."""
        n_rows = block.stop - block.start
        own = self.terms.scores(block) if len(self.theta) else np.empty((0, n_rows))
        if not self.parametric:
            return own, own
        dlogc_dlogit, parts = self.terms.dlogc_dlogit[:, block], self.parametric
        staged = self._merge([margin.scores[:, block] for _, margin, _ in parts], own)
        full = self._merge(
            [dlogc_dlogit[j] * margin.jacobian[:, block] for j, margin, _ in parts], own
        )
        full[: self.layout.n_margins] += staged[: self.layout.n_margins]
        return staged, full

    def _merge(self, margins: Sequence[Array], copula: Array) -> Array:
        """Row terms in the order of t, from the parametric margins' and the copula's."""
        if self.layout.n_own == self.layout.n_margins:
            return np.concatenate([*margins, copula])
        merged = np.concatenate([np.zeros((self.layout.n_margins, copula.shape[1])), copula])
        for terms, (_, _, where) in zip(margins, self.parametric):
            merged[where] += terms
        return merged

    def rank_effects(self, block: slice, is_joint: bool) -> Array:
        """What each row of a block adds to the equations by moving the other rows' ranks."""
        effects = np.zeros((self.size, block.stop - block.start))
        split = self.layout.n_margins
        influences = {j: partial(margin.rank_influence, block) for j, margin in self.ranked}
        if len(self.theta):
            self.terms.through_ranks(influences, effects[split:])
        if is_joint and split:
            effects[:split] = sum(one(self.margin_mixed(j)) for j, one in influences.items())
        return effects

    def rank_penalties(self) -> Array:
        """For each column, the optimism that comes from a row's share in its own rank."""
        penalties = np.zeros(len(self.margins))
        for j, margin in self.ranked:
            u, own = margin.own_uniforms.u, margin.likelihood
            dlogc_dlogit = margin.observed(self.terms.dlogc_dlogit[j]) / (u * (1 - u))
            penalties[j] = total(dlogc_dlogit * (0.5 - u), own.weights) / own.size
        return penalties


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
