"""The order of an unordered category, where rows are not independent observations."""

import numpy as np
import pandas as pd
import pytest

from skcopula._data._category_order import with_fitted_levels
from skcopula._data._table import to_table

N = 900
RUNS = np.arange(N) // 10


def order(rng, design, effect, other_is_nominal):
    """The levels as they are fitted, and by falling weight."""
    units = np.arange(N) if design == "survey" else RUNS
    codes = rng.integers(5, size=N)[units]
    x = rng.normal(size=N)[units] + 0.3 * rng.normal(size=N) + effect * codes
    other = pd.qcut(x, 4, labels=False) if other_is_nominal else x
    X = pd.DataFrame({"c": codes, "x": other}).astype({"c": "category"})
    X = X.astype("category") if other_is_nominal else X
    weights = rng.uniform(500, 1500, N) if design == "survey" else rng.uniform(0.99, 1.01, N)
    arguments = ("independent", list(RUNS)) if design == "clusters" else (design, None)
    levels = with_fitted_levels(to_table(X), weights, *arguments).columns.types[0].levels
    return list(levels), np.argsort(-np.bincount(codes, weights)).tolist()


@pytest.mark.parametrize("other_is_nominal", [False, True])
@pytest.mark.parametrize("design", ["survey", "clusters", "serial"])
def test_only_real_association_orders_the_levels(design, other_is_nominal):
    rng = np.random.default_rng(0)
    orders = [order(rng, design, 0.0, other_is_nominal) for _ in range(10)]
    assert sum(found != by_weight for found, by_weight in orders) <= 1
    assert order(rng, design, 1.5, other_is_nominal)[0] in ([0, 1, 2, 3, 4], [4, 3, 2, 1, 0])


def test_a_strong_association_orders_the_levels_of_few_clusters():
    rng = np.random.default_rng(0)
    z = rng.normal(size=N)
    labels = pd.Categorical(np.array(list("qpsr"))[np.digitize(z, [-1, 0, 1])])
    X = pd.DataFrame({"c": labels, "x": z + rng.normal(size=N) / 2})
    table = with_fitted_levels(to_table(X), None, "independent", list(np.arange(N) % 4))
    assert "".join(table.columns.types[0].levels) in ("qpsr", "rspq")
