"""Turning functions into methods of the accessor, with their signatures and docstrings."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, overload

import xarray as xr

from seisxr.model.containers import map_arrays
from seisxr.model.seisdata import SeisData

Container = TypeVar("Container", xr.DataArray, xr.Dataset, xr.DataTree, SeisData)
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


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
        return map_arrays(self._data, lambda da: function(da, *args, **kwargs))

    return method  # type: ignore[return-value]


def expose_whole(function: Callable[Concatenate[Any, Arguments], Any]) -> _Method[Arguments]:
    """Make a method from a function that takes a whole container and gives one like it."""
    return expose_query(function)  # type: ignore[return-value]


def expose_query(
    function: Callable[Concatenate[Any, Arguments], Result],
) -> Callable[Concatenate[Any, Arguments], Result]:
    """Make a method from a function that takes a whole container and gives something else."""

    @functools.wraps(function)
    def method(self: Base[Any], /, *args: Any, **kwargs: Any) -> Result:
        return function(self._data, *args, **kwargs)

    return method


class Base(Generic[Container]):
    def __init__(self, data: Container) -> None:
        self._data: Container = data
