"""Matching the rows of a list of stations, which lack some codes, to the channels of data."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

from seisxr.model.channel import Attrs
from seisxr.model.ids import split_id
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.station.verbatim import STATIONXML

Codes = tuple[str, ...]

_ANY = "*"
_ORIENTATION = ("az", "inc")


def for_channels(meta: SeisData, records: Sequence[Record]) -> SeisData:
    """Add epochs for the channels that have none under their own id, from those of stations."""
    epochs = list(meta._records)
    partial: dict[Codes, list[Record]] = {}
    for epoch in epochs:
        codes = split_id(epoch.id)
        if codes and codes[1] and (not codes[3] or _ANY in codes):
            pattern = codes if codes[3] else tuple(code or _ANY for code in codes)
            partial.setdefault(_plain(pattern), []).append(epoch)
    if not partial or any(record.ndim not in (1, 2) for record in records):
        return meta
    done = {epoch.id for epoch in epochs}
    for channel in channels_of([Record.of(record.outline()) for record in records]):
        id = channel.id.replace(".--.", "..")
        if id in done:
            continue
        done.add(id)
        matches = next((partial[key] for key in _patterns(id) if key in partial), [])
        for epoch in matches:
            epochs.append(epoch.with_attrs(_adapted(epoch.attrs, channel.attrs, id)))
    return SeisData._of(epochs)


def _plain(codes: Codes) -> Codes:
    """Spreadsheets drop the zeros before a number, and people type in either case."""
    return tuple(code.lstrip("0") or "0" if code.isdigit() else code.upper() for code in codes)


def _patterns(id: str) -> Iterator[Codes]:
    """Yield the keys that fit a channel, the most exact first."""
    network, station, location, channel = _plain(split_id(id) or ("", id, "", ""))
    for own in itertools.product((channel, _ANY), (network, _ANY), (location, _ANY)):
        yield own[1], station, own[2], own[0]


def _adapted(epoch: Attrs, channel: Attrs, id: str) -> Attrs:
    """Give a station's epoch a channel's id. The channel still points as it did."""
    attrs = {key: value for key, value in epoch.items() if key != STATIONXML}
    attrs["id"] = id
    loc = attrs["loc"]
    for key in _ORIENTATION:
        if getattr(loc, key, 0) is None:
            loc = dataclasses.replace(loc, **{key: getattr(channel["loc"], key, None)})
    attrs["loc"] = loc
    return attrs
