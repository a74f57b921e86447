"""The fitted attributes of every estimator that goes through the inference engine."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from .._data._columns import label_index
from .._data._dataset import Dataset
from .._families._parameter import Parameter
from .._notes import Note, warn
from ..copulas import Copula
from ..exceptions import CopulaWarning
from ..inference._joint_fit import JointFit, Settings
from ..inference._sandwich import Inference
from ..numerics._arrays import Array
from ..numerics._newton import Optimum
from ._remarks import remarks
from ._stages import joint_distribution
from ._summary import Summary, lay_out


@dataclass(frozen=True)
class Estimates:
    """What a fit leaves behind, as arrays. Frames are built from them when asked for.

    Attributes
    ----------
    components : for each parameter, its column's position; d if shared; d + 1 if the copula's.
    link_derivatives : d value / d working value.
    inference : None without inference.
    selection_penalty : the part of p* for choosing the copula's families on the same rows.
    has_full_scores : if False, p* counts the copula's parameters.
    sampling : how the errors take the rows to depend on each other, in words.
    """

    optimum: Optimum
    settings: Settings
    components: Array
    margin_parameters: Sequence[Parameter]
    copula_parameters: Sequence[Parameter]
    values: Array
    link_derivatives: Array
    inference: Inference | None
    rank_penalties: Array
    status: str
    notes: list[Note]
    selection_penalty: float = 0.0
    has_full_scores: bool = True
    sampling: str = "independent"

    @classmethod
    def of(cls, data: Dataset, fit: JointFit) -> Estimates:
        layout, d = fit.model.layout, len(data.columns)
        components = np.full(fit.model.size, d + 1)
        components[: layout.n_own] = [data.active[j] for j, _ in layout.sources[: layout.n_own]]
        components[layout.n_own : layout.n_margins] = d
        has_inference = fit.settings.inference
        return cls(
            fit.optimum,
            fit.settings,
            components,
            layout.parameters,
            fit.model.copula.parameters,
            *fit.natural(),
            fit.inference if has_inference else None,
            fit.rank_penalties if has_inference else np.zeros(len(data.active)),
            fit.status,
            data.notes + remarks(data, fit),
            float(fit.model.copula.selection_penalty),
            fit.model.copula.has_full_scores,
            str(fit.sampling),
        )


class EstimatesMixin:
    """Estimates, errors and criteria, from the `_estimates` and `_data` that `_record` stores."""

    _data: Dataset
    _estimates: Estimates

    def _record(self, data: Dataset, fit: JointFit) -> None:
        """Keep a fit's results."""
        model = fit.model
        self._families = model.copula.family, [m.likelihood.family for m in model.margins]
        self._margin_optima = [margin.optimum for margin in model.margins]
        self.distribution_ = joint_distribution(data, fit)
        self.copula_, self.margins_ = self.distribution_.copula, self.distribution_.margins
        self._data, self._estimates = data, Estimates.of(data, fit)
        self.loglik_ = fit.optimum.value
        self.n_params_ = fit.model.size
        self.aic2ml_ = 2 * (self.loglik_ - self.n_params_)
        self.converged_ = bool(fit.optimum.converged)
        self.n_iter_ = max(fit.optimum.n_iter, 1)
        self.status_ = self._estimates.status

    def __sklearn_is_fitted__(self) -> bool:
        return "_estimates" in vars(self)

    @property
    def params_(self) -> pd.Series:
        """The free parameters' estimates, indexed by (component, name)."""
        check_is_fitted(self)
        return pd.Series(self._estimates.values, self._index(), name="estimate", copy=True)

    @property
    def std_errors_(self) -> pd.Series:
        """Sandwich standard errors; NaN for a parameter on its boundary."""
        variances = self._inference().covariance.diagonal()
        return pd.Series(
            np.sqrt(variances) * np.abs(self._scales()), self._index(), name="std_error"
        )

    @property
    def params_covariance_(self) -> pd.DataFrame:
        """The sandwich covariance of the estimates."""
        covariance, scales, index = self._inference().covariance, self._scales(), self._index()
        return pd.DataFrame(covariance * scales * scales[:, None], index, index)

    @property
    def penalty_(self) -> float:
        """p*, the expected optimism of `loglik_`: near `n_params_` if the model is right."""
        penalty = self._inference().penalties.sum() + np.sum(self._estimates.rank_penalties)
        return float(penalty + self._estimates.selection_penalty)

    @property
    def penalty_components_(self) -> pd.Series:
        """The share of p* of each column's margin, of any shared parameters, and of the copula.

        A copula whose families were chosen on the same rows, such as a vine, adds "selection".
        """
        penalties, estimates, labels = self._inference().penalties, self._estimates, self._labels()
        shares = np.bincount(estimates.components, penalties, len(labels)).astype(float)
        shares[self._data.active] += estimates.rank_penalties
        shown = [k for k in range(len(labels)) if k != len(labels) - 2 or estimates.settings.shared]
        shares, labels = shares[shown], labels[shown]
        if estimates.selection_penalty:
            shares = np.append(shares, estimates.selection_penalty)
            labels = label_index([*labels, _unique("selection", labels)], "component")
        return pd.Series(shares, labels, name="penalty")

    @property
    def cic_(self) -> float:
        """The copula information criterion, 2 `loglik_` - 2 `penalty_`. Higher is better."""
        penalty = self.penalty_
        return 2 * (self.loglik_ - penalty)

    @property
    def tic_(self) -> float:
        """Takeuchi's criterion, which is what `cic_` is under full maximum likelihood."""
        cic = self.cic_
        if self._estimates.settings.method == "two-stage":
            raise AttributeError("tic_ needs method='ml' or 'one-step'. A two-stage fit has cic_.")
        return cic

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals for the free parameters, ending no further out than each one's range.

        Parameters
        ----------
        level : float, default=0.95
            The coverage.

        Returns
        -------
        DataFrame with the columns "lower" and "upper", indexed like `params_`.
        """
        half = normal_quantile(level) * self.std_errors_.to_numpy()
        values, parameters = self._estimates.values, self._parameters()
        lower = np.maximum(values - half, [parameter.lower for parameter in parameters])
        upper = np.minimum(values + half, [parameter.upper for parameter in parameters])
        return pd.DataFrame({"lower": lower, "upper": upper}, self._index())

    def _inference(self) -> Inference:
        check_is_fitted(self)
        if self._estimates.inference is None:
            raise AttributeError(
                "Standard errors, the penalty and CIC are skipped under inference=False. Fit "
                "again with inference=True."
            )
        return self._estimates.inference

    def _scales(self) -> Array:
        return np.where(self._estimates.optimum.at_bound, np.nan, self._estimates.link_derivatives)

    def _parameters(self) -> list[Parameter]:
        return [*self._estimates.margin_parameters, *self._estimates.copula_parameters]

    def _labels(self) -> pd.Index:
        """The components' labels: the columns', "shared" and "copula", made unique."""
        labels: list[Hashable] = list(self._data.columns.labels)
        for label in "shared", "copula":
            labels.append(_unique(label, labels))
        return label_index(labels, "component")

    def _index(self) -> pd.MultiIndex:
        labels = [str(self._data.columns.labels[j]) for j in self._data.active]

        def by_label(pair: re.Match[str]) -> str:
            return f"corr[{labels[int(pair[1])]},{labels[int(pair[2])]}]"

        names = [_PAIR.sub(by_label, parameter.label(labels)) for parameter in self._parameters()]
        codes, distinct = pd.factorize(np.array(names, dtype=object))
        return pd.MultiIndex(
            [self._labels(), distinct],
            [self._estimates.components, codes],
            names=["component", "name"],
        ).remove_unused_levels()

    def _report(self, level: float, remarks: Sequence[str] = ()) -> Summary:
        copula, margins = self._families
        labels = dict(zip(self._data.active, (margin._label for margin in margins)))
        names = [labels.get(j, "constant") for j in range(len(self.margins_))]
        tables = self._report_tables([*names, copula._label], level)
        if hasattr(self.copula_, "_edge_table"):
            tables["Edges"] = self._edge_table()
        elif len(margins) > 1 and self.copula_._is_dynamic:
            tables["Long-run dependence"] = self._dependence_table(self.copula_._long_run)
        elif len(margins) > 1:
            tables["Dependence"] = self._dependence_table(self.copula_)
        title = f"{type(self).__name__}: {copula._title} copula"
        warnings = [note.message for note in self._estimates.notes]
        return lay_out(title, self._report_facts(), tables, warnings, remarks)

    def _edge_table(self) -> pd.DataFrame:
        names, errors = [self._data.columns.labels[j] for j in self._data.active], None
        if self._estimates.inference is not None:
            own = self.std_errors_.iloc[len(self._estimates.margin_parameters) :]
            errors = dict(zip(own.index.get_level_values("name"), own))
        return self.copula_._edge_table(names, errors)

    def _dependence_table(self, copula: Copula) -> pd.DataFrame:
        """Kendall's tau and tail dependence: of each pair, or once if all pairs share them."""
        labels = [str(self._data.columns.labels[j]) for j in self._data.active]
        measures = np.broadcast_arrays(copula.tau, *copula.tail_dependence)
        if measures[0].ndim:
            pairs = np.triu_indices(len(labels), 1)
            names = [f"{labels[j]}, {labels[k]}" for j, k in zip(*pairs)]
            measures = tuple(measure[pairs] for measure in measures)
        elif len(labels) > 2:
            is_common = copula._select([0, 2]).tau == copula._select([0, 1]).tau
            names = ["every pair" if is_common else "neighbours"]
        else:
            names = [", ".join(labels)]
        headings = "Kendall's tau", "lower tail", "upper tail"
        return pd.DataFrame({"pair": names, **dict(zip(headings, map(np.atleast_1d, measures)))})

    def _report_facts(self) -> dict[str, Any]:
        """The lines at the head of a summary."""
        estimates, data = self._estimates, self._data
        is_staged = estimates.settings.method == "two-stage"
        weight = "" if data.weights is None else f" (total weight {data.size:g})"
        facts: dict[str, Any] = {
            "Method": estimates.settings.method,
            "Rows": f"{data.n_rows}{weight}",
            "Status": estimates.status,
            "Log-likelihood": f"{self.loglik_:.2f}",
            "Parameters": str(self.n_params_),
        }
        if estimates.inference is not None:
            facts["Parameters"] += f" (p* = {self.penalty_:.2f})"
            facts["CIC" if is_staged else "CIC (TIC)"] = f"{self.cic_:.2f} (higher is better)"
        facts["AIC2ML" if is_staged else "AIC2ML (AIC)"] = f"{self.aic2ml_:.2f}"
        return facts

    def _report_tables(self, families: Sequence[str], level: float) -> dict[str, pd.DataFrame]:
        """The estimates and the parts of a summary. `families` names the margins and the copula."""
        estimates, data, labels = self._estimates, self._data, self._labels()
        table = self.params_.to_frame()
        present = data.values == data.values
        rows = [*present.sum(axis=1), data.n_rows, (present[data.active].sum(axis=0) > 1).sum()]
        parts = pd.DataFrame(
            {
                "component": labels,
                "family": [*families[:-1], "", families[-1]],
                "rows": rows,
                "parameters": np.bincount(estimates.components, minlength=len(labels)),
            }
        )
        if not estimates.settings.shared:
            parts = parts.drop(len(parts) - 2).reset_index(drop=True)
        if estimates.inference is not None:
            table["std error"] = self.std_errors_.to_numpy()
            ends = [f"{100 * (1 + sign * level) / 2:g}%" for sign in (-1, 1)]
            table[ends] = self.conf_int(level).to_numpy()
            shares = self.penalty_components_
            if estimates.selection_penalty:
                parts.loc[len(parts)] = [shares.index[-1], "", rows[-1], 0]
            parts["p*"] = shares.to_numpy()
        return {"Parts": parts, "Estimates": table.reset_index()}


_PAIR = re.compile(r"^corr\[(\d+), ?(\d+)\]")


def _unique(label: str, taken: Collection[Hashable]) -> str:
    while label in taken:
        label += "_"
    return label


def normal_quantile(level: Any) -> float:
    """The number of standard errors on each side of an interval with this coverage."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be a number between 0 and 1, such as 0.95; got {level!r}.")
    if float(level) <= 0.1:  # statsmodels' conf_int takes alpha in this place.
        warn(
            f"level is the coverage, so {level} gives a {100 * float(level):g}% interval. If it "
            f"was meant as alpha, pass level={1 - float(level):g}.",
            CopulaWarning,
        )
    return float(special.ndtri((1 + float(level)) / 2))
