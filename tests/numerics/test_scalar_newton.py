import math

import numpy as np
import pytest

from skcopula.numerics._scalar_newton import maximize_concave, maximize_scalar


def poisson(t):
    return 3 * t[0] - np.exp(t[0]), 3 - np.exp(t), -np.exp(t)[None]


def test_finds_an_inner_maximum():
    optimum = maximize_concave(poisson, 1.5, (-9.0, 9.0), 1.0, 50, 1e-10)
    assert optimum.converged
    assert not optimum.at_bound[0]
    assert optimum.x[0] == pytest.approx(np.log(3), abs=1e-10)


def test_is_held_on_a_wall():
    optimum = maximize_concave(poisson, 3.0, (2.0, 9.0), 1.0, 50, 1e-10)
    assert (optimum.x[0], optimum.at_bound[0], optimum.converged) == (2.0, True, True)


def test_hands_back_the_best_point_when_a_step_overshoots():
    optimum = maximize_concave(poisson, -3.0, (-9.0, 9.0), 1.0, 50, 1e-10)
    assert (optimum.x[0], optimum.converged) == (-3.0, False)


@pytest.mark.parametrize("start", [1.5, 2.9, 3.05, 3.5, 8.0])
@pytest.mark.parametrize("pole", [math.inf, 0.0, -2.0])
def test_a_step_that_no_pass_confirms_is_still_exact(start, pole):
    def objective(t):  # Its top is at 3.
        (x,) = t
        value = math.log(x) - math.exp(3 - x) / 6 - x / 2
        decay = math.exp(3 - x) / 6
        return value, np.array([1 / x + decay - 0.5]), np.array([[-1 / x**2 - decay]])

    optimum = maximize_scalar(objective, start, (0.1, 100), 1.0, 50, 1e-10, pole)
    assert optimum.converged
    assert optimum.x[0] == pytest.approx(3, abs=1e-8)
    assert optimum.value == pytest.approx(math.log(3) - 1 / 6 - 1.5, abs=1e-13)
