"""From a `SeisEvent` to the paths and values of its element."""

from __future__ import annotations

import math
import re
import uuid
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from seisxr.formats.quakeml import schema
from seisxr.formats.quakeml.values import tidy, to_text
from seisxr.model.events import EQLoc, SeisEvent, SeisHdr, SeisPha, SeisSrc
from seisxr.model.events.event import NO_SOURCE, channel_facts
from seisxr.model.events.geometry import KM_PER_DEGREE
from seisxr.model.events.header import DEPTH_FIXED, TIME_FIXED, X_FIXED, Y_FIXED
from seisxr.model.events.phases import UNNAMED, arrival_time, phase_name
from seisxr.model.ids import split_id

Flat = dict[str, Any]

_ID = "@publicID"
_POLARITIES = {mark: word for word, mark in schema.POLARITIES.items()}
_POLARITIES |= {"+": "positive", "C": "positive", "-": "negative"}
_ONSETS = {mark: word for word, mark in schema.ONSETS.items()}
# What ``full=True`` keeps for look-up. It is not written from there.
PER_STATION = re.compile(r"(pick|amplitude|stationMagnitude|origin(\[\d+\])?/arrival)[/\[]")


class Phase(NamedTuple):
    """A phase, with the attributes of its channel, its key there, and its time."""

    attrs: Mapping[str, Any]
    key: str
    phase: SeisPha
    time: np.datetime64 | None


def new_id() -> str:
    """Make an id that nothing else has."""
    return f"smi:local/{uuid.uuid4()}"


def event_paths(event: SeisEvent, dropped: set[str]) -> Flat:
    """Give the values of an event's element. Add to `dropped` what has no place in it."""
    id = event.hdr.id or new_id()
    if any(PER_STATION.match(str(key)) for key in event.hdr.misc):
        dropped.add("the picks, amplitudes and station magnitudes in misc")
    flat = solution_paths(event, id, dropped)
    origin = "origin" if any(str(path).startswith("origin/") for path in flat) else ""
    return flat | pick_paths(phases_of(event), id, origin, dropped)


def solution_paths(event: SeisEvent, id: str, dropped: set[str]) -> Flat:
    """Give the values of the header and the source."""
    hdr = event.hdr
    flat = {key: value for key, value in hdr.misc.items() if not PER_STATION.match(str(key))}
    if hdr.int is not None:
        dropped.add("the intensity")
    flat = _known({_ID: id, "type": hdr.typ}) | {k: v for k, v in flat.items() if k != _ID}
    mag = _fields(hdr.mag, schema.MAGNITUDE) | {"type": hdr.mag.scale}
    origin_id = _add(flat, "origin", _origin(hdr, dropped), f"{id}/origin", hdr.loc.src)
    _add(flat, "magnitude", mag, f"{id}/magnitude", hdr.mag.src)
    if event.source != NO_SOURCE:
        own_id = event.source.id or f"{id}/focalMechanism"
        _add(flat, "focalMechanism", _mechanism(event.source, own_id, origin_id, dropped), own_id)
    return flat


def _known(values: Mapping[str, object]) -> Flat:
    return {k: v for k, v in values.items() if v is not None and not (isinstance(v, str) and not v)}


def _fields(value: object, paths: Mapping[str, str]) -> Flat:
    return {path: getattr(value, name) for name, path in paths.items()}


def _under(prefix: str, values: Mapping[str, object]) -> Flat:
    return {f"{prefix}/{path}": value for path, value in _known(values).items()}


def _add(flat: Flat, name: str, values: Flat, default_id: str, author: str = "") -> str | None:
    """Add the preferred origin, magnitude or mechanism, if there is one, and give its id."""
    if author and author != flat.get(f"{name}/creationInfo/agencyID"):
        values = values | {"creationInfo/author": author}
    flat |= _under(name, values)
    if not any(str(path).startswith(name + "/") for path in flat):
        return None
    id = flat.setdefault(f"{name}/{_ID}", default_id)
    flat[f"preferred{name[0].upper()}{name[1:]}ID"] = id
    return id


def _origin(hdr: SeisHdr, dropped: set[str]) -> Flat:
    loc = hdr.loc
    values: dict[str, Any] = (
        {"time/value": hdr.ot} | _fields(loc, schema.LOCATION) | _in_their_units(loc)
    )
    is_epicentre_fixed = loc.flags & (X_FIXED | Y_FIXED) == X_FIXED | Y_FIXED
    values |= {
        "type": loc.typ,
        "depthType": schema.FIXED_DEPTH if loc.flags & DEPTH_FIXED else None,
        "timeFixed": True if loc.flags & TIME_FIXED else None,
        "epicenterFixed": True if is_epicentre_fixed else None,
    }
    uncertain = [name for name in schema.UNCERTAIN if values[f"{name}/uncertainty"] is not None]
    level = re.fullmatch(r"(\d+(?:\.\d+)?) ?%", loc.sig)
    if level:
        values |= {f"{name}/confidenceLevel": float(level[1]) for name in uncertain}
    unkept = {
        "loc.se": loc.se is not None,
        "loc.dx": loc.dx is not None and values["longitude/uncertainty"] is None,
        "loc.datum": loc.datum.replace(" ", "").replace("-", "").upper() not in ("", "WGS84"),
        "loc.sig": loc.sig and not (level and uncertain),
        "loc.flags": loc.flags & ~(DEPTH_FIXED | TIME_FIXED | 0xC0 * is_epicentre_fixed),
    }
    dropped.update(name for name, is_lost in unkept.items() if is_lost)
    return values


def _in_their_units(loc: EQLoc) -> Flat:
    """QuakeML has metres for depth, and degrees for the uncertainty of the epicentre."""
    has_parallel = loc.lat is not None and abs(loc.lat) < 90
    parallel = KM_PER_DEGREE * math.cos(math.radians(loc.lat or 0)) if has_parallel else None
    return {
        "depth/value": tidy(loc.dep, 1000),
        "depth/uncertainty": tidy(loc.dz, 1000),
        "latitude/uncertainty": None if loc.dy is None else loc.dy / KM_PER_DEGREE,
        "longitude/uncertainty": None if loc.dx is None or not parallel else loc.dx / parallel,
    }


def _mechanism(source: SeisSrc, id: str, origin_id: str | None, dropped: set[str]) -> Flat:
    values = _fields(source, schema.SOURCE) | _fields(source.st, schema.SOURCE_TIME)

    def put(name: str, paths: list[str], numbers: tuple[float | None, ...], least: int) -> None:
        if least <= len(numbers) <= len(paths):
            values.update(zip(paths, numbers, strict=False))
        elif numbers:
            dropped.add(f"source.{name} with {len(numbers)} values")

    put("mt", [f"{path}/value" for path in schema.TENSOR], source.mt, 6)
    put("dm", [f"{path}/uncertainty" for path in schema.TENSOR], source.dm, 6)
    for name, table, rows in (
        ("planes", schema.PLANES, source.planes),
        ("pax", schema.AXES, source.pax),
    ):
        for paths, row in zip(table, rows, strict=False):
            put(name, paths, row, 2)
        if len(rows) > len(table):
            dropped.add(f"source.{name} after the first {len(table)}")
    if source.st != NO_SOURCE.st:
        values[schema.SHAPE] = to_text("shape", source.st.desc) or "unknown"
        if source.st.desc and not to_text("shape", source.st.desc):
            dropped.add(f"the source-time shape {source.st.desc!r}")
    values = {**source.misc, **_known(values), _ID: id}
    if any(str(path).startswith("momentTensor/") for path in values):
        values.setdefault(f"momentTensor/{_ID}", f"{id}/momentTensor")
        values.setdefault("momentTensor/derivedOriginID", origin_id)
    return values


def phases_of(event: SeisEvent) -> list[Phase]:
    """List the phases of all channels."""
    found = []
    for attrs in channel_facts(event):
        for key, phase in attrs["pha"].phases:
            found.append(Phase(attrs, key, phase, arrival_time(phase, event.hdr.ot)))
    return found


def pick_paths(
    phases: Iterable[Phase], id: str, origin: str, dropped: set[str], first: int = 1
) -> Flat:
    """Give a pick for each phase. `origin` is the path to that of the arrivals, if there is one."""
    flat: Flat = {}
    for number, phase in enumerate(phases, first):
        readings = reading_paths(phase, dropped)
        if readings:
            pick_id = f"{id}/pick/{number}"
            flat |= _under(f"pick[{number}]", {_ID: pick_id})
            flat |= {f"pick[{number}]/{path}": value for path, value in readings["pick"].items()}
            if not has_arrival(phase.phase) and any(map(has_arrival, phase.attrs["pha"].values())):
                del readings["arrival"]  # that says that the origin rests on the pick
            flat |= linked(readings, phase, pick_id, id, number, origin, dropped)
    return flat


def reading_paths(phase: Phase, dropped: set[str]) -> dict[str, Flat] | None:
    """Give the values of a phase's pick, arrival and amplitude, unless it can be no pick."""
    attrs = phase.attrs
    name = phase_name(phase.key)
    codes = split_id(attrs["id"]) or ("", attrs["id"], "", "")
    if phase.time is None:
        dropped.add("phases whose time is not known")
        return None
    if any(to_text("text8", code) is None for code in codes):
        dropped.add(f"the picks of {attrs['id']!r}, whose codes are not of up to 8 characters")
        return None
    pick = {"time/value": phase.time, "phaseHint": None if name == UNNAMED else name}
    path = _known({"azimuth": attrs["az"], "distance": attrs["dist"]})
    return {
        "pick": _known(pick | _pick_details(phase.phase, dropped)) | _stream(codes),
        "arrival": path | _known(_fields(phase.phase, schema.ARRIVAL)),
        "amplitude": _known({"genericAmplitude/value": phase.phase.amp}),
    }


def linked(
    readings: Mapping[str, Flat],
    phase: Phase,
    pick_id: str | None,
    id: str,
    number: int,
    origin: str,
    dropped: set[str],
) -> Flat:
    """Give a new amplitude and a new arrival for a pick, where `readings` has values for them."""
    flat: Flat = {}
    amplitude = readings.get("amplitude")
    if amplitude:
        ids = {_ID: f"{id}/amplitude/{number}", "pickID": pick_id}
        flat |= _under(f"amplitude[{number}]", amplitude | ids)
    arrival = readings.get("arrival")
    if arrival and origin:
        ids = {_ID: f"{id}/arrival/{number}", "pickID": pick_id, "phase": phase_name(phase.key)}
        flat |= _under(f"{origin}/arrival[{number}]", arrival | ids)
    elif arrival:
        dropped.add("distances, angles and residuals without an origin")
    return flat


def has_arrival(phase: SeisPha) -> bool:
    """Tell whether a phase has a value that only an arrival can hold."""
    return bool(_known(_fields(phase, schema.ARRIVAL)))


def _pick_details(phase: SeisPha, dropped: set[str]) -> Flat:
    polarity = _POLARITIES.get(phase.pol.upper())
    onset = _ONSETS.get(phase.qual.lower())
    unkept = {"ia": phase.ia is not None, "pol": phase.pol and not polarity}
    unkept["qual"] = phase.qual and not onset
    dropped.update(f"a phase's {name}" for name, is_lost in unkept.items() if is_lost)
    details = {"time/uncertainty": phase.unc, "horizontalSlowness/value": phase.rp}
    return details | {"polarity": polarity, "onset": onset}


def _stream(codes: Iterable[str]) -> Flat:
    """The network and the station must be there even if they are blank."""
    pairs = enumerate(zip(schema.CODES, codes, strict=True))
    return {path: code for place, (path, code) in pairs if code or place < 2}
