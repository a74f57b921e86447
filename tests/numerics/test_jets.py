import mpmath as mp
import numpy as np
import pytest

from skcopula.numerics import _jets as jets


def test_a_formula_carries_its_exact_derivatives():
    def exact(a, b, x):
        return mp.log(2 * mp.cosh(a * x / 2)) / b - mp.log(3 - a) * mp.exp(b * x - a)

    at, numbers = (0.7, 1.3, -0.4), (0, 1, -1)
    a, b, x = (jets.variable(np.float64(value), number) for value, number in zip(at, numbers))
    jet = jets.log_2cosh_half(a * x) * (1 / b) - jets.log(3 - a) * jets.exp(b * x - a)

    def derivative(*variables):
        return pytest.approx(float(mp.diff(exact, at, [variables.count(k) for k in numbers])))

    assert jet.value == derivative()
    assert jet.first == {k: derivative(k) for k in numbers}
    assert jet.second == {k: derivative(*k) for k in [(0, 0), (1, 0), (1, 1), (0, -1), (1, -1)]}


@pytest.mark.parametrize("x", [0.0, 1e-9, 0.049, 0.051, 1.0, 800.0])
def test_log_exprel_is_smooth_through_zero(x):
    jet = jets.log_exprel(jets.variable(np.float64(x), 0))
    with mp.workdps(60):
        exact = [float(d) for d in mp.diffs(lambda t: mp.log(mp.hyp1f1(1, 2, t)), x, 2)]
    assert [jet.value, jet.first[0], jet.second[0, 0]] == pytest.approx(exact, rel=1e-11, abs=1e-15)
