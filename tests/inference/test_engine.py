"""Covariance and p* against refitting, leave-one-out, simulation and general optimisers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone

from skcopula import JointDistribution, TwoStageCopula, copulas, margins
from skcopula.copulas._elliptical import _scatter_likelihood
from skcopula.exceptions import BoundaryWarning
from skcopula.inference import _methods, _sandwich
from skcopula.inference._two_stage_penalty import two_stage_penalty
from tests.brute_force import (
    group_derivatives,
    leave_one_out_optimism,
    skewed_pair,
    weight_derivatives,
)
from tests.copulas.minimal import PlainClayton


def with_holes(X, seed=0, share=0.15):
    X = X.copy()
    holes = np.random.default_rng(seed).random(X.shape) < share
    X[holes & ~holes.all(axis=1, keepdims=True)] = np.nan
    return X


def triple(n, seed):
    corr = [[1, 0.6, 0.3], [0.6, 1, 0.4], [0.3, 0.4, 1]]
    columns = [margins.Gamma(4, 1), margins.Gamma(3, 2), margins.LogNormal(0, 0.4)]
    return JointDistribution(copulas.Student(corr, 3), columns).sample(n, random_state=seed)


@pytest.mark.parametrize(
    ("copula", "options"),
    [
        ("gaussian", {}),
        ("clayton180", {}),
        ("gumbel", {"method": "ml"}),
        ("gaussian", {"method": "ml", "shared_params": ["shape"]}),
        ("frank", {"shared_params": ["shape"]}),
    ],
    ids=str,
)
def test_covariance_is_the_sum_of_squared_influences(copula, options):
    X = with_holes(triple(40, 1))
    model = TwoStageCopula(copula, ["gamma", "gamma", "lognormal"], tol=1e-15, **options)
    influence = weight_derivatives(model, X)
    expected = influence.T @ influence
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(model.fit(X).params_covariance_ / scale, expected / scale, atol=1e-4)


@pytest.mark.parametrize(
    ("copula", "columns", "method"),
    [
        ("gaussian", ["empirical"] * 3, "two-stage"),
        ("frank", ["empirical", "gamma", "empirical"], "ml"),
    ],
)
def test_rank_correction_matches_refitting(copula, columns, method):
    # The formula drops terms of relative order 1/n.
    X = with_holes(triple(150, 2).round(1) + 0.05)
    columns = [margins.Empirical(ties="average") if c == "empirical" else c for c in columns]
    model = TwoStageCopula(copula, columns, method=method, tol=1e-15)
    influence = weight_derivatives(model, X)
    influence -= influence.mean(axis=0)
    assert_allclose(model.fit(X).std_errors_, np.sqrt((influence**2).sum(axis=0)), rtol=0.03)


@pytest.mark.parametrize("columns", ["empirical", ["empirical", "gamma", "empirical"]])
def test_blocked_rank_effects_equal_the_general_formula(monkeypatch, columns):
    X, weights = triple(900, 3).round(2) + 0.01, 1 + np.arange(900) % 3
    model = TwoStageCopula("gaussian", columns)
    monkeypatch.setattr(_scatter_likelihood, "_RANK_TABLES", 0)
    monkeypatch.setattr(_scatter_likelihood, "_LEAST_RANK_ROWS", 256)
    split = clone(model).fit(X, sample_weight=weights)
    monkeypatch.delattr(_scatter_likelihood.ScatterTerms, "through_ranks")
    monkeypatch.delattr(_scatter_likelihood.ScatterTerms, "rank_block_rows")
    whole = model.fit(X, sample_weight=weights)
    assert_allclose(split.params_covariance_, whole.params_covariance_, rtol=1e-9)
    assert split.penalty_ == pytest.approx(whole.penalty_, rel=1e-10)


@pytest.mark.parametrize(
    ("copula", "columns"), [("gumbel", ["gamma", "lognormal"]), ("clayton", ["weibull", "gamma"])]
)
def test_penalty_is_near_leave_one_out(copula, columns):
    X, model = skewed_pair(300, 0), TwoStageCopula(copula, columns)
    assert model.fit(X).penalty_ == pytest.approx(leave_one_out_optimism(model, X), rel=0.12)


def test_penalty_on_ranks_is_near_leave_one_out():
    # Gumbel's ranks take about 1 off p*, where Frank's would hardly show.
    X = skewed_pair(300, 0)
    model = TwoStageCopula("gumbel", "empirical", inference=False)
    held_out = 0.0
    for i in range(len(X)):
        rest = np.delete(X, i, 0)
        u = ((rest <= X[i]).sum(axis=0) + 0.5) / len(X)
        held_out += model.fit(rest).copula_.logpdf(u)
    model.set_params(inference=True).fit(X)
    assert model.penalty_components_[[0, 1]].sum() < -0.7
    assert model.penalty_ == pytest.approx(model.loglik_ - held_out, abs=0.35)


VINE = copulas.Vine([(0, 2, (), "gaussian"), (1, 2, (), "frank"), (0, 1, (2,), "gumbel")])


@pytest.mark.parametrize(
    ("copula", "columns", "method"),
    [
        ("gumbel", ["gamma", "lognormal"], "two-stage"),
        ("gumbel", ["poisson", "lognormal"], "two-stage"),
        ("frank", ["poisson", "ordinal"], "ml"),
        (VINE, ["poisson", "gamma", "lognormal"], "two-stage"),
    ],
    ids=["points", "a count", "two discrete, ml", "vine"],
)
def test_errors_and_penalty_are_derivatives_in_the_weights(copula, columns, method):
    X = triple(48, 4)[:, : len(columns)]
    X[:, 0] = X[:, 0].round() if columns[0] == "poisson" else X[:, 0]
    X[:, 1] = np.digitize(X[:, 1], [4, 7]) if columns[1] == "ordinal" else X[:, 1]
    X, groups = with_holes(X, share=0.1), np.arange(48) % 6
    model = TwoStageCopula(copula, columns, method=method, tol=1e-15)
    influence, optimism = group_derivatives(model, X, groups)
    model.fit(X, clusters=groups)
    assert_allclose(model.std_errors_, np.sqrt((influence**2).sum(axis=0) * 6 / 5), rtol=1e-3)
    assert model.penalty_ == pytest.approx(optimism.sum() * 6 / 5, rel=1e-3)


@pytest.mark.parametrize("copula", ["student", "clayton180"])
@pytest.mark.parametrize("first", ["gamma", "poisson", margins.Gamma(4, 1)], ids=str)
def test_a_search_gets_the_engines_penalty_from_terms_that_margins_share(copula, first):
    X = with_holes(triple(80, 2))
    X[:, 0] = np.ceil(X[:, 0]) if first == "poisson" else X[:, 0]
    weights = np.random.default_rng(0).integers(1, 4, len(X))
    model = TwoStageCopula(copula, [first, "weibull", "lognormal"]).fit(X, sample_weight=weights)
    penalty = two_stage_penalty(model._joint_fit().model)
    assert penalty == pytest.approx(model.penalty_, rel=1e-9)


def test_a_large_model_sums_its_equations_to_the_same_errors(monkeypatch):
    X, weights = with_holes(triple(9000, 5)), 1 + np.arange(9000) % 3
    model = TwoStageCopula("gaussian", ["gamma", "empirical", "lognormal"])
    by_rows = clone(model).fit(X, sample_weight=weights)
    monkeypatch.setattr(_sandwich, "_MANY_PARAMETERS", 0)
    model.fit(X, sample_weight=weights)
    assert_allclose(model.params_covariance_, by_rows.params_covariance_, rtol=1e-8)
    assert_allclose(model.penalty_components_, by_rows.penalty_components_, rtol=1e-8)
    assert model._joint_fit().penalty == pytest.approx(model.penalty_)


@pytest.mark.parametrize("copula", ["gumbel", "clayton"])
def test_the_thrifty_search_of_long_tables_ends_at_the_same_fit(monkeypatch, copula):
    X, model = skewed_pair(3000, 6), TwoStageCopula(copula, ["gamma", "lognormal"], method="ml")
    exact = clone(model).fit(X)
    monkeypatch.setattr(_methods, "LONG_TABLE", 0)
    model.fit(X)
    assert np.abs((model.params_ - exact.params_) / exact.std_errors_).max() < 2e-3
    assert_allclose(model.std_errors_, exact.std_errors_, rtol=3e-4)


def test_a_parameter_on_its_boundary_counts_one():
    with pytest.warns(BoundaryWarning):
        model = TwoStageCopula("gumbel", "normal").fit(skewed_pair(100, 0) * [1, -1])
    assert model.penalty_components_["copula"] == 1


def test_a_constrained_fit_has_the_errors_and_penalty_of_its_free_direction():
    # Two means, tied by t1 = 2 t0, are one mean fitted to x0 + 2 x1.
    x = np.random.default_rng(0).normal([[1], [2]], 1, (2, 50))
    basis, pooled = np.array([[1.0], [2.0]]), (x[0] + 2 * x[1]) / 5
    scores = x - basis * pooled.mean()
    inference = _sandwich.Equations(
        50 * np.eye(2), lambda _: (scores, scores), 50, None, np.array([False, True]), basis
    ).solve()
    assert_allclose(inference.covariance, basis @ basis.T * pooled.var() / 50)
    assert_allclose(inference.penalties, [5 * pooled.var(), 1])


def test_a_vines_selection_is_a_part_of_the_penalty():
    model = TwoStageCopula("vine", "gamma").fit(triple(150, 0))
    parts = model.summary().tables["Parts"].set_index("component")["p*"]
    assert parts["selection"] == model.penalty_components_["selection"] > 0
    assert model._joint_fit().penalty == pytest.approx(parts.sum()) == model.penalty_
    given = TwoStageCopula(VINE, "gamma").fit(triple(150, 0))
    assert "selection" not in given.penalty_components_


def test_the_share_of_the_variance_that_comes_from_the_margins():
    # A correlation has the variance (1 - r^2)^2 / n, and that over 1 + r^2 if scales are known.
    X = stats.norm.ppf(copulas.Gaussian(0.8).sample(20_000, random_state=0))
    for columns in "normal", "empirical":
        share = TwoStageCopula("gaussian", columns).fit(X).margin_share_
        assert share["corr"] == pytest.approx(0.64 / 1.64, abs=0.04)
    known = TwoStageCopula("gaussian", margins.Normal(0, 1)).fit(X)
    assert known.margin_share_["corr"] == pytest.approx(0, abs=1e-12)


def test_penalty_is_the_count_under_the_right_model_and_finds_the_wrong_part():
    X = skewed_pair(20_000, 1)
    right = TwoStageCopula("gumbel", ["gamma", "lognormal"]).fit(X)
    assert right.penalty_ == pytest.approx(5, abs=0.2)
    wrong = TwoStageCopula("gaussian", ["gamma", "normal"]).fit(X)
    assert wrong.penalty_components_.idxmax() == 1
    assert wrong.penalty_components_.sum() == pytest.approx(wrong.penalty_)


@pytest.mark.parametrize("columns", ["empirical", ["normal", "lognormal"]])
def test_intervals_cover(columns):
    model, runs = TwoStageCopula("gumbel", columns), 300
    limit = model.fit(skewed_pair(100_000, 10**6)).copula_.theta
    covered = 0
    for seed in range(runs):
        lower, upper = model.fit(skewed_pair(500, seed)).conf_int().iloc[-1]
        covered += lower < limit < upper
    assert stats.binomtest(covered, runs, 0.95).pvalue > 0.01


def normal_clayton_loglik(values, X):
    loc, scale, theta = values[[0, 2]], values[[1, 3]], values[4]
    u = stats.norm.cdf(X, loc, scale)
    copula = np.log1p(theta) - (1 + theta) * np.log(u).sum(axis=1)
    copula -= (2 + 1 / theta) * np.log((u**-theta).sum(axis=1) - 1)
    return np.nansum(stats.norm.logpdf(X, loc, scale)) + np.nansum(copula)


@pytest.fixture(scope="module")
def unequal():
    normal = margins.Normal(0, 1)
    X = JointDistribution(copulas.Clayton(2.5), [normal, normal]).sample(400, random_state=0)
    X[:300, 1] = np.nan
    return X


def test_full_likelihood_matches_a_general_optimiser(unequal):
    model = TwoStageCopula("clayton", "normal", method="ml").fit(unequal)
    best = optimize.minimize(
        lambda values: -normal_clayton_loglik(values, unequal),
        [0, 1, 0, 1, 2.5],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-10, "maxfev": 10_000},
    )
    assert_allclose(model.params_, best.x, atol=1e-5)
    assert model.loglik_ == pytest.approx(-best.fun, abs=1e-8)
    assert model.tic_ == model.cic_


def test_one_step_lies_between_two_stage_and_full_likelihood(unequal):
    methods = "two-stage", "one-step", "ml"
    fits = [TwoStageCopula("clayton", "normal", method=method).fit(unequal) for method in methods]
    assert fits[0].loglik_ < fits[1].loglik_ < fits[2].loglik_
    for fit in fits:
        assert fit.loglik_ == pytest.approx(normal_clayton_loglik(fit.params_.to_numpy(), unequal))
    assert not hasattr(fits[0], "tic_")


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.BoundaryWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_df_near_its_boundary_does_not_hold_back_the_one_step(seed):
    X = stats.norm.ppf(copulas.Gaussian(0.9, structure="exchangeable").sample(600, 8, seed))
    X[100:, -1] = np.nan
    model = TwoStageCopula(
        copulas.Gaussian(structure="exchangeable"), {7: "normal", None: "student"}, inference=False
    )
    staged, stepped, full = (
        model.set_params(method=method).fit(X).loglik_ for method in ("two-stage", "one-step", "ml")
    )
    assert stepped - staged > 0.8 * (full - staged)


def test_shared_scale_is_the_pooled_one():
    X = skewed_pair(200, 4)
    model = TwoStageCopula("frank", "normal", shared_params=["scale"]).fit(X)
    assert model.params_["shared", "scale"] == pytest.approx(np.sqrt(X.var(axis=0).mean()))
    assert model.margins_[0].scale == model.margins_[1].scale
    assert model.n_params_ == 4


def test_a_minimal_family_gets_errors_and_criteria():
    X = skewed_pair(60, 5, copulas.Clayton(1.5))
    model = TwoStageCopula(PlainClayton(), ["gamma", "lognormal"], tol=1e-14)
    influence = weight_derivatives(model, X, step=1e-2)
    model.fit(X)
    assert_allclose(model.std_errors_, np.sqrt((influence**2).sum(axis=0)), rtol=2e-3)
    assert model.cic_ == pytest.approx(2 * (model.loglik_ - model.penalty_))
    assert 3 < model.penalty_ < 7
