"""Bringing the element that an event was read from up to date with that event.

The element is read again, which gives the event as it was. Where the two events agree the element
stays, with all that the model has no field for. Where they differ, the new value goes in and what
hung on the old one goes.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence

from seisxr.formats.common.xml import Element
from seisxr.formats.quakeml import paths, schema, writing
from seisxr.formats.quakeml.reading import Places, read_event
from seisxr.formats.quakeml.writing import Flat, Phase
from seisxr.model.events import SeisEvent
from seisxr.model.events.event import may_be_on
from seisxr.model.events.phases import phase_name
from seisxr.model.values import equal_values

_ID = "@publicID"
_STEP = re.compile(r"(\w+)(?:\[(\d+)\])?/(.*)", re.S)
_ONLY_WITH_FULL = re.compile(r"magnitude[^/]*/stationMagnitudeContribution")
_RESIDUALS = r"arrival[^/]*/\w+Residual"
# When a value of a solution changes, these others of it are no longer true.
_OUTDATES = {
    "time/value": rf"compositeTime.*|{_RESIDUALS}",
    "(latitude|longitude|depth)/value": rf"originUncertainty/.*|{_RESIDUALS}",
    "(latitude|longitude)/value": r"quality/(medianDistance|secondaryAzimuthalGap)|region",
    "mag/value": r"stationMagnitudeContribution[^/]*/residual",
    "momentTensor/tensor/.*/value": "momentTensor/(variance(Reduction)?|doubleCouple|clvd|iso)",
    "type": r"methodID|stationMagnitudeContribution.*",
    "nodalPlanes/.*/value": "misfit",
}
_ERRORS = ("lowerUncertainty", "upperUncertainty", "uncertainty", "confidenceLevel")


def updated_paths(event: SeisEvent, element: Element, dropped: set[str]) -> Flat:
    """Give the values of `element`, changed where `event` has been."""
    is_full = any(
        writing.PER_STATION.match(str(key)) or _ONLY_WITH_FULL.match(str(key))
        for key in event.hdr.misc
    )
    places = Places()
    old = read_event(element, is_full, Counter(), places)
    flat = paths.flatten(element, "Event", blanks=True)
    id = event.hdr.id or writing.new_id()
    if _looked_up(event) != _looked_up(old):
        dropped.add("changes to the picks, amplitudes and station magnitudes in misc")
    before = writing.solution_paths(old, old.hdr.id, set())
    now = writing.solution_paths(event, id, dropped)
    if (event.hdr, event.source) != (old.hdr, old.source):
        _update_solutions(flat, before, now, _fields(event, id), places)
    origin = places.chosen.get("origin", "origin" if "preferredOriginID" in now else "")
    _update_picks(flat, old, event, places, origin, id, dropped)
    _complete(flat, now, places, id)
    return flat


def _looked_up(event: SeisEvent) -> Flat:
    return {k: v for k, v in event.hdr.misc.items() if writing.PER_STATION.match(str(k))}


def _fields(event: SeisEvent, id: str) -> Flat:
    """Give the values that have a field. The user sees those, so they are written as they are."""
    bare = SeisEvent(event.hdr.replace(misc=None), event.source.replace(misc=None))
    return writing.solution_paths(bare, id, set())


def _records(flat: Flat) -> dict[str, Flat]:
    """Group values by the solution that they are in. The event's own are under ""."""
    records: dict[str, Flat] = {"": {}}
    for path, value in flat.items():
        head, _, rest = str(path).partition("/")
        if rest and head.partition("[")[0] in schema.SOLUTIONS:
            records.setdefault(head, {})[rest] = value
        else:
            records[""][path] = value
    return records


def _update_solutions(flat: Flat, before: Flat, now: Flat, fields: Flat, places: Places) -> None:
    olds = _records(before)
    news = _records(now)
    stated = _records(fields)
    for name in dict.fromkeys([*olds, *news]):
        old = olds.get(name, {})
        new = news.get(name, {})
        prefix = places.in_document(name) + "/" if name else ""
        if name and old.get(_ID) != new.get(_ID) and not (new and name == "origin"):
            _remove(flat, prefix)  # it is gone, or another has taken its place
            old = {}
        _apply(flat, prefix, old, new, stated.get(name, {}))
    # An edit may change which solution a reader would choose by itself.
    flat.update({path: id for path, id in now.items() if str(path).startswith("preferred")})


def _apply(flat: Flat, prefix: str, old: Flat, new: Flat, stated: Flat) -> None:
    """Carry the differences of two records into `flat`. What is `stated` is never outdated."""
    changed = [path for path in {**old, **new} if not _agree(old.get(path), new.get(path))]
    stale: set[str] = set()
    for path in map(str, changed):
        quantity, _, last = path.rpartition("/")
        if last in ("value", "uncertainty"):
            stale.update(f"{quantity}/{error}" for error in _ERRORS[: 4 if last == "value" else 2])
    is_solution = prefix.count("/") == 1 and prefix.startswith(tuple(schema.SOLUTIONS))
    for cause, effect in _OUTDATES.items():
        if is_solution and any(re.fullmatch(cause, str(path)) for path in changed):
            inside = (path[len(prefix) :] for path in flat if str(path).startswith(prefix))
            stale.update(path for path in inside if re.fullmatch(effect, path))
    for path in stale:
        if not (stated and path.endswith("/timeResidual")):  # a phase has a field for that
            flat.pop(prefix + path, None)
    for path in [*changed, *(stale & stated.keys())]:
        place = f"{prefix}{path}" if prefix else path
        if path in new:
            flat[place] = new[path]
        else:
            flat.pop(place, None)


def _agree(first: object, second: object) -> bool:
    return (first is None) == (second is None) and equal_values(first, second)


def _remove(flat: Flat, *prefixes: str) -> None:
    for path in [path for path in flat if str(path).startswith(prefixes)]:
        del flat[path]


def _update_picks(
    flat: Flat,
    old: SeisEvent,
    event: SeisEvent,
    places: Places,
    origin: str,
    id: str,
    dropped: set[str],
) -> None:
    olds = writing.phases_of(old)
    news = writing.phases_of(event)
    partners, added = _paired(olds, news)
    links: dict[str, list[str]] = {}  # the arrivals and amplitudes that name each pick
    for path, value in flat.items():
        if str(path).endswith("/pickID"):
            links.setdefault(value, []).append(path.removesuffix("pickID"))
    number = _free_number(flat, id)
    counts = _arrival_counts(flat)
    gone: list[str] = []
    for was, new, prefixes in zip(olds, partners, places.of_phases(), strict=True):
        pick_id = flat.get(prefixes["pick"] + _ID, "")
        arrivals = [link for link in links.get(pick_id, ()) if link.startswith("origin")]
        now = None if new is None else writing.reading_paths(new, dropped)
        if new is None or now is None:
            gone += [prefixes["pick"], *arrivals]
            for link in links.get(pick_id, ()):
                flat.pop(link + "pickID", None)  # an amplitude is a measurement, and stays
            continue
        before = writing.reading_paths(was, set())
        if before is None or before == now:
            continue
        if may_be_on(was.attrs["id"], new.attrs["id"]):  # the pick says where it was made
            for path in schema.CODES:
                before["pick"].pop(path, None)
                now["pick"].pop(path, None)
        if was.time != new.time:
            for arrival in set(arrivals) - {prefixes.get("arrival")}:
                flat.pop(arrival + "timeResidual", None)
        _apply(flat, prefixes["pick"], before["pick"], now["pick"], now["pick"])
        if "arrival" in prefixes:
            names = [{"phase": phase_name(each.key)} for each in (was, new)]
            old_arrival = before["arrival"] | names[0]
            arrival_now = now["arrival"] | names[1]
            _apply(flat, prefixes["arrival"], old_arrival, arrival_now, arrival_now)
        if "amplitude" in prefixes and not now["amplitude"]:
            gone.append(prefixes["amplitude"])
        elif "amplitude" in prefixes:
            _apply(flat, prefixes["amplitude"], before["amplitude"], now["amplitude"], {})
        fresh = {name: now[name] for name in now.keys() - prefixes.keys()}
        if not writing.has_arrival(new.phase):  # a distance alone does not tie it to the origin
            fresh.pop("arrival", None)
        flat |= writing.linked(fresh, new, pick_id, id, number, origin, dropped)
        number += 1
    flat |= writing.pick_paths(added, id, origin, dropped, number)
    _remove(flat, *gone)
    _recount(flat, counts)


def _arrival_counts(flat: Flat) -> Counter[str]:
    links = (path for path in map(str, flat) if path.endswith("/pickID"))
    return Counter(path.partition("/")[0] for path in links if path.startswith("origin"))


def _recount(flat: Flat, before: Counter[str]) -> None:
    """Update the counts of the origins that lost or gained arrivals."""
    now = _arrival_counts(flat)
    for origin in {*before, *now}:
        if before[origin] == now[origin]:
            continue
        flat.pop(f"{origin}/quality/associatedStationCount", None)
        path = f"{origin}/quality/associatedPhaseCount"
        if isinstance(flat.get(path), int):
            flat[path] = max(flat[path] + now[origin] - before[origin], now[origin])


def _paired(olds: Sequence[Phase], news: Sequence[Phase]) -> tuple[list[Phase | None], list[Phase]]:
    """Give what has become of each old phase, and the phases that are new."""

    def station(phase: Phase) -> Sequence[str]:
        return tuple(phase.attrs["id"].split(".")[1:2])

    likenesses: list[Callable[[Phase], Hashable]] = [
        lambda p: (p.attrs["id"], phase_name(p.key), p.phase),
        lambda p: (p.attrs["id"], phase_name(p.key), p.time),
        lambda p: (station(p), phase_name(p.key), p.time),  # moved to waveforms, or rotated
        lambda p: (p.attrs["id"], p.time),  # renamed
        lambda p: (p.attrs["id"], p.key),  # picked again
        lambda p: (station(p), p.key),
    ]
    partners: list[Phase | None] = [None] * len(olds)
    left = list(news)
    for likeness in likenesses:
        free: dict[Hashable, list[int]] = {}
        for place, phase in enumerate(olds):
            if partners[place] is None:
                free.setdefault(likeness(phase), []).append(place)
        unpaired = []
        for phase in left:
            candidates = free.get(likeness(phase))
            if candidates:
                partners[candidates.pop(0)] = phase
            else:
                unpaired.append(phase)
        left = unpaired
    # A pick that names no channel is put on every channel of its station, and is still one pick.
    spread: dict[Hashable, list[str]] = {}
    for was, partner in zip(olds, partners, strict=True):
        if partner is not None and was.attrs["id"] != partner.attrs["id"]:
            spread.setdefault(likenesses[2](partner), []).append(was.attrs["id"])
    added = []
    for phase in left:
        if not any(may_be_on(id, phase.attrs["id"]) for id in spread.get(likenesses[2](phase), ())):
            added.append(phase)
    return partners, added


def _free_number(flat: Flat, id: str) -> int:
    """Give a number beyond those of all readings, in their paths and in ids that we made."""
    numbers = [1]
    for path, value in flat.items():
        if str(path).endswith(_ID):
            numbers += map(int, re.findall(r"\[(\d{1,9})\]", path))
            if str(value).startswith(id + "/"):
                numbers += map(int, re.findall(r"/(\d{1,9})$", value))
    return max(numbers) + 1


def _complete(flat: Flat, now: Mapping[str, object], places: Places, id: str) -> None:
    """Add the ids and the codes that the file lacked, and that the schema or other readers need."""
    flat[_ID] = id
    for name in places.chosen:
        preferred = f"preferred{name[0].upper()}{name[1:]}ID"
        if preferred in now:
            flat.setdefault(preferred, now[preferred])
        for path in (_ID, f"momentTensor/{_ID}", "momentTensor/derivedOriginID"):
            if f"{name}/{path}" in now:
                flat.setdefault(f"{places.chosen[name]}/{path}", now[f"{name}/{path}"])
    for parent in dict.fromkeys(map(_parents, flat)):
        for prefix, name in parent:
            if name == "waveformID":
                flat.setdefault(prefix + "@networkCode", "")
                flat.setdefault(prefix + "@stationCode", "")
            else:
                flat.setdefault(prefix + _ID, f"{id}/" + re.sub(r"\[(\d+)\]", r"/\1", prefix[:-1]))


def _parents(path: object) -> tuple[tuple[str, str], ...]:
    """List the elements around a value that have required attributes: their paths and names."""
    found = []
    prefix = ""
    kind = "Event"
    rest = str(path)
    while (step := _STEP.fullmatch(rest)) and step[1] in schema.TYPES.get(kind, ()):
        kind = schema.TYPES[kind][step[1]].kind
        prefix += rest[: step.start(3)]
        rest = step[3]
        if kind == "Stream" or _ID in schema.TYPES.get(kind, ()):
            found.append((prefix, step[1]))
    return tuple(found)
