"""The copula of some columns of a vine, where that is no vine itself."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from ..._families._observations import Observations
from ...numerics._arrays import Array
from .._base import Copula
from ._base import VineColumns
from ._construction import Atoms, Construction

if TYPE_CHECKING:
    from ._vine import Vine


class VineMarginal(VineColumns):
    """The copula of these columns of a vine with all its values. The others are integrated out."""

    name = "vine_marginal"

    def __init__(self, vine: Vine, columns: Sequence[int]) -> None:
        self.vine = vine
        self.columns = tuple(columns)

    @property
    def _construction(self) -> Construction:
        return self.vine._construction

    def _positions(self, dim: int) -> Sequence[int]:
        return self.columns

    @property
    def _dim(self) -> int:
        return len(self.columns)

    def _select(self, columns: Sequence[int]) -> Copula:
        return self.vine._select([self.columns[k] for k in columns])

    def _roughly(self) -> VineMarginal:
        """The same copula, with densities and probabilities just good enough for a picture."""
        vine = self.vine._with({})
        vine._construction.is_rough = True
        return VineMarginal(vine, self.columns)

    def _with_atoms(self, atoms: Atoms) -> VineMarginal:
        kept = {j: cells for j, cells in self.vine._atoms.items() if j not in self.columns}
        own = {self.columns[k]: cells for k, cells in atoms.items()}
        return VineMarginal(self.vine._with_atoms(kept | own), self.columns)

    def _bind(self, observations: Observations, weights: Array | None) -> NoReturn:
        raise ValueError(
            "A marginal of a vine cannot be fitted. Fit the whole vine, or copula='vine' to these "
            "columns alone."
        )

    _bind_rows: Any = _bind
