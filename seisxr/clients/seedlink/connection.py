"""One connection, on seedlink-client's transport and framing.

Its own handshake and packet loop would log passwords, repeat packets and hide refusals, so this
drives the layer below them. That layer is private, which is why the package's version is pinned.
"""

from __future__ import annotations

import contextlib
import json
import socket
import ssl
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pymseed import MS3Record, PymseedError
from seedlink_client import SeedLink, SeedLinkError, SeedLinkTimeout
from seedlink_client import protocol as wire
from seedlink_client.mseed import detect_record_length

from seisxr import __version__
from seisxr.clients.seedlink.server import Dropped, Refused, Server
from seisxr.formats.text import decode_text
from seisxr.model.wording import printable

_USUAL_RECORD = 512
_LARGEST_RECORD = 1 << 20
_LARGEST_INFO = 1 << 27
_COMMANDS_AT_ONCE = 200  # few enough that the replies never fill the socket's buffer
_PASSING = ("LIMIT", "INTERNAL")


class Frame(NamedTuple):
    """A packet as it arrived. Version 3 names neither the station nor the kind of record."""

    format: str  # "2D", "3D"... or INFO, MORE_INFO, END
    sequence: int = 0
    station: str = ""
    payload: bytes = b""


INFO, MORE_INFO, END, UNSTATED = "JI", "more", "end", "2?"


class Connection:
    """Raises only `Dropped` and `Refused`. Only `interrupt` may be called from another thread."""

    protocol: int
    software: str

    def __init__(self, server: Server) -> None:
        self.server = server
        self._link: Any = SeedLink(server.host, server.port, server.timeout, server.tls)

    def open(self) -> None:
        """Connect, agree on a version, and log in."""
        self.close()
        with self._explaining():
            self._link.connect(handshake=False)
            self.send("HELLO")
            greeting = self._line()
            if not greeting.lower().startswith("seedlink"):
                kind = Dropped if greeting.startswith("ERROR") else Refused
                raise kind(self._about(f"'{self._cleaned(greeting)}' is no SeedLink greeting."))
            self.software, _, capabilities, offered = wire.parse_hello(greeting, self._line())
        versions = {int(major) for major in offered & {"3", "4"}} if offered else {3}
        if "4" in offered and self.server.protocol == 3:
            versions.add(3)  # servers that speak both need not list the old one
        self.protocol = self.server.protocol or max(versions, default=4)
        if self.protocol not in versions:
            raise Refused(self._about(f"it does not speak SeedLink {self.protocol}."))
        if self.protocol == 4:
            self._require("SLPROTO 4.0", "version 4")
            self.ask(f"USERAGENT seisxr/{__version__}")
        elif "CAP" in capabilities:
            self.ask("CAPABILITIES EXTREPLY")  # refusals then come with a reason
        if secrets := self.server.secrets:
            if self.protocol == 3:
                raise Refused(self._about("SeedLink 3 has no login. Leave out the credentials."))
            method = "JWT" if len(secrets) == 1 else "USERPASS"
            self._require(f"AUTH {method} {' '.join(secrets)}", "the login")

    def close(self) -> None:
        self._link.close()

    def interrupt(self) -> None:
        """Make a read that is waiting fail at once."""
        if (sock := self._link._sock) is not None:
            with contextlib.suppress(OSError):
                socket.socket.shutdown(sock, socket.SHUT_RDWR)  # below TLS, which is in use

    def send(self, *commands: str) -> None:
        """Send commands, unlogged."""
        with self._explaining():
            self._link._sock.sendall("".join(f"{line}\r\n" for line in commands).encode("ascii"))

    def ask(self, command: str) -> str | None:
        """Send a command. Give None if it is accepted, or else the server's words."""
        self.send(command)
        return self._refusal()

    def accepts_all(self, commands: Sequence[str]) -> bool:
        """Send commands without waiting for each reply. After a refusal, `open` it again."""
        for first in range(0, len(commands), _COMMANDS_AT_ONCE):
            self.send(*(batch := commands[first : first + _COMMANDS_AT_ONCE]))
            if any(self._refusal() for _ in batch):
                return False
        return True

    def info(self, level: str, stations: str = "*") -> bytes:
        """Fetch a document: XML in version 3, which ignores `stations`, and JSON in version 4."""
        is_narrowed = self.protocol == 4 and stations != "*"
        self.send(f"INFO {level} {stations}" if is_narrowed else f"INFO {level}")
        document = bytearray()
        while len(document) < _LARGEST_INFO:
            frame = self._frame()
            if frame.format not in (INFO, MORE_INFO):
                break
            document += frame.payload
            if frame.format == INFO:
                return bytes(document)
        raise Refused(self._about(f"its reply to INFO {level} is no document, or has no end."))

    def receive(self, wait: float) -> Frame | None:
        """Give the next packet, or None if none starts within `wait` seconds."""
        link = self._link
        if not link._has_buffered():
            with self._explaining():
                link._sock.settimeout(max(wait, 1e-3))
                try:
                    link._ensure(1)
                except SeedLinkTimeout:
                    return None
                finally:
                    if link._sock is not None:
                        link._sock.settimeout(self.server.timeout)
        return self._frame()

    def _frame(self) -> Frame:
        link = self._link
        try:
            event = link._classify_next()
            if event is wire.StreamEvent.PACKET:
                return self._frame_4() if self.protocol == 4 else self._frame_3()
        except (SeedLinkError, UnicodeDecodeError) as error:
            raise self._explained(error) from None
        if event is wire.StreamEvent.END:
            return Frame(END)
        raise Refused(self._about(f"it reports {self._refusal()}."))

    def _frame_3(self) -> Frame:
        header = wire.parse_header_v3(self._link._take(wire.HEADSIZE_V3))
        record = self._link._take(self._record_length())
        if not header.is_info:
            return Frame(UNSTATED, header.seqnum or 0, "", record)
        try:  # as bytes, because a character may be cut between two records
            parsed = MS3Record.parse(record, unpack_data=True)
            text = bytes(parsed.datasamples)
        except (PymseedError, ValueError):
            raise SeedLinkError("An INFO packet is damaged") from None
        if parsed.sourceid.endswith("E_R_R"):  # how version 3 refuses
            text = b""
        return Frame(MORE_INFO if header.info_continues else INFO, payload=text)

    def _record_length(self) -> int:
        for size in (64, 128, 256):
            head = self._link._peek(size)
            try:
                found = detect_record_length(head)
            except SeedLinkError:  # damaged: stepping over it lets the stream go on
                break
            if found:
                return found[0] if size <= found[0] <= _LARGEST_RECORD else _USUAL_RECORD
        return _USUAL_RECORD

    def _frame_4(self) -> Frame:
        raw = self._link._recv_frame_v4()
        format = raw.payload_format + raw.payload_subformat
        if format == "JE":
            try:
                error = json.loads(raw.payload)["error"]
                words = f"ERROR {error['code']} {error['message']}"
            except (ValueError, LookupError, TypeError, RecursionError):
                words = decode_text(raw.payload)
            raise Refused(self._about(f"it reports {self._cleaned(words)}."))
        return Frame(format, raw.seqnum, raw.station_id, raw.payload)

    def _require(self, command: str, what: str) -> None:
        if refusal := self.ask(command):
            raise Refused(self._about(f"it refused {what} ({refusal})."))

    def _refusal(self) -> str | None:
        with self._explaining():
            line = self._line()
        if line.startswith("OK"):
            return None
        if not line.startswith("ERROR") or wire.parse_reply(line).code in _PASSING:
            raise Dropped(self._about(f"it replied '{self._cleaned(line)}'."))
        return self._cleaned(line)

    def _line(self) -> str:
        """Read a line in any encoding. The package's own reader stops at the first accent."""
        for size in range(2, wire.MAX_LINE_LEN):
            if self._link._peek(size).endswith(b"\r\n"):
                return " ".join(decode_text(self._link._take(size)).split())
        raise SeedLinkError("A reply has no end")

    def _cleaned(self, text: str) -> str:
        for secret in self.server.secrets[-1:]:  # a server may quote the command
            text = text.replace(secret, "***")
        return printable(text[:300])

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (Dropped, Refused):
            raise
        except (SeedLinkError, OSError) as error:
            raise self._explained(error) from None

    def _explained(self, error: Exception) -> Dropped | Refused:
        cause = error.__cause__ or error
        if isinstance(cause, ssl.SSLCertVerificationError):
            remedy = "To trust a private authority, set SSL_CERT_FILE."
            return Refused(self._about(f"its certificate fails: {cause.verify_message}. {remedy}"))
        if isinstance(cause, TimeoutError):
            return Dropped(self._about(f"no answer within the {self.server.timeout:g} s timeout."))
        words = getattr(cause, "strerror", None) or str(error)
        return Dropped(self._about(f"{printable(words).rstrip('.')}."))

    def _about(self, text: str) -> str:
        return f"{self.server.url}: {text}"
