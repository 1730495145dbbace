"""Where stations are, and the distances and directions between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.model.events.geometry import gcdist
from seisxr.model.fields import field
from seisxr.model.record import Record
from seisxr.model.station.locations import NodalLoc, UTMLoc, XYLoc

_EQUATORIAL_RADIUS = 6378.137  # km, WGS 84
_FLATTENING = 1 / 298.257223563


class Paths(NamedTuple):
    """From each source to its receiver, in km and degrees. What is not known is NaN."""

    distance: np.ndarray
    azimuth: np.ndarray
    back_azimuth: np.ndarray


class Places(NamedTuple):
    """The position of each channel: (lat, lon) in degrees, and (east, north) on a grid in m."""

    geographic: np.ndarray
    local: np.ndarray  # along a line, north is NaN
    grids: Integers  # positions on different grids cannot be compared

    @classmethod
    def of(cls, arrays: Sequence[Record]) -> Places:
        """Take them from the coordinates of an array, or from ``loc``."""
        rows = []
        grids = []
        known: dict[object, int] = {}
        for record in arrays:
            locs = np.broadcast_to(field(record, "loc"), record.width)
            own = np.array([_position(loc) for loc in locs], float)
            for column, name in ((0, "lat"), (1, "lon"), (2, "distance"), (2, "x"), (3, "y")):
                if name in record.coords and record.time_dim not in record.coords[name].dims:
                    own[:, column] = field(record, name)
            rows.append(own)
            grids += [known.setdefault(_grid(loc), len(known)) for loc in locs]
        table = np.concatenate(rows)
        return cls(table[:, :2], table[:, 2:], np.array(grids))

    @property
    def is_known(self) -> np.ndarray:
        return np.isfinite(self.geographic).all(axis=1) | np.isfinite(self.local[:, 0])

    def paths(self, sources: Integers, receivers: Integers) -> Paths:
        """Measure on the Earth where both ends have a latitude, and else on their grid."""
        east, north = (self.local[receivers] - self.local[sources]).T
        east[self.grids[sources] != self.grids[receivers]] = np.nan
        distance = np.hypot(east, np.nan_to_num(north)) / 1000
        azimuth = np.degrees(np.arctan2(east, north)) % 360
        back_azimuth = (azimuth + 180) % 360
        is_on_earth = np.isfinite(self.geographic).all(axis=1)
        both = is_on_earth[sources] & is_on_earth[receivers]
        if both.any():
            first = self.geographic[sources[both]]
            second = self.geographic[receivers[both]]
            circle = gcdist(first, second)
            distance[both] = _kilometres(first[:, 0], second[:, 0], circle.dist)
            azimuth[both] = circle.az
            back_azimuth[both] = circle.baz
        # A station with itself: the radial is north at both ends.
        is_here = distance < 1e-9
        azimuth[is_here] = 0
        back_azimuth[is_here] = 180
        return Paths(distance, azimuth, back_azimuth)


def _position(loc: object) -> tuple[float | None, ...]:
    if isinstance(loc, UTMLoc):
        return None, None, loc.E, loc.N
    if isinstance(loc, XYLoc | NodalLoc):
        return None, None, loc.x, loc.y
    return getattr(loc, "lat", None), getattr(loc, "lon", None), None, None


def _grid(loc: object) -> object:
    if isinstance(loc, UTMLoc):
        return loc.zone, loc.hemi
    return (loc.ox, loc.oy, loc.oz) if isinstance(loc, XYLoc) else None


def _kilometres(first: np.ndarray, second: np.ndarray, arc: np.ndarray) -> np.ndarray:
    """Give the length of a geocentric arc between two latitudes, on the ellipsoid.

    A sphere would be off by up to 0.2%, and so would every velocity. The radius along the arc is
    averaged by Simpson's rule.
    """
    angle = np.radians(arc)
    ends = np.sin(np.radians([first, second]))
    middle = np.clip(ends.mean(axis=0) / np.cos(angle / 2), -1, 1)
    mean_square = (np.square(ends).sum(axis=0) + 4 * middle**2) / 6
    return angle * _EQUATORIAL_RADIUS * (1 - _FLATTENING * mean_square)
