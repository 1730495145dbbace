"""Channels as an `xarray.Dataset` or `xarray.DataTree`, and back."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import (
    Times,
    as_channel,
    is_lazy,
    make_array,
    make_channel,
    split_segments,
    time_dim,
    times_of,
)
from seisxr.model.time.timeline import Timeline

_PART_OF = "segment_of"  # on the variables of a split Dataset: the name of the whole channel


def unique_names(ids: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """Give each id a name that is safe in a path and differs from the others in any case."""
    names: list[str] = []
    taken = {"segment", "zarr.json", *reserved}
    copies: dict[str, int] = {}
    for id in ids:
        name = stem = re.sub(r"[^A-Za-z0-9._+-]", "_", id)[:200]
        if stem[:1] in ("", ".", "_", "+", "-") or re.fullmatch(r"time(_\d+)?", stem):
            name = stem = "channel" + stem
        while name.lower() in taken:
            copies[stem] = copies.get(stem, 1) + 1
            name = f"{stem}_{copies[stem]}"
        names.append(name)
        taken.add(name.lower())
    return names


def to_dataset(channels: Sequence[xr.DataArray], *, split: bool = False) -> xr.Dataset:
    """Give each channel, or each segment, a variable."""
    names = unique_names(da.attrs["id"] for da in channels)
    if not split:
        return dataset_of(dict(zip(names, channels, strict=True)))
    parts = {}
    for name, da in zip(names, channels, strict=True):
        for number, segment in enumerate(split_segments(da) or [da]):
            parts[f"{name}#{number}"] = segment.assign_attrs({_PART_OF: name})
    return dataset_of(parts)


def dataset_of(arrays: dict[Any, xr.DataArray]) -> xr.Dataset:
    """Collect arrays without aligning them: those with equal times share a dimension.

    The dimension is ``time`` if there is only one, and else ``time_0``, ``time_1`` and so on.
    """
    times = {name: times_of(da) for name, da in arrays.items()}
    keys = {name: _fingerprint(axis) for name, axis in times.items()}
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys.values()))}
    renamed = {}
    for name, da in arrays.items():
        old, new = time_dim(da), f"time_{numbers[keys[name]]}" if len(numbers) > 1 else "time"
        if len(da.coords) > 1:
            renamed[name] = da if old == new else da.rename({old: new})
        else:
            dims = tuple(new if dim == old else dim for dim in da.dims)
            renamed[name] = make_array(da.data, dims, times[name], da.attrs, dim=new)
    return xr.Dataset(renamed)


def from_dataset(dataset: xr.Dataset) -> list[xr.DataArray]:
    """Undo `to_dataset`, joining the segments of a split channel again."""
    groups: dict[Any, list[xr.DataArray]] = {}
    for name, variable in dataset.data_vars.items():
        da = as_channel(variable)
        groups.setdefault(da.attrs.pop(_PART_OF, name), []).append(da)
    return [parts[0] if len(parts) == 1 else concatenate(parts) for parts in groups.values()]


def concatenate(parts: Sequence[xr.DataArray]) -> xr.DataArray:
    """Put channels of one rate end to end, under the attributes of the first."""
    axes: list[Any] = [times_of(da) for da in parts]
    times = Timeline.concat(axes) if isinstance(axes[0], Timeline) else np.concatenate(axes)
    return make_channel(join_samples([da.data for da in parts]), times, parts[0].attrs)


def join_samples(arrays: Sequence[Any], axis: int = 0) -> Any:
    """Concatenate numpy or dask arrays; the result is lazy if any of them is."""
    if len(arrays) == 1:
        return arrays[0]
    if not any(map(is_lazy, arrays)):
        return np.concatenate(arrays, axis)
    import dask.array

    return dask.array.concatenate(arrays, axis)


def to_datatree(channels: Sequence[xr.DataArray]) -> xr.DataTree:
    """Give each channel a node, which holds it as the variable ``samples``."""
    names = unique_names(da.attrs["id"] for da in channels)
    nodes = (xr.DataTree(da.to_dataset(name="samples")) for da in channels)
    return xr.DataTree(children=dict(zip(names, nodes, strict=True)))


def _fingerprint(times: Times) -> tuple[object, ...]:
    if isinstance(times, Timeline):
        return times.rate, times.starts.tobytes(), times.sizes.tobytes(), times.phases.tobytes()
    return (times.tobytes(),)
