"""Labels for a UTC axis. Importing this imports matplotlib."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from typing import Any

from matplotlib import dates, ticker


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
        return " to ".join(dict.fromkeys(days))
