"""DCC beside a plain loop, and its growth with the rows."""

from functools import cache, partial

import numpy as np
from scipy import optimize, special, stats

from skcopula import JointDistribution, TwoStageCopula
from skcopula.copulas import DCC
from skcopula.margins import Uniform

from .timing import Result, Target, contest, differ, race

_MODEL = TwoStageCopula("dcc_student", "uniform")


@cache
def uniforms(n, dim):
    """One path of a Student DCC copula."""
    copula = DCC("student", 0.6 * np.eye(dim) + 0.4, a=0.03, b=0.94, df=7)
    return JointDistribution(copula, [Uniform()] * dim).forecast(n, 1, random_state=0)[0]


def _by_loop(U):
    """a, b and df from a loop over the rows under SciPy's optimiser, without errors."""
    n, d = U.shape

    def loss(values):
        a, b, df = values
        if a + b >= 1:
            return 1e3
        w = special.stdtrit(df, U)
        x = w * np.sqrt(1 - 2 / df)
        sd = np.sqrt(np.square(x).sum(axis=0))
        Q = S = x.T @ x / np.outer(sd, sd)
        total = n * (special.gammaln((df + d) / 2) - special.gammaln(df / 2))
        total -= n * d / 2 * np.log(df * np.pi) + stats.t.logpdf(w, df).sum()
        for row, scaled in zip(w, x):
            sd = np.sqrt(Q.diagonal())
            R = Q / np.outer(sd, sd)
            distance = row @ np.linalg.solve(R, row)
            total -= np.linalg.slogdet(R)[1] / 2 + (df + d) / 2 * np.log1p(distance / df)
            Q = (1 - a - b) * S + a * np.outer(scaled, scaled) + b * Q
        return -total / n

    bounds = [(0, 0.3), (0, 0.999), (2.1, 100)]
    return optimize.minimize(loss, [0.02, 0.9, 8], method="L-BFGS-B", bounds=bounds).x


def _growth(dim):
    calls = {n: partial(_MODEL.fit, uniforms(100_000, dim)[:n]) for n in (10_000, 100_000)}
    short, long = race(calls, 2).values()
    return Result(long.seconds, long.seconds / short.seconds, Target("<=", 15))


def dcc():
    """A Student DCC copula with errors and CIC."""
    U = uniforms(3000, 10)
    yield contest(
        "DCC-Student with errors, d = 10, n = 3,000",
        20,
        lambda: _MODEL.fit(U).params_.to_numpy()[-3:],
        {"a loop under SciPy": partial(_by_loop, U)},
        partial(differ, atol=np.array([1e-3, 1e-3, 0.05])),
        rounds=2,
    )
    yield "Growth: DCC-Student, d = 4, from 10,000 rows", partial(_growth, 4)
