"""Searches over many models."""

import time
from functools import partial

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV

from skcopula import CopulaSearch, FocusedSelector, TwoStageCopula, foci
from skcopula.model_selection import InSample, cic_scorer

from . import by_hand, data
from .timing import Result, Target, differ, race


def _against_hand(results, scores):
    """Compare AIC. The hand-made Gaussian fit is short of the maximum, and its uniforms clipped."""
    theirs = np.array([scores[key] for key in zip(results["copula"], results["margins"])])
    if theirs.argmax():
        return "another model is best"
    is_exact = (results["copula"] != "gaussian").to_numpy()
    return differ(results["aic2ml"][is_exact], theirs[is_exact], atol=0.1) or differ(
        results["aic2ml"], theirs, rtol=1e-3
    )


def search():
    """Ko and Hjort's 324 models, by CopulaSearch, GridSearchCV and FocusedSelector."""
    X, copulas, margins = data.ko_hjort(), data.KO_HJORT_COPULAS, data.KO_HJORT_MARGINS
    grid = {"copula": copulas} | {f"margins__{j}": names for j, names in enumerate(margins)}
    corner = [margin.ppf(0.7) for margin in data.KO_HJORT_TRUTH.margins]
    focus = foci.Probability(lower=corner)
    estimators = {
        "cic": CopulaSearch(copulas, margins),
        "grid": GridSearchCV(TwoStageCopula(), grid, scoring=cic_scorer, cv=InSample()),
        "fic": FocusedSelector(focus, CopulaSearch(copulas, margins)),
    }
    calls = {name: partial(estimator.fit, X) for name, estimator in estimators.items()}
    runs = race(calls | {"hand": partial(by_hand.rank_by_aic, X, copulas, margins)}, rounds=5)
    cic, grid, fic, hand = (runs[name].seconds for name in ("cic", "grid", "fic", "hand"))
    results = estimators["cic"].results_

    problem = _against_hand(results, runs["hand"].answer)
    title = "324 models, CopulaSearch"
    yield Result(title, cic, hand / cic, Target(">=", 1.5), "by hand (AIC only)", hand, problem)

    scores = np.sort(estimators["grid"].cv_results_["mean_test_score"])[::-1]
    problem = differ(results["cic"], scores, 1e-9)
    title = "324 models, GridSearchCV (time over peer's)"
    yield Result(title, grid, grid / hand, Target("<=", 3), "by hand (AIC only)", hand, problem)

    problem = differ(estimators["fic"].estimate_, data.KO_HJORT_TRUTH.sf(corner), atol=0.04)
    title = "324 models, FIC (time over CIC's)"
    yield Result(title, fic, fic / cic, Target("<=", 3), "CopulaSearch", cic, problem)


def default_search():
    """CopulaSearch with its defaults on the 30 columns of the breast cancer table."""
    X = load_breast_cancer(as_frame=True).data
    seconds = race({"ours": partial(CopulaSearch().fit, X)}, rounds=1)["ours"].seconds
    yield Result("Default search, breast cancer, d = 30", seconds, seconds, Target("<=", 30, "s"))


def _two_workers(title, compute):
    """`compute(n_jobs)` by the wall clock. The start of the workers counts."""
    from joblib.externals.loky import get_reusable_executor

    runs = race({n_jobs: partial(compute, n_jobs) for n_jobs in (1, 2)}, 1, time.perf_counter)
    get_reusable_executor().shutdown()
    one, two = runs[1].seconds, runs[2].seconds
    problem = differ(runs[1].answer, runs[2].answer, 1e-12)
    return Result(title, two, one / two, Target(">=", 1.6), "n_jobs=1", one, problem)


def workers():
    """Two workers against one, on jobs of about ten seconds. It needs two idle cores."""
    X = data.ko_hjort(60_000)

    def ranking(n_jobs):
        search = CopulaSearch(data.KO_HJORT_COPULAS, data.KO_HJORT_MARGINS, n_jobs=n_jobs)
        return search.fit(X).results_["cic"]

    yield _two_workers("324 models, n = 60,000, n_jobs=2", ranking)
