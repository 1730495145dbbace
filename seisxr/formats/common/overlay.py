"""A file whose changes are held back, and writing HDF5 through one."""

from __future__ import annotations

import contextlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_PAGE = 1 << 14


class Overlay(io.RawIOBase):
    """A view of `base` in which changes to the first `held` bytes go to `spare` until `apply`.

    Later bytes are written to `base` at once. Both files must be unbuffered.
    """

    def __init__(self, base: Any, held: int, spare: Any) -> None:
        self._base = base
        self._held = held
        self._spare = spare
        self._slots: dict[int, int] = {}  # page of `base`: page of `spare`
        self._position = 0
        self._size = base.seek(0, os.SEEK_END)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        size = self._position if size is None else size
        if size > self._held:
            self._base.truncate(size)
        self._size = size
        return size

    def readinto(self, buffer: Any) -> int:
        """Fill `buffer`, with zeros past the end, as HDF5 expects."""
        view = memoryview(buffer).cast("B")
        for file, offset, part in self._parts(view, changing=False):
            _read(file, offset, part)
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        for file, offset, part in self._parts(view, changing=True):
            _write(file, offset, part)
        self._position += len(view)
        self._size = max(self._size, self._position)
        return len(view)

    def apply(self) -> None:
        """Move the changes that were held back into `base`."""
        for page, slot in sorted(self._slots.items()):
            content = memoryview(bytearray(min(_PAGE, self._held - page * _PAGE)))
            _read(self._spare, slot * _PAGE, content)
            _write(self._base, page * _PAGE, content)
        self._base.truncate(self._size)

    def _parts(self, view: memoryview, changing: bool) -> Iterator[tuple[Any, int, memoryview]]:
        """Say in which file, and where, each part of `view` lies."""
        position = self._position
        while view and position < self._held:
            page, inside = divmod(position, _PAGE)
            count = min(len(view), _PAGE - inside, self._held - position)
            if changing and page not in self._slots:
                _read(self._base, page * _PAGE, old := memoryview(bytearray(_PAGE)))
                _write(self._spare, len(self._slots) * _PAGE, old)
                self._slots[page] = len(self._slots)
            if page in self._slots:
                yield self._spare, self._slots[page] * _PAGE + inside, view[:count]
            else:
                yield self._base, position, view[:count]
            view = view[count:]
            position = position + count
        if view:
            yield self._base, position, view


class Sheltered(Overlay):
    """A file on which no write fails, for HDF5, which crashes the process if one does.

    After a failure, such as a full disk, all changes stay in memory. Make every call to HDF5
    inside a short `step`, which raises the failure once HDF5 has returned.
    """

    def __init__(self, stream: Any) -> None:
        stream.flush()
        super().__init__(getattr(stream, "raw", stream), 0, io.BytesIO())
        self._failure: OSError | None = None

    def write(self, buffer: Any) -> int:
        try:
            return super().write(buffer)
        except OSError as error:
            self._failure = error
            self._held = sys.maxsize
            return super().write(buffer)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error
            self._held = sys.maxsize
            return super().truncate(size)

    @contextlib.contextmanager
    def step(self) -> Iterator[None]:
        """Do some work in HDF5. Ctrl-C, which would make a write fail too, waits for its end."""
        with uninterrupted():
            yield
        if self._failure is not None:
            raise self._failure

    @contextlib.contextmanager
    def hdf5(self, mode: str, opener: Any = None) -> Iterator[Any]:
        """Give the `h5py.File`, or what another `opener` with its arguments gives."""
        import h5py

        with uninterrupted():
            root = (opener or h5py.File)(self, mode)
        try:
            yield root
        finally:
            with self.step():
                root.close()


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the end of the block."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or not callable(handler := signal.getsignal(signal.SIGINT)):
        yield
        return
    pending = []
    signal.signal(signal.SIGINT, lambda *arguments: pending.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pending:
            handler(*pending[0])


def _read(file: Any, offset: int, out: memoryview) -> None:
    """Fill `out`, with zeros past the end of the file."""
    file.seek(offset)
    while out and (count := file.readinto(out)):
        out = out[count:]
    out[:] = bytes(len(out))


def _write(file: Any, offset: int, content: memoryview) -> None:
    file.seek(offset)
    while content:
        content = content[file.write(content) :]
