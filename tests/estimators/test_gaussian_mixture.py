"""GaussianCopulaMixture."""

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from sklearn.exceptions import ConvergenceWarning

from skcopula import GaussianCopulaMixture, TwoStageCopula
from tests.robust_designs import (
    contaminated,
    draw,
    from_free,
    one_factor,
    two_structures,
    worst_match,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def joint_terms(Z, matrices, weights):
    terms = np.array([stats.multivariate_normal(cov=P).logpdf(Z) for P in matrices]).T
    return terms + np.log(weights) - stats.norm.logpdf(Z).sum(axis=1, keepdims=True)


@pytest.mark.filterwarnings("ignore:These columns look discrete")
def test_discrete_columns_are_scored_by_the_fitted_density(rng):
    X = two_structures(rng, 3, 0.9, 400)[0].round()
    model = GaussianCopulaMixture(2, random_state=0).fit(X)
    Z = stats.norm.ppf(stats.rankdata(X, axis=0) / (len(X) + 1))
    terms = joint_terms(Z, model.correlations_, model.weights_)
    assert_allclose(model.score_samples(X), special.logsumexp(terms, axis=1), atol=1e-10)
    assert_allclose(model.predict_proba(X), special.softmax(terms, axis=1), atol=1e-10)


def test_equals_a_general_optimiser(rng):
    Z = np.vstack([two_structures(rng, 3, 0.9, 300)[0], rng.normal(size=(100, 3))])
    U = stats.norm.cdf(Z)
    model = GaussianCopulaMixture(2, background=True, margins="uniform", random_state=0).fit(U)

    def terms(x):
        matrices = [from_free(x[:3], 3), from_free(x[3:6], 3), np.eye(3)]
        return joint_terms(Z, matrices, special.softmax([*x[6:], 0]))

    roots = np.linalg.cholesky(model.correlations_)
    start = [(L / np.diag(L)[:, None])[np.tril_indices(3, -1)].round() for L in roots]
    best = optimize.minimize(
        lambda x: -special.logsumexp(terms(x), axis=1).mean(), [*np.ravel(start), 0, 0], tol=1e-8
    )
    assert_allclose(
        model.correlations_, [from_free(best.x[k : k + 3], 3) for k in (0, 3)], atol=2e-5
    )
    assert_allclose(model.predict_proba(U), special.softmax(terms(best.x), axis=1), atol=2e-4)
    assert model.score(U) == pytest.approx(-best.fun, abs=1e-9)
    assert model.bic(U) == pytest.approx(800 * best.fun + 8 * np.log(400))
    assert model.aic(U) == pytest.approx(800 * best.fun + 16)
    assert set(model.predict(U)) == {-1, 0, 1}
    assert model.background_weight_ == model.weights_[-1] == pytest.approx(0.25, abs=0.1)


@pytest.mark.parametrize("margins", ["empirical", "lognormal"])
def test_one_component_is_the_gaussian_copula(rng, margins):
    X = np.exp(contaminated(rng, 4, 0)[0])
    ours = GaussianCopulaMixture(margins=margins, random_state=0).fit(X)
    theirs = TwoStageCopula("gaussian", margins).fit(X)
    assert_allclose(ours.correlations_, [theirs.copula_.corr], atol=1e-8)
    assert ours.bic(X) == pytest.approx(theirs.n_params_ * np.log(len(X)) - 2 * theirs.loglik_)


@pytest.mark.parametrize("d", [2, 5, 10])
def test_finds_both_in_200_rows(rng, d):
    for _ in range(2):
        X, truths = two_structures(rng, d, 0.9, 200)
        model = GaussianCopulaMixture(random_state=0).fit(np.exp(X))
        assert model.n_components_ == 2 and worst_match(model.correlations_, truths) < 0.25


def test_three_components_and_their_draws(rng):
    truths = [one_factor(0.9 * np.array(s)) for s in ([1, 1, 1, 1], [1, -1, -1, 1], [1, 1, -1, -1])]
    X = np.vstack([draw(rng, P, n) for P, n in zip(truths, (750, 450, 300))])
    model = GaussianCopulaMixture(random_state=0).fit(X)
    again = GaussianCopulaMixture(3, random_state=0).fit(model.sample(2000, random_state=0))
    for fit in model, again:
        assert_allclose(fit.weights_, [0.5, 0.3, 0.2], atol=0.05)
        assert_allclose(fit.correlations_, truths, atol=0.1)
    assert model.summary().tables["Counts tried"]["copula BIC"].idxmin() == 2


def test_long_data_are_searched_in_part_and_fitted_whole(rng):
    X, truths = two_structures(rng, 3, 0.9, 50_000)
    model = GaussianCopulaMixture(n_init=2, random_state=0).fit(X)
    assert model.n_components_ == 2 and worst_match(model.correlations_, truths) < 0.01
    assert_allclose(model.predict_proba(X).mean(axis=0), model.weights_, atol=1e-6)


@pytest.mark.filterwarnings("ignore:These columns look discrete")
@pytest.mark.parametrize("step", [1, 0.5, 0.2])
def test_rounding_makes_no_component(rng, step):
    X = np.round(draw(rng, one_factor([0.9, 0.9]), 2000) / step)
    assert GaussianCopulaMixture(random_state=0).fit(X).n_components_ == 1


def test_results_do_not_depend_on_the_workers(rng):
    X = two_structures(rng, 4, 0.9, 200)[0]
    with parallel_config(backend="threading"):
        fits = [GaussianCopulaMixture(2, n_jobs=k, random_state=0).fit(X) for k in (1, 3)]
    assert_array_equal(fits[0].correlations_, fits[1].correlations_)


def test_failures_name_the_cure(rng):
    X = two_structures(rng, 4, 0.6, 200)[0]
    with pytest.raises(ValueError, match=r"too many for 12 rows.*Use n_components="):
        GaussianCopulaMixture(4, random_state=0).fit(X[:12])
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        GaussianCopulaMixture(2, max_iter=1, tol=1e-12, random_state=0).fit(X)
    for name, value in (
        ("n_components", 0),
        ("n_components", "bic"),
        ("background", 0.1),
        ("n_init", 0),
    ):
        with pytest.raises(ValueError, match=name):
            GaussianCopulaMixture(**{name: value}).fit(X)
