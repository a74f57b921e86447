"""What scikit-learn's tools and Python's warning filters need of `TwoStageCopula`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV

from skcopula import TwoStageCopula, copulas, margins
from skcopula.exceptions import BoundaryWarning, DataWarning, SelectionWarning
from tests.brute_force import skewed_pair

X = pd.DataFrame(skewed_pair(120, 0), columns=["a", "b"])


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
@pytest.mark.parametrize(
    "grid", [{"copula__theta": [0.5, 2]}, {"margins__a__shape": [-1, 2]}], ids=["copula", "margin"]
)
def test_a_bad_value_in_a_grid_fails_only_its_candidate(grid):
    model = TwoStageCopula("gumbel", {"a": "gamma", "b": "lognormal"})
    with pytest.warns(FitFailedWarning):
        assert list(GridSearchCV(model, grid, cv=2).fit(X).best_params_.values()) == [2]


def test_a_second_set_params_repairs_the_first():
    model = TwoStageCopula("gumbel", "gamma").set_params(copula__theta=0.5)
    assert model.set_params(copula__theta=2).fit(X).copula_ == copulas.Gumbel(2)


@pytest.mark.parametrize("method", ["score", "aic", "bic"])
def test_scores_warn_of_a_margin_without_a_density(method):
    model = TwoStageCopula("gumbel", ["gamma", "empirical"]).fit(X)
    with pytest.warns(SelectionWarning, match="'b' has no density"):
        getattr(model, method)(X)


def test_boundary_warnings_have_one_text_and_say_nothing_of_errors_without_inference():
    rng, texts = np.random.default_rng(0), set()
    for _ in range(5):
        growing = rng.standard_normal((200, 1)) * np.exp(np.arange(200) / 30)[:, None]
        with pytest.warns(BoundaryWarning) as caught:
            TwoStageCopula("independence", margins.GARCH(), inference=False).fit(growing)
        texts |= {str(warning.message) for warning in caught}
    (text,) = texts
    assert "error" not in text


@pytest.mark.parametrize("labels", [[0, 1], [7, 3], ["a", "b"], None], ids=str)
@pytest.mark.parametrize("scale", ["uniform", "normal"])
def test_inverse_transform_undoes_transform_under_set_output(labels, scale):
    given = X.to_numpy() if labels is None else X.set_axis(labels, axis=1)
    model = TwoStageCopula("gumbel", "gamma", output_distribution=scale)
    back = model.set_output(transform="pandas").fit(given).inverse_transform(model.transform(given))
    assert_allclose(back, given)
    assert list(back.columns) == (labels or [0, 1])


def test_a_value_outside_the_support_has_a_finite_normal_score():
    model = TwoStageCopula("gumbel", "gamma", output_distribution="normal").fit(X)
    with pytest.warns(DataWarning, match="'b' lie outside"):
        scores = model.transform(pd.DataFrame({"a": [3.0, np.nan], "b": [-1.0, 1.0]}))
    assert scores[0, 1] == pytest.approx(-8.21, abs=0.01)
    assert np.isnan(scores[1, 0])


def test_labelled_arguments_are_read_by_their_labels():
    model = TwoStageCopula("gumbel", pd.Series({"b": "lognormal", "a": "gamma"})).fit(X)
    assert [type(margin) for margin in model.margins_] == [margins.Gamma, margins.LogNormal]
    with pytest.raises(ValueError, match="no column 'c'"):
        model.set_params(margins=pd.Series({"c": "gamma", "a": "gamma"})).fit(X)
    corr = pd.DataFrame([[1, 0, 0], [0, 1, 0.8], [0, 0.8, 1]], list("cab"), list("cab"))
    model = TwoStageCopula(copulas.Gaussian(corr), "normal").fit(
        X.assign(c=X["a"].to_numpy()[::-1])
    )
    assert np.asarray(model.copula_.corr)[0, 1] == 0.8


def test_weights_in_another_order_than_the_rows_get_a_warning():
    weights, model = pd.Series(1.0 + np.arange(120) % 3)[::-1], TwoStageCopula("gumbel", "gamma")
    with pytest.warns(DataWarning, match=r"sample_weight\.loc"):
        model.fit(X, sample_weight=weights)
    with pytest.warns(DataWarning, match=r"sample_weight\.loc"):
        model.score(X, sample_weight=weights)
