import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib import parallel_config
from scipy import stats

from skcopula import TwoStageCopula, copulas
from skcopula.diagnostics import _counting, _goodness_of_fit, goodness_of_fit
from skcopula.exceptions import BoundaryWarning, DataWarning, DegenerateFitWarning
from skcopula.margins import GARCH


def fit(copula, X, **options):
    return TwoStageCopula(copula, "empirical", inference=False).fit(X, **options)


def count(sample, points):
    return (sample[:, None, :] <= points[:, :, None]).all(axis=0).sum(axis=1)


def brute_statistic(X, copula, ties="max"):
    statistic = 0.0
    for i, row in enumerate(X):
        columns = ~np.isnan(row)
        if columns.sum() > 1:
            peers = ~np.isnan(X[:, columns]).any(axis=1)
            ranks = stats.rankdata(X[peers], ties, axis=0, nan_policy="omit")[peers[:i].sum()]
            empirical = (X[peers][:, columns] <= row[columns]).all(axis=1).mean()
            statistic += (empirical - copula.cdf(ranks / (peers.sum() + 1))) ** 2
    return statistic


@given(st.integers(1, 4), st.integers(1, 150), st.integers(1, 70), st.integers(0, 99))
def test_counts_agree_with_brute_force(dim, n, levels, seed):
    rng = np.random.default_rng(seed)
    sample, points = rng.integers(levels, size=(dim, n)), rng.integers(levels + 2, size=(dim, 40))
    assert np.array_equal(_counting.count_below(sample, points), count(sample, points))
    if dim == 2:
        assert np.array_equal(_counting._by_digits(sample, points), count(sample, points))


@pytest.mark.parametrize("dim", [2, 3])
def test_counts_over_several_blocks(dim):
    sample = np.random.default_rng(0).integers(900, size=(dim, 2200))
    assert np.array_equal(_counting.count_below(sample, sample), count(sample, sample))


@pytest.mark.parametrize(("name", "dim"), [("clayton", 2), ("gumbel", 3), ("frank", 2)])
@pytest.mark.parametrize("ties", ["max", "average"])
def test_statistic_is_rcopulas(name, dim, ties):
    rcopula = pytest.importorskip("rcopula")
    X = copulas.Gumbel(2).sample(150, dim, random_state=0).round(2 if ties == "average" else 12)
    result = goodness_of_fit(fit(name, X), X, 1, ties=ties)
    family = getattr(rcopula, f"{name.title()}Copula")(dim=dim)
    theirs = rcopula.gof_test(family, X, n_rep=1, random_state=0)
    assert result.statistic == pytest.approx(theirs.statistic, rel=1e-4)


@pytest.mark.parametrize("ties", ["max", "average"])
@pytest.mark.parametrize(("family", "dim"), [("clayton90", 2), ("gumbel", 3), ("gaussian", 4)])
def test_statistic_with_ties_and_holes(family, dim, ties):
    rng = np.random.default_rng(1)
    X = copulas.Gumbel(2).sample(60, dim, rng).round(2)
    X[:, 0] *= -1 if dim == 2 else 1
    X[rng.random(X.shape) < 0.15] = np.nan
    result = goodness_of_fit(fit(family, X), n_bootstrap=2, ties=ties)
    assert result.statistic == pytest.approx(brute_statistic(X, result.copula, ties), rel=1e-6)


def test_replicates_have_the_ties_and_holes_of_the_data():
    values = np.array([[1, 1, 1, 2, np.nan, 3], [4, 5, 5, 6, 7, 7], [1, np.nan, 3, 4, 5, 6]])
    experiment = _goodness_of_fit._Experiment(copulas.Frank(), values, "max")
    levels = experiment.draw(copulas.Frank(3), np.random.default_rng(0))
    for drawn, x in zip(levels, values):
        counts = np.unique(x[x == x], return_counts=True)[1]
        assert np.array_equal(np.bincount(drawn[x == x]), counts)


def test_simulated_statistic_is_unbiased():
    rng, copula = np.random.default_rng(0), copulas.Gumbel(2)
    experiment = _goodness_of_fit._Experiment(copula, copula.sample(100, 5, rng).T, "max")
    exact = experiment.statistic(experiment.levels, copula, rng, 0)
    simulated = [experiment.statistic(experiment.levels, copula, rng, 2) for _ in range(100)]
    assert abs(np.mean(simulated) - exact) < 4 * stats.sem(simulated)


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.DataWarning")
@pytest.mark.parametrize("levels", [10**9, 12])
def test_size_and_power(levels):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(30):
        X = np.floor(levels * copulas.Clayton(2).sample(100, 2, rng))
        pvalues.append(goodness_of_fit(fit("clayton", X), X, 9, random_state=rng).pvalue)
    assert np.mean(pvalues) == pytest.approx(0.55, abs=0.14)
    X = np.floor(levels * copulas.Clayton(2).sample(300, 2, rng))
    assert goodness_of_fit(fit("gumbel", X), X, 49, random_state=rng).pvalue == 0.02


def test_replicates_on_a_boundary_are_quiet():
    X = copulas.Clayton(1, rotation=90).sample(100, random_state=0)
    with pytest.warns(BoundaryWarning):
        model = fit("clayton", X)
    result = goodness_of_fit(model, n_bootstrap=99, random_state=0)
    assert np.isfinite(result.null_distribution).all()
    assert result.pvalue == 0.01


def test_fixed_values_stay_fixed_and_static_margins_play_no_part():
    X = stats.norm.ppf(copulas.Clayton(2).sample(200, random_state=0))
    assert goodness_of_fit(fit(copulas.Clayton(0.5), X), X, 19, random_state=0).pvalue == 0.05
    ranked = goodness_of_fit(fit("clayton", X), X, 9, random_state=0)
    model = TwoStageCopula("clayton", "logistic").fit(X)
    assert tuple(goodness_of_fit(model, X, 9, random_state=0)) == tuple(ranked)
    assert ranked.copula.theta == pytest.approx(fit("clayton", X).copula_.theta)


def test_time_series_are_tested_by_their_residuals():
    X = stats.norm.ppf(copulas.Clayton(2).sample(200, random_state=0))
    X[1:] += 0.5 * X[:-1]
    model = TwoStageCopula("clayton", GARCH(lags=1, p=0, q=0)).fit(X)
    result = goodness_of_fit(model, n_bootstrap=1)
    assert result.statistic == pytest.approx(brute_statistic(model.transform(X), result.copula))


def test_result_does_not_depend_on_the_workers(capsys):
    model = fit("frank", copulas.Frank(4).sample(50, random_state=0))
    alone = goodness_of_fit(model, n_bootstrap=30, verbose=True, random_state=1)
    assert "Bootstrap" in capsys.readouterr().err
    with parallel_config("threading"):
        shared = goodness_of_fit(model, n_bootstrap=30, n_jobs=9, random_state=1)
    assert np.array_equal(alone.null_distribution, shared.null_distribution)


def test_runs_on_dask():
    distributed = pytest.importorskip("distributed")
    model = fit("frank", copulas.Frank(4).sample(50, random_state=0))
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    options |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.Client(n_workers=1, threads_per_worker=2, **options), parallel_config("dask"):
        shared = goodness_of_fit(model, n_bootstrap=6, n_jobs=2, random_state=1)
    alone = goodness_of_fit(model, n_bootstrap=6, random_state=1)
    assert np.array_equal(alone.null_distribution, shared.null_distribution)


def test_degenerate_tables():
    x = np.random.default_rng(0).normal(size=40)
    with pytest.warns(DegenerateFitWarning):
        twins = fit("gaussian", np.c_[x, x])
    with pytest.warns(DegenerateFitWarning, match="regularised"):
        assert np.isfinite(tuple(goodness_of_fit(twins, n_bootstrap=9))).all()
    with pytest.warns(DataWarning):
        single = fit("gaussian", np.c_[x, np.ones(40)])
    with pytest.raises(ValueError, match="two columns"):
        goodness_of_fit(single)
    with pytest.raises(ValueError, match="Column 0 has 2 value"):
        goodness_of_fit(twins, np.c_[x, x][:2])
    with pytest.raises(ValueError, match="n_bootstrap"):
        goodness_of_fit(twins, n_bootstrap=0)
