"""The isolines of joint return periods, with their design events."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._families._uniforms import Uniforms
from .._fitting._intervals import normal_quantile
from .._fitting._record import FitRecord, any_record
from .._fitting._stages import joint_distribution
from .._notes import warn
from ..copulas import Copula
from ..distribution._design_event import likeliest_point
from ..distribution._joint import JointDistribution
from ..distribution._return_periods import (
    check_event,
    check_kendall,
    is_simulated,
    isoline,
    read_periods,
)
from ..estimators import CopulaRegressor, TwoStageCopula
from ..exceptions import DegenerateFitWarning
from ..foci._differences import COARSE, central_differences, copula_hessian, copula_of
from ..inference._joint_fit import JointFit
from ..margins import Margin
from ..numerics._arrays import Array
from ..numerics._sobol import sobol
from ._canvas import BESIDE, DARK, GREY, PLAIN, Display, cloud, legend, line_style, words
from ._fitted_view import Model, frame, unwrap
from ._scale import Scale

_OFFSETS = 0.3 * np.sinh(np.linspace(-4.6, 4.6, 121))  # The second logit less the first.
_TITLES = {"and": "both exceeded", "or": "either exceeded", "kendall": "Kendall's"}


class ReturnPeriodDisplay(Display):
    """Two columns under the isolines of their joint return periods, with the design events.

    A band holds an isoline, at each point along it, under the given share of the parameters' normal
    sampling distribution. From a short record it is too narrow on the outer side.

    Parameters
    ----------
    data : DataFrame of shape (n_rows, 2)
        The points, which may be none, under the columns' names.
    isolines : dict
        For each period: an array of shape (m, 2).
    events : DataFrame, optional
        The design events, indexed by period.
    bands : dict, optional
        For each period: the inner and the outer edge, an array of shape (2, k, 2).
    kind : {"and", "or", "kendall"}, default="and"
    level : float, default=0.95
        The coverage of the bands.
    sample_weight : ndarray of shape (n_rows,), optional

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes

    Examples
    --------
    >>> from skcopula import JointDistribution, TwoStageCopula, copulas, margins
    >>> from skcopula.plotting import ReturnPeriodDisplay
    >>> river = JointDistribution(copulas.Gumbel(2), [margins.GEV(0.1, 800, 250)] * 2, ["a", "b"])
    >>> model = TwoStageCopula("gumbel", "gev").fit(river.sample(80, random_state=0))
    >>> ReturnPeriodDisplay.from_estimator(model, periods=[10, 100]).events.shape
    (2, 2)
    """

    def __init__(
        self,
        data: pd.DataFrame,
        isolines: Mapping[float, Array],
        *,
        events: pd.DataFrame | None = None,
        bands: Mapping[float, Array] | None = None,
        kind: str = "and",
        level: float = 0.95,
        sample_weight: Array | None = None,
    ) -> None:
        self.data = data
        self.isolines = isolines
        self.events = events
        self.bands = bands
        self.kind = kind
        self.level = level
        self.sample_weight = sample_weight

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        periods: Any = (10, 100),
        kind: str = "and",
        rate: float = 1,
        columns: Any = None,
        level: float | None = 0.95,
        at: Any = None,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> ReturnPeriodDisplay:
        """Draw the rows of X and the isolines of a fitted model.

        Parameters
        ----------
        estimator : fitted TwoStageCopula or CopulaRegressor, or JointDistribution
            It may be the last step of a pipeline, or the winner of a search.
        X, y, sample_weight
            As in `PairsDisplay.from_estimator`. A distribution may be drawn without rows.
        periods : sequence of float, default=(10, 100)
            In years.
        kind : {"and", "or", "kendall"}, default="and"
        rate : float, default=1
            As in `foci.ReturnPeriod`.
        columns : two columns, optional
            Needed if more than two vary.
        level : float or None, default=0.95
            The coverage of the bands; None for no bands. A `JointDistribution` has none. Under an
            empirical margin there are neither bands nor design events.
        at : one row of features, optional
            Where a regressor's isolines are taken; by default at the features' means.
        ax : Axes, optional

        Returns
        -------
        ReturnPeriodDisplay
        """
        check_event(kind, rate)
        chances = read_periods(periods, rate, "periods")
        years = np.ravel(periods).tolist()
        source = unwrap(estimator, None, (TwoStageCopula, CopulaRegressor, JointDistribution))[0]
        record = any_record(source)
        if record is None and X is None:
            X = np.full((1, source.dim), np.nan)
        model = Model.of(estimator, X, sample_weight, y)
        chosen = model.select(columns, pairs=True)
        fit = _fit_at(record, at)
        joint = source if fit is None else joint_distribution(record.data, fit)
        pair = _check_pair(joint, chosen, kind)
        if kind == "kendall" and fit is not None and level and is_simulated(pair.copula, 2):
            raise ValueError(
                "Kendall's isolines of columns so far apart in a vine are simulated, and have no "
                "band. Use level=None, or fit a copula to these two columns alone."
            )
        labels = [model.label(j) for j in chosen]
        events = bands = None
        with np.errstate(all="ignore"):
            logits = _isolines(pair.copula, kind, chances)
            lines = _points(pair.margins, logits)
            if all(m._has_density and not m._is_discrete for m in pair.margins):
                points = np.array([likeliest_point(pair, kind, p) for p in chances])
                events = frame(points.T, labels, pd.Index(years, name="period"))
                if fit is not None and level is not None:
                    active = [record.data.active.index(j) for j in chosen]
                    edges = _bands(fit, active, kind, chances, logits, lines, level)
                    bands = None if edges is None else dict(zip(years, edges))
        data = frame(model.table.values[chosen], labels)
        return cls(
            data, dict(zip(years, lines)), events=events, bands=bands, kind=kind,
            level=level or 0.95, sample_weight=model.weights,
        ).plot(ax)  # fmt: skip

    def _draw(self, ax: Any) -> None:
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        ax, values = self._panels(ax, (7.4, 4.8))[0, 0], self.data.to_numpy(dtype=float).T
        for j, which in enumerate("xy"):
            Scale().apply(ax, which, self._limits(j, values[j]), 6)
            getattr(ax, f"set_{which}label")(words(self.data.columns[j], 44), **PLAIN)
        cloud(ax, values[0], values[1], self.sample_weight, 14)
        entries = {}
        for k, (period, line) in enumerate(self.isolines.items()):
            style = line_style(k)
            (entries[f"{period:g} years"],) = ax.plot(*np.transpose(line), **style)
            if self.bands is not None:
                inner, outer = self.bands[period]
                outline = np.concatenate([inner, outer[::-1]]).T
                ax.fill(*outline, color=style["color"], alpha=0.14, linewidth=0, zorder=0)
            if self.events is not None:
                point = self.events.to_numpy()[self.events.index == period].T
                ax.plot(*point, "D", color=style["color"], markeredgecolor="white", markersize=8)
        if self.events is not None:
            entries["design event"] = Line2D([], [], color=DARK, marker="D", ls="", ms=6)
        if self.bands is not None:
            entries[f"{100 * self.level:g}% band"] = Patch(color=GREY, alpha=0.25, linewidth=0)
        if np.isfinite(values).all(axis=0).any():
            entries["data"] = Line2D([], [], color=GREY, marker="o", ms=3, ls="")
        legend(ax, list(entries.values()), list(entries), **BESIDE)
        ax.set_title(f"Return periods: {_TITLES[self.kind]}", fontsize="medium", loc="left")

    def _limits(self, j: int, values: Array) -> tuple[float, float]:
        """Room for the data and the isolines' bends, and within reason for their bands."""
        lines = np.array(list(self.isolines.values()))[..., j]
        middle = lines.shape[1] // 2
        # An "and" isoline runs down to the ends of the ranges, and the others run up to theirs.
        ends = lines.max(axis=1) if self.kind == "and" else lines[:, middle]
        shown = np.concatenate([values[np.isfinite(values)], lines[:, middle], ends])
        low, high = shown.min(), shown.max()
        if not np.isfinite(values).any():
            low -= (high - low) or abs(low) / 2
        outer = [band[1, band.shape[1] // 2, j] for band in (self.bands or {}).values()]
        high = np.clip(max(outer, default=high), high, high + 0.6 * (high - low))
        return low - 0.05 * (high - low), high + 0.15 * (high - low)


def _fit_at(record: FitRecord | None, at: Any) -> JointFit | None:
    """The fit whose families are drawn; None for a known distribution."""
    if at is None:
        return None if record is None else record.fit
    if record is None or record.fit_at is None:
        raise ValueError("at= gives the features of a CopulaRegressor. Leave it out here.")
    return record.fit_at(at)


def _check_pair(joint: JointDistribution, chosen: list[int], kind: str) -> JointDistribution:
    """The distribution of the two columns, if it has isolines."""
    if len(chosen) != 2:
        raise ValueError(f"This plot shows 2 columns; got {len(chosen)}. Choose with columns=.")
    if joint._varies_with_time:
        raise ValueError(
            "A return period needs rows with one distribution, and this one varies with time. "
            "For the next row, draw model.predictive()."
        )
    pair = joint._select(chosen)
    if kind == "kendall":
        check_kendall(pair.margins)
    return pair


def _isolines(copula: Copula, kind: str, chances: Array) -> Array:
    """The logits of each period's isoline, of shape (2, periods, m)."""
    offsets = np.tile([0 * _OFFSETS, _OFFSETS], len(chances))
    logits = isoline(copula, kind, np.repeat(chances, len(_OFFSETS)), offsets)
    return logits.reshape(2, len(chances), -1)


def _points(margins: list[Margin], logits: Array) -> Array:
    """The values with these logits, of shape (periods, m, 2)."""
    values = [m._inverse(Uniforms.from_logit(a.ravel())) for m, a in zip(margins, logits)]
    return np.stack(values, axis=-1).reshape(*logits.shape[1:], 2)


def _bands(
    fit: JointFit,
    columns: list[int],
    kind: str,
    chances: Array,
    logits: Array,
    lines: Array,
    level: float,
) -> Array | None:
    """The bands' edges, of shape (periods, 2, k, 2), from isolines at draws of the parameters.

    The logits are taken as linear in the copula's parameters; the margins' quantiles are exact.
    """
    tail = special.ndtr(-normal_quantile(level))
    model, covariance = fit.model, fit.inference.covariance
    if not np.isfinite(covariance).all():
        warn("The fit has no standard errors, so the isolines have no band.", DegenerateFitWarning)
        return None
    moving = np.flatnonzero(model.copula.involves(columns))
    derivatives = central_differences(
        lambda family: _isolines(copula_of(fit, columns, family), kind, chances),
        model.copula, model.theta, copula_hessian(fit), moving, COARSE,
    ).reshape(len(moving), *logits.shape)  # fmt: skip
    margins, positions = [model.margins[k] for k in columns], np.arange(model.size)
    parts = [positions[model.layout.parameter_slices[k]] for k in columns]
    used = np.concatenate([*parts, positions[model.layout.copula][moving]])
    if not len(used):
        return None
    variances, axes = np.linalg.eigh(covariance[np.ix_(used, used)])
    normal = special.ndtri(sobol(len(used), 0, bits=30).random_base2(9) + 2.0**-31)
    curves = []
    for shift in normal * np.sqrt(np.maximum(variances, 0)) @ axes.T:
        *own, rest = np.split(shift, np.cumsum([len(part) for part in parts]))
        families = [
            margin.likelihood.fitted(np.clip(margin.optimum.x + t, *margin.likelihood.region[:2]))
            for margin, t in zip(margins, own)
        ]
        curves.append(_points(families, logits + np.tensordot(rest, derivatives, 1)))
    draws = np.swapaxes(curves, 0, 1)
    return np.array([_envelope(*period, tail, kind) for period in zip(lines, draws)])


def _envelope(line: Array, draws: Array, tail: float, kind: str) -> Array:
    """The quantiles of falling curves, along the rising diagonals through the points of `line`."""
    middle = len(line) // 2
    unit = np.maximum(np.subtract(*np.nanquantile(draws[:, middle], [0.9, 0.1], axis=0)), 1e-300)
    if kind == "and":
        # The isoline ends at the lowest values, and its band must not be cut off there.
        beyond = 4 * np.diag(line[middle] - line.min(axis=0) + unit)
        line = np.vstack([line[0] - beyond[1], line, line[-1] - beyond[0]])
    across, along = (line / unit) @ [-1, 1], (line / unit).sum(axis=1)
    curves = draws[np.isfinite(draws).all(axis=(1, 2))] / unit
    heights, slopes = [], np.array([1, -1] if kind == "and" else [-1, 1])
    for curve in curves:
        own = curve @ [-1, 1]
        # Beyond its ends a curve runs on along an axis, outwards or inwards as the line does.
        beyond = np.minimum(across - own[0], 0), np.maximum(across - own[-1], 0)
        heights.append(np.interp(across, own, curve.sum(axis=1)) + slopes @ beyond)
    edges = np.quantile(heights, [tail, 1 - tail], axis=0)
    return line + (edges - along)[..., None] / 2 * unit
