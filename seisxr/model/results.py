"""Results: arrays made from recordings that are none themselves, such as correlations."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
import xarray as xr

from seisxr.model.channel import Times
from seisxr.model.time.index import TimeIndex
from seisxr.model.time.timeline import Timeline

Result: TypeAlias = xr.DataArray | xr.Dataset

_DERIVED_DIMS = ("frequency", "lag")


def is_result(data: object) -> bool:
    """Tell an array or a Dataset that is neither channels nor a nodal array."""
    if isinstance(data, xr.Dataset):
        arrays = list(data.data_vars.values())
        timed = [da for da in arrays if _time_dim(da) is not None]
        if arrays and (not timed or any(map(is_result, timed))):
            return True
        return bool(arrays) and "notes" in data.attrs and not any(map(_has_gain, arrays))
    if not isinstance(data, xr.DataArray):
        return False
    time = _time_dim(data)
    if time is None:  # a dimension "time" of plain numbers is a mistake, and is explained later
        return "time" not in data.dims
    others = [dim for dim in data.dims if dim != time]
    is_derived = "notes" in data.attrs and not _has_gain(data)
    if others in ([], ["channel"]):  # a recording has no place for more coordinates along time
        along = [key for key, own in data.coords.variables.items() if time in own.dims]
        return is_derived and len(along) > 1 and "misc" not in data.attrs
    return len(others) > 1 or others[0] in _DERIVED_DIMS or is_derived


def result_times(result: Result) -> tuple[Hashable, Times | None]:
    """Give the time dimension and its times, or None twice. No rate is inferred."""
    dim = _time_dim(result)
    if dim is None:
        return None, None
    index = result.xindexes.get(dim)
    if isinstance(index, TimeIndex) and not index.backward:
        return dim, index.timeline
    return dim, result[dim].values.astype("datetime64[ns]").view(np.int64)


def time_coords(times: Times, dim: str) -> xr.Coordinates:
    """Undo `result_times`."""
    if isinstance(times, Timeline):
        return xr.Coordinates.from_xindex(TimeIndex(times, dim))
    return xr.Coordinates({dim: times.view("datetime64[ns]")})


def _time_dim(data: Result) -> Hashable:
    coords = data.coords.variables
    found = [dim for dim in data.dims if dim in coords and coords[dim].dtype.kind == "M"]
    return "time" if "time" in found else next(iter(found), None)


def _has_gain(da: xr.DataArray) -> bool:
    return "gain" in da.attrs or "gain" in da.coords
