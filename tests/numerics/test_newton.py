import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from skcopula.numerics._newton import InfeasibleStartError, Region, maximize, one_step


def free(p):
    return Region(np.full(p, -np.inf), np.full(p, np.inf))


def rosenbrock(x):
    return -optimize.rosen(x), -optimize.rosen_der(x), -optimize.rosen_hess(x)


def test_climbs_through_upward_curvature():
    optimum = maximize(rosenbrock, np.array([-1.2, 3.0]), free(2), 1.0)
    assert optimum.converged
    assert_allclose(optimum.x, 1, atol=1e-8)


def test_says_when_it_runs_out_of_steps():
    assert not maximize(rosenbrock, np.array([-1.2, 3.0]), free(2), 1.0, max_iter=2).converged


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_constrained_quadratic_matches_scipy(seed, p):
    rng = np.random.default_rng(seed)
    root, centre = rng.normal(size=(p + 2, p)), rng.normal(size=p)
    curvature = root.T @ root

    def objective(x):
        return -(x - centre) @ curvature @ (x - centre) / 2, curvature @ (centre - x), -curvature

    region = Region(np.zeros(p), np.ones(p), np.ones((1, p)), np.array([0.9]))
    optimum = maximize(objective, np.full(p, 0.1), region, 1.0)
    best = optimize.minimize(
        lambda x: -objective(x)[0],
        np.full(p, 0.1),
        bounds=[(0, 1)] * p,
        constraints=optimize.LinearConstraint(np.ones(p), ub=0.9),
        tol=1e-13,
    )
    assert optimum.converged
    assert optimum.value >= -best.fun - 1e-8
    assert optimum.x.min() >= 0
    assert optimum.x.sum() <= 0.9 + 1e-10
    assert optimum.at_bound[best.x < 1e-10].all()


def barrier(x):
    return np.log(x[0]) - x[0], 1 / x - 1, -np.diag(x**-2)


def test_one_step_is_halved_until_feasible():
    # The full step from 3 is -6; a quarter of it is the first that stays positive.
    assert one_step(barrier, np.array([3.0]), free(1)).x == pytest.approx(1.5)


@pytest.mark.parametrize("is_linear", [False, True])
def test_one_step_goes_on_along_a_wall(is_linear):
    centre, curvature = np.array([-1.0, 5.0]), np.array([[2.0, 1.0], [1.0, 2.0]])

    def objective(x):
        return -(x - centre) @ curvature @ (x - centre) / 2, curvature @ (centre - x), -curvature

    if is_linear:  # x[0] >= x[1], along which the peak is at the centre's mean.
        region, peak = Region(*free(2)[:2], np.array([[-1.0, 1.0]]), np.zeros(1)), [2, 2]
    else:
        region, peak = Region(np.array([0, -np.inf]), np.full(2, np.inf)), [0, 4.5]
    optimum = one_step(objective, np.array([1e-3, 0.0]), region)
    assert_allclose(optimum.x, peak)
    assert optimum.at_bound.tolist() == [not is_linear, is_linear]
    assert_allclose(optimum.free_directions().ravel(), [is_linear, 1])


def test_infeasible_start_is_an_error():
    with pytest.raises(InfeasibleStartError):
        maximize(barrier, np.array([-1.0]), free(1), 1.0)


def test_a_step_too_short_for_floats_still_leaves_a_wall():
    def objective(x):
        gap = x[0] - 1 + 1e-80
        return np.log(gap) - 4 * gap, np.array([1 / gap - 4]), np.array([[-1 / gap**2]])

    optimum = maximize(objective, np.ones(1), Region(np.ones(1), np.full(1, np.inf)), 1.0)
    assert optimum.converged and not optimum.at_bound.any()
    assert optimum.x[0] == pytest.approx(1.25)
