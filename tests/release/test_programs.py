"""Calls that ran in version 0.1 on tables with ties, which it took as continuous."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from skcopula import (
    CopulaRegressor,
    CopulaSearch,
    FocusedSelector,
    JointDistribution,
    TwoStageCopula,
    copulas,
    foci,
)
from skcopula.diagnostics import _comparison, reality_check, vuong_test
from skcopula.exceptions import DataWarning, SelectionWarning
from skcopula.margins import GARCH

U = copulas.Gaussian(0.6).sample(150, random_state=0)
Y = stats.norm.ppf(U[:, 1])
COLUMNS = {
    "flag": U[:, 0] > 0.6,
    "rating": np.ceil(5 * U[:, 0]).astype(int),
    "count": stats.poisson.ppf(U[:, 0], 2).astype(int),
    "zeros": np.maximum(stats.norm.ppf(U[:, 0]), 0),
}


def table(kind):
    return pd.DataFrame({"a": COLUMNS[kind], "y": Y})


@pytest.mark.parametrize("kind", ["flag", "rating", "count"])
def test_a_column_can_be_given_its_mean(kind):
    X = table(kind)
    model, mean = TwoStageCopula().fit(X), X["a"].mean()
    with pytest.warns(DataWarning, match="'a' has a value that"):
        median = model.conditional_quantile("y", 0.5, {"a": mean})
    first, second = model.distribution_.margins
    score = model.params_.iloc[-1] * stats.norm.ppf(first.cdf(mean))
    assert_allclose(median, second.ppf(stats.norm.cdf(score)), rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "beyond", "nearest"),
    [("flag", 2, 1), ("rating", 6, 5), ("count", -1, 0), ("zeros", -1, 0)],
)
def test_a_given_value_beyond_the_support_counts_as_the_nearest(kind, beyond, nearest):
    model = TwoStageCopula().fit(table(kind))
    with pytest.warns(DataWarning, match="'a' has a value that"):
        rows = model.sample(5, 0, {"a": beyond})
    assert (rows["a"] == beyond).all()
    assert_allclose(rows["y"], model.sample(5, 0, {"a": nearest})["y"])


def test_a_search_can_be_given_a_value_between_levels():
    search = CopulaSearch(["gaussian"]).fit(table("flag"))
    with pytest.warns(DataWarning, match="'a' has a value that"):
        assert np.isfinite(search.sample(5, 0, {"a": 0.5})["y"]).all()


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_search_takes_a_continuous_family_beside_auto(kind):
    with pytest.warns(SelectionWarning, match=r"'a'.*not tried on it: 'gev'"):
        search = CopulaSearch(["gaussian"], ["auto", "gev"]).fit(table(kind))
    plain = CopulaSearch(["gaussian"]).fit(table(kind))
    assert search.best_params_["margins"][0] == plain.best_params_["margins"][0]


def test_scale_features_leave_a_flag_alone():
    features = np.random.default_rng(1).normal(size=(150, 1))  # Seed 0 made the flag.
    model = CopulaRegressor("frank", "auto", scale_features="all")
    with pytest.warns(DataWarning, match="'a'.*no free spread"):
        model.fit(features, table("flag"))
    by_hand = CopulaRegressor("frank", "auto", scale_features={"y": "all"})
    assert_allclose(model.params_, by_hand.fit(features, table("flag")).params_)


@pytest.mark.parametrize(("kind", "value"), [("rating", 2.5), ("count", -1), ("zeros", -1)])
def test_json_keeps_what_auto_allows(kind, value):
    joint = TwoStageCopula().fit(table(kind)).distribution_
    loaded = JointDistribution.from_json(joint.to_json())
    for ask in (
        lambda one: one.conditional_cdf("y", 0, {"a": value}),
        lambda one: one.pdf([value, 0]),
    ):
        with pytest.warns(DataWarning, match="'a' has a value that"):
            assert 0 < ask(loaded) == ask(joint)
    with pytest.raises(ValueError, match="both positive"):
        JointDistribution.from_json(joint.to_json().replace('"size": 150', '"size": -150'))


def test_an_unseen_level_scores_at_most_as_one_seen_once():
    X = table("rating").query("a != 3")
    model, n, sd = TwoStageCopula().fit(X), len(X), X["a"].std(ddof=0)
    new = pd.DataFrame({"a": [3, 7, 5], "y": 0.3})
    with pytest.warns(DataWarning, match="'a' has a value that"):
        between, beyond, seen = model.score_samples(new)
    second, below = model.margins_[1], (X["a"] < 3).mean()
    copula = model.copula_.logpdf([below, second.cdf(0.3)])
    assert between == pytest.approx(copula + second.logpdf(0.3) - np.log(n + 1))
    assert beyond - seen == pytest.approx(-np.log((n + 1) * (X["a"] == 5).mean()) - 2 / sd)
    assert seen == model.score_samples(new[2:])[0]
    with pytest.warns(DataWarning, match="score -inf"):  # The user has named the levels' family.
        assert TwoStageCopula(margins={"a": "ordinal"}).fit(X).score_samples(new)[0] == -np.inf


def test_a_fraction_far_out_is_no_likelier_than_the_counts_beside_it():
    model = TwoStageCopula("independence").fit(np.random.default_rng(0).poisson(3, (300, 2)))
    with pytest.warns(DataWarning, match="has a value that"):
        whole, fraction = model.score_samples([[3, 40], [3, 40.5]])
    assert fraction <= whole < -50


def test_an_unseen_amount_scores_a_density_in_its_units():
    with pytest.warns(DataWarning, match="'a' has a value that"):
        scores = [
            TwoStageCopula().fit(table("zeros") * [k, 1]).distribution_.logpdf([-0.1 * k, 0])
            for k in (1, 1000)
        ]
    assert scores[0] - scores[1] == pytest.approx(np.log(1000), abs=1e-4)


@pytest.mark.parametrize("kind", ["rating", "count", "zeros"])
def test_cross_validation_is_finite(kind):
    X = table(kind).to_numpy(copy=True)
    X[:, 0] += kind == "count"  # Counts from 1 get a truncated family.
    X[0, 0] = X[:, 0].min() - 1
    model = TwoStageCopula(margins={1: "normal"}, inference=False)
    with pytest.warns(DataWarning, match="has a value that"):
        search = GridSearchCV(model, {"copula": ["gaussian", "joe180"]}, cv=2, refit=False).fit(X)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert search.best_params_ == {"copula": "gaussian"}


def test_cross_validation_is_finite_after_scaling_to_a_minimum_of_zero():
    model = make_pipeline(MinMaxScaler(), TwoStageCopula(margins={1: "normal"}))
    with pytest.warns(DataWarning, match="has a value that"):
        assert np.isfinite(cross_val_score(model, stats.norm.ppf(U), cv=2)).all()


def test_a_search_on_workers_scores_an_unseen_level():
    with parallel_config("threading"):
        search = CopulaSearch(["gaussian"], n_jobs=2).fit(table("rating"))
    with pytest.warns(DataWarning, match="'a' has a value that"):
        assert np.isfinite(search.score(pd.DataFrame({"a": [6], "y": [0.0]})))


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.CopulaWarning")
@pytest.mark.parametrize("name", ["scale", "df"])
def test_auto_chooses_families_with_the_shared_parameter(name):
    X = np.ceil(5 * U)
    model = TwoStageCopula(shared_params=[name]).fit(X)
    first, second = (margin._given()[name] for margin in model.margins_)
    assert first == second == model.params_["shared", name]
    search = CopulaSearch(["gaussian"], shared_params=[name]).fit(X)
    assert ("shared", name) in search.best_estimator_.params_.index
    selector = FocusedSelector(foci.Mean(0), [model], nonparametric=False).fit(X)
    assert ("shared", name) in selector.best_estimator_.params_.index


def test_a_shared_parameter_of_counts_keeps_them_counts():
    X = stats.nbinom.ppf(U, 6, [0.6, 0.7])
    X[:, 1] = stats.poisson.ppf(U[:, 1], 2)
    model = TwoStageCopula(shared_params=["size"]).fit(X)
    assert model.margins_[0].name == "negative_binomial"


def continuous(X, copula="gaussian", sample_weight=None):
    with pytest.warns(DataWarning, match="look discrete"):
        return TwoStageCopula(copula, "normal").fit(X, sample_weight=sample_weight)


def rounded_log_density(model, X, kind):
    """A bivariate normal's log-probability of the values that round to `a`, by its formula."""
    (a, y), (first, second), r = X.to_numpy(float).T, model.margins_, model.params_.iloc[-1]
    centre = first.loc + r * first.scale * (y - second.loc) / second.scale
    given = stats.norm(centre, first.scale * np.sqrt(1 - r**2))
    if kind == "zeros":
        term = np.where(a == 0, given.cdf(a[a > 0].min() / 2), given.pdf(a))
    else:
        top = np.inf if kind == "count" else a.max()
        term = np.where(a == top, 1, given.cdf(a + 0.5)) - given.cdf(a - 0.5) * (a > a.min())
    return np.log(term) + second.logpdf(y)


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_density_is_compared_with_probabilities_on_their_cells(kind):
    X = table(kind)
    auto, normal = TwoStageCopula().fit(X[:100]), continuous(X[:100])
    gaps = auto.score_samples(X) - rounded_log_density(normal, X, kind)
    with pytest.warns(SelectionWarning, match="'a' a probability.*round to"):
        vuong, check = vuong_test(auto, normal, X), reality_check(normal, auto, X, 9)
    assert vuong.statistic == pytest.approx(np.sqrt(150) * gaps.mean() / gaps.std(), rel=1e-5)
    assert check.statistic == pytest.approx(np.sqrt(150) * gaps.mean(), rel=1e-5)


@pytest.mark.parametrize("kind", ["flag", "zeros"])
def test_the_error_on_cells_allows_for_estimation(kind):
    X = table(kind)
    model = continuous(X)
    with pytest.warns(SelectionWarning, match="round to"):
        rows = _comparison._read({"a": model, "b": TwoStageCopula().fit(X)}, None, None, None)[0]
    moved = continuous(X, sample_weight=1 + 1e-4 * (np.arange(150) == 3))
    change = rounded_log_density(moved, X, kind) - rounded_log_density(model, X, kind)
    assert _comparison._estimation_effect(rows)[3] == pytest.approx(change.sum() / 1e-4, rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*look discrete")
def test_series_and_regressors_are_compared_on_cells():
    X, features = table("zeros"), np.random.default_rng(1).normal(size=(150, 1))
    series = TwoStageCopula(margins=[GARCH(p=0, q=0), "normal"]).fit(X)
    regressors = (CopulaRegressor(margins=m, copula_features=None) for m in ("auto", "normal"))
    with pytest.warns(SelectionWarning, match="round to"):
        auto = TwoStageCopula().fit(X)
        static, dynamic = (reality_check(m, auto, None, 9) for m in (continuous(X), series))
        regression = vuong_test(*(model.fit(features, X) for model in regressors))
        plain = vuong_test(auto, continuous(X))
    assert dynamic.statistic == pytest.approx(static.statistic, rel=1e-4)
    assert regression.statistic == pytest.approx(plain.statistic, rel=0.2)
