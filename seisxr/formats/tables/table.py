"""A table as people and spreadsheets save it: finding its headings, and reading its cells."""

from __future__ import annotations

import codecs
import contextlib
import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property

from seisxr.formats.common.text import decode_text, unquoted, wide_encoding
from seisxr.formats.contract import File
from seisxr.formats.tables.headings import CLOCK, Heading, heading_of, split
from seisxr.formats.textual.spelling import Spelling, shown
from seisxr.model.errors import FormatError, OtherContents, SeisValueError
from seisxr.model.time import syntax as times

MISSING = frozenset(("", "nan", "null", "none", "na", "n/a", "#n/a", "nat", "-", "--"))

_PREAMBLE = 40  # lines that may come before the headings
_FREE_TEXT = ("sensordescription", "sitename", "description", "place")
_METRES = {"km": 1000.0, "m": 1.0, "ft": 0.3048, "feet": 0.3048}
_METRES |= dict.fromkeys(("meter", "meters", "metre", "metres", "masl", "m asl", "m a.s.l."), 1.0)
_BOUNDS = {"latitude": 90, "longitude": 360}
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_SECONDS: dict[str, int | Decimal] = {
    "": 1,
    "s": 1,
    "sec": 1,
    "seconds": 1,
    "ms": Decimal("1e-3"),
    "us": Decimal("1e-6"),
}
_SECONDS |= {"ns": Decimal("1e-9"), "min": 60, "h": 3600}
_FILLER = re.compile(r'[\s,;|"]*|```\w*|"?sep=.?"?[,;]*|[|:\s]*---[-|:\s]*')
# Numbers whose mark cannot be one that groups thousands.
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?(?![1-9]\d{0,2},\d{3}$)\d*,\d+(?:[eE][-+]?\d+)?")
_DECIMAL_POINT = re.compile(r"[-+\u2212]?(?![1-9]\d{0,2}\.\d{3}$)\d*\.\d+")
_SCIENTIFIC = re.compile(r"[-+]?\d\.\d+[eE][-+]?\d+")  # a spreadsheet may leave these as text
_UNIT = re.compile(
    r"[(\[].*[)\]]|[kcmnuµ]?m(/s.{0,3})?|ft|m?s|deg(rees)?|°.?|utc|counts?|m?v|hz|pa"
)
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d{1,20}[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d\d?)?", re.A)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d{4}")
_DATE = re.compile(r"\d{4}|[a-z]{3}|\d+[-/.]\d+[-/.]\d", re.I)
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xaf\xb1-\xbf]|[\x80-\xff]{3}")
# Numbers of seconds since 1970 for the years 1973 to 2255. Others could be anything.
_EPOCH_SECONDS = (10**8, 9 * 10**9)


@dataclass
class Table:
    """The rows below one line of headings."""

    file: File
    heading: Heading
    given: Spelling
    lines: list[int] = field(default_factory=list)
    cells: list[list[str]] = field(default_factory=list)

    def __iter__(self) -> Iterator[Row]:
        return (Row(self, line, cells) for line, cells in zip(self.lines, self.cells, strict=True))

    @cached_property
    def positions(self) -> dict[str, int]:
        """The first column of each key."""
        return {key: self.heading.keys.index(key) for key in self.heading.keys}

    @cached_property
    def spelling(self) -> Spelling:
        """What the user says, and else what some cell shows beyond doubt: 1,5 or 31/01/2024."""
        decimal = self.given.decimal
        if decimal is None:
            has_comma = self._has_cell(",", _DECIMAL_COMMA)
            decimal = "," if has_comma and not self._has_cell(".", _DECIMAL_POINT) else None
        day_first = self.given.day_first
        if day_first is None:
            keys = ("time", "date", "starttime", "endtime")
            dates = (_YEAR_LAST.match(cell) for key in keys for cell in self.column(key))
            telling = (date for date in dates if date and max(map(int, date.groups())) > 12)
            day_first = next((int(date[1]) > 12 for date in telling), None)
        return replace(self.given, decimal=decimal, day_first=day_first)

    def _has_cell(self, mark: str, pattern: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(cell) for row in self.cells for cell in row if mark in cell)

    def column(self, key: str) -> list[str]:
        """Give the cells of a column, or none if the table lacks it."""
        position = self.positions.get(key)
        return [] if position is None else [row[position] for row in self.cells]

    def unit(self, key: str) -> str:
        """Give the unit that the heading of a column states, in lower case."""
        return self.heading.units[self.positions[key]].lower() if key in self.positions else ""

    def refuse(self, wanted: str) -> FormatError:
        """Make the error for a table that holds something else."""
        found = "samples"
        reader = "sx.read"
        if self.heading.has_stations:
            found = "stations"
            reader = "sx.read_meta"
        elif self.heading.has_events:
            found = "events"
            reader = "sx.read_events"
        cause = f"it is a table of {found}, and holds no {wanted}. Use {reader}."
        return OtherContents(*self.file.error("the headings", cause).args)

    def require_once(self, keys: Sequence[str]) -> None:
        """Refuse two columns with one meaning, unless they agree."""
        heading = self.heading
        for key in keys:
            same = [number for number, own in enumerate(heading.keys) if own == key]
            if same[1:] and any(len({row[number] for number in same}) > 1 for row in self.cells):
                titles = " and ".join(shown(heading.titles[number]) for number in same)
                raise self.file.error("the headings", f"{titles} are both the {key}. Rename one.")


@dataclass
class Row:
    """One line of a table. Its cells go by the keys of their columns."""

    table: Table
    line: int
    cells: list[str]

    def error(self, cause: str) -> FormatError:
        """Make an error about this line."""
        return self.table.file.error(f"line {self.line}", cause)

    @contextlib.contextmanager
    def placing(self) -> Iterator[None]:
        """Give the errors of shared checks the file's name and the line."""
        try:
            yield
        except SeisValueError as error:
            raise self.error(str(error)) from None

    def text(self, key: str) -> str:
        """Give a cell, which is empty if the table lacks that column."""
        position = self.table.positions.get(key)
        text = "" if position is None else self.cells[position]
        return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")

    def number(self, key: str) -> float | None:
        """Give a cell as a number, or None if it is empty."""
        text = self.text(key)
        if text.lower() in MISSING:
            return None
        sign = 1
        if key in _HEMISPHERES:
            letters = _HEMISPHERES[key]
            if text[-1].upper() in letters and text[0].isdigit():
                sign = 1 if text[-1].upper() == letters[0] else -1
                text = text[:-1]
            text = text.rstrip("° ") or text
            if self.table.unit(key).strip("° ").removeprefix("deg").strip() == letters[1].lower():
                sign = -1  # as in "Longitude (°W)"
        try:
            spelling = Spelling() if _SCIENTIFIC.fullmatch(text) else self.table.spelling
            value = sign * spelling.number(text)
        except SeisValueError as error:
            cause = str(error).removeprefix(f"{shown(text)} ")
            raise self.error(f"the {key} is {shown(text)}, which {cause}") from None
        if not math.isfinite(value):
            raise self.error(f"the {key} is {shown(text)}, not a finite number. Correct it.")
        if abs(value) > _BOUNDS.get(key, math.inf):
            raise self.error(f"the {key} is {value:g}. Give it in degrees.")
        return value

    def length(self, key: str, unit: str) -> float | None:
        """Give a length in `unit`, which is also its own unless the heading states another."""
        value = self.number(key)
        stated = self.table.unit(key) or unit
        if value is None or stated == unit:
            return value
        if stated not in _METRES:
            raise self.error(f"the {key} is in {shown(stated)}. Give it in m, km or ft.")
        return round(value * _METRES[stated] / _METRES[unit], 9)

    def instant(self, key: str) -> int | None:
        """Give one cell as ns since 1970, or None if it is empty."""
        text = self.text(key)
        return None if text.lower() in MISSING else self._instant(key, text)

    def time(self, *, relative: bool = False) -> int | None:
        """Give the row's time (ns), which may lie in several columns.

        With `relative`, any number is taken for seconds.
        """
        heading = self.table.heading
        text = self.text("time")
        if heading.has("date") or (heading.has(*CLOCK[:3]) and not _has_date(text)):
            date = self.text("date") or "-".join(self.text(key) for key in CLOCK[:3])
            if not date.strip("-"):
                return None
            if not _has_date(text):
                clock = text or self._clock()
                start = self._instant("time", f"{date} {clock}".strip())
                seconds = 0 if text else self.number("second") or 0
                return start + round(seconds * times.SECOND)  # 60.0 occurs
        return None if text.lower() in MISSING else self._instant("time", text, relative)

    def _clock(self) -> str:
        if not self.text("hour"):
            return ""
        return f"{self.text('hour'):0>2}:{self.text('minute'):0>2}"

    def _instant(self, key: str, text: str, relative: bool = False) -> int:
        unit = self.table.unit(key) or (self.table.unit("date") if key == "time" else "")
        if _PLAIN_NUMBER.fullmatch(text) and (relative or not re.fullmatch(r"\d{4}|\d{8}", text)):
            seconds = Decimal(text.replace(",", ".")) * _SECONDS.get(unit, 1)
            if not unit and 1000 * _EPOCH_SECONDS[0] <= seconds < 1000 * _EPOCH_SECONDS[1]:
                seconds /= 1000  # no other unit gives a year of instruments
            is_epoch = _EPOCH_SECONDS[0] <= seconds < _EPOCH_SECONDS[1]
            if is_epoch or (relative and unit in _SECONDS and abs(seconds) < _EPOCH_SECONDS[0]):
                return round(seconds * times.SECOND)
            raise self.error(
                f"the {key} {shown(text)} is a number, but not of seconds since 1970. "
                "Write times as YYYY-MM-DDThh:mm:ss.ssssss."
            )
        is_utc = re.search(r"^$|^z$|^(utc?|gmt)$|iso|yy|hh", unit) is not None
        if not is_utc and not re.search(r":.*(Z|[-+]\d\d:?\d\d)$", text):
            raise self.error(
                f"the {key} is in {shown(unit)}. Give times in UTC, or with their offset (+09:00)."
            )
        with self.placing():
            return self.table.spelling.date(text)


def first_heading(file: File) -> Heading | None:
    """Give the headings near the top of a file, if it has any that we know. Never raises."""
    found = file.cached("table heading", lambda: head_of(file))
    return None if found is None else found[0]


def head_of(file: File) -> tuple[Heading, list[str]] | None:
    """Give the first headings, and the whole lines below them that the file's head has."""
    text, nul, _ = decode_text(file.head).partition("\0")
    lines = text.split("\n")
    if nul or (file.size > len(file.head) and len(lines) > 1):
        lines.pop()
    lines = [_bare(line) for line in lines if not _FILLER.fullmatch(line)]
    number = _heading_line(lines)
    heading = None if number is None else heading_of(lines[number])
    return None if heading is None or number is None else (heading, lines[number + 1 :])


def tables(file: File, spelling: Spelling) -> list[Table]:
    """Read a file. Tables that were joined into one file each have their own headings."""
    numbered = enumerate(_text(file, spelling.encoding).split("\n"), 1)
    kept = [(number, _bare(line)) for number, line in _records(numbered)]
    first = _heading_line([line for _, line in kept[: _PREAMBLE + 3]])
    if first is None:
        raise file.error(
            "line 1",
            "found no headings such as time,latitude,longitude or station,latitude,longitude or "
            "time,value. Put them above the rows.",
        )
    found: list[Table] = []
    opening = ""
    for number, line in kept[first:]:
        if not found or line.startswith("#") or line.startswith(opening):
            heading = heading_of(line)
            is_again = found and heading and heading.keys[0] == found[-1].heading.keys[0]
            if heading and (not found or is_again):
                if not found or heading.titles != found[-1].heading.titles:
                    found.append(Table(file, heading, spelling))
                opening = line[:12]
                continue
            if line.startswith("#"):
                continue
        table = found[-1]
        cells = _cells(file, number, line, table.heading)
        if not table.cells and are_units(cells):
            pairs = zip(table.heading.units, cells, strict=True)
            units = (own or ("" if c.lower() in MISSING else c.strip("()[]")) for own, c in pairs)
            table.heading = replace(table.heading, units=tuple(units))
            continue
        table.lines.append(number)
        table.cells.append(cells)
    return found


def are_units(cells: Sequence[str]) -> bool:
    """Tell a row that gives the units of the columns."""
    return all(cell.lower() in MISSING or _UNIT.fullmatch(cell.lower()) for cell in cells)


def _has_date(text: str) -> bool:
    return _DATE.search(text.partition(":")[0]) is not None and not _PLAIN_NUMBER.fullmatch(text)


def _bare(line: str) -> str:
    line = line.strip("\ufeff\x1a ")
    if line[:1] == '"' == line[-1:] and '"' not in line[1:-1].replace('""', ""):
        return line[1:-1].replace('""', '"')  # a spreadsheet took the line for one cell
    return unquoted(line)


def _heading_line(lines: Sequence[str]) -> int | None:
    """Find the headings. A title may have such words too, but not as many cells as the rows."""
    headings = {number: heading_of(line) for number, line in enumerate(lines[:_PREAMBLE])}
    fallback = None
    for number, heading in headings.items():
        if heading is None:
            continue
        below = (split(line, heading.separator) for line in lines[number + 1 :] if line[:1] != "#")
        try:
            cells = next((cells for cells in below if not are_units(cells)), [])
        except csv.Error:
            continue
        following = headings.get(number + 1)
        is_above_headings = following is not None and not are_units(following.titles)
        has_number = any(_PLAIN_NUMBER.match(cell) for cell in cells)
        if has_number and len(cells) == len(heading.keys) and not is_above_headings:
            return number
        if heading.separator != " " and (has_number or fallback is None):
            if has_number:
                return number
            fallback = number
    return fallback


def _records(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Leave out empty rows, and join the lines of a quoted cell."""
    for number, line in lines:
        if not line[:1].isalnum() and _FILLER.fullmatch(line):
            continue
        if line.startswith("sep=") and _FILLER.fullmatch(line):
            continue
        is_open = line.count('"') % 2 and re.search(r'(^|[,;\t])"(?:[^"]|"")*$', line)
        if is_open and "|" not in line and not line.startswith("#"):
            parts = [line]
            for _, following in lines:
                parts.append(following)
                if following.count('"') % 2:
                    break
            line = "\n".join(parts)
        yield number, line


def _text(file: File, encoding: str | None) -> str:
    raw = file.read_all()
    if encoding and not wide_encoding(raw):
        try:
            return decode_text(raw.decode(encoding).encode())
        except UnicodeError:
            raise file.error(0, f"this is not {encoding} text. Check encoding=.") from None
    if not wide_encoding(raw) and not raw.isascii():
        try:
            codecs.decode(raw)
        except UnicodeDecodeError:
            odd = _NOT_WESTERN.search(raw)
            if odd:
                line = raw.count(b"\n", 0, odd.start()) + 1
                cause = "this is not UTF-8, and was read as Windows-1252."
                file.warn(f"line {line}", f"{cause} If names look wrong, pass encoding=.")
            return decode_text(raw.decode("cp1252", "replace").encode())
    return decode_text(raw)


def _cells(file: File, number: int, line: str, heading: Heading) -> list[str]:
    count = len(heading.keys)
    try:
        is_unquoted = heading.is_fdsn and not line.startswith('"')
        cells = line.split("|") if is_unquoted else split(line, heading.separator)
    except csv.Error:
        raise file.error(f"line {number}", "it cannot be split. Check its quotes.") from None
    if line.count('"') % 2 and "\n" in line:
        raise file.error(f"line {number}", "a quote opens here and never closes. Correct it.")
    if len(cells) == count and not is_unquoted:
        return cells
    extra = len(cells) - count
    free = [place for place, key in enumerate(heading.keys) if key in _FREE_TEXT]
    if extra > 0 and _is_padded(cells, heading):
        del cells[count:]
    elif extra > 0 and free and is_unquoted:
        # There is no quoting, so a bar in a description looks like another field.
        place = slice(free[0], free[0] + extra + 1)
        cells[place] = ["|".join(cells[place])]
    if len(cells) != count:
        remedy = "Get a complete copy, or remove the line."
        if extra > 0:
            remedy = "Put quotes around a cell that holds the separator, such as a decimal comma."
        raise file.error(
            f"line {number}", f"it has {len(cells)} fields for {count} titles. {remedy}"
        )
    return [cell.strip() for cell in cells]


def _is_padded(cells: list[str], heading: Heading) -> bool:
    """Tell separators at the end of a line from an empty end time that a bar pushed there."""
    if "".join(cells[len(heading.keys) :]).strip():
        return False
    if not heading.is_fdsn or not heading.has("starttime"):
        return True
    return "-" in cells[heading.keys.index("starttime")][:6].strip()[4:]
