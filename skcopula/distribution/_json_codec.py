"""The tables that say how each family is written to JSON and read back.

A registered family whose constructor takes only its parameters, and perhaps a rotation, needs no
entry. Any other has a `Form`, which its own file adds to `COPULAS` or `MARGINS`. A file only ever
selects a row of these tables, so loading one runs no code of its choice.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._families._family import Family
from ..copulas._registry import REGISTRY as COPULA_REGISTRY
from ..margins._registry import REGISTRY as MARGIN_REGISTRY
from ._strict_json import Node

MAX_COLUMNS = 100_000


def write_number(value: Any) -> Any:
    """A number, or an array of finite ones, as strict JSON. Python's floats round-trip exactly."""
    if isinstance(value, np.ndarray):
        return value.astype(float).tolist()
    if isinstance(value, Integral):
        return int(value)
    return float(value) if math.isfinite(value) else str(float(value))


def write_numbers(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: write_number(value) for name, value in values.items()}


class Form:
    """A family whose `parameters` are numbers, each an argument of its constructor.

    An entry must have all `keys`, and may have the `optional` ones. A key that is added to an
    existing family is optional, and its absence means what earlier files meant.
    """

    keys: tuple[str, ...] = ("parameters",)
    optional: tuple[str, ...] = ()

    def __init__(self, family: Callable[..., Any], *parameters: str) -> None:
        self.family, self.parameters = family, parameters

    def write(self, family: Any) -> dict[str, Any]:
        return {
            "parameters": {name: write_number(getattr(family, name)) for name in self.parameters}
        }

    def read(self, node: Node) -> Any:
        fields = node["parameters"].fields(self.parameters)
        values = {name: self._value(name, field) for name, field in fields.items()}
        return self._build(node, **values, **self._options(node))

    def _value(self, name: str, node: Node) -> Any:
        return node.number()

    def _options(self, node: Node) -> dict[str, Any]:
        return {}

    def _build(self, node: Node, **arguments: Any) -> Any:
        try:
            return self.family(**arguments)
        except ValueError as error:
            raise ValueError(f"{node.path}: {error}") from None


class Rotated(Form):
    keys = ("rotation", "parameters")

    def write(self, family: Any) -> dict[str, Any]:
        return {"rotation": int(family.rotation), **super().write(family)}

    def _options(self, node: Node) -> dict[str, Any]:
        return {"rotation": node["rotation"].integer(0, 270)}


class Codec:
    """The forms of all copulas, or of all margins, by the name that a file has for each."""

    def __init__(self, classes: Iterable[type[Family]]) -> None:
        self.forms: dict[str, Form] = {}
        for family in classes:
            names = [parameter.name for parameter in _declared(family)]
            others = set(family._defaults()).symmetric_difference(names)
            if others <= {"rotation"}:
                self.add(family.name, (Rotated if others else Form)(family, *names))

    def add(self, name: str, form: Form) -> None:
        """Give a family its form, in place of any that it has."""
        self.forms[name] = form

    def write(self, family: Family) -> dict[str, Any]:
        """A family's entry. A form calls this for the families inside its own."""
        for name, form in self.forms.items():
            if type(family) is form.family:  # A subclass may have other mathematics.
                family._values()
                return {"family": name, **form.write(family)}
        raise user_defined(f"{type(family).__name__} is not a built-in family")

    def read(self, node: Node) -> Any:
        """The family of an entry."""
        rule = f"one of {', '.join(self.forms)} (another may need a newer skcopula)"
        form = self.forms[node["family"].choice(self.forms, rule)]
        node.fields(("family", *form.keys), form.optional)
        return form.read(node)


def _declared(family: type[Family]) -> tuple[Any, ...]:
    """The parameters of a class, unless they depend on the instance."""
    return family.parameters if isinstance(family.parameters, tuple) else ()


def read_params(node: Node, blank: Family) -> dict[str, float]:
    """The values of a family that takes them as one dict."""
    fields = node["parameters"].fields([parameter.name for parameter in blank.parameters])
    return {name: field.number() for name, field in fields.items()}


def user_defined(problem: str) -> ValueError:
    return ValueError(
        f"{problem}, and a JSON file holds no code. Use pickle or joblib.dump among people who "
        "trust each other, or replace it by a built-in family"
    )


COPULAS = Codec(COPULA_REGISTRY.classes)
MARGINS = Codec(MARGIN_REGISTRY.classes)
