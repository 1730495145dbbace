"""`read_events`."""

from __future__ import annotations

import dataclasses
import itertools
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisxr.formats.contract import EventRecord, Format
from seisxr.io.assemble import stored
from seisxr.io.assemble.channels import Piece, assemble
from seisxr.io.assemble.request import find_pieces
from seisxr.io.files.scanning import visit
from seisxr.io.files.sources import Source, SourceLike, filesystem, is_url, public_name, resolve
from seisxr.model.events import PhaseCat, SeisEvent
from seisxr.model.events.event import NO_SOURCE, PickedChannels, channel_facts
from seisxr.model.notes import make_note
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData

_SAME_ORIGIN = np.timedelta64(10, "ms")  # float32 seconds hold a time of day this well


@dataclass
class _Found:
    """An event whose waveforms are still in their files."""

    event: SeisEvent
    pieces: list[Piece]


def read_events(
    source: SourceLike,
    format: str | None = None,
    *,
    lazy: bool = False,
    storage_options: Mapping[str, object] | None = None,
    **options: object,
) -> list[SeisEvent]:
    """Read events, with their picks and any waveforms that are stored with them.

    Parameters
    ----------
    source, format, storage_options, **options
        As for `read`.
    lazy : bool, default False
        Give the waveforms as dask arrays, as `open` does.

    Returns
    -------
    list of SeisEvent
        In the order of the files. SAC files that state the same event give one.

    Examples
    --------
    >>> _ = sx.write(sx.SeisHdr("e1", "2024-03-01", sx.EQLoc(46.2, -122.2, 3)), "events.xml")
    >>> sx.read_events("events.xml")[0].hdr.loc
    EQLoc(lat=46.2, lon=-122.2, dep=3.0)
    """
    found: list[_Found] = []
    partial: dict[Hashable, list[_Found]] = {}
    for origin, known, items in _visit(resolve(source, storage_options), format, options):
        note = make_note("+source", f"read {known.name}: {origin.name}")
        for item in items:
            record = item if isinstance(item, EventRecord) else EventRecord(item)
            event = _with_history(record.event, origin.name, note)
            pieces = [Piece(origin, known, header) for header in record.headers]
            for other in _beside(origin, record.beside):
                shared = {key: options[key] for key in options.keys() & {"full"}}
                pieces += find_pieces([other], None, None, shared, keep=not lazy)
            siblings = partial.setdefault(_identity(event), []) if record.is_partial else []
            same = next((f for f in siblings if _same_time(f.event, event)), None)
            if same:
                same.event = _joined(same.event, event)
                same.pieces += pieces
            else:
                found.append(_Found(event, pieces))
                siblings.append(found[-1])
    return _with_waveforms(found, lazy)


def _visit(
    sources: Sequence[Source], format: str | None, options: Mapping[str, object]
) -> Iterator[tuple[Source, Format, list[Any]]]:
    """Read each file's events. A waveform file gives way to one beside it that describes it."""
    listed = {source.location for source in sources}
    for origin, known, items in visit(sources, format, "read_events", options):
        names = [name for item in items for name in getattr(item, "described_in", ())]
        others = list(_beside(origin, names))
        if not others:
            yield origin, known, items
        elif not any(other.location in listed for other in others):
            yield from visit(others, format, "read_events", options)


def _with_history(event: SeisEvent, name: str, note: str) -> SeisEvent:
    """Say where a header and a source came from, unless they have a history of their own."""
    hdr = event.hdr
    source = event.source
    if not hdr.src:
        hdr = dataclasses.replace(hdr, src=name, notes=(*hdr.notes, note))
    if not source.src and source != NO_SOURCE:
        source = dataclasses.replace(source, src=name, notes=(*source.notes, note))
    return SeisEvent(hdr, source, event.data)


def _beside(source: Source, names: Sequence[str]) -> Iterator[Source]:
    """Yield the first of the named files that lies in the folder of `source`."""
    if not source.location:
        return
    for name in map(os.path.basename, names):
        if is_url(source.location):
            url = f"{source.location.rpartition('/')[0]}/{name}"
            fs, path = filesystem(url, source.options)
            if fs.isfile(path):
                yield Source(public_name(url), url, source.options)
                return
        elif os.path.isfile(path := os.path.join(os.path.dirname(source.location), name)):
            yield Source(os.path.join(os.path.dirname(source.name), name), path)
            return


def _identity(event: SeisEvent) -> Hashable:
    return dataclasses.replace(event.hdr, ot=None), event.hdr.ot is None


def _same_time(first: SeisEvent, second: SeisEvent) -> bool:
    ours = first.hdr.ot
    theirs = second.hdr.ot
    return ours is None or theirs is None or bool(abs(ours - theirs) <= _SAME_ORIGIN)


def _joined(first: SeisEvent, second: SeisEvent) -> SeisEvent:
    """Add the picks of `second`. They keep their times, though the origins differ a little."""
    ours = first.hdr.ot
    theirs = second.hdr.ot
    shift = 0.0 if ours is None or theirs is None else (theirs - ours) / np.timedelta64(1, "s")

    def moved(phases: PhaseCat) -> PhaseCat:
        return PhaseCat(
            (name, phase if phase.tt is None else phase.replace(tt=round(phase.tt + shift, 6)))
            for name, phase in phases.items()
        )

    added = [{**attrs, "pha": moved(attrs["pha"])} for attrs in channel_facts(second)]
    return first.replace(data=PickedChannels([*channel_facts(first), *added]))


def _with_waveforms(found: Sequence[_Found], lazy: bool) -> list[SeisEvent]:
    collections = with_samples([assemble(item.pieces, (None, None)) for item in found], lazy)
    pairs = zip(found, collections, strict=True)
    return [item.event.with_data(data) if len(data) else item.event for item, data in pairs]


def with_samples(groups: Sequence[Sequence[Record]], lazy: bool) -> list[SeisData]:
    """Give each group of recordings as a collection. All are read together, on all cores."""
    records = [record for group in groups for record in group]
    channels = iter(records if lazy else stored.loaded(records))
    return [SeisData._of(itertools.islice(channels, len(group))) for group in groups]
