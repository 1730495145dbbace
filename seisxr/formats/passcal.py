"""PASSCAL SEG-Y: one trace header and its samples, in either byte order."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.formats.common.text import as_typed
from seisxr.formats.contract import File, Format, Header
from seisxr.formats.segy import fields, meaning, samples
from seisxr.formats.segy.fields import TRACE_HEADER_SIZE
from seisxr.model.ids import band_code
from seisxr.model.time import syntax as times

_FIELDS = f"""{fields.COMMON}
    station:S6 sensor_serial:S8 channel:S4 total_static_high long_interval:i4 sample_format
    millisecond trigger_year trigger_day trigger_hour trigger_minute trigger_second
    trigger_millisecond scale_factor:f4 recorder_serial:u2 _:V2 long_samples:i4 largest:i4
    smallest:i4
"""
_SEGY_CODES = {0: 3, 1: 2}  # int16 and int32
_USE_LONG_SAMPLES = 32_767
_USE_LONG_INTERVAL = 1


def detect(file: File) -> bool:
    """Tell it by a sound header that accounts for the size of the file: it has no signature."""
    return any(_excess(file, header) == 0 for header, _ in _sound_headers(file))


def read_header(file: File) -> tuple[dict[str, Any], str]:
    """Give the fields as they are stored, and the byte order."""
    found = _sound_headers(file)
    if not found:
        raise file.error(0, "there is no PASSCAL header with a date. Leave format= out to guess.")
    header, order = min(found, key=lambda pair: abs(_excess(file, pair[0])))
    return header | {"scale_factor": as_typed(header["scale_factor"])}, order


def scan(file: File, *, full: bool = False) -> list[Header]:
    """Describe the file's one trace. With `full`, every header field goes into ``misc``."""
    header, order = read_header(file)
    code = _SEGY_CODES[header["sample_format"]]
    (size, interval) = _sampling(header)
    encoding = samples.ENCODINGS[code]
    excess = _excess(file, header)
    if excess:
        kept = min(size, size + excess // encoding.width)
        cause = f"{abs(excess)} bytes too {'many' if excess > 0 else 'few'}"
        file.warn(114, f"the file has {cause} for its {size} samples. Read {kept}.")
        size = kept
    if not 0 <= header["millisecond"] < 1000:
        raise file.error(206, f"{header['millisecond']} ms is not a part of a second. Correct it.")
    start = times.from_day_of_year(*(header[name] for name in fields.DATE))
    start += header["millisecond"] * 1_000_000
    rate = Fraction(1_000_000, interval)
    columns = meaning.columns_of(np.frombuffer(file.head, fields.record(fields.COMMON, order), 1))
    (place,) = meaning.locations(meaning.checked_positions(file, columns, 0), 1)
    attrs: dict[str, Any] = {"loc": place} | ({"misc": header} if full else {})
    if header["gain_constant"] and header["scale_factor"] and math.isfinite(header["scale_factor"]):
        attrs |= {"gain": header["gain_constant"] / header["scale_factor"], "units": "V"}
    id = f".{header['station']}..{_channel_code(header['channel'], rate)}"
    # Without a station's name or a channel's, only these tell two recordings apart.
    slot = (
        0 if header["station"] else header["recorder_serial"],
        header["channel_no"] if id.endswith(".YYY") else 0,
    )
    where = samples.Where(TRACE_HEADER_SIZE, 0, code, order)
    return [Header(id, start, rate, size, encoding.dtype, where, attrs, slot="{} {}".format(*slot))]


def _sound_headers(file: File) -> list[tuple[dict[str, Any], str]]:
    orders = "><" if file.size >= TRACE_HEADER_SIZE else ""
    headers = ((fields.unpack(file.head, _FIELDS, order), order) for order in orders)
    return [(header, order) for header, order in headers if _is_sound(header)]


def _is_sound(header: dict[str, Any]) -> bool:
    limits = zip(fields.DATE, (1950, 1, 0, 0, 0), (2100, 366, 23, 59, 60), strict=True)
    is_dated = all(low <= header[name] <= high for name, low, high in limits)
    return is_dated and header["sample_format"] in _SEGY_CODES and min(_sampling(header)) > 0


def _sampling(header: dict[str, Any]) -> tuple[int, int]:
    """Give the number of samples, and their interval in microseconds."""
    size = header["samples"]
    interval = header["interval"]
    return (
        header["long_samples"] if size == _USE_LONG_SAMPLES else size,
        header["long_interval"] if interval == _USE_LONG_INTERVAL else interval,
    )


def _excess(file: File, header: dict[str, Any]) -> int:
    width = samples.ENCODINGS[_SEGY_CODES[header["sample_format"]]].width
    return file.size - TRACE_HEADER_SIZE - _sampling(header)[0] * width


def _channel_code(name: str, rate: Fraction) -> str:
    if name.upper() in ("Z", "N", "E"):
        return f"{band_code(max(float(rate), 1))}H{name.upper()}"
    return name[:3] if len(name) > 1 else "YYY"


FORMATS = [Format("passcal", "PASSCAL SEG-Y", None, scan, samples.read, detect_weakly=detect)]
