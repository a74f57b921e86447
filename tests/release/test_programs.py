"""Calls that ran in version 0.1 on tables with ties, which it took as continuous."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcopula import CopulaRegressor, CopulaSearch, TwoStageCopula, copulas
from skcopula.exceptions import DataWarning, SelectionWarning

U = copulas.Gaussian(0.6).sample(150, random_state=0)
Y = stats.norm.ppf(U[:, 1])
COLUMNS = {
    "flag": U[:, 0] > 0.6,
    "rating": np.ceil(5 * U[:, 0]).astype(int),
    "count": stats.poisson.ppf(U[:, 0], 2).astype(int),
    "zeros": np.maximum(stats.norm.ppf(U[:, 0]), 0),
}


def table(kind):
    return pd.DataFrame({"a": COLUMNS[kind], "y": Y})


@pytest.mark.parametrize("kind", ["flag", "rating", "count"])
def test_a_column_can_be_given_its_mean(kind):
    X = table(kind)
    model, mean = TwoStageCopula().fit(X), X["a"].mean()
    with pytest.warns(DataWarning, match="'a' is given a value"):
        median = model.conditional_quantile("y", 0.5, {"a": mean})
    first, second = model.distribution_.margins
    score = model.params_.iloc[-1] * stats.norm.ppf(first.cdf(mean))
    assert_allclose(median, second.ppf(stats.norm.cdf(score)), rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "beyond", "nearest"),
    [("flag", 2, 1), ("rating", 6, 5), ("count", -1, 0), ("zeros", -1, 0)],
)
def test_a_given_value_beyond_the_support_counts_as_the_nearest(kind, beyond, nearest):
    model = TwoStageCopula().fit(table(kind))
    with pytest.warns(DataWarning, match="'a' is given a value"):
        rows = model.sample(5, 0, {"a": beyond})
    assert (rows["a"] == beyond).all()
    assert_allclose(rows["y"], model.sample(5, 0, {"a": nearest})["y"])


def test_a_search_can_be_given_a_value_between_levels():
    search = CopulaSearch(["gaussian"]).fit(table("flag"))
    with pytest.warns(DataWarning, match="'a' is given a value"):
        assert np.isfinite(search.sample(5, 0, {"a": 0.5})["y"]).all()


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_search_takes_a_continuous_family_beside_auto(kind):
    with pytest.warns(SelectionWarning, match=r"'a'.*not tried on it: 'gev'"):
        search = CopulaSearch(["gaussian"], ["auto", "gev"]).fit(table(kind))
    plain = CopulaSearch(["gaussian"]).fit(table(kind))
    assert search.best_params_["margins"][0] == plain.best_params_["margins"][0]


def test_scale_features_leave_a_flag_alone():
    features = np.random.default_rng(1).normal(size=(150, 1))  # Seed 0 made the flag.
    model = CopulaRegressor("frank", "auto", scale_features="all")
    with pytest.warns(DataWarning, match="'a'.*no free spread"):
        model.fit(features, table("flag"))
    by_hand = CopulaRegressor("frank", "auto", scale_features={"y": "all"})
    assert_allclose(model.params_, by_hand.fit(features, table("flag")).params_)
