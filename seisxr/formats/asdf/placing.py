"""Deciding in which traces the samples go, before anything is written."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from seisxr.formats.asdf import traces
from seisxr.formats.asdf.reading import listed
from seisxr.formats.asdf.traces import Trace
from seisxr.formats.common import losses
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.time.syntax import SECOND, format_time
from seisxr.model.time.timeline import Timeline

_HALF = Fraction(1, 2)
_UNNOTICED = 0.01  # of a sample: the rounding of time stamps


class Run(NamedTuple):
    """Consecutive samples of a channel, and their place in a trace."""

    first: int
    size: int
    trace: Trace
    offset: int


@dataclass
class Channel:
    """A channel to be written. The samples of `da` are not looked at."""

    da: xr.DataArray
    times: Timeline
    tag: str  # empty if nobody chose one
    links: dict[str, Any]
    own: dict[str, Any]  # fields that StationXML has no place for
    is_of_array: bool = False
    block: int | None = None  # samples that come at a time, if it is part of a lazy array
    runs: list[Run] = field(default_factory=list)  # in the order of the samples

    @property
    def id(self) -> str:
        return self.da.attrs["id"]

    def runs_in(self, first: int, stop: int) -> Iterator[Run]:
        """Yield the runs of some samples, cut to fit. Call it once all runs are known."""
        high = bisect.bisect_left(self.runs, stop, key=lambda run: run.first)
        for run in self.runs[bisect.bisect_right(self._reach, first) : high]:
            begin = max(run.first, first)
            end = min(run.first + run.size, stop)
            if begin < end:
                yield Run(begin, end - begin, run.trace, run.offset + begin - run.first)

    @functools.cached_property
    def _reach(self) -> list[int]:
        return list(itertools.accumulate((run.first + run.size for run in self.runs), max))

    def segments(self) -> Iterator[tuple[int, int, int]]:
        """Yield the position, the start time and the size of each segment."""
        times = self.times
        return zip(times.bounds.tolist(), times.starts.tolist(), times.sizes.tolist(), strict=False)


class _Sorted:
    """Traces in order of start."""

    def __init__(self) -> None:
        self.traces: list[Trace] = []
        self._longest = 0

    def add(self, trace: Trace) -> None:
        bisect.insort(self.traces, trace, key=_start)
        self._longest = max(self._longest, trace.end - trace.start)

    def during(self, start: int, end: int) -> list[Trace]:
        low = bisect.bisect_left(self.traces, start - self._longest, key=_start)
        high = bisect.bisect_right(self.traces, end, key=_start)
        return [trace for trace in self.traces[low:high] if trace.end >= start]


class Plan:
    """The traces of a file as they will be. `names` are all those in use."""

    def __init__(self, existing: Iterable[Trace], names: set[str]) -> None:
        self.new: dict[Trace, Channel] = {}  # and the channel that it is made for
        self.relinked: set[Trace] = set()
        self._names = names
        self._by_id: dict[str, _Sorted] = {}
        self._doubts: dict[str, set[str]] = {}
        for trace in existing:
            self._of(trace.id).add(trace)

    def during(self, id: str, start: int, end: int) -> list[Trace]:
        """Give the traces of an id, with any tag, that reach into a time."""
        return self._of(id).during(start, end)

    def append(self, channel: Channel, dtype: np.dtype) -> None:
        """Give each segment a trace of its own."""
        tag = channel.tag or _default_tag(channel)
        for first, start, size in channel.segments():
            trace = self._create(channel, tag, start, size, dtype)
            for old in self.during(channel.id, start, start):
                if old not in self.new and _identity(old) == _identity(trace):
                    raise losses.refuse(
                        "ASDF",
                        channel.da,
                        f"the file has the trace {old.name} already. Pass mode='overwrite' to "
                        "replace its samples, or another tag to keep both.",
                    )
            channel.runs.append(Run(first, size, trace, 0))

    def overwrite(self, channel: Channel, length: int | None, dtype: np.dtype) -> None:
        """Put samples into the traces of their time. With a `length` (ns), make those missing."""
        tag = channel.tag or self._only_tag(channel)
        for first, start, size in channel.segments():
            grid = Trace(channel.id, tag, start, channel.times.rate, size, dtype, {}, "")
            done = 0
            for begin, end, _ in self._beside(grid, 0, size):
                self._fill(channel, grid, done, begin, length)
                done = max(done, end)
            self._fill(channel, grid, done, size, length)
            for begin, end, trace in self._beside(grid, 0, size):
                low = max(begin, 0)
                high = min(end, size)
                channel.runs.append(Run(first + low, high - low, trace, low - begin))
                self._link(channel, trace)
                if abs(trace.start - grid.time(begin)) > _UNNOTICED * channel.times.period:
                    self._doubt(
                        channel,
                        "The samples of {} fall between those of the traces they go into, and "
                        "were moved by up to half a sample. Use append=True to keep their times.",
                    )

    def report(self, channels: Iterable[Channel]) -> None:
        """Warn of samples that are moved or left out."""
        runs = sorted(
            ((id(run.trace), run.offset, run.size, c) for c in channels for run in c.runs),
            key=lambda row: row[:2],
        )
        for (trace, offset, size, _), (other, begin, _, channel) in itertools.pairwise(runs):
            if trace == other and begin < offset + size:
                self._doubt(channel, "Samples of {} overlap each other; the later ones are kept.")
        for doubt, ids in self._doubts.items():
            warn(doubt.format(listed(ids)))

    def _beside(self, grid: Trace, first: int, stop: int) -> list[tuple[int, int, Trace]]:
        """Find the like traces in a range of the samples of `grid`, and their own ranges on it."""
        found = []
        for trace in self.during(grid.id, grid.time(first - 1), grid.time(stop)):
            if trace.tag == grid.tag and float(trace.rate) == float(grid.rate) and trace.size:
                begin = math.floor((trace.start - grid.start) * grid.rate / SECOND + _HALF)
                if begin < stop and begin + trace.size > first:
                    found.append((begin, begin + trace.size, trace))
        return found

    def _fill(
        self, channel: Channel, grid: Trace, first: int, stop: int, length: int | None
    ) -> None:
        """Make traces for samples that have none: as long as their neighbours allow."""
        if first < stop and length is None:
            self._doubt(
                channel,
                "Left out samples of {}: the file has no trace of that time, rate and tag. "
                "Pass mode='add' to make one.",
            )
        while first < stop and length:
            boundary = grid.time(first) // length * length
            low, high = (
                math.ceil((time - _HALF - grid.start) * grid.rate / SECOND)
                for time in (boundary, boundary + length)
            )
            for begin, end, _ in self._beside(grid, low, high):
                low, high = (max(low, end), high) if end <= first else (low, min(high, begin))
            self._create(channel, grid.tag, grid.time(low), high - low, grid.dtype)
            first = high

    def _create(self, channel: Channel, tag: str, start: int, size: int, dtype: np.dtype) -> Trace:
        station = traces.station_of(channel.id)
        links = dict(channel.links)
        trace = Trace(channel.id, tag, start, channel.times.rate, size, dtype, links, station)
        if trace.start not in traces.YEARS or trace.end not in traces.YEARS:
            cause = f"its trace near {format_time(channel.times.starts[0])} must lie in the years"
            raise losses.refuse("ASDF", channel.da, f"{cause} 1800 to 2199. Write Zarr.")
        trace.choose_name(self._names)
        self._of(trace.id).add(trace)
        self.new[trace] = channel
        return trace

    def _link(self, channel: Channel, trace: Trace) -> None:
        """Add a channel's ids and labels to those of a trace. Its provenance id replaces."""
        for key, value in channel.links.items():
            if key != "provenance_id":
                value = tuple(dict.fromkeys((*trace.links.get(key, ()), *value)))
            if value != trace.links.get(key):
                try:
                    traces.link_text(key, value)
                except SeisValueError as error:
                    raise losses.refuse("ASDF", channel.da, str(error)) from None
                trace.links[key] = value
                self.relinked.add(trace)

    def _only_tag(self, channel: Channel) -> str:
        tags = {trace.tag for trace in self._of(channel.id).traces}
        if len(tags) > 1:
            cause = f"the file has it under the tags {listed(tags)}. Choose one with tag=."
            raise losses.refuse("ASDF", channel.da, cause)
        return tags.pop() if tags else _default_tag(channel)

    def _of(self, id: str) -> _Sorted:
        return self._by_id.setdefault(id, _Sorted())

    def _doubt(self, channel: Channel, message: str) -> None:
        self._doubts.setdefault(message, set()).add(channel.id)


def _default_tag(channel: Channel) -> str:
    return channel.id.rpartition(".")[2].lower()


def _identity(trace: Trace) -> tuple[Any, ...]:
    return trace.tag, trace.start, trace.size, float(trace.rate), trace.links.get("event_ids")


def _start(trace: Trace) -> int:
    return trace.start
