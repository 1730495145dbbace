"""The index at the end of a file: for each channel, a hash of its id, its span and its object."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Sequence

from seisxr.formats.seisio.channels import Channel
from seisxr.formats.seisio.cursor import counts, encode, packed
from seisxr.model.channel import Times
from seisxr.model.time.timeline import Timeline

_MASK = 2**64 - 1
_JULIA_SEED = 0x71E729FD56419C81
_FACTORS = (0x87C37B91114253D5, 0x4CF5AD432745937F)


def write_footer(objects: Sequence[Sequence[Channel]], offset: int) -> bytes:
    """Index the channels of each object. The footer is to start at `offset`."""
    rows = [(number, c) for number, channels in enumerate(objects, 1) for c in channels]
    spans = [_span(channel.times) for _, channel in rows]
    columns = [packed([julia_hash(channel.attrs["id"]) for _, channel in rows], "u8")]
    columns += [counts(*(span[side] for span in spans)) for side in (0, 1)]
    columns += [counts(*(number for number, _ in rows))]
    return b"".join(columns) + counts(*itertools.accumulate(map(len, columns[:3]), initial=offset))


def julia_hash(text: str) -> int:
    """Hash a string as Julia does."""
    return (murmur3(encode(text), _JULIA_SEED & 0xFFFFFFFF)[1] + _JULIA_SEED) & _MASK


def murmur3(data: bytes, seed: int) -> tuple[int, int]:
    """Give the two words of MurmurHash3, x64 128."""
    first = second = seed
    whole = len(data) // 16
    (c1, c2) = _FACTORS
    words = struct.iter_unpack("<2Q", data.ljust(16 * whole + 16, b"\0"))
    for number, (low, high) in enumerate(words):
        first ^= _rotated(low * c1, 31) * c2 & _MASK
        if number < whole:
            first = ((_rotated(first, 27) + second) * 5 + 0x52DCE729) & _MASK
        second ^= _rotated(high * c2, 33) * c1 & _MASK
        if number < whole:
            second = ((_rotated(second, 31) + first) * 5 + 0x38495AB5) & _MASK
    first, second = _crossed(first ^ len(data), second ^ len(data))
    return _crossed(_mixed(first), _mixed(second))


def _rotated(word: int, bits: int) -> int:
    word &= _MASK
    return (word << bits | word >> 64 - bits) & _MASK


def _crossed(first: int, second: int) -> tuple[int, int]:
    return (first + second) & _MASK, (first + 2 * second) & _MASK


def _mixed(word: int) -> int:
    for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        word = (word ^ word >> 33) * factor & _MASK
    return word ^ word >> 33


def _span(times: Times) -> tuple[int, int]:
    """Give the first time, and the time one interval past the last, in microseconds."""
    if not times.size:
        return 0, 0
    if isinstance(times, Timeline):
        first = times.starts.min()
        last = times.times(slice(None), times.sizes).max()
    else:
        first = times.min()
        last = times.max()
    return (int(first) + 500) // 1000, (int(last) + 500) // 1000
