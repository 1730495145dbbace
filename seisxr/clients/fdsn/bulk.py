"""What a download wants: channels with one window, or a table with a window for each row."""

from __future__ import annotations

import csv
import datetime as dt
import io
import numbers
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seisxr.clients.fdsn.parts import Wanted, Window
from seisxr.clients.fdsn.queries import Query, channel_specs
from seisxr.formats.common.text import decode_text
from seisxr.io.specs import Specification
from seisxr.model.errors import SeisError, SeisValueError
from seisxr.model.time.syntax import TimeSpec, from_seconds, parse_time, parse_window, to_datetime64

_LAST_MINUTES = (-600, 0)
_LARGEST_FILE = 16 << 20
_COLUMNS = {"starttime": "start", "endtime": "end"}
_POST_LINE = re.compile(r"^[ \t]*(?:[^\s#,;|]+[ \t]+){4}\d{4}-\S+[ \t]+\S+[ \t]*$", re.MULTILINE)
_ENTRIES = re.compile(r"[A-Z0-9_.?*,\[\]-]+")  # never a file, though waveforms are often so named
_SECONDS = re.compile(r"[+-]?\d{1,7}(\.\d*)?")


class _Row(NamedTuple):
    place: str  # for messages
    channels: Specification
    times: Sequence[Any]  # a start and an end, or one time


def wanted_of(
    channels: Specification | None,
    start: TimeSpec | None,
    end: TimeSpec | None,
    regions: Sequence[Query],
) -> Wanted:
    """Give each entry with its window, once."""
    if isinstance(channels, Iterator):
        channels = list(channels)  # it is looked at twice
    rows = rows_of(channels, start, end)
    if not rows:
        window = _window(start, end)
        return [(spec, window) for spec in channel_specs(channels, regions)]
    wanted = []
    for row in rows:
        try:
            window = _window_of(row, start, end)
            wanted += [(spec, window) for spec in channel_specs(row.channels, ())]
        except SeisError as error:
            raise SeisValueError(f"{row.place}: {error}") from None
    return list(dict.fromkeys(wanted))


def rows_of(
    channels: Specification | None, start: TimeSpec | None, end: TimeSpec | None
) -> list[_Row]:
    """Give the rows of a table that sets its own times. Any other list of channels has none."""
    if isinstance(channels, pd.DataFrame):
        return _from_table(channels, start, end, "Row")
    if isinstance(channels, str | os.PathLike):
        return _from_text(channels, start, end)
    if not isinstance(channels, list | tuple) or not any(map(_has_times, channels)):
        return []
    rows = []
    for number, row in enumerate(channels):
        if not _has_times(row):
            raise SeisValueError(f"Row {number} has no start and end, as other rows have.")
        codes = row[0] if len(row) == 3 else [row[:4]]
        rows.append(_Row(f"Row {number}", codes, row[-2:]))
    return rows


def _has_times(row: object) -> bool:
    """Tell (id, start, end) and ObsPy's (network, station, location, channel, start, end)."""
    if not isinstance(row, list | tuple):
        return False
    if len(row) == 3:
        return isinstance(row[0], str) and "." in row[0]
    return len(row) == 6 and bool(str(row[5] or "").strip())


def _from_table(
    table: pd.DataFrame, start: TimeSpec | None, end: TimeSpec | None, word: str
) -> list[_Row]:
    columns = {}
    for column in table:
        name = re.sub(r"[\s_]", "", str(column).lower())
        columns[_COLUMNS.get(name, name)] = column
    if start is None and end is None and {"start", "end"} <= set(columns):
        times = [columns["start"], columns["end"]]
    elif "time" in columns and _is_seconds(start) and _is_seconds(end):
        times = [columns["time"]]
    else:
        return []
    rows = []
    for number, values in enumerate(table[times].itertuples(index=False)):
        rows.append(_Row(f"{word} {table.index[number]}", table.iloc[number : number + 1], values))
    return rows


def _from_text(
    source: str | os.PathLike[str], start: TimeSpec | None, end: TimeSpec | None
) -> list[_Row]:
    """Read the lines of an FDSN POST request, or a CSV table."""
    path = os.path.expanduser(source)
    text = str(source)
    word = "Line"
    is_entry = isinstance(source, str) and _ENTRIES.fullmatch(source)
    if os.path.isfile(path) and not is_entry:
        if os.path.getsize(path) > _LARGEST_FILE or not os.access(path, os.R_OK):
            return []  # the reader of plain lists says what is wrong
        with open(path, "rb") as file:
            text = decode_text(file.read())
            word = f"{path}: line"
    lines = {}
    for number, line in enumerate(text.splitlines(), 1):
        if line.strip(" \t,;\x1a") and not line.lstrip().startswith(("#", "sep=")):
            lines[number] = line.strip(" \x1a")
    if _POST_LINE.search(text):
        return [_from_post(f"{word} {number}", line) for number, line in lines.items()]
    if len(lines) < 2:
        return []
    heading = next(iter(lines.values()))
    delimiter = re.search(r"[,;\t]", heading)
    if not delimiter or not re.search("start|time", heading.lower()):
        return []
    try:
        titles, *cells = csv.reader(io.StringIO("\n".join(lines.values())), delimiter=delimiter[0])
    except csv.Error:
        return []
    cells = [(row + [""] * len(titles))[: len(titles)] for row in cells]
    table = pd.DataFrame(cells, list(lines)[1 : len(cells) + 1], titles)
    return _from_table(table.loc[:, ~table.columns.duplicated()], start, end, word)


def _from_post(place: str, line: str) -> _Row:
    words = line.partition("#")[0].split()
    if len(words) != 6:
        raise SeisValueError(
            f"{place}: it is not NET STA LOC CHA START END. Give key=value as parameters."
        )
    return _Row(place, [words[:4]], words[4:])


def _window_of(row: _Row, start: object, end: object) -> Window:
    times = []
    for value in row.times:
        if isinstance(value, str):
            value = value.strip()
            value = float(value) if _SECONDS.fullmatch(value) else value or None
        if value is None or pd.isna(value) is True:
            raise SeisValueError("A time is missing. Fill it in, or drop the row.")
        times.append(value)
    if all(map(_is_seconds, times)):
        raise SeisValueError("A row needs a date, such as 2024-03-01T12:00, not only seconds.")
    if len(times) == 1:
        time = parse_time(times[0])
        return _window(to_datetime64(time + _in_ns(start)), to_datetime64(time + _in_ns(end)))
    if start is not None or end is not None:
        raise SeisValueError("It has its own times. Leave out start and end.")
    return _window(*times)


def _is_seconds(value: object) -> bool:
    return isinstance(value, numbers.Real | dt.timedelta | np.timedelta64)


def _in_ns(value: Any) -> int:
    if isinstance(value, dt.timedelta | np.timedelta64):
        return int(pd.Timedelta(value).value)
    return from_seconds(value)


def _window(start: TimeSpec | None, end: TimeSpec | None) -> Window:
    if start is None and end is None:
        start, end = _LAST_MINUTES
    elif start is None or end is None:
        if not _is_seconds(end if start is None else start):
            raise SeisValueError("Give both start and end. One may be seconds from the other.")
        start = start or 0
        end = end or 0
    first, last = parse_window(start, end)
    if first is None or last is None or first == last:
        raise SeisValueError("start and end are the same time. Give a window to download.")
    for time in (first, last):
        to_datetime64(time)
    return first, last
