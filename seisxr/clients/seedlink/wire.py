"""The socket, and the lines and packets that come over it."""

from __future__ import annotations

import contextlib
import re
import socket
import ssl
import struct
from typing import NamedTuple

from pymseed import MS3Record, PymseedError

from seisxr.clients.seedlink.server import Server
from seisxr.formats.common.text import decode_text

# Formats of a frame, besides those of version 4 such as "2D"
INFO = "JI"
MORE_INFO = "more"
END = "end"
ERROR = "error"
UNSTATED = "2?"

_HEADER_4 = struct.Struct("<2x2sIQB")  # format, payload's length, number, station's length
_NUMBER_3 = re.compile(rb"[0-9A-Fa-f]{6}")
_USUAL_RECORD = 512
_SMALLEST_RECORD = 64
_LARGEST_RECORD = 1 << 20
_LARGEST_PAYLOAD = 1 << 27
_LONGEST_LINE = 8192
_READ_SIZE = 1 << 16


class Frame(NamedTuple):
    """A packet as it arrived. Version 3 names neither the station nor the kind of record."""

    format: str
    sequence: int = 0
    station: str = ""
    payload: bytes = b""


class Wire:
    """Every failure is an OSError. Only `interrupt` may be called from another thread."""

    def __init__(self, server: Server) -> None:
        self._timeout = server.timeout
        self._unread = bytearray()
        self._socket = socket.create_connection((server.host, server.port), server.timeout)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if server.tls:  # a handshake that fails closes the socket
            context = ssl.create_default_context()
            self._socket = context.wrap_socket(self._socket, server_hostname=server.host)

    def close(self) -> None:
        self._socket.close()

    def interrupt(self) -> None:
        """Make a read that is waiting fail at once."""
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self._socket, socket.SHUT_RDWR)  # below TLS, which is in use

    def send(self, text: str) -> None:
        self._socket.sendall(text.encode("ascii"))

    def has_data(self, wait: float) -> bool:
        """Tell whether anything comes within `wait` seconds."""
        if self._unread:
            return True
        self._socket.settimeout(max(wait, 1e-3))
        try:
            self._fill(1)
        except TimeoutError:
            return False
        finally:
            self._socket.settimeout(self._timeout)
        return True

    def line(self) -> str:
        """Read a line in any encoding."""
        while b"\r\n" not in self._unread:
            if len(self._unread) > _LONGEST_LINE:
                raise ConnectionError("a reply has no end")
            self._fill(len(self._unread) + 1)
        line = self._take(self._unread.index(b"\r\n") + 2)
        return " ".join(decode_text(line).split())

    def frame(self, protocol: int) -> Frame:
        """Read a packet or the END. At an ERROR, its line is left to be read."""
        head = self._peek(3)
        if protocol == 4 and head.startswith(b"SE"):
            return self._frame_4()
        if protocol == 3 and head.startswith(b"SL"):
            return self._frame_3()
        if head == b"END":
            self._take(3)
            return Frame(END)
        if head == b"ERR":
            return Frame(ERROR)
        raise ConnectionError(f"it sent {head!r} where a packet should start")

    def _frame_4(self) -> Frame:
        format, size, sequence, name_size = _HEADER_4.unpack(self._take(_HEADER_4.size))
        if size > _LARGEST_PAYLOAD:
            raise ConnectionError(f"it announced a packet of {size} bytes")
        station = self._take(name_size).decode("latin-1")
        return Frame(format.decode("latin-1"), sequence, station, self._take(size))

    def _frame_3(self) -> Frame:
        label = self._take(8)[2:]
        if label.startswith(b"INFO"):
            format = MORE_INFO if label.endswith(b"*") else INFO
            return Frame(format, payload=_text_of(self._record()))
        if not _NUMBER_3.fullmatch(label):
            raise ConnectionError(f"it sent {label!r} as the number of a packet")
        return Frame(UNSTATED, int(label, 16), "", self._record())

    def _record(self) -> bytes:
        """Read a record of version 3, which only its own header says the length of."""
        size = self._stated_length()
        if not _SMALLEST_RECORD <= size <= _LARGEST_RECORD:
            size = _USUAL_RECORD  # damaged: stepping over it lets the stream go on
        return self._take(size)

    def _stated_length(self) -> int:
        head = self._peek(48)
        if head.startswith(b"MS\x03"):
            return 40 + sum(struct.unpack_from("<BHI", head, 33))
        offset = int.from_bytes(head[46:48], "big")  # of the first blockette
        order = ">"
        if offset > 255:
            offset = int.from_bytes(head[46:48], "little")
            order = "<"
        previous = 47
        while previous < offset <= _USUAL_RECORD - 8:
            kind, following, exponent = struct.unpack_from(
                f"{order}HH2xB", self._peek(offset + 8), offset
            )
            if kind == 1000:
                return int(1 << exponent)
            previous = offset
            offset = following
        return _USUAL_RECORD

    def _take(self, size: int) -> bytes:
        data = self._peek(size)
        del self._unread[:size]
        return data

    def _peek(self, size: int) -> bytes:
        self._fill(size)
        return bytes(self._unread[:size])

    def _fill(self, size: int) -> None:
        while len(self._unread) < size:
            data = self._socket.recv(_READ_SIZE)
            if not data:
                raise ConnectionError("it closed the connection")
            self._unread += data


def _text_of(record: bytes) -> bytes:
    """Give the text of an INFO record as bytes: a character may be cut between two records."""
    try:
        parsed = MS3Record.parse(record, unpack_data=True)
        text = bytes(parsed.datasamples)
    except (PymseedError, ValueError):
        raise ConnectionError("an INFO packet is damaged") from None
    is_refusal = parsed.sourceid.endswith("E_R_R")
    return b"" if is_refusal else text
