"""A search's ranking, with p* beside the parameter count."""

from __future__ import annotations

from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from .._arguments import check_count
from .._data._columns import Columns
from .._families._family import Family
from .._fitting._record import FitRecord, any_record, look_inside, record_of
from .._notes import collecting
from ..estimators import TwoStageCopula
from ..model_selection import CopulaSearch
from ..model_selection._remarks import brief_margins
from ..model_selection._scorers import LAST_PLACE
from ..numerics._row_dependence import Clusters
from ._canvas import ABOVE, BLUE, DARK, GREY, LIGHT, PLAIN, RED, Display, legend, words
from ._fitted_view import label, unwrap

_NAMES = {"cic": "CIC", "aic2ml": "AIC2ML", "bic2ml": "BIC2ML", "xvcic": "xvCIC"}


@runtime_checkable
class SearchCV(Protocol):
    """Any fitted search in the manner of scikit-learn's."""

    cv_results_: Any


class RankingDisplay(Display):
    """The best candidates' distance below the winner, and their p* beside their parameter count.

    A p* far from the count is a sign that the model is wrong.

    Parameters
    ----------
    results : DataFrame
        A row for each candidate, best first: `model` (its name), `score` (higher is better) and
        optionally `status`, and `n_params` with `penalty`.
    criterion : str, default="score"
        The score's name.
    n_candidates : int, optional
        The number that were tried, if `results` holds only the best.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
        The only panel, or the frame around them.
    axes_ : ndarray of shape (1, 2)
        The panels of the scores and of p*; only the first if `results` has no penalties.
    """

    def __init__(
        self, results: pd.DataFrame, *, criterion: str = "score", n_candidates: int | None = None
    ) -> None:
        self.results = results
        self.criterion = criterion
        self.n_candidates = n_candidates

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        top: int = 15,
        metric: str | None = None,
        ax: Any = None,
        **fit_params: Any,
    ) -> RankingDisplay:
        """Draw the ranking of a fitted search.

        Parameters
        ----------
        estimator : CopulaSearch, or a scikit-learn search such as GridSearchCV
            It may be the last step of a pipeline. Of a halving search, the last round is drawn.
        X, y : array-like, optional
            A scikit-learn search does not keep p*, so its `top` candidates are fitted again to
            these rows. Without X, a search over `TwoStageCopula` uses its winner's rows and
            weights, and any other leaves p* out.
        top : int, default=15
            The number of candidates to draw.
        metric : str, optional
            Which scorer of a scikit-learn search with several; by default the one in `refit`.
        ax : Axes or array of Axes, optional
        **fit_params
            Passed on to those fits, such as `sample_weight`.

        Returns
        -------
        RankingDisplay
        """
        from sklearn.model_selection import GridSearchCV

        check_count(top, "top", least=1)
        estimator, X, _ = unwrap(estimator, X, (CopulaSearch, GridSearchCV, SearchCV))
        if isinstance(estimator, CopulaSearch):
            name, count = estimator.criterion, len(estimator.results_)
            best = estimator.results_.head(top)
            margins = _margin_names(best["margins"].tolist(), record_of(estimator).columns)
            models = [f"{copula} | {text}" for copula, text in zip(best["copula"], margins)]
            results = best[["n_params", "penalty", "status"]].assign(model=models, score=best[name])
        else:
            key, name = _metric(estimator, metric)
            count = getattr(estimator, "n_candidates_", [len(estimator.cv_results_["params"])])[0]
            results = _grid_results(estimator, key, top)
            results = results.join(_refit(estimator, results.pop("params"), X, y, fit_params))
        return cls(results, criterion=_NAMES.get(name, name), n_candidates=count).plot(ax)

    def _draw(self, ax: Any) -> None:
        results, rows = self.results, np.arange(len(self.results))
        status = [text.partition(":")[0] for text in results.get("status", ["ok"] * len(rows))]
        names = [
            words(model, 52, 3) + f"  [{state}]" * (state != "ok")
            for model, state in zip(results["model"], status)
        ]
        has_penalty = "penalty" in results and results["penalty"].notna().any()
        longest = max(len(line) for name in names for line in name.split("\n"))
        pitch = 0.25 + 0.13 * max(name.count("\n") for name in names)
        size = 3.8 + 2.3 * has_penalty + 0.065 * longest, 1.4 + pitch * len(rows)
        ratios = [3, 2][: 1 + has_penalty]
        axes = self._panels(ax, size, [[True] * len(ratios)], width_ratios=ratios)[0]
        for panel in axes:
            panel.set(ylim=(len(rows) - 0.4, -0.6), yticks=[], axisbelow=True)
        axes[0].set_yticks(rows, names, **PLAIN)
        self._draw_scores(axes[0], np.array(status) == "ok")
        if has_penalty:
            _draw_penalties(axes[1], *results[["n_params", "penalty"]].to_numpy(dtype=float).T)

    def _draw_scores(self, ax: Any, is_ok: Any) -> None:
        scores = self.results["score"].to_numpy(dtype=float)
        gaps, rows = scores[0] - scores, np.arange(len(scores))
        ax.barh(rows, np.nan_to_num(gaps), 0.6, color=np.where(is_ok, BLUE, LIGHT))
        for row, gap in zip(rows, gaps):
            text = "no score" if np.isnan(gap) else f"{gap:,.0f}" if gap > 999 else f"{gap:.3g}"
            if not row and np.isfinite(gap):
                text = f"best: {scores[0]:.6g}"
            ax.annotate(text, (np.fmax(gap, 0), row), (3, 0), textcoords="offset points",
                        va="center", fontsize="small", color=DARK)  # fmt: skip
        low, high = np.nanmin(np.append(gaps, 0)), np.nanmax(np.append(gaps, 0))
        ax.set_xlim(1.05 * low, high + 0.18 * (high - low) or 1.0)
        ax.locator_params(axis="x", nbins=5)
        ax.set_xlabel(f"{self.criterion} below the best", **PLAIN)
        count = self.n_candidates or len(scores)
        share = f"The best {len(scores)} of" if len(scores) < count else "All"
        title = f"{share} {count:,} candidates" if count > 1 else "The only candidate"
        ax.set_title(title, fontsize="medium")


def _draw_penalties(ax: Any, counts: Any, penalties: Any) -> None:
    rows = np.arange(len(counts))
    for row in rows:  # They lead the eye from a name to its marks.
        ax.axhline(row, color=LIGHT, linewidth=0.6, linestyle=":", zorder=0)
    ax.hlines(rows, counts, penalties, color=GREY, linewidth=1)
    (count,) = ax.plot(counts, rows, "s", color=DARK, markerfacecolor="white", markersize=6)
    (penalty,) = ax.plot(penalties, rows, "o", color=RED, markersize=5)
    # A trifling gap must not fill the axis.
    ax.update_datalim([(0.85 * np.nanmin(counts), 0), (1.15 * np.nanmax(counts), 0)])
    ax.margins(x=0.06)
    ax.locator_params(axis="x", nbins=4, integer=True)
    ax.set_xlabel("parameters")
    labels = ["count", "effective, p*"]
    legend(ax, [count, penalty], labels, handletextpad=0, labelspacing=0.2, **ABOVE)


def _margin_names(candidates: list[tuple[str, ...]], columns: Columns) -> list[str]:
    """Each candidate's margins in words. Too many to list are told by how they leave the best."""
    best, names = candidates[0], [brief_margins(margins) for margins in candidates]
    if all(name == ", ".join(margins) for name, margins in zip(names, candidates)):
        return names
    for k, margins in enumerate(candidates):
        changed = [j for j in range(len(best)) if margins[j] != best[j]]
        if 0 < len(changed) <= 3 and len(set(margins)) > 1:
            changes = (f"{words(label(columns, j), 24, 1)}: {margins[j]}" for j in changed)
            names[k] = "as the best, but " + ", ".join(changes)
    return names


def _metric(search: Any, metric: str | None) -> tuple[str, str]:
    """A scorer's key in `cv_results_`, and its name."""
    prefix = "mean_test_"
    known = [key.removeprefix(prefix) for key in search.cv_results_ if key.startswith(prefix)]
    if metric is None:
        metric = known[0] if len(known) == 1 else search.refit
    if not isinstance(metric, str) or metric not in known:
        raise ValueError(f"metric must be one of this search's scorers, {known}; got {metric!r}.")
    name = getattr(search.scoring, "__name__", "score") if metric == "score" else metric
    return prefix + metric, name.removesuffix("_scorer")


def _grid_results(search: Any, key: str, top: int) -> pd.DataFrame:
    scores, grid = np.asarray(search.cv_results_[key], dtype=float), search.cv_results_["params"]
    scores = np.where(np.isfinite(scores) & (scores > LAST_PLACE / 2), scores, np.nan)
    # The rounds of a halving search use different amounts of data, and only the last decides.
    rounds = np.asarray(search.cv_results_.get("iter", np.zeros(len(scores))))
    last = np.flatnonzero(rounds == rounds.max())
    order = last[np.argsort(-scores[last], kind="stable")[:top]]
    models = [" | ".join(_setting(*entry) for entry in grid[k].items()) or "default" for k in order]
    return pd.DataFrame(
        {"model": models, "score": scores[order], "params": [grid[k] for k in order]}
    )


def _setting(key: str, value: Any) -> str:
    """A grid's entry in words. The name of a family or a method speaks for itself."""
    if isinstance(value, Family):
        return value._label
    if isinstance(value, dict):
        names = ("others" if name is None else name for name in value)
        return ", ".join(f"{name}: {_setting('', v)}" for name, v in zip(names, value.values()))
    if isinstance(value, list | tuple):
        return ", ".join(_setting(key, part) for part in value)
    if isinstance(value, str):
        return value
    if isinstance(value, BaseEstimator):
        return " ".join(repr(value).split())
    text = str(value) if np.isscalar(value) else repr(value)
    return getattr(value, "name", None) or f"{key.rpartition('__')[2]}={text}".removeprefix("=")


def _refit(search: Any, grid: pd.Series, X: Any, y: Any, fit_params: Any) -> pd.DataFrame:
    """The parameter count, p* and status of each candidate, if there are rows to fit."""
    winner = getattr(search, "best_estimator_", None)
    if X is None and isinstance(winner, TwoStageCopula):
        data = record_of(winner).data
        X = data.table.rows(slice(None) if data.kept is None else data.kept).frame()
        is_clustered = isinstance(data.sampling, Clusters)
        clusters = {"clusters": data.sampling.groups} if is_clustered else {}  # type: ignore[attr-defined]
        fit_params = {"sample_weight": data.weights, **clusters}
    rows = []
    for params in [] if X is None else grid:
        try:
            candidate = clone(search.estimator).set_params(**clone(params, safe=False))
            with collecting():  # The search gave the warnings already; the status is shown.
                candidate.fit(X, y, **fit_params)
        except ValueError:
            rows.append((np.nan, np.nan, "failed"))
            continue
        record = any_record(look_inside(candidate, None).model)
        if isinstance(record, FitRecord):
            penalty = record.penalty if record.status != "regularised" else np.nan
            rows.append((record.n_params, penalty, record.status))
        else:  # An estimator that has no p*.
            rows.append((np.nan, np.nan, "ok"))
    if rows and all(status == "failed" for *_, status in rows):
        candidate.fit(X, y, **fit_params)  # The fault lies in X, and the error says what it is.
    return pd.DataFrame(rows, columns=["n_params", "penalty", "status"] if rows else [])
