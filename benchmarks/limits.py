"""Large jobs under a cap of 8 GB on the address space, and the refusals past each limit.

    python benchmarks/limits.py              # every case, in about eight minutes
    python benchmarks/limits.py vine DCC     # those whose title has one of these words

Each case has a process of its own. The cap needs Linux. The exit status is 1 if a job fails, or if
a job past a limit is not refused within ten seconds.
"""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each thread would reserve address space.

import numpy as np
from jobs import data, pairs, time_series, vines

import skcopula as sk

CAP = 8_000_000_000


def noise(n, dim):
    return np.random.default_rng(0).random((n, dim))


def levels(n, count):
    X = data.normal_rows(n, 2)
    return np.column_stack([X[:, 0].argsort().argsort() % count, X[:, 1]])


def zeros(n, dim):
    return np.maximum(data.normal_rows(n, dim) + 1.3, 0)


def vine(max_trees=None):
    return sk.TwoStageCopula(sk.copulas.Vine(max_trees=max_trees), "empirical")


def given_vine(dim):
    edges = [(a, b, range(a + 1, b), "gaussian") for a in range(dim) for b in range(a + 1, dim)]
    return sk.TwoStageCopula(sk.copulas.Vine(edges), "uniform")


NORMAL, FLAGS = sk.TwoStageCopula("gaussian", "normal"), sk.TwoStageCopula("gaussian", "ordinal")
RANKS = sk.TwoStageCopula("gaussian", "empirical")
DCC = sk.TwoStageCopula("dcc_student", "uniform")
ORDINAL = sk.TwoStageCopula("gaussian", ["ordinal", "normal"])
WITHIN = {
    "Gaussian, 1,000 x 108: 5,994 parameters": (NORMAL, partial(data.normal_rows, 1000, 108)),
    "Gaussian, 10,000 x 60 flags": (FLAGS, partial(pairs.flags, 10_000, 60)),
    "Gaussian by pairs, 120,000 x 50 with zeros": (RANKS, partial(zeros, 120_000, 50)),
    "500 levels, 50,000 rows": (ORDINAL, partial(levels, 50_000, 500)),
    "A vine of two trees, 500 x 400": (vine(2), partial(vines.rows, 500, 400, 2)),
    "A whole vine, 200,000 x 10": (vine(), partial(vines.rows, 200_000, 10)),
    "DCC, 3,000 x 50": (DCC, partial(time_series.uniforms, 3000, 50)),
    "DCC, 12,500 x 50": (DCC, partial(time_series.uniforms, 12_500, 50)),
}
PAST = {
    "Gaussian, 1,000 x 120": (NORMAL, partial(noise, 1000, 120)),
    "Gaussian by pairs, 130,000 x 50 with zeros": (RANKS, partial(zeros, 130_000, 50)),
    "10,000 levels": (ORDINAL, partial(levels, 50_000, 10_000)),
    "A vine, 100 x 1,001": (vine(1), partial(noise, 100, 1001)),
    "A given vine, 400,000 x 20": (given_vine(20), partial(noise, 400_000, 20)),
    "DCC, 13,000 x 50": (DCC, partial(noise, 13_000, 50)),
}


def run(title):
    """The seconds of a fit, the peak of the resident memory in GB, and how the fit ended."""
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    warnings.simplefilter("ignore")
    estimator, make_data = (WITHIN | PAST)[title]
    X, start = make_data(), time.process_time()
    try:
        outcome = estimator.fit(X).status_
    except ValueError:
        outcome = "refused"
    except MemoryError:
        outcome = "out of memory"
    with open("/proc/self/status") as lines:
        peak = next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
    return time.process_time() - start, peak * 1024e-9, outcome


def main(words):
    print("| Fit, with errors | Seconds | GB | Outcome |\n|---|--:|--:|---|")
    failures = 0
    for title in WITHIN | PAST:
        if not words or any(word in title for word in words):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                seconds, peak, outcome = process.submit(run, title).result()
            print(f"| {title} | {seconds:.1f} | {peak:.1f} | {outcome} |", flush=True)
            if title in PAST:
                failures += outcome != "refused" or seconds > 10
            else:
                failures += outcome not in ("ok", "boundary")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
