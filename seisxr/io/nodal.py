"""`read_nodal` and `open_nodal`: consecutive files as one 2-D array."""

from __future__ import annotations

import dataclasses
import statistics
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr

from seisxr.formats.contract import GEOMETRY, ArrayLayout
from seisxr.io import reading, stored
from seisxr.io.assembly import Piece, assemble, combined_attrs, join
from seisxr.io.scanning import visit
from seisxr.io.sources import SourceLike, resolve
from seisxr.model.errors import FormatError, OtherContents, SeisIndexError, warn
from seisxr.model.nodal import make_nodal
from seisxr.model.times import SECOND, TimeSpec, parse_window
from seisxr.model.values import equal_values

Channels = int | slice | Sequence[int] | np.ndarray | None

_SAME_ATTRS = ("units", "gauge_length", "resp")
_RATE_TOLERANCE = 1e-4  # a rate measured from time stamps differs this little between files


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
    sizes = dict(chunks) if isinstance(chunks, Mapping) else {"time": chunks}
    if unknown := set(sizes) - {"time", "channel"}:
        raise SeisIndexError(f"chunks names {min(unknown)!r}; the dimensions are time and channel.")
    selection = (channels, start, end, network, storage_options, options)
    return _nodal(source, format, *selection, chunks=sizes)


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
        found = visit(sources, format, "scan_array", options, keep=chunks is None)
        pieces = [
            Piece(file, known, header) for file, known, headers in found for header in headers
        ]
    except OtherContents:
        return _from_channels(sources, format, channels, start, end, options, chunks)
    if not pieces:
        raise FormatError(f"{sources[0].name}: it holds no samples.")
    samples, build = array_of(pieces, channels, start, end, network)
    if chunks is None:
        return build(stored.load([samples])[0])
    dims = ("channel", "time") if samples.axis else ("time", "channel")
    return build(stored.lazy(samples, [chunks.get(dim, "auto") for dim in dims]))


def array_of(
    pieces: list[Piece],
    channels: Channels,
    start: TimeSpec | None,
    end: TimeSpec | None,
    network: str,
) -> tuple[stored.StoredArray, Callable[[Any], xr.DataArray]]:
    """Join pieces. Give their samples, and a function that makes the array from those."""
    pieces = _at_one_rate(sorted(pieces, key=lambda piece: piece.header.start))
    layout = _common_layout(pieces)
    window = parse_window(start, end, origin=pieces[0].header.start)
    times, parts = join(pieces, window)
    if not parts and window != (None, None):
        warn(f"Nothing was selected from {pieces[0].source.name}: no sample lies in the window.")
    chosen = _positions(channels, layout.count)
    dtype = np.result_type(*{piece.header.dtype for piece in pieces})
    coords = {"channel": np.arange(layout.count), **layout.coords}
    coords = {key: values[np.asarray(chosen, int)] for key, values in coords.items()}
    attrs = combined_attrs(pieces)
    del attrs["id"]
    names = {"network": network, "code": layout.code}
    return (
        stored.StoredArray(parts, dtype, layout.dims.index("time"), chosen),
        lambda data: make_nodal(data, layout.dims, times, coords, attrs, **names),
    )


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
    recordings = [recordings[number] for number in _positions(channels, len(recordings))]
    samples = [recording.samples for recording in recordings]
    if chunks is None:
        return reading.as_seisdata(recordings, stored.load(samples)).to_nodal()
    arrays = [stored.lazy(array, [chunks.get("time", "auto")]) for array in samples]
    array = reading.as_seisdata(recordings, arrays).to_nodal()
    return array.chunk(channel=chunks["channel"]) if "channel" in chunks else array


def _at_one_rate(pieces: list[Piece]) -> list[Piece]:
    """Give every piece the usual rate, if that moves none of its samples by half a period."""
    rate: Fraction = statistics.median_low(piece.header.rate for piece in pieces)
    usual = next(piece for piece in pieces if piece.header.rate == rate)
    adjusted = []
    for piece in pieces:
        header = piece.header
        if header.rate != rate:
            error = float(rate / header.rate - 1) if header.rate and rate else 1.0
            if abs(error) > _RATE_TOLERANCE or abs(error) * header.size > 0.5 or header.times:
                if len(pieces) == 2:  # neither is usual: the later one is the newcomer
                    usual, piece = pieces
                rates = (f"{float(p.header.rate):.10g} Hz" for p in (piece, usual))
                raise _mismatch(piece, usual, "sampling rate", *rates)
            stray = round(error * header.size * SECOND / rate)
            drift = (header.drift[0] + min(stray, 0), header.drift[1] + max(stray, 0))
            piece = piece._replace(header=dataclasses.replace(header, rate=rate, drift=drift))
        adjusted.append(piece)
    return adjusted


def _common_layout(pieces: list[Piece]) -> ArrayLayout:
    """Check that the files describe the same channels, and keep what they all agree on."""
    first = pieces[0]
    layout = first.header.layout
    assert layout is not None
    varying: set[str] = set()
    for piece in pieces[1:]:
        other = piece.header.layout
        assert other is not None
        facts: list[tuple[str, Any, Any]] = [("number of channels", other.count, layout.count)]
        facts += [("order of dimensions", other.dims, layout.dims)]
        facts += [(k, piece.header.attrs.get(k), first.header.attrs.get(k)) for k in _SAME_ATTRS]
        for key in layout.coords.keys() | other.coords.keys():
            theirs, ours = other.coords.get(key), layout.coords.get(key)
            if key in GEOMETRY:
                facts.append((key, theirs, ours))
            elif key not in varying and not equal_values(theirs, ours):
                varying.add(key)
        for what, theirs, ours in facts:
            if not equal_values(theirs, ours):
                raise _mismatch(piece, first, what, theirs, ours)
    if varying:
        warn(
            f"Left out the coordinates that change from file to file: {', '.join(sorted(varying))}."
        )
    coords = {key: values for key, values in layout.coords.items() if key not in varying}
    return dataclasses.replace(layout, coords=coords)


def _mismatch(piece: Piece, model: Piece, what: str, theirs: Any, ours: Any) -> FormatError:
    if np.ndim(theirs) == 1 and np.shape(theirs) == np.shape(ours) and not isinstance(ours, tuple):
        theirs, ours = np.asarray(theirs), np.asarray(ours)
        number = int(np.argmax(theirs != ours))
        what, theirs, ours = f"{what} of channel {number}", theirs[number], ours[number]
    return FormatError(
        f"{piece.source.name}: the header: its {what} is {theirs}, but that of "
        f"{model.source.name} is {ours}. Open such files separately."
    )


def _positions(channels: Channels, count: int) -> range | np.ndarray:
    if channels is None or isinstance(channels, slice):
        return range(count)[channels or slice(None)]
    try:
        positions = np.arange(count)[np.atleast_1d(channels) if np.size(channels) else []]
    except IndexError:
        raise SeisIndexError(
            f"channels must be positions from 0 to {count - 1}, not {channels!r}."
        ) from None
    is_run = len(positions) and (np.diff(positions) == 1).all()
    return range(positions[0], positions[-1] + 1) if is_run else positions
