"""Asking a server for stations, and dealing with its refusals."""

from __future__ import annotations

import time
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

from seisxr.clients.seedlink.listing import Listing, ask_server_start, list_stations
from seisxr.clients.seedlink.positions import STATION, Positions
from seisxr.clients.seedlink.request import Request
from seisxr.clients.seedlink.resuming import BOOKMARK, LATENCY, EachStation, OneRing
from seisxr.clients.seedlink.selection import is_pattern
from seisxr.clients.seedlink.server import Dropped, Refused
from seisxr.model.errors import FormatError
from seisxr.model.wording import listed

if TYPE_CHECKING:
    from seisxr.clients.seedlink.connection import Connection


class Subscription:
    """Makes the handshake of every connection of a session."""

    def __init__(
        self, request: Request, positions: Positions, report: Callable[[str], None]
    ) -> None:
        self._request = request
        self._positions = positions
        self._report = report
        self.listing: Listing | None = None  # of the wanted stations
        self.resumption: EachStation | OneRing = EachStation(request, positions)
        self._is_first = True
        self._told: set[str] = set()

    @property
    def ends_in_client(self) -> bool:
        """Whether the request has an end that the server is not told."""
        return self._request.end is not None and isinstance(self.resumption, OneRing)

    def start(self, connection: Connection, *, is_caught_up: bool = False) -> None:
        """Open the connection, and set the data flowing.

        A window that ends in the client takes what is held, and is live once it `is_caught_up`.
        """
        began = time.time_ns()
        connection.open()
        if self._is_first and connection.is_ringserver:
            self.resumption = OneRing(self._request, self._positions)
        if self._is_first or self.listing is not None:
            self._list(connection)
        self._positions.begin(connection.protocol)
        is_fetch = self._request.is_fetch or (self.ends_in_client and not is_caught_up)
        plan = self._plan(connection.protocol, is_fetch)
        if connection.protocol == 3:
            self._ask_one_by_one(connection, plan)
        elif not connection.accepts_all([line for lines in plan.values() for line in lines]):
            connection.open()  # what a server does with commands after a refusal is not defined
            self._ask_one_by_one(connection, plan)
        connection.send("ENDFETCH" if is_fetch and connection.protocol == 4 else "END")
        if self._is_first:
            self._is_first = False
            self._warn_of_unlisted(connection)
            if self._request.starts_now:
                self._anchor(began)

    def _list(self, connection: Connection) -> None:
        selection = self._request.selection
        level = "STREAMS" if self._is_first and self.ends_in_client else "STATIONS"
        try:
            found = list_stations(connection, level, selection.common_pattern)
            if connection.is_ringserver and connection.protocol == 4:
                found = found._replace(server_start=ask_server_start(connection))
        except (Dropped, Refused, FormatError) as error:
            if self.listing is not None:
                if isinstance(error, Dropped):
                    raise
                self.listing = self.listing.names_only()  # its numbers are out of date
            connection.open()  # small servers have no list, and some hang up when asked
            return
        wanted = {}
        for name, station in found.stations.items():
            if STATION.fullmatch(name) and selection.specs_of(name):
                wanted[name] = station
        self.listing = found._replace(stations=wanted)

    def _plan(self, protocol: int, is_fetch: bool) -> dict[str, list[str]]:
        plan = {}
        for name, position in self.resumption.commands(self.listing, protocol, is_fetch).items():
            network, _, code = name.partition("_")
            lines = [f"STATION {name}" if protocol == 4 else f"STATION {code} {network}"]
            if name != BOOKMARK:
                for selector in self._request.selection.selectors(name, protocol):
                    lines.append(f"SELECT {selector}")
            plan[name] = [*lines, position]
        return plan

    def _anchor(self, began: int) -> None:
        """Note where a live session starts, for the stations that send nothing before a drop."""
        if self._positions.since is None:
            self._positions.since = began - LATENCY
        # Not beside older positions, which a server with one counter would then pass over.
        is_resumed = any(map(self._request.selection.specs_of, self._positions.by_station()))
        if self.listing and not is_resumed and self._request.sequence is None:
            self.resumption.anchor(self.listing)

    def _ask_one_by_one(self, connection: Connection, plan: dict[str, list[str]]) -> None:
        accepted = 0
        for station, lines in plan.items():
            if station != BOOKMARK:
                accepted += self._ask_for(connection, station, lines)
            elif not connection.ask(lines[0]):  # without it, more comes again but nothing is lost
                connection.ask(lines[1])
        if not accepted:
            raise Refused(
                f"{connection.server.url}: it has none of the stations. See sx.seedlink_streams."
            )

    def _ask_for(self, connection: Connection, station: str, lines: list[str]) -> bool:
        """Send the commands of one station, and tell whether its data will come."""
        url = connection.server.url
        name = station.replace("_", ".", 1)
        opening, *selections, position = lines
        refusal = connection.ask(opening)
        if refusal:
            is_named = station in self._request.selection.stations or is_pattern(station)
            self._fault(f"{url}: it refused the station {name} ({refusal}).", is_named)
            return False
        for selection in selections:
            refusal = connection.ask(selection)
            if refusal:
                self._fault(f"{url}: it refused {selection} for {name} ({refusal}).")
        refusal = connection.ask(position)
        if not refusal:
            return True
        if self._positions.since is not None and not connection.ask("DATA"):
            self._tell(f"{url}: it cannot resume {name}, so packets may be missing.")
            return True
        self._fault(f"{url}: it refused {position} for {name} ({refusal}).")
        return False

    def _warn_of_unlisted(self, connection: Connection) -> None:
        """Most servers accept any name, in case the station turns up later."""
        if self.listing is None:
            return
        selection = self._request.selection
        known = self.listing.stations
        absent = [name for name in selection.stations if name not in known]
        absent += [p for p in selection.patterns if not any(fnmatchcase(s, p) for s in known)]
        names = [name.replace("_", ".", 1) for name in absent]
        names = [name for name in names if not any(f" {name} " in told for told in self._told)]
        if names:
            self._tell(f"{connection.server.url}: it does not list {listed(names)}.")

    def _fault(self, message: str, is_grave: bool = True) -> None:
        if is_grave and self._request.stop_on_error:
            raise Refused(f"{message} To go on without it, pass stop_on_error=False.")
        self._tell(message)

    def _tell(self, message: str) -> None:
        if message not in self._told:  # every reconnection would repeat it
            self._told.add(message)
            self._report(message)
