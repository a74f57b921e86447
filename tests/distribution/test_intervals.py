"""Probabilities, conditionals and draws where cells are levels, counts, ties or ranges."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from skcopula import JointDistribution, censored, copulas, margins
from skcopula._families._uniforms import Uniforms, between
from skcopula.copulas._generic._missing_uniforms import completion
from tests.copulas.minimal import Lopsided

MATRIX = np.array(
    [[1, 0.6, -0.4, 0.3], [0.6, 1, -0.1, 0.5], [-0.4, -0.1, 1, 0.2], [0.3, 0.5, 0.2, 1]]
)
FLAG, NORMAL = margins.Empirical([0, 1], [70, 30]), margins.Normal(0, 1)
RATING = margins.Empirical([1, 2, 3, 4], [10, 40, 30, 20])
FAMILIES = {
    "gaussian": copulas.Gaussian(MATRIX),
    "student": copulas.Student(MATRIX, 3),
    "clayton": copulas.Clayton(2),
    "gumbel180": copulas.Gumbel(1.7, rotation=180),
}
families = pytest.mark.parametrize("copula", FAMILIES.values(), ids=FAMILIES)


def mixed(copula):
    return JointDistribution(copula, [FLAG, RATING, NORMAL, margins.Gamma(2, 1)], list("abcd"))


def test_a_tie_counts_whole():
    flag = margins.Empirical([0, 1], [900, 100])
    joint = JointDistribution(copulas.Gaussian(0.0), [flag, flag])
    assert_allclose([joint.cdf([0, 0]), joint.sf([0, 0]), joint.cdf([1, 1])], [0.81, 0.01, 1])
    assert joint.conditional_cdf(0, 0, {1: 1}) == pytest.approx(0.9)
    assert joint.probability([0, -1], [1, 0]) == pytest.approx(0.09)


@pytest.mark.parametrize(
    "copula", [copulas.Gaussian(0.7), copulas.Clayton(3, rotation=90), Lopsided(0.9)], ids=repr
)
def test_a_pair_given_a_level_is_a_ratio_of_the_cdf(copula):
    joint, x = JointDistribution(copula, [RATING, NORMAL]), np.array([-2.0, 0.3, 1.5])
    box = [copula.cdf([0.8, u]) - copula.cdf([0.5, u]) for u in stats.norm.cdf(x)]
    cdf = joint.conditional_cdf(1, x, {0: 3})
    assert_allclose(cdf, np.array(box) / 0.3, rtol=1e-7)
    assert_allclose(joint.conditional_quantile(1, cdf, {0: 3}), x, atol=1e-6)
    draws = joint.sample(1500, 0, {0: 3})[:, 1]
    assert stats.kstest(draws, lambda x: joint.conditional_cdf(1, x, {0: 3})).pvalue > 1e-3


@families
@pytest.mark.parametrize(
    "given",
    [{"a": 1}, {"b": 4, "a": 0, "c": pd.Interval(0.0, np.inf)}],
    ids=["one", "three"],
)
def test_conditioning_agrees_with_the_rows_that_meet_the_condition(copula, given):
    joint = mixed(copula)
    rows = joint.sample(60_000, 1)
    for column, value in given.items():
        rows = rows[rows[column] > 0 if column == "c" else rows[column] == value]
    draws = joint.sample(1000, 0, given)
    for statistic in "c", "d", "c - d", "b + c":
        assert stats.ks_2samp(draws.eval(statistic), rows.eval(statistic)).pvalue > 1e-3
    x = joint.conditional_quantile("d", [0.2, 0.7], given)
    shares = [(rows["d"] <= each).mean() for each in x]
    assert_allclose(shares, [0.2, 0.7], atol=4 * 0.46 / np.sqrt(len(rows)))


def test_an_interval_far_in_a_tail():
    joint = JointDistribution(copulas.Gaussian(0.6), [NORMAL, NORMAL])
    draws = joint.sample(4000, 0, {0: pd.Interval(12, np.inf)})
    assert draws[:, 0].min() > 12
    assert draws[:, 0].mean() == pytest.approx(stats.truncnorm(12, np.inf).mean(), abs=0.006)
    assert stats.kstest((draws[:, 1] - 0.6 * draws[:, 0]) / 0.8, "norm").pvalue > 1e-3
    truth = integrate.quad(
        lambda z: stats.truncnorm.pdf(z, 12, np.inf) * stats.norm.cdf((7 - 0.6 * z) / 0.8), 12, 16
    )[0]
    assert joint.conditional_cdf(1, 7, {0: pd.Interval(12, np.inf)}) == pytest.approx(truth, 1e-6)


def test_the_closed_side_of_an_interval_counts_for_a_discrete_column():
    joint = mixed(FAMILIES["clayton"])
    for closed, levels in {"right": {3}, "left": {2}, "both": {2, 3}}.items():
        assert set(joint.sample(200, 0, {"b": pd.Interval(2, 3, closed)})["b"]) == levels
    with pytest.raises(ValueError, match=r"'b'.*probability 0"):
        joint.sample(given={"b": pd.Interval(2, 3, "neither")})
    with pytest.raises(ValueError, match=r"'d'.*probability 0"):
        joint.sample(given={"d": pd.Interval(-5, -1)})


def test_each_row_may_have_its_own_interval_or_value():
    joint = mixed(FAMILIES["gaussian"])
    given = pd.DataFrame({"c": censored([0.5, 2.0, -1.0], [0, 1, 0], [0, 0, 1])}).set_axis(
        [7, 8, 9]
    )
    draws = joint.sample(given=given, random_state=0)
    assert draws.index.tolist() == [7, 8, 9]
    assert draws["c"][7] == 0.5 and draws["c"][8] > 2 and draws["c"][9] <= -1
    each = [0.5, pd.Interval(2, np.inf), pd.Interval(-np.inf, -1)]
    expected = [joint.conditional_cdf("d", 2, {"c": cell}) for cell in each]
    assert_allclose(joint.conditional_cdf("d", 2, given), expected, rtol=1e-7)


def test_the_density_of_a_censored_row_is_the_integral_over_its_interval():
    joint = JointDistribution(copulas.Gumbel(2), [margins.Gamma(2, 1), NORMAL], ["x", "y"])
    rows = pd.DataFrame({"x": [pd.Interval(3, np.inf), 1.5, pd.Interval(1, 2), None], "y": 0.4})
    ends = (3, 60), (1, 2)
    above, inside = (integrate.quad(lambda x: joint.pdf([x, 0.4]), *each)[0] for each in ends)
    expected = [above, joint.pdf([1.5, 0.4]), inside, stats.norm.pdf(0.4)]
    assert_allclose(joint.pdf(rows), expected, rtol=1e-7)
    with pytest.raises(ValueError, match="'x' holds intervals"):
        joint.cdf(rows)


@families
def test_the_rosenblatt_transform_of_a_mixed_table(copula):
    joint = mixed(copula).marginal(["c", "b", "d", "a"][: 3 if copula._dim else 4])
    X = joint.sample(1500, 0)
    U = joint.rosenblatt(X, randomize=True, random_state=1)
    cells = np.histogramdd(U.to_numpy(), bins=3, range=[(0, 1)] * joint.dim)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3
    assert_allclose(joint.inverse_rosenblatt(U[:50]), X[:50], atol=1e-6)
    assert_allclose(joint.inverse_rosenblatt(joint.rosenblatt(X[:50])), X[:50], atol=1e-6)


def test_values_by_row_stay_with_their_rows_in_a_long_table_with_holes():
    rng, n = np.random.default_rng(0), 40_000
    loc, X = rng.normal(size=n), rng.normal(size=(2, n))
    X[0, ::3] = np.nan
    moving = [NORMAL._with({"loc": loc}), NORMAL]
    fixed = JointDistribution(copulas.Frank(4), [NORMAL, NORMAL])
    by_row = JointDistribution._of(fixed.copula, moving, fixed._columns)
    assert_allclose(by_row._log_density(X), fixed.logpdf((X - [loc, 0 * loc]).T))


def one_factor_cdf(loading, lower, upper, x):
    """P(Z <= x | the others lie in their boxes), by quadrature over the common factor."""
    f, noise = np.linspace(-9, 9, 3601)[:, None], np.sqrt(1 - loading**2)
    sides = special.ndtr((upper - loading * f) / noise) - special.ndtr(
        (lower - loading * f) / noise
    )
    posterior = stats.norm.pdf(f[:, 0]) * sides.prod(axis=1)
    return posterior @ special.ndtr((x - loading * f) / noise) / posterior.sum()


@pytest.mark.parametrize("loading", [0.5, 0.9])
def test_many_flags_against_the_one_factor_integral(loading):
    flags = np.arange(24) % 4 == 0
    lower, upper = np.where(flags, 1.0, -np.inf), np.where(flags, np.inf, 1.0)
    copula = copulas.Gaussian(loading**2, structure="exchangeable")

    def law(n):
        ends = tuple(np.tile(np.append(end, 0)[:, None], n) for end in (lower, upper))
        return completion(copula, np.zeros((25, n)), np.tile(np.arange(25)[:, None] < 24, n), ends)

    with np.errstate(all="ignore"):
        quantiles = law(1).quantiles(np.array([-1.5, 0, 1.5]))[:, 0]
        draws = law(1500).draws(np.random.default_rng(0))
    cdf = one_factor_cdf(loading, lower, upper, quantiles)
    assert_allclose(special.ndtri(cdf), [-1.5, 0, 1.5], atol=0.05)
    assert stats.kstest(draws, lambda x: one_factor_cdf(loading, lower, upper, x)).pvalue > 1e-3


def test_student_rows_with_a_point_and_intervals_against_scipy():
    df, point, lower, upper = 2, 2.2, [0.5, -np.inf], [np.inf, 0.0]
    x, low, high = (stats.t.ppf(special.ndtr(z), df) for z in (point, lower, upper))
    scatter = (MATRIX[1:, 1:] - np.outer(MATRIX[0, 1:], MATRIX[0, 1:])) * (df + x**2) / (df + 1)
    rows = stats.multivariate_t(MATRIX[0, 1:] * x, scatter, df + 1).rvs(100_000, random_state=0)
    inside = ((rows[:, :2] > low) & (rows[:, :2] <= high)).all(axis=1)
    truth = special.ndtri(stats.t.cdf(rows[inside, 2], df))

    def law(n):
        ends = tuple(np.tile(np.c_[[point, *end, 0]], n) for end in (lower, upper))
        observed = np.tile(np.c_[[True, True, True, False]], n)
        return completion(copulas.Student(MATRIX, df), np.zeros((4, n)), observed, ends)

    with np.errstate(all="ignore"):
        quantiles = law(1).quantiles(special.ndtri([0.1, 0.5, 0.9]))
        draws = law(10_000).draws(np.random.default_rng(0))
    assert_allclose((truth <= quantiles).mean(axis=1), [0.1, 0.5, 0.9], atol=0.01)
    assert stats.ks_2samp(draws, truth).pvalue > 1e-3


def test_a_later_interval_moves_the_draws_in_an_earlier_one():
    copula, flat = copulas.Clayton(3), margins.Uniform()
    given = {0: pd.Interval(0.05, 0.4), 1: pd.Interval(0.5, 1.0)}
    draws = JointDistribution(copula, [flat, flat]).sample(1500, 0, given)[:, 0]

    def mass(u):
        return copula.probability([0.05, 0.5], np.column_stack([u, np.ones(len(u))]))

    assert stats.kstest(draws, lambda u: mass(u) / mass([0.4])).pvalue > 1e-3


def test_a_point_between_two_ends_keeps_both_tails():
    W, ends = Uniforms(np.array([0.25])), np.array([[4e-200], [8e-200]])
    assert_allclose(between(*map(Uniforms, ends), W).u, 5e-200)
    assert_allclose(between(Uniforms(v=ends[1]), Uniforms(v=ends[0]), W).v, 7e-200)
    assert_allclose(between(Uniforms(v=ends[1]), Uniforms(v=ends[0]), W).log_u, -7e-200)


def test_given_levels_come_back_and_impossible_counts_are_refused():
    joint = JointDistribution(copulas.Frank(5), [stats.poisson(3), NORMAL])
    assert_array_equal(joint.sample(given={0: [0, 7]}, random_state=0)[:, 0], [0, 7])
    for value in 2.5, -1:
        with pytest.raises(ValueError, match="cannot occur"):
            joint.sample(given={0: value})
