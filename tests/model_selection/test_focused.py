"""FIC, through `FocusedSelector` and through its scorer."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from skcopula import (
    CopulaSearch,
    FocusedSelector,
    JointDistribution,
    TwoStageCopula,
    copulas,
    foci,
    margins,
)
from skcopula.exceptions import SelectionWarning
from skcopula.model_selection import InSample, make_fic_scorer
from tests.foci.cases import FOCI, MARGINS, TRUTH, Plain, Variation
from tests.reference_cases import N_CASES, read_reference, reference_case

EVENT = foci.Probability(lower={"a": 4, "b": 2.2})
MODELS = [TwoStageCopula(copula, MARGINS) for copula in ("clayton", "gumbel", "frank")]


@pytest.fixture(scope="module")
def X():
    return TRUTH.sample(400, random_state=0)


def test_reference_values():
    numbers = [k for k in range(N_CASES) if read_reference("two_stage.json")[k].get("fic")]
    assert len(numbers) == 4
    for case, X, model in map(reference_case, numbers):
        for entry in case["fic"].values():
            focus = foci.Probability(lower=entry["lower"]) if "lower" in entry else foci.Mean(1)
            selector = FocusedSelector(focus, [model], nonparametric=False, truncate=False)
            row = selector.fit(X).results_.iloc[0]
            assert row["estimate"] == pytest.approx(entry["estimate"], rel=1e-4)
            assert row["variance"] == pytest.approx(entry["variance"], rel=0.01)
            assert row["bias2"] == pytest.approx(entry["bias2_raw"], abs=0.01 * entry["fic"])
            score = make_fic_scorer(focus)(selector.best_estimator_, X)
            assert -score == pytest.approx(entry["fic"], rel=0.01)


def test_results(X):
    selector = FocusedSelector(EVENT, MODELS).fit(X)
    results, share = selector.results_, np.mean((X["a"] > 4) & (X["b"] > 2.2))
    assert results["fic"].is_monotonic_increasing
    assert results["copula"].iloc[-1] == "clayton"
    np.testing.assert_allclose(results["root_fic"] ** 2, results["variance"] + results["bias2"])
    plain = results.set_index("model").loc["nonparametric"]
    assert (plain["estimate"], plain["fic"]) == pytest.approx((share, share * (1 - share) / 400))
    weights = np.exp(-results["fic"] / (2 * plain["fic"]))
    assert selector.averaged_estimate_ == pytest.approx(
        np.average(results["estimate"], None, weights)
    )
    assert selector.estimate_ == results["estimate"].iloc[0]
    assert selector.best_estimator_.copula == "gumbel"
    assert not hasattr(MODELS[1], "copula_")
    summary = pickle.loads(pickle.dumps(selector)).summary(top=1)
    assert "nonparametric" in summary
    assert "too narrow" in summary._repr_html_()


def test_the_nonparametric_estimate_beats_a_wrong_model(X):
    selector = FocusedSelector(EVENT, MODELS[:1]).fit(X)
    assert selector.nonparametric_wins_
    assert selector.best_estimator_.copula_ == clone(MODELS[0]).fit(X).copula_
    alone = FocusedSelector(EVENT, MODELS[:1], nonparametric=False).fit(X)
    assert len(alone.results_) == 1
    assert not alone.nonparametric_wins_


@pytest.mark.parametrize("family", ["normal", "gamma", "empirical"])
@pytest.mark.parametrize("truncate", [True, False])
def test_a_model_whose_mean_is_the_sample_mean_ties_and_comes_first(family, truncate, X):
    grid = CopulaSearch(["independence", "gumbel"], [family])
    results = FocusedSelector(foci.Mean("a"), grid, truncate=truncate).fit(X).results_
    assert results["copula"].tolist() == ["gumbel", "independence", ""]
    assert results["fic"].nunique() == 1
    assert results["fic"].iloc[0] == pytest.approx(X["a"].var(ddof=0) / len(X))


@pytest.mark.parametrize("method", ["two-stage", "one-step", "ml"])
@pytest.mark.parametrize("name", ["conditional", "shortfall"])
def test_the_scorer_gives_the_same_ranking(method, name, X):
    X = X.mask(np.random.default_rng(1).random(X.shape) < 0.1)
    names, families = ["clayton", "gaussian"], [["gamma", "empirical"], ["lognormal"], ["weibull"]]
    grid = CopulaSearch(names, families, method=method)
    selector = FocusedSelector(FOCI[name], grid, nonparametric=False).fit(X)
    keys = {"copula": names, "margins__a": families[0]}
    scorer = pickle.loads(pickle.dumps(make_fic_scorer(FOCI[name])))
    model = TwoStageCopula(margins=dict(zip("abc", MARGINS)), method=method)
    search = GridSearchCV(model, keys, scoring=scorer, cv=InSample(), refit=False).fit(X)
    scores = np.sort(-search.cv_results_["mean_test_score"])
    np.testing.assert_allclose(scores, selector.results_["fic"], rtol=1e-5)
    assert search.best_params_["copula"] == selector.best_estimator_.copula


def test_averaged_fic_truncates_once(X):
    # The copula is wrong, but the margins are right.
    parts = [EVENT, *(foci.Probability(upper={column: 2}) for column in "abc")]
    model, weights = MODELS[:1], [3, 1, 2, 1]

    def row(focus, truncate):
        selector = FocusedSelector(focus, model, nonparametric=False, truncate=truncate)
        return selector.fit(X).results_[["estimate", "variance", "bias2"]].to_numpy()[0]

    singles = np.array([row(part, False) for part in parts])
    assert singles[:, 2].min() < 0 < singles[:, 2].max()
    expected = np.average(singles, axis=0, weights=weights)
    np.testing.assert_allclose(row(foci.Averaged(parts, weights), False), expected)
    assert row(foci.Averaged(parts, weights), True)[2] == pytest.approx(max(expected[2], 0))


@pytest.mark.parametrize("focus", [EVENT, FOCI["tau"], Variation("b")], ids=repr)
def test_weights_are_repeated_rows(focus, X):
    weights = np.random.default_rng(2).integers(0, 3, 150)
    selector = FocusedSelector(focus, [*MODELS, TwoStageCopula("gumbel", "empirical")])
    one = clone(selector).fit(X[:150], sample_weight=weights).results_
    other = selector.fit(X.loc[X.index[:150].repeat(weights)]).results_
    pd.testing.assert_frame_equal(one, other, rtol=1e-4, atol=1e-9)


def test_missing_values_leave_each_estimate_its_own_rows(X):
    X = X.copy()
    X.iloc[:100, 0], X.iloc[300:, 2] = np.nan, np.nan
    results = FocusedSelector(EVENT, MODELS).fit(X).results_.set_index("model")
    share = np.mean((X["a"] > 4)[100:] & (X["b"] > 2.2)[100:])
    assert results.loc["nonparametric", "variance"] == pytest.approx(share * (1 - share) / 300)


def test_jobs_do_not_change_the_result(X):
    selector = FocusedSelector(FOCI["expectation"], MODELS, random_state=0)
    one = clone(selector).fit(X).results_
    with joblib.parallel_config("threading"):
        pd.testing.assert_frame_equal(one, selector.set_params(n_jobs=2).fit(X).results_)


def test_a_large_grid_keeps_the_choices_that_matter(X):
    grid = CopulaSearch(["clayton", "gumbel"], MARGINS, max_candidates=20)
    with pytest.warns(SelectionWarning, match="outside the focus kept its best"):
        results = FocusedSelector(EVENT, grid, nonparametric=False).fit(X).results_
    assert len(results) == 2 * 3 * 3
    assert {families[2] for families in results["margins"]} == {"weibull"}
    with pytest.warns(SelectionWarning, match="shortlisted"):
        selector = FocusedSelector(EVENT, grid.set_params(max_candidates=5)).fit(X)
    assert len(selector.results_) == 4 + 1


def test_default_candidates(X):
    selector = FocusedSelector(foci.Quantile("b", 0.9)).fit(X)
    assert selector.estimate_ == pytest.approx(TRUTH.margins[1].ppf(0.9), rel=0.1)
    assert {(m[0], m[2]) for m in selector.results_["margins"] if m} == {("gamma", "weibull")}


def test_default_candidates_are_the_best_by_cic(X):
    pair = X[["a", "b"]][:150] - 2
    ranking = CopulaSearch().fit(pair).results_.query("status == 'ok'")
    results = FocusedSelector(foci.Probability(lower=0), nonparametric=False).fit(pair).results_
    close = ranking[ranking["delta"] < 10]
    assert 5 < len(close) < 50
    chosen, searched = (set(zip(table["copula"], table["margins"])) for table in (results, close))
    assert chosen >= searched
    # The selector also tries the margins in the focus that the search left off its shortlist.
    for copula, families in chosen - searched:
        assert TwoStageCopula(copula, list(families)).fit(pair).cic_ > close["cic"].max() - 10


@pytest.mark.parametrize(
    "focus",
    [
        foci.Probability(lower=99),
        foci.Probability(upper=99),
        foci.ConditionalProbability(EVENT, foci.Probability(lower={"c": 99})),
        foci.Quantile("a", 0.9999),
        foci.ExpectedShortfall(1, 0.9999),
        foci.Expectation(lambda Y: Y["a"] > 99),
        foci.Averaged([EVENT, foci.Probability(lower=99)]),
    ],
    ids=repr,
)
def test_a_focus_without_observations_is_refused(focus, X):
    with pytest.raises(ValueError, match=r"FIC cannot judge this focus.*CIC.*milder"):
        FocusedSelector(focus, MODELS).fit(X)


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_squared_errors_beyond_floating_point_are_refused(unit, X):
    with pytest.raises(ValueError, match="Rescale"):
        FocusedSelector(foci.Variance("a"), MODELS).fit(X * unit)


def test_the_best_model_keeps_its_output_scale(X):
    models = [MODELS[0], clone(MODELS[1]).set_params(output_distribution="normal")]
    best = FocusedSelector(EVENT, models).fit(X).best_estimator_
    np.testing.assert_allclose(best.transform(X), models[1].fit(X).transform(X))


def test_few_observations_give_a_warning(X):
    focus = foci.Probability(lower={"a": X["a"].nlargest(5).min()})
    with pytest.warns(SelectionWarning, match="only 4 observation"):
        FocusedSelector(focus, MODELS).fit(X)


def test_infinite_means_and_failures_rank_last():
    Y = np.random.default_rng(3).pareto(0.7, size=(500, 2))
    models = [TwoStageCopula("gaussian", family) for family in ("beta", "lomax", "lognormal")]
    with pytest.warns(SelectionWarning, match="1 failed, 1 not judged.*lomax.*may not exist"):
        selector = FocusedSelector(foci.Mean(0), models).fit(Y)
    assert selector.best_estimator_.margins == ["lognormal"] * 2
    assert "infinite" in selector.results_["status"].iloc[2]
    assert selector.results_["status"].iloc[3].startswith("failed")
    assert np.isfinite(selector.averaged_estimate_)
    with pytest.warns(SelectionWarning, match="infinite"):
        assert make_fic_scorer(foci.Mean(0))(clone(models[1]).fit(Y), Y) == -1e100
    with pytest.warns(SelectionWarning, match="could judge no model"):
        FocusedSelector(foci.Mean(0), models[1:2]).fit(Y)
    with pytest.raises(ValueError, match=r"cannot judge any.*infinite"):
        FocusedSelector(foci.Mean(0), models[1:2], nonparametric=False).fit(Y)
    with pytest.raises(ValueError, match="All 1 candidates failed"):
        FocusedSelector(foci.Mean(0), models[:1]).fit(Y)


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.BoundaryWarning")
def test_time_series_are_not_judged():
    joint = JointDistribution(copulas.Gaussian(0.5), [margins.Student(5, 0, 1)] * 2)
    Y, focus = joint.sample(300, random_state=4), foci.Probability(upper=0)
    garch, plain = TwoStageCopula("gaussian", "garch"), TwoStageCopula("gaussian", "student")
    with pytest.raises(ValueError, match="not identically distributed"):
        FocusedSelector(focus, [garch]).fit(Y)
    with pytest.warns(SelectionWarning, match="not identically distributed"):
        assert FocusedSelector(focus, [garch, plain]).fit(Y).best_estimator_.margins[0] == "student"
    with pytest.raises(ValueError, match="time-varying"):
        garch.fit(Y).estimate(focus)
    assert garch.estimate(foci.KendallTau(0, 1)).value == pytest.approx(garch.copula_.tau)


def test_the_scorer_needs_the_training_rows(X):
    with pytest.raises(ValueError, match="InSample"):
        make_fic_scorer(EVENT)(clone(MODELS[1]).fit(X[:200]), X[200:])


def test_the_scorer_in_a_pipeline(X):
    scorer, model = make_fic_scorer(foci.Quantile(0, 0.8)), TwoStageCopula("gumbel", "normal")
    picked = make_pipeline(FunctionTransformer(lambda Z: Z[["b", "a"]]), clone(model))
    labelled, pair = X.assign(name="x"), X[["b", "a"]]
    assert scorer(picked.fit(labelled), labelled) == scorer(model.fit(pair), pair)
    with pytest.warns(SelectionWarning, match="changed the values"):
        scorer(make_pipeline(StandardScaler(), model).fit(X), X)


def test_bad_arguments(X):
    with pytest.raises(ValueError, match="focus must be"):
        make_fic_scorer("mean")
    with pytest.raises(ValueError, match="candidates must be"):
        FocusedSelector(EVENT, ["gumbel"]).fit(X)
    with pytest.raises(ValueError, match="truncate must be"):
        FocusedSelector(EVENT, MODELS, truncate="no").fit(X)
    with pytest.raises(NotImplementedError, match="must define _statistic"):
        FocusedSelector(Plain(EVENT.value), MODELS).fit(X)


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.CopulaWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "candidates", [[TwoStageCopula("gaussian", "normal")], CopulaSearch(["frank"], ["normal"])]
)
def test_check_estimator(candidates):
    check_estimator(FocusedSelector(foci.Mean(0), candidates))


def test_the_interval_of_the_average_adds_the_candidates_disagreement(X):
    models = [TwoStageCopula("gumbel", name) for name in ("weibull", "lognormal", "gamma")]
    selector = FocusedSelector(foci.Quantile("a", 0.9), models).fit(X)
    results, average = selector.results_, selector.averaged_estimate_
    variance = results["weight"] @ (results["variance"] + (results["estimate"] - average) ** 2)
    assert variance > 1.05 * results["weight"] @ results["variance"]
    logs = stats.norm.interval(0.9, np.log(average), variance**0.5 / average)
    assert selector.conf_int(0.9) == pytest.approx(np.exp(logs))
    lines = selector.summary().splitlines()
    assert lines[3].startswith("Averaged estimate") and lines[4].startswith("95% interval")
    rare = FocusedSelector(foci.Probability(lower={"a": 5.5}), MODELS).fit(X)
    assert 0 < rare.conf_int(1 - 1e-12)[0] < rare.averaged_estimate_


def test_a_candidate_on_its_boundary_leaves_the_interval_its_width():
    U, focus = copulas.Frank(-1).sample(100, random_state=3), foci.KendallTau(0, 1)
    selector = FocusedSelector(focus, [TwoStageCopula("gumbel", "empirical")], nonparametric=False)
    with pytest.warns(SelectionWarning, match="boundary"):
        upper = selector.fit(U).conf_int()[1]
    assert upper == pytest.approx(1.96 * focus.nonparametric(U).std_error, rel=0.02)


def test_an_event_in_few_clusters_is_remarked(X):
    clusters = np.where(X["a"] > 4, -1, np.arange(len(X)))
    with pytest.warns(SelectionWarning, match="only 1 cluster"):
        FocusedSelector(EVENT, MODELS[1:2]).fit(X, clusters=clusters)


def test_clusters_of_copies_count_once(X):
    alone = FocusedSelector(EVENT, MODELS).fit(X)
    copies, n = X.loc[X.index.repeat(3)], len(X)
    selector = FocusedSelector(EVENT, MODELS).fit(copies, clusters=copies.index)
    ours, theirs = (one.results_.set_index("model") for one in (selector, alone))
    np.testing.assert_allclose(
        ours["variance"][theirs.index], theirs["variance"] * n / (n - 1), 1e-6
    )
    np.testing.assert_allclose(selector.conf_int(), alone.conf_int(), rtol=0.01)
    score = make_fic_scorer(EVENT)(selector.best_estimator_, copies)
    assert -score == pytest.approx(ours["fic"].drop("nonparametric").min())


def test_the_candidates_covariance_is_the_selectors(X):
    serial = [clone(model).set_params(covariance="serial") for model in MODELS]
    selector = FocusedSelector(EVENT, MODELS, covariance="serial").fit(X)
    assert selector.results_.equals(FocusedSelector(EVENT, serial).fit(X).results_)
    best = clone(selector.best_estimator_).fit(X)
    variance = selector.results_.query("model != 'nonparametric'")["variance"].iloc[0]
    assert best.covariance == "serial"
    assert variance == pytest.approx(best.estimate(EVENT).std_error ** 2)
    with pytest.raises(ValueError, match="different values of covariance"):
        FocusedSelector(EVENT, serial, covariance="survey").fit(X)


def test_fic_cannot_judge_where_holes_follow_another_column():
    X = TRUTH.marginal(["a", "b"]).sample(500, random_state=0)
    X.loc[X["a"] > 3.5, "b"] = np.nan
    models = [TwoStageCopula("gumbel", MARGINS[:2], method=m) for m in ("two-stage", "ml")]
    with pytest.warns(SelectionWarning, match="FIC cannot judge.*'b' is missing.*'ml'"):
        selector = FocusedSelector(foci.Mean("b"), models).fit(X)
    lower, upper = selector.conf_int()
    assert selector.best_estimator_.method == "ml" and not selector.nonparametric_wins_
    assert selector.results_["fic"].isna().all() and lower < TRUTH.margins[1].mean() < upper
    assert FocusedSelector(foci.Mean("a"), models[1:]).fit(X).results_["fic"].notna().all()
