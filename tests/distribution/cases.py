"""One member of every built-in family, with every rotation and structure."""

import numpy as np
from scipy import stats

from skcopula import copulas, margins

ROTATIONS = (0, 90, 180, 270)
MATRIX = np.array(
    [[1, 0.6, -0.3, 0.2], [0.6, 1, 0.1, 0.5], [-0.3, 0.1, 1, -0.2], [0.2, 0.5, -0.2, 1]]
)

PAIRS = [
    copulas.Independence(),
    copulas.Gaussian(-0.6),
    copulas.Student(0.5, 3.5),
    *(copulas.Clayton(2.5, rotation) for rotation in ROTATIONS),
    *(copulas.Gumbel(2.2, rotation) for rotation in ROTATIONS),
    *(copulas.Joe(2.8, rotation) for rotation in ROTATIONS),
    copulas.Frank(6.0),
    copulas.Frank(-4.0),
    copulas.Plackett(7.0),
    *(copulas.BB1(0.8, 1.6, rotation) for rotation in ROTATIONS),
    *(copulas.BB7(1.7, 1.2, rotation) for rotation in ROTATIONS),
]
QUADRUPLES = [
    copulas.Independence(),
    copulas.Gaussian(MATRIX),
    copulas.Gaussian(-0.2, "exchangeable"),
    copulas.Gaussian(0.7, "ar1"),
    copulas.Student(MATRIX, 4.5),
    copulas.Student(0.4, 2.5, "exchangeable"),
    copulas.Student(-0.6, np.inf, "ar1"),
    copulas.Clayton(1.5),
    copulas.Clayton(1.5, 180),
    copulas.Gumbel(1.8),
    copulas.Gumbel(1.8, 180),
    copulas.Joe(2.0),
    copulas.Joe(2.0, 180),
    copulas.Frank(4.0),
]
COPULAS = [(copula, 2) for copula in PAIRS] + [(copula, 4) for copula in QUADRUPLES]
COPULA_IDS = [f"{copula._title}-{dim}" for copula, dim in COPULAS]

MIXED = [margins.Normal(1, 2), margins.Gamma(2, 3), margins.Logistic(0, 1), margins.Weibull(2, 1)]
MARGINS = [
    margins.Normal(0.1, 1 / 3),
    margins.Logistic(-2, 0.7),
    margins.Student(3.3, 1e9, 2.5),
    margins.Student(np.inf, 0.0, 1e-9),
    margins.LogNormal(0.9, 0.8),
    margins.Gamma(2, 1),
    margins.Weibull(1.5, 4.0),
    margins.Lomax(3.0, 2.0),
    margins.Exponential(0.3),
    margins.Beta(2.0, 0.6),
    margins.GEV(-0.2, 1.0, 2.0),
    margins.GPD(0.3, 1.5),
    margins.Uniform(),
    margins.Constant(7.25),
    margins.Empirical([3.0, 0.1, 2.0, 2.0, 5.5]),
    margins.Empirical([1.0, 4.0, 2.5, 9.0], [1.5, 1.0, 0.0, 0.7]),
    margins.Scipy(stats.fisk(3.1, 0, 2)),
    margins.Scipy("norm", {"loc": 1, "scale": 2}),
]
