"""`read`, `open`, `scan` and `guess`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from seisxr.formats.contract import UndecodableSamples
from seisxr.io.assemble import stored
from seisxr.io.assemble.arrays import ArrayRecording, assemble_array, chunk_sizes, find_array_pieces
from seisxr.io.assemble.channels import Piece, Recording
from seisxr.io.assemble.selection import (
    Ids,
    assemble_within,
    warn_of_no_id,
    warn_of_no_sample,
    window_in,
)
from seisxr.io.calibrating import Calibration, Meta
from seisxr.io.files.scanning import recognise, visit
from seisxr.io.files.sources import Source, SourceLike, resolve
from seisxr.model.channel import make_channel, times_of
from seisxr.model.errors import FormatError, OtherContents, warn
from seisxr.model.ids import id_matcher
from seisxr.model.seisdata import SeisData
from seisxr.model.tables import segment_table
from seisxr.model.time.syntax import Limits, TimeSpec, parse_file_limits


def read(
    source: SourceLike,
    format: str | None = None,
    *,
    ids: Ids = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    meta: Meta = None,
    unscale: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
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
    sources = resolve(source, storage_options)
    limits = parse_file_limits(start, end)
    calibration = Calibration.of(meta, unscale, options)
    ids = _listed(ids)

    def load() -> SeisData:
        found = find_contents(sources, format, ids, limits, options, keep=True)
        if isinstance(found, ArrayRecording):
            return SeisData(found.load())
        return as_seisdata(found, stored.load([recording.samples for recording in found]))

    try:
        data = load()
    except UndecodableSamples:
        if options.get("verify"):
            raise
        options["verify"] = True
        data = load()
    return calibration.apply(data)


def open(
    source: SourceLike,
    format: str | None = None,
    *,
    ids: Ids = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    chunks: int | str | Mapping[str, int | str] = "auto",
    meta: Meta = None,
    unscale: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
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
    sources = resolve(source, storage_options)
    limits = parse_file_limits(start, end)
    calibration = Calibration.of(meta, unscale, options)
    found = find_contents(sources, format, ids, limits, options)
    return calibration.apply(SeisData(as_lazy(found, chunks)))


def scan(
    source: SourceLike,
    format: str | None = None,
    *,
    ids: Ids = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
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
    sources = resolve(source, storage_options)
    found = find_contents(sources, format, ids, parse_file_limits(start, end), options)
    if isinstance(found, ArrayRecording):
        array = found.outline()
        return segment_table(zip(array["id"].values.tolist(), itertools.repeat(times_of(array))))
    return segment_table((recording.attrs["id"], recording.times) for recording in found)


def guess(source: SourceLike, *, storage_options: Mapping[str, Any] | None = None) -> str:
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


def find_contents(
    sources: Sequence[Source],
    format: str | None,
    ids: Ids,
    limits: Limits,
    options: Mapping[str, Any],
    *,
    keep: bool = False,
) -> list[Recording] | ArrayRecording:
    """Find the chosen channels, or if the files hold only a nodal array, its chosen part."""
    ids = _listed(ids)
    try:
        return find_recordings(sources, format, ids, limits, options, keep=keep)
    except OtherContents as error:
        try:
            pieces = find_array_pieces(sources, format, options, keep=keep)
        except OtherContents:
            raise error from None
    window = window_in(pieces, limits)
    if ids is None:
        return assemble_array(pieces, window)
    whole = assemble_array(pieces, (None, None))
    wanted, stored_ids = id_matcher(ids), whole.outline()["id"].values.tolist()
    if chosen := [number for number, id in enumerate(stored_ids) if wanted(id)]:
        return assemble_array(pieces, window, chosen)
    warn_of_no_id(sources[0].name, ids, stored_ids)
    return []


def as_lazy(
    found: list[Recording] | ArrayRecording, chunks: int | str | Mapping[str, int | str] = "auto"
) -> SeisData | xr.DataArray:
    """Give what `find_contents` found as dask arrays."""
    sizes = chunk_sizes(chunks)
    if isinstance(found, ArrayRecording):
        return found.lazy(sizes)
    return as_seisdata(found, [stored.lazy(r.samples, [sizes.get("time", "auto")]) for r in found])


def find_recordings(
    sources: Sequence[Source],
    format: str | None,
    ids: Ids,
    limits: Limits,
    options: Mapping[str, Any],
    *,
    keep: bool = False,
) -> list[Recording]:
    """Scan files and assemble the chosen channels. For `keep`, see `Source.walk`."""
    pieces = find_pieces(sources, format, ids, options, keep=keep)
    window = window_in(pieces, limits)
    recordings = assemble_within(pieces, window)
    if pieces and not recordings:
        warn_of_no_sample(sources[0].name, window)
    return recordings


def find_pieces(
    sources: Sequence[Source],
    format: str | None,
    ids: Ids,
    options: Mapping[str, Any],
    *,
    keep: bool = False,
) -> list[Piece]:
    """Scan files for the headers of the chosen channels."""
    wanted = id_matcher(ids)
    pieces, seen = [], set()
    for source, known, headers in visit(sources, format, "scan", options, keep=keep, wants=wanted):
        for header in headers:
            seen.add(header.id)
            if wanted(header.id):
                header.samples = header.samples if keep else None
                pieces.append(Piece(source, known, header))
    if seen and not pieces:
        warn_of_no_id(sources[0].name, ids, seen)
    elif not pieces and (quality := options.get("quality")) is not None:
        warn(f"Nothing was selected from {sources[0].name}: no record has the quality {quality!r}.")
    return pieces


def as_seisdata(recordings: Sequence[Recording], arrays: Sequence[Any]) -> SeisData:
    """Give each recording its samples."""
    pairs = zip(recordings, arrays, strict=True)
    return SeisData._of(make_channel(array, r.times, r.attrs) for r, array in pairs)


def _listed(ids: Ids) -> Ids:
    return ids if ids is None or isinstance(ids, str) else list(ids)
