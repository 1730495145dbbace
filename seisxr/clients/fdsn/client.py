"""Asking one server: logins, redirects, retries, and what each status means."""

from __future__ import annotations

import random
import re
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import urlencode, urljoin, urlsplit

from seisxr.clients.fdsn import turns
from seisxr.clients.fdsn.login import Login, Token, digest_auth, make_login
from seisxr.clients.fdsn.servers import REPLACEMENTS, ServerError, is_same_server, limits_of, locate
from seisxr.clients.fdsn.transport import (
    Answer,
    Interrupted,
    TooLarge,
    Unreachable,
    exchange,
    new_session,
    retry_after,
)
from seisxr.io.files.sources import public_name
from seisxr.model.errors import warn
from seisxr.model.options import checked_option, get_options
from seisxr.model.wording import printable

_FIRST_WAIT = 1.0  # seconds; each retry doubles it
_LONGEST_BACK_OFF = 60.0
_LONGEST_RETRY_AFTER = 300.0
_MOST_REDIRECTS = 5
_MOST_REFUSALS = 6  # in a row, after which a server is left in peace
_REDIRECTS = (301, 302, 303, 307, 308)
_PASSING = (408, 429, 500, 502, 503, 504)
_ADVICE = {
    400: "Check the codes, the times and the parameters.",
    401: "Check user and password, or the token, which may have expired.",
    403: "The data is restricted. Log in with an account that may read it.",
    404: "Check the address: not every centre runs every service.",
    413: "Ask for less at a time.",
    429: "Try later, or with fewer connections.",
}

# The temporary logins that EIDA tokens were exchanged for, which lazy chunks share.
_exchanged: dict[tuple[str, Login], Login] = {}
_exchanging: dict[str, threading.Lock] = {}  # by server: a slow one must not hold up the others


@dataclass(frozen=True)
class Server:
    """Where to ask and how. It is picklable: dask tasks carry it."""

    url: str
    login: Login | None
    timeout: float
    retries: int
    connections: int
    reply_bytes: int
    may_lack_login: bool = False  # go on without an EIDA token that it does not take

    @classmethod
    def of(
        cls,
        server: str,
        timeout: float | None = None,
        retries: int | None = None,
        connections: int | None = None,
        user: str | None = None,
        password: str | None = None,
        token: Token | None = None,
    ) -> Server:
        """Check a user's arguments, and fill in the options."""
        url, written = locate(server)
        if written and user is None:
            user = written[0]
            password = password or written[1]
        login = make_login(url, user, password, token)
        return cls.at(url, login, timeout, retries, connections)

    @classmethod
    def at(
        cls,
        url: str,
        login: Login | None,
        timeout: float | None,
        retries: int | None,
        connections: int | None,
    ) -> Server:
        """Fill in the options for a base URL, within the limits of its centre."""
        count = checked_option(connections, "connections")
        limits = limits_of(url)
        if limits and count > limits.connections:
            if connections is not None:
                warn(f"{url} gets {limits.connections} connections at once, not {count}.")
            count = limits.connections
        waiting = checked_option(timeout, "timeout"), checked_option(retries, "retries")
        return cls(url, login, *waiting, count, get_options().reply_bytes)

    def longest(self, step: int) -> int:
        """Give the ns that one request may span, if the user allows `step`."""
        limits = limits_of(self.url)
        return min(step, limits.longest) if limits and limits.longest else step

    def address(self, service: str, resource: str = "query") -> str:
        """Give the URL of a service, which is also how messages and notes name it."""
        if service == "routing":
            return f"{self.url}/{resource}"
        return f"{self.url}/fdsnws/{service}/1/{resource}"


class Client:
    """The connections of one call to one server. Threads may share it."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.stop = threading.Event()
        self._session = new_session()
        self._digests: dict[Login, Any] = {}  # each remembers its challenge, which saves a trip
        self._challenged: set[tuple[Login, int]] = set()  # by thread
        self._was_reached = False
        self.lacks_login = False  # it takes no EIDA token, and is asked without
        self._refusals: list[ServerError] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop.set()
        self._session.close()

    def ask(self, service: str, query: bytes | Mapping[str, str], *, retry: bool = True) -> bytes:
        """POST bytes, or GET with parameters. A reply of "no data" is empty."""
        refusals = self._refusals[:]
        if len(refusals) >= _MOST_REFUSALS:
            last = refusals[-1]
            raise ServerError(f"Not asked, as the server keeps refusing. {last}", last.status)
        try:
            content = self._logged_in(service, query, self.server.retries * retry)
        except ServerError as error:
            if isinstance(error, Unreachable) or error.status in (401, 429, 503):
                self._refusals.append(error)
            raise
        self._refusals.clear()
        return content

    def hide(self, text: bytes) -> bytes:
        """Blank out credentials in what the server sent."""
        for login in filter(None, (self.server.login, *self._digests)):
            text = login.hide(text)
        return text

    def _logged_in(self, service: str, query: bytes | Mapping[str, str], retries: int) -> bytes:
        login = self.server.login
        is_for_data = login and login.kind != "bearer"
        if service == "routing" or self.lacks_login or (is_for_data and service != "dataselect"):
            login = None
        url = self.server.address(
            service, "queryauth" if login and login.kind != "bearer" else "query"
        )
        body = query if isinstance(query, bytes) else None
        if not isinstance(query, bytes):
            url += "?" + urlencode(query, safe=":,")
        if login is None or login.kind != "eida":
            return self._retried(service, url, body, login, retries)
        try:
            temporary = self._exchange_token(login, None)
        except ServerError as error:
            if error.status != 404 or not self.server.may_lack_login:
                raise
            self.lacks_login = True
            return self._logged_in(service, query, retries)
        try:
            return self._retried(service, url, body, temporary, retries)
        except ServerError as error:
            if error.status != 401:
                raise
        return self._retried(service, url, body, self._exchange_token(login, temporary), retries)

    def _exchange_token(self, token: Login, expired: Login | None) -> Login:
        key = (self.server.url, token)
        url = self.server.address("dataselect", "auth")
        with _exchanging.setdefault(self.server.url, threading.Lock()):
            if _exchanged.get(key) in (None, expired):
                body = token.secret.encode()
                retries = self.server.retries
                reply = self._retried("dataselect", url, body, token, retries).strip()
                found = re.fullmatch(rb"([\w.@+=-]{1,200}):([!-~]{1,200})", reply)
                if not found:
                    raise ServerError(f"{url}: it gave no login for the EIDA token.", 401)
                _exchanged[key] = Login("digest", found[2].decode(), found[1].decode())
            return _exchanged[key]

    def _retried(
        self, service: str, url: str, body: bytes | None, login: Login | None, retries: int
    ) -> bytes:
        attempt = 0
        while True:
            wait = min(_FIRST_WAIT * 2**attempt, _LONGEST_BACK_OFF) * random.uniform(1, 1.25)
            try:
                answer, last_url = self._followed(url, body, login)
            except Interrupted as error:
                is_mistyped = isinstance(error, Unreachable) and not self._was_reached
                if attempt >= (min(retries, 1) if is_mistyped else retries):
                    raise
            else:
                if answer.status in (200, 204):
                    return answer.content
                asked = retry_after(answer.headers) if answer.status in _PASSING else None
                refusal = self._refusal(service, last_url, answer, asked)
                if asked is not None and asked > _LONGEST_RETRY_AFTER:
                    self._refusals += [refusal] * _MOST_REFUSALS
                    raise refusal
                if asked is not None or answer.status == 429:
                    turns.hold_back(last_url, wait := max(wait, asked or 0))
                if answer.status not in _PASSING or attempt >= retries:
                    raise refusal
            if self.stop.wait(wait):
                raise turns.Stopped
            attempt += 1

    def _followed(self, url: str, body: bytes | None, login: Login | None) -> tuple[Answer, str]:
        """Follow redirects with the same body. The login stays with its own server."""
        for _ in range(_MOST_REDIRECTS + 1):
            answer = self._send(url, body, login)
            if answer.status not in _REDIRECTS or "Location" not in answer.headers:
                return answer, url
            name = public_name(url)
            url = _target(url, answer.headers["Location"])
            if login and not is_same_server(self.server.url, url):
                moved = f"{name} redirects to {self._shown(public_name(url))}"
                advice = "Give that address as server= if you trust it."
                if login.kind == "eida":
                    raise ServerError(f"{moved}, where the token is not sent. {advice}", 401)
                warn(f"{moved}, where the login is not sent, so data may be missing. {advice}")
                login = None
        raise ServerError(f"{self.server.url} redirects more than {_MOST_REDIRECTS} times.")

    def _send(self, url: str, body: bytes | None, login: Login | None) -> Answer:
        server = self.server
        auth = None
        requests = 1
        headers = {} if body is None else {"Content-Type": "text/plain"}
        if login and login.kind == "bearer":
            headers["Authorization"] = f"Bearer {login.secret}"
        elif login and login.kind == "digest":
            auth = self._digests.get(login) or self._digests.setdefault(login, digest_auth(login))
            if (login, threading.get_ident()) not in self._challenged:
                self._challenged.add((login, threading.get_ident()))
                requests = 2  # the first only brings the challenge
        with turns.turn(url, server.connections, self.stop, requests):
            answer = exchange(
                self._session,
                url,
                body,
                headers=headers,
                auth=auth,
                timeout=server.timeout,
                most_bytes=server.reply_bytes,
                stop=self.stop,
            )
        self._was_reached = True
        return answer

    def _refusal(self, service: str, url: str, answer: Answer, asked: float | None) -> ServerError:
        status = answer.status
        said = self.hide(answer.content).decode(errors="replace")
        advice = _ADVICE.get(status, "Try again later." if status in _PASSING else "")
        if status == 410 or (status, service) == (404, "event"):
            advice = f"{advice or 'The service is retired.'} {REPLACEMENTS[service]}"
        if asked:
            advice = f"It asks for a pause of {asked:.0f} s. {advice}"
        said = printable(" ".join(said.split())[:1000])
        name = self._shown(public_name(url))
        message = f"{name}: HTTP {status}{f' ({said})' * bool(said)}. {advice}".strip()
        # USGS answers 400 to a search that finds too many events.
        is_large = status in (413, 414) or (status == 400 and "exceeds search limit" in said)
        return (TooLarge if is_large else ServerError)(message, status)

    def _shown(self, text: str) -> str:
        return printable(self.hide(text.encode(errors="replace")).decode(errors="replace"))


def _target(url: str, location: str) -> str:
    """Give the URL that a redirect leads to, without any login written into it."""
    try:
        target = urlsplit(urljoin(url, location))
        is_sound = target.scheme in ("http", "https") and target.hostname and target.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or "\\" in target.netloc:
        raise ServerError(f"{public_name(url)} redirects to something that is no web address.")
    return target._replace(netloc=target.netloc.rpartition("@")[2]).geturl()
