"""From the miniSEED replies of many requests to channels that hold each sample once."""

from __future__ import annotations

import dataclasses
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.clients.fdsn.parts import Line, Part, Window
from seisxr.formats import registry
from seisxr.formats.contract import File, Header
from seisxr.io.assemble.channels import Piece, assemble
from seisxr.io.files.sources import Source
from seisxr.model.errors import FormatError, SeisError
from seisxr.model.record import Record
from seisxr.model.time.syntax import EARLIEST, LATEST, SECOND
from seisxr.model.time.timeline import Timeline

_STAMP = 100_000  # ns to which a server that cuts a record may round its new start


@dataclass
class Reply:
    """What a request brought."""

    part: Part
    source: Source
    headers: list[Header]


class _Noting(File):
    """Keeps its warnings: they mean that a reply is damaged."""

    def __init__(self, name: str, content: bytes) -> None:
        super().__init__(name, io.BytesIO(content), len(content))
        self.faults: list[str] = []

    def warn(self, place: int | str, text: str) -> None:
        self.faults.append(self._message(place, text))


def scan(name: str, content: bytes, *, verify: bool) -> tuple[list[Header], list[str]]:
    """Give the runs of records in a reply, and what is wrong with the rest of it.

    With `verify`, find now what `sx.read` finds as it decodes: if any record cannot be decoded,
    all doubtful ones are left out.
    """
    headers, faults = _scan(name, content, verify)
    if verify and faults:
        unverified = _scan(name, content, verify=False)
        if _can_decode(_Noting(name, content), unverified[0]):
            return unverified
    return headers, faults


def _can_decode(file: File, headers: Iterable[Header]) -> bool:
    try:
        for header in (header for header in headers if header.size):
            out = np.empty(header.size, header.dtype)
            _read_from(file, (header.where, 0), slice(0, header.size), out)
    except FormatError:
        return False
    return True


def _scan(name: str, content: bytes, verify: bool) -> tuple[list[Header], list[str]]:
    from seisxr.formats import mseed

    file = _Noting(name, content)
    if not (mseed.detect(file) or mseed.detect_after_damage(file)):
        return [], [f"{name}: the reply is not miniSEED."]
    try:
        return list(mseed.scan(file, verify=verify)), file.faults
    except SeisError as error:
        return [], [str(error)]


def recordings(replies: Sequence[Reply]) -> list[tuple[Window, Record]]:
    """Join replies into a channel for each id and window, trimmed to that window."""
    known = dataclasses.replace(registry.by_name("mseed"), read=_read_from)
    streams: dict[tuple[str, Fraction, Window], list[_Share]] = {}
    for reply in replies:
        own: dict[tuple[str, Fraction], list[Header]] = {}
        for header in reply.headers:
            own.setdefault((header.id, header.rate), []).append(header)
        for (id, rate), headers in own.items():
            share = _Share(reply.part.line_of(id), reply.source, headers)
            streams.setdefault((id, rate, share.line.window), []).append(share)
    found = []
    for (_, _, window), shares in streams.items():
        pieces = [Piece(source, known, header) for source, header in _without_repeats(shares)]
        for recording in assemble(pieces, window):
            found.append((window, recording))
    return found


@dataclass
class _Share:
    """One reply's runs of one channel.

    Replies overrun their requests, and time stamps jitter, so two replies may put one sample on
    either side of midnight. Cutting both at midnight would lose that sample, or repeat it.
    """

    line: Line
    source: Source
    headers: list[Header]

    def starts(self) -> list[tuple[int, int]]:
        """Give the time and the doubt of each sample with which a run begins at the edge."""
        found = []
        for header in self.headers:
            if header.rate and header.start <= self.line.first + SECOND / header.rate:
                time = _first_from(header, self.line.first - _doubt(header))
                if time is not None:
                    found.append((time, _doubt(header)))
        return found

    def end_of(self, header: Header, starts: Sequence[tuple[int, int]]) -> int:
        """Give the last time to keep of a run of the reply before this one."""
        if not header.rate:
            return self.line.first - 1
        end = self.line.first + _doubt(header)
        half = int(SECOND / header.rate / 2)
        for start, doubt in starts:
            reach = min(doubt + _doubt(header), half)
            twin = _first_from(header, start - reach)
            if twin is not None and twin <= start + reach:
                end = min(end, twin - 1)
        return end


def _doubt(header: Header) -> int:
    """Give the ns by which a server may place a sample elsewhere than its run does."""
    if not header.rate:
        return 0
    return min(max(map(abs, header.drift)) + _STAMP, int(SECOND / header.rate / 2))


def _first_from(header: Header, time: int) -> int | None:
    """Give the time of a run's first sample at or after `time`."""
    run = Timeline(header.rate, header.start, header.size)
    offsets, counts = run.within(time, None)
    return int(run.times(0, int(offsets[0]))) if counts[0] else None


def _without_repeats(shares: Iterable[_Share]) -> Iterator[tuple[Source, Header]]:
    """Cut replies where they meet."""
    kept: list[_Share] = []
    for share in sorted(shares, key=lambda share: (share.line.first, -share.line.last)):
        if not kept or share.line.last > kept[-1].line.last:  # else two entries matched it
            kept.append(share)
    for share, following in itertools.zip_longest(kept, kept[1:]):
        starts = following.starts() if following else []
        for header in share.headers:
            first = EARLIEST if share is kept[0] else share.line.first - _doubt(header)
            last = following.end_of(header, starts) if following else LATEST - 1
            cut = _cut(header, (first, last), share.line.window)
            if cut:
                yield share.source, cut


def _cut(header: Header, span: Window, window: Window) -> Header | None:
    """Keep what lies in `span`. The header's `where` gains the number of samples left out."""
    if not header.rate and not header.size:
        first = max(span[0], window[0])
        last = min(span[1], window[1])
        log = [row for row in header.attrs["misc"]["log"] if first <= row[0].astype("i8") <= last]
        start = int(log[0][0].astype("i8")) if log else None
        attrs = {"misc": {"log": log}}
        return None if start is None else dataclasses.replace(header, start=start, attrs=attrs)
    if not header.rate or span == (EARLIEST, LATEST - 1):
        is_inside = span[0] <= header.start <= span[1]
        return dataclasses.replace(header, where=(header.where, 0)) if is_inside else None
    run = Timeline(header.rate, header.start, header.size)
    offset, size = (int(column[0]) for column in run.within(*span))
    if not size:
        return None
    start = int(run.times(0, offset))
    return dataclasses.replace(header, start=start, size=size, where=(header.where, offset))


def _read_from(file: File, where: tuple[Any, int], window: slice, out: np.ndarray) -> None:
    from seisxr.formats import mseed

    location, offset = where
    mseed.read(file, location, slice(window.start + offset, window.stop + offset), out)
