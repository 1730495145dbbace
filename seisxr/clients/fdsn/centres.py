"""The centres that one call asks: which they are, the login of each, and asking them together."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Self, TypeAlias, TypeVar
from urllib.parse import urlsplit

from seisxr.clients.fdsn import routing
from seisxr.clients.fdsn.client import Client, Server
from seisxr.clients.fdsn.login import Login, Token, read_token
from seisxr.clients.fdsn.parts import Window
from seisxr.clients.fdsn.queries import Query
from seisxr.clients.fdsn.routing import Route, Router
from seisxr.clients.fdsn.servers import EIDA_NODES, host_of, locate, names_of, split_names
from seisxr.model.errors import SeisError, SeisValueError
from seisxr.model.ids import ChannelSpec
from seisxr.model.options import checked_option, or_option

Item = TypeVar("Item")
Result = TypeVar("Result")
Servers: TypeAlias = str | Sequence[str]
Words: TypeAlias = str | Mapping[str, str]  # for the one server, or by centre
Tokens: TypeAlias = Token | Mapping[str, Token]


class Centres:
    """A user's ``server=`` with its logins. In a ``with`` block it holds a client for each."""

    def __init__(
        self,
        server: Servers | None,
        timeout: float | None = None,
        retries: int | None = None,
        connections: int | None = None,
        user: Words | None = None,
        password: Words | None = None,
        token: Tokens | None = None,
    ) -> None:
        self.routers: list[Router] = []
        self.named: list[str] = []  # base URLs
        self.remarks: list[str] = []  # on services that failed, for the one warning of a call
        self._timeout = checked_option(timeout, "timeout")
        self._retries = checked_option(retries, "retries")
        self._connections = connections
        checked_option(connections, "connections")
        self._servers: dict[str, Server] = {}  # by host
        self._eida_token: Login | None = None
        self._clients: dict[str, Client] = {}
        self._lock = threading.Lock()

        names = []
        for name in split_names(or_option(server, "server")):
            routers = routing.routers_named(name)
            self.routers += routers
            if not routers:
                names.append(name)
        self.named = list(dict.fromkeys(locate(name)[0] for name in names))
        self._log_in(names, {"user": user, "password": password, "token": token})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for client in list(self._clients.values()):
            client.__exit__()

    @property
    def is_single(self) -> bool:
        """Whether there is one centre, so that nothing has to be sought."""
        return len(self.named) == 1 and not self.routers

    def client(self, url: str) -> Client:
        """Give the client of a centre, with that centre's limits and login."""
        with self._lock:
            if url not in self._clients:
                self._clients[url] = Client(self._server(url))
            return self._clients[url]

    def routes(
        self, service: str, specs: Sequence[ChannelSpec], window: Window, regions: Sequence[Query]
    ) -> list[Route]:
        """Say which centres to ask for what, the preferred ones first."""

        def ask(router: Router) -> list[Route] | SeisError:
            try:
                return routing.ask(self.client(router.url), service, specs, window, regions)
            except SeisError as error:
                return error

        routes = [Route(url, url, list(specs)) for url in self.named]
        answers = in_parallel(ask, self.routers)
        for router, answer in zip(self.routers, answers, strict=True):
            if not isinstance(answer, SeisError):
                routes += answer
            elif router.stands_for:
                self.remarks.append(f"{answer} Its centres were asked directly.")
                for name in router.stands_for:
                    url = locate(name)[0]
                    routes.append(Route(url, url, list(specs), is_guess=True))
            elif self.named or not all(isinstance(other, SeisError) for other in answers):
                self.remarks.append(f"{answer} The channels that only it knows are missing.")
            else:
                raise answer
        return routing.joined(routes)

    def _log_in(self, names: Sequence[str], given: Mapping[str, Words | Tokens | None]) -> None:
        """Check every login now. Each goes only to the centre that it was given for."""
        plain = {}
        spelt: dict[str, str] = {}  # one name for each host: IRIS is EARTHSCOPE
        for name in names:
            spelt.setdefault(host_of(locate(name)[0]), name)
        logins: dict[str, dict[str, Token]] = {name: {} for name in names}
        for keyword, value in given.items():
            if isinstance(value, Mapping):
                for centre, secret in value.items():
                    name = spelt.setdefault(host_of(locate(centre)[0]), centre)
                    logins.setdefault(name, {})[keyword] = secret
            elif value is not None:
                plain[keyword] = value
        if self.is_single:
            logins[names[0]] = plain | logins[names[0]]
        elif plain:
            self._eida_token = read_token(plain["token"]) if list(plain) == ["token"] else None
            if self._eida_token is None or self._eida_token.kind != "eida":
                raise SeisValueError(
                    "With several centres, say whose login it is, as in token={'EARTHSCOPE': ...}. "
                    "Only an EIDA token is valid at many."
                )
        for name, login in logins.items():
            server = Server.of(name, self._timeout, self._retries, self._connections, **login)  # type: ignore[arg-type]
            host = host_of(server.url)
            if server.login or host not in self._servers:
                self._servers[host] = server

    def _server(self, url: str) -> Server:
        server = self._servers.get(host_of(url))
        if server is None:
            server = Server.at(url, None, self._timeout, self._retries, self._connections)
        elif server.url != url:  # a route may say http where the user said https
            ours = urlsplit(server.url)
            url = urlsplit(url)._replace(scheme=ours.scheme, netloc=ours.netloc).geturl()
            server = dataclasses.replace(server, url=url)
        is_node = any(name in EIDA_NODES for name in names_of(url))
        if self._eida_token and is_node and server.login is None:
            secure = urlsplit(url)._replace(scheme=urlsplit(locate(names_of(url)[0])[0]).scheme)
            return dataclasses.replace(
                server, url=secure.geturl(), login=self._eida_token, may_lack_login=True
            )
        return server


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Call a function for each centre at once. The first exception ends the wait."""
    every = list(items)
    if len(every) < 2:
        return [function(item) for item in every]
    pool = ThreadPoolExecutor(min(len(every), 64), "seisxr-fdsn")
    try:
        futures = [pool.submit(function, item) for item in every]
        for future in as_completed(futures):
            future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return [future.result() for future in futures]
