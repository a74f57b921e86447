import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from skcopula import JointDistribution, copulas, margins
from tests.distribution.cases import COPULA_IDS, COPULAS, MATRIX, MIXED, PAIRS

MEANS, SCALES = np.array([1.0, -2, 0, 5]), np.array([2.0, 0.5, 1, 3])
NORMAL = JointDistribution(
    copulas.Gaussian(MATRIX), [margins.Normal(*p) for p in zip(MEANS, SCALES)], list("abcd")
)
COVARIANCE = MATRIX * SCALES * SCALES[:, None]
POINTS = MEANS + SCALES * np.random.default_rng(0).normal(size=(5, 4))


def test_normal_margins_and_the_gaussian_copula_are_the_multivariate_normal():
    expected = stats.multivariate_normal(MEANS, COVARIANCE).logpdf(POINTS)
    assert_allclose(NORMAL.logpdf(POINTS), expected, rtol=1e-12)
    assert NORMAL.pdf(POINTS[0]) == pytest.approx(np.exp(expected[0]), rel=1e-12)


def test_student_margins_and_copula_are_the_multivariate_t():
    joint = JointDistribution(copulas.Student(MATRIX, 3), [margins.Student(3, 0, 1)] * 4)
    expected = stats.multivariate_t(shape=MATRIX, df=3).logpdf(POINTS)
    assert_allclose(joint.logpdf(POINTS), expected, rtol=1e-11)


def test_orthants_of_three_normals_have_sheppards_probability():
    expected = 1 / 8 + np.arcsin(MATRIX[np.triu_indices(3, 1)]).sum() / (4 * np.pi)
    part = NORMAL.marginal(list("abc"))
    assert part.cdf(MEANS[:3]) == pytest.approx(expected, rel=1e-7)
    assert part.sf(MEANS[:3]) == pytest.approx(expected, rel=1e-7)
    assert NORMAL.cdf([*MEANS[:3], np.inf]) == pytest.approx(expected, rel=1e-7)


def test_a_missing_value_is_integrated_out():
    X, kept = POINTS.copy(), [0, 2, 3]
    X[:, 1] = np.nan
    expected = stats.multivariate_normal(MEANS[kept], COVARIANCE[np.ix_(kept, kept)])
    assert_allclose(NORMAL.logpdf(X), expected.logpdf(X[:, kept]), rtol=1e-12)
    assert NORMAL.logpdf([np.nan] * 4) == 0


@pytest.mark.parametrize("copula", PAIRS, ids=repr)
def test_a_box_is_the_integral_of_the_density(copula):
    joint = JointDistribution(copula, MIXED[:2])
    x, y = np.linspace(-1, 2, 81), np.linspace(2, 7, 81)
    density = joint.pdf(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)).reshape(81, 81)
    expected = integrate.simpson(integrate.simpson(density, x=x), x=y)
    assert joint.probability([-1, 2], [2, 7]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("copula", PAIRS, ids=repr)
def test_survival_follows_from_the_cdf(copula):
    joint, X = JointDistribution(copula, MIXED[:2]), np.array([[0.5, 3], [4, 1], [-2, 9]])
    expected = 1 - MIXED[0].cdf(X[:, 0]) - MIXED[1].cdf(X[:, 1]) + joint.cdf(X)
    assert_allclose(joint.sf(X), expected, atol=1e-12)


@given(st.sampled_from(COPULAS), st.lists(st.floats(-30, 60), min_size=4, max_size=4))
def test_the_cdf_obeys_frechets_bounds(case, point):
    copula, dim = case
    u = np.array([margin.cdf(x) for margin, x in zip(MIXED[:dim], point)])
    value = JointDistribution(copula, MIXED[:dim]).cdf(point[:dim])
    assert max(u.sum() - dim + 1, 0) - 1e-9 <= value <= u.min() * (1 + 1e-6)


@pytest.mark.parametrize(("copula", "dim"), COPULAS, ids=COPULA_IDS)
def test_a_marginal_takes_the_columns_in_the_order_given(copula, dim):
    joint, columns = JointDistribution(copula, MIXED[:dim]), [dim - 1, 0]
    X = joint.sample(6, random_state=0)
    X[:, 1 : dim - 1] = np.nan
    part = joint.marginal(columns)
    assert_allclose(part.logpdf(X[:, columns]), joint.logpdf(X), rtol=1e-10)
    assert_allclose(part.cdf(X[:, columns]), joint.cdf(X), rtol=1e-7)
    assert_allclose(joint.marginal(0).cdf(X[:, :1]), MIXED[0].cdf(X[:, 0]), rtol=1e-12)


def test_boxes_by_dict_with_open_sides():
    expected = stats.norm.cdf(1) - stats.norm.cdf(-1)
    assert NORMAL.probability({"c": -1}, {"c": 1}) == pytest.approx(expected)
    assert_allclose(NORMAL.probability(upper={"c": [0, np.inf, -np.inf]}), [0.5, 1, 0])
    assert NORMAL.probability() == 1
    assert NORMAL.probability({"c": 1}, {"c": -1}) == 0


def test_far_tails_keep_their_precision():
    joint = JointDistribution("independence", [margins.Normal(0, 1)] * 2)
    assert joint.sf([20, 10]) == pytest.approx(stats.norm.sf(20) * stats.norm.sf(10), rel=1e-10)
    far = MEANS + SCALES * [40, 0, -40, 0]
    expected = stats.multivariate_normal(MEANS, COVARIANCE).logpdf(far)
    assert NORMAL.logpdf(far) == pytest.approx(expected, rel=1e-12)


def test_the_density_includes_the_margins():
    joint = JointDistribution("independence", [margins.Normal(0, 10)] * 2)
    assert joint.pdf([0, 0]) == pytest.approx(1 / (200 * np.pi))


def test_negative_frank_in_opposite_tails_is_finite():
    joint = JointDistribution(copulas.Frank(-2.5), [stats.norm(-2, 1), stats.norm(-0.3, 0.1)])
    corner = np.log(2.5 / -np.expm1(-2.5))
    expected = stats.norm.logpdf(4) + stats.norm.logpdf(-17) + np.log(10) + corner
    assert joint.logpdf([2, -2]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("copula", PAIRS, ids=repr)
def test_outside_the_support(copula):
    joint = JointDistribution(copula, [margins.Beta(0.5, 0.5), margins.Gamma(0.5, 1)])
    X = [[0.5, -1], [2, 1], [0.5, np.inf], [0, -1]]
    assert_array_equal(joint.logpdf(X), -np.inf)
    assert_allclose(joint.cdf(X), [0, joint.margins[1].cdf(1), 0.5, 0], rtol=1e-12)


def test_an_empirical_margin_has_no_probability_beyond_its_range():
    joint = JointDistribution(copulas.Gumbel(2), [margins.Empirical([1, 2, 3]), MIXED[0]])
    assert_allclose(joint.cdf([[0, 1], [4, 1], [2, np.inf]]), [0, 0.5, 0.5])
    assert joint.sf([4, -np.inf]) == 0


def test_a_constant_column_stands_outside_the_copula():
    pair = JointDistribution(copulas.Clayton(2, 90), MIXED[:2])
    joint = JointDistribution(pair.copula, [MIXED[0], margins.Constant(3), MIXED[1]])
    assert_array_equal(joint.logpdf([[1, 3, 2], [1, 4, 2]]), [pair.logpdf([1, 2]), -np.inf])
    assert_array_equal(joint.cdf([[1, 3, 2], [1, 2, 2]]), [pair.cdf([1, 2]), 0])
    assert_array_equal(joint.sample(5, 0), np.insert(pair.sample(5, 0), 1, 3, axis=1))


def test_samples_repeat_only_with_a_seed():
    assert NORMAL.sample(3, 1).equals(NORMAL.sample(3, 1))
    assert not NORMAL.sample(3).equals(NORMAL.sample(3))
    assert list(NORMAL.sample(0).columns) == list("abcd")


@pytest.mark.parametrize("names", [[("a",), ("a", "b")], ["a", None], [1, 0], [(0, 1), (0, 2)]])
def test_samples_keep_awkward_labels(names):
    joint = JointDistribution(copulas.Frank(2), MIXED[:2], names)
    X = joint.sample(3, 0, {names[1]: 2.0})
    assert X.columns.tolist() == names
    assert_array_equal(joint.logpdf(X), joint.logpdf(X.to_numpy()))
    assert (X.iloc[:, 1] == 2).all()


def test_a_long_sample_has_the_right_moments_and_no_repeats():
    X = NORMAL.sample(50_000, 0)
    assert_allclose((X.mean() - MEANS) / SCALES, 0, atol=0.02)
    assert_allclose(X.corr(), MATRIX, atol=0.02)
    assert X["a"].is_unique


def test_every_kind_of_table_gives_the_same():
    X = POINTS.round()
    frame = pd.DataFrame(X, columns=list("abcd"))
    for table in (X.tolist(), X.astype(int), X.astype("float32"), frame, frame.astype("Float64")):
        assert_array_equal(NORMAL.logpdf(table), NORMAL.logpdf(X))
    assert NORMAL.logpdf(frame.iloc[0][::-1]) == NORMAL.logpdf(X[0])
    assert pickle.loads(pickle.dumps(NORMAL)) == NORMAL


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: JointDistribution("clayton", MIXED), "no value for theta"),
        (lambda: JointDistribution("independence", ["normal"]), "no value for loc, scale"),
        (lambda: JointDistribution("independence", ["empirical"]), "has no values"),
        (lambda: JointDistribution("independence", []), "one for each column"),
        (lambda: JointDistribution("gausian", MIXED), "Did you mean 'gaussian'"),
        (lambda: JointDistribution(copulas.Gaussian(MATRIX), MIXED[:3]), "4 columns; got 3"),
        (lambda: JointDistribution(copulas.Joe(2, 90), MIXED), "two columns"),
        (lambda: JointDistribution("independence", MIXED, list("aabc")), "duplicates: 'a'"),
        (lambda: JointDistribution("independence", MIXED, ["a"]), "4 margins, but 1 names"),
        (lambda: NORMAL.logpdf([1, 2]), "has 4 columns"),
        (lambda: NORMAL.cdf(pd.DataFrame(POINTS, columns=list("bacd"))), "in that order"),
        (lambda: NORMAL.probability(POINTS, POINTS[:2]), "5 rows and upper has 2"),
        (lambda: NORMAL.marginal(["a", "z"]), "no column 'z'"),
        (lambda: NORMAL.marginal(["a", 0]), "named 2 times"),
        (lambda: NORMAL.sample(2.5), "integer >= 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
