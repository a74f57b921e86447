import numpy as np
import pytest

from skcopula.numerics._scalar_newton import maximize_concave


def poisson(t):
    return 3 * t[0] - np.exp(t[0]), 3 - np.exp(t), -np.exp(t)[None]


def test_finds_an_inner_maximum():
    optimum = maximize_concave(poisson, 1.5, (-9.0, 9.0), 1.0, 50, 1e-10)
    assert optimum.converged
    assert not optimum.held[0]
    assert optimum.x[0] == pytest.approx(np.log(3), abs=1e-10)


def test_is_held_on_a_wall():
    optimum = maximize_concave(poisson, 3.0, (2.0, 9.0), 1.0, 50, 1e-10)
    assert (optimum.x[0], optimum.held[0], optimum.converged) == (2.0, True, True)


def test_hands_back_the_best_point_when_a_step_overshoots():
    optimum = maximize_concave(poisson, -3.0, (-9.0, 9.0), 1.0, 50, 1e-10)
    assert (optimum.x[0], optimum.converged) == (-3.0, False)
