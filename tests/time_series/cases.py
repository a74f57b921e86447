"""Plain loops that simulate and evaluate the time-series models, and share no code with them."""

import numpy as np
import pandas as pd
from scipy import special, stats

S3 = np.array([[1.0, 0.5, 0.3], [0.5, 1.0, -0.1], [0.3, -0.1, 1.0]])


def scaled(Q):
    sd = np.sqrt(Q.diagonal())
    return Q / np.outer(sd, sd)


def dcc_uniforms(n, S, a, b, df=None, seed=0):
    """(n, d) uniforms of a DCC process."""
    rng, Q = np.random.default_rng(seed), S
    x = rng.standard_normal((n, len(S)))
    if df:
        x *= np.sqrt((df - 2) / rng.chisquare(df, (n, 1)))
    for row in x:
        row[:] = np.linalg.cholesky(scaled(Q)) @ row
        Q = (1 - a - b) * S + a * np.outer(row, row) + b * Q
    return stats.t.cdf(x / np.sqrt(1 - 2 / df), df) if df else special.ndtr(x)


def garch_returns(z, mu=0.05, ar=0.0, omega=0.05, alpha=0.1, beta=0.85):
    """A dated frame of AR(1)-GARCH(1,1) series with these innovations."""
    x, h, e, last = np.empty(z.shape), omega / (1 - alpha - beta), 0.0, 0.0
    for t, shock in enumerate(z):
        h = omega + alpha * e * e + beta * h
        e = np.sqrt(h) * shock
        x[t] = last = mu + ar * last + e
    return pd.DataFrame(x, pd.date_range("2001-01-01", periods=len(z)), list("abcd")[: z.shape[1]])


def quantiles(U, df):
    return stats.t.ppf(U, df) if df else special.ndtri(U)


def dcc_correlations(w, S, a, b, df=None):
    """Each row's correlations, and the next row's, from quantiles with NaN for a hole."""
    Q, path = S, []
    for x in w * np.sqrt(1 - 2 / df if df else 1):
        path.append(scaled(Q))
        seen = ~np.isnan(x)
        if seen.all():
            Q = (1 - a - b) * S + a * np.outer(x, x) + b * Q
        elif seen.any():
            B = S[:, seen] @ np.linalg.inv(S[np.ix_(seen, seen)])
            mean = B @ x[seen]
            Q = (1 - a - b) * S + a * (np.outer(mean, mean) + S - B @ S[seen]) + b * Q
    return np.array([*path, scaled(Q)])


def dcc_log_density(U, S, a, b, df=None):
    """Each row's log-density."""
    w = quantiles(U, df)
    seen, R = ~np.isnan(w), dcc_correlations(w, S, a, b, df)[:-1]
    R = np.where(seen[:, :, None] & seen[:, None], R, np.eye(len(S)))
    filled, k = np.nan_to_num(w), seen.sum(axis=1)
    q = (filled * np.linalg.solve(R, filled[:, :, None])[:, :, 0]).sum(axis=1)
    if df:
        joint = special.gammaln((df + k) / 2) - special.gammaln(df / 2) - k / 2 * np.log(df * np.pi)
        own = joint - (df + k) / 2 * np.log1p(q / df) - np.nansum(stats.t.logpdf(w, df), axis=1)
    else:
        own = ((filled**2).sum(axis=1) - q) / 2
    return own - np.linalg.slogdet(R)[1] / 2


def pairwise_correlation(w):
    S = np.eye(w.shape[1])
    for i, j in zip(*np.triu_indices(len(S), 1)):
        x, y = w[~np.isnan(w[:, [i, j]]).any(axis=1)][:, [i, j]].T
        S[i, j] = S[j, i] = x @ y / np.sqrt((x @ x) * (y @ y))
    return S


def with_holes(X):
    """A late start, single holes, and a row without any value."""
    X = np.array(X)
    X[: len(X) // 5, 1] = X[::13, 0] = X[5::17, -1] = X[len(X) // 2] = np.nan
    return X
