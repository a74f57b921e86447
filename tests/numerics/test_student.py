"""Student's distribution against mpmath, and its tables against direct evaluation."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skcopula.numerics import _student as student

every_df = pytest.mark.parametrize("df", [0.02, 0.5, 1.0, 4.3, 60.0, 1e4, 1e8])


@pytest.fixture(autouse=True)
def _precision():
    with mp.workdps(60):
        yield


def log_tail(log_x, t):
    square, df = mp.exp(2 * mp.mpf(log_x)), 1 / mp.mpf(t)
    if square < min(df, 100):
        inner = mp.betainc(0.5, df / 2, 0, square / (df + square), regularized=True)
        return mp.log((1 - inner) / 2)
    return mp.log(mp.betainc(df / 2, 0.5, 0, df / (df + square), regularized=True) / 2)


def derivatives(function, t):
    return [float(d) for d in mp.diffs(function, mp.mpf(t), 2, h=mp.mpf(10) ** -24)]


@every_df
def test_tail_and_its_slope(df):
    x = np.array([1e-8, 0.3, 0.9, 2.5, 7, 1e6, 1e300][: 5 if df > 100 else 7])
    assert_allclose(student.log_cdf(-x, df), [float(log_tail(mp.log(y), 1 / df)) for y in x], 1e-13)
    t, h = 1 / mp.mpf(df), mp.mpf(10) ** -25
    slopes = [float((log_tail(mp.log(y), t + h) - log_tail(mp.log(y), t)) / h) for y in x]
    assert_allclose(student.log_tail_slope(x, df), slopes, rtol=1e-11)


@every_df
def test_quantile_and_its_derivatives(df):
    z = np.array([1e-7, 0.4, 1.5, 6, 37][: 4 if df > 100 else 5])
    for score, stretch, *found in zip(z, *student.log_stretch(z, df, 2)):
        y, t, h = mp.log(score) + stretch, 1 / mp.mpf(df), mp.mpf(10) ** -15
        f = {(i, j): log_tail(y + i * h, t + j * h) for i in (-1, 0, 1) for j in (-1, 0, 1)}
        f_y, f_t = (f[1, 0] - f[-1, 0]) / (2 * h), (f[0, 1] - f[0, -1]) / (2 * h)
        f_yy, f_tt = f[1, 0] - 2 * f[0, 0] + f[-1, 0], f[0, 1] - 2 * f[0, 0] + f[0, -1]
        f_yt = (f[1, 1] - f[1, -1] - f[-1, 1] + f[-1, -1]) / 4
        slope = -f_t / f_y
        curvature = -(f_tt + 2 * f_yt * slope + f_yy * slope**2) / h**2 / f_y
        assert abs((f[0, 0] - mp.log(mp.ncdf(-score))) / f_y) < 1e-13 * max(1, stretch)
        assert_allclose(found, [float(slope), float(curvature)], rtol=1e-9, atol=1e-8 * (score > 9))


@every_df
def test_density_and_its_pieces(df):
    for k in (1, 2, 5, 8):

        def ratio(t, k=k):
            return mp.loggamma((1 / t + k) / 2) - mp.loggamma(1 / t / 2) + k * mp.log(2 * t) / 2

        assert_allclose(student.log_gamma_ratio(df, k), derivatives(ratio, 1 / df), 1e-11, 1e-12)
        q = np.array([1e-3, 1.7, 40, 1e12])
        exact = [
            derivatives(lambda t, y=y, k=k: -(1 / t + k) / 2 * mp.log1p(t * y), 1 / df) for y in q
        ]
        t = student.reciprocal(df)
        found = student.kernel_terms(np.log1p(t * q), q / (1 + t * q), t, k)
        assert_allclose(np.transpose(found), exact, 1e-11, 1e-13)

    for x in (0.0, -2.0, 1e200):

        def density(t, x=x):
            return ratio(t, 1) - mp.log(2 * mp.pi) / 2 - (1 / t + 1) / 2 * mp.log1p(t * x * x)

        exact = derivatives(density, 1 / df)
        assert_allclose(np.ravel(student.log_pdf_derivatives(np.array([x]), df)), exact, 1e-11)
        assert_allclose(student.log_pdf(np.array([x]), df), exact[0], 1e-13)


@every_df
def test_tables_agree_with_direct_evaluation(df):
    y = np.r_[0, np.geomspace(1e-6, 500, 299)]
    for function in (student.log_tail, student.log_tail_slope, student.log_stretch):
        short = np.concatenate([function(part, df) for part in np.split(y, 10)], axis=-1)
        assert_allclose(function(y, df), short, rtol=1e-12, atol=1e-13)
    z = np.linspace(-3, 3, 300)
    short = np.hstack([student.from_normal_derivatives(part, df) for part in np.split(z, 10)])
    assert_allclose(student.from_normal_derivatives(z, df), short, rtol=1e-11)


def test_df_may_differ_by_row():
    df, x = np.geomspace(0.3, 300, 400), np.random.default_rng(0).normal(size=(2, 400)) * 2
    assert_allclose(student.log_pdf(x, df), stats.t.logpdf(x, df), rtol=1e-11)
    assert_allclose(student.log_cdf_and_sf(x, df)[1], stats.t.logsf(x, df), rtol=1e-9)
    assert_allclose(student.quantile(student.log_cdf(x, df), df), x, rtol=1e-11)


@pytest.mark.parametrize("repeats", [1, 50])
def test_the_normal_limit_and_the_ends(repeats):
    x = np.tile([-np.inf, -300, -3, 0, 2, np.inf, np.nan], repeats)
    assert_allclose(student.log_cdf(x, np.inf), special.log_ndtr(x), rtol=1e-13)
    assert_allclose(student.from_normal(x, np.inf), x, rtol=1e-13)
    assert_array_equal(student.quantile(np.array([-np.inf, -1e6]), 3.0), -np.inf)
    assert student.log_cdf(np.empty(0), 3.0).shape == (0,)


@given(st.floats(-1e6, -0.7), st.floats(-2, 8))
def test_the_quantile_inverts_the_tail(log_p, exponent):
    z = student._normal_score(np.array([log_p]))
    log_x = np.log(-z) + student.log_stretch(z, 10**exponent)[0]
    assert_allclose(student.log_tail_from_log(log_x, 10**exponent), log_p, rtol=1e-12)
