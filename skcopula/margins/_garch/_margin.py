"""The GARCH margin."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..._arguments import is_count
from ..._families._family import brief
from ..._families._observations import Bounds, Intervals
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from .._base import Margin
from .._dynamic import DynamicMargin, History
from .._empirical import Empirical
from ._coefficients import Layout
from ._innovations import EmpiricalInnovations, Innovations, find_innovations
from ._likelihood import GARCHLikelihood
from ._recursion import Coefficients, Path, filter_history, regressors, simulate
from ._semiparametric import SemiparametricLikelihood
from ._static import scaled, scaled_residuals

_shared_layout = lru_cache(maxsize=64)(Layout)


class GARCH(DynamicMargin):
    """A time series with an autoregressive mean and a GJR-GARCH variance.

    ::

        x[t] = mu + sum ar[k] x[t-k] + e[t],    e[t] = sqrt(h[t]) z[t]
        h[t] = omega + sum (alpha[k] + gamma[k] (e[t-k] < 0)) e[t-k]^2 + sum beta[k] h[t-k]

    The recursions run over the column's own observations, in row order. The distribution changes
    from row to row, so there is no `pdf`, `cdf` or `ppf`: use the fitted estimator's `transform`,
    `conditional_mean`, `conditional_variance`, `predictive` and `forecast`.

    Parameters
    ----------
    lags : int or sequence of int, default=()
        The autoregressive lags. An integer k stands for 1, ..., k.
    p, o, q : int, default=1, 0, 1
        The numbers of alpha, gamma and beta terms. With all three 0 the variance is `omega`.
    dist : {"normal", "student", "skewt", "empirical"}, default="normal"
        The distribution of z, which has mean 0 and variance 1. "student" (or "t") has the
        parameter `df` > 2. "skewt" (or "skew-student") is Hansen's (1994), with `df` and
        -1 < `skew` < 1. "empirical" is the semiparametric model of Chen and Fan (2006): the
        coefficients maximise the normal quasi-likelihood, z has the residuals' own distribution,
        and the margin adds nothing to a log-likelihood.
    params : dict, optional
        Values to hold fixed, by name: "mu", "ar[k]", "omega", "alpha[k]", "gamma[k]", "beta[k]",
        "df", "skew". The rest are estimated. A fitted margin has them all.

    Examples
    --------
    >>> from skcopula.margins import GARCH
    >>> [parameter.name for parameter in GARCH(lags=[1, 10], dist="t").parameters]
    ['mu', 'ar[1]', 'ar[10]', 'omega', 'alpha[1]', 'beta[1]', 'df']
    """

    name = "garch"
    _location = "mu"
    _residuals: Empirical | None = None

    def __init__(
        self,
        lags: int | Sequence[int] | None = (),
        p: int = 1,
        o: int = 0,
        q: int = 1,
        dist: str = "normal",
        params: Mapping[str, float | None] | None = None,
    ) -> None:
        self.lags = lags
        self.p = p
        self.o = o
        self.q = q
        self.dist = dist
        self.params = params
        self._check()

    def __eq__(self, other: object) -> bool:
        """Whether both are the same model with the same values, however its arguments are spelt."""
        if not isinstance(other, GARCH) or type(other) is not type(self):
            return NotImplemented
        # The values' names tell the lags and the orders.
        return (self._innovations, self._given()) == (other._innovations, other._given())

    __hash__ = DynamicMargin.__hash__

    # Arguments and values.

    @property
    def _layout(self) -> Layout:
        return _shared_layout(_as_lags(self.lags), int(self.p), int(self.o), int(self.q))

    @property
    def _innovations(self) -> Innovations:
        return find_innovations(self.dist)

    @property
    def _has_density(self) -> bool:  # type: ignore[override]
        return not isinstance(self._innovations, EmpiricalInnovations)

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """The coefficients of the mean and of the variance, then the innovations' parameters."""
        return (*self._layout.parameters, *self._innovations.parameters)

    def _check(self) -> None:
        for name, order in (("p", self.p), ("o", self.o), ("q", self.q)):
            if not is_count(order, 0):
                raise ValueError(f"GARCH needs an integer {name} >= 0; got {name}={order!r}.")
        if self.q and not (self.p or self.o):
            raise ValueError(
                f"GARCH needs p > 0 or o > 0 when q > 0, since beta alone is not identified; got "
                f"p=0, o=0, q={self.q}. For a constant variance use p=0, q=0."
            )
        names = [parameter.name for parameter in self.parameters]
        if self.params is None:
            return
        if not isinstance(self.params, Mapping):
            raise ValueError(
                f"GARCH needs params as a dict with keys among {names}; got {self.params!r}."
            )
        for name in self.params:
            if name not in names:
                raise ValueError(
                    f"This GARCH has no parameter {name!r}. Its parameters: {', '.join(names)}."
                )
        super()._check()
        self._layout.check(self._layout.vector(self._given()))

    def _given(self) -> dict[str, Any]:
        return {p.name: (self.params or {}).get(p.name) for p in self.parameters}

    def _with(self, values: Mapping[str, Value]) -> GARCH:
        merged = {**self._given(), **values}
        return super()._with({"params": {k: v for k, v in merged.items() if v is not None}})

    def _described(self, values: Mapping[str, Any]) -> str:
        layout, dist = self._layout, self._innovations.name
        orders = (("p", layout.p, 1), ("o", layout.o, 0), ("q", layout.q, 1))
        parts = [
            *([f"lags={list(layout.lags)}"] if layout.lags else []),
            *(f"{name}={order}" for name, order, usual in orders if order != usual),
            *([f"dist={dist}"] if dist != "normal" else []),
            *(f"{name}={brief(value)}" for name, value in values.items() if value is not None),
        ]
        return f"{self.name}({', '.join(parts)})" if parts else self.name

    @property
    def _title(self) -> str:
        return self._described({})

    @property
    def _label(self) -> str:
        return self._described(self._given())

    def _split(self) -> tuple[Coefficients, Array]:
        """The coefficients, and the innovations' values."""
        values, layout = np.array(self._values()), self._layout
        return layout.split(values), values[len(layout.parameters) :]

    # Fitting, filtering and forecasting.

    def _likelihood(
        self, x: Array, weights: Array | None, features: Array | None = None
    ) -> GARCHLikelihood:
        if weights is not None:
            raise ValueError(
                "A GARCH margin takes no sample_weight: a row of a time series cannot be repeated. "
                "Leave the weights out, or use a static margin."
            )
        kind = GARCHLikelihood if self._has_density else SemiparametricLikelihood
        return kind(self, x, features)

    def _fitted_to(self, history: History) -> GARCH:
        """A copy that has been fitted to this series."""
        fitted = self._replace(_history=history, _restart=None, _warm_start=None)
        if not self._has_density:
            mean, variance = fitted._replace(_shifts=history.shifts)._moments(history.values)
            fitted._residuals = Empirical((history.values - mean) / np.sqrt(variance))
        return fitted

    def _path(self, history: History) -> Path:
        with np.errstate(all="ignore"):
            path = filter_history(history, self._layout.lags, self._split()[0])
        if not np.isfinite(path.variance).all():
            largest = np.abs(history.values).max()
            raise ValueError(
                f"A GARCH margin needs values whose squares are finite; got {largest:g}."
            )
        return path

    def _initial(self, x: Array) -> History:
        """No rows yet: the state before these values as in a fit, or else the long-run state."""
        c, layout = self._split()[0], self._layout
        if not len(x):
            persistence = layout.persistence @ layout.vector(self._given())
            return History(x, c.mean[0] / (1 - c.mean[1:].sum()), c.omega / (1 - persistence))
        with np.errstate(all="ignore"):
            level = float(x.mean())
            return History(x[:0], level, Path(x, regressors(x, layout.lags, level), c).start)

    def _extended(self, rows: Array) -> History:
        """The history that ends with the observed ones among these values."""
        present = ~np.isnan(rows)
        x, history = rows[present], self._history or self._initial(rows[present])
        kept = 0 if self._restarts(x) else len(history.values)
        shifts = None
        if history.shifts is not None or self._shifts is not None:
            shifts = np.zeros(kept + len(x))
            shifts[:kept] = 0.0 if history.shifts is None else history.shifts[:kept]
            shifts[kept:] = 0.0 if self._shifts is None else self._shifts[present]
        return history._replace(values=np.concatenate([history.values[:kept], x]), shifts=shifts)

    def _after(self, rows: Array) -> GARCH:
        return self._replace(_history=self._extended(rows), _restart=False, _shifts=None)

    def _moments(self, x: Array) -> tuple[Array, Array]:
        path, present = self._path(self._extended(x)), ~np.isnan(x)
        steps: Any = slice(-len(x) - 1, -1)
        if not present.all():  # A hole has the moments of the next value that is observed.
            steps = -1 - np.cumsum(present[::-1])[::-1]
        shifts = 0.0 if self._shifts is None else self._shifts
        return path.mean[steps] + shifts, path.variance[steps]

    def _standardised(self) -> Margin:
        return self._static(0.0, 1.0)

    def _conditional(self, rows: Array) -> Margin:
        mean, variance = self._moments(rows)
        return self._static(mean, np.sqrt(variance))

    def _predictive(self) -> Margin:
        mean, variance = self._positioned(False)._moments(np.array([np.nan]))
        return self._static(float(mean[0]), math.sqrt(variance[0]))

    def _static(self, mean: Value, sd: Value) -> Margin:
        """The margin of mean + sd z."""
        if self._has_density:
            return scaled(self._innovations, self._split()[1], mean, sd)
        if self._residuals is None:
            raise ValueError(
                "GARCH(dist='empirical') has no residuals yet. Fit it with TwoStageCopula, and "
                "use the fitted margins_."
            )
        return scaled_residuals(self._residuals, mean, sd)

    def _observe(
        self, x: Array, bounds: Bounds | None = None
    ) -> tuple[Array, Uniforms, Intervals | None]:
        self._check_censoring(bounds)
        if not self._has_density:
            return self._conditional(x)._observe(x)
        mean, variance = self._moments(x)
        innovations, shape = self._innovations, self._split()[1]
        with np.errstate(all="ignore"):
            z = (x - mean) / np.sqrt(variance)
            log_density = innovations.log_density(z, shape) - np.log(variance) / 2
            return log_density, innovations.uniforms(z, shape), None

    def _evaluate(self, x: Array) -> tuple[Array, Uniforms]:
        return self._observe(x)[:2]

    def _continue(self, U: Uniforms, horizon: int) -> Array:
        c, shape = self._split()
        with np.errstate(all="ignore"):
            if self._has_density:
                z = self._innovations.quantile(U, shape)
            else:
                z = self._standardised()._inverse(U)
            history = self._history or self._initial(np.empty(0))
            shifts = 0.0 if self._shifts is None else self._shifts
            return simulate(history, z.reshape(horizon, -1), self._layout.lags, c, shifts)


def _as_lags(lags: Any) -> tuple[int, ...]:
    if lags is None or is_count(lags, 0):
        return tuple(range(1, (lags or 0) + 1))
    if isinstance(lags, Iterable) and not isinstance(lags, str):
        listed = list(lags)
        if all(is_count(lag, 1) for lag in listed) and len(set(listed)) == len(listed):
            return tuple(sorted(map(int, listed)))
    raise ValueError(
        "GARCH needs lags as an integer k >= 0, for 1 to k, or as a list of distinct integers "
        f">= 1; got {lags!r}."
    )
