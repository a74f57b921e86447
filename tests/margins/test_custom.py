"""Margins that bring only a density and a CDF."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcopula._families._uniforms import Uniforms
from skcopula.margins import GEV, Lomax, Margin, Parameter


class Gumbel(Margin):
    parameters = (Parameter("mode"), Parameter("width", 0))

    def __init__(self, mode=None, width=None):
        self.mode, self.width = mode, width

    def _log_density(self, x, mode, width):
        z = (x - mode) / width
        return -z - np.exp(-z) - np.log(width)

    def _cdf(self, x, mode, width):
        return np.exp(-np.exp(-(x - mode) / width))


class Pareto(Margin):
    parameters = (Parameter("power", 0), Parameter("size", 0))
    domain = (0, np.inf)

    def __init__(self, power=None, size=None):
        self.power, self.size = power, size

    def _log_density(self, x, power, size):
        return np.log(power / size) - (power + 1) * np.log1p(x / size)

    def _cdf(self, x, power, size):
        return 1 - (1 + x / size) ** -power


PAIRS = [
    (Gumbel(1, 2), GEV(0, 1, 2)),
    (Gumbel(0, 1e-9), GEV(0, 0, 1e-9)),
    (Pareto(3, 1e9), Lomax(3, 1e9)),
]


@pytest.mark.parametrize(("own", "exact"), PAIRS, ids=repr)
def test_defaults_match_closed_forms(own, exact):
    U = Uniforms.from_logit(np.array([-900 if own.domain[0] else -90, -20, -1, 2, 20, 900.0]))
    x = exact._inverse(U)
    assert_allclose(own._transform(x).logit, U.logit, rtol=1e-9)
    assert_allclose(own._inverse(U), x, rtol=1e-8)
    assert_allclose([own.mean(), own.var()], [exact.mean(), exact.var()], rtol=1e-8)
    assert_allclose(own.sample(50, 0), exact.sample(50, 0), rtol=1e-9)


def test_moments_that_do_not_exist_and_values_by_row():
    rows = Pareto()._with({"power": np.array([0.8, 1.5, 4]), "size": 2.0})
    assert_allclose(rows.mean(), [np.inf, 4, 2 / 3], rtol=1e-8)
    assert_allclose(rows.var(), [np.inf, np.inf, 8 / 9], rtol=1e-8)
    q = np.array([0.1, 1e-9, 0.9])
    assert_allclose(rows._inverse(Uniforms(q)), stats.lomax.ppf(q, rows.power, 0, 2), rtol=1e-8)


@pytest.mark.parametrize(("own", "exact"), [*PAIRS, (Gumbel(1e9, 1), GEV(0, 1e9, 1))], ids=repr)
def test_fits_in_any_units(own, exact):
    x = exact.sample(300, 0)
    family = GEV(shape=0) if isinstance(own, Gumbel) else Lomax()
    mine, theirs = type(own)()._likelihood(x, None), family._likelihood(x, None)
    found, expected = mine.maximize(), theirs.maximize()
    assert found.converged and found.value == pytest.approx(expected.value, abs=1e-6)
    jacobians = [
        likelihood.logit_jacobian(t, likelihood.uniforms(t))
        for likelihood, t in ((mine, found.x), (theirs, expected.x))
    ]
    assert_allclose(*jacobians, rtol=1e-3, atol=1e-5)


def test_a_missing_cdf_is_named():
    class Bare(Margin):
        def _log_density(self, x):
            return -np.abs(x) - np.log(2)

    with pytest.raises(NotImplementedError, match="Bare must define _cdf"):
        Bare().cdf(0)
