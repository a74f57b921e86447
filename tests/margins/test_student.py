"""The Student margin at the ends of its range: the normal, very heavy tails, and ties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcopula.margins import Student
from skcopula.margins._registry import as_margin

Z = np.random.default_rng(0).normal(size=500)


def fit(margin, x, weights=None):
    likelihood = margin._likelihood(np.asarray(x, float), weights)
    optimum = likelihood.maximize()
    advice = [likelihood.advice(optimum.x, a) for a in np.flatnonzero(optimum.at_bound)]
    return likelihood.fitted(optimum.x), optimum, " ".join(advice)


def test_strings():
    assert as_margin("t") == as_margin("student") == Student()


def test_light_tails_end_at_the_normal():
    x = stats.norm.ppf((np.arange(300) + 0.5) / 300, 3, 2)
    fitted, optimum, advice = fit(Student(), x)
    assert optimum.converged and not optimum.regularised and "'normal'" in advice
    assert optimum.at_bound.tolist() == [True, False, False]
    assert_allclose(fitted._values(), [1e8, x.mean(), x.std()], rtol=1e-7)


def test_infinite_df_is_the_normal():
    margin, x = Student(np.inf, 1, 2), np.array([-70, -1, 1, 9.0])
    assert_allclose(margin.logcdf(x), stats.norm.logcdf(x, 1, 2), rtol=1e-12)
    assert_allclose(margin.logpdf(x), stats.norm.logpdf(x, 1, 2), rtol=1e-13)
    assert (margin.mean(), margin.var()) == (1, 4)
    assert fit(Student(np.inf), Z)[0].scale == pytest.approx(Z.std())


@pytest.mark.parametrize("df", [0.5, 1, 1.5, 2, 2.5])
def test_moments_that_do_not_exist(df):
    margin = Student(df, 1, 2)
    assert_allclose(margin.var(), stats.t.var(df, 1, 2))
    assert_allclose(margin.mean(), 1 if df > 1 else np.nan)


@pytest.mark.parametrize("df", [0.05, 0.3, 1.0, 4.0])
def test_heavy_tails_are_recovered(df):
    truth = Student(df, 1, 2)
    x = truth.sample(20000, 0)
    fitted, optimum, _ = fit(Student(), x)
    assert optimum.converged and not optimum.at_bound.any() and optimum.n_iter <= 8
    assert optimum.value >= truth.logpdf(x).sum()
    assert fitted.df == pytest.approx(df, rel=0.1)


@pytest.mark.parametrize("factor", [1e-200, 1e-9, 1e9, 1e200])
def test_units_only_scale_the_estimates(factor):
    x = Student(4, 0, 1).sample(300, 1)
    expected = np.multiply(fit(Student(), x)[0]._values(), [1, factor, factor])
    assert_allclose(fit(Student(), factor * x)[0]._values(), expected, rtol=1e-9)


@pytest.mark.parametrize("margin", [Student(), Student(df=1)], ids=repr)
@pytest.mark.parametrize(
    "x",
    [Z * (np.arange(500) % 3 == 0), 1e9 + Z * (np.arange(500) % 3 == 0), Z > 1.3, [5] * 4],
    ids=["zeros", "offset", "binary", "constant"],
)
def test_a_collapse_on_ties_is_regularised(margin, x):
    fitted, optimum, advice = fit(margin, x)
    assert optimum.regularised and optimum.n_iter <= 12 and "collapsed" in advice
    assert optimum.value == pytest.approx(stats.t.logpdf(x, *fitted._values()).sum())


def test_weights_count_as_ties():
    assert fit(Student(), [-1, 0, 1, 3], np.array([1, 30, 1, 1.0]))[1].regularised


def test_rounded_values_keep_their_ordinary_maximum():
    x = Student(4, 0, 1).sample(1000, 2).round()
    fitted, optimum, _ = fit(Student(), x)
    assert not optimum.regularised
    assert_allclose(fitted._values(), stats.t.fit(x), rtol=1e-3, atol=1e-3)
