"""National Instruments' TDMS container: its properties, and where its samples lie.

A file is a chain of segments. Each has a lead-in, changes to the list of objects, and any number
of chunks of samples. Only channels that are named by a number are of interest here.
"""

from __future__ import annotations

import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from seisxr.formats.contract import File
from seisxr.formats.das.tiles import Tile

TAG = b"TDSm"

_LEAD_IN = 28
_METADATA, _NEW_LIST, _DATA, _INTERLEAVED, _BIG_ENDIAN, _DAQMX = (
    1 << n for n in (1, 2, 3, 5, 6, 7)
)
_NO_DATA = 0xFFFFFFFF
_AS_BEFORE = 0
_UNFINISHED = 2**64 - 1
_TEXT = 0x20
_BOOLEAN = 0x21
_TIME = 0x44
_NUMBERS = dict(enumerate("bhiqBHIQfd", 1)) | {0x19: "f", 0x1A: "d"}  # as codes of struct and numpy
_SIZES = {code: struct.calcsize(f"<{letter}") for code, letter in _NUMBERS.items()}
_SIZES |= {0: 0, 0x0B: 16, 0x1B: 16, _BOOLEAN: 1, _TIME: 16, 0x08000C: 8, 0x10000D: 16}
_SECONDS_TO_1970 = 2_082_844_800  # from 1904
_CHANNEL = re.compile(rb"/'Measurement'/'(\d{1,9})'")
_DAMAGED = "The file is damaged; get a sound copy."


class _Index(NamedTuple):
    """An object's share of each chunk."""

    code: int
    values: int
    size: int  # bytes


class _Band(NamedTuple):
    """Channels with consecutive numbers that lie side by side in a chunk."""

    channel: int
    channels: int
    values: int
    before: int  # bytes of a chunk
    dtype: np.dtype


@dataclass
class Recording:
    """The samples that one start time holds for. Tiles name channels by their numbers."""

    properties: dict[str, Any] = field(default_factory=dict)  # of the root
    tiles: list[Tile] = field(default_factory=list)
    lengths: dict[int, int] = field(default_factory=lambda: defaultdict(int))  # by channel
    _latest: dict[int, int] = field(default_factory=dict)  # tiles by their first channel

    def add(self, tile: Tile) -> None:
        """Append samples to the tile's channels, lengthening an earlier tile if that fits."""
        numbers = range(tile.channel, tile.channel + tile.channels)
        lengths = [self.lengths[number] for number in numbers]
        if min(lengths) != max(lengths):
            share = tile.dtype.itemsize if tile.interleaved else tile.pitch
            for at, number in enumerate(numbers):
                self.add(tile._replace(channel=number, channels=1, offset=tile.offset + at * share))
            return
        tile = tile._replace(step=lengths[0])
        self.lengths.update(dict.fromkeys(numbers, tile.step + tile.blocks * tile.steps))
        if tile.channel in self._latest and tile.blocks == 1:
            last = self.tiles[self._latest[tile.channel]]
            stride = last.stride if last.blocks > 1 else tile.offset - last.offset
            step = last.step + last.blocks * last.steps
            offset = last.offset + last.blocks * stride
            if tile == last._replace(step=step, offset=offset, blocks=1, stride=tile.stride):
                longer = last._replace(blocks=last.blocks + 1, stride=stride)
                self.tiles[self._latest[tile.channel]] = longer
                return
        self._latest[tile.channel] = len(self.tiles)
        self.tiles.append(tile)


class _Segment(NamedTuple):
    offset: int
    flags: int
    data: int  # the offset of its samples
    end: int  # where it should end, which may be past the end of the file
    is_cut: bool

    @property
    def order(self) -> str:
        return ">" if self.flags & _BIG_ENDIAN else "<"


def recordings(file: File, start_property: str) -> list[Recording]:
    """Walk a file. A new value of `start_property` starts a new recording, as in joined files."""
    found = [Recording()]
    objects = _Objects()
    others: set[bytes] = set()
    for segment in _segments(file):
        changes = objects.update(file, segment)
        stamp = found[-1].properties.get(start_property)
        if found[-1].tiles and stamp is not None and changes.get(start_property, stamp) != stamp:
            found.append(Recording(dict(found[-1].properties)))
        found[-1].properties |= changes
        if segment.flags & _DATA and segment.end > segment.data:
            for tile in _tiles(file, segment, objects.active, others):
                found[-1].add(tile)
    if others:
        name = min(others).decode("utf-8", "replace")
        file.warn(0, f"left out {len(others)} objects that are no fibre channels, as {name!r:.60}.")
    if len(found) > 1 and not found[-1].tiles:
        file.warn(file.size, f"a later {start_property} has no samples after it, and is ignored.")
        found.pop()
    return found


def _segments(file: File) -> Iterator[_Segment]:
    offset = 0
    while offset < file.size or not offset:
        lead_in = file.read(offset, min(_LEAD_IN, file.size - offset))
        problem = "no TDMS segment starts here"
        if len(lead_in) == _LEAD_IN and lead_in.startswith(TAG):
            flags = int.from_bytes(lead_in[4:8], "little")
            size, metadata = struct.unpack_from(
                ">QQ" if flags & _BIG_ENDIAN else "<QQ", lead_in, 12
            )
            data = offset + _LEAD_IN + metadata
            end = file.size if size == _UNFINISHED else offset + _LEAD_IN + size
            problem = "" if data <= min(end, file.size) else "the segment's metadata is cut short"
        if problem and not offset:
            raise file.error(0, f"{problem}. {_DAMAGED}")
        if problem:
            file.warn(offset, f"{problem}. Skipped the last {file.size - offset} bytes.")
            return
        is_cut = size == _UNFINISHED or end > file.size
        if is_cut:
            file.warn(
                offset, "the segment was cut short or never closed. Kept its whole time steps."
            )
        yield _Segment(offset, flags, data, end, is_cut)
        offset = end


class _Objects:
    """The objects of the current segment, in the order of their samples."""

    def __init__(self) -> None:
        self.active: dict[bytes, _Index | None] = {}
        self._known: dict[bytes, _Index] = {}

    def update(self, file: File, segment: _Segment) -> dict[str, Any]:
        """Apply a segment's metadata. Give the properties that it sets on the root."""
        if segment.flags & _DAQMX:
            raise file.error(
                segment.offset, "it holds DAQmx samples, not DAS. Read it with npTDMS."
            )
        if not segment.flags & _METADATA:
            return {}
        if segment.flags & _NEW_LIST:
            self.active = {}
        begin = segment.offset + _LEAD_IN
        try:
            return self._parse(file.read(begin, segment.data - begin), segment.order)
        except (struct.error, KeyError, OverflowError):
            raise file.error(begin, f"the list of objects makes no sense. {_DAMAGED}") from None

    def _parse(self, raw: bytes, order: str) -> dict[str, Any]:
        word, index_at = (struct.Struct(order + form).unpack_from for form in ("I", "IIQ"))
        root: dict[str, Any] = {}
        at = 4
        for _ in range(word(raw, 0)[0]):
            end = at + 4 + word(raw, at)[0]
            path = raw[at + 4 : end]
            (kind,) = word(raw, end)
            at = end + 4
            if kind not in (_NO_DATA, _AS_BEFORE):
                code, _, values = index_at(raw, at)
                if code == _TEXT:
                    (size,) = struct.unpack_from(order + "Q", raw, at + 16)
                    at = at + 24
                else:
                    size = values * _SIZES[code]
                    at = at + 16
                self._known[path] = _Index(code, values, size)
            self.active[path] = None if kind == _NO_DATA else self._known[path]
            (count,) = word(raw, at)
            at = at + 4
            for _ in range(count):
                name, at = _value(raw, at, _TEXT, order)
                value, at = _value(raw, at + 4, word(raw, at)[0], order)
                if path == b"/":
                    root[name] = value
        return root


def _value(raw: bytes, at: int, code: int, order: str) -> tuple[Any, int]:
    """Give a property's value, and the offset after it."""
    if code == _TEXT:
        end = at + 4 + struct.unpack_from(order + "I", raw, at)[0]
        return raw[at + 4 : end].partition(b"\0")[0].decode("utf-8", "replace"), end
    end = at + _SIZES[code]
    if code == _TIME:
        parts = struct.unpack_from("<Qq" if order == "<" else ">qQ", raw, at)
        fraction, seconds = parts if order == "<" else parts[::-1]
        if not 0 < seconds < 2**33:  # zero is a clock that was not set
            return None, end
        micro = (seconds - _SECONDS_TO_1970) * 10**6 + ((fraction * 10**6 + 2**63) >> 64)
        return np.datetime64(micro, "us"), end
    letter = "?" if code == _BOOLEAN else _NUMBERS.get(code)
    return struct.unpack_from(order + letter, raw, at)[0] if letter else raw[at:end], end


def _tiles(
    file: File, segment: _Segment, active: dict[bytes, _Index | None], others: set[bytes]
) -> Iterator[Tile]:
    """Lay out a segment's samples. The paths of objects that are left out go into `others`."""
    stored = {path: index for path, index in active.items() if index and index.size}
    chunk = sum(index.size for index in stored.values())
    if not chunk:
        raise file.error(segment.data, f"these samples belong to no channel. {_DAMAGED}")
    bands = _bands(stored, segment.order, others)
    present = min(segment.end, file.size) - segment.data
    counts = {index.values for index in stored.values()}
    is_matrix = len(counts) == 1 and all(index.code != _TEXT for index in stored.values())
    values = min(counts)
    if segment.flags & _INTERLEAVED and bands:
        if not is_matrix:
            raise file.error(segment.offset, f"interleaved channels differ in length. {_DAMAGED}")
        steps, spare = divmod(present, row := chunk // values)
        if spare and not segment.is_cut:
            file.warn(segment.end - spare, f"skipped {spare} bytes, less than a time step.")
        for band in bands if steps else ():
            offset = segment.data + band.before // values
            yield Tile(band.channel, band.channels, 0, steps, offset, row, True, band.dtype)
        return
    whole, rest = divmod(present, chunk)
    for band in bands if whole else ():
        yield _in_sequence(band, segment.data)._replace(blocks=whole, stride=chunk)
    if not rest or not bands:
        return
    # Silixa's last chunk may be shorter by design, each channel having the same share of it.
    last = segment.data + whole * chunk
    planned = chunk if segment.is_cut and segment.end == file.size else segment.end - last
    if planned < chunk:
        if not is_matrix or planned % (chunk // values):
            file.warn(
                last, f"skipped the last {rest} bytes of the segment: they are no whole chunk."
            )
            return
        short = planned // (chunk // values)
        bands = [
            band._replace(values=short, before=band.before // values * short) for band in bands
        ]
    for band in bands:
        tile = _in_sequence(band, last)
        before_last_channel = band.before + (band.channels - 1) * tile.pitch
        steps = min((rest - before_last_channel) // band.dtype.itemsize, band.values)
        if steps > 0:
            yield tile._replace(steps=steps)


def _in_sequence(band: _Band, chunk: int) -> Tile:
    """Place a band in the chunk at that offset, where channel follows channel."""
    offset = chunk + band.before
    pitch = band.values * band.dtype.itemsize
    return Tile(band.channel, band.channels, 0, band.values, offset, pitch, False, band.dtype)


def _bands(stored: dict[bytes, _Index], order: str, others: set[bytes]) -> list[_Band]:
    found: list[list[Any]] = []  # the first number, the count, the bytes before, the index
    before = 0
    due = None
    for path, index in stored.items():
        match = _CHANNEL.fullmatch(path)
        if match and index.code in _NUMBERS:
            number = int(match[1])
            if (number, index) == due:
                found[-1][1] += 1
            else:
                found.append([number, 1, before, index])
            due = (number + 1, index)
        else:
            others.add(path)
            due = None
        before += index.size
    return [
        _Band(number, count, index.values, before, np.dtype(order + _NUMBERS[index.code]))
        for number, count, before, index in found
    ]
