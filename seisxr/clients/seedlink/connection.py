"""One connection: the greeting, the login, commands and their replies."""

from __future__ import annotations

import contextlib
import json
import re
import ssl
from collections.abc import Iterator, Sequence

from seisxr import __version__
from seisxr.clients.seedlink.server import Dropped, Refused, Server
from seisxr.clients.seedlink.wire import ERROR, INFO, MORE_INFO, Frame, Wire
from seisxr.formats.common.text import decode_text
from seisxr.model.wording import printable

_LARGEST_INFO = 1 << 27
_COMMANDS_AT_ONCE = 200  # few enough that the replies never fill the socket's buffer
_PASSING_ERROR = re.compile(r"ERROR (LIMIT|INTERNAL)\b")


class Connection:
    """Raises only `Dropped` and `Refused`. Only `interrupt` may be called from another thread."""

    protocol: int
    software: str

    def __init__(self, server: Server) -> None:
        self.server = server
        self._opened: Wire | None = None

    @property
    def is_ringserver(self) -> bool:
        """Whether the server has one counter and one read position for all stations."""
        return "ringserver" in self.software.lower()

    def open(self) -> None:
        """Connect, agree on a version, and log in."""
        self.close()
        with self._explaining():
            self._opened = Wire(self.server)
            self.send("HELLO")
            greeting = self._wire.line()
            if not greeting.lower().startswith("seedlink"):
                kind = Dropped if greeting.startswith("ERROR") else Refused
                raise kind(self._about(f"'{self._cleaned(greeting)}' is no SeedLink greeting."))
            self._wire.line()  # the organization
        self.software, _, capabilities = greeting.partition("::")
        self.protocol = self._choose_protocol(capabilities)
        if self.protocol == 4:
            self._require("SLPROTO 4.0", "version 4")
            self.ask(f"USERAGENT seisxr/{__version__}")
        elif "CAP" in capabilities.split():
            self.ask("CAPABILITIES EXTREPLY")  # refusals then come with a reason
        self._log_in()

    def close(self) -> None:
        if self._opened is not None:
            self._opened.close()

    def interrupt(self) -> None:
        """Make a read that is waiting fail at once."""
        if self._opened is not None:
            self._opened.interrupt()

    def send(self, *commands: str) -> None:
        """Send commands. They are never logged: one may hold a password."""
        with self._explaining():
            self._wire.send("".join(f"{line}\r\n" for line in commands))

    def ask(self, command: str) -> str | None:
        """Send a command. Give None if it is accepted, or else the server's words."""
        self.send(command)
        return self._refusal()

    def accepts_all(self, commands: Sequence[str]) -> bool:
        """Send commands without waiting for each reply. After a refusal, `open` it again."""
        for first in range(0, len(commands), _COMMANDS_AT_ONCE):
            batch = commands[first : first + _COMMANDS_AT_ONCE]
            self.send(*batch)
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
        try:
            has_data = self._wire.has_data(wait)
        except OSError as error:
            raise self._explained(error) from None
        return self._frame() if has_data else None

    @property
    def _wire(self) -> Wire:
        if self._opened is None:
            raise ConnectionError("it is not connected")
        return self._opened

    def _choose_protocol(self, capabilities: str) -> int:
        offered = {int(major) for major in re.findall(r"SLPROTO:(\d{1,3})", capabilities)} or {3}
        if 4 in offered:
            offered.add(3)  # servers that speak both need not list the old one
        protocol = self.server.protocol or max(offered & {3, 4}, default=4)
        if protocol not in offered:
            raise Refused(self._about(f"it does not speak SeedLink {protocol}."))
        return protocol

    def _log_in(self) -> None:
        secrets = self.server.secrets
        if not secrets:
            return
        if self.protocol == 3:
            raise Refused(self._about("SeedLink 3 has no login. Leave out the credentials."))
        method = "JWT" if len(secrets) == 1 else "USERPASS"
        self._require(f"AUTH {method} {' '.join(secrets)}", "the login")

    def _frame(self) -> Frame:
        try:
            frame = self._wire.frame(self.protocol)
        except OSError as error:
            raise self._explained(error) from None
        if frame.format == ERROR:
            raise Refused(self._about(f"it reports {self._refusal()}."))
        if frame.format == "JE":
            raise Refused(self._about(f"it reports {self._cleaned(_error_in(frame.payload))}."))
        return frame

    def _require(self, command: str, what: str) -> None:
        refusal = self.ask(command)
        if refusal:
            raise Refused(self._about(f"it refused {what} ({refusal})."))

    def _refusal(self) -> str | None:
        with self._explaining():
            line = self._wire.line()
        if line.startswith("OK"):
            return None
        if not line.startswith("ERROR") or _PASSING_ERROR.match(line):
            raise Dropped(self._about(f"it replied '{self._cleaned(line)}'."))
        return self._cleaned(line)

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
        except OSError as error:
            raise self._explained(error) from None

    def _explained(self, error: OSError) -> Dropped | Refused:
        if isinstance(error, ssl.SSLCertVerificationError):
            remedy = "To trust a private authority, set SSL_CERT_FILE."
            return Refused(self._about(f"its certificate fails: {error.verify_message}. {remedy}"))
        if isinstance(error, TimeoutError):
            return Dropped(self._about(f"no answer within the {self.server.timeout:g} s timeout."))
        words = error.strerror or str(error)
        return Dropped(self._about(f"{printable(words).rstrip('.')}."))

    def _about(self, text: str) -> str:
        return f"{self.server.url}: {text}"


def _error_in(document: bytes) -> str:
    try:
        error = json.loads(document)["error"]
        return f"ERROR {error['code']} {error['message']}"
    except (ValueError, LookupError, TypeError, RecursionError):
        return decode_text(document)
