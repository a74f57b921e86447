import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skcopula import TwoStageCopula
from skcopula.exceptions import DegenerateFitWarning, SelectionWarning
from skcopula.model_selection import InSample, aic2ml_scorer, cic_scorer, xvcic_scorer
from tests.brute_force import skewed_pair

GRID = {"copula": ["clayton", "gumbel", "frank"]}
MODEL = TwoStageCopula(margins=["gamma", "lognormal"])


@pytest.fixture(scope="module")
def X():
    return pd.DataFrame(skewed_pair(300, 0), columns=["loss", "cost"])


def separate(X, attribute, margins=MODEL.margins, **options):
    fits = (TwoStageCopula(copula, margins).fit(X, **options) for copula in GRID["copula"])
    return [getattr(fit, attribute) for fit in fits]


@pytest.mark.parametrize(
    ("scorer", "attribute", "margins", "n_jobs"),
    [
        (cic_scorer, "cic_", MODEL.margins, 2),
        (aic2ml_scorer, "aic2ml_", MODEL.margins, None),
        (xvcic_scorer, "cic_", "empirical", None),
    ],
)
def test_grid_search_ranks_by_the_criterion(X, scorer, attribute, margins, n_jobs):
    scorer = pickle.loads(pickle.dumps(scorer))
    model = TwoStageCopula(margins=margins)
    search = GridSearchCV(model, GRID, scoring=scorer, cv=InSample(), n_jobs=n_jobs).fit(X)
    assert_allclose(search.cv_results_["mean_test_score"], separate(X, attribute, margins))
    assert search.best_params_ == {"copula": "gumbel"}
    assert search.score(X) == pytest.approx(search.best_score_)


def test_cic_is_computed_when_the_fit_skipped_it(X):
    model = TwoStageCopula("gumbel", MODEL.margins, inference=False).fit(X)
    assert cic_scorer(model, X) == pytest.approx(separate(X, "cic_")[1])


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("in_dict", [False, True])
def test_weights(X, routing, in_dict):
    weights = np.random.default_rng(0).integers(0, 4, len(X))
    scoring = {"score": cic_scorer, "aic": aic2ml_scorer} if in_dict else cic_scorer
    with sklearn.config_context(enable_metadata_routing=routing):
        model = sklearn.clone(MODEL)
        model = model.set_fit_request(sample_weight=True) if routing else model
        search = GridSearchCV(model, GRID, scoring=scoring, cv=InSample(), refit="score")
        search.fit(X, sample_weight=weights)
    expected = separate(X.loc[X.index.repeat(weights)], "cic_")
    assert_allclose(search.cv_results_["mean_test_score"], expected)


def test_sees_through_a_pipeline_that_changes_last_digits(X):
    rng = np.random.default_rng(0)
    noise = FunctionTransformer(lambda Z: Z * (1 + 1e-9 * rng.normal(size=Z.shape)))
    model = TwoStageCopula(margins="normal")
    pipeline = Pipeline([("scale", StandardScaler()), ("noise", noise), ("model", model)])
    grid = {"model__copula": GRID["copula"]}
    search = GridSearchCV(pipeline, grid, scoring=cic_scorer, cv=InSample()).fit(X)
    expected = separate(StandardScaler().fit_transform(X), "cic_", "normal")
    assert_allclose(search.cv_results_["mean_test_score"], expected)


def test_ordinary_folds_warn_with_one_text(X):
    with pytest.warns(SelectionWarning, match="InSample") as record:
        search = GridSearchCV(MODEL, GRID, scoring=cic_scorer, cv=2).fit(X)
    assert len({str(warning.message) for warning in record}) == 1
    assert_allclose(search.cv_results_["split0_test_score"], separate(X[150:], "cic_"))
    with pytest.warns(SelectionWarning, match="InSample"):
        assert search.score(X * 1.01) == search.best_estimator_.cic_


def test_each_scorer_points_to_the_other(X):
    with pytest.warns(SelectionWarning, match="xvcic_scorer"):
        cic_scorer(TwoStageCopula(margins={"loss": "empirical"}).fit(X), X)
    with pytest.warns(SelectionWarning, match="use cic_scorer"):
        xvcic_scorer(TwoStageCopula().fit(X), X)


def test_a_regularised_fit_ranks_last(X):
    twins = X.assign(cost=X["loss"])
    grid = {"copula": ["gaussian", "independence"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DegenerateFitWarning)
        model = TwoStageCopula(margins="gamma")
        search = GridSearchCV(model, grid, scoring=cic_scorer, cv=InSample()).fit(twins)
    assert search.best_params_ == {"copula": "independence"}


def test_other_estimators_are_refused(X):
    with pytest.raises(TypeError, match="Ridge"):
        cic_scorer(Ridge().fit(X, X["loss"]), X)
