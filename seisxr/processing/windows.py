"""Cutting by time: half-open windows, and synchronising."""

from __future__ import annotations

import datetime as dt
import math
import numbers
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.model import logs
from seisxr.model.channel import Times, label_of, time_dim, times_of
from seisxr.model.containers import arrays_of, rebuild
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import call_text
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import (
    DAY,
    LATEST,
    SECOND,
    TimeSpec,
    Window,
    format_time,
    from_seconds,
    is_duration,
    parse_limits,
    to_datetime64,
    window_text,
)
from seisxr.model.time.timeline import Timeline, check_range
from seisxr.processing.gaps import Fill, check_fill, check_fill_size, fill_value
from seisxr.processing.operation import finish, float_dtype, time_axis
from seisxr.processing.placing import place

Duration: TypeAlias = float | Fraction | dt.timedelta | np.timedelta64
Edge: TypeAlias = Literal["first", "last"] | TimeSpec | None

_YEAR = 365 * DAY


class _Timed(NamedTuple):
    """An array with its times, which for a plain index take a pass over all labels to find."""

    array: xr.DataArray
    times: Times

    def span(self) -> tuple[int, int] | None:
        """Give the times of the first and the last sample, if there are any."""
        times = self.times
        firsts, lasts = (times.starts, times.ends) if isinstance(times, Timeline) else (times,) * 2
        return (int(firsts.min()), int(lasts.max())) if times.size else None

    def entries(self) -> list[int]:
        """Give the times of the entries, if this is a log."""
        return [] if self.times.size else logs.entry_times(self.array.attrs)

    def is_empty(self) -> bool:
        return not self.times.size and not self.entries()

    def cut(self, first: int | None, last: int | None) -> _Timed:
        """Keep the samples from `first` to `last`, both included. One run of them is a view."""
        da, times = self
        if self.entries():
            return _Timed(da.assign_attrs(misc=logs.misc_within(da.attrs, (first, last))), times)
        dim = time_dim(da)
        if not isinstance(times, Timeline):
            inside = (first is None or times >= first) & (last is None or times <= last)
            kept = np.flatnonzero(np.broadcast_to(inside, times.shape))
            return _Timed(da.isel({dim: kept}), times[kept])
        offsets, counts = times.within(first, last)
        begins, sizes = (times.bounds[:-1] + offsets)[counts > 0], counts[counts > 0]
        heads = np.flatnonzero(begins != np.r_[-1, (begins + sizes)[:-1]])
        lengths = np.add.reduceat(sizes, heads) if len(heads) else sizes
        runs = [slice(a, a + n) for a, n in zip(begins[heads], lengths, strict=True)]
        parts = [da.isel({dim: run}) for run in runs or [slice(0, 0)]]
        joined = parts[0] if len(parts) == 1 else xr.concat(parts, dim, coords="minimal")
        return _Timed(joined, times.runs(slice(None), offsets, counts))

    def next_time(self, time: int) -> int | None:
        """Give the time of the earliest sample at or after `time`."""
        times = self.times
        if isinstance(times, Timeline):
            offsets, counts = times.within(time, None)
            later = times.times(slice(None), offsets)[counts > 0]
        else:
            later = times[times >= time]
        return int(later.min()) if len(later) else None

    def covers(self, first: int, stop: int) -> bool:
        """Tell whether one segment, and no other, has all its samples from `first` up to `stop`."""
        assert isinstance(self.times, Timeline)
        offsets, counts = self.times.within(first, stop - 1)
        segments = np.flatnonzero(counts)
        if len(segments) != 1:
            return False
        outside = [offsets[segments[0]] - 1, offsets[segments[0]] + counts[segments[0]]]
        before, after = self.times.times(int(segments[0]), outside).tolist()
        return before < first and after >= stop


def window(data: Any, start: TimeSpec | None = None, end: TimeSpec | None = None) -> Any:
    """Keep the samples from `start` up to, but not including, `end`.

    Consecutive windows share no sample, unlike ``sel`` and `sx.read`, which include the end.

    Parameters
    ----------
    start, end : str, datetime, datetime64 or float, optional
        Instants, in UTC. A number is seconds from the other end if that is an instant, and
        otherwise from the earliest sample of any channel. None leaves that end open.

    Returns
    -------
    Same type as the input
        With the same dtype and every channel, even if it is now empty. Nothing is padded. A log
        keeps the entries in the window. If nothing at all is left, there is a warning.

    Examples
    --------
    >>> da = sx.channel(np.arange(10), fs=1, start="2024-03-01")
    >>> da.seis.window("2024-03-01T00:00:02", 3).values
    array([2, 3, 4])
    """
    members = _timed(data)
    first, stop = _limits(members, start, end)
    result, is_empty = _window(data, members, first, stop)
    if is_empty and not all(member.is_empty() for member in members):
        warn(f"Nothing was selected: no sample lies in the window {window_text((first, stop))}.")
    return result


def windows(
    data: Any,
    length: Duration,
    step: Duration | None = None,
    *,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    complete: bool = False,
) -> Iterator[Any]:
    """Go through the data in half-open windows of one length. Those without samples are skipped.

    Parameters
    ----------
    length : float or timedelta
        In seconds.
    step : float or timedelta, optional
        Seconds from one window's start to the next. By default `length`, so that each sample
        is in exactly one window.
    start, end : optional
        Where the first window starts and the last is cut off, as for `window`. By default, at
        the earliest and after the latest sample of any channel.
    complete : bool, default False
        Give only the windows that every regularly sampled channel fills, with no gap or overlap.

    Returns
    -------
    iterator of the same type as the input
        Each is made when it is asked for.

    Examples
    --------
    >>> da = sx.channel(np.arange(5), fs=1)
    >>> [part.values.tolist() for part in da.seis.windows(2)]
    [[0, 1], [2, 3], [4]]
    >>> [part.values.tolist() for part in da.seis.windows(3, step=2, complete=True)]
    [[0, 1, 2], [2, 3, 4]]
    """
    width = _nanoseconds("length", length)
    stride = width if step is None else _nanoseconds("step", step)
    members = _timed(data)
    origin, limit = _limits(members, start, end)
    origin = _earliest(members) if origin is None else origin
    regular = [m for m in members if isinstance(m.times, Timeline) and m.times.size and complete]

    def generate() -> Iterator[Any]:
        number = 0
        has_given = False
        while True:
            # Rounding down keeps a sample that is exactly on an edge in the later window.
            first, stop = (origin + math.floor(number * stride + at) for at in (0, width))
            later = [time for member in members if (time := member.next_time(first)) is not None]
            if not later or first > LATEST or (limit is not None and min(later) >= limit):
                break
            if min(later) >= stop:  # a gap, which may last years
                number = max(number + 1, (min(later) - origin - width) // stride)
                continue
            is_cut = limit is not None and limit < stop
            if not (complete and is_cut) and all(m.covers(first, stop) for m in regular):
                yield _window(data, members, first, limit if is_cut else stop)[0]
                has_given = True
            number += 1
        if not has_given and any(member.times.size for member in members):
            held = "is filled by every channel" if complete else "has samples"
            warn(f"Nothing was selected: no window {window_text((origin, limit))} {held}.")

    return generate()


def sync(
    data: Any, start: Edge = "last", end: Edge = None, *, pad: bool = True, fill: Fill = "mean"
) -> Any:
    """Make all channels start, and end, together.

    Samples from `start` to `end`, both included, are kept. None is moved or interpolated, so
    channels on different grids stay up to a sample apart, and inner gaps stay. Channels left
    without samples are dropped, with a warning. A log keeps the entries in that time.

    Parameters
    ----------
    start : {"last", "first"}, time or None, default "last"
        The latest or the earliest start of any channel, or a time as for `window`. None leaves
        the starts as they are. A number that, as seconds since 1970, falls within a year of the
        data is that instant, unless it is a duration of under a year beside another instant.
    end : {"last", "first"}, time or None, default None
        Likewise, of the channels' ends. A number counts from a start of "last" or "first" too.
    pad : bool, default True
        Extend channels that fall short by whole samples. Irregular channels are only trimmed.
    fill : {"mean", "nan"} or float, default "mean"
        What to pad with: the mean of the samples kept, NaN, or this value.

    Returns
    -------
    Same type as the input
        A channel keeps its dtype unless it is padded.

    Examples
    --------
    >>> S = sx.SeisData([sx.channel([1, 2, 3], fs=1), sx.channel([4, 6, 8], fs=1, start=1)])
    >>> [da.values.tolist() for da in S.seis.sync("last", "last")]
    [[2.0, 3.0, 2.5], [4, 6, 8]]
    """
    check_fill(fill)
    members = _timed(data)
    first, last = _sync_limits(members, start, end)
    call = call_text("sync", start=_text(first), end=_text(last), pad=pad, fill=fill)
    results, emptied = [], []
    for position, member in enumerate(members):
        kept = member.cut(first, last)
        if kept.is_empty():
            emptied.append(label_of(member.array))
        if not kept.is_empty() or isinstance(data, xr.DataArray):
            removed = member.times.size - kept.times.size
            samples, times = _padded(kept, first, last, fill) if pad else (kept.array.data, None)
            added = 0 if times is None else times.size - kept.times.size
            description = f"removed {removed} samples and added {added}"
            results.append((position, finish(kept.array, samples, call, description, times)))
    if emptied:
        shown = ", ".join(emptied[:5]) + ", ..." * (len(emptied) > 5)
        warn(f"sync left {len(emptied)} channel(s) without samples: {shown}.")
    return rebuild(data, results)


def between(da: xr.DataArray, first: int, last: int) -> xr.DataArray:
    """Keep the samples from `first` to `last` (ns), both included, with no note or warning."""
    return _Timed(da, times_of(da)).cut(first, last).array


def _timed(data: Any) -> list[_Timed]:
    return [_Timed(da, times_of(da)) for da in arrays_of(data)]


def _earliest(members: Sequence[_Timed]) -> int:
    """Give the time of the first sample, or for logs alone of the first entry."""
    starts = [span[0] for member in members if (span := member.span())]
    if not starts:
        for member in members:
            starts += member.entries()
    return min(starts, default=0)


def _limits(members: Sequence[_Timed], start: TimeSpec | None, end: TimeSpec | None) -> Window:
    return parse_limits(start, end).counted_from(_earliest(members))


def _window(
    data: Any, members: Sequence[_Timed], first: int | None, stop: int | None
) -> tuple[Any, bool]:
    """Give the window, and whether it is empty."""
    call = call_text("window", start=_text(first), end=_text(stop))
    parts = [member.cut(first, None if stop is None else stop - 1) for member in members]
    made = (finish(da, da.data, call, f"kept {times.size} samples") for da, times in parts)
    return rebuild(data, enumerate(made)), all(part.is_empty() for part in parts)


def _nanoseconds(name: str, duration: Duration) -> Fraction:
    """Give a duration exactly, so that a third of a second does not drift."""
    seconds: Any = duration
    if isinstance(duration, dt.timedelta | np.timedelta64):
        seconds = Fraction(pd.Timedelta(duration).value, SECOND)
    if not isinstance(seconds, numbers.Real) or not 1e-9 <= float(seconds) <= 1e9:
        raise SeisValueError(f"{name} must be from 1e-9 to 1e9 seconds, not {duration!r}.")
    return exact_rate(seconds) * SECOND  # type: ignore[arg-type]


def _sync_limits(members: Sequence[_Timed], start: Edge, end: Edge) -> Window:
    """Turn the words and the epoch seconds that only `sync` takes into instants, and parse."""
    spans = [span for member in members if (span := member.span())]
    first = _edge(start, [span[0] for span in spans])
    last = _edge(end, [span[1] for span in spans])
    if _is_word(end) and is_duration(first) and (parse_limits(first, None).first or 0) >= 0:
        # Nothing follows the end of the data, so this counts from the first sample.
        first = _as_epoch(first, None, spans)
        first = to_datetime64(_limits(members, first, None)[0] or 0)
    first, last = _as_epoch(first, last, spans), _as_epoch(last, first, spans)
    has_word = _is_word(start) or _is_word(end)
    if has_word and not is_duration(first) and not is_duration(last):
        low = parse_limits(first, None).first
        high = parse_limits(None, last).last
        if low is not None and high is not None and high < low:
            raise SeisValueError(
                f"Cannot sync from {_text(low)} to the earlier {_text(high)}: the channels share "
                "no time there. See .seis.segments."
            )
    return _limits(members, first, last)


def _is_word(value: Edge) -> bool:
    return isinstance(value, str) and value.lower() in ("first", "last", "none")


def _edge(value: Edge, times: list[int]) -> TimeSpec | None:
    if not _is_word(value):
        return value
    choose = {"first": min, "last": max}.get(str(value).lower())
    return to_datetime64(choose(times)) if choose and times else None


def _as_epoch(
    value: TimeSpec | None, other: TimeSpec | None, spans: list[tuple[int, int]]
) -> TimeSpec | None:
    """Take a number for seconds since 1970 where that puts it near the data."""
    if not is_duration(value) or isinstance(value, dt.timedelta | np.timedelta64):
        return value
    time = from_seconds(value)  # type: ignore[arg-type]
    if other is not None and not is_duration(other) and abs(time) < _YEAR:
        return value
    is_near = any(first - _YEAR <= time <= last + _YEAR for first, last in spans)
    return to_datetime64(time) if is_near else value


def _text(time: int | None) -> str | None:
    try:
        return None if time is None else format_time(time)
    except OverflowError:
        raise SeisValueError(
            "A time is outside the years 1 to 9999. Numbers are seconds."
        ) from None


def _padded(kept: _Timed, first: int | None, last: int | None, fill: Fill) -> tuple[Any, Any]:
    """Extend the earliest segment back and the latest on. The times are None if neither grows."""
    da, timeline = kept
    if not isinstance(timeline, Timeline) or not timeline.size:
        return da.data, None
    head, tail = int(timeline.starts.argmin()), int(timeline.ends.argmax())
    ticks, scale = timeline.period.as_integer_ratio()
    starts, phases = timeline.starts.tolist(), timeline.phases.tolist()
    before = after = 0
    if first is not None:
        before = ((starts[head] - first) * scale + phases[head]) // ticks
    if last is not None:
        reach = ((last + 1 - starts[tail]) * scale - phases[tail] - 1) // ticks
        after = reach + 1 - int(timeline.sizes[tail])
    if not before + after:
        return da.data, None
    check_fill_size(da, timeline, before + after, "Check start and end, or pass pad=False.")
    check_range(timeline.rate, starts[head], -before)
    check_range(timeline.rate, starts[tail], int(timeline.sizes[tail]) + after)
    offsets, sizes = np.zeros_like(timeline.sizes), timeline.sizes.copy()
    offsets[head] = -before
    sizes[head] += before
    sizes[tail] += after
    padded = timeline.runs(slice(None), offsets, sizes)
    src, dst = timeline.bounds[:-1], padded.bounds[:-1] - offsets
    shape = (padded.size, float_dtype(da))
    value = fill_value(da, fill)
    return place(da.data, time_axis(da), src, dst, timeline.sizes, *shape, fill=value), padded
