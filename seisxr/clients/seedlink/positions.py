"""How far each station and stream has come: where to resume, and what is a repeat."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from seisxr.clients.seedlink.packets import SeedLinkPacket
from seisxr.clients.seedlink.server import whole
from seisxr.clients.seedlink.spans import Spans, period_of
from seisxr.formats.common.text import decode_text
from seisxr.io.files.sources import explaining
from seisxr.io.files.targets import staging
from seisxr.model.errors import FormatError, SeisValueError
from seisxr.model.time.syntax import DAY, EARLIEST, LATEST, format_time

WRAPS_AT = {3: 1 << 24, 4: 1 << 64}
STATION = re.compile(r"[A-Za-z0-9-]*_[\w-]+", re.A)  # a name that is safe in a command

_LAYOUT = 2
_LARGEST_FILE = 1 << 26


class Position(NamedTuple):
    """Where a station resumes."""

    number: int  # of the next packet
    previous: int | None = None  # when the packet before it starts, ns


@dataclass(slots=True)
class _Mark:
    sequence: int | None  # of a stream's last packet; None once the server has restarted
    start: int  # the latest of any of its packets, ns
    spans: Spans


class Positions:
    """The position of each NET_STA, and what has come of each stream."""

    def __init__(self, report: Callable[[str], None], *, starts_now: bool) -> None:
        self._starts_now = starts_now
        self.since: int | None = None  # where a live station without a position resumes, ns
        self._server_start: str | None = None
        self._stations: dict[str, Position] = {}
        self._in_step: frozenset[str] = frozenset()
        self._latest: Position | None = None  # of all stations that are in step
        self._marks: dict[str, _Mark] = {}
        self._resuming: set[str] = set()
        self._wraps_at = WRAPS_AT[4]
        self._report = report

    def by_station(self) -> dict[str, Position]:
        """Give a copy. Any thread may ask."""
        latest = self._latest
        stations = self._stations.copy()
        if latest is not None:
            stations.update(dict.fromkeys(self._in_step, latest))
        return stations

    def place(self, station: str, number: int) -> None:
        """Give a station a number that does not come from a packet."""
        self._stations[station] = Position(number)

    def begin(self, protocol: int) -> None:
        """Expect repeats: a new connection may start earlier than it was asked to."""
        self._stations = self.by_station()
        self._latest = None
        self._in_step = frozenset()
        self._wraps_at = WRAPS_AT[protocol]
        self._resuming = set(self._marks)

    def keep_in_step(self, stations: Iterable[str]) -> None:
        """Let each packet of this connection move all of these stations, the silent ones too."""
        self._in_step = frozenset(stations)

    def has_restarted(self, server_start: str | None) -> bool:
        """Note when the server says it started. If that has changed, its numbers may have."""
        if server_start is None:
            return False
        is_changed = self._server_start not in (None, server_start)
        self._server_start = server_start
        if is_changed:
            for mark in self._marks.values():
                mark.sequence = None
        return is_changed

    def distance(self, number: int, origin: int) -> int:
        """Give how far a number lies after another, or before it, the short way round the wrap."""
        half = self._wraps_at // 2
        return (number - origin + half) % self._wraps_at - half

    def advance(self, station: str, sequence: int, start: int | None) -> None:
        """Note that a packet came, wanted or not."""
        position = Position((sequence + 1) % self._wraps_at, start)
        if self._in_step:
            self._latest = position
        if station in self._stations or STATION.fullmatch(station):
            self._stations[station] = position

    def is_new(self, packet: SeedLinkPacket) -> bool:
        """Tell a packet from a repeat, and remember it."""
        stream = f"{packet.id}.{packet.kind}"
        if packet.start_ns > time.time_ns() + DAY:  # a bad clock must not make later data look old
            packet = packet._replace(start_ns=0, end_ns=0, fs=0.0)
        mark = self._marks.get(stream)
        is_first = mark is None
        if mark is None:
            mark = self._marks[stream] = _Mark(packet.sequence, packet.start_ns, Spans())
        elif stream in self._resuming:
            if packet.start_ns > mark.start:
                self._resuming.remove(stream)
                self._warn_of_gap(packet, mark)
            elif self._is_repeat(packet, mark):
                return False
        if mark.sequence is not None or packet.start_ns > mark.start:
            mark.sequence = packet.sequence
        mark.start = max(mark.start, packet.start_ns)
        if packet.fs > 0:
            mark.spans.add(packet)
            if mark.spans.is_full or (is_first and self._starts_now):
                mark.spans.cover_the_past()  # it came already, or it was never asked for
        return True

    def _is_repeat(self, packet: SeedLinkPacket, mark: _Mark) -> bool:
        """Judge a packet that is not the latest of its stream.

        A low number alone proves nothing, because a restarted server may count from zero again.
        Nor does an early time, because stations fill their gaps late and clocks jump.
        """
        is_behind = mark.sequence is None or self.distance(packet.sequence, mark.sequence) <= 0
        if not is_behind or packet.fs <= 0 or not mark.spans.runs:
            return is_behind
        if mark.spans.covers(packet.start_ns, packet.end_ns, period_of(packet)):
            return True
        is_before_all = packet.start_ns < mark.spans.runs[0][0]
        return is_before_all and mark.sequence is not None

    def _warn_of_gap(self, packet: SeedLinkPacket, mark: _Mark) -> None:
        if packet.fs <= 0 or not mark.spans.runs:
            return
        end = mark.spans.runs[-1][1]
        if packet.start_ns - end > 1.5 * period_of(packet):
            self._report(
                f"{packet.src}: {packet.id} resumed after a gap, from {format_time(end)} to "
                f"{format_time(packet.start_ns)}. The server no longer has that data, or never had."
            )

    def save(self, path: str, server: str) -> None:
        """Replace a state file."""
        streams = {}
        for name, mark in self._marks.items():
            streams[name] = [mark.sequence, mark.start, mark.spans.runs]
        state = {
            "seisxr_seedlink_state": _LAYOUT,
            "server": server,
            "server_start": self._server_start,
            "since": self.since,
            "stations": self.by_station(),
            "streams": streams,
        }
        with staging(path, None, overwrite=True) as target, target.open() as file:
            file.write(json.dumps(state).encode())

    def load(self, path: str, server: str) -> None:
        """Take up a state file."""
        with explaining(path), open(path, "rb") as file:
            text = decode_text(file.read(_LARGEST_FILE))
        remedy = "Name another state file, or delete this one to start afresh."
        try:
            state = json.loads(text)
            layout = state["seisxr_seedlink_state"]
            if layout not in (1, _LAYOUT):
                raise ValueError(f"its layout is version {layout!r}; upgrade seisxr")
            origin = state["server"]
            self._restore(_from_layout_1(state) if layout == 1 else state)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise FormatError(f"{path}: not a state file of seisxr ({cause}). {remedy}") from None
        if origin != server:
            raise SeisValueError(f"{path} holds the numbers of {origin!r}, not {server}. {remedy}")

    def _restore(self, state: dict[str, Any]) -> None:
        self._server_start = state["server_start"]
        if not state["stations"] and state["since"] is not None:  # nothing else says where it was
            self.since = _time(state["since"])
        for name, (number, previous) in state["stations"].items():
            if not STATION.fullmatch(name):
                raise ValueError("a station is not NET_STA")
            previous = None if previous is None else _time(previous)
            self._stations[name] = Position(_number(number), previous)
        for name, (sequence, start, runs) in state["streams"].items():
            sequence = None if sequence is None else _number(sequence)
            spans = Spans((_time(first), _time(last)) for first, last in runs)
            self._marks[name] = _Mark(sequence, _time(start), spans)


def _from_layout_1(state: dict[str, Any]) -> dict[str, Any]:
    """Layout 1 has a number for each station, and the last packet of each stream."""
    streams = {}
    starts = {}
    for name, (sequence, start, end) in state["streams"].items():
        streams[name] = [sequence, start, [(EARLIEST, end)] if end else []]
        starts["_".join(name.split(".")[:2]), sequence + 1] = start
    stations = {}
    for name, number in state["stations"].items():
        stations[name] = [number, starts.get((name, number))]
    return {"server_start": None, "since": None, "stations": stations, "streams": streams}


def parse_sequence(sequence: object) -> tuple[int | None, dict[str, int]]:
    """Read a user's `sequence`: the number for every station, and those for single ones."""
    if not isinstance(sequence, Mapping):
        return None if sequence is None else _number(sequence), {}
    numbers = {str(name).replace(".", "_"): _number(value) for name, value in sequence.items()}
    if not all(map(STATION.fullmatch, numbers)):
        raise SeisValueError("The keys of sequence must be stations, as in {'UW.SEP': 1200}.")
    return None, numbers


def _number(value: object) -> int:
    if isinstance(value, str) and re.fullmatch(r"(0x)?[\da-f]{1,16}", value, re.I | re.A):
        return int(value, 16)
    return whole("A sequence number that is not hexadecimal text", value, 0, WRAPS_AT[4] - 1)


def _time(value: object) -> int:
    return whole("A time", value, EARLIEST, LATEST)
