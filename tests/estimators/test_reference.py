"""Fits against a slow independent implementation, and against R's copula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcopula import TwoStageCopula
from tests.reference_cases import N_CASES, reference_case
from tests.shared import read_data


@pytest.mark.parametrize("number", range(N_CASES))
def test_reference_fit(number):
    case, X, model = reference_case(number)
    model.fit(X)
    assert np.abs((model.params_ - case["params"]) / case["std_errors"]).max() < 0.01
    assert_allclose(model.std_errors_, case["std_errors"], rtol=0.005)
    assert model.loglik_ == pytest.approx(case["loglik"], abs=0.01)
    assert model.penalty_ == pytest.approx(case["penalty"], abs=0.01)
    assert model.cic_ == pytest.approx(case["cic"], abs=0.04)
    assert model.score_samples(X).sum() == pytest.approx(model.loglik_, abs=1e-6)


def test_gumbel_on_the_ranks_of_uncensored_claims():
    claims = read_data("loss_alae.csv").query("censored == 0")[["loss", "alae"]]
    model = TwoStageCopula("gumbel", "empirical").fit(claims)
    assert model.copula_.theta == pytest.approx(1.425, abs=5e-4)
    assert model.loglik_ == pytest.approx(190.9, abs=0.05)


def test_frank_on_the_ranks_of_three_returns():
    model = TwoStageCopula("frank", "empirical").fit(read_data("rdj.csv", index_col="Date"))
    assert model.copula_.theta == pytest.approx(2.866565, abs=1e-5)
