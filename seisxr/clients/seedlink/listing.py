"""A server's lists of stations and streams, from the XML of version 3 or the JSON of version 4."""

from __future__ import annotations

import json
import re
from typing import TYPE_CHECKING, Any, NamedTuple

from seisxr.clients.seedlink.server import Refused
from seisxr.formats.common import xml
from seisxr.formats.common.text import decode_text
from seisxr.model.errors import FormatError, SeisError
from seisxr.model.time.syntax import EARLIEST, LATEST, parse_time

if TYPE_CHECKING:
    from seisxr.clients.seedlink.connection import Connection


class Stream(NamedTuple):
    """A stream on a server. Its times are ns, or None if the server gives none."""

    id: str
    format: str  # like "2D"
    start: int | None
    end: int | None


class Station(NamedTuple):
    """A station on a server. Servers differ on whether `last` is the newest number or the next."""

    name: str  # NET_STA
    first: int | None
    last: int | None
    streams: list[Stream]


class Listing(NamedTuple):
    """A server's stations by name, and when it says it was started."""

    stations: dict[str, Station]
    server_start: str | None

    def names_only(self) -> Listing:
        return Listing({name: Station(name, None, None, []) for name in self.stations}, None)


def document(connection: Connection, level: str, stations: str = "*") -> str:
    """Fetch the text of an INFO reply."""
    text = decode_text(connection.info(level, stations)).rstrip("\0")
    if text:
        return text
    raise Refused(f"{connection.server.url}: it does not give INFO {level}.")


def list_stations(connection: Connection, level: str, stations: str) -> Listing:
    """Ask for "STATIONS", or for "STREAMS" to get those too. Others than `stations` may come."""
    text = document(connection, level, stations)
    name = f"{connection.server.url} INFO {level}"
    try:
        if connection.protocol == 4:
            return _from_json(text)
        return _from_xml(text, name, _base_of_numbers(connection.software))
    except FormatError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise FormatError(f"{name}: the reply is malformed ({error!r}).") from None


def ask_server_start(connection: Connection) -> str | None:
    """Ask when the server was started. In version 4, ringserver leaves that out of its lists."""
    try:
        started = json.loads(document(connection, "ID"))["server_start"]
    except (Refused, ValueError, LookupError, TypeError, RecursionError):
        return None
    return str(started)


def _base_of_numbers(software: str) -> int:
    """Version 3 is hexadecimal throughout, but for the list of ringserver 4 and later."""
    release = re.search(r"ringserver/(\d{1,3})\.", software, re.I)
    return 10 if release and int(release[1]) >= 4 else 16


def _from_xml(text: str, name: str, base: int) -> Listing:
    text = re.sub(r"^\s*<\?xml.*?\?>", "", text)  # it is decoded already
    root = xml.parse(xml.in_memory(text.encode(), name))
    stations = {}
    for station in root.iter("station"):
        network = station.attrib["network"].strip()
        code = station.attrib["name"].strip()
        streams = [
            Stream(
                f"{network}.{code}.{s.get('location', '').strip(' -')}.{s.attrib['seedname']}",
                "2" + s.get("type", "D"),
                _time(s.get("begin_time")),
                _time(s.get("end_time")),
            )
            for s in station.iter("stream")
        ]
        first = _number(station.get("begin_seq", ""), base)
        last = _number(station.get("end_seq", ""), base)
        stations[f"{network}_{code}"] = Station(f"{network}_{code}", first, last, streams)
    return Listing(stations, root.get("started"))


def _number(text: str, base: int) -> int | None:
    digits = r"[0-9]{1,20}" if base == 10 else r"[0-9a-fA-F]{1,16}"
    return int(text, base) if re.fullmatch(digits, text) else None


def _from_json(text: str) -> Listing:
    root = json.loads(text)
    stations = {}
    for station in root.get("station") or ():
        prefix = station["id"].replace("_", ".", 1)
        streams = []
        for stream in station.get("stream") or ():
            location, *codes = stream["id"].split("_")
            channel = ("_" if any(len(code) > 1 for code in codes) else "").join(codes)
            format = f"{stream.get('format', '2')}{stream.get('subformat', 'D')}"
            start = _time(stream.get("start_time", stream.get("begin_time")))
            end = _time(stream.get("end_time"))
            streams.append(Stream(f"{prefix}.{location}.{channel}", format, start, end))
        numbers = (station.get("start_seq", station.get("begin_seq")), station.get("end_seq"))
        first, last = (n if isinstance(n, int) and n >= 0 else None for n in numbers)
        stations[station["id"]] = Station(station["id"], first, last, streams)
    return Listing(stations, root.get("server_start"))


def _time(text: Any) -> int | None:
    try:
        time = parse_time(text)
    except SeisError:
        return None
    return time if EARLIEST <= time <= LATEST else None
