"""The regular vine copula."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._arguments import is_count
from ..._families._observations import Observations
from ..._families._parameter import Parameter
from ..._notes import listing
from ...numerics._arrays import Array, Value
from .._base import Copula
from .._generic import _points
from .._independence import Independence
from . import _matrix
from ._base import VineColumns
from ._construction import Atoms, Construction
from ._edge_table import edge_table
from ._edges import MAX_TREES, Edge, closure, read_edges
from ._forward_pass import Recursion
from ._likelihood import VineLikelihood
from ._marginal_copula import VineMarginal
from ._pair_families import as_pair_family, has_free_value, read_families
from ._vine_choice import bind_chosen

STRUCTURES = ("regular", "c", "d")
MAX_COLUMNS = 1000


class Vine(VineColumns):
    """A regular vine: a copula of many columns, with a family of its own for each pair.

    The first tree joins the columns. Each later tree joins pairs given other columns. Whatever is
    left None is chosen or estimated in a fit, and the fitted vine has it filled in.

    Parameters
    ----------
    edges : list of (a, b, given, copula), optional
        Two columns, a tuple of columns, and the copula of F(a | given) and F(b | given): a
        family, its string, or None to choose it. A column is a position, or a label of the table.
        Edges left out are independence. By default the trees are chosen by Dissmann's method, up
        to the last that pays for itself.
    families : "auto" or list, default="auto"
        The candidates where a family is chosen. "gumbel" stands for all its rotations, and
        "gumbel180" or ``Gumbel()`` for one. "auto" is every built-in family of pairs.
    structure : {"regular", "c", "d"}, default="regular"
        The trees to choose among: any, stars, or paths.
    max_trees : int, optional
        All later trees are independence.
    n_jobs : int, optional
        The edges of a tree are fitted side by side in so many processes. By default, joblib's
        configuration decides.

    Attributes
    ----------
    matrix, pair_copulas
        The vine in pyvinecopulib's convention.
    order : list of int
        An order of the columns in which `rosenblatt` needs no integral.

    Notes
    -----
    `tau`, `spearman_rho` and `tail_dependence` are matrices for more than two columns. Entries
    outside the first tree come from fixed quasi-random points, and have about three digits.

    Examples
    --------
    >>> from skcopula.copulas import Clayton, Gaussian, Gumbel, Vine
    >>> vine = Vine([(0, 1, (), Gumbel(2)), (1, 2, (), Clayton(3)), (0, 2, (1,), Gaussian(0.3))])
    >>> round(vine.logpdf([0.2, 0.3, 0.4]), 4)
    1.083
    >>> vine.matrix.tolist()
    [[2, 3, 3], [3, 2, 0], [1, 0, 0]]
    """

    name = "vine"
    aliases = ("rvine", "regular_vine")
    _n_columns: int | None = None
    """The table's number of columns, once `edges` are known to hold positions in it."""
    _charge = 0.0
    """The optimism of the log-likelihood that comes from having chosen these edges and families."""
    _atoms: Atoms = {}  # noqa: RUF012
    _is_joint = _needs_errors = False

    def __init__(
        self,
        edges: Any = None,
        *,
        families: Any = "auto",
        structure: str = "regular",
        max_trees: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.edges = read_edges(edges) if isinstance(edges, Iterator) else edges
        self.families = families
        self.structure = structure
        self.max_trees = max_trees
        self.n_jobs = n_jobs
        self._check()

    @classmethod
    def from_matrix(cls, matrix: ArrayLike, pair_copulas: Any = None) -> Vine:
        """The vine with a structure matrix and pair copulas in pyvinecopulib's convention.

        Parameters
        ----------
        matrix : array of shape (d, d)
            As `pyvinecopulib.Vinecop.matrix`, with the columns counted from 1.
        pair_copulas : list of lists, optional
            For each tree, each edge's family, string, None, or pyvinecopulib `Bicop`. Trees left
            out are independence. By default every family is chosen.

        Returns
        -------
        Vine
        """
        return cls(_matrix.edges_of(matrix, pair_copulas))

    @property
    def matrix(self) -> Array:
        """The (d, d) structure matrix in pyvinecopulib's convention, which counts from 1."""
        return _matrix.matrix_of(self._placed_edges, self._dim or 2, None)[0]

    @property
    def pair_copulas(self) -> list[list[Copula | None]]:
        """For each tree, the edges' copulas in the order and orientation of `matrix`."""
        return _matrix.matrix_of(self._placed_edges, self._dim or 2, Independence())[1]

    @property
    def order(self) -> list[int]:
        """An order of the columns in which `rosenblatt` needs no integral; pyvinecopulib's."""
        return [int(j) - 1 for j in self.matrix[::-1].diagonal()[::-1]]

    def rosenblatt(self, U: ArrayLike, order: Sequence[int] | None = None) -> Array:
        """Each column's CDF given the columns before it: independent uniforms, if U is a sample.

        `order` says which columns come before which; the result keeps U's order. By default it is
        U's own, which may need integrals. ``order=vine.order`` is exact and quick.
        """
        return self._in_order("rosenblatt", U, order)

    def inverse_rosenblatt(self, U: ArrayLike, order: Sequence[int] | None = None) -> Array:
        """The inverse of `rosenblatt` with the same `order`: independent uniforms to a sample."""
        return self._in_order("inverse_rosenblatt", U, order)

    def _in_order(self, method: str, U: Any, order: Sequence[int] | None) -> Array:
        if order is None:
            return getattr(super(), method)(U)
        u = _points.read(self, U)
        if not np.iterable(order) or sorted(order) != list(range(len(u.u))):
            raise ValueError(f"order must list the positions 0 to {len(u.u) - 1}; got {order!r}.")
        result = getattr(self._select(order), method)(u.u[list(order)].T)[:, np.argsort(order)]
        return result[0] if u.is_single else result

    def __repr__(self) -> str:
        if self._refusal or len(self._edges) <= 200:
            return super().__repr__()
        return f"Vine(<{len(self._edges)} edges in {max(e.tree for e in self._edges)} trees>)"

    def __eq__(self, other: object) -> bool:
        """Where nothing is left to choose, the edges alone decide."""
        if not isinstance(other, Vine):
            return NotImplemented
        if self._refusal or other._refusal or not (self._is_chosen and other._is_chosen):
            return super().__eq__(other)
        return self._edges == other._edges

    __hash__ = VineColumns.__hash__

    # Arguments

    def _check(self) -> None:
        if not isinstance(self.structure, str) or self.structure not in STRUCTURES:
            raise ValueError(
                f"Vine needs a structure among {listing(STRUCTURES)}; got {self.structure!r}."
            )
        if self.max_trees is not None and not is_count(self.max_trees, 1):
            raise ValueError(f"Vine needs max_trees >= 1, or None for all; got {self.max_trees!r}.")
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise ValueError(
                f"Vine needs for n_jobs None or an integer, not 0; got {self.n_jobs!r}."
            )
        if not (isinstance(self.families, str) and self.families == "auto"):
            read_families(self.families)
        if self.edges is not None:
            edges = read_edges(self.edges)
            if max((edge.tree for edge in edges), default=0) > MAX_TREES:
                raise ValueError(f"A vine has at most {MAX_TREES} trees. Leave the later ones out.")
            closure(edges)
            self._edges  # noqa: B018

    @cached_property
    def _edges(self) -> list[Edge]:
        """The edges within `max_trees`, each with a family or None."""
        edges = []
        for edge in read_edges(() if self._checked().edges is None else self.edges):
            try:
                copula = None if edge.copula is None else as_pair_family(edge.copula)
            except ValueError as error:
                raise ValueError(f"The edge ({edge.label()}): {error}") from None
            if edge.tree <= (self.max_trees or edge.tree):
                edges.append(edge._replace(copula=copula))
        return edges

    @property
    def _placed_edges(self) -> list[Edge]:
        """`_edges`, once it is clear that there are some and that their columns are positions."""
        if self.edges is None:
            raise ValueError(
                "This Vine has no edges yet. Give some, or fit it with TwoStageCopula and use the "
                "fitted copula_."
            )
        if labels := [j for j in self._named if not is_count(j, 0)]:
            raise ValueError(
                f"The vine names the columns {listing(labels)}, which only a table can explain. "
                "Use it in TwoStageCopula or JointDistribution, or number the columns from 0."
            )
        return self._edges

    @cached_property
    def _named(self) -> list[Any]:
        return list(dict.fromkeys(j for edge in self._edges for j in edge.columns))

    @property
    def _copulas(self) -> list[Copula]:
        return [edge.copula for edge in self._edges]

    @property
    def _is_chosen(self) -> bool:
        """Whether the structure and every family are known."""
        return self.edges is not None and all(edge.copula is not None for edge in self._edges)

    @cached_property
    def _has_values(self) -> bool:
        return self._is_chosen and not any(has_free_value(copula) for copula in self._copulas)

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """The edges' parameters in order, each with its edge's columns."""
        return tuple(
            replace(parameter, columns=(edge.a, edge.b), given=edge.given)
            for edge in self._edges
            for parameter in (() if edge.copula is None else edge.copula._parameters_in(2))
        )

    def _given(self) -> dict[str, Any]:
        if not self._is_chosen:
            return {"edges": None}
        return {
            f"{name}[{edge.label().replace(' ', '')}]": value
            for edge in self._edges
            for name, value in edge.copula._given().items()
        }

    def _values(self) -> tuple[Value, ...]:
        self._construction  # noqa: B018
        return ()

    @property
    def _label(self) -> str:
        shown = {"structure": "regular", "max_trees": None}
        changed = [f"{k}={getattr(self, k)!r}" for k, v in shown.items() if getattr(self, k) != v]
        return self.name + (f"({', '.join(changed)})" if changed else "")

    # Columns

    @property
    def _dim(self) -> int | None:
        if self._n_columns or not self._named:
            return self._n_columns
        return (
            max(self._named) + 1 if all(is_count(j, 0) for j in self._named) else len(self._named)
        )

    def _check_dim(self, dim: int) -> None:
        if dim < (self._dim or 0) or self._n_columns not in (None, dim):
            raise ValueError(f"This vine is a copula of {self._dim} columns; got {dim}.")
        if dim > MAX_COLUMNS:
            raise ValueError(
                f"A vine takes at most {MAX_COLUMNS:,} columns; got {dim:,}. Use fewer columns, or "
                "copula='gaussian'."
            )

    def _for_columns(self, labels: Sequence[Any]) -> Vine:
        if self.edges is None or self._n_columns == len(labels):
            return self
        positions = {label: j for j, label in enumerate(labels)}
        if self._n_columns or not any(isinstance(label, Integral) for label in labels):
            positions |= {j: j for j in range(len(labels))}
        for edge in self._edges:
            if unknown := [j for j in edge.columns if j not in positions]:
                raise ValueError(
                    f"The vine's edge ({edge.label()}) names {listing(unknown)}, but the columns "
                    f"that vary are {listing(list(labels), 30)}. Correct or remove that edge."
                )
        edges = read_edges([edge.renamed(positions) for edge in self._edges])
        closure(edges)  # A label and a position may have named one column.
        return self._with({"edges": edges, "_n_columns": len(labels)})

    def _positions(self, dim: int) -> Sequence[int]:
        return range(dim)

    def _select(self, columns: Sequence[int]) -> Copula:
        """A pair's own copula or a smaller vine where there is one, and otherwise a marginal."""
        positions = {int(j): k for k, j in enumerate(columns)}
        kept = [
            e for e, edge in enumerate(self._placed_edges) if positions.keys() >= set(edge.columns)
        ]
        if not self._has_values:
            if lost := [e for e in self._edges if not positions.keys() >= set(e.given)]:
                raise ValueError(
                    f"The vine's edge ({lost[0].label()}) is given a column that is constant or "
                    "left out. Remove that column from the edges."
                )
        else:
            steps = self._construction.marginal(positions)[0].steps
            if len(positions) == 2 and len(steps) == 1:
                copula = self._edges[steps[0].edge].copula
                return copula if positions[steps[0].inputs[0]] == 0 else copula._select([1, 0])
            if not steps:
                return Independence()
            if not {step.edge for step in steps}.issubset(kept):
                return VineMarginal(self, list(positions))
        edges = [self._edges[e].renamed(positions) for e in kept]
        atoms = {positions[j]: cells for j, cells in self._atoms.items() if j in positions}
        smaller = self._with({"edges": edges, "_n_columns": len(positions), "_atoms": atoms})
        smaller._edges = edges
        if self._has_values:
            smaller._construction.correlations = self._construction.correlations
        return smaller

    def _with_atoms(self, atoms: Atoms) -> Vine:
        return self._with({"_atoms": dict(atoms)}) if atoms or self._atoms else self

    def _with_copulas(self, copulas: Sequence[Copula]) -> Vine:
        """The same structure with other members of the same families."""
        edges = [edge._replace(copula=copula) for edge, copula in zip(self._edges, copulas)]
        filled = self._with({**self._defaults(), "edges": edges, "_charge": 0.0})
        filled._edges, filled._recursion = edges, self._recursion
        return filled

    @cached_property
    def _recursion(self) -> Recursion:
        edges = self._placed_edges
        active = [e for e, edge in enumerate(edges) if not isinstance(edge.copula, Independence)]
        return Recursion.of(edges, active)

    @cached_property
    def _construction(self) -> Construction:  # type: ignore[override]
        for edge in self._placed_edges:
            if edge.copula is None or has_free_value(edge.copula):
                raise ValueError(
                    f"The vine has no value for its edge ({edge.label()}). Give one, or fit the "
                    "vine with TwoStageCopula and use the fitted copula_."
                )
        return Construction(self._recursion, self._copulas, self._atoms)

    # Fitting

    def _bind(self, observations: Observations, weights: Array | None) -> VineLikelihood:
        """The likelihood, after the choice of whatever is still to be chosen."""
        dim = observations.U.shape[0]
        self._check_dim(dim)
        if not self._is_chosen:
            return bind_chosen(self, observations, weights)
        self._placed_edges  # noqa: B018
        sized = self if self._n_columns else self._with({"_n_columns": dim})
        return VineLikelihood(sized, observations, weights)

    def _for_method(self, is_joint: bool, needs_errors: bool) -> Vine:
        """The same vine, told what its fit will need, so that a choice can be refused early."""
        if self._is_chosen:
            return self
        return self._with({"_is_joint": is_joint, "_needs_errors": needs_errors or is_joint})

    def _bind_rows(self, observations: Observations, weights: Array | None) -> NoReturn:
        raise ValueError(
            "A vine's parameters cannot differ from row to row. Let the covariates move the "
            "margins alone, or use a copula with one parameter."
        )

    def _edge_table(
        self,
        names: Sequence[object],
        errors: Mapping[str, float] | None = None,
        ends: Mapping[str, Mapping[str, float]] | None = None,
    ) -> pd.DataFrame:
        """The summary's table. The errors and intervals' ends are keyed by `Parameter.label`."""
        columns = {} if errors is None else {"std error": errors, **(ends or {})}
        return edge_table(self._edges, names, columns)
