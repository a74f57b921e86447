"""Slow computations that share nothing with the inference engine but the fits themselves."""

import numpy as np
from sklearn.base import clone

from skcopula import JointDistribution, copulas, margins


def skewed_pair(n, seed, copula=None):
    joint = JointDistribution(
        copula or copulas.Gumbel(2.0), [margins.Gamma(4, 1), margins.LogNormal(0.3, 0.5)]
    )
    return joint.sample(n, random_state=seed)


def weight_derivatives(model, X, *y, step=2e-5):
    """d estimates / d weight of each row: the exact influence values, by refitting."""
    model = clone(model)
    if "inference" in model.get_params():
        model.set_params(inference=False)
    weights = 1 + step * np.eye(len(X) + 1, len(X))  # The last row changes nothing.
    values = np.array([model.fit(X, *y, sample_weight=w)._estimates.values for w in weights])
    return (values[:-1] - values[-1]) / step


def group_derivatives(model, X, groups, step=1e-4):
    """For each group of rows, d estimates / d its weight, and d its log-density / d its weight.

    The sum of the second is the optimism that p* estimates.
    """
    quick, influence, optimism = clone(model).set_params(inference=False), [], []
    for group in np.unique(groups):
        own = groups == group
        ends = []
        for sign in 1, -1:
            quick.fit(X, sample_weight=1 + sign * step * own)
            ends.append([*quick._estimates.values, quick.score_samples(X[own]).sum()])
        *estimates, density = np.subtract(*ends) / (2 * step)
        influence.append(estimates)
        optimism.append(density)
    return np.array(influence), np.array(optimism)


def leave_one_out_optimism(model, X):
    """The log-likelihood minus the sum of the held-out log-densities."""
    quick = clone(model).set_params(inference=False)
    held_out = [quick.fit(np.delete(X, i, 0)).score_samples(X[[i]])[0] for i in range(len(X))]
    return quick.fit(X).loglik_ - sum(held_out)
