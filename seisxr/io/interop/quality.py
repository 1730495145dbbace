"""The miniSEED quality of a channel as ``stats.mseed``, and back."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from seisxr.model.quality import KEY, LETTERS, for_writing, rows_for, version_of
from seisxr.model.spans import Spans, rows_of
from seisxr.model.timeline import Timeline


def split(timeline: Timeline, misc: Mapping[str, Any]) -> tuple[Timeline, list[Spans]]:
    """Cut segments where the quality changes, as a trace has one. Give the rows of each part."""
    rows = rows_of(misc, KEY)
    if not rows:
        return timeline, [Spans()] * len(timeline.sizes)
    stretches = for_writing(timeline, rows)
    segments = timeline.segment_of([stretch.first for stretch in stretches])  # type: ignore[arg-type]
    listed = zip(segments.tolist(), stretches, rows_for(timeline, stretches), strict=True)
    parts = []
    spans = []
    for _, group in itertools.groupby(listed, lambda item: (item[0], item[1].facts.get("quality"))):
        numbers, own, own_rows = zip(*group, strict=True)
        offset = own[0].first - timeline.bounds[numbers[0]]
        parts.append((numbers[0], offset, own[-1].stop - own[0].first))
        spans.append(Spans(own_rows))
    return timeline.runs(*map(list, zip(*parts, strict=True))), spans  # type: ignore[arg-type]


def add_to_stats(stats: dict[str, Any], spans: Spans) -> None:
    """State what ObsPy's writer takes: the quality, and the timing quality if it is uniform."""
    if not spans.rows:
        return
    stated = dict(stats.pop(KEY, {}))  # from a first trace, which this may not be
    stated.pop("dataquality", None)
    stated.pop("blkt1001", None)
    if letter := _letter(spans.rows[0][2]):
        stated["dataquality"] = letter
    timings = {facts.get("timing_quality") for _, _, facts in spans.rows}
    if len(timings) == 1 and None not in timings:
        stated["blkt1001"] = {"timing_quality": timings.pop()}
    if stated:
        stats[KEY] = stated


def spans_of(trace: Any, misc: Mapping[str, Any]) -> dict[str, Spans]:
    """Give a trace's facts for ``misc``, unless `misc` has them from `to_obspy` already."""
    letter = _stated_letter(trace)
    if letter is None:
        return {}
    start = trace.stats.starttime.ns
    end = trace.stats.endtime.ns
    rows = Spans(rows_of(misc, KEY)).within(start, end).rows
    if any(_letter(facts) == letter for _, _, facts in rows):
        return {}
    if rows:  # the quality was changed in ObsPy
        return {KEY: Spans.of((*row[:2], row[2] | {"quality": letter}) for row in rows)}
    facts: dict[str, Any] = {"quality": letter}
    timing = trace.stats[KEY].get("blkt1001", {}).get("timing_quality")
    if type(timing) is int:  # False stands for none
        facts["timing_quality"] = timing
    return {KEY: Spans(((start, end + max(round(trace.stats.delta * 1e9), 1), facts),))}


def slots(traces: Sequence[Any]) -> list[str | None]:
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


def _stated_letter(trace: Any) -> str | None:
    letter = trace.stats.get(KEY, {}).get("dataquality")
    return letter if letter in LETTERS.values() else None


def _letter(facts: Mapping[str, Any]) -> str | None:
    return LETTERS.get(version_of(facts.get("quality")))
