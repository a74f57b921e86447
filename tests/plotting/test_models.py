"""Plots of counts, levels, censored values, regressors, mixtures and return periods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skcopula import (
    CopulaMixture,
    CopulaRegressor,
    JointDistribution,
    TwoStageCopula,
    censored,
    copulas,
    foci,
    margins,
)
from skcopula.plotting import (
    FitDisplay,
    MarginsDisplay,
    PairsDisplay,
    ReturnPeriodDisplay,
    TailConcentrationDisplay,
)

RIVER = JointDistribution(
    copulas.Gumbel(2), [margins.GEV(0.1, 800, 250), margins.GEV(0.05, 60, 18)], ["peak", "volume"]
)


def share_inside(display, level=0):
    """The share of the points that lie inside one contour of the first pair."""
    lines, (x, y) = display.contours[0, 1], display.data.to_numpy().T[:2]
    cells = (
        np.searchsorted(grid, at).clip(0, len(grid) - 1)
        for grid, at in ((lines.y, y), (lines.x, x))
    )
    return np.mean(lines.log_density[tuple(cells)] >= lines.heights[level])


def test_counts_levels_and_censored_values():
    parts = [margins.Poisson(1.5), margins.Normal(0, 1), margins.LogNormal(0, 1)]
    X = JointDistribution(copulas.Clayton(3), parts, list("abc")).sample(800, random_state=0)
    is_capped = (X["c"] > 2).to_numpy()
    X["b"] = pd.cut(X["b"], [-9, 0, 1, 9], labels=["low", "mid", "high"])
    X["c"] = censored(X["c"].clip(upper=2), right=is_capped)
    model = TwoStageCopula("clayton", {"a": "poisson", "c": "lognormal"}).fit(X)
    display = FitDisplay.from_estimator(model)
    counts, levels, losses = display.margins.margins
    assert_allclose(counts["masses"][:3], stats.poisson(X["a"].mean()).pmf([0, 1, 2]), 1e-6)
    assert_allclose(counts["histogram"][1][:3], [(X["a"] == k).mean() for k in range(3)])
    assert levels["ticks"] == ["low", "mid", "high"]
    assert losses["quantiles"].query("censored")["data"].min() > 2
    pairs = display.pairs
    boundaries, names = pairs.boundaries[1]
    assert [names[k] for k in np.searchsorted(boundaries, pairs.data["b"])] == X["b"].tolist()
    assert np.array_equal(pairs.censored[:, 2], is_capped)
    assert share_inside(pairs) == pytest.approx(0.5, abs=0.06)


def test_the_tails_of_tied_columns_are_compared_like_with_like():
    joint = JointDistribution(copulas.Clayton(3), [margins.Poisson(1.0)] * 2)
    display = TailConcentrationDisplay.from_estimator(joint, joint.sample(20_000, random_state=0))
    lower = display.observed[0, 1].index < 0.9
    assert_allclose(
        display.observed[0, 1]["data"][lower], display.models[0, 1][lower].iloc[:, 0], atol=0.02
    )


def test_a_regressor_shows_its_residuals_under_its_average_copula():
    rng = np.random.default_rng(0)
    x, (first, noise) = rng.uniform(-1, 1, (1500, 1)), rng.normal(size=(2, 1500))
    rho = np.tanh(2 * x[:, 0])
    Y = np.c_[first, rho * first + np.sqrt(1 - rho**2) * noise] + 4 * x
    model = CopulaRegressor().fit(x, Y)
    display = PairsDisplay.from_estimator(model)
    assert_allclose(display.data.iloc[:, 0], (Y - model.predict(x))[:, 0] / model.margins_[0].scale)
    assert share_inside(display) == pytest.approx(0.5, abs=0.04)
    weights = np.arange(100) % 2
    some = PairsDisplay.from_estimator(model, x[:100], Y[:100], sample_weight=weights)
    assert_allclose(some.data, display.data[1:100:2])


def test_a_mixture_of_distributions():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2)) + np.outer(rng.random(600) < 0.3, [6, 5])
    model = CopulaMixture(2, margins="normal", random_state=0).fit(X)
    assert share_inside(PairsDisplay.from_estimator(model, X), 1) == pytest.approx(0.8, abs=0.05)
    table = MarginsDisplay.from_estimator(model, X).margins[0]["quantiles"]
    assert table["data"].between(table["lower"], table["upper"]).mean() > 0.9
    tails = TailConcentrationDisplay.from_estimator(model, X)
    assert_allclose(
        tails.observed[0, 1]["data"].iloc[30:50], tails.models[0, 1].iloc[30:50, 0], atol=0.1
    )


@pytest.mark.parametrize("kind", ["and", "kendall"])
def test_isolines_have_their_period(kind):
    display = ReturnPeriodDisplay.from_estimator(RIVER, periods=[20], kind=kind, rate=2)
    for point in display.isolines[20][::30]:
        assert foci.ReturnPeriod(point, kind, 2).value(RIVER) == pytest.approx(20)
    assert_allclose(display.events, RIVER.design_event([20], kind, 2))
    assert display.bands is None


def test_a_band_is_as_wide_as_the_period_is_uncertain():
    """In a long record, an edge of the band is where the period's interval just reaches 10."""
    model = TwoStageCopula("gumbel", "gev").fit(RIVER.sample(3000, random_state=0))
    band = ReturnPeriodDisplay.from_estimator(model, periods=[10], kind="or").bands[10]
    for point, side in zip(band[:, 60], (-1, 1)):
        estimate = model.estimate(foci.ReturnPeriod(point, "or"))
        score = np.log(estimate.value / 10) * estimate.value / estimate.std_error
        assert score == pytest.approx(side * special.ndtri(0.975), abs=0.2)


def test_a_regressors_isolines_are_those_of_one_row():
    year = pd.DataFrame({"year": np.linspace(0, 1, 100)})
    Y = RIVER.sample(100, random_state=0) + year.to_numpy() * [400, 30]
    model = CopulaRegressor("gumbel", "gev", copula_features=None).fit(year, Y)
    display = ReturnPeriodDisplay.from_estimator(model, periods=[50], at=year.tail(1), level=None)
    assert_allclose(display.events, model.distribution_at(year.tail(1)).design_event([50]))
    with pytest.raises(ValueError, match="CopulaRegressor"):
        ReturnPeriodDisplay.from_estimator(RIVER, at=[1.0])
