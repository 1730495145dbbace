"""Segments and gaps as DataFrames."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from seisxr.chunked.pieces import Integers
from seisxr.model.channel import Times
from seisxr.model.time.syntax import EARLIEST, LATEST, SECOND, Window
from seisxr.model.time.timeline import Timeline

_TIME = "datetime64[ns]"
_NO_TIME = np.iinfo(np.int64).min  # NaT
_SEGMENT = {"start": _TIME, "end": _TIME, "samples": "int64", "fs": "float64"}
_GAP = {"start": _TIME, "end": _TIME, "duration": "float64"}
_RATE_CHANGE = {"time": _TIME, "fs_before": "float64", "fs_after": "float64"}
_SUMMARY = {**_SEGMENT, "rates": "int64", "gaps": "int64", "overlaps": "int64"}
_SUMMARY |= {"coverage": "float64"}


def segment_table(channels: Iterable[tuple[str, Times]]) -> pd.DataFrame:
    """List segments, one a row. An irregular channel is one segment with ``fs`` 0."""
    rows = [(number, id, *_segments(times)) for number, (id, times) in enumerate(channels)]
    return _table(rows, _SEGMENT)


def gap_table(channels: Iterable[tuple[str, Times]]) -> pd.DataFrame:
    """List breaks, one a row: the samples on either side, and the seconds missing.

    An overlap has a negative duration.
    """
    rows = []
    for number, (id, times) in enumerate(channels):
        if isinstance(times, Timeline):
            before, after, missing = times.breaks()
            rows.append((number, id, before, after, missing / SECOND))
    return _table(rows, _GAP)


def coverage_tables(
    channels: Iterable[tuple[str, Sequence[Times]]], window: Window = (None, None)
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Give a summary, the segments, the gaps and the changes of rate.

    A channel here has several time axes, one for each rate, gain or response that it has had.
    One with none has nothing in the `window`, up to whose ends missing time is counted.
    """
    summary: list[tuple] = []
    segments = []
    gaps = []
    changes = []
    low, high = (None if end is None else min(max(end, EARLIEST), LATEST) for end in window)
    for number, (id, axes) in enumerate(channels):
        if not axes:
            gap_count = 0
            if low is not None and high is not None:
                gaps.append((number, id, [low], high, (high - low) / SECOND))
                gap_count = 1
            summary.append((number, id, [_NO_TIME], _NO_TIME, 0, 0.0, 0, gap_count, 0, 0.0))
            continue
        parts = [_segments(times) for times in axes]
        columns = [*map(np.concatenate, zip(*parts, strict=True))]
        columns.append(np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts]))
        order = columns[0].argsort(kind="stable")
        starts, ends, sizes, rates, owners = (column[order] for column in columns)
        if not len(starts):
            summary.append((number, id, [_NO_TIME], _NO_TIME, 0, 0.0, 0, 0, 0, np.nan))
            continue
        segments.append((number, id, starts, ends, sizes, rates))
        changed = np.flatnonzero(np.diff(rates)) + 1
        changes.append((number, id, starts[changed], rates[changed - 1], rates[changed]))
        regular = rates > 0
        share = np.nan
        missing = np.empty(0)
        if regular.any():
            first = starts[regular]
            last = ends[regular]
            periods = np.rint(SECOND / rates[regular]).astype(np.int64)
            before, after, inner = _breaks(first, last, periods, owners[regular])
            head, tail = _outer_gaps(first, last, periods, (low, high))
            rows = [*head, (before, after, inner / SECOND), *tail]
            gaps += [(number, id, *row) for row in rows]
            missing = np.concatenate([row[2] for row in rows])
            span = (int((last + periods).max()) - int(first[0])) / SECOND
            span += sum(row[2][0] for row in head + tail)
            share = 1 - missing[missing > 0].sum() / span
        overlaps = int((missing < 0).sum())
        counts = (len(set(rates.tolist())), len(missing) - overlaps, overlaps)
        summary.append((number, id, starts[:1], ends.max(), sizes.sum(), rates[-1], *counts, share))
    return (
        _table(summary, _SUMMARY),
        _table(segments, _SEGMENT),
        _table(gaps, _GAP),
        _table(changes, _RATE_CHANGE),
    )


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lay rows of text out in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _segments(times: Times) -> tuple[np.ndarray, ...]:
    """Give the start, end, size and rate of each segment."""
    if isinstance(times, Timeline):
        return times.starts, times.ends, times.sizes, np.full(len(times.sizes), float(times.rate))
    row = (times.min(), times.max(), len(times), 0.0) if len(times) else (0, 0, 0, 0.0)
    return tuple(np.full(min(len(times), 1), value) for value in row)


def _breaks(
    starts: Integers, ends: Integers, periods: Integers, owners: Integers
) -> tuple[Integers, Integers, Integers]:
    """Do as `Timeline.breaks`, for segments of several timelines, in order of start."""
    covered = np.maximum.accumulate(ends)
    latest = np.maximum.accumulate(np.where(ends == covered, np.arange(len(ends)), 0))[:-1]
    covered = covered[:-1]
    after = starts[1:]
    old = periods[latest]
    new = periods[1:]
    step = after - np.where(after > covered, covered, np.minimum(covered, ends[1:]))
    # At a change of rate, the step to the next sample may be either period.
    follows = (step >= np.minimum(old, new) / 2) & (step <= np.maximum(old, new) * 1.5)
    broken = ~follows | (owners[latest] == owners[1:])
    return covered[broken], after[broken], (step - old)[broken]


def _outer_gaps(
    starts: Integers, ends: Integers, periods: Integers, window: Window
) -> tuple[list[tuple], list[tuple]]:
    """Give the gap before the first sample of a window and that after its last, if there are any.

    A day that lacks only the sample at the next midnight is whole.
    """
    low, high = window
    head = []
    tail = []
    first = int(starts[0])
    if low is not None and first - low >= periods[0]:
        head.append(([low], [first], [(first - low) / SECOND]))
    last = int(ends.max())
    period = int(periods[ends.argmax()])
    if high is not None and high - last > 1.5 * period:
        tail.append(([last], [high], [(high - last - period) / SECOND]))
    return head, tail


def _table(rows: list[tuple], columns: dict[str, str]) -> pd.DataFrame:
    counts = [len(row[2]) for row in rows]
    table = {
        "channel": np.repeat(np.array([row[0] for row in rows], np.int64), counts),
        "id": np.repeat(np.array([row[1] for row in rows], object), counts),
    }
    for position, (name, dtype) in enumerate(columns.items(), 2):
        parts = [np.broadcast_to(row[position], n) for row, n in zip(rows, counts, strict=True)]
        table[name] = np.concatenate(parts or [np.empty(0)]).astype(dtype)
    return pd.DataFrame(table)
