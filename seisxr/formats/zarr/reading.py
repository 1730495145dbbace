"""Reading a store. Its root holds the metadata of all arrays, so a reader sees one state."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import struct
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from seisxr.formats.common.layout.reading import Contents
from seisxr.formats.common.layout.variables import Location, StoredVariable
from seisxr.formats.contract import Deferring, File, Header
from seisxr.formats.zarr.folder import METADATA, Document, Folder, open_array
from seisxr.model.errors import SeisError, SeisOSError
from seisxr.model.results import Result

if TYPE_CHECKING:
    from zarr import Array

_UNCHECKED_BYTES = 1 << 24  # one smaller chunk is not worth a request to see that it is there
_BEST_COMPRESSION = 40_000  # Zstandard reaches 32,768
_INDEX_BYTES = 16  # for each chunk of a shard
_PACKED_SPAN = 1 << 20  # samples of packed channels that are decoded together
# zarr checks little of its metadata, so damage shows as any of these.
_ERRORS = (LookupError, ValueError, RuntimeError, TypeError, AttributeError, ArithmeticError)
_BLOSC_HEAD = struct.Struct("<4xI4xI")  # the sizes unpacked and stored


class Described(NamedTuple):
    """An array as it was when the store was opened. Later appends do not change that part."""

    name: str
    document: str  # JSON, without the attributes


def detect(file: File) -> bool:
    """Every folder that is a store is Zarr."""
    return file.store is not None


def scan(file: File) -> list[Header]:
    """Describe each stored channel."""
    return contents_of(file).headers(nodal=False)


def scan_array(file: File) -> list[Header]:
    """Describe the stored nodal array."""
    return contents_of(file).headers(nodal=True)


def read_result(file: File, defer: Deferring) -> Result:
    """Give the stored result."""
    return contents_of(file).result(defer)


def read(file: File, where: Location, window: slice, out: np.ndarray) -> None:
    """Read the chunks that hold `window`."""
    if where.offset is None:
        out[...] = read_block(file, where.array, (window,))
        return
    # Packed channels share chunks, and are mostly read in order.
    first = where.offset + window.start
    stop = where.offset + window.stop
    latest: list[tuple[int, np.ndarray]] = file.cached(("span", where.array), list)
    if not latest or not latest[0][0] <= first <= stop <= latest[0][0] + len(latest[0][1]):
        span = slice(first - first % _PACKED_SPAN, stop + -stop % _PACKED_SPAN)
        latest[:] = [(span.start, read_block(file, where.array, (span,)))]
    origin, samples = latest[0]
    out[...] = samples[first - origin : stop - origin]


def read_array(
    file: File, where: Location, window: slice, channels: slice, out: np.ndarray
) -> None:
    """Read the chunks that hold `window` of `channels`."""
    is_time_first = _array(file, where.array).metadata.dimension_names[0] == "time"
    key = (window, channels) if is_time_first else (channels, window)
    out[...] = read_block(file, where.array, key)


def read_block(file: File, where: Described, key: tuple[slice, ...]) -> np.ndarray:
    """Read part of an array."""
    array = _array(file, where)
    with _explaining(file, where.name):
        try:
            return np.asarray(array[key])
        except ValueError:  # an append may have replaced a shard between its index and a chunk
            return np.asarray(array[key])


def root_of(file: File) -> Document:
    """Read the metadata of the root."""

    def read_root() -> Document:
        with _explaining(file, METADATA):
            root = _folder(file).document(METADATA)
            if root is None or root["node_type"] != "group":
                raise ValueError("it has no root group")
            return root | {"attributes": dict(root.get("attributes", {}))}

    return file.cached("zarr root", read_root)


def documents_of(root: Document) -> dict[str, Document]:
    """Give the metadata of the arrays. The first layout has none in its root."""
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


def contents_of(file: File) -> Contents:
    """Open the contents of a store."""
    root = root_of(file)

    def get(name: str) -> StoredVariable:
        with _explaining(file, name):
            if {"", ".", ".."} & set(name.replace("\\", "/").split("/")):
                raise ValueError("that is no name of an array")
            document = documents_of(root).get(name) or _folder(file).document(f"{name}/{METADATA}")
            if document is None:
                raise ValueError("the array is missing")
            where = Described(name, json.dumps({**document, "attributes": {}}))
            array = _array(file, where)
            _require_stored(file, name, array)
            return StoredVariable(
                tuple(array.metadata.dimension_names or ()),
                array.shape,
                array.dtype,
                dict(document.get("attributes", {})),
                functools.partial(read_block, file, where),
                where,
                array.shards or array.chunks,
            )

    return Contents(file, root["attributes"], get)


def _folder(file: File) -> Folder:
    store = file.store
    if store is None:
        raise file.error(0, "a Zarr store is a folder with a file zarr.json.")
    return file.cached("zarr folder", lambda: Folder(*store))


def _array(file: File, where: Described) -> Any:
    def opened() -> Array:
        store = file.cached("zarr", lambda: _strict_store()(_folder(file).store(read_only=True)))
        with _explaining(file, where.name):
            document = json.loads(where.document)
            array = open_array(store, where.name, document)
            if document["codecs"][-1]["name"] == "blosc":  # the first layout has no checksums
                store.in_blosc[where.name] = array.dtype
        return array

    return file.cached(where, opened)


@functools.cache
def _strict_store() -> type:
    from zarr.abc.store import RangeByteRequest, SuffixByteRequest
    from zarr.storage import WrapperStore

    class StrictStore(WrapperStore):
        """Zarr would read a lost chunk as zeros, and believe the sizes in a damaged one."""

        def __init__(self, store: object) -> None:
            super().__init__(store)
            self.in_blosc: dict[str, np.dtype] = {}  # by the name of the array

        async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
            value = await super().get(key, prototype, byte_range)
            name, is_chunk, _ = key.partition("/c/")
            if not is_chunk:
                return value
            if value is None:
                raise ValueError(f"the chunk {key} is missing")
            # A web server that knows no ranges sends the whole shard.
            if isinstance(byte_range, SuffixByteRequest):
                return value[-byte_range.suffix :]
            if isinstance(byte_range, RangeByteRequest):
                is_whole = len(value) > byte_range.end - byte_range.start
                return value[byte_range.start : byte_range.end] if is_whole else value
            dtype = self.in_blosc.get(name)
            if dtype is not None and not _is_sound_frame(value.as_numpy_array(), dtype):
                raise ValueError(f"the chunk {key} does not have the size that it states")
            return value

    return StrictStore


def _is_sound_frame(frame: np.ndarray, dtype: np.dtype) -> bool:
    """Check the counts that the codecs would allocate for, and read up to."""
    from numcodecs import blosc

    if len(frame) < _BLOSC_HEAD.size:
        return False
    size, stored = _BLOSC_HEAD.unpack_from(frame.data)
    if stored != len(frame) or size > _BEST_COMPRESSION * stored:
        return False
    is_text = dtype.kind in "OT"  # it starts with the number of strings
    return not is_text or 4 * int.from_bytes(blosc.decompress(frame)[:4], "little") <= size


def _require_stored(file: File, name: str, array: Any) -> None:
    """Refuse a shape, before it is allocated, unless its last file is there."""
    shard = array.shards or array.chunks
    last = tuple((size - 1) // own for size, own in zip(array.shape, shard, strict=True))
    is_small = math.prod(shard) * array.dtype.itemsize <= _UNCHECKED_BYTES
    if not math.prod(array.shape) or (is_small and not any(last)):
        return
    key = f"{name}/{array.metadata.encode_chunk_key(last)}"
    try:
        stored = _folder(file).size(key)
    except FileNotFoundError:
        raise ValueError(f"the chunk {key} is missing") from None
    chunk_bytes = math.prod(array.chunks) * array.dtype.itemsize
    index_bytes = _INDEX_BYTES * math.prod(shard) // math.prod(array.chunks)
    if chunk_bytes > max(_BEST_COMPRESSION * stored, _UNCHECKED_BYTES) or index_bytes > stored:
        raise ValueError(f"the chunk {key} is too small for shape {shard}")


@contextlib.contextmanager
def _explaining(file: File, place: str) -> Iterator[None]:
    try:
        yield
    except (SeisError, Warning):
        raise
    except _ERRORS as error:
        raise file.error(place, f"the store is damaged ({error}). Write it again.") from error
    except OSError as error:
        raise SeisOSError(f"{file.name}: {place[:80]}: {error.strerror or error}") from error
