"""Copulas on counts and flags, and the pair interface."""

from functools import partial

import numpy as np
from scipy import stats

import skcopula as sk
from skcopula import copulas

from .scale import _growth, _within
from .timing import Result, Target, contest, differ, race

ROWS = 100_000


def _factor_matrix(dim):
    loadings = 0.6 * np.random.default_rng(0).standard_normal((dim, 3))
    covariance = loadings @ loadings.T + np.eye(dim)
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def flags(n, dim=30):
    """Flags with shares from 20 to 80%, under a Gaussian copula."""
    U = copulas.Gaussian(_factor_matrix(dim)).sample(n, random_state=0)
    return np.linspace(0.2, 0.8, dim) < U


def some_zeros(n, dim=30):
    """Continuous columns, of which three have 5% zeros."""
    U = copulas.Gaussian(_factor_matrix(dim)).sample(n, random_state=0)
    U[:, :3] = np.maximum(U[:, :3] - 0.05, 0)
    return U


def _count_pair(truth):
    import pyvinecopulib as pv

    X = stats.poisson.ppf(truth.sample(ROWS, random_state=0), [3, 5])
    ends = np.hstack([stats.poisson.cdf(X - below, X.mean(axis=0)) for below in (0, 1)])

    def ours():
        model = sk.TwoStageCopula(truth.name, "poisson", inference=False).fit(X)
        return model.copula_.tau

    def theirs():
        peer = pv.Bicop(getattr(pv.BicopFamily, truth.name), var_types=["d", "d"])
        peer.fit(ends)
        return peer.tau

    title = f"{truth.name.title()}, two count columns, n = {ROWS:,}"
    return contest(title, 20, ours, {"pyvinecopulib": theirs}, partial(differ, atol=1e-5), 2)


def _within_factor(limit, ours, name, plain, same=None):
    runs = race({"ours": ours, name: plain})
    seconds, other = runs["ours"].seconds, runs[name].seconds
    problem = differ(runs["ours"].answer, runs[name].answer, 1e-7) if same else ""
    return Result(seconds, seconds / other, Target("<=", limit), name, other, problem)


def intervals():
    """Counts, flags and ties."""
    yield from map(_count_pair, (copulas.Gaussian(0.5), copulas.Gumbel(1.5)))
    case = sk.TwoStageCopula("gaussian", "ordinal"), partial(flags, 10_000)
    yield "Time, 10,000 x 30 flags: Gaussian, with errors", partial(_within, 60, "s", *case)
    yield "Memory, 10,000 x 30 flags: Gaussian, with errors", partial(_within, 2, "GB", *case)
    X, ranks = some_zeros(10_000), sk.margins.Empirical
    fits = [
        partial(sk.TwoStageCopula(margins=ranks(ties=t)).fit, X) for t in ("interval", "average")
    ]
    title = "Gaussian on ranks, 10,000 x 30, three columns with ties"
    yield title, partial(_within_factor, 5, fits[0], "ties as points", fits[1])
    for name, dim in ("gumbel", 2), ("gaussian", 4):
        estimator = sk.TwoStageCopula(name, "empirical")
        yield (
            f"Growth: {name.title()}, ties",
            partial(_growth, estimator, partial(some_zeros, dim=dim)),
        )


def hfunctions():
    """Cases that must cost little more than the plain one."""
    tawn, U = copulas.Tawn(0.5, 0.9, 2.0), np.random.default_rng(0).random((ROWS, 3))
    first, second = partial(tawn.hfunc1, U[:, :2]), partial(tawn.hfunc2, U[:, :2])
    yield "Tawn's second h-function", partial(_within_factor, 2, second, "its first", first)
    for dim in 2, 3:
        plain, points = copulas.Gaussian(0.5, "exchangeable"), U[:10_000, :dim]
        by_row = plain._with({"corr": np.full(len(points), 0.5)})
        calls = partial(by_row.cdf, points), "one correlation", partial(plain.cdf, points)
        title = f"Gaussian CDF with a correlation for each row, d = {dim}"
        yield title, partial(_within_factor, 3, *calls, same=True)
