"""Compressed files and archives, recognised by content and unpacked in memory."""

from __future__ import annotations

import contextlib
import functools
import importlib
import io
import re
from collections.abc import Iterator
from typing import Any

from seisxr.formats.contract import File
from seisxr.model.errors import SeisError

Unpacking = tuple[str, int]  # the kind of packing, and which member

LIMIT = 4 << 30  # bytes that one file may unpack to
_DEEPEST = 4  # archives inside archives
_CSZ = b"obspy_no_uncompress"  # the comment of a zip file that is one catalogue
# Signature, the module that opens it, and the usual ending of the name.
_STREAMS = (
    (b"\x1f\x8b\x08", "gzip", ".gz"),
    (b"BZh", "bz2", ".bz2"),
    (b"\xfd7zXZ\0", "lzma", ".xz"),
    (b"\x04\x22\x4d\x18", "lz4.frame", ".lz4"),
)


def members(file: File, depth: int) -> list[tuple[Unpacking, str]] | None:
    """List how to unpack each file inside, with its name; None if `file` is not packed."""
    head = file.head
    found = None
    for signature, module, ending in _STREAMS:
        if head.startswith(signature) and (module != "bz2" or head[4:6] in (b"1A", b"\x17\x72")):
            found = [((module, 0), file.name.removesuffix(ending))]
    if head.startswith(b"PK") and file.read(max(file.size - 19, 0), min(file.size, 19)) == _CSZ:
        return None
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")) or _is_tar(head):
        kind = "zip" if head.startswith(b"PK") else "tar"
        with _explaining(file, kind):
            names = [name for name, _, _ in _listing(file, kind)]
        found = [
            ((kind, number), f"{file.name}/{name}")
            for number, name in enumerate(names)
            if not name.rpartition("/")[2].startswith(".")
        ]
    if found and depth >= _DEEPEST:
        raise file.error(0, f"archives are nested over {_DEEPEST} deep. Unpack it first.")
    return found


def unpack(file: File, step: Unpacking) -> bytes:
    """Give the bytes of one member."""
    kind, number = step
    with _explaining(file, kind):
        if kind in ("zip", "tar"):
            _, size, opener = _listing(file, kind)[number]
            _check_size(file, size)
            stream = opener()
        else:
            file.stream.seek(0)
            stream = importlib.import_module(kind).open(file.stream, "rb")
        content = io.BytesIO()
        with stream:
            try:
                while block := stream.read1(1 << 22):
                    content.write(block)
                    _check_size(file, content.tell())
            except EOFError:
                if not content.tell():
                    raise
                file.warn(
                    file.size, f"the compressed data is cut short; read {content.tell()} bytes."
                )
        return content.getvalue()


def _is_tar(head: bytes) -> bool:
    """The oldest kind has no signature, only the checksum of its header."""
    if head[257:262] == b"ustar":
        return True
    stated = re.fullmatch(rb" *([0-7]{4,7})[\0 ]+", head[148:156])
    return stated is not None and int(stated[1], 8) == sum(head[:148] + b" " * 8 + head[156:512])


def _check_size(file: File, size: int) -> None:
    if size > LIMIT:
        raise file.error(0, f"it unpacks to over {LIMIT:,} bytes. Unpack it first.")


def _listing(file: File, kind: str) -> list[tuple[str, int, Any]]:
    """Give the name and the stated size of each member, and a function that opens it."""

    def read() -> list[tuple[str, int, Any]]:
        import tarfile
        import zipfile

        file.stream.seek(0)
        entries: list[tuple[str, int, Any]]
        if kind == "zip":
            archive = zipfile.ZipFile(file.stream)
            entries = [(e.filename, e.file_size, e) for e in archive.infolist() if not e.is_dir()]
            opener: Any = archive.open
        else:
            tape = tarfile.TarFile(fileobj=file.stream)
            entries = [(e.name, e.size, e) for e in tape if e.isfile()]
            opener = tape.extractfile
        return [(name, size, functools.partial(opener, entry)) for name, size, entry in entries]

    return file.cached(kind, read)


@contextlib.contextmanager
def _explaining(file: File, kind: str) -> Iterator[None]:
    try:
        yield
    except (SeisError, Warning, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for damaged data
        raise file.error(0, f"cannot unpack it as {kind} ({error}). Get a sound copy.") from error
