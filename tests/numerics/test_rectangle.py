"""Normal and Student boxes against mpmath, closed forms, SciPy, and each other's methods."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from skcopula.numerics._rectangle._factor import by_factor, factor_loadings
from skcopula.numerics._rectangle._gradient import correlation_gradient
from skcopula.numerics._rectangle._lattice import on_lattice
from skcopula.numerics._rectangle._probability import MAX_DIMENSION, rectangle_probability

INF = math.inf


def box(lower, upper, corr, df=INF):
    return rectangle_probability(np.reshape(lower, (-1, 1)), np.reshape(upper, (-1, 1)), corr, df)[
        0
    ]


def exchangeable(d, rho):
    return np.where(np.eye(d), 1.0, rho)


def one_factor(loadings):
    return np.where(np.eye(len(loadings)), 1.0, np.outer(loadings, loadings))


def general(d, seed):
    return np.corrcoef(np.random.default_rng(seed).normal(size=(d, d + 3)))


def exact_pair(h, k, rho, df):
    """Plackett's integral from rho = -1, where h + k < 0 makes the probability 0."""
    with mp.workdps(30):
        h, k = mp.mpf(h), mp.mpf(k)

        def slope(angle):
            q = (h * h - 2 * h * k * mp.sin(angle) + k * k) / mp.cos(angle) ** 2
            return mp.exp(-q / 2) if df == INF else (1 + q / df) ** (-mp.mpf(df) / 2)

        end = mp.asin(rho)
        points = [end - (end + mp.pi / 2) * (1 - 1e-25 * mp.mpf(1)) / 3**j for j in range(9)]
        top = max(map(slope, [*points[1:], end]))
        integral = mp.quad(lambda a: slope(a) / top, [*points, end], maxdegree=5)
        return float(integral * top / (2 * mp.pi))


@pytest.mark.parametrize(
    "case",
    [
        (-1, 0.5, 0.3, INF),
        (-12, -9, 0.8, INF),
        (-5, -6, -0.9, INF),
        (-0.01, -0.02, -0.999999, INF),
        (-20, -20, 0.999999, INF),
        (-30, 4, -0.5, INF),
        (-1, 0.5, -0.3, 2.5),
        (-1e10, -3e9, -0.95, 4.0),
        (-1e200, -1e199, 0.5, 0.3),
        (-8, -7, -0.6, 300.0),
        (-8, -7, 0.2, 1e8),
    ],
    ids=str,
)
def test_pairs_match_mpmath(case):
    h, k, rho, df = case
    assert_allclose(box(-INF, [h, k], exchangeable(2, rho), df), exact_pair(*case), rtol=1e-11)


@pytest.mark.parametrize("df", [INF, 1e8, 3.0, 0.1])
def test_orthants_match_closed_forms(df):
    for rho in (-1, -1 + 1e-12, -0.6, 0, 0.9, 1 - 1e-12, 1):
        expected = math.acos(-rho) / (2 * math.pi)
        assert_allclose(box(0, [INF] * 2, exchangeable(2, rho), df), expected, rtol=1e-10)
    for corr in (general(3, 0), general(3, 1), np.eye(3), exchangeable(3, -0.4999)):
        expected = 1 / 8 + np.arcsin(corr[np.triu_indices(3, 1)]).sum() / (4 * math.pi)
        assert_allclose(box(-INF, [0] * 3, corr, df), expected, rtol=1e-10)
    for d in (4, 9, 300):
        assert_allclose(box(0, [INF] * d, exchangeable(d, 0.5), df), 1 / (d + 1), rtol=1e-10)


@pytest.mark.parametrize("df", [INF, 2.5])
@pytest.mark.parametrize("d, error", [(4, 1e-10), (5, 1e-6), (8, 1e-4), (20, 2e-3)])
def test_random_walks_and_sorted_samples(d, error, df):
    # A walk stays positive with Sparre Andersen's probability; d + 1 values are sorted by chance.
    steps = np.arange(1, d + 1)
    walk = np.sqrt(np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps))
    assert_allclose(box(0, [INF] * d, walk, df), math.comb(2 * d, d) / 4**d, rtol=error)
    gaps = np.eye(d) - (np.eye(d, k=1) + np.eye(d, k=-1)) / 2
    assert_allclose(box(0, [INF] * d, gaps, df), 1 / math.factorial(d + 1), rtol=5 * error)


@pytest.mark.parametrize("d", [3, 4, 7])
@pytest.mark.parametrize("depth", [0.0, 3.0, 8.0])
def test_one_factor_tails_match_the_trapezoid_rule(d, depth):
    loadings, upper = np.linspace(-0.6, 0.9, d), np.linspace(-0.5, 0.5, d) - depth
    factor = np.arange(-40, 40, 0.02)
    given = (upper - loadings * factor[:, None]) / np.sqrt(1 - loadings**2)
    expected = 0.02 * np.exp(stats.norm.logpdf(factor) + special.log_ndtr(given).sum(axis=1)).sum()
    assert_allclose(box(-INF, upper, one_factor(loadings)), expected, rtol=1e-10)


@pytest.mark.parametrize("df", [INF, 40.0, 2.0, 0.3])
@pytest.mark.parametrize("d", [2, 3, 4])
def test_the_methods_agree_on_boxes(d, df):
    rng = np.random.default_rng(d)
    loadings, z = rng.uniform(-0.99, 0.99, d), rng.normal(size=(d, 3)) * [1, 2, 3]
    lower, upper = (np.sinh(a * (1 + 1 / df) / 2) for a in (z - rng.exponential(size=z.shape), z))
    lower[0, 0], upper[1, 1] = -INF, INF
    found = rectangle_probability(lower, upper, one_factor(loadings), df)
    with np.errstate(all="ignore"):
        assert_allclose(found, by_factor(lower, upper, loadings, df), rtol=1e-9)
        assert_allclose(found, on_lattice(lower, upper, one_factor(loadings), df), rtol=1e-5)


@pytest.mark.parametrize("df", [INF, 3.0])
@pytest.mark.parametrize("d", [1, 2, 3, 4, 6])
def test_a_tiny_box_is_its_volume_times_the_density(d, df):
    corr, centre = np.atleast_2d(general(d, 2)), np.linspace(-1, 0.5, d)
    lower, upper = centre - 1e-11, centre + 1e-11
    law = stats.multivariate_normal(cov=corr) if df == INF else stats.multivariate_t(None, corr, df)
    expected = law.pdf(centre) * np.prod(upper - lower)
    assert_allclose(box(lower, upper, corr, df), expected, rtol=1e-9 if d < 4 else 1e-5)


def test_a_narrow_side_beside_a_huge_one():
    loadings = np.array([0.9, -0.5, 0.7])
    lower, upper = np.array([[-200, 1, 1e32], [-10, 2, 1e34]])[..., None]
    with np.errstate(all="ignore"):
        expected = by_factor(lower, upper, loadings, 2.0)
    assert 0 < expected[0] < 1e-100
    assert_allclose(rectangle_probability(lower, upper, one_factor(loadings), 2), expected, 1e-9)


def test_student_is_a_scale_mixture_of_normals():
    corr, upper, df = general(4, 3), np.array([0.3, -1, 2, 0.5]), 3.7
    mixing = stats.chi(df, scale=df**-0.5)
    s = np.exp(np.arange(-10, 2.5, 0.1))
    normal = rectangle_probability(-INF, np.outer(upper, s), corr)
    expected = integrate.trapezoid(normal * mixing.pdf(s) * s, dx=0.1)
    assert_allclose(box(-INF, upper, corr, df), expected, rtol=1e-10)


def test_matches_scipy():
    corr, lower, upper = general(6, 4), np.linspace(-3, -1, 6), np.linspace(0.5, 2, 6)
    expected = stats.multivariate_t(None, corr, 5).cdf(
        upper, lower_limit=lower, maxpts=10**5, random_state=0
    )
    assert_allclose(box(lower, upper, corr, 5), expected, rtol=1e-3)


@settings(max_examples=15)
@given(st.integers(2, 4), st.integers(0, 1000), st.sampled_from([INF, 0.7, 12.0]))
def test_the_orthants_around_a_point_add_up(d, seed, df):
    point = np.random.default_rng(seed).normal(size=(d, 1))
    above = np.array(list(itertools.product([False, True], repeat=d))).T
    limits = np.where(above, point, -INF), np.where(above, INF, point)
    assert_allclose(rectangle_probability(*limits, general(d, seed), df).sum(), 1, rtol=1e-10)


@pytest.mark.parametrize("df", [INF, 4.0])
@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_rows_do_not_affect_each_other(d, df):
    upper = np.random.default_rng(5).normal(size=(d, 6)) * 2
    upper[0, :2], corr = INF, general(d, 5)
    together = rectangle_probability(-INF, upper, corr, df)
    assert_allclose(together, [box(-INF, column, corr, df) for column in upper.T], rtol=1e-14)
    assert_array_equal(together, rectangle_probability(-INF, upper, corr, df))


def test_empty_missing_and_unconstrained():
    lower = np.array([[-INF, 1, 0, np.nan, -INF], [-INF, 0, -INF, 0, -INF]])
    upper = np.array([[INF, 1, INF, 1, -INF], [INF, 1, INF, 1, 0]])
    found = rectangle_probability(lower, upper, exchangeable(2, 0.3), 3)
    assert_allclose(found, [1, 0, 0.5, np.nan, 0])
    assert rectangle_probability(lower[:, :0], upper[:, :0], np.eye(2)).shape == (0,)


def test_too_many_variables_are_refused():
    d = MAX_DIMENSION + 1
    corr = 0.5 ** np.abs(np.subtract.outer(np.arange(d), np.arange(d)))
    assert factor_loadings(corr) is None
    with pytest.raises(ValueError, match=f"at most {MAX_DIMENSION} variables.*got {d}.*sample"):
        box(-INF, np.zeros(d), corr)
    assert box(-INF, np.r_[0, 0, [INF] * (d - 2)], corr) == pytest.approx(1 / 3)
    assert_allclose(box(-INF, np.zeros(d), np.eye(d)), 0.5**d)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_correlation_slopes_match_differences(d):
    corr, h = general(d, 6), 1e-6
    limits = np.array([[-1, -INF, 0.2, -0.5], [0.7, 0.4, INF, 1.5]])[:, :d]
    in_corr = correlation_gradient(*limits, corr)
    for i, j in itertools.combinations(range(d), 2):
        step = np.zeros((d, d))
        step[i, j] = step[j, i] = h
        change = box(*limits, corr + step) - box(*limits, corr - step)
        assert in_corr[i, j] == in_corr[j, i] == pytest.approx(change / (2 * h), abs=1e-8)
