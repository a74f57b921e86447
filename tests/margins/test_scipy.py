import pickle
import warnings

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from skcopula import JointDistribution
from skcopula._families._uniforms import Uniforms
from skcopula.copulas import Independence
from skcopula.margins import Empirical, Gamma, LogNormal, Normal, Scipy
from skcopula.margins._registry import as_margin


def fit(margin, x, weights=None):
    likelihood = margin._likelihood(x, weights)
    optimum = likelihood.maximize()
    fitted = likelihood.fitted(optimum.x)
    assert np.isfinite(fitted.logpdf(x) + fitted.logcdf(x) + fitted.logsf(x)).all()
    return fitted, optimum


def is_clean(optimum):
    return optimum.converged and not optimum.regularised and not optimum.at_bound.any()


def test_strings_instances_and_distributions():
    assert as_margin("Gaussian") == as_margin("norm") == Normal()
    assert as_margin("lognorm") == LogNormal() and as_margin("ranks") == Empirical()
    assert as_margin("Weibull_Min") == as_margin(stats.weibull_min) == Scipy("weibull_min")
    frozen = as_margin(stats.gamma(2, scale=3))
    assert frozen == Scipy("gamma", {"a": 2, "loc": 0, "scale": 3})
    assert pickle.loads(pickle.dumps(frozen)) == frozen and frozen.domain == (0, np.inf)
    assert Scipy("fisk")._label == "fisk"
    assert as_margin(Scipy(stats.gamma)._label) == Scipy("gamma") != Gamma()
    assert clone(Scipy("fisk")).set_params(loc=0) == Scipy("fisk", {"loc": 0})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_margin("weibul"), "Did you mean 'weibull'"),
        (lambda: as_margin("laplase"), "Did you mean 'laplace'"),
        (lambda: Scipy("poisson", {"loc": 0.5}), "whole number for loc"),
        (lambda: Scipy("gamma", {"loc": np.inf}), "finite loc"),
        (lambda: as_margin(Normal), r"Normal\(\)"),
        (lambda: as_margin(3), "must be a string"),
        (lambda: Scipy("gama"), "Did you mean 'gamma'"),
        (lambda: Scipy("gamma", {"shape": 1}), "Its parameters: a, loc, scale"),
        (lambda: Scipy("gamma", {"a": -1}), "a > 0"),
        (lambda: Scipy("gamma", (1, 2)), "needs a dict"),
        (lambda: Scipy(stats.truncnorm(2, 1)), "does not allow"),
        (lambda: Scipy("ksone")._likelihood(np.ones(3), None), "integer n"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "rule"),
    [("skewnorm", "a finite a"), ("triang", "0 <= c <= 1"), ("rice", "b >= 0"), ("t", "df > 0")],
)
def test_ranges_of_shapes(name, rule):
    assert Scipy(name).parameters[0].rule == rule


def test_tails_are_rescued():
    own, exact = Scipy(stats.gamma(3, scale=2)), Gamma(3, 2)
    x = np.array([1e-150, 1e-5, 4, 100, 3000, 1e6])
    assert_allclose(own.logsf(x), exact.logsf(x), rtol=1e-10)
    assert_allclose(own.logcdf(x), exact.logcdf(x), rtol=1e-10)
    assert_allclose(own._inverse(exact._transform(x)), x, rtol=1e-9)
    far = mp.log(2 / mp.pi * mp.atan(mp.exp(-720)))
    assert Scipy(stats.hypsecant()).logsf(700) == pytest.approx(float(far) + 20)
    assert_allclose(Scipy(stats.t(3))._tail_indices(3.0, 0.0, 1.0), 3)
    assert_allclose(Scipy(stats.lognorm(2))._tail_indices(2.0, 0.0, 1.0), np.inf)


def test_values_by_row():
    c, q = np.array([1.0, 2, 3]), np.array([0, 0.3, 0.9])
    rows = Scipy("fisk", {"loc": 0, "scale": 2})._with({"c": c})
    x = rows._inverse(Uniforms(q))
    assert_allclose(x, stats.fisk.ppf(q, c, 0, 2))
    assert_allclose(rows._transform(x).u, q)


@pytest.mark.parametrize(
    ("truth", "params"),
    [
        (stats.skewnorm(3, 1, 2), {}),
        (stats.gumbel_r(1, 2), {}),
        (stats.fisk(3, 0, 2), {"loc": 0}),
        (stats.gamma(4, 1, 2), {}),
        (stats.laplace(1, 2), {}),
    ],
    ids=lambda value: getattr(getattr(value, "dist", None), "name", ""),
)
def test_fit_is_at_least_as_likely_as_scipys_in_any_units(truth, params):
    x, dist = truth.rvs(501, random_state=0), truth.dist
    fitted, optimum = fit(Scipy(dist, params), x)
    theirs = dist.fit(x, **{f"f{name}": value for name, value in params.items()})
    assert is_clean(optimum) and optimum.value >= dist.logpdf(x, *theirs).sum() - 1e-6
    assert list(fitted.params) == [p.name for p in fitted.parameters]
    for y in (1e-9 * x, 1e9 * x):
        assert_allclose(fit(Scipy(dist, params), y)[0].cdf(y), fitted.cdf(x), atol=1e-5)


def test_weights_repeat_rows():
    rng = np.random.default_rng(0)
    x, counts = rng.gumbel(size=80), rng.integers(1, 4, 80)
    margin = Scipy("skewnorm")
    assert_allclose(fit(margin, x, counts * 1.0)[1].x, fit(margin, np.repeat(x, counts))[1].x, 1e-5)


def test_information_at_a_kink_is_its_expectation():
    x = stats.laplace.rvs(size=501, random_state=0)
    likelihood = Scipy("laplace")._likelihood(x, None)
    t = likelihood.maximize().x
    assert -likelihood.objective(t)[2][0, 0] == pytest.approx(501 / np.exp(2 * t[1]), rel=0.01)


@pytest.mark.parametrize("name", ["expon", "uniform", "halfnorm"])
def test_a_support_that_touches_the_data_is_held(name):
    x, dist = np.random.default_rng(0).exponential(size=200) + 3, getattr(stats, name)
    fitted, optimum = fit(Scipy(name), x)
    assert optimum.at_bound[0] and optimum.converged and not optimum.regularised
    assert_allclose(fitted._values(), dist.fit(x), rtol=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_degenerate_fits_are_never_clean(seed):
    rng = np.random.default_rng(seed)
    for name, x in [
        ("beta", np.r_[rng.normal(0, 0.1, 5), rng.normal(5, 0.1, 5)]),
        ("weibull_min", -rng.lognormal(size=100)),
        ("gamma", rng.gamma(0.5, size=100)),
        ("t", rng.random(100)),
    ]:
        assert not is_clean(fit(Scipy(name), x)[1]), name


def test_a_collapse_on_ties_is_not_clean():
    assert not is_clean(fit(Scipy("cauchy"), np.array([0, 0, 0, 0, 1.0]))[1])


@pytest.mark.parametrize(
    ("dist", "log_sf"),
    [
        (stats.fisk(3), lambda x: -mp.log1p(x**3)),
        (stats.burr(10.5, 4.3), lambda x: mp.log(-mp.expm1(-4.3 * mp.log1p(x**-10.5)))),
        (stats.foldcauchy(4.7), lambda x: mp.log((mp.acot(x - 4.7) + mp.acot(x + 4.7)) / mp.pi)),
    ],
    ids=["fisk", "burr", "foldcauchy"],
)
def test_tails_that_scipy_rounds(dist, log_sf):
    x = Scipy(dist).isf(10.0 ** -np.arange(4, 20))
    assert_allclose([float(log_sf(mp.mpf(y))) for y in x], -np.log(10) * np.arange(4, 20), 1e-8)


def test_a_cdf_that_scipy_integrates_keeps_its_side_far_out():
    margin, x = Scipy(stats.geninvgauss(2.3, 1.5)), np.array([100, 1e3, 1e5, 1e8])
    log_constant = mp.log(2 * mp.besselk(2.3, 1.5))

    def log_sf(start):
        def log_density(y):
            return 1.3 * mp.log(y) - 0.75 * (y + 1 / y) - log_constant

        top = log_density(mp.mpf(start))
        return top + mp.log(mp.quad(lambda t: mp.exp(log_density(start + t) - top), [0, 5, 100]))

    assert_allclose(margin.logsf(x), [float(log_sf(y)) for y in x], rtol=1e-9)
    assert float(log_sf(float(margin.isf(1e-30)))) == pytest.approx(np.log(1e-30), rel=1e-9)


def test_the_warning_filters_are_never_touched(monkeypatch):
    def refuse(*args, **kwargs):
        raise AssertionError("the filters are shared by all threads")

    margin, x = Scipy(stats.fisk(3)), np.array([0.5, 1e-9, 1e9])
    monkeypatch.setattr(warnings, "catch_warnings", refuse)
    assert np.isfinite(margin.logpdf(x) + margin.logsf(x) + margin.ppf(0.3)).all()
    assert fit(Scipy("gumbel_l"), np.sin(np.arange(30)))[1].converged


def test_levy_stable_keeps_its_parameterization():
    frozen = stats.levy_stable(1.5, 0.5)
    frozen.dist.parameterization = "S0"  # SciPy 1.13 ignores it on the frozen object itself.
    margin = Scipy(frozen)
    assert margin.cdf(0) == pytest.approx(frozen.cdf(0))
    assert margin.cdf(0) != pytest.approx(Scipy(stats.levy_stable(1.5, 0.5)).cdf(0), abs=0.1)
    assert pickle.loads(pickle.dumps(margin)).cdf(0) == clone(margin).cdf(0) == margin.cdf(0)
    with pytest.raises(ValueError, match="not one of SciPy's own"):
        JointDistribution(Independence(), [margin, margin]).to_json()


def test_a_shape_may_be_infinite():
    joint = JointDistribution(Independence(), [stats.truncnorm(0, np.inf)] * 2)
    margin = JointDistribution.from_json(joint.to_json()).margins[0]
    assert margin.cdf(1.0) == pytest.approx(stats.halfnorm.cdf(1.0))
    x = stats.halfnorm(0, 3).rvs(200, random_state=0)
    fitted, _ = fit(Scipy("truncnorm", {"a": 0, "b": np.inf, "loc": 0}), x)
    assert fitted.params["scale"] == pytest.approx(np.sqrt(np.mean(x * x)), rel=1e-6)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy 1.16 completed these classes")
def test_scipys_newer_classes():
    assert as_margin(stats.Normal) == Scipy("norm")
    assert as_margin(stats.Normal(mu=1, sigma=2)) == Scipy(stats.norm(1, 2))
    gamma = stats.make_distribution(stats.gamma)
    for variable, classic in [
        (stats.Normal(), stats.norm()),
        (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
        (stats.Binomial(n=5, p=0.3), stats.binom(5, 0.3)),
        (2 * gamma(a=3) + 1, stats.gamma(3, 1, 2)),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        (stats.make_distribution(stats.poisson)(mu=2), stats.poisson(2)),
    ]:
        margin, x = as_margin(variable), classic.ppf([0.1, 0.6, 0.9])
        assert_allclose(margin.ppf([0.1, 0.6, 0.9]), x)
        assert_allclose(margin.logpdf(x), Scipy(classic).logpdf(x))
        assert_allclose([*margin.sf(x), margin.var()], [*classic.sf(x), classic.var()], 1e-7)
    with pytest.raises(ValueError, match="cannot be estimated"):
        as_margin(gamma)
