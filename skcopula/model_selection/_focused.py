"""The choice of a model for one quantity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_choice, check_count
from .._data._dataset import Dataset
from .._families._parameter import Parameter
from .._fitting._intervals import Scale, normal_quantile
from .._fitting._row_arguments import read_training
from .._fitting._specs import is_list
from .._fitting._summary import Summary, lay_out
from .._notes import Note, emit
from ..estimators._two_stage import TwoStageCopula
from ..exceptions import SelectionWarning
from ..foci._base import Focus, check_focus
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Seed
from ._candidates import Candidate, Outcome, Workspace, evaluate
from ._explore import grid_size, whole_grid
from ._fic import FICEvaluator, Risk
from ._focused_candidates import plausible, reduced_grid
from ._remarks import best_remark, brief_margins, check_any_fitted, shortcut_remark, status_remark
from ._search import CopulaSearch


class FocusedSelector(BaseEstimator):
    """Rank models by FIC: the estimated mean squared error of their estimates of one quantity.

    A model's bias is measured against the nonparametric estimate, which is itself a candidate.
    Each margin is fitted once, as in `CopulaSearch`. Empirical and parametric margins, and
    different methods, may be mixed.

    Parameters
    ----------
    focus : Focus
        The quantity, from `skcopula.foci`.
    candidates : list of TwoStageCopula, or CopulaSearch, optional
        Unfitted models, or a search whose grid is used. If the grid exceeds its `max_candidates`,
        each column outside the focus keeps its best margin by TIC; if it still does, the margins
        of the focus's columns are shortlisted too. The default is the best models of
        ``CopulaSearch()``: those within 10 of the best CIC, at least 5 and at most 50, that have
        the best one's margins outside the focus.
    nonparametric : bool, default=True
        Whether the nonparametric estimate competes.
    truncate : bool, default=True
        Whether a negative estimate of the squared bias counts as 0. Without that FIC is unbiased,
        but noisier, and may be negative.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    verbose : bool, optional
        Whether to show progress. By default, long work does on a terminal or in a notebook.
    random_state : int, Generator or RandomState, optional
        Seeds the points of a focus that is integrated. By default they are fixed.
    covariance : {"independent", "serial", "survey"}, default="independent"
        How the rows depend on each other, as in `TwoStageCopula`. FIC and `conf_int` allow for it.
        The default gives way to a value that the candidates name.

    Attributes
    ----------
    results_ : DataFrame
        A row for each candidate, best first: `model`, `estimate`, `variance`, `bias2`, `fic`
        (their sum; lower is better), `root_fic`, `weight`, `status`, `copula` and `margins`. On a
        tie a model precedes the nonparametric estimate, and a higher CIC a lower one. Candidates
        that did not converge follow the rest, then those without a FIC, whose `status` says why.
    estimate_ : float
        The winner's estimate.
    averaged_estimate_ : float
        The mean of the estimates under `weight`, which is proportional to exp(-fic / 2 v), where
        v is the variance of the nonparametric estimate. Prefer it to `estimate_`: it is the more
        accurate of the two, and `conf_int` gives its interval.
    best_estimator_ : TwoStageCopula
        The best parametric candidate, fitted.
    nonparametric_wins_ : bool
    n_features_in_, feature_names_in_

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from skcopula import CopulaSearch, FocusedSelector, foci
    >>> X = load_breast_cancer(as_frame=True).data[["mean smoothness", "mean compactness"]]
    >>> grid = CopulaSearch(["clayton", "gumbel"], ["gamma", "lognormal"])
    >>> selector = FocusedSelector(foci.Probability(lower=[0.107, 0.142]), grid).fit(X)
    >>> selector.best_estimator_.copula, round(selector.estimate_, 2)
    ('gumbel', 0.12)
    """

    _dof = math.inf
    _limits = -math.inf, math.inf
    _boundary_variance = 0.0

    def __init__(
        self,
        focus: Focus,
        candidates: Sequence[TwoStageCopula] | CopulaSearch | None = None,
        *,
        nonparametric: bool = True,
        truncate: bool = True,
        n_jobs: int | None = None,
        verbose: bool | None = None,
        random_state: Seed = None,
        covariance: str = "independent",
    ) -> None:
        self.focus = focus
        self.candidates = candidates
        self.nonparametric = nonparametric
        self.truncate = truncate
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.covariance = covariance

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "best_estimator_" in vars(self)

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, clusters: Any = None
    ) -> FocusedSelector:
        """Fit the candidates, and rank their estimates of the focus.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
            NaN is a missing value. The nonparametric estimate uses the rows in which the focus's
            columns are observed, and the models use every value.
        y : ignored
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 is the row twice.
        clusters : array-like of shape (n_rows,), optional
            A label for each row. Rows with the same label may be dependent in any way.

        Returns
        -------
        self
        """
        self.__dict__.pop("best_estimator_", None)
        check_focus(self.focus)
        check_choice("nonparametric", self.nonparametric, (True, False))
        check_choice("truncate", self.truncate, (True, False))
        covariance = self._covariance()
        data = read_training(self, X, sample_weight, covariance, clusters)
        evaluator = FICEvaluator(self.focus, data, self.truncate, self.random_state)
        workspace, candidates, remarks = self._candidates(data, evaluator.positions)
        workspace.covariance = covariance
        measure = partial(_measure, evaluator)
        outcomes = evaluate(workspace, candidates, measure, self.n_jobs, self.verbose)
        check_any_fitted(outcomes)
        rows = [_Row.of(*pair) for pair in zip(candidates, outcomes)]
        if evaluator.objection:
            remarks += ["The candidates are ranked by CIC instead.", *status_remark(outcomes)]
        else:
            remarks += status_remark([Outcome(r.status, o.result) for r, o in zip(rows, outcomes)])
            remarks += self._check_judged(workspace, rows)
        if self.nonparametric:
            rows.append(_Row.of(None, Outcome("ok", (evaluator.nonparametric, -math.inf))))
        rows.sort(key=_Row.rank)
        results = self.results_ = _results(workspace, rows, evaluator.nonparametric.variance)
        self.estimate_ = rows[0].risk.estimate
        weighed = results[results["weight"] > 0]
        self.averaged_estimate_ = float(weighed["weight"] @ weighed["estimate"])
        self.nonparametric_wins_ = rows[0].candidate is None
        best = next(row.candidate for row in rows if row.candidate is not None)
        self.best_estimator_ = workspace.estimator(best)
        self._dof, self._boundary_variance = data.sampling.dof, evaluator.nonparametric.variance
        self._limits = evaluator.limits(self.best_estimator_.distribution_)
        if models := self._models():
            scale = models[candidates.index(best)].output_distribution
            self.best_estimator_.set_params(output_distribution=scale)
        remarks += best_remark(self.best_estimator_)
        self._notes = data.notes + evaluator.notes + [Note(SelectionWarning, r) for r in remarks]
        emit(self._notes)
        return self

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """An interval for `averaged_estimate_` that allows for the choice among the candidates.

        Its variance is the mean, under `weight`, of each candidate's variance plus its squared
        distance from the average (Burnham and Anderson, 2004). A candidate on a boundary has at
        least the nonparametric variance. A bounded or positive focus gets the interval on the scale
        of its logit or logarithm.

        Parameters
        ----------
        level : float, default=0.95
            The coverage.

        Returns
        -------
        lower, upper : float
        """
        check_is_fitted(self)
        weighed, average = self.results_[self.results_["weight"] > 0], self.averaged_estimate_
        # The delta method misses the error of a parameter that lies on its boundary.
        floors = (weighed["status"] == "boundary") * self._boundary_variance
        squares = np.maximum(weighed["variance"], floors) + (weighed["estimate"] - average) ** 2
        critical = normal_quantile(level)
        if self._dof < math.inf:
            critical = special.stdtrit(self._dof, (1 + level) / 2)
        half = critical * math.sqrt(weighed["weight"] @ squares) * np.array([-1.0, 1.0])
        lower, upper = self.focus.bounds
        if self._limits[0] < average < self._limits[1]:
            lower, upper = max(lower, self._limits[0]), min(upper, self._limits[1])
        parameter = (
            Parameter("focus", lower, upper) if lower < average < upper else Parameter("focus")
        )
        low, high = np.clip(Scale.of(parameter).shift(average, half), lower, upper).tolist()
        return low, high

    def summary(self, top: int = 10) -> Summary:
        """A report of the `top` candidates and the nonparametric estimate: text, or HTML."""
        check_is_fitted(self)
        check_count(top, "top", least=1)
        results = self.results_
        shown = results[(results.index < top) | (results["model"] == "nonparametric")]
        ranking = shown[["model", "estimate", "root_fic", "variance", "bias2", "weight"]].copy()
        ranking["status"] = shown["status"].str.partition(":")[0]
        ranking.insert(0, "rank", shown.index + 1)
        facts = {
            "Focus": repr(self.focus),
            "Averaged estimate": self.averaged_estimate_,
            "95% interval": "{:.4g} to {:.4g}".format(*self.conf_int()),
            "Criterion": f"{'' if self.truncate else 'untruncated '}FIC (lower is better)",
            "Candidates": len(results),
            "Winner": results["model"].iloc[0],
            "Estimate": self.estimate_,
        }
        warnings = [note.message for note in self._notes]
        remark = (
            "The averaged estimate's interval allows for the selection. The winner's own errors "
            "and intervals do not, and are too narrow."
        )
        return lay_out(type(self).__name__, facts, {"Ranking": ranking}, warnings, [remark])

    def _covariance(self) -> str:
        """The one assumption about the rows that the selector and its candidates make."""
        given = [self.candidates] if isinstance(self.candidates, CopulaSearch) else self._models()
        named = [getattr(model, "covariance", "independent") for model in (self, *given)]
        first, *others = [name for name in named if name != "independent"] or ["independent"]
        if any(name != first for name in others):
            raise ValueError(
                "The selector and its candidates name different values of covariance, but FIC "
                "compares all under one. Give it to FocusedSelector alone."
            )
        return first

    def _candidates(
        self, data: Dataset, positions: Sequence[int]
    ) -> tuple[Workspace, list[Candidate], list[str]]:
        """The workspace, the candidates to try, and a remark if those are not all."""
        if models := self._models():
            workspace = Workspace(data)
            return workspace, [workspace.add_estimator(model) for model in models], []
        search = self.candidates if isinstance(self.candidates, CopulaSearch) else CopulaSearch()
        workspace = search._workspace(data)
        if self.candidates is None:
            tried = search._explore(workspace, self.n_jobs, self.verbose)
            check_any_fitted(list(tried.outcomes.values()))
            return workspace, plausible(tried, positions), shortcut_remark(tried)
        if grid_size(workspace) <= search.max_candidates:
            return workspace, whole_grid(workspace), []
        workspace.fit_margins(self.n_jobs)
        return workspace, *reduced_grid(workspace, positions, search.max_candidates)

    def _models(self) -> list[TwoStageCopula]:
        """The candidates that were given one by one; none if they come from a grid."""
        given = self.candidates
        if given is None or isinstance(given, CopulaSearch):
            return []
        models: list[Any] = list(given) if is_list(given) else [given]
        if not models or not all(isinstance(model, TwoStageCopula) for model in models):
            raise ValueError(
                "candidates must be a list of TwoStageCopula estimators, a CopulaSearch or None; "
                f"got {given!r}. For families by name, use CopulaSearch(copulas, margins)."
            )
        return models

    def _check_judged(self, workspace: Workspace, rows: Sequence[_Row]) -> list[str]:
        """Refuse a ranking that would have a winner by default; remark on unjudged candidates."""
        unjudged = [row for row in rows if row.status.startswith("not judged")]
        remarks = _unjudged_remark(workspace, rows, unjudged)
        if not all(math.isnan(row.risk.fic) for row in rows):
            return remarks
        reasons = "".join(f" {row.risk.problem}" for row in unjudged[:1])
        has_estimate = self.nonparametric or math.isfinite(min(rows, key=_Row.rank).risk.estimate)
        if not has_estimate or any(row.risk.is_time_varying for row in rows):
            raise ValueError(f"FIC cannot judge any of the {len(rows)} candidate(s).{reasons}")
        return ["FIC could judge no model, so nothing was compared to choose the first.", *remarks]


def _measure(evaluator: FICEvaluator, workspace: Workspace, fit: JointFit) -> tuple[Risk, float]:
    """A fit's risk, and its CIC, which settles ties."""
    return evaluator(fit), 2 * (fit.optimum.value - fit.penalty)


class _Row(NamedTuple):
    """A line of the results. The nonparametric estimate has no candidate."""

    candidate: Candidate | None
    status: str
    tier: int
    risk: Risk
    cic: float = -math.inf

    @classmethod
    def of(cls, candidate: Candidate | None, outcome: Outcome) -> _Row:
        if outcome.result is None:
            return cls(candidate, outcome.status, outcome.tier, Risk(math.nan))
        risk, cic = outcome.result
        if risk.problem and (not outcome.tier or risk.is_time_varying):
            return cls(candidate, f"not judged: {risk.problem}", 1, risk, cic)
        return cls(candidate, outcome.status, outcome.tier, risk, cic)

    def rank(self) -> tuple[int, float, float]:
        return self.tier, math.inf if math.isnan(self.risk.fic) else self.risk.fic, -self.cic

    def name(self, workspace: Workspace) -> str:
        if self.candidate is None:
            return "nonparametric"
        (copula, margins), settings = workspace.labels(self.candidate), self.candidate.settings
        parts = [copula, brief_margins(margins)]
        parts += [settings.method] * (settings.method != "two-stage")
        parts += [f"shared {', '.join(settings.shared)}"] * bool(settings.shared)
        return " | ".join(parts)

    def ranked(self, workspace: Workspace) -> list[bool]:
        """For each active column, whether its margin is empirical."""
        indices = self.candidate.margins if self.candidate else ()
        return [not options[k]._has_density for options, k in zip(workspace.margins, indices)]


def _unjudged_remark(
    workspace: Workspace, rows: Sequence[_Row], unjudged: Sequence[_Row]
) -> list[str]:
    """Why the best fit without a FIC has none, and whether that casts doubt on the winner."""
    if not unjudged:
        return []
    row = max(unjudged, key=lambda row: row.cic)
    remarks = [f"'{row.name(workspace)}' was {row.status}"]
    # Only likelihoods of the same columns are comparable.
    rivals = [other for other in rows if other.ranked(workspace) == row.ranked(workspace)]
    is_best = len(rivals) > 1 and row.cic >= max(other.cic for other in rivals)
    if is_best and math.isinf(row.risk.estimate):
        remarks.append(
            "That model fits best by CIC, so the focus may not exist, and then no estimate of it "
            "means anything. A quantile or a probability always exists."
        )
    return [" ".join(remarks)]


def _results(workspace: Workspace, rows: Sequence[_Row], scale: float) -> pd.DataFrame:
    """The table of rows that are already in order."""
    estimate, variance, bias2 = np.array([row.risk[:3] for row in rows]).T
    fic = variance + bias2
    competes = np.array([row.tier == rows[0].tier for row in rows]) & np.isfinite(fic)
    weight = np.exp(-np.where(competes, fic - fic[0], np.inf) / (2 * scale))
    weight[0] = 1.0
    labels = [row.candidate and workspace.labels(row.candidate) for row in rows]
    return pd.DataFrame(
        {
            "model": [row.name(workspace) for row in rows],
            "estimate": estimate,
            "variance": variance,
            "bias2": bias2,
            "fic": fic,
            "root_fic": np.sqrt(np.maximum(fic, 0.0)),
            "weight": weight / weight.sum(),
            "status": [row.status for row in rows],
            "copula": [label[0] if label else "" for label in labels],
            "margins": [label[1] if label else () for label in labels],
        }
    )
