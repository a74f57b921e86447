"""Whatever carries labels is read by them, or refused."""

import threading
import warnings
from io import StringIO

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skcopula import CopulaImputer, JointDistribution, TwoStageCopula, copulas, foci, margins
from skcopula.exceptions import DataWarning
from tests.awkward import every, fit, table, weighted

X = table()
MODEL = TwoStageCopula("gaussian", "normal").fit(X)
POINT = pd.Series({"c": 7.0, "a": 9.0, "b": 3.0})
HOLED = X.mask(np.random.default_rng(0).random(X.shape) < 0.2)


@pytest.mark.parametrize("method", ["cdf", "sf", "logpdf", "rosenblatt", "probability"])
def test_a_series_is_read_by_its_labels(method):
    answer = getattr(MODEL.distribution_, method)
    assert_array_equal(answer(POINT), answer([9.0, 3.0, 7.0]))
    assert_array_equal(answer(pd.Series([9.0, 3.0, 7.0])), answer([9.0, 3.0, 7.0]))
    with pytest.raises(ValueError, match="no column 'B'"):
        answer(POINT.rename({"b": "B"}))
    with pytest.raises(ValueError, match="lacks 'b'"):
        answer(POINT.drop("b"))


def test_a_misspelt_series_is_refused_in_every_argument():
    misspelt = POINT.rename({"b": "B"})
    for call in (
        lambda: MODEL.sample(given=misspelt.drop("a")),
        lambda: MODEL.estimate(foci.Probability(lower=misspelt)),
        lambda: TwoStageCopula(margins=misspelt.map(lambda _: "normal")).fit(X),
    ):
        with pytest.raises(ValueError, match="no column 'B'"):
            call()


def test_integer_labels_in_another_order():
    joint = JointDistribution(MODEL.copula_, MODEL.margins_, [2, 0, 1])
    assert joint.cdf(pd.Series([3.0, 7.0, 9.0])) == joint.cdf([9.0, 3.0, 7.0])


def test_labelled_margins_and_correlations_of_a_distribution():
    corr = pd.DataFrame([[1, 0, 0], [0, 1, 0.8], [0, 0.8, 1]], list("cab"), list("cab"))
    own = {"c": margins.Normal(3, 1), "a": margins.Normal(1, 1), "b": margins.Normal(2, 1)}
    joint = JointDistribution(copulas.Gaussian(corr), pd.Series(own), list("abc"))
    assert [margin.loc for margin in joint.margins] == [1, 2, 3]
    assert joint.marginal(["a", "b"]).copula.correlation_matrix()[0, 1] == 0.8
    assert JointDistribution(copulas.Gaussian(corr), pd.Series(own)).names == list("cab")
    with pytest.raises(ValueError, match=r"'z'|'c'"):
        JointDistribution(copulas.Gaussian(corr), list(own.values()), list("abz"))


def polars_subclass(frame):
    class Own(pytest.importorskip("polars").DataFrame):
        pass

    return Own({column: frame[column].to_numpy() for column in frame})


def dask_frame(frame):
    return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)


@every
@pytest.mark.parametrize("kind", [polars_subclass, dask_frame])
def test_other_frames_are_read_by_name(name, kind):
    result = fit(name, kind(X))
    assert_allclose(result.answer(kind(X)), fit(name, X).answer(X))
    with pytest.raises(ValueError, match="order"):
        result.answer(kind(X[["b", "a", "c"]]))


@weighted
def test_weights_with_the_index_in_another_order_draw_a_warning(name):
    weights = pd.Series(np.arange(60) % 3 + 1.0)
    shuffled = X.sample(frac=1, random_state=0)
    assert fit(name, shuffled, sample_weight=weights).said("sample_weight.loc[X.index]")
    assert not fit(name, shuffled, sample_weight=weights[shuffled.index]).caught


@pytest.mark.parametrize("name", ["two-stage", "regressor"])
@pytest.mark.parametrize("separator", [";", "\t"])
@pytest.mark.parametrize("decimal", [".", ","])
def test_a_file_read_with_the_wrong_separator(name, separator, decimal):
    frame = pd.read_csv(StringIO(X.to_csv(sep=separator, decimal=decimal, index=False)))
    with pytest.raises(ValueError, match="sep=") as error:
        fit(name, frame)
    assert repr(separator) in str(error.value)


def test_imputers_in_threads_leave_the_warning_filters_alone():
    filters, before = warnings.filters, list(warnings.filters)
    threads = [threading.Thread(target=CopulaImputer().fit, args=[HOLED]) for _ in range(4)]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        assert warnings.filters is filters and filters == before
        threads[0].join(0.001)


def test_a_seeded_imputer_draws_anew_for_each_single_row():
    imputer = CopulaImputer(MODEL, strategy="draw", random_state=0).fit(X)
    rows = MODEL.sample(150, 1).assign(c=np.nan)
    for each in (rows, rows.iloc[[0] * 150].reset_index(drop=True)):
        filled = np.vstack([imputer.transform(each[i : i + 1]) for i in range(len(each))])
        assert stats.kstest(MODEL.distribution_.rosenblatt(filled)[:, 2], "uniform").pvalue > 1e-3
    assert_array_equal(imputer.transform(rows[:1]), imputer.transform(rows[:1]))


@pytest.mark.parametrize(
    ("inner", "outer", "is_weighted"),
    [
        (True, None, True),
        (False, None, False),
        (False, True, False),
        (None, True, True),
        ("w", None, True),
    ],
)
def test_the_imputer_follows_its_models_request_for_weights(inner, outer, is_weighted):
    weights, plain = np.arange(60) % 4, CopulaImputer(TwoStageCopula(margins="normal"))
    expected = plain.fit(HOLED, sample_weight=weights if is_weighted else None).estimator_.params_
    with sklearn.config_context(enable_metadata_routing=True):
        model = TwoStageCopula(margins="normal").set_fit_request(sample_weight=inner)
        imputer = CopulaImputer(model).set_fit_request(sample_weight=outer)
        pipeline = make_pipeline(imputer, Ridge().set_fit_request(sample_weight=True))
        alias = {"w": weights} if inner == "w" else {}
        pipeline.fit(HOLED, X["a"], sample_weight=np.ones(60) if alias else weights, **alias)
    assert_allclose(imputer.estimator_.params_, expected)


def test_a_warning_of_the_default_imputer_reaches_the_user():
    with pytest.warns(DataWarning, match="constant: 'd'"):
        CopulaImputer().fit(HOLED.assign(d=1.0))
