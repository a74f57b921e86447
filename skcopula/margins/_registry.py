"""Margins by their strings."""

from __future__ import annotations

import re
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
from ._continuous._sinh_arcsinh import SinhArcsinh
from ._continuous._student import Student
from ._continuous._uniform import Uniform
from ._continuous._weibull import Weibull
from ._discrete._binomial import Binomial
from ._discrete._negative_binomial import NegativeBinomial
from ._discrete._ordinal import Ordinal
from ._discrete._poisson import Poisson
from ._empirical import Empirical
from ._garch._margin import GARCH
from ._scipy import Scipy
from ._scipy_objects import find_scipy, is_scipy, scipy_names
from ._wrappers._mixture import Mixture
from ._wrappers._zero_inflated import ZeroInflated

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
    SinhArcsinh,
    Poisson,
    NegativeBinomial,
    Binomial,
    Ordinal,
    Empirical,
    GARCH,
):
    REGISTRY.add(_family, _family.name, _family.aliases)


_BUILT = ("zero_gamma", "zero_lognormal", "zero_poisson", "normal2", "lognormal2")


def _find(text: str) -> Margin | None:
    """A family by its name, SciPy's, "zero_" and a family, or a family and a count."""
    if (margin := REGISTRY.find(text)) is not None:
        return margin
    if find_scipy(text) is not None:
        return Scipy(text)
    text = text.strip().lower()
    if match := re.fullmatch(r"zero[\s_-]*(?:inflated[\s_-]*)?(.+)", text):
        return None if (base := _find(match[1])) is None else ZeroInflated(base)
    if match := re.fullmatch(r"(.*[a-z])(\d\d?)", text):
        return None if (base := _find(match[1])) is None else Mixture([base] * int(match[2]))
    return None


def as_margin(spec: Any) -> Margin:
    """The margin that a string, an instance or a SciPy distribution stands for."""
    if isinstance(spec, Margin):
        spec._checked()._check()
        return spec
    if isinstance(spec, str):
        margin = _find(spec)
        if margin is None:
            raise REGISTRY.unknown(spec, [*_BUILT, *scipy_names()])
        return margin
    table = getattr(spec, "dist", spec)
    if is_scipy(spec) and hasattr(table, "xk"):  # Made by rv_discrete(values=...).
        shift = spec.support()[0] - table.xk[0]
        return Ordinal(table.xk + shift, table.pk)
    if is_scipy(spec):
        return Scipy(spec)
    if isinstance(spec, type) and issubclass(spec, Margin):
        raise ValueError(f"A margin must be an instance, not a class: write {spec.__name__}().")
    raise ValueError(
        "A margin must be a string such as 'normal', a family from skcopula.margins, or a "
        f"distribution such as scipy.stats.gamma; got {spec!r}."
    )
