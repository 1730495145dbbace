"""What the formats built on HDF5 share."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from seisxr.formats.contract import File
from seisxr.model.errors import FormatError, SeisError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def root(file: File) -> Any:
    """Give the `h5py.File`, read-only and without locks, for as long as `file` is open."""

    def opener() -> Any:
        import h5py

        with explaining(file, "the HDF5 header"):
            if isinstance(file.stream, io.FileIO):  # HDF5's own driver is faster than Python's
                with contextlib.suppress(OSError):  # it fails if this process has it open locked
                    return h5py.File(file.stream.name, "r", locking=False)
            return h5py.File(file.stream, "r")

    return file.resource("hdf5", opener)


def root_if_hdf5(file: File) -> Any:
    """Give `root`, or None if this is not a readable HDF5 file. It is for `detect`."""
    if not is_hdf5(file):
        return None
    try:
        return root(file)
    except FormatError:
        return None


def is_hdf5(file: File) -> bool:
    """Look for the signature, which may follow a user block."""
    return any(file.head.startswith(_SIGNATURE, at) for at in (0, 512, 1024, 2048))


def plain(value: Any) -> Any:
    """Give an attribute as Python text or a number, unless it is a real array."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


@contextlib.contextmanager
def explaining(file: File, place: str) -> Iterator[None]:
    """Turn the errors of h5py into ours."""
    try:
        yield
    except SeisError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise file.error(
            place, f"it is cut short or damaged ({error}). Get a sound copy."
        ) from error
