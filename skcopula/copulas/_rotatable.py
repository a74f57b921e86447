"""The base class of the families that have rotations."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real

from ._base import PERFECTLY_DEPENDENT, Copula

ROTATIONS = (0, 90, 180, 270)


def rotated_name(name: str, rotation: int) -> str:
    """A rotated family's string: "gumbel180", but "bb1_180", so that the digits stay apart."""
    return f"{name}{'_' * name[-1:].isdigit()}{int(rotation)}" if rotation else name


class RotatableCopula(Copula):
    """A family with positive dependence only, and a `rotation` of 0, 90, 180 or 270 degrees.

    As in pyvinecopulib, 90 reflects the first of two columns, 270 the second, and 180 all columns.
    The constructor stores `rotation`; the family's formulas never see it. The lower end of a
    parameter's range is taken to be independence, unless the family overrides `_advice`.
    """

    rotation: int = 0

    @property
    def _title(self) -> str:
        return self._rotated_title(self.rotation)

    def _rotated_title(self, rotation: int) -> str:
        return rotated_name(super()._title, rotation)

    def _check(self) -> None:
        rotation = self.rotation
        if (
            isinstance(rotation, bool)
            or not isinstance(rotation, Real)
            or rotation not in ROTATIONS
        ):
            raise ValueError(
                f"{type(self).__name__} needs a rotation of 0, 90, 180 or 270; got {rotation!r}."
            )
        given = self._given()
        for parameter in self.parameters:
            value = given[parameter.name]
            hint = ""
            if isinstance(value, Real) and value < 0:
                hint = "For negative dependence use rotation=90 or 270."
                if self.rotation % 180:
                    hint = (
                        "The rotation already makes the dependence negative, so give "
                        f"{parameter.name} without its minus sign."
                    )
            parameter.check(value, type(self).__name__, hint)

    def _check_dim(self, dim: int) -> None:
        super()._check_dim(dim)
        if dim > 2 and self.rotation % 180:
            raise ValueError(
                f"The {self._title} copula takes two columns, as rotations 90 and 270 always do; "
                f"got {dim}. Use rotation 0 or 180, or 'gaussian' for negative dependence."
            )

    def _flips(self, dim: int) -> tuple[bool, ...]:
        if dim == 2:
            return self.rotation in (90, 180), self.rotation in (180, 270)
        return (self.rotation == 180,) * dim

    def _select(self, columns: Sequence[int]) -> Copula:
        if self._is_exchangeable and self.rotation % 180 and columns[0] > columns[1]:
            return self._with({"rotation": 360 - self.rotation})
        return super()._select(columns)

    @property
    def _opposites(self) -> tuple[int, int]:
        """The rotations whose dependence has the other sign."""
        return (0, 180) if self.rotation % 180 else (90, 270)

    def _unrotated_tau(self, tau: float) -> float:
        if self._sign * tau < 0:
            raise ValueError(
                f"{type(self).__name__} with rotation={self.rotation} has no "
                f"{'negative' if tau < 0 else 'positive'} dependence; got tau={tau}. "
                "Use rotation={} or rotation={}.".format(*self._opposites)
            )
        return abs(tau)

    def _advice(self, name: str, end: str, dim: int) -> str:
        if end == "upper":
            return PERFECTLY_DEPENDENT
        sign = "negative" if self._sign > 0 else "positive"
        if dim == 2:
            first, second = (self._rotated_title(rotation) for rotation in self._opposites)
            cure = "use rotation={} or {}".format(*self._opposites) + f" ({first!r} or {second!r})"
        else:
            cure = "use 'gaussian', or 'frank' on a pair of columns"
        return (
            f"This is the independence copula: {self._title} cannot take {sign} dependence. "
            f"If the dependence is {sign}, {cure}."
        )
