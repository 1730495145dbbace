"""Taking turns at a host: every call and thread of a process shares one count for it."""

from __future__ import annotations

import collections
import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from urllib.parse import urlsplit

from seisxr.clients.fdsn.servers import limits_of
from seisxr.model.errors import is_on_a_worker

_LOOK_UP = 0.2  # seconds between checks that the caller is still waiting


class Stopped(Exception):
    """The caller was interrupted, or has raised another part's error."""


class _Host:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.busy = 0
        self.closed_until = 0.0
        self.starts: collections.deque[float] = collections.deque(maxlen=100)

    def delay(self, per_second: int | None) -> float:
        """Give the seconds until another request may start."""
        is_full = per_second is not None and len(self.starts) >= per_second
        paced = self.starts[-per_second] + 1 if per_second and is_full else 0.0
        return max(self.closed_until, paced) - time.monotonic()


_hosts: dict[str, _Host] = {}


@contextlib.contextmanager
def turn(url: str, connections: int, stop: threading.Event) -> Iterator[None]:
    """Wait until the host may be sent one more request, and hold that place."""
    host, limits = _host(url), limits_of(url)
    with _across_workers(url, connections):
        with host.changed:
            while not stop.is_set():
                delay = host.delay(limits.per_second if limits else None)
                if delay <= 0 and host.busy < connections:
                    break
                host.changed.wait(delay if 0 < delay < _LOOK_UP else _LOOK_UP)
            else:
                raise Stopped
            host.busy += 1
            host.starts.append(time.monotonic())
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
    return _hosts.setdefault(urlsplit(url).netloc.lower(), _Host())


def _across_workers(url: str, connections: int) -> contextlib.AbstractContextManager[object]:
    if not is_on_a_worker():
        return contextlib.nullcontext()
    name = f"seisxr-fdsn-{urlsplit(url).netloc}-{connections}"
    return sys.modules["distributed"].Semaphore(connections, name)
