"""Growth with the rows, peak memory, and the time to import."""

import compileall
import multiprocessing
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.base import clone

import skcopula as sk

from . import data
from .timing import Result, Target, race

_MODEL = data.KO_HJORT_MODEL
_GRID = sk.CopulaSearch(["gumbel", "frank"], [["weibull", "gamma"], "weibull", "gamma", "gamma"])


def _growth_cases(n):
    """Each estimator with the arguments of its `fit`."""
    X = data.ko_hjort(n)
    gaps = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)
    features = np.random.default_rng(1).standard_normal((n, 2))
    focus = sk.foci.Probability(lower=[4.5, 3.3, 2.4, 3.6])
    garch = sk.TwoStageCopula("gaussian", sk.margins.GARCH(lags=1, dist="t"))
    return {
        "TwoStageCopula": (sk.TwoStageCopula(**_MODEL), X),
        "TwoStageCopula, defaults": (sk.TwoStageCopula(), X),
        "TwoStageCopula, ranks": (sk.TwoStageCopula("gumbel", "empirical"), X),
        "TwoStageCopula, Student": (sk.TwoStageCopula("student", _MODEL["margins"]), X),
        "TwoStageCopula, full ML": (sk.TwoStageCopula(**_MODEL, method="ml"), X),
        "TwoStageCopula, missing": (sk.TwoStageCopula(**_MODEL), gaps),
        "TwoStageCopula, GARCH": (garch, data.returns(n, 2)),
        "CopulaSearch": (_GRID, X),
        "FocusedSelector": (sk.FocusedSelector(focus, _GRID), X),
        "CopulaRegressor": (sk.CopulaRegressor(), features, np.log(X[:, :2]) + features),
        "CopulaImputer": (sk.CopulaImputer(), gaps),
        "GammaGaussianCopula": (sk.GammaGaussianCopula(), data.normal_rows(n, 4)),
        "GaussianCopulaMixture": (sk.GaussianCopulaMixture(2, random_state=0), _two_regimes(n)),
    }


def _two_regimes(n):
    X = data.normal_rows(n, 4)
    X[::3, :2] *= -1
    return X


def growth():
    """Each estimator's time at 1,000,000 rows over its time at 100,000."""
    small, large = _growth_cases(100_000), _growth_cases(1_000_000)
    for title in small:
        calls = {
            size: partial(_fit_and_forget, *cases[title])
            for size, cases in (("small", small), ("large", large))
        }
        before, after = (run.seconds for run in race(calls, rounds=2).values())
        title = f"{title}, n = 1,000,000"
        yield Result(title, after, after / before, Target("<=", 15), "n = 100,000", before)


def _fit_and_forget(estimator, *arguments):
    estimator = clone(estimator).fit(*arguments)
    if isinstance(estimator, sk.CopulaImputer):
        estimator.transform(*arguments)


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


def memory():
    """Time and peak memory of long and wide fits, each in a process of its own."""
    long = partial(data.ko_hjort, 1_000_000)
    wide, widest = partial(data.normal_rows, 100_000, 50), partial(data.normal_rows, 10_000, 1000)
    model = sk.TwoStageCopula
    for title, estimator, make_data, gigabytes, limit in (
        ("1,000,000 x 4, Gumbel", model(**_MODEL), long, 1, None),
        ("1,000,000 x 4, Gumbel, ranks", model("gumbel", "empirical"), long, 1, None),
        ("1,000,000 x 4, Student", model("student", _MODEL["margins"]), long, 1, None),
        ("1,000,000 x 4, defaults", model(), long, 1, None),
        ("100,000 x 50, Gaussian", model("gaussian", "normal"), wide, 2, 60),
        ("100,000 x 50, Gaussian, ranks", model("gaussian", "empirical"), wide, 2, 60),
        ("10,000 x 1,000, no errors", model(margins="normal", inference=False), widest, None, 30),
        (
            "10,000 x 1,000, ranks, no errors",
            model(margins="empirical", inference=False),
            widest,
            None,
            30,
        ),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, peak = process.submit(_measure, estimator, make_data).result()
        if gigabytes:
            yield Result(f"{title}: memory", seconds, peak, Target("<=", gigabytes, "GB"))
        if limit:
            yield Result(f"{title}: time", seconds, seconds, Target("<=", limit, "s"))


_IMPORT = """
import sys, time
import joblib, numpy, pandas, scipy, sklearn.base, sklearn.model_selection, sklearn.pipeline
start = time.process_time()
import skcopula
print(time.process_time() - start, int("matplotlib" in sys.modules))
"""


def import_time():
    """What `import skcopula` adds to importing its dependencies."""
    with tempfile.TemporaryDirectory() as folder:
        # A copy with its bytecode, as pip leaves a package; a checkout may have none.
        shutil.copytree(Path(sk.__file__).parent, Path(folder, "skcopula"))
        compileall.compile_dir(folder, quiet=1)
        command = [sys.executable, "-c", _IMPORT]
        runs = [subprocess.check_output(command, cwd=folder).split() for _ in range(3)]
    seconds = min(float(run[0]) for run in runs)
    problem = "matplotlib was imported" * int(runs[0][1])
    yield Result("import skcopula", seconds, seconds, Target("<=", 0.2, "s"), disagreement=problem)
