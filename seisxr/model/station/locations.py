"""Where a sensor is and how it points. A field that is not known is None."""

from __future__ import annotations

from dataclasses import dataclass

from seisxr.model.values import Value


class Location(Value):
    """Base of the location types."""


@dataclass(frozen=True, repr=False)
class GeoLoc(Location):
    """A position on the Earth.

    Parameters
    ----------
    lat, lon : float, optional
        Degrees north and east.
    el, dep : float, optional
        Elevation, and depth below the local surface, in metres.
    az : float, optional
        Azimuth of the component, in degrees clockwise from north.
    inc : float, optional
        Incidence, in degrees from straight up: 0 is up, 90 is horizontal. It is dip + 90.
    datum : str, optional
        Geodetic datum.

    Examples
    --------
    >>> sx.GeoLoc(lat=46.2, lon=-122.19, el=1440)
    GeoLoc(lat=46.2, lon=-122.19, el=1440.0)
    """

    lat: float | None = None
    lon: float | None = None
    el: float | None = None
    dep: float | None = None
    az: float | None = None
    inc: float | None = None
    datum: str = ""

    def __post_init__(self) -> None:
        self._coerce(float, "lat", "lon", "el", "dep", "az", "inc")


@dataclass(frozen=True, repr=False)
class UTMLoc(Location):
    """A position in a Universal Transverse Mercator zone.

    Parameters
    ----------
    zone : int, optional
        Zone number, 1 to 60.
    hemi : str, optional
        Hemisphere, "N" or "S".
    E, N : float, optional
        Easting and northing, in metres.
    el, dep, az, inc, datum
        As for `GeoLoc`.

    Examples
    --------
    >>> sx.UTMLoc(zone=10, hemi="N", E=562_500, N=5_116_600).E
    562500.0
    """

    zone: int | None = None
    hemi: str = ""
    E: float | None = None
    N: float | None = None
    el: float | None = None
    dep: float | None = None
    az: float | None = None
    inc: float | None = None
    datum: str = ""

    def __post_init__(self) -> None:
        self._coerce(int, "zone")
        self._coerce(float, "E", "N", "el", "dep", "az", "inc")


@dataclass(frozen=True, repr=False)
class XYLoc(Location):
    """A position on a local grid.

    Parameters
    ----------
    x, y, z : float, optional
        Position, in metres from the origin.
    az, inc, datum
        As for `GeoLoc`.
    ox, oy, oz : float, optional
        The origin: typically longitude and latitude in degrees, and elevation in metres.

    Examples
    --------
    >>> sx.XYLoc(x=10, y=25)
    XYLoc(x=10.0, y=25.0)
    """

    x: float | None = None
    y: float | None = None
    z: float | None = None
    az: float | None = None
    inc: float | None = None
    ox: float | None = None
    oy: float | None = None
    oz: float | None = None
    datum: str = ""

    def __post_init__(self) -> None:
        self._coerce(float, "x", "y", "z", "az", "inc", "ox", "oy", "oz")


@dataclass(frozen=True, repr=False)
class NodalLoc(Location):
    """A position in a nodal array or along a fibre.

    Parameters
    ----------
    x, y, z : float, optional
        Metres from the array's origin. For a fibre, `x` is the distance along it.

    Examples
    --------
    >>> sx.NodalLoc(x=120.5)
    NodalLoc(x=120.5)
    """

    x: float | None = None
    y: float | None = None
    z: float | None = None

    def __post_init__(self) -> None:
        self._coerce(float, "x", "y", "z")


@dataclass(frozen=True, repr=False)
class GenLoc(Location):
    """A position given as any list of numbers.

    Parameters
    ----------
    loc : sequence of float
        The numbers, in the units that `datum` describes.
    datum : str, optional
        What they mean.

    Examples
    --------
    >>> sx.GenLoc([3, 7], datum="shelf, slot")
    GenLoc(loc=(3.0, 7.0), datum='shelf, slot')
    """

    loc: tuple[float, ...] = ()
    datum: str = ""

    def __post_init__(self) -> None:
        self._freeze(float, "loc")
