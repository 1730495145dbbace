"""NIED channel tables: the name, gain, response and position behind each channel number."""

from __future__ import annotations

import cmath
import collections
import contextlib
import csv
import functools
import glob
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from seisxr.formats.common.text import decode_text, unquoted
from seisxr.formats.contract import File
from seisxr.formats.textual.lines import is_empty
from seisxr.formats.textual.spelling import physical_units
from seisxr.model.errors import FormatError, SeisFileNotFoundError, SeisTypeError, warn
from seisxr.model.ids import band_code
from seisxr.model.station.locations import GeoLoc
from seisxr.model.station.responses import PZResp

OneTable: TypeAlias = str | os.PathLike[str] | bytes
ChannelFile: TypeAlias = OneTable | Sequence[OneTable]

_COLUMNS = """
    number recording delay station component display_scale bits sensitivity units period damping
    amplification volts_per_count latitude longitude elevation p_correction s_correction name
""".split()
_TEXTS = ("number", "station", "component", "units", "name")
_POSITION = ("latitude", "longitude", "elevation")
_LEAST_COLUMNS = 13
_ORIENTATIONS = {"U": (0, 0), "N": (0, 90), "E": (90, 90)}  # azimuth, incidence
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.I)
_SEPARATOR = re.compile(r"\"?\w+\"?([,;|\t])")
_SPACES = re.compile(r"[ \t\xa0\u3000]+")
_JAPANESE = re.compile(r"(?:[ -~]|[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2,}+)+")
_LINES_SHOWN = 5


@dataclass
class Entry:
    """One line of a table. `doubts` are reported only if the channel turns out to have data."""

    place: str
    fields: dict[str, Any]  # those that are given
    doubts: list[str] = field(default_factory=list)
    letter: str = ""  # the end of the channel code

    def id(self, location: str, fs: int) -> str:
        """Make the channel's id."""
        network, _, station = self.fields["station"].partition(".")
        network, station = (network, station.replace(".", "_")) if station else ("", network)
        return f"{network}.{station}.{location}.{band_code(fs, self.corner)}H{self.letter}"

    @property
    def corner(self) -> float:
        """The sensor's natural frequency in Hz; 1 if it has none."""
        period = self.fields.get("period", 0)
        return 1 / period if period > 0 else 1.0

    @property
    def gain(self) -> float | None:
        """Counts per unit."""
        with contextlib.suppress(KeyError, ArithmeticError):
            volts = self.fields["sensitivity"] * 10 ** (self.fields["amplification"] / 20)
            gain = volts / self.fields["volts_per_count"]
            return gain if gain and math.isfinite(gain) else None
        return None

    @functools.cached_property
    def attrs(self) -> dict[str, Any]:
        """The channel's name, gain, units, location and response."""
        fields = self.fields
        azimuth, incidence = _ORIENTATIONS.get(fields["component"], (None, None))
        latitude, longitude, elevation = map(fields.get, _POSITION)
        loc = GeoLoc(latitude, longitude, elevation, az=azimuth, inc=incidence)
        attrs = {"name": fields.get("name", ""), "loc": None if loc == GeoLoc() else loc}
        if self.gain is None:
            return attrs
        units = physical_units(fields.get("units", ""))
        attrs |= {"gain": self.gain, "units": units.replace("/s/s", "/s2")}
        period = fields.get("period", 0)
        damping = fields.get("damping", 0)
        if attrs["units"] == "m/s" and 1e-9 < period < 1e9 and 0 < damping < 1e9:
            spread = cmath.sqrt(damping * damping - 1)
            poles = [2 * math.pi / period * (-damping + sign * spread) for sign in (1, -1)]
            # The sensitivity is that of the flat band, well above the natural frequency.
            attrs["resp"] = PZResp(a0=1, f0=20 / period, p=tuple(poles), z=(0, 0))
        return attrs


def load_tables(file: File, channel_file: ChannelFile) -> dict[int, Entry]:
    """Give the entry of each channel number, in the tables' order. `file` is the data file."""
    entries, problems = _merged(tuple(_contents(file, channel_file)))
    for problem in problems:
        warn(problem)
    return entries


def _contents(file: File, given: ChannelFile) -> Iterator[tuple[str, bytes]]:
    """Give the name and the bytes of each table."""
    if isinstance(given, bytes):
        yield "<channel table>", given
    elif isinstance(given, str | os.PathLike):
        pattern = os.path.expanduser(os.fsdecode(given))
        matches = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
        paths = sorted(filter(os.path.isfile, matches))
        if not paths:
            raise SeisFileNotFoundError(
                f"{file.name}: no local file matches channel_file={pattern!r}. Check the path."
            )
        for path in paths:
            try:
                with open(path, "rb") as stream:
                    yield path, stream.read()
            except OSError as error:
                raise file.error("channel_file", f"cannot read {path}: {error.strerror}.") from None
    elif isinstance(given, list | tuple) and given:
        for item in given:
            yield from _contents(file, item)
    else:
        raise SeisTypeError(
            f"{file.name}: channel_file must be a path, a pattern, bytes or a list of them, "
            f"not {given!r}."
        )


@functools.lru_cache(maxsize=4)  # a day is 1440 data files, and one table
def _merged(tables: tuple[tuple[str, bytes], ...]) -> tuple[dict[int, Entry], list[str]]:
    entries: dict[int, Entry] = {}
    problems: list[str] = []
    for name, content in tables:
        for entry in _parse(name, content, problems):
            first = entries.setdefault(entry.fields["number"], entry)
            if first is not entry and _meaning(first) != _meaning(entry):
                first.doubts.append(
                    f"{first.place} and {entry.place} differ; the first is used. "
                    "Give only the table of this network and date."
                )
    codes = collections.defaultdict(list)
    for entry in entries.values():
        entry.letter = entry.fields["component"][0].replace("U", "Z")
        codes[entry.id("", 100)].append(entry)
    for sharing in codes.values():  # such as wU, wN and wE, which must not pass for one channel
        for entry in sharing if len(sharing) > 1 else ():
            if len(entry.fields["component"]) > 1:
                entry.letter = entry.fields["component"].replace(".", "_")
    return entries, problems


def _meaning(entry: Entry) -> tuple[Any, ...]:
    return entry.fields["station"], entry.fields["component"], entry.attrs | {"name": ""}


def _parse(name: str, content: bytes, problems: list[str]) -> list[Entry]:
    entries = []
    skipped = []
    for number, line in enumerate(decode_text(content).split("\n"), 1):
        line = unquoted(line.strip(" \t\0\x1a\ufeff"))
        if line.lstrip('"').startswith("#") or is_empty(line.replace("|", "")):
            continue
        entry = _entry(f"{name}, line {number}", _split(line))
        if entry:
            entries.append(entry)
        else:
            skipped.append(str(number))
    expected = f"a hexadecimal number and at least {_LEAST_COLUMNS - 1} more fields"
    if not entries:
        raise FormatError(
            f"{name}: line {skipped[0] if skipped else 1}: no line describes a channel, with "
            f"{expected}. Give a Win32 channel table as channel_file."
        )
    if skipped:
        shown = ", ".join(skipped[:_LINES_SHOWN]) + ", ..." * (len(skipped) > _LINES_SHOWN)
        problems.append(f"{name}: line {shown}: skipped, because a channel needs {expected}.")
    positions: dict[str, dict[str, float]] = collections.defaultdict(dict)
    for entry in entries:  # a station's position may be on only one of its lines
        known = {key: entry.fields[key] for key in _POSITION if key in entry.fields}
        positions[entry.fields["station"]] = known | positions[entry.fields["station"]]
    for entry in entries:
        entry.fields = positions[entry.fields["station"]] | entry.fields
    return entries


def _split(line: str) -> list[str]:
    """Split at white space, or as a spreadsheet has saved the line."""
    match = _SEPARATOR.match(line)
    if match and (match[1] != "\t" or '"' in line):
        with contextlib.suppress(csv.Error):
            cells = [cell.strip(" \t") for cell in next(csv.reader([line], delimiter=match[1]))]
            last = len(_COLUMNS) - 1
            return [*cells[:last], " ".join(cells[last:]).strip(" ")]
    return _SPACES.split(line.lstrip("\xa0\u3000"), len(_COLUMNS) - 1)


def _entry(place: str, cells: list[str]) -> Entry | None:
    if len(cells) < _LEAST_COLUMNS or not re.fullmatch(r"0*[0-9a-fA-F]{1,4}", cells[0]):
        return None
    fields: dict[str, Any] = {key: cell for key, cell in zip(_COLUMNS, cells, strict=False) if cell}
    if "station" not in fields or "component" not in fields or _is_number(fields.get("units", "")):
        return None  # a field is missing, so the others are not in their columns
    entry = Entry(place, fields)
    numeric = [key for key in fields if key not in _TEXTS]
    has_decimal_commas = not any("." in fields[key] for key in numeric)
    for key in numeric:
        cell = fields.pop(key)
        text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
        text = text.replace(",", ".") if has_decimal_commas else text
        if _is_number(text):
            fields[key] = float(text)
        elif re.search(r"\d", text):
            entry.doubts.append(f"{place}: the {key} {cell!r} is no number, and is left out.")
    if abs(fields.get("latitude", 0)) > 90 or abs(fields.get("longitude", 0)) > 360:
        entry.doubts.append(f"{place}: the position is not on the Earth, and is left out.")
        entry.fields = fields = {key: cell for key, cell in fields.items() if key not in _POSITION}
    fields["number"] = int(fields["number"], 16)
    if "name" in fields:
        fields["name"] = _in_japanese(fields["name"])
    if entry.gain is None:
        entry.doubts.append(f"{place} gives no gain, so the channel is left in counts.")
    return entry


def _is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None and math.isfinite(float(text))


def _in_japanese(name: str) -> str:
    """Restore a name in EUC-JP or Shift JIS, which has been read as Latin-1."""
    for encoding in () if name.isascii() else ("euc_jp", "cp932"):
        with contextlib.suppress(UnicodeError):
            if _JAPANESE.fullmatch(restored := name.encode("latin-1").decode(encoding)):
                return restored
    return name
