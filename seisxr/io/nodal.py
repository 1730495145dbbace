"""`read_nodal` and `open_nodal`: consecutive files as one 2-D array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from seisxr.io import read as reading
from seisxr.io.assemble import stored
from seisxr.io.assemble.arrays import (
    Channels,
    assemble_array,
    channel_positions,
    chunk_sizes,
    find_array_pieces,
)
from seisxr.io.assemble.selection import assemble_within, window_in
from seisxr.io.calibrating import Calibration, Meta
from seisxr.io.files.sources import Source, SourceLike, resolve
from seisxr.model.errors import FormatError, OtherContents, SeisValueError
from seisxr.model.time.syntax import Limits, TimeSpec, parse_file_limits, window_text


def read_nodal(
    source: SourceLike,
    format: str | None = None,
    *,
    channels: Channels = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    network: str = "N0",
    meta: Meta = None,
    unscale: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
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
    sources = resolve(source, storage_options)
    limits = parse_file_limits(start, end, nodal=True)
    calibration = Calibration.of(meta, unscale, options)
    return calibration.apply(_nodal(sources, format, channels, limits, network, options, None))


def open_nodal(
    source: SourceLike,
    format: str | None = None,
    *,
    channels: Channels = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    network: str = "N0",
    chunks: int | str | Mapping[str, int | str] = "auto",
    meta: Meta = None,
    unscale: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.DataArray:
    """Open a nodal or DAS array lazily, from the headers of its files.

    Parameters
    ----------
    source, format, channels, start, end, network, meta, unscale, storage_options, **options
        As for `read_nodal`.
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
    sources = resolve(source, storage_options)
    limits = parse_file_limits(start, end, nodal=True)
    sizes = chunk_sizes(chunks)
    calibration = Calibration.of(meta, unscale, options)
    return calibration.apply(_nodal(sources, format, channels, limits, network, options, sizes))


def _nodal(
    sources: Sequence[Source],
    format: str | None,
    channels: Channels,
    limits: Limits,
    network: str,
    options: Mapping[str, Any],
    chunks: dict[str, Any] | None,
) -> xr.DataArray:
    try:
        pieces = find_array_pieces(sources, format, options, keep=chunks is None)
    except OtherContents:
        return _from_channels(sources, format, channels, limits, options, chunks)
    recording = assemble_array(pieces, window_in(pieces, limits), channels, network)
    return recording.load() if chunks is None else recording.lazy(chunks)


def _from_channels(
    sources: Sequence[Source],
    format: str | None,
    channels: Channels,
    limits: Limits,
    options: Mapping[str, Any],
    chunks: dict[str, Any] | None,
) -> xr.DataArray:
    """Read files of single channels, and align those."""
    pieces = [p for p in reading.find_pieces(sources, format, None, options) if p.header.size]
    if not pieces:
        raise FormatError(f"{sources[0].name}: it holds no samples.")
    window = window_in(pieces, limits)
    recordings = assemble_within(pieces, window)
    if not recordings:
        raise SeisValueError(f"{sources[0].name} has no sample {window_text(window)}.")
    recordings = [recordings[number] for number in channel_positions(channels, len(recordings))]
    samples = [recording.samples for recording in recordings]
    if chunks is None:
        return reading.as_seisdata(recordings, stored.load(samples)).to_nodal()
    arrays = [stored.lazy(array, [chunks.get("time", "auto")]) for array in samples]
    array = reading.as_seisdata(recordings, arrays).to_nodal()
    return array.chunk(channel=chunks["channel"]) if "channel" in chunks else array
