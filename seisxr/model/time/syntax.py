"""The time syntax. Inside seisxr a time is an integer count of nanoseconds since 1970, UTC.

Python integers have no range limit, so a date such as 2599 keeps its meaning until it is
cast, and `to_datetime64` refuses what would wrap.
"""

from __future__ import annotations

import calendar
import datetime as dt
import math
import numbers
import re
import time
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from seisxr.model.errors import SeisTypeError, SeisValueError

SECOND = 1_000_000_000
DAY = 86_400 * SECOND
LATEST = 2**63 - 1  # the range of datetime64[ns]
EARLIEST = -LATEST

Instant: TypeAlias = str | dt.date | np.datetime64
TimeSpec: TypeAlias = Instant | float | dt.timedelta | np.timedelta64
Window: TypeAlias = tuple[int | None, int | None]  # None leaves that end open

_EPOCH_DAY = dt.date(1970, 1, 1).toordinal()
_UNIT_NS = {"W": 7 * DAY, "D": DAY, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND}
_UNIT_NS |= {"ms": 1_000_000, "us": 1_000, "ns": 1}
_FRACTION_AND_ZONE = (
    r"(?:[.,](?P<fraction>\d+))?)?)?"
    r"\ ?(?:Z|UTC|(?P<sign>[+-])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?"
)
_YEAR = r"(?P<year>\d{4})"
_CLOCK = r"(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?)" + _FRACTION_AND_ZONE
_DOTTED_CLOCK = r"(?P<hour>\d\d)(?:\.(?P<minute>\d\d)(?:\.(?P<second>\d\d)" + _FRACTION_AND_ZONE
_PACKED_CLOCK = r"(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:(?P<second>\d\d)" + _FRACTION_AND_ZONE
_SPELLINGS = (
    re.compile(rf"{_YEAR}(?:[-/](?P<month>\d\d?)(?:[-/](?P<day>\d\d?))?)?(?:[T ]+{_CLOCK})?Z?"),
    re.compile(rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:T?{_PACKED_CLOCK})?Z?"),
    # Days of the year, as ISO 8601, SEED and the names of files have them.
    re.compile(rf"{_YEAR}[-/.,:]?(?P<ordinal>\d{{3}})(?:(?:[T ]+|[,:]){_CLOCK})?Z?"),
    re.compile(rf"{_YEAR}\.(?P<ordinal>\d{{3}})\.{_DOTTED_CLOCK}"),
    re.compile(rf"{_YEAR}\.?(?P<ordinal>\d{{3}})[T.]{_PACKED_CLOCK}"),
)
_FIELD_NS = {"day": DAY, "ordinal": DAY, "hour": 3600 * SECOND, "minute": 60 * SECOND}
_FIELD_NS |= {"second": SECOND}
_FURTHEST_ZONE = 14 * 60  # minutes from UTC


class Limits(NamedTuple):
    """A parsed `start` and `end` in ns, the earlier one first. None leaves that end open."""

    first: int | None
    last: int | None
    is_relative: bool = False  # no instant was given, so they count from an origin

    def counted_from(self, origin: int) -> Window:
        """Give the two instants. `origin` matters only to relative limits."""
        shift = origin if self.is_relative else 0
        first = None if self.first is None else self.first + shift
        last = None if self.last is None else self.last + shift
        return first, last


def from_date(
    year: int, month: int = 1, day: int = 1, hour: int = 0, minute: int = 0, second: int = 0
) -> int:
    """Convert a calendar time. Second 60 is the first second of the next minute."""
    try:
        days = dt.date(year, month, day).toordinal() - _EPOCH_DAY
    except (ValueError, OverflowError) as error:
        raise SeisValueError(f"{year}-{month}-{day} is not a date ({error})") from None
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second <= 60):
        raise SeisValueError(f"{hour}:{minute}:{second} is not a time of day")
    return days * DAY + (int(hour) * 3600 + int(minute) * 60 + int(second)) * SECOND


def from_day_of_year(year: int, day: int, hour: int = 0, minute: int = 0, second: int = 0) -> int:
    """Convert a time given by its day of the year, 1 to 365 or 366."""
    if not 1 <= day <= 365 + calendar.isleap(year):
        raise SeisValueError(f"the year {year} has no day {day}")
    return from_date(year, 1, 1, hour, minute, second) + (int(day) - 1) * DAY


def from_seconds(seconds: float) -> int:
    """Convert seconds as they were written, so that 0.29 is exactly 290 ms."""
    if not math.isfinite(seconds):
        raise SeisValueError(f"{seconds} is not a number of seconds")
    return round(Fraction(str(seconds)) * SECOND)


def parse_time(value: Instant | float) -> int:
    """Convert one instant. A number counts seconds since 1970; no time zone means UTC."""
    if isinstance(value, str):
        return _parse_text(value)
    if value is pd.NaT or (isinstance(value, np.datetime64) and np.isnat(value)):
        raise SeisValueError("NaT is not a time. Give a date, or None for no limit.")
    if isinstance(value, np.datetime64):
        unit, _ = np.datetime_data(value.dtype)
        unit = "D" if unit in "YM" else unit if unit in _UNIT_NS else "ns"
        return int(value.astype(f"datetime64[{unit}]").astype(np.int64)) * _UNIT_NS[unit]
    if isinstance(value, dt.datetime):
        whole = from_date(*value.timetuple()[:6]) - _duration(value.utcoffset() or dt.timedelta())
        return whole + value.microsecond * 1000 + getattr(value, "nanosecond", 0)
    if isinstance(value, dt.date):
        return from_date(value.year, value.month, value.day)
    if isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64):
        return from_seconds(value)  # type: ignore[arg-type]
    if getattr(value, "shape", None) == () and np.asarray(value).dtype.kind == "M":
        return parse_time(np.asarray(value)[()])  # type: ignore[arg-type]  # da.time[0]
    nanoseconds = getattr(value, "ns", None)
    if isinstance(nanoseconds, int):  # ObsPy's UTCDateTime
        return nanoseconds
    raise SeisTypeError(
        f"Cannot use {value!r} as a time. Give text such as '2024-03-01T12:00:00', "
        "a datetime or a datetime64."
    )


def named_span(text: str) -> tuple[int, int] | None:
    """Give the first and last instant that text names: "2024.061" is that whole day.

    It is None for text in none of our spellings.
    """
    found = _fields(text)
    if found is None:
        return None
    first = _parse_text(text)
    year = int(found["year"])
    month = int(found.get("month", 12))
    length = calendar.monthrange(year, month)[1] * DAY
    if "month" not in found:
        length = (365 + calendar.isleap(year)) * DAY
    for field, unit in _FIELD_NS.items():
        if field in found:
            length = unit
    if "fraction" in found:  # milliseconds, microseconds or nanoseconds, as in pandas
        length = SECOND // 1000 ** min(math.ceil(len(found["fraction"]) / 3), 3)
    return first, first + length - 1


def parse_limits(start: TimeSpec | None, end: TimeSpec | None) -> Limits:
    """Parse any `start` and `end`, in either order. A number beside an instant is a duration."""
    first = _instant_or_duration(start)
    last = _instant_or_duration(end)
    if first is None or last is None:
        return Limits(first, last, is_duration(start) or is_duration(end))
    if is_duration(start) and not is_duration(end):
        first += last
    elif is_duration(end) and not is_duration(start):
        last += first
    return Limits(min(first, last), max(first, last), is_duration(start) and is_duration(end))


def parse_window(start: TimeSpec | None, end: TimeSpec | None) -> Window:
    """Parse a window for a server: numbers alone count from the start of the current minute."""
    minute = time.time_ns() // (60 * SECOND) * 60 * SECOND
    return parse_limits(start, end).counted_from(minute)


def parse_file_limits(
    start: TimeSpec | None, end: TimeSpec | None, *, nodal: bool = False
) -> Limits:
    """Parse a window for files: numbers alone, from 0 up, count from the first sample.

    With a negative one they count from the current minute, for files that are being recorded.
    A `nodal` window that only begins before the first sample still counts from that sample.
    """
    limits = parse_limits(start, end)
    if not limits.is_relative or min(limits.first or 0, limits.last or 0) >= 0:
        return limits
    if nodal and (limits.last is None or limits.last > 0):
        return limits
    return Limits(*parse_window(start, end))


def is_duration(value: object) -> bool:
    """Tell a number of seconds or a timedelta from an instant."""
    return isinstance(value, numbers.Real | dt.timedelta) and not isinstance(value, bool)


def window_text(window: Window) -> str:
    """Write "from ... to ...", for a message."""
    parts = []
    for word, limit in zip(("from", "to"), window, strict=True):
        if limit is not None:
            parts.append(f"{word} {format_time(min(max(limit, EARLIEST), LATEST))}")
    return " ".join(parts)


def to_datetime64(nanoseconds: int) -> np.datetime64:
    """Give the ``datetime64[ns]`` of a sample time."""
    if not EARLIEST <= nanoseconds <= LATEST:
        year = 1970 + nanoseconds // (DAY * 146_097 // 400)
        raise SeisValueError(
            f"A sample time near the year {year} is outside 1678 to 2262, the range of "
            "datetime64[ns]. Check the start time and the sampling rate."
        )
    return np.datetime64(int(nanoseconds), "ns")


def to_datetime(nanoseconds: int) -> dt.datetime:
    """Give the naive UTC datetime, cut to microseconds."""
    return dt.datetime(1970, 1, 1) + dt.timedelta(microseconds=int(nanoseconds) // 1000)


def format_time(nanoseconds: int) -> str:
    """Write ISO 8601 with as many decimals as the time needs."""
    fraction = f".{int(nanoseconds) % SECOND:09d}".rstrip("0").rstrip(".")
    return to_datetime(nanoseconds).isoformat(timespec="seconds") + fraction


def _instant_or_duration(value: TimeSpec | None) -> int | None:
    if value is None:
        return None
    return _duration(value) if is_duration(value) else parse_time(value)  # type: ignore[arg-type]


def _duration(value: object) -> int:
    if not isinstance(value, dt.timedelta | np.timedelta64):
        return from_seconds(value)  # type: ignore[arg-type]
    if pd.isna(value):
        raise SeisValueError("NaT is not a duration. Give seconds, or None for no limit.")
    return int(pd.Timedelta(value).value)


def _fields(text: str) -> dict[str, str] | None:
    for spelling in _SPELLINGS:
        match = spelling.fullmatch(text.strip())
        if match:
            return {key: value for key, value in match.groupdict().items() if value is not None}
    return None


def _parse_text(text: str) -> int:
    found = _fields(text)
    if found is None:
        raise SeisValueError(
            f"Cannot read {text!r} as a time. Write it as YYYY-MM-DDThh:mm:ss.ssssss; "
            "fields at the end may be left out."
        )
    year = int(found["year"])
    clock = [int(found.get(key, 0)) for key in ("hour", "minute", "second")]
    try:
        if "ordinal" in found:
            whole = from_day_of_year(year, int(found["ordinal"]), *clock)
        else:
            whole = from_date(year, int(found.get("month", 1)), int(found.get("day", 1)), *clock)
        zone = _zone(found)
    except SeisValueError as error:
        raise SeisValueError(f"Cannot read {text!r} as a time: {error}.") from None
    fraction = int(found.get("fraction", "")[:9].ljust(9, "0"))
    return whole + fraction - zone


def _zone(found: dict[str, str]) -> int:
    """Give the nanoseconds by which a written time is ahead of UTC."""
    if "sign" not in found:
        return 0
    if found["sign"] == "-" and "minute" not in found and "zone_minute" not in found:
        raise SeisValueError("write a time of day with colons, as 12:30, and a zone as -05:00")
    minutes = int(found.get("zone_minute", 0))
    offset = int(found["zone_hour"]) * 60 + minutes
    if minutes >= 60 or offset > _FURTHEST_ZONE:
        raise SeisValueError("there is no such time zone. Zones run from -14:00 to +14:00")
    return (-offset if found["sign"] == "-" else offset) * 60 * SECOND
