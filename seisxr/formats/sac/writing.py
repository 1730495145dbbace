"""Writing SAC, one file a segment."""

from __future__ import annotations

import itertools
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO, Literal

import numpy as np
import xarray as xr

from seisxr.chunked.samples import stream
from seisxr.formats.common import losses
from seisxr.formats.contract import Target
from seisxr.formats.sac import alphanumeric as text_form
from seisxr.formats.sac import carrying, header
from seisxr.formats.sac.composing import NAME, Remarks, compose
from seisxr.model.channel import label_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.events import SeisEvent
from seisxr.model.spans import Span, rows_by_segment, rows_of
from seisxr.model.station.locations import GeoLoc
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed


def write(
    channels: Sequence[xr.DataArray],
    target: Target,
    *,
    version: Literal[6, 7] | None = None,
    byte_order: Literal["little", "big"] = "little",
    alphanumeric: bool = False,
) -> None:
    """Write a file for each segment. docs/formats/mseed-sac.md has the names and options."""
    _write([(da, None) for da in channels], target, version, byte_order, alphanumeric)


def write_events(
    events: Sequence[SeisEvent],
    target: Target,
    *,
    version: Literal[6, 7] | None = None,
    byte_order: Literal["little", "big"] = "little",
    alphanumeric: bool = False,
) -> None:
    """Write a file for each segment, with its event and its picks in the header."""
    empty = [event.hdr.id for event in events if not len(event.data)]
    if empty:
        cause = f"{len(empty)} event(s) have no channels, such as {empty[0]!r}"
        if len(empty) == len(events):
            raise SeisValueError(f"Cannot write SAC: {cause}. Write QuakeML.")
        warn(f"SAC holds events only with their waveforms: {cause}, and were left out.")
    pairs = [(da, event) for event in events for da in event.data]
    _write(pairs, target, version, byte_order, alphanumeric)


def _write(
    pairs: Sequence[tuple[xr.DataArray, SeisEvent | None]],
    target: Target,
    version: int | None,
    byte_order: str,
    alphanumeric: bool,
) -> None:
    if version not in (None, 6, 7) or byte_order not in ("little", "big"):
        raise SeisValueError("For SAC, version is 6 or 7, and byte_order 'little' or 'big'.")
    channels = losses.with_samples(NAME, (da for da, _ in pairs))
    events = [event for da, event in pairs if da.size]
    others = any(not isinstance(da.attrs["loc"], GeoLoc | None) for da in channels)
    losses.warn_of_lost_fields(NAME, channels, "resp", *["loc"] * others)
    remarks = Remarks()
    timelines = []
    headers = []
    for da, event in zip(channels, events, strict=True):
        timeline = losses.regular(NAME, da)
        rows = rows_of(da.attrs["misc"], carrying.KEY)
        if target.is_folder:
            timeline = _split_between_events(timeline, rows)
        chosen = rows_by_segment(rows, timeline)
        _report_unused(da, timeline, rows, chosen, remarks)
        own = []
        for row, (first, stop) in zip(chosen, itertools.pairwise(timeline.bounds), strict=True):
            old = carrying.carried_fields(da.attrs["misc"], row)
            segment = timeline.part(int(first), int(stop))
            own.append(compose(da, segment, old, event, version, remarks))
        timelines.append(timeline)
        headers.append(own)
    remarks.tell()
    starts = [start for timeline in timelines for start in timeline.starts.tolist()]
    names = iter(_file_names([fields for group in headers for fields in group], starts, target))
    order = None if alphanumeric else "<" if byte_order == "little" else ">"
    pieces = _segment_blocks(channels, timelines)
    for (number, segment), blocks in itertools.groupby(pieces, lambda piece: piece[0]):
        with target.open(next(names)) as file:
            write_file(file, headers[number][segment], (block for _, block in blocks), order)


def _split_between_events(timeline: Timeline, rows: Sequence[Span]) -> Timeline:
    """Cut where a file with one event was joined to the next file, with another."""
    half = int(timeline.period / 2)
    edges = set(timeline.bounds.tolist())
    for (_, end, earlier), (start, _, later) in itertools.pairwise(rows):
        if abs(start - end) <= half and carrying.event_of(earlier) != carrying.event_of(later):
            inside = np.flatnonzero((timeline.starts < start) & (timeline.ends > start - half))
            cuts = timeline.bounds[inside] + timeline.count_before(start - half, inside)
            edges.update(cuts.tolist())
    if len(edges) == len(timeline.bounds):
        return timeline
    bounds = np.array(sorted(edges))
    segments = timeline.segment_of(bounds[:-1])
    return timeline.runs(segments, bounds[:-1] - timeline.bounds[segments], np.diff(bounds))


def _report_unused(
    da: xr.DataArray,
    timeline: Timeline,
    rows: Sequence[Span],
    chosen: Sequence[Span | None],
    remarks: Remarks,
) -> None:
    """Say so if an event or a pick of these samples gets into no file."""
    if rows and not all(chosen):
        message = "No SAC header of {} covers a segment, so its file has no event or picks. "
        remarks.add(message + "xr.concat keeps only the first one's: join with .seis.merge.", da)
    used = {id(row) for row in chosen}
    written = [carrying.event_of(row[2]) for row in chosen if row]
    half = int(timeline.period / 2)
    for row in rows:
        if id(row) in used or not timeline.within(row[0], row[1] - half)[1].any():
            continue
        event = carrying.event_of(row[2])
        if event and event not in written:
            message = "A SAC file holds one event, but a segment of {} was joined from several. "
            remarks.add(message + "It has the header of the longest. Write them apart.", da)
            return


def _file_names(
    headers: list[dict[str, Any]], starts: list[int], target: Target
) -> list[str | None]:
    if not target.is_folder:
        if len(headers) == 1:
            return [None]
        stem, ending = os.path.splitext(os.path.basename(target.name))
        digits = len(str(len(headers)))
        warn(
            f"A SAC file holds one segment, so {target.name} became {len(headers)} numbered files."
        )
        return [f"{stem}.{n:0{digits}d}{ending}" for n in range(1, len(headers) + 1)]
    names: list[str | None] = []
    copies: dict[str, int] = {}
    for fields, start in zip(headers, starts, strict=True):
        stamp = "{:04d}.{:03d}.{:02d}.{:02d}.{:02d}.{:03d}".format(
            *carrying.reference_fields(start).values()
        )
        stem = ".".join([stamp, *(fields[name] for name in header.ID_FIELDS), "R"])
        copies[stem.lower()] = copy = copies.get(stem.lower(), 0) + 1
        names.append(f"{stem}.SAC" if copy == 1 else f"{stem}.{copy}.SAC")
    return names


def _segment_blocks(
    channels: Sequence[xr.DataArray], timelines: Sequence[Timeline]
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """Yield float32 samples in order, each block with its channel's and segment's number."""
    rounded: dict[str, None] = {}
    for number, position, block in stream([da.data for da in channels]):
        samples, is_exact = losses.cast(block, np.float32)
        if not is_exact:
            rounded[label_of(channels[number])] = None
        bounds = timelines[number].bounds - position
        for segment in range(bounds.searchsorted(0, "right") - 1, bounds.searchsorted(len(block))):
            piece = samples[max(bounds[segment], 0) : bounds[segment + 1]]
            if len(piece):
                yield (number, segment), piece
    if rounded:
        warn(f"SAC holds float32, so samples of {listed(rounded)} were rounded.")


def write_file(
    file: BinaryIO, fields: dict[str, Any], blocks: Iterable[np.ndarray], order: str | None
) -> None:
    """Write binary in the byte `order`, or text if it is None."""
    lowest = np.nan
    highest = np.nan
    total = 0.0
    kept = []
    file.seek(header.SIZE if order else 0)
    for block in blocks:
        lowest = np.fmin.reduce(block, initial=lowest)
        highest = np.fmax.reduce(block, initial=highest)
        total += block.sum(dtype=np.float64)
        if order:
            file.write(np.ascontiguousarray(block, order + "f4").data)
        else:
            kept.append(block)
    summary = {"depmin": lowest, "depmax": highest, "depmen": total / fields["npts"]}
    fields = fields | {k: v if np.isfinite(v) else header.UNSET for k, v in summary.items()}
    footer = [float(fields.get(name, header.UNSET)) for name in header.FOOTER]
    footer = footer if fields["nvhdr"] == 7 else []
    if order:
        file.write(struct.pack(f"{order}{len(footer)}d", *footer))
        file.seek(0)
        file.write(header.pack(fields, order))
    else:
        body = text_form.format_numbers(np.concatenate(kept)) + "".join(f"{v!r}\n" for v in footer)
        file.write((text_form.format_header(fields) + body).encode())
