"""Events in a format that keeps every attribute: each channel carries its event's header."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence

import xarray as xr

from seisxr.formats.contract import EventRecord, File, Header, Target
from seisxr.model.channel import channel
from seisxr.model.errors import OtherContents
from seisxr.model.events import SeisEvent, SeisHdr, SeisSrc

# Stored data holds these names. The first is (position in the list, header, source).
_EVENT = "event"
_STAND_IN = "event_has_no_channels"


def read_events(scan: Callable[[File], Iterable[Header]], file: File) -> Iterator[EventRecord]:
    """Read events with a format's `scan`."""
    return from_headers(file, scan(file))


def write_events(write: Callable[..., None], events: Sequence[SeisEvent], target: Target) -> None:
    """Write events with a format's `write`."""
    write(as_channels(events), target)


def as_channels(events: Sequence[SeisEvent]) -> list[xr.DataArray]:
    """Give the channels to store. An event that has none gets an empty one."""
    channels = []
    for number, event in enumerate(events):
        hdr = event.hdr
        short = hdr.replace(quakeml=None)  # that is large, so only the first channel has it
        for da in list(event.data) or [channel().assign_attrs({_STAND_IN: True})]:
            channels.append(da.assign_attrs({_EVENT: (number, hdr, event.source)}))
            hdr = short
    return channels


def from_headers(file: File, headers: Iterable[Header]) -> Iterator[EventRecord]:
    """Undo `as_channels`."""
    groups: dict[int, tuple[SeisEvent, list[Header]]] = {}
    for header in headers:
        attrs = dict(header.attrs)
        match attrs.pop(_EVENT, None):
            case (int(number), SeisHdr() as hdr, SeisSrc() as source):
                _, members = groups.setdefault(number, (SeisEvent(hdr, source), []))
                if hdr.quakeml is not None:
                    groups[number] = (SeisEvent(hdr, source), members)
            case _:
                cause = "it was not written as part of an event. Use sx.read."
                raise OtherContents(*file.error(header.id or "a channel", cause).args)
        if not attrs.get(_STAND_IN):
            members.append(dataclasses.replace(header, attrs=attrs))
    return (EventRecord(*groups[number]) for number in sorted(groups))
