"""``sx.dates``: the time syntax, days of the year and epoch seconds. All times are UTC."""

from __future__ import annotations

import numbers
import time

import numpy as np

from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.time import syntax as times
from seisxr.model.time.syntax import Instant, TimeSpec

__all__ = ["day_of_year", "epoch", "from_day_of_year", "now", "parse", "window"]


def parse(value: Instant | float) -> np.datetime64:
    """Convert any time that seisxr takes. A number counts seconds since 1970.

    Returns
    -------
    numpy.datetime64
        In nanoseconds; outside 1678 to 2262, in microseconds.

    Examples
    --------
    >>> sx.dates.parse(1709294400.25)
    np.datetime64('2024-03-01T12:00:00.250000000')
    """
    return _as_datetime64(times.parse_time(value))


def epoch(value: Instant) -> float:
    """Give a time as seconds since 1970. A float keeps today's times to about 0.2 microseconds.

    Examples
    --------
    >>> sx.dates.epoch("2024-03-01T12:00:00.25")
    1709294400.25
    """
    return times.parse_time(value) / times.SECOND


def day_of_year(value: Instant | float) -> int:
    """Give the day of the year of a time: 1 for the first of January.

    Examples
    --------
    >>> sx.dates.day_of_year("2024-03-01")
    61
    """
    day = parse(value).astype("datetime64[D]")
    return int((day - day.astype("datetime64[Y]")).astype(np.int64)) + 1


def from_day_of_year(year: int, day: int) -> np.datetime64:
    """Give the date of a day of the year. Day 366 exists only in a leap year.

    Examples
    --------
    >>> sx.dates.from_day_of_year(2024, 61)
    np.datetime64('2024-03-01')
    """
    if not all(isinstance(value, numbers.Integral) for value in (year, day)):
        raise SeisTypeError(f"The year and the day are whole numbers, not {year!r} and {day!r}.")
    return np.datetime64(times.from_day_of_year(int(year), int(day)) // times.DAY, "D")


def window(start: TimeSpec, end: TimeSpec) -> tuple[np.datetime64, np.datetime64]:
    """Give the two times that `start` and `end` mean to a server, the earlier one first.

    A number is seconds from the other end, or if both are numbers, from the start of the
    current minute.

    Examples
    --------
    >>> str(sx.dates.window("2024-03-01", -600)[0])
    '2024-02-29T23:50:00.000000000'
    """
    first, last = times.parse_window(start, end)
    if first is None or last is None:
        raise SeisTypeError("A window needs both a start and an end.")
    return _as_datetime64(first), _as_datetime64(last)


def now() -> np.datetime64:
    """Give the current time.

    Examples
    --------
    >>> bool(sx.dates.now() > sx.dates.parse("2024"))
    True
    """
    return _as_datetime64(time.time_ns())


def _as_datetime64(nanoseconds: int) -> np.datetime64:
    if abs(nanoseconds) <= times.LATEST:
        return np.datetime64(nanoseconds, "ns")
    if not times.from_date(1) <= nanoseconds < times.from_date(9999, 12, 31) + times.DAY:
        raise SeisValueError("The time is outside the years 1 to 9999. A number counts seconds.")
    return np.datetime64(nanoseconds // 1000, "us")
