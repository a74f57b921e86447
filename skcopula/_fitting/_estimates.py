"""The fitted attributes of every estimator that goes through the inference engine."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._data._columns import label_index
from .._data._dataset import Dataset
from .._families._parameter import Parameter
from .._notes import Note
from ..inference._joint_fit import JointFit, Settings
from ..inference._sandwich import Inference
from ..numerics._arrays import Array, Seed, total
from ..numerics._newton import Optimum
from ._bootstrap import Bootstrap, Resampler, reweight, studentized_ends
from ._intervals import Scale, check_interval, default_intervals, profile_intervals
from ._remarks import remarks
from ._report import report
from ._stages import joint_distribution
from ._summary import Summary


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

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The margins' free parameters, and then the copula's."""
        return [*self.margin_parameters, *self.copula_parameters]

    def penalty(self, inference: Inference) -> float:
        """p*, from the shares of the parameters, of the ranks and of the selection."""
        penalty = inference.penalties.sum() + np.sum(self.rank_penalties)
        return float(penalty + self.selection_penalty)

    @classmethod
    def of(cls, data: Dataset, fit: JointFit) -> Estimates:
        layout, d = fit.model.layout, len(data.columns)
        own = [data.active[j] for j, _ in layout.sources[: layout.n_own]]
        shared = [d] * (layout.n_margins - layout.n_own)
        components = np.array(own + shared + [d + 1] * len(fit.model.theta), int)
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
        inference = self._inference()
        return self._estimates.penalty(inference)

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
        cic, settings = self.cic_, self._estimates.settings
        if settings.method == "two-stage" and not settings.is_fallback:
            raise AttributeError("tic_ needs method='ml' or 'one-step'. A two-stage fit has cic_.")
        return cic

    @property
    def margin_share_(self) -> pd.Series:
        """For each parameter of the copula, the share of its variance that the margins cause.

        It is 1 less the variance with known margins over the actual one. Near 0, errors that take
        the margins as known are about right; noise or a wrong model can make it negative.
        """
        errors = self.std_errors_.iloc[len(self._estimates.margin_parameters) :]
        scales = self._scales()[len(self._estimates.margin_parameters) :]
        known = self._joint_fit().known_margins_variances() * scales**2
        return (1 - known / errors**2).droplevel("component").rename("margin_share")

    def conf_int(
        self,
        level: float = 0.95,
        method: str = "auto",
        *,
        n_bootstrap: int = 999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals for the free parameters, each within its range.

        Parameters
        ----------
        level : float, default=0.95
            The coverage.
        method : {"auto", "wald", "profile", "bootstrap"}, default="auto"
            "auto" is Student's t on the scale of a logarithm or a logit, and near a boundary the
            profile. "wald" is the estimate plus and minus a normal quantile of errors. "profile"
            inverts the likelihood ratio, scaled to the sandwich error. "bootstrap" is the
            bootstrap-t, which resamples whole clusters, and blocks of a series. It fails near
            a boundary, where the default stands.
        n_bootstrap : int, default=999
            The number of refits under "bootstrap".
        random_state : int, Generator or RandomState, optional
            Seeds the bootstrap.
        n_jobs : int, optional
            The bootstrap's workers, as in joblib; by default the estimator's.
        verbose : bool, optional
            Whether to show its progress. By default, long work does on a terminal or in a notebook.

        Returns
        -------
        DataFrame with the columns "lower" and "upper", indexed like `params_`.
        """
        quantile = check_interval(level, method)
        errors, estimates, index = self.std_errors_.to_numpy(), self._estimates, self._index()
        if method == "wald":
            ranges = np.array([(p.lower, p.upper) for p in estimates.parameters]).reshape(-1, 2)
            ends = estimates.values[:, None] + quantile * errors[:, None] * [-1, 1]
            ends = np.clip(ends, ranges[:, :1], ranges[:, 1:])
        elif method == "profile":
            ends = profile_intervals(self._joint_fit(), estimates, level, list(index))
        else:
            ends = default_intervals(estimates, errors, self._sizes(), level, self._joint_fit)
        if method == "bootstrap" and np.isfinite(errors).any():
            n_jobs = getattr(self, "n_jobs", None) if n_jobs is None else n_jobs
            verbose = getattr(self, "verbose", None) if verbose is None else verbose
            replicates = Bootstrap(n_bootstrap, random_state, n_jobs, verbose).replicates(
                self._replicate, self._resampler(), self._data, level
            )
            for a, (parameter, value) in enumerate(zip(estimates.parameters, estimates.values)):
                own = studentized_ends(
                    Scale.of(parameter), value, errors[a], replicates[:, a], level
                )
                ends[a] = np.where(np.isnan(own), ends[a], own)
        return pd.DataFrame(ends, index, ["lower", "upper"])

    def _joint_fit(self) -> JointFit:
        """The engine's view of the fit, rebuilt from the training rows."""
        raise NotImplementedError

    def _refit(self, data: Dataset) -> JointFit:
        """The same families, fitted to a bootstrap replicate of the training rows."""
        raise NotImplementedError

    def _resampler(self) -> Resampler:
        """What makes a bootstrap replicate of the training rows."""
        return reweight

    def _replicate(self, data: Dataset) -> tuple[Array, Array]:
        """The estimates and their errors on a bootstrap replicate."""
        fit = self._refit(data)
        if fit.model.size != len(self._estimates.values) or not fit.optimum.converged:
            raise ValueError("They did not converge, or have other parameters.")
        values, derivatives = fit.natural()
        errors = np.sqrt(fit.unscaled(fit.inference.covariance).diagonal()) * np.abs(derivatives)
        return values, np.where(fit.optimum.at_bound, 0.0, errors)

    def _sizes(self) -> Array:
        """The number of observations of each column, of the shared parameters and of the copula."""
        data = self._data
        if data.observed is None:
            return np.full(len(data.columns) + 2, data.size)
        present = [*(data.values == data.values), data.observed.any(axis=0)]
        return total(np.array([*present, data.observed.sum(axis=0) > 1]) * 1.0, data.weights)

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

    def _labels(self) -> pd.Index:
        """The components' labels: the columns', "shared" and "copula", made unique."""
        labels: list[Hashable] = list(self._data.columns.labels)
        for label in "shared", "copula":
            labels.append(_unique(label, labels))
        return label_index(labels, "component")

    def _index(self) -> pd.MultiIndex:
        labels = [str(self._data.columns.labels[j]) for j in self._data.active]
        names = [parameter.label(labels) for parameter in self._estimates.parameters]
        codes, distinct = pd.factorize(np.array(names, dtype=object))
        return pd.MultiIndex(
            [self._labels(), distinct],
            [self._estimates.components, codes],
            names=["component", "name"],
        ).remove_unused_levels()

    def _report(self, level: float, remarks: Sequence[str] = ()) -> Summary:
        return report(self, level, remarks)


def _unique(label: str, taken: Collection[Hashable]) -> str:
    while label in taken:
        label += "_"
    return label
