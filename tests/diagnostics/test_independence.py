import numpy as np
import pytest
from scipy import stats

from skcopula import TwoStageCopula, copulas
from skcopula.diagnostics import independence_test
from skcopula.exceptions import DataWarning
from skcopula.margins import GARCH


def pvalue(X, n_permutations=99, seed=0):
    return independence_test(X, n_permutations=n_permutations, random_state=seed).pvalue


def test_statistic_is_the_stated_sum():
    X = copulas.Frank(3).sample(400, random_state=0)
    u, j = (stats.rankdata(X, axis=0) - 0.5) / 400, np.arange(1, 9)
    a, b = (np.sqrt(2) * np.cos(np.pi * np.outer(j, column)) for column in u.T)
    expected = 400 * np.sum((a @ b.T / 400) ** 2 / np.outer(j, j))
    assert independence_test(X, n_permutations=1).statistic == pytest.approx(expected, rel=1e-4)


def test_two_by_two_table_has_the_exact_pvalue():
    X = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [7, 3, 3, 7], axis=0)
    assert pvalue(X, 3000) == pytest.approx(stats.fisher_exact([[7, 3], [3, 7]])[1], abs=0.025)


@pytest.mark.parametrize(
    "shape",
    [
        lambda x, y, e: [x, x**2 + e],
        lambda x, y, e: [np.cos(9 * x) + e / 9, np.sin(9 * x) + y / 9],
        lambda x, y, e: [x, x * e],
        lambda x, y, e: [x, y, np.sign(x * y) * np.abs(e)],
    ],
    ids=["parabola", "ring", "spread", "only in threes"],
)
def test_sees_dependence_that_is_not_monotone(shape):
    assert pvalue(np.column_stack(shape(*np.random.default_rng(0).normal(size=(3, 300))))) == 0.01


def test_size_under_ties_and_holes():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(100):
        X = np.where(rng.random((60, 3)) < 0.2, np.nan, rng.integers(3, size=(60, 3)))
        pvalues.append(pvalue(X, 9, rng))
    assert np.mean(pvalues) == pytest.approx(0.55, abs=0.1)


def test_a_model_gives_its_residuals():
    X = np.random.default_rng(0).normal(size=(200, 2))
    for t in range(1, 200):
        X[t] += 0.9 * X[t - 1]
    model = TwoStageCopula("independence", GARCH(lags=1, p=0, q=0)).fit(X)
    ours, residuals, raw = (independence_test(a, None, 1) for a in (model, model.transform(X), X))
    assert ours.statistic == residuals.statistic != raw.statistic


def test_awkward_tables():
    X = np.random.default_rng(0).normal(size=(30, 2))
    with pytest.warns(DataWarning, match="constant.*: 2"):
        assert pvalue(np.c_[X, np.ones(30)]) == pvalue(X)
    with pytest.raises(ValueError, match="two columns"):
        independence_test(X[:, :1])
    with pytest.raises(TypeError, match="column_stack"):
        independence_test(X[:, 0], X[:, 1])
