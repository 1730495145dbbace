"""The base of the immutable values that describe a channel."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np


class Value:
    """Base of frozen dataclasses that compare, hash, pickle and print, and copy for free.

    Stored data names a value by its class and its fields, so neither may ever be renamed.
    """

    types: ClassVar[dict[str, type[Value]]] = {}

    def __init_subclass__(cls) -> None:
        Value.types[cls.__name__] = cls

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        shown = (
            f"{field.name}={_brief(value)}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if (value := getattr(self, field.name)) != field.default
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def _freeze(self, kind: type, *names: str) -> None:
        """Store fields that were given as any sequence as tuples of `kind`."""
        for name in names:
            items: list[Any] = np.asarray(getattr(self, name), kind).ravel().tolist()
            object.__setattr__(self, name, tuple(items))

    def _coerce(self, kind: type, *names: str) -> None:
        """Store fields as plain `kind`. NaN, which never equals itself, becomes None."""
        for name in names:
            value: Any = getattr(self, name)
            object.__setattr__(self, name, None if value is None or value != value else kind(value))


def equal_values(first: Any, second: Any) -> bool:
    """Compare attributes, which may hold arrays and NaN at any depth."""
    if first is second:
        return True
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        same_keys = first.keys() == second.keys()
        return same_keys and all(equal_values(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(equal_values, first, second))
    if isinstance(first, np.ndarray) and first.dtype == object:
        return np.shape(second) == first.shape and all(map(equal_values, first.flat, second.flat))
    if hasattr(first, "dims") and hasattr(second, "dims"):
        return equal_values(first.values, second.values)
    if np.shape(first) != np.shape(second):
        return False
    return bool(np.all((first == second) | ((first != first) & (second != second))))


def _brief(value: object) -> str:
    if isinstance(value, tuple) and len(value) > 8:
        return f"<{len(value)} values>"
    return repr(value)
