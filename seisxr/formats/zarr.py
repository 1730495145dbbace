"""Zarr stores in our layout."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from seisxr.chunked.samples import is_lazy
from seisxr.formats.common import layout, stored_events
from seisxr.formats.contract import File, Format, Header, Target
from seisxr.model.errors import SeisError, SeisOSError

_CHUNK_SAMPLES = 1 << 20
_CHUNK_CHANNELS = 256
_UNCHECKED_BYTES = 1 << 24  # one smaller chunk is not worth a request to see that it is there
_BEST_COMPRESSION = 40_000  # Zstandard reaches 32,768
# zarr checks little of its metadata, so damage shows as any of these.
_ERRORS = (LookupError, ValueError, RuntimeError, TypeError, AttributeError, ArithmeticError)
_BLOSC_HEAD = struct.Struct("<4xI4xI")  # the sizes unpacked and stored


def detect(file: File) -> bool:
    """Every folder that is a store is Zarr."""
    return file.store is not None


def scan(file: File) -> list[Header]:
    """Describe each stored channel."""
    return _headers(file, nodal=False)


def scan_array(file: File) -> list[Header]:
    """Describe the stored nodal array."""
    return _headers(file, nodal=True)


def _headers(file: File, *, nodal: bool) -> list[Header]:
    def get(name: str) -> layout.Variable:
        array = _array(file, name)
        _require_stored(file, name, array)
        values = _Values(file, name, array.shape, array.dtype)
        return layout.Variable(array.metadata.dimension_names, values, array.attrs.asdict())

    return layout.headers(file, _group(file).attrs.asdict(), get, nodal=nodal)


@dataclass
class _Values:
    """A stored array that fails with our errors."""

    file: File
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        return _read(self.file, self.name, index)


def read(file: File, where: str, window: slice, out: np.ndarray) -> None:
    """Read the chunks that hold `window`."""
    out[...] = _read(file, where, (window,))


def read_array(file: File, where: str, window: slice, channels: slice, out: np.ndarray) -> None:
    """Read the chunks that hold `window` of `channels`."""
    is_time_first = _array(file, where).metadata.dimension_names[0] == "time"
    out[...] = _read(file, where, (window, channels) if is_time_first else (channels, window))


def write(arrays: Sequence[xr.DataArray], target: Target) -> None:
    """Write all arrays in one dask graph. The root goes last: without it, nothing opens."""
    import zarr
    from zarr.codecs import BloscCodec
    from zarr.storage import StorePath

    root, variables = layout.lay_out(arrays)
    store = _store(*target.store(), read_only=False)
    sources: list[Any] = []
    outputs: list[Any] = []
    for name, variable in variables.items():
        data = variable.data
        stored_chunks, task_chunks = _chunks(data, variable.dims)
        # Made without its parents, which `zarr.create_array` would write too.
        array = zarr.create_array(
            {},
            shape=data.shape,
            dtype=str if data.dtype == object else data.dtype,
            chunks=stored_chunks,
            compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
            dimension_names=variable.dims,
            attributes=dict(variable.attrs),
        )
        _put(store, f"{name}/zarr.json", array.metadata.to_dict())
        # An absent chunk then always means damage, never zeros.
        output = zarr.open_array(StorePath(store, name), mode="r+", zarr_format=3)
        output = output.with_config({"write_empty_chunks": True})
        if is_lazy(data):
            from seisxr.chunked.arrays import rechunked

            axis = int(variable.dims == ("channel", "time"))
            sources.append(rechunked(data, task_chunks, axis))
            outputs.append(output)
        else:
            output[...] = data
    if sources:
        import dask.array

        from seisxr.chunked.schedule import run

        stores: Any = dask.array.store(sources, outputs, lock=False, compute=False)
        run(stores if len(sources) > 1 else [stores])
    _put(store, "zarr.json", {"zarr_format": 3, "node_type": "group", "attributes": root})


def _chunks(data: Any, dims: tuple[str, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Give the stored chunks, and dask chunks that are whole numbers of them."""
    given = dict(zip(dims, getattr(data, "chunksize", data.shape), strict=True))
    width = given["channel"] if data.ndim == 2 else 1
    if width > _CHUNK_CHANNELS:  # a divisor, so that no chunk has to be cut along the channels
        divisors = (n for n in range(_CHUNK_CHANNELS, _CHUNK_CHANNELS // 4, -1) if not width % n)
        width = next(divisors, _CHUNK_CHANNELS)
    stored = []
    for dim, size in zip(dims, data.shape, strict=True):
        along_time = min(size, _CHUNK_SAMPLES // max(width, 1))
        stored.append(max(width if dim == "channel" and data.ndim == 2 else along_time, 1))
    tasks = (max(round(given[dim] / n), 1) * n for dim, n in zip(dims, stored, strict=True))
    return tuple(stored), tuple(tasks)


def _put(store: Any, key: str, document: dict[str, Any]) -> None:
    from zarr.core.buffer import default_buffer_prototype
    from zarr.core.sync import sync

    content = default_buffer_prototype().buffer.from_bytes(json.dumps(document, indent=1).encode())
    sync(store.set(key, content))


def _store(location: str, options: dict[str, Any], *, read_only: bool) -> Any:
    from zarr.storage import FsspecStore, LocalStore

    if "://" in location:
        return FsspecStore.from_url(location, options, read_only=read_only)
    return LocalStore(location, read_only=read_only)


def _group(file: File) -> Any:
    import zarr

    if file.store is None:
        raise file.error(0, "a Zarr store is a folder with a file zarr.json.")
    store = _strict_store()(_store(*file.store, read_only=True))
    with _explaining(file, "zarr.json"):
        return file.cached("zarr", lambda: zarr.open_group(store, mode="r", zarr_format=3))


@functools.cache
def _strict_store() -> type:
    from zarr.storage import WrapperStore

    class StrictStore(WrapperStore):
        """Zarr would read a lost chunk as zeros, and believe the sizes in a damaged one."""

        def __init__(self, store: Any) -> None:
            super().__init__(store)
            self.in_blosc: dict[str, np.dtype] = {}  # by the name of the array

        async def get(self, key: str, *args: Any, **kwargs: Any) -> Any:
            value = await super().get(key, *args, **kwargs)
            name, is_chunk, _ = key.partition("/c/")
            if not is_chunk:
                return value
            if value is None:
                raise ValueError(f"the chunk {key} is missing")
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


def _array(file: File, name: str) -> Any:
    def opened() -> Any:
        from zarr.codecs import BloscCodec

        group = _group(file)
        with _explaining(file, name):
            array = group[name]
            if isinstance(array.metadata.codecs[-1], BloscCodec):
                group.store.in_blosc[name] = array.dtype
        return array

    return file.cached(("zarr", name), opened)


def _require_stored(file: File, name: str, array: Any) -> None:
    """Refuse a shape, before it is allocated, unless its last chunk is there."""
    from zarr.core.sync import sync

    with _explaining(file, name):
        chunks, size = array.shards or array.chunks, math.prod(array.shape)
        last = tuple((n - 1) // chunk for n, chunk in zip(array.shape, chunks, strict=True))
        if not size or (not any(last) and size * array.dtype.itemsize <= _UNCHECKED_BYTES):
            return
        key = f"{name}/{array.metadata.encode_chunk_key(last)}"
        try:
            stored = sync(array.store._store.getsize(key))
        except FileNotFoundError:
            raise ValueError(f"the chunk {key} is missing") from None
        if math.prod(chunks) * array.dtype.itemsize > _BEST_COMPRESSION * stored:
            raise ValueError(f"the chunk {key} is too small for shape {chunks}")


def _read(file: File, name: str, index: tuple[slice, ...]) -> np.ndarray:
    array = _array(file, name)
    with _explaining(file, name):
        return array[index]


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


FORMATS = [
    Format(
        "zarr",
        "a Zarr store",
        detect,
        scan,
        read,
        write,
        scan_array,
        read_array,
        read_events=functools.partial(stored_events.read_events, scan),
        write_events=functools.partial(stored_events.write_events, write),
        suffixes=(".zarr",),
        writes_arrays=True,
    )
]
