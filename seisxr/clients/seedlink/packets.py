"""A packet of data, and turning packets into channels."""

from __future__ import annotations

import io
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from seisxr.formats.common.xml import in_memory
from seisxr.formats.mseed.records import id_of
from seisxr.io.assemble.channels import Window
from seisxr.io.read import read
from seisxr.model.channel import channel
from seisxr.model.errors import FormatError
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import EARLIEST, LATEST, format_time, to_datetime64

_KINDS = {'"Event"': "E", '"Calibration"': "C", '"Exception"': "T"}  # by extra header


class SeedLinkPacket(NamedTuple):
    """One miniSEED record from a SeedLink server.

    Attributes
    ----------
    id : str
        ``NET.STA.LOC.CHA``.
    sequence : int
        The server's number for it.
    kind : str
        "D" for data; "E", "C", "O", "T", "L" for event, calibration, opaque, timing and log.
    start_ns, end_ns : int
        Times of the first and the last sample, in ns since 1970; see `start` and `end`.
    fs : float
        Sampling rate in Hz.
    size : int
        Number of samples.
    record : bytes
        The record as it was sent.
    src : str
        The server.

    Examples
    --------
    >>> with sx.seedlink("IU.COLA.00.BHZ") as link:  # doctest: +SKIP
    ...     for packet in link:
    ...         print(packet.id, packet.end, abs(packet.read()).max().item())
    """

    id: str
    sequence: int
    kind: str
    start_ns: int
    end_ns: int
    fs: float
    size: int
    record: bytes
    src: str

    @property
    def start(self) -> np.datetime64:
        """The time of the first sample."""
        return to_datetime64(self.start_ns)

    @property
    def end(self) -> np.datetime64:
        """The time of the last sample."""
        return to_datetime64(self.end_ns)

    def read(self) -> xr.DataArray:
        """Decode the samples, as a channel of raw counts. A log has its text in ``misc``.

        Examples
        --------
        >>> peak = packet.read().max()  # doctest: +SKIP
        """
        found = decode([self], (None, None))
        return found[0] if len(found) else channel(id=self.id, src=self.src)

    def __repr__(self) -> str:
        samples = f"{self.size} samples at {self.fs:g} Hz" if self.fs else f"kind {self.kind}"
        return f"<packet {self.sequence}: {self.id}, {format_time(self.start_ns)}, {samples}>"


def is_within(packet: SeedLinkPacket, window: Window) -> bool:
    """Tell whether a packet reaches into (start, end), in ns since 1970. None is no limit."""
    start, end = window
    return (start is None or packet.end_ns >= start) and (end is None or packet.start_ns <= end)


class Parser:
    """Reads the headers of one server's records."""

    def __init__(self, src: str) -> None:
        import pymseed

        self._src = src
        self._header = pymseed.MS3Record()
        self._error = pymseed.PymseedError
        self._ids: dict[bytes, str] = {}

    def parse(self, record: bytes, sequence: int, kind: str) -> SeedLinkPacket:
        """Describe a record. A `kind` of "?" is found from the record."""
        header = self._header
        try:
            header.parse_into(record)
            start = header.starttime
            end = header.endtime
        except (self._error, ValueError) as error:
            raise FormatError(f"it is no sound miniSEED record ({error})") from None
        if header.reclen != len(record) or not EARLIEST <= start <= end <= LATEST:
            raise FormatError("its length or its time is impossible")
        name = record[40 : 40 + record[33]] if record.startswith(b"MS") else record[8:20]
        id = self._ids.get(name)
        if id is None:
            id = self._ids[name] = id_of(in_memory(record), 0)  # as in a file
        fs = header.samprate
        size = header.samplecnt
        if kind not in ("E", "C", "O", "T", "L"):  # some servers call every record data
            kind = "D" if size and header.encoding else _kind_without_samples(header)
        return SeedLinkPacket(id, sequence, kind, start, end, fs, size, record, self._src)


def decode(packets: Iterable[SeedLinkPacket], window: Window) -> SeisData:
    """Join packets into channels, and cut those to a window."""
    inside = [packet for packet in packets if packet.size and is_within(packet, window)]
    if not inside:
        return SeisData()
    file = io.BytesIO(b"".join([packet.record for packet in inside]))
    file.name = inside[0].src
    start, end = (None if time is None else _clipped(time) for time in window)
    return read(file, "mseed", start=start, end=end)


def _clipped(time: int) -> np.datetime64:
    return to_datetime64(min(max(time, EARLIEST), LATEST))


def _kind_without_samples(header: Any) -> str:
    if header.samplecnt:
        return "L"
    return next((kind for key, kind in _KINDS.items() if key in header.extra), "O")
