"""Each focus of a known distribution, and of data, against other ways to compute it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skcopula import JointDistribution, copulas, foci, margins
from tests.foci.cases import FOCI, TRUTH, Variation


@pytest.fixture(scope="module")
def large():
    return TRUTH.sample(100_000, random_state=0)


@pytest.mark.parametrize("name", FOCI)
def test_value_is_the_limit_of_the_nonparametric_estimate(name, large):
    estimate = FOCI[name].nonparametric(large)
    assert abs(FOCI[name].value(TRUTH) - estimate.value) < 4 * estimate.std_error


def test_nonparametric_estimates_are_the_usual_ones():
    X = TRUTH.sample(200, random_state=1).round(1)
    a, b, c = X.to_numpy().T
    expected = {
        "mean": b.mean(),
        "variance": c.var(),
        "quantile": np.quantile(a, 0.8),
        "probability": np.mean((a > 3) & (c > 1) & (c <= 3)),
        "conditional": np.mean(a[b > 1.8] > 3),
        "tau": stats.kendalltau(a, c).statistic,
        "rho": stats.spearmanr(a, b).statistic,
        "value at risk": np.quantile(a + 2 * b, 0.8),
        "shortfall": np.sort(a - c / 2)[-40:].mean(),
        "expectation": np.sqrt(a * c).mean(),
        "averaged": a.mean() / 4 + 3 * c.mean() / 4,
    }
    assert {k: f.nonparametric(X).value for k, f in FOCI.items()} == pytest.approx(expected)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 40)), min_size=0, max_size=60))
@pytest.mark.filterwarnings("ignore::skcopula.exceptions.DataWarning")
def test_rank_correlations_under_any_ties(rows):
    X = np.array([(0, 1), (1, 0), (2, 2), *rows], dtype=float)
    tau, rho = foci.KendallTau(0, 1).nonparametric(X), foci.SpearmanRho(0, 1).nonparametric(X)
    assert tau.value == pytest.approx(stats.kendalltau(*X.T).statistic, abs=1e-12)
    assert rho.value == pytest.approx(stats.spearmanr(*X.T).statistic, abs=1e-12)


@pytest.mark.parametrize("name", [k for k in FOCI if k not in ("quantile", "value at risk")])
def test_nonparametric_error_matches_the_jackknife(name):
    X, focus = TRUTH.sample(150, random_state=2), FOCI[name]
    X.iloc[:10, 0] = np.nan
    values = [focus.nonparametric(X.drop(i)).value for i in X.index]
    jackknife = np.sqrt((len(X) - 1) * np.var(values))
    assert focus.nonparametric(X).std_error == pytest.approx(jackknife, rel=0.04)


@pytest.mark.parametrize("q", [0.05, 0.5, 0.97])
def test_quantile_error_matches_the_bootstrap(q):
    """The jackknife fails for quantiles. A resample's order statistic has a known distribution."""
    n, rng, ratios = 1000, np.random.default_rng(3), []
    rank = round(n * q)
    chances = np.diff(stats.beta.cdf(np.arange(n + 1) / n, rank, n + 1 - rank))
    for x in np.sort(rng.lognormal(size=(40, n))):
        bootstrap = np.sqrt(chances @ (x - chances @ x) ** 2)
        error = foci.Quantile(0, q).nonparametric(x[:, None]).std_error
        assert foci.ValueAtRisk([2], q).nonparametric(x[:, None]).std_error == 2 * error
        ratios.append((error, bootstrap))
    error, bootstrap = np.mean(ratios, axis=0)
    assert error == pytest.approx(bootstrap, rel=0.1)


@pytest.mark.parametrize("focus", [*FOCI.values(), Variation("a")], ids=[*FOCI, "custom"])
def test_weights_are_repeated_rows(focus):
    X = TRUTH.sample(100, random_state=4)
    weights = np.random.default_rng(4).integers(0, 4, len(X))
    one, other = (
        focus.nonparametric(X, weights),
        focus.nonparametric(X.loc[X.index.repeat(weights)]),
    )
    assert (one.value, one.std_error) == pytest.approx((other.value, other.std_error))


@pytest.mark.parametrize("dim", [2, 6])
def test_portfolio_risk_of_a_multivariate_student(dim):
    copula = copulas.Student(0.4, 4, "exchangeable")
    joint = JointDistribution(copula, [margins.Student(4, 0, 1)] * dim)
    scale, q = np.sqrt(dim + 0.4 * dim * (dim - 1)), stats.t.ppf(0.99, 4)
    shortfall = stats.t.pdf(q, 4) / 0.01 * (4 + q * q) / 3
    assert foci.ValueAtRisk([1] * dim, 0.99).value(joint) == pytest.approx(scale * q, rel=0.01)
    assert foci.ExpectedShortfall(-1, 0.99).value(joint) == pytest.approx(
        scale * shortfall, rel=0.01
    )


@pytest.mark.parametrize("shape", [1.25, 2.0])
def test_integrals_of_tails_without_a_variance(shape):
    joint = JointDistribution(copulas.Clayton(2, 180), [margins.Lomax(shape, 1)] * 2)
    q = stats.lomax.ppf(0.99, shape)
    mean = foci.Expectation(lambda Y: Y.sum(axis=1)).value(joint)
    shortfall = foci.ExpectedShortfall([0, 1], 0.99).value(joint)
    assert (mean, shortfall) == pytest.approx(
        (2 / (shape - 1), q + (q + 1) / (shape - 1)), rel=2e-3
    )


def test_integrals_that_do_not_exist():
    joint = JointDistribution(
        copulas.Gaussian(0.9), [margins.Lomax(1, 1), margins.Student(1, 0, 1)]
    )
    assert foci.Mean(0).value(joint) == np.inf
    assert foci.Expectation(lambda Y: -Y[:, 0]).value(joint) == -np.inf
    assert foci.ExpectedShortfall([1, 0], 0.9).value(joint) == np.inf
    assert np.isnan(foci.Expectation(lambda Y: Y[:, 1]).value(joint))
    assert np.isnan(foci.Expectation(lambda Y: np.log(Y[:, 1])).value(joint))
    assert np.isfinite(foci.ExpectedShortfall([-1, 0], 0.9).value(joint))
    assert foci.Expectation(lambda Y: np.log1p(Y[:, 0])).value(joint) == pytest.approx(1, rel=1e-4)


def test_ways_to_give_limits_and_functions():
    expected = TRUTH.probability(lower={"a": 2, "c": 2})
    for lower in [2, None, 2], [2, -np.inf, 2], {0: 2, "c": 2}, pd.Series({"c": 2, "a": 2}):
        assert foci.Probability(lower).value(TRUTH) == pytest.approx(expected)
    assert foci.Probability(upper=2).value(TRUTH) == pytest.approx(TRUTH.cdf([2, 2, 2]))
    for function in (lambda Y: Y["b"]), (lambda Y: Y[:, 1]):
        assert foci.Expectation(function).value(TRUTH) == pytest.approx(np.exp(0.625), rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: foci.Quantile("a", 95), "0 < q < 1"),
        (lambda: foci.ValueAtRisk([1, 1, 1], 1), "0 < level < 1"),
        (lambda: foci.ValueAtRisk([0, 0, 0], 0.9), "not all 0"),
        (lambda: foci.ExpectedShortfall([1, 1], 0.9), "2 entries, but there are 3"),
        (lambda: foci.Probability(), "at least one finite limit"),
        (lambda: foci.Probability(["x", 1, 1]), "one number for each column"),
        (lambda: foci.Probability({"b": 2}, {"b": 1}), "Column 'b' needs lower < upper"),
        (lambda: foci.ConditionalProbability({"a": 1}, {"b": 1}), "a Probability as its event"),
        (lambda: foci.Mean("z"), "no column 'z'"),
        (lambda: foci.KendallTau("a", 0), "named 2 times"),
        (lambda: foci.Expectation(3), "needs a function"),
        (lambda: foci.Expectation(lambda Y: Y.sum()), "one number for each"),
        (lambda: foci.Averaged([]), "at least one focus"),
        (lambda: foci.Averaged([foci.Mean]), "must be an instance"),
        (lambda: foci.Averaged([foci.Mean(0)], [-1]), "weight >= 0"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make().value(TRUTH)


@pytest.mark.parametrize(
    "margin",
    [
        margins.Gamma(0.05, 1e-9),
        margins.Gamma(1e6, 1),
        margins.Beta(0.2, 0.3),
        margins.GEV(-0.6, 5, 2),
        margins.GEV(1e-9, 5, 2),
        margins.GPD(0.3, 1e9),
        margins.Student(2.6, -3, 0.1),
        margins.LogNormal(0, 2),
        margins.Uniform(),
    ],
    ids=repr,
)
def test_tabulated_quantiles_keep_the_moments(margin):
    joint, mean = JointDistribution("independence", [margin]), margin.mean()
    assert foci.Expectation(lambda Y: Y).value(joint) == pytest.approx(
        mean, abs=1e-4 * margin.var() ** 0.5
    )
    squares = foci.Expectation(lambda Y: (Y - mean) ** 2)
    assert squares.value(joint) == pytest.approx(margin.var(), rel=1e-3)


@pytest.mark.parametrize("name", [n for n in foci.__all__ if n not in ("Focus", "Probability")])
def test_a_missing_argument_names_the_public_class(name):
    with pytest.raises(TypeError, match=rf"^{name}\.__init__\(\) missing"):
        getattr(foci, name)()


def test_labelled_weights_and_limits_are_read_by_label():
    X, series = TRUTH.sample(200, random_state=0), pd.Series({"c": 3.0, "a": 1.0, "b": 2.0})
    for focus in foci.Probability, foci.ReturnPeriod, lambda x: foci.ExpectedShortfall(x, 0.9):
        assert focus(series).nonparametric(X).value == focus([1, 2, 3]).nonparametric(X).value
        with pytest.raises(ValueError, match="no column 'x'"):
            focus(series.rename({"a": "x"})).value(TRUTH)


@pytest.mark.parametrize(("far", "share"), [(10, 1e-3), (30, 1e-4)])
def test_shortfall_across_the_gap_to_a_rare_hump(far, share):
    means, weights = np.array([0, far]), np.array([1 - share, share])
    margin = margins.Mixture([margins.Normal(mean, 1) for mean in means], weights)
    z = margin.ppf(0.999) - means
    exact = weights @ (means * stats.norm.sf(z) + stats.norm.pdf(z)) / 0.001
    joint = JointDistribution("independence", [margin])
    assert foci.ExpectedShortfall([1], 0.999).value(joint) == pytest.approx(exact, rel=2e-4)
