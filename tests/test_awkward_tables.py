"""Tables of every type and in every state of disrepair, given to every estimator."""

import copy
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcopula import CopulaRegressor, CopulaSearch, TwoStageCopula
from skcopula.copulas import Frank
from tests.awkward import changed, every, fit, fit_model, is_finite, table, weighted

X = table()
WHOLE = (X * 1000).round()


def _polars(frame):
    return pytest.importorskip("polars").DataFrame({c: frame[c].to_numpy() for c in frame})


def _arrow(frame):
    pytest.importorskip("pyarrow")
    return frame.astype("float64[pyarrow]")


def _masked(frame):
    return np.ma.masked_equal(frame.fillna(-1).to_numpy(), -1)


WITH_GAPS = {
    "float32": lambda frame: frame.astype("float32"),
    "Float64": lambda frame: frame.astype("Float64"),
    "Int64": lambda frame: frame.astype("Int64"),
    "arrow": _arrow,
    "Decimal": lambda frame: frame.map(lambda x: Decimal(x) if x == x else None),
    "object": lambda frame: frame.astype(object).where(frame.notna(), pd.NA),
    "sparse": lambda frame: frame.astype(pd.SparseDtype(float)),
    "polars": _polars,
    "list": lambda frame: frame.to_numpy().tolist(),
    "tuples": lambda frame: tuple(frame.itertuples(index=False)),
    "masked": _masked,
    "masked rows": lambda frame: list(_masked(frame)),
    "fortran": lambda frame: np.asfortranarray(frame.to_numpy()),
    "big-endian": lambda frame: frame.to_numpy().astype(">f8"),
}


@every
@pytest.mark.parametrize("kind", WITH_GAPS)
def test_any_type_gives_what_float64_gives(name, kind):
    plain = WHOLE.copy()
    plain.iloc[5, slice(None) if name in ("gamma", "mixture") else 1] = np.nan
    given = WITH_GAPS[kind](plain)
    before = repr(given)
    ours, theirs = fit(name, given), fit(name, plain)
    assert_allclose(ours.dependence, theirs.dependence, rtol=1e-12)
    assert_allclose(ours.answer(given), theirs.answer(plain), rtol=1e-12)
    assert repr(given) == before


@every
def test_integers_and_booleans(name):
    given = WHOLE.astype({"a": "int16", "b": "uint64"}).assign(c=X["c"] > 7)
    assert_array_equal(fit(name, given).dependence, fit(name, given.astype(float)).dependence)


@every
def test_the_callers_array_is_neither_changed_nor_kept(name):
    given = X.to_numpy().copy(order="F")
    given.flags.writeable = False
    result = fit(name, given)
    before = copy.deepcopy(result.answer(X.to_numpy()))
    given.flags.writeable = True
    given[:] = 0
    assert_array_equal(result.answer(X.to_numpy()), before)


@every
def test_every_column_that_is_no_number_is_named(name):
    given = X.assign(
        town="Oslo",
        day=pd.date_range("2020-01-01", periods=len(X), tz="UTC"),
        wait=pd.to_timedelta(np.arange(len(X)), unit="D"),
        code=pd.Series(["x"] * len(X), dtype="string"),
    )
    with pytest.raises(ValueError, match=r"'town', 'day', 'wait', 'code'.*category.*Drop.*index"):
        fit(name, given)


@every
@pytest.mark.parametrize(("text", "hint"), [("1,5", "decimal="), ("n/a", "na_values=")])
def test_text_among_numbers(name, text, hint):
    for given in changed(X, 7, "b", text), changed(X.astype(str), 7, "b", text):
        with pytest.raises(ValueError, match=f"'b'.*'{text}'.*row 7.*{hint}"):
            fit(name, given)


@every
def test_infinity_is_located(name):
    with pytest.raises(ValueError, match=r"'b'.*infinite.*row 7"):
        fit(name, changed(X, 7, "b", -np.inf))


@every
def test_rows_that_are_all_missing_are_ignored(name):
    padded = fit(name, X.reindex(range(-3, len(X) + 20)))
    assert_allclose(padded.dependence, fit(name, X).dependence, rtol=1e-12)
    assert not padded.caught


@every
def test_empty_columns_are_named(name):
    with pytest.raises(ValueError, match="'b', 'c'"):
        fit(name, X.assign(b=np.nan, c=None))


@weighted
def test_columns_never_observed_together_are_named(name):
    given = X.assign(b=X["b"][:30], c=X["c"][30:])
    if name == "search":
        assert "('b', 'c')" in fit(name, given).model.results_["status"].iloc[-1]
    with pytest.raises(ValueError, match=r"together: \('b', 'c'\)"):
        fit(name, given, "gaussian")
    assert is_finite(fit(name, given, "frank").dependence)


LABELS = [
    [2, 0, 1],
    [("x", 1), ("x", 2), ("y", 1)],
    pd.MultiIndex.from_tuples([("x", "p"), ("x", "q"), ("y", "p")]),
    ["a b", "a__b", "copula"],
    ["shared", 7, 2.5],
    pd.to_datetime(["2020", "2021", "2022"]),
]


@every
@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: str(labels[0]))
def test_awkward_labels(name, labels):
    given = X.set_axis(pd.Index(labels, tupleize_cols=False), axis=1)
    result = fit(name, given, margin={labels[1]: "lognormal", None: "normal"})
    plain = fit(name, X, margin=["normal", "lognormal", "normal"])
    assert_allclose(result.answer(given), plain.answer(X))
    assert list(result.sample(2).columns) == list(labels)
    if hasattr(result.model, "summary"):
        assert result.model.summary()
    if hasattr(result.joint, "params_"):
        assert result.joint.params_.index.is_unique


@every
def test_duplicate_labels_are_named(name):
    with pytest.raises(ValueError, match="duplicates: 'a'"):
        fit(name, X.set_axis(["a", "b", "a"], axis=1))


@every
@pytest.mark.parametrize("labels", [["a", "b", "c"], [0, 1, 2], [(1, 1), (1, 2), (2, 1)]], ids=str)
def test_columns_in_another_order_are_refused(name, labels):
    given = X.set_axis(labels, axis=1)
    with pytest.raises(ValueError, match="order"):
        fit(name, given).answer(given.iloc[:, ::-1])


@pytest.mark.parametrize("name", ["two-stage", "search", "focused", "regressor", "gamma"])
def test_markup_in_a_label_stays_text(name):
    given = X.set_axis(["<b>x</b>", "$a$", "c"], axis=1).assign(**{"<i>": 1.0})
    page = fit(name, given).model.summary()._repr_html_()
    assert "&lt;" in page
    assert not any(markup in page for markup in ("<b>x", "<i>", "$"))


@pytest.mark.parametrize("name", ["two-stage", "search"])
def test_dates_in_falling_order(name):
    given = table(300).set_axis(pd.date_range("2020-01-01", periods=300)[::-1])
    with pytest.raises(ValueError, match="sort"):
        fit(name, given, margin="garch")


@pytest.mark.parametrize("name", ["focused", "regressor", "imputer", "gamma", "mixture"])
def test_estimators_of_independent_rows_refuse_a_garch_margin(name):
    given = table(300).set_axis(pd.date_range("2020-01-01", periods=300)[::-1])
    with pytest.raises(ValueError, match=r"(?i)garch|sort"):
        fit(name, given, margin="garch")


def test_a_copula_keeps_the_masks_of_its_points():
    points = _masked(pd.DataFrame([[0.2, np.nan], [0.3, 0.6]]))
    assert_array_equal(Frank(3).cdf(list(points)), [0.2, Frank(3).cdf([0.3, 0.6])])


@weighted
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.full(60, 1 / 60), r"frequencies.*w \* len\(w\) / w.sum\(\)"),
        (np.r_[-1, np.ones(59)], "negative"),
        (np.r_[np.nan, np.ones(59)], "NaN"),
        (np.ma.masked_equal(np.r_[9.0, np.ones(59)], 9), "NaN"),
        (pd.array([None] + [1] * 59, dtype="Int64"), "NaN"),
        (np.zeros(60), "zero"),
        (np.ones(59), "each of the 60 rows"),
        (np.full(60, 1 + 1j), "numbers"),
        (np.full(60, 1e308), "limit.*Rescale"),
    ],
)
def test_bad_weights(name, weights, message):
    with pytest.raises(ValueError, match=message):
        fit(name, X, sample_weight=weights)


@weighted
def test_small_weights_draw_a_warning(name):
    assert fit(name, X, sample_weight=np.full(60, 0.1)).said("frequencies")


@every
def test_the_wrong_number_of_margins_and_a_misspelt_one(name):
    with pytest.raises(ValueError, match=r"2 entries.*3 columns"):
        fit(name, X, margin=["normal", "normal"])
    with pytest.raises(ValueError, match=r"'b'.*'weibul'.*'weibull'"):
        fit(name, X, margin=["normal", "weibul", "normal"])


@weighted
def test_a_misspelt_copula(name):
    with pytest.raises(ValueError, match=r"'claytn'.*'clayton'"):
        fit(name, X, "claytn")


@pytest.mark.parametrize(
    ("value", "message"),
    [("n/a", "'b'.*na_values="), (np.inf, "'b'.*row 7"), (np.nan, "'b'.*row 7")],
)
def test_features_are_read_as_strictly_as_responses(value, message):
    with pytest.raises(ValueError, match=message):
        CopulaRegressor().fit(changed(X, 7, "b", value), table(seed=1))


@pytest.mark.parametrize("model", [TwoStageCopula(), CopulaSearch()])
@pytest.mark.parametrize("given", [X[:1], X[:0], X[[]], X["a"], X.to_numpy()[None], None, "a.csv"])
def test_what_is_no_table_of_rows(model, given):
    with pytest.raises(ValueError, match=r"sample|feature|2D"):
        fit_model(model, given)
