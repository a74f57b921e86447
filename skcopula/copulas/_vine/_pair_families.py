"""From what a user writes to the families of a vine's edges."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import Copula
from .._rotatable import ROTATIONS, RotatableCopula


def _is_pair_family(family: Copula) -> bool:
    return not (family._is_dynamic or hasattr(family, "_edge_table")) and family._dim in (None, 2)


def as_pair_family(spec: Any) -> Copula:
    """The copula of an edge, from a string, a class or an instance."""
    from .._registry import as_copula  # It imports the vine.

    family = as_copula(spec)
    if not _is_pair_family(family):
        raise ValueError(
            "An edge of a vine needs a copula of two columns that does not vary with time, such as "
            f"'gaussian' or Gumbel(2); got {spec!r}."
        )
    family._check_dim(2)
    return family


def read_families(families: Any) -> list[Copula]:
    """The candidates for an edge. A string or a class without a rotation stands for all four."""
    from .._registry import REGISTRY

    if isinstance(families, str) and families.lower() == "auto":
        families = [family for family in REGISTRY.classes if _is_pair_family(family())]
    is_one = isinstance(families, str | type) or not np.iterable(families)
    found: list[Copula] = []
    for spec in [families] if is_one else families:
        family = as_pair_family(spec)
        rotated = [family]
        if isinstance(family, RotatableCopula) and not (family is spec or family.rotation):
            rotated = [family._with({"rotation": rotation}) for rotation in ROTATIONS]
        found += [one for one in rotated if one not in found]
    if not found:
        raise ValueError("Vine needs at least one family in families, or families='auto'.")
    return found


def has_free_value(family: Copula) -> bool:
    """Whether a value is still to be estimated."""
    return any(value is None for value in family._given().values())


def swapped(copula: Copula | None) -> Copula | None:
    """The copula of the two columns in the other order."""
    return None if copula is None else copula._select([1, 0])


def from_bicop(copula: Any) -> Any:
    """Our copula for a pyvinecopulib `Bicop`. Anything else is left as it is."""
    if isinstance(copula, Copula) or not all(hasattr(copula, n) for n in ("family", "rotation")):
        return copula
    from .._registry import REGISTRY

    family = REGISTRY.find(copula.family.name)
    if family is None:
        raise ValueError(
            f"pyvinecopulib's family {copula.family.name!r} has no counterpart here. Fit with "
            "family_set=pyvinecopulib.parametric, or put None in its place to choose one."
        )
    values = dict(zip(family._given(), np.ravel(copula.parameters).tolist()))
    return type(family)(**values, **({"rotation": copula.rotation} if copula.rotation else {}))
