import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skcopula._families._uniforms import Uniforms
from skcopula.margins import GARCH
from tests.shared import read_data

VALUES = {
    "mu": 0.05, "ar[1]": 0.2, "ar[3]": -0.1, "omega": 0.1, "alpha[1]": 0.06, "alpha[2]": 0.03,
    "gamma[1]": 0.08, "gamma[2]": 0.02, "gamma[3]": 0.03, "beta[1]": 0.5, "beta[2]": 0.25,
    "df": 6.0, "skew": -0.3,
}  # fmt: skip
MODELS = [
    GARCH(),
    GARCH(p=0, q=0, dist="t"),
    GARCH(lags=1, p=2, q=0),
    GARCH(lags=[1, 3], p=2, o=1, q=2, dist="t"),
    GARCH(lags=[3], p=1, o=3, q=1, dist="skewt"),
    GARCH(p=0, o=1, dist="skewt", params={"mu": 0.0, "df": 5.0}),
    GARCH(lags=1, o=1, dist="t", params={"omega": 0.2, "alpha[1]": 0.1}),
]


def simulate(n, seed, alpha=0.1, gamma=0.0, beta=0.85, df=7.0):
    z = np.random.default_rng(seed).standard_t(df, n) * np.sqrt(1 - 2 / df)
    x, h, e = np.zeros(n), 1.0, 0.0
    for t in range(n):
        h = 1 - alpha - gamma / 2 - beta + (alpha + gamma * (e < 0)) * e * e + beta * h
        e = np.sqrt(h) * z[t]
        x[t] = 0.03 + 0.1 * x[t - 1] + e
    return x


def fit(family, x):
    likelihood = family._likelihood(x, None)
    optimum = likelihood.maximize()
    return likelihood, optimum, likelihood.fitted(optimum.x)


def working(likelihood, values=VALUES):
    return np.array([p.coordinate.working(values[p.name]) for p in likelihood.parameters])


def by_hand(x, values, n_train):
    """Conditional means and variances from a plain loop."""

    def terms(kind):
        return [(int(k[len(kind) + 1 : -1]), v) for k, v in values.items() if k.startswith(kind)]

    level = x[:n_train].mean()
    mean = np.array(
        [
            values["mu"] + sum(v * (x[t - k] if t >= k else level) for k, v in terms("ar"))
            for t in range(len(x))
        ]
    )
    e, h = x - mean, np.zeros(len(x))
    start = np.mean(e[:n_train] ** 2)
    for t in range(len(x)):
        h[t] = values["omega"]
        h[t] += sum(v * (e[t - k] ** 2 if t >= k else start) for k, v in terms("alpha"))
        h[t] += sum(v * (min(e[t - k], 0) ** 2 if t >= k else start / 2) for k, v in terms("gamma"))
        h[t] += sum(v * (h[t - k] if t >= k else start) for k, v in terms("beta"))
    return mean, h


def differences(function, t, step=1e-6):
    return np.array(
        [(function(t + s) - function(t - s)) / (2 * step) for s in step * np.eye(len(t))]
    )


@pytest.mark.parametrize("family", MODELS, ids=repr)
def test_density_and_uniforms_agree_with_a_loop_and_arch(family):
    arch = pytest.importorskip("arch.univariate")
    x = simulate(260, 0)
    likelihood = family._likelihood(x[:200], None)
    t = working(likelihood)
    fitted = likelihood.fitted(t)
    mean, h = by_hand(x, fitted.params, 200)
    shape = [fitted.params[name] for name in ("df", "skew") if name in fitted.params]
    peer = (arch.Normal, arch.StudentsT, arch.SkewStudent)[len(shape)]()
    expected = peer.loglikelihood(shape, x - mean, h, individual=True)
    u = peer.cdf((x - mean) / np.sqrt(h), shape)
    assert_allclose(likelihood.log_density(t), expected[:200], rtol=1e-11)
    assert_allclose(likelihood.uniforms(t).u, u[:200], rtol=1e-10)
    for rows in (slice(None), slice(50), slice(200, None), slice(200, 201), slice(0)):
        log_density, U = fitted._evaluate(x[rows])
        assert_allclose(log_density, expected[rows], rtol=1e-11)
        assert_allclose(U.u, u[rows], rtol=1e-10)
        assert_allclose(fitted._moments(x[rows]), (mean[rows], h[rows]), rtol=1e-11)
    # The uniforms of what followed lead back to it.
    paths = fitted._continue(Uniforms(np.repeat(u[200:], 2)), 60)
    assert_allclose(paths.T, [x[200:], x[200:]], atol=1e-8)


@pytest.mark.parametrize("family", MODELS, ids=repr)
def test_derivatives_agree_with_differences(family):
    likelihood = family._likelihood(simulate(200, 1), None)
    t, slopes = working(likelihood), np.random.default_rng(2).normal(size=200)

    def jacobian(at):
        return likelihood.logit_jacobian(at, likelihood.uniforms(at))

    value, gradient, hessian = likelihood.objective(t)
    close = {"rtol": 1e-6, "atol": 1e-6}
    assert_allclose(value, likelihood.log_density(t).sum())
    assert_allclose(likelihood.scores(t), differences(likelihood.log_density, t), **close)
    assert_allclose(gradient, likelihood.scores(t).sum(axis=1), atol=1e-10)
    assert_allclose(hessian, differences(lambda at: likelihood.objective(at)[1], t), **close)
    assert_allclose(jacobian(t), differences(lambda at: likelihood.uniforms(at).logit, t), **close)
    expected = differences(lambda at: jacobian(at) @ slopes, t)
    assert_allclose(likelihood.logit_curvature(t, slopes, jacobian(t)), expected, **close)


def test_benchmark_of_fiorentini_calzolari_and_panattoni():
    reference = read_data("ref_dem2gbp_fcp.csv")
    likelihood, optimum, fitted = fit(GARCH(), read_data("dem2gbp.csv")["dem2gbp"].to_numpy())
    scores, bread = likelihood.scores(optimum.x), np.linalg.inv(likelihood.objective(optimum.x)[2])
    assert_allclose(optimum.value, -1106.607881, atol=1e-6)
    assert_allclose(list(fitted.params.values()), reference["coef"], rtol=1e-5)
    assert_allclose(np.sqrt(-np.diag(bread)), reference["se_hessian"], rtol=1e-5)
    assert_allclose(np.linalg.norm(bread @ scores, axis=1), reference["se_qmle"], rtol=1e-5)


@pytest.mark.parametrize("dist", ["normal", "t", "skewt"])
def test_fit_agrees_with_arch(dist):
    arch = pytest.importorskip("arch")
    x = simulate(2500, 3, alpha=0.05, gamma=0.1)
    peer = arch.arch_model(x, mean="AR", lags=1, o=1, dist=dist).fit(disp="off")
    ours = np.array(list(fit(GARCH(lags=1, o=1, dist=dist), x)[2].params.values()))
    assert (np.abs(ours - peer.params) < peer.std_err / 4).all()


@settings(max_examples=8)
@given(st.floats(-30, 30), st.sampled_from(["normal", "skewt"]))
def test_the_scale_of_the_data_does_not_matter(power, dist):
    x, scale = simulate(400, 4), 10.0**power
    _, optimum, plain = fit(GARCH(lags=1, dist=dist), x)
    _, other, scaled = fit(GARCH(lags=1, dist=dist), scale * x)
    for name, value in plain.params.items():
        unit = {"mu": scale, "omega": scale**2}.get(name, 1)
        assert_allclose(scaled.params[name] / unit, value, rtol=1e-4, atol=1e-6)
    assert_allclose(other.value + len(x) * np.log(scale), optimum.value, atol=1e-6)


def awkward_series(kind, rng, n=300):
    noise = rng.normal(size=n)
    return {
        "noise": noise,
        "light tails": rng.uniform(size=n),
        "cauchy": rng.standard_cauchy(n),
        "one-sided": rng.exponential(size=n) ** 2,
        "random walk": np.cumsum(noise + 0.3) + 100,
        "growing": noise * np.exp(np.arange(n) / 50),
        "fading": noise * np.exp(-np.arange(n) / 50),
        "outlier": np.where(np.arange(n) == 100, 1e4, noise),
    }[kind]


KINDS = [
    "noise",
    "light tails",
    "cauchy",
    "one-sided",
    "random walk",
    "growing",
    "fading",
    "outlier",
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", [GARCH(), GARCH(lags=2, o=1, dist="t")], ids=repr)
def test_awkward_series_end_at_a_feasible_maximum(family, kind):
    likelihood, optimum, fitted = fit(family, awkward_series(kind, np.random.default_rng(5)))
    assert optimum.converged
    fitted._check()
    assert all(likelihood.advice(optimum.x, a) for a in np.flatnonzero(optimum.at_bound))
    assert optimum.value >= likelihood.objective(likelihood.start())[0]


def test_advice_names_what_happened():
    def advice(family, kind):
        likelihood, optimum, _ = fit(family, awkward_series(kind, np.random.default_rng(5)))
        return " ".join(likelihood.advice(optimum.x, a) for a in np.flatnonzero(optimum.at_bound))

    assert "edge of stationarity" in advice(GARCH(), "growing")
    assert "dist='normal'" in advice(GARCH(p=0, q=0, dist="t"), "light tails")


def test_a_variance_that_collapses_on_equal_values_is_no_maximum():
    x = np.concatenate([simulate(200, 6), np.zeros(200)])
    assert fit(GARCH(params={"mu": 0.0}), x)[1].regularised
    assert not fit(GARCH(params={"mu": 0.0}), x[:200])[1].regularised


@pytest.mark.parametrize(
    "fixed", [{"beta[1]": 0.99}, {"gamma[1]": -0.2}, {"alpha[1]": 1.5}, {"ar[1]": 0.5, "omega": 2}]
)
def test_fixed_values_are_held_and_the_rest_stay_feasible(fixed):
    _, optimum, fitted = fit(GARCH(lags=2, o=1, params=fixed), simulate(500, 7))
    assert optimum.converged
    assert fixed.items() <= fitted.params.items()
    fitted._check()


@pytest.mark.parametrize("dist", ["t", "skewt"])
def test_student_innovations_reach_the_normal(dist):
    x = simulate(200, 8)
    normal = GARCH()._likelihood(x, None)
    student = GARCH(dist=dist)._likelihood(x, None)
    near, far = (working(student, {**VALUES, "df": df, "skew": 0.0}) for df in (1e7, 1e8))
    z = normal.uniforms(working(normal)).normal
    expected = normal.log_density(working(normal)) + (z**4 - 6 * z**2 + 3) / 4e8
    assert_allclose(student.log_density(far), expected, rtol=1e-11)
    assert_allclose(student.objective(far)[2], student.objective(near)[2], rtol=1e-4, atol=1e-3)


def test_far_tails_keep_their_precision():
    x = np.array([-40.0, 40.0, -1e30, 1e30])
    unit = {"mu": 0.0, "omega": 1.0}
    U = GARCH(p=0, q=0, params=unit)._evaluate(x[:2])[1]
    assert_allclose([U.log_u[0], U.log_v[1]], stats.norm.logsf(40))
    log_density, U = GARCH(p=0, q=0, dist="t", params={**unit, "df": 5})._evaluate(x)
    assert_allclose(log_density, stats.t.logpdf(x, 5, scale=np.sqrt(0.6)))
    assert_allclose(U.log_v[1::2], stats.t.logsf(x[1::2], 5, scale=np.sqrt(0.6)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lags": [0]}, "lags"),
        ({"lags": [1, 1]}, "distinct"),
        ({"lags": 1.5}, "lags"),
        ({"p": -1}, "p >= 0"),
        ({"p": 0}, "p=0, q=0"),
        ({"dist": "ged"}, "'skewt'"),
        ({"params": [0.1]}, "dict"),
        ({"params": {"df": 5}}, r"no parameter 'df'.*beta\[1\]"),
        ({"params": {"omega": 0}}, "omega > 0"),
        ({"dist": "t", "params": {"df": 2}}, "df > 2"),
        ({"params": {"alpha[1]": 0.3, "beta[1]": 0.7}}, "stationary"),
        ({"o": 1, "params": {"alpha[1]": 0.1, "gamma[1]": -0.2}}, "positive variance"),
        ({"lags": 2, "params": {"ar[1]": 0.1, "ar[2]": -1.1}}, "stationary autoregression"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        GARCH(**arguments)


def test_bad_data_are_refused():
    with pytest.raises(ValueError, match=r"too short.*at least 40 .*got 39"):
        GARCH()._likelihood(simulate(39, 0), None)
    with pytest.raises(ValueError, match="sample_weight"):
        GARCH()._likelihood(simulate(99, 0), np.full(99, 2.0))
    with pytest.raises(ValueError, match="a series that varies"):
        fit(GARCH(), np.ones(99))


@pytest.mark.parametrize("method", ["pdf", "logpdf", "cdf", "sf", "ppf", "isf", "sample", "mean"])
def test_static_methods_point_to_what_has_a_meaning(method):
    with pytest.raises(ValueError, match=r"time-varying.*transform.*forecast"):
        getattr(GARCH(), method)(1)


def test_a_fitted_margin_is_a_copy_that_keeps_its_past():
    x, family = simulate(300, 9), GARCH(lags=2, dist="Skew-Student")
    training = x[:250].copy()
    fitted = fit(family, training)[2]
    expected = fitted._evaluate(x)[0][250:]
    training[:] = 0
    assert family.params is None
    assert family._label == fitted._title == "garch(lags=[1, 2], dist=skewt)"
    for twin in (fitted, copy.copy(fitted), pickle.loads(pickle.dumps(fitted))):
        assert twin == fitted
        assert_allclose(twin._evaluate(x[250:])[0], expected)
