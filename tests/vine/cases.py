"""Vines whose answers are known from elsewhere."""

import numpy as np

from skcopula import copulas as c
from skcopula import margins
from skcopula.copulas import Vine
from skcopula.copulas._vine._edges import allowed_edges, single_columns, spanning_tree, unions_of


def random_structure(dim, seed):
    """(a, b, given) of a whole regular vine, in a random order and orientation."""
    rng, nodes, edges = np.random.default_rng(seed), single_columns(dim), []
    for _ in range(dim - 1):
        allowed = allowed_edges(nodes)
        tree = spanning_tree([allowed[k] for k in rng.permutation(len(allowed))])
        edges += [(e.a, e.b, e.given) if rng.random() < 0.5 else (e.b, e.a, e.given) for e in tree]
        nodes = unions_of(tree)
    return [edges[k] for k in rng.permutation(len(edges))]


def random_pair(rng, strength=1.0):
    """A pair from any family that pyvinecopulib has too, in any rotation."""
    x, rotation = strength * rng.uniform(0.5, 1), int(rng.choice([0, 90, 180, 270]))
    sign = rng.choice([-1, 1])
    return [
        c.Gaussian(sign * 0.7 * x),
        c.Student(sign * 0.6 * x, 4.0),
        c.Frank(sign * 6 * x),
        c.Clayton(2 * x, rotation),
        c.Gumbel(1 + x, rotation),
        c.Joe(1 + 1.5 * x, rotation),
        c.BB1(0.7 * x, 1 + 0.6 * x, rotation),
        c.BB7(1 + x, x, rotation),
        c.Tawn(0.45, 0.85, 2 + x, rotation),
    ][rng.integers(9)]


def random_vine(dim, seed):
    rng = np.random.default_rng(seed)
    structure = random_structure(dim, seed)
    return Vine([(a, b, D, random_pair(rng, 0.8 ** len(D))) for a, b, D in structure])


def with_free_values(vine):
    """The same structure and families, to be estimated."""
    return Vine([(a, b, given, copula._title) for a, b, given, copula in vine.edges])


def random_correlation(dim, seed):
    root = np.random.default_rng(seed).normal(size=(dim, dim + 2)) + 0.5
    scale = np.linalg.norm(root, axis=1)
    return root @ root.T / np.outer(scale, scale)


def partial_correlation(corr, a, b, given):
    precision = np.linalg.inv(corr[np.ix_([a, b, *given], [a, b, *given])])
    return float(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))


def twins(name, dim, seed=0):
    """A vine, and the copula of one family that it equals (Stoeber, Joe and Czado, 2013)."""
    corr = random_correlation(dim, seed)
    whole, pair = {
        "gaussian": (c.Gaussian(corr), lambda *e: c.Gaussian(partial_correlation(corr, *e))),
        "student": (
            c.Student(corr, 4.0),
            lambda *e: c.Student(partial_correlation(corr, *e), 4.0 + len(e[2])),
        ),
        "clayton": (c.Clayton(2.0), lambda a, b, given: c.Clayton(2 / (1 + 2 * len(given)))),
    }[name]
    return Vine([(*edge, pair(*edge)) for edge in random_structure(dim, seed)]), whole


def to_peer(vine, var_types=None):
    """The same vine in pyvinecopulib."""
    import pyvinecopulib as pv

    def bicop(copula):
        name = "indep" if copula.name == "independence" else copula.name
        values = np.array([getattr(copula, p.name) for p in copula.parameters], float)
        return pv.Bicop(
            getattr(pv.BicopFamily, name), getattr(copula, "rotation", 0), values.reshape(-1, 1)
        )

    pairs = [[bicop(copula) for copula in tree] for tree in vine.pair_copulas]
    return pv.Vinecop.from_structure(
        matrix=vine.matrix, pair_copulas=pairs, var_types=var_types or []
    )


def with_levels(U, levels):
    """Columns cut into equally likely levels: the codes, and the table for pyvinecopulib."""
    codes, upper, lower = U.copy(), U.copy(), U.copy()
    for j, count in levels.items():
        codes[:, j] = np.floor(U[:, j] * count)
        lower[:, j], upper[:, j] = codes[:, j] / count, (codes[:, j] + 1) / count
    return codes, np.hstack([upper, lower])


def known_margins(dim, levels):
    """The true margins of `with_levels`."""
    return [
        margins.Ordinal(list(range(levels[j])), [1 / levels[j]] * levels[j])
        if j in levels
        else margins.Uniform()
        for j in range(dim)
    ]
