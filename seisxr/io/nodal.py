"""`read_nodal` and `open_nodal`: consecutive files as one 2-D array."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from seisxr.io import reading, stored
from seisxr.io.arrays import (
    Channels,
    assemble_array,
    channel_positions,
    chunk_sizes,
    find_array_pieces,
)
from seisxr.io.assembly import assemble
from seisxr.io.sources import SourceLike, resolve
from seisxr.model.errors import FormatError, OtherContents
from seisxr.model.times import TimeSpec, parse_window


def read_nodal(
    source: SourceLike,
    format: str | None = None,
    *,
    channels: Channels = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    network: str = "N0",
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.DataArray:
    """Read a nodal or DAS array into memory.

    Consecutive files become one array. Jitter of under half a sample in their start times makes
    no gap; a missing file does. Files of single channels, such as miniSEED, are aligned as by
    `SeisData.to_nodal`.

    Parameters
    ----------
    source, format, storage_options, **options
        As for `read`.
    channels : int, slice or sequence of int, optional
        Channels to keep, by position from 0.
    start, end : str, datetime, datetime64 or float, optional
        Keep the samples from `start` to `end`, both included, in UTC. A number counts seconds
        from the first sample of the first file.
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
    selection = (channels, start, end, network, storage_options, options)
    return _nodal(source, format, *selection, chunks=None)


def open_nodal(
    source: SourceLike,
    format: str | None = None,
    *,
    channels: Channels = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    network: str = "N0",
    chunks: int | str | Mapping[str, int | str] = "auto",
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.DataArray:
    """Open a nodal or DAS array lazily, from the headers of its files.

    Parameters
    ----------
    source, format, channels, start, end, network, storage_options, **options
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
    selection = (channels, start, end, network, storage_options, options)
    return _nodal(source, format, *selection, chunks=chunk_sizes(chunks))


def _nodal(
    source: SourceLike,
    format: str | None,
    channels: Channels,
    start: TimeSpec | None,
    end: TimeSpec | None,
    network: str,
    storage_options: Mapping[str, Any] | None,
    options: Mapping[str, Any],
    chunks: dict[str, Any] | None,
) -> xr.DataArray:
    sources = resolve(source, storage_options)
    try:
        pieces = find_array_pieces(sources, format, options, keep=chunks is None)
    except OtherContents:
        return _from_channels(sources, format, channels, start, end, options, chunks)
    window = parse_window(start, end, origin=pieces[0].header.start)
    recording = assemble_array(pieces, window, channels, network)
    return recording.load() if chunks is None else recording.lazy(chunks)


def _from_channels(
    sources: Any,
    format: str | None,
    channels: Channels,
    start: TimeSpec | None,
    end: TimeSpec | None,
    options: Mapping[str, Any],
    chunks: dict[str, Any] | None,
) -> xr.DataArray:
    """Read files of single channels, and align those."""
    pieces = [p for p in reading.find_pieces(sources, format, None, options) if p.header.size]
    if not pieces:
        raise FormatError(f"{sources[0].name}: it holds no samples.")
    window = parse_window(start, end, origin=min(piece.header.start for piece in pieces))
    recordings = assemble(pieces, window)
    recordings = [recordings[number] for number in channel_positions(channels, len(recordings))]
    samples = [recording.samples for recording in recordings]
    if chunks is None:
        return reading.as_seisdata(recordings, stored.load(samples)).to_nodal()
    arrays = [stored.lazy(array, [chunks.get("time", "auto")]) for array in samples]
    array = reading.as_seisdata(recordings, arrays).to_nodal()
    return array.chunk(channel=chunks["channel"]) if "channel" in chunks else array
