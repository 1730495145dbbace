"""`get_events`."""

from __future__ import annotations

import contextlib
import io
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import time_ns
from typing import Any, Literal

from seisxr.clients.fdsn import folders
from seisxr.clients.fdsn.client import Client, Server
from seisxr.clients.fdsn.login import Token
from seisxr.clients.fdsn.queries import (
    Parameters,
    Query,
    Region,
    extra_parameters,
    is_strict,
    region_queries,
    time_text,
)
from seisxr.clients.fdsn.servers import EVENT_SERVERS, ServerError, split_names
from seisxr.clients.fdsn.transport import TooLarge
from seisxr.io.events import read_events
from seisxr.io.files.targets import write_numbered
from seisxr.model.errors import SeisError, SeisValueError, warn
from seisxr.model.events import SeisEvent
from seisxr.model.options import checked_option, or_option
from seisxr.model.time.syntax import (
    SECOND,
    Instant,
    TimeSpec,
    from_date,
    from_seconds,
    parse_time,
    parse_window,
)
from seisxr.model.wording import plural

Range = tuple[float | None, float | None]
Span = tuple[int | None, int | None]

_SHORTEST = 60 * SECOND
_EVER = from_date(1000)  # without a start, USGS searches only the last 30 days


def get_events(
    time: Instant | float | None = None,
    *,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    window: tuple[float, float] | None = None,
    id: str | None = None,
    magnitude: Range | None = None,
    depth: Range | None = None,
    box: Region | None = None,
    circle: Region | None = None,
    limit: int | None = None,
    server: str | Sequence[str] | None = None,
    parameters: Parameters | None = None,
    xml_file: folders.Path | None = None,
    overwrite: bool = False,
    token: Token | None = None,
    timeout: float | None = None,
    retries: int | None = None,
    errors: Literal["warn", "raise"] = "warn",
) -> list[SeisEvent]:
    """Search FDSN event services: near a time, between two times, or by id.

    A keyword that is None takes its value from `set_options`.

    Parameters
    ----------
    time : str, datetime, datetime64 or float, optional
        Find the events within `window` of this time (UTC), the nearest first.
    start, end : str, datetime, datetime64 or float, optional
        Or find those between these times, the latest first.
    window : (float, float), default (600, 600)
        Seconds before and after `time`.
    id : str, optional
        Or find the event with this id in the server's catalogue.
    magnitude : (float, float), default (6, 9.9)
        Least and greatest. None leaves that end open, so ``(None, None)`` finds every event.
    depth : (float, float), optional
        Least and greatest, in km.
    limit : int, optional
        Keep only the first so many.
    server : str or list of str, default "USGS"
        Names or URLs, also joined by commas, or "all". An event that several servers have
        comes once from each; ``hdr.src`` tells which.
    parameters : dict or str, optional
        More parameters, such as ``{"includearrivals": True, "orderby": "magnitude"}``.
    xml_file : path, optional
        Write the QuakeML there. Further replies are numbered.
    errors : {"warn", "raise"}, default "warn"
        What a failure of one server among several does. If all fail, it is raised.
    box, circle, overwrite, token, timeout, retries
        As for `get_data`.

    Returns
    -------
    list of SeisEvent
        Empty, with a warning, if there are none.

    Examples
    --------
    >>> (tohoku,) = sx.get_events("2011-03-11T05:47", limit=1)  # doctest: +SKIP
    """
    found, nothing = find_events(dict(locals()))
    if not found:
        warn(nothing)
    return found


def find_events(given: Mapping[str, Any]) -> tuple[list[SeisEvent], str]:
    """Search with the arguments of `get_events`. Give the events, and what to say if none."""
    time = given["time"]
    id = given["id"]
    span = parse_window(given["start"], given["end"])
    if sum((time is not None, span != (None, None), id is not None)) != 1:
        raise SeisValueError("Give one of these: a time, start and end, or an id.")
    strict = is_strict(given["errors"])
    query = extra_parameters(given["parameters"])
    target = None if time is None else parse_time(time)
    if target is not None:
        before, after = map(from_seconds, checked_option(given["window"], "event_window", "window"))
        span = target - before, target + after
    most = checked_option(given["limit"], "event_limit", "limit")
    bounds = Query()
    if id is None:
        span = _EVER if span[0] is None else span[0], span[1]
        bounds = _range("magnitude", given["magnitude"]) | _range("depth", given["depth"])
        if most and target is None:  # a server's limit would not keep the nearest
            query["limit"] = str(most)
        regions = region_queries(given["box"], given["circle"]) or [{}]
        queries = [bounds | query | region for region in regions]
    else:
        queries = [query | extra_parameters({"eventid": id})]
    names = _names(or_option(given["server"], "event_server"))
    access = {key: given[key] for key in ("timeout", "retries", "token")}
    servers = list(dict.fromkeys(Server.of(name, **access) for name in names))
    if given["token"] is not None and len(servers) > 1:
        raise SeisValueError("A token is for one server. Ask the others in another call.")
    path = folders.new_file(given["xml_file"], "xml_file", given["overwrite"])

    found, documents = _search_all(servers, queries, span, strict)
    if path:
        write_numbered(path, documents, given["overwrite"])
    found.sort(key=_order(target, query.get("orderby", "time")))
    limits = ", ".join(f"{key}={queries[0][key]}" for key in bounds)
    return found[:most], f"No event was found{' with ' * bool(limits)}{limits}."


def _names(server: str | Sequence[str]) -> list[str]:
    names = split_names(server)
    if [name.upper() for name in names] == ["ALL"]:
        return list(EVENT_SERVERS)
    return ["USGS" if name.upper() == "EARTHSCOPE+USGS" else name for name in names]


def _range(name: str, given: Range | None) -> Query:
    low, high = checked_option(given, f"event_{name}", name) or (None, None)
    return extra_parameters({f"min{name}": low, f"max{name}": high})


def _order(target: int | None, orderby: str) -> Callable[[SeisEvent], float]:
    """Give a sorting key. Events that lack the value come last."""

    def key(event: SeisEvent) -> float:
        time = None if event.hdr.ot is None else parse_time(event.hdr.ot)
        if target is not None:
            return math.inf if time is None else abs(time - target)
        value = event.hdr.mag.val if orderby.startswith("magnitude") else time
        return math.inf if value is None else value if orderby.endswith("-asc") else -value

    return key


def _search_all(
    servers: Sequence[Server], queries: Sequence[Query], span: Span, strict: bool
) -> tuple[list[SeisEvent], list[bytes]]:
    clients = [Client(server) for server in servers]
    documents = list[bytes]()
    found: list[SeisEvent] = []
    failures: list[SeisError] = []
    with contextlib.ExitStack() as stack:
        pool = ThreadPoolExecutor(len(clients), "seisxr-fdsn")
        stack.callback(pool.shutdown, wait=False)
        jobs = [pool.submit(_search, stack.enter_context(c), queries, span) for c in clients]
        for job in jobs:
            try:
                events, replies = job.result()
                found += events
                documents += replies
            except SeisError as error:
                failures.append(error)
                if strict or len(failures) == len(servers):
                    raise failures[0] from None
    if failures:
        causes = " ".join(map(str, failures))
        warn(f"The events of {plural(len(failures), 'server')} are missing. {causes}")
    return found, documents


def _search(
    client: Client, queries: Sequence[Query], span: Span
) -> tuple[list[SeisEvent], list[bytes]]:
    """Give one server's events and replies. An event on the edge between two comes once."""
    found: list[SeisEvent] = []
    documents = []
    for query in queries:
        is_by_time = query.get("orderby", "time").startswith("time")
        enough = len(found) + float(query.get("limit", "inf")) if is_by_time else math.inf
        for document in _documents(client, query, span):
            seen = {(event.hdr.id, event.hdr.ot) for event in found}
            file = io.BytesIO(document)
            file.name = client.server.address("event")
            found += [e for e in read_events(file, "quakeml") if (e.hdr.id, e.hdr.ot) not in seen]
            documents.append(document)
            if len(found) >= enough:
                break
    return found, documents


def _documents(client: Client, query: Query, span: Span) -> Iterator[bytes]:
    """Ask, and halve the time if the server finds too many. The halves come in the order asked."""
    first, last = span
    times = {} if first is None else {"starttime": time_text(first)}
    times |= {} if last is None else {"endtime": time_text(last, up=True)}
    try:
        document = client.ask("event", times | query)
    except ServerError as error:
        is_large = isinstance(error, TooLarge)
        may_be_limit = is_large or (error.status == 400 and "limit" in str(error).lower())
        if may_be_limit and "limit" in query:  # it may be over the server's own
            unlimited = {key: value for key, value in query.items() if key != "limit"}
            yield from _documents(client, unlimited, span)
            return
        last = time_ns() if last is None else last
        if not is_large or first is None or last - first <= _SHORTEST or "offset" in query:
            raise
        middle = (first + last) // 2 // SECOND * SECOND
        halves = [(middle, span[1]), (first, middle)]
        if query.get("orderby") == "time-asc":
            halves.reverse()
        for half in halves:
            yield from _documents(client, query, half)
    else:
        if document:
            yield document if b"quakeml" in document[:4096] else client.hide(document)
