"""Bringing the metadata of a station up to date with what is written.

Epochs that someone stated are never changed for the sake of samples. In the time that they leave
free, the fields of the samples become *derived* epochs, which carry a comment that says so. Those
are redrawn at each write, so that they neither overlap nor pile up.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from seisxr.formats.asdf.placing import Channel, Plan
from seisxr.formats.asdf.stations import Part, Station
from seisxr.formats.asdf.traces import Trace
from seisxr.formats.common import xml
from seisxr.formats.stations.epochs import date, make_epoch
from seisxr.formats.stations.stationxml import from_stationxml
from seisxr.formats.stations.stationxml_writing import (
    merge_stationxml,
    to_stationxml,
    with_creation_dates,
)
from seisxr.model.station import transfer
from seisxr.model.station.epochs import CALIBRATION, Epoch, is_corrected, known_fields
from seisxr.model.station.locations import GeoLoc
from seisxr.model.station.responses import GenResp
from seisxr.model.station.verbatim import STATIONXML, stationxml_of
from seisxr.model.time.syntax import parse_time
from seisxr.model.values import equal_values

DERIVED = "The dates of this epoch are those of the samples written by seisxr."  # stored in files

_MICROSECOND = 1000


class _Span(NamedTuple):
    """A derived epoch."""

    start: int  # ns
    stop: int  # not included
    fields: dict[str, Any]
    attrs: Mapping[str, Any]  # for its name, rate and details


class _Claim(NamedTuple):
    """What a channel says about some samples of a trace."""

    channel: Channel
    trace: Trace
    first: int
    stop: int
    shared: Mapping[str, Any] | None  # the part for StationXML, as it reads back from there

    @property
    def span(self) -> _Span:
        assert self.shared is not None
        start = self.trace.time(self.first)
        stop = self.trace.time(self.stop)
        start, stop = (time - time % _MICROSECOND for time in (start, stop))
        return _Span(start, max(stop, start + _MICROSECOND), known_fields(self.shared), self.shared)


def is_informative(channel: Channel) -> bool:
    """Tell whether a channel has any metadata to be kept."""
    return bool(_fields(channel))


def shared_fields(channel: Channel) -> dict[str, Any]:
    """Give the fields that describe the instrument, and so belong in StationXML."""
    attrs = channel.da.attrs
    fields = known_fields(attrs)
    if not isinstance(attrs["loc"], GeoLoc) and (channel.is_of_array or "loc" in fields):
        return {}  # a point on a fibre or a grid is no station
    is_general = any(isinstance(stage, GenResp) for stage in transfer.stages_of(attrs["resp"]))
    if is_general or _is_physical(attrs):
        return {key: fields[key] for key in fields.keys() - CALIBRATION}
    return fields


def merged(
    old: Station, stated: Sequence[xr.DataArray], channels: Sequence[Channel], plan: Plan
) -> tuple[Station, set[str]]:
    """Add epochs and the fields of channels. Also name the ids that StationXML contradicts."""
    if not (stated or channels):
        return old, set()
    claims = list(_claims(channels, plan))
    document = _document(old, [_as_stated(da) for da in stated], claims, plan)
    new = Station(old.name, document, dict(old.additions))
    contradicted = set()
    for claim in claims:
        own = _fields(claim.channel)
        shared = known_fields(claim.shared) if claim.shared else {}
        parts = [p for p in new.parts(claim.trace) if p.first < claim.stop and claim.first < p.stop]
        missing: dict[str, Any] = {}
        for keys in (CALIBRATION, *((key,) for key in own.keys() - set(CALIBRATION))):
            if keys[0] in own and not all(_says(p.fields, keys, own, shared) for p in parts):
                missing |= {key: own[key] for key in keys}
        if missing:
            if missing.keys() & shared.keys() and not _is_described(new, claim, shared):
                contradicted.add(claim.trace.id)
            new.add(claim.trace, Part(claim.first, claim.stop, missing))
    return new, contradicted


def _is_physical(attrs: Mapping[str, Any]) -> bool:
    """Tell samples that are no longer an instrument's counts."""
    return is_corrected(attrs["notes"]) or (attrs["gain"] == 1 and transfer.is_flat(attrs["resp"]))


def _fields(channel: Channel) -> dict[str, Any]:
    attrs = channel.da.attrs
    fields = known_fields(attrs) | dict(channel.own)
    if is_corrected(attrs["notes"]):  # even a gain of 1 without units must not be replaced
        fields |= {key: attrs[key] for key in CALIBRATION}
    return fields | ({"name": attrs["name"]} if attrs["name"] else {})


def _says(
    fields: Mapping[str, object], keys: Sequence[str], *choices: Mapping[str, object]
) -> bool:
    return any(
        all(key in fields and key in c and equal_values(fields[key], c[key]) for key in keys)
        for c in choices
    )


def _is_described(station: Station, claim: _Claim, shared: Mapping[str, object]) -> bool:
    parts = (p for p in station.described(claim.trace) if p.first < claim.stop)
    return all(_says(p.fields, list(shared), shared) for p in parts if claim.first < p.stop)


def _claims(channels: Sequence[Channel], plan: Plan) -> Iterator[_Claim]:
    epochs = {
        number: _epoch(channel.id, None, None, channel.da.attrs, fields)
        for number, channel in enumerate(channels)
        if (fields := shared_fields(channel))
    }
    # One at a time, since a document groups its channels and so changes their order.
    read_back = {
        number: from_stationxml(to_stationxml([epoch], quiet=True), quiet=True)[0]
        for number, epoch in epochs.items()
    }
    for number, channel in enumerate(channels):
        shared = read_back[number].attrs if number in read_back else None
        begun = set()
        for _, size, trace, offset in channel.runs:
            if plan.new.get(trace) is not channel:
                yield _Claim(channel, trace, offset, offset + size, shared)
            elif trace not in begun:  # with any NaN around its samples
                begun.add(trace)
                yield _Claim(channel, trace, 0, trace.size, shared)


def _epoch(
    id: str, start: Any, end: Any, attrs: Mapping[Any, Any], fields: Mapping[str, Any]
) -> xr.DataArray:
    misc = {key: attrs["misc"][key] for key in attrs["misc"].keys() & {"sensitivity_frequency"}}
    comments: Iterable[str] = ()
    kept = stationxml_of(attrs)
    if kept is not None:
        details: dict[str, Any] = dict(kept.details) or attrs["misc"]
        misc = details | misc
        comments = details.get("comments", ())
        fields = {**fields, STATIONXML: kept}
    misc["comments"] = (*(comment for comment in comments if comment != DERIVED), DERIVED)
    return make_epoch(
        id.split("."), start, end, attrs["fs"], name=attrs["name"], misc=misc, **fields
    )


def _is_derived(epoch: Epoch) -> bool:
    is_closed = None not in epoch.attrs["epoch"]
    return is_closed and DERIVED in epoch.attrs["misc"].get("comments", ())


def _as_stated(da: xr.DataArray) -> xr.DataArray:
    """An epoch that the user hands over is a stated one, wherever it came from."""
    misc = da.attrs["misc"]
    comments = misc.get("comments")
    if not isinstance(comments, list | tuple):
        return da
    return da.assign_attrs(misc=misc | {"comments": [c for c in comments if c != DERIVED]})


def _document(
    old: Station, stated: Sequence[xr.DataArray], claims: Iterable[_Claim], plan: Plan
) -> bytes | None:
    before = {
        id: [_Span(e.start, parse_time(e.attrs["epoch"][1]), e.fields, e.attrs) for e in derived]
        for id, epochs in old.epochs.items()
        if (derived := sorted(filter(_is_derived, epochs), key=lambda epoch: epoch.start))
    }
    document = _extended(_without_derived(old) if before else old.document, stated, old.name)
    taken = (Station(old.name, document) if stated else old).epochs
    after = dict(before)
    for claim in claims:
        if claim.shared is not None:
            span = claim.span
            id = claim.trace.id
            is_alone = plan.during(id, span.start, span.stop - 1) == [claim.trace]
            after[id] = _painted(after.get(id, []), span, is_alone)
    for id, spans in after.items():
        for epoch in taken.get(id, ()):
            if not _is_derived(epoch):
                stop = epoch.end - epoch.end % _MICROSECOND
                spans = [piece for span in spans for piece in _outside(span, epoch.start, stop)]
        after[id] = spans
    if not stated and _outline(after) == _outline(before):
        return old.document
    epochs = [
        _epoch(id, date(span.start), date(span.stop), span.attrs, span.fields)
        for id, spans in after.items()
        for span in spans
    ]
    return _extended(document, epochs, old.name)


def _extended(document: bytes | None, epochs: Sequence[xr.DataArray], name: str) -> bytes | None:
    if not epochs:
        return document
    if document is None:
        return with_creation_dates(to_stationxml(epochs, quiet=True), name)
    extended = merge_stationxml(document, epochs, name, quiet=True)
    return document if extended is document else with_creation_dates(extended, name)


def _without_derived(station: Station) -> bytes:
    from lxml import etree

    root = xml.parse(xml.in_memory(station.document or b"", station.name), comments=True)
    for channel in root.findall("{*}Network/{*}Station/{*}Channel"):
        comments = [value.text for value in channel.iterfind("{*}Comment/{*}Value")]
        if DERIVED in comments and channel.get("startDate") and channel.get("endDate"):
            channel.getparent().remove(channel)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _painted(spans: list[_Span], new: _Span, overrules: bool) -> list[_Span]:
    """Lay a span over others. Unless it `overrules` them, it only fills in what they lack."""
    pieces = []
    free = [new]
    for old in spans:
        pieces += _outside(old, new.start, new.stop)
        start = max(old.start, new.start)
        stop = min(old.stop, new.stop)
        if start < stop:
            under, over = (old, new) if overrules else (new, old)
            pieces.append(_Span(start, stop, under.fields | over.fields, over.attrs))
            free = [piece for span in free for piece in _outside(span, start, stop)]
    fused: list[_Span] = []
    for span in sorted(pieces + free, key=lambda span: span.start):
        if fused and _facts(fused[-1]) == _facts(span):
            fused[-1] = fused[-1]._replace(stop=span.stop)
        else:
            fused.append(span)
    return fused


def _outside(span: _Span, start: int, stop: int) -> list[_Span]:
    if stop <= max(start, span.start) or span.stop <= start:
        return [span]
    pieces = (span._replace(stop=start), span._replace(start=stop))
    return [piece for piece in pieces if piece.start < piece.stop]


def _facts(span: _Span) -> tuple[Any, ...]:
    return span.fields, span.attrs["fs"]


def _outline(spans: Mapping[str, list[_Span]]) -> list[Any]:
    return [(id, s.start, s.stop, _facts(s)) for id in sorted(spans) for s in spans[id]]
