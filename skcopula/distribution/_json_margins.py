"""The saved forms of the margins that hold more than a few numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import margins
from ..margins._discrete._proportional_odds import ProportionalOdds
from ..margins._scipy_objects import scipy_names
from ..margins._wrappers._mixture import MAX_COMPONENTS
from ._json_codec import MARGINS, Form, read_params, user_defined, write_number, write_numbers
from ._strict_json import Node


class _Empirical(Form):
    keys = ("values", "weights")
    optional = ("ties",)

    def write(self, family: Any) -> dict[str, Any]:
        weights = None if family.weights is None else write_number(family.weights)
        entry = {"values": write_number(family.values), "weights": weights}
        return entry if family.ties == "average" else {**entry, "ties": family.ties}

    def read(self, node: Node) -> Any:
        weights = None if node["weights"].value is None else node["weights"].numbers()
        if weights is not None and not np.isfinite(weights.sum()):
            node["weights"].refuse("numbers with a finite sum")
        ties = node.get("ties", "average").choice(("interval", "average"))
        return self._build(node, values=node["values"].numbers(), weights=weights, ties=ties)


class _Scipy(Form):
    keys = ("distribution", "parameters")

    def write(self, family: Any) -> dict[str, Any]:
        if not isinstance(family.dist, str):
            raise user_defined(
                f"the distribution {family.dist.name!r} is not one of SciPy's own, as it comes"
            )
        return {"distribution": family.dist, "parameters": write_numbers(family._given())}

    def read(self, node: Node) -> Any:
        rule = "the name of a continuous or discrete distribution in the installed scipy.stats"
        name = node["distribution"].choice(scipy_names(), rule)
        return self._build(node, dist=name, params=read_params(node, self._build(node, dist=name)))


class _GPD(Form):
    optional = ("threshold",)

    def write(self, family: Any) -> dict[str, Any]:
        known = {"threshold": write_number(family.threshold)} if family.threshold else {}
        return {**known, **super().write(family)}

    def _options(self, node: Node) -> dict[str, Any]:
        return {"threshold": node.get("threshold", 0).number()}


class _Binomial(Form):
    keys = ("n", "parameters")

    def write(self, family: Any) -> dict[str, Any]:
        return {"n": int(family._trials), **super().write(family)}

    def _options(self, node: Node) -> dict[str, Any]:
        return {"n": node["n"].integer(1, 2**53)}


class _Arguments(Form):
    """A family whose entry has one key for each argument of its constructor.

    An argument is a "number", an "array" of numbers, a "margin" or a list of "margins". With a
    question mark it may be null.
    """

    def __init__(self, family: Callable[..., Any], **kinds: str) -> None:
        super().__init__(family)
        self.keys, self.kinds = tuple(kinds), kinds

    def write(self, family: Any) -> dict[str, Any]:
        return {name: self._write(getattr(family, name)) for name in self.keys}

    def _write(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._write(entry) for entry in value]
        if isinstance(value, margins.Margin):
            return MARGINS.write(value)
        return None if value is None else write_number(value)

    def read(self, node: Node) -> Any:
        arguments = {name: self._read(node[name], kind) for name, kind in self.kinds.items()}
        family = self._build(node, **arguments)
        try:
            family._values()
        except ValueError:
            node.refuse("a margin with all its values")
        return family

    def _read(self, node: Node, kind: str) -> Any:
        if kind.endswith("?") and node.value is None:
            return None
        if kind == "margins":
            return [MARGINS.read(entry) for entry in node.items(MAX_COMPONENTS)]
        if kind.startswith("margin"):
            return MARGINS.read(node)
        return node.numbers() if kind == "array" else node.number()


class _Ordinal(_Arguments):
    def _build(self, node: Node, **arguments: Any) -> Any:
        return Form(margins.Ordinal)._build(node, **arguments)

    def write(self, family: Any) -> dict[str, Any]:
        """Labels are written as their codes: the column's type holds the labels."""
        entry = super().write(family._with({"levels": family._numeric_levels()}))
        return {"family": "ordinal", **entry}


MARGINS.add("gpd", _GPD(margins.GPD, "shape", "scale"))
MARGINS.add("binomial", _Binomial(margins.Binomial, "p"))
MARGINS.add("ordinal", _Ordinal(margins.Ordinal, levels="array", probabilities="array"))
# A regression's levels at given features are written as the ordinal margin that they are.
MARGINS.add("proportional_odds", _Ordinal(ProportionalOdds, levels="array", probabilities="array"))
MARGINS.add("zero_inflated", _Arguments(margins.ZeroInflated, base="margin", zero="number"))
MARGINS.add("mixture", _Arguments(margins.Mixture, components="margins", weights="array"))
MARGINS.add(
    "truncated", _Arguments(margins.Truncated, base="margin", lower="number?", upper="number?")
)
MARGINS.add(
    "spliced",
    _Arguments(
        margins.Spliced,
        body="margin",
        lower="number?",
        upper="number?",
        lower_tail="margin?",
        upper_tail="margin?",
    ),
)
MARGINS.add("constant", Form(margins.Constant, "value"))
MARGINS.add("empirical", _Empirical(margins.Empirical))
MARGINS.add("scipy", _Scipy(margins.Scipy))
