"""CopulaMixture."""

import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from skcopula import CopulaMixture, JointDistribution, TwoStageCopula, censored, copulas, margins
from skcopula.estimators._mixture import _copula_mixture
from skcopula.exceptions import DataWarning, DegenerateFitWarning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def two_groups(rng, n=300, shift=(4, -3)):
    """Normal groups of 30% and 70%, with correlations of -0.6 and 0.6; and their labels."""
    labels = (np.arange(n) >= 0.3 * n).astype(int)
    z, noise = rng.normal(size=(2, n))
    X = np.column_stack([z, (1.2 * labels - 0.6) * z + 0.8 * noise]) + np.outer(1 - labels, shift)
    return pd.DataFrame(X, columns=["a", "b"]), labels


def test_normal_margins_give_the_gaussian_mixture(rng):
    X = two_groups(rng, shift=(3, -1))[0]
    ours = CopulaMixture(2, margins="normal", tol=1e-12, random_state=0).fit(X)
    theirs = GaussianMixture(2, tol=1e-12, reg_covar=0, max_iter=1000, random_state=0).fit(X)
    order = np.argsort(-theirs.weights_)
    assert_allclose(ours.weights_, theirs.weights_[order], atol=1e-3)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X)[:, order], atol=2e-3)
    assert_allclose([ours.aic(X), ours.bic(X)], [theirs.aic(X), theirs.bic(X)], atol=1e-3)


def test_scores_are_those_of_the_components_also_with_holes(rng):
    X, labels = two_groups(rng)
    holed = X.mask(rng.random(X.shape) < 0.15)
    model = CopulaMixture(2, random_state=0).fit(holed)
    terms = np.array([part.logpdf(holed) for part in model.components_]).T + np.log(model.weights_)
    assert adjusted_rand_score(labels, model.predict(holed)) > 0.75
    assert_allclose(model.score_samples(holed), special.logsumexp(terms, axis=1), atol=1e-12)
    assert_allclose(model.predict_proba(holed), special.softmax(terms, axis=1), atol=1e-12)
    only_a = sum(w * part.margins[0].pdf(1.0) for w, part in zip(model.weights_, model.components_))
    assert model.score(pd.DataFrame({"a": [1.0, np.nan], "b": np.nan})) == pytest.approx(
        np.log(only_a)
    )


def test_one_group_is_the_two_stage_fit(rng):
    X = JointDistribution(copulas.Gumbel(2), [margins.Gamma(2, 1)] * 2).sample(300, rng)
    model = CopulaMixture(copula="gumbel", margins="gamma", random_state=0).fit(X)
    assert model.n_components_ == 1
    assert model.bic(X) == pytest.approx(TwoStageCopula("gumbel", "gamma").fit(X).bic(X))


def test_skewed_groups_are_found_where_gaussians_need_many(rng):
    X, labels = two_groups(rng, 1200, shift=(2.5, -2))
    X = np.exp(X.sample(frac=1, random_state=0))
    train, test, labels = X[:600], X[600:], labels[X.index[600:]]
    ours = CopulaMixture(random_state=0).fit(train)
    theirs = [GaussianMixture(k, random_state=0).fit(train) for k in range(2, 9)]
    best = max(adjusted_rand_score(labels, model.predict(test)) for model in theirs)
    assert ours.n_components_ == 2
    assert adjusted_rand_score(labels, ours.predict(test)) > max(0.85, best + 0.1)
    assert ours.score(test) > max(model.score(test) for model in theirs)
    draws = ours.sample(4000)
    assert draws.equals(ours.sample(4000)) and draws.min(axis=None) > 0
    assert all(stats.ks_2samp(draws[c], X[c]).statistic < 0.05 for c in X)


def test_the_iris_species():
    X, species = load_iris(return_X_y=True)
    theirs = GaussianMixture(3, n_init=5, random_state=0).fit_predict(X)
    ours = CopulaMixture(3, random_state=0).fit_predict(X)
    assert adjusted_rand_score(species, ours) >= adjusted_rand_score(species, theirs)


def test_weights_order_units_and_workers_change_nothing(rng):
    X, weights = two_groups(rng, 150)[0], rng.integers(0, 3, 150)
    model = CopulaMixture(2, random_state=0)
    expected = model.fit(X, sample_weight=weights).score_samples(X)
    assert_array_equal(model.fit(X.loc[X.index.repeat(weights)][::-1]).score_samples(X), expected)
    scaled = X * [1e-8, 1e8]
    assert_allclose(model.fit(scaled, None, weights).score_samples(scaled), expected, atol=1e-4)
    with parallel_config(backend="threading"):
        model.set_params(n_jobs=3).fit(X, sample_weight=weights)
    assert_array_equal(pickle.loads(pickle.dumps(model)).score_samples(X), expected)


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.DataWarning")
@pytest.mark.parametrize("fault", ["value", "line", "outliers"])
def test_no_component_collapses(rng, fault):
    X = rng.normal(size=(200, 2))
    X[:30] = {
        "value": np.column_stack([np.full(30, 0.3), X[:30, 1]]),
        "line": X[:30, :1] * [1, -1],
        "outliers": np.vstack([[[9, 9], [9.1, 8.8], [8.9, 9.3]], X[3:30]]),
    }[fault]
    model = CopulaMixture(margins="normal", n_init=4, random_state=0).fit(X)
    assert model.weights_.min() * 200 >= 6 and model.score_samples(X).max() < 1
    for part in model.components_:
        assert min(m.scale for m in part.margins) > 0.05 and abs(part.copula.tau) < 0.95


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.DataWarning")
def test_a_spike_on_one_value_is_no_component(rng):
    """Beside a few neighbours, the tied rows have a true but absurdly narrow local maximum."""
    x = np.concatenate([rng.normal(size=200), np.full(60, 8.0), [7.9, 8.1]]).round(1)
    X = np.column_stack([x, rng.normal(size=262)])
    assert GaussianMixture(2, random_state=0).fit(X).covariances_[:, 0, 0].min() < 1e-3
    model = CopulaMixture(margins="normal", random_state=0).fit(X)
    assert min(part.margins[0].scale for part in model.components_) > 0.04


def test_discrete_columns(rng):
    X, labels = two_groups(rng)
    X["kind"] = pd.Categorical(np.where(labels, rng.choice(["x", "y"], 300), "z"))
    X["flag"] = labels == 1
    X["visits"] = rng.poisson(np.where(labels, 1.0, 6.0))
    model = CopulaMixture(2, random_state=0).fit(X)
    assert adjusted_rand_score(labels, model.predict(X)) == 1
    assert_allclose([part.margins[4].mean() for part in model.components_], [1, 6], rtol=0.15)
    draws = model.sample(500)
    assert draws.dtypes.equals(X.dtypes)
    assert draws.groupby("kind", observed=True)["a"].mean()["z"] == pytest.approx(4, abs=0.4)
    # No group has every level, yet no combination of the levels is impossible.
    assert np.isfinite(model.score_samples(X.assign(kind=X["kind"][::-1].values))).all()
    assert "kind" in model.summary()


def test_censored_columns(rng):
    X, labels = two_groups(rng, 600)
    X["a"] = censored(X["a"].clip(upper=4.3), right=X["a"] > 4.3)
    model = CopulaMixture(2, margins="normal", random_state=0).fit(X)
    limited = model.components_[1].margins[0]
    assert adjusted_rand_score(labels, model.predict(X)) > 0.95
    assert_allclose([limited.loc, limited.scale], [4, 1], atol=0.17)


def test_long_tables_are_searched_in_part_and_fitted_whole(rng, monkeypatch):
    monkeypatch.setattr(_copula_mixture, "_SEARCH_ROWS", 200)
    X = two_groups(rng, 10_000)[0]
    model = CopulaMixture(margins="normal", random_state=0).fit(X)
    assert_allclose(model.weights_, [0.7, 0.3], atol=0.005)
    assert_allclose([part.copula.tau for part in model.components_], [0.41, -0.41], atol=0.025)


def test_constant_and_duplicate_columns(rng):
    X = two_groups(rng)[0]
    with pytest.warns(DataWarning, match="constant: 'c'"):
        model = CopulaMixture(2, random_state=0).fit(X.assign(c=7.0))
    assert (model.sample(5)["c"] == 7).all() and "a, b" in model.summary()
    assert CopulaMixture(random_state=0).fit(X[["a"]]).summary().tables["Weights"].shape == (2, 2)
    with pytest.warns(DegenerateFitWarning, match="monotone function"):
        assert CopulaMixture(random_state=0).fit(X.assign(c=X["a"])).n_components_ == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 40}, "too many.*Lower n_components"),
        ({"n_components": 0}, "n_components must be"),
        ({"n_init": 0}, "n_init"),
        ({"margins": "empirical"}, "'a'.*no density.*GaussianCopulaMixture"),
        ({"margins": {"b": "garch"}}, "'b'.*order of the rows"),
        ({"copula": "dcc"}, "order of the rows"),
        ({"margins": "gamma"}, "'a'.*needs positive values"),
    ],
)
def test_failures_name_the_cure(rng, options, message):
    with pytest.raises(ValueError, match=message):
        CopulaMixture(**options).fit(two_groups(rng, 100)[0])


def test_an_unfinished_fit_warns(rng):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = CopulaMixture(2, max_iter=2, tol=0, random_state=0).fit(two_groups(rng)[0])
    assert not model.converged_
