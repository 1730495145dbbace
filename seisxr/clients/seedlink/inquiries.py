"""Questions to a SeedLink server: what it is, and what it has."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from seisxr.clients.seedlink.listing import Station, Stream, document, list_stations
from seisxr.clients.seedlink.selection import Selection, label
from seisxr.clients.seedlink.server import Access, find_server
from seisxr.io.specs import Specification
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.options import checked_option
from seisxr.model.time.syntax import SECOND

if TYPE_CHECKING:
    from seisxr.clients.seedlink.connection import Connection

LEVELS = ("ID", "CAPABILITIES", "FORMATS", "STATIONS", "STREAMS", "GAPS", "CONNECTIONS", "ALL")


def seedlink_info(level: str = "ID", **access: Unpack[Access]) -> str:
    """Fetch a SeedLink server's own description of itself.

    Parameters
    ----------
    level : str, default "ID"
        "ID", "CAPABILITIES", "STATIONS", "STREAMS" or "CONNECTIONS"; in version 3 also "GAPS"
        and "ALL", in version 4 "FORMATS". A server may refuse some.
    **access
        ``server``, ``port``, ``timeout``, ``tls``, ``protocol`` and a login, as for `seedlink`.

    Returns
    -------
    str
        JSON from version 4, XML from version 3. Pass ``protocol=3`` to be sure of XML.

    Examples
    --------
    >>> print(sx.seedlink_info("capabilities", server="GEOFON"))  # doctest: +SKIP
    """
    if not isinstance(level, str) or level.upper() not in LEVELS:
        raise SeisValueError(f"level must be one of {', '.join(LEVELS)}, not {level!r}.")
    with _connected(access) as connection:
        return document(connection, level.upper())


def seedlink_streams(
    channels: Specification = "*.*",
    *,
    selectors: str | Iterable[str] | None = None,
    gap: float | None = None,
    **access: Unpack[Access],
) -> pd.DataFrame:
    """List the streams that a SeedLink server holds.

    Parameters
    ----------
    channels, selectors, **access
        As for `seedlink`. By default, every stream.
    gap : float, optional
        Seconds without data after which a stream is offline. Default: option ``seedlink_gap``.

    Returns
    -------
    pandas.DataFrame
        ``id``, ``kind`` ("D" for data), ``start`` and ``end`` of what is held, and ``online``.

    Examples
    --------
    >>> sx.seedlink_streams("GE.*.*.BHZ", server="GEOFON").query("online")  # doctest: +SKIP
    """
    selection = Selection(channels, selectors)
    found = [row for row in _streams(selection, gap, access) if selection.matching(*row[0][:2])]
    return pd.DataFrame(
        {
            "id": pd.Series([stream.id for stream, _ in found], dtype=str),
            "kind": pd.Series([stream.format[1:] for stream, _ in found], dtype=str),
            "start": np.array([stream.start for stream, _ in found], "datetime64[ns]"),
            "end": np.array([stream.end for stream, _ in found], "datetime64[ns]"),
            "online": np.array([is_online for _, is_online in found], bool),
        }
    )


def has_station(stations: Specification, **access: Unpack[Access]) -> pd.Series:
    """Tell which stations a SeedLink server lists, whether or not their data is recent.

    Parameters
    ----------
    stations : str, path, list or table
        ``NET.STA``, with wildcards. Further codes are ignored.
    **access
        As for `seedlink`.

    Returns
    -------
    pandas.Series of bool
        Indexed by ``NET.STA``, in the order given.

    Examples
    --------
    >>> sx.has_station("UW.SEP, CC.VAL?").all()  # doctest: +SKIP
    """
    selection = Selection(stations, None)
    listed = _stations(selection, "STATIONS", access)
    found = {spec for station in listed for spec in selection.specs_of(station.name)}
    return pd.Series({f"{s.network}.{s.station}": s in found for s in selection.specs}, dtype=bool)


def has_stream(
    channels: Specification,
    *,
    selectors: str | Iterable[str] | None = None,
    gap: float | None = None,
    **access: Unpack[Access],
) -> pd.Series:
    """Tell which channels have recent data on a SeedLink server.

    Parameters
    ----------
    channels, selectors, **access
        As for `seedlink`.
    gap : float, optional
        Data is recent for this many seconds. Default: the option ``seedlink_gap``.

    Returns
    -------
    pandas.Series of bool
        Indexed by channel, in the order given. One recent stream makes a pattern True.

    Examples
    --------
    >>> sx.has_stream("UW.TDH..EHZ.D, CC.HOOD..BH?", gap=600)  # doctest: +SKIP
    """
    selection = Selection(channels, selectors)
    recent = (stream for stream, is_online in _streams(selection, gap, access) if is_online)
    found = {spec for stream in recent for spec in selection.matching(stream.id, stream.format)}
    return pd.Series({label(spec): spec in found for spec in selection.specs}, dtype=bool)


def _streams(selection: Selection, gap: float | None, access: Access) -> list[tuple[Stream, bool]]:
    gap = checked_option(gap, "seedlink_gap", "gap")
    stations = _stations(selection, "STREAMS", access)
    streams = [s for each in stations if selection.specs_of(each.name) for s in each.streams]
    undated = [stream.id for stream in streams if stream.end is None]
    if undated:
        warn(f"{len(undated)} stream(s), such as {undated[0]!r}, have no time: taken as offline.")
    oldest = time.time_ns() - gap * SECOND
    return [(stream, stream.end is not None and stream.end >= oldest) for stream in streams]


def _stations(selection: Selection, level: str, access: Access) -> list[Station]:
    with _connected(access) as connection:
        listing = list_stations(connection, level, selection.common_pattern)
    return list(listing.stations.values())


@contextlib.contextmanager
def _connected(access: Access) -> Iterator[Connection]:
    from seisxr.clients.seedlink.connection import Connection

    with contextlib.closing(Connection(find_server(access))) as connection:
        connection.open()
        yield connection
