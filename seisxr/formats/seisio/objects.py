"""The types of object in a file of version 0.50 or later."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from seisxr.formats.contract import Header
from seisxr.formats.seisio import arrays, channels, events, instruments
from seisxr.formats.seisio.cursor import Codec, Cursor
from seisxr.model.events import SeisEvent

# Our classes have SeisIO's names.
VALUES: dict[str, Codec] = {k.__name__: v for k, v in (instruments.CODECS | events.CODECS).items()}
SINGLE = ("EventChannel", "SeisChannel", "NodalChannel")

_FAMILIES = {
    0x20474330: " ".join(SINGLE),
    0x20474430: "EventTraceData SeisData NodalData",
    0x20495030: "GenLoc GeoLoc UTMLoc XYLoc NodalLoc",
    0x20495230: "GenResp PZResp64 PZResp CoeffResp MultiStageResp",
    0x20504330: "PhaseCat",
    0x20534530: "SeisEvent",
    0x20534830: "SeisHdr",
    0x20535030: "SeisPha",
    0x20535330: "SeisSrc",
    0x20535430: "SourceTime",
    0x45514C30: "EQLoc",
    0x45514D30: "EQMag",
}
KINDS = {
    k: name for first, names in _FAMILIES.items() for k, name in enumerate(names.split(), first)
}
CODES = {name: code for code, name in KINDS.items()}


class Stored(NamedTuple):
    """An object whose samples are still in the file."""

    kind: str
    value: Any = None  # a value, or an event without its channels
    headers: Sequence[Header] = ()
    array: Header | None = None  # the same channels as one array


def read_object(cursor: Cursor, kind: str) -> Stored:
    """Read all of an object but its samples."""
    if kind in VALUES:
        return Stored(kind, VALUES[kind].read(cursor))
    if kind == "NodalData":
        return Stored(kind, None, *arrays.read_nodal(cursor))
    if kind in SINGLE:
        origin = channels.read_origin(cursor) if kind == "NodalChannel" else {}
        header = channels.read_single(cursor, kind == "EventChannel")
        header.attrs = {**header.attrs, **origin}
        return Stored(kind, None, [header])
    event = None
    if kind == "SeisEvent":
        event = SeisEvent(events.HEADER.read(cursor), events.SOURCE.read(cursor))
    return Stored(kind, event, channels.read_collection(cursor, kind != "SeisData"))
