"""The maps between probabilities and hazards, against mpmath."""

import mpmath as mp
import numpy as np
from numpy.testing import assert_allclose

from skcopula.numerics._hazards import log1mexp, one_minus_exp


def test_one_minus_exp_keeps_its_digits_on_both_sides_of_each_switch():
    x = -np.geomspace(1e-20, 300, 400).reshape(20, 20).T
    with mp.workdps(160):
        exact = [-mp.expm1(mp.mpf(at)) for at in x.ravel()]
        expected = np.array([exact, [mp.log(p) for p in exact]], float)
    assert_allclose(one_minus_exp(x, np.exp(x)).ravel(), expected[0], rtol=4e-15)
    assert_allclose(log1mexp(x).ravel(), expected[1], rtol=4e-15)
    assert_allclose(log1mexp(x[-1, -1]), expected[1, -1], rtol=4e-15)
