"""How far each station and stream has come: where to resume, and what is a repeat."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from seisxr.clients.seedlink.packets import SeedLinkPacket
from seisxr.clients.seedlink.server import whole
from seisxr.formats.text import decode_text
from seisxr.io.sources import explaining
from seisxr.io.targets import staging
from seisxr.model.errors import FormatError, SeisValueError
from seisxr.model.times import DAY, SECOND, format_time

WRAPS_AT = {3: 1 << 24, 4: 1 << 64}
STATION = re.compile(r"[A-Za-z0-9-]*_[\w-]+", re.A)  # a name that is safe in a command

_LAYOUT = 1
_LARGEST_FILE = 1 << 26


class _Mark(NamedTuple):
    sequence: int  # of a stream's last packet
    start: int  # the latest of any of its packets, ns
    end: int


class Positions:
    """`next` holds the number to ask for, by NET_STA."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self.next: dict[str, int] = {}
        self._marks: dict[str, _Mark] = {}
        self._resuming: set[str] = set()
        self._wraps_at = WRAPS_AT[4]
        self._report = report

    def begin(self, protocol: int) -> None:
        """Expect repeats: a new connection may start earlier than it was asked to."""
        self._wraps_at, self._resuming = WRAPS_AT[protocol], set(self._marks)

    def advance(self, station: str, sequence: int) -> None:
        """Note that a packet came, wanted or not."""
        if station in self.next or STATION.fullmatch(station):
            self.next[station] = (sequence + 1) % self._wraps_at

    def is_new(self, packet: SeedLinkPacket) -> bool:
        """Tell a packet from a repeat, and remember it.

        A low number alone proves nothing, because a restarted server may count from zero again.
        Nor does an early time, because stations fill their gaps late.
        """
        stream, start, end = f"{packet.id}.{packet.kind}", packet.start_ns, packet.end_ns
        if start > time.time_ns() + DAY:  # a bad clock must not make all later data look old
            start = end = 0
        mark = self._marks.get(stream)
        if mark and stream in self._resuming:
            is_behind = (mark.sequence - packet.sequence) % self._wraps_at < self._wraps_at // 2
            if is_behind and start <= mark.start:
                return False
            self._resuming.remove(stream)
            if packet.fs > 0 and mark.end and (start - mark.end) * packet.fs > 1.5 * SECOND:
                self._report(
                    f"{packet.src}: {packet.id} resumed after a gap, from {format_time(mark.end)} "
                    f"to {format_time(start)}. The server no longer has that data, or never had."
                )
        if mark and start < mark.start:
            start, end = mark.start, mark.end
        self._marks[stream] = _Mark(packet.sequence, start, end)
        return True

    def save(self, path: str, server: str) -> None:
        """Replace a state file."""
        state = {"seisxr_seedlink_state": _LAYOUT, "server": server}
        state |= {"stations": self.next, "streams": self._marks}
        with staging(path, None, overwrite=True) as target, target.open() as file:
            file.write(json.dumps(state).encode())

    def load(self, path: str, server: str) -> None:
        """Take up a state file."""
        with explaining(path), open(path, "rb") as file:
            text = decode_text(file.read(_LARGEST_FILE))
        remedy = "Name another state file, or delete this one to start afresh."
        try:
            state = json.loads(text)
            if (layout := state["seisxr_seedlink_state"]) != _LAYOUT:
                raise ValueError(f"its layout is version {layout!r}; upgrade seisxr")
            origin = state["server"]
            stations = {name: _number(n) for name, n in state["stations"].items()}
            marks = {name: _Mark(*map(_integer, row)) for name, row in state["streams"].items()}
            if not all(map(STATION.fullmatch, stations)):
                raise ValueError("a station is not NET_STA")
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise FormatError(f"{path}: not a state file of seisxr ({cause}). {remedy}") from None
        if origin != server:
            raise SeisValueError(f"{path} holds the numbers of {origin!r}, not {server}. {remedy}")
        self.next, self._marks = stations, marks


def parse_sequence(sequence: Any) -> tuple[int | None, dict[str, int]]:
    """Read a user's `sequence`: the number for every station, and those for single ones."""
    if not isinstance(sequence, Mapping):
        return None if sequence is None else _number(sequence), {}
    numbers = {str(name).replace(".", "_"): _number(value) for name, value in sequence.items()}
    if not all(map(STATION.fullmatch, numbers)):
        raise SeisValueError("The keys of sequence must be stations, as in {'UW.SEP': 1200}.")
    return None, numbers


def _number(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"(0x)?[\da-f]{1,16}", value, re.I | re.A):
        return int(value, 16)
    return whole("A sequence number that is not hexadecimal text", value, 0, WRAPS_AT[4] - 1)


def _integer(value: Any) -> int:
    return whole("A number", value, -WRAPS_AT[4], WRAPS_AT[4])
