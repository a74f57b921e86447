"""GammaGaussianCopula and gamma_path."""

import re

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.datasets import load_breast_cancer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold

from skcopula import GammaGaussianCopula, TwoStageCopula, copulas, gamma_path
from skcopula._robust import _errors
from skcopula.exceptions import DataWarning, DegenerateFitWarning
from tests.robust_designs import (
    contaminated,
    draw,
    from_free,
    one_factor,
    plain_loss,
    rmse,
    two_structures,
    worst_match,
)
from tests.shared import read_data

PAIRS = np.triu_indices(3, 1)
TRUTH = one_factor([0.9, 0.7, -0.4])
many_flagged = pytest.mark.filterwarnings("ignore:More than a quarter of the rows")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def rank_scores(X):
    return stats.norm.ppf(stats.rankdata(X, axis=0) / (len(X) + 1))


@pytest.mark.parametrize("gamma", [0, 0.3, 1.0])
def test_equals_a_general_optimiser(rng, gamma):
    X = contaminated(rng, 4, 0.2, "independent")[0]
    model, Z = GammaGaussianCopula(gamma, rerank=False).fit(X), rank_scores(X)
    best = optimize.minimize(
        lambda x: plain_loss(from_free(x, 4), Z, gamma), np.ones(6), jac="3-point", tol=1e-10
    )
    assert_allclose(model.correlation_, from_free(best.x, 4), atol=1e-6)
    assert_allclose([model.losses_[0], model.loss(X)], best.fun, atol=1e-10)
    q = np.sum(Z @ np.linalg.inv(model.correlation_) * Z, axis=1)
    assert_allclose(model.mahalanobis(X), q)
    assert_allclose(model.row_weights_, np.exp(-gamma * q / 2) / np.exp(-gamma * q / 2).sum())
    stack = [np.eye(4), from_free(np.ones(6), 4)]
    assert_allclose(model.loss(X, stack, gamma=0.5), [plain_loss(P, Z, 0.5) for P in stack])


@pytest.mark.parametrize("margins", ["empirical", "lognormal"])
def test_gamma_zero_is_the_gaussian_copula(rng, margins):
    X = np.exp(contaminated(rng, 3, 0.1, "independent")[0])
    ours = GammaGaussianCopula(0, margins=margins).fit(X)
    theirs = TwoStageCopula("gaussian", margins).fit(X)
    assert_allclose(ours.correlation_, theirs.copula_.corr, atol=1e-8)
    assert_allclose(ours.std_errors_[PAIRS], theirs.std_errors_["copula"], rtol=1e-4)
    assert_allclose(ours.score_samples(X), theirs.score_samples(X), atol=1e-6)
    assert_allclose(ours.transform(X), theirs.transform(X), atol=1e-9)


def test_the_approximate_algorithm_scales_the_covariance_iteration(rng):
    X = contaminated(rng, 3, 0.1, "independent")[0]
    Z, S = rank_scores(X), np.eye(3)
    for _ in range(200):
        w = np.exp(-0.25 * np.sum(Z @ np.linalg.inv(S) * Z, axis=1))
        S = 1.5 * (Z.T * w) @ Z / w.sum()
    model = GammaGaussianCopula(0.5, algorithm="approximate", rerank=False).fit(X)
    assert_allclose(model.correlation_, S / np.sqrt(np.outer(np.diag(S), np.diag(S))), atol=1e-7)


@pytest.mark.parametrize("algorithm", ["exact", "approximate"])
def test_influence_is_the_effect_of_one_more_row(rng, algorithm):
    U, point = stats.norm.cdf(draw(rng, TRUTH, 4000)), [[0.9, 0.4, 0.7]]
    model = GammaGaussianCopula(margins="uniform", algorithm=algorithm, init="robust")
    after = model.fit(np.vstack([U, point])).correlation_
    change = 4000 * (after - model.fit(U).correlation_)
    assert_allclose(model.influence(point)[0], change, atol=0.005)
    assert_allclose(np.linalg.norm(model.influence(U), axis=0) / 4000, model.std_errors_)


def test_influence_is_bounded_only_above_zero(rng):
    X, points = draw(rng, TRUTH, 300), np.outer([1, 3, 10, 100, 1e4, 1e200], [1, -1, 1])
    robust, plain = (
        np.abs(GammaGaussianCopula(gamma).fit(X).influence(points)).max(axis=(1, 2))
        for gamma in (0.3, 0)
    )
    assert robust.max() < 10 and robust[-3:].max() < 1e-12
    assert (np.diff(plain) > 0).all() and plain[-2] > 1e6


@pytest.mark.parametrize(
    "options",
    [{}, {"margins": "normal"}, {"margins": {0: "normal"}, "algorithm": "approximate"}],
)
def test_errors_agree_with_the_spread_over_samples(rng, options):
    model = GammaGaussianCopula(init="robust", tol=1e-5, **options)
    fits = (model.fit(draw(rng, TRUTH, 300)) for _ in range(60))
    scores = np.array([(m.correlation_ - TRUTH)[PAIRS] / m.std_errors_[PAIRS] for m in fits])
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("cuts", [[-0.8, 0.8], [-0.5, 0.5], [0.3], [0.6], [1.2]])
@pytest.mark.filterwarnings("ignore:These columns look discrete")
def test_errors_of_discrete_columns_are_those_of_the_jackknife(rng, cuts):
    X = np.digitize(draw(rng, TRUTH[:2, :2], 2000), cuts)
    model = GammaGaussianCopula(init="robust")
    _, rows, counts = np.unique(X, axis=0, return_index=True, return_counts=True)
    without = np.repeat([model.fit(np.delete(X, i, 0)).correlation_[0, 1] for i in rows], counts)
    jackknife = without.std() * np.sqrt(len(X) - 1)
    assert model.fit(X).std_errors_[0, 1] == pytest.approx(jackknife, rel=0.02)


@pytest.mark.parametrize("algorithm", ["exact", "approximate"])
def test_wide_data_use_the_sandwich_of_the_model(rng, monkeypatch, algorithm):
    X = draw(rng, TRUTH, 30_000)
    model = GammaGaussianCopula(algorithm=algorithm, init="robust").fit(X)
    errors, influence = model.std_errors_, model.influence(X[:20])
    monkeypatch.setattr(_errors, "MOST_SANDWICH_COLUMNS", 2)
    assert_allclose(model.fit(X).std_errors_, errors, rtol=0.05)
    assert_allclose(model.influence(X[:20]), influence, atol=0.08)


@pytest.mark.parametrize("d", [2, 5, 10])
@pytest.mark.parametrize("share", [0.1, 0.2, 0.3])
@many_flagged
def test_gross_outliers_are_flagged_and_do_no_harm(rng, d, share):
    Z, truth = contaminated(rng, d, share)
    model, m = GammaGaussianCopula().fit(np.exp(Z)), round(500 * share)
    assert rmse(model.correlation_, GammaGaussianCopula().fit(Z[m:]).correlation_) < 0.01
    assert rmse(model.correlation_, truth) < 0.08
    assert not model.support_[:m].any() and model.support_[m:].mean() > 0.99
    assert_array_equal(model.predict(np.exp(Z)), model.support_ - 1)
    assert model.shares_[0] == model.support_.mean()
    assert_allclose(GammaGaussianCopula().fit(Z).local_minima_, model.local_minima_, atol=1e-12)


@pytest.mark.parametrize(("d", "width"), [(2, 0.5), (2, 0), (5, 0), (10, 0)])
@pytest.mark.parametrize("share", [0.2, 0.4])
@pytest.mark.parametrize("margins", ["empirical", "normal"])
@pytest.mark.filterwarnings("ignore:These columns look discrete")
@many_flagged
def test_a_tight_cluster_does_not_turn_a_weak_correlation(rng, d, width, share, margins):
    m, model = round(300 * share), GammaGaussianCopula(margins=margins)
    for _ in range(2):
        signs = rng.choice([-1.0, 1.0], d)
        Z = draw(rng, one_factor(0.7 * signs), 300)
        Z[:m] = 6 * signs * (-1.0) ** np.arange(d) + width * rng.normal(size=(m, d))
        without = model.fit(Z[m:]).correlation_
        assert rmse(model.fit(Z).correlation_, without) < 0.03
        assert not model.support_[:m].any() and model.support_[m:].mean() > 0.98


@pytest.mark.parametrize("d", [2, 5])
@pytest.mark.parametrize("copula", [copulas.Clayton(2), copulas.Clayton(8), copulas.Gumbel(3)])
def test_a_dependent_tail_is_no_cluster_of_outliers(copula, d):
    X = copula.sample(2000, dim=d, random_state=0)
    is_in_tail = X.min(axis=1) > 0.9 if copula.name == "gumbel" else X.max(axis=1) < 0.1
    assert GammaGaussianCopula().fit(X).support_[is_in_tail].all()


@pytest.mark.parametrize("margins", ["empirical", {0: "normal"}])
def test_long_clean_data_keep_their_tails(rng, margins):
    X = draw(rng, one_factor([0.95, 0.95]), 100_000)
    model = GammaGaussianCopula(margins=margins).fit(X)
    assert (~model.support_).sum() < 25  # The cutoff leaves out 10 on average.
    assert model.correlation_[0, 1] == pytest.approx(0.9025, abs=0.002)


def test_independent_rows_do_less_harm_than_to_maximum_likelihood(rng):
    errors = [
        [rmse(GammaGaussianCopula(gamma).fit(Z).correlation_, truth) for gamma in ("auto", 0)]
        for Z, truth in (contaminated(rng, 10, 0.2, "independent") for _ in range(5))
    ]
    assert np.divide(*np.mean(errors, axis=0)) < 0.6


def test_the_giant_stars():
    stars = read_data("starsCYG.csv")
    model = GammaGaussianCopula().fit(stars[["log.Te", "log.light"]])
    assert_array_equal(~model.support_, stars["outlier"] == 1)
    assert model.correlation_[0, 1] > 0.5


def test_only_a_margin_with_a_shape_sees_outliers_that_agree():
    hbk = read_data("hbk.csv")
    X = hbk[["X1", "X2", "X3"]]
    assert_array_equal(~GammaGaussianCopula(margins="normal").fit(X).support_, hbk["outlier"] == 1)
    assert GammaGaussianCopula().fit(X).support_.all()


@pytest.mark.parametrize(
    ("name", "truth"),
    [("weibull", stats.weibull_min(1.5)), ("gamma", stats.gamma(2)), ("student", stats.t(5))],
)
def test_parametric_margins_are_robust_and_consistent(rng, name, truth):
    Z = draw(rng, TRUTH, 4000)
    Z[:400] = 5 + 0.2 * rng.normal(size=(400, 3))
    model = GammaGaussianCopula(margins=name).fit(truth.isf(stats.norm.sf(Z)))
    levels = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
    for margin in model.margins_:
        assert_allclose(
            stats.norm.ppf(margin.cdf(truth.ppf(levels))), stats.norm.ppf(levels), atol=0.12
        )
    assert not model.support_[:400].any() and rmse(model.correlation_, TRUTH) < 0.04


def has_a_minimum_near(truth, Z, gamma):
    """Whether short plain steps of the paper's iteration, from the truth, stay near it."""
    P = truth
    for _ in range(300):
        w = np.exp(-gamma / 2 * np.sum(Z @ np.linalg.inv(P) * Z, axis=1))
        S = (1 + gamma) * (Z.T * w) @ Z / w.sum()
        last, P = P, (P + S + (P * np.linalg.solve(P * P, 1 - S.diagonal())) @ P) / 2
        if np.abs(P - last).max() < 1e-5:
            break
    return rmse(P, truth) < 0.25


@pytest.mark.parametrize(("d", "a", "gamma"), [(5, 0.95, 0.7), (5, 0.9, 1.5), (10, 0.9, 0.7)])
def test_both_structures_are_found(rng, d, a, gamma):
    # Now and then a sample's loss has no minimum near one half. Every one that exists is found.
    counts = []
    for _ in range(4):
        X, truths = two_structures(rng, d, a, 2000)
        Z, minima = rank_scores(X), GammaGaussianCopula(gamma).fit(X).local_minima_
        existing = [truth for truth in truths if has_a_minimum_near(truth, Z, gamma)]
        assert len(minima) == len(existing) and worst_match(minima, existing) < 0.25
        counts.append(len(minima))
    assert 2 in counts


def test_rows_and_draws_are_shared_between_the_structures(rng):
    X = two_structures(rng, 5, 0.95, 2000)[0]
    model = GammaGaussianCopula(0.7).fit(X)
    labels = model.predict(X)
    assert_allclose(model.shares_, [np.mean(labels == k) for k in (0, 1)])
    assert model.shares_[0] >= model.shares_[1] > 0.35
    assert abs(labels[:1000].mean() - labels[1000:].mean()) > 0.6
    mixed = np.tensordot(model.shares_, model.local_minima_, 1) / model.shares_.sum()
    assert_allclose(np.corrcoef(model.sample(10_000, random_state=0).T), mixed, atol=0.06)


def test_own_starts_replace_or_join_the_others(rng):
    X, truths = two_structures(rng, 5, 0.95, 2000)
    for truth in truths:
        model = GammaGaussianCopula(1.5, init=truth).fit(X)
        assert len(model.local_minima_) == 1 and rmse(model.correlation_, truth) < 0.15
    assert len(GammaGaussianCopula(1.5, init=["robust", *truths]).fit(X).local_minima_) == 2


def test_one_copula_gives_one_minimum(rng):
    samples = (contaminated(rng, d, 0, n=n)[0] for d in (2, 5, 10) for n in (60, 300) * 4)
    assert [len(GammaGaussianCopula().fit(Z).local_minima_) for Z in samples] == [1] * 24


def test_results_do_not_depend_on_the_workers(rng):
    X = two_structures(rng, 5, 0.95, 600)[0]
    for gamma in 1.0, "cv":
        alone = GammaGaussianCopula(gamma, random_state=0).fit(X)
        with parallel_config(backend="threading"):
            shared = GammaGaussianCopula(gamma, random_state=0, n_jobs=3).fit(X)
        assert_array_equal(alone.local_minima_, shared.local_minima_)


def test_too_large_a_gamma_names_a_usable_one(rng):
    X = contaminated(rng, 10, 0, n=200)[0]
    with pytest.raises(ValueError, match="too large for 200 rows and 10 columns") as error:
        GammaGaussianCopula(1.5).fit(X)
    usable = float(re.search(r"Use gamma=([\d.]+),", str(error.value))[1])
    assert usable > 0 and GammaGaussianCopula(usable).fit(X).converged_
    with pytest.warns(DegenerateFitWarning, match="The fit uses gamma="):
        assert GammaGaussianCopula().fit(X[:16]).gamma_ < 0.2


@pytest.mark.parametrize("margins", ["empirical", "normal"])
@many_flagged
def test_the_score_does_not_reward_fitting_the_outliers(rng, margins):
    X = contaminated(rng, 5, 0.25)[0]
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(GammaGaussianCopula(margins=margins), {"gamma": [0, 0.2, 0.5]}, cv=folds)
    scores = search.fit(X).cv_results_["mean_test_score"]
    assert scores[0] < scores[1:].min() - 0.1 and abs(scores[1] - scores[2]) < 0.02


def test_the_score_is_the_loss_at_the_automatic_index(rng):
    X = draw(rng, TRUTH, 200)
    index = GammaGaussianCopula().fit(X).gamma_
    model = GammaGaussianCopula(0.8, rerank=False).fit(X)
    assert model.score(X) == pytest.approx(-plain_loss(model.correlation_, rank_scores(X), index))


def test_cross_validation_resists_stray_rows(rng):
    X, truth = contaminated(rng, 5, 0.25, "independent", 1000)
    model = GammaGaussianCopula("cv", random_state=0).fit(X)
    assert model.gamma_ > 0.2 and rmse(model.correlation_, truth) < 0.1


def test_new_rows_beyond_the_range(rng):
    X = np.exp(contaminated(rng, 3, 0)[0])
    model = GammaGaussianCopula().fit(X)
    rows = [X.max(axis=0) * 1.01, [1e4] * 3, [-50] * 3, [1, 1, 1e300]]
    assert model.predict(rows).tolist() == [0, -1, -1, -1]
    assert np.isfinite(model.score_samples(rows)).all() and np.isfinite(model.score(rows))
    assert np.abs(model.transform(rows) - 0.5).max() < 0.5


def test_location_and_covariance_serve_discriminant_analysis(rng):
    Z, truth = contaminated(rng, 4, 0.1, n=4000)
    scales = np.array([1.0, 10, 0.1, 3])
    model = GammaGaussianCopula().fit(7 + Z * scales)
    assert_allclose((model.location_ - 7) / scales, 0, atol=0.08)
    assert_allclose(model.covariance_ / np.outer(scales, scales), truth, atol=0.1)
    lda = LinearDiscriminantAnalysis(solver="lsqr", covariance_estimator=GammaGaussianCopula())
    y = np.arange(4000) % 2
    assert_allclose(lda.fit(Z + y[:, None], y).covariance_, truth, atol=0.1)


def test_the_decision_function_is_negative_for_the_flagged_rows(rng):
    X = two_structures(rng, 5, 0.95, 1000)[0]
    X[:30] = rng.normal(size=(30, 5))
    model = GammaGaussianCopula(0.7, margins="normal").fit(X)
    Z = np.column_stack([stats.norm.ppf(m.cdf(x)) for m, x in zip(model.margins_, X.T)])
    q = [np.sum(Z @ np.linalg.inv(P) * Z, axis=1) for P in model.local_minima_]
    decision = model.decision_function(X)
    assert len(q) == 2 and 10 < (decision < 0).sum() <= 32
    assert_allclose(decision, stats.chi2.isf(1e-4, 5) - np.min(q, axis=0), atol=1e-6)
    assert_array_equal(decision < 0, model.predict(X) == -1)
    assert np.isnan(model.decision_function(np.full((1, 5), np.nan))).all()


@pytest.mark.parametrize("share", [0.02, 0.3])
def test_contamination_sets_the_share_that_is_flagged(rng, share):
    X = contaminated(rng, 3, 0.1)[0]
    model, default = GammaGaussianCopula(contamination=share).fit(X), GammaGaussianCopula().fit(X)
    assert (~model.support_).mean() == pytest.approx(share) == 1 - model.shares_.sum()
    assert_array_equal(model.decision_function(X) < 0, ~model.support_)
    assert_array_equal(model.predict(X), model.support_ - 1)
    assert_array_equal(model.correlation_, default.correlation_)
    assert len(model.summary().tables["Flagged rows"]) == 500 * share


def test_flagging_a_third_of_the_rows_draws_a_warning():
    with pytest.warns(DataWarning, match="quarter of the rows.*groups.*joint tails.*contamination"):
        GammaGaussianCopula().fit(load_breast_cancer().data)


def test_intervals_are_fishers(rng):
    """Under normal margins and gamma = 0, atanh(r) has the variance 1 / n."""
    X = pd.DataFrame(draw(rng, one_factor([0.99, 0.99, 0.3]), 4000), columns=list("abc"))
    intervals = GammaGaussianCopula(0, margins="normal").fit(X).conf_int(0.9)
    for a, b in ("ab", "ac", "bc"):
        expected = stats.pearsonr(X[a], X[b]).confidence_interval(0.9)
        assert_allclose(np.arctanh(intervals.loc[a, b]), np.arctanh(expected), atol=0.002)
    few = GammaGaussianCopula().fit(X[:25]).conf_int().loc["a", "b"]
    assert 0.7 < few["lower"] < few["upper"] < 1


def test_summary(rng):
    X = pd.DataFrame(contaminated(rng, 3, 0.01)[0], columns=["a", "<b>x</b>", "c"]).rename(str)
    summary = GammaGaussianCopula().fit(X).summary()
    assert sorted(summary.tables["Flagged rows"]["row"]) == list("01234")
    assert summary.tables["Local minima"]["share"].tolist() == [0.99]
    assert "One minimum does not mean one structure" in summary
    assert "<b>" not in summary._repr_html_()


def test_an_unfinished_search_warns(rng):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not GammaGaussianCopula(max_iter=1).fit(draw(rng, TRUTH, 200)).converged_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": -1}, "gamma must be"),
        ({"gamma": "best"}, "'auto', 'cv'"),
        ({"gamma": np.nan}, "gamma must be"),
        ({"algorithm": "fast"}, "algorithm must be"),
        ({"rerank": "yes"}, "rerank must be"),
        ({"init": np.eye(2)}, r"shape \(3, 3\)"),
        ({"init": np.ones((3, 3))}, "positive definite"),
        ({"init": "random"}, "'robust'"),
        ({"contamination": 0.7}, "at most 0.5"),
        ({"contamination": "none"}, "contamination must be"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"margins": "auto"}, "name a family"),
        ({"margins": "garch"}, "Filter the series"),
        ({"margins": "gamma"}, "needs positive values"),
    ],
)
def test_bad_arguments(rng, options, message):
    with pytest.raises(ValueError, match=message):
        GammaGaussianCopula(**options).fit(draw(rng, TRUTH, 50))


def test_the_path(rng):
    X, truths = two_structures(rng, 5, 0.95, 1000)
    path = gamma_path(pd.DataFrame(X, columns=list("abcde")), [1.5, 0, 1.0, 30])
    assert path["gamma"].tolist() == [0, 1, 1, 1.5, 1.5, 30]
    assert path["n_minima"].tolist() == [1, 2, 2, 2, 2, 0]
    assert path["status"].tolist() == ["ok"] * 5 + ["collapsed"]
    assert path.attrs["columns"] == list("abcde")
    last, model = path[path["gamma"] == 1.5], GammaGaussianCopula(1.5).fit(X)
    assert_allclose(np.stack(last["correlation"]), model.local_minima_, atol=1e-6)
    assert_allclose(last[["share", "loss"]].T, [model.shares_, model.losses_])
    for _, branch in path[path["n_minima"] == 2].groupby("branch"):
        assert rmse(*branch["correlation"]) < 0.1
    assert worst_match(last["correlation"], truths) < 0.1
    assert gamma_path(X[:300, :2])["gamma"].nunique() == 10


def test_a_path_of_unusable_gammas(rng):
    X = draw(rng, TRUTH, 60)
    with pytest.warns(DegenerateFitWarning, match="Include gamma="):
        gamma_path(X, [50])
    for gammas in [], 0.5, [-1]:
        with pytest.raises(ValueError, match="gamma"):
            gamma_path(X, gammas)
