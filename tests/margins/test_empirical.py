import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcopula.margins import Empirical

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
