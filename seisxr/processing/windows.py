"""Cutting by time: half-open windows, and synchronising."""

from __future__ import annotations

import datetime as dt
import math
import numbers
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from seisxr.chunked.pieces import Ranges
from seisxr.chunked.placing import Filler, placed
from seisxr.chunked.plan import Plan
from seisxr.model import logs
from seisxr.model.channel import Times, span_of
from seisxr.model.containers import is_alone
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fills import Fill, checked_fill
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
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
from seisxr.model.wording import listed
from seisxr.processing.gaps import check_fill_size
from seisxr.processing.operation import finish, float_dtype

Duration: TypeAlias = float | Fraction | dt.timedelta | np.timedelta64
Edge: TypeAlias = Literal["first", "last"] | TimeSpec | None

_YEAR = 365 * DAY


def window(
    records: Sequence[Record], start: TimeSpec | None = None, end: TimeSpec | None = None
) -> list[Record]:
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
    first, stop = _limits(records, start, end)
    results = _window(records, first, stop)
    if all(map(_is_empty, results)) and not all(map(_is_empty, records)):
        warn(f"Nothing was selected: no sample lies in the window {window_text((first, stop))}.")
    return results


def windows(
    records: Sequence[Record],
    length: Duration,
    step: Duration | None = None,
    *,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    complete: bool = False,
) -> Iterator[list[Record]]:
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
    width = nanoseconds_of("length", length)
    stride = width if step is None else nanoseconds_of("step", step)
    origin, limit = _limits(records, start, end)
    origin = _earliest(records) if origin is None else origin
    axes = [record.times for record in records]
    regular = [times for times in axes if isinstance(times, Timeline) and times.size and complete]

    def generate() -> Iterator[list[Record]]:
        number = 0
        has_given = False
        while True:
            # Rounding down keeps a sample that is exactly on an edge in the later window.
            first, stop = (origin + math.floor(number * stride + at) for at in (0, width))
            later = [
                time for time in (_next_time(times, first) for times in axes) if time is not None
            ]
            if not later or first > LATEST or (limit is not None and min(later) >= limit):
                break
            if min(later) >= stop:  # a gap, which may last years
                number = max(number + 1, (min(later) - origin - width) // stride)
                continue
            is_cut = limit is not None and limit < stop
            if not (complete and is_cut) and all(_covers(times, first, stop) for times in regular):
                yield _window(records, first, limit if is_cut else stop)
                has_given = True
            number += 1
        if not has_given and any(times.size for times in axes):
            held = "is filled by every channel" if complete else "has samples"
            warn(f"Nothing was selected: no window {window_text((origin, limit))} {held}.")

    return generate()


def sync(
    records: Sequence[Record],
    start: Edge = "last",
    end: Edge = None,
    *,
    pad: bool = True,
    fill: Fill = "mean",
) -> list[Record]:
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
    filler = checked_fill(fill)
    first, last = _sync_limits(records, start, end)
    call = call_text("sync", start=_text(first), end=_text(last), pad=pad, fill=fill)
    results = []
    emptied = []
    for record in records:
        kept = between(record, first, last)
        if _is_empty(kept):
            emptied.append(record.label)
            if not is_alone(records):
                continue
        samples, times = _padded(kept, first, last, filler) if pad else (None, None)
        removed = record.times.size - kept.times.size
        added = 0 if times is None else times.size - kept.times.size
        note = step_note(call, f"removed {removed} samples and added {added}")
        results.append(finish(kept, samples, note, times))
    if emptied:
        warn(f"sync left {len(emptied)} channel(s) without samples: {listed(emptied)}.")
    return results


def between(record: Record, first: int | None, last: int | None) -> Record:
    """Keep the samples, or a log's entries, from `first` to `last` (ns), both included."""
    if _entries(record):
        misc = logs.misc_within(record.attrs, (first, last))
        return record.with_attrs({**record.attrs, "misc": misc})
    times = record.times
    if not isinstance(times, Timeline):
        inside = (first is None or times >= first) & (last is None or times <= last)
        kept = np.flatnonzero(np.broadcast_to(inside, times.shape))
        return record.cut(Ranges(kept, kept + 1).united(), times[kept])
    offsets, counts = times.within(first, last)
    begins = times.bounds[:-1] + offsets
    ranges = Ranges(begins, begins + counts).united()
    return record.cut(ranges, times.runs(slice(None), offsets, counts))


def _span(record: Record) -> tuple[int, int] | None:
    """Give the times of the first and the last sample, if there are any."""
    return span_of([record.times]) if record.times.size else None


def _entries(record: Record) -> list[int]:
    """Give the times of the entries, if this is a log."""
    return [] if record.times.size else logs.entry_times(record.attrs)


def _is_empty(record: Record) -> bool:
    return not record.times.size and not _entries(record)


def _next_time(times: Times, time: int) -> int | None:
    """Give the time of the earliest sample at or after `time`."""
    if isinstance(times, Timeline):
        offsets, counts = times.within(time, None)
        later = times.times(slice(None), offsets)[counts > 0]
    else:
        later = times[times >= time]
    return int(later.min()) if len(later) else None


def _covers(timeline: Timeline, first: int, stop: int) -> bool:
    """Tell whether one segment, and no other, has all its samples from `first` up to `stop`."""
    offsets, counts = timeline.within(first, stop - 1)
    segments = np.flatnonzero(counts)
    if len(segments) != 1:
        return False
    outside = [offsets[segments[0]] - 1, offsets[segments[0]] + counts[segments[0]]]
    before, after = timeline.times(int(segments[0]), outside).tolist()
    return before < first and after >= stop


def _earliest(records: Sequence[Record]) -> int:
    """Give the time of the first sample, or for logs alone of the first entry."""
    starts = [span[0] for span in map(_span, records) if span]
    if not starts:
        starts = [time for record in records for time in _entries(record)]
    return min(starts, default=0)


def _limits(records: Sequence[Record], start: TimeSpec | None, end: TimeSpec | None) -> Window:
    return parse_limits(start, end).counted_from(_earliest(records))


def _window(records: Sequence[Record], first: int | None, stop: int | None) -> list[Record]:
    call = call_text("window", start=_text(first), end=_text(stop))
    results = []
    for record in records:
        kept = between(record, first, None if stop is None else stop - 1)
        results.append(finish(kept, None, step_note(call, f"kept {kept.times.size} samples")))
    return results


def nanoseconds_of(name: str, duration: Duration) -> Fraction:
    """Give a duration exactly, so that a third of a second does not drift."""
    seconds: Any = duration
    if isinstance(duration, dt.timedelta | np.timedelta64):
        seconds = Fraction(pd.Timedelta(duration).value, SECOND)
    if not isinstance(seconds, numbers.Real) or not 1e-9 <= float(seconds) <= 1e9:
        raise SeisValueError(f"{name} must be from 1e-9 to 1e9 seconds, not {duration!r}.")
    return exact_rate(seconds) * SECOND  # type: ignore[arg-type]


def _sync_limits(records: Sequence[Record], start: Edge, end: Edge) -> Window:
    """Turn the words and the epoch seconds that only `sync` takes into instants, and parse."""
    spans = [span for span in map(_span, records) if span]
    first = _edge(start, [span[0] for span in spans])
    last = _edge(end, [span[1] for span in spans])
    if _is_word(end) and is_duration(first) and (parse_limits(first, None).first or 0) >= 0:
        # Nothing follows the end of the data, so this counts from the first sample.
        first = _as_epoch(first, None, spans)
        first = to_datetime64(_limits(records, first, None)[0] or 0)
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
    return _limits(records, first, last)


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


def _padded(
    record: Record, first: int | None, last: int | None, fill: Filler
) -> tuple[Plan | None, Timeline | None]:
    """Extend the earliest segment back and the latest on. It gives None if neither grows."""
    timeline = record.timeline
    if timeline is None or not timeline.size:
        return None, None
    head = int(timeline.starts.argmin())
    tail = int(timeline.ends.argmax())
    ticks, scale = timeline.period.as_integer_ratio()
    starts = timeline.starts.tolist()
    phases = timeline.phases.tolist()
    before = after = 0
    if first is not None:
        before = ((starts[head] - first) * scale + phases[head]) // ticks
    if last is not None:
        reach = ((last + 1 - starts[tail]) * scale - phases[tail] - 1) // ticks
        after = reach + 1 - int(timeline.sizes[tail])
    if not before + after:
        return None, None
    check_fill_size(record, timeline, before + after, "Check start and end, or pass pad=False.")
    check_range(timeline.rate, starts[head], -before)
    check_range(timeline.rate, starts[tail], int(timeline.sizes[tail]) + after)
    offsets = np.zeros_like(timeline.sizes)
    sizes = timeline.sizes.copy()
    offsets[head] = -before
    sizes[head] += before
    sizes[tail] += after
    padded = timeline.runs(slice(None), offsets, sizes)
    runs = Ranges(timeline.bounds[:-1], timeline.bounds[1:])
    dst = padded.bounds[:-1] - offsets
    return placed(record.samples, runs, dst, padded.size, float_dtype(record), fill=fill), padded
