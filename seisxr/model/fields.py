"""Reading and changing what a channel, or each channel of an array, says about its samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import (
    label_of,
    remembered_gain,
    time_dim,
    warn_if_gain_lost,
    with_one_gain,
)
from seisxr.model.encoding import decode_attrs
from seisxr.model.errors import SeisValueError
from seisxr.model.guard import stated_gain
from seisxr.processing.operation import finish

_UNSET: dict[str, Any] = {"gain": 1.0, "units": "", "resp": None, "id": ""}


def field(da: xr.DataArray, name: str) -> np.ndarray:
    """Give a field as an array that broadcasts against the samples."""
    if name == "gain" and stated_gain(da) is None:
        gain = float(np.nan_to_num(remembered_gain(da), nan=1.0))
        warn_if_gain_lost(da, gain)
        return np.full((1,) * da.ndim, gain)
    da = with_one_gain(da)
    if name not in da.coords:
        return np.full((1,) * da.ndim, decode_attrs(da.attrs).get(name, _UNSET[name]), object)
    variable = da.coords[name].variable
    if time_dim(da) in variable.dims:
        raise SeisValueError(f"The {name} of {label_of(da)} changes with time. Split it there.")
    return variable.set_dims(da.dims).values


def distinct(da: xr.DataArray, name: str) -> list[Any]:
    """List the different values that the channels have in a field."""
    return list(dict.fromkeys(field(da, name).ravel().tolist()))


def gains(da: xr.DataArray) -> np.ndarray:
    """Give the gains, which must be usable as divisors."""
    try:
        values = field(da, "gain").astype(float)
    except (TypeError, ValueError):
        values = np.array(math.nan)
    if not (np.isfinite(values) & (values != 0)).all():
        raise SeisValueError(
            f"{label_of(da)} has a gain that is 0 or no number. Attach metadata that has one, or "
            "leave that channel out."
        )
    return values


def recalibrated(
    da: xr.DataArray, data: Any, call: str, description: str, times: Any = None, **fields: Any
) -> xr.DataArray:
    """Wrap new samples, with fields that all channels share, or a `gain` for each."""
    gain = fields.pop("gain") if "gain" in da.coords and "gain" in fields else None
    if "gain" in fields:
        if np.size(fields["gain"]) > 1:
            gain = fields.pop("gain")
        else:
            fields["gain"] = float(np.ravel(fields["gain"])[0])
    result = finish(da, data, call, description, times, **fields)
    result = result.drop_vars([name for name in fields if name in result.coords])
    if gain is None:
        return result
    result.attrs.pop("gain", None)
    dims = [dim for dim in da.dims if dim != time_dim(da)]
    shape = [size if dim in dims else 1 for dim, size in da.sizes.items()]
    values = np.broadcast_to(gain, shape).reshape([da.sizes[dim] for dim in dims])
    return result.assign_coords(gain=(dims, values.astype(float)))


def by_instrument(da: xr.DataArray, names: tuple[str, ...], work: Callable[..., Any]) -> Any:
    """Call ``work(part, *values)`` for each set of channels that agree in the named fields.

    It gives an array with the dimensions of `part`. The results are joined in the order of `da`.
    """
    columns = np.broadcast_arrays(*(field(da, name) for name in names))
    groups: dict[tuple[Hashable, ...], list[int]] = {}
    for number, key in enumerate(zip(*(c.ravel().tolist() for c in columns), strict=True)):
        groups.setdefault(key, []).append(number)
    if len(groups) <= 1:
        return work(da, *next(iter(groups), [_UNSET[name] for name in names]))
    axis = int(np.argmax(columns[0].shape))
    if columns[0].shape[axis] != columns[0].size:
        raise SeisValueError(f"{', '.join(names)} may differ along one dimension only.")
    # xarray chunks coordinates too, and each part would compute its own.
    kept = {name: da[name].variable.compute() for name in _UNSET if name in da.coords}
    others = [key for key in da.coords if key != time_dim(da)]
    da = da.drop_vars(others).assign_coords(kept)
    parts = [work(da.isel({da.dims[axis]: rows}), *key) for key, rows in groups.items()]
    order = np.argsort(np.concatenate(list(groups.values())))
    return np.concatenate(parts, axis)[(slice(None),) * axis + (order,)]
