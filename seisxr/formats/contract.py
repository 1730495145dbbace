"""What a format provides, and what it is given.

A format knows bytes. It describes a file as `Header` objects, and decodes a window of one on
request. Paths, URLs, compression, selection, joining, threads and dask are the job of `io`.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, BinaryIO, Protocol, TypeVar

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.chunked.samples import Samples
from seisxr.model.errors import FormatError, OtherContents, warn
from seisxr.model.time.timeline import Timeline

if TYPE_CHECKING:
    from seisxr.model.events import SeisEvent

Resource = TypeVar("Resource")

HEAD_SIZE = 4096
# Written once with a store, so it tells one that has been replaced from one that has only grown.
STORE_BIRTH = "segment_size/created"

# Makes a lazy array from a `where` for `read_block`, a shape, a dtype, and the stored chunks.
Deferring = Callable[[object, tuple[int, ...], np.dtype, tuple[int, ...] | None], Samples]


class File:
    """An open source. `name` is for messages, and holds no credentials.

    A folder that is one store, such as Zarr, has a `store` (URL, options) and no bytes.
    """

    def __init__(
        self,
        name: str,
        stream: BinaryIO,
        size: int,
        store: tuple[str, dict[str, Any]] | None = None,
    ) -> None:
        self.name = name
        self.stream = stream
        self.size = size
        self.store = store
        self._resources: dict[Hashable, Any] = {}
        self._cleanup = contextlib.ExitStack()
        # A hint for `scan`: of an id that fails this test, a header needs nothing but that id.
        self.wants: Callable[[str], bool] = lambda id: True

    @functools.cached_property
    def head(self) -> bytes:
        """The first `HEAD_SIZE` bytes, or all of a shorter file."""
        return self.read(0, min(self.size, HEAD_SIZE))

    def read(self, offset: int, size: int) -> bytes:
        """Read exactly `size` bytes. A count from a header is checked before it is allocated."""
        self.require(offset, size)
        self.stream.seek(offset)
        data = self.stream.read(size)
        if len(data) < size:  # an unbuffered stream may stop early
            rest = np.empty(size - len(data), np.uint8)
            self.read_into(offset + len(data), rest)
            data += rest.tobytes()
        return data

    def read_all(self) -> bytes:
        """Read the whole file."""
        return self.read(0, self.size)

    def read_into(self, offset: int, out: np.ndarray) -> None:
        """Fill a contiguous array with the bytes at `offset`."""
        self.require(offset, out.nbytes)
        self.stream.seek(offset)
        rest = out.reshape(-1).view(np.uint8).data
        while len(rest):
            count = self.stream.readinto(rest)  # type: ignore[attr-defined]
            if not count:
                raise self.error(offset, "the file became shorter while it was read. Try again.")
            rest = rest[count:]

    def read_samples(self, offset: int, stored: np.dtype, out: np.ndarray) -> None:
        """Fill `out` with consecutive numbers of the dtype `stored`, in either byte order."""
        if stored.newbyteorder("=") == out.dtype and out.flags.c_contiguous:
            self.read_into(offset, out)
            if not stored.isnative:
                out.byteswap(inplace=True)
        else:
            raw = self.read(offset, out.size * stored.itemsize)
            out[...] = np.frombuffer(raw, stored).reshape(out.shape)

    def require(self, offset: int, size: int) -> None:
        """Refuse a range of bytes that the file does not have."""
        if offset < 0 or size < 0 or offset + size > self.size:
            raise self.error(
                offset,
                f"{size} bytes are needed here, but the file has {self.size} in all. "
                "It is cut short or damaged; get a complete copy.",
            )

    def resource(
        self, key: Hashable, opener: Callable[[], contextlib.AbstractContextManager[Resource]]
    ) -> Resource:
        """Open something, such as an HDF5 handle, once for as long as this file is open."""
        if key not in self._resources:
            self._resources[key] = self._cleanup.enter_context(opener())
        return self._resources[key]

    def cached(self, key: Hashable, make: Callable[[], Resource]) -> Resource:
        """Make something, such as parsed text, once for as long as this file is open."""
        return self.resource(key, lambda: contextlib.nullcontext(make()))

    def error(self, place: int | str, cause: str) -> FormatError:
        """Make an error. `place` is a byte offset, or text such as "line 3"."""
        return FormatError(self._message(place, cause))

    def warn(self, place: int | str, text: str) -> None:
        """Report something skipped, assumed or lost."""
        warn(self._message(place, text))

    def close(self) -> None:
        """Release the file and its resources."""
        with contextlib.closing(self.stream):
            self._cleanup.close()
        self._resources.clear()  # they may refer to this file, and would wait for the collector

    def _message(self, place: int | str, text: str) -> str:
        return f"{self.name}: {place if isinstance(place, str) else f'byte {place}'}: {text}"


@dataclass(slots=True)
class ArrayLayout:
    """The channels of a nodal array.

    `coords` holds a value for each channel under names such as ``distance`` (m), ``gain`` and
    ``x``, ``y``, ``z``. Files join into one array only if those named in `GEOMETRY` are equal.
    Without ``channel`` the channels are numbered from 0, and without ``id`` they are named after
    that number, with `code` after the band letter.
    """

    dims: tuple[str, str]  # ("time", "channel") or ("channel", "time"), as stored
    count: int
    coords: Mapping[str, Any] = field(default_factory=dict)  # arrays, or xarray Variables
    code: str = "SF"  # strain along a fibre


GEOMETRY = ("channel", "id", "distance", "gain", "x", "y", "z", "lat", "lon")


@dataclass(slots=True)
class Header:
    """One gap-free piece of one channel, or with a `layout`, of a nodal array.

    Pieces join into a channel if they agree in `id`, `rate`, `slot`, and in the ``gain``,
    ``units``, ``loc`` and ``resp`` of their `attrs`. The channel has the ``misc`` of its first
    piece, and the `seisxr.model.spans.Spans` in that of every piece.
    """

    id: str
    start: int  # ns since 1970
    rate: Fraction  # Hz; 0 for irregular data, and for a channel without samples
    size: int  # samples
    dtype: np.dtype  # native byte order
    where: Any = None  # whatever `read` needs to find the samples: small, and picklable
    attrs: Mapping[str, Any] = field(default_factory=dict)  # name, gain, units, loc, resp, misc
    drift: tuple[int, int] = (0, 0)  # how early and how late inner time stamps are, ns
    times: Timeline | Integers | None = None  # a stored segment table, or irregular times (ns)
    slot: Hashable = 0  # keeps apart pieces that must not join, such as the traces of a gather
    samples: np.ndarray | None = None  # if scanning had to decode them: saves doing it again
    layout: ArrayLayout | None = None
    jitter: int = 0  # ns that an array's stamps may scatter, if that is over half a sample


@dataclass(slots=True)
class EventRecord:
    """An event, and where its waveforms are.

    They are joined into channels, read with the format's `read`, and given to
    ``event.with_data``, which moves the picks of `event` onto them.
    """

    event: SeisEvent  # for picks without waveforms, see `model.events.event.PickedChannels`
    headers: Sequence[Header] = ()  # waveforms in this file
    beside: Sequence[str] = ()  # names that a waveform file in the same folder may have
    is_partial: bool = False  # other files with the same header hold more of this event
    described_in: Sequence[str] = ()  # names that a file beside it, to be read instead, may have


class UndecodableSamples(FormatError):
    """A header was sound but its samples are not. Scanning with ``verify=True`` skips them."""


class HoldsResult(OtherContents):
    """A file holds a result, such as correlations, and no recording."""


class Target(Protocol):
    """Where a writer puts its output. Nothing takes its place until the writer has returned."""

    name: str  # for messages
    is_folder: bool  # it is one, or is new and has no ending: a writer may name files in it

    def open(self, name: str | None = None) -> contextlib.AbstractContextManager[BinaryIO]:
        """Open the target itself for writing, or the file `name` inside it or beside it."""

    def existing(self) -> contextlib.AbstractContextManager[File | None]:
        """Open what is at the target now, to add to it, or give None if nothing is there.

        After this, `open` may replace it without ``overwrite=True``. It still starts empty: the
        writer checks the old content, and copies what is to stay.
        """

    def edit(
        self, old: File | None, *, in_place: bool = False
    ) -> contextlib.AbstractContextManager[BinaryIO]:
        """Open the target for reading and writing, with the bytes that `existing` gave.

        It is a copy, unless `in_place`: then the changes take effect at the end of the block.
        """

    def store(self, *, lasting: bool = False) -> tuple[str, dict[str, Any]]:
        """Give the URL and options of an empty folder that will become the target.

        A `lasting` one outlives a failure, and is given again with what it holds. Reserve it first.
        """

    def reserved_store(self) -> contextlib.AbstractContextManager[File | None]:
        """Keep other writers off until the write ends, and open the store that is there, if any."""


@dataclass(frozen=True)
class Format:
    """A file format. Each function is optional; keyword-only arguments are its options.

    detect(file) -> bool
        Tell the format by content, mostly from ``file.head``. It must not raise on any input.
    scan(file, **options) -> headers
        Describe the contents, without decoding samples if the format allows.
    read(file, where, window, out)
        Decode the samples in the slice `window` of a header into `out`, a contiguous array of
        the header's dtype. It is a module-level function: dask tasks carry it.
    scan_together(contents, decode) -> a header or None for each
        Do as `scan` without options for many small files at once, and with `decode` give their
        `samples` too. A file that is not one sound piece gives None, and is left to `scan`.
    scan_array(file, **options) -> headers
        Describe a nodal array: each header has a `layout`, and its `size` counts time steps.
    read_array(file, where, window, channels, out)
        Decode two slices, each with a step of one, into `out`. It has the layout's dimensions
        and the header's dtype, and may not be contiguous.
    read_misc(file, where) -> dict
        Give an array's ``misc``, if that is slow to read: only the first file is asked for it.
    read_meta(file, **options) -> DataArrays
        Give an empty channel for each epoch of station metadata.
    write(channels, target, **options)
        Write a list of DataArrays, which may be lazy: see `seisxr.chunked.samples.stream`.
    read_events(file, **options) -> events
        Give each event as a `SeisEvent`, or as an `EventRecord` if it has waveforms to decode.
    write_events(events, target, **options)
        Write a list of `SeisEvent`. Without it, `write` gets their channels, after a warning.
    write_objects(objects, target, **options)
        For a format that stores objects of many types: write a list of SeisData, DataArrays,
        events and values, as the user gave them. `sx.write` prefers it to `write`.
    write_result(result, target, **options)
        Write a DataArray or Dataset that is no recording: see `seisxr.model.results.is_result`.
    read_result(file, defer) -> result
        Give it back. `defer` makes lazy arrays, whose parts come from `read_block`.
    read_block(file, where, key) -> array
        Read a slice along each dimension of one variable.
    """

    name: str
    description: str
    detect: Callable[[File], bool] | None = None
    scan: Callable[..., Iterable[Header]] | None = None
    read: Callable[[File, Any, slice, np.ndarray], None] | None = None
    write: Callable[..., None] | None = None
    scan_array: Callable[..., Iterable[Header]] | None = None
    read_array: Callable[[File, Any, slice, slice, np.ndarray], None] | None = None
    read_meta: Callable[..., Iterable[Any]] | None = None
    read_events: Callable[..., Iterable[SeisEvent | EventRecord]] | None = None
    write_events: Callable[..., None] | None = None
    write_objects: Callable[..., None] | None = None
    read_misc: Callable[[File, Any], dict[str, Any]] | None = None
    suffixes: tuple[str, ...] = ()  # the endings that choose it for writing, in lower case
    aliases: tuple[str, ...] = ()
    windowed: bool = True  # False if reading a window costs as much as reading the whole piece
    writes_arrays: bool = False  # it can hold nodal arrays as well as channels
    detect_weakly: Callable[[File], bool] | None = None  # tried only if nothing else fits
    scan_together: Callable[[Sequence[bytes], bool], list[Header | None]] | None = None
    repeats_end: Callable[[Header], bool] | None = None  # the next file has its last samples too
    numbers_files: bool = False  # a target that cannot hold everything becomes numbered files
    writes_records: bool = False  # `write` also takes light `Record` objects, and is given those
    write_result: Callable[..., None] | None = None
    read_result: Callable[[File, Deferring], Any] | None = None
    read_block: Callable[[File, Any, tuple[slice, ...]], np.ndarray] | None = None
