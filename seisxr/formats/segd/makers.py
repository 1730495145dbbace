"""What each maker keeps in the extensions of a SEG-D trace header: times, positions, serials."""

from __future__ import annotations

import math
import struct
from typing import NamedTuple

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.contract import File
from seisxr.formats.segd.structure import (
    BLOCK,
    FAIRFIELD,
    SERCEL,
    SMARTSOLO,
    General,
    Stretch,
    at,
    integer,
    numbers,
)
from seisxr.model.station.locations import GeoLoc, Location, NodalLoc
from seisxr.model.time.syntax import SECOND, from_date

_GPS_EPOCH = from_date(1980, 1, 6)
# GPS time is ahead of UTC by 15 s from 2009, before any of these nodes, and by one more from:
_LEAPS = (from_date(2012, 7), from_date(2015, 7), from_date(2017))
_FIRST_LEAD = 15
_LATEST_STAMP = 200 * 365 * 86_400 * 1_000_000  # microseconds
_UNKNOWN = (0, -9_999_900)  # SmartSolo's coordinates


class Sensor(NamedTuple):
    """What a trace tells of its recorder."""

    loc: Location | None
    misc: dict[str, int | float]


def stamps(file: File, general: General, stretch: Stretch) -> Integers | None:
    """Give the time of each trace (ns), if they are a node's time slices and not a shot's."""
    if _is_fairfield(general) and stretch.extensions >= 3:
        return _stamps(file, stretch, extension=3)
    if general.maker == SMARTSOLO and stretch.extensions >= 2:
        gps = _GPS_EPOCH + _stamps(file, stretch, extension=2)
        # One lead for the whole file: its samples go on evenly through a leap second.
        lead = _FIRST_LEAD + sum(general.time >= leap for leap in _LEAPS)
        return gps - lead * SECOND
    return None


def sensor(file: File, general: General, raw: bytes) -> Sensor:
    """Interpret the headers of one trace."""
    if _is_fairfield(general):
        return _fairfield(file, general, raw)
    if general.maker == SMARTSOLO:
        return _smartsolo(raw)
    if general.maker == SERCEL:
        return _sercel(raw)
    return Sensor(None, {})


def _is_fairfield(general: General) -> bool:
    return general.maker == FAIRFIELD and general.revision[0] == 1


def _stamps(file: File, stretch: Stretch, extension: int) -> Integers:
    microseconds = numbers(stretch.headers, at(extension, 0), 8)
    is_wrong = (microseconds <= 0) | (microseconds > _LATEST_STAMP)
    if is_wrong.any():
        place = stretch.offset + int(np.argmax(is_wrong)) * stretch.stride + at(extension, 0)
        raise file.error(place, "a trace's time stamp is missing or damaged. Export it again.")
    return microseconds * 1000


def _fairfield(file: File, general: General, raw: bytes) -> Sensor:
    x, y, depth = struct.unpack_from(">3i", raw, at(5, 17))
    misc: dict[str, int | float] = {"preamplifier_db": raw[at(4, 8)]}
    misc["receiver_depth"] = depth / 10  # land surveys put the elevation here, so it is no z
    if general.first_trace >= general.extended + BLOCK:
        misc["serial"] = integer(file.read(general.extended, 8), 0, 8, signed=True)
    return Sensor(NodalLoc(x=x / 10, y=y / 10) if x or y else None, misc)


def _smartsolo(raw: bytes) -> Sensor:
    misc: dict[str, int | float] = {"serial": integer(raw, at(6, 1), 4)}
    surveyed = struct.unpack_from(">3i", raw, at(3, 0))
    x, y, z = (None if value in _UNKNOWN else value / 100 for value in surveyed)
    lat = _degrees(raw, at(4, 0))
    lon = _degrees(raw, at(4, 6))
    if (lat or lon) and abs(lat) <= 90 and abs(lon) <= 180:
        if x is not None and y is not None:
            misc |= {"easting": x, "northing": y}
        return Sensor(GeoLoc(lat=lat, lon=lon, el=z), misc)
    return Sensor(None if x is None or y is None else NodalLoc(x=x, y=y, z=z), misc)


def _degrees(raw: bytes, offset: int) -> float:
    whole, fraction = struct.unpack_from(">iH", raw, offset)
    return whole + math.copysign(fraction / 65536, whole)


def _sercel(raw: bytes) -> Sensor:
    misc: dict[str, int | float] = {"serial": integer(raw, at(6, 1), 3)}
    x, y, z = struct.unpack_from(">ddf", raw, at(2, 0))
    if not (x or y) or not math.isfinite(x + y):
        return Sensor(None, misc)
    return Sensor(NodalLoc(x=x, y=y, z=z if math.isfinite(z) else None), misc)
