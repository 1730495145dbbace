"""When and where an event was, and how large. A number that is not known is None."""

from __future__ import annotations

import builtins
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from seisxr.model.errors import SeisValueError
from seisxr.model.events.base import (
    NO_MISC,
    EventValue,
    count,
    frozen,
    instant,
    lines,
    number,
    text,
)
from seisxr.model.station.verbatim import Verbatim

X_FIXED, Y_FIXED, DEPTH_FIXED, TIME_FIXED = 0x80, 0x40, 0x20, 0x10


@dataclass(frozen=True, repr=False)
class EQLoc(EventValue):
    """The computed location of an event.

    Parameters
    ----------
    lat, lon : float, optional
        Degrees north and east.
    dep : float, optional
        Depth in km, positive down.
    dx, dy, dz : float, optional
        Uncertainty to the east, to the north and in depth, in km.
    dt : float, optional
        Uncertainty of the origin time, in seconds.
    se : float, optional
        Standard error of the solution, as the locating program defines it.
    rms : float, optional
        Root mean square of the travel-time residuals, in seconds.
    gap : float, optional
        Largest azimuthal gap between stations, in degrees.
    dmin, dmax : float, optional
        Distance to the nearest and the farthest station, in degrees.
    nst : int, optional
        Number of stations used.
    flags : int, default 0
        What was held fixed: the sum of 0x80 (x), 0x40 (y), 0x20 (depth) and 0x10 (time).
    datum : str, optional
        Geodetic datum.
    typ : str, optional
        Kind of location, such as "hypocenter" or "centroid".
    sig : str, optional
        Significance of the uncertainties, such as "95%".
    src : str, optional
        The author, agency or program that located the event.

    Examples
    --------
    >>> sx.EQLoc(46.2, -122.19, 2.5)
    EQLoc(lat=46.2, lon=-122.19, dep=2.5)
    """

    lat: float | None = None
    lon: float | None = None
    dep: float | None = None
    dx: float | None = None
    dy: float | None = None
    dz: float | None = None
    dt: float | None = None
    se: float | None = None
    rms: float | None = None
    gap: float | None = None
    dmin: float | None = None
    dmax: float | None = None
    nst: int | None = None
    flags: int = 0
    datum: str = ""
    typ: str = ""
    sig: str = ""
    src: str = ""

    def __post_init__(self) -> None:
        self._convert(number, "lat", "lon", "dep", "dx", "dy", "dz", "dt")
        self._convert(number, "se", "rms", "gap", "dmin", "dmax")
        self._convert(count, "nst", "flags")
        self._convert(text, "datum", "typ", "sig", "src")
        if self.flags not in range(256):
            raise SeisValueError(f"EQLoc.flags is a number from 0 to 255, not {self.flags}.")


@dataclass(frozen=True, repr=False)
class EQMag(EventValue):
    """The magnitude of an event.

    Parameters
    ----------
    val : float, optional
        The magnitude.
    scale : str, optional
        Its scale, such as "Mw" or "ML".
    nst : int, optional
        Number of stations used.
    gap : float, optional
        Largest azimuthal gap between them, in degrees.
    src : str, optional
        The author, agency or program that measured it.

    Examples
    --------
    >>> sx.EQMag(5.7, "Mw")
    EQMag(val=5.7, scale='Mw')
    """

    val: float | None = None
    scale: str = ""
    nst: int | None = None
    gap: float | None = None
    src: str = ""

    def __post_init__(self) -> None:
        self._convert(number, "val", "gap")
        self._convert(count, "nst")
        self._convert(text, "scale", "src")


@dataclass(frozen=True, repr=False)
class SeisHdr(EventValue):
    """The header of an event. ``==`` ignores `src`, `notes` and `quakeml`.

    Parameters
    ----------
    id : str, optional
        The event's id in its catalogue.
    ot : str, datetime, datetime64 or float, optional
        Origin time, UTC. It is stored as ``datetime64[us]``, which holds historical dates.
    loc : EQLoc, optional
    mag : EQMag, optional
    typ : str, optional
        Kind of event, such as "earthquake" or "quarry blast".
    int : (int, str), optional
        Greatest intensity and its scale, such as ``(7, "MMI")``.
    src : str, optional
        Where the header came from.
    misc : dict, optional
        Anything else.
    notes : sequence of str
        The header's history.
    quakeml : optional
        The XML that the event was read from, which writing QuakeML brings up to date. With None,
        only the fields are written.

    Examples
    --------
    >>> sx.SeisHdr("cascadia", "1700-01-27T05:00", mag=sx.EQMag(9, "Mw")).ot
    np.datetime64('1700-01-27T05:00:00.000000')
    """

    id: str = ""
    ot: np.datetime64 | None = None
    loc: EQLoc = EQLoc()
    mag: EQMag = EQMag()
    typ: str = ""
    int: tuple[builtins.int, str] | None = None
    src: str = field(default="", compare=False)
    misc: Mapping[str, Any] = NO_MISC
    notes: tuple[str, ...] = field(default=(), compare=False)
    quakeml: Verbatim | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        self._require(loc=EQLoc, mag=EQMag)
        if self.quakeml is not None:
            self._require(quakeml=Verbatim)
        self._convert(text, "id", "typ", "src")
        self._convert(instant, "ot")
        self._convert(_intensity, "int")
        self._convert(frozen, "misc")
        self._convert(lines, "notes")


def _intensity(given: Any) -> tuple[int, str] | None:
    if given is None:
        return None
    value, scale = given
    return (count(value) or 0, text(scale)) if value or scale else None
