"""Booleans, categories, counts and censored columns, from the user's table and back to it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcopula import (
    CopulaImputer,
    CopulaRegressor,
    CopulaSearch,
    GammaGaussianCopula,
    GaussianCopulaMixture,
    JointDistribution,
    TwoStageCopula,
    censored,
    copulas,
    margins,
)
from skcopula._data._dataset import Dataset
from skcopula._data._table import same_rows, to_table
from skcopula.exceptions import DataWarning
from tests.shared import read_data

TOWNS = ["Oslo", "Bern", "Rome", "Graz"]  # In their true order.
SIZES = pd.CategoricalDtype(["small", "medium", "large"], ordered=True)


def mixed(n=400, seed=0):
    rng = np.random.default_rng(seed)
    z = 0.8 * rng.normal(size=n) + 0.6 * rng.normal(size=(5, n))
    return pd.DataFrame(
        {
            "income": np.exp(z[0]),
            "owner": z[1] > 0.3,
            "town": pd.Categorical(np.take(TOWNS, np.digitize(z[2], [-0.6, 0, 0.8]))),
            "size": pd.Categorical.from_codes(np.digitize(z[3], [-0.5, 0.7]), dtype=SIZES),
            "visits": stats.poisson.ppf(stats.norm.cdf(z[4]), 2).astype("int16"),
        }
    )


X = mixed()
MARGINS = {"income": "lognormal", "visits": "poisson", None: "auto"}


@pytest.fixture(scope="module")
def model():
    return TwoStageCopula("gaussian", MARGINS, inference=False).fit(X)


def with_holes(frame, share=0.2):
    nullable = frame.astype({"owner": "boolean", "visits": "Int16"})
    return nullable.mask(np.random.default_rng(1).random(frame.shape) < share)


def levels_of(frame, weights=None, column="town"):
    columns = Dataset.of(to_table(frame), weights).columns
    return list(columns.types[columns.position(column)].levels)


def test_draws_have_the_dtypes_and_the_shares_of_the_table(model):
    sample = model.sample(4000, 0)
    assert sample.dtypes.equals(X.dtypes)
    for column in "owner", "town", "size":
        shares = (frame[column].value_counts(normalize=True, sort=False) for frame in (sample, X))
        assert_allclose(*(share.sort_index() for share in shares), atol=0.03)
    means = sample.groupby("town", observed=True)["income"].median()
    assert means.sort_values().index.tolist() == TOWNS
    assert model.sample(0).dtypes.equals(X.dtypes)


def test_the_order_of_an_unordered_category_comes_from_the_data():
    assert levels_of(X) == TOWNS
    assert levels_of(X, column="size") == list(SIZES.categories)
    assert levels_of(X.sample(frac=1, random_state=0)) == TOWNS
    assert levels_of(with_holes(X)) == TOWNS
    only_categories = X[["town"]].assign(size=X["size"].cat.as_unordered())
    orders = levels_of(only_categories), levels_of(only_categories, column="size")
    truth = TOWNS, list(SIZES.categories)
    assert orders in (truth, tuple(order[::-1] for order in truth))


def test_weights_order_a_category_as_repeated_rows_do():
    other = X.assign(town=X["town"].cat.rename_categories(X["town"].cat.categories[::-1]))
    both, weights = (
        pd.concat([X, other.astype(X.dtypes)], ignore_index=True),
        np.repeat([0, 2], 400),
    )
    expected = levels_of(both.loc[both.index.repeat(weights)])
    assert levels_of(both, weights) == expected != TOWNS
    columns = ["income", "town"]
    weighted = TwoStageCopula("frank", "empirical").fit(both[columns], sample_weight=weights)
    plain = TwoStageCopula("frank", "empirical").fit(both[columns].loc[both.index.repeat(weights)])
    assert_allclose(weighted.score_samples(X[columns]), plain.score_samples(X[columns]), atol=1e-6)


def test_an_order_from_the_data_invents_no_dependence():
    rng, z_scores = np.random.default_rng(0), []
    for _ in range(60):
        frame = pd.DataFrame(
            {"x": rng.normal(size=300), "c": pd.Categorical(rng.integers(12, size=300))}
        )
        z_scores.append(np.corrcoef(Dataset.of(to_table(frame)).values)[0, 1] * 300**0.5)
    assert abs(np.mean(z_scores)) < 0.45  # Sorting the levels by their means would give 3.2.


def test_later_tables_are_read_by_label(model):
    expected = model.score_samples(X[:20])
    redeclared = X["town"].cat.reorder_categories(TOWNS[::-1]).cat.add_categories("Lyon")
    for other in (
        X.assign(town=redeclared),
        X.astype({"town": object, "size": str, "owner": float, "visits": "category"}),
    ):
        assert_allclose(model.score_samples(other[:20]), expected)
    joint = model.distribution_
    assert_allclose(joint.logpdf(X[:20].to_numpy()), expected)
    assert_allclose([joint.logpdf(X.iloc[3]), joint.logpdf(X.iloc[3].tolist())], expected[3])
    with pytest.raises(ValueError, match="order"):
        model.score_samples(X.astype({"town": object}).iloc[:, ::-1])


def test_a_level_that_fit_did_not_see_is_named(model):
    message = r"'town' has the level 'Lyon' \(first in row 1\).*not seen in fit.*'Oslo'"
    with pytest.raises(ValueError, match=message):
        model.score_samples(X[:2].assign(town=["Oslo", "Lyon"]))
    with pytest.raises(ValueError, match="'town' has the level 'Lyon'"):
        model.sample(given={"town": "Lyon"})
    declared = X[["income", "town"]][X["town"] != "Rome"]
    fitted = TwoStageCopula("frank").fit(declared)
    with pytest.raises(ValueError, match="'town' has the level 'Rome'"):
        fitted.score(X[["income", "town"]])
    with pytest.raises(ValueError, match=r"'town'.*'Rome'"):
        fitted.sample(given={"town": "Rome"})
    assert "Rome" not in set(fitted.sample(2000, 0)["town"])


def test_probabilities_and_conditionals_take_labels(model):
    joint, sample = model.distribution_, model.sample(20_000, 0)
    assert joint.cdf({"size": "medium"}) == pytest.approx((X["size"] <= "medium").mean())
    share = ((sample["size"] > "small") & sample["owner"]).mean()
    assert joint.sf({"size": "small", "owner": False}) == pytest.approx(share, abs=0.012)
    in_graz = sample[sample["town"] == "Graz"]
    cdf = model.conditional_cdf("size", ["small", "medium"], {"town": "Graz"})
    assert_allclose(cdf, [(in_graz["size"] <= s).mean() for s in ("small", "medium")], atol=0.025)
    assert model.conditional_quantile("size", 0.5, {"town": ["Oslo", "Graz"]}).tolist() == [
        "small",
        "large",
    ]
    given = X[["town", "owner", "visits"]][5:9]
    assert model.sample(given=given, random_state=0)[given.columns].equals(given)


def test_transform_and_its_inverse(model):
    U = pd.DataFrame(model.transform(X), columns=X.columns)
    pd.testing.assert_frame_equal(model.inverse_transform(U), X)
    small = model.distribution_.marginal(["town", "income"])
    back = small.inverse_rosenblatt(small.rosenblatt(X[["town", "income"]]))
    pd.testing.assert_frame_equal(back, X[["town", "income"]])


def test_polars_gives_what_pandas_gives(model):
    pl = pytest.importorskip("polars")
    schema = {"owner": pl.Boolean, "town": pl.Categorical, "size": pl.Enum(list(SIZES.categories))}
    frame = pl.DataFrame(
        {c: X[c].tolist() for c in X}, schema_overrides=schema | {"visits": pl.Int16}
    )
    theirs = TwoStageCopula("gaussian", MARGINS, inference=False).fit(frame)
    assert_allclose(theirs.params_, model.params_)
    assert_allclose(model.score_samples(frame[:9]), theirs.score_samples(X[:9]))
    sample = theirs.sample(50, 0)
    assert sample.schema == frame.schema
    assert sample.to_dict(as_series=False) == model.sample(50, 0).to_dict("list")
    holed = frame.with_columns(pl.when(pl.int_range(400) % 5 > 0).then(pl.col("town", "owner")))
    for imputer in CopulaImputer(), CopulaImputer().set_output(transform="polars"):
        filled = imputer.fit_transform(holed)
        assert filled.schema == frame.schema and not any(filled.null_count().row(0))


@pytest.mark.parametrize(
    "column",
    [
        pd.cut(X["income"], [0, 1, 2.5, np.inf]),
        X["visits"].clip(upper=3).astype("category"),
        X["owner"].astype("category"),
        X["owner"].astype("boolean"),
        X["visits"].astype("UInt8"),
        X["town"].cat.add_categories("Lyon"),
        X["town"].cat.rename_categories([("a", 1), ("a", 2), ("b", 1), 2.5]),
    ],
    ids=["intervals", "numbers", "booleans", "nullable", "unsigned", "unused", "tuples"],
)
def test_json_and_pickle_keep_levels_and_dtypes(column):
    frame = pd.DataFrame(
        {"x": np.random.default_rng(0).normal(size=400) + X["size"].cat.codes, "c": column}
    )
    joint = TwoStageCopula("frank", {"x": "normal", None: "auto"}).fit(frame).distribution_
    for loaded in JointDistribution.from_json(joint.to_json()), pickle.loads(pickle.dumps(joint)):
        assert loaded == joint
        pd.testing.assert_frame_equal(loaded.sample(30, 0), joint.sample(30, 0))
        assert loaded.sample(30, 0).dtypes.equals(frame.dtypes)
        assert_array_equal(loaded.logpdf(frame), joint.logpdf(frame))
        assert loaded.sample(given={"c": column.iloc[0]})["c"].iloc[0] == column.iloc[0]


def test_a_distribution_built_from_labelled_levels():
    size = margins.Ordinal(["small", "medium", "large"], [0.5, 0.3, 0.2])
    joint = JointDistribution(copulas.Frank(5), [size, margins.Normal(0, 1)], ["size", "x"])
    for each in joint, JointDistribution.from_json(joint.to_json()):
        assert each.sample(5, 0)["size"].dtype == SIZES
        assert each.cdf(["medium", np.inf]) == pytest.approx(0.8)


def test_an_ordered_category_of_numbers_takes_an_interval():
    rating = (10 * X["visits"].clip(upper=4)).astype("category").cat.as_ordered()
    fitted = TwoStageCopula("frank", ["lognormal", "auto"]).fit(X[["income"]].assign(rating=rating))
    assert set(fitted.sample(200, 0, {"rating": pd.Interval(15, 30)})["rating"]) == {20, 30}


def test_an_interval_of_levels_may_end_between_them():
    joint = JointDistribution(copulas.Frank(3), [margins.Ordinal([1, 2, 5], [0.5, 0.3, 0.2])] * 2)
    assert set(joint.sample(100, 0, {0: pd.Interval(1.5, np.inf)})[:, 0]) == {2, 5}


def test_a_continuous_margin_on_a_category_draws_the_nearest_level():
    with pytest.warns(DataWarning, match="look discrete"):
        fitted = TwoStageCopula("frank", "normal").fit(X[["income", "town"]])
    assert set(fitted.sample(200, 0)["town"]) == set(TOWNS)


def test_arrow_backed_columns():
    arrow = pytest.importorskip("pyarrow").Table.from_pandas(X)
    for frame in arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype):
        table = Dataset.of(to_table(frame)).table
        assert same_rows(table, Dataset.of(to_table(X)).table)
        assert table.frame().to_dict("list") == X.to_dict("list")


def test_a_draw_too_large_for_its_dtype_widens_it():
    frame = pd.DataFrame({"n": np.arange(100, 128, dtype="int8"), "x": np.sin(np.arange(28))})
    sample = TwoStageCopula("frank", [margins.Poisson(), "normal"]).fit(frame).sample(500, 0)
    assert sample["n"].dtype == "int64" and sample["n"].max() > 127


def test_whole_numbers_under_auto_stay_whole_but_a_named_family_is_left_alone():
    frame = X[["income"]].assign(dollars=(X["income"].rank() * 7 + 500 * X["visits"]).astype(int))
    joint = TwoStageCopula("frank").fit(frame).distribution_
    for each in joint, JointDistribution.from_json(joint.to_json()):
        sample = each.sample(500, 0)
        assert sample.dtypes.equals(frame.dtypes) and np.isfinite(each.logpdf(sample)).all()
    assert TwoStageCopula("frank", "lognormal").fit(frame).sample(5, 0)["dollars"].dtype == float


@pytest.mark.parametrize("strategy", ["median", "mean", "draw"])
def test_fills_have_the_dtypes_and_leave_the_rest_alone(strategy):
    holed = with_holes(X)
    holed.iloc[0] = None
    filled = CopulaImputer(strategy=strategy, random_state=0).fit_transform(holed)
    dtypes = holed.dtypes.to_dict() | ({"visits": float} if strategy == "mean" else {})
    assert filled.dtypes.to_dict() == dtypes and filled.notna().all(axis=None)
    pd.testing.assert_frame_equal(filled.mask(holed.isna()), holed.astype(dtypes))
    for column in ("owner", "town", "size") if strategy != "draw" else ():
        holes = holed[column].isna()
        hits = (filled[column] == X[column])[holes].mean()
        assert hits > (X[column][holes] == X[column].mode()[0]).mean() + 0.05


def test_the_imputer_gives_an_array_of_numbers_unless_asked():
    holed = with_holes(X)[["income", "owner", "visits"]]
    imputer = CopulaImputer(add_indicator=True).fit(holed)
    array, frame = imputer.transform(holed), imputer.set_output(transform="pandas").transform(holed)
    assert isinstance(array, np.ndarray) and array.dtype == float
    assert frame.dtypes[:3].equals(holed.dtypes)
    assert_array_equal(frame.to_numpy(float), array)


@pytest.mark.parametrize("copula", ["gaussian", "clayton", "vine"], ids=str)
def test_fills_are_the_conditional_statistics(copula):
    columns = ["income", "owner", "town"]
    model = TwoStageCopula(copula, {"income": "lognormal", None: "auto"}, inference=False)
    imputer = CopulaImputer(model).fit(X[columns])
    joint = imputer.distribution_
    for given in {"owner": True}, {"owner": False, "town": "Rome"}:
        row = pd.DataFrame([given], columns=columns)
        median, mean = (
            imputer.set_params(strategy=s).transform(row)["income"][0] for s in ("median", "mean")
        )
        assert joint.conditional_cdf("income", median, given) == pytest.approx(0.5, abs=0.01)
        quantiles = joint.conditional_quantile("income", (np.arange(100) + 0.5) / 100, given)
        assert mean == pytest.approx(quantiles.mean(), rel=0.02)
    for given in {"income": 0.3}, {"income": 1.2, "owner": True}, {"income": 0.9, "owner": False}:
        shares = np.diff(joint.conditional_cdf("town", TOWNS, given), prepend=0)
        filled = imputer.transform(pd.DataFrame([given], columns=columns))["town"][0]
        assert shares[TOWNS.index(filled)] > shares.max() - 0.01


@pytest.mark.parametrize("estimator", [GammaGaussianCopula(), GaussianCopulaMixture(1)], ids=repr)
def test_what_takes_only_numbers_says_so(estimator):
    with pytest.raises(ValueError, match="'town' is a category"):
        estimator.fit(X)
    with pytest.raises(ValueError, match="'loss'"):
        estimator.fit(LOSSES)
    with pytest.raises(ValueError, match=r"'town', 'size'.*OneHotEncoder"):
        CopulaRegressor().fit(X, X["income"])


TRUTH = JointDistribution(
    copulas.Gumbel(2), [margins.LogNormal(1, 1), margins.Gamma(2, 1)], ["loss", "fee"]
).sample(600, 0)
LOSSES = TRUTH.assign(
    loss=censored(TRUTH["loss"].clip(0.8, 5), TRUTH["loss"] > 5, TRUTH["loss"] < 0.8)
)
GUMBEL = TwoStageCopula("gumbel", ["lognormal", "gamma"])


def test_censored_keeps_the_index_and_the_holes():
    values = pd.Series([1, None, 3], list("xyz"), "Int64", "loss")
    column = censored(values, right=values > 2)
    assert column.name == "loss" and column.index.tolist() == list("xyz")
    assert_array_equal(
        [column.array.left, column.array.right], [[1, np.nan, 3], [1, np.nan, np.inf]]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, 0], [1, 0]), "Row 0 is flagged in both"),
        (([1, 2], [0, 500]), "True or False.*500.*row 1"),
        (([1, 2], [0, np.nan]), "True or False"),
        (([1, 2], [True]), "each of the 2 values"),
        (([1, np.inf],), "infinite in row 1"),
        (([[1, 2]],), "one column"),
        ((pd.Series([1, 2]), pd.Series([True, False], [1, 0])), "different indexes"),
    ],
)
def test_bad_flags_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        censored(*arguments)


def test_a_censored_margin_is_scipys_and_the_copula_is_recovered():
    fitted, cells = GUMBEL.fit(LOSSES), LOSSES["loss"].array
    sigma, _, scale = stats.lognorm.fit(
        stats.CensoredData.interval_censored(cells.left, cells.right), floc=0
    )
    assert_allclose(fitted.params_["loss"], [np.log(scale), sigma], atol=1e-3)
    assert abs(fitted.copula_.theta - 2) < 2.5 * fitted.std_errors_["copula", "theta"]
    assert fitted.score(LOSSES) * 600 == pytest.approx(fitted.loglik_)
    assert fitted.sample(2000, 0)["loss"].max() > 20


def test_intervals_with_equal_ends_are_plain_numbers():
    exact = TRUTH.assign(loss=censored(TRUTH["loss"]))
    assert_array_equal(GUMBEL.fit(exact).params_.copy(), GUMBEL.fit(TRUTH).params_)


def test_censoring_travels_through_splits_pipelines_and_searches():
    folds = [(np.arange(400), np.arange(400, 600))]
    expected = GUMBEL.fit(LOSSES[:400]).score(LOSSES[400:])
    assert cross_val_score(GUMBEL, LOSSES, cv=folds)[0] == pytest.approx(expected)
    search = CopulaSearch(["gumbel", "clayton"], [["lognormal"], ["gamma"]]).fit(LOSSES[:400])
    assert search.score(LOSSES[400:]) == pytest.approx(expected)
    steps = make_column_transformer(
        ("passthrough", ["loss"]), (StandardScaler(with_mean=False), ["fee"])
    )
    for output in "pandas", "default":
        pipeline = make_pipeline(steps.set_output(transform=output), GUMBEL)
        score = cross_val_score(pipeline, LOSSES, cv=folds)[0]
        assert score - np.log(LOSSES["fee"][:400].std(ddof=0)) == pytest.approx(expected)


def test_the_imputer_uses_censored_cells_and_keeps_them():
    holed = LOSSES.mask(np.random.default_rng(0).random(LOSSES.shape) < 0.15)
    imputer = CopulaImputer(GUMBEL)
    filled = imputer.fit_transform(holed)
    assert filled.notna().all(axis=None) and filled.mask(holed.isna()).equals(holed)
    row = np.flatnonzero(holed["fee"].isna() & np.isinf(holed["loss"].array.right))[0]
    median = imputer.distribution_.conditional_quantile(
        "fee", 0.5, {"loss": pd.Interval(5, np.inf)}
    )
    assert filled["fee"][row] == pytest.approx(median)
    assert CopulaImputer().fit_transform(holed[:80]).notna().all(axis=None)


def test_a_column_that_is_all_censored_is_refused():
    with pytest.raises(ValueError, match="'loss' is so heavily censored"):
        GUMBEL.fit(TRUTH.assign(loss=censored(TRUTH["loss"], right=True)))


def test_intervals_that_a_file_turned_into_text_are_named():
    with pytest.raises(ValueError, match=r"'loss'.*skcopula\.censored"):
        GUMBEL.fit(LOSSES.astype({"loss": str}))


def test_censoring_makes_other_rows():
    table, clipped = to_table(LOSSES), to_table(TRUTH.assign(loss=TRUTH["loss"].clip(0.8, 5)))
    assert same_rows(table.values, clipped.values) and not same_rows(table, clipped)
    assert same_rows(to_table(table.frame()[::-1]), table, any_order=True)
    assert not same_rows(to_table(LOSSES[::-1]), table)


def test_two_independent_flags_have_their_cells_probabilities():
    flags = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [810, 90, 90, 10], axis=0)
    fitted = TwoStageCopula("gaussian", "empirical").fit(flags)
    assert_allclose([fitted.cdf([0, 0]), fitted.sf([0, 0])], [0.81, 0.01], atol=1e-6)
    assert fitted.conditional_cdf(0, 0, {1: 1}) == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize("margin", ["empirical", "auto"])
def test_the_danish_fire_losses_keep_their_zeros(margin):
    losses = read_data("danish_multi.csv")[["Contents", "Profits"]]
    fitted = TwoStageCopula("gaussian", margin, inference=False).fit(losses)
    assert fitted.distribution_.sf({"Profits": 0}) == pytest.approx(0.284, abs=5e-4)
    sample = fitted.sample(10_000, 0)
    assert sample.min(axis=None) == 0
    assert_allclose((sample == 0).mean(), (losses == 0).mean(), atol=0.015)


@pytest.mark.parametrize("margin", ["empirical", "auto"])
def test_counts_with_a_long_tail_are_drawn_as_counts(margin):
    visits = stats.nbinom.ppf(X["income"].rank() / 401, 0.7, 0.05).astype(int)
    frame = X[["owner"]].assign(visits=visits)
    sample = TwoStageCopula("frank", margin).fit(frame).sample(5000, 0)
    assert sample.dtypes.equals(frame.dtypes) and sample["visits"].min() == 0
