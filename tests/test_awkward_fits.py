"""Data on which a likelihood is flat, unbounded or at the end of its range."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_digits

from skcopula import CopulaSearch, TwoStageCopula, copulas, margins
from skcopula.exceptions import BoundaryWarning, DataWarning, DegenerateFitWarning
from skcopula.model_selection import _explore
from tests.awkward import changed, every, fit, fit_model, is_finite, table, weighted

X = table()
OPPOSED = X[["a", "b"]].assign(b=-X["b"])


def kinds(result):
    return [w.category for w in result.caught]


@every
@pytest.mark.parametrize("value", [0.0, 1.0])
def test_the_ends_of_the_unit_interval_under_uniform_margins(name, value):
    with pytest.raises(ValueError, match=r"'b'.*row 7.*'empirical'"):
        fit(name, changed(X.rank() / 61, 7, "b", value), margin="uniform")


def test_the_cdf_is_exact_on_the_faces_of_the_square():
    model = TwoStageCopula("gumbel", "uniform").fit(X[["a", "b"]].rank().to_numpy() / 61)
    assert_array_equal(model.cdf([[0, 0.3], [1, 0.3], [0.3, 1], [1, 1]]), [0, 0.3, 0.3, 1])


@pytest.mark.parametrize("copula", ["gaussian", "student", "clayton", "gumbel", "frank", "bb7"])
@pytest.mark.parametrize("method", ["two-stage", "ml"])
def test_a_value_forty_standard_deviations_out(copula, method):
    given = stats.norm.ppf(copulas.Gaussian(0.5).sample(2000, random_state=0))
    given[0, 0] = 90.0
    model = fit_model(TwoStageCopula(copula, "normal", method=method), given).model
    assert is_finite([*model.params_, model.loglik_, model.cic_])
    assert model.score_samples(given).sum() == pytest.approx(model.loglik_)
    assert model.score_samples(given)[0] < -400 or method == "ml"


@every
def test_every_estimator_takes_a_value_forty_standard_deviations_out(name):
    given = changed(table(2000), 0, "b", 120.0)
    result = fit(name, given, "gaussian", "normal")
    assert is_finite(result.dependence)
    assert is_finite(result.answer(given))
    if hasattr(result.joint, "cic_"):
        assert is_finite([result.joint.cic_, *result.joint.std_errors_])


@every
def test_a_point_outside_the_support_has_no_density(name):
    result, given = fit(name, X, margin="gamma"), changed(X, 7, "b", -1.0)
    scores = result.answer(given) if name == "regressor" else result.joint.score_samples(given)
    assert scores[7] == -np.inf
    assert is_finite(np.delete(scores, 7))


@every
@pytest.mark.parametrize("margin", ["normal", "logistic", "student", "gev"])
def test_units_and_offsets(name, margin):
    plain = (table(80) * 2**20).round() / 2**20  # The offset then costs no digits.
    theirs = fit(name, plain, None, margin)
    for moved in plain * 1e-9, plain * 1e9, plain + 1e9:
        ours = fit(name, moved, None, margin)
        assert_allclose(ours.dependence, theirs.dependence, atol=1e-5)
        assert kinds(ours) == kinds(theirs)
        if hasattr(ours.joint, "penalty_"):
            assert ours.joint.penalty_ == pytest.approx(theirs.joint.penalty_, abs=1e-3)


def test_units_leave_the_default_ranking():
    theirs, *scaled = (
        fit_model(CopulaSearch(max_candidates=100), X * scale).model.results_[:10]
        for scale in (1, 1e-9, 1e9, 1e-100, 1e100)
    )
    labels, numbers = ["copula", "margins", "status"], ["penalty", "delta"]
    for ours in scaled:
        assert ours[labels].equals(theirs[labels])
        assert_allclose(ours[numbers], theirs[numbers], atol=1e-4)


@pytest.mark.parametrize("name", ["two-stage", "search", "focused", "regressor", "imputer"])
@pytest.mark.parametrize("copula", ["clayton", "gumbel", "joe"])
def test_the_wrong_sign_ends_at_independence_and_names_the_rotation(name, copula):
    result = fit(name, OPPOSED, copula)
    assert result.dependence == pytest.approx(0, abs=1e-9)
    assert result.said("90")


@weighted
@pytest.mark.parametrize("copula", ["frank", "plackett"])
def test_negative_dependence_is_fitted_where_the_family_has_it(name, copula):
    result = fit(name, OPPOSED, copula)
    assert result.dependence == pytest.approx(OPPOSED.corr("kendall").iloc[0, 1], abs=0.08)
    assert not result.caught


@pytest.mark.parametrize("method", ["two-stage", "one-step", "ml"])
def test_student_on_tails_no_heavier_than_the_normals(method):
    given = np.random.default_rng(0).normal(size=(400, 2))
    given = given[np.square(given).sum(axis=1) < 8] @ [[1, 0.6], [0, 0.8]]
    result = fit_model(TwoStageCopula("student", "student", method=method), given)
    model = result.model
    assert kinds(result) == [BoundaryWarning]
    assert model.status_ == "boundary"
    assert model.std_errors_.isna().tolist() == [name == "df" for _, name in model.params_.index]
    assert is_finite([model.cic_, *model.score_samples(given)])


@weighted
def test_every_estimator_reports_df_on_its_boundary_and_advises_once(name):
    given = X.rank() / 61
    result = fit(name, given, "gaussian", "student")
    assert result.joint.status_ == "boundary"
    assert is_finite(result.answer(given))
    (message,) = result.said("df ended on its boundary")
    assert message.count("'normal'") == 1


def test_refits_that_land_on_a_boundary_all_end():
    rng, truth = np.random.default_rng(0), copulas.Clayton.from_tau(0.05)
    fits = [
        fit_model(TwoStageCopula("clayton", "empirical"), truth.sample(100, random_state=rng)).model
        for _ in range(30)
    ]
    assert {model.status_ for model in fits} == {"ok", "boundary"}
    assert is_finite([model.cic_ for model in fits])


@every
@pytest.mark.parametrize("twin", [lambda a: a, np.exp, lambda a: -(a**3)])
@pytest.mark.parametrize("margin", ["empirical", "normal"])
def test_a_column_that_follows_another(name, twin, margin):
    given = X.assign(c=twin(X["a"]))
    result = fit(name, given, "gaussian", margin)
    assert result.said("('a', 'c')")
    assert is_finite(result.dependence)
    assert is_finite(result.answer(given))
    assert is_finite(result.sample(5))


@pytest.mark.parametrize("copula", ["gaussian", "student", "clayton", "frank", "plackett", "bb1"])
@pytest.mark.parametrize("margin", ["empirical", "auto"])
def test_identical_columns_are_regularised(copula, margin):
    model = fit("two-stage", X[["a"]].assign(b=X["a"]), copula, margin).model
    assert model.status_ == "regularised"
    assert is_finite([*model.params_, model.cic_])
    assert model.std_errors_.isna().all()


@every
@pytest.mark.parametrize("shape", [(4, 2), (5, 9), (2, 2)], ids=str)
def test_too_few_rows(name, shape):
    given = np.random.default_rng(0).normal(size=shape)
    result = fit(name, given, "gaussian")
    assert is_finite(result.dependence)
    assert is_finite(result.answer(given))
    if shape[0] <= shape[1]:
        assert result.said("regularised")
        assert not hasattr(result.joint, "std_errors_") or np.isnan(
            np.asarray(result.joint.std_errors_)[..., -1].flat[0]
        )


@every
def test_a_constant_column(name):
    given = X.assign(b=0.0)
    result = fit(name, given, margin=["gamma", "gamma", "weibull"])
    assert kinds(result) == [DataWarning]
    assert result.said("constant: 'b'")
    assert_array_equal(result.sample(5)["b"], 0.0)
    without = fit(name, X[["a", "c"]], margin=["gamma", "weibull"])
    assert result.dependence.flat[2 % result.dependence.size] == pytest.approx(
        without.dependence.flat[1 % without.dependence.size]
    )


TIED = {
    "four zeros in five": pd.DataFrame({"a": [0.3, 1.2, -1, 2, 0.8], "b": [0, 0, 0, 1.5, 0]}),
    "three levels": X.assign(b=np.digitize(X["b"], [2.2, 3.2])),
    "capped": X.assign(b=np.minimum(X["b"], 2.6)),
    "floored": X.assign(b=np.maximum(X["b"], 3.0)),
}


@every
@pytest.mark.parametrize("case", TIED)
def test_ties_under_ranks_ignore_the_order_of_rows(name, case):
    given = TIED[case]
    ours, theirs = (fit(name, rows, "gaussian", "empirical") for rows in (given, given[::-1]))
    assert len(ours.said("discrete")) == (name in ("gamma", "mixture"))  # Those take no intervals.
    assert_allclose(ours.dependence, theirs.dependence, atol=1e-7)


@pytest.mark.parametrize("model", [TwoStageCopula(), CopulaSearch(max_candidates=60)], ids=repr)
@pytest.mark.parametrize("case", TIED)
def test_no_margin_wins_by_collapsing_on_ties(model, case):
    given = TIED[case]
    margin = fit_model(model, given).joint.margins_[1]
    mode = given["b"].mode()[0]
    assert margin._is_discrete or np.diff(margin.ppf([0.25, 0.75])) > 0.2 * given["b"].std()
    assert 0.01 < margin.cdf(mode) < 0.99


@every
@pytest.mark.parametrize("margin", ["gamma", "lognormal", "weibull"])
def test_zeros_and_negative_values_under_a_positive_family(name, margin):
    given = changed(changed(X, 7, "b", 0.0), 9, "b", -1.0)
    with pytest.raises(ValueError, match=r"'b' has 2 values <= 0.*row 7.*'empirical'"):
        fit(name, given, margin=margin)


@pytest.mark.parametrize(
    ("margin", "x"),
    [
        (stats.beta, [0.1, 0.11, 0.12, 0.13, 0.15, 0.85, 0.87, 0.88, 0.89, 0.9]),
        (stats.weibull_min, 10 - stats.lognorm(1).ppf(np.arange(1, 61) / 61)),
    ],
    ids=["beta", "weibull"],
)
def test_a_degenerate_scipy_margin_is_not_ranked_first_silently(margin, x):
    given = np.c_[x, X["a"][: len(x)]]
    result = fit_model(CopulaSearch(["gaussian"], [[margin, "normal"], ["normal"]]), given)
    results = result.model.results_
    assert results["status"][[m[0] != "normal" for m in results["margins"]]].item() != "ok"
    assert results["status"][0] == "ok" or result.said("The best candidate")


@every
def test_samples_repeat_only_with_a_seed(name):
    result = fit(name, X)
    is_seeded = name in ("gamma", "mixture")  # They have a random_state of their own.
    assert result.sample(5).equals(result.sample(5)) == is_seeded
    assert result.sample(5, random_state=1).equals(result.sample(5, random_state=1))


def test_the_penalty_of_a_support_that_touches_the_data_is_moderate():
    U = copulas.Gaussian(0.7).sample(500, random_state=0)
    given = np.c_[margins.GEV(-1.3, 0, 1).ppf(U[:, 0]), stats.norm.ppf(U[:, 1])]
    model = fit("two-stage", given, "gaussian", ["gev", "normal"]).model
    assert model.status_ == "boundary"
    assert 0.5 < model.penalty_ / model.n_params_ < 2


def test_a_negative_penalty_wins_nothing():
    unstable = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = rng.gamma(4, size=40)
        given = np.c_[x, x * np.exp(0.01 * rng.normal(size=40))]
        search = CopulaSearch(["clayton", "gumbel"], ["gamma", "lognormal", "gev"])
        results = fit_model(search, given).model.results_
        assert (results["penalty"] > 0).all()
        assert results["status"][0] == "ok"
        for row in results[results["status"] == "unstable"].itertuples():
            alone = fit("two-stage", given, row.copula, list(row.margins))
            assert DegenerateFitWarning in kinds(alone)
            assert alone.model.penalty_ == alone.model.n_params_
            assert is_finite(alone.model.std_errors_)
            unstable += 1
    assert unstable


def test_a_large_student_fit_finds_its_collapse_in_few_steps():
    given = load_digits().data[:, :42]
    model = fit_model(TwoStageCopula("student", "logistic", inference=False), given).model
    assert model.status_ == "regularised"
    assert model.n_iter_ < 50


def test_screening_the_changes_of_a_costly_model_finds_the_same_winner(monkeypatch):
    given = pd.concat([table(300), table(300, seed=1).add_prefix("x")], axis=1)
    full = fit_model(CopulaSearch(["gaussian", "frank"]), given).model
    monkeypatch.setattr(_explore, "_ROUND_WORK", 1.0)
    screened = fit_model(CopulaSearch(["gaussian", "frank"]), given).model
    assert len(screened.results_) < len(full.results_)
    assert screened.best_score_ == pytest.approx(full.best_score_, abs=1.0)
