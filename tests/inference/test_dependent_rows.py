"""Errors and p* for series, clusters and survey weights, and the warnings about assumptions."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skcopula import TwoStageCopula, foci
from skcopula.exceptions import DataWarning
from skcopula.numerics._row_dependence import Serial
from tests.brute_force import group_derivatives, skewed_pair

PAIR = np.linalg.cholesky([[1, 0.6], [0.6, 1]]).T


def series(n, seed, phi=0.6):
    noise = np.random.default_rng(seed).standard_normal((n, 2)) @ PAIR
    values = signal.lfilter([1], [1, -phi], noise, axis=0)
    return pd.DataFrame(values, pd.date_range("1950", periods=n, freq="MS"), ["a", "b"])


def cosine_sums(terms):
    n = len(terms)
    orders = np.arange(1, int(0.4 * n ** (2 / 3)) + 1)
    return np.array(
        [np.sqrt(2) * np.cos(np.pi * j * (np.arange(n) + 0.5) / n) @ terms for j in orders]
    )


def test_the_serial_error_of_a_mean_is_the_cosine_estimator():
    X = series(300, 0)
    model = TwoStageCopula("gaussian", "normal", covariance="serial").fit(X)
    expected = np.sqrt(np.mean(cosine_sums(X["a"].to_numpy()) ** 2)) / 300
    assert model.std_errors_["a", "loc"] == pytest.approx(expected)
    assert model.estimate(foci.Mean("a")).std_error == pytest.approx(expected)
    assert "serial (17 cosines)" in model.summary()
    # The mean's share of p* is near (1 + phi) / (1 - phi), where independent rows would give 1.
    assert model.penalty_ > 8


def test_batches_leave_the_variance_of_a_long_series():
    x = np.random.default_rng(0).standard_normal(40_000)
    x = signal.lfilter([1], [1, -0.5], x)
    assert Serial(len(x)).variance(x, None) == pytest.approx(np.mean(cosine_sums(x) ** 2), rel=0.01)


@pytest.mark.parametrize("columns", [["gamma", "lognormal"], "empirical"])
def test_clusters_of_copies_count_as_one_row(columns):
    X, model = skewed_pair(400, 0), TwoStageCopula("gumbel", columns)
    once = sklearn.clone(model).fit(X)
    copies = np.repeat(X, 3, axis=0) * (1 + 1e-9 * np.random.default_rng(0).random((1200, 2)))
    model.fit(copies, clusters=[f"row {i // 3}" for i in range(1200)])
    assert_allclose(model.std_errors_, once.std_errors_, rtol=0.03)
    if columns != "empirical":
        assert model.penalty_ == pytest.approx(3 * once.penalty_, rel=0.01)
    focus = foci.KendallTau(0, 1)
    assert model.estimate(focus).std_error == pytest.approx(
        once.estimate(focus).std_error, rel=0.03
    )


def test_the_penalty_of_clustered_ranks_is_the_derivative_in_the_weights():
    rng, groups = np.random.default_rng(1), np.arange(400) % 40
    X = skewed_pair(40, 1)[groups] * np.exp(0.1 * rng.standard_normal((400, 2)))
    model = TwoStageCopula("gumbel", "empirical", tol=1e-14)
    optimism = group_derivatives(model, X, groups)[1].sum() * 40 / 39
    model.fit(X, clusters=groups)
    assert model.penalty_components_[[0, 1]].sum() < -3
    assert model.penalty_ == pytest.approx(optimism, abs=1)


def test_survey_errors_are_those_of_a_ratio_whatever_the_scale_of_the_weights():
    X, weights = skewed_pair(200, 2), np.random.default_rng(0).uniform(1, 9, 200)
    model = TwoStageCopula("gumbel", "normal", covariance="survey")
    terms = weights * (X[:, 0] - np.average(X[:, 0], weights=weights)) / weights.sum()
    criteria = []
    for scale in 1e4, 1 / weights.sum():
        model.fit(X, sample_weight=scale * weights)
        assert model.std_errors_[0, "loc"] == pytest.approx(np.sqrt(terms @ terms * 200 / 199))
        criteria.append(model.cic_)
    assert criteria[0] == pytest.approx(criteria[1])


def test_clusters_follow_the_rows_that_are_kept():
    X, groups = skewed_pair(90, 3), np.arange(90) % 15
    weights = np.r_[np.zeros(10), np.ones(80)]
    model = TwoStageCopula("frank", "gamma")
    expected = model.fit(X[10:], clusters=groups[10:]).std_errors_
    assert_allclose(model.fit(X, sample_weight=weights, clusters=groups).std_errors_, expected)


@pytest.mark.parametrize("routing", [False, True])
def test_clusters_are_routed_as_weights_are(routing):
    X, groups = skewed_pair(90, 3), np.arange(90) % 15
    model = TwoStageCopula("frank", "gamma")
    expected = sklearn.clone(model).fit(X, clusters=groups).std_errors_
    with sklearn.config_context(enable_metadata_routing=routing):
        model = model.set_fit_request(clusters=True) if routing else model
        search = GridSearchCV(model, {"copula": ["frank"]}, cv=2).fit(X, clusters=groups)
        name = "clusters" if routing else "twostagecopula__clusters"
        pipeline = make_pipeline(model).fit(X, **{name: groups})
    assert_allclose(search.best_estimator_.std_errors_, expected)
    assert_allclose(pipeline[-1].std_errors_, expected)


@pytest.mark.parametrize(
    ("covariance", "clusters", "message"),
    [
        ("hac", None, "'serial'"),
        ("cluster", None, "clusters="),
        ("survey", None, "sample_weight="),
        ("serial", range(40), "only one"),
        ("independent", [0] * 40, "single label"),
        ("independent", "firm", r"df\['firm'\]"),
        ("independent", [0, 1], "each of the 40 rows"),
        ("independent", [None, *range(39)], "row 0"),
    ],
)
def test_bad_arguments_name_their_cure(covariance, clusters, message):
    with pytest.raises(ValueError, match=message):
        TwoStageCopula(covariance=covariance).fit(skewed_pair(40, 0), clusters=clusters)


def test_suspect_orders_of_rows():
    X, model = series(60, 0, phi=0), TwoStageCopula("gaussian", "normal")
    groups = pd.Series(np.arange(60) // 5, X.index)
    with pytest.warns(DataWarning, match=r"clusters\.loc\[X\.index\]"):
        model.fit(X, clusters=groups[::-1])
    with pytest.warns(DataWarning, match="too few clusters"):
        model.fit(X, clusters=groups % 3)
    with pytest.raises(ValueError, match="sort_index"):
        model.set_params(covariance="serial").fit(X.sample(frac=1, random_state=0))


def test_serial_rows_get_a_warning_under_dates_and_a_note_otherwise():
    X, model = series(200, 1), TwoStageCopula("gaussian", "normal")
    with pytest.warns(DataWarning, match="covariance='serial'"):
        model.fit(X)
    assert "merely sorted" in model.fit(X.reset_index(drop=True)).summary()
    assert "Notes" not in model.fit(series(200, 1, phi=0)).summary()


def test_informative_holes_get_a_warning_until_the_method_allows_for_them():
    X = series(400, 2, phi=0).reset_index(drop=True)
    chance = np.random.default_rng(0).random(400)
    holed = X.assign(a=X["a"].mask(chance < np.where(X["b"] > 0, 0.7, 0.1)))
    for method in "two-stage", "one-step":
        with pytest.warns(DataWarning, match="'a' is missing depends on .*'b'.*method='ml'"):
            TwoStageCopula("gaussian", "normal", method=method).fit(holed)
    with pytest.warns(DataWarning, match="parametric margins and method='ml'"):
        TwoStageCopula("gaussian", ["empirical", "normal"], method="ml").fit(holed)
    TwoStageCopula("gaussian", "normal", method="ml").fit(holed)
    TwoStageCopula("gaussian", "normal").fit(X.assign(a=X["a"].mask(chance < 0.4)))


@pytest.mark.parametrize("seed", range(5))
def test_a_series_that_starts_late_has_no_informative_holes(seed):
    X = series(400, seed, phi=0.9)
    X.iloc[:200, 0] = np.nan
    model = TwoStageCopula("gaussian", "normal", inference=False).fit(X)
    assert "missing" not in model.summary()
