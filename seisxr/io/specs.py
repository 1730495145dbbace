"""Channel specifications: strings, lists, tables and configuration files."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import pandas as pd

from seisxr.formats.text import decode_text
from seisxr.model.errors import (
    FormatError,
    SeisFileNotFoundError,
    SeisOSError,
    SeisTypeError,
    SeisValueError,
)
from seisxr.model.ids import ChannelSpec
from seisxr.model.seisdata import SeisData

Specification: TypeAlias = (
    str | os.PathLike[str] | Iterable[str | Sequence[str]] | pd.DataFrame | SeisData
)

_WIDTHS = {"network": 8, "station": 8, "location": 8, "channel": 8, "flag": 1}
_COLUMNS = {"net": "network", "sta": "station", "loc": "location", "cha": "channel"}
_COLUMNS |= {"chan": "channel"} | {name: name for name in _WIDTHS}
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
        file with an entry or a row on each line, where ``#`` starts a comment.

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


def _specs(channels: Any) -> Iterable[ChannelSpec]:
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
    elif isinstance(channels, SeisData):
        channels = channels.ids
    elif isinstance(channels, pd.DataFrame):
        channels = _rows(channels)
    elif not isinstance(channels, Iterable) or isinstance(channels, bytes):
        raise SeisTypeError(f"Channels are text, a list, a table or a path, not {channels!r}.")
    parsed = (_from_text(row) if isinstance(row, str) else _from_row(row) for row in channels)
    return itertools.chain.from_iterable(parsed)


def _rows(table: pd.DataFrame) -> list[Any]:
    names = {_COLUMNS.get(key := str(name).strip("# ").lower(), key): name for name in table}
    if "network" in names and "station" in names:
        absent = {"location": "*", "channel": "*", "flag": ""}
        columns = [table[names[k]] if k in names else [absent[k]] * len(table) for k in _WIDTHS]
        return list(zip(*columns, strict=True))
    if "id" in names:
        return table[names["id"]].tolist()
    if all(isinstance(name, int) for name in table):
        return table.to_numpy(object).tolist()
    raise SeisValueError(
        "A table of channels needs the column id, or network, station, location and channel. "
        f"This one has {', '.join(map(str, table))}."
    )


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
    for number, whole in enumerate(decode_text(raw).split("\n"), 1):
        line = whole.partition("#")[0].translate(_INVISIBLE).strip()
        try:
            specs += _from_text(line) if "." in line else _from_columns(line)
        except SeisValueError as error:
            raise FormatError(f"{path}: line {number}: {error}") from None
    if not specs:
        raise FormatError(f"{path}: it names no channel. Write one NET.STA.LOC.CHA on each line.")
    return specs


def _from_columns(line: str) -> Iterable[ChannelSpec]:
    """Read a line of a table. Its heading, if it is in the usual order, gives nothing."""
    codes = re.split(r"[,;|\t]", line) if re.search(r"[,;|\t]", line) else line.split()
    codes = _trimmed([code.strip() for code in codes])
    headings = [_COLUMNS.get(code.lower(), code.lower()) for code in codes]
    if headings in (list(_WIDTHS)[: len(codes)], ["id"]):
        return ()
    if "network" in headings:
        raise SeisValueError(
            "the columns must be network, station, location, channel, in that order. "
            "Read any other table with pandas, and pass the DataFrame."
        )
    return _from_row(codes)


def _from_text(text: str) -> Iterator[ChannelSpec]:
    for entry in re.findall(r"[^,;\s]+", text):
        yield from _from_row(entry.split("."))


def _from_row(row: Any) -> Iterator[ChannelSpec]:
    if not isinstance(row, Iterable):
        raise SeisTypeError(f"A channel is text such as 'UW.SEP..EHZ', or its codes, not {row!r}.")
    codes = [_as_text(code) for code in row]
    entry, codes = ".".join(codes), _trimmed(codes)
    if problem := _problem(codes):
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


def _as_text(code: Any) -> str:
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
