"""Tables of times and values: a channel for each column of numbers."""

from __future__ import annotations

import contextlib
import csv
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.contract import File, Header
from seisxr.formats.tables.headings import CLOCK, split
from seisxr.formats.tables.table import MISSING, Table, are_units, head_of, tables
from seisxr.formats.textual.lines import Lines
from seisxr.formats.textual.spelling import Spelling, physical_units, shown
from seisxr.model.errors import SeisError, SeisValueError
from seisxr.model.time import syntax as times
from seisxr.model.time.inference import infer_timeline
from seisxr.model.wording import listed

_CODES = ("network", "station", "location", "channel")
_NO_SAMPLES = {"time", "date", "id", "index", "unnamed0", "", *CLOCK, *_CODES}
_ISO = re.compile(r"(?:(?:1[7-9]|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?\n)*+", re.A)
_INTEGERS = re.compile(r"(?:[-+]?\d{1,18}\n)*+", re.A)
_FLOATS = re.compile(r"[-+.\deE\n]*", re.A)
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[-+\d.,'\seEdD]*|[-+]?inf(inity)?", re.I)
_ROWS_TO_JUDGE = 20
_RELATIVE = 10**8 * times.SECOND  # numbers below this count from an unknown start


class Place(NamedTuple):
    """One of a file's channels."""

    spelling: Spelling
    number: int


def has_samples(file: File) -> bool:
    """Tell from the first rows that time moves, and that some column has numbers."""
    found = head_of(file)
    if found is None or not found[0].may_have_samples:
        return False
    heading, lines = found
    table = Table(file, heading, Spelling())
    for line in lines[:_ROWS_TO_JUDGE]:
        with contextlib.suppress(csv.Error):
            cells = split(line, heading.separator)[: len(heading.keys)]
            if len(cells) == len(heading.keys) and not are_units(cells):
                table.cells.append(cells)
    stamps = [cell for key in ("time", "date", "year") for cell in table.column(key)]
    if not stamps or not all(re.search(r"\d", cell) for cell in stamps[:2]):
        return False
    is_constant = all(row == table.cells[0] for row in table.cells[1:]) and len(table.cells) > 1
    return bool(_value_columns(table)) and not is_constant


def scan(
    file: File,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> list[Header]:
    """Describe the channels. The rate and the gaps follow from the times."""
    return _headers(file, Spelling(encoding, decimal, day_first))


def read(file: File, where: Place, window: slice, out: np.ndarray) -> None:
    """Parse the whole table again, and take a window of one channel."""
    quiet = _Quiet(file.name, file.stream, file.size)
    headers = file.cached(where.spelling, lambda: _headers(quiet, where.spelling))
    samples = headers[where.number].samples
    assert samples is not None
    out[:] = samples[window]


class _Quiet(File):
    """A file whose faults were reported when it was opened."""

    def warn(self, place: int | str, text: str) -> None:
        pass


def _headers(file: File, spelling: Spelling) -> list[Header]:
    found = tables(file, spelling)
    for table in found:
        if not table.heading.may_have_samples:
            raise table.refuse("waveform channels")
        table.require_once(("time", "date"))
    _check_end(found[-1])
    headers = [header for table in found for header in _channels(table)]
    if not headers:
        raise file.error("line 2", "there is no row with a time and a number. Check the file.")
    for number, header in enumerate(headers):
        header.where = Place(spelling, number)
    return headers


def _check_end(table: Table) -> None:
    """A file that stops without a line end may stop inside a number."""
    if not table.cells:
        return
    is_cut = Lines(table.file, table.given).is_last_number_cut()
    place = f"line {table.lines[-1]}"
    if is_cut or (is_cut is None and len(table.cells) == 1):
        table.file.warn(place, "left out the last row, which is cut short.")
        table.lines.pop()
        table.cells.pop()
    elif is_cut is None:
        text = "the file stops without a line end, so its last value may be cut short."
        table.file.warn(place, f"{text} It was kept; end the line if it is whole.")


def _value_columns(table: Table) -> list[int]:
    """Give the columns whose first cells are mostly numbers."""
    found = []
    for position, key in enumerate(table.heading.keys):
        cells = (row[position] for row in table.cells if row[position].lower() not in MISSING)
        first = [cell for cell, _ in zip(cells, range(_ROWS_TO_JUDGE), strict=False)]
        numbers = [cell for cell in first if _NUMBER.fullmatch(cell)]
        if key not in _NO_SAMPLES and 2 * len(numbers) > len(first):
            found.append(position)
    return found


def _channels(table: Table) -> Iterator[Header]:
    heading = table.heading
    columns = _value_columns(table)
    if not columns:
        return
    others = []
    for position, (key, title) in enumerate(zip(heading.keys, heading.titles, strict=True)):
        if position not in columns and key not in _NO_SAMPLES:
            others.append(shown(title))
    if others:
        table.file.warn("the headings", f"left out {listed(others)}: only numbers are samples.")
    stamps = _stamps(table)
    groups = _rows_by_id(table)
    empty = 0
    for position in columns:
        values, is_present = _values(table, position)
        empty += int((~is_present).sum())
        for codes, rows in groups.items():
            rows = rows[is_present[rows]]
            if len(rows):
                yield _header(table, position, codes, rows, stamps[rows], values[rows])
    if empty:
        table.file.warn("the rows", f"{empty} cells have no value, and became gaps.")


def _rows_by_id(table: Table) -> dict[str, Integers]:
    """Group the rows by the channel that they name, if they do."""
    count = len(table.cells)
    ids = table.column("id")
    if any(key in table.positions for key in _CODES):
        columns = [table.column(key) or [""] * count for key in _CODES]
        ids = [".".join(codes).replace(".--.", "..") for codes in zip(*columns, strict=True)]
    elif not ids or ("." not in ids[0] and len(set(ids)) == count):  # they number the rows
        return {"": np.arange(count)}
    groups: dict[str, list[int]] = {}
    for number, id in enumerate(ids):
        groups.setdefault(id, []).append(number)
    return {id: np.array(rows) for id, rows in groups.items()}


def _stamps(table: Table) -> Integers:
    heading = table.heading
    text = "\n".join([*table.column("time"), ""]).replace("Z\n", "\n").replace("+00:00\n", "\n")
    if heading.has("time") and table.unit("time") in ("", "utc") and _ISO.fullmatch(text):
        with contextlib.suppress(ValueError):  # the slow way names the line
            return np.array(text.split("\n")[:-1], "datetime64[ns]").astype(np.int64)
    stamps = []
    for row in table:
        stamp = row.time(relative=True)
        if stamp is None:
            raise row.error("it has no time. Add one, or remove the row.")
        with row.placing():
            times.to_datetime64(stamp)
        stamps.append(stamp)
    if abs(stamps[0]) < _RELATIVE and ":" not in text and _NUMBER.fullmatch(text.split("\n")[0]):
        unit = table.unit("time") or "s"
        table.file.warn(
            "the times", f"they have no date, and are taken as {unit} after 1970-01-01."
        )
    return np.array(stamps, np.int64)


def _values(table: Table, position: int) -> tuple[np.ndarray, np.ndarray]:
    """Give a column's numbers, and for each row whether it has one. NaN counts as one."""
    cells = [row[position] for row in table.cells]
    is_present = np.array([cell.lower() not in MISSING or cell.lower() == "nan" for cell in cells])
    cells = [cell if has else "0" for cell, has in zip(cells, is_present.tolist(), strict=True)]
    text = "\n".join([*cells, ""])
    if _INTEGERS.fullmatch(text) and text.count("\n") == len(cells):
        whole = np.array(list(map(int, cells)), np.int64)
        return whole.astype(np.int32) if np.abs(whole).max() < 2**31 else whole, is_present
    if table.spelling.decimal != "," and _FLOATS.fullmatch(text):
        with contextlib.suppress(ValueError):
            return np.array(list(map(float, cells))), is_present
    values = []
    for line, cell in zip(table.lines, cells, strict=True):
        try:
            values.append(table.spelling.number(cell))
        except SeisValueError as error:
            raise table.file.error(f"line {line}", str(error)) from None
    return np.array(values), is_present


def _header(
    table: Table, position: int, codes: str, rows: Integers, stamps: Integers, values: np.ndarray
) -> Header:
    steps = np.diff(stamps)
    if len(steps) and not steps.all():
        line = table.lines[rows[int(np.argmin(np.abs(steps))) + 1]]
        raise table.file.error(
            f"line {line}",
            "its time is that of the row before. Remove a repeated row, or if the times are "
            "rounded, export them with more decimals.",
        )
    timeline = None
    with contextlib.suppress(SeisError):
        timeline = infer_timeline(stamps)
        if timeline is None or 2 * (steps < 0).sum() > len(steps):  # newest first, or unsorted
            order = np.argsort(stamps, kind="stable")
            stamps = stamps[order]
            values = values[order]
            timeline = infer_timeline(stamps)
    unit = table.heading.units[position]
    name = table.heading.titles[position]
    if unit and unit in name:
        name = name[: name.rfind(unit)].rstrip("([_/ \N{FULLWIDTH LEFT PARENTHESIS}")
    attrs = {"name": name, "units": physical_units(unit)}
    rate = timeline.rate if timeline else Fraction(0)
    header = Header(_id(codes, name), int(stamps.min()), rate, len(values), values.dtype)
    header.attrs = attrs
    header.times = timeline or stamps
    header.slot = table.heading.keys[position]
    header.samples = values
    return header


def _id(codes: str, title: str) -> str:
    """Take the id from the row's codes and the column's title: XX.STA..HHZ, HHZ or Z."""
    if title.count(".") == 3:
        return title
    is_code = re.fullmatch(r"([A-Z][HLNPDJK])?[ZNE]|[A-Z][HLNP][123RT]", title.upper())
    if is_code and (not codes or codes.endswith(".")):
        return (codes or "...") + title.upper()
    return codes
