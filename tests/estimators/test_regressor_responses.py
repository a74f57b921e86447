"""CopulaRegressor with discrete and censored responses, dependent rows, and foci."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special, stats

from skcopula import CopulaRegressor, JointDistribution, censored, copulas, foci
from skcopula.exceptions import DataWarning, SelectionWarning

N = 600


@pytest.fixture(scope="module")
def X():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": rng.standard_normal(N), "year": rng.uniform(1950, 2020, N)})


@pytest.fixture(scope="module")
def Y(X):
    U, mean = copulas.Frank(5).sample(N, random_state=1), np.exp(0.8 + 0.5 * X["x"])
    amount = stats.lognorm.ppf(U[:, 1], 0.7, scale=mean)
    return pd.DataFrame(
        {
            "count": stats.nbinom.ppf(U[:, 0], 2, 2 / (2 + mean)).astype(int),
            "zeros": stats.poisson.ppf(np.maximum(U[:, 0] - 0.3, 1e-9) / 0.7, mean).astype(int),
            "flag": np.random.default_rng(2).random(N) > special.expit(-X["x"]),
            "amount": amount,
            "claim": np.where(U[:, 0] < 0.3, 0.0, amount),
            "capped": censored(np.minimum(amount, 4.0), right=amount > 4),
        }
    )


@pytest.fixture(scope="module")
def sm():
    return pytest.importorskip("statsmodels.api")


@pytest.mark.parametrize(
    ("margin", "column", "peer"),
    [
        ("poisson", "count", "Poisson"),
        ("negative_binomial", "count", "NegativeBinomial"),
        ("zero_poisson", "zeros", "ZeroInflatedPoisson"),
        ("ordinal", "flag", "Logit"),
    ],
)
def test_counts_agree_with_statsmodels(sm, X, Y, margin, column, peer):
    fit = CopulaRegressor("independence", margin).fit(X[["x"]], Y[column])
    model = getattr(sm, peer)(Y[column].astype(float), sm.add_constant(X[["x"]]))
    result = model.fit(disp=0, method="bfgs", gtol=1e-8, maxiter=500, cov_type="HC0")
    ours = [name for name in fit.params_[column].index if "[" in name]
    assert_allclose(fit.loglik_, result.llf, atol=1e-5)
    assert_allclose(fit.params_[column][ours], result.params[["const", "x"]], atol=1e-4)
    assert_allclose(fit.predict(X[["x"]]), result.predict(), rtol=1e-3)
    if margin != "zero_poisson":  # statsmodels leaves the cross terms out of its Hessian there.
        assert_allclose(fit.std_errors_[column][ours], result.bse[["const", "x"]], rtol=1e-3)


def pair_loglik(values, x, count, amount, is_capped):
    """Each row's terms for Poisson and censored lognormal margins, and Frank's copula."""
    mean, mu = np.exp(values[0] + values[1] * x), values[2] + values[3] * x
    theta, z = values[5] + values[6] * x, (np.log(amount) - mu) / values[4]
    lower, upper, v = (
        stats.poisson.cdf(count - 1, mean),
        stats.poisson.cdf(count, mean),
        special.ndtr(z),
    )

    def joint(u):
        a, b, c = np.expm1(-theta * u), np.expm1(-theta * v), np.expm1(-theta)
        return np.where(
            is_capped, (u + np.log1p(a * b / c) / theta) / (1 - v), a * (b + 1) / (c + a * b)
        )

    second = np.where(is_capped, np.log1p(-v), stats.norm.logpdf(z) - np.log(values[4] * amount))
    copula = np.log((joint(upper) - joint(lower)) / (upper - lower))
    return np.array([np.log(upper - lower), second, copula])


@pytest.mark.parametrize("method", ["two-stage", "ml"])
def test_counts_with_censoring_agree_with_brute_force(X, Y, method):
    responses = Y[["count", "capped"]].assign(count=Y["count"].clip(upper=6))
    fit = CopulaRegressor("frank", ["poisson", "lognormal"], method=method).fit(X[["x"]], responses)
    data = [
        c.to_numpy()
        for c in (X["x"], responses["count"], Y["amount"].clip(upper=4), Y["amount"] > 4)
    ]
    values, errors = fit.params_.to_numpy(), fit.std_errors_.to_numpy()
    steps = np.diag(1e-2 * errors)

    def equations(at):
        parts = np.array([pair_loglik(at + s, *data) - pair_loglik(at - s, *data) for s in steps])
        parts /= 2e-2 * errors[:, None, None]
        full = parts.sum(axis=1)
        return full if method == "ml" else parts[range(7), [0, 0, 1, 1, 1, 2, 2]], full

    psi, scores = equations(values)
    bread = [(equations(values - s)[0] - equations(values + s)[0]).sum(axis=1) for s in steps]
    influence = np.linalg.solve(np.transpose(bread) / (2e-2 * errors), psi)
    assert_allclose(fit.logpdf(X[["x"]], responses), pair_loglik(values, *data).sum(0), atol=1e-7)
    assert_allclose(influence.sum(axis=1) / errors, 0, atol=2e-3)
    assert_allclose(errors, np.linalg.norm(influence, axis=1), rtol=2e-3)
    assert_allclose(fit.penalty_, np.vdot(influence, scores), rtol=2e-3)
    with pytest.warns(SelectionWarning, match="censored"):
        fit.score(X[["x"]], responses)


def test_a_zero_inflated_amount_is_a_share_and_a_regression(X, Y):
    fit = CopulaRegressor("independence", "zero_lognormal").fit(X[["x"]], Y["claim"])
    positive = Y["claim"] > 0
    line = stats.linregress(X["x"][positive], np.log(Y["claim"][positive]))
    found = fit.params_["claim"][["mu[intercept]", "mu[x]", "zero"]]
    assert_allclose(found, [line.intercept, line.slope, 1 - positive.mean()], rtol=1e-6)


def test_auto_keeps_each_responses_kind_with_holes_and_weights(X, Y):
    responses = Y[["count", "claim"]].astype(float).mask(np.arange(2 * N).reshape(N, 2) % 11 == 0)
    weights = np.arange(N) % 3
    fit = CopulaRegressor("gaussian", "auto").fit(X[["x"]], responses, sample_weight=weights)
    assert [margin._kind for margin in fit.margins_] == ["count", "zero_inflated"]
    rows = np.repeat(np.arange(N), weights)
    again = CopulaRegressor("gaussian", "auto").fit(X[["x"]].iloc[rows], responses.iloc[rows])
    assert_allclose(fit.params_, again.params_, rtol=1e-5, atol=1e-7)
    assert_allclose(fit.logpdf(X[["x"]], responses) @ weights, fit.loglik_)
    draws = fit.sample(X[["x"]], 0)
    assert (draws["count"] % 1 == 0).all() and abs((draws["claim"] == 0).mean() - 0.3) < 0.07


def test_whole_numbers_stay_whole_in_draws_and_forecasts(X, Y):
    ages = np.round(50 + 10 * np.log(Y["amount"]))
    fit = CopulaRegressor(margins="auto").fit(X, ages)
    assert not (fit.sample(X, 0) % 1).any() and not (fit.distribution_.forecast(2, 5) % 1).any()


def test_categories_come_back_with_their_labels(X, Y):
    labels = pd.Categorical(np.where(Y["flag"], "yes", "no"))
    responses = pd.DataFrame({"answer": labels, "amount": np.log(Y["amount"])})
    fit = CopulaRegressor("frank").fit(X[["x"]], responses)
    flags = CopulaRegressor("frank", ["ordinal", "normal"])
    flags.fit(X[["x"]], responses.assign(answer=Y["flag"]))
    assert_allclose(fit.loglik_, flags.loglik_)
    assert fit.sample(X[["x"]], 0)["answer"].dtype == labels.dtype


def test_a_margin_that_features_cannot_move_says_so(X, Y):
    with pytest.warns(DataWarning, match="no free location"):
        CopulaRegressor(margins="normal2").fit(X, np.log(Y["amount"]) + 5 * Y["flag"])


@pytest.mark.parametrize("columns", [["amount", "count"], ["amount", "count", "flag"]])
def test_a_vine_is_a_constant_copula_between_moving_margins(X, Y, columns):
    margins = ["lognormal", "negative_binomial", "ordinal"][: len(columns)]
    model = CopulaRegressor(copulas.Vine(families=["gaussian", "frank"]), margins)
    with pytest.warns(DataWarning, match="held constant.*copula_features=None"):
        fit = model.fit(X[["x"]][:300], Y[columns][:300])
    assert_allclose(fit.logpdf(X[["x"]][:300], Y[columns][:300]).sum(), fit.loglik_)
    assert fit.sample(X[["x"]], 0).shape == (N, len(columns))
    assert fit.distribution_at(1.0).copula == fit.copula_
    with pytest.raises(ValueError, match="copula_features=None"):
        model.set_params(copula_features=["x"]).fit(X, Y[columns])


def test_clusters_and_serial_rows_agree_with_sums_of_least_squares_influence(sm, X, Y):
    y, groups = np.log(Y["amount"]), np.arange(N) // 10
    fit = CopulaRegressor().fit(X, y, clusters=groups)
    options = {"groups": groups, "use_correction": False}
    peer = sm.OLS(y, sm.add_constant(X)).fit(cov_type="cluster", cov_kwds=options)
    assert_allclose(fit.std_errors_.iloc[:3], peer.bse * np.sqrt(60 / 59), rtol=1e-6)
    influence = np.linalg.pinv(sm.add_constant(X)) * peer.resid.to_numpy()
    waves = np.cos(np.pi * np.outer(np.arange(N) + 0.5, np.arange(1, 29)) / N)
    serial = CopulaRegressor(covariance="serial").fit(X, y)
    assert_allclose(serial.std_errors_.iloc[:3] ** 2, 2 * np.square(influence @ waves).mean(axis=1))


@pytest.fixture(scope="module")
def floods(X):
    U = copulas.Gumbel(2).sample(N, random_state=2)
    levels = stats.genextreme.ppf(U, -0.1, 0.01 * X[["year"]].to_numpy() - 16, 0.3)
    return CopulaRegressor("gumbel", "gev").fit(
        X[["year"]], pd.DataFrame(levels, columns=list("ab"))
    )


@pytest.mark.parametrize(
    "focus",
    [foci.Quantile("a", 0.99), foci.KendallTau("a", "b"), foci.ReturnPeriod({"a": 5, "b": 5})],
)
def test_a_focus_at_given_features_has_the_delta_methods_error(floods, focus):
    def value(p):
        margins = [stats.genextreme(-p[k], p[k + 1] + 2030 * p[k + 2], p[k + 3]) for k in (0, 4)]
        copula = copulas.Gumbel(1 + np.exp(p[8] + 2030 * p[9]))
        return focus.value(JointDistribution(copula, margins, list("ab")))

    params, errors = floods.params_.to_numpy(), floods.std_errors_.to_numpy()
    gradient = optimize.approx_fprime(params, value, 1e-6 * errors)
    found = floods.estimate(focus, at={"year": 2030})
    assert_allclose([found.value, focus.value(floods.distribution_at(2030))], value(params))
    expected = np.sqrt(gradient @ floods.params_covariance_ @ gradient)
    assert_allclose(found.std_error, expected, rtol=5e-3)
    assert_allclose(found.conf_int(), found.conf_int(method="wald"), rtol=0.1)


def test_one_row_of_features_in_any_form(X, Y):
    fit = CopulaRegressor("frank", "lognormal").fit(
        X, Y[["amount"]].assign(other=Y["count"] + np.exp(X["x"]))
    )
    joint = fit.distribution_at(X[3:4])
    assert_allclose([m.mean() for m in joint.margins], fit.predict(X)[3])
    for x in X.iloc[3], X.iloc[3][::-1], X.iloc[3].to_dict(), X.iloc[3].tolist():
        assert fit.distribution_at(x) == joint == JointDistribution.from_json(joint.to_json())
    for x, message in (
        (X, "one row"),
        ({"x": 1}, "lacks 'year'"),
        (1, "2 features"),
        ([1, np.nan], "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.distribution_at(x)


def test_size_limits_are_refused_at_once():
    X = sparse.eye(100_000, 20_000, format="csr")
    with pytest.raises(ValueError, match=r"limit.*TruncatedSVD"):
        CopulaRegressor().fit(X, np.zeros((100_000, 2)))
    with pytest.raises(ValueError, match=r"7,500 coefficients.*limit is 6,000"):
        CopulaRegressor().fit(X[:50, :2500], np.random.default_rng(0).random((50, 2)))


def test_a_vine_between_moving_counts_draws_long_tables_and_scores_holes(X):
    rng, x = np.random.default_rng(3), X[["x"]][:150]
    U = copulas.Gaussian(0.6, structure="exchangeable").sample(150, 3, rng)
    Y = stats.poisson.ppf(U, np.exp(0.5 + 0.5 * x.to_numpy()))
    Y[:5, 1] = np.nan
    vine = copulas.Vine([(0, 1, (), "frank"), (1, 2, (), "frank"), (0, 2, (1,), "gaussian")])
    model = CopulaRegressor(vine, "poisson", copula_features=None).fit(x, Y)
    assert model.logpdf(x, Y).sum() == pytest.approx(model.loglik_)
    draws = model.sample(pd.DataFrame({"x": np.ones(9000)}), 0)
    exact = model.distribution_at(1.0).cdf([2, 2, 2])
    assert np.mean((draws <= 2).all(axis=1)) == pytest.approx(exact, abs=0.02)


def test_counts_whose_correlation_moves_far_get_the_probabilities_of_their_boxes():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(100, 1))
    rho = special.expit(1 + 1.5 * x)
    z = np.sqrt(rho) * rng.normal(size=(100, 1)) + np.sqrt(1 - rho) * rng.normal(size=(100, 3))
    Y, copula = stats.poisson(1).ppf(stats.norm.cdf(z)), copulas.Gaussian(structure="exchangeable")
    model = CopulaRegressor(copula, "poisson", margin_features=None).fit(x, Y)
    boxes = np.log([model.distribution_at(at).probability(y - 1, y) for at, y in zip(x[:, 0], Y)])
    assert_allclose(model.logpdf(x, Y), boxes, atol=0.02)
    assert model.loglik_ == pytest.approx(boxes.sum(), abs=0.1)
