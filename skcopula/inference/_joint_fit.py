"""A model at its estimate, and the equations that the estimate solves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._families._likelihood import Likelihood, has_no_maximum
from .._families._observations import Observations
from ..copulas._base import Copula
from ..copulas._likelihood import CopulaLikelihood
from ..margins._base import Margin
from ..numerics._arrays import BLOCK_ROWS, Array, take, total
from ..numerics._newton import MAX_ITER, TOL, InfeasibleStartError, Optimum, Region, maximize
from ..numerics._row_dependence import INDEPENDENT, Sampling
from ._joint_likelihood import JointLikelihood, observe
from ._layout import Layout
from ._margin_fit import MarginFit
from ._sandwich import MAX_PARAMETERS, Equations, Inference
from ._two_stage_penalty import two_stage_penalty

_NEAR_MAXIMUM = 0.1
"""A squared distance from the maximum, in standard errors, that leaves the errors alone."""
METHODS = ("two-stage", "one-step", "ml")

Binder = Callable[[Observations], CopulaLikelihood]
"""Binds a copula to what the margins make of the table."""


@dataclass(frozen=True)
class Settings:
    """How to estimate. `is_fallback` says that two stages stand in for a joint method."""

    method: str = "two-stage"
    shared: tuple[str, ...] = ()
    inference: bool = True
    max_iter: int = MAX_ITER
    tol: float = TOL
    is_fallback: bool = False


class JointFit:
    """A model at its estimate. `optimum.x` holds every free parameter's working value.

    Attributes
    ----------
    is_joint : whether the estimate is treated as a root of the full scores.
    sampling : how the rows depend on each other.
    """

    def __init__(
        self, model: JointLikelihood, optimum: Optimum, settings: Settings, sampling: Sampling
    ) -> None:
        self.model = model
        self.optimum = optimum
        self.settings = settings
        is_staged = bool(model.parametric) or model.copula.is_stepwise
        self.is_joint = settings.method != "two-stage" and is_staged
        self.sampling = sampling

    @classmethod
    def restore(
        cls,
        margins: Sequence[MarginFit],
        bind: Binder,
        optimum: Optimum,
        settings: Settings,
        sampling: Sampling = INDEPENDENT,
    ) -> JointFit:
        """The fit at a known optimum, from margins at their values there."""
        layout = Layout([margin.likelihood for margin in margins], settings.shared)
        with np.errstate(all="ignore"):
            copula = bind(observe(margins, observed_mask(margins)))
        model = JointLikelihood(margins, copula, optimum.x[layout.copula], layout)
        return cls(model, optimum, settings, sampling)

    def families(self) -> tuple[Copula, list[Margin]]:
        """The copula and the margins, with the estimates filled in."""
        model = self.model
        return model.copula.fitted(model.theta), [margin.family for margin in model.margins]

    def natural(self) -> tuple[Array, Array]:
        """The free parameters' values, and their derivatives in the working coordinates."""
        model, gather = self.model, self.model.layout.gather
        if not model.parametric:
            return model.copula.natural(model.theta), model.copula.link_derivatives(model.theta)
        margins = [(margin.likelihood, margin.optimum.x) for margin in model.margins]
        values = gather([likelihood.natural(t) for likelihood, t in margins])
        derivatives = gather([likelihood.link_derivatives(t) for likelihood, t in margins])
        return (
            np.concatenate([values, model.copula.natural(model.theta)]),
            np.concatenate([derivatives, model.copula.link_derivatives(model.theta)]),
        )

    @cached_property
    def _maximum(self) -> JointFit | None:
        """The full maximum, if one step ended so far short of it that the errors must come from it.

        The sandwich holds at a root of the scores. Short of one, as on the curved ridge of a short
        GARCH series, the curvature is too high or indefinite, and the error too small or missing.
        Without a dynamic margin only a missing error is mended: under a wrong model the step does
        not aim at the maximum.
        """
        model, x, settings = self.model, self.optimum.x, self.settings
        if settings.method != "one-step" or not self.is_joint or self.optimum.regularised:
            return None
        region = pinned_region(model.layout.region(model.copula), x, self.optimum.at_bound)
        with np.errstate(all="ignore"):
            own = self._own_equations
            is_dynamic = any(margin.likelihood.family._is_dynamic for margin in model.margins)
            if own.inverse is not None and not is_dynamic:
                return None
            gradient = sum(total(s, take(own.weights, block)) for block, _, s in own.blocks())
            if own.inverse is not None and 0 <= gradient @ own.inverse @ gradient < _NEAR_MAXIMUM:
                return None
            try:
                size = model.copula.size
                top = maximize(model.objective, x, region, size, settings.max_iter, settings.tol)
            except InfeasibleStartError:
                return None
            parameters = [*model.layout.parameters, *model.copula.parameters]
            moved = model.at(top.x) if top.converged else None
        if moved is None or has_no_maximum(parameters, top):
            return None
        return JointFit(moved, top, replace(settings, method="ml"), self.sampling)

    @property
    def equations(self) -> Equations:
        """The estimating equations that this fit solves."""
        return (self._maximum or self)._own_equations

    @cached_property
    def _own_equations(self) -> Equations:
        model, is_joint = self.model, self.is_joint

        def rows(block: slice) -> tuple[Array, Array]:
            staged, full = model.scores(block)
            return full if is_joint else staged, full

        span_rows = BLOCK_ROWS
        if model.ranked:
            span_rows = (model.terms if is_joint else model.terms.estimating).rank_block_rows
        return Equations(
            -(model.full_hessian() if is_joint else model.staged_hessian()),
            rows,
            model.copula.n_rows,
            model.copula.weights,
            self.optimum.at_bound,
            self.optimum.basis,
            partial(model.rank_effects, is_joint=is_joint) if model.ranked else None,
            span_rows,
            self.sampling,
        )

    def influence(self, gradients: Array) -> Array:
        """Each row's influence on functions of t with these gradients; NaN if there is none."""
        if self.optimum.regularised:
            return np.full((*gradients.shape[:-1], self.model.copula.n_rows), np.nan)
        with np.errstate(all="ignore"):
            return self.equations.influence(gradients)

    @cached_property
    def inference(self) -> Inference:
        """The covariance and the shares of p*."""
        return self._solve(with_covariance=True)

    @cached_property
    def criterion(self) -> Inference:
        """What a search needs of `inference`: its flags, and the sum of its penalties."""
        if "inference" in vars(self):
            return self.inference
        optimum = self.optimum
        is_interior = optimum.basis is None and not np.count_nonzero(optimum.at_bound)
        if (
            is_interior
            and self.sampling.is_independent
            and not (self.is_joint or optimum.regularised)
        ):
            with np.errstate(all="ignore"):
                penalty = two_stage_penalty(self.model)
            if penalty is not None:
                return Inference(np.empty((0, 0)), np.array([penalty]))
        return self._solve(with_covariance=False)

    def _solve(self, with_covariance: bool) -> Inference:
        if self.optimum.regularised:
            return Inference.unavailable(self.model.size)
        with np.errstate(all="ignore"):
            inference = self.equations.solve(with_covariance)
        if with_covariance and self._maximum is not None:
            # The distance that the step left is part of the estimate's error.
            distance = self.optimum.x - self._maximum.optimum.x
            inference.covariance[:] += np.outer(distance, distance)
        if not self.model.copula.has_full_scores:
            inference.penalties[self.model.layout.copula] = 1.0
        if self.model.parametric and inference.penalties.sum() < 0:
            # Only the margins' terms through the copula can be negative. Where they outweigh the
            # rest, a row or two make them, and leave-one-out finds a large positive optimism.
            return inference._replace(penalties=np.ones(self.model.size), is_unstable=True)
        return inference

    @cached_property
    def rank_penalties(self) -> Array:
        """Each column's addition to p* for having ranks as its uniforms."""
        if self.optimum.regularised or not self.model.ranked:
            return np.zeros(len(self.model.margins))
        with np.errstate(all="ignore"):
            return self.model.rank_penalties(self.sampling)

    def known_margins_variances(self) -> Array:
        """The variances that the copula's estimates would have if the margins were known."""
        equations, copula = self.equations, self.model.layout.copula
        own = replace(
            equations,
            sensitivity=equations.sensitivity[copula, copula],
            rows=lambda block: (equations.rows(block)[0][copula],) * 2,
            at_bound=self.optimum.at_bound[copula],
            basis=None,
            indirect=None,
        )
        with np.errstate(all="ignore"):
            covariance = own.solve().covariance
        if (unscaling := self.model.copula.unscaling) is not None:
            covariance = unscaling @ covariance @ unscaling.T
        return covariance.diagonal()

    def unscaled(self, covariance: Array) -> Array:
        """A covariance of t, with any regression coefficients in their features' own units."""
        model, covariance = self.model, covariance.copy()
        likelihoods: list[Likelihood] = [*(m.likelihood for m in model.margins), model.copula]
        for likelihood, where in zip(
            likelihoods, [*model.layout.parameter_slices, model.layout.copula]
        ):
            if (unscaling := likelihood.unscaling) is not None:
                covariance[where] = unscaling @ covariance[where]
                covariance[:, where] = covariance[:, where] @ unscaling.T
        return covariance

    @property
    def penalty(self) -> float:
        """p*: the expected optimism of the log-likelihood."""
        penalty = self.criterion.penalties.sum()
        if self.model.ranked:
            penalty += self.rank_penalties.sum()
        return float(penalty + self.model.copula.selection_penalty)

    @property
    def status(self) -> str:
        """The worst that can be said of the fit, in a word or two."""
        if self.optimum.regularised:
            return "regularised"
        if not self.optimum.converged:
            return "not converged"
        if self.settings.inference and self.criterion.is_singular:
            return "singular"
        if self.settings.inference and self.criterion.is_unstable:
            return "unstable"
        return "boundary" if np.count_nonzero(self.optimum.at_bound) else "ok"


def check_size(n_params: int, settings: Settings) -> None:
    """Refuse a model with at least this many parameters, if their matrices would be too large."""
    if n_params > MAX_PARAMETERS and (settings.inference or settings.method != "two-stage"):
        raise ValueError(
            f"The model has at least {n_params:,} free parameters, and the limit for standard "
            f"errors and joint estimation is {MAX_PARAMETERS:,}. Use inference=False with "
            "method='two-stage', or a copula with fewer parameters, such as "
            "Gaussian(structure='exchangeable')."
        )


def observed_mask(margins: Sequence[MarginFit]) -> Array | None:
    """The (d, n) mask of the values that are present, or None if all are."""
    if all(margin.rows is None for margin in margins):
        return None
    observed = np.zeros((len(margins), margins[0].n_rows), bool)
    for column, margin in zip(observed, margins):
        column[slice(None) if margin.rows is None else margin.rows] = True
    return observed


def pinned_region(region: Region, t: Array, at_bound: Array) -> Region:
    """Fix the parameters that lie on a data-dependent bound, such as the edge of a support."""
    pinned = at_bound & (region.lower < t) & (t < region.upper)
    if region.normals is not None:
        pinned &= ~region.normals.any(axis=0)
    return region._replace(
        lower=np.where(pinned, t, region.lower), upper=np.where(pinned, t, region.upper)
    )
