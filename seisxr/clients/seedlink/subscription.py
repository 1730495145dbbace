"""Asking a server for stations, each from the right place."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

from seisxr.clients.seedlink.listing import Station, list_stations
from seisxr.clients.seedlink.positions import STATION, WRAPS_AT, Positions
from seisxr.clients.seedlink.selection import Selection, is_pattern
from seisxr.clients.seedlink.server import Dropped, Refused
from seisxr.model.errors import FormatError
from seisxr.model.times import DAY, SECOND, to_datetime
from seisxr.model.wording import listed

if TYPE_CHECKING:
    from seisxr.clients.seedlink.connection import Connection

_LONG_AGO = 365 * DAY  # to some servers, 1970 means no time at all
_LATENCY = 300 * SECOND  # how old data may be when it reaches a server


@dataclass(frozen=True)
class Request:
    """What the user asked for. Times are ns."""

    selection: Selection
    is_fetch: bool
    start: int | None
    end: int | None
    sequence: int | None  # for stations without a position of their own
    stop_on_error: bool

    @property
    def is_finite(self) -> bool:
        return self.is_fetch or self.end is not None


class Subscription:
    """Makes the handshake of every connection of a session."""

    def __init__(
        self, request: Request, positions: Positions, report: Callable[[str], None]
    ) -> None:
        self._request, self._positions, self._report = request, positions, report
        self._listed: dict[str, Station] | None = None
        self._is_first = True
        self._since: int | None = None  # where a station without a number resumes
        self._told: set[str] = set()

    def start(self, connection: Connection) -> None:
        """Open the connection, and set the data flowing."""
        request, began = self._request, time.time_ns()
        connection.open()
        if self._is_first or (connection.protocol == 3 and request.selection.patterns):
            self._list(connection)
        plan = {name: self._commands(name, connection) for name in self._stations(connection)}
        if connection.protocol == 3:
            self._ask_one_by_one(connection, plan)
        elif not connection.accepts_all([line for lines in plan.values() for line in lines]):
            connection.open()  # what a server does with commands after a refusal is not defined
            self._ask_one_by_one(connection, plan)
        connection.send("ENDFETCH" if request.is_fetch and connection.protocol == 4 else "END")
        self._positions.begin(connection.protocol)
        if self._is_first:
            self._is_first = False
            self._warn_of_unlisted(connection)
            if not request.is_fetch and request.start is None:
                self._since = began - _LATENCY
                self._anchor()

    def _list(self, connection: Connection) -> None:
        try:
            found = list_stations(connection, "STATIONS", self._request.selection.common_pattern)
        except (Dropped, Refused, FormatError):
            if not self._is_first and self._listed is not None:
                raise Dropped(f"{connection.server.url}: it did not list its stations.") from None
            connection.open()  # small servers have no list, and some hang up when asked
            return
        wanted = self._request.selection.specs_of
        self._listed = {s.name: s for s in found if STATION.fullmatch(s.name) and wanted(s.name)}

    def _anchor(self) -> None:
        """Note where each station stands, in case the line drops before its first packet.

        Not beside older positions: a server with one counter resumes from the newest it is given.
        """
        if not self._positions.next and self._request.sequence is None:
            stations = (self._listed or {}).values()
            self._positions.next.update({s.name: s.last for s in stations if s.last is not None})

    def _stations(self, connection: Connection) -> list[str]:
        """Name every station that has a position of its own, and the patterns for the rest."""
        request, selection = self._request, self._request.selection
        known = [name for name in self._positions.next if selection.specs_of(name)]
        if connection.protocol == 3 or request.sequence is not None:
            known += self._listed or ()
        named = list(dict.fromkeys(selection.stations + known))
        if connection.protocol == 4:  # the first match counts
            return named + selection.patterns
        return selection.patterns + named if self._listed is None else named

    def _commands(self, station: str, connection: Connection) -> list[str]:
        protocol = connection.protocol
        network, _, code = station.partition("_")
        number = self._positions.next.get(station, self._request.sequence)
        if is_pattern(station) and self._listed is not None:
            number = None
        return [
            f"STATION {station}" if protocol == 4 else f"STATION {code} {network}",
            *(f"SELECT {text}" for text in self._request.selection.selectors(station, protocol)),
            self._from_4(number) if protocol == 4 else self._from_3(number, station, connection),
        ]

    def _from_4(self, number: int | None) -> str:
        start, end = self._request.start, self._request.end
        if start is None and number is None:
            start = self._since
        if start is None and number is None and not self._request.is_fetch:
            return "DATA"
        # The server leaves out a record that starts exactly at the end.
        times = [t for t in (start, None if end is None else end + 1000) if t is not None]
        spelled = (f"{to_datetime(t).isoformat(timespec='microseconds')}Z" for t in times)
        return " ".join(["DATA", "ALL" if number is None else str(number), *spelled])

    def _from_3(self, number: int | None, station: str, connection: Connection) -> str:
        request = self._request
        start, end = self._since if request.start is None else request.start, request.end
        if request.is_fetch and number is None:
            # A bare FETCH starts at the next packet. Ringserver takes one number for all
            # stations, and drops it if that packet has just expired: it is asked by time.
            entry = (self._listed or {}).get(station)
            if entry and entry.first is not None and not _is_ringserver(connection):
                oldest = f"FETCH {entry.first % WRAPS_AT[3]:06X}"
                return oldest if start is None else f"{oldest} {_spelled_3(start)}"
            start = _LONG_AGO if start is None else start
            end = time.time_ns() if end is None else min(end, time.time_ns())
        if number is not None and (request.is_fetch or end is None):
            return f"{'FETCH' if request.is_fetch else 'DATA'} {number % WRAPS_AT[3]:06X}"
        if start is None:
            return "DATA"
        times = [t for t in (start, None if end is None else end + SECOND) if t is not None]
        return " ".join(["TIME", *map(_spelled_3, times)])

    def _ask_one_by_one(self, connection: Connection, plan: dict[str, list[str]]) -> None:
        url, accepted = connection.server.url, 0
        for station, (opening, *selections, position) in plan.items():
            name = station.replace("_", ".", 1)
            if refusal := connection.ask(opening):
                is_named = station in self._request.selection.stations or is_pattern(station)
                self._fault(f"{url}: it refused the station {name} ({refusal}).", is_named)
                continue
            for selection in selections:
                if refusal := connection.ask(selection):
                    self._fault(f"{url}: it refused {selection} for {name} ({refusal}).")
            refusal = connection.ask(position)
            if refusal and self._since is not None and not connection.ask("DATA"):
                self._tell(f"{url}: it cannot resume {name}, so packets may be missing.")
            elif refusal:
                self._fault(f"{url}: it refused {position} for {name} ({refusal}).")
                continue
            accepted += 1
        if not accepted:
            raise Refused(f"{url}: it has none of the stations. See sx.seedlink_streams.")

    def _warn_of_unlisted(self, connection: Connection) -> None:
        """Most servers accept any name, in case the station turns up later."""
        selection, known = self._request.selection, self._listed
        if known is None:
            return
        absent = [name for name in selection.stations if name not in known]
        absent += [p for p in selection.patterns if not any(fnmatchcase(s, p) for s in known)]
        names = [name.replace("_", ".", 1) for name in absent]
        if names := [n for n in names if not any(f" {n} " in told for told in self._told)]:
            self._tell(f"{connection.server.url}: it does not list {listed(names)}.")

    def _fault(self, message: str, is_grave: bool = True) -> None:
        if is_grave and self._request.stop_on_error:
            raise Refused(f"{message} To go on without it, pass stop_on_error=False.")
        self._tell(message)

    def _tell(self, message: str) -> None:
        if message not in self._told:  # every reconnection would repeat it
            self._told.add(message)
            self._report(message)


def _is_ringserver(connection: Connection) -> bool:
    return "ringserver" in connection.software.lower()


def _spelled_3(time: int) -> str:
    return f"{to_datetime(time):%Y,%m,%d,%H,%M,%S}"
