"""Points of the unit interval that keep their precision in both tails."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
from scipy import special

from ..numerics._arrays import BLOCK_ROWS, Array, row_blocks
from ..numerics._hazards import LOG_HALF, log1mexp

T = TypeVar("T")
Derivation = Callable[["Uniforms"], Array]


class Uniforms:
    """Values u in [0, 1]: one column of shape (n,), or d columns of shape (d, n).

    Give it what is known exactly: `u` (with `v` = 1 - u, if that is known better), `log_u` or
    `log_v` or both, or the `normal` scores. The other forms are computed when first read, and
    kept. Treat every array as read-only.

    Derivatives with respect to a uniform are always taken in its logit, log u - log(1 - u).
    They are then finite in both tails, and a reflection only changes their sign.

    Parameters
    ----------
    u : array of shape (n,) or (d, n), optional
        The values.
    **forms : arrays of that shape
        Any of `v`, `log_u`, `log_v` and `normal`.
    """

    __slots__ = ("_flipped", "_given", "_known", "_parts", "_window", "shape")

    def __init__(self, u: Array | None = None, **forms: Array) -> None:
        if u is not None:
            forms["u"] = u
        self._known: dict[Derivation, Array] = {_FORMS[k]: form for k, form in forms.items()}
        self._given = frozenset(self._known)
        self._parts: tuple[Uniforms, ...] = ()
        self._window: tuple[Uniforms, slice] | None = None
        self._flipped: Uniforms | None = None
        self.shape: tuple[int, ...] = next(iter(forms.values())).shape if forms else ()

    @classmethod
    def from_logit(cls, logit: Array) -> Uniforms:
        """The uniforms with these logits."""
        shared = np.log1p(np.exp(-np.abs(logit)))
        return cls(log_u=np.minimum(logit, 0) - shared, log_v=np.minimum(-logit, 0) - shared)

    @classmethod
    def stack(cls, columns: Sequence[Uniforms]) -> Uniforms:
        """Join single columns into (d, n). Each column keeps what is derived from it."""
        joined = cls()
        joined._parts = tuple(columns)
        joined.shape = (len(columns), *(columns[0].shape if columns else (0,)))
        return joined

    def derive(self, function: Derivation) -> Array:
        """`function(self)`, computed once. It must be elementwise, and defined at module level."""
        result = self._known.get(function)
        if result is None:
            if self._parts:
                result = np.array([part.derive(function) for part in self._parts])
            elif self._window:
                whole, rows = self._window
                result = whole.derive(function)[..., rows]
            else:
                with np.errstate(divide="ignore"):
                    result = self._compute(function)
            self._known[function] = result
        return result

    def _compute(self, function: Derivation) -> Array:
        if not self.shape or self.shape[-1] <= 2 * BLOCK_ROWS:
            return function(self)
        result = np.empty(self.shape)
        for block in row_blocks(self.shape[-1]):
            part = self.map(itemgetter((..., block)))  # Not a window: its steps are not kept.
            part._known |= {f: self._known[f][..., block] for f in _MIRRORS if f in self._known}
            result[..., block] = function(part)
        return result

    def forget(self) -> None:
        """Free what was derived here. The columns of a stack keep what is theirs."""
        self._known = {form: self._known[form] for form in self._given}

    @property
    def u(self) -> Array:
        """The values themselves; they round to 1 in the far upper tail."""
        return self.derive(_u)

    @property
    def v(self) -> Array:
        """1 - u."""
        return self.derive(_v)

    @property
    def log_u(self) -> Array:
        """log u."""
        return self.derive(_log_u)

    @property
    def log_v(self) -> Array:
        """log(1 - u)."""
        return self.derive(_log_v)

    @property
    def logit(self) -> Array:
        """log u - log(1 - u)."""
        return self.derive(_logit)

    @property
    def normal(self) -> Array:
        """The standard normal quantiles of u."""
        return self.derive(_normal)

    @property
    def columns(self) -> tuple[Uniforms, ...]:
        """The d columns of a (d, n) set."""
        return self._parts or tuple(self.map(itemgetter(j)) for j in range(self.shape[0]))

    def flip(self, which: Sequence[bool] | None = None) -> Uniforms:
        """1 - u, exactly: in every column, or in those marked by `which`."""
        if which is not None and not all(which):
            if not any(which):
                return self
            return Uniforms.stack([c.flip() if f else c for c, f in zip(self.columns, which)])
        if self._parts:
            return Uniforms.stack([part.flip() for part in self._parts])
        if self._flipped is None:
            self._flipped = Uniforms(
                **{
                    _MIRRORS[form]: -self._known[form] if form is _normal else self._known[form]
                    for form in self._given
                }
            )
        return self._flipped

    def map(self, move: Callable[[Array], Array]) -> Uniforms:
        """Rearrange the entries: `move` may index, reshape or repeat, but not change values."""
        moved = Uniforms()
        given = self._given or (_log_u, _log_v)
        moved._known = {form: move(self.derive(form)) for form in given}
        moved._given = frozenset(given)
        moved.shape = next(iter(moved._known.values())).shape
        return moved

    def rows(self, rows: slice | Array) -> Uniforms:
        """Some rows. A slice is a window: what it derives is derived, and kept, for all rows."""
        if isinstance(rows, slice) and rows.indices(self.shape[-1]) == (0, self.shape[-1], 1):
            return self
        if self._parts:
            return Uniforms.stack([part.rows(rows) for part in self._parts])
        part = self.map(itemgetter((..., rows)))
        if isinstance(rows, slice):
            part._window = self, rows
        return part

    def scatter(self, rows: Array, n_rows: int) -> Uniforms:
        """Place these values at `rows` of a longer column; its other rows hold one half."""
        forms = {}
        for form in self._given or (_log_u, _log_v):
            name = form.__name__[1:]
            forms[name] = np.full((*self.shape[:-1], n_rows), _HALVES[name])
            forms[name][..., rows] = self.derive(form)
        return Uniforms(**forms)


def between(lower: Uniforms, upper: Uniforms, W: Uniforms) -> Uniforms:
    """lower + W (upper - lower), with the digits of both tails."""
    log_u = np.logaddexp(lower.log_u + W.log_v, upper.log_u + W.log_u)
    log_v = np.logaddexp(lower.log_v + W.log_v, upper.log_v + W.log_u)
    return Uniforms.from_logit(log_u - log_v)  # The larger of the two has lost its digits.


def summary(U: Uniforms, function: Callable[[Uniforms], T]) -> T:
    """`function(U)`, computed once. Unlike `Uniforms.derive`, it may combine the columns."""
    kept: dict[Any, Any] = U._known
    if function not in kept:
        kept[function] = function(U)
    return kept[function]


def _side(U: Uniforms, log_this: Derivation, other: Derivation, log_other: Derivation) -> Array:
    if log_this in U._given:
        return np.exp(U._known[log_this])
    if other in U._given:
        return 1 - U._known[other]
    if log_other in U._given:
        return -np.expm1(U._known[log_other])
    return special.ndtr(U.normal if log_this is _log_u else -U.normal)


def _log_side(U: Uniforms, this: Derivation, other: Derivation, log_other: Derivation) -> Array:
    if log_other in U._given:
        return log1mexp(U._known[log_other])
    if this in U._given and other in U._given:
        p = U._known[this]
        return np.where(p < 0.5, np.log(p), np.log1p(-U._known[other]))
    if this in U._given:
        return np.log(U._known[this])
    if other in U._given:
        return np.log1p(-U._known[other])
    return special.log_ndtr(U.normal if this is _u else -U.normal)


def _u(U: Uniforms) -> Array:
    return _side(U, _log_u, _v, _log_v)


def _v(U: Uniforms) -> Array:
    return _side(U, _log_v, _u, _log_u)


def _log_u(U: Uniforms) -> Array:
    return _log_side(U, _u, _v, _log_v)


def _log_v(U: Uniforms) -> Array:
    return _log_side(U, _v, _u, _log_u)


def _logit(U: Uniforms) -> Array:
    return U.log_u - U.log_v


def _normal(U: Uniforms) -> Array:
    if U._given == {_u}:
        return special.ndtri(U.u)
    nearer = special.ndtri_exp(np.minimum(U.log_u, U.log_v))
    return np.copysign(nearer, U.log_u - U.log_v)


_FORMS = {"u": _u, "v": _v, "log_u": _log_u, "log_v": _log_v, "normal": _normal}
_MIRRORS: dict[Derivation, str] = {
    _u: "v",
    _v: "u",
    _log_u: "log_v",
    _log_v: "log_u",
    _normal: "normal",
}
_HALVES = {"u": 0.5, "v": 0.5, "log_u": LOG_HALF, "log_v": LOG_HALF, "normal": 0.0}
