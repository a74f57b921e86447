"""The Clayton, Gumbel, Joe and Frank copulas, against their CDFs in high-precision arithmetic."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from skcopula.copulas import Clayton, Frank, Gumbel, Joe, Uniforms
from tests.reference_cases import read_reference

FAMILIES = [Clayton, Gumbel, Joe, Frank]
EDGE = {Clayton: 0.0, Gumbel: 1.0, Joe: 1.0, Frank: 0.0}
GENERATORS = {
    Clayton: (lambda u, a: u**-a - 1, lambda t, a: (1 + t) ** (-1 / a)),
    Gumbel: (lambda u, a: (-mp.log(u)) ** a, lambda t, a: mp.exp(-(t ** (1 / a)))),
    Joe: (lambda u, a: -mp.log1p(-((1 - u) ** a)), lambda t, a: 1 - (-mp.expm1(-t)) ** (1 / a)),
    Frank: (
        lambda u, a: -mp.log(mp.expm1(-a * u) / mp.expm1(-a)),
        lambda t, a: -mp.log1p(mp.expm1(-a) * mp.exp(-t)) / a,
    ),
}
families = pytest.mark.parametrize("family", FAMILIES)


def exact_box(family, theta, lower, upper):
    (phi, psi), theta = GENERATORS[family], mp.mpf(theta)
    ends = [
        [(sign, phi(mp.mpf(x), theta)) for sign, x in ((-1, low), (1, high)) if x > 0]
        for low, high in zip(lower, upper)
    ]
    corners = (zip(*corner) for corner in itertools.product(*ends))
    return sum(mp.fprod(signs) * psi(sum(terms), theta) for signs, terms in corners)


def psi_derivative(family, theta, t, order):
    return mp.diff(
        lambda s: GENERATORS[family][1](s, theta), t, order, h=abs(t) * mp.mpf(2) ** -150
    )


def exact_log_density(family, theta, *logits):
    phi, u = GENERATORS[family][0], [1 / (1 + mp.exp(-x)) for x in logits]
    slopes = mp.fprod(mp.diff(lambda s: phi(s, theta), x) for x in u)
    return mp.log(psi_derivative(family, theta, sum(phi(x, theta) for x in u), len(u)) * slopes)


def likelihood(family, u, weights=None):
    return family()._likelihood(Uniforms(np.ascontiguousarray(u.T)), None, weights)


@families
def test_reference_tails(family):
    cases = [case for case in read_reference("tails.json") if case["copula"] == family.name]
    found = [family(case["parameter"]).logpdf(case["u"]) for case in cases]
    assert cases
    assert_allclose(found, [case["logpdf"] for case in cases], rtol=1e-10, atol=1e-10)


def test_known_density():
    assert Gumbel(20).pdf([0.7, 0.7, 0.7]) == pytest.approx(469.150924, rel=1e-8)


@pytest.mark.parametrize("logits", [(-1.0, 0.5), (0.3, 2.0, -1.5), (9.0, 8.0, 9.5), (-12, -11)])
@pytest.mark.parametrize("excess", [0.0, 1e-9, 1e-6, 2e-3, 0.7, 12.0])
@families
def test_terms_match_exact_differences(family, excess, logits):
    theta = EDGE[family] + excess
    terms = family()._terms(Uniforms.from_logit(np.array(logits, float)[:, None]), theta)
    with mp.workdps(130):
        h, at = mp.mpf(10) ** -20, mp.mpf(theta) + mp.mpf(10) ** -25

        def f(i, j):
            return exact_log_density(family, at + i * h, *logits[:-1], logits[-1] + j * h)

        low, middle, high, low_moved, high_moved = f(-1, 0), f(0, 0), f(1, 0), f(-1, 1), f(1, 1)
        expected = [
            middle,
            (high - low) / (2 * h),
            (high - 2 * middle + low) / h**2,
            (high_moved - high) / h,
            (high_moved - high - low_moved + low) / (2 * h * h),
        ]
    found = [np.ravel(term)[-1] for term in terms]
    assert_allclose(found[:2], np.array(expected[:2], float), rtol=1e-8, atol=1e-9)
    assert_allclose(found[2:], np.array(expected[2:], float), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("dim", [2, 3, 90])
@families
def test_values_by_row_match_single_values(family, dim):
    thetas = EDGE[family] + np.array([0, 1e-9, 1e-3, 0.5, 4, 900])
    if family is Frank and dim == 2:
        thetas[1::2] *= -1
    U = Uniforms.from_logit(np.random.default_rng(0).logistic(size=(dim, 6)))
    together, W = family()._terms(U, thetas), family()._rosenblatt(U, thetas)
    for i, theta in enumerate(thetas):
        row = U.rows(np.array([i]))
        for whole, part in zip(together, family()._terms(row, theta)):
            assert_allclose(whole[..., i], part[..., 0], rtol=1e-7, atol=1e-8)
        assert_allclose(W.u[:, i], family()._rosenblatt(row, theta).u[:, 0], rtol=1e-9)


@pytest.mark.parametrize("dim", [4, 60, 1000])
@pytest.mark.parametrize("excess", [0.05, 3.0, 400.0])
@families
def test_derivatives_match_differences_in_any_dimension(family, excess, dim):
    theta, h = EDGE[family] + excess, 1e-5 * excess
    U = family(theta)._rotated_draw(3, dim, np.random.default_rng(1))
    at, low, high = (family()._terms(U, theta + step) for step in (0, -h, h))
    assert_allclose(at.value, family()._log_density(U, theta), rtol=1e-10, atol=1e-10)
    for derivative, name in (
        (at.gradient, "value"),
        (at.hessian, "gradient"),
        (at.mixed, "slopes"),
    ):
        difference = (getattr(high, name) - getattr(low, name)) / (2 * h)
        assert_allclose(derivative[0], difference, atol=1e-4 * np.abs(difference).max())


@pytest.mark.parametrize("z", [40.0, 1000.0])
@families
def test_far_beyond_floating_point(family, z):
    far = special.log_ndtr(-z)
    U = Uniforms(normal=np.array([[z, -z, z, -z, z], [z, -z, 0, 0, -z]]))
    half, theta = np.log(0.5), 3.0
    # The leading terms of each density at (far, far) in the upper tail, and in the lower one.
    corners = {
        Clayton: [np.log(4), np.log(4) - far + (2 + 1 / 3) * half],
        Gumbel: [np.log(2) - far + (2 - 1 / 3) * half, None],
        Joe: [np.log(2) - far + (2 - 1 / 3) * half, np.log(3)],
        Frank: [np.log(3 / -np.expm1(-3))] * 2,
    }[family]
    for found, expected in zip(family()._log_density(U, theta), corners):
        assert expected is None or found == pytest.approx(expected, rel=1e-13)
    for value in (EDGE[family], EDGE[family] + 1e-9, theta, 1e6):
        assert all(np.isfinite(term).all() for term in family()._terms(U, value))
    copula = family(theta)
    back = copula._rotated_inverse_rosenblatt(copula._rotated_rosenblatt(U))
    assert_allclose(back.logit, U.logit, rtol=1e-8, atol=1e-8)


@families
def test_independence_is_exact(family):
    copula = family(EDGE[family])
    u = copula.sample(2000, dim=3, random_state=0)
    assert (copula.logpdf(u) == 0).all()
    assert_allclose(copula.cdf(u), u.prod(axis=1), rtol=1e-14)
    assert_allclose(copula.sf(u), (1 - u).prod(axis=1), rtol=1e-14)
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    assert (copula.tau, *copula.tail_dependence) == (0, 0, 0)
    assert family.from_tau(0).theta == EDGE[family]


BOXES = [
    ([1 - 1e-12, 1 - 1e-9], [1, 1]),
    ([1 - 1e-6] * 4, [1] * 4),
    ([0, 1 - 1e-10], [1e-8, 1]),
    ([0.3, 0.3, 0.3], [0.301, 0.302, 0.303]),
    ([1e-40, 0, 0.9], [1e-30, 1e-30, 0.99]),
    ([0.2, 0.1, 0.5], [0.9, 0.7, 1]),
    ([0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9], [1] * 7),
]


@pytest.mark.parametrize("excess", [1e-12, 1e-5, 0.05, 1.0, 7.0, 60.0])
@families
def test_boxes_keep_relative_accuracy(family, excess):
    theta = EDGE[family] + excess
    for lower, upper in BOXES:
        with mp.workdps(330 if len(lower) < 5 else 80):
            expected = float(exact_box(family, theta, lower, upper))
        found = family(theta).probability(lower, upper)
        assert found == pytest.approx(expected, rel=1e-8 if excess > 1e-9 else 1e-6, abs=1e-290)


@pytest.mark.parametrize("theta", [-1e-6, -3.0, -300.0])
def test_negative_frank(theta):
    for lower, upper in [*(box for box in BOXES if len(box[0]) == 2), ([0, 0], [1e-9, 0.3])]:
        with mp.workdps(330):
            expected = float(mp.re(exact_box(Frank, theta, lower, upper)))
        assert Frank(theta).probability(lower, upper) == pytest.approx(expected, rel=1e-8, abs=0)
    logits, h = np.array([[0.4, -2.0], [-0.3, 1.0]]), 1e-6
    at = Frank()._terms(Uniforms.from_logit(logits), theta)
    for j in range(2):
        low, high = (
            Frank()._terms(Uniforms.from_logit(logits + step * np.eye(2)[:, [j]]), theta)
            for step in (-h, h)
        )
        assert_allclose(at.slopes[j], (high.value - low.value) / (2 * h), atol=1e-6)
        assert_allclose(at.mixed[:, j], (high.gradient - low.gradient) / (2 * h), atol=1e-3)


@pytest.mark.parametrize("u", [0.5, 0.999])
@families
def test_survival_in_fifty_dimensions(family, u):
    with mp.workdps(250):
        (phi, psi), theta = GENERATORS[family], mp.mpf(2.5)
        t = phi(mp.mpf(u), theta)
        corners = (psi(k * t, theta) if k else 1 for k in range(51))
        expected = sum((-1) ** k * mp.binomial(50, k) * c for k, c in enumerate(corners))
    assert family(2.5).sf([u] * 50) == pytest.approx(float(expected), rel=1e-9, abs=0)


@pytest.mark.parametrize("excess", [1e-6, 0.8, 15.0])
@families
def test_rosenblatt_is_the_ratio_of_derivatives(family, excess):
    theta, u = EDGE[family] + excess, [0.6, 1 - 1e-9, 0.5, 1e-7]
    W = family(theta)._rotated_rosenblatt(Uniforms(np.array(u)[:, None]))
    with mp.workdps(300):
        t = np.cumsum([GENERATORS[family][0](mp.mpf(x), mp.mpf(theta)) for x in u])
        for k in (1, 2, 3):
            before, after = (psi_derivative(family, mp.mpf(theta), s, k) for s in t[k - 1 : k + 1])
            if abs(before - after) > mp.mpf(10) ** -200 * abs(before):
                expected = float(mp.log(after / (before - after)))
                assert W.logit[k, 0] == pytest.approx(expected, rel=1e-10, abs=1e-10)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(FAMILIES),
    st.floats(-8, 2.5),
    st.lists(st.floats(-30, 30), min_size=3, max_size=7),
)
def test_inverse_rosenblatt_round_trip(family, log_excess, logits):
    copula = family(EDGE[family] + 10**log_excess)
    W = Uniforms.from_logit(np.array(logits)[:, None])
    U = copula._rotated_inverse_rosenblatt(W)
    assert_allclose(copula._rotated_rosenblatt(U).logit, W.logit, atol=1e-7)
    rest = copula._rotated_inverse_rosenblatt(
        Uniforms.stack(W.columns[2:]), Uniforms.stack(U.columns[:2])
    )
    assert_allclose(rest.logit, U.logit[2:], atol=1e-7)


@pytest.mark.parametrize(
    "copula",
    [
        Joe(20),
        Gumbel(100),
        Clayton(100),
        Frank(300),
        Frank(-300),
        Frank(5000),
        Joe(1.3),
        Frank(2),
        Clayton(0.8),
        Clayton(4),
        Gumbel(1.5),
    ],
    ids=repr,
)
def test_samples(copula):
    u = copula.sample(5000, random_state=0)
    assert ((u > 0) & (u < 1)).all()
    for column in (*u.T, copula.rosenblatt(u)[:, 1]):
        assert stats.kstest(column, "uniform").pvalue > 1e-3
    assert likelihood(type(copula), u).maximize().x[0] == pytest.approx(copula.theta, rel=0.12)


@pytest.mark.parametrize("tau", [1e-6, 0.1, 0.355, 0.7, 0.97])
@families
def test_tau_is_the_integral_of_the_generator(family, tau):
    copula, phi = family.from_tau(tau), GENERATORS[family][0]
    theta = mp.mpf(copula.theta)
    ratio = {
        Clayton: lambda u: (u ** (theta + 1) - u) / theta,
        Gumbel: lambda u: u * mp.log(u) / theta,
        Joe: lambda u: phi(u, theta) * (1 - (1 - u) ** theta) / (-theta * (1 - u) ** (theta - 1)),
        Frank: lambda u: -phi(u, theta) * mp.expm1(theta * u) / theta,
    }[family]
    with mp.workdps(25 + int(theta / 2) * (family is Frank)):
        points = [1e-15, 1e-6, 0.01, 0.1, 0.9, 1 - 1e-15]
        expected = 1 + 4 * mp.quad(ratio, points, maxdegree=4)
    assert float(expected) == pytest.approx(tau, rel=1e-7)
    assert copula.tau == pytest.approx(tau, rel=1e-9)


@pytest.mark.parametrize("theta", [-30.0, 0.3, 1.999, 2.001, 9.0])
def test_frank_spearman_rho(theta):
    first, second = (
        k * mp.quad(lambda t, k=k: t**k / mp.expm1(t), [0, theta]) / theta**k for k in (1, 2)
    )
    assert Frank(theta).spearman_rho == pytest.approx(float(1 - 12 * (first - second) / theta))


@families
def test_matches_pyvinecopulib(family):
    pv = pytest.importorskip("pyvinecopulib")
    kinds = pv.families if hasattr(pv, "families") else pv.BicopFamily
    peer = pv.Bicop(family=getattr(kinds, family.name), parameters=np.array([[2.7]]))
    u = np.random.default_rng(0).uniform(0.01, 0.99, (50, 2))
    assert_allclose(family(2.7).pdf(u), peer.pdf(u), rtol=1e-9)
    assert_allclose(family(2.7).cdf(u), peer.cdf(u), rtol=1e-9)
    assert_allclose(family(2.7).rosenblatt(u)[:, 1], peer.hfunc1(u), rtol=1e-9)


@pytest.mark.parametrize("n", [10, 300])
@pytest.mark.parametrize("tau", [0, 0.1, 0.5, 0.95])
@families
def test_fit_reaches_a_grid_search(family, tau, n):
    grid = EDGE[family] + np.r_[0, np.geomspace(1e-3, 1e3, 100)]
    for seed, source in enumerate(FAMILIES):
        u = source.from_tau(tau).sample(n, dim=2 + seed % 2, random_state=seed)
        U = Uniforms(np.tile(u.T, len(grid)))
        best = family()._log_density(U, grid.repeat(n)).reshape(-1, n).sum(axis=1).max()
        optimum = likelihood(family, u).maximize()
        assert optimum.converged
        assert optimum.value >= best - 1e-8


@families
def test_fit_ends_on_the_boundaries(family):
    x, y = Frank(-6).sample(300, random_state=0).T
    negative = likelihood(family, np.column_stack([x, y, np.sort(x)])).maximize()
    assert negative.x[0] == EDGE[family]
    assert negative.at_bound[0]
    assert not negative.regularised
    identical = likelihood(family, np.column_stack([x, x])).maximize()
    assert identical.regularised
    assert np.isfinite(identical.value)


@families
def test_weights_are_repeated_rows(family):
    u = family.from_tau(0.4).sample(60, dim=3, random_state=0)
    counts = np.arange(60) % 3 + 1
    weighted = likelihood(family, u, counts.astype(float))
    repeated = likelihood(family, u.repeat(counts, axis=0)[::-1])
    assert_allclose(weighted.start(), repeated.start(), rtol=1e-12)
    assert_allclose(weighted.maximize().x, repeated.maximize().x, rtol=1e-12)


def test_few_rows_with_two_peaks():
    for seed in range(150):
        u = Gumbel(2.5).sample(5, random_state=seed)
        grid = np.geomspace(0.01, 100, 60)
        rows = Clayton()._log_density(Uniforms(np.tile(u.T, 60)), grid.repeat(5))
        assert likelihood(Clayton, u).maximize().value >= rows.reshape(60, 5).sum(1).max() - 0.01


@pytest.mark.parametrize("theta", [-150.0, 0.11, 5.0, 199.0])
def test_frank_pair_formula_matches_the_general_one(theta):
    U = Uniforms.from_logit(3 * np.random.default_rng(0).logistic(size=(2, 200)))
    for short, general in zip(Frank()._derivatives(U, theta), Frank()._terms(U, theta)):
        assert_allclose(short, general, rtol=1e-10, atol=1e-11)
