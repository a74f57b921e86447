"""`adequate_`: right models pass at any size, and plain misses are named."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from skcopula import CopulaSearch, JointDistribution, copulas, margins
from skcopula._fitting import _adequacy
from skcopula.exceptions import SelectionWarning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def pair(a, b):
    return pd.DataFrame({"a": a, "b": b})


def test_right_models_are_not_flagged(rng):
    truth = JointDistribution(copulas.Clayton(3), [margins.Gamma(2, 1), margins.Normal(0, 1)] * 2)
    search = CopulaSearch(["clayton"], [["gamma"], ["normal"]] * 2)
    for n in [15, 30, 60, 120, 250, 500, 2000] * 3:
        assert search.fit(truth.sample(n, rng)).adequate_ is True


def test_rounding_is_no_miss(rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 3000)
    assert CopulaSearch(["gaussian"], "normal").fit(np.round(X * 3) / 3.1).adequate_


def test_heaping_on_round_numbers_is_no_miss(rng):
    x = rng.lognormal(9, 1.5, size=(1500, 2))
    unit = 10 ** np.floor(np.log10(x))
    favourites = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10])
    rounded = favourites[np.abs(np.log((x / unit)[..., None] / favourites)).argmin(axis=-1)]
    heaped = np.where(rng.random(x.shape) < 0.8, rounded * unit, x)
    assert CopulaSearch(["independence"], "lognormal").fit(heaped).adequate_


def test_a_small_miss_is_not_flagged_in_a_million_rows(rng):
    X = stats.multivariate_t([0, 0], [[1, 0.5], [0.5, 1]], df=15).rvs(1_000_000, rng)
    assert stats.kstest(X[:, 0] / X[:, 0].std(), "norm").pvalue < 1e-20
    assert CopulaSearch(["gaussian"], "normal").fit(X).adequate_


@pytest.mark.parametrize("n", [300, 21_000])
def test_a_ring_is_caught_without_rank_correlation(rng, n):
    angle, radius = rng.uniform(0, 2 * np.pi, n), rng.normal(1, 0.1, n)
    X = pair(radius * np.cos(angle), radius * np.sin(angle))
    assert abs(X.corr("spearman").loc["a", "b"]) < 0.1
    with pytest.warns(SelectionWarning, match=r"pair \('a', 'b'\) has a pattern.*CopulaMixture"):
        search = CopulaSearch(["gaussian", "student", "frank"], "empirical").fit(X)
    assert search.adequate_ is False and "plainly misses" in search.summary()


@pytest.mark.parametrize(
    ("draw", "how"),
    [
        (lambda rng: rng.normal(size=600) + 5 * (rng.random(600) < 0.4), "humps"),
        (lambda rng: rng.gamma(1.5, size=600), "another skew"),
        (lambda rng: rng.standard_t(3, size=600), "heavier tails"),
        (lambda rng: rng.uniform(size=600), "lighter tails"),
        (
            lambda rng: np.where(rng.random(600) < 0.18, 0.3, rng.normal(size=600)),
            "many rows on one",
        ),
    ],
)
def test_a_missed_column_is_named_with_its_fault(rng, draw, how):
    with pytest.warns(SelectionWarning, match=f"The column 'b' has {how}.*: try") as caught:
        search = CopulaSearch(["independence"], "normal").fit(pair(rng.normal(size=600), draw(rng)))
    assert not search.adequate_ and len(caught) == 1 and "'a'" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("truth", "fitted", "how"),
    [
        (copulas.Frank(4), "independence", "stronger or weaker"),
        (copulas.Clayton(3), "clayton180", "more dependence at one end"),
        (copulas.Clayton(3, rotation=90), "frank", "more dependence at one end"),
    ],
)
def test_a_missed_pair_is_named_with_its_fault(truth, fitted, how):
    with pytest.warns(SelectionWarning, match=rf"The pair \(0, 1\) has {how}"):
        CopulaSearch([fitted], "empirical").fit(truth.sample(2000, random_state=0))


def test_a_density_on_a_flag_is_the_margins_fault(rng):
    X = (rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 500) > 0) * 1.0
    with pytest.warns(SelectionWarning, match="columns 0, 1 have many rows on one value"):
        assert not CopulaSearch(["gaussian"], "normal").fit(X).adequate_


def test_a_right_vine_through_a_flag_is_not_flagged():
    def model(corr, *columns):
        edges = [(0, j, (), copulas.Gaussian(corr)) for j in (1, 2)]
        return copulas.Vine(edges), columns

    flag, normal = margins.Ordinal([0, 1], [0.5, 0.5]), margins.Normal(0, 1)
    X = JointDistribution(*model(0.9, flag, normal, normal)).sample(1500, random_state=0)
    assert CopulaSearch(*model(None, ["ordinal"], ["normal"], ["normal"])).fit(X).adequate_


def test_holes_that_depend_on_the_other_column_are_no_miss_of_the_copula(rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 5000)
    X[rng.random(5000) < stats.norm.cdf(X[:, 0]), 1] = np.nan
    with pytest.warns(SelectionWarning, match="is missing depends"):
        assert CopulaSearch(["gaussian"], "normal").fit(X).adequate_


def test_dependent_rows_are_allowed_for(rng):
    search = CopulaSearch(["gaussian"], "normal")
    for _ in range(10):
        X = np.repeat(rng.normal(size=(30, 2)), 20, axis=0) + 0.1 * rng.normal(size=(600, 2))
        assert search.fit(X, clusters=np.arange(600) // 20).adequate_
    with pytest.warns(SelectionWarning, match="plainly"):
        assert not search.fit(X).adequate_
    for _ in range(10):
        X = signal.lfilter([1], [1, -0.95], rng.normal(size=(1100, 2)), axis=0)[100:]
        assert search.set_params(covariance="serial").fit(X).adequate_


def test_raking_keeps_the_odds_ratio():
    observed = np.array([[10.0, 30], [50, 10]])
    raked = _adequacy._raked(np.array([[4.0, 1], [1, 2]]), observed)
    assert raked[0, 0] * raked[1, 1] / raked[0, 1] / raked[1, 0] == pytest.approx(8)
    assert_allclose([raked.sum(0), raked.sum(1)], [observed.sum(0), observed.sum(1)], rtol=0.01)
