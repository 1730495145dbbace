"""Appending what is received to day files: miniSEED records as they came, or SAC."""

from __future__ import annotations

import os
import tempfile

from seisxr.clients.seedlink.packets import SeedLinkPacket, decode
from seisxr.io import days
from seisxr.io.files.layouts import Layout
from seisxr.io.files.sources import explaining
from seisxr.model.errors import collecting_warnings
from seisxr.model.once import Once


class DayFiles:
    """Holds records until `flush`, so that no file stays open however many channels there are."""

    def __init__(self, folder: str, layout: Layout) -> None:
        self.folder = folder
        self.waiting_bytes = 0
        self._layout = layout
        self._format = days.format_for(layout, "", None)
        self._once = Once()
        self._waiting: dict[tuple[str, str, int | None], list[SeedLinkPacket]] = {}
        with explaining(folder):  # find out now, not when the first data is due
            os.makedirs(folder, exist_ok=True)
            tempfile.TemporaryFile(dir=folder, prefix=".").close()

    def add(self, packet: SeedLinkPacket) -> None:
        key = (packet.id, packet.kind, self._layout.last_of_file(packet.start_ns))
        self._waiting.setdefault(key, []).append(packet)
        self.waiting_bytes += len(packet.record)

    def flush(self, *, durably: bool) -> None:
        """Append what is waiting. A write that fails leaves its file as it was."""
        for key, packets in list(self._waiting.items()):
            if self._format.name == "mseed":
                self._add_records(packets, durably)
            else:
                self._add_samples(packets)
            del self._waiting[key]
        self.waiting_bytes = 0

    def _add_records(self, packets: list[SeedLinkPacket], durably: bool) -> None:
        name = self._layout.name(packets[0].id, packets[0].start_ns, packets[0].kind)
        path = os.path.join(self.folder, *name.split("/"))
        with explaining(path):
            os.makedirs(os.path.dirname(path), exist_ok=True)
            _append(path, b"".join(packet.record for packet in packets), durably)

    def _add_samples(self, packets: list[SeedLinkPacket]) -> None:
        with collecting_warnings() as messages:
            channels = [da for da in decode(packets, (None, None)) if da.size]
            if channels:  # a clock that jumps back must not end the session
                where = (self.folder, self._format, self._layout)
                days.write_days(channels, *where, append=True, keeps_conflicts=True)
            else:
                messages.append("SAC holds only samples, so logs and the like are not saved.")
        for message in messages:
            self._once.warn(message.replace(packets[0].id, ""), message)


def _append(path: str, records: bytes, durably: bool) -> None:
    with open(path, "ab", buffering=0) as file:
        size = file.tell()
        rest = memoryview(records)
        try:
            while rest:
                rest = rest[file.write(rest) :]
            if durably:
                os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            raise
