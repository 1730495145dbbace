"""UW-2 data files. An index at the end leads to the channel headers and time corrections."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from seisxr.formats.common.fixed import Structure, as_plain, native, samples_present
from seisxr.formats.contract import File, Header
from seisxr.model.errors import SeisValueError
from seisxr.model.time import syntax as times
from seisxr.model.time.timeline import check_range

_MASTER = Structure(
    ":6x reference_minute:i reference_microsecond:i :4x run:h event:h :20x event_type:1s :9x "
    "comment:80s"
)
_CHANNEL = Structure(
    "samples:i offset:i minute:i microsecond:i samples_per_1000_s:i :4x long_term_average:h "
    "trigger:h bias:h :2x station:8s sample_type:4s channel:4s tag:4s source:4s"
)
_ENTRY = Structure("tag:4s count:i offset:i")
_CORRECTION = Structure("channel:i microseconds:i")
_ORDERS = {b"I": ">", b" ": ">", b"\0": ">", b"D": "<"}
_TYPES = {"S": "i2", "L": "i4", "F": "f4"}
_MOST_ENTRIES = 100
_EPOCH = times.from_date(1600)
_MINUTE = 60 * times.SECOND


def detect(file: File) -> bool:
    """Tell a UW-2 data file by its version byte and its index."""
    return file.head[44:45] == b"2" and any(entry["tag"] == "CH2" for entry in _index(file))


def detect_start(file: File) -> bool:
    """Tell a master header alone, so that a cut file or UW-1 gets a message of its own."""
    if file.size < _MASTER.size or file.head[43:45] not in (b"I1", b"I2", b"D1", b"D2"):
        return False
    minute = _MASTER.unpack(file.head, _ORDERS[file.head[43:44]])["reference_minute"]
    return times.from_date(1960) < _EPOCH + minute * _MINUTE < times.from_date(2060)


def scan(file: File, full: bool) -> Iterator[Header]:
    """Describe each channel. With `full`, its header and the master header go into ``misc``."""
    if file.head[44:45] in (b" ", b"1"):
        raise file.error(44, "it is UW-1, or no UW file at all. Only UW-2 can be read.")
    if file.head[44:45] != b"2" or file.head[43:44] not in _ORDERS:
        raise file.error(43, "there is no UW-2 header. Leave format= out to guess.")
    if not detect(file):
        raise file.error(
            file.size, "the UW-2 index is missing from the end. It is cut short; get a whole copy."
        )
    order = _ORDERS[file.head[43:44]]
    master = _MASTER.unpack(file.head, order)
    master["flags"] = list(struct.unpack_from(order + "10h", file.head, 22))
    channels = _items(file, "CH2", _CHANNEL)
    for place, item in _items(file, "TC2", _CORRECTION):
        if not 0 <= item["channel"] < len(channels):
            raise file.error(place, "a time correction is for no channel. The file is damaged.")
        channels[item["channel"]][1]["time_correction"] = item["microseconds"]
    if sum(max(fields["samples"], 0) for _, fields in channels) > file.size:
        raise file.error(channels[0][0], "the channels count more samples than fit. It is damaged.")
    for place, fields in channels:
        id = f"UW.{fields['station']}..{fields['channel'][:3]}"  # a fourth letter numbers pieces
        try:
            header = _header(file, id, fields, order)
        except SeisValueError as error:
            file.warn(place, f"left out {id}, whose header is damaged. {error}")
            continue
        header.attrs = {"misc": as_plain(master | fields)} if full else {}
        yield header


def _header(file: File, id: str, fields: dict[str, Any], order: str) -> Header:
    if fields["sample_type"][:1] not in _TYPES:
        raise SeisValueError(f"The sample type {fields['sample_type']!r} is unknown.")
    if fields["samples"] < 0 or fields["offset"] < _MASTER.size:
        raise SeisValueError("The count or the place of its samples is impossible.")
    if fields["samples_per_1000_s"] <= 0:
        raise SeisValueError("It has no sampling rate.")
    rate = Fraction(fields["samples_per_1000_s"], 1000)
    microseconds = fields["microsecond"] + fields.get("time_correction", 0)
    start = _EPOCH + fields["minute"] * _MINUTE + microseconds * 1000
    run = fields["offset"], order + _TYPES[fields["sample_type"][0]]
    check_range(rate, start, fields["samples"])
    size = samples_present(file, run, fields["samples"], id)
    return Header(id, start, rate, size, native(run[1]), run)


def _index(file: File) -> list[dict[str, Any]]:
    order = _ORDERS.get(file.head[43:44])
    if order is None or file.size < _MASTER.size + 4:
        return []
    (count,) = struct.unpack(order + "i", file.read(file.size - 4, 4))
    begin = file.size - 4 - count * _ENTRY.size
    if not 0 < count <= _MOST_ENTRIES or begin < _MASTER.size:
        return []
    raw = file.read(begin, count * _ENTRY.size)
    return [_ENTRY.unpack(raw, order, at) for at in range(0, len(raw), _ENTRY.size)]


def _items(file: File, tag: str, structure: Structure) -> list[tuple[int, dict[str, Any]]]:
    """Give the offset and the fields of each item that the index lists under a tag."""
    order = _ORDERS[file.head[43:44]]
    found = []
    for entry in _index(file):
        if entry["tag"] == tag:
            raw = file.read(entry["offset"], entry["count"] * structure.size)
            places = range(0, len(raw), structure.size)
            found += [(entry["offset"] + at, structure.unpack(raw, order, at)) for at in places]
    return found
