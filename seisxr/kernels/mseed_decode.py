"""Decoding the samples of miniSEED records that `mseed_scan` has found and checked."""

from __future__ import annotations

import numpy as np

from seisxr.kernels.compiling import kernel
from seisxr.kernels.mseed_scan import (
    BIG_ENDIAN,
    COUNT,
    DATA,
    ENCODING,
    INT24,
    KEY,
    LENGTH,
    OFFSET,
    SAMPLE_BYTES,
    STEIM1,
    STEIM2,
)
from seisxr.kernels.simd import read_word, unpack_fields

# What became of each record. A mismatch is a last sample that differs from its check value.
UNUSED, DECODED, MISMATCH, BROKEN, LEGACY = range(5)


def _steim_tables() -> tuple[np.ndarray, np.ndarray]:
    """Give the shifts and the count of differences for each kind of Steim word.

    The row is 32 for Steim-2, plus 16 if big-endian, plus 4 times the word's code, plus its own
    top two bits. An invalid word has a count so large that the record fails.
    """
    layouts = {(0, 1): [(4, 8)] * 4, (0, 2): [(2, 16)] * 4, (0, 3): [(1, 32)] * 4}
    layouts |= {(1, 1): [(4, 8)] * 4, (1, 2): [(0, 0), (1, 30), (2, 15), (3, 10)]}
    layouts |= {(1, 3): [(5, 6), (6, 5), (7, 4), (0, 0)]}
    shifts, counts = np.zeros((2, 2, 4, 4, 2, 8), np.int32), np.zeros((2, 2, 4, 4), np.int64)
    for (level, code), words in layouts.items():
        for top, (count, bits) in enumerate(words):
            counts[level, :, code, top] = count or 1 << 40
            for big in (0, 1):
                # Whole bytes and half words keep their order in the file in both byte orders.
                places = range(count) if not big and bits in (8, 16) else range(count)[::-1]
                shifts[level, big, code, top, 0, :count] = [32 - bits * (p + 1) for p in places]
                shifts[level, big, code, top, 1, :count] = 32 - bits
    return shifts.ravel(), counts.ravel()


_SHIFTS, _COUNTS = _steim_tables()


def decode_records(
    data: np.ndarray, table: np.ndarray, key: int, position: int, out: np.ndarray
) -> tuple[int, np.ndarray]:
    """Decode the records with `key` into `out`, with the first sample at `position`.

    What falls outside `out` is not stored, and a record that lies wholly outside is not decoded.
    Returns the position after the last record, and what became of each.
    """
    raw, status = out.view(np.uint8), np.empty(len(table), np.uint8)
    words = raw[: len(raw) // 4 * 4].view(np.int32)
    is_steim = table[:, ENCODING] & 254 == STEIM1
    differences = np.empty(table[:, COUNT].max(initial=0, where=is_steim) + 128, np.int32)
    arrays = (raw, words, out.itemsize, _SHIFTS, differences, status)
    return _decode_records(data, table, key, position, *arrays), status


@kernel
def _decode_records(
    data: np.ndarray,
    table: np.ndarray,
    key: int,
    position: int,
    out: np.ndarray,
    words: np.ndarray,
    width: int,
    shifts: np.ndarray,
    differences: np.ndarray,
    status: np.ndarray,
) -> int:
    """`out` and `words` are the same samples, `width` bytes wide, as bytes and as int32."""
    size = len(out) // width
    for row in range(len(table)):
        status[row] = UNUSED
        if table[row, KEY] != key:
            continue
        count, encoding = table[row, COUNT], table[row, ENCODING] & 255
        at, big = table[row, OFFSET] + table[row, DATA], table[row, BIG_ENDIAN] != 0
        first, stop = max(-position, 0), min(count, size - position)
        if first >= stop:
            pass
        elif encoding == STEIM1 or encoding == STEIM2:
            frames = (table[row, LENGTH] - table[row, DATA]) // 64
            kind = 32 * (encoding == STEIM2) + 16 * big
            status[row] = BROKEN
            if _unpack_steim(data, at, frames, big, kind, shifts, count, differences):
                whole = first == 0 and stop == count
                samples = words[position : position + count] if whole else differences[:count]
                last = _integrate(read_word(data, at + 4, big), differences, samples)
                status[row] = DECODED if last == read_word(data, at + 8, big) else MISMATCH
                if not whole:
                    for k in range(first, stop):
                        words[position + k] = differences[k]
        elif encoding == INT24:
            for k in range(first, stop):
                word = read_word(data, at + 3 * k - 1, big)  # with the byte before, to drop
                words[position + k] = np.int32(word << 8 if big else word) >> 8
            status[row] = DECODED
        elif SAMPLE_BYTES[encoding] == width and encoding < STEIM1:
            source, target = data[at + first * width :], out[(position + first) * width :]
            flip = np.uint64(width - 1 if big else 0)
            for k in range((stop - first) * width):
                target[np.uint64(k)] = source[np.uint64(k) ^ flip]
            status[row] = DECODED
        else:
            status[row] = LEGACY
        position += count
    return position


@kernel(inner=True)
def _unpack_steim(
    data: np.ndarray,
    at: int,
    frames: int,
    big: bool,
    kind: int,
    shifts: np.ndarray,
    count: int,
    differences: np.ndarray,
) -> bool:
    """Unpack at least `count` differences, with no branch on the kind of a word."""
    filled = 0
    for frame in range(frames):
        base = at + 64 * frame
        codes = read_word(data, base, big)
        if frame == 0:
            codes &= 0x03FFFFFF  # the first and last sample stand here, not differences
        for number in range(1, 16):
            word = read_word(data, base + 4 * number, big)
            row = kind + ((codes >> (30 - 2 * number) & 3) << 2) + (word >> 30)
            unpack_fields(np.uint32(word), shifts, row, differences, filled)
            filled += _COUNTS[np.uint64(row)]
            if filled >= count:
                return filled < 1 << 40
    return False


@kernel(inner=True)
def _integrate(first: int, differences: np.ndarray, samples: np.ndarray) -> int:
    """Sum up from the `first` sample, and give the last as an unsigned word."""
    value = first - differences[0]  # that difference is from the record before
    for k in range(len(samples)):
        value += differences[k]
        samples[k] = value
    return value & 0xFFFFFFFF
