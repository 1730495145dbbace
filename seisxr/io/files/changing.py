"""Changing what exists: locks, and changes in place that can be called off."""

from __future__ import annotations

import contextlib
import io
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

from seisxr.formats.common.overlay import Overlay, uninterrupted
from seisxr.io.files.sources import public_name
from seisxr.model.errors import SeisOSError

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]

_PATIENCE = 60.0  # seconds


def lock(stream: object, name: str, *, alone: bool) -> bool:
    """Keep out writers until `stream` is closed, and with `alone` readers too.

    These are the locks that HDF5 takes. Gives False where there are none.
    """
    if fcntl is None or not isinstance(stream, io.FileIO):
        return False
    try:
        fcntl.flock(stream, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        raise SeisOSError(
            f"{name} is open elsewhere, in this program or another. Close it there first."
        ) from None
    except OSError:
        return False
    return True


@contextlib.contextmanager
def unedited(path: str) -> Iterator[None]:
    """Keep others from changing a file in place, where it can be locked."""
    if fcntl is None:  # Windows could not replace a file that is held open
        yield
        return
    with io.FileIO(path) as stream:
        lock(stream, path, alone=False)
        yield


@contextlib.contextmanager
def turn_at(path: str) -> Iterator[None]:
    """Take turns with other writers of a local path, by locking its folder or else by a marker."""
    with contextlib.ExitStack() as stack:
        if not _lock_folder(os.path.dirname(path), stack):
            stack.enter_context(marked_turn(path))
        yield


@contextlib.contextmanager
def marked_turn(
    path: str,
    create: Callable[[str], object] = os.mkdir,
    remove: Callable[[str], object] = os.rmdir,
) -> Iterator[None]:
    """Take turns by making a marker beside `path`. Unlike a lock, it outlives a killed process."""
    name = os.path.basename(path)
    marker = f"{path.removesuffix(name)}.{name[:100]}.lock"
    remedy = f"If none is running, remove {public_name(marker)}."
    _wait_for(lambda: create(marker), path, remedy)
    try:
        yield
    finally:
        remove(marker)


def _lock_folder(folder: str, stack: contextlib.ExitStack) -> bool:
    if fcntl is None:
        return False
    try:
        handle = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, handle)
        _wait_for(lambda: fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB), folder, "Try again.")
    except SeisOSError:
        raise
    except OSError:
        return False
    stack.callback(fcntl.flock, handle, fcntl.LOCK_UN)  # a forked child would keep it
    return True


def _wait_for(take: Callable[[], object], path: str, remedy: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        try:
            take()
            return
        except (BlockingIOError, FileExistsError):
            time.sleep(0.02)
    raise SeisOSError(f"{public_name(path)} is locked by another writer. {remedy}")


@contextlib.contextmanager
def in_place(path: str) -> Iterator[Any]:
    """Open a file for changes that reach its old bytes only if the block succeeds.

    Until then the file only grows, so it can still be read, and is whole if the process dies.
    """
    folder = os.path.dirname(os.path.realpath(path))
    with (
        open(path, "r+b", buffering=0) as file,
        tempfile.TemporaryFile(buffering=0, dir=folder, prefix=".") as spare,
    ):
        before = os.fstat(file.fileno())
        overlay = Overlay(file, before.st_size, spare)
        try:
            yield overlay
            os.fsync(file.fileno())
        except BaseException:
            file.truncate(before.st_size)
            with contextlib.suppress(OSError):  # data that was opened from it stays valid
                os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
            raise
        with uninterrupted():
            overlay.apply()
            os.fsync(file.fileno())
