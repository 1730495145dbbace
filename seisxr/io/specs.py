"""Channel specifications: strings, lists, tables and configuration files."""

from __future__ import annotations

import csv
import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
import xarray as xr

from seisxr.formats.common.text import decode_text
from seisxr.model.containers import unwrap
from seisxr.model.errors import (
    FormatError,
    SeisFileNotFoundError,
    SeisOSError,
    SeisTypeError,
    SeisValueError,
)
from seisxr.model.ids import ChannelSpec
from seisxr.model.seisdata import SeisData
from seisxr.processing.select import ids_of

Specification: TypeAlias = (
    str | os.PathLike[str] | Iterable[str | Sequence[str]] | pd.DataFrame | xr.DataArray | SeisData
)

_WIDTHS = {"network": 8, "station": 8, "location": 8, "channel": 8, "flag": 1}
_COLUMNS = {"net": "network", "sta": "station", "loc": "location", "cha": "channel"}
_COLUMNS |= {"chan": "channel"} | {name: name for name in _WIDTHS}
_ABSENT = {"location": "*", "channel": "*", "flag": ""}  # what a column that is not there means
_DELIMITER = re.compile(r"[,;|\t]")
_CODE = re.compile(r"(?:[A-Z0-9?*_-]|\[[A-Z0-9]+\])*")
_LETTER = re.compile(r"\[(\w+)\]|(.)")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a\"'"))  # marks, and a spreadsheet's quotes
_MOST_CHOICES = 1000
_LARGEST_FILE = 16 << 20


def parse_channels(channels: Specification) -> list[ChannelSpec]:
    """Read a list of channels, as the web clients take it.

    Each entry is ``NET.STA.LOC.CHA``, with ``.D`` or another record type after it for SeedLink.
    The network and station are required; codes left out at the end match anything. ``?`` and
    ``*`` are wildcards, and ``[ZNE]`` gives an entry for each letter. An empty location, or
    ``--``, is the blank one.

    Parameters
    ----------
    channels : str, path, list, table or SeisData
        Entries separated by commas; a list of entries or of rows of codes; a DataFrame with the
        column ``id``, or with ``network``, ``station``, ``location`` and ``channel``; or a text
        file with an entry or a row on each line, where ``#`` starts a comment. Under a heading
        with those names, columns may come in any order and others are ignored. Text that is
        itself an entry, such as "CHANS.TXT", is never taken for a file: pass a `pathlib.Path`.

    Returns
    -------
    list of ChannelSpec
        In the order given, each once. It also serves as ``ids`` of `sx.read`.

    Examples
    --------
    >>> [spec.id for spec in sx.codes.parse_channels("UW.SEP.--.EH[ZN], CC.VALT")]
    ['UW.SEP..EHZ', 'UW.SEP..EHN', 'CC.VALT.*.*']
    """
    specs = list(dict.fromkeys(_specs(channels)))
    if not specs:  # to a server, an empty list may mean everything
        raise SeisValueError("No channel is named. Give at least one, such as 'UW.SEP..EHZ'.")
    return specs


def _specs(channels: object) -> Iterable[ChannelSpec]:
    if isinstance(channels, os.PathLike):
        return _from_file(os.fspath(channels))
    if isinstance(channels, str):
        try:  # text first: a waveform file is often named after its channel
            return list(_from_text(channels))
        except SeisValueError as error:
            if os.path.isfile(os.path.expanduser(channels)):
                return _from_file(channels)
            is_like_a_path = re.search(r"[/\\]|\.[a-z]+$", channels)
            hint = " If it names a file, there is no such file." if is_like_a_path else ""
            raise SeisValueError(f"{error}{hint}") from None
    if isinstance(channels, ChannelSpec):
        channels = [channels]
    elif isinstance(channels, SeisData | xr.DataArray | xr.Dataset | xr.DataTree):
        channels = ids_of(unwrap(channels))
    elif isinstance(channels, pd.DataFrame):
        channels = _rows(channels)
    elif not isinstance(channels, Iterable) or isinstance(channels, bytes):
        raise SeisTypeError(f"Channels are text, a list, a table or a path, not {channels!r}.")
    parsed = (_from_text(row) if isinstance(row, str) else _from_row(row) for row in channels)
    return itertools.chain.from_iterable(parsed)


def _rows(table: pd.DataFrame) -> list[Any]:
    names = {_column_name(name): name for name in table}
    if "network" in names and "station" in names:
        _check_columns(list(names))
        columns = [table[names[k]] if k in names else [_ABSENT[k]] * len(table) for k in _WIDTHS]
        return list(zip(*columns, strict=True))
    if "id" in names:
        return table[names["id"]].tolist()
    if all(isinstance(name, int) for name in table):
        return table.to_numpy(object).tolist()
    raise SeisValueError(
        "A table of channels needs the column id, or network, station, location and channel. "
        f"This one has {', '.join(map(str, table))}."
    )


def _column_name(heading: object) -> str:
    name = re.sub(r"[\s_-]*code$", "", str(heading).strip("# ").lower())
    return _COLUMNS.get(name, name)


def _check_columns(names: list[str]) -> None:
    """Refuse to ask for every channel because a column of codes has a name that is not known."""
    for code, stems in (("location", ("loc",)), ("channel", ("cha", "comp"))):
        other = next((name for name in names if name.startswith(stems)), None)
        if other and code not in names:
            raise SeisValueError(f"The column {other!r} may hold codes. If so, name it {code}.")


def _from_file(path: str) -> list[ChannelSpec]:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        kind = SeisFileNotFoundError if isinstance(error, FileNotFoundError) else SeisOSError
        raise kind(f"Cannot read the list of channels {path}: {error.strerror}.") from None
    if len(raw) > _LARGEST_FILE:
        raise FormatError(f"{path}: it is over 16 MiB, too large for a list of channels.")
    specs: list[ChannelSpec] = []
    heading: _Heading | None = None
    for number, line in enumerate(decode_text(raw).split("\n"), 1):
        try:
            found = _heading(line)
            if found:
                heading = found
            elif heading and heading.fits(line):
                specs += heading.read(line)
            elif not line.strip('"').startswith("sep="):  # a hint for spreadsheets
                specs += _from_line(line)
        except SeisValueError as error:
            raise FormatError(f"{path}: line {number}: {error}") from None
    if not specs:
        raise FormatError(f"{path}: it names no channel. Write one NET.STA.LOC.CHA on each line.")
    return specs


class _Heading(NamedTuple):
    """The names of a table's columns."""

    names: list[str]
    delimiter: str

    def fits(self, line: str) -> bool:
        """Tell a row from a comment, a blank line or a plain entry."""
        cells = _cells(line, self.delimiter)
        if len(_trimmed(cells)) < 2 or len(self.names) < 2 or cells[0].startswith("#"):
            return False
        return self.names[0] != "network" or "." not in cells[0]

    def read(self, line: str) -> Iterable[ChannelSpec]:
        cells = _cells(line, self.delimiter)
        row = _ABSENT | {k: v.partition("#")[0] for k, v in zip(self.names, cells, strict=False)}
        if not {"network", "station"} <= set(self.names):
            return _from_text(row.get("id", ""))
        return _from_row(row.get(name, "") for name in _WIDTHS)


def _heading(line: str) -> _Heading | None:
    """Recognise a table's heading. FDSN's text tables have theirs in a comment."""
    found = _DELIMITER.search(line)
    delimiter = found[0] if found else " "
    names = _trimmed([_column_name(cell) for cell in _cells(line.lstrip("# "), delimiter)])
    if "#" in line and delimiter != "|" and not set(names) <= _WIDTHS.keys():
        return None  # prose
    if "network" in names and "station" in names:
        _check_columns(names)
    elif "id" not in names or (len(names) > 1 and delimiter == " "):
        return None
    return _Heading(names, delimiter)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter))
    except csv.Error as error:
        raise SeisValueError(f"it is no row of a table: {error}.") from None
    return [cell.translate(_INVISIBLE).strip() for cell in cells]


def _from_line(line: str) -> Iterable[ChannelSpec]:
    """Read entries, or one row of codes in their usual order."""
    text = line.partition("#")[0].translate(_INVISIBLE).strip()
    if "." in text:
        return _from_text(text)
    codes = _trimmed([code.strip() for code in _DELIMITER.split(text)])
    return _from_row(codes if _DELIMITER.search(text) else text.split()) if codes else ()


def _from_text(text: str) -> Iterator[ChannelSpec]:
    for entry in re.findall(r"[^,;\s]+", text):
        yield from _from_row(entry.split("."))


def _from_row(row: object) -> Iterator[ChannelSpec]:
    if not isinstance(row, Iterable):
        raise SeisTypeError(f"A channel is text such as 'UW.SEP..EHZ', or its codes, not {row!r}.")
    codes = [_as_text(code) for code in row]
    entry = ".".join(codes)
    codes = _trimmed(codes)
    problem = _problem(codes)
    if problem:
        raise SeisValueError(f"{entry[:60]!r} is not NET.STA.LOC.CHA: {problem}.")
    if codes[2:3] == ["--"]:
        codes[2] = ""
    elif codes[2:4] == ["", ""]:
        codes[2] = "*"
    if codes[3:4] == [""]:
        codes[3] = "*"
    letters = [many or one for many, one in _LETTER.findall(".".join(codes))]
    if math.prod(map(len, letters)) > _MOST_CHOICES:
        raise SeisValueError(f"{entry[:60]!r} has over {_MOST_CHOICES} choices. Use ? instead.")
    for choice in itertools.product(*letters):
        yield ChannelSpec(*"".join(choice).split("."))


def _problem(codes: list[str]) -> str | None:
    if len(codes) < 2 or not all(codes[:2]):
        return "it needs a network and a station"
    if len(codes) > len(_WIDTHS):
        return "it has too many codes"
    for (name, width), code in zip(_WIDTHS.items(), codes, strict=False):
        if not _CODE.fullmatch(code):
            return f"the {name} may hold only capital letters, digits, ? and *"
        if len(_LETTER.findall(code.replace("*", ""))) > width:
            return f"the {name} is longer than {width} character(s)"
    if len(codes) == 3 and len(_LETTER.findall(codes[2])) > 2:
        return "the location comes before the channel, even if it is blank, as in UW.SEP..EHZ"
    if codes[4:] and codes[4] not in ("D", "E", "C", "O", "T", "L", "?"):
        return "the flag after the channel must be one of D, E, C, O, T, L"
    return None


def _as_text(code: object) -> str:
    if isinstance(code, str):
        return code.strip()
    if code is None or pd.isna(code) is True:
        return ""
    raise SeisValueError(
        f"The code {code!r} is not text, and as a number it may have lost leading zeros. "
        "Read a table with dtype=str and keep_default_na=False."
    )


def _trimmed(codes: list[str]) -> list[str]:
    """Leave out empty codes at the end."""
    return codes[: max((number + 1 for number, code in enumerate(codes) if code), default=0)]
