"""What a careful user would write with SciPy and statsmodels."""

import itertools

import numpy as np
from scipy import optimize, special, stats

_MARGINS = {
    "weibull": (stats.weibull_min, {"floc": 0}),
    "gamma": (stats.gamma, {"floc": 0}),
    "lognormal": (stats.lognorm, {"floc": 0}),
    "normal": (stats.norm, {}),
}
_BOUNDS = {"clayton": (0.01, 20), "gumbel": (1.01, 20), "frank": (0.01, 30)}
BRENT_FAMILIES = tuple(_BOUNDS)


def brent(name, U):
    """The estimate and log-likelihood of an Archimedean copula: statsmodels' density and Brent."""
    from statsmodels.distributions.copula import api

    copula = getattr(api, f"{name.title()}Copula")(k_dim=U.shape[1])
    best = optimize.minimize_scalar(
        lambda theta: -copula.logpdf(U, args=(theta,)).sum(), bounds=_BOUNDS[name], method="bounded"
    )
    return best.x, -best.fun


def gaussian(U):
    """The log-likelihood at the normal scores' correlation, which is near the maximum."""
    z = special.ndtri(U)
    corr = np.corrcoef(z.T)
    excess = np.linalg.inv(corr) - np.eye(len(corr))
    return -(len(z) * np.linalg.slogdet(corr)[1] + np.vdot(z @ excess, z)) / 2


def rank_by_aic(X, copulas, margins):
    """Each model's 2 loglik - 2 p by (copula, margins), with each margin fitted once."""
    fitted = {}
    for j, names in enumerate(margins):
        for name in names:
            family, fixed = _MARGINS[name]
            values = family.fit(X[:, j], **fixed)
            u = np.clip(family.cdf(X[:, j], *values), 1e-12, 1 - 1e-12)
            fitted[j, name] = u, family.logpdf(X[:, j], *values).sum()
    scores, dim = {}, X.shape[1]
    for names in itertools.product(*margins):
        columns, logliks = zip(*(fitted[key] for key in enumerate(names)))
        U = np.column_stack(columns)
        for copula in copulas:
            if copula == "gaussian":
                loglik, n_params = gaussian(U), dim * (dim - 1) // 2
            else:
                family = copula.removesuffix("180")
                loglik, n_params = brent(family, U if family == copula else 1 - U)[1], 1
            scores[copula, names] = 2 * (loglik + sum(logliks) - n_params - 2 * dim)
    return scores
