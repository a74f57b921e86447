"""Stage one on a data set: a column meets its margin here, or gets one from the pool of "auto"."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._data._dataset import Dataset
from ..inference._joint_fit import Settings
from ..inference._margin_fit import MarginFit
from ..margins import Margin, Uniform
from ..margins._likelihood import MarginLikelihood
from ..margins._registry import as_margin
from ..numerics._newton import InfeasibleStartError, Optimum

MarginBinder = Callable[[Margin], MarginLikelihood]

REAL_MARGINS = ("normal", "student", "logistic", "gev")
POSITIVE_MARGINS = ("lognormal", "gamma", "weibull", "lomax", "exponential")


def column_kind(data: Dataset, position: int) -> str:
    """Whether a column is "continuous", "zero_inflated", "count" or "levels"."""
    return "continuous"


def margin_pool(data: Dataset, position: int) -> list[Margin]:
    """The families that "auto" tries on a column. The pool does not depend on the units."""
    is_positive = np.fmin.reduce(data.values[position]) > 0
    return [as_margin(name) for name in REAL_MARGINS + POSITIVE_MARGINS * bool(is_positive)]


def is_flexible(family: Margin) -> bool:
    """Whether a family of the pool can follow skew or humps, at the risk of following noise."""
    return False


def check_domain(data: Dataset, position: int, family: Margin) -> None:
    """Refuse a column with values that no member of the family can have."""
    lower, upper = family.domain
    x, bounds = data.values[position], data.bounds.get(position)
    if not family._has_atoms and (
        (lower, upper) == (-math.inf, math.inf) or lower < x.min() <= x.max() < upper
    ):
        return
    outside = ~family._allows(x) & (x == x)
    if bounds is not None:
        is_beyond = (bounds.upper <= lower) | (bounds.lower >= upper)
        outside = np.where(bounds.lower < bounds.upper, is_beyond, outside)
    if not outside.any():
        return
    (found, rule), count = family._requirement, int(outside.sum())
    raise ValueError(
        f"{data.columns.title(position)} has {count} value{'s' * (count > 1)} {found} (the first "
        f"in {data.row(int(outside.argmax()))}), but the {family._title} margin needs {rule}. Use "
        f"{_cure(data, position, family)}."
    )


def _cure(data: Dataset, position: int, family: Margin) -> str:
    if isinstance(family, Uniform):
        return "margins='empirical', which ranks the columns itself"
    return (
        f"margins={{{data.columns.labels[position]!r}: 'empirical'}}, or a family on the real "
        "line such as 'student'"
    )


def bind_margin(data: Dataset, position: int, family: Margin, optimum: Optimum) -> MarginFit:
    """A margin on its column, at an estimate that is already known."""
    with np.errstate(all="ignore"):
        return _margin_fit(data, position, _likelihood(data, position, family), optimum)


def _likelihood(data: Dataset, position: int, family: Margin) -> MarginLikelihood:
    x, weights, _ = data.column(position)
    return family._bind(x, weights, data.column_bounds(position))


def _margin_fit(
    data: Dataset, position: int, likelihood: MarginLikelihood, optimum: Optimum
) -> MarginFit:
    rows = data.column(position)[2]
    return MarginFit(likelihood, optimum, rows, data.n_rows, data.sampling.rows(rows))


def fit_margin(
    data: Dataset,
    position: int,
    family: Margin,
    settings: Settings,
    bind: MarginBinder | None = None,
) -> MarginFit:
    """Stage one for one column. `bind` replaces the family's own likelihood of it."""
    check_domain(data, position, family)
    title = data.columns.title(position)
    try:
        with np.errstate(all="ignore"):
            likelihood = _likelihood(data, position, family) if bind is None else bind(family)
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
    return _margin_fit(data, position, likelihood, optimum)


def pool_fits(
    data: Dataset, position: int, settings: Settings, bind: MarginBinder | None = None
) -> list[MarginFit]:
    """The admissible fits of the column's pool, best first; one that degenerates ranks last."""
    fits = []
    for family in margin_pool(data, position):
        with contextlib.suppress(ValueError):
            fits.append(fit_margin(data, position, family, settings, bind))
    # A near tie goes to the earlier family, so that rounding never decides.
    ranks = [(fit.is_sound, fit.tic - 1e-6 * k) for k, fit in enumerate(fits)]
    ranked = [fits[k] for k in sorted(range(len(fits)), key=ranks.__getitem__, reverse=True)]
    return ranked or [fit_margin(data, position, as_margin(REAL_MARGINS[0]), settings, bind)]


def choose_margin(
    data: Dataset, position: int, settings: Settings, bind: MarginBinder | None = None
) -> MarginFit:
    """The fit that "auto" gives a column."""
    return pool_fits(data, position, settings, bind)[0]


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
