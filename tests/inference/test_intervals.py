"""Confidence intervals against closed forms, SciPy's profiles and known truths."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skcopula import CopulaRegressor, TwoStageCopula, copulas, foci, margins
from skcopula.exceptions import BoundaryWarning
from skcopula.numerics._row_dependence import Clusters
from tests.brute_force import skewed_pair
from tests.shared import read_data

CHI2 = stats.chi2.ppf(0.95, 1)


def test_the_default_of_a_mean_is_students_interval():
    x = np.random.default_rng(0).uniform(size=20)  # Light tails leave all degrees of freedom.
    model = TwoStageCopula("independence", "normal").fit(x[:, None])
    half = stats.t.ppf(0.975, 20) * x.std() / np.sqrt(20 - 2)
    assert_allclose(model.conf_int().iloc[0], x.mean() + np.array([-half, half]))


def test_heavy_tails_cost_degrees_of_freedom_and_scales_are_logarithmic():
    x = np.random.default_rng(0).standard_t(3, size=60)
    model = TwoStageCopula("independence", "normal").fit(x[:, None])
    influence = ((x - x.mean()) ** 2 / x.var() - 1) / 120  # Of the log of the scale.
    dof = 2 * np.sum(influence**2) ** 2 / (60 * np.var(influence**2))
    half = stats.t.ppf(0.975, dof) * np.sqrt(np.sum(influence**2) / (1 - 1 / dof))
    assert dof < 15
    assert_allclose(model.conf_int().iloc[1], x.std() * np.exp([-half, half]))


def test_the_default_is_walds_on_a_long_table():
    model = TwoStageCopula("gumbel", ["gamma", "lognormal"]).fit(skewed_pair(500, 0))
    default, wald = (np.diff(model.conf_int(method=method)) for method in ("auto", "wald"))
    assert_allclose(default, wald, rtol=0.05)


def test_the_profile_of_a_return_level_is_scipys():
    x = stats.genextreme.rvs(-0.1, 10, 2, size=50, random_state=3)
    model = TwoStageCopula("independence", "gev").fit(x[:, None])
    estimate, fitted = model.estimate(foci.Quantile(0, 0.99)), model.margins_[0]

    def highest(level):
        def loss(t):
            scale = np.exp(t[1])
            loc = level - scale * stats.genextreme.ppf(0.99, t[0])
            return min(-stats.genextreme.logpdf(x, t[0], loc, scale).sum(), 1e9)

        return -optimize.minimize(loss, [-0.2, np.log(fitted.scale)], method="Nelder-Mead").fun

    lower, upper = estimate.conf_int(method="profile")
    ratios = [2 * (model.loglik_ - highest(end)) for end in (lower, upper)]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.01)
    assert 0.8 * CHI2 < ratios[0] < 1.4 * CHI2
    assert upper - estimate.value > 1.5 * (estimate.value - lower)
    assert estimate.conf_int() == (lower, upper)


@pytest.mark.parametrize("method", ["two-stage", "one-step", "ml"])
@pytest.mark.parametrize("rows", [{}, {"clusters": np.arange(1500) // 3}], ids=["rows", "clusters"])
def test_profiles_have_the_sandwichs_width_under_a_wrong_model(method, rows):
    X = np.repeat(skewed_pair(500, 1), 3, axis=0) if rows else skewed_pair(1500, 1)
    model = TwoStageCopula("gaussian", "lognormal", method=method).fit(X, **rows)
    profile, wald = (np.diff(model.conf_int(method=kind)) for kind in ("profile", "wald"))
    assert_allclose(profile, wald, rtol=0.04)


def test_a_fit_at_independence_has_an_interval_from_there_upwards():
    U = copulas.Frank(-0.8).sample(100, random_state=0)
    with pytest.warns(BoundaryWarning):
        model = TwoStageCopula("gumbel", "uniform").fit(U)
    end = optimize.brentq(lambda t: 2 * copulas.Gumbel(t).logpdf(U).sum() + CHI2, 1.0001, 3)
    assert_allclose(model.conf_int().iloc[0] - 1, [0, end - 1], rtol=1e-3)
    tau = model.estimate(foci.KendallTau(0, 1))
    assert tau.conf_int(method="wald") == (0, 0)
    assert_allclose(tau.conf_int(), [0, 1 - 1 / end], rtol=1e-3)
    assert tau.conf_int(method="bootstrap") == tau.conf_int()
    corner = model.estimate(foci.Probability(lower=[0.9, 0.9])).conf_int()
    assert_allclose(corner, [0.01, copulas.Gumbel(end).sf([0.9, 0.9])], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.BoundaryWarning")
def test_the_interval_at_a_boundary_of_clusters_counts_copies_once():
    U, model = copulas.Frank(-1).sample(200, random_state=0), TwoStageCopula("clayton", "uniform")
    once = model.fit(U).conf_int()
    model.fit(np.repeat(U, 4, axis=0), clusters=np.arange(800) // 4)
    assert_allclose(model.conf_int(), once, rtol=0.03)


def test_a_flat_likelihood_at_independence_still_has_an_end():
    U = copulas.Frank(-3).sample(200, random_state=0)
    with pytest.warns(BoundaryWarning):
        lower, upper = TwoStageCopula("galambos", "uniform").fit(U).conf_int().iloc[0]
    assert lower == 0
    assert -2 * copulas.Galambos(upper).logpdf(U).sum() == pytest.approx(CHI2, rel=0.02)


def test_degrees_of_freedom_near_the_normal_are_open_above():
    x = np.random.default_rng(0).uniform(size=(200, 1))
    with pytest.warns(BoundaryWarning):
        lower, upper = TwoStageCopula("independence", "student").fit(x).conf_int().loc[(0, "df")]
    assert upper == np.inf
    loglik = TwoStageCopula("independence", margins.Student(df=lower)).fit(x).loglik_
    peak = stats.norm.logpdf(x, x.mean(), x.std()).sum()
    assert 2 * (peak - loglik) == pytest.approx(CHI2, rel=0.03)


def test_the_end_of_a_support_has_no_interval():
    x = np.random.default_rng(0).uniform(size=(50, 1))
    with pytest.warns(BoundaryWarning):
        model = TwoStageCopula("independence", stats.uniform).fit(x)
    assert model.conf_int().isna().all(axis=None)


@pytest.mark.parametrize("events", [0, 1, 5])
def test_a_share_of_few_rows_is_near_clopper_and_pearsons(events):
    X = np.arange(100.0)[:, None]
    ends = foci.Probability(lower=[99.5 - events]).nonparametric(X).conf_int()
    exact = stats.binomtest(events, 100).proportion_ci()
    assert ends[0] == pytest.approx(exact.low, abs=0.004)
    assert ends[1] == pytest.approx(exact.high, rel=0.45 if events else 1e-6)


def test_harwichs_lower_bound_rises_with_the_period():
    levels = read_data("sealevel_dover_harwich.csv")[["dover", "harwich"]]
    model = TwoStageCopula("gumbel", "gev").fit(levels)
    lower = [model.estimate(foci.Quantile("harwich", 1 - 0.1**k)).conf_int()[0] for k in (2, 3, 4)]
    assert lower[0] < lower[1] < lower[2]


def test_the_bootstrap_of_a_normal_mean_is_students_exact_interval():
    x = np.random.default_rng(0).normal(size=(6, 1))
    model = TwoStageCopula("independence", "normal").fit(x)
    ends = model.conf_int(0.8, "bootstrap", n_bootstrap=599, random_state=0)
    half = stats.t.ppf(0.9, 5) * x.std(ddof=1) / np.sqrt(6)
    assert_allclose(ends.iloc[0] - x.mean(), [-half, half], rtol=0.15)  # Wald's is 21% too short.
    exact = np.sqrt(6 * x.var() / stats.chi2.ppf([0.9, 0.1], 5))
    assert ends.iloc[1, 0] == pytest.approx(exact[0], rel=0.1)


@pytest.mark.parametrize("design", ["ranks", "weights", "clusters", "serial"])
def test_the_bootstrap_follows_the_design(design):
    X = skewed_pair(150, 2)
    X = np.repeat(X, 4, axis=0) if design in ("clusters", "serial") else X
    rows = {"weights": {"sample_weight": 4}, "clusters": {"clusters": np.arange(600) // 4}}
    model = TwoStageCopula("frank", "empirical" if design == "ranks" else "lognormal")
    model.set_params(covariance="serial" if design == "serial" else "independent")
    model.fit(X, **rows.get(design, {}))
    ends = model.conf_int(0.8, "bootstrap", n_bootstrap=300 // model.n_params_, random_state=0)
    assert np.mean(np.diff(ends) / np.diff(model.conf_int(0.8))) == pytest.approx(1, abs=0.2)
    assert (ends["lower"] < model.params_).all() and (model.params_ < ends["upper"]).all()


def test_the_repeats_of_a_cluster_count_as_separate_clusters():
    terms, repeats = np.array([1.0, 2.0, -4.0, 0.5]), np.array([3.0, 1.0])
    groups = np.array([0, 0, 1, 1])
    variance = Clusters(groups, repeats).variance(terms, repeats[groups])
    assert variance == pytest.approx(2 * (3 * 3.0**2 + 3.5**2))


def test_an_estimate_keeps_its_model_and_repeats_with_a_seed():
    model = TwoStageCopula("gumbel", "lognormal").fit(skewed_pair(80, 0))
    estimate = model.estimate(foci.Probability(lower=[5, 2]))
    options = {"level": 0.8, "method": "bootstrap", "n_bootstrap": 19, "random_state": 0}
    before = estimate.conf_int(**options)
    model.fit(skewed_pair(80, 1))
    assert pickle.loads(pickle.dumps(estimate)).conf_int(**options) == before
    plain = foci.Mean(0).nonparametric(skewed_pair(80, 0))
    assert plain.conf_int(**options)[0] < plain.value < plain.conf_int(**options)[1]
    with pytest.raises(ValueError, match="'bootstrap'"):
        estimate.conf_int(method="profile")
    with pytest.raises(ValueError, match="n_bootstrap must be an integer >= 39"):
        model.conf_int(method="bootstrap", n_bootstrap=10)
    with pytest.raises(ValueError, match="'profile'"):
        model.conf_int(method="percentile")


def test_a_regressors_intervals_are_in_the_features_units():
    rng = np.random.default_rng(0)
    x = rng.normal(1000, 50, size=(400, 1))
    Y = stats.norm.ppf(copulas.Frank(4).sample(400, random_state=0)) + 0.01 * x
    model = CopulaRegressor("frank").fit(x, Y)
    wald, errors = model.conf_int(0.8, "wald").to_numpy(), model.std_errors_.to_numpy()[:, None]
    assert np.abs((model.conf_int(0.8, "profile") - wald) / errors).max(axis=None) < 0.2
    ends = model.conf_int(0.8, "bootstrap", n_bootstrap=59, random_state=0)
    assert np.abs((ends - wald) / errors).max(axis=None) < 0.8
    assert_array_equal(model.margin_share_.index, model.params_["copula"].index)
    assert model.margin_share_.abs().max() < 0.3
