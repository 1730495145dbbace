"""Writing FDSN StationXML 1.2, and adding channels to a document that exists."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.formats import losses, xml
from seisxr.formats.contract import Target
from seisxr.formats.stations import epochs
from seisxr.formats.stations.epochs import Date, geographic
from seisxr.formats.stations.stationxml import (
    EQUIPMENT,
    EQUIPMENT_FIELDS,
    NAMESPACE,
    POSITION,
    UNKNOWN,
    from_stationxml,
)
from seisxr.formats.stations.stationxml_responses import add, add_response
from seisxr.formats.xml import Element
from seisxr.model.channel import label_of
from seisxr.model.errors import FormatError, warn
from seisxr.model.ids import split_id
from seisxr.model.times import parse_time

_NAME = "StationXML"
_TYPES = "TRIGGERED CONTINUOUS HEALTH GEOPHYSICAL WEATHER FLAG SYNTHESIZED INPUT EXPERIMENTAL "
_TYPES += "MAINTENANCE BEAM"
_EARLIEST, _LATEST = np.datetime64("0001", "us"), np.datetime64("9999", "us")


def write(channels: Sequence[xr.DataArray], target: Target) -> None:
    """Write the metadata of channels. Their samples are not looked at."""
    document = to_stationxml(channels)
    with target.open() as stream:
        stream.write(document)


def to_stationxml(channels: Sequence[xr.DataArray], *, quiet: bool = False) -> bytes:
    """Describe channels. One without an ``epoch`` gets the time that its samples span.

    With `quiet`, there is no warning for a position that is unknown.
    """
    from lxml import etree

    if not channels:
        raise FormatError(f"Cannot write {_NAME}: there are no channels.")
    root = etree.Element(f"{{{NAMESPACE}}}FDSNStationXML", nsmap={None: NAMESPACE})
    root.set("schemaVersion", "1.2")
    add(root, "Source", "seisxr")
    add(root, "Created", time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()))
    networks: dict[Any, Element] = {}
    stations: dict[Any, Element] = {}
    for da in channels:
        codes, misc = _codes(da), da.attrs["misc"]
        network = (codes[0], *(str(misc.get(f"network_{edge}")) for edge in ("start", "end")))
        station = (network, codes[1], *(str(misc.get(f"station_{e}")) for e in ("start", "end")))
        if network not in networks:
            networks[network] = _add_level(root, "Network", codes[0], misc)
        if station not in stations:
            stations[station] = _add_station(networks[network], codes[1], da)
        _add_channel(stations[station], da)
    if not quiet:
        _warn_of_positions(channels)
    return _serialised(root)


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


def _codes(da: xr.DataArray) -> tuple[str, str, str, str]:
    codes = split_id(da.attrs["id"] or "...")
    if codes is None or not da.attrs["id"].isprintable():
        raise losses.refuse(_NAME, da, "its id must be NET.STA.LOC.CHA, and printable.")
    return codes


def _add_level(parent: Element, tag: str, code: str, misc: Mapping[str, Any]) -> Element:
    element = add(parent, tag, code=code)
    _set_dates(element, *(misc.get(f"{tag.lower()}_{edge}") for edge in ("start", "end")))
    if description := misc.get(f"{tag.lower()}_description"):
        add(element, "Description", description)
    return element


def _add_station(network: Element, code: str, da: xr.DataArray) -> Element:
    misc, loc = da.attrs["misc"], geographic(da)
    station = _add_level(network, "Station", code, misc)
    place = {key: misc.get(f"station_{key}", getattr(loc, key)) for key in ("lat", "lon", "el")}
    _add_position(station, da, place, loc.datum)
    add(add(station, "Site"), "Name", da.attrs["name"])
    return station


def _add_channel(station: Element, da: xr.DataArray) -> None:
    misc, loc, codes = da.attrs["misc"], geographic(da), _codes(da)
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
        if kind in _TYPES.split():
            add(channel, "Type", kind)
    add(channel, "SampleRate", da.attrs["fs"])
    if isinstance(drift := misc.get("clock_drift"), float) and drift >= 0:
        add(channel, "ClockDrift", drift)
    for device, tag in EQUIPMENT.items():
        details = {name: misc.get(f"{device}_{key}") for key, name in EQUIPMENT_FIELDS.items()}
        if any(details.values()):
            element = add(channel, tag)
            for name in filter(details.get, details):
                add(element, name, details[name])
    add_response(channel, da)


def _add_position(element: Element, da: xr.DataArray, place: dict[str, Any], datum: str) -> None:
    if unknown := [key for key, value in place.items() if value is None]:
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
    if unplaced := [label_of(da) for da, loc in places if None in (loc.lat, loc.lon)]:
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
    for element in new.findall(f"{{*}}{tag}"):
        siblings = old.findall(f"{{*}}{tag}")
        same = [e for e in siblings if _identity(e) == _identity(element)]
        if tag != "Channel" and same:
            spans = [_dates(channel) for channel in element.iter("{*}Channel")]
            start, end = min(span[0] for span in spans), max(span[1] for span in spans)
            home = max(same, key=lambda e: min(_dates(e)[1], end) - max(_dates(e)[0], start))
            if start < _dates(home)[0]:
                del home.attrib["startDate"]
            if end > _dates(home)[1]:
                del home.attrib["endDate"]
            _graft(home, element, "Station" if tag == "Network" else "Channel")
            continue
        for each in element.iter():  # some documents have no namespace
            each.tag = xml.namespace(old) + xml.local_name(each)
        if replaced := [e for e in same if _dates(e)[0] == _dates(element)[0]]:
            old.replace(replaced[0], element)
        elif siblings:
            siblings[-1].addnext(element)
        else:
            old.append(element)
    for count in old.findall(f"{{*}}SelectedNumber{tag}s"):
        count.text = str(len(old.findall(f"{{*}}{tag}")))


def _identity(element: Element) -> tuple[str, str]:
    return element.get("code", "").strip(), element.get("locationCode", "").strip(" -")
