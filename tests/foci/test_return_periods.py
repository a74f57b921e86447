"""Return periods and design events."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from skcopula import FocusedSelector, JointDistribution, TwoStageCopula, copulas, foci, margins
from skcopula.distribution._return_periods import critical_event, kendall_probability
from skcopula.exceptions import BoundaryWarning

KINDS = ["and", "or", "kendall"]
RIVER = JointDistribution(
    copulas.Gumbel(2), [margins.GEV(0.1, 800, 250), margins.GEV(0.05, 60, 18)], ["peak", "volume"]
)
# The generator, its derivative and its inverse.
GENERATORS = {
    copulas.Gumbel: lambda a: (
        lambda t: (-np.log(t)) ** a,
        lambda t: -a * (-np.log(t)) ** (a - 1) / t,
        lambda s: np.exp(-(s ** (1 / a))),
    ),
    copulas.Clayton: lambda a: (
        lambda t: t**-a - 1,
        lambda t: -a * t ** (-a - 1),
        lambda s: (1 + s) ** (-1 / a),
    ),
    copulas.Joe: lambda a: (
        lambda t: -np.log1p(-((1 - t) ** a)),
        lambda t: -a * (1 - t) ** (a - 1) / (1 - (1 - t) ** a),
        lambda s: 1 - (-np.expm1(-s)) ** (1 / a),
    ),
}


def uniform(copula, dim=2):
    return JointDistribution(copula, [margins.Uniform()] * dim)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(GENERATORS)),
    st.floats(1.05, 8),
    st.floats(0.2, 0.999),
    st.floats(0.2, 0.999),
)
def test_archimedean_closed_forms(family, theta, u, v):
    phi, derivative, inverse = GENERATORS[family](theta)
    t = inverse(phi(u) + phi(v))
    chances = {"and": 1 - u - v + t, "or": 1 - t, "kendall": 1 - t + phi(t) / derivative(t)}
    for kind, chance in chances.items():
        period = foci.ReturnPeriod([u, v], kind, rate=4).value(uniform(family(theta)))
        assert period == pytest.approx(1 / (4 * chance), rel=1e-6)


def test_kendall_in_more_columns():
    # Under independence -log C(U) has a gamma distribution.
    for dim in 3, 4:
        period = foci.ReturnPeriod(0.95, "kendall").value(uniform("independence", dim))
        assert 1 / period == pytest.approx(stats.gamma(dim).cdf(-dim * np.log(0.95)), rel=1e-3)
    # Clayton(1) has K(t) = t (1 + (1 - t) + (1 - t)^2), so 1 - K(t) = (1 - t)^3.
    t = 1 / (1 + 3 * (1 / 0.9 - 1))
    period = foci.ReturnPeriod(0.9, "kendall").value(uniform(copulas.Clayton(1), 3))
    assert 1 / period == pytest.approx((1 - t) ** 3, rel=1e-5)


@pytest.mark.parametrize(("dim", "columns"), [(4, [0, 1, 2, 3]), (5, [4, 0, 2])])
def test_kendall_in_a_vine_of_clayton_pairs(dim, columns):
    # Clayton(1) has 1 - K(t) = (1 - t)^k in k columns, and is this vine.
    edges = [
        (j, j + t, range(j + 1, j + t), copulas.Clayton(1 / t))
        for t in range(1, dim)
        for j in range(dim - t)
    ]
    focus, k = foci.ReturnPeriod(dict.fromkeys(columns, 0.99), "kendall"), len(columns)
    t = 1 / (1 + k * (1 / 0.99 - 1))
    period = focus.value(uniform(copulas.Vine(edges), dim))
    assert 1 / period == pytest.approx((1 - t) ** k, rel=0.02)


def test_kendall_through_a_vine_of_gaussian_pairs_has_the_gaussian_copulas_error():
    X = copulas.Gaussian(0.4 + 0.6 * np.eye(4)).sample(200, random_state=0)
    edges = [(j, j + t, range(j + 1, j + t), "gaussian") for t in (1, 2, 3) for j in range(4 - t)]
    models = [
        TwoStageCopula(c, "normal").fit(stats.norm.ppf(X))
        for c in (copulas.Vine(edges), "gaussian")
    ]
    ours, theirs = (m.estimate(foci.ReturnPeriod({0: 1.5, 3: 1.0}, "kendall")) for m in models)
    assert ours.value == pytest.approx(theirs.value, rel=0.01)
    assert ours.std_error == pytest.approx(theirs.std_error, rel=0.03)
    pair = models[0].copula_._select([0, 3])
    either = critical_event(pair, "kendall", 2, np.array([0.01]))[1]
    exact = kendall_probability(models[1].copula_._select([0, 3]), 2, either)
    assert exact == pytest.approx(0.01, rel=0.01)


def test_a_far_event_keeps_its_digits():
    joint = JointDistribution("independence", [margins.Normal(0, 1)] * 2)
    tail = stats.norm.sf(9)
    for kind, chance in zip(KINDS, [tail**2, 2 * tail, 2 * tail**2]):
        assert foci.ReturnPeriod([9, 9], kind).value(joint) * chance == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_errors_are_the_delta_methods(kind):
    model = TwoStageCopula("gumbel", "gev").fit(RIVER.sample(80, random_state=0))
    focus = foci.ReturnPeriod(pd.Series({"volume": 120, "peak": 1600}), kind)

    def value(p):
        joint = [margins.GEV(*p[:3]), margins.GEV(*p[3:6])]
        return focus.value(JointDistribution(copulas.Gumbel(p[6]), joint, RIVER.names))

    gradient = optimize.approx_fprime(model.params_.to_numpy(), value, 1e-6)
    estimate = model.estimate(focus)
    assert estimate.value == pytest.approx(focus.value(model.distribution_))
    expected = np.sqrt(gradient @ model.params_covariance_ @ gradient)
    assert estimate.std_error == pytest.approx(expected, rel=1e-3)
    lower, upper = estimate.conf_int()
    assert 1 < lower < estimate.value < upper and upper - estimate.value > estimate.value - lower


@pytest.mark.parametrize(("kind", "dim"), [("and", 2), ("or", 2), ("kendall", 2), ("kendall", 3)])
def test_nonparametric_estimates_and_errors_match_repeated_samples(kind, dim):
    joint, focus = uniform(copulas.Frank(4), dim), foci.ReturnPeriod(0.75, kind)
    samples = joint.sample(100 * 300, random_state=0).reshape(100, 300, dim)
    values, errors = np.transpose(
        [(e.value, e.std_error) for e in map(focus.nonparametric, samples)]
    )
    assert np.median(values) == pytest.approx(focus.value(joint), rel=0.05)
    assert np.median(errors) == pytest.approx(values.std(), rel=0.2)


def test_kendalls_nonparametric_error_allows_for_the_estimated_isoline():
    """Far from the diagonal that adds nearly a third to the binomial error."""
    focus = foci.ReturnPeriod([0.95, 0.5], "kendall")
    estimates = list(map(focus.nonparametric, np.random.default_rng(0).random((300, 300, 2))))
    shares = np.array([(1 / e.value, e.std_error / e.value**2) for e in estimates])
    assert shares[:, 1].mean() == pytest.approx(shares[:, 0].std(), rel=0.12)


def test_fic_rejects_the_wrong_tail():
    models = [TwoStageCopula(name, "gev") for name in ("clayton", "gumbel")]
    focus = foci.ReturnPeriod([1400, 100], "kendall")
    selector = FocusedSelector(focus, models).fit(RIVER.sample(600, random_state=0))
    lower, upper = selector.conf_int()
    assert selector.best_estimator_.copula == "gumbel" and lower < focus.value(RIVER) < upper


@pytest.mark.parametrize("kind", KINDS)
def test_a_design_event_is_the_likeliest_point_of_its_isoline(kind):
    event = RIVER.design_event(50, kind, rate=2)
    assert foci.ReturnPeriod(event, kind, 2).value(RIVER) == pytest.approx(50)
    for peak in event["peak"] * np.array([0.995, 1.005]):
        volume = optimize.brentq(
            lambda v, peak=peak: foci.ReturnPeriod([peak, v], kind, 2).value(RIVER) - 50, 60, 400
        )
        assert RIVER.logpdf([peak, volume]) < RIVER.logpdf(event)


def test_design_events_in_three_columns_and_for_several_periods():
    # The event is a product of Gumbel CDFs, and by symmetry all three levels are equal.
    joint = JointDistribution(copulas.Gumbel(2), [margins.GEV(0, 0, 1)] * 3)
    level = -np.log(-np.log([0.9, 0.99]) / np.sqrt(3))
    np.testing.assert_allclose(
        joint.design_event([10, 100], "or"), np.c_[level, level, level], 1e-4
    )
    assert RIVER.design_event([10, 100]).index.tolist() == [10, 100]


def test_what_has_no_design_event_says_so():
    poles = JointDistribution(copulas.Gaussian(0.1), [margins.Gamma(0.5, 1)] * 2)
    with pytest.warns(BoundaryWarning, match="end of the isoline"):
        poles.design_event(100)
    ranks = TwoStageCopula("gumbel", "empirical").fit(RIVER.sample(50, random_state=0))
    for call, message in [
        (lambda: ranks.design_event(10), "'peak' has the empirical margin"),
        (lambda: uniform("independence", 5).design_event(10, "kendall"), "at most 4 columns"),
        (lambda: RIVER.design_event(0.01), "longer than"),
        (lambda: RIVER.design_event(10, "both"), "kind must be"),
        (lambda: foci.ReturnPeriod([1, 2], rate=0), "rows a year"),
        (lambda: foci.ReturnPeriod({"peek": 1}).value(RIVER), "no column 'peek'"),
        (lambda: ranks.estimate(foci.ReturnPeriod([np.inf, 1])), "infinite level"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
