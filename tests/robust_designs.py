"""Simulated data for the robust estimators, and their loss written out plainly."""

import numpy as np


def one_factor(loadings):
    P = np.outer(loadings, loadings)
    np.fill_diagonal(P, 1.0)
    return P


def draw(rng, P, n):
    return rng.standard_normal((n, len(P))) @ np.linalg.cholesky(P).T


def contaminated(rng, d=5, share=0.2, kind="gross", n=500):
    """Normal rows with loadings of 0.85, the first of which are replaced; and the truth."""
    P, m = one_factor(np.full(d, 0.85)), round(share * n)
    Z, noise = draw(rng, P, n), rng.standard_normal((m, d))
    Z[:m] = 4 * (-1.0) ** np.arange(d) + 0.5 * noise if kind == "gross" else noise
    return Z, P


def two_structures(rng, d, a, n):
    """Two halves whose sign patterns are random, and differ in half of the columns."""
    signs = rng.choice([-1.0, 1.0], d)
    flips = rng.permutation((-1.0) ** np.arange(d))
    truths = [one_factor(a * signs), one_factor(a * signs * flips)]
    return np.vstack([draw(rng, P, n // 2) for P in truths]), truths


def rmse(P, truth):
    return np.sqrt(np.mean((P - truth)[np.triu_indices(len(P), 1)] ** 2))


def worst_match(matrices, truths):
    return max(min(rmse(P, truth) for P in matrices) for truth in truths)


def plain_loss(P, Z, gamma):
    q = np.sum(Z @ np.linalg.inv(P) * Z, axis=1)
    fit = q.mean() / 2 if gamma == 0 else -np.log(np.mean(np.exp(-gamma * q / 2))) / gamma
    return np.linalg.slogdet(P)[1] / (2 * (1 + gamma)) + fit


def from_free(x, d):
    """A correlation matrix from unconstrained numbers."""
    L = np.eye(d)
    L[np.tril_indices(d, -1)] = x
    L /= np.linalg.norm(L, axis=1, keepdims=True)
    return L @ L.T
