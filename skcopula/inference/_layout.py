"""Where each component's parameters stand in the one vector of a whole model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._families._likelihood import Likelihood
from .._families._parameter import Parameter
from ..numerics._arrays import Array
from ..numerics._newton import Region

Positions = slice | Array


class Layout:
    """The margins' own parameters in column order, then the shared ones, then the copula's.

    Attributes
    ----------
    parameter_slices : for each margin, where its parameters stand.
    copula : where the copula's parameters stand.
    sources : for each of the margins' entries, a margin that has it and its position there.
    n_own, n_margins : where the margins' own entries end, and where the shared ones do.
    """

    def __init__(self, margins: Sequence[Likelihood], shared: Sequence[str] = ()) -> None:
        self.margins = margins
        self.sources = [
            (j, a)
            for j, margin in enumerate(margins)
            for a, parameter in enumerate(margin.parameters)
            if parameter.name not in shared
        ]
        self.n_own = len(self.sources)
        self.sources += [self._first_source(name) for name in shared]
        self.n_margins = len(self.sources)
        self.copula = slice(self.n_margins, None)
        self.parameter_slices: list[Positions] = []
        start = 0
        for margin in margins:
            names = own = [parameter.name for parameter in margin.parameters]
            if shared:
                own = [name for name in names if name not in shared]
            if len(own) == len(names):
                self.parameter_slices.append(slice(start, start + len(own)))
            else:
                positions = [
                    self.n_own + shared.index(name) if name in shared else start + own.index(name)
                    for name in names
                ]
                self.parameter_slices.append(np.array(positions))
            start += len(own)

    @property
    def parameters(self) -> list[Parameter]:
        """The margins' entries."""
        return [self.margins[j].parameters[a] for j, a in self.sources]

    def gather(self, parts: Sequence[Array]) -> Array:
        """The margins' entries, from one vector for each margin."""
        return np.array([parts[j][a] for j, a in self.sources])

    def region(self, copula: Likelihood | None = None) -> Region:
        """Where the margins' entries, and then the copula's, may go."""
        parts = list(zip(self.margins, self.parameter_slices))
        size = self.n_margins
        if copula is not None:
            parts.append((copula, self.copula))
            size += len(copula.parameters)
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        normals, limits = [], []
        for likelihood, where in parts:
            region = likelihood.region
            lower[where] = np.maximum(lower[where], region.lower)
            upper[where] = np.minimum(upper[where], region.upper)
            if region.normals is not None and region.limits is not None:
                normals.append(np.zeros((len(region.normals), size)))
                normals[-1][:, where] = region.normals
                limits.append(region.limits)
        if not normals:
            return Region(lower, upper)
        return Region(lower, upper, np.vstack(normals), np.concatenate(limits))

    def _first_source(self, name: str) -> tuple[int, int]:
        sources = [
            (j, a)
            for j, margin in enumerate(self.margins)
            for a, parameter in enumerate(margin.parameters)
            if parameter.name == name
        ]
        if not sources:
            free = sorted({p.name for margin in self.margins for p in margin.parameters})
            raise ValueError(
                f"shared_params names {name!r}, but no margin has such a free parameter. Name "
                f"margins that do, or share one of these: {', '.join(free) or 'none'}."
            )
        if len({self.margins[j].parameters[a].coordinate for j, a in sources}) > 1:
            families = sorted({self.margins[j].family._title for j, _ in sources})
            raise ValueError(
                f"{name!r} cannot be shared between the margins {', '.join(families)}: it has a "
                "different range and meaning in each. Use margins of one kind."
            )
        return sources[0]


def add_block(matrix: Array, rows: Positions, columns: Positions, block: Array) -> None:
    """Add a block to a matrix, in place."""
    if isinstance(rows, slice) or isinstance(columns, slice):
        matrix[rows, columns] += block
    else:
        matrix[np.ix_(rows, columns)] += block
