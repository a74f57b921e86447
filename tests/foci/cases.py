"""Data and foci that several test files share."""

import numpy as np

from skcopula import JointDistribution, copulas, foci, margins

TRUTH = JointDistribution(
    copulas.Gumbel(1.8),
    [margins.Gamma(3, 1), margins.LogNormal(0.5, 0.5), margins.Weibull(2, 2)],
    names=["a", "b", "c"],
)
MARGINS = ["gamma", "lognormal", "weibull"]

FOCI = {
    "mean": foci.Mean("b"),
    "variance": foci.Variance("c"),
    "quantile": foci.Quantile("a", 0.8),
    "probability": foci.Probability(lower={"a": 3.0, "c": 1.0}, upper={"c": 3.0}),
    "conditional": foci.ConditionalProbability(
        foci.Probability(lower={"a": 3.0}), foci.Probability(lower={"b": 1.8})
    ),
    "tau": foci.KendallTau("c", "a"),
    "rho": foci.SpearmanRho("a", "b"),
    "value at risk": foci.ValueAtRisk([1, 2, 0], 0.8),
    "shortfall": foci.ExpectedShortfall({"a": 1, "c": -0.5}, 0.8),
    "expectation": foci.Expectation(lambda Y: np.sqrt(Y["a"] * Y["c"]), ["c", "a"]),
    "averaged": foci.Averaged([foci.Mean("a"), foci.Mean("c")], [1, 3]),
}


class Variation(foci.Focus):
    """A user's focus: the coefficient of variation."""

    bounds = (0, np.inf)

    def __init__(self, column):
        self.column, self.columns = column, [column]

    def _value(self, distribution):
        return distribution.margins[0].var() ** 0.5 / distribution.margins[0].mean()

    def _statistic(self, X, weights):
        mean = np.average(X[:, 0], weights=weights)
        return np.average((X[:, 0] - mean) ** 2, weights=weights) ** 0.5 / mean


class Plain(foci.Focus):
    """A user's focus that is any function of the whole distribution."""

    def __init__(self, function):
        self.function = function

    def _value(self, distribution):
        return self.function(distribution)
