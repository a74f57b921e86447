"""The table of a vine's edges, for a summary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._families._parameter import Parameter
from ._edges import Edge

_LONGEST_GIVEN = 36


def edge_table(
    edges: Sequence[Edge], names: Sequence[object], columns: Mapping[str, Mapping[str, float]]
) -> pd.DataFrame:
    """A line for each parameter of each edge.

    `columns` are further columns by their headings, each keyed by `Parameter.label`.
    """
    lines = []
    for edge in sorted(edges, key=lambda edge: edge.tree):
        copula = edge.copula
        head: dict[str, Any] = {
            "tree": edge.tree,
            "edge": _label(edge, names),
            "family": copula._title,
        }
        lower, upper = copula.tail_dependence
        measures = {"tau": copula.tau, "lower tail": lower, "upper tail": upper}
        for name, value in copula._given().items() or [("", np.nan)]:
            label = Parameter(name, columns=(edge.a, edge.b), given=edge.given).label(names)
            more = {heading: column.get(label, np.nan) for heading, column in columns.items()}
            lines.append({**head, "name": name, "estimate": value, **more, **measures})
            head, measures = dict.fromkeys(head, ""), {}
    return pd.DataFrame(lines)


def _label(edge: Edge, names: Sequence[object]) -> str:
    """A long list of given columns is cut short: a pair has only one edge."""
    pair, _, given = edge.label(names).partition(" | ")
    if len(given) <= _LONGEST_GIVEN or len(edge.given) < 2:
        return edge.label(names)
    return f"{pair} | {names[edge.given[0]]} and {len(edge.given) - 1} more"
