"""Reading waveforms, station metadata and events."""

from __future__ import annotations

import fnmatch
import functools
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

import numpy as np
import xarray as xr

from seisxr.formats import quakeml
from seisxr.formats.asdf import contents, samples
from seisxr.formats.asdf.stations import Part, Station, read_station
from seisxr.formats.asdf.traces import Trace
from seisxr.formats.common import hdf5
from seisxr.formats.contract import EventRecord, File, Header
from seisxr.formats.stations.stationxml import from_stationxml
from seisxr.model.errors import FormatError, SeisTypeError, warn
from seisxr.model.station.transfer import poles_and_zeros
from seisxr.model.time.timeline import Timeline

Patterns = str | Iterable[str] | None

_SHOWN = 5


def scan(
    file: File,
    *,
    tag: Patterns = None,
    event_id: Patterns = None,
    meta: bool = True,
    simple: bool = False,
) -> Iterator[Header]:
    """Describe the traces with a matching tag and event.

    With `meta` they get the metadata in force, and with `simple` its response is one `PZResp`.
    """
    contents.require_asdf(file)
    is_wanted = matcher("event_id", event_id)
    seen = set[str]()
    unwanted = set[str]()

    def is_chosen(trace: Trace) -> bool:
        seen.update(ids := _event_ids(trace))
        return event_id is None or any(map(is_wanted, ids))

    yield from (header for _, header in _headers(file, tag, is_chosen, meta, simple, unwanted))
    if event_id is not None and not any(map(is_wanted, seen)):
        _warn_of_no_match(file, "event_id", event_id, seen)
    yield from (Header(id, 0, Fraction(0), 0, np.dtype("f4")) for id in unwanted)


def read(file: File, where: tuple[str, int], window: slice, out: np.ndarray) -> None:
    """Read a window of the part of a trace that starts at some sample."""
    from h5py import h5d

    path, first = where
    with hdf5.explaining(file, path):
        dataset = h5d.open(hdf5.root(file).id, path.encode())
        samples.read(file, dataset, first + window.start, out)


def read_meta(file: File) -> Iterator[xr.DataArray]:
    """Give an empty channel for each epoch in the StationXML of every station."""
    contents.require_asdf(file)
    for station in contents.stations(file):
        path = f"Waveforms/{station}/{contents.STATIONXML}"
        document = contents.document(file, path)
        if document:
            yield from from_stationxml(document, f"{file.name}: {path}")


def read_events(
    file: File,
    *,
    event_id: Patterns = None,
    tag: Patterns = None,
    waveforms: bool = True,
    meta: bool = True,
    simple: bool = False,
    full: bool = False,
) -> list[EventRecord]:
    """Give the events with a matching id and, with `waveforms`, the traces that name them."""
    contents.require_asdf(file)
    document = contents.document(file, contents.QUAKEML)
    name = f"{file.name}: {contents.QUAKEML}"
    every = quakeml.from_bytes(document, name, full=full) if document else []
    is_wanted = matcher("event_id", event_id)
    events = [event for event in every if is_wanted(event.hdr.id)]
    if event_id is not None and not events:
        _warn_of_no_match(file, "event_id", event_id, {event.hdr.id for event in every})
    found: dict[str, list[Header]] = {event.hdr.id: [] for event in events}
    if waveforms and events:

        def owners(trace: Trace) -> set[str]:
            return found.keys() & _event_ids(trace)

        for trace, header in _headers(file, tag, owners, meta, simple, set()):
            for id in owners(trace):
                found[id].append(header)
    return [EventRecord(event, found[event.hdr.id]) for event in events]


def matcher(option: str, patterns: Patterns) -> Callable[[str], bool]:
    """Make a test for names from one pattern or several. None matches every name."""
    if patterns is None:
        return lambda name: True
    given = list(patterns) if isinstance(patterns, list | tuple | set | np.ndarray) else [patterns]
    if not all(isinstance(pattern, str) for pattern in given):
        raise SeisTypeError(f"{option} must be text or a list of text, not {patterns!r}.")
    return functools.cache(
        lambda name: name in given or any(fnmatch.fnmatchcase(name, str(p)) for p in given)
    )


def listed(names: Iterable[str]) -> str:
    """Show a few of many names."""
    ordered = sorted(set(names))
    return ", ".join(ordered[:_SHOWN]) + ", ..." * (len(ordered) > _SHOWN)


def _event_ids(trace: Trace) -> set[str]:
    """ObsPy puts a prefix before an id in QuakeML that has none, but not in the attribute."""
    ids = trace.links.get("event_ids", ())
    return {*ids, *(f"smi:local/{id}" for id in ids if ":" not in id)}


def _headers(
    file: File,
    tag: Patterns,
    is_chosen: Callable[[Trace], object],
    meta: bool,
    simple: bool,
    unwanted: set[str],
) -> Iterator[tuple[Trace, Header]]:
    """Describe the chosen traces. The ids that the caller did not ask for go to `unwanted`."""
    has_tag = matcher("tag", tag)
    tags = set[str]()
    doubts = dict[str, set[str]]()

    def is_wanted(id: str, tag: str) -> bool:
        tags.add(tag)
        is_asked_for = file.wants(id)
        if not is_asked_for:
            unwanted.add(id)
        return is_asked_for and has_tag(tag)

    total = 0
    as_poles = functools.cache(lambda resp: poles_and_zeros(resp) or resp)
    for name in contents.stations(file):
        chosen = [t for t in contents.traces_of(file, name, is_wanted) if t.size and is_chosen(t)]
        total += sum(trace.size * trace.dtype.itemsize for trace in chosen)
        hdf5.require_plausible(file, "Waveforms", (total,), np.dtype(np.uint8))
        station = _usable_station(file, name) if meta and chosen else Station(name)
        for trace in chosen:
            for part in station.parts(trace):
                if part.doubt:
                    doubts.setdefault(part.doubt, set()).add(trace.id)
                if simple and part.fields.get("resp"):
                    part.fields["resp"] = as_poles(part.fields["resp"])
                yield trace, _header(trace, part)
    if tags and not any(map(has_tag, tags)):
        _warn_of_no_match(file, "tag", tag, tags)
    for doubt, ids in doubts.items():
        file.warn(contents.STATIONXML, doubt.format(listed(ids)))


def _usable_station(file: File, name: str) -> Station:
    station = read_station(file, name)
    try:
        station.epochs  # noqa: B018
    except FormatError as error:
        warn(f"{error} The traces of {name} are read without it.")
        return Station(station.name, None, station.additions)
    return station


def _header(trace: Trace, part: Part) -> Header:
    misc = {**part.fields.get("misc", {}), "tag": trace.tag, **trace.links}
    header = Header(
        trace.id,
        trace.time(part.first),
        trace.rate,
        part.stop - part.first,
        trace.dtype,
        (trace.path, part.first),
        part.fields | {"misc": misc},
        slot=(trace.tag, *trace.links.items()),
    )
    if part.first:  # this keeps the part of a nanosecond
        header.times = Timeline(trace.rate, trace.start, trace.size).part(part.first, part.stop)
    return header


def _warn_of_no_match(file: File, option: str, patterns: Patterns, seen: set[str]) -> None:
    file.warn(option, f"nothing matches {patterns!r}. The file has {listed(seen) or 'none'}.")
