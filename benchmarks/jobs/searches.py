"""Searches over many models."""

import time
from functools import cache, partial
from pathlib import Path

import held_out
import numpy as np
from joblib.externals.loky import get_reusable_executor
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV

from skcopula import (
    CopulaMixture,
    CopulaSearch,
    FocusedSelector,
    TwoStageCopula,
    copulas,
    diagnostics,
    foci,
)
from skcopula.model_selection import InSample, cic_scorer

from . import by_hand, data
from .release import against_release
from .timing import Result, Target, contest, differ, race


class _Idle(TwoStageCopula):
    def fit(self, X, y=None):
        return self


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
    X, families, margins = data.ko_hjort(), data.KO_HJORT_COPULAS, data.KO_HJORT_MARGINS
    grid = {"copula": families} | {f"margins__{j}": names for j, names in enumerate(margins)}
    corner = [margin.ppf(0.7) for margin in data.KO_HJORT_TRUTH.margins]
    by_cic = partial(CopulaSearch(families, margins).fit, X)
    by_grid = GridSearchCV(TwoStageCopula(), grid, scoring=cic_scorer, cv=InSample())
    by_fic = FocusedSelector(foci.Probability(lower=corner), CopulaSearch(families, margins))
    hand = {"by hand (AIC only)": partial(by_hand.rank_by_aic, X, families, margins)}

    duel = partial(contest, rounds=15)  # A turn is one call, which a busy spell can spoil.

    yield duel("324 models, CopulaSearch", 3, lambda: by_cic().results_, hand, _against_hand)

    def same_scores(fitted, _):
        scores = np.sort(fitted.cv_results_["mean_test_score"])[::-1]
        return differ(scores, by_cic().results_["cic"], 1e-9)

    yield duel("324 models, GridSearchCV", 0.6, partial(by_grid.fit, X), hand, same_scores)

    # GridSearchCV's own work: cloning, set_params and bookkeeping for an estimator that does none.
    floor = GridSearchCV(_Idle(), grid, scoring=lambda *_: 0.0, cv=InSample())
    yield duel("324 empty fits, GridSearchCV", 0, partial(floor.fit, X), hand, lambda *_: "")

    def near_truth(fitted, _):
        return differ(fitted.estimate_, data.KO_HJORT_TRUTH.sf(corner), atol=0.04)

    title = "324 models, FocusedSelector"
    yield duel(title, 1 / 3, partial(by_fic.fit, X), {"CopulaSearch": by_cic}, near_truth)


def default_search():
    """CopulaSearch with its defaults: on a wide table, on two columns, and on twelve tables."""

    def measure():
        X = load_breast_cancer(as_frame=True).data
        seconds = race({"ours": partial(CopulaSearch().fit, X)}, rounds=1)["ours"].seconds
        return Result(seconds, seconds, Target("<=", 30, "s"))

    yield "Default search, breast cancer, d = 30", measure

    def no_worse(ours, theirs):
        return f"has the better CIC, {theirs:.1f} against {ours:.1f}" if theirs > ours + 2 else ""

    for name in "datasets/faithful", "wavesurge.csv":
        if (rows := held_out.read(name)) is not None:
            # In units of pi no column is taken for counts, so the two CICs are comparable.
            title, make = f"Default search, {Path(name).stem}", partial(np.divide, rows, np.pi)
            yield against_release(
                title, 5, "skcopula.CopulaSearch().fit(X).best_score_", make, no_worse
            )

    splits = [pair for pair in map(held_out.load, held_out.FIRST) if pair is not None]

    def ours():
        return [held_out.held_continuous(CopulaSearch(), *pair)[0] for pair in splits]

    def as_good(mine, theirs):
        gain = np.mean([np.clip(a - b, -20, 20).mean() for a, b in zip(mine, theirs)])
        return "" if gain > 0 else f"scores {-gain:.2f} more on held-out rows"

    peer = {"pyvinecopulib": lambda: [held_out.parametric_vine(*pair) for pair in splits]}
    yield contest(f"Default search, {len(splits)} tables", 1, ours, peer, as_good, rounds=2)


def mixture():
    """CopulaMixture's time at 1,000,000 rows over its time at 100,000."""

    def measure():
        def fit(n):
            X = np.exp(data.normal_rows(n, 4) / 2 + 2 * (np.arange(n) % 3 == 0)[:, None])
            return partial(CopulaMixture(2, random_state=0).fit, X)

        small, large = race({n: fit(n) for n in (100_000, 1_000_000)}, rounds=2).values()
        problem = differ(large.answer.weights_, [2 / 3, 1 / 3], atol=0.005)
        ratio, other = large.seconds / small.seconds, "a tenth of the rows"
        return Result(large.seconds, ratio, Target("<=", 15), other, small.seconds, problem)

    yield "Growth: CopulaMixture", measure


def _ranking(n_rows, n_jobs):
    search = CopulaSearch(data.KO_HJORT_COPULAS, data.KO_HJORT_MARGINS, n_jobs=n_jobs)
    X = data.ko_hjort(n_rows)
    return lambda: search.fit(X).results_["cic"]


def _bootstrap(n_replicates, n_jobs):
    U = copulas.Gumbel(2).sample(1000, random_state=0)
    model = TwoStageCopula("gumbel", "empirical").fit(U)
    test = partial(diagnostics.goodness_of_fit, n_jobs=n_jobs, random_state=0)
    return lambda: test(model, None, n_replicates).null_distribution


def _wall(prepare, size, n_jobs):
    return race({n_jobs: prepare(size, n_jobs)}, 1, time.perf_counter)[n_jobs]


@cache
def _worker_runs(prepare, size):
    """By the wall clock, at a size that takes about ten seconds: alone, then two workers twice."""
    for seconds in 2, 10:
        size = round(size * seconds / _wall(prepare, size, 1).seconds)
    runs = {"alone": [], "new": [], "running": []}
    for _ in range(4):
        for key, n_jobs in zip(runs, (1, 2, 2)):
            runs[key].append(_wall(prepare, size, n_jobs))
        get_reusable_executor().shutdown()
    return {key: min(turns, key=lambda run: run.seconds) for key, turns in runs.items()}


def _speedup(prepare, size, state):
    one, two = (_worker_runs(prepare, size)[key] for key in ("alone", state))
    ratio, problem = one.seconds / two.seconds, differ(one.answer, two.answer, 1e-12)
    return Result(two.seconds, ratio, Target(">=", 1.6), "n_jobs=1", one.seconds, problem)


def workers():
    """Two workers against one, on a search and a bootstrap of ten seconds. It needs idle cores."""
    for name, prepare, size in ("Search", _ranking, 10_000), ("Bootstrap", _bootstrap, 1000):
        for state in "running", "new":
            yield f"{name}, n_jobs=2, {state} workers", partial(_speedup, prepare, size, state)
