"""The saved form of a joint distribution.

Every release must open what an earlier one wrote. So a key that is added is optional, and its
absence means what earlier files meant; an earlier release refuses a key that it does not know.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import copulas
from . import _json_dynamic, _json_margins, _json_vine  # noqa: F401 (Each adds its forms.)
from ._json_codec import COPULAS, MARGINS, MAX_COLUMNS, Form
from ._json_columns import read_label, read_type, write_label, write_type
from ._strict_json import Node, check_limits, parse

if TYPE_CHECKING:
    from ._joint import JointDistribution

FORMAT = "skcopula.JointDistribution"
FORMAT_VERSION = 1


class _Elliptical(Form):
    keys = ("structure", "parameters")

    def write(self, family: Any) -> dict[str, Any]:
        return {"structure": family.structure, **super().write(family)}

    def _value(self, name: str, node: Node) -> Any:
        if name != "corr" or not isinstance(node.value, list):
            return node.number()
        rows = [row.numbers() for row in node.items(MAX_COLUMNS)]
        if any(len(row) != len(rows) for row in rows):
            node.refuse("a square matrix")
        return np.array(rows)

    def _options(self, node: Node) -> dict[str, Any]:
        return {"structure": node["structure"].choice(("unstructured", "exchangeable", "ar1"))}


COPULAS.add("gaussian", _Elliptical(copulas.Gaussian, "corr"))
COPULAS.add("student", _Elliptical(copulas.Student, "corr", "df"))


@contextmanager
def _failing_as(opening: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"{opening}: {str(error).rstrip('.')}.") from None
    except MemoryError:
        raise ValueError(f"{opening}: it is too large for the memory that is free.") from None


def dumps(joint: JointDistribution) -> str:
    """The distribution as JSON."""
    with _failing_as("The distribution cannot be saved as JSON"):
        columns, types = [], []
        for j, margin in enumerate(joint.margins):
            with joint._about(j):
                columns.append(MARGINS.write(margin))
                types.append(write_type(joint._columns.types[j], margin))
        document = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "names": None if joint.names is None else [write_label(x) for x in joint.names],
            "copula": COPULAS.write(joint.copula),
            "margins": columns,
        }
        if any(types):
            document["types"] = types
        text = json.dumps(document, allow_nan=False)
        # Now, and not when it is too late, is the time to learn that a file would not open.
        check_limits(text)
        _read(type(joint), Node(document))
        return text


def loads(kind: type[JointDistribution], text: Any) -> JointDistribution:
    """The distribution that the JSON describes."""
    with _failing_as("The JSON cannot be loaded as a JointDistribution"):
        return _read(kind, parse(text))


def _read(kind: type[JointDistribution], document: Node) -> JointDistribution:
    version = document["format_version"]
    if type(version.value) is int and version.value > FORMAT_VERSION:
        raise ValueError(
            f"its format_version is {version.value!s:.20}, newer than the {FORMAT_VERSION} that "
            "this release reads. Upgrade skcopula"
        )
    version.integer(1, FORMAT_VERSION)
    document["format"].choice((FORMAT,), repr(FORMAT))
    parts = document.fields(("format", "format_version", "names", "copula", "margins"), ("types",))
    names = None
    if parts["names"].value is not None:
        names = [read_label(label) for label in parts["names"].items(MAX_COLUMNS)]
    columns = [MARGINS.read(margin) for margin in parts["margins"].items(MAX_COLUMNS)]
    joint = kind(COPULAS.read(parts["copula"]), columns, names)
    if "types" in parts:
        entries = parts["types"].items(len(columns))
        if len(entries) < len(columns):
            parts["types"].refuse("a list with an entry for each margin")
        joint._columns = joint._columns.with_types(list(map(read_type, entries, joint.margins)))
    return joint
