"""Reading SAC."""

from __future__ import annotations

import struct
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.formats.common.text import as_typed
from seisxr.formats.contract import File, Header
from seisxr.formats.sac import alphanumeric, carrying, header
from seisxr.model.station.locations import GeoLoc
from seisxr.model.time import syntax as times
from seisxr.model.time.rates import rate_from_interval

_FLOAT = np.dtype(np.float32)
_NOT_SERIES = {2: "a spectrum", 3: "a spectrum", 51: "a grid"}


def detect(file: File) -> bool:
    """Tell binary or alphanumeric SAC."""
    return header.byte_order(file.head) is not None or alphanumeric.detect(file.head)


def scan(file: File, *, full: bool = False) -> list[Header]:
    """Describe the file's one segment. With `full`, each header field is a key of ``misc``."""
    return describe(file, *read_header(file), full=full)[0]


def describe(
    file: File, fields: dict[str, Any], order: str | None, stored: int, *, full: bool
) -> tuple[list[Header], int]:
    """From what `read_header` gives, make the segment's header and the reference time (ns)."""
    kind = _NOT_SERIES.get(fields.get("iftype", 1))
    if kind:
        raise file.error("iftype", f"it holds {kind}, not a time series.")
    count = fields.get("npts", 0)
    is_even = fields.get("leven", 1) != 0
    reference = reference_time(file, fields)
    id = ".".join(fields.get(name, "") for name in header.ID_FIELDS)
    where = (order, 0)
    attrs = _attrs(fields, full)
    if not is_even:
        if stored < 2 * count:
            raise file.error("npts", f"the times of its {count} samples are cut short.")
        read(file, (order, count), slice(0, count), seconds := np.empty(count, _FLOAT))
        if not (np.abs(reference / times.SECOND + seconds.astype(float)) < 9e9).all():
            raise file.error("the sample times", "they are not all between 1678 and 2262.")
        stamps = reference + np.rint(seconds.astype(float) * times.SECOND).astype(np.int64)
        piece = Header(id, reference, Fraction(0), count, _FLOAT, where, attrs, times=stamps)
        return [piece], reference
    if stored != count:
        text = f"the header counts {count} samples, but the file has {stored}."
        file.warn("npts", f"{text} Read {min(stored, count)}.")
    if "delta" not in fields:
        raise file.error("delta", "the sample interval is not set. Set it in the header.")
    if "b" not in fields:
        file.warn("b", "the begin time is not set, and is taken to be 0.")
    start = reference + times.from_seconds(float(fields.get("b", 0)))
    rate = rate_from_interval(fields["delta"])
    size = min(stored, count)
    attrs["misc"][carrying.KEY] = carrying.spans_of(fields, start, size, rate)
    samples = _text(file)[1][:size].astype(_FLOAT) if order is None else None
    return [Header(id, start, rate, size, _FLOAT, where, attrs, samples=samples)], reference


def read(file: File, where: tuple[str | None, int], window: slice, out: np.ndarray) -> None:
    """Read a window of the block of numbers that starts `where[1]` numbers after the header."""
    order = where[0]
    first = where[1] + window.start
    if order is None:
        out[:] = _text(file)[1][first : first + len(out)]
    else:
        file.read_samples(header.SIZE + 4 * first, _FLOAT.newbyteorder(order), out)  # type: ignore[arg-type]


def read_header(file: File) -> tuple[dict[str, Any], str | None, int]:
    """Give the fields that are set, the byte order (None for text), and the samples stored."""
    order = header.byte_order(file.head)
    if order is None and not alphanumeric.detect(file.head):
        raise file.error(0, "there is no SAC header of version 6 or 7. Leave format= out to guess.")
    if order is None:
        fields = dict(_text(file)[0])
        numbers = _text(file)[1]
        stored = len(numbers)
        footer_length = len(header.FOOTER)
    else:
        fields = header.unpack(file.head, order)
        stored = (file.size - header.SIZE) // 4
        footer_length = 2 * len(header.FOOTER)
    if fields.get("npts", 0) < 0:
        raise file.error("npts", "the number of samples is negative. The header is damaged.")
    count = fields.get("npts", 0) * (1 if fields.get("leven", 1) else 2)
    if fields.get("nvhdr") == 7 and stored < count + footer_length:
        file.warn("the footer", "it is missing, so times have single precision.")
    elif fields.get("nvhdr") == 7:
        stored -= footer_length
        if order is None:
            doubles = numbers[count:].tolist()
        else:
            raw = file.read(header.SIZE + 4 * count, 4 * footer_length)
            doubles = struct.unpack(f"{order}{len(header.FOOTER)}d", raw)
        for name, value in zip(header.FOOTER, doubles, strict=False):
            # A double that only repeats the float32 adds no digits, and must not seem to.
            if value == value and value not in (header.UNSET, float(fields.get(name, np.nan))):
                fields[name] = value
    return fields, order, stored


def reference_time(file: File, fields: dict[str, Any]) -> int:
    """Give the time (ns) from which the header counts its seconds."""
    if "nzyear" not in fields or "nzjday" not in fields:
        file.warn("nzyear", "there is no reference date, so times count from 1970-01-01.")
        return 0
    millisecond = fields.get("nzmsec", 0)
    if abs(millisecond) >= 2**31:  # only text can hold such a number
        raise file.error("nzmsec", f"{millisecond} is not a number of milliseconds. Correct it.")
    year = fields["nzyear"]
    if 0 <= year < 100:
        file.warn("nzyear", f"the year {year} is taken to be {1900 + year}.")
    return carrying.reference_of(fields) or 0


def plain_fields(fields: dict[str, object]) -> dict[str, Any]:
    """Give the fields as Python values, with each float32 as the decimal that was typed."""
    return {k: as_typed(v) if isinstance(v, np.float32) else v for k, v in fields.items()}


def _attrs(fields: dict[str, object], full: bool) -> dict[str, Any]:
    known = plain_fields(
        {k: fields[k] for k in (*header.LOCATION.values(), "scale") if k in fields}
    )
    place = {ours: known[name] for ours, name in header.LOCATION.items() if name in known}
    attrs: dict[str, Any] = {"gain": known.get("scale") or 1.0}
    attrs["loc"] = GeoLoc(**place) if place else None
    attrs["units"] = carrying.units_of(fields)
    attrs["misc"] = plain_fields(fields) if full else {}
    return attrs


def _text(file: File) -> tuple[dict[str, Any], np.ndarray]:
    return file.cached("sac", lambda: alphanumeric.parse(file))
