"""From the rows of an index to the pieces that scanning the files would give."""

from __future__ import annotations

import dataclasses
import itertools
import os
import sqlite3
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.formats.contract import ArrayLayout, Header
from seisxr.io.archive import database, deferred, tree
from seisxr.io.archive.indexing import JITTER, side_files
from seisxr.io.assemble.channels import Piece, Window
from seisxr.io.files.sources import Source
from seisxr.model import logs
from seisxr.model.encoding import dumps, loads
from seisxr.model.errors import SeisFileNotFoundError, SeisOSError, warn
from seisxr.model.time.syntax import EARLIEST, LATEST, SECOND, Limits
from seisxr.model.time.timeline import Timeline, join_pieces

# `compression.unpack` imports a module of this name, so an index must not choose it freely.
_PACKINGS = {"gzip", "bz2", "lzma", "lz4.frame", "zip", "tar"}
_NEVER_JOINS = (EARLIEST, LATEST)  # as a drift
_NOWHERE = Source("")
_WARNINGS_SHOWN = 10
_ROUNDING = 10_000  # ns; more than a float64 loses of any time


@dataclasses.dataclass
class Entry:
    """A file, or one that is packed in it, as it was indexed."""

    source: Source
    origin: deferred.Origin
    state: tree.State
    crc: int | None
    warnings: list[str]


@dataclasses.dataclass
class Selection:
    """Pieces, in the order of their files, and the entries of those by `id` of the source."""

    pieces: list[Piece]
    entries: dict[int, Entry]
    settings: dict[str, Any]
    window: Window


def select(
    folder: str, index: str, wanted: Callable[[str, int], bool], limits: Limits
) -> Selection:
    """Find the pieces in or near the window, of the channels whose id and width are `wanted`."""
    with database.transaction(index) as connection:
        settings = database.settings(connection)
        reader = _Reader(connection, folder, dumps(settings["reader"]["options"]))
        channels = {}
        for number, *channel in connection.execute("SELECT * FROM channels").fetchall():
            if wanted(channel[0], channel[-1]):
                channels[number] = tuple(channel)
        window = limits.counted_from(reader.origin(channels) if limits.is_relative else 0)
        found = []
        stand_ins = []
        for number, row in channels.items():
            near, earlier = reader.pieces(number, row, window)
            found += near
            stand_ins += earlier
        found.sort(key=lambda pair: pair[0])
        is_complete = settings["complete"]
    if not is_complete:
        warn(f"{index} lacks files: its first update is still running, or was cut short.")
    entries = {id(entry.source): entry for _, entry in reader.members.values()}
    return Selection([piece for _, piece in found] + stand_ins, entries, settings, window)


def confirm(selection: Selection, sources: list[Source], *, repeat_warnings: bool = True) -> None:
    """Refuse files that changed since they were indexed, and repeat the warnings about them."""
    if side_files(selection.settings["reader"]["options"]) != selection.settings["side_files"]:
        raise SeisOSError(
            "A file that an option names has changed since the folder was indexed. Call update()."
        )
    entries = [selection.entries[key] for key in dict.fromkeys(map(id, sources))]
    states: dict[str, tree.State] = {}
    for entry in entries:
        path = entry.source.location
        state = states[path] = states.get(path) or _state_if_intact(entry)
        if state != entry.state and state.bytes == entry.state.bytes:  # touched or copied
            # The parts already hold this source, and nothing else has seen it.
            size, _, checksum = entry.source.stamp
            entry.source.stamp = (size, state.modified, checksum)
    if not repeat_warnings:
        return
    messages = list(dict.fromkeys(text for entry in entries for text in entry.warnings))
    for text in messages[:_WARNINGS_SHOWN]:
        warn(text)
    more = len(messages) - _WARNINGS_SHOWN
    if more > 0:
        warn(f"There are {more} more warnings about these files. Archive.files lists them.")


def _state_if_intact(entry: Entry) -> tree.State:
    path = entry.source.location
    try:
        state = tree.state_of(path)
        if state == entry.state or (
            entry.crc is not None
            and os.path.isfile(path)
            and state.bytes >= entry.state.bytes
            and tree.crc_of(path, entry.state.bytes) == entry.crc
        ):
            return state
    except FileNotFoundError:
        raise SeisFileNotFoundError(f"{path} is indexed, but gone. Call update().") from None
    except OSError as error:
        raise SeisOSError(f"{path}: {error.strerror or error}") from error
    raise SeisOSError(f"{path} has changed since it was indexed. Call update().")


class _Reader:
    """Builds pieces from rows. Every value is checked: an index may come from anyone."""

    def __init__(self, connection: sqlite3.Connection, folder: str, options: str) -> None:
        self.connection = connection
        self.folder = folder
        self.options = options
        self.members: dict[int, tuple[list[str], Entry]] = {}

    def origin(self, channels: dict[int, tuple[Any, ...]]) -> int:
        """Give the time of the channels' first sample, or for logs alone of their first entry."""
        query = "SELECT start FROM segments WHERE channel = ? AND size > 0 ORDER BY start LIMIT 1"
        starts = []
        for number in channels:
            starts += [int(start) for (start,) in self.connection.execute(query, [number])]
        if not starts:
            for number, channel in channels.items():
                for _, piece in self.pieces(number, channel, (None, None))[0]:
                    starts += logs.entry_times(piece.header.attrs)
        return min(starts, default=0)

    def pieces(
        self, number: int, channel: tuple[Any, ...], window: Window
    ) -> tuple[list[tuple[Any, Piece]], list[Piece]]:
        """Give a channel's pieces near the window with sort keys, and stand-ins for the earlier.

        A piece's samples lie on the grid of the segment that it continues, which may have begun
        long before the window. The stand-ins carry those grids, and the window cuts them away.
        """
        id = channel[0]
        rate = Fraction(channel[1])
        facts = loads(channel[3])
        width = channel[4]
        if rate < 0:
            raise ValueError(f"{id} has a negative rate")
        if not rate:  # the row of a log does not say how far its entries reach
            window = (None, None)
        margin = int(SECOND / rate) + 1 if rate else 0
        low = EARLIEST if window[0] is None else _clipped(window[0] - margin)
        high = LATEST if window[1] is None else _clipped(window[1] + margin)
        first = self._first_needed(number, low, high)
        if first is None:
            return [], []
        layout = ArrayLayout(("time", "channel"), width) if width else None
        rows = self.connection.execute(
            "SELECT member, number, start, size, early, late, dtype, times, attrs FROM segments "
            "WHERE channel = ? AND start BETWEEN ? AND ?",
            (number, first, high),
        )
        near = []
        for member, position, start, size, early, late, name, times, attrs in rows.fetchall():
            key, entry = self._member(member)
            dtype = np.dtype(name)
            if dtype.kind not in "biufc" or size < 0:
                raise ValueError(f"{id} has {size} samples of the type {name}")
            attrs = facts | loads(attrs) if attrs else facts
            header = Header(id, int(start), rate, size, dtype, None, attrs, (int(early), int(late)))
            header.slot = channel[2]
            header.layout = layout
            header.times = _times(times, header)
            header.jitter = int(attrs.pop(JITTER, 0)) if width else 0
            header.where = deferred.Place(entry.origin, position, deferred.summary(header))
            piece = Piece(entry.source, deferred.deferring(entry.origin.format), header)
            near.append(((key, member, position), piece))
        return near, self._stand_ins(number, first, near[0][1]) if rate and not width else []

    def _first_needed(self, number: int, low: int, high: int) -> int | None:
        """Give the start of the first piece that is needed whole, if any reaches the window."""
        query = "SELECT start FROM segments WHERE channel = ? AND start <= ? AND {} "
        query += "ORDER BY start LIMIT 1"
        found = self.connection.execute(query.format("stop >= ?"), (number, high, low)).fetchone()
        if found is None:
            return None
        # A piece with a segment table of its own cannot be summed up by a stand-in.
        tabled = self.connection.execute(query.format("times NOTNULL"), (number, found[0]))
        return (tabled.fetchone() or found)[0]

    def _stand_ins(self, number: int, first: int, model: Piece) -> list[Piece]:
        rows = self.connection.execute(
            "SELECT start, size, early, late FROM segments "
            "WHERE channel = ? AND start < ? AND size > 0 ORDER BY start",
            (number, first),
        )
        rate = model.header.rate
        table = np.fromiter(itertools.chain.from_iterable(rows), np.int64).reshape(-1, 4)
        shortened = _shortened(table, float(SECOND / rate)).tolist()
        _, timeline = join_pieces(rate, ((t, size, (a, b)) for t, size, a, b in shortened))
        is_open = timeline.ends >= _clipped(first - 2 * int(timeline.period) - 2)
        spans = zip(
            timeline.starts[is_open].tolist(), timeline.sizes[is_open].tolist(), strict=True
        )
        blank = dataclasses.replace(model.header, drift=_NEVER_JOINS, times=None)
        headers = (dataclasses.replace(blank, start=start, size=size) for start, size in spans)
        return [Piece(_NOWHERE, model.format, header) for header in headers]

    def _member(self, member: int) -> tuple[list[str], Entry]:
        if member not in self.members:
            format, stored, path, crc, warnings, *state = self.connection.execute(
                "SELECT format, source, path, crc, warnings, bytes, modified, changed "
                "FROM members JOIN files USING (file) WHERE member = ?",
                [member],
            ).fetchone()
            name, steps, (size, version, checksum) = loads(stored)
            parts = os.fsdecode(path).split("/")
            location = os.path.normpath(os.path.join(self.folder, *parts))
            if ".." in parts or not (location + os.sep).startswith(os.path.join(self.folder, "")):
                raise ValueError(f"{location} is outside the folder")
            if not all(kind in _PACKINGS for kind, _ in steps):
                raise ValueError(f"{location} is packed in an unknown way")
            source = Source(
                os.path.normpath(os.path.join(self.folder, name)),
                location,
                unpacking=tuple((kind, int(position)) for kind, position in steps),
                is_store=format == "zarr",
                stamp=(int(size), version, checksum),
            )
            origin = deferred.Origin(format, self.options, (location, stored, *state))
            texts = loads(warnings) if warnings else []
            self.members[member] = parts, Entry(source, origin, tree.State(*state), crc, texts)
        return self.members[member]


def _shortened(table: np.ndarray, period: float) -> np.ndarray:
    """Give fewer rows of start, size, early and late that join into the same last segments.

    Nothing before a clear gap matters, and the pieces that clearly continue the first one after
    it can be taken as one. This spares `join_pieces` the years of a continuous recording.
    """
    if len(table) < 2:
        return table
    starts = table[:, 0].astype(float) - float(table[0, 0])
    ends = np.maximum.accumulate(starts + table[:, 1] * period)
    gaps = np.flatnonzero(starts[1:] > ends[:-1] + 2 * period + _ROUNDING)
    table = table[gaps[-1] + 1 if len(gaps) else 0 :]
    starts, sizes, early, late = table.T
    elapsed = (starts - starts[0]).astype(float)
    errors = elapsed - (sizes.cumsum() - sizes) * period
    fits = np.maximum(-errors - early, errors + late) < period / 2 - 1e-15 * elapsed - 1
    count = 1 + int(np.logical_and.accumulate(fits[1:]).sum())
    return np.vstack([(starts[0], sizes[:count].sum(), 0, 0), table[count:]])


def _times(stored: str | None, header: Header) -> Any:
    if stored is None:
        return None
    value = loads(stored)
    times = Timeline(header.rate, *value) if header.rate else np.asarray(value, np.int64)
    if times.size != header.size:
        raise ValueError(f"the times of {header.id} do not fit its samples")
    return times


def _clipped(time: int) -> int:
    return max(EARLIEST, min(time, LATEST))
