import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import clone, config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skcopula import (
    CopulaSearch,
    JointDistribution,
    TwoStageCopula,
    _progress,
    censored,
    copulas,
    foci,
    margins,
)
from skcopula._notes import collecting
from skcopula.exceptions import SelectionWarning
from skcopula.model_selection import InSample, cic_scorer
from tests.brute_force import skewed_pair

COPULAS = ["gumbel", "gaussian", "frank", "clayton180"]
POSITIVE = ["weibull", "gamma", "lognormal"]
CHOICES = [POSITIVE, ["weibull", "gamma", "normal"], POSITIVE, POSITIVE]
TRUTH = {"copula": "gumbel", "margins": ["weibull", "weibull", "gamma", "gamma"]}


@pytest.fixture(scope="module")
def four():
    """Simulation 1 of Ko and Hjort (2019)."""
    columns = [
        margins.Weibull(1.5, 4),
        margins.Weibull(2, 3),
        margins.Gamma(2, 1),
        margins.Gamma(3, 1),
    ]
    return JointDistribution(copulas.Gumbel(3), columns).sample(1000, random_state=0)


@pytest.fixture(scope="module")
def whole(four):
    return CopulaSearch(COPULAS, CHOICES).fit(four)


@pytest.fixture(scope="module")
def X():
    return pd.DataFrame(skewed_pair(300, 0), columns=["loss", "cost"])


def test_the_true_model_is_first_of_324_by_both_searches(four, whole):
    assert (len(whole.results_), whole.best_params_, whole.exhaustive_) == (324, TRUTH, True)
    grid = {"copula": COPULAS} | {f"margins__{j}": names for j, names in enumerate(CHOICES)}
    search = GridSearchCV(TwoStageCopula(), grid, scoring=cic_scorer, cv=InSample()).fit(four)
    assert_array_equal(search.best_estimator_.params_, whole.best_estimator_.params_)
    assert_allclose(np.sort(search.cv_results_["mean_test_score"])[::-1], whole.results_["cic"])


def test_penalty_grows_with_the_share_of_another_model():
    """Simulation 2 of Ko and Hjort (2019)."""
    lognormals = [margins.LogNormal(0.9, 0.8), margins.LogNormal(0.3, 0.8)]
    first = JointDistribution(copulas.Frank(7), lognormals).sample(20_000, 0)
    others = [margins.Weibull(1.5, 4), margins.Gamma(2, 1)]
    second = JointDistribution(copulas.Clayton(3), others).sample(20_000, 1)
    mixtures = (np.vstack([second[:k], first[k:]]) for k in (0, 10_000, 20_000))
    penalties = [TwoStageCopula("frank", "lognormal").fit(X).penalty_ for X in mixtures]
    assert penalties[0] == pytest.approx(5, abs=0.15)
    assert penalties[0] < penalties[1] < penalties[2]


@pytest.mark.parametrize("method", ["two-stage", "one-step", "ml"])
def test_scores_are_those_of_separate_fits(X, method):
    holed = X.mask(np.random.default_rng(0).random(X.shape) < 0.1)
    weights = np.arange(len(X)) % 3
    choices = {"loss": ["gamma", "weibull"], None: "lognormal"}
    search = CopulaSearch(["gumbel", "gaussian"], choices, method=method, criterion="bic2ml")
    results = search.fit(holed, sample_weight=weights).results_
    n = weights[holed.notna().any(axis=1)].sum()
    for row in results.itertuples():
        fit = TwoStageCopula(row.copula, row.margins, method=method).fit(holed, None, weights)
        expected = fit.loglik_, fit.n_params_, fit.penalty_, fit.cic_, fit.aic2ml_
        assert_allclose(row[3:8], expected, rtol=1e-10)
        assert row.bic2ml == pytest.approx(2 * fit.loglik_ - fit.n_params_ * np.log(n))
    assert results["bic2ml"].is_monotonic_decreasing
    assert search.best_score_ == results["bic2ml"][0]
    assert_allclose(results["delta"], search.best_score_ - results["bic2ml"])
    assert_allclose(results["weight"] / results["weight"][0], np.exp(-results["delta"] / 2))
    assert results["weight"].sum() == pytest.approx(1)


def test_each_margin_is_fitted_once(X):
    class Counted(margins.Weibull):
        fits = 0

        def _likelihood(self, x, weights):
            type(self).fits += 1
            return super()._likelihood(x, weights)

    CopulaSearch(COPULAS, [Counted(), "gamma"]).fit(X)
    assert Counted.fits == 2


def test_a_large_grid_is_improved_one_choice_at_a_time(four, whole):
    with pytest.warns(SelectionWarning, match="not exhaustive"):
        search = CopulaSearch(COPULAS, CHOICES, max_candidates=40).fit(four)
    assert (search.best_params_, search.exhaustive_) == (TRUTH, False)
    assert search.best_score_ == pytest.approx(whole.best_score_)
    assert len(search.results_) <= 40
    assert "not exhaustive" in search.summary()


def test_two_jobs_and_a_progress_bar_change_nothing(four, whole, capsys):
    search = CopulaSearch(COPULAS, CHOICES, n_jobs=2, verbose=True).fit(four)
    pd.testing.assert_frame_equal(search.results_, whole.results_)
    assert "100%" in capsys.readouterr().err


def test_defaults_follow_support_and_sign(X):
    results = CopulaSearch().fit(X.assign(cost=-np.log(X["cost"]))).results_
    assert {"independence", "gumbel270", "frank"} <= set(results["copula"])
    assert "gumbel" not in set(results["copula"])
    assert not {pair[1] for pair in results["margins"]}.intersection(POSITIVE)
    assert not results["status"].str.startswith("failed").any()


def test_failures_and_boundaries_are_in_the_status(X):
    with pytest.warns(SelectionWarning, match="1 ended on a boundary, 6 failed") as record:
        search = CopulaSearch(["clayton", "frank"], ["normal", "gamma"]).fit(-X * [1, -1] - [0, 1])
    assert len(record) == 1
    assert search.results_["status"].tolist()[:2] == ["ok", "boundary"]
    assert search.results_["status"][2:].str.contains("Column '.*' has .* <= 0").all()
    assert search.results_["weight"][2:].eq(0).all()


def test_all_failing_is_an_error_with_the_reasons(X):
    with pytest.raises(ValueError, match=r"(?s)All 2 candidates failed.*'loss' has 300 values"):
        CopulaSearch(["frank", "gumbel"], "gamma").fit(-X)


def test_empirical_beside_parametric_is_refused(X):
    with pytest.raises(ValueError, match=r"'loss'.*not comparable"):
        CopulaSearch(margins=["empirical", "gamma"]).fit(X)
    for other in margins.Spliced("empirical", upper=0.9), margins.GARCH(dist="empirical"):
        with pytest.raises(ValueError, match=r"'loss'.*without a density.*cannot compare"):
            CopulaSearch(margins=["empirical", other]).fit(X)
    search = CopulaSearch(["gumbel", "clayton"], [["empirical"], POSITIVE]).fit(X)
    assert search.best_params_ == {"copula": "gumbel", "margins": ["empirical", "lognormal"]}


def test_the_best_model_answers(X):
    search = CopulaSearch([copulas.Student(df=4), "frank"], POSITIVE).fit(X)
    best = TwoStageCopula(**search.best_params_).fit(X)
    assert_array_equal(search.transform(X), best.transform(X))
    assert (search.score(X), search.sf([5, 2])) == (best.score(X), best.sf([5, 2]))
    assert search.sample(5, random_state=0).equals(best.sample(5, random_state=0))
    assert cic_scorer(search, X) == search.best_score_
    assert "student(df=4)" in search.summary()


def test_every_method_of_the_best_model_is_passed_on(X):
    search = CopulaSearch(["gaussian", "independence"], "lognormal").fit(X)
    given, rows = {"loss": 3.0}, X[:5]
    arguments = {
        "sample": (4, 0, given),
        "conditional_cdf": ("cost", 2.0, given),
        "conditional_quantile": ("cost", 0.9, given),
        "inverse_transform": ([[0.2, 0.7]],),
        "estimate": (foci.ValueAtRisk([1, 1], 0.9), 3),
        "conf_int": (0.8,),
        "forecast": (2, 3, 0, rows),
        "design_event": (50, "or", 2),
    }
    own = ("_", "fit", "get_", "set_", "summary")
    methods = inspect.getmembers(TwoStageCopula, inspect.isfunction)
    for name, method in methods:
        if not name.startswith(own):
            assert inspect.signature(getattr(CopulaSearch, name)) == inspect.signature(method)
            ours, best = (
                getattr(model, name)(*arguments.get(name, (rows,)))
                for model in (search, search.best_estimator_)
            )
            assert_array_equal(ours, best)


def test_a_short_overlap_of_series_fails_only_the_copulas_that_need_one():
    X = np.random.default_rng(0).standard_normal((390, 2))
    X[200:, 0] = X[:190, 1] = np.nan
    series = margins.GARCH(lags=1, p=0, q=0)
    assert CopulaSearch(["independence"], series).fit(X).results_["status"].tolist() == ["ok"]
    with pytest.warns(SelectionWarning, match="1 failed.*overlap is too short"):
        search = CopulaSearch(["frank", "independence"], series).fit(X)
    assert search.best_params_["copula"] == "independence"


def test_the_summary_says_which_margins_were_dropped(X):
    search = CopulaSearch().fit(X)
    table = search.summary().tables["Margins kept and dropped"].set_index("column")
    assert not search.exhaustive_ and search.adequate_ and len(search.results_) < 60
    for j, column in enumerate(X):
        kept, dropped = (set(table.loc[column, part].split(", ")) for part in ("kept", "dropped"))
        assert {margins[j] for margins in search.results_["margins"]} == kept
        assert {"normal", "exponential"} <= dropped - kept


def test_the_quick_search_finds_the_best_of_the_whole_grid(X):
    quick = CopulaSearch().fit(X)
    with collecting():
        whole = CopulaSearch([*quick.results_["copula"].unique()[:3]], POSITIVE).fit(X)
    assert whole.exhaustive_ and quick.best_params_ == whole.best_params_


def test_a_listed_margin_beside_auto_is_always_tried(X):
    results = CopulaSearch("gaussian", {"loss": ["auto", "exponential"]}).fit(X).results_
    assert "exponential" in {pair[0] for pair in results["margins"]}
    with pytest.warns(SelectionWarning, match="1 failed.*strictly between 0 and 1"):
        CopulaSearch("gaussian", {"loss": ["auto", "beta"]}).fit(X)


def test_nearly_collinear_columns_change_their_margins_together():
    """Each column alone prefers another family, which would bend the straight relation."""
    rng = np.random.default_rng(0)
    size = rng.gamma(30, size=(300, 1))
    X = size + [0, 40, -12] + 0.05 * rng.normal(size=(300, 3))
    search = CopulaSearch("gaussian").fit(X)
    straight = ["normal", "normal", margins.Truncated("normal", lower=0)]
    assert search.best_score_ >= TwoStageCopula("gaussian", straight).fit(X).cic_ - 1e-3
    assert search.best_score_ > TwoStageCopula("gaussian", "auto").fit(X).cic_ + 20


@pytest.mark.parametrize("choices", ["auto", ["normal", "logistic"]])
def test_the_default_vine_is_chosen_once(choices, monkeypatch):
    edges = [(0, 1, (), copulas.Clayton(3)), (1, 2, (), copulas.Gumbel(2.5, rotation=90))]
    X = JointDistribution(copulas.Vine(edges), [margins.Normal(0, 1)] * 3).sample(400, 0)
    bind, calls = copulas.Vine._bind, []

    def counted(vine, *arguments):
        calls.append(vine.edges is None)
        return bind(vine, *arguments)

    monkeypatch.setattr(copulas.Vine, "_bind", counted)
    search = CopulaSearch(margins=choices).fit(X)
    assert search.results_["copula"][0] == "vine" and sum(calls) == 1 < len(calls) - 2
    assert TwoStageCopula(**search.best_params_).fit(X).cic_ == pytest.approx(search.best_score_)
    assert search.best_estimator_.penalty_ > search.best_estimator_.n_params_ - 1


def test_each_column_gets_margins_of_its_own_kind():
    U = copulas.Gaussian(0.5, structure="exchangeable").sample(200, 3, random_state=0)
    X = pd.DataFrame(
        {
            "amount": np.where(U[:, 0] < 0.3, 0, stats.lognorm(1).ppf((U[:, 0] - 0.3) / 0.7)),
            "visits": stats.poisson(2).ppf(U[:, 1]).astype(int),
            "smoker": U[:, 2] > 0.7,
        }
    )
    search = CopulaSearch(["gaussian", "independence"]).fit(X)
    amount, visits, smoker = map(set, zip(*search.results_["margins"]))
    assert all(name.startswith("zero_") for name in amount) and smoker == {"ordinal"}
    assert all("poisson" in name or "binomial" in name or name == "ordinal" for name in visits)
    assert search.adequate_ and search.results_["copula"][0] == "gaussian"
    assert search.sample(20, random_state=0).dtypes.equals(X.dtypes)


def test_with_many_interval_columns_hopeless_copulas_are_not_fitted():
    corr = [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]]
    search = CopulaSearch().fit(copulas.Gaussian(corr).sample(500, random_state=0) > 0.5)
    assert {"gaussian", "student", "vine"} <= set(search.results_["copula"]) and search.adequate_
    assert "gumbel" not in set(search.results_["copula"])
    assert search.best_params_["margins"] == ["ordinal"] * 3


def test_a_probability_is_never_ranked_against_a_density():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"visits": rng.poisson(2, 200), "cost": rng.gamma(2, size=200)})
    for choices in ["poisson", "normal"], ["zero_gamma", "poisson"]:
        with pytest.raises(ValueError, match=r"'visits'.*probabilities.*not comparable.*'count'"):
            CopulaSearch("gaussian", choices).fit(X)
    with pytest.warns(SelectionWarning, match="3 failed"):  # Each fits only one of the columns.
        search = CopulaSearch("gaussian", ["poisson", "gamma"]).fit(X)
    assert search.best_params_["margins"] == ["poisson", "gamma"]


def test_a_censored_column(X):
    limit = X["loss"].quantile(0.7)
    limited = X.assign(loss=censored(X["loss"].clip(upper=limit), right=X["loss"] > limit))
    search = CopulaSearch(["gaussian", "gumbel", "frank"]).fit(limited)
    assert search.adequate_
    assert search.best_score_ == pytest.approx(
        TwoStageCopula(**search.best_params_).fit(limited).cic_
    )
    assert search.sf([limit, -np.inf]) == pytest.approx(0.3, abs=0.03)


def test_clusters_and_covariance_reach_every_candidate(X):
    search = CopulaSearch(["gumbel", "gaussian"], "lognormal")
    once, clusters = search.fit(X).results_, np.tile(np.arange(len(X)), 3)
    thrice = pd.concat([X] * 3, ignore_index=True)
    # Three copies of each row triple both the log-likelihood and its optimism.
    assert_allclose(search.fit(thrice, clusters=clusters).results_["cic"], 3 * once["cic"], 1e-4)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(clone(search).set_fit_request(clusters=True))
        assert pipeline.fit(thrice, clusters=clusters)[0].best_score_ == search.best_score_
    serial = clone(search).set_params(covariance="serial").fit(X)
    alone = TwoStageCopula(**serial.best_params_, covariance="serial").fit(X)
    assert serial.best_estimator_.covariance == "serial"
    assert_allclose(serial.best_estimator_.std_errors_, alone.std_errors_)
    assert serial.best_score_ == pytest.approx(alone.cic_) != once["cic"][0]


@pytest.mark.parametrize("a", [0.08, 0.0])
def test_dcc_competes_with_constant_copulas(a):
    rng, Q, rows = np.random.default_rng(0), np.array([[1, 0.4], [0.4, 1]]), []
    target = Q
    for z, noise in rng.normal(size=(1500, 2)):
        r = Q[0, 1] / np.sqrt(Q[0, 0] * Q[1, 1])
        rows.append([z, r * z + np.sqrt(1 - r * r) * noise])
        Q = (0.1 - a) * target + a * np.outer(rows[-1], rows[-1]) + 0.9 * Q
    with collecting():
        search = CopulaSearch(["gaussian", "dcc", "frank"]).fit(np.array(rows))
    cic = search.results_.groupby("copula")["cic"].max()
    # Under a constant copula, the gain is at most chi-squared on 2 degrees of freedom.
    assert cic["dcc"] - cic["gaussian"] > 50 if a else abs(cic["dcc"] - cic["gaussian"]) < 6
    assert search.adequate_
    dates = pd.date_range("2020", periods=len(rows))
    with pytest.raises(ValueError, match="sort"):
        search.fit(pd.DataFrame(rows, dates[::-1]))


def test_a_long_default_search_shows_one_bar(X, capsys, monkeypatch):
    monkeypatch.setattr(_progress, "DELAY", 0.0)
    monkeypatch.setattr(_progress, "_is_watched", lambda: True)
    silent = CopulaSearch(COPULAS, verbose=False).fit(X)
    assert not capsys.readouterr().err
    pd.testing.assert_frame_equal(CopulaSearch(COPULAS).fit(X).results_, silent.results_)
    assert f"Candidates: {len(silent.results_)}it" in capsys.readouterr().err
