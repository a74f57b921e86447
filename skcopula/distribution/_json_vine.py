"""Vines in JSON: the number of columns, and each edge with its columns' positions and copula."""

from __future__ import annotations

from typing import Any

from ..copulas._vine._edges import MAX_TREES
from ..copulas._vine._marginal_copula import VineMarginal
from ..copulas._vine._vine import MAX_COLUMNS, Vine
from ._json_codec import COPULAS, Form
from ._strict_json import Node


class _Vine(Form):
    keys = ("dim", "edges")

    def write(self, family: Vine) -> dict[str, Any]:
        edges = [
            {"a": a, "b": b, "given": list(given), "copula": COPULAS.write(copula)}
            for a, b, given, copula in family._edges
        ]
        return {"dim": family._dim or 2, "edges": edges}

    def read(self, node: Node) -> Vine:
        dim = node["dim"].integer(2, MAX_COLUMNS)
        edges = []
        for edge in node["edges"].items(dim * (dim - 1) // 2):
            fields = edge.fields(("a", "b", "given", "copula"))
            columns = fields["a"], fields["b"], *fields["given"].items(MAX_TREES - 1)
            a, b, *given = (column.integer(0, dim - 1) for column in columns)
            edges.append((a, b, tuple(given), COPULAS.read(fields["copula"])))
        return self._build(node, edges=edges)._for_columns(range(dim))


class _Marginal(Form):
    keys = ("columns", "vine")

    def write(self, family: VineMarginal) -> dict[str, Any]:
        if not family.vine._atoms.keys().isdisjoint(family._hidden):
            raise ValueError(
                "This marginal of a vine sums over discrete columns that it does not have. Save "
                "the whole distribution, and take the marginal after loading it"
            )
        return {"columns": list(family.columns), "vine": COPULAS.write(family.vine)}

    def read(self, node: Node) -> VineMarginal:
        node["vine"]["family"].choice([Vine.name])
        vine = COPULAS.read(node["vine"])
        columns = [column.integer(0, vine._dim - 1) for column in node["columns"].items(vine._dim)]
        if len(set(columns)) < max(len(columns), 2):
            node["columns"].refuse("a list of two or more different columns")
        return VineMarginal(vine, columns)


COPULAS.add(Vine.name, _Vine(Vine))
COPULAS.add(VineMarginal.name, _Marginal(VineMarginal))
