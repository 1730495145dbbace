"""The files under a folder, and telling whether one has changed."""

from __future__ import annotations

import os
import stat
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from seisxr.io.files.sources import STORE_MARK


class State(NamedTuple):
    """What changes when a file does. Copying can preserve `modified`, but not `changed`."""

    bytes: int
    modified: int  # ns
    changed: int  # ns


UNKNOWN = State(0, 0, 0)  # equal to no file's state, so the next update looks again


def state_of(path: str) -> State:
    """Give the state of a file, or of all the files in a store."""
    status = os.stat(path)
    if not stat.S_ISDIR(status.st_mode):
        return _state(status)
    inside = [os.stat(os.path.join(at, name)) for at, _, names in os.walk(path) for name in names]
    sizes, modified, changed = zip(*map(_state, inside), UNKNOWN, strict=True)
    return State(sum(sizes), max(modified), max(changed))


def walk(
    folder: str, prefix: str = "", parents: frozenset[str] = frozenset()
) -> Iterator[tuple[str, State | OSError]]:
    """Yield each file or store that `open` would find, by its path from `folder`."""
    with os.scandir(folder) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    if any(entry.name == STORE_MARK for entry in entries):
        yield prefix.rstrip("/") or ".", state_of(folder)
        return
    real = os.path.realpath(folder)
    if real in parents:  # a link back up the tree
        return
    for entry in entries:
        if entry.name.startswith("."):
            continue
        try:
            status = entry.stat()
            if stat.S_ISDIR(status.st_mode):
                yield from walk(entry.path, f"{prefix}{entry.name}/", parents | {real})
            elif stat.S_ISREG(status.st_mode):
                yield prefix + entry.name, _state(status)
            else:  # opening a pipe would wait for ever
                yield prefix + entry.name, OSError("it is not a regular file.")
        except OSError as error:
            yield prefix + entry.name, error


def crc_of(path: str, size: int) -> int:
    """Sum up the first `size` bytes of a file."""
    crc = 0
    with open(path, "rb", buffering=0) as file:
        while size > 0 and (block := file.read(min(size, 1 << 20))):
            crc = zlib.crc32(block, crc)
            size = size - len(block)
    return crc


def _state(status: os.stat_result) -> State:
    return State(status.st_size, status.st_mtime_ns, status.st_ctime_ns)
