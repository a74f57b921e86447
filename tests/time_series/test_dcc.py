import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special, stats

from skcopula import CopulaSearch, JointDistribution, TwoStageCopula, foci
from skcopula._families._observations import Intervals, Observations
from skcopula.copulas import DCC, Gaussian, Student, Uniforms
from skcopula.exceptions import BoundaryWarning, DataWarning, DegenerateFitWarning
from skcopula.margins import GARCH, Normal, Uniform
from tests.shared import read_data
from tests.time_series.cases import (
    S3,
    dcc_correlations,
    dcc_log_density,
    dcc_uniforms,
    garch_returns,
    pairwise_correlation,
    quantiles,
    with_holes,
)


@pytest.fixture(scope="module")
def U():
    return dcc_uniforms(700, S3, 0.07, 0.88, df=6)


@pytest.fixture(scope="module")
def model(U):
    return TwoStageCopula("dcc_student", "uniform").fit(with_holes(U[:600]))


@pytest.mark.parametrize(
    ("name", "a", "b", "loglik"),
    [
        ("dcc", 0.0150700926, 0.949561419, 516.473866),
        ("dcc_student", 0.0189574595, 0.928705731, 576.475505),
    ],
)
def test_german_shares_agree_with_an_independent_fit(name, a, b, loglik):
    X = read_data("daxreturns.csv")[["ALV.DE", "BAS.DE", "BAYN.DE"]]
    fit = TwoStageCopula(name, "uniform").fit(X)
    assert_allclose([fit.copula_.a, fit.copula_.b, fit.loglik_], [a, b, loglik], rtol=0, atol=2e-5)


@pytest.mark.parametrize("df", [None, 5.0])
@pytest.mark.parametrize("holes", [False, True])
def test_density_equals_a_plain_loop(U, df, holes):
    U = with_holes(U[:200]) if holes else U[:200]
    copula = DCC("student" if df else "gaussian", S3, 0.06, 0.9, df)
    assert_allclose(copula.logpdf(U), dcc_log_density(U, S3, 0.06, 0.9, df), atol=1e-9)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.floats(0, 0.5), st.floats(0, 0.499), st.floats(0, 0.7), st.permutations(range(3)))
def test_columns_may_be_reordered_and_later_rows_do_not_matter(a, b, missing, order):
    U, holes = np.random.default_rng(0).random((2, 40, 3))
    U[holes < missing] = np.nan
    whole = DCC("student", S3, a, b, 5).logpdf(U)
    reordered = DCC("student", S3[np.ix_(order, order)], a, b, 5)
    assert_allclose(reordered.logpdf(U[:25, order]), whole[:25], atol=1e-8)


def test_a_of_zero_is_the_constant_copula(U):
    U = with_holes(U)
    assert_allclose(DCC(corr=S3, a=0, b=0.7).logpdf(U), Gaussian(S3).logpdf(U), atol=1e-10)
    assert_allclose(DCC("t", S3, 0, 0, 4).logpdf(U), Student(S3, 4).logpdf(U), atol=1e-9)


def test_errors_without_dynamics_are_those_of_a_sample_correlation():
    z = np.random.default_rng(0).multivariate_normal(np.zeros(3), S3, 4000)
    fit = TwoStageCopula(DCC(a=0), "normal").fit(z)
    r = np.corrcoef(z.T)[np.triu_indices(3, 1)]
    assert_allclose(fit.params_["copula"], r, atol=1e-9)
    assert_allclose(fit.std_errors_["copula"], (1 - r * r) / np.sqrt(4000), rtol=0.06)


def test_values_are_right_on_a_long_table():
    n, a, b = 100_000, 0.05, 0.9
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n).T
    shocks = np.array([x * x - 1, y * y - 1, x * y - 0.4])
    q11, q22, q12 = signal.lfilter([0, a], [1, -b], shocks) + np.array([[1], [1], [0.4]])
    r = q12 / np.sqrt(q11 * q22)
    residual = (y - r * x) / np.sqrt(1 - r * r)
    joint, X = JointDistribution(DCC(corr=0.4, a=a, b=b), [Normal(0, 1)] * 2), np.c_[x, y]
    expected = -(x * x + residual**2 + np.log1p(-r * r)) / 2 - np.log(2 * np.pi)
    assert_allclose(joint.logpdf(X), expected, atol=1e-9)
    assert_allclose(joint.rosenblatt(X)[:, 1], special.ndtr(residual), atol=1e-9)


@pytest.mark.parametrize("holes", [False, True])
def test_derivatives_agree_with_differences_of_the_loop(U, holes):
    U = with_holes(U[:70]) if holes else U[:70]
    observed = ~np.isnan(U.T) if holes else None
    bound = DCC("student")._bind(
        Observations(Uniforms(np.nan_to_num(U.T, nan=0.5)), observed), None
    )
    pairs, own = np.triu_indices(3, 1), np.array([0.08, 0.8, 0.2])

    def moments(U, own):
        return pairwise_correlation(quantiles(U, 1 / own[2]))[pairs]

    def rows(U, t):
        S = np.eye(3)
        S[pairs] = S.T[pairs] = t[:3]
        return dcc_log_density(U, S, t[3], t[4], 1 / t[5])

    def differences(function, at, h):
        return np.array([function(at + e) - function(at - e) for e in h * np.eye(len(at))]) / (
            2 * h
        )

    t = np.r_[moments(U, own), own]
    directions = np.c_[differences(lambda x: moments(U, x), own, 1e-5), np.eye(3)]

    def equations(U, t):
        along = differences(lambda s: rows(U, t + s @ directions).sum(), np.zeros(3), 1e-4)
        return np.r_[moments(U, t[3:]) - t[:3], along]

    terms = bound.terms(t)
    scores = differences(lambda x: rows(U, x), t, 1e-5)
    assert_allclose(terms.gradient, scores.sum(axis=1), rtol=1e-6, atol=1e-6)
    assert_allclose(terms.scores(slice(None)).sum(axis=1), terms.gradient, atol=1e-7)
    assert_allclose(terms.estimating.scores(slice(None))[3:], directions @ scores, atol=1e-5)
    if not holes:
        assert_allclose(terms.scores(slice(None)), scores, atol=1e-5)
    hessian = differences(lambda x: equations(U, x), t, 1e-4).T
    assert_allclose(terms.estimating.hessian, hessian, rtol=1e-3, atol=2e-3)
    for row, column in (3, 0), (22, 1), (41, 2):

        def moved(step, row=row, column=column):
            V = U.copy()
            V[row, column] = special.expit(special.logit(U[row, column]) + step[0])
            return np.r_[rows(V, t).sum(), equations(V, t)]

        found = np.r_[terms.dlogc_dlogit[column, row], terms.estimating.mixed(column)[:, row]]
        assert_allclose(found, differences(moved, np.zeros(1), 1e-3)[0], rtol=1e-3, atol=1e-4)


def test_the_terms_of_the_correlations_are_white_and_keep_their_sum():
    U = dcc_uniforms(5000, S3, 0.08, 0.9)
    bound = DCC()._bind(Observations(Uniforms(U.T)), None)
    psi = bound.terms(bound.maximize().x).estimating.scores(slice(None))[:3]
    assert_allclose(psi.sum(axis=1) / np.linalg.norm(psi, axis=1), 0, atol=0.01)
    # Sums over 100 rows of white terms have the rows' own variance; those of x x' have 5 times it.
    blocks = psi.reshape(3, -1, 100).sum(axis=2)
    assert 0.6 < np.square(blocks).sum() / np.square(psi).sum() < 1.5


def test_a_narrow_interval_counts_as_its_midpoint(U):
    u, mask = U[:80].T, np.arange(80) % 3 == 0
    t = np.array([0.4, 0.3, 0.0, 0.05, 0.9])

    def bound(shift):
        lower = Uniforms.from_logit(special.logit(u[0]) - mask * (0.1 - shift))
        cells = Intervals(mask, lower, Uniforms(u[0]))
        points = Uniforms.stack([cells.midpoints, *Uniforms(u[1:]).columns])
        return DCC()._bind(Observations(points, None, {0: cells}), None)

    expected = (bound(1e-5).terms(t).value - bound(-1e-5).terms(t).value) / 2e-5
    assert_allclose(bound(0).terms(t).dlogc_dlogit[3].sum(), expected, rtol=1e-5)


def test_a_known_truth_is_recovered_and_wins_the_search():
    z = stats.t.ppf(dcc_uniforms(1500, S3, 0.05, 0.92, df=6), 7, scale=np.sqrt(5 / 7))
    X = garch_returns(z)
    X.iloc[:400, 1] = np.nan
    search = CopulaSearch(["gaussian", "student", "dcc", "dcc_student"], [GARCH(dist="t")]).fit(X)
    fit = search.best_estimator_
    assert search.results_["copula"].tolist()[0] == "dcc_student"
    truth = [*S3[np.triu_indices(3, 1)], 0.05, 0.92, 6]
    assert (np.abs(fit.params_["copula"] - truth) < 3 * fit.std_errors_["copula"]).all()
    assert abs(fit.penalty_ - fit.n_params_) < 4
    assert_allclose(fit.score_samples(X).sum(), fit.loglik_)
    assert "Long-run dependence" in str(fit.summary())


def test_constant_correlations_end_on_the_boundary_with_advice():
    signs = np.where(np.arange(400) % 2, 1.0, -1.0)  # A row's product never foretells the next.
    x, noise = np.random.default_rng(0).standard_normal((2, 400))
    X = np.c_[x, signs * x + noise]
    with pytest.warns(BoundaryWarning, match="do not move.*'gaussian'"):
        fit = TwoStageCopula("dcc", "normal").fit(X)
    assert (fit.copula_.a, fit.copula_.b) == (0, 0)
    ends = fit.conf_int().loc["copula"]
    assert ends.loc["a", "lower"] == 0 < ends.loc["a", "upper"] < 0.1
    constant = TwoStageCopula("gaussian", "normal").fit(X)
    assert_allclose([fit.loglik_, fit.cic_ + 4], [constant.loglik_, constant.cic_], atol=0.1)


@pytest.mark.parametrize("fixed", [{"a": 0.07}, {"b": 0.88}, {"df": 6}, {"corr": S3}])
def test_fixed_values_stay_and_the_rest_is_a_maximum(U, fixed):
    fit = TwoStageCopula(DCC("student", **fixed), "uniform").fit(U[:300])
    ((name, value),) = fixed.items()
    assert_array_equal(getattr(fit.copula_, name), value)
    assert np.isfinite(fit.std_errors_).all()
    for free in {"a", "b"} - {name}:
        for step in -1e-3, 1e-3:
            other = DCC(**fit.copula_.get_params() | {free: getattr(fit.copula_, free) + step})
            assert other.logpdf(U[:300]).sum() < fit.loglik_


def test_new_rows_continue_and_the_next_row_follows_them(U, model):
    whole, c = np.vstack([with_holes(U[:600]), U[600:]]), model.copula_
    path = dcc_correlations(quantiles(whole, c.df), c.corr, c.a, c.b, c.df)
    assert_allclose(model.conditional_correlation(whole), path[:-1], atol=1e-9)
    assert_allclose(model.conditional_correlation(whole[600:]), path[600:-1], atol=1e-9)
    assert_allclose(model.score_samples(whole[600:]), model.score_samples(whole)[600:])
    loaded = JointDistribution.from_json(model.distribution_.to_json())
    for source in model, loaded, pickle.loads(pickle.dumps(model)):
        assert_allclose(source.predictive().copula.corr, path[600], atol=1e-9)
        assert_allclose(source.predictive(after=whole[600:]).copula.corr, path[-1], atol=1e-9)
        assert_allclose(source.predictive(after=whole[:250]).copula.corr, path[250], atol=1e-9)
    with pytest.warns(DataWarning, match="they go back"):
        model.score_samples(whole[200:])


def test_rosenblatt_uses_each_rows_own_matrix(U, model):
    X, c = with_holes(U[:600]), model.copula_
    found, path = model.distribution_.rosenblatt(X), model.conditional_correlation(X)
    for row in 0, 1, 130, 141, 299, 300:
        assert_allclose(found[row], Student(path[row], c.df).rosenblatt(X[row]), atol=1e-8)
    assert_allclose(c.rosenblatt(X), found, atol=1e-8)


@pytest.mark.parametrize("df", [None, 5.0])
def test_forecasts_follow_the_recursion(U, df):
    copula = DCC("student" if df else "gaussian", S3, 0.3, 0.6, df)
    joint = JointDistribution(copula, [Uniform()] * 3)
    paths = joint.forecast(3, 400, 0, after=U[:50])
    steps = [joint.rosenblatt(np.vstack([U[:50], path]))[50:] for path in paths[:150]]
    noise = special.ndtri(np.reshape(steps, (-1, 3)))
    assert np.abs(np.cov(noise.T) - np.eye(3)).max() < 0.2
    series = joint.forecast(3000, 1, 0)[0]
    fit = TwoStageCopula(DCC(copula.base, S3), "uniform").fit(series)
    assert (np.abs(fit.params_ - [0.3, 0.6, df][: fit.n_params_]) < 3 * fit.std_errors_).all()


def test_ranks_ties_and_a_constant_column(U):
    X = pd.DataFrame(special.ndtri(U), columns=list("abc")).assign(flat=1.0)
    X.loc[X["a"].abs() < 0.15, "a"] = 0.0
    with pytest.warns(DataWarning, match="constant"):
        fit = TwoStageCopula("dcc_student", "empirical").fit(X)
    known = TwoStageCopula("dcc_student", "uniform").fit(U)
    assert (np.abs(fit.params_.to_numpy() - known.params_) < 0.6 * known.std_errors_).all()
    assert_allclose(fit.std_errors_, known.std_errors_, rtol=0.3)
    assert_allclose(fit.score_samples(X).sum(), fit.loglik_)
    assert np.isnan(fit.conditional_correlation(X)[:, 3]).all()
    assert (fit.forecast(2, 5)[:, :, 3] == 1).all()
    with pytest.warns(DataWarning, match="middle of their interval"):
        TwoStageCopula("dcc", "empirical").fit(np.maximum(special.ndtri(U), -1.3))
    with pytest.raises(ValueError, match=r"continuous columns.*'gaussian'"):
        TwoStageCopula("dcc", "empirical").fit(np.round(special.ndtri(U)))


def test_overlaps_that_disagree_are_repaired_with_a_warning():
    x, noise, other = np.random.default_rng(0).standard_normal((3, 300))
    X = np.c_[x, x + 0.3 * noise, np.where(np.arange(300) < 200, x, -x) + 0.3 * other]
    X[:100, 2] = X[100:200, 1] = X[200:, 0] = np.nan
    with pytest.warns(DataWarning, match="nearest one"):
        fit = TwoStageCopula(DCC(a=0.01, b=0.9), Normal(0, 1)).fit(X)
    assert np.linalg.eigvalsh(fit.copula_.corr)[0] > 0 and np.isfinite(fit.loglik_)


def test_columns_that_determine_each_other_are_regularised(U):
    z = special.ndtri(U[:200])
    with pytest.warns(DegenerateFitWarning, match="no maximum"):
        fit = TwoStageCopula("dcc", "normal").fit(np.c_[z, z.sum(axis=1)])
    assert fit.status_ == "regularised"


def test_a_wild_row_leaves_later_rows_finite():
    X = np.random.default_rng(0).standard_normal((60, 3))
    X[10], X[20, 0] = 25.0, np.inf
    scores = JointDistribution(DCC("t", S3, 0.05, 0.9, 4), [Normal(0, 1)] * 3).logpdf(X)
    assert np.isneginf(scores[20]) and np.isfinite(np.delete(scores, 20)).all()


def test_a_labelled_matrix_is_read_by_its_labels(U):
    X, order = pd.DataFrame(U[:100], columns=list("abc")), list("cab")
    corr = pd.DataFrame(S3, list("abc"), list("abc")).loc[order, order]
    fit = TwoStageCopula(DCC(corr=corr, a=0.05, b=0.9), "uniform").fit(X)
    assert_allclose(fit.loglik_, dcc_log_density(U[:100], S3, 0.05, 0.9).sum())


def test_what_has_no_meaning_says_so(U, model):
    for call in (
        lambda: model.sample(5),
        lambda: model.cdf([0.5] * 3),
        lambda: model.conditional_quantile(0, 0.5, {1: 0.5}),
        lambda: model.copula_.tau,
        lambda: model.copula_.tail_dependence,
        lambda: model.copula_.sample(5),
        lambda: model.distribution_.inverse_rosenblatt(U),
        lambda: model.estimate(foci.KendallTau(0, 1)),
    ):
        with pytest.raises(ValueError, match=r"time.*predictive"):
            call()
    for method in "ml", "one-step":
        with pytest.raises(ValueError, match="two-stage"):
            TwoStageCopula("dcc", "normal", method=method).fit(U)
    with pytest.raises(ValueError, match="sample_weight"):
        TwoStageCopula("dcc", "uniform").fit(U, sample_weight=np.arange(700) % 2 + 1)
    with pytest.raises(ValueError, match="too short"):
        TwoStageCopula("dcc", "uniform").fit(U[:12])
    with pytest.raises(ValueError, match="sort"):
        TwoStageCopula("dcc", "normal").fit(garch_returns(U)[::-1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"base": "clayton"}, "'gaussian' or 'student'"),
        ({"a": 0.5, "b": 0.5}, r"a \+ b < 1"),
        ({"a": -0.1}, "0 <= a < 1"),
        ({"df": 5}, "only under"),
        ({"base": "student", "df": 2}, "df > 2"),
        ({"corr": np.ones((3, 3))}, "DCC needs a positive definite"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        DCC(**arguments)


def test_the_size_limit_is_refused_at_once():
    X = np.random.default_rng(0).standard_normal((4000, 100))
    with pytest.raises(ValueError, match="100 series can have at most 3,168 rows"):
        TwoStageCopula("dcc", "garch").fit(X)


@pytest.mark.parametrize("df", [None, 5.0])
def test_each_row_has_the_constant_copula_of_its_own_matrix(U, df):
    dcc, U = DCC("student" if df else "gaussian", S3, 0.2, 0.7, df), U[:4]
    by_row = dcc._conditional(special.ndtri(U.T))
    each = [Student(R, df or np.inf) for R in dcc._correlations(special.ndtri(U.T))]
    holes = np.where(np.eye(4, 3), np.nan, U)
    for name, points in (
        ("logpdf", U),
        ("cdf", U),
        ("rosenblatt", U),
        ("logpdf", holes),
        ("sf", holes),
    ):
        expected = [getattr(copula, name)(u) for copula, u in zip(each, points)]
        assert_allclose(getattr(by_row, name)(points), expected, atol=1e-9)
    assert_allclose(by_row.tau, [copula.tau for copula in each])
