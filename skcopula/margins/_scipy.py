"""Any continuous distribution of SciPy as a margin."""

from __future__ import annotations

import contextlib
import difflib
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._families._parameter import Ends, Parameter
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value
from . import _defaults
from ._base import Margin
from ._likelihood import MarginLikelihood
from ._scipy_likelihood import ScipyLikelihood
from ._statistics import constant_floor, either, thinned

_NEAR = np.add.outer([-1.0, 0.0, 1.0, 2.0], [-1e-6, 0.0, 1e-6]).ravel()
_PROBES = np.array([-2e6, -1e6, *_NEAR, 0.5, 3.5, 1e6, 2e6])
_CLOSED: tuple[Ends, ...] = ("neither", "lower", "upper", "both")


class Scipy(Margin):
    """A continuous distribution of `scipy.stats`, with SciPy's parameters: shapes, loc, scale.

    The built-in families are faster. Fix `loc` where it is known: a free end of the support
    often runs into the data, and the fit is then reported as on a boundary.

    Parameters
    ----------
    dist : str or scipy.stats.rv_continuous
        The distribution or its name. A frozen distribution is wholly fixed. SciPy's own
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

    _spread = "scale"

    def __init__(self, dist: Any, params: Mapping[str, float | None] | None = None) -> None:
        if params is not None and not isinstance(params, Mapping):
            raise ValueError(
                f"Scipy needs a dict for params, such as {{'loc': 0}}; got {params!r}."
            )
        family = _continuous(getattr(dist, "dist", dist))
        if hasattr(dist, "dist"):
            frozen = zip([*_shape_names(family), "loc", "scale"], dist.args)
            params = {"loc": 0.0, "scale": 1.0, **dict(frozen), **dist.kwds, **(params or {})}
        own: Any = getattr(stats, family.name, None)
        is_own = type(own) is type(family) and (own.a, own.b) == (family.a, family.b)
        self.dist = family.name if is_own else family
        self.params = None if params is None else dict(params)
        self.parameters = _ranges(self._scipy).parameters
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
        *shapes, loc, scale = (None if np.ndim(v) else v for v in self._given().values())
        if loc is None:
            return -math.inf, math.inf
        ends = _ranges(self._scipy).ends if None in shapes else self._support(*shapes, 0.0, 1.0)
        if scale is None:
            return loc if ends[0] >= 0 else -math.inf, loc if ends[1] <= 0 else math.inf
        return float(loc + scale * ends[0]), float(loc + scale * ends[1])

    @property
    def _location(self) -> str:  # type: ignore[override]
        is_anchored = self._given()["loc"] is not None and _ranges(self._scipy).ends[0] >= 0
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
        """One of the distribution's methods, without its warnings."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return getattr(self._scipy, method)(*arguments, **options)

    def _rows(self, method: str, x: Array, values: Sequence[Value]) -> Array:
        """A method's result for each x; NaN where SciPy gives up."""
        try:
            return np.asarray(self._call(method, x, *values), dtype=float)
        except (ArithmeticError, RuntimeError, ValueError):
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
        for parameter in self.parameters:
            parameter.check(given[parameter.name], title)
        shapes = list(given.values())[:-2]
        if None not in shapes and np.isnan(self._support(*shapes, 0.0, 1.0)[0]):
            raise ValueError(
                f"{title} does not allow {dict(zip(given, shapes))}. SciPy's manual has its rule."
            )

    def _given(self) -> dict[str, Any]:
        return {p.name: (self.params or {}).get(p.name) for p in self.parameters}

    def _with(self, values: Mapping[str, Value]) -> Scipy:
        merged = {**self._given(), **values}
        return super()._with({"params": {k: v for k, v in merged.items() if v is not None}})

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        for name in _ranges(self._scipy).integers:
            if self._given()[name] is None:
                raise ValueError(
                    f"SciPy's {self._scipy.name} needs an integer {name}, which cannot be "
                    f"estimated. Fix it, as in Scipy({self._scipy.name!r}, {{{name!r}: 3}})."
                )
        return ScipyLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        """SciPy's own fit, to standardised quantiles that stand for the data."""
        sample, given = thinned(x, weights, 300), self._given()
        loc = either(given["loc"], np.median(sample))
        scale = either(given["scale"], np.abs(sample - loc).mean() or abs(loc) or 1.0)
        standard = {**given, "loc": 0.0, "scale": 1.0}
        fixed = {f"f{name}": standard[name] for name in given if given[name] is not None}
        fits = []
        # SciPy's first steps are a share of each value, so a location near 0 hardly moves.
        for origin in [loc] if "floc" in fixed else [loc, loc - 4 * scale]:
            with contextlib.suppress(ArithmeticError, RuntimeError, ValueError, TypeError):
                *shapes, shift, stretch = self._call("fit", (sample - origin) / scale, **fixed)
                fits.append([*shapes, origin + scale * shift, scale * stretch])
        if not fits:
            return super()._start(x, weights)
        return max(fits, key=lambda fit: np.fmax(self._log_density(sample, *fit), -1e3).sum())

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        return constant_floor("scale", x)

    def _support(self, *values: Value) -> tuple[Value, Value]:
        return self._call("support", *values)

    def _log_density(self, x: Array, *values: Value) -> Array:
        return self._rows("logpdf", x, values)

    def _uniforms(self, x: Array, *values: Value) -> Uniforms:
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
        x, high = np.empty(U.shape), U.u > 0.5
        x[~high] = self._rows("ppf", U.u[~high], _defaults.at(values, ~high))
        x[high] = self._rows("isf", U.v[high], _defaults.at(values, high))
        return _defaults.corrected(self, x, U, values)

    def _mean(self, *values: Value) -> Value:
        return self._call("mean", *values)

    def _variance(self, *values: Value) -> Value:
        return self._call("var", *values)

    def _tail_indices(self, *values: Value) -> tuple[Value, Value]:
        with np.errstate(all="ignore"):
            return _defaults.tail_indices(self, values)

    def _advice(self, name: str, end: str) -> str:
        if name in ("loc", "scale"):
            return (
                "The support touches the data, or the margin has collapsed on tied values. Fix "
                "loc or scale through params, or use another family."
            )
        return "The data favour a limit of this family. Fix the value, or use another family."


def scipy_names() -> list[str]:
    """The names of SciPy's continuous distributions."""
    return [name for name, found in vars(stats).items() if isinstance(found, stats.rv_continuous)]


def find_scipy(text: str) -> Any:
    """The distribution, continuous or discrete, that the string names; else None."""
    name = text.strip().lower().removeprefix("scipy.").removeprefix("stats.")
    found = vars(stats).get(name.replace("-", "_").replace(" ", "_"))
    return found if isinstance(found, stats.rv_continuous | stats.rv_discrete) else None


def is_scipy(spec: Any) -> bool:
    """Whether this is a distribution of SciPy, frozen or not."""
    return isinstance(getattr(spec, "dist", spec), stats.rv_continuous | stats.rv_discrete)


def _continuous(dist: Any) -> Any:
    found = find_scipy(dist) if isinstance(dist, str) else dist
    if isinstance(found, stats.rv_continuous):
        return found
    if isinstance(found, stats.rv_discrete):
        raise ValueError(
            f"SciPy's {found.name} is discrete, but a margin must be continuous. Use 'empirical' "
            "for a column of counts."
        )
    near = difflib.get_close_matches(dist.lower(), scipy_names()) if isinstance(dist, str) else []
    guess = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    raise ValueError(
        "Scipy needs a continuous distribution such as scipy.stats.gamma, frozen or not, or its "
        f"name; got {dist!r}.{guess}"
    )


def _shape_names(dist: Any) -> list[str]:
    return (dist.shapes or "").replace(",", " ").split()


class _Ranges(NamedTuple):
    parameters: tuple[Parameter, ...]
    integers: tuple[str, ...]
    ends: tuple[float, float]
    """The widest standard support that any shapes give."""


@lru_cache(maxsize=256)
def _ranges(dist: Any) -> _Ranges:
    """The shapes' ranges, from a grid of values: `support` is NaN wherever they are not allowed."""
    names = _shape_names(dist)
    probes = _PROBES if len(names) <= 4 else np.array([-1e6, 0.0, 1e-6, 1.0, 1e6])
    grid = [axis.ravel() for axis in np.meshgrid(*[probes] * len(names))]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            lower, upper = np.broadcast_arrays(*dist.support(*grid), *grid)[:2]
        except (TypeError, ValueError):  # Its rule is written for single numbers.
            lower, upper = np.array([dist.support(*point) for point in zip(*grid)]).T
    valid = ~np.isnan(lower)
    parameters, integers = [], []
    for name, axis in zip(names, grid):
        allowed = axis[valid]
        if allowed.size and (allowed == allowed.round()).all():
            integers.append(name)
        parameters.append(_parameter(name, allowed))
    ends = (-math.inf, math.inf)
    if valid.any():
        low, high = float(lower[valid].min()), float(upper[valid].max())
        ends = (round(low, 3) if low > -3 else -math.inf, round(high, 3) if high < 3 else math.inf)
        ends = ends if names else (low, high)
    return _Ranges((*parameters, Parameter("loc"), Parameter("scale", 0)), tuple(integers), ends)


def _parameter(name: str, allowed: Array) -> Parameter:
    """The range that the allowed probes show. An end between probes is not seen."""
    ends, closed = [-math.inf, math.inf], 0
    for side, end in enumerate([allowed.min(), allowed.max()] if allowed.size else []):
        inward = (end - round(end)) * (1 - 2 * side)
        if end in _NEAR and inward >= 0:
            ends[side] = float(round(end))
            closed += (side + 1) * (inward == 0)
    return Parameter(name, ends[0], ends[1], _CLOSED[closed])
