"""SEG-2, from engineering seismographs: traces whose headers are lists of keywords."""

from __future__ import annotations

import math
import re
import struct
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File, Format, Header
from seisxr.formats.das.fibre import metres, number
from seisxr.formats.segy import meaning, reading, samples
from seisxr.formats.segy.meaning import Timing
from seisxr.model.errors import SeisValueError
from seisxr.model.ids import band_code, namestrip
from seisxr.model.station.locations import NodalLoc
from seisxr.model.time.rates import rate_from_interval
from seisxr.model.time.syntax import from_date, from_seconds

Keywords = dict[str, str]

_ORDERS = {b"\x55\x3a\1\0": "<", b"\x3a\x55\0\1": ">"}
_TRACE_MARK = 0x4422
_FIXED = 32  # bytes of a block before its table or its strings
_LONGEST_STRINGS = 1 << 20  # bytes
_PACKED = 0  # four samples in ten bytes, which SEG-Y has no code for
_SEGY_CODES = {1: 3, 2: 2, 3: _PACKED, 4: 5, 5: 6}
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()
_LENGTHS = {"NONE": "m", "CENTIMETERS": "cm", "INCHES": "in"}
_CLOCK = re.compile(r"(\d\d?)\D+(\d\d?)(?:\D+(\d\d?)(\.\d+)?)? *([AP]M)?", re.IGNORECASE)
_LONGEST_DELAY = 1e6  # s


class Trace(NamedTuple):
    where: samples.Where
    size: int
    keywords: Keywords
    extent: int  # bytes of its block and its samples


def detect(file: File) -> bool:
    """Tell the mark and revision 1, in either byte order."""
    return file.head[:4] in _ORDERS


def scan(file: File, *, timing: Timing | None = None) -> list[Header]:
    """Describe each trace as a channel. docs/formats/recorders.md describes the option."""
    if not detect(file):
        raise file.error(0, "there is no SEG-2 mark of revision 1. Leave format= out to guess.")
    order = _ORDERS[file.head[:4]]
    table, count = struct.unpack(order + "HH", file.read(4, 4))
    pointers = np.frombuffer(file.read(_FIXED, 4 * count), order + "u4").tolist()
    traces = _traces(file, pointers, order)
    first = _FIXED + table
    length = min(max(min(filter(None, pointers)) - first, 0), _LONGEST_STRINGS)
    shared = _keywords(file, file.read(first, length), order)
    date = None if timing in ("delay", "none") else _date(file, shared)
    is_dated = np.full(len(traces), date is not None)
    delays = np.array([_delay(shared | trace.keywords) for trace in traces])
    uses_date, delays = meaning.chosen_timing(file, is_dated, delays, timing)
    origin = reading.origin_of(file)
    headers = []
    for position, trace in enumerate(traces):
        keywords = shared | trace.keywords
        rate = _rate(file, position, keywords)
        start = (date if date and uses_date else 0) + int(delays[position])
        code = trace.where.code
        dtype = np.dtype("i4") if code == _PACKED else samples.ENCODINGS[code].dtype
        gain, units = _calibration(keywords)
        attrs = {"gain": gain, "units": units, "loc": _location(keywords), "misc": keywords}
        id = _station_id(keywords, rate)
        # A named station goes on from file to file; the traces of a shot do not.
        slot = position if id and date else origin
        id = id or reading.channel_id(position, "", 0, rate)
        headers.append(Header(id, start, rate, trace.size, dtype, trace.where, attrs, slot=slot))
    return headers


def read(file: File, where: samples.Where, window: slice, out: np.ndarray) -> None:
    """Decode a window of one trace."""
    if where.code != _PACKED:
        samples.read(file, where, window, out)
        return
    first, skipped = divmod(window.start, 4)
    groups = math.ceil((skipped + len(out)) / 4)
    raw = file.read(where.offset + 10 * first, 10 * groups)
    words = np.frombuffer(raw, where.order + "i2").reshape(groups, 5).astype(np.int32)
    exponents = (words[:, :1] >> np.arange(0, 16, 4)) & 15
    mantissas = words[:, 1:] + (words[:, 1:] < 0)  # they are in ones' complement
    out[:] = (mantissas << exponents).ravel()[skipped : skipped + len(out)]


def _traces(file: File, pointers: list[int], order: str) -> list[Trace]:
    traces = []
    used = 0
    for pointer in pointers:
        trace = _trace(file, pointer, order)
        if trace is None:
            break
        traces.append(trace)
        used += trace.extent
        if used > file.size:
            raise file.error(pointer, "its traces lie on top of each other. Get a sound copy.")
    if not traces:
        raise file.error(_FIXED, "there is no whole trace. It is cut short or damaged.")
    if len(traces) < len(pointers):
        text = f"the file is cut short. Read {len(traces)} of its {len(pointers)} traces."
        file.warn(f"trace {len(traces)}", text)
    return traces


def _trace(file: File, offset: int, order: str) -> Trace | None:
    """Give a trace, or None if it was not written to its end."""
    if not offset or offset + _FIXED > file.size:
        return None
    mark, block, _, size, stored = struct.unpack(order + "HHIIB", file.read(offset, 13))
    if mark != _TRACE_MARK or block < _FIXED:
        raise file.error(offset, "there is no trace header where one should be. Get a sound copy.")
    if stored not in _SEGY_CODES:
        raise file.error(offset + 12, f"the sample format {stored} is not known. Get a sound copy.")
    code = _SEGY_CODES[stored]
    length = 10 * math.ceil(size / 4) if code == _PACKED else size * samples.ENCODINGS[code].width
    if offset + block + length > file.size:
        return None
    keywords = _keywords(file, file.read(offset + _FIXED, block - _FIXED), order)
    return Trace(samples.Where(offset + block, 0, code, order), size, keywords, block + length)


def _keywords(file: File, raw: bytes, order: str) -> Keywords:
    terminator = file.head[9 : 9 + min(file.head[8], 2)] or b"\0"
    found: Keywords = {}
    position = 0
    while position + 2 <= len(raw):
        (length,) = struct.unpack_from(order + "H", raw, position)
        if length < 2:
            break
        string = raw[position + 2 : position + length].partition(terminator)[0]
        words = decode_text(string.partition(b"\0")[0] + b"\n").split(None, 1)
        if words:
            found[words[0].upper()] = "".join(words[1:]).strip()
        position += length
    return found


def _numbers(keywords: Keywords, name: str) -> list[float]:
    """Give the numbers with which a value starts. Some recorders write a decimal comma."""
    text = keywords.get(name, "")
    text = text.replace(",", " " if "." in text or text.count(",") > len(text.split()) else ".")
    values = []
    for word in text.split():
        value = number(word)
        if value is None:
            break
        values.append(value)
    return values


def _first(keywords: Keywords, name: str) -> float:
    return next(iter(_numbers(keywords, name)), 0.0)


def _rate(file: File, position: int, keywords: Keywords) -> Fraction:
    interval = _first(keywords, "SAMPLE_INTERVAL")
    if interval <= 0:
        raise file.error(f"trace {position}", "it has no SAMPLE_INTERVAL. Get a sound copy.")
    return rate_from_interval(interval)


def _delay(keywords: Keywords) -> int:
    seconds = _first(keywords, "DELAY")
    if abs(seconds) > _LONGEST_DELAY:
        raise SeisValueError(f"a DELAY of {seconds:g} s is not possible. Get a sound copy.")
    return from_seconds(seconds)


def _calibration(keywords: Keywords) -> tuple[float, str]:
    factor = _first(keywords, "DESCALING_FACTOR")
    gain = max(_first(keywords, "STACK"), 1) / factor if factor else math.inf
    if not math.isfinite(gain):
        return 1.0, ""
    return gain, keywords.get("SCALE_UNIT") or "mV"


def _location(keywords: Keywords) -> NodalLoc | None:
    values = _numbers(keywords, "RECEIVER_LOCATION")[:3]
    if not values:
        return None
    unit = keywords.get("UNITS", "").upper()
    return NodalLoc(*(metres(value, _LENGTHS.get(unit, unit)) for value in values))


def _station_id(keywords: Keywords, rate: Fraction) -> str | None:
    station = namestrip(keywords.get("STATION_CODE", ""), "seed")
    direction = namestrip(keywords.get("REGISTRATION_DIRECTION", ""), "seed")
    if not station or not direction:
        return None
    return f".{station}..{band_code(float(rate))}P{direction[0].upper()}"


def _date(file: File, keywords: Keywords) -> int | None:
    """Give the time of acquisition (ns), in UTC if the recorder states that too."""
    suffix = "_UTC" if {"ACQUISITION_DATE_UTC", "ACQUISITION_TIME_UTC"} <= keywords.keys() else ""
    day = keywords.get(f"ACQUISITION_DATE{suffix}", "")
    clock = keywords.get(f"ACQUISITION_TIME{suffix}", "")
    if not day:
        return None
    try:
        time = _parse_date(day, clock)
    except ValueError:
        file.warn("ACQUISITION_DATE", f"{day!r:.40} at {clock!r:.40} is no time, and is left out.")
        return None
    zone = keywords.get("TIME_ZONE", "UTC")
    if not suffix and zone.upper() not in ("UTC", "GMT", ""):
        file.warn("TIME_ZONE", f"its times are in {zone!r:.40}, and are read as if UTC.")
    microseconds = _first(keywords, f"ACQUISITION_TIME_MICROSECONDS{suffix}")
    return time + round(microseconds % 1e6 * 1000)


def _parse_date(date: str, clock: str) -> int:
    day, month, year = re.findall(r"\d+|[A-Z]+", date.upper())
    if len(day) == 4 and day.isdigit():
        day, year = year, day
    elif not day.isdigit() or (month.isdigit() and int(month) > 12):
        day, month = month, day
    full_year = int(year)
    if full_year < 100:
        full_year += 2000 if full_year < 70 else 1900
    found = _CLOCK.match(clock)
    if not found or not 1900 <= full_year <= 2200:
        raise ValueError(clock)
    hour = int(found[1])
    if found[5]:
        hour = hour % 12 + 12 * (found[5].upper() == "PM")
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    whole = from_date(full_year, month_number, int(day), hour, int(found[2]), int(found[3] or 0))
    return whole + from_seconds(float(found[4] or 0))


FORMATS = [Format("seg2", "SEG-2", detect, scan, read, aliases=("seg-2", "sg2"))]
