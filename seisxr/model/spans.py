"""Facts that hold for a span of time, such as a file's header or a record's quality.

They are values in ``misc``, under the name of their format. As their times are absolute,
processing can ignore them: a writer asks which of them hold for the samples that it has.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from seisxr.model.time.timeline import Timeline
from seisxr.model.values import Value

# From a first sample up to, but not including, the sample after the last; ns since 1970.
Span: TypeAlias = tuple[int, int, dict[str, Any]]


@dataclass(frozen=True, repr=False)
class Spans(Value):
    """Rows of start, end and facts, in order of start. They may overlap.

    The facts are plain values, not arrays. They are shared, so copy them to change them.
    """

    rows: tuple[Span, ...] = ()

    @classmethod
    def of(cls, rows: Iterable[Span]) -> Spans:
        """Sort rows, and join neighbours that touch and say the same."""
        joined: list[Span] = []
        for start, end, facts in sorted(rows, key=lambda row: row[0]):
            if joined and start <= joined[-1][1] and facts == joined[-1][2]:
                earlier = joined.pop()
                start = earlier[0]
                end = max(end, earlier[1])
            joined.append((start, end, facts))
        return cls(tuple(joined))

    def within(self, first: int | None, last: int | None) -> Spans:
        """Keep the rows that hold at some time from `first` to `last`, both included."""
        rows = self.rows
        if first is not None:
            rows = tuple(row for row in rows if row[1] > first)
        if last is not None:
            rows = tuple(row for row in rows if row[0] <= last)
        return Spans(rows)

    def __repr__(self) -> str:
        if len(self.rows) == 1:
            return f"Spans({textwrap.shorten(str(self.rows[0][2]), 500)})"
        return f"Spans(<{len(self.rows)} rows>)"


def rows_of(misc: Mapping[str, object], key: str) -> tuple[Span, ...]:
    """Give the rows under a key of ``misc``, which may be absent or hold something else."""
    spans = misc.get(key)
    return spans.rows if isinstance(spans, Spans) else ()


def rows_by_segment(rows: Sequence[Span], timeline: Timeline) -> list[Span | None]:
    """Give each segment the row that covers most of it, or None.

    Overlapping records, such as those of two aftershocks, may each lie within both rows. They
    then get one each, in order.
    """
    if not rows:
        return [None] * len(timeline.sizes)
    period = int(timeline.period)
    bounds = np.array([row[:2] for row in rows], float)
    segments = np.column_stack([timeline.starts, timeline.ends + period]).astype(float)
    candidates = []
    for segment in segments:
        shared = np.minimum(bounds[:, 1], segment[1]) - np.maximum(bounds[:, 0], segment[0])
        best = np.flatnonzero((shared > period / 2) & (shared >= shared.max() - period / 2))
        if len(best) > 1 and (segments == segment).all(axis=1).sum() == 1:
            is_whole = (np.abs(bounds[best] - segment) <= period).all(axis=1)
            best = best[is_whole] if is_whole.any() else best
        candidates.append(best.tolist())
    chosen: list[Span | None] = [None] * len(segments)
    taken = set()
    for number in sorted(range(len(segments)), key=lambda number: len(candidates[number])):
        free = [row for row in candidates[number] if row not in taken] or candidates[number]
        if free:
            taken.add(free[0])
            chosen[number] = rows[free[0]]
    return chosen


def joined_spans(miscs: Iterable[Mapping[str, object]]) -> dict[str, Spans]:
    """Give the spans of all the pieces of one channel, to be laid over its ``misc``."""
    rows: dict[str, list[Span]] = {}
    for misc in miscs:
        for key, value in misc.items():
            if isinstance(value, Spans):
                rows.setdefault(key, []).extend(value.rows)
    return {key: Spans.of(own) for key, own in rows.items()}


def without_spans(misc: Mapping[str, object]) -> dict[str, Any]:
    """Give the rest of ``misc``."""
    return {key: value for key, value in misc.items() if not isinstance(value, Spans)}
