"""The three methods of estimation: two stages, one step, and full maximum likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._families._likelihood import Likelihood, has_no_maximum
from ..copulas._likelihood import CopulaLikelihood
from ..numerics._arrays import Array
from ..numerics._newton import InfeasibleStartError, Optimum, maximize, one_step
from ..numerics._row_dependence import INDEPENDENT, Sampling
from ._full_objective import LONG_TABLE, NEAR, FullObjective
from ._joint_fit import Binder, JointFit, Settings, check_size, observed_mask, pinned_region
from ._joint_likelihood import JointLikelihood, margins_objective, observe
from ._layout import Layout
from ._margin_fit import MarginFit
from ._sandwich import MAX_PARAMETERS


def fit_joint(
    margins: Sequence[MarginFit],
    bind: Binder,
    settings: Settings,
    start: Array | None = None,
    sampling: Sampling = INDEPENDENT,
) -> JointFit:
    """Estimate a model whose margins are each fitted on their own. `start` is for the copula."""
    with np.errstate(all="ignore"):
        layout = Layout([margin.likelihood for margin in margins], settings.shared)
        stages = [margin.optimum for margin in margins]
        if settings.shared:
            stages = [_fit_shared(margins, layout, settings)]
            margins = [
                m.at(stages[0].x[where]) for m, where in zip(margins, layout.parameter_slices)
            ]
        copula = bind(observe(margins, observed_mask(margins)))
        check_size(layout.n_margins + len(copula.parameters), settings)
        settings = _possible_settings(margins, copula, settings)
        if start is not None and len(start) != len(copula.parameters):
            start = None
        stages.append(copula.maximize(start, settings.max_iter, settings.tol))
        model = JointLikelihood(margins, copula, stages[-1].x, layout)
        optimum = _join(stages)
        optimum.value -= sum(m.optimum.value for m in margins if m.likelihood.is_quasi)
        fit = JointFit(model, optimum, settings, sampling)
        return _refine(fit) if fit.is_joint and not fit.optimum.regularised else fit


def _possible_settings(
    margins: Sequence[MarginFit], copula: CopulaLikelihood, settings: Settings
) -> Settings:
    """Refuse what a part of the model says that it cannot do, or fall back on two stages."""
    if settings.method != "two-stage":
        likelihoods: list[Likelihood] = [copula, *(margin.likelihood for margin in margins)]
        for likelihood in likelihoods:
            if refusal := likelihood.joint_refusal:
                if not likelihood.falls_back:
                    raise ValueError(refusal)
                settings = replace(settings, method="two-stage", is_fallback=True)
    if settings.inference or settings.method != "two-stage":
        copula.check_inference()
    return settings


def _fit_shared(margins: Sequence[MarginFit], layout: Layout, settings: Settings) -> Optimum:
    """Maximise the margins' summed log-likelihoods, with the shared parameters made equal."""
    objective = margins_objective(margins, layout)
    # The shared values start at their mean, or at one margin's own if that fits better.
    candidates = np.full((len(margins), layout.n_margins), np.nan)
    for candidate, margin, where in zip(candidates, margins, layout.parameter_slices):
        candidate[where] = margin.optimum.x
    mean, region = np.nanmean(candidates, axis=0), layout.region()
    starts = np.clip([mean, *np.where(np.isnan(candidates), mean, candidates)[:10]], *region[:2])
    start = max(starts, key=lambda t: np.nan_to_num(objective(t)[0], nan=-np.inf))
    size = sum(margin.likelihood.size for margin in margins)
    try:
        optimum = maximize(objective, start, region, size, settings.max_iter, settings.tol)
    except InfeasibleStartError:
        raise ValueError(
            f"No common value of {', '.join(settings.shared)} was found under which every column "
            "lies in its margin's support. Share fewer parameters."
        ) from None
    optimum.regularised = has_no_maximum(layout.parameters, optimum) or any(
        margin.optimum.regularised for margin in margins
    )
    return optimum


def _join(stages: Sequence[Optimum]) -> Optimum:
    """The optima of separate searches as one."""
    at_bound, basis = np.concatenate([stage.at_bound for stage in stages]), None
    xs, values, n_iters, converged, regularised, has_basis = zip(
        *[(s.x, s.value, s.n_iter, s.converged, s.regularised, s.basis is not None) for s in stages]
    )
    if any(has_basis) and len(at_bound) <= MAX_PARAMETERS:
        basis = block_diag(*(stage.free_directions() for stage in stages))
    x, value = np.concatenate(xs), float(sum(values))
    return Optimum(x, value, at_bound, max(n_iters), all(converged), basis, any(regularised))


def _refine(fit: JointFit) -> JointFit:
    """Climb the full likelihood from the two-stage estimate: one step, or to the top."""
    model, staged, settings = fit.model, fit.optimum, fit.settings
    region = pinned_region(model.layout.region(model.copula), staged.x, staged.at_bound)
    objective = FullObjective(model, settings.method == "ml" and model.copula.n_rows > LONG_TABLE)
    try:
        if settings.method == "one-step":
            optimum = one_step(objective, staged.x, region)
            optimum.converged = staged.converged
        else:
            # So short a step needs no pass to confirm it: it leaves about its own square.
            tol = min(100 * settings.tol, max(settings.tol, NEAR))
            size, tol = model.copula.size, tol if objective.is_thrifty else settings.tol
            optimum = maximize(objective, staged.x, region, size, settings.max_iter, tol)
    except InfeasibleStartError:
        return JointFit(model, replace(staged, converged=False), settings, fit.sampling)
    parameters = [*model.layout.parameters, *model.copula.parameters]
    optimum.regularised = has_no_maximum(parameters, optimum)
    moved = objective.finish(optimum)
    if moved is None:
        return JointFit(model, replace(staged, converged=False), settings, fit.sampling)
    return JointFit(moved, optimum, settings, fit.sampling)
