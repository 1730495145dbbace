"""Lists of networks, stations or channels: a row for each epoch."""

from __future__ import annotations

import re
from collections.abc import Iterator

import xarray as xr

from seisxr.formats.contract import File
from seisxr.formats.stations import epochs
from seisxr.formats.tables.table import Row, Table, tables
from seisxr.formats.textual.spelling import Spelling, shown
from seisxr.model.station.locations import Location, NodalLoc, UTMLoc
from seisxr.model.time.syntax import DAY

_UNIQUE = ("network", "station", "channel", "latitude", "longitude", "elevation", "depth")
_ANY = "*"  # for a code that a table of channels has no column for


def read_meta(
    file: File,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Iterator[xr.DataArray]:
    """Give an empty channel for each row. The codes that its level lacks are blank."""
    for table in tables(file, Spelling(encoding, decimal, day_first)):
        if not table.heading.has_stations:
            raise table.refuse("metadata")
        table.require_once(_UNIQUE)
        has_location_codes = _has_location_codes(table)
        for row in table:
            with row.placing():
                yield _epoch(row, _codes(row, has_location_codes))


def _has_location_codes(table: Table) -> bool:
    """In a list of stations, "location" is as likely to head the names of places."""
    is_short = all(len(cell) <= 2 for cell in table.column("location"))
    return table.heading.has("location") and (table.heading.has("channel") or is_short)


def _codes(row: Row, has_location_codes: bool) -> list[str]:
    heading = row.table.heading
    key = heading.station_key
    has_channel = heading.has("channel") and key != "channel"
    for needed in ("network" if heading.is_fdsn else "", key, "channel" if has_channel else ""):
        if needed and not row.text(needed):
            raise row.error(f"the {needed} code is missing. Add it.")
    station = _whole(row.text(key))
    if "." in station and not has_channel:  # NET.STA, or a whole id
        parts = station.split(".")
        if len(parts) > 4:
            raise row.error(f"{shown(station)} is not NET.STA or NET.STA.LOC.CHA. Correct it.")
        return parts + [""] * (4 - len(parts))
    absent = _ANY if has_channel else ""
    network = row.text("network") if heading.has("network") else _whole(row.text("line")) or absent
    location = row.text("location") if has_location_codes else absent
    if location.isdigit() and not heading.is_fdsn:  # a spreadsheet saves 00 as 0
        location = location.zfill(2)
    return [network, station, location, row.text("channel") if has_channel else ""]


def _whole(code: str) -> str:
    """A numeric code may have passed through a float."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", code)


def _epoch(row: Row, codes: list[str]) -> xr.DataArray:
    chain = epochs.Chain(sensitivity=row.number("scale"), units=row.text("scaleunits"))
    fields = chain.fields(lambda text: row.table.file.warn(f"line {row.line}", text))
    details = {
        "network_description": row.text("description"),
        "sensor_description": row.text("sensordescription"),
        "sensitivity_frequency": row.number("scalefreq"),
    }
    misc = {key: value for key, value in details.items() if value not in (None, "")}
    first = row.instant("starttime")
    last = row.instant("endtime")
    if last is not None and ":" not in row.text("endtime") and not last % DAY:
        last += 0 if row.table.heading.is_fdsn else DAY - 1  # a last day counts in full
    start = None if first is None else epochs.date(first)
    end = None if last is None else epochs.date(last)
    names = [
        key for key in ("sitename", "stationname", "name") if key != row.table.heading.station_key
    ]
    name = next(filter(None, map(row.text, names)), "")
    fs = row.number("samplerate")
    return epochs.make_epoch(codes, start, end, fs, name=name, loc=_place(row), misc=misc, **fields)


def _place(row: Row) -> Location | None:
    heading = row.table.heading
    elevation = row.length("elevation", "m")
    depth = row.length("depth", "m")
    azimuth = row.number("azimuth")
    dip = row.number("dip")
    if heading.has("latitude", "longitude"):
        lat = row.number("latitude")
        lon = row.number("longitude")
        return epochs.position(dip, lat=lat, lon=lon, el=elevation, dep=depth, az=azimuth)
    keys = ("easting", "northing") if heading.has("easting", "northing") else ("x", "y")
    x, y = (row.length(key, "m") for key in keys)
    if x is None and y is None:
        return None
    if not row.text("zone"):
        return NodalLoc(x, y, row.length("z", "m") if heading.has("z") else elevation)
    zone = re.fullmatch(r"(\d\d?) ?(N|North|South)?", row.text("zone"), re.I)
    if zone is None:  # S is a band of latitude in the north, too
        raise row.error(f"the zone {shown(row.text('zone'))} is unclear. Write 10N or 10 South.")
    hemisphere = (zone[2] or row.text("hemisphere"))[:1].upper()
    incidence = None if dip is None else dip + 90
    return UTMLoc(int(zone[1]), hemisphere, x, y, elevation, depth, azimuth, incidence)
