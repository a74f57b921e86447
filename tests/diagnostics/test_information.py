import numpy as np
import pandas as pd
import pytest
from scipy import special

from skcopula import CopulaRegressor, TwoStageCopula, censored, copulas
from skcopula.diagnostics import _information, information_test
from skcopula.diagnostics._rows import Rows


def normal(copula, n):
    return pd.DataFrame(special.ndtri(copula.sample(n, random_state=0)), columns=["a", "b"])


def test_the_statistic_is_p_star_less_the_count():
    model = TwoStageCopula("clayton", "normal").fit(normal(copulas.Clayton(2), 300))
    table = information_test(model, n_bootstrap=39, random_state=0)
    assert table.index.tolist() == ["a", "b", "copula", "all"]
    np.testing.assert_allclose(table["penalty"], [*model.penalty_components_, model.penalty_])
    np.testing.assert_allclose(table["statistic"], table["penalty"] - [2, 2, 1, 5])
    assert table.loc["all", "pvalue"] > 0.05
    assert table.equals(information_test(model, n_bootstrap=39, random_state=0, n_jobs=1))


def test_it_finds_the_part_with_the_wrong_tail():
    X = normal(copulas.Student(0.3, 2), 600)
    table = information_test(TwoStageCopula("gaussian", "normal").fit(X), None, 59, random_state=0)
    assert table.loc["copula", "pvalue"] == 2 / 60 and table.loc["copula", "statistic"] > 0.4
    assert table.loc[["a", "b"], "pvalue"].min() > 2 / 60


def test_other_rows_and_weights_are_refitted():
    X, counts = normal(copulas.Frank(4), 120), np.arange(120) % 3
    repeated = X.loc[X.index.repeat(counts)]
    model = TwoStageCopula("frank", "normal")
    expected = information_test(model.fit(repeated), n_bootstrap=3, random_state=0)
    for table in (
        information_test(model.fit(X, sample_weight=counts), n_bootstrap=3, random_state=0),
        information_test(model.fit(X), repeated, n_bootstrap=3, random_state=0),
    ):
        np.testing.assert_allclose(table, expected, rtol=1e-6)


@pytest.mark.parametrize("side", [1, -1])
def test_simulated_tables_have_the_holes_and_the_censoring(side):
    X = normal(copulas.Gaussian(0.5), 2000)
    limits = np.random.default_rng(1).choice([0.0, 1.0, 9.0], len(X))
    flags = {"right" if side > 0 else "left": X["a"] > limits}
    X = X.assign(
        a=censored(side * np.minimum(X["a"], limits), **flags), b=X["b"].where(X.index > 99)
    )
    simulation, _ = _information._Simulation.of(
        Rows.of(TwoStageCopula(margins="normal").fit(X), None)
    )
    drawn = simulation.draw(np.random.default_rng(0))
    lower, upper = drawn.bounds[0]
    shares = [np.mean((lower < upper) & (side * drawn.values[0] == limit)) for limit in (0, 1)]
    np.testing.assert_allclose(shares, special.ndtr([0, -1]) / 3, atol=0.025)
    assert sum(shares) == pytest.approx(np.mean(lower < upper))
    assert np.array_equal(np.isnan(drawn.values[1]), X["b"].isna())


def test_a_regressor_with_empty_rows():
    features = np.linspace(-1, 1, 150)[:, None]
    Y = normal(copulas.Frank(4), 150) + 3 * features
    Y.iloc[[0, 70]] = np.nan
    table = information_test(CopulaRegressor("frank").fit(features, Y), None, 19, random_state=0)
    assert table["n_params"].tolist() == [3, 3, 2, 8] and table.loc["all", "pvalue"] > 0.1


def test_refusals():
    X = normal(copulas.Frank(4), 100)
    binned = X.assign(a=pd.IntervalIndex.from_arrays(X["a"] - 0.1, X["a"] + 0.1))
    for model, message in [
        (TwoStageCopula("frank", "normal", covariance="serial").fit(X), "independent rows"),
        (TwoStageCopula("independence", "empirical").fit(X), "no free parameter"),
        (TwoStageCopula("frank", "normal").fit(binned), "'a' is censored on both sides"),
    ]:
        with pytest.raises(ValueError, match=message):
            information_test(model, n_bootstrap=3)
