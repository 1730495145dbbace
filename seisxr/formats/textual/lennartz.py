"""Lennartz ASCII, as MARSlite exports it: one line of header, then a sample on each line."""

from __future__ import annotations

import re
import unicodedata

from seisxr.formats.contract import File, Header
from seisxr.formats.textual.lines import Lines, head_from
from seisxr.formats.textual.series import Series, scan_each
from seisxr.formats.textual.spelling import Spelling, physical_units, shown
from seisxr.model.time.rates import exact_rate

_EXAMPLE = "# station 'NAME' samp 16 [ms] time 2024-03-01 00:00:00 values in microvolts:"
_QUOTE = "['\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}]"
_START = re.compile(rf'\s*"?#\s*station\s+{_QUOTE}.*\ssamp\s', re.I)
_HEADER = re.compile(
    rf"# ?station {_QUOTE}(?P<station>.*){_QUOTE} samp (?P<interval>\S+?) ?"
    r"\[(?P<interval_unit>[mu]?s)\] time (?P<time>.+?)(?: values in (?P<units>[^:]*)(?::.*)?|:)?",
    re.I,
)
_LONGEST = 400  # characters in a header
_PER_SECOND = {"s": 1, "ms": 1000, "us": 1_000_000}
_UNITS = {"nanovolts": "nV", "microvolts": "uV", "millivolts": "mV", "volts": "V"}
_PACKED = re.compile(r"\.(gz|bz2|xz|lz4)$", re.I)


def detect(file: File) -> bool:
    """Tell the header line."""
    return bool(head_from(file, _START))


def scan(
    file: File,
    *,
    full: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> list[Header]:
    """Describe the recording. With `full`, the header's fields go into ``misc``."""
    lines = Lines(file, Spelling(encoding, decimal, day_first))
    return scan_each(lines, _START, _EXAMPLE, lambda line: _series(lines, line, full))


def _series(lines: Lines, line: str, full: bool) -> Series:
    plain = " ".join(unicodedata.normalize("NFC", line).strip('",;').split())
    match = _HEADER.fullmatch(plain) if len(plain) <= _LONGEST else None
    if match is None:
        raise lines.error(f"cannot read the header {shown(line)}. Write it as {_EXAMPLE!r}.")
    fields = match.groupdict("")
    interval = lines.spelling.header_number(fields["interval"])
    units = fields["units"].strip()
    if not interval > 0:
        raise lines.error("the sample interval must be above zero. Correct it.")
    rate = exact_rate(_PER_SECOND[fields["interval_unit"].casefold()] / exact_rate(interval))
    attrs: dict[str, object] = {"units": _UNITS.get(units.lower(), physical_units(units))}
    if full:
        attrs["misc"] = fields | {"interval": interval}
    # The file holds no channel code: the recorder puts it in the ending of the name.
    ending = re.search(r"\.(\w+)$", _PACKED.sub("", lines.file.name))
    id = f".{fields['station'].strip()}..{ending[1] if ending else ''}"
    return Series(lines.latest, id, lines.spelling.time(fields["time"]), rate, attrs=attrs)
