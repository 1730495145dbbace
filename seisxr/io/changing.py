"""Changing a local file that exists: locks, and changes in place that can be called off."""

from __future__ import annotations

import contextlib
import io
import os
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

from seisxr.formats.contract import File
from seisxr.formats.overlay import Overlay, uninterrupted
from seisxr.model.errors import SeisOSError

if sys.platform != "win32":
    import fcntl


def lock(file: File, *, alone: bool) -> None:
    """Keep out writers until `file` is closed, and with `alone` readers too.

    These are the locks that HDF5 takes. A file system that has none is no obstacle.
    """
    if sys.platform == "win32" or not isinstance(file.stream, io.FileIO):
        return
    try:
        fcntl.flock(file.stream, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        raise SeisOSError(
            f"{file.name} is open elsewhere, in this program or another. Close it there first."
        ) from None
    except OSError:
        pass


@contextlib.contextmanager
def turn_in(path: str) -> Iterator[None]:
    """Take turns with other writers in the folder of `path`, where it can be locked."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                stack.callback(os.close, folder := os.open(os.path.dirname(path), os.O_RDONLY))
                fcntl.flock(folder, fcntl.LOCK_EX)
        yield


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
