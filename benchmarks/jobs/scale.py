"""Growth with the rows, peak memory, and the time to import."""

import compileall
import multiprocessing
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
from sklearn.base import clone

import skcopula as sk

from . import data
from .timing import Result, Target, race

_MODEL = data.KO_HJORT_MODEL
_GRID = sk.CopulaSearch(["gumbel", "frank"], [["weibull", "gamma"], "weibull", "gamma", "gamma"])


def _with_gaps(n):
    X = data.ko_hjort(n)
    return np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)


def _with_features(n):
    features = np.random.default_rng(1).standard_normal((n, 2))
    return features, np.log(data.ko_hjort(n)[:, :2]) + features


def _two_regimes(n):
    X = data.normal_rows(n, 4)
    X[::3, :2] *= -1
    return X


_TWO_STAGE = {
    "Gumbel": (sk.TwoStageCopula(**_MODEL), data.ko_hjort),
    "Gumbel, ranks": (sk.TwoStageCopula("gumbel", "empirical"), data.ko_hjort),
    "Gumbel, missing": (sk.TwoStageCopula(**_MODEL), _with_gaps),
    "Gumbel, full ML": (sk.TwoStageCopula(**_MODEL, method="ml"), data.ko_hjort),
    "defaults": (sk.TwoStageCopula(), data.ko_hjort),
    "Gaussian, ranks": (sk.TwoStageCopula(margins="empirical"), data.ko_hjort),
    "Gaussian, ranks, missing": (sk.TwoStageCopula(margins="empirical"), _with_gaps),
    "Student": (sk.TwoStageCopula("student", _MODEL["margins"]), data.ko_hjort),
    "Student, ranks": (sk.TwoStageCopula("student", "empirical"), data.ko_hjort),
}
"""Fits of four columns, with errors and CIC: each estimator, and what makes n rows for it."""

_OTHERS = {
    "GARCH margins": (
        sk.TwoStageCopula("gaussian", sk.margins.GARCH(lags=1, dist="t")),
        partial(data.returns, dim=2),
    ),
    "CopulaSearch": (_GRID, data.ko_hjort),
    "FocusedSelector": (
        sk.FocusedSelector(sk.foci.Probability(lower=[4.5, 3.3, 2.4, 3.6]), _GRID),
        data.ko_hjort,
    ),
    "CopulaRegressor": (sk.CopulaRegressor(), _with_features),
    "CopulaImputer": (sk.CopulaImputer(), _with_gaps),
    "GammaGaussianCopula": (sk.GammaGaussianCopula(), partial(data.normal_rows, dim=4)),
    "GaussianCopulaMixture": (sk.GaussianCopulaMixture(2, random_state=0), _two_regimes),
}


def growth():
    """Each estimator's time at 1,000,000 rows over its time at 100,000."""
    for title, case in (_TWO_STAGE | _OTHERS).items():
        yield f"Growth: {title}", partial(_growth, *case)


def _growth(estimator, make_data):
    calls = {n: partial(_fit_and_forget, estimator, make_data(n)) for n in (100_000, 1_000_000)}
    small, large = (run.seconds for run in race(calls, rounds=7).values())
    return Result(large, large / small, Target("<=", 15), "a tenth of the rows", small)


def _fit_and_forget(estimator, rows):
    estimator = clone(estimator).fit(*(rows if isinstance(rows, tuple) else [rows]))
    if isinstance(estimator, sk.CopulaImputer):
        estimator.transform(rows)


def _measure(estimator, make_data):
    """The time of a fit, and the peak memory of the whole process in GB."""
    import resource

    X, start = make_data(), time.process_time()
    estimator.fit(X)
    seconds = time.process_time() - start
    if sys.platform == "linux":  # There ru_maxrss starts from the parent's peak.
        with open("/proc/self/status") as lines:
            return seconds, next(int(s.split()[1]) for s in lines if s[:5] == "VmHWM") * 1024e-9
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-9


@cache
def _measure_apart(estimator, make_data):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure, estimator, make_data).result()


def _within(limit, unit, *case):
    seconds, peak = _measure_apart(*case)
    return Result(seconds, peak if unit == "GB" else seconds, Target("<=", limit, unit))


def memory():
    """Time and peak memory of long and wide fits, each in a process of its own."""
    for title, (estimator, make_data) in _TWO_STAGE.items():
        case = estimator, partial(make_data, 1_000_000)
        yield f"Memory, 1,000,000 x 4: {title}", partial(_within, 1, "GB", *case)
    for margins in "normal", "empirical":
        title = f"Gaussian, {margins} margins"
        case = sk.TwoStageCopula(margins=margins), partial(data.normal_rows, 100_000, 50)
        yield f"Memory, 100,000 x 50: {title}", partial(_within, 2, "GB", *case)
        yield f"Time, 100,000 x 50: {title}", partial(_within, 60, "s", *case)
    for margins in "normal", "empirical", "auto":
        estimator = sk.TwoStageCopula(margins=margins, inference=False)
        case = estimator, partial(data.normal_rows, 10_000, 1000)
        title = f"Time, 10,000 x 1,000: no errors, {margins} margins"
        yield title, partial(_within, 30, "s", *case)


_IMPORT = """
import sys, time
import joblib, numpy, pandas, scipy, sklearn
start = time.process_time()
import skcopula
print(time.process_time() - start, int("matplotlib" in sys.modules))
"""


def import_time():
    """What `import skcopula` adds to importing its dependencies."""
    yield "import skcopula, after its dependencies", _import


def _import():
    with tempfile.TemporaryDirectory() as folder:
        # A copy with its bytecode, as pip leaves a package; a checkout may have none.
        shutil.copytree(Path(sk.__file__).parent, Path(folder, "skcopula"))
        compileall.compile_dir(folder, quiet=1)
        command = [sys.executable, "-c", _IMPORT]
        runs = [subprocess.check_output(command, cwd=folder).split() for _ in range(3)]
    seconds = min(float(run[0]) for run in runs)
    problem = "matplotlib was imported" * int(runs[0][1])
    return Result(seconds, seconds, Target("<=", 0.2, "s"), disagreement=problem)
