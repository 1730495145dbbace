"""Carrying a login to dask's workers without putting it in the graph.

Graphs are pickled, logged and dumped. So a graph holds the login encrypted, and the key, which is
random and ends with this process, travels apart: in the environment, which child processes inherit,
and in a plugin to the workers of a cluster. Neither half tells anything by itself.
"""

from __future__ import annotations

import functools
import hashlib
import os
import pickle
import secrets
import sys
import weakref
from typing import TYPE_CHECKING, Generic, TypeVar

from seisxr.model.errors import SeisValueError

if TYPE_CHECKING:
    import asyncio

    from distributed import Client

Content = TypeVar("Content")

_own_keys: set[str] = set()
_told: weakref.WeakSet[Client] = weakref.WeakSet()
_sending: set[asyncio.Future[object]] = set()  # the loop keeps only weak references


class Sealed(Generic[Content]):
    """Something that only this process and its workers can read."""

    def __init__(self, content: Content) -> None:
        self.key_name = _key_name()
        self.nonce = secrets.token_bytes(16)
        self.ciphertext = self._masked(pickle.dumps(content))

    def open(self) -> Content:
        """Give the content."""
        if self.key_name not in os.environ:
            raise SeisValueError(
                "This lazy download needs a login, which is not stored with it. Call get_data "
                "again in this process. If a dask client is not the default one, compute "
                "inside `with client.as_current():`."
            )
        return pickle.loads(self._masked(self.ciphertext))

    def __repr__(self) -> str:
        return "<sealed login>"

    def __getstate__(self) -> dict[str, object]:
        # A cluster may start after the graph was made. Pickling is the last moment to tell it.
        if self.key_name in _own_keys:
            _tell_workers(self.key_name)
        return self.__dict__

    def _masked(self, data: bytes) -> bytes:
        key = bytes.fromhex(os.environ[self.key_name])
        stream = hashlib.shake_256(key + self.nonce).digest(len(data))
        return bytes(a ^ b for a, b in zip(data, stream, strict=True))


@functools.cache
def _key() -> tuple[str, str]:
    return f"SEISXR_KEY_{secrets.token_hex(8).upper()}", secrets.token_hex(32)


def _key_name() -> str:
    name, key = _key()
    os.environ[name] = key
    _own_keys.add(name)
    return name


def _tell_workers(name: str) -> None:
    """Give the key to the workers of the current cluster, and to those that join it later."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return
    import asyncio

    try:
        client = distributed.Client.current()
    except ValueError:
        return
    if client in _told or client.status != "running":
        return
    key = os.environ[name]

    class KeyPlugin(distributed.WorkerPlugin):  # type: ignore[name-defined]
        def setup(self, worker: object) -> None:
            os.environ[name] = key

    reply = client.register_plugin(KeyPlugin(), name=name.lower())
    _told.add(client)
    if asyncio.iscoroutine(reply):
        task = asyncio.ensure_future(reply)
        _sending.add(task)
        task.add_done_callback(_sending.discard)
