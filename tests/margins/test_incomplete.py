import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcopula.margins import Gamma


@pytest.mark.parametrize("shape", [0.02, 0.7, 3.0, 40.0, 299.0, 2000.0])
def test_the_gamma_logit_has_the_right_slope_in_the_shape(shape):
    """On both sides of where the series gives way to differences."""
    margin = Gamma(shape, 1.0)
    x = np.r_[margin.ppf([1e-6, 0.01, 0.5]), margin.isf([0.01, 2e-5, 5e-6, 1e-40])]

    def logit(log_shape, z):
        a = mpmath.exp(log_shape)
        return mpmath.log(mpmath.gammainc(a, 0, z) / mpmath.gammainc(a, z))

    with mpmath.workdps(40):
        t, h = mpmath.log(shape), mpmath.mpf("1e-12")
        exact = [float((logit(t + h, z) - logit(t - h, z)) / (2 * h)) for z in x.tolist()]
    with np.errstate(divide="ignore"):
        slopes = margin._logit_jacobian(x, margin._uniforms(x, shape, 1.0), shape, 1.0)[0]
    # A central difference is off by step^2 |logit| / 6, which is 6e-7 at the farthest point.
    assert_allclose(slopes, exact, rtol=1e-7, atol=1e-6)
    if shape < 300:
        assert_allclose(slopes[:4], exact[:4], rtol=1e-11)
