"""The event fields of a SAC header, both ways."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from seisxr.formats.contract import EventRecord, File
from seisxr.formats.sac import carrying, header, reading
from seisxr.model.errors import OtherContents
from seisxr.model.events import EQLoc, EQMag, PhaseCat, SeisEvent, SeisHdr, SeisPha
from seisxr.model.events.base import instant
from seisxr.model.events.event import NO_SOURCE, PickedChannels
from seisxr.model.events.geometry import KM_PER_DEGREE
from seisxr.model.events.phases import arrival_time, phase_name, timed
from seisxr.model.events.tables import DESCRIPTION, description
from seisxr.model.spans import rows_of
from seisxr.model.time import syntax as times

READ_AS_EVENT = "read_as_event"  # in a carried header: its picks are in the channel's `pha`

_SCALES = {52: "mb", 53: "Ms", 54: "ML", 55: "Mw", 56: "Md"}
# Where several codes mean one type, the last is written.
_TYPES = dict.fromkeys((41, 42, 77, 78, 79, 40), "earthquake")
_TYPES |= dict.fromkeys((82, 37), "nuclear explosion")
_TYPES |= dict.fromkeys((73, 74, 75, 72), "quarry blast")
_TYPES |= {43: "chemical explosion", 81: "explosion", 44: "other event"}
_SCALE_CODES = {name.lower(): code for code, name in _SCALES.items()}
_TYPE_CODES = {name: code for code, name in _TYPES.items()}

_MARKERS = ("a", *(f"t{n}" for n in range(10)))
_EVENT_FIELDS = ("o", "evla", "evlo", "evdp", "mag", "nevid", "kevnm")
_HYPO_LABEL = re.compile(r"([IE])([PS])([UD+-]?)[ _]?([0-4]?)")  # such as IPU0
_FROM_ORIGIN = 11  # iztype
_DEEPEST = 800  # km


def read_events(file: File, *, full: bool = False) -> Iterator[EventRecord]:
    """Give the file's event, with its one segment."""
    stored = reading.read_header(file)
    fields = reading.plain_fields(stored[0])
    if not fields.keys() & {*_EVENT_FIELDS, *_MARKERS}:
        cause = "its event fields and picks are not set. Use sx.read for the waveform."
        raise OtherContents(*file.error("the header", cause).args)
    (piece,), reference = reading.describe(file, *stored, full=full)
    for _, _, carried in rows_of(piece.attrs["misc"], carrying.KEY):
        carried[READ_AS_EVENT] = 1

    def time_of(name: str) -> np.datetime64 | None:
        if name not in fields:
            return None
        if not abs(fields[name]) < 1e12:
            raise file.error(name, f"{fields[name]} is not a number of seconds. Correct it.")
        return _time(fields[name], reference)

    if fields.get("iztype") == _FROM_ORIGIN:
        fields.setdefault("o", 0.0)
    hdr = _event_header(file, fields, time_of("o"))
    picks = (
        _phase(fields.get("k" + name, name), timed(time_of(name), hdr.ot))
        for name in _MARKERS
        if name in fields
    )
    by_km = fields["dist"] / KM_PER_DEGREE if "dist" in fields else None
    facts = {"id": piece.id, "pha": PhaseCat(picks), "dist": fields.get("gcarc", by_km)}
    facts |= {"az": fields.get("az"), "baz": fields.get("baz")}
    yield EventRecord(SeisEvent(hdr, data=PickedChannels([facts])), [piece], is_partial=True)


def _event_header(file: File, fields: Mapping[str, Any], origin: np.datetime64 | None) -> SeisHdr:
    depth = fields.get("evdp")
    if depth is not None and depth > _DEEPEST:
        file.warn("evdp", f"a depth of {depth:g} is taken to be in metres, as in old SAC files.")
        depth /= 1000
    name = fields.get("kevnm", "")
    has_number = fields.get("nevid", 0) > 0
    return SeisHdr(
        str(fields["nevid"]) if has_number else name,
        origin,
        EQLoc(fields.get("evla"), fields.get("evlo"), depth),
        EQMag(fields.get("mag"), _SCALES.get(fields.get("imagtyp", 0), "")),
        _TYPES.get(fields.get("ievtyp", 0), ""),
        misc={DESCRIPTION: name} if has_number and name else {},
    )


def _phase(label: str, time: dict[str, Any]) -> tuple[str, SeisPha]:
    match = _HYPO_LABEL.fullmatch(label)
    if match:
        onset, name, polarity, weight = match.groups()
        return name, SeisPha(**time, pol=polarity, qual=weight or onset.lower())
    return label, SeisPha(**time)


def path_fields(attrs: Mapping[str, object], old: Mapping[str, object]) -> dict[str, float]:
    """Give the fields for a channel's ``az``, ``baz`` and ``dist``."""
    fields = {"az": attrs.get("az"), "baz": attrs.get("baz"), "gcarc": attrs.get("dist")}
    known = {k: float(v) for k, v in fields.items() if isinstance(v, int | float | np.number)}
    if "gcarc" in known and not carrying.same(known["gcarc"], old.get("gcarc")):
        known["dist"] = known["gcarc"] * KM_PER_DEGREE
    return known


def has_picks(fields: Mapping[str, Any], phases: PhaseCat, reference: int) -> bool:
    """Tell whether a header holds all these picks already."""
    unstated = 0.0 if fields.get("iztype") == _FROM_ORIGIN else None
    origin = _time(fields.get("o", unstated), reference)
    return len(_unchanged_markers(fields, phases, reference, origin)) == len(phases)


def with_event(
    fields: Mapping[str, Any], event: SeisEvent, phases: PhaseCat, reference: int, lost: set[str]
) -> dict[str, Any]:
    """Put an event and a channel's picks in a header. Add to `lost` what has no place there."""
    hdr = event.hdr
    loc = event.hdr.loc
    mag = event.hdr.mag

    def seconds(time: np.datetime64 | None) -> float | None:
        return None if time is None else (times.parse_time(time) - reference) / times.SECOND

    # Mww, Mwc and their like are moment magnitudes too, but mB is not mb.
    scale = "mw" if mag.scale.lower().startswith("mw") else mag.scale.lower()
    new: dict[str, Any] = {
        "o": seconds(hdr.ot),
        "evla": loc.lat,
        "evlo": loc.lon,
        "evdp": loc.dep,
        "mag": mag.val,
    }
    new |= {"imagtyp": None if mag.scale == "mB" else _SCALE_CODES.get(scale)}
    new |= {"ievtyp": _TYPE_CODES.get(hdr.typ.lower())} | _identity(hdr, lost)
    for name, meanings in (("imagtyp", _SCALES), ("ievtyp", _TYPES)):
        if meanings.get(fields.get(name, 0)) == meanings.get(new[name]):
            new[name] = fields.get(name)  # it may say more than the event can
    if new["nevid"] is None and fields.get("nevid", 1) <= 0:
        del new["nevid"]  # it names no event
    if "o" in fields and new["o"] is not None:
        if _is_near(fields["o"], new["o"]):
            new["o"] = fields["o"]
        else:  # these describe the origin that was read
            new |= dict.fromkeys(("ko", "evel", "norid", "ievreg", "imagsrc"))
    unchanged = _unchanged_markers(fields, phases, reference, hdr.ot)
    if phases or READ_AS_EVENT in fields:
        for name in (fields.keys() & _MARKERS) - set(unchanged.values()):
            new |= {name: None, "k" + name: None}
    for marker, label, time in _markers(phases, unchanged, hdr.ot, lost):
        new |= {marker: seconds(time), "k" + marker: label}
    kept = {
        "the magnitude's scale": _SCALES.get(int(new["imagtyp"] or 0), "").lower()
        == mag.scale.lower(),
        "the event's type": new["ievtyp"] or not hdr.typ,
        "the source": event.source == NO_SOURCE,
        "the intensity": hdr.int is None,
        "details of the location and magnitude": loc == EQLoc(loc.lat, loc.lon, loc.dep)
        and mag == EQMag(mag.val, mag.scale),
        "the header's misc": not hdr.misc.keys() - {DESCRIPTION},
    }
    lost.update(what for what, is_kept in kept.items() if not is_kept)
    return {key: value for key, value in {**fields, **new}.items() if value is not None}


def rounds_times(fields: Mapping[str, Any]) -> bool:
    """Tell whether float32 moves the origin or a pick by more than a millisecond."""
    values = [fields[name] for name in header.PICKS if abs(fields.get(name, np.inf)) < 1e30]
    return any(abs(float(np.float32(value)) - value) > 1e-3 for value in values)


def _identity(hdr: SeisHdr, lost: set[str]) -> dict[str, Any]:
    # What tells events apart in "smi:host/query?eventid=123" is its end.
    id = hdr.id if _fits(hdr.id, 16) else re.split(r"[/=]", hdr.id.removesuffix("/event"))[-1]
    is_number = re.fullmatch(r"[1-9][0-9]{0,9}", id) and int(id) < 2**31
    name = description(hdr) if is_number else id
    if id != hdr.id or not (is_number or _fits(id, 16)):
        lost.add("the event's whole id")
    if description(hdr) and not (is_number and _fits(name, 16)):
        lost.add("the event's description")
    return {"nevid": int(id) if is_number else None, "kevnm": name if _fits(name, 16) else None}


def _unchanged_markers(
    fields: Mapping[str, Any], phases: PhaseCat, reference: int, origin: np.datetime64 | None
) -> dict[str, str]:
    """Give, by the key of a pick, the field of a header that holds it as it is."""
    found = {}
    for marker in _MARKERS:
        if marker not in fields:
            continue
        name, details = _phase(fields.get("k" + marker, marker), {})
        for key, phase in phases.items():
            time = instant(arrival_time(phase, origin))
            if key in found or time is None or phase_name(key) != name:
                continue
            seconds = (times.parse_time(time) - reference) / times.SECOND
            if _is_near(fields[marker], seconds) and details == replace(phase, tt=None, time=None):
                found[key] = marker
                break
    return found


def _time(seconds: float | None, reference: int) -> np.datetime64 | None:
    if seconds is None or not abs(seconds) < 1e12:
        return None
    return np.datetime64((reference + times.from_seconds(seconds) + 500) // 1000, "us")


def _is_near(stored: float, seconds: float) -> bool:
    """Compare a float32 with a time that has been rounded to microseconds."""
    return abs(stored - seconds) <= 2e-6 + 1.2e-7 * abs(stored)


def _markers(
    phases: PhaseCat, unchanged: Mapping[str, str], origin: np.datetime64 | None, lost: set[str]
) -> Iterator[tuple[str, str | None, np.datetime64]]:
    """Yield the field, label and time of each new pick. One named after a field goes there."""
    taken = {*phases, *unchanged.values()}
    free = [name for name in (*_MARKERS[1:], "a") if name not in taken]
    for key, phase in phases.items():
        if key in unchanged:
            continue
        time = instant(arrival_time(phase, origin))
        label = phase_name(key)
        if time is None:
            lost.add("phases whose time is not known")
        elif key in _MARKERS and key not in unchanged.values():
            yield key, None, time
        elif free and _fits(label, 8):
            yield free.pop(0), label, time
        else:
            lost.add("more than 11 phases a channel" if not free else f"the phase {label!r}")
        if phase != SeisPha(tt=phase.tt, time=phase.time):
            lost.add("more of a phase than its name and time")


def _fits(text: str, width: int) -> bool:
    return len(text) <= width and text.isascii() and text.isprintable()
