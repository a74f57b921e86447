"""Values from computations that share no code with the package.

reference/two_stage.json holds fits by a slow implementation: SciPy's margins, symbolic copula
densities and finite differences. reference/tails.json holds log-densities in 700-digit arithmetic.
"""

import json
from pathlib import Path

import numpy as np
from sklearn import datasets

from skcopula import TwoStageCopula
from tests.shared import read_data

N_CASES = 15


def read_reference(name):
    return json.loads((Path(__file__).parent / "reference" / name).read_text())


def reference_case(number):
    """The case, its table and the unfitted model."""
    cases = read_reference("two_stage.json")
    assert len(cases) == N_CASES
    case = cases[number]
    if case["source"].startswith("sklearn:"):
        frame = getattr(datasets, case["source"].removeprefix("sklearn:"))(as_frame=True).data
    else:
        frame = read_data(case["source"].removeprefix("data/"))
    X = frame[case["columns"]].astype(float)
    for column, rows in (case["blank"] or {}).items():
        X.loc[X.index[slice(*rows)], column] = np.nan
    return case, X, TwoStageCopula(case["copula"], case["margins"], method=case["method"])
