"""The simulated data of the jobs."""

import numpy as np
from scipy import stats

from skcopula import JointDistribution, copulas, margins

KO_HJORT_COPULAS = ["gumbel", "gaussian", "frank", "clayton180"]
KO_HJORT_MARGINS = [
    ["weibull", "gamma", "lognormal"],
    ["weibull", "gamma", "normal"],
    ["gamma", "weibull", "lognormal"],
    ["gamma", "weibull", "lognormal"],
]
KO_HJORT_TRUTH = JointDistribution(
    copulas.Gumbel(3),
    [margins.Weibull(1.5, 4), margins.Weibull(2, 3), margins.Gamma(2, 1), margins.Gamma(3, 1)],
)
KO_HJORT_MODEL = {"copula": "gumbel", "margins": ["weibull", "weibull", "gamma", "gamma"]}


def ko_hjort(n=1000):
    """Simulation 1 of Ko and Hjort (2019)."""
    return KO_HJORT_TRUTH.sample(n, random_state=0)


def pseudo_observations(copula, n, dim):
    """A sample's ranks over n + 1."""
    return stats.rankdata(copula.sample(n, dim, random_state=0), axis=0) / (n + 1)


def correlation(dim):
    """A matrix from three factors, whose correlations all differ."""
    loadings = np.random.default_rng(0).normal(0.4, 0.5, (dim, 3))
    covariance = loadings @ loadings.T + np.eye(dim)
    scale = np.sqrt(covariance.diagonal())
    return covariance / np.outer(scale, scale)


def normal_rows(n, dim):
    """Normal rows with that matrix."""
    return (
        np.random.default_rng(1).standard_normal((n, dim)) @ np.linalg.cholesky(correlation(dim)).T
    )


def returns(n, dim=1):
    """Columns of AR(1)-GARCH(1,1), driven by a Student copula with Student innovations."""
    copula = copulas.Student(0.5, 7, structure="exchangeable")
    z = stats.t.ppf(copula.sample(n, max(dim, 2), random_state=1)[:, :dim], 7) * np.sqrt(5 / 7)
    columns = []
    for innovations in z.T:
        x, variance, shock = [0.0], 1.0, 0.0
        for innovation in innovations.tolist():
            variance = 0.05 + 0.1 * shock * shock + 0.85 * variance
            shock = variance**0.5 * innovation
            x.append(0.03 + 0.1 * x[-1] + shock)
        columns.append(x[1:])
    return np.column_stack(columns)
