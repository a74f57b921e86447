"""The search over copulas and margins by an information criterion."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._arguments import check_choice, check_count
from .._data._dataset import Dataset
from .._fitting._adequacy import misfits
from .._fitting._record import record_of
from .._fitting._row_arguments import read_training
from .._fitting._stages import read_settings
from .._fitting._summary import Summary, lay_out
from .._notes import Note, emit
from .._progress import muted
from ..exceptions import SelectionWarning
from ._best_model import BestModelMixin
from ._candidates import Outcome, Workspace
from ._explore import CRITERIA, Exploration, Scores, grid_size
from ._grid import check_comparable, fill
from ._remarks import (
    best_remark,
    brief_margins,
    check_any_fitted,
    dropped_margins,
    needs_status_warning,
    shortcut_remark,
    status_remark,
)

MAX_CANDIDATES = 1_000_000


class CopulaSearch(BestModelMixin, BaseEstimator):
    """Rank combinations of a copula and margins by an information criterion.

    Each margin is fitted once to each column and serves every candidate. The scores are those of
    separate `TwoStageCopula` fits.

    Parameters
    ----------
    copulas : "auto" or list of str or Copula, default="auto"
        "auto" takes independence, the families that suit the number of columns and the sign of
        their dependence, and from three columns on a vine.
    margins : "auto", list, list of lists or dict, default="auto"
        The choices for every column, for each column in turn, or by column (the key None stands
        for the rest). "auto" decides a column's kind, fits the families of that kind, and drops
        those that are far behind.
    criterion : {"cic", "aic2ml", "bic2ml"}, default="cic"
        Twice the log-likelihood minus 2 p*, 2 p or p log n. Higher is better.
    method : {"two-stage", "one-step", "ml"}, default="two-stage"
    shared_params : list of str, optional
        As in `TwoStageCopula`.
    max_candidates : int, default=2000
        A grid of listed margins is searched whole, up to this size. Otherwise each column's
        margins are shortlisted, and one choice at a time is improved, in at most this many fits.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    verbose : bool, optional
        Whether to show a progress bar. By default long work shows one on a terminal or in a
        notebook.
    covariance : {"independent", "serial", "survey"}, default="independent"
        As in `TwoStageCopula`. p*, CIC, the winner's errors and `adequate_` follow it.

    Attributes
    ----------
    results_ : DataFrame
        A row for each candidate tried, best first: `copula`, `margins`, `loglik`, `n_params`,
        `penalty`, `cic`, `aic2ml`, `bic2ml`, `delta` (the criterion's distance below the best),
        `weight` (exp(-delta / 2), summing to 1) and `status`. Fits that are unstable, singular or
        not converged follow the sound ones, then the regularised ones, then those that failed.
    best_estimator_ : TwoStageCopula
    best_params_ : dict
        Its `copula` and `margins`.
    best_score_ : float
    exhaustive_ : bool
        Whether the whole grid was tried.
    adequate_ : bool
        False if even the winner plainly misses a column or a pair. A warning then says how.
    n_features_in_, feature_names_in_

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from skcopula import CopulaSearch
    >>> X = load_breast_cancer(as_frame=True).data[["mean smoothness", "mean compactness"]]
    >>> search = CopulaSearch(["gaussian", "gumbel", "frank"], ["gamma", "lognormal"]).fit(X)
    >>> search.best_params_
    {'copula': 'gaussian', 'margins': ['lognormal', 'lognormal']}
    """

    _dropped: pd.DataFrame | None = None
    _remarks: Sequence[str] = ()

    def __init__(
        self,
        copulas: Any = "auto",
        margins: Any = "auto",
        *,
        criterion: str = "cic",
        method: str = "two-stage",
        shared_params: list[str] | None = None,
        max_candidates: int = 2000,
        n_jobs: int | None = None,
        verbose: bool | None = None,
        covariance: str = "independent",
    ) -> None:
        self.copulas = copulas
        self.margins = margins
        self.criterion = criterion
        self.method = method
        self.shared_params = shared_params
        self.max_candidates = max_candidates
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.covariance = covariance

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "best_estimator_" in vars(self)

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, clusters: Any = None
    ) -> CopulaSearch:
        """Fit and rank the candidates.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
            NaN is a missing value.
        y : ignored
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 is the row twice. But see `covariance`.
        clusters : array-like of shape (n_rows,), optional
            A label for each row. Rows with the same label may be dependent in any way.

        Returns
        -------
        self
        """
        self.__dict__.pop("best_estimator_", None)
        data = read_training(self, X, sample_weight, self.covariance, clusters)
        with muted(self.verbose is False):
            workspace = self._workspace(data)
            check_comparable(workspace)
            self._record(self._explore(workspace, self.n_jobs, self.verbose))
        emit(self._notes)
        return self

    def summary(self, top: int = 10) -> Summary:
        """A report of the `top` candidates and of the best: text, or HTML in a notebook."""
        check_count(top, "top", least=1)
        best = self._best.summary()
        shown = ["copula", "margins", "n_params", "penalty", self.criterion, "delta", "weight"]
        ranking = self.results_.head(top)[[*shown, "status"]].rename(columns={"penalty": "p*"})
        ranking["status"] = ranking["status"].str.partition(":")[0]
        ranking["margins"] = ranking["margins"].map(brief_margins)
        facts = {
            "Criterion": f"{self.criterion} (higher is better)",
            "Method": self.method,
            "Candidates": len(self.results_),
            "Search": "exhaustive" if self.exhaustive_ else "not exhaustive: one choice at a time",
            "Best score": f"{self.best_score_:.2f}",
        }
        if hasattr(self, "adequate_"):
            facts["Adequate"] = self.adequate_
        tables = {"Ranking": ranking}
        if self._dropped is not None:
            tables["Margins kept and dropped"] = self._dropped.copy()
        tables |= {f"Best: {k.lower()}": t for k, t in best.tables.items()}
        warnings = [note.message for note in self._notes]
        remark = "The errors are those of the best model alone: they do not allow for the search."
        return lay_out(type(self).__name__, facts, tables, warnings, [*self._remarks, remark])

    def _record(self, tried: Exploration) -> None:
        """Keep the ranking, the fitted winner and the remarks."""
        workspace, ranking = tried.workspace, tried.ranking()
        outcomes = [tried.outcomes[candidate] for candidate in ranking]
        check_any_fitted(outcomes)
        labels = [workspace.labels(candidate) for candidate in ranking]
        self.results_ = _results(labels, outcomes, self.criterion)
        self.best_params_ = workspace.params(ranking[0])
        self.best_score_ = float(self.results_[self.criterion].iloc[0])
        self.exhaustive_ = tried.is_exhaustive
        start = None if tried.is_exhaustive else outcomes[0].result.theta
        self.best_estimator_ = workspace.estimator(ranking[0], start)
        margins = [workspace.margin(*key) for key in enumerate(ranking[0].margins)]
        if self.method != "two-stage" or self.shared_params:
            margins = list(record_of(self.best_estimator_).fit.model.margins)
        misses = misfits(workspace.data, margins, self.best_estimator_.distribution_._dependence)
        self.adequate_ = not misses
        self._dropped = None if tried.is_exhaustive else dropped_margins(tried)
        statuses, is_warning = status_remark(outcomes), needs_status_warning(tried)
        self._remarks = statuses * (not is_warning)
        remarks = [*shortcut_remark(tried), *statuses * is_warning]
        remarks += best_remark(self.best_estimator_)
        notes = [Note(SelectionWarning, remark) for remark in remarks]
        self._notes = workspace.data.notes + misses + notes

    def _workspace(self, data: Dataset) -> Workspace:
        """A workspace that holds this search's grid."""
        check_choice("criterion", self.criterion, CRITERIA)
        check_count(self.max_candidates, "max_candidates", least=1)
        settings = read_settings(self.method, self.shared_params)
        workspace = Workspace(data, settings, self.covariance)
        fill(workspace, self.copulas, self.margins, self.n_jobs, self.verbose and None)
        if not workspace.pooled and MAX_CANDIDATES < grid_size(workspace) <= self.max_candidates:
            raise ValueError(
                f"The grid has {grid_size(workspace):,} candidates, and the limit for an "
                f"exhaustive search is {MAX_CANDIDATES:,}. Lower max_candidates, so that one "
                "choice at a time is improved, or give fewer choices."
            )
        return workspace

    def _explore(
        self, workspace: Workspace, n_jobs: int | None, verbose: bool | None
    ) -> Exploration:
        return Exploration(workspace, self.criterion, self.max_candidates, n_jobs, verbose)


def _results(
    labels: Sequence[tuple[str, tuple[str, ...]]], outcomes: Sequence[Outcome], criterion: str
) -> pd.DataFrame:
    """The table of outcomes that are already in order."""
    names = Scores._fields[:-2]
    blank = (np.nan,) * len(names)
    rows = np.array([blank if one.result is None else one.result[:-2] for one in outcomes])
    scores = dict(zip(names, rows.T))
    if not np.isnan(scores["n_params"]).any():
        scores["n_params"] = scores["n_params"].astype(int)
    delta = scores[criterion][0] - scores[criterion]
    is_comparable = np.array([outcome.tier == outcomes[0].tier for outcome in outcomes])
    weight = np.exp(-np.where(is_comparable, delta, np.inf) / 2)
    return pd.DataFrame(
        {
            "copula": [copula for copula, _ in labels],
            "margins": [margins for _, margins in labels],
            **scores,
            "delta": delta,
            "weight": weight / weight.sum(),
            "status": [outcome.status for outcome in outcomes],
        }
    )
