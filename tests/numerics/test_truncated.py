"""Truncated normal and Student variables, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcopula.numerics._rectangle._truncated import normal_moments, truncated_quantile

LOWER, UPPER = np.array([[-np.inf, -1, 0.5, 4, -6, -np.inf], [-2, 0.3, np.inf, 5, -5.9, np.inf]])


@pytest.mark.parametrize("df", [np.inf, 3.5])
def test_a_quantile_has_its_share_of_the_mass_below_it(df):
    law = stats.norm() if df == np.inf else stats.t(df)
    with np.errstate(all="ignore"):
        x, log_mass = truncated_quantile(LOWER, UPPER, np.array(0.2), np.array(0.8), df)
    mass = law.cdf(UPPER) - law.cdf(LOWER)
    assert_allclose(np.exp(log_mass), mass, rtol=1e-9)
    assert_allclose(law.cdf(x) - law.cdf(LOWER), 0.2 * mass, rtol=1e-9)


def test_normal_moments():
    with np.errstate(all="ignore"):
        found = normal_moments(LOWER, UPPER)[1:]
    assert_allclose(found, stats.truncnorm(LOWER, UPPER).stats("mv"), rtol=1e-8, atol=1e-14)
