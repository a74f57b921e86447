import itertools

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skcopula import CopulaSearch, TwoStageCopula, foci
from skcopula.diagnostics import rolling_risk, var_backtest
from skcopula.exceptions import BoundaryWarning, CopulaWarning
from skcopula.margins import GARCH
from tests.time_series.cases import S3, dcc_uniforms, garch_returns

WEIGHTS = {"a": -0.6, "c": -0.4}


@pytest.fixture(scope="module")
def X():
    return garch_returns(special.ndtri(dcc_uniforms(760, S3, 0.07, 0.88, df=6)))


@pytest.mark.parametrize("copula", ["gaussian", "dcc"])
def test_normal_forecasts_equal_the_closed_form(X, copula):
    model = TwoStageCopula(copula, "garch")
    risk = rolling_risk(model, X, WEIGHTS, 0.99, start="2002-12-02", refit_every=25, window=650)
    assert risk.index.equals(X.index[700:])
    assert_allclose(risk["loss"], -0.6 * X["a"][700:] - 0.4 * X["c"][700:])
    for origin, day in (700, 700), (700, 724), (750, 759):
        joint = model.fit(X[origin - 650 : origin]).predictive(after=X[origin:day])
        w = np.array([-0.6, 0, -0.4])
        mean, shares = w @ [m.loc for m in joint.margins], w * [m.scale for m in joint.margins]
        sd = np.sqrt(shares @ joint.copula.corr @ shares)
        assert_allclose(risk.iloc[day - 700, 1:], mean + sd * np.array([2.3263, 2.6652]), rtol=0.01)


def test_heavy_tails_agree_with_the_foci_of_the_predictive(X):
    model = TwoStageCopula(
        "dcc_student",
        GARCH(dist="skewt", params={"df": 5, "skew": -0.3, "alpha[1]": 0.1, "beta[1]": 0.85}),
    )
    risk = rolling_risk(model, X, WEIGHTS, 0.975, start=-10, refit_every=10)
    joint = model.set_params(inference=False).fit(X[:750]).predictive(after=X[750:759])
    kinds = foci.ValueAtRisk, foci.ExpectedShortfall
    assert_allclose(risk.iloc[-1, 1:], [f(WEIGHTS, 0.975).value(joint) for f in kinds], rtol=0.015)


def test_no_forecast_looks_ahead_or_depends_on_the_workers(X):
    def run(X, **options):
        model = TwoStageCopula("dcc", {"b": "normal", None: GARCH(dist="empirical")})
        return rolling_risk(model, X, WEIGHTS, 0.95, start=730, refit_every=6, **options)

    risk, changed = run(X), X.copy()
    changed.iloc[742] = [3.0, np.nan, -3.0]
    other = run(changed)
    assert_array_equal(other.iloc[:13, 1:], risk.iloc[:13, 1:])
    assert (other.iloc[13:, 1] != risk.iloc[13:, 1]).all()
    with parallel_config("threading"):
        assert_array_equal(run(X, n_jobs=2), risk)


def test_the_value_at_risk_is_breached_as_often_as_it_says():
    X = garch_returns(special.ndtri(dcc_uniforms(5000, S3[:2, :2], 0.05, 0.93))).to_numpy()
    model = TwoStageCopula("dcc", "garch")
    risk = rolling_risk(model, X, [1, 1], 0.99, start=1000, refit_every=2000, n_paths=2048)
    assert 0.006 < (risk["loss"] > risk["value_at_risk"]).mean() < 0.014
    assert (var_backtest(risk["loss"], risk["value_at_risk"], 0.99)["pvalue"] > 0.01).all()


def test_a_search_is_rerun_and_a_hole_has_a_forecast_but_no_loss(X):
    X = X.copy()
    X.iloc[750, 0] = X.iloc[751, 1] = np.nan
    search = CopulaSearch(["gaussian", "frank"], ["garch"])
    risk = rolling_risk(search, X, WEIGHTS, 0.95, start=745, refit_every=100)
    assert risk.isna().sum().tolist() == [1, 0, 0]


def test_many_fits_on_a_boundary_give_one_warning():
    noise = (
        np.random.default_rng(0).choice([-1.0, 1.0], (400, 2)) * np.linspace(1, 1.01, 400)[:, None]
    )
    X = noise * np.where(np.arange(400) % 2, 2, 1)[:, None]  # A large value foretells a small one.
    model = TwoStageCopula("gaussian", GARCH(q=0))
    with pytest.warns(BoundaryWarning, match="10 of the 10 fits") as caught:
        rolling_risk(model, X, [1, 1], 0.9, start=300, refit_every=10)
    assert len(caught) == 1
    with pytest.warns(BoundaryWarning) as caught:
        for start in range(0, 90, 3):
            model.set_params(inference=False).fit(X[start : start + 300])
    assert len({str(warning.message) for warning in caught}) == 1
    assert "error" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": 760}, "rows to forecast"),
        ({"start": 0.5}, "position, or a date"),
        ({"start": "soon"}, "position, or a date"),
        ({"start": 20}, r"20 rows before row 20.*too short.*later start"),
        ({"refit_every": 0}, "refit_every"),
        ({"window": 1.5}, "window"),
        ({"level": 99}, "between 0 and 1"),
        ({"level": 1 - 1e-9}, "too many"),
        ({"weights": {"z": 1}}, "no column 'z'"),
        ({"weights": [1, 1]}, "2 entries"),
    ],
)
def test_bad_arguments(X, change, message):
    arguments = {"weights": WEIGHTS, "level": 0.99, "start": 700, "refit_every": 50} | change
    with pytest.raises(ValueError, match=message):
        rolling_risk(TwoStageCopula("gaussian", "garch"), X, **arguments)


def test_the_statistics_are_likelihood_ratios():
    breach = np.random.default_rng(0).random(500) < 0.04
    breach[[0, 100, 101, 102]] = True
    table = pd.crosstab(breach[:-1], breach[1:])
    markov = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    kupiec = stats.power_divergence(np.bincount(breach), [475, 25], lambda_="log-likelihood")
    result = var_backtest(breach * 2.0, 1.0, 0.95)
    assert result.index.tolist() == ["kupiec", "independence", "conditional"]
    both = kupiec.statistic + markov.statistic
    assert_allclose(result["statistic"], [kupiec.statistic, markov.statistic, both])
    assert_allclose(result["pvalue"], [kupiec.pvalue, markov.pvalue, stats.chi2.sf(both, 2)])


@pytest.mark.parametrize(("loss", "chance"), [(0.0, 0.99), (1.0, 0.99), (2.0, 0.01)])
def test_no_breach_at_all_and_nothing_but_breaches(loss, chance):
    result = var_backtest(np.full(250, loss), np.ones(250), 0.99)
    assert_allclose(result["statistic"], -500 * np.log(chance) * np.array([1, 0, 1]))


def test_exact_pvalues_equal_those_from_every_sequence():
    sequences = np.array(list(itertools.product([0.0, 1.0], repeat=7)))
    chances = np.where(sequences, 0.2, 0.8).prod(axis=1)
    statistics = np.array([var_backtest(s, 0.5, 0.8)["statistic"] for s in sequences])
    for k in 0, 7, 42, 99, 127:
        found = var_backtest(sequences[k], 0.5, 0.8, method="exact")["pvalue"]
        assert_allclose(found, chances @ (statistics >= statistics[k] - 1e-9))


def test_holes_labels_and_levels_of_a_backtest(X):
    losses = X["a"]
    holed = losses.mask(np.arange(760) % 9 == 0)
    assert_allclose(var_backtest(holed, 1.5, 0.95), var_backtest(holed.dropna(), 1.5, 0.95))
    with pytest.raises(ValueError, match="different indexes"):
        var_backtest(losses, losses.shift(1, "D"), 0.95)
    with pytest.raises(ValueError, match="one for each of the 760"):
        var_backtest(losses, np.ones(5), 0.95)
    with pytest.raises(ValueError, match="at least 2 days"):
        var_backtest(losses, np.nan, 0.95)
    with pytest.warns(CopulaWarning, match="pass level=0.99"):
        var_backtest(losses, 1.0, 0.01)


def test_the_plots_show_the_breaches_and_the_correlations(X):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    from skcopula.plotting import BacktestDisplay, TimeSeriesDisplay

    pyplot.switch_backend("agg")
    display = BacktestDisplay.from_predictions(X["a"], 2.0, 0.975, expected_shortfall=2.5)
    top, bottom = display.axes_[:, 0]
    assert_array_equal(top.collections[1].get_offsets()[:, 1], X["a"][X["a"] > 2])
    assert_allclose([line.get_ydata()[-1] for line in bottom.lines], [19, (X["a"] > 2).sum()])
    model = TwoStageCopula("dcc", "garch", inference=False).fit(X[:700])
    display = TimeSeriesDisplay.from_estimator(model, X[700:], columns=["c", "a"])
    path = display.axes_[-1, 0].lines[0].get_ydata()
    assert_allclose(path, model.conditional_correlation(X)[700:, 2, 0])
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore:.*constant")
def test_a_constant_column_shifts_the_risk(X):
    options = {"level": 0.95, "start": -5, "refit_every": 5}
    model = TwoStageCopula("gaussian", "normal")
    plain = rolling_risk(model, X, WEIGHTS, **options)
    shifted = rolling_risk(model, X.assign(fee=2.0), {**WEIGHTS, "fee": 1}, **options)
    assert_allclose(shifted, plain + 2)
