"""From an event element to a `SeisEvent`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seisxr.formats.quakeml import schema
from seisxr.formats.quakeml.paths import flatten, name_of
from seisxr.formats.quakeml.values import parse_time, tidy
from seisxr.model.events import (
    EQLoc,
    EQMag,
    PhaseCat,
    SeisEvent,
    SeisHdr,
    SeisPha,
    SeisSrc,
    SourceTime,
)
from seisxr.model.events.event import NO_SOURCE, PickedChannels
from seisxr.model.events.geometry import KM_PER_DEGREE
from seisxr.model.events.header import DEPTH_FIXED, TIME_FIXED, X_FIXED, Y_FIXED
from seisxr.model.events.phases import UNNAMED, timed

_READINGS = {"pick": "Pick", "amplitude": "Amplitude", "stationMagnitude": "StationMagnitude"}
_KINDS = schema.SOLUTIONS | _READINGS | {"arrival": "Arrival"}
_PER_STATION = ("arrival", "stationMagnitudeContribution")
_ID = "@publicID"


class BadValue(Exception):
    """Its arguments are a line and what is wrong there."""


class Record:
    """The values in an element. Taking one removes it, so that what is left can go to ``misc``."""

    def __init__(self, element: Any = None, kind: str = "", skip: Sequence[str] = ()) -> None:
        self.element = element
        self.rest = {} if element is None else flatten(element, kind, skip)
        self.id = self.rest.get(_ID, "")

    def text(self, path: str) -> str:
        return self.rest.pop(path, "")

    def number(self, path: str) -> Any:
        value = self.rest.pop(path, None)
        if isinstance(value, str) or value in (math.inf, -math.inf):
            kind = "a whole number" if path.endswith("Count") else "a number such as 12.5"
            raise self._error(path, value, kind)
        return value if value == value else None

    def numbers(self, paths: Mapping[str, str]) -> dict[str, Any]:
        return {field: self.number(path) for field, path in paths.items() if path in self.rest}

    def time(self) -> np.datetime64 | None:
        text = self.text("time/value")
        try:
            return parse_time(text) if text else None
        except (ValueError, OverflowError):
            raise self._error("time/value", text, "a time such as 2024-03-01T12:00:00Z") from None

    def author(self) -> str:
        return self.text("creationInfo/author") or self.rest.get("creationInfo/agencyID", "")

    def forget(self, path: str, value: object) -> None:
        """Leave out of ``misc`` a value that writing makes by itself."""
        if self.rest.get(path) == value:
            del self.rest[path]

    def _error(self, path: str, value: object, kind: str) -> BadValue:
        name = name_of(self.element.tag)
        cause = f"{name}/{path} is {value!r:.60}, not {kind}. Correct it."
        return BadValue(self.element.sourceline, cause)


class Places:
    """Where in an event's element its chosen solutions and its phases came from, as paths."""

    def __init__(self) -> None:
        self.chosen: dict[str, str] = {}
        self._paths: dict[Any, str] = {}  # of elements
        self._phases: dict[str, list[dict[str, str]]] = {}  # by channel

    def choose(self, event: Any, **chosen: Record) -> None:
        self._name_children(event, "")
        for name, record in chosen.items():
            if record.element is not None:
                self.chosen[name] = self._paths[record.element]
                self._name_children(record.element, self.chosen[name] + "/")

    def add_phase(self, id: str, **records: Record) -> None:
        found = {
            k: self._paths[r.element] + "/" for k, r in records.items() if r.element is not None
        }
        self._phases.setdefault(id, []).append(found)

    def of_phases(self) -> list[dict[str, str]]:
        """Give the pick of each phase in turn, and its arrival and amplitude if it has them."""
        return [found for phases in self._phases.values() for found in phases]

    def in_document(self, solution: str) -> str:
        """Give the path of a solution that ``misc`` names. There the chosen one is the first."""
        name, number = _numbered(solution)
        chosen = _numbered(self.chosen.get(name, name))[1]
        if number > chosen or name not in self.chosen:
            return solution
        return _path(name, chosen if number == 1 else number - 1)

    def _name_children(self, parent: Any, prefix: str) -> None:
        for name, children in _children(parent).items():
            for number, child in enumerate(children, 1):
                self._paths[child] = prefix + _path(name, number)


def _path(name: str, number: int) -> str:
    return name if number == 1 else f"{name}[{number}]"


def _numbered(path: str) -> tuple[str, int]:
    name, _, number = path.removesuffix("]").partition("[")
    return name, int(number) if number.isdecimal() else 1


def read_event(
    element: Any, full: bool, notices: Counter[str], places: Places | None = None
) -> SeisEvent:
    """Convert one event. What was skipped or assumed is counted in `notices`."""
    event = Record(element, "Event", tuple(schema.SOLUTIONS | _READINGS))
    children = _children(element)
    skip = () if full else _PER_STATION
    origins, magnitudes, mechanisms = (
        [Record(child, kind, skip) for child in children.get(name, ())]
        for name, kind in schema.SOLUTIONS.items()
    )
    mechanism = _preferred(event, "FocalMechanism", mechanisms, notices) or _best_fit(mechanisms)
    derived = mechanism.rest.get("momentTensor/derivedOriginID")
    magnitude = _preferred(event, "Magnitude", magnitudes, notices)
    magnitude = magnitude or _best_magnitude(magnitudes, mechanism)
    origin = _preferred(event, "Origin", origins, notices) or _with_id(origins, derived)
    origin = origin or _first(origins)

    if places is not None:
        places.choose(element, origin=origin, magnitude=magnitude, focalMechanism=mechanism)

    id = event.text(_ID)
    time = origin.time()
    origin.forget(_ID, f"{id}/origin")
    magnitude.forget(_ID, f"{id}/magnitude")
    loc = _location(origin)
    mag = EQMag(
        scale=magnitude.text("type"), src=magnitude.author(), **magnitude.numbers(schema.MAGNITUDE)
    )
    kind = event.text("type")
    source = NO_SOURCE if mechanism.element is None else _source(mechanism, id)
    misc = event.rest | _rest("origin", origin, origins) | _rest("magnitude", magnitude, magnitudes)
    misc |= _rest("focalMechanism", Record(), [m for m in mechanisms if m is not mechanism])
    for name in _READINGS if full else ():
        readings = _records(children, name)
        misc |= _rest(name, _first(readings), readings)
    hdr = SeisHdr(id, time, loc, mag, "" if kind == "null" else kind, misc=misc)
    return SeisEvent(hdr, source, _picks(children, origin, time, notices, places))


def _children(element: Any) -> dict[str, list[Any]]:
    children: dict[str, list[Any]] = {}
    for child in () if element is None else element:
        children.setdefault(name_of(child.tag), []).append(child)
    return children


def _records(children: Mapping[str, list[Any]], name: str) -> list[Record]:
    return [Record(child, _KINDS[name]) for child in children.get(name, ())]


def _rest(name: str, chosen: Record, records: Sequence[Record]) -> dict[str, Any]:
    """Name what is left of the chosen record ``name/...``, and the others ``name[2]/...`` on."""
    rest = {f"{name}/{path}": value for path, value in chosen.rest.items()}
    for number, other in enumerate((r for r in records if r is not chosen), 2):
        rest |= {f"{name}[{number}]/{path}": value for path, value in other.rest.items()}
    return rest


def _first(records: Sequence[Record]) -> Record:
    return records[0] if records else Record()


def _with_id(records: Sequence[Record], id: str | None) -> Record | None:
    return next((record for record in records if record.id == id), None)


def _preferred(
    event: Record, name: str, records: Sequence[Record], notices: Counter[str]
) -> Record | None:
    id = event.text(f"preferred{name}ID")
    found = _with_id(records, id) if id else None
    if id and records and not found:
        notices[f"preferred{name}ID names none of those in the event, so another was chosen"] += 1
    return found


def _best_fit(mechanisms: Sequence[Record]) -> Record:
    """Choose among moment tensors by the first measure of fit that any of them states."""
    tensors = [m for m in mechanisms if any(path.startswith("momentTensor/") for path in m.rest)]
    measures = (("momentTensor/varianceReduction", -1), ("momentTensor/variance", 1), ("misfit", 1))
    for path, sign in measures:
        stated = [m for m in tensors if isinstance(fit := m.rest.get(path), float) and fit == fit]
        if stated:
            return min((sign * m.rest[path], place, m) for place, m in enumerate(stated))[2]
    return _first(tensors or mechanisms)


def _best_magnitude(magnitudes: Sequence[Record], mechanism: Record) -> Record:
    derived = mechanism.rest.get("momentTensor/derivedOriginID")
    of_tensor = [m for m in magnitudes if derived and derived in (m.id, m.rest.get("originID"))]
    candidates = of_tensor or magnitudes
    moment = [m for m in candidates if m.rest.get("type", "").lower().startswith("mw")]
    named = _with_id(magnitudes, mechanism.rest.get("momentTensor/momentMagnitudeID"))
    return named or _first(moment[-1:] or candidates)


def _location(origin: Record) -> EQLoc:
    rest = origin.rest
    uncertain = [name for name in schema.UNCERTAIN if f"{name}/uncertainty" in rest]
    levels = {rest.get(f"{name}/confidenceLevel") for name in uncertain}
    fields = origin.numbers(schema.LOCATION)
    if len(levels) == 1 and isinstance(level := levels.pop(), float):
        fields["sig"] = f"{level:g}%"
        for name in uncertain:
            del rest[f"{name}/confidenceLevel"]
    fields["dep"] = tidy(origin.number("depth/value"), 1e-3)
    fields["dz"] = tidy(origin.number("depth/uncertainty"), 1e-3)
    fields["dy"] = tidy(origin.number("latitude/uncertainty"), KM_PER_DEGREE)
    if fields.get("lat") is not None:
        scale = KM_PER_DEGREE * math.cos(math.radians(fields["lat"]))
        fields["dx"] = tidy(origin.number("longitude/uncertainty"), scale)
    flags = (X_FIXED | Y_FIXED) * (rest.pop("epicenterFixed", None) is True)
    flags |= TIME_FIXED * (rest.pop("timeFixed", None) is True)
    flags |= DEPTH_FIXED * (rest.get("depthType") == schema.FIXED_DEPTH)
    origin.forget("depthType", schema.FIXED_DEPTH)
    return EQLoc(flags=flags, typ=origin.text("type"), src=origin.author(), **fields)


def _source(mechanism: Record, event_id: str) -> SeisSrc:
    def row(paths: Sequence[str]) -> tuple[float | None, ...]:
        values = tuple(map(mechanism.number, paths))
        return values if any(value is not None for value in values) else ()

    def table(paths: Sequence[Sequence[str]]) -> tuple[tuple[float | None, ...], ...]:
        rows = list(map(row, paths))
        while rows and not rows[-1]:
            rows.pop()
        return tuple(values or (None,) * 3 for values in rows)

    mechanism.forget("momentTensor/@publicID", f"{mechanism.id}/momentTensor")
    mechanism.forget("momentTensor/derivedOriginID", f"{event_id}/origin")
    mechanism.forget(_ID, f"{event_id}/focalMechanism")
    fields = mechanism.numbers(schema.SOURCE) | {
        "id": mechanism.text(_ID),
        "mt": row([f"{path}/value" for path in schema.TENSOR]),
        "dm": row([f"{path}/uncertainty" for path in schema.TENSOR]),
        "planes": table(schema.PLANES),
        "pax": table(schema.AXES),
        "st": SourceTime(mechanism.text(schema.SHAPE), **mechanism.numbers(schema.SOURCE_TIME)),
    }
    return SeisSrc(eid=event_id, misc=mechanism.rest, **fields)


def _picks(
    children: Mapping[str, list[Any]],
    origin: Record,
    origin_time: np.datetime64 | None,
    notices: Counter[str],
    places: Places | None,
) -> PickedChannels:
    """Join each pick with its arrival in the chosen origin and with its amplitude."""
    arrivals, amplitudes = (
        {record.rest.get("pickID"): record for record in reversed(records)}
        for records in (
            _records(_children(origin.element), "arrival"),
            _records(children, "amplitude"),
        )
    )
    nothing = Record()
    channels: dict[str, dict[str, Any]] = {}
    for pick in _records(children, "pick"):
        arrival = arrivals.pop(pick.id, nothing)
        time = pick.time()
        if time is None or pick.text("evaluationStatus") == "rejected":
            notices[f"skipped a pick that {'has no time' if time is None else 'is rejected'}"] += 1
            continue
        id = ".".join(pick.text(path) for path in schema.CODES).replace(".--.", "..")
        facts = channels.setdefault(id, {"id": id, "pha": [], "az": None, "dist": None})
        amplitude = amplitudes.get(pick.id, nothing)
        if places is not None:
            places.add_phase(id, pick=pick, arrival=arrival, amplitude=amplitude)
        phase = SeisPha(
            unc=_uncertainty(pick),
            amp=amplitude.number("genericAmplitude/value"),
            rp=pick.number("horizontalSlowness/value"),
            pol=schema.POLARITIES.get(pick.text("polarity"), ""),
            qual=schema.ONSETS.get(pick.text("onset"), ""),
            **arrival.numbers(schema.ARRIVAL),
            **timed(time, origin_time),
        )
        facts["pha"].append((arrival.text("phase") or pick.text("phaseHint") or UNNAMED, phase))
        for key, value in (("az", arrival.number("azimuth")), ("dist", phase.d)):
            facts[key] = value if facts[key] is None else facts[key]
    if arrivals:
        notices["skipped an arrival whose pick is not in its event"] += len(arrivals)
    return PickedChannels(facts | {"pha": PhaseCat(facts["pha"])} for facts in channels.values())


def _uncertainty(pick: Record) -> float | None:
    stated = pick.number("time/uncertainty")
    if stated is not None:
        return stated
    sides = [pick.number(f"time/{side}Uncertainty") for side in ("lower", "upper")]
    known = [side for side in sides if side is not None]
    return sum(known) / len(known) if known else None
