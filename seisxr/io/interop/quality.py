"""The miniSEED quality of a channel as ``stats.mseed``, and back."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from seisxr.model.quality import (
    KEY,
    LETTERS,
    Stretch,
    for_writing,
    rows_for,
    runs_of,
    times_of_runs,
    version_of,
)
from seisxr.model.spans import Spans, rows_of
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Timeline

if TYPE_CHECKING:
    from obspy import Trace


def split(
    timeline: Timeline, attrs: dict[str, Any]
) -> tuple[Timeline, list[tuple[dict[str, Any], Spans]]]:
    """Cut segments where the quality changes, as a trace has one. Give their attrs and rows."""
    rows = rows_of(attrs["misc"], KEY)
    if not rows:
        return timeline, [(attrs, Spans())] * len(timeline.sizes)
    parts: list[list[Stretch]] = []
    for run in runs_of(timeline, for_writing(timeline, rows)):
        for _, part in itertools.groupby(run, lambda stretch: stretch.facts.get("quality")):
            parts.append(list(part))
    described = []
    for own in parts:
        spans = Spans(tuple(rows_for(timeline, own)))
        if timeline.increasing:  # all rows go along, as ObsPy's merge keeps one trace's stats
            described.append((attrs, spans))
        else:
            described.append((attrs | {"misc": attrs["misc"] | {KEY: spans}}, spans))
    return times_of_runs(timeline, parts), described


def add_to_stats(stats: dict[str, Any], spans: Spans) -> None:
    """State what ObsPy's writer takes: the quality, and the timing quality if it is uniform."""
    if not spans.rows:
        return
    stated = dict(stats.pop(KEY, {}))  # from a first trace, which this may not be
    stated.pop("dataquality", None)
    stated.pop("blkt1001", None)
    letter = _letter(spans.rows[0][2])
    if letter:
        stated["dataquality"] = letter
    timings = {facts.get("timing_quality") for _, _, facts in spans.rows}
    if len(timings) == 1 and None not in timings:
        stated["blkt1001"] = {"timing_quality": timings.pop()}
    if stated:
        stats[KEY] = stated


def spans_of(trace: Trace, misc: Mapping[str, object]) -> dict[str, Spans]:
    """Give a trace's facts for ``misc``: from its stats, and the rows that `to_obspy` sent."""
    letter = _stated_letter(trace)
    if letter is None:
        return {}
    period = max(round(trace.stats.delta * SECOND), 1)
    start = trace.stats.starttime.ns
    end = trace.stats.endtime.ns + period
    rows = Spans(rows_of(misc, KEY)).within(start + period // 2, end - period // 2).rows
    if rows:
        is_changed = all(_letter(facts) != letter for _, _, facts in rows)
        own = []
        for first, stop, stated in rows:
            changed = stated | {"quality": letter} if is_changed else stated
            own.append((max(first, start), min(stop, end), changed))
        return {KEY: Spans.of(own)}
    facts: dict[str, Any] = {"quality": letter}
    timing = trace.stats[KEY].get("blkt1001", {}).get("timing_quality")
    if type(timing) is int:  # False stands for none
        facts["timing_quality"] = timing
    return {KEY: Spans(((start, end, facts),))}


def slots(traces: Sequence[Trace]) -> list[str | None]:
    """Give the quality of each trace whose id has overlapping qualities, and None for the rest."""
    contested = set()
    ends: dict[str, dict[str | None, int]] = {}
    for trace in sorted(traces, key=lambda trace: trace.stats.starttime.ns):
        letter = _stated_letter(trace)
        reached = ends.setdefault(trace.id, {})
        start = trace.stats.starttime.ns
        if letter and any(other != letter and end >= start for other, end in reached.items()):
            contested.add(trace.id)
        if letter:
            reached[letter] = max(reached.get(letter, start), trace.stats.endtime.ns)
    return [_stated_letter(trace) if trace.id in contested else None for trace in traces]


def _stated_letter(trace: Trace) -> str | None:
    letter = trace.stats.get(KEY, {}).get("dataquality")
    return letter if letter in LETTERS.values() else None


def _letter(facts: Mapping[str, object]) -> str | None:
    return LETTERS.get(version_of(facts.get("quality")))
