"""The arguments of the gamma estimator, checked and turned into a problem and its gamma."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._arguments import check_choice
from ..._data._columns import Columns
from ..._notes import Note, listing
from ..._robust._gamma_problem import START_KINDS, GammaFit, GammaProblem
from ...exceptions import DegenerateFitWarning
from ...numerics._arrays import Array
from ...numerics._correlation import cholesky, to_correlation
from ._score_model import Training, read_solver


def read_gamma(gamma: Any, names: Sequence[str] = ()) -> float | str:
    """A finite number >= 0, or one of `names`."""
    if isinstance(gamma, str) and gamma in names:
        return gamma
    if isinstance(gamma, bool) or not isinstance(gamma, Real) or not 0 <= float(gamma) < math.inf:
        others = f", or one of {listing(names)}" if names else ""
        raise ValueError(f"gamma must be a finite number >= 0{others}; got {gamma!r}.")
    return float(gamma)


def read_contamination(contamination: Any) -> float | None:
    """The share of rows to flag, or None for "auto"."""
    if isinstance(contamination, str) and contamination == "auto":
        return None
    if not isinstance(contamination, Real) or not 0 < float(contamination) <= 0.5:
        raise ValueError(
            "contamination must be 'auto', or the share of rows to flag, above 0 and at most 0.5; "
            f"got {contamination!r}."
        )
    return float(contamination)


def read_problem(estimator: Any, X: Any) -> tuple[Training, GammaProblem]:
    """Check every argument but gamma, and the data."""
    check_choice("algorithm", estimator.algorithm, ("exact", "approximate"))
    check_choice("rerank", estimator.rerank, (True, False))
    solver = read_solver(estimator)
    training = Training.of(estimator, X)
    init = _read_init(estimator.init, training.data.columns, training.free)
    is_exact = estimator.algorithm == "exact"
    return training, GammaProblem(training.free_columns, solver, init, is_exact, estimator.rerank)


def fit_at(
    training: Training, problem: GammaProblem, gamma: float | str, rng: np.random.Generator
) -> tuple[GammaFit, list[Note]]:
    """The fit at this gamma; or, where the choice was left to us, at a smaller one."""
    if problem.reference.regularised:
        return problem.reference, [training.no_maximum()]
    index = problem.auto if isinstance(gamma, str) else gamma
    if gamma == "cv" and problem.d > 1 and problem.reference.loss.gamma > 0:
        losses = problem.cross_validate(rng)
        index = min(losses, key=losses.__getitem__)
    fit = problem.fit(index)
    if fit is not None:
        return fit, [training.no_maximum()] if fit.regularised else []
    fit = problem.usable_below(index)
    trouble = (
        f"gamma={index:.3g} is too large for {problem.n} rows and {problem.d} columns: every "
        "start collapsed towards a singular matrix, where the loss has no lower bound."
    )
    if not isinstance(gamma, str):
        raise ValueError(f"{trouble} Use gamma={fit.loss.gamma:g}, which has a minimum here.")
    message = f"{trouble} The fit uses gamma={fit.loss.gamma:g}, which is less robust."
    return fit, [Note(DegenerateFitWarning, message)]


def read_correlations(matrices: Any, name: str, columns: Columns, free: list[int]) -> list[Array]:
    """One correlation matrix, or several, cut down to the free columns. Frames go by label."""
    d = len(columns)
    if isinstance(matrices, list | tuple):
        matrices = [_aligned(matrix, name, columns) for matrix in matrices]
    matrices = _aligned(matrices, name, columns)
    try:
        stack = np.array(matrices, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold correlation matrices; got {matrices!r}.") from None
    if stack.ndim not in (2, 3) or stack.shape[-2:] != (d, d):
        raise ValueError(
            f"{name} must hold correlation matrices of shape ({d}, {d}), as the data have {d} "
            f"columns; got shape {stack.shape}."
        )
    stack = stack.reshape(-1, d, d)
    for P in stack:
        if not (np.allclose(P, P.T) and np.allclose(P.diagonal(), 1)) or cholesky(P) is None:
            raise ValueError(
                f"{name} must hold correlation matrices: symmetric and positive definite, with a "
                f"unit diagonal; got {np.array2string(P, precision=3, threshold=36)}."
            )
    return [to_correlation(P[np.ix_(free, free)]) for P in stack]


def _aligned(matrix: Any, name: str, columns: Columns) -> Any:
    """A frame's values in the order of the columns; anything else as it is."""
    if not isinstance(matrix, pd.DataFrame):
        return matrix
    axes = [columns.align(pd.Series(range(len(axis)), axis), name) for axis in matrix.axes]
    rows, across = ([axis[j] for j in sorted(axis)] if axis else None for axis in axes)
    if (rows or across) and len(matrix) == len(matrix.columns):
        # An axis without labels is in the order of the other.
        matrix = matrix.iloc[rows or across, across or rows]
    return matrix.to_numpy()


def _read_init(init: Any, columns: Columns, free: list[int]) -> list[str | Array]:
    has_names = isinstance(init, list | tuple) and any(isinstance(item, str) for item in init)
    starts: list[str | Array] = []
    for item in init if has_names else [init]:
        if isinstance(item, str):
            check_choice("A name in init", item, ("auto", *START_KINDS))
            starts += START_KINDS if item == "auto" else [item]
        else:
            starts += read_correlations(item, "init", columns, free)
    if not starts:
        raise ValueError("init holds no start. Give at least one matrix, or use 'auto'.")
    return starts
