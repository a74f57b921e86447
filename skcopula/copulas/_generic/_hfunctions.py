"""The h-functions of a pair, for a family that has no formulas for them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._families._differences import row_gradient
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from .._likelihood import logit_step
from ._numeric_rosenblatt import rising_root
from ._points import values_at

if TYPE_CHECKING:
    from .._base import Copula


class HTerms(NamedTuple):
    """An h-function of shape (n,), and the derivatives of its logit.

    Attributes
    ----------
    gradient : in every parameter's working coordinate, of shape (p, n).
    dlogit : in the logits of the two columns, of shape (2, n).
    """

    h: Uniforms
    gradient: Array
    dlogit: Array

    def swap(self) -> HTerms:
        """The same, with the columns in the other order."""
        return HTerms(self.h, self.gradient, self.dlogit[::-1])


def swap(U: Uniforms) -> Uniforms:
    """The two columns in the other order."""
    return Uniforms.stack(U.columns[::-1])


def with_column(U: Uniforms, j: int, column: Uniforms) -> Uniforms:
    """A pair with column j replaced."""
    return Uniforms.stack([U.columns[0], column] if j else [column, U.columns[1]])


def terms_by_differences(
    family: Copula, given: int, U: Uniforms, values: Sequence[Value]
) -> HTerms:
    """Central differences, except in the other column, where the derivative is the density."""
    hfunc = family._hfunc2 if given else family._hfunc1
    h, point, other = hfunc(U, *values), U.columns[given], U.columns[1 - given]
    step, dlogit = logit_step(point.logit), np.empty(U.shape)
    up, down = (with_column(U, given, Uniforms.from_logit(point.logit + s)) for s in (step, -step))
    dlogit[given] = (hfunc(up, *values).logit - hfunc(down, *values).logit) / (2 * step)
    log_density = family._log_density(U, *values)
    dlogit[1 - given] = np.exp(log_density + other.log_u + other.log_v - h.log_u - h.log_v)
    gradient = row_gradient(lambda *at: hfunc(U, *at).logit, family._parameters_in(2), values)
    return HTerms(h, np.reshape(gradient, (-1, U.shape[1])), dlogit)


def inverse(
    hfunc: Callable[..., Uniforms], given: int, U: Uniforms, values: Sequence[Value]
) -> Uniforms:
    """The value of the other column at which `hfunc` equals U's other column."""
    target = U.columns[1 - given].logit

    def excess(logit: Array, rows: Array) -> Array:
        at = with_column(U.rows(rows), 1 - given, Uniforms.from_logit(logit))
        return hfunc(at, *values_at(values, rows)).logit - target[rows]

    return Uniforms.from_logit(rising_root(excess, target))
