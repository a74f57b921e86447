"""Checks of the plain arguments that every layer takes."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._notes import listing, warn
from .exceptions import CopulaWarning


def is_count(value: Any, least: int = 0) -> bool:
    """Whether this is a whole number from `least` up. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def check_count(value: Any, name: str, least: int = 0) -> None:
    """Refuse anything but a whole number from `least` up."""
    if not is_count(value, least):
        raise ValueError(f"{name} must be an integer >= {least}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse an argument that is not one of its choices."""
    if not isinstance(value, str | bool | np.bool_ | None) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices)}; got {value!r}.")


def check_risk_level(level: Any) -> None:
    """Refuse a value at risk's level that is no probability, and remark on a tail probability."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be a number between 0 and 1, such as 0.99; got {level!r}.")
    if float(level) < 0.5:
        warn(
            f"With level={level}, most losses are meant to exceed the value at risk. If that is "
            f"the share of breaches, pass level={1 - float(level):g}.",
            CopulaWarning,
        )
