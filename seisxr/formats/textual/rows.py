"""The lines of samples below a header.

A kernel reads the usual spellings. Each line that it declines is read here, where every spelling
and every message is defined.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from seisxr.formats.textual.lines import Lines, is_empty
from seisxr.formats.textual.spelling import Spelling, shown
from seisxr.model.errors import SeisValueError

WHOLE_LIMIT = 2.0**53  # from here on, a float64 skips integers

_MISSING = np.uint64(0x7FF8_0000_0000_0001)  # a NaN that no text gives
_COMMENT = re.compile(r'"?#(?!N/A|NV\b|[A-Z/0]+[!?])')  # not a spreadsheet's #DIV/0! and the like
_INTEGER = re.compile(r"[-+]?\d{1,20}", re.A)
_THOUSANDS = re.compile(r"\d[\xa0\u2009\u202f]\d{3}(?!\d)")


@dataclass(frozen=True, slots=True)
class Columns:
    """What a line holds. With a `count` of 0 it is a list of any number of samples."""

    count: int = 0
    time: int = -1
    value: int = 0
    delimiter: str = " "  # a space stands for any run of blanks
    missing: str = ""  # what is written for a sample that does not exist


@dataclass(slots=True)
class Rows:
    """The samples in the bytes from `begin` to `end`."""

    begin: int
    end: int
    values: np.ndarray  # float64
    stamps: np.ndarray  # ns; empty without a time column
    long_integers: dict[int, int] = field(default_factory=dict)  # by row

    @property
    def is_missing(self) -> np.ndarray:
        """Tell for each row whether it only holds the place of a sample."""
        return self.values.view(np.uint64) == _MISSING

    def as_type(self, dtype: np.dtype) -> np.ndarray:
        """Give the values in a type that holds them all. Missing ones become anything."""
        with np.errstate(invalid="ignore"):
            converted = self.values.astype(dtype, copy=False)
        if dtype.kind in "iu":
            for row, value in self.long_integers.items():
                converted[row] = value
        return converted


def read_rows(
    lines: Lines, columns: Columns, header: re.Pattern[str] | None = None
) -> Iterator[Rows]:
    """Read up to the next line that starts like `header`, a block at a time."""
    while lines.fill():
        rows = _read_block(lines, columns, header)
        is_stopped = lines.position < len(lines.block)
        yield rows
        if is_stopped:
            return


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split a line of a table, minding quotes."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(None if delimiter == " " else delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise SeisValueError(f"cannot split {shown(line)} into cells. Check its quotes.") from None
    return [cell.strip() for cell in cells]


def _read_block(lines: Lines, columns: Columns, header: re.Pattern[str] | None) -> Rows:
    from seisxr.kernels.text_rows import parse_list, parse_table

    data = np.frombuffer(lines.block, np.uint8)
    spelling = lines.spelling
    values, stamps = _scratch(lines, len(data) // 2 + 1)
    point = ord(spelling.decimal or ".")
    delimiter = ord(columns.delimiter)
    shape = (columns.count, columns.time, columns.value)
    begin = lines.offset
    end = None
    count = 0
    long_integers = {}
    while lines.position < len(data):
        if columns.count:
            lines.position, count = parse_table(
                data, lines.position, point, delimiter, shape, values, stamps, count
            )
        else:
            lines.position, count = parse_list(data, lines.position, point, values, count)
        line = lines.peek() if lines.position < len(data) else None
        if line is None or (header and header.match(line)):
            break
        try:
            found = _read_line(line.strip(), columns, spelling)
        except SeisValueError as error:
            if not lines.is_unfinished():
                raise lines.error(str(error)) from None
            lines.warn(f"left out the last line, which seems to be cut short: {error}")
            found = []
            end = lines.offset
        for stamp, value, text in found:
            stamps[count] = stamp
            values[count] = value
            if abs(value) >= WHOLE_LIMIT and _INTEGER.fullmatch(text):
                long_integers[count] = int(text)
            count += 1
        lines.skip()
    kept = values[:count].copy()
    _mark_missing(kept, columns.missing, spelling)
    times = stamps[: count if columns.time >= 0 else 0].copy()
    long_integers = {row: v for row, v in long_integers.items() if not np.isnan(kept[row])}
    return Rows(begin, lines.offset if end is None else end, kept, times, long_integers)


def _scratch(lines: Lines, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Give room for a block's rows. One file is read by one thread, so it can be used again."""
    room: list[np.ndarray] = lines.file.cached("rows", list)
    if not room or len(room[0]) < size:
        room[:] = np.empty(size), np.empty(size, np.int64)
    return room[0], room[1]


def _read_line(line: str, columns: Columns, spelling: Spelling) -> list[tuple[int, float, str]]:
    """Give the time, the value and the text of each sample."""
    if is_empty(line) or _COMMENT.match(line):
        return []
    if not columns.count:
        return [(0, spelling.number(word), word) for word in _split_list(line, spelling)]
    is_pair = (columns.count, columns.time, columns.delimiter) == (2, 0, " ")
    cells = _split_pair(line) if is_pair else split_cells(line, columns.delimiter)
    if len(cells) <= max(columns.time, columns.value) or any(cells[columns.count :]):
        raise SeisValueError(
            f"expected {columns.count} column{'s' * (columns.count > 1)}, found {len(cells)} in "
            f"{shown(line)}. Correct the line; decimal commas need decimal=',' and another "
            "separator."
        )
    stamp = 0 if columns.time < 0 else spelling.time(cells[columns.time])
    text = cells[columns.value]
    if text in ("", columns.missing):
        return [(stamp, _MISSING.view(np.float64), text)]  # type: ignore[list-item]
    return [(stamp, spelling.number(text), text)]


def _split_list(line: str, spelling: Spelling) -> list[str]:
    if _THOUSANDS.search(line):
        raise SeisValueError(
            f"{shown(line)} is ambiguous: a no-break space may group thousands or separate "
            "values. Remove it, or put a plain space there."
        )
    # A comma with a digit after it separates only if the user has ruled out a decimal comma.
    comma = "," if spelling.decimal == "." else r',(?=[\s,;"]|$)'
    return [word for word in re.sub(rf'{comma}|[;"]', " ", line).split() if word]


def _split_pair(line: str) -> list[str]:
    """Split off the value. The time before it may hold blanks, and a comma before its decimals."""
    line = line.replace('"', " ").rstrip(",; \t")
    for separator in (";", None, ","):
        cells = line.rsplit(separator, 1)
        if len(cells) == 2 and ":" not in cells[1]:
            return [cells[0].rstrip(", \t"), cells[1].strip()]
    return [line]


def _mark_missing(values: np.ndarray, marker: str, spelling: Spelling) -> None:
    """A marker such as -999 or NaN has been read as a number, however it was spelled."""
    if marker:
        try:
            number = spelling.number(marker)
        except SeisValueError:
            return
        values.view(np.uint64)[np.isnan(values) if np.isnan(number) else values == number] = (
            _MISSING
        )
