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


@pytest.mark.parametrize("order", [jets.FIRST, jets.MIXED, jets.SECOND])
def test_each_order_carries_what_it_promises(order):
    def exact(a, x, y):
        mixture = mp.log(mp.exp(a * x) + mp.exp(y / a))
        return mp.log(mp.ncdf(mixture - y)) * mp.log1p(a) + mp.expm1(x * y) ** 2 - 2 / (a - x)

    at, numbers = (0.7, -0.4, 1.3), (0, -1, -2)
    a, x, y = (jets.variable(np.float64(v), number, order) for v, number in zip(at, numbers))
    chosen = jets.where(np.True_, a * x + jets.softplus(y / a - a * x), a * np.nan)
    jet = jets.log_ndtr(chosen - y) * jets.log1p(a) + jets.expm1(x * y) ** 2 - 2 / (a - x)
    assert len(jet.second) == {jets.FIRST: 0, jets.MIXED: 3, jets.SECOND: 6}[order]
    for variables in [*((k,) for k in numbers), *jet.second]:
        expected = float(mp.diff(exact, at, [variables.count(k) for k in numbers]))
        assert jet.derivative(*variables) == pytest.approx(expected)
