"""The units, attributes and coordinates of results that are no longer recordings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import label_of, time_dim, timeline_of
from seisxr.model.containers import arrays_of, id_of
from seisxr.model.encoding import decode_attrs
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import make_note, with_notes
from seisxr.model.seisdata import SeisData
from seisxr.model.station.units import units2ucum
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import refuse_lags

_CALIBRATION = ("fs", "gain", "resp", "units")  # these describe samples, not what is made of them
_SIMPLE = re.compile(r"(1|[A-Za-z]+\d?)([./][A-Za-z]+\d?)*")


def product_unit(first: str, second: str) -> str:
    """Multiply two units, in UCUM. If either is unknown, so is the product."""
    first, second = units2ucum(first or ""), units2ucum(second or "")
    if not (first and second):
        return ""
    if first == second and _SIMPLE.fullmatch(first):
        return re.sub(r"([A-Za-z]+)(\d?)", lambda term: f"{term[1]}{2 * int(term[2] or 1)}", first)
    return f"({first}).({second})"


def needed_timeline(da: xr.DataArray, operation: str) -> Timeline:
    """Give the segments of an array, for an operation that has no answer without them."""
    refuse_lags(da, operation)
    timeline = timeline_of(da)
    if timeline is None or not da.size:
        cause = "is not regularly sampled" if da.size else "has no samples"
        raise SeisValueError(f"Cannot run {operation} on {label_of(da)}: it {cause}.")
    return timeline


def regular_only(arrays: Sequence[xr.DataArray], operation: str) -> list[int]:
    """Give the positions of the arrays with regular samples, and warn of the others."""
    usable = [bool(da.size) and timeline_of(da) is not None for da in arrays]
    if not any(usable):
        raise SeisValueError(f"Cannot run {operation}: no channel has regular samples.")
    if others := [label_of(da) for da, good in zip(arrays, usable, strict=True) if not good]:
        warn(f"{operation} left out what is empty or not regularly sampled: {listed(others)}.")
    return np.flatnonzero(usable).tolist()


def channels_of(data: Any) -> list[xr.DataArray]:
    """List the single channels of any container."""
    return list(SeisData(arrays_of(data)))


def timeless_coords(da: xr.DataArray) -> dict[Any, xr.Variable]:
    """Give the coordinates that still hold when time has gone."""
    time, coords = time_dim(da), da.coords.variables
    left_out = (*_CALIBRATION, "loc", "misc", "stationxml")
    return {k: v for k, v in coords.items() if time not in v.dims and k not in left_out}


def channel_coords(channels: Sequence[xr.DataArray], positions: Sequence[int]) -> dict[Any, Any]:
    """Label a dimension that lists channels of a collection."""
    return {"channel": list(positions), "id": ("channel", [id_of(da) for da in channels])}


def derived_attrs(da: xr.DataArray, call: str, description: str) -> dict[Any, Any]:
    """Give the attributes of something computed from `da`: those that any xarray writer takes."""
    attrs = decode_attrs(da.attrs)
    plain = {k: v for k, v in attrs.items() if isinstance(v, str | float) or k == "notes"}
    kept = {key: value for key, value in plain.items() if key not in _CALIBRATION}
    return with_notes(kept, make_note("processing", call, description))


def with_units(result: xr.DataArray, dim: Any, units: Any) -> xr.DataArray:
    """State the units: as an attribute if all are the same, and else as a coordinate."""
    different = set(np.ravel(units).tolist())
    if len(different) == 1:
        return result.assign_attrs(units=different.pop())
    result.attrs.pop("units", None)
    return result.assign_coords(units=(dim, np.asarray(units, str)))
