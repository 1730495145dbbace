"""The readers of waveforms. One path serves channels and nodal arrays, in memory or lazy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd
import xarray as xr

from seisxr.formats.contract import HoldsResult
from seisxr.io.assemble.arrays import Channels
from seisxr.io.assemble.request import Request
from seisxr.io.assemble.selection import Ids
from seisxr.io.assemble.stored import Chunks, chunk_sizes, with_chunks
from seisxr.io.calibrating import Calibration, Meta
from seisxr.io.files.scanning import recognise
from seisxr.io.files.sources import SourceLike, resolve
from seisxr.io.results import result_in
from seisxr.model.errors import FormatError
from seisxr.model.fills import Fill, checked_fill
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData, settled
from seisxr.model.stacking import common_rate, stack_channels
from seisxr.model.tables import segment_table
from seisxr.model.time.syntax import TimeSpec, Window
from seisxr.processing import resample
from seisxr.processing.select import ids_of
from seisxr.processing.windows import between


def read(
    source: SourceLike,
    format: str | None = None,
    *,
    ids: Ids = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    meta: Meta = None,
    unscale: bool = False,
    storage_options: Mapping[str, object] | None = None,
    **options: object,
) -> SeisData:
    """Read waveforms into memory.

    Without `unscale`, samples keep their stored type and are raw counts. Pieces of a channel that
    are contiguous to half a sample are joined, across files too. Overlaps are kept: see
    ``.seis.merge``.

    Parameters
    ----------
    source : path, pattern, folder, URL, binary file object, bytes, or a list of them
        Compressed files and archives are unpacked. ``**`` in a pattern crosses folders.
    format : str, optional
        By default each file is recognised by its content.
    ids : str or list of str, optional
        Channels to keep, such as ``"UW.*..?HZ"``.
    start, end : str, datetime, datetime64 or float, optional
        Keep the samples from `start` to `end`, both included, in UTC. A number beside an instant
        is seconds from it. Numbers alone count from the first sample of the chosen channels, or
        if one is negative, from the start of the current minute.
    meta : SeisData or source, optional
        Station metadata, or a source for `read_meta`, to attach as `attach_meta` does. For ASDF,
        False leaves out the file's own.
    unscale : bool, default False
        Divide by the gain, which gives floats in ``units`` and a gain of 1. Do so before plain
        xarray combines channels.
    storage_options : dict, optional
        Passed to fsspec for the URLs of `source`.
    **options
        Options of the formats, such as ``full=True`` to keep whole headers in ``misc``, or
        ``quality="Q"`` to read only those miniSEED records.

    Returns
    -------
    SeisData
        Channels in order of first appearance. A nodal array is split; `read_nodal` keeps it whole.

    Examples
    --------
    >>> _ = sx.write(sx.channel(np.arange(600), id="XX.A..HHZ", fs=10, start="2024"), "a.mseed")
    >>> sx.read("*.mseed", start="2024-01-01T00:00:30", end=0.25)[0].values
    array([300, 301, 302], dtype=int32)
    """
    request = Request(resolve(source, storage_options), format, start, end, options, ids=ids)
    calibration = Calibration.of(meta, unscale, options)
    records = request.loaded()
    return as_collection(records, calibration)


def open(
    source: SourceLike,
    format: str | None = None,
    *,
    ids: Ids = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    chunks: Chunks = "auto",
    meta: Meta = None,
    unscale: bool = False,
    storage_options: Mapping[str, object] | None = None,
    **options: object,
) -> SeisData:
    """Open waveforms lazily: read the headers now, and the samples when they are computed.

    Parameters
    ----------
    source, format, ids, start, end, meta, unscale, storage_options, **options
        As for `read`.
    chunks : int or "auto", default "auto"
        Samples in a dask chunk; -1 for one chunk a channel. "auto" aims at 40 MiB and cuts
        between files.

    Returns
    -------
    SeisData
        One dask array for each channel, however many files it spans.

    Examples
    --------
    >>> _ = sx.write(sx.channel(np.arange(600), id="XX.A..HHZ", fs=10), "a.mseed")
    >>> sx.open("a.mseed", chunks=250)[0].chunks
    ((250, 250, 100),)
    """
    request = Request(resolve(source, storage_options), format, start, end, options, ids=ids)
    calibration = Calibration.of(meta, unscale, options)
    records = request.records()
    return as_collection(records, calibration, chunks)


def read_nodal(
    source: SourceLike,
    format: str | None = None,
    *,
    channels: Channels = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    network: str = "N0",
    trim: bool = False,
    align: bool = False,
    fill: Fill | None = None,
    meta: Meta = None,
    unscale: bool = False,
    storage_options: Mapping[str, object] | None = None,
    **options: object,
) -> xr.DataArray:
    """Read a nodal or DAS array into memory.

    Consecutive files become one array. Jitter of under half a sample in their start times makes
    no gap; a missing file does. Files of single channels, such as miniSEED, are aligned as by
    `SeisData.to_nodal`.

    Parameters
    ----------
    source, format, meta, unscale, storage_options, **options
        As for `read`.
    channels : int, slice or sequence of int, optional
        Channels to keep, by position from 0.
    start, end : str, datetime, datetime64 or float, optional
        Keep the samples from `start` to `end`, both included, in UTC. A number beside an instant
        is seconds from it. Numbers alone count from the first sample of the first file.
    network : str, default "N0"
        Network code for the ids, if the files have none.
    trim, align, fill
        As for `SeisData.to_nodal`. The channels of a file that holds an array share their times,
        so only `align` changes those. Single channels are aligned with the help of the samples
        around the window, so its ends are as good as its middle.

    Returns
    -------
    xarray.DataArray
        The stored values, on ``time`` and ``channel`` in the order stored. Dividing by the
        coordinate ``gain`` gives ``attrs["units"]``; ``distance`` is in metres.

    Examples
    --------
    >>> _ = sx.write(sx.nodal(np.zeros((1000, 8), "f4"), fs=100), "das.zarr")
    >>> dict(sx.read_nodal("das.zarr", channels=slice(2, 5), start=1, end=2).sizes)
    {'time': 101, 'channel': 3}
    """
    request = Request(
        resolve(source, storage_options),
        format,
        start,
        end,
        options,
        channels=channels,
        network=network,
        is_nodal=True,
        will_align=align,
    )
    calibration = Calibration.of(meta, unscale, options)
    try:
        records = request.loaded()
    except HoldsResult:
        return _whole_result(request, meta, unscale).compute()
    return as_array(one_array(records, request.window, trim, align, fill), calibration)


def open_nodal(
    source: SourceLike,
    format: str | None = None,
    *,
    channels: Channels = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    network: str = "N0",
    chunks: Chunks = "auto",
    trim: bool = False,
    align: bool = False,
    fill: Fill | None = None,
    meta: Meta = None,
    unscale: bool = False,
    storage_options: Mapping[str, object] | None = None,
    **options: object,
) -> xr.DataArray:
    """Open a nodal or DAS array lazily, from the headers of its files.

    Parameters
    ----------
    source, format, channels, start, end, network, meta, unscale, storage_options, **options
        As for `read_nodal`.
    trim, align, fill
        As for `SeisData.to_nodal`.
    chunks : int, "auto" or dict, default "auto"
        Time steps in a dask chunk, or sizes by dimension, such as ``{"time": 60_000,
        "channel": 256}``; -1 is the whole dimension. See docs/scaling.md.

    Returns
    -------
    xarray.DataArray
        One dask array, however many files it spans.

    Examples
    --------
    >>> _ = sx.write(sx.nodal(np.zeros((1000, 8), "f4"), fs=100), "das.zarr")
    >>> sx.open_nodal("das.zarr", chunks={"time": 600, "channel": 4}).chunks
    ((600, 400), (4, 4))
    """
    request = Request(
        resolve(source, storage_options),
        format,
        start,
        end,
        options,
        channels=channels,
        network=network,
        is_nodal=True,
        will_align=align,
    )
    calibration = Calibration.of(meta, unscale, options)
    try:
        records = request.records()
    except HoldsResult:
        result = _whole_result(request, meta, unscale)
        return result if chunks == "auto" else result.chunk(chunk_sizes(chunks))
    return as_array(one_array(records, request.window, trim, align, fill), calibration, chunks)


def scan(
    source: SourceLike,
    format: str | None = None,
    *,
    ids: Ids = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    storage_options: Mapping[str, object] | None = None,
    **options: object,
) -> pd.DataFrame:
    """List the segments in files, without decoding samples.

    Parameters
    ----------
    source, format, ids, start, end, storage_options, **options
        As for `read`.

    Returns
    -------
    pandas.DataFrame
        As `SeisData.segments`: ``channel``, ``id``, ``start``, ``end``, ``samples``, ``fs`` (Hz).

    Examples
    --------
    >>> _ = sx.write(sx.channel(np.arange(600), id="XX.A..HHZ", fs=10), "a.mseed")
    >>> sx.scan("a.mseed")[["id", "samples", "fs"]]
              id  samples    fs
    0  XX.A..HHZ      600  10.0
    """
    request = Request(resolve(source, storage_options), format, start, end, options, ids=ids)
    records = request.records()
    return segment_table((id, record.times) for record in records for id in ids_of([record]))


def guess(source: SourceLike, *, storage_options: Mapping[str, object] | None = None) -> str:
    """Name the format of a file from its content.

    Parameters
    ----------
    source, storage_options
        As for `read`. Of several files, the first is looked at.

    Returns
    -------
    str
        A name such as "mseed". A file that is not recognised raises `FormatError`.

    Examples
    --------
    >>> sx.guess(sx.write(sx.channel([1.0, 2.0], fs=1), "data.bin", "sac"))
    'sac'
    """
    first = resolve(source, storage_options)[0]
    for _, file in first.walk():
        return recognise(file).name
    raise FormatError(f"{first.name}: it holds no files.")


def _whole_result(request: Request, meta: Meta, unscale: bool) -> xr.DataArray:
    """Give a stored array that is no recording, such as a spectrogram."""
    result = result_in(list(request.sources))
    choices = (request.start, request.end, request.channels, meta, unscale or None)
    if isinstance(result, xr.Dataset) or any(choice is not None for choice in choices):
        raise FormatError(
            f"{request.sources[0].name}: it holds a result, and no recording. Open it with "
            "sx.open_result, and select with .sel."
        )
    return result


def as_collection(
    records: Sequence[Record], calibration: Calibration, chunks: Chunks = "auto"
) -> SeisData:
    """Give what a reader found as channels."""
    chunk_sizes(chunks)  # refuses nonsense even if nothing was found
    if chunks != "auto":
        records = [with_chunks(record, chunks) for record in records]
    return SeisData._of(settled(calibration.apply(channels_of(records))))


def one_array(
    records: list[Record], window: Window, trim: bool, align: bool, fill: Fill | None
) -> list[Record]:
    """Give the array that a reader found, or make one of the single channels that it found."""
    if fill is not None:
        checked_fill(fill)
    if align:
        records = resample.align(records, common_rate(records))
        if window != (None, None):  # drop the margin that was read for the interpolation
            records = [between(record, *window) for record in records]
    if records[0].is_nodal:
        return records
    return [stack_channels(records, trim=trim, fill=fill, is_aligned=align)]


def as_array(
    records: Sequence[Record], calibration: Calibration, chunks: Chunks = "auto"
) -> xr.DataArray:
    """Give what a reader found as a DataArray."""
    return settled(calibration.apply([with_chunks(records[0], chunks)]))[0].array()
