"""From the headers of consecutive files to one nodal array."""

from __future__ import annotations

import contextlib
import dataclasses
import statistics
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.formats.contract import GEOMETRY, ArrayLayout
from seisxr.io.assemble import stored
from seisxr.io.assemble.channels import Piece, Window, combined_attrs, join
from seisxr.io.assemble.jitter import steadied
from seisxr.io.assemble.selection import warn_of_no_sample
from seisxr.io.files.scanning import visit
from seisxr.io.files.sources import Source
from seisxr.model.channel import Times
from seisxr.model.errors import FormatError, SeisIndexError, warn
from seisxr.model.nodal import nodal_record
from seisxr.model.options import get_options
from seisxr.model.record import Record
from seisxr.model.time.syntax import SECOND
from seisxr.model.values import equal_values

Channels = int | slice | Sequence[int] | np.ndarray | None

_SAME_ATTRS = ("units", "gauge_length", "resp")
_RATE_TOLERANCE = 1e-4  # a rate measured from time stamps differs this little between files
_OTHER_SETTING = 0.01  # rates that differ by this share were not just measured differently


def find_array_pieces(
    sources: Sequence[Source],
    format: str | None,
    options: Mapping[str, object],
    *,
    keep: bool = False,
) -> list[Piece]:
    """Scan files for the pieces of an array, in order of start."""
    found = visit(sources, format, "scan_array", options, keep=keep)
    pieces = [Piece(file, known, header) for file, known, headers in found for header in headers]
    if not pieces:
        raise FormatError(f"{sources[0].name}: it holds no samples.")
    return sorted(pieces, key=lambda piece: piece.header.start)


def assemble_array(
    pieces: list[Piece], window: Window, channels: Channels = None, network: str = "N0"
) -> Record:
    """Join pieces, which are in order of start, and cut them to the window and the channels."""
    pieces = _at_one_rate(steadied(pieces))
    times, parts = join(pieces, window)
    recording = array_of_parts(pieces, times, parts, channels, network)
    if not parts and window != (None, None):
        warn_of_no_sample(pieces[0].source.name, window)
    return recording


def array_of_parts(
    pieces: list[Piece], times: Times, parts: list[stored.Part], channels: Channels, network: str
) -> Record:
    """Make the array of some parts of the pieces, whose times have been settled."""
    layout = _common_layout(pieces)
    chosen = channel_positions(channels, layout.count)
    if layout.count and not len(chosen):
        warn(
            f"Nothing was selected from {pieces[0].source.name}: channels={channels!r} takes none "
            f"of its {layout.count} channels."
        )
    dtype = np.result_type(*{piece.header.dtype for piece in pieces})
    coords = {"channel": np.arange(layout.count), **layout.coords}
    coords = {key: values[np.asarray(chosen, int)] for key, values in coords.items()}
    attrs = combined_attrs(pieces)
    del attrs["id"]
    read_misc = pieces[0].format.read_misc
    if read_misc:
        with pieces[0].source.open() as file:
            attrs["misc"] = read_misc(file, pieces[0].header.where)
    samples = stored.Stored(
        parts, dtype, get_options().chunk_bytes, layout.dims.index("time"), chosen
    )
    return nodal_record(
        samples, layout.dims, times, coords, attrs, network=network, code=layout.code
    )


def by_rate(pieces: Iterable[Piece]) -> list[list[Piece]]:
    """Sort one array's pieces by rate, each lot on the grid that `assemble_array` would give it."""
    alike: list[list[Piece]] = []
    slower = 0.0
    for piece in sorted(pieces, key=lambda piece: float(piece.header.rate)):
        rate = float(piece.header.rate)
        if not alike or rate > slower * (1 + _OTHER_SETTING):
            alike.append([])
        alike[-1].append(piece)
        slower = rate
    lots: dict[Fraction, list[Piece]] = {}
    for group in alike:
        group = steadied(sorted(group, key=lambda piece: piece.header.start))
        with contextlib.suppress(FormatError):
            group = _at_one_rate(group)
        for piece in group:
            lots.setdefault(piece.header.rate, []).append(piece)
    return list(lots.values())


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
            theirs = other.coords.get(key)
            ours = layout.coords.get(key)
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
        theirs = np.asarray(theirs)
        ours = np.asarray(ours)
        number = int(np.argmax(theirs != ours))
        what = f"{what} of channel {number}"
        theirs = theirs[number]
        ours = ours[number]
    return FormatError(
        f"{piece.source.name}: the header: its {what} is {theirs}, but that of "
        f"{model.source.name} is {ours}. Open such files separately."
    )


def channel_positions(channels: Channels, count: int) -> range | np.ndarray:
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
