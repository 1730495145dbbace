"""Where a server is and how to log in, checked before anything is sent."""

from __future__ import annotations

import math
import numbers
import re
from dataclasses import dataclass, field
from typing import Any, TypedDict

from seisxr.model.errors import SeisOSError, SeisTypeError, SeisValueError, warn
from seisxr.model.options import checked_option, get_options, or_option

TLS_PORT = 18500

_NAMES = dict.fromkeys(("IRIS", "EARTHSCOPE"), "rtserve.earthscope.org")
_NAMES |= dict.fromkeys(("GFZ", "GEOFON"), "geofon.gfz.de") | {"RESIF": "rtserve.resif.fr"}
_MOVED = {"rtserve.iris.washington.edu": _NAMES["IRIS"], "geofon.gfz-potsdam.de": _NAMES["GFZ"]}
_ADDRESS = re.compile(
    r"(?:seedlink://)?(?:(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?)|\[(?P<six>[\da-f:.]+)\])"
    r"(?::(?P<port>\d{1,9}))?/?",
    re.I | re.A,
)
_LONGEST_WAIT = 1e6  # seconds; sockets and locks overflow on much more


class Dropped(SeisOSError, ConnectionError):
    """A connection failed in a way that another one may not."""


class Refused(SeisOSError):
    """A server said no, and would say it again."""


class Access(TypedDict, total=False):
    """The keywords of `find_server`, which every SeedLink function takes."""

    server: str | None
    port: int | None
    timeout: float | None
    tls: bool | None
    protocol: int | None
    user: str | None
    password: str | None
    token: str | None


@dataclass(frozen=True)
class Server:
    """Everything that is needed to open a connection."""

    host: str
    port: int
    timeout: float
    tls: bool
    protocol: int | None
    secrets: tuple[str, ...] = field(repr=False)  # (user, password), (token,) or nothing

    @property
    def url(self) -> str:
        """The name in messages and in ``src``."""
        return f"seedlink://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def find_server(access: Access) -> Server:
    """Check a user's keywords, and fill in the options."""
    unknown = set(access) - set(Access.__annotations__)
    if unknown:
        raise SeisTypeError(f"Unknown keyword {min(unknown)!r}. See help(sx.seedlink).")
    tls = access.get("tls")
    protocol = access.get("protocol")
    if tls not in (None, True, False):
        raise SeisValueError(f"tls must be True, False or None, not {tls!r}.")
    if protocol not in (None, 3, 4):
        raise SeisValueError(f"protocol must be 3, 4 or None, not {protocol!r}.")
    host, port = _address(or_option(access.get("server"), "seedlink_server"), access.get("port"))
    if port is None:
        port = TLS_PORT if tls else get_options().seedlink_port
    secrets = _secrets(access.get("user"), access.get("password"), access.get("token"))
    if secrets and tls is None and port != TLS_PORT:
        raise SeisValueError(
            "Without TLS, anyone on the way can read a login. Pass tls=True, or on a network "
            "that you trust, tls=False."
        )
    timeout = min(checked_option(access.get("timeout"), "timeout"), _LONGEST_WAIT)
    return Server(host, port, timeout, port == TLS_PORT if tls is None else tls, protocol, secrets)


def seconds(name: str, value: Any, *, least: float = 1e-3) -> float:
    """Check a length of time that is to be waited for."""
    if not _is_number(value, numbers.Real) or not least <= value < math.inf:
        raise SeisValueError(f"{name} must be seconds, at least {least:g}, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Check a count."""
    if not _is_number(value, numbers.Integral) or not least <= value <= most:
        limits = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
        raise SeisValueError(f"{name} must be a whole number {limits}, not {value!r}.")
    return int(value)


def _is_number(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _address(server: object, port: int | None) -> tuple[str, int | None]:
    found = _ADDRESS.fullmatch(server.strip()) if isinstance(server, str) else None
    if not found:  # it is not quoted: it might hold a password
        raise SeisValueError(
            "A SeedLink server is 'host' or 'host:port', without http:// or a login, or one of "
            f"{', '.join(_NAMES)}."
        )
    if found["port"] and port not in (None, int(found["port"])):
        raise SeisValueError(f"The server names the port {found['port']}, but port is {port!r}.")
    port = int(found["port"]) if found["port"] else port
    host = (found["host"] or found["six"]).lower()
    if host in _MOVED:
        warn(f"The SeedLink server {host} has moved. Using {_MOVED[host]}.")
    host = _NAMES.get(host.upper()) or _MOVED.get(host, host)
    return host, None if port is None else checked_option(port, "seedlink_port", "port")


def _secrets(user: Any, password: Any, token: Any) -> tuple[str, ...]:
    if (user is None) != (password is None) or (user is not None and token is not None):
        raise SeisValueError("To log in, give both user and password, or a token alone.")
    given = tuple(value for value in (user, password, token) if value is not None)
    if not all(isinstance(value, str) and re.fullmatch(r"[!-~]+", value) for value in given):
        raise SeisValueError("A SeedLink user, password or token is ASCII text without spaces.")
    return given
