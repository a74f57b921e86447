"""An ordinal response under covariates, against statsmodels' ordered logit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcopula import CopulaRegressor, JointDistribution
from skcopula.margins import Ordinal
from tests.margins.test_contract import difference


def test_derivatives_match_differences():
    x, t = np.array([0.0, 1, 1, 2, 5, 7, 7]), np.array([0.4, -0.3, 0.2, 0.7])
    likelihood = Ordinal()._adapted(x, None)._with_location()._bind(x, None)
    assert_allclose(likelihood.scores(t), difference(likelihood.log_density, t), atol=1e-9)
    expected = difference(lambda at: likelihood.objective(at)[1], t)
    assert_allclose(likelihood.objective(t)[2], expected, atol=1e-9)
    jacobian = likelihood.end_jacobian(t, likelihood.intervals(t), "upper")[:, :5]
    assert_allclose(
        jacobian, difference(lambda at: likelihood.intervals(at).upper.logit[:5], t), atol=1e-9
    )
    assert likelihood.maximize().value == pytest.approx(Ordinal()._bind(x, None).maximize().value)


def test_agrees_with_the_ordered_logit():
    ordered = pytest.importorskip("statsmodels.miscmodels.ordinal_model")
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    grade = pd.cut(X @ [1, -0.5] + rng.logistic(size=300), [-99, -1, 0, 2, 99], labels=list("dcba"))
    Y = pd.DataFrame({"grade": grade, "other": rng.normal(size=300)})
    model = CopulaRegressor("independence", ["auto", "normal"]).fit(X, Y)
    theirs = ordered.OrderedModel(grade.codes, X, distr="logit").fit(method="newton", disp=0)
    assert_allclose(model.params_["grade"].iloc[1:3], theirs.params[:2], rtol=1e-5)
    saved = JointDistribution.from_json(model.distribution_at(X[0]).to_json())
    assert_allclose(saved.margins[0].probabilities, theirs.predict(X[:1])[0], rtol=1e-5)
