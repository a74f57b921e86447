"""What every diagnostic does with searches, pipelines, weights, labels and constant columns."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skcopula import CopulaSearch, TwoStageCopula, copulas, diagnostics
from skcopula.exceptions import DataWarning

X = special.ndtri(copulas.Clayton(2).sample(80, random_state=0))
COUNTS = np.random.default_rng(0).integers(3, size=80)
TESTS = {
    "ks": diagnostics.ks_test,
    "lm": partial(diagnostics.lm_test, lags=2),
    "hit": partial(diagnostics.hit_test, windows=()),
    "fit": partial(diagnostics.goodness_of_fit, n_bootstrap=3, random_state=0),
    "independence": partial(diagnostics.independence_test, n_permutations=9, random_state=0),
    "vuong": diagnostics.vuong_test,
    "reality": partial(diagnostics.reality_check, n_bootstrap=9, block_length=1, random_state=0),
}
each_test = pytest.mark.parametrize("name", TESTS)


def plain(copula, rows=X, **options):
    return TwoStageCopula(copula, "normal").fit(rows, **options)


def run(name, build=plain, *arguments, **options):
    models = map(build, ["frank", "clayton"] if name in ("vuong", "reality") else ["frank"])
    result = TESTS[name](*models, *arguments, **options)
    return np.array([result.statistic, result.pvalue])


@each_test
def test_searches_and_pipelines_are_seen_through(name):
    def build(copula):
        search = CopulaSearch([copula], ["normal"])
        return make_pipeline(FunctionTransformer(np.log), search).fit(np.exp(X))

    assert np.allclose(run(name, build), run(name))
    assert np.allclose(run(name, build, np.exp(X)), run(name, plain, X))


@pytest.mark.parametrize("name", [name for name in TESTS if name != "lm"])
def test_weights_are_repeated_rows(name):
    expected = run(name, partial(plain, rows=np.repeat(X, COUNTS, axis=0)))
    assert np.allclose(run(name, partial(plain, sample_weight=COUNTS)), expected)
    assert np.allclose(run(name, partial(plain, sample_weight=COUNTS), X), expected)


def test_weights_that_a_test_cannot_take():
    model = plain("frank", sample_weight=COUNTS + 0.5)
    for test in diagnostics.lm_test, diagnostics.hit_test, TESTS["fit"], TESTS["independence"]:
        with pytest.raises(ValueError, match="sample_weight=1"):
            test(model)
        assert np.isfinite(test(model, sample_weight=1).pvalue).all()


@each_test
@pytest.mark.parametrize("labels", [["copula", "k", "all"], [("a", 1), ("k", 0), ("a", 0)]])
def test_constant_columns_and_empty_rows_are_left_out(name, labels):
    values = np.insert(np.insert(X, 1, 7.0, axis=1), [0, 30], np.nan, axis=0)
    with pytest.warns(DataWarning, match="constant"):
        result = run(name, partial(plain, rows=pd.DataFrame(values, columns=labels)))
    assert np.allclose(result, run(name))


@each_test
def test_wrong_models_and_tables(name):
    for unfitted in TwoStageCopula(), CopulaSearch():
        with pytest.raises(NotFittedError):
            run(name, lambda _, model=unfitted: model)
    with pytest.raises(TypeError, match="got Ridge"):
        run(name, lambda _: Ridge().fit(X, X))
    with pytest.raises(ValueError, match="3 features"):
        run(name, plain, np.c_[X, X[:, 0]])
    with pytest.raises(ValueError, match="nothing to test"):
        run(name, plain, X * np.nan)
