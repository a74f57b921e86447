"""Any distribution of SciPy as a margin."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value
from . import _defaults
from ._base import Margin
from ._discrete._counts import count_quantile
from ._likelihood import MarginLikelihood, RowMarginLikelihood
from ._scipy_likelihood import ScipyLikelihood
from ._scipy_objects import is_discrete, ranges, read_distribution, shape_names
from ._statistics import constant_floor, either, thinned

# Where the user's filters make errors of warnings, SciPy's own about a trial value are among them.
_FAILURES = (ArithmeticError, RuntimeError, ValueError, Warning)


class Scipy(Margin):
    """A distribution of `scipy.stats`, with SciPy's parameters: shapes, loc and scale.

    The built-in families are faster. Fix `loc` where it is known: a free end of the support
    often runs into the data, and the fit is then reported as on a boundary. A discrete
    distribution has no scale, and its `loc` is 0 unless given.

    Parameters
    ----------
    dist : str or SciPy distribution
        The distribution or its name. A frozen distribution is wholly fixed, and so is an instance
        of the newer classes, such as ``scipy.stats.Normal(mu=1, sigma=2)``. SciPy's own
        distributions are kept by name.
    params : dict, optional
        Values to hold fixed, by name. The fitted margin has them all.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcopula.margins import Scipy
    >>> Scipy("fisk", {"loc": 0})
    Scipy(dist='fisk', params={'loc': 0})
    >>> Scipy(stats.laplace(0, 2)).var()
    8.0
    """

    def __init__(self, dist: Any, params: Mapping[str, float | None] | None = None) -> None:
        if params is not None and not isinstance(params, Mapping):
            raise ValueError(
                f"Scipy needs a dict for params, such as {{'loc': 0}}; got {params!r}."
            )
        self.dist, frozen = read_distribution(dist)
        self.params = {**frozen, **(params or {})} if frozen or params is not None else None
        self.parameters = ranges(self._scipy).parameters
        self._check()

    def set_params(self, **params: Any) -> Scipy:
        """Change `dist` or `params`, or one of the distribution's values by its name."""
        names = [p.name for p in self.parameters if p.name in params]
        values = {name: params.pop(name) for name in names}
        if values:
            params["params"] = {**(params.get("params", self.params) or {}), **values}
        return super().set_params(**params)

    @property
    def domain(self) -> tuple[float, float]:  # type: ignore[override]
        """The open interval in which data must lie, whatever the free parameters."""
        given: list[Any] = [None if np.ndim(v) else v for v in self._given().values()]
        if self._is_discrete:
            ends = ranges(self._scipy).ends if None in given else self._support(*given[:-1], 0.0)
            return float(given[-1] + ends[0]), float(given[-1] + ends[1])
        *shapes, loc, scale = given
        if loc is None:
            return -math.inf, math.inf
        ends = ranges(self._scipy).ends if None in shapes else self._support(*shapes, 0.0, 1.0)
        if scale is None:
            return loc if ends[0] >= 0 else -math.inf, loc if ends[1] <= 0 else math.inf
        return float(loc + scale * ends[0]), float(loc + scale * ends[1])

    @property
    def _kind(self) -> str:  # type: ignore[override]
        return "count" if is_discrete(self._scipy) else "continuous"

    @property
    def _spread(self) -> str | None:  # type: ignore[override]
        return None if self._is_discrete else "scale"

    @property
    def _location(self) -> str | None:  # type: ignore[override]
        if self._is_discrete:  # Its last free shape, such as the p of n and p.
            return next((k for k, v in reversed(self._given().items()) if v is None), None)
        is_anchored = self._given()["loc"] is not None and ranges(self._scipy).ends[0] >= 0
        return "scale" if is_anchored else "loc"

    @property
    def _scipy(self) -> Any:
        return getattr(stats, self.dist) if isinstance(self.dist, str) else self.dist

    @property
    def _title(self) -> str:
        from ._registry import REGISTRY  # It imports this module.

        name = self._scipy.name
        return f"scipy.{name}" if REGISTRY.find(name) else name

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """One of the distribution's methods, with NumPy kept quiet."""
        with np.errstate(all="ignore"):
            return getattr(self._scipy, method)(*arguments, **options)

    def _rows(self, method: str, x: Array, values: Sequence[Value]) -> Array:
        """A method's result for each x; NaN where SciPy gives up."""
        try:
            return np.asarray(self._call(method, x, *values), dtype=float)
        except _FAILURES:
            if x.size <= 1:
                return np.full(x.shape, np.nan)
        result, half = np.empty(x.shape), np.arange(x.size).reshape(x.shape) < x.size // 2
        for part in (half, ~half):
            result[part] = self._rows(method, x[part], _defaults.at(values, part))
        return result

    def _check(self) -> None:
        given, title = self._given(), f"SciPy's {self._scipy.name}"
        for name in self.params or ():
            if name not in given:
                raise ValueError(
                    f"{title} has no parameter {name!r}. Its parameters: {', '.join(given)}."
                )
        names = shape_names(self._scipy)
        for parameter in self.parameters:
            value = given[parameter.name]
            # An infinite shape, as in truncnorm(0, inf), is left to SciPy's own rule below.
            if not (parameter.name in names and isinstance(value, Real) and math.isinf(value)):
                parameter.check(value, title)
        if self._is_discrete and given["loc"] % 1:
            raise ValueError(f"{title} needs a whole number for loc; got loc={given['loc']}.")
        shapes = [given[name] for name in names]
        if None not in shapes and np.isnan(self._support(*shapes)[0]):
            raise ValueError(
                f"{title} does not allow {dict(zip(given, shapes))}. SciPy's manual has its rule."
            )

    def _given(self) -> dict[str, Any]:
        given = {p.name: (self.params or {}).get(p.name) for p in self.parameters}
        return {**given, "loc": 0} if self._is_discrete and given["loc"] is None else given

    def _with(self, values: Mapping[str, Value]) -> Scipy:
        merged = {**self._given(), **values}
        return super()._with({"params": {k: v for k, v in merged.items() if v is not None}})

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        for name in ranges(self._scipy).integers:
            if self._given()[name] is None:
                raise ValueError(
                    f"SciPy's {self._scipy.name} needs an integer {name}, which cannot be "
                    f"estimated. Fix it, as in Scipy({self._scipy.name!r}, {{{name!r}: 3}})."
                )
        return (RowMarginLikelihood if self._is_discrete else ScipyLikelihood)(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        """SciPy's own fit, to standardised quantiles that stand for the data."""
        if self._is_discrete:
            return super()._start(x, weights)
        sample, given = thinned(x, weights, 300), self._given()
        loc = either(given["loc"], np.median(sample))
        scale = either(given["scale"], np.abs(sample - loc).mean() or abs(loc) or 1.0)
        standard = {**given, "loc": 0.0, "scale": 1.0}
        fixed = {f"f{name}": standard[name] for name in given if given[name] is not None}
        fits = []
        # SciPy's first steps are a share of each value, so a location near 0 hardly moves.
        for origin in [loc] if "floc" in fixed else [loc, loc - 4 * scale]:
            with contextlib.suppress(*_FAILURES, TypeError):
                *shapes, shift, stretch = self._call("fit", (sample - origin) / scale, **fixed)
                fits.append([*shapes, origin + scale * shift, scale * stretch])
        if not fits:
            return super()._start(x, weights)
        return max(fits, key=lambda fit: np.fmax(self._log_density(sample, *fit), -1e3).sum())

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        if not self._is_discrete:
            return constant_floor("scale", x)
        # A closed end, such as p = 1, puts all the probability on one count.
        return {p.name: (p.lower + 1e-10, p.upper - 1e-10) for p in self.parameters}

    def _support(self, *values: Value) -> tuple[Value, Value]:
        return self._call("support", *values)

    def _log_density(self, x: Array, *values: Value) -> Array:
        return self._rows("logpmf" if self._is_discrete else "logpdf", x, values)

    def _uniforms(self, x: Array, *values: Value) -> Uniforms:
        if self._is_discrete:
            return self._count_uniforms(np.floor(x), values)
        with np.errstate(all="ignore"):
            u = np.clip(self._rows("cdf", x, values), 0, 1)
            v, high = 1 - u, ~(u < 0.9)
            if high.any():
                v[high] = np.clip(self._rows("sf", x[high], _defaults.at(values, high)), 0, 1)
            far, noisy = np.minimum(u, v) < _defaults.TAIL, np.zeros(x.shape, dtype=bool)
            if far.any():
                u[far], v[far], noisy[far] = self._checked_tails(
                    x[far], u[far], v[far], _defaults.at(values, far)
                )
            return _defaults.with_exact_tails(self, x, values, u, v, noisy)

    def _count_uniforms(self, k: Array, values: Sequence[Value]) -> Uniforms:
        """SciPy's CDF, and in a tail that it has rounded away, a sum of the nearest terms."""
        if len(k) > 8 and _defaults.is_constant(values):
            distinct, index = np.unique(k, return_inverse=True)  # Some CDFs are a sum for each k.
            if len(distinct) < len(k):
                return self._count_uniforms(distinct, values).rows(index)
        logs = []
        for method, steps in ("cdf", -np.arange(1000.0)), ("sf", np.arange(1.0, 1001)):
            with np.errstate(all="ignore"):
                tail = np.clip(self._rows(method, k, values), 0, 1)
                logs.append(np.log(tail))
                if (lost := ~(tail > 1e-290) | ((tail < 1e-9) & (1 - (1 - tail) == tail))).any():
                    own = [np.reshape(v, (-1, 1)) for v in _defaults.at(values, lost)]
                    terms = self._call("logpmf", k[lost, None] + steps, *own)
                    logs[-1][lost] = np.fmax(
                        special.logsumexp(terms, axis=1), np.log(tail[lost] - 1e-15)
                    )
        return _defaults.from_nearer_tail(*logs)

    def _checked_tails(
        self, x: Array, u: Array, v: Array, values: Sequence[Value]
    ) -> tuple[Array, Array, Array]:
        """SciPy's u and v in the tails, on the right side, and where they have lost digits.

        A CDF that is a numerical integral misses the bulk from far out, and gives 0 for 1. One
        that was rounded on its way, as Burr's is, no longer has the density as its slope.
        """
        *shapes, loc, scale = values
        is_high = x > loc + scale * self._call("median", *shapes)
        u, v = np.where(is_high == (v < u), [u, v], [is_high, ~is_high])
        tail = np.minimum(u, v)
        hazard = np.exp(self._log_density(x, *values) - np.log(tail))
        ends = np.array([x - 1e-4 / hazard, x + 1e-4 / hazard])
        rise = (ends[1] - ends[0]) * hazard
        noisy = (tail > 0) & ~(np.abs(rise / 2e-4 - 1) > 0.5)  # Else x has too few digits to tell.
        for method, side in (("cdf", noisy & ~is_high), ("sf", noisy & is_high)):
            if side.any():
                a, b = (self._rows(method, end[side], _defaults.at(values, side)) for end in ends)
                noisy[side] = ~(np.abs(np.abs(np.log(b / a)) / rise[side] - 1) < 1e-5)
        return u, v, noisy

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        if self._is_discrete:
            return count_quantile(self, U, values, self._support(*values)[0])
        x, high = np.empty(U.shape), U.u > 0.5
        x[~high] = self._rows("ppf", U.u[~high], _defaults.at(values, ~high))
        x[high] = self._rows("isf", U.v[high], _defaults.at(values, high))
        return _defaults.corrected(self, x, U, values)

    def _mean(self, *values: Value) -> Value:
        return self._call("mean", *values)

    def _variance(self, *values: Value) -> Value:
        return self._call("var", *values)

    def _tail_indices(self, *values: Value) -> tuple[Value, Value]:
        if self._is_discrete:  # SciPy knows which of the first two moments exist.
            mean, variance = self._mean(*values), self._variance(*values)
            return math.inf, np.select([~np.isfinite(mean), ~np.isfinite(variance)], [1, 2], np.inf)
        with np.errstate(all="ignore"):
            return _defaults.tail_indices(self, values)

    def _advice(self, name: str, end: str) -> str:
        if name in ("loc", "scale"):
            return (
                "The support touches the data, or the margin has collapsed on tied values. Fix "
                "loc or scale through params, or use another family."
            )
        return "The data favour a limit of this family. Fix the value, or use another family."
