"""The contract of the discrete, flexible and wrapped margins, against plain formulas."""

import json
import pickle
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone

from skcopula import JointDistribution
from skcopula._families._observations import Bounds
from skcopula._families._uniforms import Uniforms
from skcopula.copulas import Independence
from skcopula.margins import (
    GPD,
    Binomial,
    Constant,
    Exponential,
    Gamma,
    LogNormal,
    Lomax,
    Mixture,
    NegativeBinomial,
    Normal,
    Ordinal,
    Poisson,
    Scipy,
    SinhArcsinh,
    Spliced,
    Truncated,
    ZeroInflated,
)
from skcopula.margins._registry import as_margin
from tests.margins.test_contract import difference, working


class Peer(NamedTuple):
    """A CDF, and the density or probability that goes with it."""

    cdf: object
    pdf: object


def peer(frozen):
    return Peer(frozen.cdf, getattr(frozen, "pmf", None) or frozen.pdf)


def mixed(weights, *parts):
    return Peer(*(lambda x, k=k: np.dot(weights, [p[k](x) for p in parts]) for k in range(2)))


def inflated(zero, base, is_count=False):
    def pdf(x):
        return np.where(
            x == 0, zero + is_count * (1 - zero) * base.pdf(x), (1 - zero) * base.pdf(x)
        )

    return Peer(lambda x: zero * (x >= 0) + (1 - zero) * base.cdf(x), pdf)


def cut(base, lower, upper):
    mass = base.cdf(upper) - base.cdf(lower)
    return Peer(
        lambda x: np.clip((base.cdf(x) - base.cdf(lower)) / mass, 0, 1),
        lambda x: base.pdf(x) * (x > lower) * (x <= upper) / mass,
    )


def sinh_arcsinh(loc, scale, skew, tail):
    def cdf(x):
        return special.ndtr(np.sinh(tail * np.arcsinh((x - loc) / scale) - skew))

    return Peer(cdf, lambda x: cdf(x + 1e-30j).imag * 1e30)


def nbinom(mean, size):
    return peer(stats.nbinom(size, size / (size + mean)))


LOGNORMALS = Mixture([LogNormal(0, 0.3), LogNormal(1.5, 0.4)], [0.4, 0.6])
TWO_LOGNORMALS = mixed(
    [0.4, 0.6], peer(stats.lognorm(0.3)), peer(stats.lognorm(0.4, 0, np.exp(1.5)))
)
LOWER_TAIL = stats.genpareto(0.1, 1.5, 0.5)
CASES = [
    (Poisson(3.5), "poisson", peer(stats.poisson(3.5))),
    (NegativeBinomial(4.0, 0.7), "negative_binomial", nbinom(4, 0.7)),
    (NegativeBinomial(40.0, 60.0), "negative_binomial", nbinom(40, 60)),
    (Binomial(9, 0.3), Binomial(9), peer(stats.binom(9, 0.3))),
    (
        Ordinal([-1, 0.5, 2, 7], [0.2, 0.4, 0.3, 0.1]),
        "ordinal",
        Peer(
            lambda x: np.greater_equal.outer(x, [-1, 0.5, 2, 7]) @ [0.2, 0.4, 0.3, 0.1],
            lambda x: np.equal.outer(x, [-1, 0.5, 2, 7]) @ [0.2, 0.4, 0.3, 0.1],
        ),
    ),
    (Scipy(stats.geom(0.3)), stats.geom, peer(stats.geom(0.3))),
    (Scipy(stats.betabinom(4, 2, 3)), Scipy("betabinom", {"n": 4}), peer(stats.betabinom(4, 2, 3))),
    (SinhArcsinh(1, 2, 0.5, 0.7), "sinh_arcsinh", sinh_arcsinh(1, 2, 0.5, 0.7)),
    (GPD(0.2, 2, threshold=-3), GPD(threshold=-3), peer(stats.genpareto(0.2, -3, 2))),
    (ZeroInflated(Gamma(2, 3), 0.3), "zero_gamma", inflated(0.3, peer(stats.gamma(2, 0, 3)))),
    (ZeroInflated(Normal(1, 2), 0.3), "zero_normal", inflated(0.3, peer(stats.norm(1, 2)))),
    (
        ZeroInflated(Poisson(2.5), 0.3),
        "zero_poisson",
        inflated(0.3, peer(stats.poisson(2.5)), True),
    ),
    (ZeroInflated(LOGNORMALS, 0.2), "zero_lognormal2", inflated(0.2, TWO_LOGNORMALS)),
    (
        ZeroInflated(Truncated(Poisson(2.0), lower=1), 0.5),
        ZeroInflated(Truncated("poisson", lower=1)),
        inflated(0.5, cut(peer(stats.poisson(2)), 0, np.inf)),
    ),
    (
        Truncated(Normal(1, 2), -1, 6),
        Truncated("normal", -1, 6),
        peer(stats.truncnorm(-1, 2.5, 1, 2)),
    ),
    (
        Truncated(LogNormal(1, 0.8), lower=2),
        Truncated("lognormal", lower=2),
        cut(peer(stats.lognorm(0.8, 0, np.e)), 2, np.inf),
    ),
    (
        Truncated(NegativeBinomial(4.0, 2.0), 1, 15),
        Truncated("negative_binomial", 1, 15),
        cut(nbinom(4, 2), 0, 15),
    ),
    (
        Mixture([Normal(0, 1), Normal(4, 0.5), Normal(9, 1.5)], [0.3, 0.3, 0.4]),
        "normal3",
        mixed([0.3, 0.3, 0.4], *(peer(stats.norm(*v)) for v in [(0, 1), (4, 0.5), (9, 1.5)])),
    ),
    (
        Mixture([Gamma(20, 1), Lomax(6, 10)], [0.5, 0.5]),
        Mixture(["gamma", Lomax(shape=6)]),
        mixed([0.5, 0.5], peer(stats.gamma(20)), peer(stats.lomax(6, 0, 10))),
    ),
    (
        Mixture([Poisson(2.0), Poisson(12.0)], [0.6, 0.4]),
        "poisson2",
        mixed([0.6, 0.4], peer(stats.poisson(2)), peer(stats.poisson(12))),
    ),
    (
        Truncated(LOGNORMALS, lower=0.7),
        Truncated("lognormal2", 0.7),
        cut(TWO_LOGNORMALS, 0.7, np.inf),
    ),
    (
        Spliced(Normal(0, 1), 0.1, 0.85, lower_tail=GPD(0.1, 0.5, 1.5), upper_tail=GPD(0.2, 1, 1)),
        Spliced("normal", lower_tail=GPD(threshold=1.5), upper_tail=GPD(threshold=1)),
        mixed(
            [0.1, 0.75, 0.15],
            Peer(lambda x: LOWER_TAIL.sf(-x), lambda x: LOWER_TAIL.pdf(-x)),
            peer(stats.truncnorm(-1.5, 1)),
            peer(stats.genpareto(0.2, 1, 1)),
        ),
    ),
]
IDS = [margin._title for margin, *_ in CASES]
with_peer = pytest.mark.parametrize(("margin", "other"), [c[::2] for c in CASES], ids=IDS)
with_blank = pytest.mark.parametrize(("margin", "blank"), [c[:2] for c in CASES], ids=IDS)
every = pytest.mark.parametrize("margin", [c[0] for c in CASES], ids=IDS)
LEVELS = np.array([1e-4, 0.013, 0.11, 0.27, 0.37, 0.52, 0.64, 0.81, 0.93, 0.995, 1 - 1e-4])


def free_working(margin, likelihood):
    given = margin._given()
    return np.array([p.coordinate.working(given[p.name]) for p in likelihood.parameters])


@with_peer
def test_matches_its_formula(margin, other):
    x = np.r_[margin.ppf(LEVELS), margin.ppf(LEVELS) + 0.25, -50]
    assert_allclose(margin.cdf(x), other.cdf(x), rtol=1e-8, atol=1e-14)
    assert_allclose(margin.sf(x), 1 - other.cdf(x), rtol=1e-8, atol=1e-14)
    assert_allclose(margin.pdf(x), other.pdf(x), rtol=1e-8, atol=1e-14)
    assert_allclose(margin._below(x).u, other.cdf(x - 1e-11), rtol=1e-6, atol=1e-10)


@with_peer
def test_a_quantile_is_the_least_value_that_reaches_its_level(margin, other):
    many = np.linspace(1e-4, 1 - 1e-4, 1034)
    for q in LEVELS, many:
        x = margin.ppf(q)
        assert (other.cdf(x) >= q - 1e-10).all() and (other.cdf(x - 1e-7) <= q + 1e-10).all()
        assert_allclose(margin.isf(1 - q), x, rtol=1e-8, atol=1e-10)
        assert_allclose(margin.ppf(margin.cdf(x)), x, rtol=1e-8, atol=1e-10)
    assert_array_equal(margin.ppf([0, 1, np.nan]), [*margin.support(), np.nan])
    assert_array_equal(margin.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    assert_array_equal(margin.logpdf([-np.inf, np.inf]), -np.inf)
    assert margin.ppf(np.empty((0, 2))).shape == margin.cdf(np.empty((0, 2))).shape == (0, 2)


@every
def test_far_tails_invert(margin):
    logits = np.array([-200.0, -40, 40, 200])
    x = margin._inverse(Uniforms.from_logit(logits))
    lower, upper = margin.support()
    kept = (x - lower > 1e-3 * abs(x)) & (upper - x > 1e-3 * abs(x))
    found, below = margin._transform(x).logit[kept], margin._below(x).logit[kept]
    assert (below <= logits[kept] + 1e-6).all() and (found >= logits[kept] - 1e-6).all()
    assert np.isfinite(found).all()


@every
def test_moments_match_the_quantiles(margin):
    edges = np.linspace(-45, 45, 9001)
    x = margin._inverse(Uniforms.from_logit((edges[1:] + edges[:-1]) / 2))
    mass = np.where(edges[1:] < 0, np.diff(special.expit(edges)), -np.diff(special.expit(-edges)))
    assert margin.mean() == pytest.approx(x @ mass, abs=1e-2)
    assert margin.var() == pytest.approx((x - x @ mass) ** 2 @ mass, rel=1e-2)


CENSORED = [
    "poisson",
    "geom",
    "sinh_arcsinh",
    "zero_gamma",
    "mixture(gamma, lomax)",
    "spliced(normal)",
]


@pytest.mark.parametrize(
    ("margin", "blank", "censor"),
    [(*c[:2], False) for c in CASES] + [(*CASES[IDS.index(name)][:2], True) for name in CENSORED],
    ids=IDS + [f"censored {name}" for name in CENSORED],
)
def test_derivatives_match_differences(margin, blank, censor):
    x = margin.ppf(np.linspace(0.01, 0.99, 60))
    weights, bounds = np.linspace(1, 2, len(x)), None
    if censor:
        bounds = Bounds(x.copy(), x.copy())
        bounds.upper[3:50:7], bounds.lower[30:50:7] = np.inf, -np.inf
        bounds.lower[4:50:7], bounds.upper[4:50:7] = x[4:50:7] - 1.0, x[4:50:7] + 1.0
    likelihood = as_margin(blank)._bind(x, weights, bounds)
    t = free_working(margin, likelihood)
    value, gradient, hessian = likelihood.objective(t)
    scores, intervals = likelihood.scores(t), likelihood.intervals(t)
    assert value == pytest.approx(margin._observe(x, bounds)[0] @ weights)
    assert (intervals is None) == (not censor and not margin._has_atoms)
    assert_allclose(scores, difference(likelihood.log_density, t), rtol=1e-5, atol=1e-6)
    assert_allclose(gradient, scores @ weights, rtol=1e-7, atol=1e-6)
    expected = difference(lambda at: likelihood.objective(at)[1], t, 1e-3)
    assert_allclose(hessian, expected, rtol=1e-4, atol=1e-4 * np.abs(expected).max())

    def finite(U):
        return np.where(np.isfinite(U.logit), U.logit, 0.0)

    expected = difference(lambda at: finite(likelihood.uniforms(at)), t)
    jacobian = likelihood.logit_jacobian(t, likelihood.uniforms(t))
    assert_allclose(jacobian, expected, rtol=1e-5, atol=1e-6)
    for end in ("lower", "upper") if intervals else ():
        moves = intervals.mask | (end == "upper")
        expected = difference(lambda at, e=end: finite(getattr(likelihood.intervals(at), e)), t)
        jacobian = likelihood.end_jacobian(t, intervals, end)
        assert_allclose(jacobian, expected * moves, rtol=1e-5, atol=1e-6)
        if len(t) <= 3 and not isinstance(margin, Scipy):
            slopes = np.cos(x)

            def summed(at, end=end, slopes=slopes):
                return likelihood.end_jacobian(at, likelihood.intervals(at), end) @ (
                    slopes * weights
                )

            expected = difference(summed, t, 1e-3)
            found = likelihood.end_curvature(t, end, slopes, jacobian)
            assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max() + 1e-3)


@every
def test_values_may_differ_by_row(margin):
    factors, q = np.linspace(0.95, 1.05, 5), np.array([1e-9, 0.21, 0.51, 0.79, 0.999])
    given = {k: v for k, v in margin._given().items() if k not in ("n",) and v}
    rows = margin._with({name: value * factors for name, value in given.items()})
    singles = [margin._with({name: value * f for name, value in given.items()}) for f in factors]
    x = rows._inverse(Uniforms(q))
    assert_allclose(x, [m.ppf(level) for m, level in zip(singles, q)], rtol=1e-8)
    assert_allclose(rows.mean(), [m.mean() for m in singles])
    assert_allclose(rows.var(), [m.var() for m in singles])

    def parts(m, y):
        log_density, U, _ = m._observe(y)
        _, gradient, hessian = m._derivatives(y, *m._values())
        jacobian = m._logit_jacobian_anywhere(y, m._transform(y), m._values())
        moving = [a for a, p in enumerate(m.parameters) if p.name in given]
        second = np.array(hessian)[np.ix_(moving, moving)].reshape(-1, len(y))
        return np.vstack([log_density, U.u, np.array(gradient)[moving], second, jacobian[moving]])

    x = margin.ppf([0.02, 0.21, 0.51, 0.79, 0.99])
    one_by_one = np.hstack([parts(m, np.array([y])) for m, y in zip(singles, x)])
    assert_allclose(parts(rows, x), one_by_one, rtol=1e-4, atol=1e-5)


@with_blank
def test_fit_finds_the_truth_and_weights_repeat_rows(margin, blank):
    rng = np.random.default_rng(0)
    x, counts = margin.sample(600, rng), rng.integers(1, 4, 600)
    likelihood = as_margin(blank)._bind(x, None)
    optimum, truth = likelihood.maximize(), free_working(margin, likelihood)
    assert optimum.converged and not optimum.regularised and not optimum.at_bound.any()
    assert optimum.value == pytest.approx(likelihood.fitted(optimum.x).logpdf(x).sum())
    # Twice the gain over the truth is chi-square.
    assert (
        0 <= 2 * (optimum.value - likelihood.objective(truth)[0]) < stats.chi2.isf(1e-4, len(truth))
    )
    weighted = as_margin(blank)._bind(x, counts * 1.0).maximize()
    repeated = as_margin(blank)._bind(rng.permutation(np.repeat(x, counts)), None).maximize()
    assert_allclose(weighted.x, repeated.x, rtol=1e-5, atol=1e-6)


@every
def test_is_a_value_and_saves_to_json(margin):
    assert pickle.loads(pickle.dumps(margin)) == clone(margin) == margin
    assert type(margin)(**margin.get_params()) == margin
    text = JointDistribution(Independence(), [margin, Normal(0, 1)]).to_json()
    assert JointDistribution.from_json(text).margins[0] == margin
    assert json.loads(text)["format_version"] >= 1
    assert len(working(margin)) == len(margin.parameters)


@pytest.mark.parametrize("family", [Normal, LogNormal])
@pytest.mark.parametrize("weights", [None, np.linspace(0.5, 3, 40)])
def test_sums_of_three_normals_are_those_of_any_mixture(family, weights):
    margin = Mixture([family(0, 0.3), family(1.5, 0.4), family(1, 2)], [0.5, 0.2, 0.3])
    x = np.append(margin.sample(39, 0), 500.0)
    rows = margin._derivatives(x, *margin._values())
    for found, terms in zip(margin._sums(x, weights, *margin._values()), rows):
        assert_allclose(found, terms @ (np.ones(40) if weights is None else weights), rtol=1e-6)


def test_a_sum_has_a_density_at_its_end():
    assert Mixture([Exponential(1), Exponential(2)], [0.5, 0.5]).pdf(0) == pytest.approx(0.75)
    spliced = Spliced(Exponential(1), upper=0.9, upper_tail=GPD(0.1, 1, threshold=2))
    assert spliced.pdf(0) == pytest.approx(0.9 / -np.expm1(-2))


def test_a_wrapper_has_the_heaviest_tails_that_it_keeps():
    mixture = Mixture([Lomax(1.5, 1), GPD(0.25, 1)], [0.5, 0.5])
    spliced = Spliced(Normal(0, 1), 0.1, 0.9, lower_tail=GPD(0.25, 1, 1), upper_tail=GPD(0.5, 1, 1))
    margins = mixture, spliced, Truncated(spliced, upper=9)
    assert [m._tail_indices(*m._values()) for m in margins] == [(np.inf, 1.5), (4, 2), (4, np.inf)]


def test_a_truncation_must_keep_some_of_the_support():
    with pytest.raises(ValueError, match="part of the gpd margin's range"):
        Truncated(GPD(-0.5, 1), lower=5)


def test_a_constant_is_a_point_mass_and_no_part_of_another_margin():
    margin, x = Constant(2.0), [1, 2, 3, np.nan]
    assert_array_equal(margin.pdf(x), [0, 1, 0, np.nan])
    assert_array_equal(margin.cdf(x), [0, 1, 1, np.nan])
    assert_array_equal(margin.logsf(x), [0, -np.inf, -np.inf, np.nan])
    assert margin.support() == (2, 2)
    with pytest.raises(ValueError, match="use ZeroInflated"):
        Mixture([Constant(0), "normal"])
