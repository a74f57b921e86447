"""The saved forms of the time-varying families, each with the rows that it has seen."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np

from ..copulas._dynamic._dcc import DCC
from ..margins import GARCH
from ..margins._dynamic import History
from ..margins._garch._static import SkewedStudent
from ._json_codec import (
    COPULAS,
    MARGINS,
    MAX_COLUMNS,
    Form,
    read_params,
    write_number,
    write_numbers,
)
from ._strict_json import Node

MAX_LAG = 1000
MAX_ORDER = 100
"""The largest p, o or q of a GARCH margin."""
INNOVATIONS = ("normal", "student", "t", "skewt", "skew-student", "empirical")
"""The spellings that a file keeps. A GARCH margin takes more, which are not part of the format."""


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
            if history.shifts is not None:
                state["feature_effects"] = write_number(history.shifts)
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
            keys = "series", "initial_mean", "initial_variance"
            state = node["state"].fields(keys, ("feature_effects",))
            mean, variance = state["initial_mean"], state["initial_variance"]
            if not math.isfinite(mean.number()):
                mean.refuse("finite")
            if not 0 <= variance.number() < math.inf:
                variance.refuse("finite and not negative")
            series = state["series"].numbers()
            shifts = state["feature_effects"].numbers() if "feature_effects" in state else None
            if shifts is not None and len(shifts) != len(series):
                state["feature_effects"].refuse("a number for each value of the series")
            history = History(series, float(mean.number()), float(variance.number()), shifts)
            return garch._fitted_to(history)
        return garch


class _DCC(Form):
    """The state holds each column's observed normal scores, and the rows where it has none."""

    keys = ("base", "parameters", "state")

    def write(self, family: Any) -> dict[str, Any]:
        state = None
        if family._history is not None:
            state = [
                {"scores": write_number(z[z == z]), "missing": np.flatnonzero(z != z).tolist()}
                for z in family._history.values
            ]
        values = family._given() | {"corr": family._matrix if np.ndim(family.corr) else family.corr}
        return {"base": family._base_name, "parameters": write_numbers(values), "state": state}

    def read(self, node: Node) -> Any:
        base = node["base"].choice(("gaussian", "student"))
        fields = node["parameters"].fields([p.name for p in DCC(base).parameters])
        values = {name: self._value(name, field) for name, field in fields.items()}
        dcc = self._build(node, base=base, **values)
        if node["state"].value is None:
            return dcc
        columns = [self._column(column) for column in node["state"].items(MAX_COLUMNS)]
        if len(columns) != dcc._dim or len({len(column) for column in columns}) > 1:
            node["state"].refuse(f"{dcc._dim} columns, each with the same number of rows")
        return dcc._fitted_to(np.array(columns))

    def _value(self, name: str, node: Node) -> Any:
        return COPULAS.forms["gaussian"]._value(name, node)

    @staticmethod
    def _column(node: Node) -> Any:
        fields = node.fields(("scores", "missing"))
        scores, missing = (
            np.empty(0) if fields[key].value == [] else fields[key].numbers()
            for key in ("scores", "missing")
        )
        is_missing = np.isin(np.arange(len(scores) + len(missing)), missing)
        if is_missing.sum() != len(missing):
            fields["missing"].refuse("distinct row numbers, counted from 0")
        column = np.full(len(is_missing), np.nan)
        column[~is_missing] = scores
        return column


COPULAS.add("dcc", _DCC(DCC))
MARGINS.add("garch", _GARCH(GARCH))
MARGINS.add("skewt", Form(SkewedStudent, "df", "skew", "loc", "scale"))
