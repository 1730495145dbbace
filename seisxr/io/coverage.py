"""`coverage`: what files hold, with its gaps and changes of rate, from headers alone."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from seisxr.formats import registry
from seisxr.formats.contract import GEOMETRY, ArrayLayout, File, Format, Header
from seisxr.io.assemble.arrays import by_rate
from seisxr.io.assemble.channels import Piece
from seisxr.io.assemble.selection import (
    Ids,
    assemble_within,
    warn_of_no_id,
    warn_of_no_sample,
    window_in,
)
from seisxr.io.files.scanning import call, check_options, visit_with
from seisxr.io.files.sources import SourceLike, resolve
from seisxr.model import display
from seisxr.model.errors import FormatError, OtherContents
from seisxr.model.ids import id_matcher
from seisxr.model.tables import aligned, coverage_tables
from seisxr.model.time.syntax import Limits, TimeSpec, format_time, parse_file_limits
from seisxr.model.wording import printable

ROLES = ("scan", "scan_array")

_WIDE = 100  # a gather with more traces than this is reported as one array
_ROWS_SHOWN = 30
_COLUMNS = ("id", "fs (Hz)", "start", "end", "samples", "coverage", "gaps")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Coverage:
    """A report on waveform files: see `coverage`. It prints as a table.

    Attributes
    ----------
    channels : pandas.DataFrame
        One row for each id or nodal array: ``channel`` (its number in the other tables),
        ``id``, ``start``, ``end``, ``samples``, the latest ``fs`` (Hz), the number of different
        ``rates``, of ``gaps`` and of ``overlaps``, the share of the span that has data
        (``coverage``), and the ``width``, which is 1 or the channels in an array.
    segments : pandas.DataFrame
        With the columns of `SeisData.segments`.
    gaps : pandas.DataFrame
        With the columns of `SeisData.gaps`.
    rate_changes : pandas.DataFrame
        ``channel``, ``id``, the ``time`` of the first sample at the new rate, ``fs_before`` and
        ``fs_after`` (Hz).

    Examples
    --------
    >>> _ = sx.write(sx.channel(np.arange(600), id="XX.A..HHZ", fs=10, start="2024"), "a.mseed")
    >>> sx.coverage("a.mseed")
    1 channel, no gaps
    id         fs (Hz)  start                end                    samples  coverage  gaps
    XX.A..HHZ  10       2024-01-01T00:00:00  2024-01-01T00:00:59.9  600      100%      no gaps
    """

    channels: pd.DataFrame
    segments: pd.DataFrame
    gaps: pd.DataFrame
    rate_changes: pd.DataFrame

    if TYPE_CHECKING:  # seisxr.accessor attaches it: io does not import viz

        def plot(self, *, ax: object = None) -> Any: ...

    def __repr__(self) -> str:
        return as_text(self, _ROWS_SHOWN)

    def _repr_html_(self) -> str:
        rows = [list(map(display.escaped, row)) for row in _rows(self, _ROWS_SHOWN)]
        return display.html_box(_title(self), display.html_table(_COLUMNS, rows, right=(1, 4, 5)))


def coverage(
    source: SourceLike,
    format: str | None = None,
    *,
    ids: Ids = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    storage_options: Mapping[str, object] | None = None,
    **options: object,
) -> Coverage:
    """Report the samples, gaps and changes of rate of each id, without decoding samples.

    `scan` lists the channels that `read` would give, so an id that changes its rate or gain is
    several channels there. Here it is one, and a gap is a time when that id has no data at all.
    A nodal array is one row, named after its format and width, such as ``prodml-1152``.
    Time missing after `start` or before `end` is a gap too, and an id without a sample between
    them has a coverage of 0.

    Parameters
    ----------
    source, format, ids, start, end, storage_options, **options
        As for `read`.

    Returns
    -------
    Coverage
        With the tables ``channels``, ``segments``, ``gaps`` and ``rate_changes``.

    Examples
    --------
    >>> fast = sx.channel(np.arange(600), id="XX.A..HHZ", fs=20, start=0)
    >>> slow = sx.channel(np.arange(600), id="XX.A..HHZ", fs=10, start=45)
    >>> report = sx.coverage(sx.write([fast, slow], "a.mseed"))
    >>> report.gaps["duration"].tolist()
    [15.0]
    >>> report.rate_changes[["time", "fs_before", "fs_after"]]
                     time  fs_before  fs_after
    0 1970-01-01 00:00:45       20.0      10.0
    """
    sources = resolve(source, storage_options)
    limits = parse_file_limits(start, end)
    named = None if format is None else registry.by_name(format)
    check_options(named, ROLES, options)
    wanted = id_matcher(ids)
    found = visit_with(sources, named, lambda known, file: describe(known, file, options))
    pieces = []
    seen = set()
    for file, known, headers in found:
        for header in headers:
            seen.add(header.id)
            if wanted(header.id):
                pieces.append(Piece(file, known, header))
    if seen and not pieces:
        warn_of_no_id(sources[0].name, ids, seen)
    return report(sources[0].name, pieces, limits)


def describe(known: Format, file: File, options: Mapping[str, object]) -> list[Header]:
    """Give the headers of a file's channels, then brief ones for its nodal array, if any."""
    channels: list[Header] | None = None
    try:
        channels = call(known, "scan", file, options)
    except OtherContents:
        if not known.scan_array:
            raise
    arrays: list[Header] = []
    if channels is None:
        arrays = call(known, "scan_array", file, options)
    elif known.scan_array and len(channels) > 1:
        # A gather is an array too, if its traces are alike. Its faults were reported above.
        with contextlib.suppress(FormatError), silenced(file):
            arrays = call(known, "scan_array", file, options)
    headers = [*(channels or ()), *(_brief(header, known) for header in arrays)]
    for header in headers:
        header.samples = None
    return headers


@contextlib.contextmanager
def silenced(file: File) -> Iterator[None]:
    """Drop the warnings about a file that is scanned for the second time."""
    vars(file)["warn"] = lambda place, text: None
    try:
        yield
    finally:
        del vars(file)["warn"]


def report(name: str, pieces: list[Piece], limits: Limits) -> Coverage:
    """Sum up the pieces that `describe` gave for the source `name`."""
    window = window_in(pieces, limits)
    groups: dict[Any, list[Piece]] = {}
    for piece in _each_once(pieces):
        groups.setdefault((piece.header.id, piece.header.slot), []).append(piece)
    channels = []
    widths = []
    for (id, _), group in groups.items():
        layout = group[0].header.layout
        if layout:
            lots = sorted(by_rate(group), key=lambda lot: lot[0].header.start)
            group = [piece for lot in lots for piece in lot]
        recordings = assemble_within(group, window)
        is_regular = any(piece.header.rate and piece.header.size for piece in group)
        if recordings or is_regular:
            channels.append((id, [recording.times for recording in recordings]))
            widths.append(layout.count if layout else 1)
    if pieces and not any(axes for _, axes in channels):
        warn_of_no_sample(name, window)
    summary, *tables = coverage_tables(channels, window)
    return Coverage(summary.assign(width=np.array(widths, np.int64)), *tables)


def as_text(report: Coverage, most: int | None = None) -> str:
    """Lay the report out in plain text, with at most `most` channels."""
    rows = _rows(report, most)
    return "\n".join([_title(report), *(aligned([_COLUMNS, *rows]) if rows else ())])


def counted(counts: Mapping[str, int]) -> str:
    """Write "2 gaps, 1 overlap", leaving out what there is none of."""
    return ", ".join(f"{n:,} {thing}{'s' if n > 1 else ''}" for thing, n in counts.items() if n)


def _brief(header: Header, known: Format) -> Header:
    """Name an array, and put a digest in the place of its coordinates."""
    layout = header.layout
    assert layout is not None
    digest = hashlib.sha256(repr(layout.dims).encode())
    for key in GEOMETRY:
        if key in layout.coords:
            values = np.asarray(layout.coords[key])
            is_text = values.dtype.kind not in "biuf"
            digest.update(key.encode())
            digest.update(ascii(values.tolist()).encode() if is_text else values.astype("<f8").data)
    return dataclasses.replace(
        header,
        id=f"{known.name}-{layout.count}",
        slot=digest.hexdigest()[:16],
        attrs={"units": header.attrs.get("units", "")},
        layout=ArrayLayout(layout.dims, layout.count),
    )


def _each_once(pieces: list[Piece]) -> list[Piece]:
    """Count a gather as an array if it is wide, and otherwise as its channels."""
    widths = {id(p.source): p.header.layout.count for p in pieces if p.header.layout}
    gathers = widths.keys() & {id(p.source) for p in pieces if not p.header.layout}
    return [
        piece
        for piece in pieces
        if id(piece.source) not in gathers
        or bool(piece.header.layout) == (widths[id(piece.source)] > _WIDE)
    ]


def _title(report: Coverage) -> str:
    table = report.channels
    arrays = int((table["width"] > 1).sum())
    held = counted({"channel": len(table) - arrays, "nodal array": arrays})
    breaks = _breaks(table["gaps"].sum(), table["overlaps"].sum(), len(report.rate_changes))
    return f"{held}, {breaks}" if held else "No channels"


def _breaks(gaps: int, overlaps: int, changes: int) -> str:
    rest = counted({"overlap": overlaps, "rate change": changes})
    return (counted({"gap": gaps}) or "no gaps") + f", {rest}" * bool(rest)


def _rows(report: Coverage, most: int | None) -> list[tuple[str, ...]]:
    changes = report.rate_changes["channel"].value_counts()
    rows: list[tuple[str, ...]] = []
    for row in report.channels.iloc[:most].itertuples():
        if not row.samples:
            rows.append((printable(row.id), "", "", "", "0", "0%" * (row.coverage == 0), ""))
            continue
        rate = f"{row.fs:g}" if row.fs else "irregular"
        span = (format_time(row.start.value), format_time(row.end.value))
        shape = f"{row.samples:,}" + f" x {row.width:,} channels" * (row.width > 1)
        # Rounded down, so that 100% means that nothing is missing.
        share = f"{np.floor(row.coverage * 1e4 + 1e-9) / 100:g}%" if row.fs else ""
        breaks = _breaks(row.gaps, row.overlaps, changes.get(row.channel, 0))
        rows.append((printable(row.id), rate, *span, shape, share, breaks))
    hidden = len(report.channels) - len(rows)
    if hidden:
        rows.append((f"{hidden:,} more", *[""] * (len(_COLUMNS) - 1)))
    return rows
