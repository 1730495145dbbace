"""SLIST and TSPAIR: a TIMESERIES line, then samples, without or with their times."""

from __future__ import annotations

import re
import unicodedata

from seisxr.formats.contract import File, Header
from seisxr.formats.textual.lines import Lines, head_from
from seisxr.formats.textual.rows import Columns
from seisxr.formats.textual.series import Series, scan_each
from seisxr.formats.textual.spelling import Spelling, physical_units, shown, split_source_id
from seisxr.model.time.rates import exact_rate

_EXAMPLE = "TIMESERIES NET_STA_LOC_CHA, 600 samples, 40 sps, 2024-03-01T00:00:00, SLIST, INTEGER,"
_START = re.compile(r'\s*"?TIMESERIES\s', re.I)
# Fields are found by the words around them, because a rate or a date may hold a comma.
_HEADER = re.compile(
    r"TIMESERIES (?P<source>[^,;]*?)[,; ]+(?P<count>\d{1,18}) ?samples[,; ]+(?P<rate>\S+?) ?sps"
    r"[,; ]+(?P<start>\w.*?)[,; ]+(?P<layout>SLIST|TSPAIR)\b[,; ]*(?P<type>\w*)(?P<units>.*)",
    re.I,
)
_TYPES = ("INTEGER", "FLOAT")  # real files have these in the place of the unit too
_LONGEST = 400  # characters in a header


def detect_list(file: File) -> bool:
    """Tell SLIST."""
    return _layout(file) == "SLIST"


def detect_pairs(file: File) -> bool:
    """Tell TSPAIR."""
    return _layout(file) == "TSPAIR"


def scan(
    file: File,
    *,
    full: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> list[Header]:
    """Describe every series. With `full`, the header's fields go into ``misc``."""
    lines = Lines(file, Spelling(encoding, decimal, day_first))
    return scan_each(lines, _START, _EXAMPLE, lambda line: _series(lines, line, full))


def _layout(file: File) -> str | None:
    head = head_from(file, _START)
    match = re.search(r"\b(SLIST|TSPAIR)\b", head[0].upper()) if head else None
    return match[0] if match else None


def _series(lines: Lines, line: str, full: bool) -> Series:
    plain = " ".join(unicodedata.normalize("NFC", line).replace('"', "").split())
    match = _HEADER.fullmatch(plain) if len(plain) <= _LONGEST else None
    if match is None:
        raise lines.error(f"cannot read the header {shown(line)}. Write it as {_EXAMPLE!r}.")
    id, quality = split_source_id(match["source"])
    fs = lines.spelling.header_number(match["rate"])
    units = match["units"].strip(",; ")
    is_paired = match["layout"].upper() == "TSPAIR"
    series = Series(
        lines.latest,
        id,
        lines.spelling.time(match["start"]),
        exact_rate(fs),
        int(match["count"]),
        Columns(2, 0, 1) if is_paired else Columns(),
        is_integer=match["type"].upper().startswith("INT"),
        attrs={"units": "" if units.upper() in _TYPES else physical_units(units)},
    )
    if full:
        typed = {"quality": quality, "count": series.count, "rate": fs, "units": units}
        series.attrs["misc"] = match.groupdict() | typed
    return series
