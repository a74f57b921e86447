"""What a user must be told about a fit: boundaries, degeneracy and failure to converge."""

from __future__ import annotations

import math

from sklearn.exceptions import ConvergenceWarning

from .._data._dataset import Dataset
from .._notes import Note, listing
from ..copulas import Independence, Vine
from ..exceptions import BoundaryWarning, DataWarning, DegenerateFitWarning
from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..numerics._arrays import average
from ._assumptions import assumption_remarks
from ._margin_pool import kind_remarks

_MOST_FACTS = 3
_WIDE = 0.05  # A tail of this probability, when censored, moves a later edge's tau by about 0.01.
_UNSTABLE = (
    "The estimate of p* is negative, so the parameter count stands in for it, and CIC is not to be "
    "trusted. A few rows dominate the fit: rows are few, columns are nearly collinear, or a margin "
    "fits badly. Use other margins, or compare by AIC2ML."
)


def remarks(data: Dataset, fit: JointFit) -> list[Note]:
    """Everything that is wrong with a fit, with the cure."""
    notes = [*kind_remarks(data, [m.family for m in fit.model.margins]), *fit.model.copula.notes]
    if fit.settings.is_fallback:
        notes.append(Note(DataWarning, fit.model.copula.joint_refusal))
    if len(data.active) < 2 < 1 + len(data.columns):
        message = "Fewer than two columns vary, so there is no dependence to estimate."
        notes.append(Note(DataWarning, message))
    if fit.optimum.regularised:
        return [*notes, Note(DegenerateFitWarning, _no_maximum(data, fit))]
    if not fit.optimum.converged:
        notes.append(Note(ConvergenceWarning, _unfinished(data, fit)))
    notes += [Note(BoundaryWarning, message) for message in _boundaries(data, fit)]
    if fit.settings.inference and fit.inference.is_singular:
        notes.append(Note(DegenerateFitWarning, _singular(data, fit)))
    if fit.settings.inference and fit.inference.is_unstable:
        notes.append(Note(DegenerateFitWarning, _UNSTABLE))
    return notes + _censored_conditions(data, fit) + assumption_remarks(data, fit)


def _censored_conditions(data: Dataset, fit: JointFit) -> list[Note]:
    """A vine's edge given a wide cell takes up the dependence that the cell leaves unexplained."""
    vine = fit.model.copula.family
    if not data.bounds or not isinstance(vine, Vine):
        return []
    given = {k for e in vine._edges if not isinstance(e.copula, Independence) for k in e.given}
    labels = [
        data.columns.labels[j]
        for k, (j, margin) in enumerate(zip(data.active, fit.model.margins))
        if k in given and j in data.bounds and _has_wide_cells(margin)
    ]
    message = (
        f"Some of the vine's edges are conditional on the censored column(s) {listing(labels)}, "
        "and so are biased, mostly towards stronger dependence. Give Vine edges in which nothing "
        "is conditional on them, or use the 'gaussian' or 'student' copula."
    )
    return [Note(DataWarning, message)] if labels else []


def _has_wide_cells(margin: MarginFit) -> bool:
    cells = margin.own_intervals
    if cells is None or margin.family._is_discrete:  # A discrete column's edges mean its cells.
        return False
    return bool(average(cells.log_widths > math.log(_WIDE), margin.likelihood.weights) > _WIDE)


def _margins(data: Dataset, fit: JointFit, faulty: list[bool]) -> str:
    """The margins that are marked, in words; empty if there are none."""
    found = [(j, m) for j, m, bad in zip(data.active, fit.model.margins, faulty) if bad]
    if not found:
        return ""
    families = " or ".join(sorted({margin.likelihood.family._title for _, margin in found}))
    labels = listing([data.columns.labels[j] for j, _ in found])
    return f"the {families} margin of column{'s' * (len(found) > 1)} {labels}"


def _no_maximum(data: Dataset, fit: JointFit) -> str:
    culprit = _margins(data, fit, [m.optimum.regularised for m in fit.model.margins])
    if culprit:
        cure = "It collapses on tied or extreme values: use another family, such as 'empirical'."
    else:
        culprit = f"the {fit.model.copula.family._title} copula"
        cure = (
            f"With {data.n_rows} rows for {len(data.active)} columns, some columns determine "
            "others, in all rows or, as under heavy ties, in most. Drop redundant columns, add "
            "rows, or use a copula with fewer parameters."
        )
    errors = "has no standard errors, and " * fit.settings.inference
    return (
        f"The likelihood of {culprit} has no maximum, so the fit was regularised: it {errors}ranks "
        f"below every other. {cure}"
    )


def _unfinished(data: Dataset, fit: JointFit) -> str:
    culprit = _margins(data, fit, [not m.optimum.converged for m in fit.model.margins])
    other = "another family" + (" or method='two-stage'" if fit.is_joint else "")
    return (
        f"The fit of {culprit or 'the model'} did not converge, so its results are "
        f"not to be trusted. Raise max_iter (now {fit.settings.max_iter}), or use {other}."
    )


def _singular(data: Dataset, fit: JointFit) -> str:
    culprit = _margins(data, fit, [m.inference.is_singular for m in fit.model.margins])
    cause = "The data do not determine every parameter: fix one, or use a simpler family."
    if fit.is_joint and fit.settings.method == "one-step":
        cause = "One step may have ended too far from the maximum: use method='ml'."
    return (
        f"The information matrix of {culprit or 'the model'} is singular or indefinite, so there "
        f"are no standard errors and p* is the parameter count. {cause}"
    )


def _boundaries(data: Dataset, fit: JointFit) -> list[str]:
    """A sentence for each parameter on a boundary. Those with the same advice share it."""
    by_advice: dict[str, list[str]] = {}
    for position in fit.optimum.at_bound.nonzero()[0].tolist():
        fact, advice = _boundary(data, fit, position)
        by_advice.setdefault(advice, []).append(fact)
    messages = []
    for advice, facts in by_advice.items():
        if len(facts) > _MOST_FACTS + 1:
            rest = f"So did {len(facts) - _MOST_FACTS} more parameters."
            facts = [*facts[:_MOST_FACTS], rest]
        messages.append(" ".join([*facts, advice]).strip())
    return messages


def _boundary(data: Dataset, fit: JointFit, position: int) -> tuple[str, str]:
    model, layout = fit.model, fit.model.layout
    if position < layout.n_margins:
        j, a = layout.sources[position]
        likelihood, t = model.margins[j].likelihood, model.margins[j].optimum.x
        subject = f"the {likelihood.family._title} margin of column "
        subject += repr(data.columns.labels[data.active[j]])
        subject = subject if position < layout.n_own else "the margins"
        parameter, value = likelihood.parameters[a], likelihood.natural(t)[a]
        advice = likelihood.advice(t, a)
    else:
        a, copula = position - layout.n_margins, model.copula
        subject = f"the {copula.family._title} copula"
        parameter, value = copula.parameters[a], copula.natural(model.theta)[a]
        advice = copula.advice(model.theta, a)
    name = parameter.label([data.columns.labels[j] for j in data.active])
    # A bound that moves with the data or with other estimates would give each fit its own text.
    end = f", at {value:g}" if value in (parameter.lower, parameter.upper) else ""
    error = ", and has no standard error" * fit.settings.inference
    return f"In {subject}, {name} ended on its boundary{end}{error}.", advice
