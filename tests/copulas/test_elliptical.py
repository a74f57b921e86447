"""The Gaussian and Student copulas against closed forms, SciPy, mpmath and simulation."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skcopula.copulas import Gaussian, Student, Uniforms
from skcopula.copulas._registry import as_copula
from tests.reference_cases import read_reference

P3 = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1.0]])


def test_strings():
    assert [as_copula(s) for s in ("normal", "T")] == [Gaussian(), Student()]


def test_reference_tails():
    cases = [case for case in read_reference("tails.json") if case["copula"] == "gaussian"]
    assert cases
    for case in cases:
        structured = Gaussian(case["parameter"], structure="exchangeable")
        matrix = structured.correlation_matrix(len(case["u"]))
        for copula in (structured, Gaussian(matrix), Student(matrix, np.inf)):
            assert copula.logpdf(case["u"]) == pytest.approx(case["logpdf"], rel=1e-6, abs=1e-6)


def exact_quantile(p, df):
    def excess(log_x):
        at = df / (df + mpmath.exp(2 * log_x))
        return mpmath.log(mpmath.betainc(df / 2, 0.5, 0, at, regularized=True) / (2 * p))

    return -mpmath.exp(mpmath.findroot(excess, (-mpmath.log(2 * p) / df, -mpmath.log(p) / df)))


@pytest.mark.parametrize("df", [0.1, 0.7, 4.0])
@pytest.mark.parametrize("u", [(1e-300, 0.3), (1e-300, 1e-299), (1e-12, 1e-200), (0.2, 0.3)])
def test_student_density_where_quantiles_overflow(u, df):
    with mpmath.workdps(40):
        nu, r = mpmath.mpf(df), mpmath.mpf(0.8)
        x, y = (exact_quantile(mpmath.mpf(p), nu) for p in u)
        q = (x * x - 2 * r * x * y + y * y) / (1 - r * r)
        constant = mpmath.gamma(nu / 2 + 1) * mpmath.gamma(nu / 2) / mpmath.gamma(nu / 2 + 0.5) ** 2
        density = constant / mpmath.sqrt(1 - r * r) * (1 + q / nu) ** (-nu / 2 - 1)
        expected = mpmath.log(density * ((1 + x * x / nu) * (1 + y * y / nu)) ** (nu / 2 + 0.5))
    assert Student(0.8, df).logpdf(u) == pytest.approx(float(expected), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("df", [0.2, 1.0, 4.0])
def test_far_corner_holds_the_tail_dependence(df):
    copula = Student(0.5, df)
    expected = 2 * stats.t.cdf(-np.sqrt((df + 1) / 3), df + 1)
    assert copula.tail_dependence == pytest.approx((expected, expected))
    for u in (1e-40, 1e-290):
        assert copula.cdf([u, u]) / u == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("copula", [Gaussian(P3), Student(P3, 0.4), Student(P3, 6.5)], ids=repr)
def test_orthant_and_summaries_of_a_matrix(copula):
    orthant = 1 / 8 + np.arcsin([0.6, -0.3, 0.1]).sum() / (4 * np.pi)
    assert copula.cdf([0.5] * 3) == pytest.approx(orthant, rel=1e-9)
    pair = copula._select([2, 0])
    for name in ("tau", "spearman_rho"):
        matrix = getattr(copula, name)
        assert_allclose(matrix.diagonal(), 1)
        assert isinstance(getattr(pair, name), float)
        assert matrix[0, 2] == pytest.approx(getattr(pair, name))
    assert_allclose(copula.tail_dependence.lower.diagonal(), 1)
    assert copula.tail_dependence.upper[0, 2] == pytest.approx(pair.tail_dependence.upper)


@pytest.mark.parametrize(("corr", "df"), [(0.5, 4.0), (-0.9, 1.0), (0.7, 0.4), (0.3, 50.0)])
def test_spearman_rho_of_student_by_quadrature(corr, df):
    def conditional_mean(u):  # E[V - 1/2 | U = u]
        x = stats.t.ppf(u, df)
        scale = np.sqrt((df + x * x) * (1 - corr**2) / (df + 1))
        edge = stats.t.cdf(-corr * x / scale, df + 1)
        w = np.r_[edge * nodes, edge + (1 - edge) * nodes]
        v = special.stdtr(df, corr * x + scale * special.stdtrit(df + 1, w))
        return (v - 0.5) @ np.r_[edge * weights, (1 - edge) * weights]

    nodes, weights = special.roots_sh_legendre(60)
    # The substitution flattens the singularities at both ends.
    nodes, weights = stats.beta.cdf(nodes, 3, 3), weights * stats.beta.pdf(nodes, 3, 3)
    expected = 12 * weights @ [(u - 0.5) * conditional_mean(u) for u in nodes / 2]
    assert Student(corr, df).spearman_rho == pytest.approx(expected, abs=3e-6)


def test_spearman_rho_of_student_in_its_limits_and_for_many_pairs():
    assert Student(0.6, np.inf).spearman_rho == pytest.approx(Gaussian(0.6).spearman_rho, abs=1e-9)
    assert Student(0.6, 0.01).spearman_rho == pytest.approx(Gaussian(0.6).tau, abs=0.01)
    matrix = Gaussian(-0.9, "ar1").correlation_matrix(20)
    assert Student(matrix, 3).spearman_rho[0, 1] == pytest.approx(Student(-0.9, 3).spearman_rho)


@pytest.mark.parametrize("df", [None, 2.5])
@pytest.mark.parametrize(("structure", "corr"), [("exchangeable", -0.2), ("ar1", -0.7)])
def test_a_structure_equals_its_matrix(structure, corr, df):
    kind, others = (Student, (df,)) if df else (Gaussian, ())
    structured = kind(corr, *others, structure=structure)
    lags = np.abs(np.subtract.outer(range(5), range(5)))
    matrix = kind(corr ** (lags if structure == "ar1" else lags > 0), *others)
    assert_allclose(structured.correlation_matrix(5), matrix.corr)
    u = structured.sample(40, dim=5, random_state=0)
    assert_allclose(u, matrix.sample(40, random_state=0), rtol=1e-9)
    u[np.random.default_rng(0).random(u.shape) < 0.25] = np.nan
    for method in ("logpdf", "rosenblatt", "inverse_rosenblatt"):
        assert_allclose(getattr(structured, method)(u), getattr(matrix, method)(u), atol=1e-10)
    point = [0.3, np.nan, np.nan, 0.6, 0.8]
    assert structured.cdf(point) == pytest.approx(matrix.cdf(point))


def test_rosenblatt_is_the_conditional_student():
    u, df = np.array([0.2, 0.9, 0.6]), 3.3
    x = stats.t.ppf(u, df)
    inverse = np.linalg.inv(P3[:2, :2])
    variance = (1 - P3[2, :2] @ inverse @ P3[2, :2]) * (df + x[:2] @ inverse @ x[:2]) / (df + 2)
    expected = stats.t.cdf(x[2], df + 2, P3[2, :2] @ inverse @ x[:2], np.sqrt(variance))
    assert Student(P3, df).rosenblatt(u)[2] == pytest.approx(expected)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-5000, 5000), min_size=3, max_size=3), st.sampled_from([0.05, 1, 30]))
def test_rosenblatt_inverts_however_far_out(logits, df):
    copula, W = Student(P3, df), Uniforms.from_logit(np.array(logits)[:, None])
    U = copula._rotated_inverse_rosenblatt(W)
    assert_allclose(copula._rotated_rosenblatt(U).logit, W.logit, rtol=1e-6, atol=1e-5)
    last = copula._rotated_inverse_rosenblatt(W.map(lambda a: a[2:]), U.map(lambda a: a[:2]))
    assert_allclose(last.logit, U.logit[2:], rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("df", [0.01, 0.3, 5.0, np.inf])
def test_samples_for_any_df(df):
    u = Student(P3, df).sample(5000, random_state=0)
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-3
    assert stats.kendalltau(u[:, 0], u[:, 1])[0] == pytest.approx(Gaussian(0.6).tau, abs=0.04)


@pytest.mark.parametrize("family", [Gaussian(structure="ar1"), Student(None, 3, "exchangeable")])
def test_a_correlation_for_each_row(family):
    corr = np.array([-0.4, 0.1, 0.9])
    varying = family._with({"corr": corr})
    U = Uniforms(np.random.default_rng(0).random((3, 3)))
    corner = Uniforms(np.zeros((3, 3)))

    def results(copula):
        draws = copula._rotated_draw(3, 3, np.random.default_rng(1)).u
        moved = copula._rotated_rosenblatt(U).u, copula._rotated_inverse_rosenblatt(U).u
        summaries = np.ones(3) * copula.tau, np.ones(3) * copula.spearman_rho
        return np.vstack(
            [
                draws,
                *moved,
                copula._rotated_log_density(U),
                copula._rotated_probability(corner, U),
                *summaries,
            ]
        )

    together = results(varying)
    for i, value in enumerate(corr):
        assert_allclose(together[:, i], results(family._with({"corr": value}))[:, i])


def test_a_matrix_is_copied():
    matrix = P3.copy()
    copula = Gaussian(matrix)
    matrix[0, 1] = 0
    copula.correlation_matrix()[0, 1] = 0
    assert_array_equal(copula.corr, P3)
    assert Gaussian(P3.tolist()) == copula


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gaussian(1.0), "-1 < corr < 1"),
        (lambda: Gaussian([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "positive definite"),
        (lambda: Gaussian([[1, 0.2], [0.3, 1]]), "symmetric"),
        (lambda: Gaussian([[2, 0.2], [0.2, 1]]), "unit diagonal"),
        (lambda: Gaussian([[1, np.nan], [np.nan, 1]]), "finite"),
        (lambda: Gaussian([0.1, 0.2, 0.3]), "d x d matrix"),
        (lambda: Gaussian("high"), "d x d matrix"),
        (lambda: Gaussian(P3, structure="ar1"), "one number"),
        (lambda: Gaussian(structure="toeplitz"), "'exchangeable'"),
        (lambda: Gaussian(0.5).sample(3, dim=4), "structure='exchangeable'"),
        (lambda: Gaussian(P3).logpdf([0.5, 0.5]), "3 columns"),
        (lambda: Gaussian(-0.6, "exchangeable").sample(3, dim=3), "-0.5 < corr"),
        (lambda: Gaussian().correlation_matrix(), "no value for corr"),
        (lambda: Student(0.5, 0), "df > 0"),
        (lambda: Student.from_tau(0.5, corr=0.3), "corr alone"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_box_of_three_columns_takes_a_df_for_each_row():
    dfs, U = np.array([3.0, 9.0, 3.0]), np.random.default_rng(0).random((3, 3))
    expected = [Student(0.4, df, "ar1").cdf(u) for df, u in zip(dfs, U)]
    assert_allclose(Student(0.4, None, "ar1")._with({"df": dfs}).cdf(U), expected, rtol=1e-10)
