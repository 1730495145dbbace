"""A server's lists of stations and streams, from the XML of version 3 or the JSON of version 4."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from seisxr.clients.seedlink.server import Refused
from seisxr.formats import xml
from seisxr.formats.text import decode_text
from seisxr.model.errors import FormatError, SeisError
from seisxr.model.times import EARLIEST, LATEST, parse_time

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


def document(connection: Connection, level: str, stations: str = "*") -> str:
    """Fetch the text of an INFO reply."""
    if text := decode_text(connection.info(level, stations)).rstrip("\0"):
        return text
    raise Refused(f"{connection.server.url}: it does not give INFO {level}.")


def list_stations(connection: Connection, level: str, stations: str) -> list[Station]:
    """Ask for "STATIONS", or for "STREAMS" to get those too. Others than `stations` may come."""
    text, name = document(connection, level, stations), f"{connection.server.url} INFO {level}"
    try:
        return list(_from_json(text) if connection.protocol == 4 else _from_xml(text, name))
    except FormatError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise FormatError(f"{name}: the reply is malformed ({error!r}).") from None


def _from_xml(text: str, name: str) -> Iterator[Station]:
    text = re.sub(r"^\s*<\?xml.*?\?>", "", text)  # it is decoded already
    for station in xml.parse(xml.in_memory(text.encode(), name)).iter("station"):
        network, code = station.attrib["network"].strip(), station.attrib["name"].strip()
        streams = [
            Stream(
                f"{network}.{code}.{s.get('location', '').strip(' -')}.{s.attrib['seedname']}",
                "2" + s.get("type", "D"),
                _time(s.get("begin_time")),
                _time(s.get("end_time")),
            )
            for s in station.iter("stream")
        ]
        numbers = (station.get(key, "") for key in ("begin_seq", "end_seq"))
        first, last = (int(n, 16) if re.fullmatch(r"[\da-fA-F]+", n) else None for n in numbers)
        yield Station(f"{network}_{code}", first, last, streams)


def _from_json(text: str) -> Iterator[Station]:
    for station in json.loads(text).get("station") or ():
        prefix, streams = station["id"].replace("_", ".", 1), []
        for stream in station.get("stream") or ():
            location, *codes = stream["id"].split("_")
            channel = ("_" if any(len(code) > 1 for code in codes) else "").join(codes)
            format = f"{stream.get('format', '2')}{stream.get('subformat', 'D')}"
            start = _time(stream.get("start_time", stream.get("begin_time")))
            end = _time(stream.get("end_time"))
            streams.append(Stream(f"{prefix}.{location}.{channel}", format, start, end))
        numbers = (station.get("start_seq", station.get("begin_seq")), station.get("end_seq"))
        first, last = (n if isinstance(n, int) and n >= 0 else None for n in numbers)
        yield Station(station["id"], first, last, streams)


def _time(text: Any) -> int | None:
    try:
        time = parse_time(text)
    except SeisError:
        return None
    return time if EARLIEST <= time <= LATEST else None
