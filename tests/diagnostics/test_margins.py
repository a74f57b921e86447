import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from skcopula import TwoStageCopula, copulas
from skcopula.diagnostics import ks_test, lm_test
from skcopula.exceptions import DataWarning

KNOWN = TwoStageCopula("independence", "uniform").fit(copulas.Frank(1).sample(20, random_state=0))


def test_ks_is_scipys_on_the_observed_values():
    X = np.random.default_rng(0).gamma(3, size=(200, 2))
    X[:50, 1] = np.nan
    model = TwoStageCopula(margins="normal").fit(X)
    for (_, row), u in zip(ks_test(model).iterrows(), model.transform(X).T):
        expected = stats.kstest(u[u == u], "uniform")
        assert (row.statistic, row.pvalue) == pytest.approx((expected.statistic, expected.pvalue))


def test_ks_of_an_empirical_margin_has_two_samples():
    old, new = np.random.default_rng(0).normal(size=(2, 300, 2)).round(1)
    model = TwoStageCopula(margins="empirical").fit(old)
    expected, table = stats.ks_2samp(old, new[:100], method="asymp"), ks_test(model, new[:100])
    assert np.allclose(table[["statistic", "pvalue"]].T, [expected.statistic, expected.pvalue])
    with pytest.warns(DataWarning, match="by construction"):
        assert (ks_test(model)["pvalue"] == 1).all()


def test_lm_is_a_least_squares_regression():
    U = np.random.default_rng(0).random((2500, 2))
    table = lm_test(KNOWN, U, lags=3)
    for (column, moment), row in table.iterrows():
        powers = pd.DataFrame((U - U.mean(axis=0)) ** moment)
        past = pd.concat([powers.shift(lag) for lag in (1, 2, 3)], axis=1).to_numpy()[3:]
        ols = sm.OLS(powers[column].to_numpy()[3:], sm.add_constant(past)).fit()
        assert row.statistic == pytest.approx(2497 * ols.rsquared)
        assert row.pvalue == pytest.approx(stats.chi2.sf(row.statistic, 6))


def test_lm_lags_run_across_holes():
    rng = np.random.default_rng(0)
    U = rng.random((200, 2))
    holed = np.full((300, 2), np.nan)
    for j in range(2):
        holed[np.sort(rng.choice(300, 200, replace=False)), j] = U[:, j]
    assert np.allclose(lm_test(KNOWN, holed, 4, cross=False), lm_test(KNOWN, U, 4, cross=False))


def test_lm_size_with_unequal_lengths():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(80):
        U = copulas.Clayton(3).sample(300, 2, rng)
        U[:150, 1] = U[rng.random(300) < 0.1, 0] = np.nan
        pvalues.append(lm_test(KNOWN, U, 3)["pvalue"])
    assert np.mean(np.array(pvalues) < 0.1) == pytest.approx(0.1, abs=0.06)


def test_lm_finds_the_moment_and_the_column():
    z = np.random.default_rng(0).normal(size=(800, 2))
    z[1:, 1] *= np.abs(z[:-1, 0])
    model = TwoStageCopula(margins="empirical").fit(z)
    assert lm_test(model, lags=2).loc[(1, 2), "pvalue"] < 1e-10
    assert lm_test(model, lags=2, cross=False).loc[(1, 2), "pvalue"] > 1e-3


def test_lm_on_degenerate_columns():
    x = np.random.default_rng(0).random(100)
    assert (lm_test(KNOWN, np.c_[x, x], 2)["df"] == 2).all()
    coin = np.where(x > np.median(x), 0.7, 0.2)
    assert lm_test(KNOWN, np.c_[x, coin], 2).loc[(1, 2)].tolist() == [0, 1, 0]
    with pytest.raises(ValueError, match=r"Column 0 has 50 values.*fewer lags"):
        lm_test(KNOWN, np.c_[x, x][:50])
