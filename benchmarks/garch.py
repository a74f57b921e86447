"""Time a GARCH fit with sandwich errors against arch's, on 3,000 simulated rows."""

import time
import timeit
import warnings
from functools import partial

import numpy as np
from arch import arch_model

from skcopula import TwoStageCopula
from skcopula.exceptions import DataWarning
from skcopula.margins import GARCH


def simulate(n=3000):
    z = np.random.default_rng(1).standard_t(7, n) * np.sqrt(5 / 7)
    x, h, e = np.zeros(n), 1.0, 0.0
    for t in range(n):
        h = 0.05 + 0.1 * e * e + 0.85 * h
        e = np.sqrt(h) * z[t]
        x[t] = 0.03 + 0.1 * x[t - 1] + e
    return x


def ours(x, **model):
    return TwoStageCopula("independence", GARCH(**model)).fit(x[:, None]).std_errors_


def peer(x, **model):
    return arch_model(x, mean="AR", **model).fit(disp="off").std_err


def milliseconds(job):
    return 1e3 * min(timeit.repeat(job, number=1, repeat=15, timer=time.process_time))


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    series = simulate()
    for dist, o in (("normal", 0), ("t", 0), ("skewt", 1)):
        here, there = (
            milliseconds(partial(f, series, lags=1, o=o, dist=dist)) for f in (ours, peer)
        )
        print(
            f"{dist:7} o={o}  here {here:5.1f} ms  arch {there:5.1f} ms  ratio {there / here:.1f}"
        )
