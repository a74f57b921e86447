import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skcopula import CopulaRegressor, TwoStageCopula, copulas, margins
from skcopula.exceptions import BoundaryWarning, DataWarning, DegenerateFitWarning
from skcopula.model_selection import InSample, cic_scorer
from tests.brute_force import skewed_pair, weight_derivatives

TRUTH = [1, 2, 0, 1, 0.5, 0, -1, 0.5, 0.5, 0.6, 0]


def simulate(n, seed):
    """Normal responses whose correlation is tanh(0.5 + 0.6 age)."""
    rng = np.random.default_rng(seed)
    (age, dose), (z, e) = rng.uniform(-1, 1, (n, 2)).T, rng.normal(size=(2, n))
    rho = np.tanh(0.5 + 0.6 * age)
    second = 0.5 - dose + 0.5 * (rho * z + np.sqrt(1 - rho**2) * e)
    X = pd.DataFrame({"age": age, "dose": dose})
    return X, pd.DataFrame({"a": 1 + 2 * age + z, "b": second})


@pytest.fixture(scope="module")
def data():
    return simulate(600, 0)


def test_independence_is_least_squares_with_hc0_errors(data):
    X, Y = data[0] * [1e-4, 30] + [0, 2000], data[1].copy()
    Y.iloc[::7, 1] = np.nan
    model = CopulaRegressor("independence").fit(X, Y)
    for j, name in enumerate(Y):
        ols = sm.OLS(Y[name], sm.add_constant(X), missing="drop").fit(cov_type="HC0")
        assert_allclose(model.params_[name][:3], ols.params, rtol=1e-7)
        assert_allclose(model.std_errors_[name][:3], ols.bse, rtol=1e-6)
        assert_allclose(model.predict(X)[:, j], ols.predict(sm.add_constant(X)), atol=1e-8)


def test_gamma_margin_is_the_log_link_glm(data):
    X, y = data[0], np.exp(data[1]["b"])
    glm = sm.GLM(y, sm.add_constant(X), sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12)
    assert_allclose(CopulaRegressor(margins="gamma").fit(X, y).predict(X), glm.mu, rtol=1e-6)


def test_intervals_cover_the_true_coefficients():
    runs, covered = 120, 0
    for seed in range(runs):
        lower, upper = CopulaRegressor().fit(*simulate(500, seed)).conf_int().to_numpy().T
        covered += (lower < TRUTH) & (upper > TRUTH)
    assert min(stats.binomtest(count, runs, 0.95).pvalue for count in covered) > 0.002


@pytest.mark.parametrize(
    "options",
    [
        {"copula": "frank", "scale_features": [1]},
        {"copula": "plackett", "margins": "logistic", "method": "ml"},
        {"copula": copulas.Student(df=6), "margins": ["logistic", "normal"]},
    ],
    ids=str,
)
def test_errors_match_refitting(options):
    X, Y = simulate(30, 1)
    Y.iloc[:3, 0] = np.nan
    X, Y = X.to_numpy(), Y.to_numpy()
    model = CopulaRegressor(copula_features=[0], tol=1e-15, **options)
    influence = weight_derivatives(model, X, Y)
    assert_allclose(model.fit(X, Y).std_errors_, np.sqrt((influence**2).sum(axis=0)), rtol=1e-4)


def test_penalty_is_near_leave_one_out():
    X, Y = (table.to_numpy() for table in simulate(250, 2))
    model = CopulaRegressor("frank")
    held_out = sum(
        model.fit(X[~out], Y[~out]).logpdf(X[out], Y[out])[0] for out in np.eye(250, dtype=bool)
    )
    model.fit(X, Y)
    assert model.penalty_ == pytest.approx(model.loglik_ - held_out, rel=0.1)


@pytest.mark.parametrize("link", ["auto", "identity"])
@pytest.mark.parametrize(
    "copula",
    ["gaussian", copulas.Student(df=8), "clayton", "gumbel180", "joe", "frank", "plackett"],
)
@pytest.mark.filterwarnings("ignore::skcopula.exceptions.BoundaryWarning")
def test_every_family_follows_the_covariate(data, copula, link):
    X, Y = data
    model = CopulaRegressor(copula, copula_features=["age"], link=link).fit(X, Y)
    constant = CopulaRegressor(copula, copula_features=None).fit(X, Y)
    assert model.cic_ > constant.cic_ + 10
    assert model.logpdf(X, Y).sum() == pytest.approx(model.loglik_)
    new = pd.DataFrame({"age": np.repeat([-0.5, 0.8], 3000), "dose": 0.0})
    draws, tau = model.sample(new, random_state=0), model.predict_tau(new)
    for rows in slice(3000), slice(3000, None):
        assert stats.kendalltau(*draws[rows].to_numpy().T)[0] == pytest.approx(
            tau[rows][0], abs=0.04
        )


def test_cic_finds_the_covariate_that_drives_the_dependence(data):
    grid = {"copula_features": [None, ["dose"], ["age"]]}
    search = GridSearchCV(CopulaRegressor(), grid, scoring=cic_scorer, cv=InSample()).fit(*data)
    assert search.best_params_ == {"copula_features": ["age"]}


def test_without_features_it_is_the_two_stage_fit(data):
    Y = skewed_pair(600, 0, copulas.BB1(0.8, 1.6))
    model = CopulaRegressor("bb1", "gamma", copula_features=None, margin_features=None)
    model, plain = model.fit(data[0], Y), TwoStageCopula("bb1", "gamma").fit(Y)
    pd.testing.assert_series_equal(model.std_errors_, plain.std_errors_)
    assert_allclose(model.predict_tau(data[0]), plain.copula_.tau)


def test_predictions_follow_the_normal_closed_form(data):
    X, Y = data
    model = CopulaRegressor(scale_features={"a": ["dose"]}).fit(X, Y)
    p = model.params_
    mean = model.predict(X)
    scale = np.c_[np.exp(p["a"].iloc[3] + p["a"].iloc[4] * X["dose"]), np.full(600, p["b"].iloc[3])]
    rho = np.tanh(sm.add_constant(X) @ p["copula"].to_numpy())
    assert_allclose(model.predict_tau(X), 2 / np.pi * np.arcsin(rho))
    assert_allclose(model.predict_quantiles(X, [0.1, 0.9])[1], stats.norm.ppf(0.9, mean, scale))
    holed = Y.assign(b=Y["b"].where(X["age"] > 0))
    expected = stats.norm.logpdf(Y["a"], mean[:, 0], scale[:, 0])
    assert_allclose(model.logpdf(X, holed)[X["age"] <= 0], expected[X["age"] <= 0])
    assert 0.4 < model.score(X, holed) < 0.7
    assert "atanh(corr) of copula" in " ".join(model.summary().split())


@pytest.mark.parametrize("structure", ["exchangeable", "ar1"])
def test_three_responses(data, structure):
    X, Y = data[0], data[1].copy()
    Y["c"] = Y["b"] + np.random.default_rng(0).normal(size=600)
    Y.iloc[::5, 1] = np.nan
    model = CopulaRegressor(copulas.Gaussian(structure=structure)).fit(X, Y)
    assert model.conf_int().loc[("copula", "corr[age]"), "lower"] > 0
    assert model.logpdf(X, Y).sum() == pytest.approx(model.loglik_)
    assert model.sample(X).shape == (600, 3)
    with pytest.warns(DataWarning, match="held constant"):
        assert CopulaRegressor().fit(X, Y).predict_tau(X).shape == (600, 3, 3)
    with pytest.raises(ValueError, match="exchangeable"):
        CopulaRegressor(copula_features=["age"]).fit(X, Y)


def test_after_a_column_transformer_with_collinear_dummies(data):
    X, Y = data[0].assign(site=np.tile(list("abcdefghij"), 60)), data[1]

    def pipeline(drop):
        steps = (StandardScaler(), ["age"]), (OneHotEncoder(drop=drop), ["site"])
        return make_pipeline(make_column_transformer(*steps), CopulaRegressor(copula_features=[0]))

    with pytest.warns(DataWarning, match="collinear.*'x10'"):
        full = pipeline(None).fit(X, Y)
    reduced = pipeline("first").fit(X, Y)
    assert_allclose(full.predict(X), reduced.predict(X), atol=1e-9)
    assert cic_scorer(full, X, Y) == pytest.approx(reduced[-1].cic_)


def test_no_dependence_under_a_log_link_is_a_boundary(data):
    Y = data[1].assign(b=-data[1]["a"] + np.random.default_rng(0).normal(size=600))
    with pytest.warns(BoundaryWarning, match="clayton90"):
        model = CopulaRegressor("clayton").fit(data[0], Y)
    assert model.std_errors_["copula"].isna().all()
    assert model.std_errors_["a"].notna().all()


def test_an_exact_fit_is_regularised(data):
    X = data[0]
    with pytest.warns(DegenerateFitWarning, match="no maximum"):
        model = CopulaRegressor().fit(X, X["age"] * 2)
    assert_allclose(model.predict(X), X["age"] * 2, atol=1e-5)


def test_an_identity_link_refuses_infeasible_rows(data):
    model = CopulaRegressor(link="identity").fit(*data)
    with pytest.raises(ValueError, match="link='auto'"):
        model.predict_tau(data[0] * 10)


def test_missing_features_are_refused_by_name(data):
    with pytest.raises(ValueError, match=r"'age' has .* missing"):
        CopulaRegressor().fit(data[0].mask(data[0] > 0.9), data[1])


@pytest.mark.parametrize("method", ["two-stage", "ml"])
@pytest.mark.parametrize("mark", [0, 1])
def test_a_group_beyond_the_familys_range_is_a_boundary(method, mark):
    z, e = np.random.default_rng(0).normal(size=(2, 500))
    is_negative = np.arange(500) < 150
    X = pd.DataFrame({"group": 1.0 * (is_negative == mark)})
    Y = np.c_[z, np.where(is_negative, -0.5, 0.7) * z + 0.7 * e]
    model = CopulaRegressor("clayton", method=method)
    with pytest.warns(BoundaryWarning, match=r"theta\[group\].*150 row"):
        model.fit(X, Y)
    # The intercept is the other group's value only if the dummy marks the negative one.
    assert model.std_errors_["copula"].isna().tolist() == [not mark, True]
    tau = model.predict_tau(X)
    assert tau[0] < 1e-4 < 0.3 < tau[-1]


def test_a_spread_at_its_limit_is_a_boundary(data):
    with pytest.warns(BoundaryWarning, match="exponential"):
        model = CopulaRegressor(margins="lomax", scale_features="all")
        model.fit(data[0], np.exp(data[1]["b"]))
    assert model.std_errors_.isna().tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize("copula", ["gaussian", "clayton", "frank"])
def test_a_category_of_one_row_moves_only_the_locations(data, copula):
    X, Y = data[0].assign(rare=np.arange(600) == 7), data[1]
    with pytest.warns(DataWarning, match="single rows apart: 'rare'"):
        model = CopulaRegressor(copula, scale_features="all").fit(X, Y)
    others = ["age", "dose"]
    plain = CopulaRegressor(copula, copula_features=others, scale_features=others).fit(X, Y)
    pd.testing.assert_series_equal(model.params_, plain.params_)


def test_features_that_a_margin_cannot_use_are_reported(data):
    with pytest.warns(DataWarning, match="'b' has the margin empirical, with no free location"):
        CopulaRegressor(margins=["normal", "empirical"], margin_features=["age"]).fit(*data)


@pytest.mark.parametrize("margin", ["exponential", margins.Scipy("fisk", {"loc": 0})], ids=str)
def test_a_scale_that_is_the_location_is_no_spread(data, margin):
    with pytest.raises(ValueError, match="no free spread"):
        CopulaRegressor(margins=margin, scale_features="all").fit(data[0], np.exp(data[1]))


def test_a_feature_may_be_called_intercept(data):
    model = CopulaRegressor().fit(data[0].rename(columns={"age": "intercept"}), data[1])
    assert model.params_["a", "loc[intercept]"] == pytest.approx(2, abs=0.2)
    assert model.params_["a", "loc[intercept_]"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("copula", ["gaussian", "clayton", "gumbel", "joe", "frank", "plackett"])
def test_the_link_keeps_far_rows_feasible(data, copula):
    model, far = CopulaRegressor(copula).fit(*data), 50 * data[0]
    assert (np.abs(model.predict_tau(far)) <= 1).all()
    assert np.isfinite(model.sample(far, random_state=0)).all(axis=None)


@pytest.mark.parametrize("seed", range(3))
def test_a_laplace_margin_is_median_regression(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1000, 3))
    Y = X @ rng.normal(size=(3, 2)) + rng.laplace(size=(1000, 2))
    model = CopulaRegressor("independence", "laplace").fit(X, Y[:, 0])
    errors = model.std_errors_[0].to_numpy()[:4]
    assert_allclose(errors, np.sqrt(1 / 1000), rtol=0.15)  # The information is 1 a row.
    peer = sm.QuantReg(Y[:, 0], sm.add_constant(X)).fit(q=0.5)
    assert (np.abs(model.params_[0].to_numpy()[:4] - peer.params) < 0.3 * errors).all()
    assert model.penalty_ == pytest.approx(model.n_params_)
