import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcopula import TwoStageCopula, foci
from skcopula.copulas import Gumbel
from skcopula.margins import GPD, Empirical, Exponential, Spliced

samples = st.lists(st.integers(-20, 20), min_size=2, max_size=40).map(lambda v: np.array(v) / 4)


@given(samples)
def test_training_values_get_their_average_ranks(x):
    likelihood, t = Empirical(ties="average")._bind(x, None), np.empty(0)
    fitted, expected = likelihood.fitted(t), stats.rankdata(x) / (len(x) + 1)
    assert_array_equal(likelihood.uniforms(t).u, expected)
    assert_array_equal(fitted.cdf(x), expected)
    assert_array_equal(fitted.ppf(expected), x)
    assert_array_equal(fitted.values, np.unique(x))
    assert likelihood.maximize().value == 0 and likelihood.ranks is not None
    assert_allclose([fitted.mean(), fitted.var()], [x.mean(), x.var()], atol=1e-12)


@given(samples)
def test_values_between_are_monotone_and_invertible(x):
    margin, grid = Empirical(x, ties="average"), np.linspace(x.min(), x.max(), 201)
    u = margin.cdf(grid)
    assert (np.diff(u) >= 0).all()
    assert_allclose(margin.ppf(u), grid, atol=1e-6)


def test_values_beyond_the_range():
    margin = Empirical([1, 2, 4])
    x = np.array([-np.inf, 0, 9, np.inf])
    log_density, U = margin._evaluate(x)
    assert_array_equal(U.u, [0, 1 / 8, 7 / 8, 1])
    assert_array_equal(log_density, 0)
    assert_array_equal(margin.cdf(x), [0, 0, 1, 1])
    assert margin.support() == (1, 4) == tuple(margin.ppf([0, 1]))


def test_weights_repeat_values():
    x, counts, grid = np.array([3.0, 1, 7, 2, 5]), np.array([2, 1, 0, 4, 1]), np.linspace(0, 8, 33)
    assert_array_equal(Empirical(x, counts).cdf(grid), Empirical(np.repeat(x, counts)).cdf(grid))


def test_given_values_are_fixed():
    margin = Empirical([0, 10])
    likelihood = margin._likelihood(np.array([5.0, 20.0]), None)
    assert likelihood.ranks is None
    assert_allclose(likelihood.uniforms(np.empty(0)).u, [1 / 2, 5 / 6])
    assert likelihood.fitted(np.empty(0)) == margin == pickle.loads(pickle.dumps(margin))
    assert margin._label == "empirical"


def test_draws_reproduce_the_sample_and_its_atoms():
    rng = np.random.default_rng(0)
    x = np.r_[np.zeros(400), rng.lognormal(size=600)]
    draws = Empirical(x).sample(20000, rng)
    assert draws.min() == 0 and draws.max() <= x.max()
    assert np.mean(draws == 0) == pytest.approx(0.4, abs=0.015)
    assert stats.ks_2samp(draws, x).statistic < 0.02
    assert len(np.unique(draws)) > 10000
    counts = Empirical([0] * 5 + [1] * 3 + [2] * 2 + [5]).sample(20000, rng)
    assert set(counts) == {0, 1, 2, 5}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Empirical([1, 2]).pdf(1), "no density"),
        (lambda: Empirical().cdf(1), "no values"),
        (lambda: Empirical([]), "at least one value"),
        (lambda: Empirical([1, np.nan]), "nan in row 1"),
        (lambda: Empirical(["a"]), "real numbers"),
        (lambda: Empirical(weights=[1]), "no values"),
        (lambda: Empirical([1, 2], [1]), "one weight for each"),
        (lambda: Empirical([1, 2], [3, -1]), "weights >= 0"),
        (lambda: Empirical([1, 2], [0.5, 0.5]), "frequencies"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@given(samples)
def test_a_tie_counts_whole(x):
    margin, (values, counts) = Empirical(x), np.unique(x, return_counts=True)
    tied = values[counts > 1]
    assert_allclose(margin.cdf(tied), [np.mean(x <= value) for value in tied])
    assert_array_equal(margin.ppf(margin.cdf(tied)), tied)
    assert_allclose(margin.ppf(margin.cdf(values)), values, atol=1e-9)
    grid = np.linspace(x.min() - 1, x.max() + 1, 89)
    assert (np.diff(margin.cdf(grid)) >= 0).all()
    assert (margin._below(values).u <= margin._transform(values).u).all()


def test_whole_numbers_give_whole_draws_with_the_same_cdf():
    margin = Empirical([1, 4, 5, 5, 9, 20, 41])
    draws, grid = margin.sample(20000, 0), np.arange(1, 41, 0.5)
    assert (draws == np.rint(draws)).all()
    assert_allclose(margin.cdf(grid), np.mean(draws[:, None] <= grid, axis=0), atol=0.012)


def test_only_wide_ties_are_intervals():
    z = np.random.default_rng(0).normal(size=1000)
    assert Empirical()._bind(z.round(2), None).intervals(np.empty(0)) is None
    x = np.maximum(z.round(3), 0)
    intervals = Empirical()._bind(x, None).intervals(np.empty(0))
    assert_array_equal(intervals.mask, x == 0)
    assert_allclose(intervals.upper.u[x == 0], np.mean(x == 0))


def test_independent_flags_are_independent():
    X = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [810, 90, 90, 10], axis=0)
    model = TwoStageCopula("gaussian", "empirical").fit(X)
    assert model.params_.iloc[-1] == pytest.approx(0, abs=1e-6)
    assert model.distribution_.cdf([0, 0]) == pytest.approx(0.81)
    assert model.distribution_.sf([0, 0]) == pytest.approx(0.01)


def test_tied_ranks_have_the_errors_of_ordinal():
    X = np.floor(Gumbel(2.0).sample(300, random_state=0) ** 2 * [3, 5])
    X[::9, 0], weights = np.nan, np.arange(300) % 3 + 1
    ranks, levels = (
        TwoStageCopula("gumbel", m).fit(X, sample_weight=weights) for m in ("empirical", "ordinal")
    )
    assert ranks.params_.iloc[-1] == pytest.approx(levels.params_.iloc[-1], rel=1e-7)
    assert ranks.std_errors_.iloc[-1] == pytest.approx(levels.std_errors_.iloc[-1], rel=1e-6)
    assert ranks.penalty_ + 6 == pytest.approx(levels.penalty_, rel=1e-6)


@pytest.mark.parametrize("margin", ["empirical", Spliced("empirical", upper=0.8)], ids=repr)
def test_influence_is_the_effect_of_a_rows_weight(margin):
    X = -np.log1p(-Gumbel(2.0).sample(1000, random_state=0))
    X[:, 0] = np.maximum(X[:, 0] - 0.4, 0)
    model = TwoStageCopula("gumbel", [margin, Exponential(1.0)]).fit(X)
    if margin != "empirical":
        tail = GPD(threshold=model.margins_[0].upper_tail.threshold)
        margin = Spliced("empirical", upper_tail=tail)
    fit = model._joint_fit()
    influence = fit.influence(np.eye(fit.model.size)[-1]) * fit.natural()[1][-1]
    refit = TwoStageCopula("gumbel", [margin, Exponential(1.0)], inference=False, tol=1e-14)
    for row in np.argsort(X[:, 0])[[10, 400, 600, 750, 950]]:
        moved = refit.fit(X, sample_weight=1 + 0.01 * (np.arange(1000) == row)).params_.iloc[-1]
        effect = (moved - model.params_.iloc[-1]) / 0.01
        assert influence[row] == pytest.approx(effect, abs=0.02 * influence.std())


def test_a_splice_of_ranks_scores_rows_as_it_was_fitted():
    X = np.random.default_rng(0).lognormal(size=(300, 2))
    model = TwoStageCopula("gumbel", Spliced("empirical", upper=0.8)).fit(X + X[:, :1])
    assert model.distribution_.logpdf(X + X[:, :1]).sum() == pytest.approx(model.loglik_)
    assert np.isfinite(model.distribution_.logpdf([[1e-9, 1.0]]))


def test_a_spliced_body_has_the_error_of_a_share():
    X = np.random.default_rng(0).lognormal(0, 0.5, (600, 2))
    model = TwoStageCopula("independence", Spliced("empirical", upper=0.9)).fit(X)
    estimate = pickle.loads(pickle.dumps(model)).estimate(foci.Probability(upper={0: 1.0}))
    share = np.mean(X[:, 0] <= 1)
    assert estimate.std_error == pytest.approx(np.sqrt(share * (1 - share) / 600), rel=0.01)
