"""The two stages on a data set: families meet columns here, and failures get their names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._arguments import check_choice, check_count
from .._data._dataset import Dataset
from .._families._observations import Observations
from .._families._uniforms import Uniforms
from .._notes import listing
from ..copulas import Copula, Independence, Vine
from ..copulas._likelihood import CopulaLikelihood
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import METHODS, Binder, JointFit, Settings
from ..inference._margin_fit import MarginFit
from ..inference._methods import fit_joint
from ..margins import Margin
from ..margins._constant import Constant
from ..numerics._arrays import Array
from ..numerics._newton import MAX_ITER, TOL, InfeasibleStartError


def read_settings(
    method: Any = "two-stage",
    shared_params: Any = None,
    inference: Any = True,
    max_iter: Any = MAX_ITER,
    tol: Any = TOL,
) -> Settings:
    """Validate an estimator's arguments on how to estimate."""
    if isinstance(method, str) and method.lower() in ("mpl", "ifm"):  # R's names.
        raise ValueError(
            f"method={method!r} is 'two-stage' here. With margins='empirical' that is maximum "
            "pseudo-likelihood, and with parametric margins it is inference for margins."
        )
    check_choice("method", method, METHODS)
    check_choice("inference", inference, (True, False))
    check_count(max_iter, "max_iter", least=1)
    if not isinstance(tol, (float, Real)) or not 0 <= float(tol) < math.inf:
        raise ValueError(f"tol must be a number >= 0; got {tol!r}.")
    shared = [shared_params] if isinstance(shared_params, str) else shared_params or ()
    if not isinstance(shared, (tuple, Sequence, set)) or not all(
        isinstance(n, str) for n in shared
    ):
        raise ValueError(f"shared_params must be a list of parameter names; got {shared_params!r}.")
    return Settings(method, tuple(dict.fromkeys(shared)), bool(inference), max_iter, float(tol))


def active_copula(data: Dataset, copula: Copula) -> Copula:
    """The copula of the columns that are not constant, once it is clear that they can have it."""
    dim = len(data.active)
    if dim < 2:
        return Independence()
    labels = data.columns.labels
    if data.constants and copula._dim == len(labels):
        copula = copula._for_columns(labels)._select(data.active)
    else:
        copula = copula._for_columns([labels[j] for j in data.active])
    copula._check_dim(dim)
    if data.observed is not None and any(value is None for value in copula._given().values()):
        _check_overlap(data, data.observed, copula)
    return copula


def _check_overlap(data: Dataset, observed: Array, copula: Copula) -> None:
    labels = [data.columns.labels[j] for j in data.active]
    if copula._needs_every_pair():
        together = observed.astype(np.float32) @ observed.T.astype(np.float32)
        pairs = [(labels[j], labels[k]) for j, k in np.argwhere(np.triu(together == 0))]
        if pairs:
            raise ValueError(
                f"These pairs of columns are never observed together: {listing(pairs)}. Their "
                "correlation cannot be estimated without an overlap. Drop a column of each pair, "
                "or use a structure such as Gaussian(structure='exchangeable')."
            )
    overlap = observed.sum(axis=0) > 1
    count = overlap.sum() if data.weights is None else data.weights[overlap].sum()
    if count < 3:
        raise ValueError(
            f"The columns {listing(labels)} overlap in only {count:g} row(s), and a copula needs "
            "at least 3 rows with two or more values. Check how the columns were joined, or use "
            "copula='independence'."
        )


def binder(data: Dataset, copula: Copula) -> Binder:
    """Binds a copula from `active_copula` to observations of the data's rows."""

    def bind(observations: Observations) -> CopulaLikelihood:
        if not data.active:
            observations = Observations(Uniforms(np.empty((0, data.n_rows))))
        return copula._bind(observations, data.weights)

    return bind


def fit_copula(
    data: Dataset,
    margins: Sequence[MarginFit],
    copula: Copula,
    settings: Settings,
    start: Array | None = None,
    bind: Binder | None = None,
) -> JointFit:
    """Stage two, and what follows it under the joint methods, for a copula from `active_copula`."""
    if isinstance(copula, Vine):  # So that it can refuse before its costly choice is done.
        copula = copula._for_method(settings.method != "two-stage", settings.inference)
    try:
        fit = fit_joint(margins, bind or binder(data, copula), settings, start, data.sampling)
        if math.isfinite(fit.optimum.value):
            return fit
    except InfeasibleStartError:
        pass
    edges = [
        data.columns.labels[j]
        for j, margin in zip(data.active, margins)
        if not np.isfinite(margin.own_uniforms.logit).all()
    ]
    cause = f"the margins put values of {listing(edges)} at the very edge of their support"
    raise ValueError(
        f"The {copula._title} copula cannot be fitted: "
        f"{cause if edges else 'its density is 0, or overflows, at some rows'}. Use margins with "
        "heavier tails, such as 'student' or 'empirical'."
    )


def joint_distribution(data: Dataset, fit: JointFit) -> JointDistribution:
    """The fitted distribution of all columns."""
    copula, active = fit.families()
    margins: dict[int, Margin] = dict(zip(data.active, active))
    margins |= {j: Constant(value) for j, value in data.constants.items()}
    return JointDistribution._of(copula, [margins[j] for j in sorted(margins)], data.columns)
