"""Sources: paths, patterns, folders, URLs, file objects and bytes, as things that open."""

from __future__ import annotations

import contextlib
import glob
import io
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

from seisxr.formats.contract import STORE_BIRTH, File
from seisxr.io.files import compression
from seisxr.model.errors import (
    SeisError,
    SeisFileNotFoundError,
    SeisOSError,
    SeisTypeError,
    SeisValueError,
)

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

OneSource: TypeAlias = str | os.PathLike[str] | bytes | bytearray | memoryview | BinaryIO
SourceLike: TypeAlias = OneSource | Iterable[OneSource]

STORE_MARK = "zarr.json"
_SMALL = 1 << 18  # a file up to this size is read in one call
_REMOTE_BLOCK = 1 << 16  # fsspec's default would fetch 50 MB to show a header
_TAIL = 4096


@dataclass(slots=True)
class Source:
    """How to open one file again. It is small and picklable, unless it is bytes."""

    name: str
    location: str = ""  # an absolute path, or a URL
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)  # for fsspec
    content: bytes | None = field(default=None, repr=False)
    unpacking: tuple[tuple[str, int], ...] = ()  # steps of `compression.unpack`
    is_store: bool = False
    is_named: bool = True  # False if a pattern or a folder found it
    stamp: tuple[Any, ...] = ()  # size, version and checksum when it was scanned

    def lasting_identity(self) -> tuple[object, ...]:
        """Give what tells this file from others in a later run, which may have a new login."""
        return public_name(self.location), self.content, self.unpacking, self.stamp

    @contextlib.contextmanager
    def open(self) -> Iterator[File]:
        """Open the file. It is an error if it changed since `walk`, other than by growing."""
        with explaining(self.name), contextlib.ExitStack() as stack:
            file, version = self._open_packed()
            stack.callback(file.close)
            if self.stamp and (file.size, version) != self.stamp[:2]:
                size, scanned, checksum = self.stamp
                has_grown = file.size > size and not self.unpacking
                is_copy = file.size == size and _is_rounded(version, scanned)
                if not (has_grown or is_copy) or _checksum(file, size) != checksum:
                    raise SeisOSError(
                        f"{self.name} changed after it was opened. Open it again. A copy on "
                        "another machine must keep its time, as with cp -p or rsync -t."
                    )
                file.size = size
            for step in self.unpacking:
                file = _in_memory(self.name, compression.unpack(file, step))
                stack.callback(file.close)
            yield file

    def walk(self, *, keep: bool = False) -> Iterator[tuple[Source, File]]:
        """Open the file, or each file packed in it, with a source that finds it again.

        With `keep`, that source holds small and unpacked files in memory, to be read at once.
        """
        with explaining(self.name):
            file, version = self._open_packed()
            with contextlib.closing(file):
                source = self
                if keep and 0 < file.size <= _SMALL:
                    content = file.read_all()
                    source = Source(self.name, content=content, is_named=self.is_named)
                    file = _in_memory(self.name, content)
                elif self.content is None:
                    source = replace(self, stamp=(file.size, version, _checksum(file, file.size)))
                yield from source._unpacked(file, keep)

    def if_small(self, *, keep: bool = False) -> tuple[Source, bytes] | None:
        """Give a small local file's bytes, and the source that `walk` would. Else give None."""
        if self.is_store or not os.path.isabs(self.location):
            return None
        try:
            with io.FileIO(self.location) as stream:
                status = os.fstat(stream.fileno())
                content = stream.read(status.st_size) if status.st_size <= _SMALL else b""
        except OSError:  # `walk` explains it
            return None
        if not content or len(content) != status.st_size:
            return None
        if keep:
            return Source(self.name, content=content, is_named=self.is_named), content
        stamp = (len(content), status.st_mtime_ns, _sum_of_ends(content[:_TAIL], content[-_TAIL:]))
        return Source(self.name, self.location, is_named=self.is_named, stamp=stamp), content

    def _unpacked(self, file: File, keep: bool, depth: int = 0) -> Iterator[tuple[Source, File]]:
        members = compression.members(file, depth)
        if members is None:
            with contextlib.closing(file):
                yield self, file
            return
        for step, name in members:
            content = compression.unpack(file, step)
            inner = replace(self, name=name, is_named=self.is_named and len(members) == 1)
            if keep:
                inner = replace(inner, content=content, stamp=(), unpacking=())
            else:
                inner = replace(inner, unpacking=(*self.unpacking, step))
            yield from inner._unpacked(_in_memory(name, content), keep, depth + 1)

    def _open_packed(self) -> tuple[File, Any]:
        """Open the bytes as they are stored, and give something that changes when they do."""
        if self.content is not None:
            return _in_memory(self.name, self.content), None
        if self.is_store:
            fs, path = filesystem(self.location, self.options)
            store = (self.location, dict(self.options))
            try:
                version = _version(fs, f"{path}/{STORE_BIRTH}")[1]
            except (FileNotFoundError, NotADirectoryError):  # the first layout
                version = _version(fs, f"{path}/{STORE_MARK}")[1]
            return File(self.name, io.BytesIO(), 0, store), version
        if not is_url(self.location):
            stream = io.FileIO(self.location)
            status = os.fstat(stream.fileno())
            return File(self.name, stream, status.st_size), status.st_mtime_ns  # type: ignore[arg-type]
        fs, path = filesystem(self.location, self.options)
        size, version = _version(fs, path)
        if size is None or not _serves_ranges(fs, path, size):
            return _in_memory(self.name, fs.cat_file(path)), version
        known = {"size": size} if _is_http(self.location) else {}
        remote = fs.open(path, "rb", block_size=_REMOTE_BLOCK, cache_type="readahead", **known)
        return File(self.name, remote, size), version


def resolve(given: SourceLike, options: Mapping[str, object] | None = None) -> list[Source]:
    """List the files that a user's source stands for, in order."""
    if isinstance(given, bytes | bytearray | memoryview):
        return [Source("<bytes>", content=bytes(given))]
    if isinstance(given, str | os.PathLike):
        path = os.fsdecode(given)
        with explaining(public_name(path)):
            found = _remote(path, options or {}) if is_url(path) else _local(path)
        if not found:
            raise SeisFileNotFoundError(f"No file matches {public_name(path)!r}. Check the path.")
        return found
    if hasattr(given, "read"):
        content = None if isinstance(given, io.TextIOBase) else given.read()
        if not isinstance(content, bytes):
            raise SeisTypeError("A file object must be binary: open it with mode 'rb'.")
        name = getattr(given, "name", None)
        return [Source(name if isinstance(name, str) else "<file object>", content=content)]
    if not isinstance(given, Iterable):
        raise SeisTypeError(
            f"Cannot read from {given!r}. Give a path, a pattern, a folder, a URL, a binary "
            "file object, bytes, or a list of them."
        )
    found = [source for item in given for source in resolve(item, options)]
    if not found:
        raise SeisFileNotFoundError("The list of files is empty.")
    return found


def is_url(path: str) -> bool:
    """Tell a URL from a local path."""
    return re.match(r"(\w+::)*[A-Za-z][\w+.-]+://", path) is not None


def public_name(path: str) -> str:
    """Give a path or URL without the password or signed query that it may hold."""
    if not is_url(path):
        return path
    return re.sub(r"(?<=://)[^/]*@", "", path.partition("?")[0] if _is_http(path) else path)


def filesystem(url: str, options: Mapping[str, object]) -> tuple[Any, str]:
    """Give the fsspec file system of a URL or local path, and the path in it."""
    import fsspec

    if not is_url(url):  # fsspec would take "::" for a chain of URLs
        return fsspec.filesystem("file"), url
    try:
        return fsspec.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        raise SeisValueError(f"Cannot use {public_name(url)}: {error}") from None


@contextlib.contextmanager
def explaining(name: str) -> Iterator[None]:
    """Turn the errors of file systems into ours, with the file's name."""
    try:
        yield
    except SeisError:
        raise
    except FileNotFoundError:
        raise SeisFileNotFoundError(f"{name}: no such file or folder. Check the path.") from None
    except OSError as error:
        raise SeisOSError(f"{name}: {error.strerror or error}") from error
    except Exception as error:
        if type(error).__module__.partition(".")[0] not in ("aiohttp", "botocore"):
            raise
        # Their own text can hold a signed URL.
        raise SeisOSError(
            f"{name}: {getattr(error, 'message', None) or type(error).__name__}"
        ) from None


def _local(path: str) -> list[Source]:
    path = os.path.expanduser(path)
    if os.path.exists(path):  # a real name wins over its meaning as a pattern
        return _below(path, named=True)
    found: dict[str, Source] = {}
    matches = sorted(glob.glob(path, recursive=True)) if glob.has_magic(path) else []
    stores: tuple[str, ...] = ()
    for match in matches:
        if not match.startswith(stores):
            for source in _below(match, named=False):
                found[source.location] = source
                if source.is_store:
                    stores += (os.path.join(source.name, ""),)
    return list(found.values())


def _below(path: str, *, named: bool, parents: frozenset[str] = frozenset()) -> list[Source]:
    if not os.path.isdir(path):
        return [Source(path, os.path.abspath(path), is_named=named)]
    names = sorted(os.listdir(path))
    if STORE_MARK in names:
        return [Source(path.rstrip(os.sep), os.path.abspath(path), is_store=True, is_named=named)]
    real = os.path.realpath(path)
    if real in parents:  # a link back up the tree
        return []
    children = (os.path.join(path, name) for name in names if not name.startswith("."))
    return [s for child in children for s in _below(child, named=False, parents=parents | {real})]


def _remote(url: str, options: Mapping[str, object]) -> list[Source]:
    fs, path = filesystem(url, options)
    fs.invalidate_cache()
    is_pattern = "*" in path.partition("?")[0] if _is_http(url) else glob.has_magic(path)
    if not is_pattern or (not _is_http(url) and fs.exists(path)):
        if "?" not in url and fs.exists(f"{path.rstrip('/')}/{STORE_MARK}"):
            return [Source(public_name(url), url.rstrip("/"), options, is_store=True)]
        if not (url.endswith("/") if _is_http(url) else fs.isdir(path)):
            return [Source(public_name(url), url, options)]
        roots = {path: {"type": "directory"}}
    else:
        roots = fs.glob(path, detail=True)
    paths = set()
    for root, entry in roots.items():
        inside = fs.find(root) if entry["type"] == "directory" else [root]
        paths |= {p for p in inside if "/." not in p[len(root.rstrip("/")) :]}
    stores = tuple(p.removesuffix(STORE_MARK) for p in paths if p.endswith("/" + STORE_MARK))
    paths = {p for p in paths if not p.startswith(stores)}
    paths |= {s for s in stores if not any(s != other and s.startswith(other) for other in stores)}
    chain = url[: url.rfind("::") + 2] if "::" in url.partition("://")[0] else ""
    urls = ((chain + fs.unstrip_protocol(p).rstrip("/"), p in stores) for p in sorted(paths))
    return [Source(public_name(u), u, options, is_store=s, is_named=False) for u, s in urls]


def _is_http(url: str) -> bool:
    return re.match(r"(\w+::)*https?://", url) is not None


def _version(fs: AbstractFileSystem, path: str) -> tuple[int | None, Any]:
    fs.invalidate_cache(path)
    info = fs.info(path)
    keys = ("ETag", "etag", "generation", "LastModified", "Last-Modified", "mtime", "created")
    return info.get("size"), next((str(info[key]) for key in keys if info.get(key)), None)


def _serves_ranges(fs: AbstractFileSystem, path: str, size: int) -> bool:
    return not _is_http(path) or size < 2 or len(fs.cat_file(path, 1, 2)) == 1


def _is_rounded(version: object, original: object) -> bool:
    """Tell the time of a copy that was kept only to the second or microsecond, as tar does."""
    if not (isinstance(version, int) and isinstance(original, int)):
        return False
    return any(version == original - original % 10**digits for digits in (2, 3, 6, 9))


def _in_memory(name: str, content: bytes) -> File:
    return File(name, io.BytesIO(content), len(content))


def _checksum(file: File, size: int) -> int:
    """Sum up both ends of the first `size` bytes: enough to tell appending from rewriting."""
    count = min(size, _TAIL)
    return _sum_of_ends(file.head[:count], file.read(size - count, count))


def _sum_of_ends(head: bytes, tail: bytes) -> int:
    return zlib.crc32(tail, zlib.crc32(head))
