"""The ranking and the FIC plot."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV

from skcopula import CopulaSearch, FocusedSelector, TwoStageCopula, foci
from skcopula.model_selection import InSample, aic2ml_scorer, cic_scorer
from skcopula.plotting import FICDisplay, RankingDisplay

RNG = np.random.default_rng(0)
WIDE = pd.DataFrame(np.exp((RNG.normal(size=(200, 6)) + RNG.normal(size=(200, 1))) / 4))
WIDE.columns = list("abcdef")
X = WIDE[["a", "b"]]
COPULAS = ["gaussian", "clayton", "frank"]


def texts(items):
    return [text.get_text() for text in items]


@pytest.mark.parametrize(
    "search",
    [
        CopulaSearch(COPULAS, ["gamma"]),
        GridSearchCV(
            TwoStageCopula(margins="gamma"), {"copula": COPULAS}, scoring=cic_scorer, cv=InSample()
        ),
    ],
)
def test_ranking_matches_separate_fits(search):
    fits = {name: TwoStageCopula(name, "gamma").fit(X) for name in COPULAS}
    names = sorted(fits, key=lambda name: -fits[name].cic_)[:2]
    left, right = RankingDisplay.from_estimator(search.fit(X), top=2).axes_[0]
    assert [text.split()[0] for text in texts(left.get_yticklabels())] == names
    gaps = [fits[names[0]].cic_ - fits[name].cic_ for name in names]
    assert_allclose([bar.get_width() for bar in left.patches], gaps, atol=1e-6)
    counts, penalties = (line.get_xdata() for line in right.lines[-2:])
    assert list(counts) == [5, 5]
    assert_allclose(penalties, [fits[name].penalty_ for name in names], rtol=1e-6)
    assert left.get_title() == "The best 2 of 3 candidates"


def test_wide_candidates_are_told_apart():
    options = {"b": ["lognormal", "weibull"], None: ["gamma"]}
    display = RankingDisplay.from_estimator(CopulaSearch(["gaussian"], options).fit(WIDE))
    assert display.results["model"].iloc[1] == "gaussian | as the best, but b: weibull"


def test_failed_candidates_and_several_scorers():
    grid = {"margins": [{"a": "beta"}, {"a": "gamma", None: "normal"}]}
    scoring = {"cic": cic_scorer, "aic2ml": aic2ml_scorer}
    search = GridSearchCV(TwoStageCopula(), grid, scoring=scoring, refit="cic", cv=InSample())
    with pytest.warns((FitFailedWarning, UserWarning)):
        search.fit(X)
    ax = RankingDisplay.from_estimator(search, metric="aic2ml").axes_[0, 0]
    assert texts(ax.get_yticklabels()) == ["a: gamma, others: normal", "a: beta  [failed]"]
    assert texts(ax.texts) == [f"best: {search.best_estimator_.aic2ml_:.6g}", "no score"]
    with pytest.raises(ValueError, match="metric must be one of"):
        RankingDisplay.from_estimator(search, metric="bic")


def test_the_nonparametric_mean_is_marked_with_its_interval():
    selector = FocusedSelector(foci.Mean("a"), CopulaSearch(COPULAS, ["weibull"])).fit(X)
    ax = FICDisplay.from_estimator(selector, level=0.9).ax_
    point, _, (bar,) = next(bars for bars in ax.containers if bars[0].get_marker() == "*")
    mean, error = X["a"].mean(), stats.sem(X["a"])
    assert_allclose(point.get_xydata()[0], [error, mean], rtol=0.003)  # n or n - 1
    assert_allclose(bar.get_segments()[0][:, 1], stats.norm.interval(0.9, mean, error), rtol=2e-4)
    # The copula does not move a margin's mean.
    assert len(ax.containers) == 2
    assert any("and 2 more" in text for text in texts(ax.get_legend().get_texts()))


def test_every_candidate_is_drawn_or_counted():
    roots = [*np.geomspace(1, 100, 10), np.nan]
    table = {"model": list("abcdefghijk"), "estimate": 1.0, "variance": 1.0, "root_fic": roots}
    ax = FICDisplay(pd.DataFrame(table), top=8).plot().ax_
    assert_allclose(
        np.concatenate([bars[0].get_xdata() for bars in ax.containers]).astype(float), roots[:8]
    )
    assert texts(ax.get_legend().get_texts())[-2:] == [
        "the next 2",
        "not drawn: 2 rank lower, 1 have no FIC",
    ]
    assert ax.get_xscale() == "log"


def test_wrong_and_unfitted_models_are_refused():
    with pytest.raises(NotFittedError):
        RankingDisplay.from_estimator(CopulaSearch())
    with pytest.raises(TypeError, match=r"FocusedSelector.*got TwoStageCopula"):
        FICDisplay.from_estimator(TwoStageCopula(margins="normal").fit(X))


def test_a_halving_search_shows_its_last_round():
    grid = {"copula": COPULAS, "margins": ["normal", "lognormal", "gamma"]}
    options = {"cv": 2, "min_resources": 60, "random_state": 0}
    search = HalvingGridSearchCV(TwoStageCopula(inference=False), grid, **options).fit(X)
    display = RankingDisplay.from_estimator(search)
    assert len(display.results) == search.n_candidates_[-1] and display.n_candidates == 9
    assert display.results["score"].iloc[0] == search.best_score_


def test_the_fic_plot_leads_with_the_average():
    selector = FocusedSelector(foci.Mean("a"), CopulaSearch(["frank"], ["normal", "gamma"])).fit(X)
    display = FICDisplay.from_estimator(selector, level=0.9)
    assert display.average == (selector.averaged_estimate_, *selector.conf_int(0.9))
    assert texts(display.ax_.get_legend().get_texts())[0].startswith("averaged estimate")
