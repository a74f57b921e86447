"""Fits that end on a boundary or have no maximum, and real columns."""

import warnings

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import load_breast_cancer, load_wine

from skcopula.margins import GEV, GPD, Beta, Exponential, Gamma, Lomax, Weibull
from skcopula.margins._registry import REGISTRY, as_margin
from tests.shared import read_data

CONTINUOUS = [f for f in REGISTRY.classes if f._kind == "continuous" and not f._is_dynamic]
NAMES = [f.name for f in CONTINUOUS if f.parameters]


def fit(margin, x):
    """The fit, after a check that all that a copula needs of it is finite."""
    likelihood = margin._likelihood(np.asarray(x, float), None)
    optimum = likelihood.maximize()
    with np.errstate(all="ignore"):
        t, U = optimum.x, likelihood.uniforms(optimum.x)
        for rows in (likelihood.scores(t), likelihood.logit_jacobian(t, U), U.logit):
            assert np.isfinite(rows).all()
    fitted = likelihood.fitted(t)
    assert np.isfinite(optimum.value)
    assert fitted.logpdf(x).sum() == pytest.approx(optimum.value)
    advice = [likelihood.advice(t, a) for a in np.flatnonzero(optimum.at_bound)]
    return fitted, optimum, " ".join(advice)


def admitted(x):
    margins = map(as_margin, NAMES)
    return [m for m in margins if m.domain[0] < np.min(x) and np.max(x) < m.domain[1]]


def test_lomax_on_a_light_tail_is_the_exponential():
    x = Gamma(3, 2).sample(500, 0)
    fitted, optimum, advice = fit(Lomax(), x)
    assert optimum.at_bound.tolist() == [True, False] and "'exponential'" in advice
    assert optimum.converged and not optimum.regularised and optimum.n_iter <= 3
    assert optimum.value == pytest.approx(fit(Exponential(), x)[1].value, abs=1e-4)
    assert fitted.mean() == pytest.approx(x.mean())


def test_lomax_finds_the_peak_that_tiny_values_make():
    x = np.r_[np.linspace(1, 2, 40) * 1e-8, np.linspace(1, 2, 60)]
    scales = np.geomspace(1e-12, 1e3, 400)[:, None]
    shapes = 1 / np.log1p(x / scales).mean(axis=1, keepdims=True)
    assert fit(Lomax(), x)[1].value >= stats.lomax.logpdf(x, shapes, 0, scales).sum(axis=1).max()


@pytest.mark.parametrize(
    "margin",
    [
        GEV(),
        GEV(shape=-1),
        GEV(shape=-1.5),
        GEV(loc=0.6),
        GEV(scale=0.2),
        GEV(-1.5, 0.6),
        GEV(-1, scale=0.2),
        GPD(),
        GPD(-1),
        GPD(-2),
    ],
    ids=repr,
)
def test_a_support_that_touches_the_data_is_held(margin):
    x = Beta(2, 0.5).sample(300, 0)
    fitted, optimum, advice = fit(margin, x)
    assert optimum.at_bound[0] and optimum.converged and not optimum.regularised
    assert 0 < fitted.support()[1] - x.max() < 1e-3 and "touches" in advice


def test_the_direction_left_free_keeps_the_end_in_place():
    likelihood = GEV()._likelihood(Beta(2, 0.5).sample(300, 0), None)
    optimum = likelihood.maximize()
    (direction,) = optimum.basis.T
    ends = [likelihood.fitted(optimum.x + h * direction).support()[1] for h in (0, 1e-6)]
    assert ends[0] == pytest.approx(ends[1], abs=1e-11)
    assert likelihood.objective(optimum.x)[1] @ direction == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("shape", [-0.8, -0.5, 1.0, 3.0])
def test_extreme_shapes_are_recovered(shape):
    for truth in (GEV(shape, 1, 2), GPD(shape, 2)):
        x = truth.sample(20000, 1)
        fitted, optimum, _ = fit(type(truth)(), x)
        assert optimum.converged and not optimum.at_bound.any() and optimum.n_iter <= 12
        assert optimum.value >= truth.logpdf(x).sum()
        assert fitted.shape == pytest.approx(shape, abs=0.1)


@pytest.mark.parametrize(
    "x", [[0, 0, 0, 0, 1], [0, 1, 2] * 50, [0] * 30 + [1] * 50 + [2] * 20, [5, 5, 5]]
)
def test_gev_on_a_tied_minimum_is_regularised(x):
    for margin in (GEV(), GEV(shape=5)):
        _, optimum, advice = fit(margin, x)
        assert optimum.regularised and optimum.n_iter <= 15 and "collapsed" in advice


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"lomax", "exponential", "gpd"}))
def test_a_constant_has_no_maximum(name):
    assert fit(as_margin(name), [0.3] * 6)[1].regularised


@pytest.mark.parametrize("seed", range(3))
def test_awkward_columns_give_finite_fits(seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=200)
    columns = [1e9 + z, np.exp(8 * z), -np.exp(3 * z), np.r_[z, 1e6], np.r_[z, -1e6], z.round() + 9]
    columns += [rng.random(n) for n in (2, 3, 5, 10)] + [1e-100 * np.exp(z), 1e100 * np.exp(z)]
    for x in columns:
        for margin in admitted(x):
            optimum = fit(margin, x)[1]
            assert optimum.converged or optimum.regularised, margin


def test_weibull_resolves_a_narrow_column():
    x = 1e9 + np.random.default_rng(0).normal(size=200)
    limit = stats.gumbel_l(*stats.gumbel_l.fit(x - 1e9)).logpdf(x - 1e9).sum()
    assert fit(Weibull(), x)[1].value == pytest.approx(limit, abs=1e-3)


def test_gamma_tails_of_a_large_shape():
    for x in (1e6 - 5e3, 1e6 - 5e4):
        exact = mp.log(mp.hyp1f1(1, 1e6 + 1, x, maxterms=10**6))
        exact += 1e6 * mp.log(x) - x - mp.loggamma(1e6 + 1)
        assert Gamma(1e6, 1).logcdf(x) == pytest.approx(float(exact), rel=1e-9)


@pytest.mark.parametrize("table", ["wine", "cancer", "loss_alae.csv", "wavesurge.csv"])
def test_real_columns_are_fitted_at_least_as_well_as_by_scipy(table):
    loaders = {"wine": load_wine, "cancer": load_breast_cancer}
    data = loaders[table]().data if table in loaders else read_data(table).to_numpy(float)[:, :2]
    peers = {"gev": (stats.genextreme, {}), "weibull": (stats.weibull_min, {"floc": 0})}
    for j, x in enumerate(data.T):
        for margin in admitted(x):
            optimum = fit(margin, x)[1]
            assert optimum.converged and not optimum.regularised
            if margin.name in peers and j < 3:
                other, fixed = peers[margin.name]
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    assert optimum.value >= other.logpdf(x, *other.fit(x, **fixed)).sum() - 1e-6
