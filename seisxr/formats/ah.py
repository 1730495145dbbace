"""AH-1 and AH-2: records of a header and its samples, in big-endian XDR."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from seisxr.formats.common.fixed import Structure, as_plain, native, read_run, samples_present
from seisxr.formats.common.text import as_typed, header_text
from seisxr.formats.contract import File, Format, Header
from seisxr.model.errors import FormatError, SeisValueError
from seisxr.model.station.locations import GeoLoc
from seisxr.model.station.responses import PZResp
from seisxr.model.time import syntax as times
from seisxr.model.time.rates import rate_from_interval
from seisxr.model.time.timeline import check_range

Fields = dict[str, Any]

_MAGIC_2 = 1100
_ROOT_ROWS = 30  # of AH-1's table of poles and zeros; the first holds their counts
_TYPES = {1: {1: ">f4", 6: ">f8"}, 2: {1: ">f4", 3: ">f8", 6: ">f8"}}
_REFUSED = {1: {2: "complex", 3: "vector", 4: "tensor"}, 2: {2: "complex"}}

_STATION_1 = Structure("latitude:f longitude:f elevation:f gain:f normalization:f")
_STATION_2 = Structure("azimuth:f dip:f latitude:d longitude:d elevation:f gain:f normalization:f")
_EVENT_1 = Structure("event_latitude:f event_longitude:f event_depth:f")
_EVENT_2 = Structure("event_latitude:d event_longitude:d event_depth:f")
_RECORD = Structure("sample_type:i samples:I interval:f peak:f")
_ABSCISSA = Structure("abscissa:f")


class _Cursor:
    """Reads the items of a header one after another."""

    def __init__(self, file: File, version: int) -> None:
        self.file = file
        self.version = version
        self.offset = 0

    def take(self, size: int) -> bytes:
        raw = self.file.read(self.offset, size)
        self.offset += size + -size % 4
        return raw

    def count(self) -> int:
        return int.from_bytes(self.take(4), "big")

    def fields(self, structure: Structure) -> Fields:
        return structure.unpack(self.take(structure.size), ">")

    def floats(self, count: int) -> np.ndarray:
        return np.frombuffer(self.take(4 * count), ">f4")

    def time(self) -> tuple[Any, ...]:
        return struct.unpack(">5if", self.take(24))

    def text(self) -> str:
        size = self.count()
        if self.version == 2 and size and self.count() != size:
            raise self.file.error(self.offset - 8, "a string is damaged. Get a sound copy.")
        text = header_text(self.take(size))
        return "" if text == "null" else text

    def texts(self, names: str) -> Fields:
        return {name: self.text() for name in names.split()}


def detect_1(file: File) -> bool:
    """Tell AH-1 by the lengths of its first three strings."""
    return _starts_1(file.head)


def detect_2(file: File) -> bool:
    """Tell AH-2 by its magic number and its first string, whose length is given twice."""
    if len(file.head) < 16:
        return False
    magic, length, size, again = struct.unpack_from(">4I", file.head)
    is_named = 0 < size == again < 1024
    return magic == _MAGIC_2 and (is_named or (size == 0 and 100 < length <= file.size))


def scan_1(file: File, *, full: bool = False) -> Iterator[Header]:
    """Describe each record. With `full`, every header field goes into ``misc``."""
    return _scan(_Cursor(file, 1), _fields_1, full)


def scan_2(file: File, *, full: bool = False) -> Iterator[Header]:
    """Describe each record. With `full`, every header field goes into ``misc``."""
    return _scan(_Cursor(file, 2), _fields_2, full)


def _scan(cursor: _Cursor, parse: Callable[[_Cursor], Fields], full: bool) -> Iterator[Header]:
    file = cursor.file
    version = cursor.version
    while cursor.offset < max(file.size, 1):
        begin = cursor.offset
        try:
            fields = parse(cursor)
        except FormatError:
            if not begin:
                raise
            lost = f"skipped the last {file.size - begin} bytes, which are damaged or cut short."
            file.warn(begin, f"{lost} Every record before them was read.")
            return
        id = f".{fields['station']}..{fields['channel']}"
        code = fields["sample_type"]
        if code not in _TYPES[version]:
            kind = _REFUSED[version].get(code, f"unknown (type {code})")
            raise file.error(begin, f"{id} has {kind} samples. Only real time series can be read.")
        run = cursor.offset, _TYPES[version][code]
        try:
            start = _nanoseconds(fields["start"])
            rate = rate_from_interval(fields["interval"])
            size = samples_present(file, run, fields["samples"], id)
            check_range(rate, start, size)
        except SeisValueError as error:
            raise file.error(begin, f"the header of {id} is damaged: {error}") from None
        yield Header(id, start, rate, size, native(run[1]), run, _attrs(file, begin, fields, full))
        cursor.offset += fields["samples"] * np.dtype(run[1]).itemsize


def _starts_1(raw: bytes) -> bool:
    return raw[:4] + raw[12:16] + raw[24:28] == struct.pack(">3i", 6, 6, 8)


def _fields_1(cursor: _Cursor) -> Fields:
    file = cursor.file
    begin = cursor.offset
    if not _starts_1(file.read(begin, 28)):
        raise file.error(begin, "there is no AH-1 header. Leave format= out to guess.")
    fields = cursor.texts("station channel station_type") | cursor.fields(_STATION_1)
    table = cursor.floats(4 * _ROOT_ROWS).reshape(_ROOT_ROWS, 2, 2)
    for column, name in enumerate(("poles", "zeros")):
        count = float(table[0, column, 0])
        if not 0 <= count < _ROOT_ROWS:
            raise file.error(begin + 56, f"{count} {name} cannot be right. The header is damaged.")
        fields[name] = _roots(table[1 : int(count) + 1, column])
    fields |= _event_and_record(cursor, _EVENT_1) | cursor.fields(_ABSCISSA)
    fields |= cursor.texts("comment log")
    return fields | {"extras": cursor.floats(cursor.count()).astype(np.float32)}


def _fields_2(cursor: _Cursor) -> Fields:
    if cursor.count() != _MAGIC_2:
        raise cursor.file.error(0, "there is no AH-2 header. Leave format= out to guess.")
    cursor.count()  # the record's length, which some writers get wrong
    fields = cursor.texts("station channel station_type recorder sensor")
    fields |= cursor.fields(_STATION_2)
    for name in ("poles", "zeros"):
        fields[name] = _roots(cursor.floats(2 * cursor.count()).reshape(-1, 2))
    fields |= cursor.texts("station_comment") | _event_and_record(cursor, _EVENT_2)
    fields |= cursor.texts("units input_units output_units comment log")
    count = cursor.count()
    cursor.file.require(cursor.offset, 8 * count)
    return fields | {"attributes": dict((cursor.text(), cursor.text()) for _ in range(count))}  # noqa: C402


def _event_and_record(cursor: _Cursor, event: Structure) -> Fields:
    fields = cursor.fields(event) | {"event_time": cursor.time()} | cursor.texts("event_comment")
    return fields | cursor.fields(_RECORD) | {"start": cursor.time()}


def _roots(pairs: np.ndarray) -> list[complex]:
    return [complex(as_typed(real), as_typed(imaginary)) for real, imaginary in pairs]


def _nanoseconds(time: tuple[Any, ...]) -> int:
    *minute, seconds = time
    if not abs(seconds) <= 86_400:
        raise SeisValueError(f"{seconds} is not a second of the minute")
    return times.from_date(*minute) + times.from_seconds(as_typed(seconds))


def _attrs(file: File, begin: int, fields: Fields, full: bool) -> dict[str, Any]:
    known = as_plain(fields)
    attrs = {"gain": known.get("gain") or 1.0, "units": fields.get("units", "")}
    attrs |= {"loc": _location(known), "resp": _response(file, begin, known)}
    if not full:
        return attrs
    del known["start"]
    origin = known.pop("event_time")
    if not origin[0]:
        known = {key: value for key, value in known.items() if not key.startswith("event_")}
    else:
        try:
            known["event_time"] = np.datetime64(_nanoseconds(origin) // 1000, "us")
        except SeisValueError as error:
            file.warn(begin, f"left out the event's time: {error}.")
    # miniSEED's text channels own the key "log".
    return attrs | {"misc": {"history" if k == "log" else k: v for k, v in known.items()}}


def _location(known: Fields) -> GeoLoc | None:
    position = [known.get(name) for name in ("latitude", "longitude", "elevation")]
    place: Fields = dict(zip(("lat", "lon", "el"), position, strict=True)) if any(position) else {}
    if "azimuth" in known and "dip" in known:
        # Files converted from AH-1 say 0, 0 for every channel, which is true of north alone.
        is_north = known.get("channel", "").endswith("N")
        if known["azimuth"] or known["dip"] or is_north:
            place |= {"az": known["azimuth"], "inc": known["dip"] + 90}
    return GeoLoc(**place) if place else None


def _response(file: File, begin: int, known: Fields) -> PZResp | None:
    poles = known["poles"]
    zeros = known["zeros"]
    factor = known.get("normalization", 0)
    if not poles and not zeros and factor in (0, 1):
        return None
    if factor and np.isfinite(poles + zeros).all():
        return PZResp(a0=factor, p=poles, z=zeros)
    cause = "its normalisation is 0, or a value is not finite"
    file.warn(begin, f"left out the response: {cause}. full=True keeps it in misc.")
    return None


FORMATS = [
    Format("ah1", "AH-1", detect_1, scan_1, read_run),
    Format("ah2", "AH-2", detect_2, scan_2, read_run),
]
