"""The two stages on a data set: families meet columns here, and failures get their names."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._arguments import check_choice, check_count
from .._data._dataset import Dataset
from .._families._observations import Observations
from .._families._uniforms import Uniforms
from .._notes import listing
from ..copulas import Copula, Independence
from ..copulas._likelihood import CopulaLikelihood
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import METHODS, Binder, JointFit, Settings, fit_joint
from ..inference._margin_fit import MarginFit
from ..margins import Margin, Uniform
from ..margins._constant import Constant
from ..margins._likelihood import MarginLikelihood
from ..margins._registry import as_margin
from ..numerics._arrays import Array
from ..numerics._newton import MAX_ITER, TOL, InfeasibleStartError, Optimum

MarginBinder = Callable[[Margin], MarginLikelihood]

REAL_MARGINS = ("normal", "student", "logistic", "gev")
POSITIVE_MARGINS = ("lognormal", "gamma", "weibull", "lomax", "exponential")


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
    if not isinstance(tol, Real) or not 0 <= float(tol) < math.inf:
        raise ValueError(f"tol must be a number >= 0; got {tol!r}.")
    shared = [shared_params] if isinstance(shared_params, str) else shared_params or ()
    if not isinstance(shared, Sequence | set) or not all(isinstance(n, str) for n in shared):
        raise ValueError(f"shared_params must be a list of parameter names; got {shared_params!r}.")
    return Settings(method, tuple(dict.fromkeys(shared)), bool(inference), max_iter, float(tol))


def margin_pool(data: Dataset, position: int) -> list[Margin]:
    """The families that "auto" tries on a column. The pool does not depend on the units."""
    is_positive = np.fmin.reduce(data.values[position]) > 0
    return [as_margin(name) for name in REAL_MARGINS + POSITIVE_MARGINS * bool(is_positive)]


def check_domain(data: Dataset, position: int, family: Margin) -> None:
    """Refuse a column with values that no member of the family can have."""
    lower, upper = family.domain
    x = data.values[position]
    if (lower, upper) == (-math.inf, math.inf) or lower < x.min() <= x.max() < upper:
        return
    outside = (x <= lower) | (x >= upper)
    if not outside.any():
        return
    if upper == math.inf:
        found, rule = f"<= {lower:g}", "positive values" if lower == 0 else f"values > {lower:g}"
    else:
        found = f"<= {lower:g} or >= {upper:g}"
        rule = f"values strictly between {lower:g} and {upper:g}"
    cure = (
        "margins='empirical', which ranks the columns itself"
        if isinstance(family, Uniform)
        else f"margins={{{data.columns.labels[position]!r}: 'empirical'}}, or a family on the real "
        "line such as 'student'"
    )
    count = int(outside.sum())
    raise ValueError(
        f"{data.columns.title(position)} has {count} value{'s' * (count > 1)} {found} (the first "
        f"in {data.row(int(outside.argmax()))}), but the {family._title} margin needs {rule}. Use "
        f"{cure}."
    )


def bind_margin(data: Dataset, position: int, family: Margin, optimum: Optimum) -> MarginFit:
    """A margin on its column, at an estimate that is already known."""
    x, weights, rows = data.column(position)
    with np.errstate(all="ignore"):
        return MarginFit(family._likelihood(x, weights), optimum, rows, data.n_rows)


def fit_margin(
    data: Dataset,
    position: int,
    family: Margin,
    settings: Settings,
    bind: MarginBinder | None = None,
) -> MarginFit:
    """Stage one for one column. `bind` replaces the family's own likelihood of it."""
    check_domain(data, position, family)
    x, weights, rows = data.column(position)
    title = data.columns.title(position)
    try:
        with np.errstate(all="ignore"):
            likelihood = family._likelihood(x, weights) if bind is None else bind(family)
            optimum = likelihood.maximize(None, settings.max_iter, settings.tol)
    except InfeasibleStartError:
        optimum = None
    except ValueError as error:
        raise ValueError(f"{title}: {error}") from None
    if optimum is None or not math.isfinite(optimum.value):
        raise ValueError(
            f"{title} cannot be fitted by the margin {family._label}: some values lie outside its "
            "support, or beyond what floating point can hold. Free any fixed parameter, rescale "
            "the column, or use another family such as 'empirical'."
        )
    return MarginFit(likelihood, optimum, rows, data.n_rows)


def choose_margin(
    data: Dataset, position: int, settings: Settings, bind: MarginBinder | None = None
) -> MarginFit:
    """The fit with the best TIC in the column's pool; one that degenerates ranks last."""
    best, best_rank = None, (False, -math.inf)
    for family in margin_pool(data, position):
        with contextlib.suppress(ValueError):
            fit = fit_margin(data, position, family, settings, bind)
            # A near tie goes to the earlier family, so that rounding never decides.
            if best is None or (fit.is_sound, fit.tic - 1e-6) > best_rank:
                best, best_rank = fit, (fit.is_sound, fit.tic)
    return best or fit_margin(data, position, as_margin(REAL_MARGINS[0]), settings, bind)


def fit_margins(
    data: Dataset, families: Sequence[Margin | None], settings: Settings
) -> list[MarginFit]:
    """Stage one for the active columns. A family of None is chosen from the data."""
    return [
        choose_margin(data, j, settings)
        if family is None
        else fit_margin(data, j, family, settings)
        for j, family in ((j, families[j]) for j in data.active)
    ]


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
    if bind is not None and getattr(bind, "__annotations__", {}).get("U") == "Uniforms":
        bind = (lambda inner: lambda observations: inner(observations.U))(bind)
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
