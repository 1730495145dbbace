"""Appending records, as they came, to the day files of an SDS archive."""

from __future__ import annotations

import os
import tempfile

from seisxr.clients.seedlink.packets import SeedLinkPacket
from seisxr.io.files.sources import explaining
from seisxr.io.files.targets import safe_name
from seisxr.model.ids import split_id
from seisxr.model.time.syntax import DAY, to_datetime


class DayFiles:
    """Holds records until `flush`, so that no file stays open however many channels there are."""

    def __init__(self, folder: str) -> None:
        self.folder, self.waiting_bytes = folder, 0
        self._waiting: dict[tuple[str, str, int], list[bytes]] = {}
        with explaining(folder):  # find out now, not when the first data is due
            os.makedirs(folder, exist_ok=True)
            tempfile.TemporaryFile(dir=folder, prefix=".").close()

    def add(self, packet: SeedLinkPacket) -> None:
        key = (packet.id, packet.kind, packet.start_ns // DAY)
        self._waiting.setdefault(key, []).append(packet.record)
        self.waiting_bytes += len(packet.record)

    def flush(self, *, durably: bool) -> None:
        """Append what is waiting. A write that fails leaves its file as it was."""
        for key in list(self._waiting):
            path = self._path(*key)
            with explaining(path):
                os.makedirs(os.path.dirname(path), exist_ok=True)
                _append(path, b"".join(self._waiting[key]), durably)
            del self._waiting[key]
        self.waiting_bytes = 0

    def _path(self, id: str, kind: str, day: int) -> str:
        network, station, _, channel = split_id(id) or ("", id, "", "")
        date = to_datetime(day * DAY)
        name = f"{id}.{kind}.{date.year}.{date:%j}"
        parts = (str(date.year), network, station, f"{channel}.{kind}", name)
        return os.path.join(self.folder, *(safe_name(part) or "_" for part in parts))


def _append(path: str, records: bytes, durably: bool) -> None:
    with open(path, "ab", buffering=0) as file:
        size, rest = file.tell(), memoryview(records)
        try:
            while rest:
                rest = rest[file.write(rest) :]
            if durably:
                os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            raise
