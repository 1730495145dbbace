"""Seismic Unix: SEG-Y's traces, of IEEE floats, without the headers of the file."""

from __future__ import annotations

from typing import Literal

import numpy as np

from seisxr.formats.contract import File, Format, Header
from seisxr.formats.segy import fields, reading, samples, structure
from seisxr.formats.segy.fields import TRACE_HEADER_SIZE
from seisxr.formats.segy.meaning import Timing
from seisxr.model.errors import SeisValueError

ByteOrder = Literal["big", "little"]

_ORDERS = {"big": ">", "little": "<"}
_FLOAT32 = 5  # SEG-Y's code
_SHARED_BYTES = 180  # of a trace header; the rest are not SEG-Y's
_SAMPLING = slice(114, 118)  # the count and the interval
_LATEST = (2200, 366, 24, 60, 60)  # year, day, hour, minute, second
_USUAL_SIZES = (1e-20, 1e20)  # of a sample that is not 0


def detect(file: File) -> bool:
    """Tell it by equal traces that account for the size of the file: it has no signature."""
    return any(_is_likely(file, order) for order in _ORDERS.values())


def scan(
    file: File,
    *,
    full: bool = False,
    location_field: str | int | None = None,
    timing: Timing | None = None,
    fs: float | None = None,
    byte_order: ByteOrder | None = None,
) -> list[Header]:
    """Describe each trace as a channel. docs/formats/recorders.md describes the options."""
    return reading.as_channels(file, _contents(file, timing, fs, byte_order), full, location_field)


def scan_array(
    file: File,
    *,
    full: bool = False,
    timing: Timing | None = None,
    fs: float | None = None,
    byte_order: ByteOrder | None = None,
) -> list[Header]:
    """Describe the traces as one array."""
    return reading.as_array(file, _contents(file, timing, fs, byte_order), full)


def _contents(
    file: File, timing: Timing | None, fs: float | None, byte_order: ByteOrder | None
) -> reading.Contents:
    if byte_order not in (None, *_ORDERS):
        raise SeisValueError(f"byte_order must be 'big' or 'little', not {byte_order!r}.")
    order = _ORDERS[byte_order] if byte_order else _byte_order(file)
    binary = dict.fromkeys(fields.names(fields.BINARY), 0) | {"sample_format": _FLOAT32}
    header = structure.FileHeader(order, 0, binary, "", 0, 0, 0, file.size)
    traces = structure.find_traces(file, header)
    traces.headers = traces.headers.copy()
    traces.headers[:, None].view(np.uint8)[:, _SHARED_BYTES:] = 0
    return reading.Contents(file, header, traces, {}, timing, fs)


def _first_header(file: File, order: str) -> dict[str, int]:
    return fields.unpack(file.head, fields.COMMON, order)


def _stride(file: File, order: str) -> int:
    """Give the bytes of a trace, or 0 if the first header is none."""
    if file.size < TRACE_HEADER_SIZE:
        return 0
    header = _first_header(file, order)
    date = (header[name] for name in fields.DATE)
    is_date = all(0 <= value <= most for value, most in zip(date, _LATEST, strict=True))
    is_year = header["year"] < 100 or header["year"] >= 1900
    if not (header["samples"] and is_date and is_year):
        return 0
    return TRACE_HEADER_SIZE + 4 * header["samples"]


def _repeats(file: File, stride: int) -> bool:
    """Tell whether the second and the last trace are sampled as the first."""
    last = (file.size // stride - 1) * stride
    offsets = {min(stride, last), last}
    return last >= 0 and all(file.read(at + 114, 4) == file.head[_SAMPLING] for at in offsets)


def _is_likely(file: File, order: str) -> bool:
    stride = _stride(file, order)
    if not stride or file.size % stride or not _repeats(file, stride):
        return False
    if file.head[: TRACE_HEADER_SIZE - 4] == file.head[4:TRACE_HEADER_SIZE]:
        return False  # one number over and over
    header = _first_header(file, order)
    # Without an interval there is too little to go by, unless other traces agree.
    return bool(header["interval"] or file.size > stride)


def _byte_order(file: File) -> str:
    scores = {order: _score(file, order) for order in _ORDERS.values() if _stride(file, order)}
    if not scores:
        cause = "there is no SU trace header with a count and a date. Leave format= out to guess."
        raise file.error(0, cause)
    if scores.get("<") == scores.get(">"):
        raise file.error(0, "both byte orders fit. Pass byte_order='big' or 'little'.")
    return max(scores, key=scores.__getitem__)


def _score(file: File, order: str) -> tuple[bool, bool, bool, bool, float]:
    """Weigh the signs of a byte order, the surest first."""
    header = _first_header(file, order)
    stride = _stride(file, order)
    count = (min(stride, file.size) - TRACE_HEADER_SIZE) // 4
    sizes = np.abs(np.frombuffer(file.read(TRACE_HEADER_SIZE, 4 * count), order + "f4"))
    with np.errstate(invalid="ignore"):
        is_usual = (sizes == 0) | ((sizes > _USUAL_SIZES[0]) & (sizes < _USUAL_SIZES[1]))
    interval = header["interval"]
    is_round = interval > 0 and (interval % 25 == 0 or 1_000_000 % interval == 0)
    repeats = _repeats(file, stride)
    fits = repeats and file.size % stride == 0
    is_dated = header["year"] > 0 and header["day"] > 0
    return fits, repeats, is_dated, is_round, int(is_usual.sum()) / max(count, 1)


FORMATS = [
    Format(
        "su",
        "Seismic Unix",
        None,
        scan,
        samples.read,
        scan_array=scan_array,
        read_array=samples.read_array,
        detect_weakly=detect,
    )
]
