"""The local minima of the gamma loss along a path of gamma."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ..._notes import Note, emit
from ..._progress import progress
from ..._robust._gamma_problem import GammaFit, GammaProblem, Ranking
from ..._robust._loss import gamma_for
from ...exceptions import DegenerateFitWarning
from ...numerics._arrays import Array
from ._gamma_arguments import read_contamination, read_gamma, read_problem
from ._gamma_copula import GammaGaussianCopula

_EFFICIENCIES = (1.0, 0.95, 0.8, 0.65, 0.5, 0.4, 0.3, 0.22, 0.15, 0.1)
_COLUMNS = ["gamma", "n_minima", "minimum", "branch", "share", "loss", "correlation", "status"]


def gamma_path(X: Any, gammas: Any = None, **params: Any) -> pd.DataFrame:
    """The local minima of `GammaGaussianCopula` at each of several gammas.

    A second structure often shows only at a larger gamma than the default. The minima at each
    gamma also serve as starts at the next larger one.

    Parameters
    ----------
    X : array-like or data frame of shape (n_rows, n_columns)
    gammas : sequence of float >= 0, optional
        By default ten values, whose efficiency on clean data falls from 100% to 10%.
    **params
        Other arguments of `GammaGaussianCopula`, such as `margins`, `rerank` and `n_jobs`.

    Returns
    -------
    DataFrame
        A row for each minimum at each gamma, in rising order of gamma, with the columns:

        - ``gamma``, and ``n_minima`` at that gamma;
        - ``minimum``: the position among those, the one that explains most rows first;
        - ``branch``: a label that follows a minimum from one gamma to its nearest at the next;
        - ``share`` of the rows that it explains, and its ``loss``;
        - ``correlation``: the (d, d) matrix;
        - ``status``: "ok", "not converged", "regularised" or "collapsed".

        A gamma at which every start collapses has one row, with no minima, -1 for the labels and
        NaN for the values. ``attrs["columns"]`` holds the labels of the data's columns.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import gamma_path
    >>> rng = np.random.default_rng(0)
    >>> X = 0.95 * rng.normal(size=(2000, 1)) + 0.31 * rng.normal(size=(2000, 5))
    >>> X[:1000, ::2] *= -1
    >>> gamma_path(X, [0.2, 1.5])[["gamma", "minimum"]].values.tolist()
    [[0.2, 0.0], [1.5, 0.0], [1.5, 1.0]]
    """
    if "gamma" in params:
        raise ValueError("gamma_path takes its values of gamma as the list `gammas`.")
    estimator = GammaGaussianCopula(**params)
    contamination = read_contamination(estimator.contamination)
    training, problem = read_problem(estimator, X)
    rows: list[tuple[Any, ...]] = []
    notes, d = list(training.notes), len(training.data.columns)
    branches: dict[int, Array] = {}
    warm_starts: list[Array] = []
    verbose, problem.solver = problem.solver.verbose, problem.solver.quiet
    for gamma in progress(_read_gammas(gammas, problem), "Gammas", verbose):
        with np.errstate(all="ignore"):
            fit = problem.fit(gamma, warm_starts)
            if fit is None:
                rows.append(
                    (gamma, 0, -1, -1, np.nan, np.nan, np.full((d, d), np.nan), "collapsed")
                )
                continue
            ranking = Ranking.of(fit, contamination)
            matrices = training.expand(ranking.correlations, training.complete(fit.margins))
        warm_starts, labels = fit.points, _match_branches(branches, matrices)
        for k, entries in enumerate(zip(labels, ranking.shares, ranking.losses, matrices)):
            rows.append((gamma, len(matrices), k, *entries, _status(fit)))
    path = pd.DataFrame(rows, columns=_COLUMNS)
    path.attrs["columns"] = list(training.data.columns.labels)
    if (path["status"] == "regularised").any():
        notes.append(training.no_maximum())
    if (path["status"] == "not converged").any():
        message = "Some searches did not converge: see the column 'status', and raise max_iter."
        notes.append(Note(ConvergenceWarning, message))
    if (path["status"] == "collapsed").all():
        with np.errstate(all="ignore"):
            usable = problem.usable_below(path["gamma"].min()).loss.gamma
        message = f"Every gamma is too large for {problem.n} rows and {problem.d} columns."
        notes.append(Note(DegenerateFitWarning, f"{message} Include gamma={usable:g}."))
    emit(notes)
    return path


def _read_gammas(gammas: Any, problem: GammaProblem) -> list[float]:
    if gammas is None:
        return [gamma_for(problem.d, efficiency) for efficiency in _EFFICIENCIES]
    if np.ndim(gammas) != 1 or not len(gammas):
        raise ValueError(f"gammas must be a list of at least one number >= 0; got {gammas!r}.")
    return sorted({float(read_gamma(gamma)) for gamma in gammas})


def _status(fit: GammaFit) -> str:
    return "regularised" if fit.regularised else "ok" if fit.converged else "not converged"


def _match_branches(branches: dict[int, Array], matrices: Array) -> list[int]:
    """Pair the matrices with the branches' latest, nearest first; the rest begin new branches."""
    gaps = sorted(
        (float(np.linalg.norm(P - latest)), k, branch)
        for k, P in enumerate(matrices)
        for branch, latest in branches.items()
    )
    labels: dict[int, int] = {}
    for _, k, branch in gaps:
        if k not in labels and branch not in labels.values():
            labels[k] = branch
    for k, P in enumerate(matrices):
        branches[labels.setdefault(k, len(branches))] = P
    return [labels[k] for k in range(len(matrices))]
