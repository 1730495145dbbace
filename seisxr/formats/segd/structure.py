"""Finding the records and traces of a SEG-D file. All of it is big-endian."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.contract import File
from seisxr.formats.segy.samples import ENCODINGS, rows
from seisxr.model.errors import FormatError, SeisValueError
from seisxr.model.time.syntax import from_day_of_year

BLOCK = 32  # bytes
TRACE_HEADER = 20
FAIRFIELD, SMARTSOLO, SERCEL = 0x20, 0x61, 0x13  # makers, in BCD

_SEGY_CODES = {"8036": 7, "8038": 2, "8058": 5, "8080": 6}  # the same sample formats in SEG-Y
_OLD_FORMATS = ("8015", "8022", "8024", "8042", "8044", "8048")
_LABEL = 128  # bytes
_USED_EXTENSIONS = 6
_FIRST_BATCH = 16  # traces
_SEISMIC = 1


class ChannelSet(NamedTuple):
    """What the traces of one kind share."""

    rate: Fraction  # Hz
    delay: int  # ns from the record's time to the first sample
    samples: int  # by the nominal length
    traces: int
    gain: float  # stored values per mV
    is_seismic: bool


@dataclass
class General:
    """The headers before the traces of a record."""

    offset: int
    number: int  # of the field file
    code: int  # SEG-Y's, of the sample format
    time: int  # ns; whole seconds
    maker: int
    revision: tuple[int, int]
    sets: dict[int, ChannelSet]
    extended: int  # the offset of the extended blocks
    first_trace: int
    trailer: int  # bytes


class Stretch(NamedTuple):
    """Consecutive traces of one size."""

    offset: int
    lead: int  # bytes of a trace before its samples
    stride: int
    size: int  # samples of a trace
    headers: np.ndarray  # a row of bytes for each trace; extensions that it lacks are zeros

    @property
    def extensions(self) -> int:
        return (self.lead - TRACE_HEADER) // BLOCK


def at(extension: int, offset: int) -> int:
    """Give the place in a trace's headers of a byte of an extension. Those count from 1."""
    return TRACE_HEADER + BLOCK * (extension - 1) + offset


def numbers(headers: np.ndarray, offset: int, width: int) -> Integers:
    """Give an unsigned field of each trace."""
    padded = np.zeros((len(headers), 8), np.uint8)
    padded[:, 8 - width :] = headers[:, offset : offset + width]
    return padded.view(">i8")[:, 0].astype(np.int64)


def set_numbers(headers: np.ndarray) -> Integers:
    """Give the channel set of each trace."""
    short = numbers(headers, 3, 1)
    return np.where(short == 0xFF, numbers(headers, 15, 2), (short >> 4) * 10 + (short & 15))


def integer(raw: bytes, offset: int, width: int, *, signed: bool = False) -> int:
    """Give one binary field."""
    return int.from_bytes(raw[offset : offset + width], "big", signed=signed)


def bcd(raw: bytes, otherwise: int = -1) -> int:
    """Give two decimal digits a byte, or `otherwise` if they are none, such as FF."""
    digits = raw.hex()
    return int(digits) if digits.isdigit() else otherwise


def is_rg16(file: File) -> bool:
    """Tell Fairfield's revision 1.6."""
    head = file.head
    return head[2:4] == b"\x80\x58" and head[16:17] == b"\x20" and head[42:44] == b"\1\6"


def detect(file: File) -> bool:
    """Tell other SEG-D by a sample format, a date and an interval."""
    first = _first_record(file)
    return _is_general(file.head[first : first + BLOCK]) and not is_rg16(file)


def records(file: File) -> Iterator[tuple[General, list[Stretch]]]:
    """Yield each record with its whole traces. An image of a tape has several."""
    general = _read_general(file, _first_record(file))
    stretches, position = _walk(file, general)
    if not stretches:
        raise file.error(position, "there is no whole trace. It is cut short or damaged.")
    while stretches:
        yield general, stretches
        following = position + general.trailer
        if following == file.size:
            _warn_of_missing_traces(file, general, stretches)
            return
        try:
            general = _read_general(file, following)
        except FormatError:
            break
        stretches, position = _walk(file, general)
    left = file.size - position
    file.warn(position, f"skipped the {left} bytes after the last whole trace.")


def _first_record(file: File) -> int:
    return _LABEL if file.head[4:6] == b"SD" else 0


def _is_general(raw: bytes) -> bool:
    if len(raw) < BLOCK or raw[2:4].hex() not in (*_SEGY_CODES, *_OLD_FORMATS):
        return False
    return _time(raw) is not None and raw[22] > 0 and bcd(raw[27:28]) > 0


def _time(raw: bytes) -> int | None:
    digits = raw[10:16].hex()
    digits = digits[:2] + digits[3:]  # the half byte between counts blocks
    if not digits.isdigit():
        return None
    year = int(digits[:2])
    year += 2000 if year < 70 else 1900
    clock = (int(digits[first : first + 2]) for first in (5, 7, 9))
    try:
        return from_day_of_year(year, int(digits[2:5]), *clock)
    except SeisValueError:
        return None


def _read_general(file: File, offset: int) -> General:
    raw = file.read(offset, BLOCK)
    time = _time(raw)
    if time is None or not _is_general(raw):
        cause = "there is no SEG-D header with a sample format, a date and an interval here."
        raise file.error(offset, f"{cause} Leave format= out to guess.")
    further = raw[11] >> 4
    raw += file.read(offset + BLOCK, BLOCK) if further else bytes(BLOCK)
    revision = (raw[42], raw[43])
    if revision[0] == 3:
        raise file.error(offset + 42, "SEG-D revision 3 is not read. Export revision 2 or SEG-Y.")
    sample_format = raw[2:4].hex()
    if sample_format not in _SEGY_CODES:
        cause = f"the sample format {sample_format} is not read. Export it as 8058, or as SEG-Y."
        raise file.error(offset + 2, cause)
    if bcd(raw[27:28]) != 1:
        raise file.error(offset + 27, "it has several scan types. Export it as SEG-Y.")
    descriptors = offset + BLOCK * (1 + further)
    count = bcd(raw[28:29], integer(raw, 35, 2))
    extended = descriptors + BLOCK * (count + bcd(raw[29:30], 0))
    is_fairfield = raw[16] == FAIRFIELD and revision[0] == 1
    blocks = bcd(raw[30:31], integer(raw, 37, 2))
    blocks += bcd(raw[31:32], integer(raw, 39, 3 if is_fairfield else 2))
    return General(
        offset=offset,
        number=bcd(raw[:2], integer(raw, 32, 3)),
        code=_SEGY_CODES[sample_format],
        time=time,
        maker=raw[16],
        revision=revision,
        sets=_channel_sets(file.read(descriptors, BLOCK * count), Fraction(16000, raw[22])),
        extended=extended,
        first_trace=extended + BLOCK * blocks,
        trailer=BLOCK * integer(raw, 44, 2),
    )


def _channel_sets(descriptors: bytes, base_rate: Fraction) -> dict[int, ChannelSet]:
    sets = {}
    for first in range(0, len(descriptors), BLOCK):
        raw = descriptors[first : first + BLOCK]
        number = bcd(raw[1:2], integer(raw, 26, 2))
        if not number:
            continue
        rate = base_rate * 2 ** (raw[11] >> 4)
        begin = 2 * integer(raw, 2, 2)  # ms
        end = 2 * integer(raw, 4, 2)
        exponent = (raw[7] & 0x7F) / 4 + raw[6] / 1024
        sets[number] = ChannelSet(
            rate=rate,
            delay=begin * 1_000_000,
            samples=int((end - begin) * rate / 1000),
            traces=bcd(raw[8:10], 0),
            gain=2.0 ** (exponent if raw[7] & 0x80 else -exponent),
            is_seismic=raw[10] >> 4 == _SEISMIC,
        )
    return sets


def _walk(file: File, general: General) -> tuple[list[Stretch], int]:
    """Step over the traces by their own sizes. Give them, and the offset after the last."""
    stretches = []
    position = general.first_trace
    while stretch := _stretch(file, general, position):
        stretches.append(stretch)
        position += stretch.stride * len(stretch.headers)
    return stretches, position


def _stretch(file: File, general: General, offset: int) -> Stretch | None:
    if offset + TRACE_HEADER > file.size:
        return None
    extensions = file.read(offset + 9, 1)[0]
    lead = TRACE_HEADER + BLOCK * extensions
    if offset + lead > file.size:
        return None
    first = _trace_headers(file, offset, lead, lead, 1)
    if not _is_trace(general, first)[0]:
        return None
    stated = int(numbers(first, at(1, 7), 3)[0])
    size = stated or _nominal_size(file, general, int(set_numbers(first)[0]), lead)
    if size <= 0:
        return None
    stride = lead + size * ENCODINGS[general.code].width
    room = (file.size - offset) // stride
    batches = []
    count = 0
    while count < room:  # batches grow, so that little is read past the end of a short stretch
        wanted = min(max(3 * count, _FIRST_BATCH), room - count)
        batch = _trace_headers(file, offset + count * stride, lead, stride, wanted)
        is_alike = _is_trace(general, batch) & (batch[:, 9] == extensions)
        is_alike &= numbers(batch, at(1, 7), 3) == stated
        if not stated:
            is_alike &= set_numbers(batch) == set_numbers(first)
        if not is_alike.all():
            batches.append(batch[: is_alike.argmin()])
            break
        batches.append(batch)
        count += wanted
    return Stretch(offset, lead, stride, size, np.concatenate(batches)) if batches else None


def _trace_headers(file: File, offset: int, lead: int, stride: int, count: int) -> np.ndarray:
    headers = np.zeros((count, at(_USED_EXTENSIONS + 1, 0)), np.uint8)
    width = min(lead, headers.shape[1])
    for first, block in rows(file, offset, stride, count, width):
        headers[first : first + len(block), :width] = block
    return headers


def _is_trace(general: General, headers: np.ndarray) -> np.ndarray:
    """Tell trace headers by the one scan type, and a channel set of the record."""
    return (headers[:, 2] == 1) & np.isin(set_numbers(headers), list(general.sets))


def _nominal_size(file: File, general: General, number: int, lead: int) -> int:
    """Some recorders store a sample at the end time too, which only the file's size tells."""
    width = ENCODINGS[general.code].width
    longer = sum(own.traces * (lead + (own.samples + 1) * width) for own in general.sets.values())
    has_end = general.first_trace + longer + general.trailer == file.size
    return general.sets[number].samples + has_end


def _warn_of_missing_traces(file: File, general: General, stretches: list[Stretch]) -> None:
    found = sum(len(stretch.headers) for stretch in stretches)
    stated = sum(own.traces for own in general.sets.values())
    if found < stated:
        file.warn(file.size, f"the header counts {stated} traces, but the file has {found}.")
