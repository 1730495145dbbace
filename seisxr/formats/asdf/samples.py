"""The samples of one dataset, read and written.

h5py lets one thread at a time into HDF5, where most of the time would go to zlib. So chunks with
the usual filters pass through HDF5 as they are stored, and are packed and unpacked here, by
libdeflate, which takes half the time.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from seisxr.formats.common import hdf5
from seisxr.formats.contract import File
from seisxr.kernels.threads import run_all

if TYPE_CHECKING:
    import h5py

_DEFLATE, _SHUFFLE, _FLETCHER = 1, 2, 3  # HDF5's numbers for its filters
_LARGEST_CHUNK = 1 << 26  # bytes that are worth a buffer of ours
_BATCH = 1 << 19  # bytes that are unpacked together, and stay in the processor's cache


class _Packing(NamedTuple):
    """How the chunks of a dataset are compressed."""

    size: int  # samples in a chunk
    stored: np.dtype
    level: int
    is_shuffled: bool  # all first bytes, then all second bytes, and so on
    has_checksum: bool  # after the stream, whose own checksum is the one that we verify

    def pack(self, samples: np.ndarray) -> bytes:
        import deflate

        chunk = np.zeros(self.size, self.stored)
        chunk[: len(samples)] = samples
        rows = chunk.view(np.uint8).reshape(self.size, -1)
        planes = np.ascontiguousarray(rows.T) if self.is_shuffled else rows
        return bytes(deflate.zlib_compress(planes.ravel(), self.level))

    def unpack(self, chunks: list[memoryview], first: int, out: np.ndarray) -> None:
        """Fill `out` with the stored bytes of the samples of some chunks, from `first` on."""
        import deflate

        width = self.stored.itemsize
        end = -4 if self.has_checksum else None
        try:
            parts = [deflate.zlib_decompress(chunk[:end], self.size * width) for chunk in chunks]
        except deflate.DeflateError as error:
            raise ValueError(error) from None
        raw = np.frombuffer(b"".join(parts), np.uint8).reshape(len(chunks), width, self.size)
        if self.is_shuffled and width > 1:
            from seisxr.kernels.shuffle import unshuffle

            unshuffle(raw, first, out.view(f"u{width}"))
        else:
            out.view(np.uint8)[:] = raw.ravel()[first * width :][: out.nbytes]


def read(file: File, dataset: h5py.Dataset, first: int, out: np.ndarray) -> None:
    """Fill `out` with the samples of a `DatasetID` from `first` on."""
    stored = dataset.dtype
    offset = hdf5.plain_offset(dataset)
    if offset is not None:
        file.read_samples(offset + first * stored.itemsize, stored, out)
        return
    packing = _packing(dataset)
    if packing is None or not _read_chunks(file, dataset, packing, first, out):
        _require_filters(file, dataset)
        dataset.read(*_spaces(dataset, first, len(out)), out)


def write(dataset: h5py.Dataset, first: int, samples: np.ndarray) -> None:
    """Put samples into a `DatasetID` from `first` on. They must fit its type."""
    low = high = stop = first + len(samples)
    packing = _packing(dataset)
    if packing and not packing.has_checksum:
        size = packing.size
        low = min(first + -first % size, stop)
        high = stop if stop == dataset.shape[0] else max(stop - stop % size, low)
        packed = dict.fromkeys(range(low, high, size), b"")

        def pack(begin: int) -> None:
            packed[begin] = packing.pack(samples[begin - first :][:size])

        run_all(pack, list(packed), high - low)
        for begin, chunk in packed.items():
            dataset.write_direct_chunk((begin,), chunk)
    for begin, end in ((first, low), (high, stop)):  # HDF5 fits these into their chunks
        if begin < end:
            part = np.ascontiguousarray(samples[begin - first : end - first])
            dataset.write(*_spaces(dataset, begin, len(part)), part)


def blank_chunk(dataset: h5py.Dataset) -> tuple[int, bytes]:
    """Give the size and the stored bytes of a chunk of NaN, for a `DatasetID` that we made."""
    (size,) = dataset.get_create_plist().get_chunk()
    blank = np.full(size, np.nan, dataset.dtype)
    packing = _packing(dataset)
    return size, packing.pack(blank) if packing else blank.tobytes()


def _read_chunks(
    file: File, dataset: h5py.Dataset, packing: _Packing, first: int, out: np.ndarray
) -> bool:
    """Tell whether it worked. If not, HDF5 knows what else a chunk can be, or names the fault."""
    size = packing.size
    stop = first + len(out)
    corners = range(first - first % size, stop, size)
    count = max(_BATCH // (size * packing.stored.itemsize), 1)
    try:
        chunks = _stored_chunks(file, dataset, corners, 2 * size * packing.stored.itemsize + 64)
        for begin in corners[::count]:
            low = max(begin, first)
            target = out[low - first : begin + count * size - first]
            packing.unpack(list(itertools.islice(chunks, count)), low - begin, target)
    except (OSError, RuntimeError, ValueError, KeyError):
        return False
    if not packing.stored.isnative:
        out.byteswap(inplace=True)
    return True


def _stored_chunks(
    file: File, dataset: h5py.Dataset, corners: range, largest: int
) -> Iterator[Any]:
    """Yield the bytes of chunks. One that is over `largest`, or skipped a filter, is an error."""
    if len(corners) * corners.step * 8 < dataset.shape[0] or not hasattr(dataset, "chunk_iter"):
        for corner in corners:
            skipped, chunk = dataset.read_direct_chunk((corner,), out=bytearray(largest))
            if skipped:
                raise ValueError(corner)
            yield chunk
        return
    # For much of a dataset it pays to list all chunks, and to read neighbours in one call.
    dataset.chunk_iter((listed := list[Any]()).append)
    places = {corner: (at, size) for (corner,), skipped, at, size in listed if not skipped}
    begin = 0
    content = memoryview(b"")
    for offset, size in map(places.__getitem__, corners):
        if size > largest:
            raise ValueError(size)
        if not begin <= offset <= begin + len(content) - size:
            ahead = min(_BATCH, (len(corners) + 1) * size, file.size - offset)
            begin = offset
            content = memoryview(file.read(offset, max(size, ahead)))
        yield content[offset - begin : offset - begin + size]


def _packing(dataset: h5py.Dataset) -> _Packing | None:
    """Give None for a dataset that is left to HDF5."""
    from h5py import h5t

    settings = dataset.get_create_plist()
    stored = dataset.dtype
    filters = [settings.get_filter(number) for number in range(settings.get_nfilters())]
    codes = [entry[0] for entry in filters]
    is_shuffled = _SHUFFLE in codes
    has_checksum = _FLETCHER in codes
    if codes != [_SHUFFLE] * is_shuffled + [_DEFLATE] + [_FLETCHER] * has_checksum:
        return None
    (size,) = settings.get_chunk()
    levels = filters[is_shuffled][2]
    is_usual = dataset.get_type() == h5t.py_create(stored) and len(levels) == 1 and levels[0] < 10
    if not is_usual or (is_shuffled and filters[0][2] != (stored.itemsize,)):
        return None
    if size * stored.itemsize > _LARGEST_CHUNK or stored.itemsize > 8:
        return None
    return _Packing(size, stored, levels[0], is_shuffled, has_checksum)


def _require_filters(file: File, dataset: h5py.Dataset) -> None:
    from h5py import h5i, h5z

    settings = dataset.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(code):
            raise file.error(
                h5i.get_name(dataset).decode("utf-8", "replace"),
                f"it needs HDF5's filter {code}. Install hdf5plugin, and import it first.",
            )


def _spaces(dataset: h5py.Dataset, first: int, count: int) -> tuple[Any, Any]:
    from h5py import h5s

    stored = dataset.get_space()
    stored.select_hyperslab((first,), (count,))
    return h5s.create_simple((count,)), stored
