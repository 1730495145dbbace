"""From the headers of many files to channels: grouping, joining and cutting to a window."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from seisxr.chunked.pieces import Ranges
from seisxr.formats.contract import Format, Header
from seisxr.io.assemble.ranking import by_quality
from seisxr.io.assemble.stored import Part, Stored
from seisxr.io.files.sources import Source
from seisxr.model.channel import Times
from seisxr.model.errors import FormatError, SeisValueError
from seisxr.model.notes import make_note
from seisxr.model.options import get_options
from seisxr.model.record import Record
from seisxr.model.spans import joined_spans
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Timeline, check_range, join_pieces

Window = tuple[int | None, int | None]
Run = tuple[int, tuple[int, int], Part]  # start, drift, samples

_MUST_MATCH = ("gain", "units", "loc", "resp")
_UNSET = (1.0, "", None, None)
_REPEATED = 0.02  # of a file, at most: a longer overlap is something else
_START = operator.attrgetter("header.start")


class Piece(NamedTuple):
    """A header, and the file that it came from."""

    source: Source
    format: Format
    header: Header

    def part(self, first: int, size: int) -> Part:
        header = self.header
        read = self.format.read_array if header.layout else self.format.read
        return Part(
            self.source,
            read,
            self.format.windowed,
            header.where,
            header.dtype,
            first,
            size,
            header.samples,
        )


def assemble(pieces: Iterable[Piece], window: Window) -> list[Record]:
    """Join pieces into channels, in order of first appearance, and cut them to the window."""
    groups: dict[Any, list[Piece]] = {}
    for piece in pieces:
        header = piece.header
        facts = map(header.attrs.get, _MUST_MATCH, _UNSET)
        rate = header.rate.as_integer_ratio()  # a Fraction is slow to hash
        groups.setdefault((header.id, rate, header.slot, *facts), []).append(piece)
    chunk_bytes = get_options().chunk_bytes
    channels = []
    for group in itertools.chain.from_iterable(map(by_quality, groups.values())):
        group.sort(key=_START)
        times, parts = join(group, window)
        if parts or window == (None, None) or _is_text_inside(group, window):
            dtype = group[0].header.dtype
            if len(group) > 1:
                dtype = np.result_type(*{piece.header.dtype for piece in group})
                used = {id(part.source) for part in parts}
                group = [piece for piece in group if id(piece.source) in used] or group
            samples = Stored(parts, dtype, chunk_bytes)
            channels.append(Record.channel(samples, times, combined_attrs(group)))
    return channels


def join(group: Sequence[Piece], window: Window) -> tuple[Times, list[Part]]:
    """Give the times and the parts of pieces that belong together, in order of start."""
    rate = group[0].header.rate
    if not rate:
        return _join_irregular(group, window)
    if len(group) == 1:
        timeline = _own_timeline(group[0])
        parts = [group[0].part(0, timeline.size)] if timeline.size else []
    else:
        runs = sorted((run for piece in group for run in _runs(piece)), key=lambda run: run[0])
        repeats_end = group[0].format.repeats_end
        if repeats_end and repeats_end(group[0].header):
            runs = _without_repeats(runs, rate)
        order, timeline = join_pieces(rate, ((t, part.size, drift) for t, drift, part in runs))
        parts = [runs[number][2] for number in order]
    if window == (None, None):
        return timeline, parts
    offsets, counts = timeline.within(*window)
    begins = timeline.bounds[:-1] + offsets
    kept = Stored(parts, np.dtype(bool), math.inf).parts_in(Ranges(begins, begins + counts))
    return timeline.runs(slice(None), offsets, counts), kept


def combined_attrs(group: Sequence[Piece]) -> dict[str, Any]:
    """Give a channel the attributes of its first piece, the spans of all, and one note."""
    attrs = {"id": group[0].header.id, **group[0].header.attrs}
    names = [group[0].source.name]
    formats = group[0].format.name
    if len(group) > 1:
        spans = joined_spans(piece.header.attrs.get("misc", {}) for piece in group)
        if spans:
            attrs["misc"] = {**attrs.get("misc", {}), **spans}
        names = list(dict.fromkeys(piece.source.name for piece in group))
        formats = ", ".join(dict.fromkeys(piece.format.name for piece in group))
    if "notes" in attrs and len(names) == 1:  # one of our own stores: it has its history
        return attrs
    files = names[0] if len(names) == 1 else f"{len(names)} files, {names[0]} to {names[-1]}"
    attrs["src"] = names[-1]
    attrs["notes"] = [*attrs.get("notes", ()), make_note("+source", f"read {formats}: {files}")]
    if "log" in attrs.get("misc", ()) and not attrs.get("fs") and not group[0].header.size:
        entries = [line for piece in group for line in piece.header.attrs["misc"].get("log", ())]
        attrs["misc"] = {**attrs["misc"], "log": entries}
    return attrs


def _own_timeline(piece: Piece) -> Timeline:
    header = piece.header
    if isinstance(header.times, Timeline):
        return header.times  # exactly as it was written
    _check_range(piece)
    return Timeline(header.rate, header.start, header.size)


def _check_range(piece: Piece) -> None:
    header = piece.header
    try:
        check_range(header.rate, header.start, header.size)
    except SeisValueError as error:
        raise FormatError(f"{piece.source.name}: {header.id}: {error}") from None


def _without_repeats(runs: list[Run], rate: Fraction) -> list[Run]:
    """Cut from each run the few last samples with which the next file starts."""
    kept = []
    for (start, drift, part), (following, _, other) in itertools.pairwise(runs):
        size = round((following - start) * rate / SECOND)
        repeated = part.size - size
        if part.source != other.source and 0 < repeated <= min(_REPEATED * size, other.size):
            part = part.cut(0, size)
        kept.append((start, drift, part))
    return kept + runs[-1:]


def _runs(piece: Piece) -> list[Run]:
    header = piece.header
    table = header.times
    if isinstance(table, Timeline):
        rows = zip(table.starts.tolist(), table.bounds.tolist(), table.sizes.tolist(), strict=False)
        return [(start, (0, 0), piece.part(first, size)) for start, first, size in rows]
    _check_range(piece)
    return [(header.start, header.drift, piece.part(0, header.size))] if header.size else []


def _join_irregular(group: Sequence[Piece], window: Window) -> tuple[Times, list[Part]]:
    start, end = window
    times = [np.empty(0, np.int64)]
    parts = []
    for piece in group:
        stamps = piece.header.times
        if isinstance(stamps, np.ndarray):
            inside = (start is None or stamps >= start) & (end is None or stamps <= end)
            inside = np.broadcast_to(inside, stamps.shape)
            edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
            times.append(stamps[inside])
            parts += [piece.part(first, stop - first) for first, stop in edges.tolist()]
    return np.concatenate(times), parts


def _is_text_inside(group: Sequence[Piece], window: Window) -> bool:
    """Tell whether a channel that never had samples, such as a log, falls in the window."""
    start, end = window
    stamps = [piece.header.start for piece in group]
    return not any(piece.header.size for piece in group) and any(
        (start is None or stamp >= start) and (end is None or stamp <= end) for stamp in stamps
    )
