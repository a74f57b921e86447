"""What "auto" makes of a column: its kind, its family, and the warning for a wrong kind."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcopula import TwoStageCopula
from skcopula._data._dataset import Dataset
from skcopula._fitting._margin_choice import choose_margin
from skcopula._fitting._margin_pool import column_kind
from skcopula.exceptions import BoundaryWarning, DataWarning
from skcopula.inference._joint_fit import Settings
from skcopula.margins import GPD, Mixture, SinhArcsinh, Spliced, Truncated
from tests.shared import read_data

U = np.random.default_rng(0).permutation((np.arange(600) + 0.5) / 600)


def table(x):
    return pd.DataFrame({"x": x, "other": np.random.default_rng(1).normal(size=len(x))})


def chosen(x, weights=None):
    return choose_margin(Dataset.read(TwoStageCopula(), table(x), weights), 0, Settings()).family


@pytest.mark.parametrize(
    ("x", "kind"),
    [
        (stats.norm.ppf(U), "continuous"),
        (stats.norm(45, 15).ppf(U).round(), "continuous"),
        (stats.norm(5, 0.8).ppf(U).round(1), "continuous"),
        (stats.nbinom(3, 1e-6).ppf(U), "continuous"),
        (np.r_[0, stats.gamma(2).ppf(U)], "zero_inflated"),
        (stats.lognorm(1, 0, 5000).ppf(U).round() * (np.arange(600) % 5 > 0), "zero_inflated"),
        (stats.norm.ppf(U) * (np.arange(600) % 3 > 0), "zero_inflated"),
        (stats.poisson(2).ppf(U), "count"),
        (stats.poisson(25).ppf(U), "count"),
        (stats.nbinom(0.5, 0.02).ppf(U), "count"),
        (U > 0.9, "levels"),
        (stats.binom(4, 0.7).ppf(U) + 1, "levels"),
        (np.array([17.5, 22, 27, 32])[(4 * U).astype(int)], "levels"),
        (pd.Categorical((7 * U).astype(int)), "levels"),
    ],
)
def test_kinds(x, kind):
    assert column_kind(Dataset.read(TwoStageCopula(), table(x), None), 0) == kind


@pytest.mark.parametrize(
    ("x", "title"),
    [
        (stats.norm.ppf(U), "normal"),
        (stats.lognorm(1).ppf(U), "lognormal"),
        (np.r_[np.zeros(100), stats.lognorm(1.5).ppf(U)], "zero_lognormal"),
        (stats.poisson(3).ppf(U), "poisson"),
        (stats.nbinom(0.7, 0.2).ppf(U), "negative_binomial"),
        (np.r_[np.zeros(300), stats.poisson(5).ppf(U)], "zero_poisson"),
        (stats.norm.ppf(U) + 6 * (np.arange(600) % 3 == 0), "normal2"),
        (SinhArcsinh(0, 1, 0.8, 0.7).ppf(U), "sinh_arcsinh"),
        (stats.truncnorm(-1.7, np.inf, 1.7).ppf(U), "truncated(normal, lower=0)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_finds_the_family(x, title):
    assert chosen(x)._title == title


def skewed_humps(n):
    rng = np.random.default_rng(2)
    return rng.gamma(2, size=n) + 8 * (rng.random(n) < 0.4)


def test_choice_is_free_of_units_and_weights_repeat_rows():
    x, counts = skewed_humps(300), np.arange(300) % 3 + 1
    plain = chosen(x)
    assert isinstance(plain, Mixture)
    for factor in 1e-9, 1e7:
        assert_allclose(chosen(factor * x).cdf(factor * x), plain.cdf(x), atol=1e-6)
    assert_allclose(chosen(x, counts).cdf(x), chosen(np.repeat(x, counts)).cdf(x), atol=1e-6)


def test_a_long_column_gets_its_humps_too():
    assert isinstance(chosen(skewed_humps(6000)), Mixture)


@pytest.mark.parametrize(
    "truth", [stats.uniform(), stats.beta(5, 1), stats.norm(3.5)], ids=range(3)
)
def test_support_has_no_estimated_end_and_no_mass_below_zero(truth):
    x = np.abs(truth.rvs(400, random_state=0))
    margin = chosen(x)
    assert margin.cdf(0) <= 1e-4
    assert np.isfinite(margin.logpdf([x.min() / 2, 1.2 * x.max()])).all()


def test_skewed_amounts_of_either_sign():
    x = stats.lognorm(1.3, -520, 1500).rvs(2000, random_state=0)
    assert chosen(x).ppf(1e-5) > -5000


def test_one_zero_leaves_the_mean_of_the_expenses():
    x = read_data("loss_alae.csv")["alae"].to_numpy().copy()
    x[0] = 0
    assert chosen(x).mean() == pytest.approx(12_400, rel=0.01)


def test_danish_profits_keep_their_zeros():
    margin = chosen(read_data("danish_multi.csv")["Profits"])
    assert margin.sf(0) == pytest.approx(0.284, abs=5e-4) and margin.support()[0] == 0


@pytest.mark.parametrize("body", ["empirical", "lognormal"])
def test_a_spliced_tail_gives_the_waves_an_end(body):
    waves = table(read_data("wavesurge.csv")["wave"])
    margin = (
        TwoStageCopula("independence", [Spliced(body, upper=0.95), "normal"]).fit(waves).margins_[0]
    )
    threshold = waves["x"].quantile(0.95, interpolation="higher")
    assert margin.upper_tail.threshold == pytest.approx(threshold, abs=0.011)
    excess = waves["x"][waves["x"] > margin.upper_tail.threshold] - margin.upper_tail.threshold
    assert_allclose(margin.upper_tail._values(), stats.genpareto.fit(excess, floc=0)[::2], 2e-3)
    assert margin.ppf(0.9999) == pytest.approx(11, abs=0.3)


def test_gpd_above_a_threshold_advises_the_threshold():
    X = table(10 + stats.genpareto(-0.1).ppf(U))
    with pytest.warns(BoundaryWarning, match=r"GPD\(threshold="):
        TwoStageCopula("independence", ["gpd", "normal"]).fit(X)
    model = TwoStageCopula("independence", [GPD(threshold=10), "normal"]).fit(X)
    assert_allclose(model.params_["x"], [-0.1, 1], atol=0.02)


def test_a_mixture_is_no_narrower_than_the_rounding():
    x = np.r_[stats.norm(50, 10).ppf(U).round(), np.full(100, 80.0)] / 10
    with pytest.warns(BoundaryWarning, match="shrunk onto tied"):
        margin = TwoStageCopula("independence", ["normal2", "normal"]).fit(table(x)).margins_[0]
    assert margin.components[1].scale == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("x", "cure"),
    [
        (stats.poisson(2).ppf(U), "'poisson' or 'negative_binomial'"),
        (1.0 * (U > 0.7), "'ordinal'"),
        (stats.gamma(2).ppf(U) * (U > 0.3), "'zero_gamma'"),
        (np.maximum(stats.norm.ppf(U), -0.3), "'empirical', under which"),
    ],
)
def test_a_continuous_family_on_a_discrete_column_names_the_cure(x, cure):
    with pytest.warns(DataWarning, match=f"look discrete.*{cure}"):
        TwoStageCopula("independence", "normal").fit(table(x))


def test_truncated_fit_sees_the_whole_distribution():
    x = stats.lognorm(1, 0, np.e).ppf(0.4 + 0.6 * U)
    family = Truncated("lognormal", lower=stats.lognorm(1, 0, np.e).ppf(0.4))
    assert_allclose(
        TwoStageCopula("independence", [family, "normal"]).fit(table(x)).params_["x"], 1, 0.02
    )
