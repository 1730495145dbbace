"""The time of every sample, which is stored for plain xarray alone."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisxr.chunked.pieces import Integers, Ranges
from seisxr.chunked.plan import Plan, Positions, concatenated
from seisxr.model.channel import Times
from seisxr.model.time.timeline import Timeline

_UNITS = {10**9: "seconds", 10**6: "milliseconds", 10**3: "microseconds", 1: "nanoseconds"}


@dataclass(eq=False, repr=False)
class Labels(Plan):
    """The times of some axes, end to end, in whole `unit` ns since `epoch`."""

    axes: Sequence[Times]
    is_lazy: bool = False
    epoch: int = 0
    unit: int = 1

    width = 1
    dtype = np.dtype(np.int64)

    def __post_init__(self) -> None:
        self.bounds = [0, *itertools.accumulate(times.size for times in self.axes)]
        self.size = self.bounds[-1]

    def read(self, ranges: Ranges) -> np.ndarray:
        parts = [np.empty(0, np.int64)]
        for first, stop in ranges.pairs():
            low = bisect.bisect_right(self.bounds, first) - 1
            for number in range(low, bisect.bisect_left(self.bounds, stop)):
                offset = self.bounds[number]
                parts.append(_labels(self.axes[number], max(first - offset, 0), stop - offset))
        labels = concatenated(parts[1:] or parts)
        if self.epoch or self.unit > 1:
            labels = (labels - self.epoch) // self.unit
        return labels[:, None]

    def narrowed(self, columns: Positions) -> Plan:
        return self

    def coarsest(self) -> tuple[Labels, dict[str, object]]:
        """Count regular times in the largest step that is exact, and give CF's words for that."""
        timelines = [times for times in self.axes if isinstance(times, Timeline)]
        is_whole = all(timeline.period.denominator == 1 for timeline in timelines)
        if not (self.size and is_whole and len(timelines) == len(self.axes)):
            return self, {}
        starts = np.concatenate([timeline.starts for timeline in timelines]).tolist()
        epoch = min(starts)
        periods = (timeline.period.numerator for timeline in timelines)
        step = math.gcd(*periods, *(start - epoch for start in starts))
        unit = next(unit for unit in _UNITS if not step % unit)
        span = max(int(own.ends.max()) for own in timelines if own.size) - epoch
        if span >= 2**53 * unit:  # scaling makes floats of them
            return self, {}
        since = str(np.datetime64(epoch, "ns")).replace("T", " ").removesuffix(".000000000")
        attrs: dict[str, object] = {"units": f"{_UNITS[unit]} since {since}"}
        if step > unit:
            attrs["scale_factor"] = step / unit
        return replace(self, epoch=epoch, unit=step), attrs


def _labels(times: Times, first: int, stop: int) -> Integers:
    if not isinstance(times, Timeline):
        return times[first:stop]
    if first or stop < times.size:
        times = times.part(first, stop)
    if times.period.denominator > 1:
        return times.labels()
    period = times.period.numerator
    labels = np.arange(times.size)
    labels *= period
    origins = times.starts - times.bounds[:-1] * period
    labels += origins if len(origins) == 1 else origins.repeat(times.sizes)
    return labels
