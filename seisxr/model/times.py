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
from typing import TypeAlias

import numpy as np
import pandas as pd

from seisxr.model.errors import SeisTypeError, SeisValueError

SECOND = 1_000_000_000
DAY = 86_400 * SECOND
LATEST = 2**63 - 1  # the range of datetime64[ns]
EARLIEST = -LATEST

Instant: TypeAlias = str | dt.date | np.datetime64
TimeSpec: TypeAlias = Instant | float | dt.timedelta | np.timedelta64

_EPOCH_DAY = dt.date(1970, 1, 1).toordinal()
_UNIT_NS = {"W": 7 * DAY, "D": DAY, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND}
_UNIT_NS |= {"ms": 1_000_000, "us": 1_000, "ns": 1}
_FRACTION_AND_ZONE = (
    r"(?:[.,](?P<fraction>\d+))?)?)?"
    r"\ ?(?:Z|UTC|(?P<sign>[+-])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?"
)
_SPELLINGS = (
    re.compile(
        r"(?P<year>\d{4})(?:[-/](?:(?P<ordinal>\d{3})|(?P<month>\d\d?)(?:[-/](?P<day>\d\d?))?))?"
        r"(?:[T ]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?)"
        + _FRACTION_AND_ZONE
        + ")?Z?"
    ),
    re.compile(
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
        r"(?:T?(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:(?P<second>\d\d)" + _FRACTION_AND_ZONE + ")?Z?"
    ),
)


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
    if isinstance(nanoseconds := getattr(value, "ns", None), int):  # ObsPy's UTCDateTime
        return nanoseconds
    raise SeisTypeError(
        f"Cannot use {value!r} as a time. Give text such as '2024-03-01T12:00:00', "
        "a datetime or a datetime64."
    )


def parse_window(
    start: TimeSpec | None, end: TimeSpec | None, *, origin: int | None = None
) -> tuple[int | None, int | None]:
    """Convert a time window, in either order. None leaves that end open.

    A number is seconds from the other end if that is an instant, and otherwise from the
    start of the current minute. With `origin`, every number counts from there.
    """
    instants = [parse_time(v) for v in (start, end) if v is not None and not _is_offset(v)]  # type: ignore[arg-type]
    if origin is None:
        origin = instants[0] if instants else time.time_ns() // (60 * SECOND) * 60 * SECOND
    first, last = (
        None if v is None else origin + _duration(v) if _is_offset(v) else instants.pop(0)
        for v in (start, end)
    )
    if first is not None and last is not None and last < first:
        return last, first
    return first, last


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


def _is_offset(value: object) -> bool:
    return isinstance(value, numbers.Real | dt.timedelta) and not isinstance(value, bool)


def _duration(value: object) -> int:
    if isinstance(value, dt.timedelta | np.timedelta64):
        return int(pd.Timedelta(value).value)
    return from_seconds(value)  # type: ignore[arg-type]


def _parse_text(text: str) -> int:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text.strip()):
            break
    else:
        raise SeisValueError(
            f"Cannot read {text!r} as a time. Write it as YYYY-MM-DDThh:mm:ss.ssssss; "
            "fields at the end may be left out."
        )
    found = {key: value for key, value in match.groupdict().items() if value is not None}
    year = int(found["year"])
    clock = [int(found.get(key, 0)) for key in ("hour", "minute", "second")]
    try:
        if "ordinal" in found:
            whole = from_day_of_year(year, int(found["ordinal"]), *clock)
        else:
            whole = from_date(year, int(found.get("month", 1)), int(found.get("day", 1)), *clock)
    except SeisValueError as error:
        raise SeisValueError(f"Cannot read {text!r} as a time: {error}.") from None
    zone = (int(found.get("zone_hour", 0)) * 60 + int(found.get("zone_minute", 0))) * 60 * SECOND
    fraction = int(found.get("fraction", "")[:9].ljust(9, "0"))
    return whole + fraction + (zone if found.get("sign") == "-" else -zone)
