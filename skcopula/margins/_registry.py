"""Margins by their strings."""

from __future__ import annotations

from typing import Any

from .._families._registry import Registry
from ._base import Margin
from ._continuous._beta import Beta
from ._continuous._exponential import Exponential
from ._continuous._gamma import Gamma
from ._continuous._gev import GEV
from ._continuous._gpd import GPD
from ._continuous._logistic import Logistic
from ._continuous._lognormal import LogNormal
from ._continuous._lomax import Lomax
from ._continuous._normal import Normal
from ._continuous._student import Student
from ._continuous._uniform import Uniform
from ._continuous._weibull import Weibull
from ._empirical import Empirical
from ._garch._margin import GARCH
from ._scipy import Scipy, find_scipy, is_scipy, scipy_names

REGISTRY: Registry[Margin] = Registry("margin")
for _family in (
    Normal,
    Student,
    Logistic,
    LogNormal,
    Gamma,
    Weibull,
    Lomax,
    Exponential,
    Beta,
    GEV,
    GPD,
    Uniform,
    Empirical,
    GARCH,
):
    REGISTRY.add(_family, _family.name, _family.aliases)


def as_margin(spec: Any) -> Margin:
    """The margin that a string, an instance or a SciPy distribution stands for."""
    if isinstance(spec, Margin):
        spec._checked()._check()
        return spec
    if isinstance(spec, str):
        margin = REGISTRY.find(spec)
        if margin is None and find_scipy(spec) is None:
            raise REGISTRY.unknown(spec, scipy_names())
        return Scipy(spec) if margin is None else margin
    if is_scipy(spec):
        return Scipy(spec)
    if isinstance(spec, type) and issubclass(spec, Margin):
        raise ValueError(f"A margin must be an instance, not a class: write {spec.__name__}().")
    if hasattr(spec, "icdf"):
        raise ValueError(
            "SciPy's newer distribution classes, such as scipy.stats.Normal, cannot be margins. "
            "Use the classic form, such as scipy.stats.norm, or a family from skcopula.margins."
        )
    raise ValueError(
        "A margin must be a string such as 'normal', a family from skcopula.margins, or a "
        f"continuous distribution such as scipy.stats.gamma; got {spec!r}."
    )
