"""Calling another library on a file: its import, a path for it, its errors and its warnings."""

from __future__ import annotations

import contextlib
import importlib
import io
import os
import re
import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterator
from types import ModuleType

from seisxr.formats.contract import File
from seisxr.model.errors import SeisError, SeisImportError, SeisWarning
from seisxr.model.wording import listed

# ObsPy's compiled readers and Python's warning filters both have global state.
_LOCK = threading.RLock()
_LONGEST_MESSAGE = 200
# What ObsPy says of sound files, or of a fault that we report ourselves.
_ROUTINE = re.compile(
    "No channel code specified|is not a valid QuakeML URI|Ignoring some packets|"
    "Cannot check whether Nordic format|Could not determine agency|Checksum differs only|"
    "Unmatched raw value|Depth indicator . has not been mapped|This shouldn.t happen, it.s weird"
)


def library(file: File, name: str) -> ModuleType:
    """Import ObsPy or DASCore, or say which extra this file needs."""
    extra = name.lower()
    try:
        with _LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return importlib.import_module(extra)
    except ImportError as error:
        raise SeisImportError(
            f"{file.name}: reading it needs {name} ({error}): pip install 'seisxr[{extra}]'."
        ) from None


@contextlib.contextmanager
def explaining(file: File, reader: str, *, quiet: bool = False) -> Iterator[None]:
    """Turn a library's error into ours, and all its warnings into one, unless `quiet`."""
    with _LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except SeisError:
            raise
        except Exception as error:  # these libraries raise anything, down to a bare Exception
            cause = f"{type(error).__name__}: {_brief(file, error)}"
            remedy = "The file may be cut short or damaged, or have another format."
            raise file.error(reader, f"it failed with {cause}. {remedy}") from error
    texts = []
    for warning in caught:
        if issubclass(warning.category, SeisWarning):
            warnings.warn(warning.message, stacklevel=2)
        elif issubclass(warning.category, UserWarning) and not quiet:
            is_about_code = "Deprecat" in warning.category.__name__
            if not is_about_code and not _ROUTINE.search(str(warning.message)):
                texts.append(_brief(file, warning.message))
    if texts:
        file.warn(reader, f"{listed(list(dict.fromkeys(texts)), 3)}.")


def own_path(file: File) -> str | None:
    """Give the path of a file, if these bytes lie on the local disk as they are."""
    if isinstance(file.stream, io.FileIO):
        return str(file.stream.name) if os.path.getsize(file.stream.name) == file.size else None
    # A small file is in memory by now. A file object may have any name, so compare.
    if os.path.isfile(file.name) and os.path.getsize(file.name) == file.size:
        with open(file.name, "rb") as stream:
            if stream.read() == file.read_all():
                return os.path.abspath(file.name)
    return None


def beside(file: File, name: str) -> str | None:
    """Give the path of a local file in the same folder, if there is one."""
    own = own_path(file)
    path = os.path.join(os.path.dirname(own), name) if own else ""
    return path if os.path.isfile(path) else None


def as_path(file: File, content: bytes | None = None) -> str:
    """Give a path to the file, or to `content` in its place, for as long as it is open."""
    own = own_path(file) if content is None else None
    if own:
        return own

    @contextlib.contextmanager
    def copy() -> Iterator[str]:
        with tempfile.TemporaryDirectory(prefix="seisxr-") as folder:
            # Some readers take a time from the name.
            name = re.sub(r"[^\w.+-]", "_", os.path.basename(file.name))[-100:].lstrip(".")
            path = os.path.join(folder, name or "file")
            with open(path, "wb") as stream:
                if content is None:
                    file.stream.seek(0)
                    shutil.copyfileobj(file.stream, stream)
                    stream.truncate(file.size)
                else:
                    stream.write(content)
            yield path

    return file.resource(("copy", content), copy)


def _brief(file: File, message: object) -> str:
    text = " ".join(str(message).split()).rstrip(".")
    text = re.sub(r"[^\s'\"]*seisxr-\w{8}[/\\][^\s'\"]+", lambda _: file.name, text)
    return text[:_LONGEST_MESSAGE]
