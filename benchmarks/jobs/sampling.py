"""Draws and log-densities of a million rows."""

from functools import partial

import numpy as np

from skcopula import copulas

from .timing import contest, differ

ROWS = 1_000_000


def _families(dim):
    """Each copula here, in statsmodels, in rcopula, and in OpenTURNS if that has it."""
    import openturns as ot
    import rcopula
    from statsmodels.distributions.copula import api as sm

    corr = (np.eye(dim) + 1) / 2
    yield (
        copulas.Gumbel(2),
        sm.GumbelCopula(2, dim),
        rcopula.GumbelCopula(2, dim),
        ot.GumbelCopula(2) if dim == 2 else None,
    )
    yield (
        copulas.Clayton(2),
        sm.ClaytonCopula(2, dim),
        rcopula.ClaytonCopula(2, dim),
        ot.ClaytonCopula(2) if dim == 2 else None,
    )
    yield (
        copulas.Student(corr, 5),
        sm.StudentTCopula(corr, 5, dim),
        rcopula.StudentCopula(0.5, dim, df=5),
        ot.StudentCopula(5, ot.CorrelationMatrix(corr)),
    )


def _same_law(ours, theirs):
    """Compare how often all columns are low, or high, at once: 0.003 is four standard errors."""

    def shares(U):
        U = np.asarray(U)
        return [(U.max(axis=1) < 0.2).mean(), (U.min(axis=1) > 0.8).mean()]

    return differ(shares(ours), shares(theirs), atol=0.003)


def sampling():
    """Sampling and the log-density of a million rows, in two and four columns."""
    import openturns as ot

    for dim in 2, 4:
        for ours, in_statsmodels, in_rcopula, in_openturns in _families(dim):
            U = ours.sample(ROWS, dim, random_state=0)
            rng = np.random.default_rng(1)
            draws = {
                "statsmodels": partial(in_statsmodels.rvs, ROWS, (), rng),
                "rcopula": partial(in_rcopula.rvs, ROWS, rng),
            }
            densities = {
                "statsmodels": partial(in_statsmodels.logpdf, U),
                "rcopula": partial(in_rcopula.logpdf, U),
            }
            if in_openturns is not None:
                draws["OpenTURNS"] = partial(in_openturns.getSample, ROWS)
                densities["OpenTURNS"] = partial(in_openturns.computeLogPDF, ot.Sample(U))
            title = f"{ours.name.title()} {{}}, d = {dim}, n = {ROWS:,}"
            sample = partial(ours.sample, ROWS, dim, rng)
            yield contest(title.format("sample"), 1, sample, draws, _same_law, rounds=3)
            logpdf, check = partial(ours.logpdf, U), partial(differ, atol=1e-6)
            yield contest(title.format("logpdf"), 1, logpdf, densities, check, rounds=3)
