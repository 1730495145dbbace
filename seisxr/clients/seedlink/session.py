"""`seedlink`, and the session that it gives."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from seisxr.clients.seedlink.buffer import Buffer
from seisxr.clients.seedlink.packets import SeedLinkPacket, decode
from seisxr.clients.seedlink.positions import parse_sequence
from seisxr.clients.seedlink.request import Request
from seisxr.clients.seedlink.selection import Selection
from seisxr.clients.seedlink.server import Access, find_server, seconds, whole
from seisxr.io.assemble.selection import Ids
from seisxr.io.files.layouts import Layout
from seisxr.io.files.sources import is_url
from seisxr.io.specs import Specification
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.ids import id_matcher
from seisxr.model.options import checked_option, or_option
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import TimeSpec, from_seconds, parse_window, to_datetime64

if TYPE_CHECKING:
    from seisxr.clients.seedlink.receiver import Receiver

MODES = ("data", "fetch", "time")

_BUFFER_BYTES = 64 << 20
_FINITE_RETRIES = 6


def seedlink(
    channels: Specification,
    mode: str | None = None,
    *,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    selectors: str | Iterable[str] | None = None,
    sequence: int | str | Mapping[str, int | str] | None = None,
    buffer_bytes: int | None = None,
    save_folder: str | os.PathLike[str] | None = None,
    layout: str = "sds",
    state: str | os.PathLike[str] | None = None,
    refresh: float | None = None,
    keepalive: float | None = None,
    gap: float | None = None,
    retries: int | None = None,
    stop_on_error: bool | None = None,
    **access: Unpack[Access],
) -> SeedLinkSession:
    """Receive data from a SeedLink server, in the background, until the session is closed.

    A dropped connection is made again, and resumes where it stopped.

    Parameters
    ----------
    channels : str, path, list or table
        ``NET.STA.LOC.CHA``, with wildcards and an optional record type: ``"GE.ISP..BH?.D"``.
        Codes left out at the end match anything. An empty location is the blank one.
    mode : {"data", "fetch", "time"}, optional
        "data" is live from now on. "fetch" takes what the server holds, and ends. "time" runs
        from `start` to `end`, or without `end` goes on live. Default: "time" if there is a
        `start`, else "data".
    start, end : str, datetime, datetime64 or float, optional
        UTC. A number is seconds from the other end, or else from the start of this minute.
    selectors : str or list of str, optional
        SeedLink selectors of either version, such as ``"BH? !BHE"``, for every station.
    sequence : int, str or dict, optional
        Number of the first packet; text is hexadecimal. A dict has one for each ``NET.STA``.
    buffer_bytes : int, default 64 MiB
        Bytes of records to keep in memory. The oldest make room.
    save_folder : path, optional
        Append every record to day files there. Default: that option.
    layout : str, default "sds"
        The names of those files, as for `sx.write`. A pattern that ends in ``.sac`` gives SAC.
    state : path, optional
        A file of positions, from which the next session resumes.
    refresh, keepalive, gap : float, optional
        Seconds: between writes to disk, of silence before the server is asked for a sign of
        life, and of silence before a stream is offline. Default: the ``seedlink_`` options.
    retries : int, optional
        Reconnections in a row that may bring nothing. Default: no limit if live, else 6.
    stop_on_error : bool, optional
        Raise if the server refuses a station or reports an error; if False, warn and go on.
        Default: the option ``seedlink_stop_on_error``.
    server : str, optional
        ``"host"``, ``"host:port"``, or a name such as "GEOFON". Default: ``seedlink_server``.
    port : int, optional
        Default: 18500 with ``tls=True``, else the option ``seedlink_port``.
    timeout : float, optional
        Seconds to wait for the server at each step. Default: that option.
    tls : bool, optional
        Default: only on port 18500.
    protocol : {3, 4}, optional
        Default: 4 if the server offers it.
    user, password, token : str, optional
        A login, or a JSON web token. They need version 4, and TLS unless ``tls=False``.

    Returns
    -------
    SeedLinkSession
        Already receiving. Use it in a ``with`` block, or call its ``close``.

    Examples
    --------
    >>> with sx.seedlink("IU.COLA.00.BH?", start=-600) as link:  # doctest: +SKIP
    ...     link.wait(30)
    ...     S = link.snapshot()
    """
    from seisxr.clients.seedlink.receiver import Receiver, Settings

    if isinstance(channels, str) and channels.lower() in MODES and mode is not None:
        raise SeisValueError(f"The channels come first: sx.seedlink(channels, {channels!r}).")
    window = parse_window(start, end)
    is_fetch = _checked_mode(mode, *window) == "fetch"
    if end is not None and (state is not None or sequence is not None):
        raise SeisValueError("A request with an end cannot take state or sequence.")
    number, numbers = parse_sequence(sequence)
    stop_on_error = bool(or_option(stop_on_error, "seedlink_stop_on_error"))
    selection = Selection(channels, selectors)
    request = Request(selection, is_fetch, *window, number, numbers, stop_on_error)
    usual_retries = _FINITE_RETRIES if request.is_finite else math.inf
    settings = Settings(
        keepalive=checked_option(keepalive, "seedlink_keepalive", "keepalive"),
        refresh=checked_option(refresh, "seedlink_refresh", "refresh"),
        gap=checked_option(gap, "seedlink_gap", "gap"),
        retries=usual_retries if retries is None else whole("retries", retries, 0),
        folder=_local_path("save_folder", or_option(save_folder, "save_folder")),
        layout=Layout(layout),
        state=_local_path("state", state),
    )
    capacity = _BUFFER_BYTES if buffer_bytes is None else whole("buffer_bytes", buffer_bytes, 1)
    server = find_server(access)
    receiver = Receiver(server, request, settings, Buffer(capacity, server.timeout))
    return SeedLinkSession(receiver, is_rolling=buffer_bytes is not None and not request.is_finite)


class SeedLinkSession:
    """A running SeedLink request, made by `seedlink`. Iterating over it gives its packets.

    Warnings and errors of the background thread surface in the next call of a method.

    Examples
    --------
    >>> with sx.seedlink("GE.ISP..BH?", "fetch", server="GEOFON") as link:  # doctest: +SKIP
    ...     link.wait()
    >>> S = link.snapshot()  # doctest: +SKIP
    """

    def __init__(self, receiver: Receiver, *, is_rolling: bool) -> None:
        self._receiver = receiver
        self._buffer = receiver.buffer
        self._expects_discards = is_rolling

    def snapshot(
        self,
        ids: Ids = None,
        *,
        start: TimeSpec | None = None,
        end: TimeSpec | None = None,
        last: float | None = None,
    ) -> SeisData:
        """Decode what the buffer holds now. It stays there, also after `close`.

        Parameters
        ----------
        ids : str or list of str, optional
            As for `sx.read`.
        start, end : str, datetime, datetime64 or float, optional
            UTC. A number is seconds from the other end, or else from the start of this minute.
        last : float, optional
            Keep only this many seconds, up to the newest sample of the chosen channels.

        Returns
        -------
        SeisData
            Raw counts, cut to the session's own window. It is empty if nothing has come.

        Examples
        --------
        >>> S = link.snapshot("*Z", last=300)  # doctest: +SKIP
        """
        if last is not None and (start is not None or end is not None):
            raise SeisValueError("Give last, or start and end, but not both.")
        first, final = parse_window(start, end)
        self._buffer.give_warnings()
        self._buffer.raise_error()
        packets = self._buffer.packets()
        request = self._receiver.request
        if ids is not None:
            chosen = set(filter(id_matcher(ids), {packet.id for packet in packets}))
            packets = [packet for packet in packets if packet.id in chosen]
        final = _bound(min, final, request.end)
        if last is not None:
            newest = _bound(min, max((p.end_ns for p in packets), default=0), final) or 0
            first = newest - from_seconds(seconds("last", last)) + 1
        elif self._buffer.discarded and not self._expects_discards:
            self._expects_discards = not request.is_finite
            warn(
                f"The oldest {self._buffer.discarded} packet(s) have left the buffer. "
                "To keep them, raise buffer_bytes or set save_folder."
            )
        first = _bound(max, first, request.start)
        if first is not None and final is not None and final < first:
            return SeisData()
        return decode(packets, (first, final))

    def packets(self, timeout: float | None = None) -> Iterator[SeedLinkPacket]:
        """Yield each packet once, in order of arrival. A later loop goes on where this one stops.

        Parameters
        ----------
        timeout : float, optional
            Stop after this many seconds without a packet. By default, only at the session's end.

        Examples
        --------
        >>> for packet in link.packets(timeout=60):  # doctest: +SKIP
        ...     print(packet.id, packet.end)
        """
        patience = _patience(timeout)
        try:
            while (packet := self._buffer.take(patience)) is not None:
                yield packet
        finally:
            self._buffer.stop_taking()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the session's end, or at most `timeout` seconds. Tell whether it has ended.

        Examples
        --------
        >>> while not link.wait(10):  # doctest: +SKIP
        ...     print(link.snapshot())
        """
        return self._buffer.wait(_patience(timeout))

    def close(self) -> None:
        """Hang up and finish writing. Any thread may call it, any number of times.

        Examples
        --------
        >>> link.close()  # doctest: +SKIP
        """
        self._receiver.stop()
        self._buffer.give_warnings()
        self._buffer.raise_error()

    @property
    def streams(self) -> pd.DataFrame:
        """What has come: ``id``, ``kind``, ``start``, ``end``, ``packets`` and ``online``."""
        rows = [
            (*key, t.start, t.end, t.packets, t.is_online)
            for key, t in self._receiver.tallies.copy().items()
        ]
        types = {"id": str, "kind": str, "start": "datetime64[ns]", "end": "datetime64[ns]"}
        types |= {"packets": np.int64, "online": bool}
        return pd.DataFrame(rows, columns=list(types)).astype(types)

    @property
    def sequence(self) -> dict[str, int]:
        """The next number of each ``NET.STA``, which `seedlink` takes to go on from here."""
        positions = self._receiver.positions.by_station()
        return {name.replace("_", ".", 1): positions[name].number for name in sorted(positions)}

    @property
    def status(self) -> str:
        """One of "connected", "reconnecting" and "closed"."""
        if self._buffer.is_finished:
            return "closed"
        return "connected" if self._receiver.is_connected else "reconnecting"

    @property
    def protocol(self) -> int:
        """The version of SeedLink in use: 3 or 4."""
        return self._receiver.connection.protocol

    @property
    def reconnections(self) -> int:
        """How often the connection has been made again."""
        return self._receiver.reconnections

    def __iter__(self) -> Iterator[SeedLinkPacket]:
        return self.packets()

    def __enter__(self) -> SeedLinkSession:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        tallies = list(self._receiver.tallies.copy().values())
        counts = f"{sum(t.packets for t in tallies):,} packets of {len(tallies):,} streams"
        return f"<{self._receiver.server.url}, version {self.protocol}, {self.status}: {counts}>"


def _checked_mode(mode: object, start: int | None, end: int | None) -> str:
    if mode is None:
        mode = "data" if start is None else "time"
    if not isinstance(mode, str) or (mode := mode.lower()) not in MODES:
        raise SeisValueError(f"mode must be 'data', 'fetch' or 'time', not {mode!r}.")
    if start is None and (mode == "time" or end is not None):
        raise SeisValueError("A time window needs a start, such as -600 for ten minutes ago.")
    if mode == "data" and start is not None:
        raise SeisValueError("The mode 'data' starts now. For a start or an end, use 'time'.")
    for time in filter(None, (start, end)):
        to_datetime64(time)  # refuses a year that no sample can have
    return mode


def _local_path(name: str, path: object) -> str | None:
    if path is None:
        return None
    if not isinstance(path, str | os.PathLike):
        raise SeisTypeError(f"{name} must be a path, not {path!r}.")
    text = os.fsdecode(path)
    if is_url(text):
        raise SeisValueError(f"{name} must be a local path: a stream is written bit by bit.")
    return os.path.abspath(os.path.expanduser(text))  # the working folder may change


def _patience(timeout: float | None) -> float:
    return math.inf if timeout is None else seconds("timeout", timeout, least=0)


def _bound(pick: Any, *times: int | None) -> int | None:
    return pick((time for time in times if time is not None), default=None)
