"""Simulations of the time-series models, each from a known truth.

python benchmarks/time_series.py dcc         # coverage of DCC's intervals, and CIC's choice
python benchmarks/time_series.py rolling     # the share of breaches of a rolling value at risk
python benchmarks/time_series.py backtests   # the size of the three backtests
python benchmarks/time_series.py one-step    # coverage on a short GARCH series beside a long one
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats
from tqdm import tqdm

from skcopula import TwoStageCopula, copulas
from skcopula.diagnostics import rolling_risk, var_backtest
from skcopula.exceptions import CopulaWarning
from skcopula.margins import GARCH

GARCH_VALUES = {"mu": 0.01, "omega": 0.05, "alpha[1]": 0.1, "beta[1]": 0.85}
CORR = 0.5


def dcc_scores(runs, n, dim, a, b, df, rng):
    """(runs, n, dim) normal scores of a DCC copula."""
    S = CORR + (1 - CORR) * np.eye(dim)
    Q, x = np.tile(S, (runs, 1, 1)), rng.standard_normal((n, runs, dim, 1))
    if df:
        x *= np.sqrt((df - 2) / rng.chisquare(df, (n, runs, 1, 1)))
    for row in x:
        sd = np.sqrt(Q.diagonal(axis1=1, axis2=2))[:, :, None]
        row[:] = np.linalg.cholesky(Q) @ row / sd
        Q = (1 - a - b) * S + a * row * row.transpose(0, 2, 1) + b * Q
    x = x[..., 0].transpose(1, 0, 2)
    return special.ndtri(special.stdtr(df, x / np.sqrt(1 - 2 / df))) if df else x


def garch(z):
    """GARCH(1,1) series along the second axis, with these innovations."""
    mu, omega, alpha, beta = GARCH_VALUES.values()
    e, h = np.empty(z.shape), omega / (1 - alpha - beta)
    for t in range(z.shape[1]):
        e[:, t] = np.sqrt(h) * z[:, t]
        h = omega + alpha * e[:, t] ** 2 + beta * h
    return mu + e


def covers(fit, component, truth):
    ends = fit.conf_int().loc[component]
    return {
        name: ends.loc[name, "lower"] <= x <= ends.loc[name, "upper"] for name, x in truth.items()
    }


def dcc(runs, rng):
    designs = {
        "Gaussian, 2 series": (2, 0.05, 0.90, None, "garch"),
        "Student, 3 series with holes, on ranks": (3, 0.03, 0.95, 6, "empirical"),
        "constant Gaussian, 2 series": (2, 0.0, 0.0, None, "garch"),
    }
    table = {}
    for title, (dim, a, b, df, margins) in designs.items():
        samples, results = dcc_scores(runs, 2000, dim, a, b, df, rng), []
        samples = garch(samples) if margins == "garch" else samples
        for X in tqdm(samples, leave=False, disable=None):
            if dim > 2:
                X[:500, 1] = X[rng.random(X.shape) < 0.03] = np.nan
            fit = TwoStageCopula("dcc_student" if df else "dcc", margins).fit(X)
            rival = TwoStageCopula("student" if df else "gaussian", margins).fit(X)
            corr = fit.params_["copula"].index[0]
            truth = {corr: CORR, "a": a} | ({"b": b} if a else {}) | ({"df": df} if df else {})
            covered = {k.partition("[")[0]: v for k, v in covers(fit, "copula", truth).items()}
            means = {"mean a": fit.copula_.a, "mean b": fit.copula_.b, "p*": fit.penalty_}
            results.append({**covered, "CIC picks DCC": fit.cic_ > rival.cic_, **means})
        table[title] = pd.DataFrame(results).mean()
    return pd.DataFrame(table).T


def rolling(runs, rng):
    z = dcc_scores(runs, 3000, 2, 0.05, 0.93, 6, rng)
    samples = garch(stats.t.ppf(special.ndtr(z), 6, scale=np.sqrt(2 / 3)))
    model, results = TwoStageCopula("dcc_student", GARCH(dist="t")), []
    for X in tqdm(samples, leave=False, disable=None):
        risk = rolling_risk(model, X, [-0.5, -0.5], 0.99, start=1500, refit_every=500)
        loss, limit, shortfall = risk.to_numpy().T
        results.append([len(loss), (loss > limit).sum(), (loss / shortfall)[loss > limit].sum()])
    days, breaches, ratios = np.sum(results, axis=0)
    figures = {"days": days, "breached": breaches / days, "loss / shortfall": ratios / breaches}
    return pd.Series(figures).to_frame().T


def backtests(runs, rng):
    table = {}
    for days in 250, 1000, 2500:
        samples = rng.random((10 * runs, days))
        for method in "asymptotic", "exact":
            pvalues = [var_backtest(u, 0.99, 0.99, method=method)["pvalue"] for u in samples]
            table[days, method] = (pd.DataFrame(pvalues) <= 0.05).mean()
    return pd.DataFrame(table).T


def one_step(runs, rng):
    table = {}
    for theta in 1.1, 2.5:
        U = copulas.Clayton(theta).sample(runs * 1500, random_state=rng).reshape(runs, 1500, 2)
        samples = garch(special.ndtri(U))
        samples[:, :1125, 1] = np.nan
        for method in "two-stage", "one-step":
            model, results = TwoStageCopula("clayton", "garch", method=method), []
            for X in tqdm(samples, leave=False, disable=None):
                covered = covers(model.fit(X), 1, GARCH_VALUES)
                results.append({**covered, "singular": model.status_ == "singular"})
            table[theta, method] = pd.DataFrame(results).mean()
    return pd.DataFrame(table).T


def main():
    studies = {"dcc": dcc, "rolling": rolling, "backtests": backtests, "one-step": one_step}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--runs", type=int, default=300)
    options = parser.parse_args()
    warnings.simplefilter("ignore", CopulaWarning)  # Runs on a boundary count like any other.
    print(studies[options.study](options.runs, np.random.default_rng(0)).round(4).to_string())


if __name__ == "__main__":
    main()
