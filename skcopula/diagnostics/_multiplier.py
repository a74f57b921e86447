"""The null distribution of the Cramer-von Mises statistic, by multipliers and with no refit.

The gap between the empirical and the fitted copula at a point u is, to first order, a sum over the
rows (Kojadinovic, Yan and Holmes, 2011). Row k adds, after centring,

    (1{U_k <= u} - sum_j dC/du_j 1{U_kj <= u_j}) / n - dC/dt . influence_k.

A replicate multiplies these terms by independent normal numbers. Its gaps are then independent
along the principal axes of the terms' covariance. It also gets the gaps' bias of order 1 / n,
without which the test rejects a right family nearly twice too often at 200 rows.
"""

from __future__ import annotations

import numpy as np

from .._families._observations import Observations
from .._families._uniforms import Uniforms
from ..copulas import Copula
from ..foci._differences import FINE, central_differences, copula_hessian
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array, mask_patterns, row_blocks
from ..numerics._row_dependence import Grouped

_MOST_POINTS = 600
_MOST_ROWS = 5000  # Enough independent rows to estimate the covariance of the gaps.
_N_SIMULATED = 8192


def multiplier_replicates(
    fit: JointFit,
    levels: Array,
    points: Array,
    empirical: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Replicates of the statistic, given each row's (d, n) levels and its point, 1 at a hole.

    `empirical` is the empirical copula at the points.
    """
    n, likelihood, sampling = points.shape[1], fit.model.copula, fit.sampling
    present = np.ones(points.shape, bool) if likelihood.observed is None else likelihood.observed
    # Beyond a few hundred points, an even selection of them gives the same mean square.
    chosen = np.argsort(points.sum(axis=0), kind="stable")
    m = min(n, _MOST_POINTS)
    chosen = chosen[((np.arange(m) + 0.5) * n / m).astype(np.intp)]
    rows = np.arange(n)
    if n > _MOST_ROWS and not isinstance(sampling, Grouped):
        rows = rng.choice(n, _MOST_ROWS, replace=False)
    copula = likelihood.fitted(fit.model.theta)
    if copula._has_slow_cdf(len(points)):
        dC_du, dC_dt = _simulated_derivatives(fit, copula, points[:, chosen], rng)
    else:
        dC_du, dC_dt = _derivatives(fit, copula, points[:, chosen])
    influence = fit.influence(np.eye(dC_dt.shape[1]))[:, rows] if dC_dt.size else None
    if influence is not None and not np.isfinite(influence).all():
        raise ValueError(
            "The multiplier test needs standard errors, but the fit to these ranks is singular. "
            "Use method='bootstrap'."
        )
    units, offsets = [], []
    for columns, members in mask_patterns(present[:, chosen]):
        is_peer = np.asarray(present[columns].all(axis=0))  # The rows with these points' columns.
        for block in row_blocks(len(members), max(2**21 // len(rows), 1)):
            own = members[block]
            is_below, terms = np.ones((len(own), len(rows)), bool), np.zeros((len(own), len(rows)))
            for j in np.flatnonzero(columns):
                in_column = levels[j, rows] <= levels[j, chosen[own], None]
                is_below &= in_column
                terms -= dC_du[j, own, None] * in_column
            # A row counts itself, and its ranks among the others are not its ranks over n + 1.
            shift = (dC_du[:, own] * (2 * points[:, chosen[own]] - 1))[columns].sum(axis=0)
            offsets.append((1 - empirical[chosen[own]] + shift) / is_peer.sum())
            terms += is_below
            if is_peer[rows].any():
                terms -= terms[:, is_peer[rows]].mean(axis=1, keepdims=True)
            terms *= is_peer[rows] / is_peer.sum()
            if influence is not None:
                terms -= dC_dt[own] @ influence
            units.append(sampling.units(terms, None) if isinstance(sampling, Grouped) else terms)
    M = np.concatenate(units)
    variances, axes = np.linalg.eigh(M @ M.T * (n / len(rows)))
    gaps = rng.standard_normal((count, m)) * np.sqrt(np.maximum(variances, 0.0))
    return np.square(gaps + np.concatenate(offsets) @ axes).sum(axis=1) * (n / m)


def _derivatives(fit: JointFit, copula: Copula, points: Array) -> tuple[Array, Array]:
    """dC/du of shape (d, m), and dC/dt of shape (m, p), by differences."""

    def cdf(family: Copula, u: Array = points) -> Array:
        return family._rotated_probability(Uniforms(np.zeros_like(u)), Uniforms(u))

    dC_du = np.zeros(points.shape)
    for j, u in enumerate(points):
        step = FINE * u * (1 - u) * (np.arange(len(points)) == j)[:, None]
        change = cdf(copula, points + step) - cdf(copula, points - step)
        np.divide(change, 2 * step[j], out=dC_du[j], where=step[j] > 0)
    t, likelihood = fit.model.theta, fit.model.copula
    if not len(t):
        return dC_du, np.empty((points.shape[1], 0))
    dC_dt = central_differences(cdf, likelihood, t, copula_hessian(fit), range(len(t)), FINE)
    return dC_du, dC_dt.T


def _simulated_derivatives(
    fit: JointFit, copula: Copula, points: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The same from one large sample, for a copula whose CDF is a costly integral.

    dC/du_j is the share of draws near u_j that lie below u in the other columns, and dC/dt is the
    covariance of 1{U <= u} with the score.
    """
    (dim, m), t = points.shape, fit.model.theta
    U = copula._rotated_draw(_N_SIMULATED, dim, rng)
    scores = np.empty((0, _N_SIMULATED))
    if len(t):
        terms = fit.model.copula.family._bind(Observations(U), None).terms(t)
        scores = terms.scores(slice(0, _N_SIMULATED))
    widths = np.clip(np.minimum(points, 1 - points), 0.005, 0.04)
    dC_du, dC_dt = np.empty((dim, m)), np.empty((m, len(t)))
    for block in row_blocks(m, max(2**21 // U.u.size, 1)):
        gaps = U.u[:, None] - points[:, block, None]
        n_above = (gaps > 0).sum(axis=0)
        is_near = np.abs(gaps) < widths[:, block, None]
        others_below = n_above == (gaps > 0)
        dC_du[:, block] = (is_near & others_below).sum(axis=2) / is_near.sum(axis=2)
        # The margins' own indicators have no covariance with the score, and take out noise.
        residual = (n_above == 0) - np.einsum("jm,jmk->mk", dC_du[:, block], gaps <= 0)
        dC_dt[block] = (residual - residual.mean(axis=1, keepdims=True)) @ scores.T / _N_SIMULATED
    return dC_du, dC_dt
