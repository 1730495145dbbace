"""Channels of one rate, each with its own gaps, side by side on one grid of times."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from seisxr.analysis import labels
from seisxr.chunked.joining import Stacked, end_to_end, side_by_side
from seisxr.chunked.pieces import Integers, Ranges
from seisxr.chunked.placing import placed
from seisxr.chunked.plan import Plan
from seisxr.chunked.pointwise import scaled
from seisxr.model.errors import SeisValueError
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.processing.operation import float_dtype, refuse_lags


class Track(NamedTuple):
    """Where the segments of one channel lie on the grid. No sample is interpolated."""

    runs: Ranges  # in order of time
    late: np.ndarray  # how many samples each run is later than its place: less than 1
    phase: float  # that of the longest run

    def late_at(self, positions: Integers | int) -> np.ndarray:
        """Give how late the samples at some positions are. In a gap, it is the usual amount."""
        runs = np.maximum(self.runs.starts.searchsorted(positions, side="right") - 1, 0)
        is_inside = (self.runs.starts[runs] <= positions) & (positions < self.runs.stops[runs])
        return np.where(is_inside, self.late[runs], self.phase)


class Gather(NamedTuple):
    """Samples as (time, channel), with NaN where a channel has none."""

    samples: Plan
    tracks: list[Track]
    origin: Fraction  # the time of position 0, ns
    period: Fraction  # ns

    def time_of(self, position: int, late: float = 0.0) -> int:
        """Give the time of a position, or of so many samples after it, in ns."""
        return round(self.origin + (position + Fraction(late)) * self.period)

    def coverage(self) -> Ranges:
        """Give the positions at which any channel has a sample."""
        starts = np.concatenate([track.runs.starts for track in self.tracks])
        stops = np.concatenate([track.runs.stops for track in self.tracks])
        return Ranges(starts, stops).united()


def by_id(records: Sequence[Record], operation: str) -> dict[str, list[Record]]:
    """Sort the channels that have regular samples by id."""
    for record in records:
        refuse_lags(record, operation)
    channels: dict[str, list[Record]] = {}
    for record in channels_of(records):
        if record.size and record.timeline is not None:
            channels.setdefault(record.id, []).append(record)
    return channels


def gather(columns: Sequence[Sequence[Record]], operation: str, margin: int = 0) -> Gather:
    """Put channels on one grid, with `margin` positions of NaN at both ends.

    The records of a column are epochs of one channel. They are scaled to the gain of the first.
    """
    timelines = [_timeline_of(column, columns[0][0], operation) for column in columns]
    period = timelines[0].period
    origin = min(int(timeline.starts.min()) for timeline in timelines) - margin * period
    records = [record for column in columns for record in column]
    for record in records:
        float_dtype(record)  # refuses samples that are not real
    dtype = np.result_type(np.float32, *{record.dtype for record in records})
    sources = [_on_first_gain(column) for column in columns]
    # The channels of an array are placed together, so that it is read once.
    is_array = all(timeline.equals(timelines[0]) for timeline in timelines)
    if is_array:
        sources = [side_by_side(sources)]
        timelines = timelines[:1]
    tracks = [_track(timeline, origin) for timeline in timelines]
    size = max(int(track.runs.stops.max()) for track in tracks) + margin
    members = []
    for source, timeline, track in zip(sources, timelines, tracks, strict=True):
        order = timeline.starts.argsort()
        runs = Ranges(timeline.bounds[:-1][order], timeline.bounds[1:][order])
        members.append(placed(source, runs, track.runs.starts, size, dtype, fill=np.nan))
    if is_array:
        return Gather(members[0], tracks * len(columns), origin, period)
    return Gather(Stacked(members), tracks, origin, period)


def _timeline_of(column: Sequence[Record], first: Record, operation: str) -> Timeline:
    rate = labels.needed_timeline(first, operation).rate
    parts = [labels.needed_timeline(record, operation) for record in column]
    for record, part in zip(column, parts, strict=True):
        if part.rate != rate:
            raise SeisValueError(
                f"Cannot run {operation} on {first.label} at {float(rate):.10g} Hz and "
                f"{record.label} at {float(part.rate):.10g} Hz. Call .seis.resample first."
            )
    timeline = parts[0] if len(parts) == 1 else Timeline.concat(parts)
    order = timeline.starts.argsort()
    if (timeline.starts[order][1:] <= timeline.ends[order][:-1]).any():
        raise SeisValueError(
            f"Cannot run {operation} on {column[0].label}: it overlaps itself. "
            "Call .seis.merge first."
        )
    return timeline


def _on_first_gain(column: Sequence[Record]) -> Plan:
    parts = []
    for record in column:
        ratio = column[0].attrs["gain"] / record.attrs["gain"]
        if ratio == 1:
            parts.append(record.samples)
        else:
            parts.append(scaled(record.samples, np.array([ratio]), float_dtype(record)))
    return end_to_end(parts)


def _track(timeline: Timeline, origin: Fraction) -> Track:
    order = timeline.starts.argsort()
    sizes = timeline.sizes[order]
    exact = [(start - origin) / timeline.period for start in timeline.starts[order].tolist()]
    longest = exact[sizes.argmax()]
    phase = longest - round(longest)
    starts = [round(place - phase) for place in exact]
    late = [float(place - start) for place, start in zip(exact, starts, strict=True)]
    return Track(Ranges.of(starts, starts + sizes), np.array(late), float(phase))
