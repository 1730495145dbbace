"""One view of every container: a channel, a nodal array, a Dataset, a DataTree, a SeisData."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import label_of, time_dim, times_of
from seisxr.model.comparing import same_times
from seisxr.model.datasets import dataset_of, join_samples
from seisxr.model.encoding import decode_attrs
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.nodal import as_nodal, make_nodal
from seisxr.model.seisdata import SeisData
from seisxr.model.values import equal_values


def arrays_of(data: Any) -> list[xr.DataArray]:
    """List the arrays that have a time axis."""
    if isinstance(data, xr.DataTree):
        return [da for node in data.subtree for da in arrays_of(node.to_dataset())]
    if isinstance(data, xr.Dataset):
        return [da for da in data.data_vars.values() if _has_time(da)]
    return list(data) if isinstance(data, SeisData) else [data]


def map_arrays(data: Any, function: Callable[[xr.DataArray], xr.DataArray]) -> Any:
    """Give the same kind of container, with `function` applied to each of its arrays."""
    return rebuild(data, enumerate(map(function, arrays_of(data))))


def rebuild(data: Any, arrays: Iterable[tuple[int, xr.DataArray]]) -> Any:
    """Give a container like `data` that holds `arrays`, in their order.

    Each comes with a position in `arrays_of`, and takes the name of the array that was there.
    Variables without a time axis stay.
    """
    if isinstance(data, SeisData):
        return SeisData._of(da for _, da in arrays)
    if isinstance(data, xr.DataArray):
        return like(data, SeisData._of(da for _, da in arrays))
    if isinstance(data, xr.Dataset):
        names = [da.name for da in arrays_of(data)]
        return _dataset_like(data, {names[position]: da for position, da in arrays})
    nodes = {node.path: node.to_dataset() for node in data.subtree}
    places = [(path, da.name) for path, node in nodes.items() for da in arrays_of(node)]
    variables: dict[str, dict[Any, xr.DataArray]] = {}
    for position, da in arrays:
        variables.setdefault(places[position][0], {})[places[position][1]] = da
    for path, node in nodes.items():
        if node.attrs or len(node) > len(arrays_of(node)) or not len(node):
            variables.setdefault(path, {})
    rebuilt = {path: _dataset_like(nodes[path], own) for path, own in variables.items()}
    return xr.DataTree.from_dict(rebuilt, name=data.name)


def collection_of(data: Any) -> SeisData:
    """Give the channels of any container."""
    is_xarray_collection = isinstance(data, xr.Dataset | xr.DataTree)
    return SeisData.from_dataset(data) if is_xarray_collection else SeisData(data)


def like(model: Any, channels: SeisData) -> Any:
    """Give `channels` in the kind of container that `model` is."""
    if isinstance(model, xr.DataTree):
        return channels.to_datatree()
    if isinstance(model, xr.Dataset):
        return channels.to_dataset().assign_attrs(model.attrs)
    if isinstance(model, SeisData):
        return channels
    if len(channels) != 1:
        differing = ", which differ in id, rate, loc, resp or units" * (len(channels) > 1)
        raise SeisTypeError(
            f"The result is {len(channels)} channels{differing}. "
            "Start from sx.SeisData([...]) to get a collection."
        )
    return channels._channels[0]


def is_nodal(data: Any) -> bool:
    """Tell an array with a dimension of channels."""
    return isinstance(data, xr.DataArray) and data.ndim == 2


def channel_dim(da: xr.DataArray) -> Any:
    """Name the dimension of a nodal array that is not time."""
    return da.dims[1 - da.dims.index(time_dim(da))]


def id_of(da: xr.DataArray) -> str:
    """Give the id of a channel, or else its name."""
    return decode_attrs(da.attrs).get("id") or (da.name if isinstance(da.name, str) else "")


def ids_of(data: Any) -> list[str]:
    """Give the id of each channel. Their order is what a channel's position counts."""
    if isinstance(data, SeisData):
        return data.ids
    if is_nodal(data):
        return [str(id) for id in as_nodal(data)["id"].values.reshape(-1).tolist()]
    arrays = arrays_of(data)
    if wide := [da for da in arrays if da.ndim != 1]:
        raise SeisTypeError(
            f"Cannot tell the channels of {label_of(wide[0])}, on {wide[0].dims}. Ask a DataArray "
            "of one or two dimensions, or a collection of 1-D ones."
        )
    return [id_of(da) for da in arrays]


def take(data: Any, positions: Sequence[int]) -> Any:
    """Give the channels at `positions`, in the same kind of container."""
    if isinstance(data, SeisData):
        return data[list(positions)]
    if is_nodal(data):
        is_run = len(positions) and np.all(np.diff(positions) == 1)  # a slice copies nothing
        key = slice(positions[0], positions[-1] + 1) if is_run else np.array(positions, int)
        return data.isel({channel_dim(data): key})
    arrays = arrays_of(data)
    return rebuild(data, ((position, arrays[position].copy(deep=False)) for position in positions))


def join_nodal(parts: Sequence[xr.DataArray]) -> xr.DataArray:
    """Put nodal arrays side by side, with the notes of the first.

    An attribute in which they differ becomes a coordinate.
    """
    first = as_nodal(parts[0])
    parts = [as_nodal(da).transpose(*first.dims) for da in parts]
    if not all(same_times(first, da) for da in parts[1:]):
        raise SeisValueError(
            "The channels of one nodal array share their times, and these would not. "
            "Start from sx.SeisData(array) to treat them apart."
        )
    facts = [_facts(da) for da in parts]
    attrs = {key: first.attrs[key] for key in ("notes", "src") if key in first.attrs}
    coords = {key: v for key, v in first.coords.variables.items() if "channel" not in v.dims}
    del coords["time"]
    for key in dict.fromkeys(key for own in facts for key in own if key not in attrs):
        values = [own.get(key) for own in facts]
        columns = [value for value in values if isinstance(value, xr.Variable)]
        if not columns and all(equal_values(value, values[0]) for value in values):
            attrs[key] = values[0]
        else:
            joined = _column(values, [da.sizes["channel"] for da in parts])
            coords[key] = xr.Variable("channel", joined, columns[0].attrs if columns else None)
    data = join_samples([da.data for da in parts], first.dims.index("channel"))
    return make_nodal(data, first.dims, times_of(first), coords, attrs).rename(first.name)  # type: ignore[arg-type]


def _facts(da: xr.DataArray) -> dict[Any, Any]:
    columns = {key: v for key, v in da.coords.variables.items() if v.dims == ("channel",)}
    return {**da.attrs, **columns}


def _column(values: list[Any], counts: list[int]) -> np.ndarray:
    """Join values for each channel and values for a whole part. None marks one that is absent."""
    pieces = []
    for value, count in zip(values, counts, strict=True):
        if isinstance(value, xr.Variable):
            pieces.append(value.values)
        elif isinstance(value, str | float | int):
            pieces.append(np.full(count, value))
        else:
            pieces.append(np.fromiter([value] * count, object, count))
    kinds = {p.dtype.kind for p, value in zip(pieces, values, strict=True) if value is not None}
    if kinds <= set("iuf"):
        return np.concatenate([p.astype(float) if p.dtype == object else p for p in pieces])
    return np.concatenate(pieces if len(kinds) == 1 else [p.astype(object) for p in pieces])


def _has_time(da: xr.DataArray) -> bool:
    return any(dim in da.coords and da[dim].dtype.kind == "M" for dim in da.dims)


def _dataset_like(model: xr.Dataset, arrays: dict[Any, xr.DataArray]) -> xr.Dataset:
    """Collect arrays. Those whose times now differ get dimensions of their own, and no NaN."""
    leaders: dict[str, xr.DataArray] = {}
    for da in arrays.values():
        leader = leaders.setdefault(time_dim(da), da)
        if leader is not da and not _share_index(leader, da):
            arrays = dict(dataset_of(arrays).data_vars)
            break
    others = {name: da for name, da in model.data_vars.items() if not _has_time(da)}
    return xr.Dataset(arrays | others, attrs=model.attrs)


def _share_index(first: xr.DataArray, second: xr.DataArray) -> bool:
    ours, theirs = (da.xindexes.get(time_dim(da)) for da in (first, second))
    return type(ours) is type(theirs) and (ours is None or ours.equals(theirs))  # type: ignore[arg-type]
