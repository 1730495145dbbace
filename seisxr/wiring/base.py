"""What the accessor's methods share."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, overload

import xarray as xr

from seisxr.model.errors import SeisTypeError
from seisxr.model.seisdata import SeisData

Container = TypeVar("Container", xr.DataArray, xr.Dataset, xr.DataTree, SeisData)
Arguments = ParamSpec("Arguments")
ArrayFunction = Callable[[xr.DataArray], xr.DataArray]


class _Method(Protocol[Arguments]):
    """How type checkers see an exposed function: its arguments, and the container's type."""

    @overload
    def __get__(self, accessor: None, owner: type) -> Callable[..., Any]: ...
    @overload
    def __get__(self, accessor: Base[Container], owner: type) -> Callable[Arguments, Container]: ...


def expose(
    function: Callable[Concatenate[xr.DataArray, Arguments], xr.DataArray],
) -> _Method[Arguments]:
    """Make a method that applies `function` to each array of a container."""

    @functools.wraps(function)
    def method(self: Base[Any], *args: Any, **kwargs: Any) -> Any:
        return _map(self._data, lambda da: function(da, *args, **kwargs))

    return method  # type: ignore[return-value]


class Base(Generic[Container]):
    def __init__(self, data: Container) -> None:
        self._data: Container = data


def _has_time(da: xr.DataArray) -> bool:
    return any(dim in da.coords and da[dim].dtype.kind == "M" for dim in da.dims)


def _arrays(data: Any) -> list[xr.DataArray]:
    if isinstance(data, xr.DataTree):
        return [da for node in data.subtree for da in _arrays(node.to_dataset())]
    if isinstance(data, xr.Dataset):
        return [da for da in data.data_vars.values() if _has_time(da)]
    return list(data) if isinstance(data, SeisData) else [data]


def _map(data: Any, function: ArrayFunction) -> Any:
    if isinstance(data, SeisData):
        return SeisData._of(map(function, data))
    if isinstance(data, xr.DataTree):
        nodes = {node.path: _map(node.to_dataset(), function) for node in data.subtree}
        return xr.DataTree.from_dict(nodes, name=data.name)
    if isinstance(data, xr.Dataset):
        variables = {k: function(da) if _has_time(da) else da for k, da in data.data_vars.items()}
        return xr.Dataset(variables, attrs=data.attrs)
    return function(data)


def _collection(data: Any) -> SeisData:
    is_xarray_collection = isinstance(data, xr.Dataset | xr.DataTree)
    return SeisData.from_dataset(data) if is_xarray_collection else SeisData(data)


def _like(model: Any, channels: SeisData) -> Any:
    """Give `channels` in the kind of container that `model` is."""
    if isinstance(model, xr.DataTree):
        return channels.to_datatree()
    if isinstance(model, xr.Dataset):
        return channels.to_dataset().assign_attrs(model.attrs)
    if isinstance(model, SeisData):
        return channels
    if len(channels) != 1:
        raise SeisTypeError(
            f"The result is {len(channels)} channels, which differ in id, rate, loc, resp or "
            "units. Start from sx.SeisData([...]) to get them all."
        )
    return channels[0]
