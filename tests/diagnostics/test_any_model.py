"""Diagnostics of counts, censored values, regressors, vines, DCC and dependent rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from skcopula import (
    CopulaRegressor,
    JointDistribution,
    TwoStageCopula,
    censored,
    copulas,
    diagnostics,
    margins,
)
from skcopula.diagnostics._rows import Rows
from skcopula.exceptions import DataWarning

COUNTS = JointDistribution(copulas.Clayton(3), [margins.Poisson(1.0)] * 2, ["a", "b"])


def copula_hits(model, *rows, **options):
    table = diagnostics.hit_test(model, *rows, margin_regions=[], windows=(), **options)
    return table.loc["copula"]


def test_counts_pass_under_their_own_model_and_fail_under_another():
    X = COUNTS.sample(3000, random_state=0)
    right = TwoStageCopula(COUNTS.copula, COUNTS.margins).fit(X)
    assert diagnostics.ks_test(right)["pvalue"].min() > 0.01
    assert diagnostics.lm_test(right, lags=2)["pvalue"].min() > 0.001
    # The lowest tenth lies inside the zeros, where draws made column by column would miss the tail.
    assert copula_hits(right)["pvalue"].min() > 0.01
    wrong = TwoStageCopula("gumbel", margins.Poisson(1.2)).fit(X)
    assert diagnostics.ks_test(wrong)["pvalue"].max() < 1e-6
    assert copula_hits(TwoStageCopula("gumbel", "poisson").fit(X)).loc["all", "pvalue"] < 1e-6


def test_draws_follow_the_seed_and_weights_are_repeated_rows():
    cells = COUNTS.sample(500, random_state=0).value_counts()
    rows, model = cells.index.to_frame(index=False), TwoStageCopula("clayton", "poisson")
    weighted = diagnostics.ks_test(model.fit(rows, sample_weight=cells.to_numpy()))
    np.testing.assert_allclose(
        weighted, diagnostics.ks_test(model.fit(rows.loc[rows.index.repeat(cells)]))
    )
    assert not diagnostics.ks_test(model, random_state=1).equals(diagnostics.ks_test(model))


def test_the_family_is_fitted_to_wide_ties_as_intervals():
    model = TwoStageCopula("clayton", "empirical").fit(COUNTS.sample(500, random_state=0))
    result = diagnostics.goodness_of_fit(model, n_bootstrap=1, random_state=0)
    assert result.copula.theta == pytest.approx(model.copula_.theta)


def test_censored_values():
    X = pd.DataFrame(
        special.ndtri(copulas.Gumbel(2).sample(800, random_state=0)), columns=["a", "b"]
    )
    X["a"] = censored(X["a"].clip(upper=0.5), right=X["a"] > 0.5)
    right, wrong = (TwoStageCopula(name, "normal").fit(X) for name in ("gumbel", "clayton"))
    assert diagnostics.ks_test(right)["pvalue"].min() > 0.05
    assert copula_hits(right).loc["all", "pvalue"] > 0.01
    fits = [
        diagnostics.goodness_of_fit(m, method="multiplier", random_state=0) for m in (right, wrong)
    ]
    assert fits[0].pvalue > 0.01 > fits[1].pvalue
    assert diagnostics.vuong_test(right, wrong).statistic > 4
    assert diagnostics.independence_test(right, n_permutations=19, random_state=0).pvalue == 0.05
    with pytest.raises(ValueError, match="'a' is censored"):
        diagnostics.independence_test(X)


def test_censored_counts_are_not_compared_with_a_density():
    X = JointDistribution("independence", [margins.Poisson(400.0)] * 2).sample(60, random_state=0)
    X = pd.DataFrame({"a": censored(X[:, 0], right=X[:, 0] > 420), "b": X[:, 1]})
    a, b = (TwoStageCopula("independence", name).fit(X) for name in ("poisson", "normal"))
    with pytest.raises(
        ValueError, match=r"'a' is censored.* probability where another gives a den"
    ):
        diagnostics.vuong_test(a, b)


def test_the_fitted_order_of_a_category_does_not_show_as_dependence():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"kind": pd.Categorical(rng.integers(12, size=200)), "x": rng.normal(size=200)}
    )
    model = TwoStageCopula("gaussian", {"x": "normal"}).fit(X)
    of_model, of_data = (diagnostics.independence_test(one, n_permutations=1) for one in (model, X))
    assert of_model.statistic == pytest.approx(of_data.statistic)


def test_a_regressor_is_tested_on_its_residuals():
    rng = np.random.default_rng(0)
    x, (first, noise) = rng.uniform(-1, 1, 1500), rng.normal(size=(2, 1500))
    rho = np.tanh(1.5 * x)
    Y = np.c_[first, rho * first + np.sqrt(1 - rho**2) * noise] + 4 * x[:, None]
    features, fixed = x[:, None], CopulaRegressor(copula_features=None).fit(x[:, None], Y)
    model = CopulaRegressor().fit(features, Y)
    residuals = (Y - model.predict(features))[:500, 0] / model.margins_[0].scale
    distance = diagnostics.ks_test(model, features[:500], Y[:500])["statistic"].iloc[0]
    assert distance == pytest.approx(stats.kstest(residuals, "norm").statistic)
    positive = x > 0.3
    assert copula_hits(model, features[positive], y=Y[positive]).loc["all", "pvalue"] > 0.01
    assert copula_hits(fixed, features[positive], y=Y[positive]).loc["all", "pvalue"] < 1e-6
    assert diagnostics.vuong_test(model, fixed).statistic > 5
    assert diagnostics.goodness_of_fit(model, method="multiplier", random_state=0).pvalue > 0.05
    with pytest.raises(ValueError, match="responses as y="):
        diagnostics.ks_test(model, features[:500])


@pytest.mark.parametrize("is_censored", [False, True])
def test_a_regressors_intervals_are_drawn_under_each_rows_copula(is_censored):
    rng = np.random.default_rng(0)
    x, (first, noise) = rng.uniform(-1, 1, (400, 1)), rng.normal(size=(2, 400))
    rho = np.tanh(2 * x[:, 0])
    Z = np.c_[first, rho * first + np.sqrt(1 - rho**2) * noise]
    if is_censored:
        Y = pd.DataFrame({j: censored(z.clip(max=0), right=z > 0) for j, z in enumerate(Z.T)})
    else:
        Y = stats.poisson.ppf(special.ndtr(Z), 1)
    model = CopulaRegressor(margins="normal" if is_censored else "poisson", margin_features=None)
    rows = Rows.of(model.fit(x, Y), None, 1 + np.arange(400) % 2).unrolled("a test")
    a, b = special.ndtri(special.expit(rows.latent([0, 1])))
    truth = np.repeat(rho, 1 + np.arange(400) % 2)
    # Draws made within each interval on its own leave more than 2.
    assert np.var((b - truth * a) / np.sqrt(1 - truth**2)) == pytest.approx(1, abs=0.2)


def test_dcc_gives_each_row_its_own_chance_of_a_hit():
    truth = JointDistribution(copulas.DCC(corr=0.3, a=0.1, b=0.88), [margins.Normal(0, 1)] * 2)
    X = truth.forecast(600, 1, 0)[0]
    model = TwoStageCopula("dcc", "normal").fit(X)
    rho = model.conditional_correlation(X)[:, 0, 1]
    table = copula_hits(model, regions=[([0, 0], [0.5, 0.5])])
    chances, hits = 0.25 + np.arcsin(rho) / (2 * np.pi), model.transform(X).max(axis=1) <= 0.5
    assert table.loc[1, "expected"] == pytest.approx(chances.sum())

    def deviance(shift):
        return (
            -2 * stats.bernoulli(special.expit(special.logit(chances) + shift)).logpmf(hits).sum()
        )

    ratio = deviance(0) - optimize.minimize_scalar(deviance, bounds=(-1, 1)).fun
    assert table.loc[1, "statistic"] == pytest.approx(ratio, abs=1e-6)
    result = diagnostics.goodness_of_fit(model, n_bootstrap=19, random_state=0)
    assert result.pvalue > 0.05 and result.copula is None


def test_a_vine_of_gaussian_pairs_is_tested_as_the_gaussian_copula():
    U = copulas.Gaussian(0.6, structure="ar1").sample(150, 3, random_state=0)
    edges = [(0, 1, (), "gaussian"), (1, 2, (), "gaussian"), (0, 2, (1,), "gaussian")]
    vine, plain = (TwoStageCopula(c, "empirical").fit(U) for c in (copulas.Vine(edges), "gaussian"))
    np.testing.assert_allclose(*(diagnostics.hit_test(m)["expected"] for m in (vine, plain)), 0.02)
    a, b = (
        diagnostics.goodness_of_fit(m, method="multiplier", random_state=0) for m in (vine, plain)
    )
    assert a.pvalue == pytest.approx(b.pvalue, abs=0.1)


def test_dependent_rows_enter_vuongs_test_and_are_named_by_the_others():
    X = special.ndtri(copulas.Clayton(1).sample(150, random_state=0))
    rows, clusters = np.repeat(X, 4, axis=0), np.arange(600) // 4
    names = "clayton", "frank"
    alone = [TwoStageCopula(name, "normal").fit(X) for name in names]
    models = [TwoStageCopula(name, "normal").fit(rows, clusters=clusters) for name in names]
    expected = diagnostics.vuong_test(*alone).statistic * (149 / 150) ** 0.5
    assert diagnostics.vuong_test(*models).statistic == pytest.approx(expected, rel=1e-5)
    with pytest.warns(DataWarning, match="takes the rows to be independent"):
        diagnostics.ks_test(models[0])


def test_a_vine_of_levels_passes_its_own_hit_tests():
    pairs = copulas.Clayton(2), copulas.Clayton(2), copulas.Frank(4)
    vine = copulas.Vine([(0, 1, (), pairs[0]), (1, 2, (), pairs[1]), (0, 2, (1,), pairs[2])])
    truth = JointDistribution(vine, [margins.Binomial(n, 0.4) for n in (2, 1, 2)])
    model = TwoStageCopula(vine, truth.margins).fit(truth.sample(3000, random_state=0))
    table = diagnostics.hit_test(model, windows=(), margin_regions=[])
    assert table.xs("all", level="region")["pvalue"].min() > 0.01
