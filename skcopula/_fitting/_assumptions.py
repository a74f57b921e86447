"""Checks of what a fit assumes about its rows: that they are independent, and holes are random."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._data._dataset import Dataset
from .._data._dates import read_dates
from .._notes import Note, listing
from ..copulas import Independence
from ..exceptions import DataWarning
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array, take, weighted
from ..numerics._ranks import Ranks
from ..numerics._row_dependence import Serial

SERIAL = (
    "Neighbouring rows are dependent, so the standard errors, intervals and p* are too small. Use "
    "covariance='serial'."
)
SERIAL_OR_SORTED = (
    "Neighbouring rows are alike. That is harmless if the table is merely sorted. For a time "
    "series use covariance='serial', and for groups of related rows fit(X, clusters=)."
)
_HOLES_LEVEL = 0.001
_MOST_ROWS = 10_000
"""A shift that so many rows do not show is too small to matter."""


def assumption_remarks(data: Dataset, fit: JointFit) -> list[Note]:
    """A warning for each assumption that the data plainly break."""
    messages = [_holes_message(data, fit)]
    if fit.settings.inference and fit.inference.is_autocorrelated:
        messages.append(SERIAL if read_dates(data.table.index) is not None else "")
    return [Note(DataWarning, message) for message in messages if message]


def informative_holes(data: Dataset, values: Array | None = None) -> list[tuple[int, int]]:
    """The pairs of columns (j, k) in which k's values differ between j's holes and its other rows.

    These are rank-sum tests, which together have the level 0.001. `values` may replace those of the
    active columns, as residuals do under covariates.
    """
    if data.observed is None or len(data.active) < 2:
        return []
    rows = np.arange(0, data.n_rows, -(-data.n_rows // _MOST_ROWS))
    values = data.values[:, rows][data.active] if values is None else values[:, rows]
    observed, weights = data.observed[:, rows], take(data.weights, rows)
    ranks = np.zeros(observed.shape)
    for column, x, present in zip(ranks, values, observed):
        if present.any():
            column[present] = Ranks(x[present], take(weights, present)).u - 0.5
    holes, counted = ~observed * 1.0, weighted(observed * 1.0, weights)
    with np.errstate(all="ignore"):
        shares = holes @ counted.T / counted.sum(axis=1)  # Of k's rows, those where j is missing.
        sums = holes @ weighted(ranks, weights).T
        variances = shares * (1 - shares) * weighted(ranks * ranks, weights).sum(axis=1)
    is_tested = variances > 1e-9
    tail = _HOLES_LEVEL / 2 / max(is_tested.sum(), 1)
    pairs = np.argwhere(is_tested & (sums * sums > special.ndtri(tail) ** 2 * variances)).tolist()
    sampling = data.sampling.rows(rows)
    if pairs and sampling.is_independent and _is_series(data, observed[pairs[0][0]]):
        sampling = Serial(len(rows))
    if not sampling.is_independent:

        def is_confirmed(j: int, k: int) -> bool:
            terms = (holes[j] - shares[j, k]) * ranks[k]
            terms -= observed[k] * sums[j, k] / counted[k].sum()
            limit = special.stdtrit(sampling.dof, tail) ** 2 * sampling.variance(terms, weights)
            return bool(sums[j, k] ** 2 > limit)

        pairs = [pair for pair in pairs if is_confirmed(*pair)]
    return [(data.active[j], data.active[k]) for j, k in pairs]


def _is_series(data: Dataset, present: Array) -> bool:
    """Whether the rows have dates, and a column's holes come in runs, as when it starts late."""
    runs = np.count_nonzero(np.diff(present))
    return runs < present.var() * len(present) and read_dates(data.table.index) is not None


def _holes_message(data: Dataset, fit: JointFit) -> str:
    """Only the full likelihood of a parametric margin allows for holes that follow other values."""
    model = fit.model
    if data.observed is None or isinstance(model.copula.family, Independence):
        return ""
    by_ranks = {data.active[j] for j, m in enumerate(model.margins) if m.likelihood.ranks}
    biased = {data.active[j] for j, *_ in model.parametric if fit.settings.method != "ml"}
    if not (biased := biased | by_ranks):
        return ""
    if model.copula.family._is_dynamic or any(
        m.likelihood.family._is_dynamic for m in model.margins
    ):
        return ""  # A series that starts late is no hole, and the test needs independent rows.
    uniforms = np.array([margin.uniforms.u for margin in model.margins])
    pairs = [(j, k) for j, k in informative_holes(data, uniforms) if j in biased]
    if not pairs:
        return ""
    holed, causes = ([data.columns.labels[j] for j in sorted(set(side))] for side in zip(*pairs))
    cure = "parametric margins and " if any(j in by_ranks for j, _ in pairs) else ""
    if model.copula.joint_refusal:
        cure += "a copula or fewer columns that allow "
    return (
        f"Whether {listing(holed)} is missing depends on the value of {listing(causes)}. A margin "
        f"that is fitted to its observed rows alone is then biased. Use {cure}method='ml', which "
        "allows for such holes."
    )
