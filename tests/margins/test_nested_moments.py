"""The moments of a mixture or a splice that is cut off."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skcopula.margins import (
    GPD,
    Gamma,
    Lomax,
    Mixture,
    Normal,
    Poisson,
    Spliced,
    Truncated,
    ZeroInflated,
)


def two_humps(loc, scale, weight, lower, upper):
    """The mean and variance of N(0, 1) and N(loc, scale) mixed, between two bounds."""
    sums = np.zeros(3)
    for centre, spread, share in (0, 1, 1 - weight), (loc, scale, weight):
        a, b = (lower - centre) / spread, (upper - centre) / spread
        if (mass := share * (stats.norm.cdf(b) - stats.norm.cdf(a))) > 0:
            mean, variance = stats.truncnorm.stats(a, b, centre, spread)
            sums += mass * np.array([1, mean, variance + mean**2])
    return sums[1] / sums[0], sums[2] / sums[0] - (sums[1] / sums[0]) ** 2


@pytest.mark.parametrize("hump", [(100, 1, 0.37), (3, 0.01, 0.05), (50, 0.1, 0.02), (-99, 1, 0.5)])
def test_a_truncated_mixture_counts_each_hump(hump):
    loc, scale, weight = hump
    mixture = Mixture([Normal(0, 1), Normal(loc, scale)], [1 - weight, weight])
    for margin in Truncated(mixture, -1, 100), Truncated(Truncated(mixture, -1, 200), upper=100):
        assert_allclose([margin.mean(), margin.var()], two_humps(*hump, -1, 100), rtol=1e-8)


def test_a_mixture_as_the_body_of_a_splice():
    body = Mixture([Normal(0, 1), Normal(50, 0.1)], [0.95, 0.05])
    margin = Spliced(body, upper=0.99, upper_tail=GPD(0.2, 1.0, threshold=50))
    expected = 0.99 * two_humps(50, 0.1, 0.05, -np.inf, 50)[0] + 0.01 * (50 + 1 / 0.8)
    assert margin.mean() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("edges", [(1, 2, 4.5, 7), (2.5, 4.5, 7), (5, 9)], ids=str)
def test_a_truncated_splice_has_the_moments_of_its_density(edges):
    tails = {"lower_tail": GPD(0.1, 0.5, threshold=-2), "upper_tail": GPD(0.2, 1, threshold=4.5)}
    margin = Truncated(Spliced(Normal(3, 1), 0.1, 0.9, **tails), edges[0], edges[-1])
    first, second = sum(
        integrate.fixed_quad(lambda x: np.array([x, x * x]) * margin.pdf(x), a, b, n=30)[0]
        for a, b in itertools.pairwise(edges)
    )
    assert_allclose([margin.mean(), margin.var()], [first, second - first**2], rtol=1e-9)


def test_a_heavy_component_makes_the_truncated_moments_infinite():
    margin = Truncated(Mixture([Gamma(2, 1), Lomax(0.8, 1)], [0.9, 0.1]), lower=1)
    assert (margin.mean(), margin.var()) == (np.inf, np.inf)


def test_values_may_differ_by_row():
    margin = Truncated(Mixture([Normal(0, 1), Normal(50, 0.1)], [0.9, 0.1]), -1, 100)
    by_row = margin._with({"loc[1]": np.array([50.0, -99.0])})
    expected = [two_humps(loc, 0.1, 0.1, -1, 100) for loc in (50, -99)]
    assert_allclose(np.transpose([by_row.mean(), by_row.var()]), expected, rtol=1e-8)


def test_zeros_count_beside_counts_that_are_far_away():
    margin = Truncated(ZeroInflated(Poisson(5e6), 0.3), upper=1e8)
    assert_allclose([margin.mean(), margin.var()], [3.5e6, 3.5e6 * (1 + 0.3 * 5e6)], rtol=1e-8)
