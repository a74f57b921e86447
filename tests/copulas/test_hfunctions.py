"""The pair interface: h-functions, their inverses, and their derivatives."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcopula._families._observations import Observations
from skcopula.copulas import (
    BB1,
    BB7,
    Clayton,
    Frank,
    Gaussian,
    Gumbel,
    Joe,
    Plackett,
    Student,
    Uniforms,
)
from skcopula.copulas._pair import Pair, conditional_quantile
from tests.copulas.cells import moved, observations, random_ends
from tests.copulas.test_contract import BUILT_IN, PAIRS, over

SOME = {name: c for name, c in PAIRS.items() if getattr(c, "rotation", 90) == 90} | {
    name: BUILT_IN[name] for name in ("gumbel", "joe180", "tawn270")
}
AT_INDEPENDENCE = {
    repr(c): c for c in (Clayton(0), Gumbel(1), Joe(1), Frank(0), BB1(0, 1), BB7(1, 0), Plackett(1))
}


def shifted(copula, a, step):
    parameter = copula.parameters[a]
    t = parameter.coordinate.working(copula._values()[a])
    return copula._with({parameter.name: parameter.coordinate.value(t + step)})


def logits(conditional):
    ends = [conditional.U] if conditional.intervals is None else conditional.intervals[:0:-1]
    return np.nan_to_num([end.logit for end in ends], posinf=0, neginf=0)


@over("copula", PAIRS)
def test_hfunctions_are_derivatives_of_the_cdf_and_have_inverses(copula):
    U = np.random.default_rng(0).uniform(0.02, 0.98, (8, 2))
    for j, (hfunc, hinv) in enumerate(
        [(copula.hfunc1, copula.hinv1), (copula.hfunc2, copula.hinv2)]
    ):
        step = 1e-5 * np.eye(2)[j]
        assert_allclose(hfunc(U), (copula.cdf(U + step) - copula.cdf(U - step)) / 2e-5, atol=1e-7)
        W = U.copy()
        W[:, 1 - j] = hfunc(U)
        assert_allclose(hinv(W), U[:, 1 - j], rtol=1e-7)


def test_public_hfunctions_read_points_as_other_methods_do():
    copula = Clayton(2, rotation=90)
    assert isinstance(copula.hfunc1([0.3, 0.4]), float)
    assert_allclose(copula.hfunc1([[0.3, 0], [0.3, 1], [np.nan, 0.5]]), [0, 1, np.nan])
    assert_allclose(copula.hinv2([[0, 0.3], [1, 0.3], [0.5, np.nan]]), [0, 1, np.nan])
    assert copula.hfunc2(np.empty((0, 2))).shape == (0,)
    with pytest.raises(ValueError, match=r"hinv1 takes two columns; got 3.*rosenblatt"):
        Clayton(2).hinv1([0.1, 0.2, 0.3])


@over("copula", SOME | AT_INDEPENDENCE | {"heavy": Student(0.3, 0.7), "normal": Student(0.3, 1e3)})
def test_derivatives_at_points_match_differences_in_both_tails(copula):
    logit = np.random.default_rng(1).logistic(size=(2, 20))
    if copula.name and copula not in AT_INDEPENDENCE.values():
        logit[:, :6] = [[-40, 40, -30, 1, 35, -2], [-38, 41, 30, -40, 0.5, 45]]

    def h(member, at):
        return Pair(member, Observations(Uniforms.from_logit(at))).conditional(given).U.logit

    for given in (0, 1):
        terms = Pair(copula, Observations(Uniforms.from_logit(logit))).conditional(given, True)
        assert_allclose(terms.U.logit, h(copula, logit), rtol=1e-9, atol=1e-12)
        for j, step in enumerate(1e-4 * np.eye(2)[:, :, None]):
            change = (h(copula, logit + step) - h(copula, logit - step)) / 2e-4
            # A user's h-function has ten digits, which these differences reduce to five.
            assert_allclose(terms.dlogit[0, j], change, 1e-5, 1e-6 if copula.name else 1e-5)
        for a in range(len(copula.parameters)):  # One-sided, since some stand on a boundary.
            here, one, two = (h(shifted(copula, a, k * 1e-6), logit) for k in range(3))
            change = (4 * one - 3 * here - two) / 2e-6
            assert_allclose(terms.gradient[0, a], change, rtol=1e-4, atol=1e-4)


CDFS = {
    Clayton(3.0): lambda u, v: (u**-3 + v**-3 - 1) ** (-1 / mpmath.mpf(3)),
    Gumbel(2.0): lambda u, v: mpmath.exp(-mpmath.hypot(mpmath.log(u), mpmath.log(v))),
    Joe(2.0): lambda u, v: 1 - mpmath.sqrt((1 - u) ** 2 + (1 - v) ** 2 - ((1 - u) * (1 - v)) ** 2),
    Frank(-7.0): lambda u, v: (
        mpmath.log1p(mpmath.expm1(7 * u) * mpmath.expm1(7 * v) / mpmath.expm1(7)) / 7
    ),
    BB1(1.0, 2.0): lambda u, v: 1 / (1 + mpmath.hypot(1 / u - 1, 1 / v - 1)),
    BB7(2.0, 1.0): lambda u, v: (
        1 - mpmath.sqrt(1 - 1 / (1 / (u * (2 - u)) + 1 / (v * (2 - v)) - 1))
    ),
}


@pytest.mark.parametrize("copula", CDFS, ids=repr)
@mpmath.workdps(700)
def test_both_tails_of_an_hfunction_keep_their_digits(copula):
    logit = np.array(np.meshgrid([-200.0, -3, 150], [-180.0, 2, 200])).reshape(2, -1)
    expected, step = [], mpmath.mpf(10) ** -250
    for u, v in ((1 / (1 + mpmath.exp(-x)) for x in point) for point in logit.T):
        h = (CDFS[copula](u + step, v) - CDFS[copula](u - step, v)) / (2 * step)
        expected.append(float(mpmath.log(h / (1 - h))))
    h = copula._rotated_hfunc(0, Uniforms.from_logit(logit))
    assert_allclose(h.logit, expected, rtol=1e-11)
    back = copula._rotated_hinv(0, Uniforms.from_logit(np.array([logit[0], expected])))
    assert_allclose(back.logit, logit[1], rtol=1e-9)


@over("copula", {name: SOME[name] for name in ("student", "gumbel90", "tawn270", "lopsided")})
def test_conditionals_with_intervals_and_their_derivatives(copula):
    lower, upper = random_ends(2, 40, 2, shortest=1e-2)
    pair = Pair(copula, observations(lower, upper))
    for given in (0, 1):
        result, cells = pair.conditional(given, True), pair.observations.intervals
        wide, low, high = cells[given].mask, np.zeros((40, 2)), np.ones((40, 2))
        low[:, given], high[:, given] = cells[given].lower.u, cells[given].upper.u
        for ours, end in zip(result.intervals[1:], cells[1 - given][1:]):
            high[:, 1 - given] = end.u
            expected = (copula.hfunc2 if given else copula.hfunc1)(high)
            expected[wide] = copula.probability(low, high)[wide] / (high - low)[wide, given]
            assert_allclose(ours.u, expected, atol=1e-9)
        back = conditional_quantile(copula, given, cells[given], result.intervals.upper)
        assert_allclose(back.u, cells[1 - given].upper.u, atol=1e-8)

        for end in range(4):
            up, down = (
                logits(Pair(copula, observations(*moved(lower, upper, end, h))).conditional(given))
                for h in (1e-4, -1e-4)
            )
            assert_allclose(result.dlogit[:, end], (up - down) / 2e-4, atol=2e-5)
        for a in range(len(copula.parameters)):
            up, down = (
                logits(Pair(shifted(copula, a, h), pair.observations).conditional(given))
                for h in (1e-4, -1e-4)
            )
            assert_allclose(result.gradient[:, a], (up - down) / 2e-4, rtol=1e-5, atol=2e-5)


@pytest.mark.parametrize("family", [Gaussian(), Student(df=3.0)], ids=repr)
def test_boxes_with_a_correlation_for_each_row(family):
    rng = np.random.default_rng(3)
    corr, lower = rng.uniform(-0.99, 0.99, 30), rng.random((30, 2)) ** 8
    upper = lower + (1 - lower) * 10 ** rng.uniform(-5, 0, (30, 2))
    lower[:5], upper[5:10, 0] = 0, 1
    each = [family._with({"corr": r}).probability(a, b) for r, a, b in zip(corr, lower, upper)]
    assert_allclose(family._with({"corr": corr}).probability(lower, upper), each, rtol=1e-9)


@pytest.mark.parametrize(
    ("family", "dim"),
    [(Gaussian(structure="exchangeable"), dim) for dim in (3, 6)]
    + [(Gaussian(structure="ar1"), 4), (Student(df=3.0, structure="ar1"), 3)],
    ids=repr,
)
def test_boxes_of_more_columns_with_a_correlation_for_each_row(family, dim):
    rng = np.random.default_rng(4)
    corr, (lower, upper) = (
        np.r_[0, 0.9, rng.uniform(-0.45, 0.9, 6)],
        np.sort(rng.random((2, 8, dim)), 0),
    )
    corr = np.abs(corr) if dim > 4 else corr
    lower[:3], upper[2:5, 0], upper[1] = 0, 1, 1e-9
    each = [family._with({"corr": r}).probability(a, b) for r, a, b in zip(corr, lower, upper)]
    assert_allclose(family._with({"corr": corr}).probability(lower, upper), each, rtol=1e-7)


@over("copula", {name: PAIRS[name] for name in ("bb1", "bb7_90", "plackett", "gumbel", "frank")})
def test_a_narrow_box_has_the_density_times_its_area(copula):
    lower = np.array([[0.3, 0.6], [0.9, 0.95], [0.01, 0.02]])
    for width in (1e-6, 1e-8, 1e-13):
        upper = lower + width
        expected = copula.pdf((lower + upper) / 2) * (upper - lower).prod(axis=1)
        assert_allclose(copula.probability(lower, upper), expected, rtol=1e-7 + 2e-15 / width)
