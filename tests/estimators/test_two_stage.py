"""TwoStageCopula as a scikit-learn user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcopula import TwoStageCopula, copulas, margins
from skcopula.exceptions import BoundaryWarning
from tests.brute_force import skewed_pair

RIGHT = ["gamma", "lognormal"]


@pytest.fixture(scope="module")
def X():
    return pd.DataFrame(skewed_pair(400, 0), columns=["loss", "cost"])


@pytest.fixture(scope="module")
def model(X):
    return TwoStageCopula("gumbel", RIGHT).fit(X)


def test_margins_are_scipys_fits(X, model):
    shape, _, scale = stats.gamma.fit(X["loss"], floc=0)
    logs = np.log(X["cost"])
    assert_allclose(model.params_[:4], [shape, scale, logs.mean(), logs.std(ddof=0)], rtol=1e-7)
    assert_allclose(model.transform(X)[:, 0], stats.gamma.cdf(X["loss"], shape, scale=scale))


def test_results_are_labelled(model):
    assert model.params_.index.tolist() == [
        ("loss", "shape"),
        ("loss", "scale"),
        ("cost", "mu"),
        ("cost", "sigma"),
        ("copula", "theta"),
    ]
    assert_allclose(np.diag(model.params_covariance_), model.std_errors_**2)
    assert model.penalty_components_.index.tolist() == ["loss", "cost", "copula"]
    half = stats.norm.ppf(0.95) * model.std_errors_
    assert_allclose(model.conf_int(0.9, "wald"), np.c_[model.params_ - half, model.params_ + half])
    assert model.sample(3).columns.tolist() == ["loss", "cost"]


def test_correlations_are_named_by_their_columns(X):
    wide = X.assign(fee=np.random.default_rng(0).normal(size=len(X)))
    names = TwoStageCopula(margins="empirical").fit(wide).params_["copula"].index.tolist()
    assert names == ["corr[loss,cost]", "corr[loss,fee]", "corr[cost,fee]"]


def test_criteria_have_their_signs(X, model):
    assert model.aic2ml_ == pytest.approx(2 * model.loglik_ - 10)
    assert model.aic(X) == pytest.approx(-model.aic2ml_)
    assert model.bic(X) == pytest.approx(5 * np.log(400) - 2 * model.loglik_)
    assert model.score(X) == pytest.approx(model.loglik_ / 400)


def test_auto_finds_the_true_margins():
    model = TwoStageCopula("gumbel").fit(skewed_pair(5000, 1))
    assert [type(margin) for margin in model.margins_] == [margins.Gamma, margins.LogNormal]


@pytest.mark.parametrize(
    "spec",
    [
        {"loss": "gamma", "cost": "lognormal"},
        {1: "LogNormal", None: margins.Gamma()},
        (margins.Gamma(), "lognorm"),
    ],
    ids=str,
)
def test_ways_to_name_margins(X, model, spec):
    assert_array_equal(TwoStageCopula("Gumbel", spec).fit(X).params_, model.params_)


def test_given_values_are_held(X):
    columns = [margins.Gamma(shape=4), stats.lognorm(0.5, scale=np.exp(0.3))]
    model = TwoStageCopula(copulas.Student(df=5), columns).fit(X)
    assert model.params_.index.tolist() == [("loss", "scale"), ("copula", "corr")]
    assert model.margins_[0].scale == pytest.approx(X["loss"].mean() / 4)
    assert model.copula_.df == 5


def test_a_model_with_nothing_to_estimate(X):
    model = TwoStageCopula(copulas.Gumbel(2), [margins.Gamma(4, 1), margins.Gamma(4, 0.4)]).fit(X)
    assert (model.n_params_, model.penalty_, len(model.params_)) == (0, 0, 0)
    assert "gumbel(theta=2)" in model.summary()


def test_boundary_has_no_error_and_counts_one(X):
    with pytest.warns(BoundaryWarning, match="clayton90"):
        model = TwoStageCopula("clayton", "normal").fit(X * [1, -1])
    alone = TwoStageCopula("independence", "normal").fit(X * [1, -1])
    assert (model.copula_.theta, model.status_) == (0, "boundary")
    assert np.isnan(model.std_errors_["copula", "theta"])
    assert_allclose(model.std_errors_[:4], alone.std_errors_)
    assert model.penalty_ == pytest.approx(alone.penalty_ + 1)
    assert "boundary" in model.summary()


def test_failure_to_converge_is_reported(X):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = TwoStageCopula("bb1", "weibull", method="ml", max_iter=1).fit(X)
    assert not model.converged_


def test_without_inference(X, model):
    quick = clone(model).set_params(inference=False).fit(X)
    assert_array_equal(quick.params_, model.params_)
    assert "std error" not in quick.summary()
    with pytest.raises(AttributeError, match="inference=True"):
        _ = quick.std_errors_


@pytest.mark.parametrize("scale", ["uniform", "normal"])
def test_inverse_transform_undoes_transform(X, scale):
    holed = X.mask(np.random.default_rng(0).random(X.shape) < 0.1)
    model = TwoStageCopula("frank", ["gamma", "empirical"], output_distribution=scale)
    scores = model.set_output(transform="pandas").fit_transform(holed)
    pd.testing.assert_frame_equal(model.inverse_transform(scores), holed, rtol=1e-9)


def test_summary_has_every_part(X):
    holed = X.copy()
    holed.iloc[:100, 1] = np.nan
    summary = TwoStageCopula("gumbel", RIGHT).fit(holed).summary()
    assert summary.tables["Parts"]["rows"].tolist() == [400, 300, 300]
    for text in "p*", "CIC", "AIC2ML", "97.5%", "Kendall's tau", "upper tail", "lognormal":
        assert text in summary
    assert "<td>lognormal</td>" in summary._repr_html_()


def test_pipeline_and_cross_validation(X):
    pipeline = make_pipeline(StandardScaler(), TwoStageCopula("gumbel", "normal"))
    assert pipeline.fit(X).transform(X).shape == X.shape
    right, wrong = (cross_val_score(TwoStageCopula(c, RIGHT), X) for c in ("gumbel", "clayton"))
    assert (right > wrong).all()


def test_pickle_keeps_the_results(X, model):
    restored = pickle.loads(pickle.dumps(model))
    assert_array_equal(restored.score_samples(X), model.score_samples(X))
    assert restored.summary() == model.summary()


def test_a_failed_refit_leaves_no_stale_model(X):
    model = TwoStageCopula("gumbel", RIGHT).fit(X)
    with pytest.raises(ValueError, match="'loss' has 400 values <= 0"):
        model.fit(-X)
    with pytest.raises(NotFittedError):
        model.score(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mle"}, "method must be one of"),
        ({"method": "mpl"}, "margins='empirical'"),
        ({"copula": ["gumbel", "frank"]}, "use CopulaSearch"),
        ({"output_distribution": "t"}, "output_distribution"),
        ({"max_iter": 0}, "max_iter"),
        ({"tol": -1}, "tol"),
        ({"shared_params": ["df"], "margins": "gamma"}, "no margin has such"),
        ({"shared_params": ["shape"], "margins": ["gamma", "gev"]}, "cannot be shared"),
        ({"margins": {"los": "gamma"}}, "no column 'los'"),
        ({"margins": {"loss": "gamma", 0: "normal"}}, "named 2 times"),
        ({"margins": margins.GPD(-0.5, 1)}, "'loss'.*support"),
    ],
    ids=str,
)
def test_bad_arguments(X, options, message):
    with pytest.raises(ValueError, match=message):
        TwoStageCopula(**options).fit(X)


class TestNestedKeys:
    def test_keys_reach_into_strings(self, X):
        model = TwoStageCopula("clayton", "gamma")
        model.set_params(copula__rotation=180, margins__loss__shape=4.0, margins__1="lognormal")
        model = clone(model).fit(X)
        assert model.copula_.rotation == 180
        assert model.margins_[0].shape == 4
        assert isinstance(model.margins_[1], margins.LogNormal)
        assert model.get_params()["margins__1"] == "lognormal"

    @pytest.mark.parametrize("spec", [["gamma", "gamma"], {"loss": "gamma"}, {0: "gamma"}], ids=str)
    def test_the_callers_objects_are_not_changed(self, X, spec):
        before, copula = repr(spec), copulas.Clayton()
        model = TwoStageCopula(copula, spec).set_params(margins__loss__shape=4, copula__theta=1)
        assert model.fit(X).margins_[0].shape == 4
        assert (repr(spec), copula.theta) == (before, None)

    def test_a_family_and_its_argument_in_one_call(self, X):
        model = TwoStageCopula().set_params(margins__0__shape=2, margins__0="weibull")
        assert model.fit(X).margins_[0].shape == 2

    def test_one_key_for_all_columns(self, X):
        model = TwoStageCopula(margins="student").set_params(margins__df=4).fit(X)
        assert [margin.df for margin in model.margins_] == [4, 4]

    def test_labels_with_double_underscores(self, X):
        model = TwoStageCopula().set_params(margins__a__b="gamma", margins__a__b__shape=3)
        assert model.fit(X.set_axis(["a", "a__b"], axis=1)).margins_[1].shape == 3

    def test_unknown_keys_are_refused(self, X):
        with pytest.raises(ValueError, match="no argument 'df'"):
            TwoStageCopula().set_params(copula__df=3)
        with pytest.raises(ValueError, match="names no column"):
            TwoStageCopula().set_params(margins__nope="gamma").fit(X)
