"""The quality, flags and timing quality of samples, as miniSEED states them.

They are the `Spans` in ``misc["mseed"]``. The facts of a row are ``quality`` (a letter, or a
publication version above 4), ``timing_quality`` (%), and True under the name of each flag.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seisxr.chunked.pieces import spread
from seisxr.model.errors import SeisValueError
from seisxr.model.spans import Span, Spans, rows_of
from seisxr.model.time.timeline import Timeline

KEY = "mseed"
LETTERS = {1: "R", 2: "D", 3: "Q", 4: "M"}  # by publication version; the highest is the best
_VERSIONS = {letter: version for version, letter in LETTERS.items()}

Facts: TypeAlias = dict[str, Any]


class Stretch(NamedTuple):
    """Consecutive samples of one segment that share their facts. It counts in positions."""

    first: int
    stop: int
    facts: Facts


def version_of(quality: object) -> int:
    """Give the publication version of a quality. It is 0 where none is stated."""
    if isinstance(quality, str) and quality.upper() in _VERSIONS:
        return _VERSIONS[quality.upper()]
    if isinstance(quality, int | np.integer) and 0 <= quality <= 255:
        return int(quality)
    if quality is None:
        return 0
    raise SeisValueError(
        f"A quality is R, D, Q, M or a publication version from 0 to 255, not {quality!r}."
    )


def stretches(timeline: Timeline, rows: Sequence[Span]) -> list[Stretch]:
    """Give every sample its facts, which are empty where no row holds."""
    found: list[Stretch] = []
    claimed: set[int] = set()
    for segment, ranges in enumerate(_ranges(timeline, rows)):
        begin = int(timeline.bounds[segment])
        end = int(timeline.bounds[segment + 1])
        position = begin
        active: list[_Range] = []
        ranges.reverse()
        while position < end:
            while ranges and ranges[-1].first <= position:
                active.append(ranges.pop())
            active = [one for one in active if one.stop > position]
            own = active if len(active) < 2 else _own(active, position, claimed, timeline)
            following = ranges[-1].first if ranges else end
            stop = min((one.stop for one in own), default=following)
            facts = blended([rows[one.row][2] for one in own])
            if position > begin and found[-1].facts == facts:
                position = found.pop().first
            found.append(Stretch(position, stop, facts))
            position = stop
    return found


def for_writing(timeline: Timeline, rows: Sequence[Span]) -> list[Stretch]:
    """As `stretches`, but samples of no record, as in a filled gap, get the lowest quality."""
    own = stretches(timeline, rows)
    stated = [stretch.facts for stretch in own if stretch.facts] or [row[2] for row in rows]
    if all(stretch.facts for stretch in own) or not all(row[2] for row in rows):
        return own
    lowest = blended(stated).get("quality")
    filled = {} if lowest is None else {"quality": lowest}
    return [stretch._replace(facts=stretch.facts or filled) for stretch in own]


def blended(every: Sequence[Facts]) -> Facts:
    """Give the facts of samples that come from several records: the worst that any states."""
    if len(every) == 1:
        return every[0]
    facts: Facts = {}
    for own in every:
        facts |= own
    for name in ("quality", "timing_quality", "clock_locked"):
        values: list[Any] = [own.get(name) for own in every]
        if None in values:
            facts.pop(name, None)
        elif values:
            facts[name] = min(values, key=version_of if name == "quality" else int)
    return facts


def mixed(timeline: Timeline, miscs: Sequence[Mapping[str, object]]) -> dict[str, Spans]:
    """Give the entry of ``misc`` for samples made from several channels, as by a rotation."""
    sources = [rows_of(misc, KEY) for misc in miscs]
    if all(rows == sources[0] for rows in sources):
        return {KEY: Spans(sources[0])} if sources[0] else {}
    every = [stretch for rows in sources for stretch in stretches(timeline, rows)]
    return {KEY: Spans.of(rows_for(timeline, flattened(every)))}


def by_rank(
    timelines: Sequence[Timeline], every: Sequence[Sequence[Stretch]]
) -> list[tuple[list[Stretch], list[Stretch]]]:
    """Split each timeline's stretches: the best for their time, and those that others outrank.

    Samples of no stated quality neither outrank others nor are outranked.
    """
    versions = {_version(stretch) for own in every for stretch in own} - {0}
    if len(versions) < 2:
        return [(list(own), []) for own in every]
    rows = []
    for timeline, own in zip(timelines, every, strict=True):
        rows += rows_for(timeline, own)
    better = {}
    for version in versions:
        higher = [row for row in rows if version_of(row[2].get("quality")) > version]
        better[version] = Spans.of((start, end, {"better": True}) for start, end, _ in higher).rows

    results = []
    for timeline, own in zip(timelines, every, strict=True):
        best: list[Stretch] = []
        outranked: list[Stretch] = []
        covers = {version: stretches(timeline, spans) for version, spans in better.items()}
        for stretch in own:
            if not _version(stretch):
                best.append(stretch)
                continue
            for part in clipped(covers[_version(stretch)], stretch.first, stretch.stop):
                (outranked if part.facts else best).append(part._replace(facts=stretch.facts))
        results.append((best, outranked))
    return results


def flattened(overlapping: Iterable[Stretch]) -> list[Stretch]:
    """Give stretches that do not overlap, with blended facts where these did."""
    waiting = sorted(overlapping, key=lambda stretch: -stretch.first)
    edges = {edge for stretch in waiting for edge in (stretch.first, stretch.stop)}
    active: list[Stretch] = []
    found = []
    for first, stop in itertools.pairwise(sorted(edges)):
        while waiting and waiting[-1].first <= first:
            active.append(waiting.pop())
        active = [stretch for stretch in active if stretch.stop > first]
        found.append(Stretch(first, stop, blended([stretch.facts for stretch in active])))
    return found


def rows_for(timeline: Timeline, own: Sequence[Stretch]) -> list[Span]:
    """Turn positions into times."""
    firsts = np.array([stretch.first for stretch in own], np.int64)
    stops = np.array([stretch.stop for stretch in own], np.int64)
    segments = timeline.segment_of(firsts)
    starts = timeline.times(segments, firsts - timeline.bounds[segments]).tolist()
    ends = timeline.times(segments, stops - timeline.bounds[segments]).tolist()
    return list(zip(starts, ends, (stretch.facts for stretch in own), strict=True))


def runs_of(timeline: Timeline, own: Iterable[Stretch]) -> list[list[Stretch]]:
    """Group stretches that continue each other within a segment."""
    heads = set(timeline.bounds.tolist())
    runs: list[list[Stretch]] = []
    for stretch in own:
        if not runs or stretch.first in heads or runs[-1][-1].stop != stretch.first:
            runs.append([])
        runs[-1].append(stretch)
    return runs


def times_of_runs(timeline: Timeline, runs: Sequence[Sequence[Stretch]]) -> Timeline:
    """Give a segment for each run of stretches."""
    firsts = np.array([run[0].first for run in runs], np.int64)
    stops = np.array([run[-1].stop for run in runs], np.int64)
    segments = timeline.segment_of(firsts)
    return timeline.runs(segments, firsts - timeline.bounds[segments], stops - firsts)


def _version(stretch: Stretch) -> int:
    return version_of(stretch.facts.get("quality"))


def clipped(own: Sequence[Stretch], first: int, stop: int) -> Iterator[Stretch]:
    """Give what lies from position `first` up to `stop`, of stretches that are in order."""
    low = bisect.bisect_right(own, first, key=lambda stretch: stretch.stop)
    high = bisect.bisect_left(own, stop, key=lambda stretch: stretch.first)
    for stretch in own[low:high]:
        yield Stretch(max(stretch.first, first), min(stretch.stop, stop), stretch.facts)


class _Range(NamedTuple):
    """The samples of one segment that lie in a row's span."""

    first: int
    stop: int
    row: int
    has_head: bool  # the row starts here, and not before the segment


def _ranges(timeline: Timeline, rows: Sequence[Span]) -> list[list[_Range]]:
    """Give each segment's ranges. Joining may have moved a sample by up to half a period."""
    half = round(timeline.period / 2)
    starts = np.array([row[0] for row in rows], np.int64) - half
    ends = np.array([row[1] for row in rows], np.int64) - half
    low = np.maximum.accumulate(ends).searchsorted(timeline.starts, side="right")
    counts = np.maximum(starts.searchsorted(timeline.ends, side="right") - low, 0)
    segments = np.repeat(np.arange(len(counts)), counts)
    numbers = spread(low, counts)
    firsts = timeline.bounds[segments] + timeline.count_before(starts[numbers], segments)
    stops = timeline.bounds[segments] + timeline.count_before(ends[numbers], segments)
    has_head = starts[numbers] > timeline.starts[segments] - 2 * half
    table = np.column_stack([segments, firsts, stops, numbers, has_head])[stops > firsts]
    ranges: list[list[_Range]] = [[] for _ in counts]
    for segment, *columns in table.tolist():
        ranges[segment].append(_Range(*columns))
    return ranges


def _own(
    active: list[_Range], position: int, claimed: set[int], timeline: Timeline
) -> list[_Range]:
    """Where segments overlap, tell which row is this one's. Give them all if that is unknown."""
    fresh = [one for one in active if one.has_head and one.first == position]
    fresh = [one for one in fresh if one.row not in claimed]
    if len(fresh) > 1:
        # Rows that start together are in the order of their segments, if none has been removed.
        time = timeline.labels(np.array([position]))[0]
        slack = round(timeline.period / 2)
        layers = (timeline.starts - slack <= time) & (time <= timeline.ends + slack)
        if np.count_nonzero(layers) != len(active):
            return active
    if not fresh:
        return active
    claimed.add(fresh[0].row)
    return fresh[:1]
