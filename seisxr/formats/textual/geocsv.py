"""Reading GeoCSV time series: datasets of ``# key: value`` lines, column names and rows."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar
from urllib.parse import unquote

import numpy as np

from seisxr.formats.contract import File, Header
from seisxr.formats.textual.lines import Lines, head_from
from seisxr.formats.textual.rows import Columns, split_cells
from seisxr.formats.textual.series import Series, scan_series
from seisxr.formats.textual.spelling import Spelling, physical_units, shown, split_source_id
from seisxr.model.errors import OtherContents, SeisValueError
from seisxr.model.station.locations import GeoLoc
from seisxr.model.time.rates import exact_rate

Value = TypeVar("Value")

POSITION = {"lat": "latitude_deg", "lon": "longitude_deg", "el": "elevation_m", "dep": "depth_m"}
POSITION |= {"az": "azimuth_deg"}
NUMBERS = (*POSITION.values(), "dip_deg", "sample_rate_hz", "scale_factor", "scale_frequency_hz")
# Keys that become the channel's own fields, or describe the table. Any other goes into `misc`.
OWN_KEYS = frozenset(
    "dataset delimiter sid sample_count start_time scale_units geodetic_datum field_unit "
    "field_type field_missing name sample_dtype text_escapes".split()
).union(NUMBERS) - {"scale_frequency_hz"}

_START = re.compile(r'\s*"?#\s*dataset\s*:\s*GeoCSV', re.I)
_KEY = re.compile(r"#\s*([A-Za-z][\w.-]*)\s*:(.*)")
_TIME_NAME = re.compile(r"time|date|utc", re.I)
_SAMPLE = re.compile(r"\bsample\b", re.I)
_VALUE_NAME = re.compile(r"(sample|value|count|amplitude|data)s?\s*([(\[].*)?", re.I)
_DELIMITERS = ",;\t|"
_DTYPES = "bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float16 float32 float64".split()


def detect_pairs(file: File) -> bool:
    """Tell a GeoCSV time series with a time column."""
    return _has_times(file) is True


def detect_list(file: File) -> bool:
    """Tell a GeoCSV time series without a time column."""
    return _has_times(file) is False


def scan(
    file: File,
    *,
    full: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> list[Header]:
    """Describe every dataset, of either kind. With `full`, every key goes into ``misc``."""
    lines = Lines(file, Spelling(encoding, decimal, day_first))
    headers = []
    lines.find_header(_START, "# dataset: GeoCSV 2.0")
    while line := lines.take():
        headers += scan_series(lines, _Dataset(lines, line).series(full), _START)
    return headers


def _has_times(file: File) -> bool | None:
    """Give None for other files. GeoCSV tables of stations and events have no SID."""
    head = [line.lstrip('" \t') for line in head_from(file, _START)]
    if not any(re.match(r"#\s*SID\s*:", line, re.I) for line in head):
        return None
    names = next((line for line in head if not line.startswith("#")), "time")
    return _TIME_NAME.search(names) is not None


class _Dataset:
    """One header, from its ``# dataset`` line to its column names."""

    def __init__(self, lines: Lines, first: str) -> None:
        self.lines = lines
        self.offset = lines.latest
        self.texts: dict[str, str] = {}
        self.offsets: dict[str, int] = {}
        self.spelled: dict[str, str] = {}  # keys are matched in lower case
        # A spreadsheet pads each line to the width of the table.
        padding = first.rstrip('"')[-1:]
        self.padding = padding if padding in _DELIMITERS else ""
        line: str | None = first
        while line is not None and line.startswith(("#", '"#')):
            with lines.placing():
                self._add(line)
            line = lines.take()
        if line is None:
            raise lines.error("the header has no column names or rows. The file is cut short.")
        self.names_line = self._below_title(line)
        self.is_exact = self.texts.get("text_escapes") == "percent"

    def series(self, full: bool) -> Series:
        """Interpret the keys."""
        if "sid" not in self.texts:
            cause = "this dataset has no SID, so it is no time series. Read tables with pandas."
            raise OtherContents(*self.lines.error(cause, self.offset).args)
        with self.lines.placing():
            columns = self._columns()
        numbers = {key: self._get(key, self.lines.spelling.header_number) for key in NUMBERS}
        start = self._get("start_time", self.lines.spelling.time)
        fs = numbers["sample_rate_hz"]
        rate = self._get("sample_rate_hz", lambda _: exact_rate(fs) if fs else Fraction(0))
        if columns.time < 0 and (start is None or not rate):
            raise self.lines.error(
                "without a Time column, a dataset needs start_time and sample_rate_hz. Add them.",
                self.offset,
            )
        count = self._get("sample_count", _count)
        dtype = self.texts.get("sample_dtype")
        return Series(
            self.offset,
            self._plain(split_source_id(self.texts["sid"])[0]),
            start,
            rate,
            count,
            columns,
            is_integer=self._entry("field_type", columns).upper().startswith("INT"),
            dtype=np.dtype(dtype) if dtype in _DTYPES else None,
            attrs={
                "name": self._plain(self.texts.get("name", "")),
                "loc": self._location(numbers),
                "misc": self._misc(numbers | {"sample_count": count}, full),
                **self._scale(numbers["scale_factor"], columns),
            },
        )

    def _add(self, line: str) -> None:
        if line.startswith('"'):
            after = re.match(r'"(?:[^"]|"")*"([,;\t|])', line)
            delimiter = after[1] if after else ","
            line = delimiter.join(split_cells(line, delimiter))
        match = _KEY.match(line)
        if not match:
            return
        key = match[1].lower()
        text = match[2].strip().rstrip(self.padding).strip()
        if key == "dataset" and self.texts:
            raise SeisValueError("the dataset before this has no column names. Remove or mend it.")
        earlier = self.texts.get(key, text)
        if earlier != text:
            if key in OWN_KEYS or key in NUMBERS:
                raise SeisValueError(f"{match[1]} has two different values. Remove one.")
            text = f"{earlier}\n{text}"
        self.texts[key], self.offsets[key], self.spelled[key] = text, self.lines.latest, match[1]

    def _below_title(self, line: str) -> str:
        """Give the line of column names, which is the next one if this is a title."""
        if _SAMPLE.search(line):
            return line
        lines = self.lines
        place = self.lines.latest
        following = self.lines.offset
        below = lines.take() or ""
        if _SAMPLE.search(below) and "#" not in below:
            lines.warn(f"skipped {shown(line)}, above the column names.", place)
            return below
        lines.seek(following)
        lines.latest = place
        return line

    def _get(self, key: str, convert: Callable[[str], Value]) -> Value | None:
        if not self.texts.get(key):
            return None
        with self.lines.placing(self.offsets[key]):
            return convert(self.texts[key])

    def _plain(self, text: str) -> str:
        if self.is_exact:
            return unquote(text)
        return unicodedata.normalize("NFC", text).replace("\xa0", " ")

    def _columns(self) -> Columns:
        """Go by the line of names: a spreadsheet changes the separator but not the key."""
        line = self.names_line
        stated = self.texts.get("delimiter", "")
        stated = {r"\s": " ", r"\t": "\t", "\\\\": "\\"}.get(stated, stated)
        is_usable = len(stated) == 1 and stated.isascii() and not re.match(r'[\w"#.+-]', stated)
        delimiter = next((d for d in stated * is_usable + _DELIMITERS if d in line), None)
        if delimiter is None:
            is_spaced = _TIME_NAME.search(line) and len(line.split()) > 1
            delimiter = " " if is_spaced else ";" if self.lines.spelling.decimal == "," else ","
        names = split_cells(line, delimiter)
        while names and not names[-1]:
            names.pop()
        if not all(re.match(r"(?!nan$|inf$)[^\W\d]|$", name, re.I) for name in names):
            raise SeisValueError(
                f"expected column names, found {shown(line)}. Put 'Time, Sample' or 'Sample' "
                "above the rows, and start other text with #."
            )
        times = [i for i, name in enumerate(names) if _TIME_NAME.search(name)]
        others = [i for i, name in enumerate(names) if name and not _TIME_NAME.search(name)]
        values = [i for i in others if len(others) == 1 or _VALUE_NAME.fullmatch(names[i])]
        if len(times) > 1 or len(values) != 1:
            raise SeisValueError(
                f"cannot tell the columns from {shown(line)}. Name one of them Sample, and at "
                "most one Time."
            )
        extra = [names[i] for i in others if i not in values]
        if extra:
            self.lines.warn(f"only times and samples are read, not {shown(', '.join(extra))}.")
        columns = Columns(len(names), times[0] if times else -1, values[0], delimiter)
        missing = self._entry("field_missing", columns)
        return Columns(columns.count, columns.time, columns.value, delimiter, missing)

    def _entry(self, key: str, columns: Columns) -> str:
        """Give the sample column's part of a key that has an entry for each column."""
        text = self.texts.get(key, "")
        delimiter = next((d for d in _DELIMITERS + columns.delimiter if d in text), ",")
        entries = [entry.strip('" \xa0') for entry in text.split(delimiter)]
        # The keys may not have followed when columns were moved or added.
        others = [e for e in entries if e and not _TIME_NAME.search(e)]
        if len(others) == 1:
            return others[0]
        return entries[columns.value] if len(entries) > columns.value and others else ""

    def _location(self, numbers: dict[str, Any]) -> GeoLoc | None:
        known = {ours: numbers[key] for ours, key in POSITION.items() if numbers[key] is not None}
        if numbers["dip_deg"] is not None:  # in decimal, so that -89.9 gives exactly 0.1
            text = self.texts["dip_deg"]
            is_plain = re.fullmatch(r"-?[0-9]+\.[0-9]+", text)
            known["inc"] = float(Decimal(text if is_plain else numbers["dip_deg"]) + 90)
        datum = self.texts.get("geodetic_datum")
        if datum:
            known["datum"] = self._plain(datum)
        return GeoLoc(**known) if known else None

    def _scale(self, factor: float | None, columns: Columns) -> dict[str, Any]:
        text = self._plain(self.texts.get("scale_units", ""))
        units = text if self.is_exact else physical_units(text)
        stored = physical_units(self._plain(self._entry("field_unit", columns)))
        if factor == 0:
            self.lines.warn("the scale factor is 0, and is ignored.", self.offsets["scale_factor"])
        if stored and factor not in (None, 0, 1):
            self.lines.warn(
                f"the samples are in {shown(stored)}, not counts, so scale_factor is ignored. "
                "If they are counts, correct field_unit.",
                self.offsets["field_unit"],
            )
        if stored and stored.lower() != units.lower():
            return {"gain": 1.0, "units": stored}
        if stored or factor:
            return {"gain": 1.0 if stored else factor, "units": units}
        return {}  # counts, and no way to the unit

    def _misc(self, numbers: dict[str, Any], full: bool) -> dict[str, Any]:
        return {
            self.spelled[key]: self._plain(text) if numbers.get(key) is None else numbers[key]
            for key, text in self.texts.items()
            if full or key not in OWN_KEYS
        }


def _count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise SeisValueError(f"{shown(text)} is not a number of samples. Write only digits.")
    return int(text)
