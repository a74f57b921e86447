"""What `summary()` says about a model that went through the inference engine."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._notes import Note
from ..exceptions import DataWarning
from ._assumptions import SERIAL, SERIAL_OR_SORTED
from ._summary import Summary, lay_out

if TYPE_CHECKING:
    from ._estimates import EstimatesMixin

_MOST_LEVELS = 12


def report(model: EstimatesMixin, level: float, remarks: Sequence[str] = ()) -> Summary:
    """The summary of a fitted model, with intervals of this coverage."""
    estimates = _estimates(model, level)
    tables = {"Parts": _parts(model), "Estimates": estimates, **_dependence(model, estimates)}
    if "Edges" in tables:  # That table has the copula's estimates.
        tables["Estimates"] = estimates[: len(model._estimates.margin_parameters)]
        if not len(tables["Estimates"]):
            del tables["Estimates"]
    title = f"{type(model).__name__}: {model._families[0]._title} copula"
    warnings = [note.message for note in model._estimates.notes]
    return lay_out(title, _facts(model), tables, warnings, [*remarks, *_notes(model)])


def _facts(model: EstimatesMixin) -> dict[str, Any]:
    """The lines at the head of the summary."""
    estimates, data = model._estimates, model._data
    is_staged = estimates.settings.method == "two-stage"
    is_counted = data.weights is not None and str(data.sampling) != "survey"
    facts: dict[str, Any] = {
        "Method": estimates.settings.method,
        "Rows": f"{data.n_rows}" + f" (total weight {data.size:g})" * is_counted,
    }
    if estimates.inference is not None and not data.sampling.is_independent:
        facts["Covariance"] = str(data.sampling)
    facts["Status"] = estimates.status
    facts["Log-likelihood"] = f"{model.loglik_:.2f}"
    facts["Parameters"] = str(model.n_params_)
    if estimates.inference is not None:
        facts["Parameters"] += f" (p* = {model.penalty_:.2f})"
        facts["CIC" if is_staged else "CIC (TIC)"] = f"{model.cic_:.2f} (higher is better)"
    facts["AIC2ML" if is_staged else "AIC2ML (AIC)"] = f"{model.aic2ml_:.2f}"
    return facts


def _parts(model: EstimatesMixin) -> pd.DataFrame:
    """A row for each column's margin, any shared parameters, the copula, and its selection."""
    estimates, data, labels = model._estimates, model._data, model._labels()
    copula, margins = model._families
    families = dict(zip(data.active, (margin._label for margin in margins)))
    kinds = [
        margin._kind.replace("_", "-") + ", censored" * (j in data.bounds)
        for j, margin in enumerate(model.margins_)
    ]
    present = data.values == data.values
    paired = (present[data.active].sum(axis=0) > 1).sum()
    parts = pd.DataFrame(
        {
            "component": labels,
            "kind": [*kinds, "", ""],
            "family": [
                *(families.get(j, "constant") for j in range(len(kinds))),
                "",
                copula._label,
            ],
            "rows": [*present.sum(axis=1), data.n_rows, paired],
            "parameters": np.bincount(estimates.components, minlength=len(labels)),
        }
    )
    if not estimates.settings.shared:
        parts = parts.drop(len(parts) - 2).reset_index(drop=True)
    if estimates.inference is not None:
        shares = model.penalty_components_
        if estimates.selection_penalty:
            parts.loc[len(parts)] = [shares.index[-1], "", "", paired, 0]
        parts["p*"] = shares.to_numpy()
    is_plain = all(kinds[j] == "continuous" for j in data.active)
    return parts.drop(columns="kind") if is_plain else parts


def _estimates(model: EstimatesMixin, level: float) -> pd.DataFrame:
    table = model.params_.to_frame()
    if model._estimates.inference is not None:
        table["std error"] = model.std_errors_.to_numpy()
        ends = [f"{100 * (1 + sign * level) / 2:g}%" for sign in (-1, 1)]
        table[ends] = model.conf_int(level).to_numpy()
    return table.reset_index()


def _dependence(model: EstimatesMixin, estimates: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The table of the copula, under its heading."""
    copula: Any = model.copula_
    labels = [model._data.columns.labels[j] for j in model._data.active]
    if len(labels) < 2:
        return {}
    if hasattr(copula, "_edge_table"):
        if model._estimates.inference is None:
            return {"Edges": copula._edge_table(labels, None)}
        own = estimates[len(model._estimates.margin_parameters) :].set_index("name")
        ends = own.iloc[:, -2:].to_dict()
        return {"Edges": copula._edge_table(labels, own["std error"].to_dict(), ends)}
    if copula._is_dynamic:
        return {"Long-run dependence": _pairs(copula._long_run, labels)}
    return {"Dependence": _pairs(copula, labels)}


def _pairs(copula: Any, labels: Sequence[Any]) -> pd.DataFrame:
    """Kendall's tau and tail dependence: of each pair, or once if all pairs share them."""
    measures = np.broadcast_arrays(copula.tau, *copula.tail_dependence)
    if measures[0].ndim:
        pairs = np.triu_indices(len(labels), 1)
        names = [f"{labels[j]}, {labels[k]}" for j, k in np.transpose(pairs).tolist()]
        measures = tuple(measure[pairs] for measure in measures)
    elif len(labels) > 2:
        is_common = copula._select([0, 2]).tau == copula._select([0, 1]).tau
        names = ["every pair" if is_common else "neighbours"]
    else:
        names = [", ".join(map(str, labels))]
    headings = "Kendall's tau", "lower tail", "upper tail"
    return pd.DataFrame({"pair": names, **dict(zip(headings, map(np.atleast_1d, measures)))})


def _notes(model: EstimatesMixin) -> list[str]:
    """What a reader should know, though nothing is wrong."""
    estimates, columns, notes = model._estimates, model._data.columns, []
    for label, kind in zip(columns.labels, columns.types):
        if kind.kind == "category" and not kind.is_ordered:
            levels = [*map(repr, kind.levels[:_MOST_LEVELS]), "..."][: len(kind.levels)]
            notes.append(f"The levels of {label!r} were put in this order: {' < '.join(levels)}.")
    if estimates.inference is None:
        return notes
    if not estimates.has_full_scores:
        notes.append("p* counts the copula's parameters, since its full scores are out of reach.")
    if estimates.inference.is_autocorrelated and Note(DataWarning, SERIAL) not in estimates.notes:
        notes.append(SERIAL_OR_SORTED)
    return notes
