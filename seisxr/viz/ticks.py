"""Labels for a UTC axis. Importing this imports matplotlib."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any

from matplotlib import dates, ticker

_DIGIT = 0.64  # the width of a digit, as a share of the font's size


class UtcLocator(dates.AutoDateLocator):
    """Chooses round times, and leaves out as many as it takes for their labels not to touch."""

    def __call__(self) -> Sequence[float]:
        ticks = super().__call__()
        axis: Any = self.axis
        if len(ticks) < 2 or axis.axis_name != "x":
            return ticks
        first, last = axis.get_view_interval()
        points = axis.axes.bbox.width * 72 / axis.axes.figure.dpi
        room = points * abs((ticks[1] - ticks[0]) / (last - first))
        digits = max(map(len, UtcFormatter().format_ticks(ticks))) + 1
        needed = digits * _DIGIT * axis.majorTicks[0].label1.get_fontsize()
        return ticks[:: math.ceil(needed / max(room, 1))]


class PlainLogLocator(ticker.LogLocator):
    """Ticks the decades, and round numbers between them where there are too few to read by."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if low <= 0 or high / low > 60:
            return super().__call__()
        if high / low > 6:
            return ticker.LogLocator(subs=(1, 2, 5), numticks=9).tick_values(low, high)
        return ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)


class UtcFormatter(ticker.Formatter):
    """Writes dates or times of day. Times of day get every date in view, at the axis' end."""

    _has_dates = False

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{dates.num2date(x, dt.UTC):%Y-%m-%dT%H:%M:%S.%f}"  # for the cursor

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        times = [dates.num2date(value, dt.UTC) for value in values]
        clocks = [f"{time:%H:%M:%S.%f}" for time in times]
        decimals = max((len(clock[9:].rstrip("0")) for clock in clocks), default=0)
        self._has_dates = set(clocks) == {"00:00:00.000000"}
        if self._has_dates:
            return [f"{time:%Y-%m-%d}" for time in times]
        if decimals or any(time.second for time in times):
            return [clock[: 9 + decimals].rstrip(".") for clock in clocks]
        # Over several days, midnight says which day begins.
        is_dated = max(values, default=0) - min(values, default=0) > 0.9
        return [f"{t:%b %d}" if is_dated and t.time() == dt.time() else f"{t:%H:%M}" for t in times]

    def get_offset(self) -> str:
        axis: Any = self.axis
        if self._has_dates or axis is None:
            return ""
        first, last = sorted(axis.get_view_interval())
        inset = (last - first) / 500  # a last sample at midnight brings in no new day
        days = (f"{dates.num2date(day, dt.UTC):%Y-%m-%d}" for day in (first + inset, last - inset))
        text = " to ".join(dict.fromkeys(days))
        size = axis.offsetText.get_fontsize()
        room = axis.axes.bbox.width * 72 / axis.axes.figure.dpi / 2
        is_narrow = (len(text) + len(axis.get_label_text()) / 2) * _DIGIT * size > room
        # In narrow axes the date goes below the label of the axis.
        return "\n\n" + text if is_narrow and axis.get_label_text() else text
