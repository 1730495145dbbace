"""The table of a file's records, and what a record's header says about its stream."""

from __future__ import annotations

import functools
import struct
from fractions import Fraction

import numpy as np

from seisxr.formats.common.text import header_text
from seisxr.formats.contract import File
from seisxr.model.time.rates import exact_rate, rate_from_interval

BLOCK = 1 << 20  # bytes read at a time: they stay in the cache, and memory stays flat
DTYPES = {code: np.dtype(name) for code, name in {1: "i2", 3: "i4", 4: "f4", 5: "f8"}.items()}


def records_in(data: np.ndarray, at_end: bool, check_crc: bool) -> tuple[np.ndarray, int]:
    """Give the table of the records in `data`, and the position up to which it was read."""
    from seisxr.kernels import mseed_scan

    tables = []
    position = 0
    while True:
        table = np.empty(((len(data) - position) // 256 + 16, mseed_scan.COLUMNS), np.int64)
        rows, position = mseed_scan.find_records(data, position, at_end, check_crc, table)
        tables.append(table[:rows])
        if rows < len(table):
            return tables[0] if len(tables) == 1 else np.concatenate(tables), position


def record_table(file: File) -> np.ndarray:
    """Give a row for each whole record of a file."""
    from seisxr.kernels.mseed_scan import OFFSET

    tables = []
    position = 0
    buffer = np.empty(min(file.size, BLOCK), np.uint8)
    while True:
        data = buffer[: file.size - position]
        file.read_into(position, data)
        at_end = position + len(data) == file.size
        table, used = records_in(data, at_end, check_crc=True)
        if at_end and not position:
            return table
        table[:, OFFSET] += position
        tables.append(table.copy())  # without the unused rows
        if at_end:
            return np.concatenate(tables)
        if not used:  # a record larger than the buffer
            buffer = np.empty(min(2 * len(buffer), file.size), np.uint8)
        position += used


def id_of(file: File, offset: int) -> str:
    """Read the id of the record at `offset`."""
    return id_in(file.head if offset == 0 else file.read(offset, min(296, file.size - offset)))


def id_in(header: bytes) -> str:
    """Give the id of the record that these bytes begin with."""
    return _id(header[40 : 40 + header[33]], 3) if header[:2] == b"MS" else _id(header[8:20], 2)


def channel_indent(file: File, offset: int) -> int:
    """Count the blank letters before the channel code of the record at `offset`."""
    header = file.read(offset, min(296, file.size - offset))
    if header[:2] == b"MS":
        letters = header[40 : 40 + header[33]].split(b"_")[3:]
    else:
        letters = [header[at : at + 1].strip(b" \0") for at in (15, 16, 17)]
    return next((number for number, letter in enumerate(letters) if letter), 0)


@functools.lru_cache(maxsize=4096)
def _id(raw: bytes, version: int) -> str:
    if version == 2:
        return ".".join(header_text(raw[a:b]) for a, b in ((10, 12), (0, 5), (5, 7), (7, 10)))
    text = header_text(raw)
    codes = text.removeprefix("FDSN:").split("_")
    if not text.startswith("FDSN:") or len(codes) != 6:
        return text
    separator = "_" if any(len(code) > 1 for code in codes[3:]) else ""
    return ".".join([*codes[:3], separator.join(codes[3:])])


@functools.lru_cache(maxsize=1024)
def rate_of(first: int, second: int) -> Fraction:
    """Give the rate in Hz from the two rate columns of the table."""
    if second > 0:
        return Fraction(first, second)
    if second == -32:
        return exact_rate(np.uint32(first).view(np.float32))  # type: ignore[arg-type]
    (value,) = struct.unpack("<d", struct.pack("<q", first))
    if value == 0:
        return Fraction(0)
    return rate_from_interval(-value) if value < 0 else exact_rate(value)
