"""Ticks whose labels are whole and stand apart. This needs matplotlib: import it only to draw."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import ticker

_LETTER = 0.64  # The width of a digit, in font sizes.


def set_ticks(axis: Any, locator: ticker.Locator, *, is_linear: bool) -> None:
    """Label the locator's ticks without a common factor, which would run into other labels."""
    axis.set_major_locator(_Spaced(locator) if axis.axis_name == "x" else locator)
    axis.set_minor_locator(ticker.NullLocator())
    if is_linear and 1e-4 < np.abs(axis.get_view_interval()).max() < 1e5:
        axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
    else:
        axis.set_major_formatter(ticker.FuncFormatter(_number))


class _Spaced(ticker.Locator):
    """Every k-th tick of another locator: as many as fit the width that the panel has by now."""

    axis: Any

    def __init__(self, source: ticker.Locator) -> None:
        self.source = source

    def __call__(self) -> Any:
        axis, limits = self.axis, self.axis.get_view_interval()
        ticks = np.asarray(self.source.tick_values(*sorted(limits)))
        ticks = ticks[(ticks >= limits.min()) & (ticks <= limits.max())]
        if len(ticks) < 2:
            return ticks
        scale, points = axis.get_transform().transform, 72 * axis.axes.bbox.width / axis.figure.dpi
        positions = scale(ticks) * points / np.ptp(scale(limits))
        letters = np.array([len(text) for text in axis.get_major_formatter().format_ticks(ticks)])
        widths = (letters + 1.2) * _LETTER * axis.majorTicks[0].label1.get_fontsize()
        for step in range(1, len(ticks)):
            kept = np.arange(letters.argmin() % step, len(ticks), step)
            if (np.diff(positions[kept]) > (widths[kept][1:] + widths[kept][:-1]) / 2).all():
                return ticks[kept]
        return ticks[[letters.argmin()]]


def _number(x: float, position: int | None = None) -> str:
    """The shorter of the plain and the scientific form."""
    digits, exponent = f"{x:.13e}".split("e")
    scientific = f"{digits.rstrip('0').rstrip('.')}e{int(exponent)}"
    plain = f"{x:.14g}"
    text = plain if len(plain) <= len(scientific) + 1 and "e" not in plain else scientific
    return text.replace("-", "\N{MINUS SIGN}")
