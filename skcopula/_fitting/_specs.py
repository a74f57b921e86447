"""The `margins` argument: a margin for each column, and grid keys that reach inside it."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data._columns import Columns
from .._families._family import arguments_of
from .._notes import listing
from ..copulas import Copula
from ..copulas._registry import as_copula
from ..margins import Margin
from ..margins._registry import as_margin


def is_auto(spec: Any) -> bool:
    return isinstance(spec, str) and spec.lower() == "auto"


def is_list(spec: Any) -> bool:
    return isinstance(spec, Sequence | np.ndarray) and not isinstance(spec, str)


def specs_by_column(margins: Any, columns: Columns, default: Any = "auto") -> list[Any]:
    """One entry for each column, from one for all, a list, or a dict by column."""
    if isinstance(margins, MarginChanges):
        return margins.apply(columns, default)
    if isinstance(margins, pd.Series):
        named = columns.align(margins, "margins", partial=True)
        if named is not None:
            return [named.get(j, default) for j in range(len(columns))]
        margins = margins.tolist()
    if isinstance(margins, Mapping):
        named = columns.by_position({k: v for k, v in margins.items() if k is not None})
        return [named.get(j, margins.get(None, default)) for j in range(len(columns))]
    if not is_list(margins):
        return [margins] * len(columns)
    if len(margins) != len(columns):
        raise ValueError(
            f"margins has {len(margins)} entries, but the data have {len(columns)} columns. Give "
            "one margin for all columns, a list with one for each, or a dict by column."
        )
    return list(margins)


def resolve_margins(margins: Any, columns: Columns, default: Any = "auto") -> list[Margin | None]:
    """Each column's family, or None where it is to be chosen from the data."""
    families: list[Margin | None] = []
    is_common = isinstance(margins, str)  # One string for all columns is read only once.
    specs = [margins] if is_common else specs_by_column(margins, columns, default)
    for j, spec in enumerate(specs):
        try:
            families.append(None if is_auto(spec) else as_margin(spec))
        except ValueError as error:
            raise ValueError(f"{columns.title(j)}: {error}") from None
    return families * len(columns) if is_common else families


class MarginChanges:
    """A `margins` argument with grid keys that only the columns' labels can explain.

    In `margins__a__b` the column may be "a__b", or "a" with the argument "b"; `fit` decides.
    """

    def __init__(self, base: Any, changes: dict[str, Any]) -> None:
        self.base = base
        self.changes = changes

    def __repr__(self) -> str:
        return f"{self.base!r} with {self.changes!r}"

    def apply(self, columns: Columns, default: Any) -> list[Any]:
        specs = specs_by_column(self.base, columns, default)
        texts = {str(label): j for j, label in enumerate(columns.labels)}
        changes = [(*self._locate(key, texts, columns), v) for key, v in self.changes.items()]
        for positions, argument, value in changes:
            for j in positions:
                specs[j] = _changed_margin(specs[j], argument, value)
        return specs

    def _locate(self, key: str, texts: dict[str, int], columns: Columns) -> tuple[list[int], str]:
        """The columns that a key is about, and the margin's argument that it names, if any."""
        column, _, argument = key.rpartition("__")
        for text, rest in (key, ""), (column, argument):
            if text in texts:
                return [texts[text]], rest
            if text.isdecimal():
                return [columns.position(int(text))], rest
        if _takes(self.base, key):
            return list(range(len(columns))), key
        raise ValueError(
            f"The key 'margins__{key}' names no column. The columns: {listing(columns.labels, 30)}."
        )


def _margin(spec: Any) -> Margin:
    """The margin, unchecked: a later `set_params` may still repair a bad value."""
    return spec if isinstance(spec, Margin) else as_margin(spec)


def _takes(spec: Any, argument: str) -> bool:
    """Whether `spec` is one family for all columns, with such an argument."""
    if is_auto(spec) or is_list(spec) or isinstance(spec, Mapping | pd.Series | MarginChanges):
        return False
    return argument in _margin(spec).get_params()


def _changed_margin(spec: Any, argument: str, value: Any) -> Any:
    if not argument:
        return value
    if is_auto(spec):
        raise ValueError(
            f"{argument!r} cannot be set on the margin 'auto'. Name that column's family first."
        )
    return copy.copy(_margin(spec)).set_params(**{argument: value})


def _entries(margins: Any) -> dict[str, Any]:
    """The positions or keys of a list or dict of margins, by their text in a grid key."""
    keys = margins if isinstance(margins, Mapping) else range(len(margins) * is_list(margins))
    return {str(key): key for key in keys}


def _changed_margins(margins: Any, key: str, value: Any) -> Any:
    """`margins` after one grid key. Nothing that the caller gave is changed."""
    if isinstance(margins, MarginChanges):
        earlier = {k: v for k, v in margins.changes.items() if k != key}
        return MarginChanges(margins.base, {**earlier, key: value})
    if isinstance(margins, Margin) and _takes(margins, key):
        return _changed_margin(margins, key, value)
    if is_list(margins) or isinstance(margins, Mapping):
        entries = _entries(margins)
        column, _, argument = (key, "", "") if key in entries else key.rpartition("__")
        if column in entries:
            changed: Any = dict(margins) if isinstance(margins, Mapping) else list(margins)
            changed[entries[column]] = _changed_margin(changed[entries[column]], argument, value)
            return changed
    return MarginChanges(margins, {key: value})


class NestedKeysMixin:
    """Lets `set_params` reach inside `copula` and `margins`, also when they are strings."""

    copula: Any
    margins: Any

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The estimator's arguments; with `deep`, those of its families too."""
        # scikit-learn reads the signature at every call, which costs a tenth of a small fit.
        params = {name: getattr(self, name) for name in sorted(arguments_of(type(self)))}
        for name, value in list(params.items()) if deep else ():
            if hasattr(value, "get_params") and not isinstance(value, type):
                params |= {f"{name}__{k}": v for k, v in value.get_params().items()}
        margins, changes = self.margins, {}
        if deep and isinstance(margins, MarginChanges):
            margins, changes = margins.base, margins.changes
        if deep and (is_list(margins) or isinstance(margins, Mapping)):
            for text, key in _entries(margins).items():
                params[f"margins__{text}"] = spec = margins[key]
                if isinstance(spec, Margin):
                    params |= {f"margins__{text}__{k}": v for k, v in spec.get_params().items()}
        return params | {f"margins__{key}": value for key, value in changes.items()}

    def set_params(self, **params: Any) -> Any:
        """Set arguments, such as `copula__rotation`, `margins__0` or `margins__loss__shape`."""
        nested = sorted(k for k in params if k.startswith(("copula__", "margins__")))
        super().set_params(**{k: v for k, v in params.items() if k not in nested})  # type: ignore[misc]
        copula = {k.removeprefix("copula__"): params[k] for k in nested if k.startswith("copula__")}
        if copula:
            family = self.copula if isinstance(self.copula, Copula) else as_copula(self.copula)
            self.copula = copy.copy(family).set_params(**copula)
        for key in nested[len(copula) :]:  # In sorted order a family comes before its arguments.
            self.margins = _changed_margins(
                self.margins, key.removeprefix("margins__"), params[key]
            )
        return self
