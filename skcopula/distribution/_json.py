"""The saved form of a joint distribution.

The tables here are the format, and every release must open what an earlier one wrote. They spell
out each key, so that no change to a family can change the format unnoticed. A file only ever
selects a row of these tables, or one of SciPy's continuous distributions.
"""

from __future__ import annotations

import importlib.util
import json
import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import copulas, margins
from ..margins._dynamic import History
from ..margins._scipy import scipy_names
from ._json_codec import (
    COPULAS,
    MARGINS,
    MAX_COLUMNS,
    Form,
    read_params,
    user_defined,
    write_number,
    write_numbers,
)
from ._strict_json import MAX_DEPTH, Node, check_limits, parse

if TYPE_CHECKING:
    from ._joint import JointDistribution

FORMAT = "skcopula.JointDistribution"
FORMAT_VERSION = 1
MAX_LAG = 1000
MAX_ORDER = 100
"""The largest p, o or q of a GARCH margin."""
INNOVATIONS = ("normal", "student", "t", "skewt", "skew-student")
"""The spellings that a file keeps. A GARCH margin takes more, which are not part of the format."""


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


class _Empirical(Form):
    keys = ("values", "weights")

    def write(self, family: Any) -> dict[str, Any]:
        weights = None if family.weights is None else write_number(family.weights)
        return {"values": write_number(family.values), "weights": weights}

    def read(self, node: Node) -> Any:
        weights = None if node["weights"].value is None else node["weights"].numbers()
        if weights is not None and not np.isfinite(weights.sum()):
            node["weights"].refuse("numbers with a finite sum")
        return self._build(node, values=node["values"].numbers(), weights=weights)


class _Scipy(Form):
    keys = ("distribution", "parameters")

    def write(self, family: Any) -> dict[str, Any]:
        if not isinstance(family.dist, str):
            raise user_defined(f"the distribution {family.dist.name!r} is not one of SciPy's own")
        return {"distribution": family.dist, "parameters": write_numbers(family._given())}

    def read(self, node: Node) -> Any:
        rule = "the name of a continuous distribution in the installed scipy.stats"
        name = node["distribution"].choice(scipy_names(), rule)
        return self._build(node, dist=name, params=read_params(node, self._build(node, dist=name)))


class _GARCH(Form):
    keys = ("lags", "p", "o", "q", "innovations", "parameters", "state")

    def write(self, family: Any) -> dict[str, Any]:
        lags, history, state = family.lags, family._history, None
        if lags is not None:
            lags = int(lags) if isinstance(lags, Integral) else [int(lag) for lag in lags]
        if history is not None:
            state = {
                "series": write_number(history.values),
                "initial_mean": float(history.mean),
                "initial_variance": float(history.variance),
            }
        return {
            "lags": lags,
            **{order: int(getattr(family, order)) for order in "poq"},
            "innovations": family.dist if family.dist in INNOVATIONS else family._innovations.name,
            "parameters": write_numbers(family._given()),
            "state": state,
        }

    def read(self, node: Node) -> Any:
        options: dict[str, Any] = {order: node[order].integer(0, MAX_ORDER) for order in "poq"}
        lags = node["lags"]
        if isinstance(lags.value, list):
            options["lags"] = tuple(lag.integer(1, MAX_LAG) for lag in lags.items(MAX_LAG))
        else:
            options["lags"] = None if lags.value is None else lags.integer(0, MAX_LAG)
        options["dist"] = node["innovations"].choice(INNOVATIONS)
        garch = self._build(node, **options, params=read_params(node, self._build(node, **options)))
        if node["state"].value is not None:
            state = node["state"].fields(("series", "initial_mean", "initial_variance"))
            mean, variance = state["initial_mean"], state["initial_variance"]
            if not math.isfinite(mean.number()):
                mean.refuse("finite")
            if not 0 <= variance.number() < math.inf:
                variance.refuse("finite and not negative")
            series = state["series"].numbers()
            garch._history = History(series, float(mean.number()), float(variance.number()))
        return garch


COPULAS.add("gaussian", _Elliptical(copulas.Gaussian, "corr"))
COPULAS.add("student", _Elliptical(copulas.Student, "corr", "df"))
# These are defaults: the files that are imported in `_load_forms` may replace them.
MARGINS.add("gpd", Form(margins.GPD, "shape", "scale"))
MARGINS.add("constant", Form(margins.Constant, "value"))
MARGINS.add("empirical", _Empirical(margins.Empirical))
MARGINS.add("scipy", _Scipy(margins.Scipy))
MARGINS.add("garch", _GARCH(margins.GARCH))
for _name in "margins", "vine", "dynamic":
    if importlib.util.find_spec(f"{__package__}._json_{_name}"):
        importlib.import_module(f"{__package__}._json_{_name}")


def _write_label(label: Any, depth: int = 0) -> Any:
    if isinstance(label, np.generic) and label.dtype.kind in "biufU":
        label = label.item()
    if label is None or type(label) in (str, int, bool):
        return label
    if type(label) is float and not math.isnan(label):
        return {"float": write_number(label)}  # Other programs may rewrite a bare 1.0 as 1.
    if isinstance(label, tuple) and depth < MAX_DEPTH:
        return [_write_label(part, depth + 1) for part in label]
    raise ValueError(
        "a column's label must be a string, an integer, a boolean, a float other than NaN, None, "
        f"or a tuple of these (nested at most {MAX_DEPTH - 2} deep); got one of type "
        f"{type(label).__name__}. Rename the columns, for example with X.rename(columns=str)"
    )


def _read_label(node: Node) -> Hashable:
    if isinstance(node.value, list):
        return tuple(_read_label(part) for part in node.items(MAX_COLUMNS))
    if isinstance(node.value, dict):
        return float(node.fields(("float",))["float"].number())
    if isinstance(node.value, float):
        node.refuse('a string, an integer, a boolean, null, a list, or {"float": number}')
    return node.value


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
        columns = []
        for j, margin in enumerate(joint.margins):
            with joint._about(j):
                columns.append(MARGINS.write(margin))
        document = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "names": None if joint.names is None else [_write_label(x) for x in joint.names],
            "copula": COPULAS.write(joint.copula),
            "margins": columns,
        }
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
    parts = document.fields(("format", "format_version", "names", "copula", "margins"))
    names = None
    if parts["names"].value is not None:
        names = [_read_label(label) for label in parts["names"].items(MAX_COLUMNS)]
    columns = [MARGINS.read(margin) for margin in parts["margins"].items(MAX_COLUMNS)]
    return kind(COPULAS.read(parts["copula"]), columns, names)
