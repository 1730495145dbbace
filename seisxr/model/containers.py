"""The one door between containers and records.

A container is a DataArray, a Dataset, a DataTree, a SeisData or a SeisEvent. `unwrap` gives its
records, and `rewrap` puts the results into a container like it. Nothing else tells them apart.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias, TypeVar, cast

import xarray as xr

from seisxr.model import datasets
from seisxr.model.channel import time_dim
from seisxr.model.errors import SeisTypeError
from seisxr.model.events import SeisEvent
from seisxr.model.record import ALONE, Record
from seisxr.model.seisdata import SeisData, settled

AnyContainer: TypeAlias = xr.DataArray | xr.Dataset | xr.DataTree | SeisData | SeisEvent
Container = TypeVar("Container", xr.DataArray, xr.Dataset, xr.DataTree, SeisData, SeisEvent)


def unwrap(data: AnyContainer) -> list[Record]:
    """List the records of a container. Of a Dataset, see `_recordings`."""
    if isinstance(data, SeisData):
        return list(data._records)
    if isinstance(data, SeisEvent):
        return list(data.data._records)
    if isinstance(data, xr.DataArray):
        return [Record.of(data, origin=ALONE)]
    if not isinstance(data, xr.Dataset | xr.DataTree):
        raise SeisTypeError(f"Expected channels or a nodal array, not a {type(data).__name__}.")
    records = []
    for path, node in _nodes(data).items():
        for name, da in _recordings(node).items():
            records.append(Record.of(da, origin=(path, name)))
    return records


def arrays_of(data: AnyContainer) -> list[xr.DataArray]:
    """List the records of a container as arrays."""
    return datasets.as_arrays(unwrap(data))


def rewrap(model: Container, records: Sequence[Record], *, keeps_picks: bool = False) -> Container:
    """Give a container like `model` that holds `records`. What is not lazy is computed now.

    A record takes the name of its origin. With `keeps_picks`, an event's picks move to the new
    channels, and none is lost with a channel.
    """
    records = settled(records)
    if isinstance(model, SeisData):
        return SeisData._of(records)
    if isinstance(model, SeisEvent):
        channels = SeisData._of(records)
        return model.with_data(channels) if keeps_picks else model.replace(data=channels)
    if isinstance(model, xr.DataArray):
        return _only_one(records).array()
    origins = {record.origin for record in records}
    has_places = len(origins) == len(records) and not origins & {None, ALONE}
    if isinstance(model, xr.Dataset):
        if not has_places:
            return _dataset_like(model, dict(datasets.to_dataset(records).data_vars))
        return _dataset_like(model, _by_node(records).get("/", {}))
    if not has_places:
        return datasets.to_datatree(records)
    variables = _by_node(records)
    nodes = _nodes(model)
    for path, node in nodes.items():
        if node.attrs or not len(node) or len(_recordings(node)) < len(node):
            variables.setdefault(path, {})
    rebuilt = {path: _dataset_like(nodes[path], own) for path, own in variables.items()}
    return xr.DataTree.from_dict(rebuilt, name=model.name)


def is_alone(records: Sequence[Record]) -> bool:
    """Tell a DataArray by itself from a collection, even of one."""
    return len(records) == 1 and records[0].origin == ALONE


def _only_one(records: Sequence[Record]) -> Record:
    if len(records) != 1:
        differing = ", which differ in id, rate, loc, resp or units" if records else ""
        raise SeisTypeError(
            f"The result is {len(records)} channels{differing}. "
            "Start from sx.SeisData([...]) to get a collection. If only their rates differ, "
            ".seis.align(fs) puts them on one grid."
        )
    return records[0]


def _nodes(data: xr.Dataset | xr.DataTree) -> dict[str, xr.Dataset]:
    if isinstance(data, xr.Dataset):
        return {"/": data}
    return {node.path: node.to_dataset() for node in data.subtree}


def _by_node(records: Sequence[Record]) -> dict[str, dict[Hashable, xr.DataArray]]:
    variables: dict[str, dict[Hashable, xr.DataArray]] = {}
    for record, da in zip(records, datasets.as_arrays(records), strict=True):
        path, name = cast(tuple[str, Hashable], record.origin)
        variables.setdefault(path, {})[name] = da
    return variables


def _recordings(node: xr.Dataset) -> dict[Hashable, xr.DataArray]:
    """Give the variables that have a time axis. If there are none, give those on ``lag``."""
    timed = {name: da for name, da in node.data_vars.items() if _has_time(da)}
    return timed or {name: da for name, da in node.data_vars.items() if "lag" in da.dims}


def _has_time(da: xr.DataArray) -> bool:
    coords = da.coords.variables
    return any(dim in coords and coords[dim].dtype.kind == "M" for dim in da.dims)


def _dataset_like(model: xr.Dataset, arrays: Mapping[Hashable, xr.DataArray]) -> xr.Dataset:
    """Collect arrays. Those whose times now differ get dimensions of their own, and no NaN."""
    leaders: dict[str, xr.DataArray] = {}
    for da in filter(_has_time, arrays.values()):
        leader = leaders.setdefault(time_dim(da), da)
        if leader is not da and not _share_index(leader, da):
            arrays = dict(datasets.dataset_of(arrays).data_vars)
            break
    replaced = _recordings(model)
    others = {name: da for name, da in model.data_vars.items() if name not in replaced}
    return datasets.with_common_gain(xr.Dataset({**arrays, **others}, attrs=model.attrs))


def _share_index(first: xr.DataArray, second: xr.DataArray) -> bool:
    ours = first.xindexes.get(time_dim(first))
    theirs = second.xindexes.get(time_dim(second))
    if ours is None or theirs is None:
        return ours is theirs
    return type(ours) is type(theirs) and ours.equals(theirs)
