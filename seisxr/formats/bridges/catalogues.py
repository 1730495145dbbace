"""Events and station metadata through ObsPy. They cross as QuakeML and StationXML, in memory."""

from __future__ import annotations

import re
from typing import Any

import xarray as xr

from seisxr.formats.bridges import plugins
from seisxr.formats.bridges.calling import explaining
from seisxr.formats.common.obspy_objects import written
from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File
from seisxr.model.errors import OtherContents
from seisxr.model.events import SeisEvent

_RANDOM_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_ZMAP_COLUMNS = 10
_NO_MAGNITUDE = -9.9  # in NonLinLoc's files


def read_meta(plugin: str | None, file: File) -> list[xr.DataArray]:
    """Give an empty channel for each epoch."""
    from seisxr.formats.stations.stationxml import from_stationxml

    plugin = plugins.choose(file, "inventory", plugin)
    _require_part(file, plugin, "Inventory", "metadata. Use sx.read_events")
    inventory = plugins.run(file, "inventory", plugin)
    with explaining(file, "ObsPy's StationXML writer", quiet=True):
        document = written(inventory, "STATIONXML").read()
    return from_stationxml(document, file.name)


def read_events(plugin: str | None, file: File, *, full: bool = False) -> list[SeisEvent]:
    """Give each event. `full` is as for QuakeML."""
    from seisxr.formats import quakeml

    plugin = plugins.choose(file, "event", plugin)
    _require_part(file, plugin, "EventParameters", "events. Use sx.read_meta")
    catalogue = plugins.run(file, "event", plugin)
    text = "" if plugin == "CSZ" else decode_text(file.read_all())
    if plugin == "ZMAP" and text.rstrip().rpartition("\n")[2].count("\t") < _ZMAP_COLUMNS - 1:
        file.warn("the last line", "it is cut short, so its event may be incomplete.")
    with explaining(file, "ObsPy's QuakeML writer", quiet=True):
        if plugin == "NLLOC_HYP":
            _complete_nlloc(file, catalogue, text)
        for event in catalogue:
            name = _name(plugin, event)
            if name:
                event.resource_id = quakeml.resource_id(name)
            if plugin == "MCHEDR":  # the hypocentre comes first, and centroids follow
                _prefer_first(event)
        document = written(catalogue, "QUAKEML").read()
    events = quakeml.from_bytes(document, file.name, full=full)
    return [_without_random_id(event, text) for event in events]


def _require_part(file: File, plugin: str, element: str, lack: str) -> None:
    """SeisComP's XML holds events, stations or both."""
    if plugin in ("SCML", "SC3ML"):
        text = decode_text(file.read_all())
        if "</" in text[-100:] and not re.search(rf"<(\w+:)?{element}\b", text):
            raise OtherContents(*file.error(0, f"it is SeisComP XML, and holds no {lack}.").args)


def _name(plugin: str, event: Any) -> str:
    """Give the id that the file has for an event, where ObsPy keeps it elsewhere."""
    if plugin in ("NDK", "CMTSOLUTION"):
        names = [note.text for note in event.event_descriptions if note.type == "earthquake name"]
        return names[0].strip() if names else ""
    if plugin == "NORDIC":
        return str(getattr(event, "extra", {}).get("nordic_event_id", {}).get("value") or "")
    if plugin in ("IMS10BULLETIN", "GSE2", "HYPODDPHA", "EVT"):
        return str(event.resource_id).rpartition("/")[2]
    return ""


def _prefer_first(event: Any) -> None:
    for origin in event.origins[:1]:
        event.preferred_origin_id = origin.resource_id
    for magnitude in event.magnitudes[:1]:
        event.preferred_magnitude_id = magnitude.resource_id


def _without_random_id(event: SeisEvent, text: str) -> SeisEvent:
    """ObsPy makes up an id where a file has none, and another one at each reading."""
    match = _RANDOM_ID.search(event.hdr.id)
    if (match is None or match[0] in text) and "/SCARDEC_event/" not in event.hdr.id:
        return event
    source = event.source.replace(eid="") if event.source.eid else event.source
    return event.replace(hdr=event.hdr.replace(id=""), source=source)


def _complete_nlloc(file: File, catalogue: Any, text: str) -> None:
    """Add the id and the magnitudes, and take back grid coordinates that passed for degrees."""
    from obspy.core.event import Comment, Magnitude

    from seisxr.formats import quakeml

    on_grid = 0
    for event, block in zip(catalogue, re.split("^NLLOC ", text, flags=re.M)[1:], strict=True):
        name = re.search(r"^PUBLIC_ID +(?!None\b)(\S+)", block, re.M) or re.match(
            ' *"(.+?)"', block
        )
        if name:
            event.resource_id = quakeml.resource_id(name[1])
        for scale, value, count in re.findall(r" (Mamp|Mdur) +(-?\d+\.\d+) +(\d+)", block):
            if float(value) != _NO_MAGNITUDE and int(count):
                kind = "ML" if scale == "Mamp" else "Md"
                magnitude = Magnitude(mag=float(value), magnitude_type=kind, station_count=count)
                event.magnitudes.append(magnitude)
        if re.search(r"^TRANSFORM +NONE", block, re.M):
            on_grid += 1
            for origin in event.origins:
                place = f"grid x {origin.longitude} km, y {origin.latitude} km"
                origin.comments.insert(0, Comment(text=place))
                origin.latitude = None
                origin.longitude = None
    if on_grid:
        cause = f"{on_grid} events lie on a local grid, so lat and lon are unset."
        file.warn("TRANSFORM NONE", f"{cause} x and y are in hdr.misc, as a comment of the origin.")
