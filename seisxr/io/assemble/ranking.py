"""Setting apart the samples that records of a better quality also cover."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from seisxr.formats.contract import File
from seisxr.model import quality
from seisxr.model.spans import Span, Spans, rows_of
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Timeline

if TYPE_CHECKING:
    from seisxr.io.assemble.channels import Piece


def by_quality(group: list[Piece]) -> list[list[Piece]]:
    """Divide a channel's pieces into the best for each time, then the best of the rest, and so on.

    Facts hold for a span of time, so two qualities could not be told apart in one channel.
    """
    if len(group) < 2 or len({row[2].get("quality") for p in group for row in _rows(p)}) < 2:
        return [group]
    best, contested = _split_off_overlapping(group)
    timelines = [Timeline(p.header.rate, p.header.start, p.header.size) for p in contested]
    every = list(map(quality.stretches, timelines, map(_rows, contested)))
    rest: list[Piece] = []
    ranked = quality.by_rank(timelines, every)
    for piece, timeline, (kept, outranked) in zip(contested, timelines, ranked, strict=True):
        best += _cut(piece, timeline, kept) if outranked else [piece]
        rest += _cut(piece, timeline, outranked)
    return [best, *by_quality(rest)] if rest else [group]


def _rows(piece: Piece) -> tuple[Span, ...]:
    return rows_of(piece.header.attrs.get("misc", {}), quality.KEY)


def _split_off_overlapping(group: list[Piece]) -> tuple[list[Piece], list[Piece]]:
    """Give the pieces that need no closer look, and the gap-free ones that overlap another."""
    apart: list[Piece] = []
    plain: list[Piece] = []
    for piece in sorted(group, key=lambda piece: piece.header.start):
        header = piece.header
        is_plain = header.rate and header.size and header.times is None and header.samples is None
        (plain if is_plain else apart).append(piece)
    if not plain:
        return apart, []
    period = float(SECOND / plain[0].header.rate)
    starts = np.array([piece.header.start - plain[0].header.start for piece in plain], np.float64)
    ends = starts + (np.array([piece.header.size for piece in plain]) - 0.5) * period
    overlaps = np.zeros(len(plain), np.bool_)
    overlaps[1:] = starts[1:] <= np.maximum.accumulate(ends)[:-1]
    overlaps[:-1] |= starts[1:] <= ends[:-1]
    contested: list[Piece] = []
    for piece, is_contested in zip(plain, overlaps, strict=True):
        (contested if is_contested else apart).append(piece)
    return apart, contested


def _cut(piece: Piece, timeline: Timeline, stretches: list[quality.Stretch]) -> list[Piece]:
    """Make a piece of each run of stretches."""
    header = piece.header
    format = dataclasses.replace(piece.format, read=_read_from)
    pieces = []
    for run in quality.runs_of(timeline, stretches):
        rows = tuple(quality.rows_for(timeline, run))
        part = dataclasses.replace(
            header,
            start=rows[0][0],
            size=run[-1].stop - run[0].first,
            where=(piece.format.read, header.where, run[0].first),
            attrs={**header.attrs, "misc": {**header.attrs["misc"], quality.KEY: Spans(rows)}},
        )
        pieces.append(piece._replace(format=format, header=part))
    return pieces


def _read_from(file: File, where: tuple[Any, Any, int], window: slice, out: np.ndarray) -> None:
    read, location, skipped = where
    read(file, location, slice(window.start + skipped, window.stop + skipped), out)
