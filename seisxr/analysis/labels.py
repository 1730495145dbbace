"""The units, attributes and coordinates of results that are no longer recordings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import make_note, with_notes
from seisxr.model.record import Record
from seisxr.model.station.units import units2ucum
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import refuse_lags

_CALIBRATION = ("fs", "gain", "resp", "units")  # these describe samples, not what is made of them
_SIMPLE = re.compile(r"(1|[A-Za-z]+\d?)([./][A-Za-z]+\d?)*")


def product_unit(first: str, second: str) -> str:
    """Multiply two units, in UCUM. If either is unknown, so is the product."""
    first = units2ucum(first or "")
    second = units2ucum(second or "")
    if not (first and second):
        return ""
    if first == second and _SIMPLE.fullmatch(first):
        return re.sub(r"([A-Za-z]+)(\d?)", lambda term: f"{term[1]}{2 * int(term[2] or 1)}", first)
    return f"({first}).({second})"


def needed_timeline(record: Record, operation: str) -> Timeline:
    """Give the segments of an array, for an operation that has no answer without them."""
    refuse_lags(record, operation)
    timeline = record.timeline
    if timeline is None or not record.size:
        cause = "is not regularly sampled" if record.size else "has no samples"
        raise SeisValueError(f"Cannot run {operation} on {record.label}: it {cause}.")
    return timeline


def regular_only(arrays: Sequence[Record], operation: str) -> list[int]:
    """Give the positions of the arrays with regular samples, and warn of the others."""
    usable = [bool(record.size) and record.timeline is not None for record in arrays]
    if not any(usable):
        raise SeisValueError(f"Cannot run {operation}: no channel has regular samples.")
    others = [record.label for record, good in zip(arrays, usable, strict=True) if not good]
    if others:
        warn(f"{operation} left out what is empty or not regularly sampled: {listed(others)}.")
    return np.flatnonzero(usable).tolist()


def timeless_coords(record: Record) -> dict[Any, xr.Variable]:
    """Give the coordinates that still hold when time has gone."""
    time = record.time_dim
    coords = record.coords
    left_out = (*_CALIBRATION, "loc", "misc", "stationxml")
    return {k: v for k, v in coords.items() if time not in v.dims and k not in left_out}


def channel_coords(channels: Sequence[Record], positions: Sequence[int]) -> dict[Any, Any]:
    """Label a dimension that lists channels of a collection."""
    return {"channel": list(positions), "id": ("channel", [record.id for record in channels])}


def derived_attrs(record: Record, call: str, description: str) -> dict[Any, Any]:
    """Give the attributes of something computed from `da`: those that any xarray writer takes."""
    attrs = record.attrs
    plain = {k: v for k, v in attrs.items() if isinstance(v, str | float) or k == "notes"}
    kept = {key: value for key, value in plain.items() if key not in _CALIBRATION}
    return with_notes(kept, make_note("processing", call, description))


def with_units(result: xr.DataArray, dim: object, units: Any) -> xr.DataArray:
    """State the units: as an attribute if all are the same, and else as a coordinate."""
    different = set(np.ravel(units).tolist())
    if len(different) == 1:
        return result.assign_attrs(units=different.pop())
    result.attrs.pop("units", None)
    return result.assign_coords(units=(dim, np.asarray(units, str)))
