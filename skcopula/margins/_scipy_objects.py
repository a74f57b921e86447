"""SciPy's distribution objects: finding them by name, and reading their parameters' ranges."""

from __future__ import annotations

import copy
import difflib
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._families._parameter import Ends, Parameter
from ..numerics._arrays import Array

CLASSIC = (stats.rv_continuous, stats.rv_discrete)
_NEAR = np.add.outer([-1.0, 0.0, 1.0, 2.0], [-1e-6, 0.0, 1e-6]).ravel()
_PROBES = np.array([-2e6, -1e6, *_NEAR, 0.5, 3.5, 1e6, 2e6])
_CLOSED: tuple[Ends, ...] = ("neither", "lower", "upper", "both")
_SETTINGS = {
    "parameterization": "S1",
    "pdf_default_method": "piecewise",
    "cdf_default_method": "piecewise",
}
"""The attributes through which levy_stable is set up, with their defaults."""
_CLASSIC_NAMES = {
    "Normal": "norm",
    "Logistic": "logistic",
    "Uniform": "uniform",
    "Binomial": "binom",
}


def scipy_names() -> list[str]:
    """The names of SciPy's distributions of one variable."""
    return [name for name, found in vars(stats).items() if isinstance(found, CLASSIC)]


def find_scipy(text: str) -> Any:
    """The distribution, continuous or discrete, that the string names; else None."""
    name = text.strip().lower().removeprefix("scipy.").removeprefix("stats.")
    found = vars(stats).get(name.replace("-", "_").replace(" ", "_"))
    return found if isinstance(found, CLASSIC) else None


def is_scipy(spec: Any) -> bool:
    """Whether this is a distribution of SciPy: classic, frozen or not, or of the newer classes."""
    return isinstance(getattr(spec, "dist", spec), CLASSIC) or hasattr(spec, "iccdf")


def read_distribution(spec: Any) -> tuple[Any, dict[str, Any]]:
    """A distribution, by name if it is SciPy's own unchanged, and the values that it holds."""
    if hasattr(spec, "iccdf"):
        return _read_newer(spec)
    family = find_scipy(spec) if isinstance(spec, str) else getattr(spec, "dist", spec)
    if not isinstance(family, CLASSIC):
        near = (
            difflib.get_close_matches(spec.lower(), scipy_names()) if isinstance(spec, str) else []
        )
        guess = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
        raise ValueError(
            "Scipy needs a distribution such as scipy.stats.gamma, frozen or not, or its name; "
            f"got {spec!r}.{guess}"
        )
    values: dict[str, Any] = {}
    if hasattr(spec, "dist"):
        standard = {"loc": 0.0} if is_discrete(family) else {"loc": 0.0, "scale": 1.0}
        values = {
            **standard,
            **dict(zip([*shape_names(family), *standard], spec.args)),
            **spec.kwds,
        }
    own: Any = getattr(stats, family.name, None)
    if type(own) is not type(family) or (own.a, own.b) != (family.a, family.b):
        return family, values
    if all(getattr(d, k, v) == v for k, v in _SETTINGS.items() for d in (own, family)):
        return family.name, values
    return copy.copy(family), values  # The settings must outlive any later change to SciPy's.


def _read_newer(spec: Any) -> tuple[Any, dict[str, Any]]:
    """The classic form of one of the classes that SciPy 1.15 introduced, or of an instance."""
    kind = spec if isinstance(spec, type) else type(spec)
    name = _CLASSIC_NAMES.get(kind.__name__.removeprefix("Standard"))
    name = name if kind.__module__.startswith("scipy.stats._new") else None
    if spec is kind:
        if name is None:
            raise ValueError(
                f"The parameters of SciPy's class {kind.__name__} cannot be estimated. Give an "
                "instance, which is held fixed, or the classic form, such as scipy.stats.gamma."
            )
        return name, {}
    lower, upper = spec.support()
    if np.ndim(lower) or np.ndim(spec.median()):
        raise ValueError(f"A margin is one distribution, but {spec!r} is an array of them.")
    if name == "norm":
        return name, {"loc": float(spec.mean()), "scale": float(spec.standard_deviation())}
    if name == "binom":
        return name, {"n": int(spec.n), "p": float(spec.p), "loc": 0.0}
    if name is not None:
        ends = (0.0, 1.0) if name == "logistic" else (float(lower), float(upper - lower))
        return name, dict(zip(("loc", "scale"), ends))
    if any(base.__name__ == "DiscreteDistribution" for base in kind.__mro__):
        adapter: Any = _DiscreteAdapter(a=float(lower), b=float(upper), name=kind.__name__)
        adapter.variable = spec
        return adapter, {"loc": 0.0}
    adapter = _ContinuousAdapter(a=float(lower), b=float(upper), name=kind.__name__)
    adapter.variable = spec
    return adapter, {"loc": 0.0, "scale": 1.0}


class _Adapter:
    """The classic interface to an instance of the newer classes."""

    variable: Any

    def _cdf(self, x: Array) -> Any:
        return self.variable.cdf(x)

    def _sf(self, x: Array) -> Any:
        return self.variable.ccdf(x)

    def _ppf(self, q: Array) -> Any:
        return self.variable.icdf(q)

    def _isf(self, q: Array) -> Any:
        return self.variable.iccdf(q)

    def _munp(self, order: int) -> Any:
        return self.variable.moment(order)


class _ContinuousAdapter(_Adapter, stats.rv_continuous):
    def _logpdf(self, x: Array) -> Any:
        return self.variable.logpdf(x)


class _DiscreteAdapter(_Adapter, stats.rv_discrete):
    def _pmf(self, x: Array) -> Any:
        return self.variable.pmf(x)


def is_discrete(dist: Any) -> bool:
    return isinstance(dist, stats.rv_discrete)


def shape_names(dist: Any) -> list[str]:
    return (dist.shapes or "").replace(",", " ").split()


class Ranges(NamedTuple):
    parameters: tuple[Parameter, ...]
    integers: tuple[str, ...]
    ends: tuple[float, float]
    """The widest standard support that any shapes give."""


@lru_cache(maxsize=256)
def ranges(dist: Any) -> Ranges:
    """The shapes' ranges, from a grid of values: `support` is NaN wherever they are not allowed."""
    names = shape_names(dist)
    probes = _PROBES if len(names) <= 4 else np.array([-1e6, 0.0, 1e-6, 1.0, 1e6])
    grid = [axis.ravel() for axis in np.meshgrid(*[probes] * len(names))]
    with np.errstate(all="ignore"):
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
    parameters += [Parameter("loc"), Parameter("scale", 0)][: 1 if is_discrete(dist) else 2]
    return Ranges(tuple(parameters), tuple(integers), ends)


def _parameter(name: str, allowed: Array) -> Parameter:
    """The range that the allowed probes show. An end between probes is not seen."""
    ends, closed = [-math.inf, math.inf], 0
    for side, end in enumerate([allowed.min(), allowed.max()] if allowed.size else []):
        inward = (end - round(end)) * (1 - 2 * side)
        if end in _NEAR and inward >= 0:
            ends[side] = float(round(end))
            closed += (side + 1) * (inward == 0)
    return Parameter(name, ends[0], ends[1], _CLOSED[closed])
