"""The words of a query: times, regions, extra parameters and the lines of a POST."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias
from urllib.parse import parse_qsl

import numpy as np

from seisxr.io.specs import Specification, parse_channels
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.ids import ChannelSpec
from seisxr.model.options import checked_option, get_options
from seisxr.model.time.syntax import from_date, parse_time, to_datetime

Parameters: TypeAlias = Mapping[str, Any] | str
Region: TypeAlias = Sequence[float]
Query: TypeAlias = dict[str, str]

_BOX = ("minlatitude", "maxlatitude", "minlongitude", "maxlongitude")
_CIRCLE = ("latitude", "longitude", "minradius", "maxradius")
_SET_ELSEWHERE = dict.fromkeys(
    "net network sta station loc location cha channel".split(), "channels"
)
_SET_ELSEWHERE |= {"start": "start=", "starttime": "start=", "end": "end=", "endtime": "end="}
_SET_ELSEWHERE |= {"level": "level=", "limit": "limit="}


def is_strict(errors: str) -> bool:
    """Read the argument `errors`."""
    if errors not in ("warn", "raise"):
        raise SeisValueError(f"errors is 'warn' or 'raise', not {errors!r}.")
    return errors == "raise"


def time_text(nanoseconds: int, *, up: bool = False) -> str:
    """Write a time to the microsecond, rounded down or `up`."""
    if not from_date(1) <= nanoseconds < from_date(9999):
        raise SeisValueError("A time is outside the years 1 to 9998. Check start and end.")
    return to_datetime(nanoseconds + 999 * up).isoformat(timespec="microseconds")


def channel_specs(channels: Specification | None, regions: Sequence[Query]) -> list[ChannelSpec]:
    """Read a list of channels. Only a search by region may leave it out."""
    if channels is None and not regions:
        raise SeisValueError("Name the channels, such as 'UW.SEP..EHZ', or give box or circle.")
    specs = parse_channels("*.*" if channels is None else channels)
    return list(dict.fromkeys(spec._replace(flag="") for spec in specs))


def region_queries(box: Region | None, circle: Region | None) -> list[Query]:
    """Give the parameters of a region. A box across 180 degrees is two: servers differ on it."""
    if box is None and circle is None:
        box = get_options().box
        circle = get_options().circle
    if box is not None and circle is not None:
        raise SeisValueError("Give box or circle, not both.")
    if circle is not None:
        return [dict(zip(_CIRCLE, map(_text, checked_option(circle, "circle")), strict=True))]
    if box is None:
        return []
    south, north, west, east = checked_option(box, "box")
    spans = [(west, east)] if west <= east else [(west, 180.0), (-180.0, east)]
    return [dict(zip(_BOX, map(_text, (south, north, *span)), strict=True)) for span in spans]


def extra_parameters(given: Parameters | None) -> Query:
    """Check a dict of parameters, or text such as ``"quality=B&longestonly=true"``."""
    if isinstance(given, str):
        try:
            given = dict(parse_qsl(given.strip("&?"), keep_blank_values=True, strict_parsing=True))
        except ValueError:
            raise SeisValueError("As text, parameters are name=value, joined by &.") from None
    if not isinstance(given, Mapping | None):
        raise SeisTypeError(f"parameters is a dict or text, not a {type(given).__name__}.")
    query = {key: _text(value) for key, value in (given or {}).items() if value is not None}
    for key, value in query.items():
        if not (isinstance(key, str) and re.fullmatch(r"[\w.-]+", key) and value.isprintable()):
            raise SeisValueError(f"The parameter {key!r} must be a word, with one line as value.")
        if key.lower() in _SET_ELSEWHERE:
            raise SeisValueError(f"Give {key} as {_SET_ELSEWHERE[key.lower()]}, not in parameters.")
        if key.lower() in ("format", "nodata"):
            raise SeisValueError(f"Leave {key} out of parameters: its default is needed.")
    return query


def post_body(query: Query, rows: Iterable[tuple[ChannelSpec, int, int]]) -> bytes:
    """Write the parameters, then a line for each channel and time."""
    lines = [
        f"{spec.network} {spec.station} {spec.location or '--'} {spec.channel} "
        f"{time_text(first)} {time_text(last, up=True)}\n"
        for spec, first, last in rows
    ]
    assert lines, "to a server, an empty list may mean everything"
    return "".join([*(f"{key}={value}\n" for key, value in query.items()), *lines]).encode()


def _text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, dt.date | np.datetime64):
        return time_text(parse_time(value))
    if isinstance(value, float | np.floating):
        return np.format_float_positional(value, trim="0")  # servers refuse 1e-05
    return ",".join(map(_text, value)) if isinstance(value, list | tuple) else str(value)
