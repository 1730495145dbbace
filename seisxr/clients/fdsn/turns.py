"""Taking turns at a host: every call and thread of a process shares one count for it."""

from __future__ import annotations

import collections
import contextlib
import sys
import threading
import time
from collections.abc import Iterator, Sequence

from seisxr.clients.fdsn.servers import Pace, host_of, limits_of
from seisxr.model.errors import is_on_a_worker

_LOOK_UP = 0.2  # seconds between checks that the caller is still waiting
_SLACK = 1.05  # a server counts arrivals, which may lie closer together than the starts did


class Stopped(Exception):
    """The caller was interrupted, or has raised another part's error."""


class _Host:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.busy = 0
        self.closed_until = 0.0
        self.starts: collections.deque[float] = collections.deque(maxlen=100)

    def delay(self, paces: Sequence[Pace], requests: int = 1) -> float:
        """Give the seconds until so many more requests may start."""
        opens = self.closed_until
        for pace in paces:
            back = pace.requests - requests + 1
            if len(self.starts) >= back:
                opens = max(opens, self.starts[-back] + pace.seconds * _SLACK)
        return opens - time.monotonic()


_hosts: dict[str, _Host] = {}


@contextlib.contextmanager
def turn(url: str, connections: int, stop: threading.Event, requests: int = 1) -> Iterator[None]:
    """Wait until the host may be sent `requests` more, one after the other, and hold that place."""
    host = _host(url)
    limits = limits_of(url)
    paces = limits.paces if limits else ()
    if limits:
        connections = min(connections, limits.connections)
    with _across_workers(url, connections, paces, requests, stop):
        with host.changed:
            while not stop.is_set():
                delay = host.delay(paces, requests)
                if delay <= 0 and host.busy < connections:
                    break
                host.changed.wait(delay if 0 < delay < _LOOK_UP else _LOOK_UP)
            else:
                raise Stopped
            host.busy += 1
            host.starts.extend([time.monotonic()] * requests)
        try:
            yield
        finally:
            with host.changed:
                host.busy -= 1
                host.changed.notify_all()


def hold_back(url: str, seconds: float) -> None:
    """Let no request to this host start for a while."""
    host = _host(url)
    with host.changed:
        host.closed_until = max(host.closed_until, time.monotonic() + seconds)


def _host(url: str) -> _Host:
    return _hosts.setdefault(host_of(url), _Host())


@contextlib.contextmanager
def _across_workers(
    url: str, connections: int, paces: Sequence[Pace], requests: int, stop: threading.Event
) -> Iterator[None]:
    """Share the places among a cluster's workers. Each is held long enough to keep the pace."""
    if not is_on_a_worker():
        yield
        return
    places = min([connections, *(pace.requests for pace in paces)])
    held = max((pace.seconds / (pace.requests // places) for pace in paces), default=0.0)
    with sys.modules["distributed"].Semaphore(places, f"seisxr-fdsn-{host_of(url)}-{places}"):
        free_at = time.monotonic() + held * requests * _SLACK
        try:
            yield
        finally:
            stop.wait(max(free_at - time.monotonic(), 0.0))
