"""The base of every copula and margin: arguments, fixed and free values, and row derivatives."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ..numerics._arrays import Array, Value, total
from ._differences import row_differences
from ._parameter import Parameter

F = TypeVar("F", bound="Family")


class RowDerivatives(NamedTuple):
    """Each row's log-density, and its derivatives in the working coordinates of all parameters.

    `gradient[a]` and `hessian[a][b]` have shape (n,); nested lists and arrays both serve.
    """

    value: Array
    gradient: Sequence[Array] | Array
    hessian: Sequence[Sequence[Array]] | Array


class Family:
    """A parametric family. A value given is held fixed; a value left None is estimated.

    The constructor stores each argument under its own name and then calls `_check`. The
    mathematics takes the parameters' values as arguments, in the order of `parameters`; each is
    one float or an array with a value for each row.
    """

    name: ClassVar[str] = ""
    """The string that stands for the family."""
    aliases: ClassVar[tuple[str, ...]] = ()
    parameters: tuple[Parameter, ...] = ()
    _refusal = ""
    """Why the constructor would refuse the arguments that `set_params` has stored."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, as for a scikit-learn estimator."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self: F, **params: Any) -> F:
        """Change some of the constructor's arguments, and return the family.

        As in scikit-learn, a bad value is refused only when the family is used. In a grid search
        only that candidate then fails.
        """
        arguments = self.get_params()
        for name in params:
            if name not in arguments:
                known = ", ".join(arguments) or "none"
                raise ValueError(
                    f"{type(self).__name__} has no argument {name!r}. Its arguments: {known}."
                )
        try:
            changed = type(self)(**{**arguments, **params})
            changed._check()
        except ValueError as error:
            self.__dict__ = {**self.__dict__, **params, "_refusal": str(error)}
        else:
            self.__dict__ = changed.__dict__
        return self

    def __sklearn_clone__(self: F) -> F:
        return copy.copy(self)

    def __repr__(self) -> str:
        defaults = self._defaults()
        shown = [
            f"{name}={brief(value)}"
            for name, value in self.get_params().items()
            if not _same(value, defaults[name])
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return _same(self.get_params(), other.get_params())

    def __hash__(self) -> int:
        return hash(type(self))

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        """The constructor's arguments, with their defaults."""
        return arguments_of(cls)

    @property
    def _label(self) -> str:
        """A short text for tables: the family's string, and the values that it holds."""
        fixed = [f"{name}={brief(v)}" for name, v in self._given().items() if v is not None]
        return self._title + (f"({', '.join(fixed)})" if fixed else "")

    @property
    def _title(self) -> str:
        """The family's string, without any values."""
        return self.name or type(self).__name__

    def _check(self) -> None:
        """Refuse arguments outside their ranges."""
        given = self._given()
        for parameter in self.parameters:
            parameter.check(given[parameter.name], type(self).__name__)

    def _checked(self: F) -> F:
        """The family itself, unless `set_params` gave it a bad value."""
        if self._refusal:
            raise ValueError(self._refusal)
        return self

    def _given(self) -> dict[str, Any]:
        """Each parameter's value by name, None where it is to be estimated."""
        return {parameter.name: getattr(self, parameter.name) for parameter in self.parameters}

    def _with(self: F, values: Mapping[str, Value]) -> F:
        """A copy with these values filled in, unchecked. They may differ from row to row."""
        filled = object.__new__(type(self))
        filled.__dict__ = {**self.__dict__, **values}
        return filled

    def _values(self) -> tuple[Value, ...]:
        """Every parameter's value, in order; an error if one is still to be estimated."""
        given = self._checked()._given()
        missing = [name for name, value in given.items() if value is None]
        if missing:
            raise ValueError(
                f"{self!r} has no value for {', '.join(missing)}. Give one, or fit the family "
                "with TwoStageCopula and use the fitted copula_ or margins_."
            )
        return tuple(v if isinstance(v, np.ndarray) else float(v) for v in given.values())

    def _log_density(self, data: Any, *values: Value) -> Array:
        """The log-density of each row."""
        raise NotImplementedError(f"{type(self).__name__} must define _log_density.")

    def _derivatives(self, data: Any, *values: Value) -> RowDerivatives:
        """The log-density of each row with two derivatives. By default, from differences."""
        return RowDerivatives(
            *row_differences(lambda *at: self._log_density(data, *at), self.parameters, values)
        )

    def _sums(self, data: Any, weights: Array | None, *values: Value) -> tuple[float, Array, Array]:
        """`_derivatives` summed over rows: what a Newton step needs. Override it for speed."""
        value, gradient, hessian = self._derivatives(data, *values)
        return (
            float(total(value, weights)),
            np.array([total(row, weights) for row in gradient]),
            np.array([[total(entry, weights) for entry in row] for row in hessian]),
        )


def arguments_of(owner: Any) -> dict[str, Any]:
    """The arguments of a class's constructor, with their defaults."""
    return _signature(owner)


@cache
def _signature(family: Any) -> dict[str, Any]:
    return {
        name: argument.default
        for name, argument in inspect.signature(family).parameters.items()
        if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    }


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):  # These may be ragged.
        return len(a) == len(b) and all(map(_same, a, b))
    if a is None or b is None:
        return a is b
    return a is b or bool(np.array_equal(a, b))


def brief(value: Any) -> str:
    """A value in a few characters, for a label or a repr."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {brief(v)}" for key, v in value.items()) + "}"
    if isinstance(value, np.ndarray):
        if value.size > 16:
            return f"<array of shape {value.shape}>"
        return repr(value.round(4).tolist())
    return repr(value)
