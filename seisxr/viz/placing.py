"""Where each channel goes in a record section."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from seisxr.model.errors import SeisValueError
from seisxr.model.events import SeisEvent
from seisxr.model.events.geometry import KM_PER_DEGREE, gcdist, is_located
from seisxr.model.station.locations import NodalLoc

By = Literal["auto", "distance", "azimuth", "channel"]

_METRES_PER_DEGREE = 1000 * KM_PER_DEGREE
_FEET, _FOOT = 2, 0.3048  # SEG-Y's code for them, and one in metres
_FAR, _TELESEISMIC = 5_000, 1_500_000  # metres, beyond which km and degrees are used


class Places(NamedTuple):
    """A value on the vertical axis for each channel; NaN if it is not known."""

    values: np.ndarray
    label: str
    metres: np.ndarray | None = None


def places_of(channels: Sequence[xr.DataArray], by: object, event: SeisEvent | None) -> Places:
    """Place channels by distance, azimuth or order, or at the metres given."""
    filled = np.array([bool(da.size) for da in channels])
    if not isinstance(by, str):
        return _distances(_given(by, filled), "Distance")
    if by not in ("auto", "distance", "azimuth", "channel"):
        raise SeisValueError(f"by is 'distance', 'azimuth', 'channel' or metres, not {by!r}.")
    if by != "channel":
        key = "az" if by == "azimuth" else "dist"
        degrees = _column([_from_event(da, key, event) for da in channels], filled)
        if by == "azimuth" and np.isfinite(degrees).any():
            return Places(degrees, "Azimuth (degrees)")
        if np.isfinite(degrees).any():
            if np.nanmax(degrees) * _METRES_PER_DEGREE > _TELESEISMIC:
                return Places(degrees, "Distance (degrees)", degrees * _METRES_PER_DEGREE)
            return _distances(degrees * _METRES_PER_DEGREE, "Distance")
    if by in ("auto", "distance"):
        for name in ("offset", "distance"):
            metres = _column([_along_line(da, name) for da in channels], filled)
            if len(set(metres[np.isfinite(metres)].tolist())) > 1:
                return _distances(metres, name.capitalize())
    if by in ("distance", "azimuth"):
        raise SeisValueError(
            f"No channel has a known {by}. Pass event= with a location, after sx.attach_meta."
        )
    return Places(-filled.cumsum().astype(float), "")  # the first channel at the top


def _given(by: object, filled: np.ndarray) -> np.ndarray:
    try:
        metres = np.array(by, float)
    except (TypeError, ValueError):
        metres = np.empty(0)
    if metres.shape != filled.shape or not np.isfinite(metres[filled]).any():
        raise SeisValueError(f"by needs a distance in metres for each of {len(filled)} channels.")
    return _column(metres.tolist(), filled)


def _column(values: list[object], filled: np.ndarray) -> np.ndarray:
    column = np.array([v if isinstance(v, numbers.Real) else np.nan for v in values], float)
    return np.where(filled & np.isfinite(column), column, np.nan)


def _distances(metres: np.ndarray, name: str) -> Places:
    if np.nanmax(np.abs(metres)) > _FAR:
        return Places(metres / 1000, f"{name} (km)", metres)
    return Places(metres, f"{name} (m)", metres)


def _from_event(da: xr.DataArray, key: str, event: SeisEvent | None) -> float | None:
    stated = da.attrs.get(key)
    loc = da.attrs["loc"]
    if stated is None and event is not None and is_located(event.hdr.loc) and is_located(loc):
        return getattr(gcdist(event.hdr.loc, loc), key)
    return stated


def _along_line(da: xr.DataArray, name: str) -> Any:
    """Find what was a coordinate of an array, now that the channel stands alone."""
    loc = da.attrs["loc"]
    misc = da.attrs["misc"]
    if name == "offset" and isinstance(misc.get(name), numbers.Real):  # SEG-Y's own field
        return misc[name] * (_FOOT if misc.get("measurement_system") == _FEET else 1)
    is_on_a_line = isinstance(loc, NodalLoc) and not loc.y
    return misc.get(name, loc.x if is_on_a_line and name == "distance" else None)
