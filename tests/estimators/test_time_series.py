import pickle
import warnings
from functools import lru_cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

from skcopula import TwoStageCopula, copulas
from skcopula._notes import collecting
from skcopula.exceptions import BoundaryWarning, DataWarning
from skcopula.margins import GARCH, Student
from skcopula.model_selection import CopulaSearch
from tests.shared import read_data
from tests.time_series.cases import garch_returns

AR_GARCH = GARCH(lags=1, dist="t")


def returns(n=900, seed=0, columns="ab"):
    U = copulas.Frank(5).sample(n, dim=len(columns), random_state=seed)
    z, x = stats.t.ppf(U, 6, scale=np.sqrt(2 / 3)), np.zeros(U.shape)
    h, e = np.ones(len(columns)), 0.0
    for t in range(n):
        h = 0.1 + 0.2 * e * e + 0.7 * h
        e = np.sqrt(h) * z[t]
        x[t] = 0.05 + 0.2 * x[t - 1] + e
    return pd.DataFrame(x, pd.bdate_range("2020-01-01", periods=n), list(columns))


def ragged():
    X = returns()
    X.iloc[:300, 1] = X.iloc[-3:, 0] = X.iloc[::37, 0] = X.iloc[::41, 1] = np.nan
    return X


@pytest.fixture(scope="module")
def X():
    return ragged()


@pytest.fixture(scope="module")
def model(X):
    return TwoStageCopula("frank", AR_GARCH).fit(X[:700])


@lru_cache(maxsize=64)
def margin_rows(series, mu, ar, omega, alpha, beta, df):
    """The log-densities and uniforms of a series, given as bytes."""
    x = np.frombuffer(series)
    e = x - mu - ar * np.r_[x.mean(), x[:-1]]
    h = [omega + (alpha + beta) * np.mean(e**2)]
    for shock in e[:-1].tolist():
        h.append(omega + alpha * shock**2 + beta * h[-1])
    scale = np.sqrt(np.array(h) * (1 - 2 / df))
    return stats.t.logpdf(e, df, 0, scale), stats.t.cdf(e, df, 0, scale)


def loglik_rows(X, values):
    """Each row's terms for AR(1)-GARCH(1,1)-t margins and Frank's copula, from plain loops."""
    terms, U = np.zeros((3, len(X))), np.full((2, len(X)), np.nan)
    for j, (x, own) in enumerate(zip(X.to_numpy().T, values[:12].reshape(2, 6).tolist())):
        terms[j, x == x], U[j, x == x] = margin_rows(x[x == x].tobytes(), *own)
    theta = values[12]
    bottom = -np.expm1(-theta) - np.expm1(-theta * U).prod(axis=0)
    terms[2] = np.nan_to_num(np.log(-theta * np.expm1(-theta) / bottom**2) - theta * U.sum(axis=0))
    return terms


@pytest.mark.parametrize("method", ["two-stage", "ml"])
def test_estimates_errors_and_penalty_agree_with_brute_force(X, method):
    fit = TwoStageCopula("frank", AR_GARCH, method=method).fit(X)
    values, errors = fit.params_.to_numpy(), fit.std_errors_.to_numpy()
    steps = np.diag(1e-3 * errors)

    def equations(at):
        slopes = np.array([loglik_rows(X, at + s) - loglik_rows(X, at - s) for s in steps])
        slopes /= 2e-3 * errors[:, None, None]
        full = slopes.sum(axis=1)
        return full if method == "ml" else slopes[range(13), [0] * 6 + [1] * 6 + [2]], full

    psi, scores = equations(values)
    bread = [(equations(values - s)[0] - equations(values + s)[0]).sum(axis=1) for s in steps]
    influence = np.linalg.solve(np.transpose(bread) / (2e-3 * errors), psi)
    assert_allclose(fit.loglik_, loglik_rows(X, values).sum())
    assert_allclose(fit.score_samples(X), loglik_rows(X, values).sum(axis=0), atol=1e-10)
    assert_allclose(influence.sum(axis=1) / errors, 0, atol=1e-3)
    assert_allclose(errors, np.linalg.norm(influence, axis=1), rtol=1e-3)
    assert_allclose(fit.penalty_, np.vdot(influence, scores), rtol=1e-3)


def test_one_step_gains_nearly_all_of_the_full_likelihood(X):
    staged, stepped, full = (
        TwoStageCopula("frank", AR_GARCH, method=method).fit(X).loglik_
        for method in ("two-stage", "one-step", "ml")
    )
    assert staged + 0.9 * (full - staged) < stepped <= full


def test_shared_df_maximises_the_summed_margins_also_with_a_static_one(X):
    def fit(margins, **options):
        return TwoStageCopula("independence", margins, covariance="serial", **options).fit(X)

    def profile(df):
        return -fit([GARCH(dist="t", params={"df": df}), Student(df=df)], inference=False).loglik_

    shared = fit([GARCH(dist="t"), "student"], shared_params=["df"])
    best = optimize.minimize_scalar(profile, bounds=(2.5, 15), options={"xatol": 1e-4})
    assert_allclose(shared.params_["shared", "df"], best.x, atol=1e-3)
    assert shared.margins_[0].params["df"] == shared.margins_[1].df
    assert np.isfinite(shared.std_errors_).all()


@pytest.mark.parametrize("scale", [1e-9, 0.01, 1e9])
@pytest.mark.parametrize("method", ["two-stage", "one-step", "ml"])
def test_units_change_nothing_else(X, method, scale):
    plain, scaled = (
        TwoStageCopula("frank", AR_GARCH, method=method).fit(X * s) for s in (1, scale)
    )
    units = [{"mu": scale, "omega": scale**2}.get(name, 1) for _, name in plain.params_.index]
    assert_allclose(scaled.params_ / units, plain.params_, rtol=1e-4)
    assert_allclose(scaled.std_errors_ / units, plain.std_errors_, rtol=1e-3)
    assert_allclose(scaled.penalty_, plain.penalty_, rtol=1e-3)


@pytest.mark.parametrize("method", ["two-stage", "one-step", "ml"])
def test_the_edge_of_stationarity_is_reported_and_never_crossed(method):
    X = returns(400).mul(np.exp(np.arange(400) / 60), axis=0)
    with pytest.warns(BoundaryWarning, match="edge of stationarity"):
        fit = TwoStageCopula("frank", "garch", method=method, covariance="serial").fit(X)
    for margin in fit.margins_:
        assert 0.9999 < margin.params["alpha[1]"] + margin.params["beta[1]"] < 1
    assert fit.std_errors_.isna().tolist() == [False, False, False, True] * 2 + [False]
    assert fit.converged_ and np.isfinite(fit.cic_)


def test_a_shared_coefficient_leaves_every_margin_stationary():
    X = returns(600)
    X["a"] *= np.exp(np.arange(600) / 100)
    with pytest.warns(BoundaryWarning):
        fit = TwoStageCopula("frank", GARCH(dist="t"), shared_params=["beta[1]"]).fit(X)
    assert all(m.params["alpha[1]"] + m.params["beta[1]"] < 1 for m in fit.margins_)


def test_a_search_scores_all_lags_on_the_same_rows_and_finds_the_model(X):
    padded = GARCH(lags=[1, 30], dist="t", params={"ar[30]": 0.0})
    search = CopulaSearch(["frank", "clayton"], [AR_GARCH, GARCH(dist="t"), "student"]).fit(X)
    alone = TwoStageCopula("frank", padded).fit(X)
    best = search.results_.iloc[0]
    assert (best["copula"], best["margins"]) == ("frank", ("garch(lags=[1], dist=student)",) * 2)
    assert_allclose([best["loglik"], best["cic"]], [alone.loglik_, alone.cic_], atol=1e-4)
    with pytest.raises(ValueError, match="sort"):
        search.fit(X[::-1])


@pytest.fixture(scope="module")
def exchange_rates():
    prices = read_data("fx_jpy_eur_1991_2001.csv", index_col="date", parse_dates=True)
    return (100 * np.log(prices).diff() * [1, -1]).set_axis(["yen", "euro"], axis=1)


PATTON = [GARCH(lags=[1, 10], dist="t"), GARCH(p=0, q=0, dist="t")]


def test_yen_and_euro(exchange_rates):
    expected = {"clayton": (0.1023, 2.95), "gaussian": (0.0876, 2.47), "plackett": (1.298, 2.36)}
    margins = [0.0159, -0.0185, 0.0450, 0.0059, 0.0401, 0.9495, 4.779, 0.0724, 0.4455, 7.175]
    base, gains = TwoStageCopula("independence", PATTON).fit(exchange_rates).loglik_, {}
    for name, (theta, gain) in expected.items():
        fit = TwoStageCopula(name, PATTON).fit(exchange_rates)
        assert (np.abs(fit.params_ - [*margins, theta]) < fit.std_errors_ / 4).all()
        gains[name] = fit.loglik_ - base
        assert abs(gains[name] - gain) < 0.1
    assert max(gains, key=gains.get) == "clayton"


def test_yen_agrees_with_arch(exchange_rates):
    arch = pytest.importorskip("arch")
    yen = exchange_rates["yen"].dropna()
    peer = arch.arch_model(yen, mean="AR", lags=[1, 10], dist="t").fit(disp="off")
    fit = TwoStageCopula("clayton", PATTON).fit(exchange_rates)
    assert (np.abs(fit.params_["yen"].to_numpy() - peer.params) < peer.std_err / 4).all()
    assert_allclose(fit.std_errors_["yen"], peer.std_err, rtol=0.1)
    variance = fit.conditional_variance(exchange_rates)["yen"]
    assert_allclose(variance[-2000:], peer.conditional_volatility[-2000:] ** 2, rtol=0.05)


@pytest.mark.parametrize(
    "method", ["transform", "score_samples", "conditional_mean", "conditional_variance"]
)
def test_new_rows_continue_and_training_rows_restart(X, model, method):
    evaluate = getattr(pickle.loads(pickle.dumps(model)), method)
    whole = np.asarray(evaluate(X))
    for rows in (slice(700, None), slice(700, 701), slice(700), slice(5), slice(305)):
        assert_allclose(evaluate(X[rows]), whole[rows], rtol=1e-12)
    revised = X.copy()
    revised.iloc[500] = 9.0
    assert_allclose(np.asarray(evaluate(revised))[:500], whole[:500], rtol=1e-12)


def test_moments_give_the_transform_and_keep_the_frame(X, model):
    mean, variance = model.conditional_mean(X), model.conditional_variance(X)
    df = np.array([margin.params["df"] for margin in model.margins_])
    expected = stats.t.cdf(X, df, mean, np.sqrt(variance * (1 - 2 / df)))
    assert_allclose(model.transform(X), expected, rtol=1e-10)
    assert mean.isna().equals(X.isna())


def test_static_margins_give_their_constants():
    X = returns(300).to_numpy()
    fit = TwoStageCopula("frank", ["garch", "normal"]).fit(X)
    assert_allclose(fit.conditional_mean(X)[:, 1], X[:, 1].mean())
    assert_allclose(fit.conditional_variance(X)[:, 1], X[:, 1].var())


@pytest.mark.parametrize("dated", [True, False])
def test_a_new_value_that_equals_the_first_by_chance_still_continues(dated):
    X = returns(301)
    X.iloc[[0, -1], 0] = 0.0
    X = X if dated else X.to_numpy()
    known = GARCH(params={"mu": 0.05, "omega": 0.1, "alpha[1]": 0.2, "beta[1]": 0.7})
    fit = TwoStageCopula("frank", known).fit(X[:300])
    assert_allclose(fit.transform(X[300:]), fit.transform(X)[300:])
    assert_allclose(fit.transform(X[:1]), fit.transform(X)[:1])


def test_time_series_split_scores_one_step_ahead():
    X, folds = returns(), TimeSeriesSplit(2, test_size=100)
    estimator = TwoStageCopula("frank", "garch")
    scores = cross_val_score(estimator, X, cv=folds, error_score="raise")
    for score, (train, test) in zip(scores, folds.split(X)):
        assert_allclose(score, estimator.fit(X.iloc[train]).score_samples(X)[test].mean())


def test_rows_that_do_not_follow_are_remarked_on(X, model):
    with pytest.warns(DataWarning, match="nor follow them. In 'a', 'b' they go back"):
        model.transform(X[650:])
    with pytest.warns(DataWarning, match="In 'a' they go back"):
        model.score(X[300:700])
    with pytest.warns(DataWarning, match="a gap"):
        model.score(X[720:])
    with pytest.warns(DataWarning, match="they go back"):
        model.score(X[650:].reset_index(drop=True))


@pytest.mark.parametrize(
    "convert",
    [
        lambda index: index,
        lambda index: index.to_period("D"),
        lambda index: index.tz_localize("Asia/Tokyo"),
        lambda index: index.strftime("%Y-%m-%d"),
        lambda index: pd.Index(index.date),
        lambda index: index - index[0],
    ],
)
def test_dates_must_rise(convert):
    X = returns(320)
    X.index = convert(X.index)
    estimator = TwoStageCopula("frank", "garch")
    with pytest.raises(ValueError, match=r"falling order.*sort"):
        estimator.fit(X[::-1])
    with pytest.raises(ValueError, match=r"mixed order.*sort"):
        estimator.fit(X.sample(frac=1, random_state=0))
    assert np.isfinite(estimator.fit(X[:300]).score(X[300:]))
    with pytest.raises(ValueError, match="sort"):
        estimator.transform(X[::-1])
    assert TwoStageCopula("frank", "normal").fit(X[::-1]).converged_


def test_repeated_and_absent_dates():
    X = returns(300)
    with pytest.warns(DataWarning, match="repeats 1 date"):
        TwoStageCopula("frank", "garch").fit(X.set_axis(X.index[[0, *range(299)]]))
    with pytest.raises(ValueError, match="no date in row 0"):
        TwoStageCopula("frank", "garch").fit(X.set_axis(X.index[1:].insert(0, pd.NaT)))


def test_short_series_short_overlaps_and_weights_are_refused():
    X = returns(800)
    with pytest.raises(ValueError, match=r"Column 'a'.*sample_weight"):
        TwoStageCopula("frank", "garch").fit(X, sample_weight=np.arange(800) % 2 + 1)
    for length in (8, 30):
        with pytest.raises(ValueError, match=rf"Column 'b'.*too short.*got {length}"):
            TwoStageCopula("frank", "garch").fit(X.assign(b=X["b"][-length:]))
    X.iloc[405:, 0] = X.iloc[:400, 1] = np.nan
    with pytest.raises(ValueError, match=r"overlap is too short.*'a' and 'b'.* 5 row"):
        TwoStageCopula("frank", "garch").fit(X)
    for copula in ("independence", copulas.Frank(5)):
        assert TwoStageCopula(copula, "garch").fit(X).converged_


def test_forecast_has_the_moments_of_the_recursions_and_the_copula(X, model):
    n = 100_000
    paths = model.forecast(3, n, random_state=0)
    assert paths.shape == (n, 3, 2)
    ahead = pd.DataFrame(0.0, X.index[700:701], X.columns)
    means, variances = model.conditional_mean(ahead), model.conditional_variance(ahead)
    for j, margin in enumerate(model.margins_):
        mu, ar, omega, alpha, beta, df = margin.params.values()
        mean, h = means.iloc[0, j], variances.iloc[0, j]
        first = stats.t(df, mean, np.sqrt(h * (1 - 2 / df)))
        assert stats.kstest(paths[:, 0, j], first.cdf).pvalue > 0.001
        for step in (1, 2):
            h = omega + (alpha + beta) * h
            squares = (paths[:, step, j] - mu - ar * paths[:, step - 1, j]) ** 2
            assert abs(squares.mean() - h) < 4 * stats.sem(squares)
    assert_allclose(stats.kendalltau(*paths[:, 0].T).statistic, model.copula_.tau, atol=0.01)


def test_forecast_seeds_static_columns_and_arguments():
    X = returns(300, columns="abc").assign(flat=2.0)
    with pytest.warns(DataWarning, match="constant"):
        fit = TwoStageCopula("frank", {"b": "normal", "c": "empirical", None: "garch"}).fit(X)
    paths = fit.forecast(2, 5000, random_state=1)
    assert_array_equal(paths, fit.forecast(2, 5000, random_state=1))
    assert not np.array_equal(fit.forecast(), fit.forecast())
    assert stats.kstest(paths[:, 1, 1], fit.margins_[1].cdf).pvalue > 0.001
    assert (paths[:, :, 3] == 2).all()
    for arguments in ({"horizon": 0}, {"n_paths": 1.5}):
        with pytest.raises(ValueError, match="integer >= 1"):
            fit.forecast(**arguments)


def test_forecast_remarks_on_a_series_that_ended_long_ago(X):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        TwoStageCopula("frank", "garch").fit(X).forecast()
    with pytest.warns(DataWarning, match="'a' ends 100 rows early"):
        TwoStageCopula("frank", "garch").fit(X.assign(a=X["a"][:800])).forecast()


def test_what_has_no_meaning_points_to_forecast(X, model):
    for call in (
        lambda: model.sample(5),
        lambda: model.cdf([0, 0]),
        lambda: model.sf([0, 0]),
        lambda: model.inverse_transform(np.full((3, 2), 0.5)),
    ):
        with pytest.raises(ValueError, match=r"Column 'a'.*time-varying.*forecast"):
            call()


def test_dates_in_a_multi_index_must_rise():
    X = returns(300)
    X.index = pd.MultiIndex.from_arrays([["fund"] * 300, X.index])
    assert TwoStageCopula("frank", "garch", inference=False).fit(X).converged_
    with pytest.raises(ValueError, match=r"falling order.*level"):
        TwoStageCopula("frank", "garch").fit(X[::-1])


@pytest.mark.parametrize("as_text", [False, True])
def test_dates_beyond_the_range_of_nanoseconds(as_text):
    X, months = returns(320), pd.period_range("1500-01", periods=320, freq="M")
    X.index = months.astype(str) if as_text else months
    fit = TwoStageCopula("frank", "garch", inference=False).fit(X[:300])
    assert_allclose(fit.score_samples(X[300:]), fit.score_samples(X)[300:])
    with pytest.warns(DataWarning, match="a gap"):
        fit.score(X[305:])
    with pytest.raises(ValueError, match="falling order"):
        fit.fit(X[::-1])


def test_prices_get_a_warning_to_take_returns():
    data = [pytest.importorskip(f"arch.data.{name}") for name in ("sp500", "nasdaq")]
    prices = pd.concat([d.load()["Adj Close"] for d in data], axis=1, keys=["sp", "nq"])[1000:1250]
    with collecting() as notes:
        TwoStageCopula("gaussian", "garch").fit(prices)
    assert any("like prices" in n.message and "'sp', 'nq'" in n.message for n in notes)
    with collecting() as notes:
        TwoStageCopula("gaussian", "garch").fit(100 * np.log(prices).diff())
        TwoStageCopula("gaussian", GARCH(lags=1)).fit(prices)
    assert not any("like prices" in note.message for note in notes)


def test_a_step_that_ends_short_takes_its_errors_from_the_maximum():
    z = stats.norm.ppf(copulas.Clayton(2.5).sample(800, random_state=0))
    X = garch_returns(z).reset_index(drop=True)
    X.iloc[:550, 1] = np.nan
    step, top = (TwoStageCopula("clayton", "garch", method=m).fit(X) for m in ("one-step", "ml"))
    assert top.loglik_ - step.loglik_ > 0.2
    expected = np.hypot(top.std_errors_, step.params_ - top.params_)
    assert_allclose(step.std_errors_, expected, rtol=1e-3)
