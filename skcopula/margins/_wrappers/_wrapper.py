"""The base of the margins whose parameters are those of other margins, and a few of their own."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, TypeVar

from ...numerics._arrays import Value
from .._base import Margin
from .._constant import Constant

W = TypeVar("W", bound="Wrapper")


class Wrapper(Margin):
    """A margin around others. `_inner` names the argument that holds the main one."""

    _inner = "base"

    def set_params(self: W, **params: Any) -> W:
        """Change arguments, or those of the inner margin: as `shape`, or as `base__shape`."""
        own = {name: value for name, value in params.items() if name in self._defaults()}
        inner = {
            name.removeprefix(f"{self._inner}__"): value
            for name, value in params.items()
            if name not in own
        }
        margin = own.get(self._inner, getattr(self, self._inner))
        if inner and isinstance(margin, Margin | str):
            margin = margin if isinstance(margin, Margin) else read_part(margin, self, self._inner)
            return super().set_params(**{**own, self._inner: copy.copy(margin).set_params(**inner)})
        return super().set_params(**params)


def read_part(spec: Any, wrapper: Margin, name: str, may_be_ranks: bool = False) -> Margin:
    """The margin that a wrapper's argument stands for."""
    from .._registry import as_margin  # It imports the wrappers.

    margin, title = as_margin(spec), type(wrapper).__name__
    if margin._is_dynamic:
        raise ValueError(
            f"{title} cannot take the time-varying {margin._title} margin as its {name}. Use a "
            "family with one distribution for all rows."
        )
    if isinstance(margin, Constant):
        raise ValueError(
            f"{title} cannot take a constant as its {name}. For an atom at 0 beside other values, "
            "use ZeroInflated; for a few fixed values, use Ordinal."
        )
    if not margin._has_density and not may_be_ranks:
        raise ValueError(
            f"{title} needs a parametric {name}; got {margin._title}. An empirical margin already "
            "keeps the zeros, the bounds and the humps of its column: use it on its own."
        )
    return margin


def filled(margin: Margin, values: Sequence[Value]) -> Margin:
    """A copy of the margin with all these values, in the order of its parameters."""
    return margin._with({p.name: value for p, value in zip(margin.parameters, values)})
