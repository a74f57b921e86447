"""Censored columns, against SciPy's censored fits and exact probabilities."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcopula import TwoStageCopula, censored
from skcopula._families._observations import Bounds
from skcopula.exceptions import DataWarning
from skcopula.margins import (
    Gamma,
    Margin,
    Mixture,
    Normal,
    Parameter,
    Scipy,
    Spliced,
    ZeroInflated,
)


class Rayleigh(Margin):
    parameters = (Parameter("scale", 0),)
    domain = (0, np.inf)

    def __init__(self, scale=None):
        self.scale = scale

    def _log_density(self, x, scale):
        return np.log(x / scale**2) - (x / scale) ** 2 / 2

    def _cdf(self, x, scale):
        return -np.expm1(-((x / scale) ** 2) / 2)


def fit(margin, column):
    X = pd.DataFrame({"a": column, "b": np.sin(np.arange(len(column)))})
    return TwoStageCopula("independence", [margin, Normal(0, 1)]).fit(X)


@pytest.mark.parametrize(
    ("margin", "truth", "fixed"),
    [
        ("normal", stats.norm(5, 2), {}),
        ("lognormal", stats.lognorm(0.7, 0, 4), {"floc": 0}),
        ("weibull", stats.weibull_min(1.5, 0, 4), {"floc": 0}),
        ("gamma", stats.gamma(2, 0, 2), {"floc": 0}),
        (Scipy("gumbel_r"), stats.gumbel_r(5, 2), {}),
        (Rayleigh(), stats.rayleigh(0, 3), {"floc": 0}),
    ],
    ids=lambda value: getattr(getattr(value, "dist", None), "name", ""),
)
def test_agrees_with_scipys_censored_fit(margin, truth, fixed):
    x = truth.rvs(200, random_state=0)
    low, high = truth.ppf([0.1, 0.8])
    left, right = x < low, x > high
    between = ~left & ~right & (np.arange(200) % 3 == 0)
    lower = np.select([left, right, between], [-np.inf, high, np.floor(x)], x)
    upper = np.select([left, right, between], [low, np.inf, np.ceil(x)], x)
    model = fit(margin, pd.arrays.IntervalArray.from_arrays(lower, upper))
    theirs = truth.dist(
        *truth.dist.fit(stats.CensoredData.interval_censored(lower, upper), **fixed)
    )
    assert_allclose(model.margins_[0].ppf([0.1, 0.5, 0.9]), theirs.ppf([0.1, 0.5, 0.9]), rtol=2e-4)
    terms = np.where(lower < upper, theirs.cdf(upper) - theirs.cdf(lower), theirs.pdf(x))
    own = model.loglik_ - stats.norm.logpdf(np.sin(np.arange(200))).sum()
    assert 0 <= own - np.log(terms).sum() < 1e-4


def test_right_censored_exponential_has_its_closed_form():
    x = stats.expon(0, 3).rvs(300, random_state=0)
    model = fit("exponential", censored(np.minimum(x, 4), right=x > 4))
    assert model.params_.iloc[0] == pytest.approx(np.minimum(x, 4).sum() / (x <= 4).sum())


@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-8, 1e-13])
def test_a_narrow_interval_tends_to_the_density(width):
    x = np.array([-30.0, 0.3, 8.0])
    bounds = Bounds(x - width, x + width)
    found = Normal(0, 1)._observe(x, bounds)[0] - np.log(bounds.upper - bounds.lower)
    assert_allclose(found, stats.norm.logpdf(x), atol=200 * width**2 + 1e-10)


def test_a_long_interval_between_two_humps_is_not_narrow():
    margin = Mixture([Normal(-10, 1), Normal(10, 1)], [0.5, 0.5])
    found = margin._observe(np.zeros(1), Bounds(np.array([-6.0]), np.array([6.0])))[0]
    assert found == pytest.approx(stats.norm.logsf(4))


def test_a_cell_beyond_the_domain_is_refused():
    x = np.arange(-1.0, 20)
    with pytest.raises(ValueError, match="2 values <= 0"):
        fit("gamma", censored(x, left=x < 1))


def test_censored_counts_stay_counts_and_top_coding_is_noticed():
    c = stats.poisson(3).ppf((np.arange(400) * 0.618034) % 1 * 0.998 + 0.001)
    margin = fit("auto", censored(np.minimum(c, 5), right=c > 5)).margins_[0]
    assert margin._title == "poisson" and margin.mean() == pytest.approx(3, abs=0.03)
    with pytest.warns(DataWarning, match="censor at k - 1"):
        fit("poisson", censored(np.minimum(c, 4), right=c >= 4))


def test_narrow_intervals_are_fitted_as_their_points():
    x = Gamma(3, 2).sample(100, 0)
    found = Gamma()._bind(x, None, Bounds(x - 1e-6, x + 1e-6)).maximize()
    assert_allclose(np.exp(found.x), stats.gamma.fit(x, floc=0)[::2], rtol=1e-6)


@pytest.mark.parametrize(
    ("margin", "truth"),
    [
        ("zero_gamma", ZeroInflated(Gamma(2, 3), 0.3)),
        (Spliced("gamma", upper=0.7), Gamma(2, 3)),
        ("laplace", Scipy(stats.laplace(5, 2))),
    ],
    ids=["zeros", "splice", "kink"],
)
def test_censored_fits_in_pieces_find_the_truth(margin, truth):
    x, levels = truth.ppf((np.arange(500) + 0.5) / 500), [0.5, 0.8, 0.95]
    limit = truth.ppf(0.93)
    model = fit(margin, censored(np.minimum(x, limit), right=x > limit))
    assert model.status_ == "ok"
    assert_allclose(model.margins_[0].ppf(levels), truth.ppf(levels), rtol=0.02)


def test_censored_successes_need_the_number_of_trials():
    c = np.arange(40.0) % 8
    with pytest.raises(ValueError, match=r"'a'.*Binomial\(n="):
        fit("binomial", censored(np.minimum(c, 5), right=c > 5))
