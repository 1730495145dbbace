"""Turning functions on records into methods on containers, with their signatures and docstrings."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, cast, overload

import pandas as pd

from seisxr.model.containers import AnyContainer, Container, rewrap, unwrap
from seisxr.model.events import SeisEvent
from seisxr.model.record import Record
from seisxr.processing.select import is_array, put_back, take

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Method = TypeVar("Method", bound=Callable[..., Any])


class Base(Generic[Container]):
    """A container, and the positions of the channels that `only` has chosen in it."""

    def __init__(self, data: Container, chosen: list[int] | None = None) -> None:
        self._data: Container = data
        self._chosen = chosen

    def _records(self) -> list[Record]:
        """Give the chosen records."""
        records = unwrap(self._data)
        return records if self._chosen is None else take(records, self._chosen)

    def _result(self, records: list[Record], name: str, keeps_picks: bool = False) -> Container:
        """Give the container with `records` in the place of the chosen ones."""
        if self._chosen is not None:
            records = put_back(unwrap(self._data), self._chosen, records, name)
        return rewrap(self._data, records, keeps_picks=keeps_picks)

    def _numbered(self, table: pd.DataFrame) -> pd.DataFrame:
        """Make a table's channel positions count in the whole container."""
        if self._chosen is None or "channel" not in table or is_array(unwrap(self._data)):
            return table
        positions = table["channel"].map(dict(enumerate(self._chosen)))
        return table.assign(channel=positions.astype(table["channel"].dtype))


class Operation(Protocol[Arguments]):
    """How type checkers see an exposed operation: its arguments, and the container's type."""

    @overload
    def __get__(self, accessor: None, owner: type) -> Callable[..., Any]: ...
    @overload
    def __get__(self, accessor: Base[Container], owner: type) -> Callable[Arguments, Container]: ...


def operation(
    function: Callable[Concatenate[Sequence[Record], Arguments], list[Record]],
    subject: str = "data",
    *,
    keeps_picks: bool = False,
) -> Operation[Arguments]:
    """Make a method that gives a container like its own. For `keeps_picks`, see `rewrap`."""

    def method(self: Base[Any], /, *args: Any, **kwargs: Any) -> Any:
        results = function(self._records(), *args, **kwargs)
        return self._result(results, function.__name__, keeps_picks)

    return cast(Operation[Arguments], described(function, subject)(method))


def query(
    function: Callable[Concatenate[Sequence[Record], Arguments], Result], subject: str = "data"
) -> Callable[Concatenate[Any, Arguments], Result]:
    """Make a method that gives something else, such as a spectrum."""

    @described(function, subject)
    def method(self: Base[Any], /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return function(self._records(), *args, **kwargs)

    return method


def table(
    function: Callable[Concatenate[Sequence[Record], Arguments], pd.DataFrame],
) -> Callable[Concatenate[Any, Arguments], pd.DataFrame]:
    """Make a method that gives a table with the position of a channel in each row."""

    @described(function, "data")
    def method(self: Base[Any], /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
        return self._numbered(function(self._records(), *args, **kwargs))

    return method


def view(
    function: Callable[Concatenate[AnyContainer, Arguments], Result], *, shows_picks: bool = False
) -> Callable[Concatenate[Any, Arguments], Result]:
    """Make a method from a function that takes a container, such as a plot."""

    @described(function, "data")
    def method(self: Base[Any], /, *args: Any, **kwargs: Any) -> Result:
        if shows_picks and isinstance(self._data, SeisEvent):
            kwargs.setdefault("event", self._data)
        data = self._data if self._chosen is None else rewrap(self._data, self._records())
        return function(data, *args, **kwargs)

    return method


def described(function: Callable[..., Any], subject: str = "self") -> Callable[[Method], Method]:
    """Give a method the docstring and the arguments of a function. The first is the `subject`."""

    def describe(method: Method) -> Method:
        signature = inspect.signature(function)
        first, *others = signature.parameters.values()
        first = first.replace(name=subject, annotation=first.empty)
        signature = signature.replace(parameters=[first, *others])
        if "Record" in str(signature.return_annotation):
            signature = signature.replace(return_annotation=signature.empty)
        functools.update_wrapper(method, function, ("__name__", "__doc__"))
        vars(method)["__signature__"] = signature
        return method

    return describe
