"""Finding and decoding the channel blocks of Win32: one second of one channel each."""

from __future__ import annotations

import numpy as np

from seisxr.kernels.compiling import kernel

# The columns of the table of blocks. The key is organisation, network and channel number;
# the time counts hundredths of a second since 1970 on the file's clock.
KEY, TIME, COUNT, OFFSET, LENGTH = range(5)
COLUMNS = 5

_FILE_HEADER, _SECOND_HEADER, _BLOCK_HEADER = 4, 16, 10


@kernel(inner=True)
def _half(data: np.ndarray, at: int) -> int:
    return np.int64(data[at]) << 8 | np.int64(data[at + 1])


@kernel(inner=True)
def _word(data: np.ndarray, at: int) -> int:
    return _half(data, at) << 16 | _half(data, at + 2)


@kernel(inner=True)
def _decimal(data: np.ndarray, at: int) -> int:
    byte = np.int64(data[at])
    return (byte >> 4) * 10 + (byte & 15)


@kernel(inner=True)
def _time_at(data: np.ndarray, at: int) -> int:
    """Give the time of the second whose header is here, or -1 if none is."""
    if at + _SECOND_HEADER > len(data) or _word(data, at + 8) != 10:
        return -1
    for i in range(8):
        if data[at + i] >> 4 > 9 or data[at + i] & 15 > 9:
            return -1
    year = 100 * _decimal(data, at) + _decimal(data, at + 1)
    month, day = _decimal(data, at + 2), _decimal(data, at + 3)
    hour, minute, second = _decimal(data, at + 4), _decimal(data, at + 5), _decimal(data, at + 6)
    if not (1970 <= year < 2200 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 62):
        return -1
    days = _days(year, month)
    if not 1 <= day <= _days(year + month // 12, month % 12 + 1) - days:
        return -1
    seconds = (((days + day - 1) * 24 + hour) * 60 + minute) * 60 + second
    return seconds * 100 + _decimal(data, at + 7)


@kernel(inner=True)
def _days(year: int, month: int) -> int:
    """Count the days from 1970 to the first of a month."""
    if month < 3:  # a year that starts in March ends with its leap day
        year, month = year - 1, month + 12
    leaps = year // 4 - year // 100 + year // 400
    return 365 * year + leaps + (153 * (month - 3) + 2) // 5 - 719_468


@kernel(inner=True)
def _length_at(data: np.ndarray, at: int, end: int) -> int:
    """Give the length of the channel block here, or 0 if no sound one ends by `end`."""
    if at + _BLOCK_HEADER > end:
        return 0
    word = _half(data, at + 4)
    width, count = word >> 12, word & 0xFFF
    length = _BLOCK_HEADER + (width * (count - 1) if width else count // 2)
    return length if width <= 4 and count > 0 and at + length <= end else 0


@kernel
def find_blocks(data: np.ndarray, table: np.ndarray) -> tuple[int, int, int]:
    """List channel blocks in `table`, as far as it has room.

    Returns their number, the bytes skipped, and the offset of the first of those. A second whose
    blocks do not fill it exactly is skipped whole, unless the file ends inside it.
    """
    rows, skipped, first_skipped = 0, 0, len(data)
    at = np.int64(_FILE_HEADER)  # a bare constant would have each helper compiled twice
    while at < len(data):
        begin, time = at, _time_at(data, at)
        if time >= 0:
            end = at + _SECOND_HEADER + _word(data, at + 12)
            at, before = at + _SECOND_HEADER, rows
            while _time_at(data, at) < 0:
                length = _length_at(data, at, min(end, len(data)))
                if not length:
                    break
                if rows < len(table):
                    table[rows, KEY], table[rows, TIME] = _word(data, at), time
                    table[rows, COUNT] = _half(data, at + 4) & 0xFFF
                    table[rows, OFFSET], table[rows, LENGTH] = at, length
                rows, at = rows + 1, at + length
            if at == end:
                continue
            if end > len(data):
                first_skipped = min(first_skipped, at)
                begin = at
            else:
                rows = before
        elif _time_at(data, at + _FILE_HEADER) >= 0 and _word(data, at) == 0:
            at += _FILE_HEADER  # files that were put end to end
            continue
        while at < len(data) and _time_at(data, at) < 0:
            at += 1
        skipped, first_skipped = skipped + at - begin, min(first_skipped, begin)
    return rows, skipped, first_skipped


@kernel
def decode_blocks(data: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> bool:
    """Decode the block at each offset into a row of `out`. False if one does not fit its row."""
    count = out.shape[1]
    for row in range(len(offsets)):
        at = offsets[row]
        if at < 0 or not _length_at(data, at, len(data)):
            return False
        word = _half(data, at + 4)
        if word & 0xFFF != count:
            return False
        width, value = word >> 12, _word(data, at + 6)  # storing as int32 wraps it to its sign
        out[row, 0] = value
        at += _BLOCK_HEADER
        for i in range(count - 1):
            if width == 0:
                step = np.int64(data[at + (i >> 1)]) >> (4 - 4 * (i & 1)) & 15
                value += (step ^ 8) - 8
            else:
                step = (np.int64(data[at + i * width]) ^ 128) - 128
                for byte in range(1, width):
                    step = step << 8 | np.int64(data[at + i * width + byte])
                value += step
            out[row, i + 1] = value
    return True
