"""Plackett, BB1 and BB7 against their textbook CDFs in high precision, and grid searches."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcopula.copulas import BB1, BB7, Plackett, Uniforms


def bb1(u, v, theta, delta):
    if theta == 0:
        return mp.exp(-(((-mp.log(u)) ** delta + (-mp.log(v)) ** delta) ** (1 / delta)))
    s = ((u**-theta - 1) ** delta + (v**-theta - 1) ** delta) ** (1 / delta)
    return (1 + s) ** (-1 / theta)


def bb7(u, v, theta, delta):
    a, b = 1 - (1 - u) ** theta, 1 - (1 - v) ** theta
    inner = (a**-delta + b**-delta - 1) ** (-1 / delta) if delta else a * b
    return 1 - (1 - inner) ** (1 / theta)


def plackett(u, v, theta):
    s = 1 + (theta - 1) * (u + v)
    return (s - mp.sqrt(s * s - 4 * theta * (theta - 1) * u * v)) / (2 * (theta - 1))


FORMULAS = {BB1: bb1, BB7: bb7, Plackett: plackett}
CASES = [
    *(BB1(*at) for at in [(0, 2.5), (1e-9, 1 + 1e-9), (2, 1), (0.7, 1.6), (5, 3)]),
    *(BB7(*at) for at in [(2.5, 0), (1 + 1e-9, 1e-9), (1, 2), (1.6, 0.7), (6, 9)]),
    *(Plackett(at) for at in [1e-9, 0.2, 1 + 1e-9, 30, 1e9]),
]
POINTS = list(itertools.combinations_with_replacement([1e-15, 0.3, 0.8, 1 - 1e-13], 2))


@pytest.mark.parametrize("copula", CASES, ids=repr)
def test_every_quadrant_keeps_its_relative_precision(copula):
    values = [mp.mpf(value) for value in copula._values()]

    def cdf(u, v):
        return FORMULAS[type(copula)](u, v, *values)

    for a, b in POINTS:
        with mp.workdps(600):
            u, v, step = mp.mpf(a), mp.mpf(b), mp.mpf(10) ** -40
            c, right, up = cdf(u, v), cdf(u + step, v), cdf(u, v + step)
            density = (cdf(u + step, v + step) - right - up + c) / step**2
            h = (right - c) / step
            exact = [float(x) for x in (c, 1 - u - v + c, u - c, v - c, h, 1 - h)]
            log_density = float(mp.log(density))
        W = copula._rotated_rosenblatt(Uniforms(np.array([[a], [b]])))
        ours = [
            copula.cdf([a, b]),
            copula.sf([a, b]),
            copula.probability([0, b], [a, 1]),
            copula.probability([a, 0], [1, b]),
            W.u[1, 0],
            W.v[1, 0],
        ]
        assert_allclose(ours, exact, rtol=1e-9, atol=1e-300)
        assert copula.logpdf([a, b]) == pytest.approx(log_density, abs=1e-10)


@pytest.mark.parametrize("copula", [BB1(0, 2), BB1(2, 1), BB7(1, 2), BB7(2, 0)], ids=repr)
@np.errstate(all="ignore")
def test_derivatives_at_the_edges_are_the_limits_from_inside(copula):
    U = Uniforms(copula.sample(50, random_state=0).T)
    likelihood, t = type(copula)()._likelihood(U, None, None), np.array(copula._values())
    _, gradient, hessian = likelihood.objective(t)
    for a, step in enumerate(1e-6 * np.eye(2)):
        f = [likelihood.objective(t + k * step) for k in range(3)]
        for order, exact in enumerate([gradient[a], hessian[a]]):
            slope = (4 * f[1][order] - 3 * f[0][order] - f[2][order]) / 2e-6
            assert_allclose(slope, exact, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("family", [BB1, BB7, Plackett])
@pytest.mark.parametrize(
    ("tau", "n"), [(0.02, 10), (0.5, 10), (0.95, 10), (0.02, 300), (0.95, 300)]
)
def test_the_fit_is_no_worse_than_a_grid_search(family, tau, n):
    U = Uniforms(family.from_tau(tau).sample(n, random_state=n).T)
    likelihood = family()._likelihood(U, None, None)
    optimum = likelihood.maximize()
    steps = np.r_[0, np.geomspace(0.01, 300, 13)]
    axes = [p.lower + steps for p in family.parameters]
    grid = np.linspace(-10, 14, 100)[:, None] if family is Plackett else itertools.product(*axes)
    with np.errstate(all="ignore"):
        best = max(likelihood.log_density(np.array(t)).sum() for t in grid)
    assert optimum.converged
    assert optimum.value >= best - 1e-8


@pytest.mark.parametrize(
    ("copula", "name", "simpler"),
    [
        (BB1(), "theta", "gumbel"),
        (BB1(rotation=180), "delta", "clayton180"),
        (BB7(), "theta", "clayton"),
        (BB7(rotation=90), "delta", "joe90"),
    ],
)
def test_advice_at_an_edge_names_the_simpler_family(copula, name, simpler):
    assert repr(simpler) in copula._advice(name, "lower", 2)


@np.errstate(all="ignore")
def test_bb7_finds_the_higher_of_two_peaks():
    two_peaks = 0
    for seed in range(12):
        U = Uniforms(Plackett.from_tau(0.9).sample(300, random_state=seed).T)
        likelihood = BB7()._likelihood(U, None, None)
        peaks = [likelihood.maximize(np.array([theta, 10.0])).value for theta in (1, 10)]
        two_peaks += abs(peaks[0] - peaks[1]) > 0.1
        assert likelihood.maximize().value >= max(peaks) - 1e-6
    assert two_peaks


def test_from_tau_splits_as_documented_or_holds_the_value_given():
    lower, upper = BB7.from_tau(0.6).tail_dependence
    assert lower == pytest.approx(upper)
    assert BB1.from_tau(0.75, theta=2).delta == pytest.approx(2)
    assert BB7.from_tau(0.5, theta=1).delta == pytest.approx(2)
    assert BB7.from_tau(0.999, delta=1).tau == pytest.approx(0.999)
    with pytest.raises(ValueError, match=r"tau from 0\.5 to 1"):
        BB1.from_tau(0.2, delta=2)


@pytest.mark.parametrize("copula", [BB7(2, 1), BB7(2, 0), BB7(1.3, 0.2), BB7(30, 80)], ids=repr)
def test_bb7_tau_is_the_integral_of_its_generator(copula):
    theta, delta = copula.theta, copula.delta or 1e-20

    def ratio(v):
        log_w = mp.log1p(-(v**theta))
        return mp.exp(log_w) * mp.expm1(delta * log_w) / (delta * theta * v ** (theta - 1))

    assert copula.tau == pytest.approx(float(1 + 4 * mp.quad(ratio, [0, 0.7, 0.9, 1])), abs=1e-10)
