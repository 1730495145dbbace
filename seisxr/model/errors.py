"""Errors and warnings. Each error derives from `SeisError` and from the fitting built-in."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_collected: ContextVar[list[str] | None] = ContextVar("seisxr_warnings", default=None)


class SeisError(Exception):
    """Base of every error that seisxr raises on purpose.

    Examples
    --------
    >>> try:
    ...     sx.read("missing.mseed")
    ... except sx.SeisError as error:
    ...     isinstance(error, FileNotFoundError)
    True
    """


class FormatError(SeisError, ValueError):
    """A file cannot be read, or a format cannot hold the data.

    The message names the file, the place and the cause.

    Examples
    --------
    >>> sx.read(b"no seismogram")
    Traceback (most recent call last):
    seisxr.model.errors.FormatError: <bytes>: ...
    """


class SeisWarning(UserWarning):
    """Something was skipped, assumed or lost.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sx.SeisWarning)  # stop at the first one
    """


class OtherContents(FormatError):
    """A file is sound, but holds another kind of thing than was asked for."""


class SeisValueError(SeisError, ValueError):
    """An argument has a value that cannot be used."""


class SeisTypeError(SeisError, TypeError):
    """An argument has the wrong type."""


class SeisKeyError(SeisError, KeyError):
    """No item has the given name."""

    __str__ = Exception.__str__  # KeyError would put quotes around the message


class SeisIndexError(SeisError, IndexError):
    """No item has the given position."""


class SeisOSError(SeisError, OSError):
    """The file system or a server refused."""


class SeisFileNotFoundError(SeisOSError, FileNotFoundError):
    """A source matches no file."""


class SeisFileExistsError(SeisOSError, FileExistsError):
    """A target exists and may not be replaced."""


class SeisImportError(SeisError, ImportError):
    """An optional dependency is not installed."""


def warn(message: str) -> None:
    """Give a `SeisWarning` that points at the first caller outside seisxr and xarray."""
    collected = _collected.get()
    if collected is not None:
        collected.append(message)
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and _is_library(frame):
        frame = frame.f_back
        level += 1
    if is_on_a_worker():  # its own warnings go to a log that nobody reads
        sys.modules["distributed"].warn(message, SeisWarning)
    else:
        warnings.warn(message, SeisWarning, stacklevel=level)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """List this thread's warnings instead of giving them. Python's own way takes all threads'."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def _is_library(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    is_between = module == "contextlib" or module.startswith("xarray.")
    return is_between or frame.f_code.co_filename.startswith(_PACKAGE)


def is_on_a_worker() -> bool:
    """Tell whether this is a worker of a dask cluster, without importing distributed."""
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, AttributeError, ValueError):
        return False
    return True
