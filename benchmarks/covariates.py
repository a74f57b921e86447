"""`CopulaRegressor` by simulation: interval coverage, p* beside leave-one-out, and choice by CIC.

Two responses have normal margins with means 1 + 2 x0 and 0.5 - x1. Their copula's parameter
follows x0 through its link, and x1 and x2 have no part in it.

    OPENBLAS_NUM_THREADS=1 python benchmarks/covariates.py
"""

import argparse
import warnings

import numpy as np
from scipy.special import ndtri
from sklearn.base import clone

from skcopula import CopulaRegressor
from skcopula.exceptions import BoundaryWarning

MARGIN_VALUES = [1, 2, 0, 0, 1, 0.5, 0, -1, 0, 0.5]
CHOICES = [None, [0], [1], [2]]


def gaussian(eta, u, w):
    rho = np.tanh(eta)
    return rho * ndtri(u) + np.sqrt(1 - rho**2) * ndtri(w)


def clayton(eta, u, w):
    theta = np.exp(eta)
    return ndtri((1 + u**-theta * (w ** (-theta / (1 + theta)) - 1)) ** (-1 / theta))


def frank(theta, u, w):
    return ndtri(-np.log1p(w * np.expm1(-theta) / (w + (1 - w) * np.exp(-theta * u))) / theta)


# The second normal score in closed form, and the coefficients of the linear predictor.
FAMILIES = {
    "gaussian": (gaussian, [0.5, 0.6, 0, 0]),
    "clayton": (clayton, [0.3, 0.8, 0, 0]),
    "frank": (frank, [4.0, 3.0, 0, 0]),
}


def simulate(family, n, seed):
    """Features and responses; a fifth of the second response is missing."""
    rng, (second, coefficients) = np.random.default_rng(seed), FAMILIES[family]
    X, (u, w) = rng.uniform(-1, 1, (n, 3)), rng.random((2, n))
    z = second(coefficients[0] + X @ coefficients[1:], u, w)
    Y = np.c_[1 + 2 * X[:, 0] + ndtri(u), 0.5 - X[:, 1] + 0.5 * z]
    Y[rng.random(n) < 0.2, 1] = np.nan
    return X, Y


def one_run(family, n, seed):
    """Which intervals cover, and whether CIC picks x0 for the copula."""
    X, Y = simulate(family, n, seed)
    truth = [*MARGIN_VALUES, *FAMILIES[family][1]]
    intervals = CopulaRegressor(family).fit(X, Y).conf_int(method="wald")
    scores = [CopulaRegressor(family, copula_features=c).fit(X, Y).cic_ for c in CHOICES]
    is_covered = (intervals["lower"] < truth) & (intervals["upper"] > truth)
    return [*is_covered, CHOICES[np.argmax(scores)] == [0]]


def optimism(family, n, seed):
    """p*, and how far the log-likelihood exceeds that of leave-one-out."""
    (X, Y), model = simulate(family, n, seed), CopulaRegressor(family)
    held_out = sum(
        clone(model).fit(X[~row], Y[~row]).logpdf(X[row], Y[row])[0] for row in np.eye(n) > 0
    )
    return model.fit(X, Y).penalty_, model.loglik_ - held_out


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--rows", type=int, default=500)
    options = parser.parse_args()
    warnings.simplefilter("ignore", BoundaryWarning)  # An interval that is NaN counts as a miss.
    print("| Copula | Margins covered | Copula covered | CIC picks x0 | p* | Leave-one-out |")
    print("|---|---|---|---|---|---|")
    for family in FAMILIES:
        shares = np.mean([one_run(family, options.rows, seed) for seed in range(options.runs)], 0)
        margins, copula = (f"{s.min():.1%} to {s.max():.1%}" for s in np.split(shares[:-1], [10]))
        penalty, actual = np.mean([optimism(family, options.rows, seed) for seed in range(3)], 0)
        cells = [family, margins, copula, f"{shares[-1]:.1%}", f"{penalty:.1f}", f"{actual:.1f}"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
