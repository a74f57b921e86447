"""The saved form of a distribution's columns: their labels, dtypes and levels."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data._types import FLOAT, ColumnType
from ..margins import Margin
from ._json_codec import write_number
from ._strict_json import MAX_CONTAINERS, MAX_DEPTH, Node

_WIDTHS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NULLABLE = [name.replace("u", "U").replace("i", "I") for name in _WIDTHS]
_DTYPES = {
    "bool": "boolean",
    "boolean": "boolean",
    **dict.fromkeys(_WIDTHS + _NULLABLE, "integer"),
}


def write_label(label: Any, depth: int = 0) -> Any:
    """A column's label or a category's level as strict JSON."""
    if isinstance(label, np.generic) and label.dtype.kind in "biufU":
        label = label.item()
    if label is None or type(label) in (str, int, bool):
        return label
    if type(label) is float and not math.isnan(label):
        return {"float": write_number(label)}  # Other programs may rewrite a bare 1.0 as 1.
    if isinstance(label, pd.Interval):
        return {
            "interval": [write_label(label.left), write_label(label.right)],
            "closed": label.closed,
        }
    if isinstance(label, tuple) and depth < MAX_DEPTH:
        return [write_label(part, depth + 1) for part in label]
    raise ValueError(
        "a label or level must be a string, an integer, a boolean, a float other than NaN, None, "
        f"an interval, or a tuple of these (nested at most {MAX_DEPTH - 2} deep); got one of type "
        f"{type(label).__name__}. Rename them, for example with X.rename(columns=str) or "
        "cat.rename_categories(str)"
    )


def read_label(node: Node) -> Hashable:
    """The inverse of `write_label`."""
    if isinstance(node.value, list):
        return tuple(read_labels(node))
    if isinstance(node.value, dict) and "interval" in node.value:
        parts = node.fields(("interval", "closed"))
        ends = [read_label(end) for end in parts["interval"].items(2)]
        if len(ends) < 2 or not all(type(end) in (int, float) for end in ends):
            parts["interval"].refuse("a list of two numbers")
        return pd.Interval(*ends, parts["closed"].choice(("left", "right", "both", "neither")))
    if isinstance(node.value, dict):
        return float(node.fields(("float",))["float"].number())
    if isinstance(node.value, float):
        node.refuse('a string, an integer, a boolean, null, a list, or {"float": number}')
    return node.value


def read_labels(node: Node) -> list[Hashable]:
    """A list of labels."""
    return [read_label(part) for part in node.items(MAX_CONTAINERS)]


def write_type(kind: ColumnType, margin: Margin) -> dict[str, Any] | None:
    """A column's type, with what "auto" noted on its margin; None for plain floats."""
    entry: dict[str, Any] = {"dtype": "float64"}
    if kind.kind == "category":
        declared = kind.dtype.categories.tolist()
        positions = {level: k for k, level in enumerate(declared)}
        entry = {
            "dtype": "category",
            "categories": [write_label(level) for level in declared],
            "ordered": kind.is_ordered,
            "order": [positions[level] for level in kind.levels],
        }
        if str(kind.dtype.categories.dtype) in set(_WIDTHS) - {"int64"}:
            entry["categories_dtype"] = str(kind.dtype.categories.dtype)
        return entry
    if kind.kind != "float":
        fallback = "boolean" if kind.kind == "boolean" else "Int64"  # For Arrow-backed columns.
        entry["dtype"] = str(kind.dtype) if str(kind.dtype) in _DTYPES else fallback
    if margin._is_rounded:
        entry["rounded"] = True
    if margin._chosen_on and margin._has_atoms:
        entry["auto"] = dict(zip(("size", "sd"), margin._chosen_on))
    return None if entry == {"dtype": "float64"} else entry


def read_type(node: Node, margin: Margin) -> ColumnType:
    """A column's type. What "auto" noted is set on the margin."""
    if node.value is None:
        return FLOAT
    name = node["dtype"].choice(("float64", "category", *_DTYPES))
    keys = ("categories", "ordered", "order") if name == "category" else ()
    node.fields(("dtype", *keys), ("categories_dtype",) if keys else ("rounded", "auto"))
    if node.get("rounded", False).boolean():
        margin._is_rounded = True
    if "auto" in node.value:
        size, sd = (float(part.number()) for part in node["auto"].fields(("size", "sd")).values())
        if not (0 < size < math.inf and 0 < sd < math.inf):
            node["auto"].refuse("a finite size and sd, both positive")
        margin._chosen_on = size, sd
    if name == "float64":
        return FLOAT
    if name != "category":
        return ColumnType(_DTYPES[name], pd.api.types.pandas_dtype(name))  # type: ignore[arg-type]
    declared = read_labels(node["categories"])
    if None in declared or len(set(declared)) < len(declared):
        node["categories"].refuse("different labels, none of them null")
    order = [k.integer(0, len(declared) - 1) for k in node["order"].items(len(declared))]
    if len(set(order)) < len(declared):
        node["order"].refuse("the position of each category, once")
    categories = pd.Index(declared, tupleize_cols=False)
    if "categories_dtype" in node.value:
        width = node["categories_dtype"].choice(_WIDTHS)
        limits = np.iinfo(width)
        integers = node["categories"].items(len(declared))
        categories = pd.Index([k.integer(limits.min, limits.max) for k in integers], dtype=width)
    kind = ColumnType.category(pd.CategoricalDtype(categories, node["ordered"].boolean()))
    return replace(kind, levels=tuple(kind.levels[k] for k in order), unseen=())
