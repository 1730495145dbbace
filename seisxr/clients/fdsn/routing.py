"""Asking EIDA's routing service and EarthScope's federator which centres hold some channels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import urlsplit

from seisxr.clients.fdsn.client import Client
from seisxr.clients.fdsn.parts import Window, shared_by
from seisxr.clients.fdsn.queries import Query, post_body
from seisxr.clients.fdsn.servers import EIDA_NODES, OTHER_CENTRES, base_of, locate, names_of
from seisxr.clients.fdsn.transport import TooLarge
from seisxr.formats.common.text import decode_text
from seisxr.model.errors import FormatError, SeisValueError, warn
from seisxr.model.ids import ChannelSpec
from seisxr.model.wording import listed, printable

_ROUTER_PATH = re.compile(r"(https?://[^?#]*/(?:routing|fedcatalog))(?:/1(?:/query)?)?/*")
_CODE = re.compile(r"[\w?*-]+", re.ASCII)


class Router(NamedTuple):
    """A routing service, and the centres to ask directly if it does not answer."""

    url: str
    stands_for: tuple[str, ...] = ()


_EIDA = Router("https://www.orfeus-eu.org/eidaws/routing/1", EIDA_NODES)
_FEDERATOR = Router(
    "https://service.earthscope.org/irisws/fedcatalog/1",
    (*OTHER_CENTRES, *EIDA_NODES, "EARTHSCOPE"),  # last, because it mirrors the others
)
ROUTERS = {
    "ALL": (_EIDA, _FEDERATOR),  # EIDA's nodes are the first source of their own networks
    "EIDA-ROUTING": (_EIDA,),
    "EARTHSCOPE-FEDERATOR": (_FEDERATOR,),
    "IRIS-FEDERATOR": (_FEDERATOR,),
}


@dataclass
class Route:
    """What to ask of one centre, whose two services may have different base URLs."""

    dataselect: str
    station: str
    specs: list[ChannelSpec] = field(default_factory=list)
    is_guess: bool = False  # nobody said that it holds them


def routers_named(name: str) -> tuple[Router, ...]:
    """Give the routing services that a name or URL stands for. A centre has none."""
    found = _ROUTER_PATH.fullmatch(name)
    if found:
        return (Router(f"{base_of(found[1])}/1"),)
    return ROUTERS.get(name.upper(), ())


def ask(
    client: Client,
    service: str,
    specs: Sequence[ChannelSpec],
    window: Window,
    regions: Sequence[Query],
) -> list[Route]:
    """Give the routes to a service, "dataselect" or "station", for some channels."""
    if client.server.url.endswith("/fedcatalog/1"):
        queries = [{"format": "request"} | region for region in regions or [{}]]
    else:  # EIDA routes whole networks, and leaves the region to their station services
        queries = [{"service": service, "format": "post"}]
    routes = []
    try:
        for query in queries:
            reply = client.ask("routing", post_body(query, ((spec, *window) for spec in specs)))
            routes += parse(decode_text(reply), client.server.address("routing"))
    except TooLarge:
        if len(specs) == 1:
            raise
        middle = len(specs) // 2
        routes = ask(client, service, specs[:middle], window, regions)
        routes += ask(client, service, specs[middle:], window, regions)
    for route in routes:
        route.specs = shared_by(specs, route.specs)  # a route may be for a whole network
    return [route for route in routes if route.specs]


def parse(text: str, name: str) -> list[Route]:
    """Read the reply of either service: blocks of a centre's addresses, and then its channels."""
    routes: list[Route] = []
    odd = []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        key, equals, value = line.partition("=")
        codes = line.split()[:4]
        try:
            if line.startswith(("http://", "https://")):
                routes.append(Route(_centre_at(line), _centre_at(line)))
            elif key == "DATACENTER":
                routes.append(Route("", ""))
            elif key == "DATASELECTSERVICE" and routes:
                routes[-1].dataselect = _centre_at(value)
            elif key == "STATIONSERVICE" and routes:
                routes[-1].station = _centre_at(value)
            elif routes and len(codes) == 4 and all(map(_CODE.fullmatch, codes)):
                network, station, location, channel = codes
                location = "" if location == "--" else location
                routes[-1].specs.append(ChannelSpec(network, station, location, channel))
            elif not line or line.startswith("#") or (equals and _CODE.fullmatch(key)):
                continue
            elif routes:  # one odd code must not cost all the other routes
                odd.append(printable(line[:40]))
            else:
                raise SeisValueError("It should name a centre.")
        except SeisValueError as error:
            raise FormatError(f"{name}: line {number} is no route. {error}") from None
    if odd:
        warn(f"{name}: left out the routes {listed(odd)}: such codes cannot be put in a request.")
    for route in routes:
        route.dataselect = route.dataselect or route.station
        route.station = route.station or route.dataselect
    return [route for route in routes if route.station and route.specs]


def joined(routes: Iterable[Route]) -> list[Route]:
    """Give one route for each centre, with guesses last."""
    by_centre: dict[str, Route] = {}
    for route in sorted(routes, key=lambda route: route.is_guess):
        first = by_centre.setdefault(route.dataselect, route)
        first.specs = list(dict.fromkeys([*first.specs, *route.specs]))
    return list(by_centre.values())


def _centre_at(address: str) -> str:
    """Give the base URL of a service. A known centre gets today's address, with https."""
    base = base_of(re.sub(r"/ph5ws/.*", "", address.strip()))  # retired, in favour of dataselect
    names = names_of(base)
    if not names:
        return base
    known = locate(names[0])[0]
    if base.startswith("https://") and not known.startswith("https://"):
        return base
    return known + urlsplit(base).path
