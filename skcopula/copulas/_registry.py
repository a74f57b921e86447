"""The built-in copulas by their strings."""

from __future__ import annotations

from .._families._registry import Registry
from ._archimedean._bb1 import BB1
from ._archimedean._bb6 import BB6
from ._archimedean._bb7 import BB7
from ._archimedean._bb8 import BB8
from ._archimedean._clayton import Clayton
from ._archimedean._frank import Frank
from ._archimedean._gumbel import Gumbel
from ._archimedean._joe import Joe
from ._base import Copula
from ._dynamic._dcc import DCC
from ._elliptical._gaussian import Gaussian
from ._elliptical._student import Student
from ._extreme_value._galambos import Galambos
from ._extreme_value._husler_reiss import HuslerReiss
from ._extreme_value._tawn import Tawn
from ._independence import Independence
from ._plackett import Plackett
from ._rotatable import ROTATIONS, RotatableCopula, rotated_name
from ._vine._vine import Vine

_FAMILIES: tuple[type[Copula], ...] = (
    Independence,
    Gaussian,
    Student,
    Clayton,
    Gumbel,
    Joe,
    Frank,
    Plackett,
    BB1,
    BB6,
    BB7,
    BB8,
    Tawn,
    Galambos,
    HuslerReiss,
    Vine,
)


def _build() -> Registry[Copula]:
    registry: Registry[Copula] = Registry("copula")
    for family in _FAMILIES:
        names = (family.name, *family.aliases)
        if not issubclass(family, RotatableCopula):
            registry.add(family, family.name, family.aliases)
            continue
        for rotation in ROTATIONS:
            aliases = [f"{name}{rotation}" for name in names]
            if rotation == 0:
                aliases += family.aliases
            if rotation == 180:
                aliases += [f"survival_{name}" for name in names]
            registry.add(family, rotated_name(family.name, rotation), aliases, rotation=rotation)
    registry.add(DCC, "dcc", ("dcc_gaussian", "dcc_normal"))
    registry.add(DCC, "dcc_student", ("dcc_t",), base="student")
    return registry


REGISTRY = _build()


def as_copula(spec: object) -> Copula:
    """The copula that a string, a class or an instance stands for, with valid arguments."""
    if isinstance(spec, list | tuple) or (isinstance(spec, str) and spec.lower() == "auto"):
        raise ValueError(
            f"One copula is needed here; got {spec!r}. To choose among several, use CopulaSearch."
        )
    if isinstance(spec, str):
        family = REGISTRY.find(spec)
        if family is None:
            raise REGISTRY.unknown(spec)
        return family
    if isinstance(spec, type) and issubclass(spec, Copula):
        spec = spec()
    if not isinstance(spec, Copula):
        raise ValueError(
            "A copula must be a string such as 'gaussian' or 'clayton180', or an instance of "
            f"skcopula.copulas.Copula such as Clayton(); got {spec!r} of type "
            f"{type(spec).__module__}.{type(spec).__name__}."
        )
    return spec._checked()
