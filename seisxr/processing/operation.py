"""What every operation does before and after its own work."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import Times, label_of, make_array, time_dim, timeline_of, with_one_gain
from seisxr.model.encoding import decode_attrs
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.notes import make_note, with_notes
from seisxr.model.time.timeline import Timeline


def time_axis(da: xr.DataArray) -> int:
    """Give the position of time among the dimensions."""
    return da.dims.index(time_dim(da))


def float_dtype(da: xr.DataArray) -> np.dtype:
    """Give the dtype of a result: float64 for float64, and float32 for all else."""
    if da.dtype.kind not in "biuf":
        raise SeisTypeError(f"Cannot process {label_of(da)}: its samples are {da.dtype}, not real.")
    return np.dtype(np.float64 if da.dtype.kind == "f" and da.dtype.itemsize >= 8 else np.float32)


def regular_timeline(da: xr.DataArray, operation: str) -> Timeline | None:
    """Give the segments to work on, or None if the array is empty or irregular."""
    refuse_lags(da, operation)
    timeline = timeline_of(da)
    if timeline is None and da.size:
        warn(f"{operation} left {label_of(da)} unchanged: it is not regularly sampled.")
    return timeline if da.size else None


def refuse_lags(da: xr.DataArray, operation: str) -> None:
    """Refuse correlations, whose times are those of stacks and not of samples."""
    if "lag" in da.dims:
        raise SeisValueError(
            f"Cannot run {operation} on correlations: it works along time, and their samples lie "
            "along lag. Process the recordings before correlate, or use SciPy along 'lag'."
        )


def unchanged(da: xr.DataArray) -> xr.DataArray:
    """Give a new object for an array that an operation does not apply to."""
    result = da.copy(deep=False)
    result.attrs = with_notes(decode_attrs(da.attrs))
    return result


def finish(
    da: xr.DataArray, data: Any, call: str, description: str, times: Times | None = None, **new: Any
) -> xr.DataArray:
    """Wrap processed samples like `da`, with a note, and new `times` and attributes if given."""
    da = with_one_gain(da)
    attrs = with_notes(decode_attrs(da.attrs) | new, make_note("processing", call, description))
    dim = time_dim(da)
    if times is None:
        result = da.copy(deep=False, data=data)
        timeline = getattr(da.xindexes.get(dim), "timeline", None)
        result.attrs = attrs if timeline is None else attrs | {"fs": float(timeline.rate)}
        result.encoding = {}  # how the input was stored says nothing about the result
        return result
    if lost := [str(k) for k, v in da.coords.variables.items() if k != dim and dim in v.dims]:
        warn(f"{call} changed the times of {label_of(da)}, and dropped {', '.join(lost)}.")
    return make_array(data, da.dims, times, attrs, name=da.name, dim=dim, like=da)


def check_number(name: str, value: Any, low: float, high: float = math.inf) -> None:
    """Refuse an argument that is not a number from `low` to `high`."""
    if not isinstance(value, numbers.Real) or not low <= value <= high:  # type: ignore[operator]
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise SeisValueError(f"{name} must be a number {limits}, not {value!r}.")


def check_count(name: str, value: Any, low: int, high: float = math.inf) -> None:
    """Refuse an argument that is not a whole number from `low` to `high`."""
    if not isinstance(value, numbers.Integral):
        raise SeisValueError(f"{name} must be a whole number, not {value!r}.")
    check_number(name, value, low, high)
