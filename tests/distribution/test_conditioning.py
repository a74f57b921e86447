import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from skcopula import JointDistribution, TwoStageCopula, copulas, margins
from tests.copulas.minimal import Lopsided
from tests.distribution.cases import COPULA_IDS, COPULAS, MARGINS, MATRIX, MIXED, PAIRS

STANDARD = margins.Normal(0, 1)
NORMAL = JointDistribution(copulas.Gaussian(MATRIX), [STANDARD] * 4, list("abcd"))
every_copula = pytest.mark.parametrize(("copula", "dim"), COPULAS, ids=COPULA_IDS)


def normal_law(known, values, free):
    slopes = np.linalg.solve(MATRIX[np.ix_(known, known)], MATRIX[np.ix_(known, free)])
    return values @ slopes, MATRIX[np.ix_(free, free)] - MATRIX[np.ix_(free, known)] @ slopes


@pytest.mark.parametrize("known", [[0], [3], [2, 1], [3, 0, 2]])
@pytest.mark.parametrize("size", [1, 40])
def test_the_gaussian_closed_form(known, size):
    values = size * np.array([1.0, -0.5, 0.8])[: len(known)]
    free = [j for j in range(4) if j not in known]
    (mean, covariance), fixed = normal_law(known, values, free), dict(zip(known, values))
    X = NORMAL.sample(20_000, 0, fixed).to_numpy()
    assert (X[:, known] == values).all()
    assert_allclose(X[:, free].mean(axis=0), mean, atol=0.03)
    assert_allclose(np.cov(X[:, free].T), covariance, atol=0.04)
    q = np.array([1e-30, 0.1, 0.5, 0.99])
    x = stats.norm(mean[-1], np.sqrt(covariance[-1, -1])).ppf(q)
    assert_allclose(NORMAL.conditional_quantile(free[-1], q, fixed), x, rtol=1e-11)
    assert_allclose(NORMAL.conditional_cdf(free[-1], x, fixed), q, rtol=1e-10)


def test_the_student_closed_form():
    joint = JointDistribution(copulas.Student(MATRIX, 3), [margins.Student(3, 0, 1)] * 4)
    values = np.array([50.0, -2.0])
    mean, covariance = normal_law([3, 1], values, [0])
    distance = values @ np.linalg.solve(MATRIX[np.ix_([3, 1], [3, 1])], values)
    law = stats.t(5, mean[0], np.sqrt(covariance[0, 0] * (3 + distance) / 5))
    q = [1e-6, 0.3, 0.9]
    assert_allclose(joint.conditional_quantile(0, q, {3: 50, 1: -2}), law.ppf(q), rtol=1e-9)


@pytest.mark.parametrize("copula", [c for c in PAIRS if c.name != "plackett"], ids=repr)
def test_pyvinecopulibs_h_functions(copula):
    pv = pytest.importorskip("pyvinecopulib")
    family = getattr(pv.BicopFamily, copula.name.replace("independence", "indep"))
    parameters = np.array(copula._values()).reshape(-1, 1)
    options = {"parameters": parameters} if copula.parameters else {}
    peer = pv.Bicop(family=family, rotation=getattr(copula, "rotation", 0), **options)
    joint = JointDistribution(copula, [margins.Uniform()] * 2)
    U = np.random.default_rng(0).uniform(0.01, 0.99, (50, 2))
    u, v = U.T
    assert_allclose(joint.conditional_cdf(1, v, {0: u}), peer.hfunc1(U), atol=1e-9)
    assert_allclose(joint.conditional_cdf(0, u, {1: v}), peer.hfunc2(U), atol=1e-9)
    assert_allclose(joint.conditional_quantile(1, v, {0: u}), peer.hinv1(U), atol=1e-7)
    assert_allclose(joint.conditional_quantile(0, u, {1: v}), peer.hinv2(U), atol=1e-7)
    for known, h in ((0, peer.hfunc1), (1, peer.hfunc2)):
        assert stats.kstest(h(joint.sample(2000, 0, {known: 0.9})), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("copula", "dim"), [*COPULAS, (Lopsided(0.9), 2)], ids=[*COPULA_IDS, "user-defined"]
)
def test_the_conditional_cdf_is_the_integral_of_the_density(copula, dim):
    joint = JointDistribution(copula, [STANDARD] * dim)
    grid = np.linspace(-9, 9, 1441)
    for column, fixed in [(0, {1: 0.7}), (1, {0: -1.2})] if dim == 2 else [(1, {3: 0.7, 0: -0.4})]:
        X = np.full((len(grid), dim), np.nan)
        X[:, column], X[:, list(fixed)] = grid, list(fixed.values())
        mass = integrate.cumulative_simpson(joint.pdf(X), x=grid, initial=0)
        x, q = grid[640:801:80], mass[640:801:80] / mass[-1]
        assert_allclose(joint.conditional_cdf(column, x, fixed), q, atol=1e-7)
        back = joint.conditional_quantile(column, joint.conditional_cdf(column, x, fixed), fixed)
        assert_allclose(back, x, atol=1e-8)


@every_copula
def test_the_rosenblatt_transform_of_a_sample_is_uniform_and_independent(copula, dim):
    joint = JointDistribution(copula, MIXED[:dim])
    X = joint.sample(2000, 0)
    U = joint.rosenblatt(X)
    cells = np.histogramdd(U, bins=8 if dim == 2 else 3, range=[(0, 1)] * dim)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-4
    assert min(stats.kstest(u, "uniform").pvalue for u in U.T) > 1e-4
    assert_allclose(joint.inverse_rosenblatt(U), X, rtol=1e-7, atol=1e-8)


@every_copula
def test_redrawing_some_columns_of_a_sample_gives_a_sample(copula, dim):
    joint, known = JointDistribution(copula, MIXED[:dim]), [1] if dim == 2 else [3, 1]
    X = joint.sample(2000, 1)
    Y = joint.sample(random_state=2, given={j: X[:, j] for j in known})
    assert_array_equal(Y[:, known], X[:, known])
    cells = np.histogramdd(joint.rosenblatt(Y), bins=8 if dim == 2 else 3, range=[(0, 1)] * dim)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-4


@every_copula
def test_given_values_far_in_the_tails(copula, dim):
    joint, q = JointDistribution(copula, [STANDARD] * dim), np.array([[0.01], [0.4], [0.99]])
    for known in (0, dim - 1):
        fixed, column = {known: [-40, -9, 9, 40]}, dim - 1 - known
        assert np.isfinite(joint.sample(random_state=0, given=fixed)).all()
        x = joint.conditional_quantile(column, q, fixed)
        assert_allclose(joint.conditional_cdf(column, x, fixed), q.repeat(4, 1), rtol=1e-7)


@given(st.sampled_from(COPULAS), st.floats(-6, 6), st.floats(0.001, 0.998))
def test_quantiles_rise(case, value, q):
    joint = JointDistribution(case[0], [STANDARD] * case[1])
    x = joint.conditional_quantile(0, [0, q, q + 0.001, 1], {1: value})
    assert x[0] == -np.inf < x[1] < x[2] < x[3] == np.inf


def test_every_margin_can_be_given_and_asked_for():
    joint = JointDistribution(copulas.Gaussian(0.3, "exchangeable"), MARGINS)
    point = joint.sample(1, 0)[0]
    for j, margin in enumerate(MARGINS):
        assert (joint.sample(3, 0, {j: point[j]})[:, j] == point[j]).all()
        assert joint.conditional_cdf(j, point[j], {}) == margin.cdf(point[j])
        assert joint.conditional_quantile(j, 0.3, None) == margin.ppf(0.3)
    assert_allclose(joint.inverse_rosenblatt(joint.rosenblatt(point)), point, rtol=1e-7)


def test_constant_columns():
    pair = JointDistribution(copulas.Clayton(2, 90), MIXED[:2])
    joint = JointDistribution(pair.copula, [MIXED[0], margins.Constant(3), MIXED[1]])
    assert joint.conditional_cdf(0, 1, {1: 3, 2: 4}) == pair.conditional_cdf(0, 1, {1: 4})
    assert_array_equal(joint.conditional_cdf(1, [2, 3], {0: 1}), [0, 1])
    assert_array_equal(joint.conditional_quantile(1, 0.2, {0: [1, 2]}), [3, 3])
    assert joint.rosenblatt([1, 3, 4])[1] == 0.5
    with pytest.raises(ValueError, match=r"Column 1 .* constant: it can only be 3\.0; got 4\.0"):
        joint.sample(given={1: 4})
    alone = JointDistribution("independence", [margins.Constant(3)] * 2)
    assert_array_equal(alone.sample(2, given={0: 3}), np.full((2, 2), 3))
    assert_array_equal(alone.inverse_rosenblatt(alone.rosenblatt([3, 3])), [3, 3])


def test_empirical_margins():
    counts = margins.Empirical([0, 1, 2], [50, 30, 20])
    joint = JointDistribution(copulas.Gumbel(3), [counts, margins.Empirical(np.arange(100.0))])
    assert set(joint.sample(500, 0, {1: 70.5})[:, 0]) == {0, 1, 2}
    assert_array_equal(joint.conditional_quantile(0, 0.5, {1: [-1e6, 65, 1e6]}), [0, 1, 2])
    assert_array_equal(joint.conditional_cdf(1, [-1, 100], {0: 1}), [0, 1])


def test_given_by_row():
    frame = pd.DataFrame({"d": [0.1, 0.2, 0.3], "b": [1, 2, 3]}, index=list("xyz"))
    X = NORMAL.sample(given=frame, random_state=0)
    assert X[["d", "b"]].equals(frame.astype(float))
    assert_array_equal(X, NORMAL.sample(3, 0, {1: [1, 2, 3], "d": frame["d"]}))
    assert NORMAL.sample(5, 0, frame[:1]).equals(NORMAL.sample(5, 0, frame.iloc[0]))
    assert NORMAL.sample(given=X).equals(X)
    assert NORMAL.sample(given=frame[:0]).shape == (0, 4)
    assert NORMAL.sample(given={"a": 1, "b": [1, 2]}).shape == (2, 4)


def test_series_keep_their_index_and_must_agree_on_it():
    joint = JointDistribution(copulas.Frank(3), [margins.Normal(0, 1)] * 3, list("abc"))
    x = pd.Series([1.0, 2.0], index=["p", "q"])
    assert joint.sample(given={"a": x, "b": 0})["a"].equals(x)
    with pytest.raises(ValueError, match="'a' and 'b' have different indexes"):
        joint.sample(given={"a": x, "b": x[::-1]})


def test_rows_stay_with_their_given_values_across_blocks():
    x = np.linspace(-3, 3, 40_000)
    X = NORMAL.sample(given={"a": x}, random_state=0)
    assert np.std(X["b"] - 0.6 * x) == pytest.approx(0.8, abs=0.015)
    assert_allclose(NORMAL.conditional_quantile("b", 0.5, {"a": x}), 0.6 * x, atol=1e-12)
    assert_allclose(NORMAL.inverse_rosenblatt(NORMAL.rosenblatt(X)), X, atol=1e-9)


def test_shapes_and_missing_points():
    assert isinstance(NORMAL.conditional_cdf("a", 0, {"b": 0}), float)
    assert NORMAL.conditional_cdf("a", 0, {"b": [0]}).shape == (1,)
    assert NORMAL.conditional_cdf("a", [], {"b": 0}).shape == (0,)
    assert NORMAL.conditional_quantile("a", [[0.1], [0.9]], {"b": [0, 1, 2]}).shape == (2, 3)
    result = NORMAL.conditional_cdf("a", [-np.inf, np.nan, 0, np.inf], {"b": 0})
    assert_array_equal(result, [0, np.nan, 0.5, 1])
    assert NORMAL.rosenblatt(np.empty((0, 4))).shape == (0, 4)


def test_rosenblatt_skips_missing_values():
    X = NORMAL.sample(16, 0).mask(np.array(list(itertools.product([False, True], repeat=4))))
    U = NORMAL.rosenblatt(X)
    assert U.isna().equals(X.isna())
    row = X.iloc[0b1010]
    assert U["d"][0b1010] == pytest.approx(NORMAL.conditional_cdf("d", row["d"], {"b": row["b"]}))
    assert_allclose(NORMAL.inverse_rosenblatt(U), X, atol=1e-12)


@pytest.mark.parametrize("fixed", [None, {"c": 1.0}])
@pytest.mark.parametrize("n", [1, 1000, 2**15])
def test_quasi_random_means_beat_random_ones(fixed, n):
    X = NORMAL.sample(n, 0, fixed, quasi_random=True)
    error = np.abs(X.mean() - (MATRIX[2] if fixed else 0)).max()
    assert error < 10 / n
    assert X.equals(NORMAL.sample(n, 0, fixed, quasi_random=True))
    assert not X.equals(NORMAL.sample(n, 1, fixed, quasi_random=True))


def test_the_estimator_passes_conditioning_on():
    model = TwoStageCopula("gaussian", "normal").fit(NORMAL.sample(100, 0))
    joint, fixed = model.distribution_, {"b": [1.0, 2.0]}
    X = model.sample(given=fixed, random_state=0, quasi_random=True)
    assert X.equals(joint.sample(2, 0, fixed, quasi_random=True))
    x = model.conditional_quantile("a", 0.9, fixed)
    assert_array_equal(x, joint.conditional_quantile("a", 0.9, fixed))
    assert_allclose(model.conditional_cdf("a", x, fixed), 0.9)


def test_polars():
    pl = pytest.importorskip("polars")
    model = TwoStageCopula("gaussian", "normal").fit(pl.DataFrame(dict(NORMAL.sample(50, 0))))
    X = model.sample(given=pl.DataFrame({"c": [1, 2]}))
    assert X["c"].to_list() == [1, 2]
    assert model.distribution_.rosenblatt(X).columns == list("abcd")


JOINT = JointDistribution(copulas.Gumbel(2), MIXED[:3], ["x", "loss", "z"])
SERIES = margins.GARCH(params={"mu": 0, "omega": 1, "alpha[1]": 0.1, "beta[1]": 0.5})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: JOINT.sample(given={"y": 1}), "no column 'y'"),
        (lambda: JOINT.sample(given={"x": 1, 0: 2}), "'x' is named 2 times"),
        (lambda: JOINT.sample(given={"loss": [1, -1]}), "'loss'.*support.*row 1.*got -1"),
        (lambda: JOINT.sample(given={"loss": 0}), "strictly between 0 and inf"),
        (lambda: JOINT.sample(given={"x": 1e200}), "'x'.*overflows"),
        (lambda: JOINT.sample(given={"x": [1, np.nan]}), "'x'.*NaN.*row 1.*CopulaImputer"),
        (lambda: JOINT.sample(given={"x": None}), "'x'.*NaN"),
        (lambda: JOINT.sample(given={"x": np.inf}), "'x'.*infinite"),
        (lambda: JOINT.sample(given={"x": "high"}), "'x' must be given numbers"),
        (lambda: JOINT.sample(given={"x": [[1, 2]]}), r"shape \(1, 2\)"),
        (lambda: JOINT.sample(given={"x": [1, 2], "z": [1, 2, 3]}), "'x': 2, 'z': 3"),
        (lambda: JOINT.sample(5, given={"x": [1, 2]}), "5 rows .* for 2"),
        (lambda: JOINT.sample(given=[1, 2]), "dict by column"),
        (lambda: JOINT.sample(quasi_random="no"), "True or False"),
        (lambda: JOINT.conditional_cdf("x", 0, {"x": 1}), "both asked for and given"),
        (lambda: JOINT.conditional_cdf("x", [1, 2, 3], {"z": [1, 2]}), r"shape \(k, 1\)"),
        (lambda: JOINT.conditional_quantile("x", 95, {"z": 1}), "0 <= q <= 1; got 95"),
        (lambda: JOINT.inverse_rosenblatt([0.5, 2, 0.5]), "outside 0 to 1"),
        (lambda: JointDistribution("indep", [SERIES] * 2).sample(given={1: 0}), "time-varying"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
