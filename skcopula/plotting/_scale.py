"""An axis on which both the bulk of a column and its extremes can be seen."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..margins import Margin
from ..margins._statistics import quantiles
from ..numerics._arrays import Array, take

_CRAMPED = 12  # A range of this many interquartile ranges leaves the bulk a sliver of the axis.


class Scale(NamedTuple):
    """The position t of a value x: x itself, log x, or asinh((x - centre) / width)."""

    kind: str = "linear"
    centre: float = 0.0
    width: float = 1.0

    @classmethod
    def of(cls, values: Array, weights: Array | None = None, margin: Margin | None = None) -> Scale:
        """Linear unless the tails are heavy; then logarithmic if that helps, or else asinh.

        A logarithmic axis must also have room for the `margin` that is drawn with the values.
        """
        seen = np.isfinite(values)
        if not seen.any():
            return cls()
        x = values[seen]
        low, median, high = quantiles(x, take(weights, seen), [0.25, 0.5, 0.75])
        iqr, extent = high - low or np.abs(x - median).mean(), np.ptp(x)
        if extent <= _CRAMPED * iqr:
            return cls()
        if x.min() > 0 and (margin is None or margin.cdf(0.0) < 0.01 / len(x)):
            orders = math.log(x.max()) - math.log(x.min())
            if orders <= _CRAMPED * math.log(high / low):
                return cls("log")
        unit = 10.0 ** math.floor(math.log10(iqr))
        centre = 0.0 if abs(median) < 2 * iqr else round(median / unit) * unit
        return cls("asinh", centre, float(iqr))

    def forward(self, x: Any) -> Any:
        if self.kind == "asinh":
            return np.arcsinh((x - self.centre) / self.width)
        return np.log(x) if self.kind == "log" else x

    def inverse(self, t: Any) -> Any:
        if self.kind == "asinh":
            return self.centre + self.width * np.sinh(np.clip(t, -700, 700))
        return np.exp(t) if self.kind == "log" else t

    def log_jacobian(self, x: Array) -> Array:
        """log dx/dt, which turns a log-density of x into that of its position."""
        if self.kind == "asinh":
            return np.log(np.hypot(x - self.centre, self.width))
        return np.log(x) if self.kind == "log" else np.zeros(np.shape(x))

    def limits(self, values: Array, wanted: Any = ()) -> tuple[float, float]:
        """A padded range of the values, widened by up to a quarter towards the `wanted` ones."""
        values = values[np.isfinite(values)]
        if not values.size:
            return 0.0, 1.0
        low, high = self.forward(values.min()), self.forward(values.max())
        span = high - low or abs(low) or 1.0
        with np.errstate(all="ignore"):
            more = np.clip(self.forward(np.asarray(wanted, float)), low - span / 4, high + span / 4)
        low, high = np.nanmin(np.append(more, low)), np.nanmax(np.append(more, high))
        return self.inverse(low - 0.04 * span), self.inverse(high + 0.04 * span)

    def apply(self, ax: Any, which: str, limits: tuple[float, float], ticks: int = 4) -> None:
        """Give the "x" or "y" axis this scale and these limits, with about so many ticks."""
        from matplotlib import ticker

        from ._ticks import set_ticks

        axis, set_scale = getattr(ax, f"{which}axis"), getattr(ax, f"set_{which}scale")
        if self.kind == "log":
            set_scale("log")
        elif self.kind == "asinh":
            set_scale("function", functions=(self.forward, self.inverse))
        getattr(ax, f"set_{which}lim")(limits)
        if self.kind == "linear":
            set_ticks(axis, ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10]), is_linear=True)
        else:
            set_ticks(axis, ticker.FixedLocator(self._ticks(limits, ticks)), is_linear=False)

    def _ticks(self, limits: tuple[float, float], count: int) -> list[float]:
        """Round values that stand well apart: the centre, powers of ten, and threes if few."""
        low, high = self.forward(np.array(limits))
        farthest = max(abs(limit - self.centre) for limit in limits)
        nearest = limits[0] if self.kind == "log" else self.width
        powers = np.arange(math.floor(math.log10(nearest)), math.log10(farthest) + 1)
        units, chosen = 10.0**powers, list[float]()
        for multiple in 1, 3:
            steps = multiple * units
            if self.kind == "asinh":
                around = np.round(self.centre / units)[:, None] + [multiple, -multiple]
                steps = np.append(self.centre, around * units[:, None])
            for x, t in zip(steps, self.forward(steps)):
                gaps = np.abs(self.forward(np.array(chosen)) - t)
                if low <= t <= high and (gaps > (high - low) / (count + 1)).all():
                    chosen.append(float(x))
            if len(chosen) >= 3:
                break
        return sorted(chosen)
