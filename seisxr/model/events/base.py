"""What the values that describe an event share."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, Self

import numpy as np

from seisxr.model.errors import SeisError, SeisTypeError, SeisValueError
from seisxr.model.time.syntax import parse_time
from seisxr.model.values import Value, equal_values

MICROSECONDS = np.dtype("datetime64[us]")


class Misc(dict[str, Any]):
    """A dict that cannot change. ``misc | {...}`` gives a plain one."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise SeisTypeError("This misc cannot change. Use x.replace(misc=x.misc | {...}).")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and equal_values(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Misc, (dict(self),)


NO_MISC = Misc()


class EventValue(Value):
    """Base of the event types."""

    def replace(self, **changes: object) -> Self:
        """Give a copy with some fields changed.

        Examples
        --------
        >>> sx.EQMag(4.2, "ML").replace(val=4.4)
        EQMag(val=4.4, scale='ML')
        """
        names = [field.name for field in dataclasses.fields(self)]  # type: ignore[arg-type]
        unknown = changes.keys() - names
        if unknown:
            kind = type(self).__name__
            raise SeisTypeError(f"{kind} has no field {min(unknown)!r}, only {', '.join(names)}.")
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _convert(self, convert: Callable[[Any], Any], *names: str) -> None:
        """Store each field as `convert` gives it. An error names the field."""
        fields = vars(self)
        for name in names:
            try:
                fields[name] = convert(fields[name])
            except (TypeError, ValueError, OverflowError) as error:
                kind = SeisTypeError if isinstance(error, TypeError) else SeisValueError
                cause = str(error) if isinstance(error, SeisError) else f"{error}."
                place = f"{type(self).__name__}.{name}"
                raise kind(f"{place} cannot be {fields[name]!r:.80}: {cause}") from None

    def _require(self, **kinds: type) -> None:
        """Refuse a field of another type. None stands for one with nothing set."""
        for name, kind in kinds.items():
            value = getattr(self, name)
            if value is None:
                vars(self)[name] = kind()
            elif not isinstance(value, kind):
                raise SeisTypeError(
                    f"{type(self).__name__}.{name} must be a {kind.__name__}, "
                    f"not a {type(value).__name__}."
                )


def number(value: Any) -> float | None:
    """Give a float; None for what is not known, which includes NaN."""
    return None if value is None or (value := float(value)) != value else value


def count(value: object) -> int | None:
    """Give a whole number, or None."""
    known = number(value)
    if known is not None and not known.is_integer():
        raise ValueError("it is not a whole number")
    return None if known is None else int(known)


def text(value: object) -> str:
    """Give plain text. Ids are often numbers."""
    if value is not None and not isinstance(value, str | int | np.integer):
        raise TypeError("it is not text")
    return "" if value is None else str(value)


def instant(value: Any) -> np.datetime64 | None:
    """Give a time to the nearest microsecond, or None."""
    if value is None or value != value:
        return None
    if isinstance(value, np.datetime64) and value.dtype == MICROSECONDS:
        return value
    return np.datetime64((parse_time(value) + 500) // 1000, "us")


def lines(value: Any) -> tuple[str, ...]:
    """Give notes as a tuple."""
    return (value,) if isinstance(value, str) else tuple(map(text, value))


def frozen(value: Any) -> Misc:
    """Give a mapping as a `Misc`."""
    return value if isinstance(value, Misc) else Misc(value or {})
