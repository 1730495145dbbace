"""Zarr stores in our layout."""

from __future__ import annotations

import contextlib
import functools
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.formats import layout, stored_events
from seisxr.formats.contract import File, Format, Header, Target
from seisxr.model.channel import is_lazy
from seisxr.model.errors import SeisError

_CHUNK_SAMPLES = 1 << 20
_CHUNK_CHANNELS = 256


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
        return layout.Variable(array.metadata.dimension_names, array, array.attrs.asdict())

    with _explaining(file, "the metadata"):
        return layout.headers(file, _group(file).attrs.asdict(), get, nodal=nodal)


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
            sources.append(data.rechunk(task_chunks))
            outputs.append(output)
        else:
            output[...] = data
    if sources:
        import dask.array

        dask.array.store(sources, outputs, lock=False)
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
    return file.cached("zarr", lambda: zarr.open_group(store, mode="r", zarr_format=3))


@functools.cache
def _strict_store() -> type:
    from zarr.storage import WrapperStore

    class StrictStore(WrapperStore):
        """Zarr would read a lost chunk as zeros."""

        async def get(self, key: str, *args: Any, **kwargs: Any) -> Any:
            value = await super().get(key, *args, **kwargs)
            if value is None and "/c/" in key:
                raise ValueError(f"the chunk {key} is missing")
            return value

    return StrictStore


def _array(file: File, name: str) -> Any:
    return file.cached(("zarr", name), lambda: _group(file)[name])


def _read(file: File, name: str, index: tuple[slice, ...]) -> np.ndarray:
    with _explaining(file, name):
        return _array(file, name)[index]


@contextlib.contextmanager
def _explaining(file: File, place: str) -> Iterator[None]:
    try:
        yield
    except SeisError:
        raise
    except (KeyError, ValueError, RuntimeError, TypeError) as error:
        raise file.error(place, f"the store is damaged ({error}). Write it again.") from error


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
