"""Who is writing: telling a dead writer from a live one, and holding a store for one of them."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import TYPE_CHECKING

from seisxr.model.errors import SeisOSError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

TAG = r"(?P<machine>[0-9a-f]{8})-(?P<pid>\d{1,9})-[0-9a-f]{8}"

_RENEWAL = 15.0  # seconds
_EXPIRY = 120.0


def new_tag() -> str:
    """Give a new name that tells this machine and this process."""
    return f"{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"


def is_dead(tag: str) -> bool:
    """Tell whether the process of a tag has ended. Of another machine that is never known."""
    parts = re.fullmatch(TAG, tag)
    if os.name != "posix" or parts is None or parts["machine"] != _machine():
        return False
    try:
        os.kill(int(parts["pid"]), 0)  # which only asks
        status = Path(f"/proc/{parts['pid']}/stat").read_bytes()
    except ProcessLookupError:
        return True
    except OSError:
        return False
    return status.rpartition(b")")[2].split()[:1] == [b"Z"]  # killed, and not yet waited for


@functools.cache
def _machine() -> str:
    """Name the set of processes whose ids mean the same as ours. A container has its own."""
    marks = [socket.gethostname()]
    with contextlib.suppress(OSError):
        marks.append(os.readlink("/proc/self/ns/pid"))
    with contextlib.suppress(OSError):
        marks.append(Path("/etc/machine-id").read_text())
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:8]


class Lease:
    """A small file that its holder keeps fresh. It lapses if the holder dies or falls silent."""

    def __init__(self, fs: AbstractFileSystem, path: str, name: str) -> None:
        self._fs = fs
        self._path = path
        self._name = name  # of what it guards
        self._tag = new_tag()
        self._released = threading.Event()
        self._renewer: threading.Thread | None = None

    def require_free(self) -> None:
        """Refuse to go on while another writer holds it."""
        holder = self._holder()
        if holder in (None, self._tag) or is_dead(holder):
            return
        try:
            silence = time.time() - self._fs.modified(self._path).timestamp()
        except FileNotFoundError:
            return
        except NotImplementedError:
            silence = 0
        if silence < _EXPIRY:
            raise SeisOSError(
                f"Another writer is at work on {self._name}, so nothing was written. Try again "
                f"when it has finished. One that died on another machine is given up after "
                f"{_EXPIRY:.0f} s."
            )

    def take(self) -> None:
        """Hold it until `release`. Writers must call this in turn."""
        self.require_free()
        self._fs.pipe_file(self._path, self._tag.encode())
        self._renewer = threading.Thread(target=self._renew, name="seisxr-lease", daemon=True)
        self._renewer.start()

    def release(self) -> None:
        """Give it up, if it was taken."""
        if self._renewer is None:
            return
        self._released.set()
        self._renewer.join()
        with contextlib.suppress(OSError):
            if self._holder() == self._tag:
                self._fs.rm_file(self._path)

    def clear(self) -> None:
        """Remove it, if its holder is gone."""
        with contextlib.suppress(OSError):
            self.require_free()
            if self._renewer is None and self._holder() is not None:
                self._fs.rm_file(self._path)

    def _renew(self) -> None:
        while not self._released.wait(_RENEWAL):
            with contextlib.suppress(OSError):
                if self._holder() == self._tag:
                    self._fs.pipe_file(self._path, self._tag.encode())

    def _holder(self) -> str | None:
        self._fs.invalidate_cache()
        try:
            return self._fs.cat_file(self._path).decode(errors="replace")
        except (FileNotFoundError, PermissionError):
            return None
