"""Vines beside pyvinecopulib, with the families that both have."""

from functools import partial

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer

import skcopula as sk
from skcopula import copulas
from skcopula.copulas._vine._pair_families import read_families

from .scale import _growth, _within
from .timing import Result, Target, contest, differ, race

FAMILIES = ["independence", "gaussian", "student", "clayton", "gumbel", "frank", "joe"]
FAMILIES += ["bb1", "bb6", "bb7", "bb8", "tawn"]


def true_vine(dim, n_trees=None):
    """A D-vine with seven kinds of pair, whose tau falls from 0.5 tree by tree."""
    kinds = [
        copulas.Gaussian.from_tau,
        copulas.Clayton.from_tau,
        partial(copulas.Student.from_tau, df=4),
        copulas.Gumbel.from_tau,
        copulas.Frank.from_tau,
        lambda tau: copulas.Clayton.from_tau(-tau, rotation=90),
        partial(copulas.BB1.from_tau, theta=0.1),
    ]
    return copulas.Vine(
        [
            (j, j + t, range(j + 1, j + t), kinds[(j + 3 * t) % 7](0.08 + 0.42 / t**1.5))
            for t in range(1, (n_trees or dim - 1) + 1)
            for j in range(dim - t)
        ]
    )


def rows(n, dim, n_trees=None):
    return true_vine(dim, n_trees).sample(n, random_state=n)


def _model(inference=False, max_trees=None):
    vine = copulas.Vine(families=FAMILIES, max_trees=max_trees)
    return sk.TwoStageCopula(vine, "empirical", inference=inference)


def _ranks(X):
    return stats.rankdata(X, axis=0) / (len(X) + 1)


def _peer_fit(data, max_trees=None, var_types=()):
    import pyvinecopulib as pv

    options = {"trunc_lvl": max_trees} if max_trees else {}
    controls = pv.FitControlsVinecop(family_set=pv.families.parametric, **options)
    return pv.Vinecop.from_data(data, controls=controls, var_types=list(var_types))


def _as_good(held_out, n_fitted, ours, theirs):
    """A complaint if ours scores two standard errors lower on these rows.

    The error is that of the held-out rows and of the fitted rows: those can tell two vines apart
    only as well as the same number of new rows can.
    """
    gains = ours.copula_.logpdf(held_out) - np.log(theirs.pdf(held_out))
    error = gains.std() * np.sqrt(1 / len(gains) + 1 / n_fitted)
    is_worse = gains.mean() < -2 * error
    return f"scores {-gains.mean():.3f} a row more on held-out rows" * bool(is_worse)


def _as_good_by_our_rule(ours, peer):
    """A complaint if the peer's vine is the better by the rule that chooses ours.

    The peer maximises AIC. Here a family other than the Gaussian also pays log k, which gives up
    some AIC on purpose.
    """
    price, defaults = np.log(len(read_families(FAMILIES)) - 2), ("gaussian", "indep")

    def score(loglik, n_params, names):
        return loglik - n_params - price * sum(not name.startswith(defaults) for name in names)

    mine = score(ours.loglik_, ours.n_params_, [edge.copula.name for edge in ours.copula_.edges])
    names = [pair.family.name for tree in peer.pair_copulas for pair in tree]
    theirs = score(peer.loglik(), peer.npars, names)
    return f"scores {theirs:.1f}, not {mine:.1f}" * bool(theirs > mine)


def choice(title, speedup, X, check, max_trees=None):
    ours = partial(_model(max_trees=max_trees).fit, X)
    peers = {"pyvinecopulib": lambda: _peer_fit(_ranks(X), max_trees)}
    return contest(title, speedup, ours, peers, check, rounds=1 if X.size > 10_000 else 3)


def _split_check(X, *_):
    """Real data have no new rows, so both are fitted again to 70% of them."""
    order = np.random.default_rng(0).permutation(len(X))
    train, test = np.split(order, [int(0.7 * len(X))])
    return _as_good(
        _ranks(X)[test], len(train), _model().fit(X[train]), _peer_fit(_ranks(X[train]))
    )


def mixed(n):
    """Six continuous columns, two counts, a rating and a flag."""
    X = rows(n, 10)
    X[:, [1, 6]] = stats.poisson.ppf(X[:, [1, 6]], [3, 8])
    X[:, 4], X[:, 8] = np.floor(5 * X[:, 4]), X[:, 8] > 0.7
    ends = [stats.rankdata(X, side, axis=0) - (side == "min") for side in ("max", "min")]
    is_discrete = np.isin(range(10), [1, 4, 6, 8])
    theirs = np.hstack([np.where(is_discrete, end / n, _ranks(X)) for end in ends])

    peers = {"pyvinecopulib": partial(_peer_fit, theirs, None, np.where(is_discrete, "d", "c"))}
    title = f"Choose a vine, {n:,} x 10, mixed"
    return contest(title, 2, partial(_model().fit, X), peers, _as_good_by_our_rule, rounds=1)


def density_and_draws(n):
    import pyvinecopulib as pv

    def bicop(copula):
        values = np.reshape([getattr(copula, p.name) for p in copula.parameters], (-1, 1))
        family = getattr(pv.BicopFamily, copula.name)
        return pv.Bicop(family, getattr(copula, "rotation", 0), values.astype(float))

    vine, U = true_vine(10), rows(n, 10)
    pairs = [[bicop(copula) for copula in tree] for tree in vine.pair_copulas]
    peer = pv.Vinecop.from_structure(matrix=vine.matrix, pair_copulas=pairs)

    def same_density(ours, theirs):  # pyvinecopulib clips conditional CDFs at 1e-10.
        return differ(np.quantile(np.abs(ours - theirs), 0.999), 0, atol=1e-6)

    def same_law(ours, theirs):
        return differ(np.corrcoef(ours.T), np.corrcoef(theirs.T), atol=6 / np.sqrt(n))

    peers = {"pyvinecopulib": lambda: np.log(peer.pdf(U))}
    yield contest(f"Vine logpdf, {n:,} x 10", 1.5, partial(vine.logpdf, U), peers, same_density, 2)
    peers = {"pyvinecopulib": partial(peer.sample, n)}
    yield contest(f"Vine sample, {n:,} x 10", 1.5, partial(vine.sample, n), peers, same_law, 2)


def _cost_of_errors(X):
    runs = race({name: partial(clone(_model(name)).fit, X) for name in (False, True)})
    fit, both = runs[False].seconds, runs[True].seconds
    return Result(both, both / fit, Target("<=", 2), "without errors", fit)


def vines():
    """Choosing, scoring and sampling vines."""
    cancer = load_breast_cancer().data[:, :10]
    yield choice("Choose a vine, breast cancer, 569 x 10", 3, cancer, partial(_split_check, cancer))
    yield "A vine with errors and CIC, 569 x 10", partial(_cost_of_errors, cancer)
    check = partial(_as_good, rows(20_000, 5), 100_000)
    yield choice("Choose a vine, 100,000 x 5", 10, rows(100_000, 5), check)
    check = partial(_as_good, rows(2000, 100, 3), 1000)
    yield choice("Choose three trees, 1,000 x 100", 3, rows(1000, 100, 3), check, 3)
    wide = _model(True, 3), partial(rows, 1000, 100, 3)
    yield "Memory, 1,000 x 100: three trees, with errors", partial(_within, 2, "GB", *wide)
    yield mixed(5000)
    yield from density_and_draws(100_000)
    yield "Growth: vine, ranks", partial(_growth, _model(True), partial(rows, dim=4))
