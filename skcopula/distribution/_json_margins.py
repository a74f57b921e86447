"""The saved forms of the margins that hold more than a few numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import margins
from ..margins._scipy import scipy_names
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
            raise user_defined(f"the distribution {family.dist.name!r} is not one of SciPy's own")
        return {"distribution": family.dist, "parameters": write_numbers(family._given())}

    def read(self, node: Node) -> Any:
        rule = "the name of a continuous or discrete distribution in the installed scipy.stats"
        name = node["distribution"].choice(scipy_names(), rule)
        return self._build(node, dist=name, params=read_params(node, self._build(node, dist=name)))


MARGINS.add("gpd", Form(margins.GPD, "shape", "scale"))
MARGINS.add("constant", Form(margins.Constant, "value"))
MARGINS.add("empirical", _Empirical(margins.Empirical))
MARGINS.add("scipy", _Scipy(margins.Scipy))
