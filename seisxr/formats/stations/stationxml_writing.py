"""Writing FDSN StationXML 1.2, and adding channels to a document that exists."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.formats.common import losses, xml
from seisxr.formats.common.xml import Element
from seisxr.formats.contract import Target
from seisxr.formats.stations import epochs
from seisxr.formats.stations import stationxml_schema as schema
from seisxr.formats.stations.epochs import Date, geographic
from seisxr.formats.stations.stationxml import (
    EQUIPMENT,
    EQUIPMENT_FIELDS,
    LEVELS,
    NAMESPACE,
    OUTLINE,
    POSITION,
    UNKNOWN,
    epoch_from,
    from_stationxml,
)
from seisxr.formats.stations.stationxml_responses import add, add_response
from seisxr.formats.stations.stationxml_updating import is_same, update
from seisxr.model.channel import label_of
from seisxr.model.errors import FormatError, warn
from seisxr.model.ids import split_id
from seisxr.model.station.verbatim import STATIONXML, stationxml_of
from seisxr.model.time.syntax import parse_time
from seisxr.model.wording import listed

_NAME = "StationXML"
_VERSION = "1.2"
_EARLIEST = np.datetime64("0001", "us")
_LATEST = np.datetime64("9999", "us")


def write(channels: Sequence[xr.DataArray], target: Target) -> None:
    """Write the metadata of channels. Their samples are not looked at."""
    document = to_stationxml(channels)
    with target.open() as stream:
        stream.write(document)


def to_stationxml(channels: Sequence[xr.DataArray], *, quiet: bool = False) -> bytes:
    """Describe channels. One without an ``epoch`` gets the time that its samples span.

    With `quiet`, there is no warning for a position that is unknown.
    """
    if not channels:
        raise FormatError(f"Cannot write {_NAME}: there are no channels.")
    document = _Document()
    # Those that were read from StationXML go first, so that others can join their stations.
    for da in sorted(channels, key=lambda da: stationxml_of(da.attrs) is None):
        document.add(da)
    root = document.finished()
    if not quiet:
        _warn_of_positions([da for da in channels if _depth(da) > 1])
    if document.lost:
        warn(f"{_NAME} 1.2 does not allow {listed(sorted(document.lost), 8)} as read. Left out.")
    return _serialised(root)


class _Document:
    """A document that is being put together, one epoch at a time."""

    def __init__(self) -> None:
        self.lost: set[str] = set()
        self._root: Element | None = None
        self._roots: set[bytes] = set()
        self._homes: dict[object, Element] = {}  # networks and stations
        self._counts: dict[Element, list[int]] = {}  # of their children, in each file read
        self._is_changed = False

    def add(self, da: xr.DataArray) -> None:
        kept = stationxml_of(da.attrs)
        parts = () if kept is None else kept.parts
        if kept is not None:
            da = da.assign_attrs(misc=dict(kept.details) | da.attrs["misc"])
        made = _elements(da, _depth(da))
        originals = _restored(parts)
        if kept is not None and kept.details and len(originals) == 3:
            for stale in originals[2].findall(schema.OURS + "StorageFormat"):
                originals[2].remove(stale)  # it is not that of these samples
        before = _as_read(originals)
        self._is_changed |= len(originals) != len(made)
        parent = self._root_for(parts[0] if parts else None)
        for level, now in enumerate(made):
            element = now
            outline = None
            if level < len(originals):
                element = originals[level]
                outline = element.attrib.pop(OUTLINE, None)
                self._is_changed |= not is_same(before[level], now)
                update(element, before[level], now)
                schema.conform(element, now, self.lost)
            if level == 2:
                parent.append(element)
            else:
                parent = self._home(parent, element, outline)

    def finished(self) -> Element:
        """Give the root, with counts and a header that are true of what it holds now."""
        root = self._root_for(None)
        for element, counts in self._counts.items():
            below = LEVELS[LEVELS.index(xml.local_name(element)) + 1]
            count = len(element.findall(schema.OURS + below))
            if counts != [count]:
                self._is_changed = True
                for stated in element.iterfind(f"{schema.OURS}SelectedNumber{below}s"):
                    stated.text = str(count)
        if self._is_changed and self._roots:
            for name in ("Module", "ModuleURI", "Created"):
                for stale in root.findall(schema.OURS + name):
                    root.remove(stale)
            add(root, "Module", "seisxr")
            add(root, "Created", _now())
        schema.arrange(root)
        return root

    def _root_for(self, part: bytes | None) -> Element:
        if part is not None and part not in self._roots:
            self._roots.add(part)
            root = _in_our_namespace(xml.restored(part))
            count = _count(root.attrib.pop(OUTLINE, ""))
            root.set("schemaVersion", _VERSION)
            schema.conform(root, _new_root(), self.lost)
            if self._root is None:
                self._root = root
            else:  # of several files, the first gives the header
                self._root.extend([e for e in root if xml.namespace(e) != schema.OURS])
            self._counts.setdefault(self._root, []).append(count)
        if self._root is None:
            self._root = _new_root()
        return self._root

    def _home(self, parent: Element, element: Element, outline: str | None) -> Element:
        """Give the network or station that says the same as `element`, adding that if need be."""
        dates = _dates(element)
        key: object = (parent, element.get("code"), dates)
        any_like_it = key
        if outline is not None:
            stated = [e for e in element if not xml.local_name(e).startswith("SelectedNumber")]
            key = (key, tuple(element.items()), *map(xml.verbatim, stated), outline.split()[-1])
        if key not in self._homes:
            self._homes[key] = element
            self._homes.setdefault(any_like_it, element)
            parent.append(element)
        home = self._homes[key]
        if outline is not None and _count(outline) not in self._counts.setdefault(home, []):
            self._counts[home].append(_count(outline))
        return home


def _count(outline: str) -> int:
    first = outline.partition(" ")[0]
    return int(first) if first.isdecimal() else -1


def _now() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


def _new_root() -> Element:
    from lxml import etree

    root = etree.Element(f"{{{NAMESPACE}}}FDSNStationXML", nsmap={None: NAMESPACE})
    root.set("schemaVersion", _VERSION)
    add(root, "Source", "seisxr")
    add(root, "Created", _now())
    return root


def _depth(da: xr.DataArray) -> int:
    """Count the levels that an epoch describes: 1 for a network by itself, 2 for a station."""
    kept = stationxml_of(da.attrs)
    if kept is None or da.size or not da.attrs["id"].endswith(".."):
        return 3
    return min(max(len(kept.parts) - 1, 1), 3)


def _elements(da: xr.DataArray, depth: int) -> list[Element]:
    """Give the network, the station and the channel as the model alone has them, each apart."""
    codes = _codes(da)
    root = _new_root()
    if depth < 3:  # the epoch's own fields are those of the station or the network
        level = LEVELS[depth].lower()
        loc = geographic(da)
        start, end = epochs.span_of(da)
        own = {f"{level}_start": start, f"{level}_end": end}
        own |= {f"station_{key}": getattr(loc, key) for key in ("lat", "lon", "el")}
        da = da.assign_attrs(misc=da.attrs["misc"] | own)
    _add_level(root, "Network", codes[0], da.attrs["misc"])
    if depth > 1:
        _add_station(root, codes[1], da)
    if depth > 2:
        _add_channel(root, da)
    return list(root[-depth:])


def _restored(parts: Sequence[bytes]) -> list[Element]:
    """Give the network, the station and the channel as they were read, each apart."""
    elements = [xml.restored(part) for part in parts[1:4]]
    if [xml.local_name(element) for element in elements] != list(LEVELS[1 : len(elements) + 1]):
        raise FormatError(f"The XML in attrs['{STATIONXML}'] is damaged. Delete that attribute.")
    if parts[4:]:
        space = xml.namespace(elements[2])
        emptied = elements[2].findall(f"{space}Response[last()]/{space}Stage")
        for place, part in zip(emptied, parts[4:], strict=False):
            place.getparent().replace(place, xml.restored(part))
    return [_in_our_namespace(element) for element in elements]


def _in_our_namespace(element: Element) -> Element:
    """Some documents have no namespace, or a misspelt one."""
    from lxml import etree

    space = xml.namespace(element)
    if space == schema.OURS:
        return element
    for each in element.iter(f"{space or '{}'}*"):
        each.tag = schema.OURS + xml.local_name(each)
    moved = etree.Element(element.tag, element.attrib, {**element.nsmap, None: NAMESPACE})
    moved.extend(element)
    return moved


def _as_read(originals: Sequence[Element]) -> list[Element]:
    """Give what `_elements` gave for an epoch before anything was changed."""
    try:
        return _elements(epoch_from(originals), len(originals)) if originals else []
    except FormatError:  # it could not be written then, so every value counts as new
        return [element.makeelement(element.tag) for element in originals]


def merge_stationxml(
    document: bytes, channels: Sequence[xr.DataArray], name: str = "<bytes>", *, quiet: bool = False
) -> bytes:
    """Add channels to a document, keeping all else that it holds. `name` is for messages.

    A channel that an epoch already describes, for all its time, is left out. One with the id
    and the start of an epoch replaces that epoch.
    """
    known: dict[str, list[xr.DataArray]] = {}
    for epoch in from_stationxml(document, name, quiet=True):
        known.setdefault(epoch.attrs["id"], []).append(epoch)
    if not channels:
        return document
    # Compared as they read back, since writing fills in what the schema demands.
    written = from_stationxml(to_stationxml(channels, quiet=quiet), quiet=True)
    fresh = [da for da in written if not any(_covers(e, da) for e in known.get(da.attrs["id"], ()))]
    if not fresh:
        return document
    root = xml.parse(xml.in_memory(document, name))
    _graft(root, xml.parse(xml.in_memory(to_stationxml(fresh, quiet=True))), "Network")
    return _serialised(root)


def with_creation_dates(document: bytes, name: str) -> bytes:
    """Give each station the <CreationDate> that version 1.0 demands: when its epochs begin."""
    root = xml.parse(xml.in_memory(document, name), comments=True)
    space = xml.namespace(root)
    stations = root.findall(f"{space}Network/{space}Station")
    undated = [station for station in stations if station.find(space + "CreationDate") is None]
    later = "TerminationDate TotalNumberChannels SelectedNumberChannels ExternalReference Channel"
    for station in undated:
        starts = [_dates(each)[0] for each in (station, *station.iterfind(space + "Channel"))]
        start = min((time for time in starts if time != _EARLIEST), default=None)
        created = station.makeelement(space + "CreationDate")
        created.text = _now() if start is None else f"{start}Z"
        tags = [space + tag for tag in later.split()]
        following = next(station.iterchildren(*tags), None)
        station.insert(len(station) if following is None else station.index(following), created)
    return _serialised(root) if undated else document


def _codes(da: xr.DataArray) -> tuple[str, str, str, str]:
    codes = split_id(da.attrs["id"] or "...")
    if codes is None or not da.attrs["id"].isprintable():
        raise losses.refuse(_NAME, da, "its id must be NET.STA.LOC.CHA, and printable.")
    return codes


def _add_level(parent: Element, tag: str, code: str, misc: Mapping[str, object]) -> Element:
    element = add(parent, tag, code=code)
    _set_dates(element, *(misc.get(f"{tag.lower()}_{edge}") for edge in ("start", "end")))
    description = misc.get(f"{tag.lower()}_description")
    if description:
        add(element, "Description", description)
    return element


def _add_station(network: Element, code: str, da: xr.DataArray) -> Element:
    misc = da.attrs["misc"]
    loc = geographic(da)
    station = _add_level(network, "Station", code, misc)
    place = {key: misc.get(f"station_{key}", getattr(loc, key)) for key in ("lat", "lon", "el")}
    _add_position(station, da, place, loc.datum)
    add(add(station, "Site"), "Name", da.attrs["name"])
    return station


def _add_channel(station: Element, da: xr.DataArray) -> None:
    misc = da.attrs["misc"]
    loc = geographic(da)
    codes = _codes(da)
    channel = add(station, "Channel", code=codes[3], locationCode=codes[2])
    _set_dates(channel, *epochs.span_of(da))
    if misc.get("description"):
        add(channel, "Description", misc["description"])
    for comment in _texts(misc.get("comments")):
        add(add(channel, "Comment"), "Value", comment)
    _add_position(channel, da, {key: getattr(loc, key) for key in POSITION}, loc.datum)
    if loc.az is not None:
        add(channel, "Azimuth", loc.az % 360 % 360)  # twice, as -1e-20 % 360 rounds to 360
    if loc.inc is not None:
        if not 0 <= loc.inc <= 180:
            raise losses.refuse(_NAME, da, f"its incidence is {loc.inc:g}, not 0 (up) to 180.")
        add(channel, "Dip", round(loc.inc - 90, 10))
    for kind in _texts(misc.get("types")):
        if kind in schema.USES:
            add(channel, "Type", kind)
    add(channel, "SampleRate", da.attrs["fs"])
    drift = misc.get("clock_drift")
    if isinstance(drift, float) and drift >= 0:
        add(channel, "ClockDrift", drift)
    for device, tag in EQUIPMENT.items():
        details = {name: misc.get(f"{device}_{key}") for key, name in EQUIPMENT_FIELDS.items()}
        if any(details.values()):
            element = add(channel, tag)
            for name in filter(details.get, details):
                add(element, name, details[name])
    add_response(channel, da)


def _add_position(element: Element, da: xr.DataArray, place: dict[str, Any], datum: str) -> None:
    unknown = [key for key, value in place.items() if value is None]
    if unknown:
        element.set(UNKNOWN, " ".join(unknown))
    values = {key: float(value or 0) for key, value in place.items()}
    if not (abs(values["lat"]) <= 90 and all(map(math.isfinite, values.values()))):
        raise losses.refuse(_NAME, da, f"its position, {place}, is not on the Earth.")
    values["lat"] = min(values["lat"], math.nextafter(90, 0))  # the schema leaves out the pole
    if abs(values["lon"]) > 180:
        values["lon"] = (values["lon"] + 180) % 360 - 180
    token = "".join(c if c.isascii() and (c.isalnum() or c in ".-:") else "_" for c in datum)
    for key, value in values.items():
        add(element, POSITION[key], value, **({"datum": token} if token and key[0] == "l" else {}))


def _warn_of_positions(channels: Sequence[xr.DataArray]) -> None:
    places = zip(channels, map(geographic, channels), strict=True)
    unplaced = [label_of(da) for da, loc in places if None in (loc.lat, loc.lon)]
    if unplaced:
        warn(
            f"{_NAME} demands a latitude and a longitude, so other programs will place "
            f"{', '.join(unplaced[:5])}{', ...' * (len(unplaced) > 5)} at 0, 0. Give them a GeoLoc."
        )


def _texts(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value] * isinstance(value, str)


def _set_dates(element: Element, start: Any, end: Any) -> None:
    for name, value in (("startDate", start), ("endDate", end)):
        if value is not None:
            element.set(name, f"{epochs.date(parse_time(value))}Z".replace(".000000", ""))


def _serialised(root: Element) -> bytes:
    from lxml import etree

    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _covers(old: xr.DataArray, new: xr.DataArray) -> bool:
    """Tell whether an epoch says all that a channel says."""
    (first, last), (start, end) = (_closed(*da.attrs["epoch"]) for da in (old, new))
    unset = {"gain": 1.0, "units": "", "loc": None, "resp": None}
    agree = all(new.attrs[key] in (old.attrs[key], nothing) for key, nothing in unset.items())
    return bool(agree and first <= start and end <= last)


def _closed(start: Date, end: Date) -> tuple[np.datetime64, np.datetime64]:
    return _EARLIEST if start is None else start, _LATEST if end is None else end


def _dates(element: Element) -> tuple[np.datetime64, np.datetime64]:
    texts = (element.get(name, "").strip() for name in ("startDate", "endDate"))
    return _closed(*(epochs.date(parse_time(text)) if text else None for text in texts))


def _graft(old: Element, new: Element, tag: str) -> None:
    """Move the networks, stations or channels of `new` into `old`."""
    for element in new.findall(schema.OURS + tag):
        siblings = old.findall(xml.namespace(old) + tag)
        same = [e for e in siblings if _identity(e) == _identity(element)]
        if tag != "Channel" and same:
            spans = [_dates(channel) for channel in element.iter(schema.OURS + "Channel")]
            spans = spans or [_dates(element)]
            start = min(span[0] for span in spans)
            end = max(span[1] for span in spans)
            home = max(same, key=lambda e: min(_dates(e)[1], end) - max(_dates(e)[0], start))
            if start < _dates(home)[0]:
                del home.attrib["startDate"]
            if end > _dates(home)[1]:
                del home.attrib["endDate"]
            _graft(home, element, "Station" if tag == "Network" else "Channel")
            continue
        for each in element.iter(schema.OURS + "*"):  # some documents have no namespace
            each.tag = xml.namespace(old) + xml.local_name(each)
        replaced = [e for e in same if _dates(e)[0] == _dates(element)[0]]
        if replaced:
            old.replace(replaced[0], element)
        elif siblings:
            siblings[-1].addnext(element)
        else:
            old.append(element)
    for count in old.findall(f"{{*}}SelectedNumber{tag}s"):
        count.text = str(len(old.findall(xml.namespace(old) + tag)))


def _identity(element: Element) -> tuple[str, str]:
    return element.get("code", "").strip(), element.get("locationCode", "").strip(" -")
