"""What every margin with a density promises, against SciPy, mpmath and differences."""

import itertools
import pickle
import warnings
from typing import NamedTuple

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone

from skcopula._families._uniforms import Uniforms
from skcopula.margins._registry import REGISTRY, as_margin


class Peer(NamedTuple):
    """A family's values to try, SciPy's distribution, what SciPy must fix, and exact tails."""

    values: list
    frozen: object
    fixed: dict
    tails: object


def reduced(z, shape):
    return mp.log1p(shape * z) / shape if shape else z


def with_hazard(hazard):
    return -mp.expm1(-hazard), mp.exp(-hazard)


def student_tails(x, df, loc, scale):
    far = mp.betainc(df / 2, 0.5, 0, df / (df + ((x - loc) / scale) ** 2), regularized=True) / 2
    return (far, 1 - far) if x < loc else (1 - far, far)


AT_ZERO = {"floc": 0}
PEERS = {
    "normal": Peer(
        [(1.0, 2.0)], stats.norm, {}, lambda x, m, s: (mp.ncdf(x, m, s), mp.ncdf(-x, -m, s))
    ),
    "logistic": Peer(
        [(-1.0, 0.5)],
        stats.logistic,
        {},
        lambda x, m, s: (mp.sigmoid((x - m) / s), mp.sigmoid((m - x) / s)),
    ),
    "student": Peer([(5.0, 1.0, 2.0)], stats.t, {}, student_tails),
    "lognormal": Peer(
        [(0.9, 0.8)],
        lambda m, s: stats.lognorm(s, 0, np.exp(m)),
        AT_ZERO,
        lambda x, m, s: (mp.ncdf(mp.log(x), m, s), mp.ncdf(-mp.log(x), -m, s)),
    ),
    "gamma": Peer(
        [(2.5, 3.0), (0.3, 1.0), (400.0, 0.1)],
        lambda a, s: stats.gamma(a, 0, s),
        AT_ZERO,
        lambda x, a, s: (
            mp.gammainc(a, 0, x / s, regularized=True),
            mp.gammainc(a, x / s, regularized=True),
        ),
    ),
    "weibull": Peer(
        [(1.5, 4.0), (0.6, 1.0)],
        lambda c, s: stats.weibull_min(c, 0, s),
        AT_ZERO,
        lambda x, c, s: with_hazard((x / s) ** c),
    ),
    "lomax": Peer(
        [(3.0, 2.0)],
        lambda c, s: stats.lomax(c, 0, s),
        AT_ZERO,
        lambda x, c, s: with_hazard(c * mp.log1p(x / s)),
    ),
    "exponential": Peer(
        [(2.0,)], lambda s: stats.expon(0, s), AT_ZERO, lambda x, s: with_hazard(x / s)
    ),
    "beta": Peer(
        [(2.0, 5.0), (0.6, 0.9), (300.0, 200.0)],
        stats.beta,
        {"floc": 0, "fscale": 1},
        lambda x, a, b: (
            mp.betainc(a, b, 0, x, regularized=True),
            mp.betainc(b, a, 0, 1 - x, regularized=True),
        ),
    ),
    "gev": Peer(
        [(0.2, 1.0, 2.0), (-0.3, 1.0, 2.0), (0.0, 1.0, 2.0), (1e-7, 1.0, 2.0)],
        lambda c, m, s: stats.genextreme(-c, m, s),
        {},
        lambda x, c, m, s: with_hazard(mp.exp(-reduced((x - m) / s, c)))[::-1],
    ),
    "gpd": Peer(
        [(0.2, 2.0), (-0.3, 2.0), (0.0, 2.0), (-1e-7, 2.0)],
        lambda c, s: stats.genpareto(c, 0, s),
        AT_ZERO,
        lambda x, c, s: with_hazard(reduced(x / s, c)),
    ),
    "uniform": Peer([()], stats.uniform, {}, lambda x: (x, 1 - x)),
}
# The families without a peer in SciPy, and the discrete ones, are in test_built.py.
OTHERS = {"sinh_arcsinh", "poisson", "negative_binomial", "binomial", "ordinal"}
FAMILIES = [f for f in REGISTRY.classes if f._has_density and not f._is_dynamic]
CASES = [f(*values) for f in FAMILIES if f.name in PEERS for values in PEERS[f.name].values]
every = pytest.mark.parametrize("margin", CASES, ids=repr)
fittable = pytest.mark.parametrize("margin", [m for m in CASES if m.parameters], ids=repr)
LEVELS = np.array([1e-6, 0.001, 0.1, 0.37, 0.5, 0.8, 0.995, 1 - 1e-6])


def peer(margin):
    return PEERS[margin.name].frozen(*margin._values())


def fit(margin, x, weights=None):
    likelihood = margin._likelihood(x, weights)
    optimum = likelihood.maximize()
    return likelihood.fitted(optimum.x), optimum


def working(margin):
    return np.array([p.coordinate.working(v) for p, v in zip(margin.parameters, margin._values())])


def difference(function, t, step=1e-4):
    """A five-point derivative in each coordinate."""
    return np.array(
        [
            (8 * (function(t + h) - function(t - h)) - function(t + 2 * h) + function(t - 2 * h))
            / (12 * step)
            for h in step * np.eye(len(t))
        ]
    )


def test_every_registered_family_has_cases():
    assert {f.name for f in FAMILIES} <= set(PEERS) | OTHERS


@every
def test_matches_scipy(margin):
    other = peer(margin)
    x = other.ppf(LEVELS)
    for method in ("logpdf", "pdf", "cdf", "sf", "logcdf", "logsf"):
        assert_allclose(getattr(margin, method)(x), getattr(other, method)(x), 1e-8, 1e-13)
    assert_allclose(margin.ppf(LEVELS), x, rtol=1e-8)
    assert_allclose(margin.isf(LEVELS), other.isf(LEVELS), rtol=1e-8)
    assert_allclose(margin.support(), other.support())


@every
def test_moments_match_quadrature(margin):
    logits = np.arange(-100, 100, 0.25)
    u, v = special.expit(logits), special.expit(-logits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x = np.where(logits < 0, peer(margin).ppf(u), peer(margin).isf(v))
    mass = u * v / 4
    assert margin.mean() == pytest.approx(x @ mass, rel=1e-8)
    assert margin.var() == pytest.approx((x - x @ mass) ** 2 @ mass, rel=1e-8)


@every
def test_tails_match_mpmath(margin):
    logits = np.array([-5e5, -800, -300, -30, -3, 3, 30, 300, 800, 5e5])
    x = margin._inverse(Uniforms.from_logit(logits))
    lower, upper = margin.support()
    # Keep the points that a float resolves from the ends.
    with np.errstate(invalid="ignore"):
        room = np.minimum(x - lower, upper - x)
    kept = (room > 1e-300) & (room > 1e-4 * np.abs(x))
    assert kept.sum() >= 2
    with mp.workdps(60):
        values = [mp.mpf(v) for v in margin._values()]
        tails = [PEERS[margin.name].tails(mp.mpf(point), *values) for point in x[kept]]
        log_u, log_v = np.array([[float(mp.log(p)) for p in pair] for pair in tails]).T
    assert_allclose(margin.logcdf(x[kept]), log_u, rtol=1e-10, atol=1e-55)
    assert_allclose(margin.logsf(x[kept]), log_v, rtol=1e-10, atol=1e-55)
    assert_allclose(log_u - log_v, logits[kept], rtol=1e-9)


@every
def test_shapes_ends_and_missing_values(margin):
    lower, upper = margin.support()
    x = np.array([[-np.inf, lower - 1, np.nan], [np.inf, upper + 1, np.nan]])
    assert_array_equal(margin.logpdf(x), [[-np.inf, -np.inf, np.nan]] * 2)
    assert_array_equal(margin.cdf(x), [[0, 0, np.nan], [1, 1, np.nan]])
    assert_array_equal(margin.logsf(x), [[0, 0, np.nan], [-np.inf, -np.inf, np.nan]])
    assert_array_equal(margin.ppf([0, 1, np.nan]), [lower, upper, np.nan])
    for method in ("logpdf", "pdf", "cdf", "sf", "logcdf", "logsf", "ppf", "isf"):
        assert type(getattr(margin, method)(0.5)) is float
        assert getattr(margin, method)(np.empty((0, 2))).shape == (0, 2)
    if lower == 0:
        with np.errstate(divide="ignore"):
            assert margin.pdf(0) == pytest.approx(peer(margin).pdf(0))
    with pytest.raises(ValueError, match="0 <= q <= 1; got 95"):
        margin.ppf([0.5, 95])


@given(st.sampled_from(CASES), st.lists(st.floats(allow_nan=False), min_size=2, max_size=8))
def test_any_float_has_a_probability(margin, points):
    x = np.sort(points)
    u = margin.cdf(x)
    assert (np.diff(u) >= -1e-15).all()
    assert_allclose(u + margin.sf(x), 1)
    assert not np.isnan(margin.logpdf(x)).any()


@every
def test_samples_follow_the_cdf(margin):
    x = margin.sample(2000, random_state=0)
    assert stats.kstest(x, peer(margin).cdf).pvalue > 1e-3
    assert_array_equal(x, margin.sample(2000, random_state=0))
    assert (margin.sample(3) != margin.sample(3)).any()


@fittable
def test_derivatives_match_differences(margin):
    x, t = peer(margin).ppf(LEVELS[1:-1]), working(margin)
    weights = np.arange(1.0, len(x) + 1)
    likelihood = type(margin)()._likelihood(x, weights)
    value, gradient, hessian = likelihood.objective(t)
    scores, U = likelihood.scores(t), likelihood.uniforms(t)
    assert value == pytest.approx(peer(margin).logpdf(x) @ weights)
    assert_allclose(scores, difference(likelihood.log_density, t), rtol=1e-6, atol=1e-7)
    assert_allclose(gradient, scores @ weights, rtol=1e-9, atol=1e-9)
    rows = np.array(margin._derivatives(x, *margin._values()).hessian)
    assert_allclose(rows, difference(likelihood.scores, t), rtol=1e-6, atol=1e-7)
    assert_allclose(hessian, rows @ weights, rtol=1e-9, atol=1e-9)

    def logits(at):
        return likelihood.uniforms(at).logit

    jacobian, slopes = likelihood.logit_jacobian(t, U), np.cos(weights)
    assert_allclose(jacobian, difference(logits, t), rtol=1e-6, atol=1e-7)
    curvature = difference(lambda at: difference(logits, at), t) @ (slopes * weights)
    assert_allclose(likelihood.logit_curvature(t, slopes, jacobian), curvature, 1e-4, 1e-3)


@fittable
def test_values_may_differ_by_row(margin):
    factors = np.linspace(0.95, 1.05, 5)
    for names in [[p.name] for p in margin.parameters] + [list(margin._given())]:
        rows = margin._with({name: margin._given()[name] * factors for name in names})
        singles = [margin._with({n: margin._given()[n] * f for n in names}) for f in factors]
        q = np.array([0.0, 1e-9, 0.5, 0.999, 1.0])
        x = rows._inverse(Uniforms(q))
        assert_allclose(x, [m.ppf(level) for m, level in zip(singles, q)], rtol=1e-9)
        x[0], x[-1] = x[0] - 1, x[-1] + 1
        log_density, U = rows._evaluate(x)
        assert_allclose(log_density, [m.logpdf(y) for m, y in zip(singles, x)], 1e-9)
        assert_allclose(U.u, q, rtol=1e-7)
        assert_allclose(rows.mean(), [m.mean() for m in singles])
        assert_allclose(rows.var(), [m.var() for m in singles])

        def parts(m, y):
            values = m._values()
            _, gradient, hessian = m._derivatives(y, *values)
            jacobian = m._logit_jacobian(y, m._uniforms(y, *values), *values)
            return np.vstack([*gradient, *itertools.chain(*hessian), *jacobian])

        x = margin.ppf([0.01, 0.3, 0.5, 0.7, 0.99])
        one_by_one = np.hstack([parts(m, np.array([y])) for m, y in zip(singles, x)])
        assert_allclose(parts(rows, x), one_by_one, rtol=1e-6, atol=1e-8)


@fittable
def test_fit_is_at_least_as_likely_as_scipys(margin):
    x = margin.sample(400, random_state=1)
    fitted, optimum = fit(type(margin)(), x)
    other = peer(margin).dist
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = other.logpdf(x, *other.fit(x, **PEERS[margin.name].fixed)).sum()
    assert optimum.converged and not optimum.at_bound.any() and optimum.n_iter <= 10
    assert optimum.value >= theirs - 1e-7
    assert optimum.value == pytest.approx(peer(fitted).logpdf(x).sum())


@fittable
def test_any_values_may_be_fixed(margin):
    x, values = margin.sample(400, random_state=2), margin._given()
    for count in range(len(values) + 1):
        for names in itertools.combinations(values, count):
            partial = type(margin)(**{name: values[name] for name in names})
            fitted, optimum = fit(partial, x)
            assert len(optimum.x) == len(values) - count and optimum.converged
            assert all(fitted._given()[name] == values[name] for name in names)
            assert optimum.value >= margin.logpdf(x).sum() - 1e-9
            scores = partial._likelihood(x, None).scores(optimum.x)
            assert (np.abs(scores.sum(axis=1)) <= 1e-5 * np.linalg.norm(scores, axis=1)).all()


@fittable
def test_weights_repeat_rows_in_any_order(margin):
    rng = np.random.default_rng(3)
    x, counts = margin.sample(150, rng), rng.integers(1, 5, 150)
    repeated, family = rng.permutation(np.repeat(x, counts)), type(margin)()
    weighted, plain = family._likelihood(x, counts * 1.0), family._likelihood(repeated, None)
    assert_allclose(weighted.start(), plain.start(), rtol=1e-9, atol=1e-12)
    assert_allclose(weighted.maximize().x, plain.maximize().x, rtol=1e-7, atol=1e-9)


@fittable
def test_fit_is_indifferent_to_units(margin):
    x, family = margin.sample(300, random_state=4), type(margin)()
    u = fit(family, x)[0].cdf(x)
    changes = [(0, 1e-9), (0, 1e9)] if margin.domain[1] == np.inf else []
    for shift, factor in changes + [(1e9, 1)] * (margin.domain[0] == -np.inf):
        y = shift + factor * x
        fitted, optimum = fit(family, y)
        assert optimum.converged
        assert_allclose(fitted.cdf(y), u, atol=1e-6 if shift else 1e-8)


@every
def test_is_a_value(margin):
    assert pickle.loads(pickle.dumps(margin)) == clone(margin) == margin
    assert type(as_margin(margin.name.upper())) is type(margin)
    for parameter in margin.parameters:
        with pytest.raises(ValueError, match=parameter.name):
            type(margin)(**{parameter.name: np.nan})
        with pytest.raises(ValueError, match=f"no value for {parameter.name}"):
            clone(margin).set_params(**{parameter.name: None}).cdf(0.5)


@fittable
def test_tail_index_is_the_power_of_the_tail(margin):
    index = margin._tail_indices(*margin._values())[1]
    if index < 100:
        assert margin.logsf(1e20) - margin.logsf(1e21) == pytest.approx(index * np.log(10))
    else:
        assert margin.logsf(1e40) < -50 * np.log(1e40)
