import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skcopula import CopulaRegressor, JointDistribution, TwoStageCopula, copulas, foci
from skcopula.exceptions import DataWarning
from skcopula.margins import GARCH
from tests.time_series.cases import S3, dcc_uniforms, garch_returns

VALUES = {"mu": 0.04, "ar[1]": 0.1, "omega": 0.05, "alpha[1]": 0.06, "gamma[1]": 0.08}
SHAPES = {"normal": {}, "t": {"df": 6.0}, "skewt": {"df": 6.0, "skew": -0.3}}


@pytest.fixture(scope="module")
def X():
    U = dcc_uniforms(900, S3[:2, :2], 0.06, 0.9)
    return garch_returns(stats.t.ppf(U, 6, scale=np.sqrt(2 / 3)), ar=0.2)


@pytest.mark.parametrize("dist", SHAPES)
def test_the_next_row_equals_archs_at_the_same_parameters(X, dist):
    arch = pytest.importorskip("arch")
    values = {**VALUES, "beta[1]": 0.85, **SHAPES[dist]}
    model = TwoStageCopula("frank", GARCH(1, o=1, dist=dist, params=values)).fit(X[:800])
    for end in 800, 801, 900:
        peer = arch.arch_model(X["a"][:end], mean="AR", lags=1, o=1, dist=dist)
        ahead = peer.fix(list(values.values())).forecast(reindex=False)
        mean, variance = ahead.mean.iloc[-1, 0], ahead.variance.iloc[-1, 0]
        quantiles = peer.distribution.ppf(np.array([0.01, 0.9]), list(SHAPES[dist].values()))
        margin = model.predictive(after=X[800:end]).margins[0]
        assert_allclose([margin.mean(), margin.var()], [mean, variance], rtol=1e-9)
        assert_allclose(margin.ppf([0.01, 0.9]), mean + np.sqrt(variance) * quantiles, rtol=1e-8)


@pytest.mark.parametrize(
    ("copula", "dist"),
    [("frank", "normal"), ("dcc", "t"), ("frank", "skewt"), ("dcc", "empirical")],
)
def test_the_predictive_density_is_the_filters_also_from_json(X, copula, dist):
    X = X.copy()
    X.iloc[[803, 809], 1] = np.nan
    model = TwoStageCopula(copula, GARCH(1, dist=dist), inference=False).fit(X[:800])
    before, scores = pickle.dumps(model), model.score_samples(X)
    assert_allclose(scores[:800].sum(), model.loglik_)
    loaded = JointDistribution.from_json(model.distribution_.to_json())
    for end in 800, 801, 810:
        for source in model, loaded:
            assert_allclose(source.predictive(X[800:end]).logpdf(X.iloc[end]), scores[end])
    tomorrow = model.predictive(after=X[:810])
    assert tomorrow == JointDistribution.from_json(tomorrow.to_json())
    assert_allclose(tomorrow.logpdf(X.iloc[810]), scores[810])
    assert model.predictive(after=X.iloc[800]) == model.predictive(after=X[800:801])
    assert_array_equal(loaded.forecast(2, 9, 0, X[800:810]), model.forecast(2, 9, 0, X[800:810]))
    assert_array_equal(model.score_samples(X), scores)
    assert model.predictive() == pickle.loads(before).predictive()


def test_forecasts_foci_and_conditioning_agree_with_the_predictive(X):
    model = TwoStageCopula("dcc", GARCH(1, dist="skewt"), inference=False).fit(X[:800])
    tomorrow, draws = model.predictive(X[800:]), model.forecast(1, 40_000, 0, after=X[800:])[:, 0]
    assert stats.kstest(draws[:, 1], tomorrow.margins[1].cdf).pvalue > 0.001
    assert_allclose(tomorrow.cdf([0, 0]), (draws <= 0).all(axis=1).mean(), atol=0.01)
    risk = foci.ValueAtRisk([-1, -1], 0.95).value(tomorrow)
    assert_allclose(risk, np.quantile(-draws.sum(axis=1), 0.95), rtol=0.03)
    median = tomorrow.conditional_quantile("b", 0.5, {"a": -2.0})
    assert_allclose(median, np.median(draws[np.abs(draws[:, 0] + 2) < 0.3, 1]), atol=0.15)


def test_a_static_model_is_its_own_predictive(X):
    model = TwoStageCopula("frank", "normal", inference=False).fit(X[:800])
    assert model.predictive() == model.predictive(after=X[800:]) == model.distribution_


def test_a_margin_without_a_history_starts_from_its_long_run_state():
    margin = GARCH(1, params={"mu": 1, "ar[1]": 0.5, "omega": 0.2, "alpha[1]": 0.1, "beta[1]": 0.8})
    first = JointDistribution("independence", [margin]).predictive().margins[0]
    assert_allclose([first.mean(), first.var()], [2, 2])


def test_bad_rows_after_the_fit(X):
    model = TwoStageCopula("frank", "garch", inference=False).fit(X[:800])
    for source in model, model.distribution_:
        with pytest.raises(ValueError, match="sort"):
            source.predictive(after=X[800:][::-1])
        with pytest.raises(ValueError, match="order"):
            source.predictive(after=X[800:][["b", "a"]])
        with pytest.raises(ValueError, match="infinite"):
            source.forecast(after=X[800:802].assign(a=np.inf))
    with pytest.warns(DataWarning, match="a gap"):
        model.predictive(after=X[820:])
    with pytest.warns(DataWarning, match="'b' ends 20 rows early"):
        model.predictive(after=X[800:820].assign(b=np.nan))


def test_a_damaged_state_is_refused(X):
    text = TwoStageCopula("dcc", "normal", inference=False).fit(X).distribution_.to_json()
    for key, value in ("missing", [0, 0]), ("missing", [0.5]), ("scores", [1.0]):
        document = json.loads(text)
        document["copula"]["state"][0][key] = value
        with pytest.raises(ValueError, match="state"):
            JointDistribution.from_json(json.dumps(document))


def test_empirical_innovations_are_quasi_likelihood_and_then_ranks():
    U = copulas.Clayton(2).sample(1200, random_state=0)
    X = garch_returns((stats.gamma.ppf(U, 4) - 4) / 2)
    fit = TwoStageCopula("clayton", GARCH(dist="empirical")).fit(X)
    normal = TwoStageCopula("independence", "garch").fit(X)
    residuals = (X - normal.conditional_mean(X)) / np.sqrt(normal.conditional_variance(X))
    ranks = TwoStageCopula("clayton", "empirical").fit(residuals)
    assert_allclose(fit.params_, [*normal.params_, *ranks.params_], rtol=1e-6)
    assert_allclose(fit.std_errors_, [*normal.std_errors_, *ranks.std_errors_], rtol=1e-5)
    assert_allclose([fit.loglik_, fit.penalty_], [ranks.loglik_, ranks.penalty_], rtol=1e-6)
    assert_allclose(fit.transform(X), residuals.rank() / 1201, atol=1e-9)
    tomorrow = normal.predictive().margins[0]
    z = (fit.forecast(1, 20_000, 0)[:, 0, 0] - tomorrow.mean()) / np.sqrt(tomorrow.var())
    assert stats.ks_2samp(z, residuals["a"]).statistic < 0.015
    assert residuals["a"].min() - 1e-9 <= z.min() and z.max() <= residuals["a"].max() + 1e-9
    with pytest.raises(ValueError, match="two-stage"):
        TwoStageCopula("clayton", GARCH(dist="empirical"), method="ml").fit(X)


@pytest.fixture(scope="module")
def led():
    """Features, and two series of which the first follows a feature and the other's lag."""
    Y = garch_returns(special.ndtri(dcc_uniforms(1000, S3[:2, :2], 0.06, 0.9, seed=1)))
    X = pd.DataFrame({"lag": Y["b"].shift(fill_value=0.0), "rate": 50 + np.sin(np.arange(1000))})
    Y["a"] += 0.4 * X["lag"] - 0.5 * X["rate"]
    return X, Y


def test_regressors_of_the_mean_agree_with_arch(led):
    arch = pytest.importorskip("arch")
    X, Y = led
    with pytest.warns(DataWarning, match="own lags.*'lag'"):
        fit = CopulaRegressor("gaussian", GARCH(1), copula_features=None).fit(X, Y)
    assert "mu[lag]" not in fit.params_["b"]
    peer = arch.arch_model(Y["a"] + 25, X - [0, 50], "ARX", lags=1).fit(disp="off")
    ours = ["mu[lag]", "mu[rate]", "ar[1]", "omega", "alpha[1]", "beta[1]"]
    theirs = ["lag", "rate", "a[1]", "omega", "alpha[1]", "beta[1]"]
    errors = peer.std_err[theirs].to_numpy()
    assert (np.abs(fit.params_["a"][ours].to_numpy() - peer.params[theirs]) < errors / 3).all()
    assert_allclose(fit.std_errors_["a"][ours], errors, rtol=0.15)
    mu, lag, rate, ar = fit.params_["a"].iloc[:4]
    expected = mu + X @ [lag, rate] + ar * Y["a"].shift()
    assert_allclose(fit.predict(X)[1:, 0], expected[1:])


@pytest.mark.parametrize(
    "options",
    [
        {"copula": "frank", "margins": GARCH(1, dist="t"), "method": "ml"},
        {"copula": "dcc", "margins": GARCH(dist="empirical")},
        {"copula": "dcc", "margins": ["garch", "normal"], "covariance": "serial"},
    ],
)
def test_a_regressor_filters_new_rows_and_never_looks_ahead(led, options):
    X, Y = led[0], led[1].copy()
    Y.iloc[[100, 903], 0] = np.nan
    fit = CopulaRegressor(margin_features={"a": "all"}, **options).fit(X[:900], Y[:900])
    scores, means = fit.logpdf(X, Y), fit.predict(X, y=Y)
    assert_allclose(scores[:900].sum(), fit.loglik_)
    assert_allclose(fit.logpdf(X[900:], Y[900:]), scores[900:])
    assert_allclose(fit.predict(X[900:], y=Y[900:]), means[900:])
    assert_allclose(fit.predict(X[:901]), means[:901])
    for end in 900, 910:
        after = (X[900:end], Y[900:end]) if end > 900 else None
        tomorrow = fit.distribution_at(X.iloc[end], after=after)
        assert_allclose(tomorrow.logpdf(Y.iloc[end]), scores[end])
        assert_allclose(tomorrow.copula.tau, fit.predict_tau(X, y=Y)[end])
        assert_allclose(tomorrow.margins[0].ppf(0.1), fit.predict_quantiles(X, 0.1, y=Y)[end, 0])
    changed = Y.copy()
    changed.iloc[950] = 9.0
    assert_array_equal(fit.predict(X, y=changed)[:951], means[:951])
    loaded = JointDistribution.from_json(fit.distribution_.to_json())
    assert loaded.predictive() == fit.distribution_.predictive()
    assert fit.sample(X, 0, y=Y).shape == (1000, 2)
    with pytest.warns(DataWarning, match="pass the responses as y="):
        fit.predict_quantiles(X[900:])
