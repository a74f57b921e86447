"""The multiplier test of a copula's family: beside our bootstrap, and as rows grow."""

from functools import partial

from skcopula import TwoStageCopula, copulas
from skcopula.diagnostics import goodness_of_fit

from .timing import Result, Target, contest, differ, race


def _test(n_rows, method):
    model = TwoStageCopula("clayton", "empirical").fit(copulas.Clayton(2).sample(n_rows, 2, 0))
    return partial(goodness_of_fit, model, method=method, random_state=0, verbose=False)


def _same_answer(ours, theirs):
    """The statistics are equal, and the p-values within five errors of their difference."""
    return differ(ours.statistic, theirs.statistic, 1e-9) or differ(
        ours.pvalue, theirs.pvalue, atol=0.11
    )


def _growth(n_rows):
    runs = race({n: _test(n, "multiplier") for n in (n_rows // 10, n_rows)}, 2)
    small, large = (run.seconds for run in runs.values())
    return Result(large, large / small, Target("<=", 15), "a tenth of the rows", small)


def multiplier():
    """`goodness_of_fit` with 1,000 replicates."""
    yield contest(
        "Goodness of fit by multipliers, 200 rows",
        10,
        _test(200, "multiplier"),
        {"our bootstrap": _test(200, "bootstrap")},
        _same_answer,
        rounds=2,
    )
    yield "Growth: goodness of fit by multipliers, from 10,000 rows", partial(_growth, 100_000)
