"""Finding the channels and the files that many windows need."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from seisxr.analysis.anchors import Anchors, matching
from seisxr.analysis.cut import Reach, pieces_around
from seisxr.chunked.pieces import Ranges
from seisxr.io.assemble.stored import Stored
from seisxr.model.record import Record
from seisxr.model.time.syntax import SECOND, Limits

_MARGIN = 100 * SECOND  # the nearest sample may lie outside a window, by half a period


def limits_of(anchors: Anchors, reach: Reach) -> Limits:
    """Give a span that holds all windows."""
    if not len(anchors.times):
        return Limits(None, None)
    first = int(anchors.times.min()) - reach.before - _MARGIN
    return Limits(first, int(anchors.times.max()) + reach.after + _MARGIN)


def station_test(anchors: Anchors) -> Callable[[str], bool]:
    """Make a quick test that passes every id which some window asks for."""
    if anchors.patterns is None:
        return lambda id: True
    codes = set()
    for pattern in set(anchors.patterns):
        code = [*pattern.split("."), ""][1]
        if not code.isalnum() or "," in pattern:
            return lambda id: True
        codes.add(code)
    return functools.partial(_has_station, codes)


def _has_station(codes: set[str], id: str) -> bool:
    return [*id.split("."), ""][1] in codes


def needed_files(records: Sequence[Record], anchors: Anchors, reach: Reach) -> list[Record]:
    """Keep of each stored channel only the files that its windows reach into."""
    rows: list[list[int]] = [[] for _ in records]
    if anchors.patterns is not None:
        found = matching(anchors.patterns, [record.id for record in records])
        for row, pattern in enumerate(anchors.patterns):
            for number in found[pattern]:
                rows[number].append(row)
    kept = []
    for record, own in zip(records, rows, strict=True):
        timeline = record.timeline
        if timeline is None or (anchors.patterns is not None and not own):
            if anchors.patterns is None or own:
                kept.append(record)
            continue
        stored = cast(Stored, record.samples)
        times = anchors.times if anchors.patterns is None else anchors.times[own]
        ranges = Ranges.needed_by(pieces_around(timeline, times, reach))
        ranges = ranges.widened(np.array(stored.bounds))
        segments, runs = ranges.cut(timeline.bounds)
        shorter = timeline.runs(segments, runs.starts - timeline.bounds[segments], runs.sizes)
        samples = dataclasses.replace(stored, parts=stored.parts_in(ranges))
        kept.append(record.with_samples(samples, shorter))
    return kept
