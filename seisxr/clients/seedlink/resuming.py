"""The command that tells a server where each station starts.

Most servers count for each station, and obey each station's command. Ringserver has one counter,
and one read position for a whole connection:

1. It looks up the packet before each number. If a time came too, that packet must start in the
   same second. It goes on after the newest packet that it finds.
2. Failing that, it goes to the earliest time that any station was given.
3. Failing that, it starts with the next packet to arrive, and reports no error.
"""

from __future__ import annotations

import time

from seisxr.clients.seedlink.listing import Listing
from seisxr.clients.seedlink.positions import WRAPS_AT, Position, Positions
from seisxr.clients.seedlink.request import Request
from seisxr.clients.seedlink.selection import is_pattern
from seisxr.model.time.syntax import DAY, SECOND, to_datetime

LATENCY = 300 * SECOND  # how old data may be when it reaches a server
# A station that does not exist. It carries the number to ringserver, with the time that proves
# it, which leaves the real stations free to name the time to fall back on.
BOOKMARK = "00_00000"

_BEFORE_ALL = 1  # no packet precedes this number, so ringserver falls back on the time
_LONG_AGO = 365 * DAY  # to some servers, 1970 means no time at all


class EachStation:
    """For a server that resumes each station from its own number."""

    def __init__(self, request: Request, positions: Positions) -> None:
        self._request = request
        self._positions = positions

    def commands(self, listing: Listing | None, protocol: int, is_fetch: bool) -> dict[str, str]:
        """Give the command of each station or pattern, in the order in which to ask."""
        if listing:
            self._revise(listing)
        known = _wanted(self._positions, self._request)
        commands = {}
        for name in self._stations(known, listing, protocol):
            entry = listing.stations.get(name) if listing else None
            oldest = entry.first if entry else None
            number = known[name].number if name in known else self._request.sequence
            if is_pattern(name) and listing is not None:
                number = None
            if protocol == 4:
                commands[name] = self._command_4(number)
            else:
                commands[name] = self._command_3(number, oldest)
        return commands

    def anchor(self, listing: Listing) -> None:
        """Note where each station stands, in case the line drops before its first packet."""
        for station in listing.stations.values():
            if station.last is not None:
                self._positions.place(station.name, station.last)

    def is_unasked(self, station: str, sequence: int) -> bool:
        """Tell whether a packet lies before the place where its station was to start."""
        return False

    def _stations(
        self, known: dict[str, Position], listing: Listing | None, protocol: int
    ) -> list[str]:
        """Name every station that has a position of its own, and the patterns for the rest."""
        selection = self._request.selection
        named = selection.stations + list(known)
        if listing and (protocol == 3 or self._request.sequence is not None):
            named += listing.stations
        named = list(dict.fromkeys(named))
        if protocol == 4:  # the first match counts
            return named + selection.patterns
        return selection.patterns + named if listing is None else named

    def _revise(self, listing: Listing) -> None:
        """Send back to its oldest packet each station whose number may be no good.

        Given a number that they lack, some servers skip all that they hold.
        """
        has_restarted = self._positions.has_restarted(listing.server_start)
        distance = self._positions.distance
        for name, (number, _) in self._positions.by_station().items():
            station = listing.stations.get(name)
            if station is None or station.first is None or station.last is None:
                continue
            is_held = distance(number, station.first) >= 0 and distance(number, station.last) <= 1
            may_count_anew = has_restarted and station.first <= 1
            if may_count_anew or not is_held:
                self._positions.place(name, station.first)

    def _command_4(self, number: int | None) -> str:
        start = self._request.start
        if start is None and number is None:
            start = self._positions.since
            if start is None and not self._request.is_fetch:
                return "DATA"
        words = ["DATA", "ALL" if number is None else str(number)]
        if start is not None:
            words.append(_spelled(start, 4))
        if self._request.end is not None:  # a record that starts exactly at the end is left out
            words.append(_spelled(self._request.end + 1000, 4))
        return " ".join(words)

    def _command_3(self, number: int | None, oldest: int | None) -> str:
        request = self._request
        start = self._positions.since if request.start is None else request.start
        end = request.end
        if request.is_fetch and number is None:  # a bare FETCH would start at the next packet
            if oldest is not None:
                return _by_number(oldest, start, 3, is_fetch=True)
            start = _LONG_AGO if start is None else start
            end = time.time_ns() if end is None else min(end, time.time_ns())
        if number is not None and (request.is_fetch or end is None):
            return _by_number(number, None, 3, request.is_fetch)
        if start is None:
            return "DATA"
        if end is None:
            return f"TIME {_spelled(start, 3)}"
        return f"TIME {_spelled(start, 3)} {_spelled(end + SECOND, 3)}"


class OneRing:
    """For ringserver. It is never told an end: see `windows`."""

    def __init__(self, request: Request, positions: Positions) -> None:
        self._request = request
        self._positions = positions
        self._is_first = True
        self._origin = 0  # the number that the first connection resumed from
        self._firsts: dict[str, int] = {}  # the user's numbers that lie after it
        self._anchor: int | None = None  # where a live session started, never wrapped
        self._skips_to: int | None = None

    def commands(self, listing: Listing | None, protocol: int, is_fetch: bool) -> dict[str, str]:
        """Give the command of each station or pattern, in the order in which to ask."""
        request = self._request
        self._skips_to = None
        if listing:
            self._revise(listing)
        known = _wanted(self._positions, request)
        listed = listing.stations if listing else {}
        stations = {*request.selection.stations, *known, *listed}
        self._positions.keep_in_step(stations)

        if self._is_first and request.sequence is not None:
            for name in stations - known.keys():
                self._positions.place(name, request.sequence)
        candidates = _wanted(self._positions, request)
        if not candidates and request.sequence is not None:
            candidates = {BOOKMARK: Position(request.sequence)}
        commands = {}
        start = request.start
        if candidates:
            oldest = self._oldest(candidates)
            commands[BOOKMARK] = _by_number(oldest.number, oldest.previous, protocol, is_fetch)
            if self._is_first:
                self._note_firsts(oldest.number, listing)
        if start is None and request.starts_now and not candidates:
            start = self._positions.since
        elif start is None:  # if the number has gone, all that the ring holds came after it
            start = _LONG_AGO
        for name in request.selection.stations + request.selection.patterns:
            commands[name] = _by_time(start, protocol, is_fetch)
        self._is_first = False
        return commands

    def anchor(self, listing: Listing) -> None:
        """Note where the ring stands, in case the line drops before the first packet."""
        self._anchor = _newest(listing)
        if self._anchor is not None:
            for name in listing.stations:
                self._positions.place(name, self._anchor)

    def is_unasked(self, station: str, sequence: int) -> bool:
        """Tell whether a packet lies before the place where its station was to start."""
        distance = self._positions.distance
        if self._skips_to is not None and distance(sequence, self._skips_to) < 0:
            return True
        self._skips_to = None
        if not self._firsts:
            return False
        if distance(sequence, self._origin) < 0:  # the server counts anew
            self._firsts.clear()
        if station in self._firsts and distance(sequence, self._firsts[station]) < 0:
            return True
        self._firsts.pop(station, None)
        return False

    def _revise(self, listing: Listing) -> None:
        """Move back the positions that would pass over packets."""
        request = self._request
        positions = self._positions
        has_restarted = positions.has_restarted(listing.server_start)
        newest = _newest(listing)
        if has_restarted:
            self._anchor = None
        if listing.server_start and self._anchor is not None and newest is not None:
            # In version 3, no number reaches back across a wrap, and the whole ring comes again.
            is_comparable = 0 <= newest - self._anchor < WRAPS_AT[3] // 4
            self._skips_to = self._anchor if is_comparable else None

        known = _wanted(positions, request)
        if not known:
            return
        if self._is_first and not request.starts_now and request.sequence is None:
            for name, station in listing.stations.items():
                if name not in known and station.first is not None:  # new to this state
                    positions.place(name, station.first)

        # After a restart, only a number that has a time can be trusted to fail if it is wrong.
        is_ahead = newest is not None and positions.distance(self._oldest(known).number, newest) > 1
        known = _wanted(positions, request)
        if (has_restarted or is_ahead) and self._oldest(known).previous is None:
            for name in known:
                positions.place(name, _BEFORE_ALL)

    def _oldest(self, known: dict[str, Position]) -> Position:
        """Pick the position that loses nothing of any station. Repeats are dropped on arrival."""
        candidates = list(known.values())

        def age(position: Position) -> tuple[int, bool]:
            distance = self._positions.distance(position.number, candidates[0].number)
            return distance, position.previous is None

        return min(candidates, key=age)

    def _note_firsts(self, origin: int, listing: Listing | None) -> None:
        self._origin = origin
        newest = _newest(listing) if listing else None
        distance = self._positions.distance
        for name, number in self._request.sequences.items():
            is_reached = newest is None or distance(number, newest) <= 1
            if is_reached and distance(number, origin) > 0:
                self._firsts[name] = number


def _wanted(positions: Positions, request: Request) -> dict[str, Position]:
    stations = positions.by_station()
    return {name: stations[name] for name in stations if request.selection.specs_of(name)}


def _newest(listing: Listing) -> int | None:
    numbers = [station.last for station in listing.stations.values() if station.last is not None]
    return max(numbers, default=None)


def _by_number(number: int, start: int | None, protocol: int, is_fetch: bool) -> str:
    if protocol == 4:
        command = f"DATA {number}"
    else:
        command = f"{'FETCH' if is_fetch else 'DATA'} {number % WRAPS_AT[3]:06X}"
    return command if start is None else f"{command} {_spelled(start, protocol)}"


def _by_time(start: int | None, protocol: int, is_fetch: bool) -> str:
    """Ask ringserver for all that ends at `start` or later."""
    if start is None:
        return "DATA"
    start -= SECOND  # it passes over a record that ends exactly at the time
    start = min(start, time.time_ns() - LATENCY)  # and refuses a time after its own clock
    start = max(start, _LONG_AGO)
    if protocol == 4:
        return f"DATA ALL {_spelled(start, 4)}"
    if is_fetch:  # FETCH needs a number
        return _by_number(_BEFORE_ALL, start, 3, is_fetch)
    return f"TIME {_spelled(start, 3)}"


def _spelled(ns: int, protocol: int) -> str:
    moment = to_datetime(ns // 1000 * 1000)
    if protocol == 4:
        return f"{moment.isoformat(timespec='microseconds')}Z"
    return f"{moment:%Y,%m,%d,%H,%M,%S}"
