"""Distances and azimuths on the Earth."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.events.event import SeisEvent
from seisxr.model.events.header import EQLoc
from seisxr.model.notes import make_note
from seisxr.model.station.locations import GeoLoc
from seisxr.model.wording import listed

KM_PER_DEGREE = 6371 * np.pi / 180

_FLATTENING = 1 / 298.257223563  # WGS 84


class GreatCircle(NamedTuple):
    """Distance, azimuth and back azimuth, in degrees."""

    dist: Any
    az: Any
    baz: Any

    @property
    def km(self) -> Any:
        """The distance in kilometres, within 0.3% of that on the ellipsoid."""
        return self.dist * KM_PER_DEGREE


def gcdist(source: EQLoc | GeoLoc | ArrayLike, receivers: GeoLoc | ArrayLike) -> GreatCircle:
    """Give the great-circle distance, azimuth and back azimuth from a source to receivers.

    Latitudes are geographic (WGS 84). They are made geocentric first, as travel-time tables
    and SAC's ``gcarc`` expect.

    Parameters
    ----------
    source, receivers : (lat, lon), array of shape (..., 2), EQLoc or GeoLoc
        Degrees north and east. The two broadcast against each other.

    Returns
    -------
    dist, az, baz : float or numpy.ndarray
        In degrees. `az` is the direction of the receiver seen from the source, clockwise from
        north, and `baz` that of the source seen from the receiver. The result's ``km`` is the
        distance in kilometres.

    Examples
    --------
    >>> sx.gcdist((0, 0), [(0, 90), (-90, 0)]).az
    array([ 90., 180.])
    """
    (lat1, lon1) = _geocentric(source, "source")
    (lat2, lon2) = _geocentric(receivers, "receivers")
    try:
        apart = lon2 - lon1
    except ValueError:
        raise SeisValueError(
            f"There are {lon1.size} sources and {lon2.size} receivers. Give one source, or as many."
        ) from None
    east, north, up = _direction(lat1, lat2, apart)
    # Unlike the haversine, this form keeps its digits at the antipode too.
    dist = np.degrees(np.arctan2(np.hypot(east, north), up))
    az = _bearing(east, north)
    baz = _bearing(*_direction(lat2, lat1, -apart)[:2])
    return GreatCircle(*(value if value.ndim else float(value) for value in (dist, az, baz)))


def distaz(event: SeisEvent) -> SeisEvent:
    """Set ``dist``, ``az`` and ``baz`` (degrees) of each channel from its ``loc``, with `gcdist`.

    A channel that has no latitude and longitude keeps its values, with a warning.

    Parameters
    ----------
    event : SeisEvent
        Its header must have a latitude and a longitude.

    Returns
    -------
    SeisEvent

    Examples
    --------
    >>> da = sx.channel([1, 2], fs=1, loc=sx.GeoLoc(lat=0, lon=90))
    >>> event = sx.distaz(sx.SeisEvent(sx.SeisHdr(loc=sx.EQLoc(0, 0)), data=da))
    >>> event.data[0].attrs["dist"], event.data[0].attrs["baz"]
    (90.0, 270.0)
    """
    if not isinstance(event, SeisEvent):
        raise SeisTypeError(f"distaz takes a SeisEvent, not a {type(event).__name__}.")
    if not is_located(event.hdr.loc):
        raise SeisValueError(f"The event {event.hdr.id!r} has no lat and lon. Set its hdr.loc.")
    channels = list(event.data)
    unplaced = []
    for da in channels:
        if is_located(da.attrs["loc"]):
            da.attrs |= gcdist(event.hdr.loc, da.attrs["loc"])._asdict()
            da.attrs["notes"].append(make_note("processing", "distaz()", "set dist, az and baz"))
        else:
            unplaced.append(da.attrs["id"])
    if unplaced:
        shown = listed(unplaced)
        warn(f"distaz skipped channels that have no lat and lon: {shown}. Use sx.attach_meta.")
    return event.replace(data=channels)


def is_located(loc: object) -> bool:
    """Tell whether a location has a latitude and a longitude."""
    return None not in (getattr(loc, "lat", None), getattr(loc, "lon", None))


def _geocentric(given: object, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Give latitudes and longitudes in radians."""

    def pair(item: object) -> Any:
        return (item.lat, item.lon) if isinstance(item, EQLoc | GeoLoc) else item

    try:
        points = np.array(list(map(pair, given)) if isinstance(given, list) else pair(given), float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[-1:] != (2,):
        raise SeisValueError(f"{name} must be (lat, lon) in degrees, or rows of them.")
    if (np.abs(points[..., 0]) > 90).any() or np.isinf(points).any():
        raise SeisValueError(
            f"A latitude of {name} is not from -90 to 90. The order is (lat, lon)."
        )
    lat, lon = np.moveaxis(np.radians(points), -1, 0)
    return np.arctan2((1 - _FLATTENING) ** 2 * np.sin(lat), np.cos(lat)), lon


def _direction(lat1: np.ndarray, lat2: np.ndarray, apart: np.ndarray) -> tuple[Any, Any, Any]:
    """Give the second point as a unit vector: east, north and up at the first."""
    east = np.cos(lat2) * np.sin(apart)
    meridian = np.cos(lat2) * np.cos(apart)
    north = np.cos(lat1) * np.sin(lat2) - np.sin(lat1) * meridian
    return east, north, np.sin(lat1) * np.sin(lat2) + np.cos(lat1) * meridian


def _bearing(east: np.ndarray, north: np.ndarray) -> Any:
    return (np.degrees(np.arctan2(east, north)) + 360) % 360
