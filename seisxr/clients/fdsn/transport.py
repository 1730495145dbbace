"""One HTTP exchange, bounded in time and size."""

from __future__ import annotations

import email.utils
import os
import re
import threading
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from seisxr.clients.fdsn.servers import ServerError, is_loopback
from seisxr.clients.fdsn.turns import Stopped
from seisxr.io.files.sources import public_name
from seisxr.model.time.syntax import SECOND, from_date

_BLOCK = 1 << 20
_LONGEST_EXPLANATION = 1 << 14  # bytes of a reply that is not the data
_SLOWEST = 1000  # bytes a second: below this, a reply that trickles in counts as stalled
# A server that fails after it has sent the status 200 ends the reply with 256 bytes of this.
_BROKEN_OFF = b"#STREAMERROR#"
_CERTIFICATES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE")


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    content: bytes


class Interrupted(ServerError):
    """The exchange broke off or timed out. Another try may work."""


class Unreachable(Interrupted):
    """No connection was made."""


class TooLarge(ServerError):
    """A smaller request may work."""


def new_session() -> Any:
    """Make a session that follows no redirect by itself, and takes no login from ``.netrc``."""
    import requests

    from seisxr import __version__

    class Session(requests.Session):
        def get_redirect_target(self, resp: object) -> None:
            return None

    session = Session()
    session.trust_env = False
    session.verify = next(filter(None, map(os.environ.get, _CERTIFICATES)), True)
    session.headers.update({"User-Agent": f"seisxr/{__version__}", "Accept-Encoding": "gzip"})
    for scheme in ("http://", "https://"):
        session.mount(scheme, requests.adapters.HTTPAdapter(pool_maxsize=64))
    return session


def proxies_for(url: str) -> dict[str, str]:
    """Give the environment's proxies. This machine is never reached through one."""
    from requests.utils import get_environ_proxies

    return {} if is_loopback(url) else get_environ_proxies(url)


def exchange(
    session: Any,
    url: str,
    body: bytes | None,
    *,
    headers: Mapping[str, str],
    auth: object,
    timeout: float,
    most_bytes: int,
    stop: threading.Event,
) -> Answer:
    """POST `body`, or GET, and read the reply."""
    import requests
    import urllib3

    name = public_name(url)
    options = {"data": body, "headers": headers, "auth": auth, "proxies": proxies_for(url)}
    options |= {"timeout": timeout, "stream": True, "allow_redirects": False}
    try:
        with session.request("GET" if body is None else "POST", url, **options) as response:
            content = _read(response, name, timeout, most_bytes, stop)
            return Answer(response.status_code, response.headers, content)
    except ServerError:
        raise
    except (OSError, urllib3.exceptions.HTTPError) as error:
        cause = getattr(error.args[0], "reason", None) if error.args else None
        slow = (requests.Timeout, urllib3.exceptions.TimeoutError, TimeoutError)
        # The libraries' own messages quote the query, which may hold a key.
        if isinstance(error, requests.exceptions.SSLError):
            advice = "For a private certificate, set REQUESTS_CA_BUNDLE."
            failure = ServerError(f"{name}: no secure connection ({cause}). {advice}")
        elif isinstance(
            cause, urllib3.exceptions.ConnectTimeoutError | urllib3.exceptions.ProxyError
        ):
            failure = Unreachable(f"{name}: cannot connect. Check the address and the network.")
        elif isinstance(error, slow):
            failure = Interrupted(f"{name}: no reply within the timeout of {timeout:g} s.")
        else:
            failure = Interrupted(f"{name}: the reply broke off ({type(error).__name__}).")
    except (ValueError, KeyError):
        failure = ServerError(f"{name}: the address or the server's login challenge is malformed.")
    raise failure


def retry_after(headers: Mapping[str, str]) -> float | None:
    """Give the seconds that a server asks us to wait, if it does."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
        return float(text)
    then = _date(text)
    if then is None:
        return None
    return max(then - (_date(headers.get("Date", "")) or time.time()), 0.0)  # by its own clock


def _date(text: str) -> float | None:
    try:
        fields = email.utils.parsedate_tz(text)
        return fields and from_date(*fields[:6]) / SECOND - (fields[9] or 0)
    except (ValueError, OverflowError, IndexError):
        return None


def _read(
    response: Any, name: str, timeout: float, most_bytes: int, stop: threading.Event
) -> bytes:
    is_data = response.status_code == 200
    too_much = (
        f"{name}: the reply is over the limit of {most_bytes:,} bytes. Ask for less at a time, "
        "or raise it with sx.set_options(reply_bytes=...)."
    )
    if is_data and (response.raw.length_remaining or 0) > most_bytes:
        raise TooLarge(too_much)
    blocks = []
    size = 0
    begin = time.monotonic()
    while block := response.raw.read1(_BLOCK, decode_content=True):
        blocks.append(block)
        size += len(block)
        if stop.is_set():
            raise Stopped
        if not is_data and size > _LONGEST_EXPLANATION:
            break
        if is_data and size > most_bytes:  # not split: each half could cost as much again
            raise ServerError(too_much)
        if time.monotonic() - begin > timeout + size / _SLOWEST:
            raise TimeoutError
    content = b"".join(blocks)
    if is_data and _BROKEN_OFF in content[-512:]:
        raise Interrupted(f"{name}: the server marked its reply as interrupted.")
    return content
