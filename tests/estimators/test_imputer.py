import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.frozen import FrozenEstimator
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks as checks

from skcopula import (
    CopulaImputer,
    CopulaSearch,
    JointDistribution,
    TwoStageCopula,
    copulas,
    margins,
)
from skcopula.exceptions import DataWarning, DegenerateFitWarning
from tests.copulas.minimal import Lopsided
from tests.distribution.cases import COPULA_IDS, COPULAS, MATRIX, MIXED

STRATEGIES = ["median", "mean", "draw"]
WINE = load_wine(as_frame=True).data
tiny_tables = pytest.mark.filterwarnings(
    "ignore::skcopula.exceptions.CopulaWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)


def with_holes(X, share=0.2):
    holes = np.random.default_rng(0).random(X.shape) < share
    return X.mask(holes) if isinstance(X, pd.DataFrame) else np.where(holes, np.nan, X)


def imputer_of(joint, strategy="median"):
    """An imputer whose model is this distribution, with nothing estimated."""
    model = TwoStageCopula(joint.copula, joint.margins, inference=False)
    return CopulaImputer(model, strategy=strategy, random_state=0).fit(joint.sample(30, 0))


def every_pattern(joint):
    holes = np.array(list(itertools.product([False, True], repeat=joint.dim)))
    return np.where(holes, np.nan, joint.sample(len(holes), 1))


def known(row):
    return {j: x for j, x in enumerate(row) if x == x}


@pytest.mark.parametrize(
    ("copula", "dim"), [*COPULAS, (Lopsided(0.9), 2)], ids=[*COPULA_IDS, "user-defined"]
)
def test_the_median_is_the_conditional_quantile(copula, dim):
    joint = JointDistribution(copula, MIXED[:dim])
    X = every_pattern(joint)
    filled = imputer_of(joint).transform(X)
    for (i, j), x in np.ndenumerate(X):
        expected = x if x == x else joint.conditional_quantile(j, 0.5, known(X[i]))
        assert filled[i, j] == pytest.approx(expected, rel=1e-8, abs=1e-10)


def test_the_lognormal_mean_has_its_closed_form():
    joint = JointDistribution(copulas.Gaussian(MATRIX), [margins.LogNormal(0, 2)] * 4)
    X = every_pattern(joint)
    for row, filled in zip(X, imputer_of(joint, "mean").transform(X)):
        o, m = row == row, row != row
        slopes = np.linalg.solve(MATRIX[o][:, o], MATRIX[o][:, m])
        variance = 4 * np.diag(MATRIX[m][:, m] - MATRIX[m][:, o] @ slopes)
        assert_allclose(filled[m], np.exp(np.log(row[o]) @ slopes + variance / 2), rtol=1e-10)


@pytest.mark.parametrize(
    ("copula", "dim"),
    [*COPULAS[2:5], *COPULAS[-12::2]],
    ids=[*COPULA_IDS[2:5], *COPULA_IDS[-12::2]],
)
def test_means_and_draws_agree_with_conditional_sampling(copula, dim):
    joint = JointDistribution(copula, MIXED[:dim])
    row = np.array([np.nan, 12.0, np.nan, 0.3][:dim])
    sample = joint.sample(2**13, 0, known(row), quasi_random=True)
    mean = imputer_of(joint, "mean").transform([row])[0]
    assert_allclose(mean, sample.mean(axis=0), atol=2e-3)
    draws = imputer_of(joint, "sample").transform(np.tile(row, (4000, 1)))
    for weights in ([1, 0, 0, 0], [1, 0, 1, 0], [1, 0, -2, 0]):
        assert stats.ks_2samp(draws @ weights[:dim], sample @ weights[:dim]).pvalue > 1e-3


@pytest.mark.parametrize("df", [0.05, 3])
def test_student_rows_far_in_the_tails(df):
    joint = JointDistribution(copulas.Student(MATRIX, df), [margins.Normal(0, 1)] * 4)
    X = np.array([[40, np.nan, -39, np.nan], [np.nan, 0, 1e-3, -12]])
    filled = imputer_of(joint).transform(X)
    for i, j in np.argwhere(np.isnan(X)):
        assert filled[i, j] == pytest.approx(joint.conditional_quantile(j, 0.5, known(X[i])))
    for strategy in STRATEGIES:
        assert np.isfinite(imputer_of(joint, strategy).transform(X)).all()


def test_draws_keep_the_distribution_also_in_empty_rows():
    joint = JointDistribution(copulas.Student(MATRIX, 4), MIXED)
    filled = imputer_of(joint, "draw").transform(with_holes(joint.sample(5000, 3), 0.6))
    cells = np.histogramdd(joint.rosenblatt(filled), bins=3, range=[(0, 1)] * 4)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_observed_values_and_the_input_are_untouched(strategy):
    X = with_holes(WINE.to_numpy())
    before, imputer = X.copy(), CopulaImputer(strategy=strategy, random_state=0)
    filled = imputer.fit_transform(X)
    assert_array_equal(X, before)
    assert_array_equal(filled[X == X], X[X == X])
    assert (filled >= np.nanmin(X, axis=0)).all() and (filled <= np.nanmax(X, axis=0)).all()
    assert_array_equal(imputer.transform(X), filled)
    is_same = np.array_equal(imputer.set_params(random_state=None).transform(X), filled)
    assert is_same == (strategy != "draw")


@pytest.mark.parametrize("strategy", ["median", "mean"])
def test_new_patterns_and_empty_rows(strategy):
    imputer, X = CopulaImputer(strategy=strategy).fit(WINE), with_holes(WINE, 0.5)[:20].copy()
    X.iloc[0] = np.nan
    filled = imputer.transform(X)
    assert_allclose(filled[0], getattr(WINE, strategy)(), rtol=0.01)
    assert_allclose(imputer.transform(X[5:6]), filled[5:6], rtol=1e-10)


def errors(imputer, X):
    holed = with_holes(X)
    return np.sqrt(
        np.mean(((imputer.fit_transform(holed) - X) / X.std(axis=0))[holed != holed] ** 2)
    )


def test_hundreds_of_patterns_beat_the_nearest_neighbours():
    X = stats.zscore(load_breast_cancer().data)
    assert errors(CopulaImputer(), X) < 0.8 * errors(KNNImputer(), X)


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(25, 3)) @ rng.normal(size=(3, 60)) + 0.3 * rng.normal(size=(25, 60))
    with pytest.warns(DegenerateFitWarning):
        assert errors(CopulaImputer(), X) < 0.7 * errors(SimpleImputer(), X)


@tiny_tables
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_constant_duplicate_discrete_and_single_columns(strategy):
    x = np.arange(40.0)
    X = with_holes(np.column_stack([x, np.full(40, 7), 2 * x, x % 2]), 0.1)
    imputer = CopulaImputer(strategy=strategy, random_state=0)
    filled = imputer.fit_transform(X)
    assert (filled[:, 1] == 7).all()
    assert np.median(np.abs(filled[:, 0] - x)[np.isnan(X[:, 0])]) < 5
    assert strategy == "mean" or set(filled[:, 3]) == {0, 1}
    for columns in ([0], [1], [0, 1], [0, 3]):
        assert np.isfinite(imputer.fit_transform(X[:, columns])).all()


def test_a_value_outside_the_support_is_kept_but_not_used():
    imputer = imputer_of(JointDistribution(copulas.Gumbel(2), MIXED[:3]))
    with pytest.warns(DataWarning, match="columns 1 lie outside the support"):
        filled = imputer.transform([[np.nan, -1, 2], [np.nan, -1, np.nan]])
    expected = imputer.transform([[np.nan, np.nan, 2], [np.nan] * 3])
    expected[:, 1] = -1
    assert_array_equal(filled, expected)


def test_indicators_and_names_are_those_of_scikit_learn():
    X = WINE.iloc[:, :3].copy()
    X.iloc[::7, 1] = np.nan
    ours, theirs = (
        kind(add_indicator=True).set_output(transform="pandas").fit(X).transform(with_holes(X)[9:])
        for kind in (CopulaImputer, SimpleImputer)
    )
    assert list(ours.columns) == list(theirs.columns)
    assert ours.iloc[:, 3:].equals(theirs.iloc[:, 3:])


def test_empty_columns():
    X = WINE.iloc[:, :3].assign(empty=np.nan)
    with pytest.raises(ValueError, match=r"only NaN: 'empty'.*keep_empty_features=True"):
        CopulaImputer().fit(X)
    with pytest.warns(DataWarning, match="constant: 'empty'"):
        assert_array_equal(CopulaImputer(keep_empty_features=True).fit_transform(X), X.fillna(0))


def test_weights_are_repeated_rows():
    X, weights = with_holes(WINE.to_numpy()[:, :4]), np.arange(178) % 3
    weighted = CopulaImputer().fit(X, sample_weight=weights)
    repeated = CopulaImputer().fit(X.repeat(weights, axis=0))
    assert_allclose(weighted.transform(X), repeated.transform(X), rtol=1e-6)


def test_maximum_likelihood_mends_holes_that_depend_on_another_column():
    X = JointDistribution(copulas.Gaussian(0.8), [margins.Normal(0, 1)] * 2).sample(4000, 0)
    holed = np.column_stack([X[:, 0], np.where(X[:, 0] > 0, np.nan, X[:, 1])])
    filled = CopulaImputer(TwoStageCopula("gaussian", "normal", method="ml")).fit_transform(holed)
    slope, intercept = np.polyfit(*X[X[:, 0] <= 0].T, 1)
    assert_allclose(filled[X[:, 0] > 0, 1], intercept + slope * X[X[:, 0] > 0, 0], atol=1e-5)


def test_searches_frozen_models_and_pipelines():
    X = with_holes(WINE[["flavanoids", "total_phenols"]])
    search = CopulaSearch(["gaussian", "frank"], ["normal"])
    imputer = CopulaImputer(search).fit(X)
    assert not hasattr(search, "best_estimator_")
    frozen = CopulaImputer(FrozenEstimator(imputer.estimator_.best_estimator_)).fit(X[:5])
    assert_array_equal(frozen.transform(X), imputer.transform(X))
    pipeline = make_pipeline(CopulaImputer(TwoStageCopula(margins="empirical")), Ridge())
    grid = {"copulaimputer__estimator__copula": ["independence", "gaussian"]}
    best = GridSearchCV(pipeline, grid, cv=3, scoring="neg_mean_squared_error")
    assert best.fit(X, WINE["flavanoids"]).best_index_ == 1


@tiny_tables
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategy": "mode"}, "strategy must be one of 'median'"),
        ({"add_indicator": "yes"}, "add_indicator must be"),
        ({"estimator": "gaussian"}, "must be a TwoStageCopula"),
        ({"estimator": SimpleImputer()}, "must be a TwoStageCopula"),
        ({"estimator": TwoStageCopula(margins="garch")}, "'alcohol' has a time-varying margin"),
        ({"estimator": TwoStageCopula(margins="cauchy"), "strategy": "mean"}, "no finite mean"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        CopulaImputer(**arguments).fit_transform(with_holes(WINE.iloc[:, :2]))


@tiny_tables
@pytest.mark.parametrize("arguments", [{}, {"strategy": "draw", "add_indicator": True}])
def test_check_estimator(arguments):
    checks.check_estimator(CopulaImputer(**arguments), on_skip=None)
