"""Finding miniSEED 2 and 3 records in bytes. Every offset from a file is checked before use."""

from __future__ import annotations

import numpy as np

from seisxr.kernels.compiling import kernel
from seisxr.kernels.simd import read_word

# The columns of the record table. The rate is RATE_A / RATE_B, or if RATE_B is -32 or -64 the
# bits of a float of that size. Records with equal KEY have the same id, rate and sample type.
OFFSET, LENGTH, DATA, COUNT, START, ENCODING, BIG_ENDIAN, RATE_A, RATE_B, KEY = range(10)
# From its lowest bit up, STATE has the publication version (8 bits), the flags of version 2 (24),
# the timing quality plus one or else 0 (9), and whether there are blockettes that we pass over.
# With extra headers it is negative, and all above the version is a hash of them and the flags.
STATE = 10
COLUMNS = 11

TEXT, INT16, INT24, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2 = 0, 1, 2, 3, 4, 5, 10, 11
NO_BLOCKETTE = 1 << 8  # set in ENCODING if the record did not state one

LOOKAHEAD = 1 << 17  # bytes that must follow a record, unless the file ends, to judge it

# Bytes a sample, by encoding: 0 if it varies or is unknown.
SAMPLE_BYTES = np.zeros(256, np.int64)
SAMPLE_BYTES[[0, 1, 2, 3, 4, 5, 12, 13, 14, 16, 30, 32]] = 1, 2, 3, 4, 4, 8, 3, 2, 2, 2, 2, 2
# The type that each encoding decodes to, named by its plain encoding; -1 if it is unknown.
DECODED_AS = np.full(256, -1, np.int64)
DECODED_AS[[TEXT, INT16, FLOAT64]] = TEXT, INT16, FLOAT64
DECODED_AS[[INT24, INT32, STEIM1, STEIM2, 16, 30, 32]] = INT32
DECODED_AS[[FLOAT32, 12, 13, 14]] = FLOAT32


def _crc_tables() -> np.ndarray:
    tables = np.tile(np.arange(256), (4, 1))
    for row in range(4):
        for _ in range(8 * (row + 1)):
            tables[row] = (tables[row] >> 1) ^ (0x82F63B78 * (tables[row] & 1))
    return tables


_CRC32C = _crc_tables()
_BIG, _LITTLE = np.True_, np.False_  # for each literal, numba would compile a function again


@kernel
def find_records(
    data: np.ndarray, position: int, at_end: bool, check_crc: bool, table: np.ndarray
) -> tuple[int, int]:
    """Fill `table` with the whole records from `position` on, stepping over anything else.

    Returns the number of rows, and where to go on: it stops when the table is full or, unless
    `at_end`, when it needs more of the file.
    """
    size, rows = len(data), 0
    while rows < len(table) and position < size:
        if not at_end and position + LOOKAHEAD > size:
            break
        version, length = _version(data, position), 0
        if version == 2:
            length = _parse_2(data, position, table[rows])
        elif version == 3:
            length = _parse_3(data, position, table[rows])
        end = position + length
        if length and not at_end and end + 64 > size:
            break
        if not length or end > size:
            position += 1
            continue
        if end < size and not _version(data, end):
            # Rubbish follows. If another record starts inside this one, this one was cut short.
            inner = position + 8
            while inner < end and not _version(data, inner):
                inner += 1
            if inner < end:
                position = inner
                continue
        if version == 3 and check_crc:
            if not _crc_matches(data, position, length):
                position += 1
                continue
            table[rows, STATE] = _state_3(data, position)
        table[rows, OFFSET], table[rows, LENGTH] = position, length
        rows, position = rows + 1, end
    return rows, position


@kernel(inner=True, forceinline=True)
def _u16(data: np.ndarray, at: int, big: bool) -> int:
    first, second = np.int64(data[at]), np.int64(data[at + 1])
    return first << 8 | second if big else second << 8 | first


@kernel(inner=True, forceinline=True)
def _is_date(year: int, day: int) -> bool:
    leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    return 1678 <= year <= 2261 and 1 <= day <= 365 + leap


@kernel(inner=True)
def _version(data: np.ndarray, at: int) -> int:
    """Give 2 or 3 if a record's fixed header could start here, and else 0."""
    if at + 40 > len(data):
        return 0
    if data[at] == 77 and data[at + 1] == 83 and data[at + 2] == 3:  # "MS", 3
        clock = data[at + 12] < 24 and data[at + 13] < 60 and data[at + 14] <= 60
        return (
            3
            if clock and _is_date(_u16(data, at + 8, _LITTLE), _u16(data, at + 10, _LITTLE))
            else 0
        )
    quality = data[at + 6]
    if not (quality == 68 or quality == 77 or quality == 81 or quality == 82):  # D, M, Q, R
        return 0
    if at + 48 > len(data) or (data[at + 7] != 32 and data[at + 7] != 0):
        return 0
    for k in range(6):
        if not (48 <= data[at + k] <= 57 or data[at + k] == 32 or data[at + k] == 0):
            return 0
    if data[at + 24] > 23 or data[at + 25] > 59 or data[at + 26] > 60:
        return 0
    return 2 if _byte_order(data, at) >= 0 else 0


@kernel(inner=True)
def _byte_order(data: np.ndarray, at: int) -> int:
    """Give 1 for a big-endian header, 0 for little-endian, and -1 if neither gives a date."""
    big = _is_date(_u16(data, at + 20, _BIG), _u16(data, at + 22, _BIG))
    little = _is_date(_u16(data, at + 20, _LITTLE), _u16(data, at + 22, _LITTLE))
    if big and little:  # as on 1 January 1800 or 2056: the first blockette is near the start
        return 1 if _u16(data, at + 46, _BIG) <= _u16(data, at + 46, _LITTLE) else 0
    return 1 if big else 0 if little else -1


@kernel(inner=True)
def _seconds(data: np.ndarray, at: int, big: bool) -> int:
    """Read year, day, hour, minute and second. Second 60 runs into the next minute."""
    before = _u16(data, at, big) - 1
    days = before * 365 + before // 4 - before // 100 + before // 400 - 719_162
    days += _u16(data, at + 2, big) - 1
    return ((days * 24 + data[at + 4]) * 60 + data[at + 5]) * 60 + data[at + 6]


@kernel(inner=True)
def _parse_2(data: np.ndarray, at: int, row: np.ndarray) -> int:
    big = _byte_order(data, at) == 1
    start = _seconds(data, at + 20, big) * 1_000_000_000 + _u16(data, at + 28, big) * 100_000
    if not data[at + 36] & 2:  # the time correction has not been applied yet
        start += np.int64(np.int32(read_word(data, at + 40, big))) * 100_000
    factor = np.int64(np.int16(_u16(data, at + 32, big)))
    multiplier = np.int64(np.int16(_u16(data, at + 34, big)))
    rate_a = (factor if factor >= 0 else 1) * max(multiplier, 1)
    rate_b = max(-factor, 1) * max(-multiplier, 1)
    length, encoding, data_big = 0, STEIM1 | NO_BLOCKETTE, big
    letter = data[at + 6]
    state = 1 if letter == 82 else 2 if letter == 68 else 3 if letter == 81 else 4  # R, D, Q, M
    state |= (read_word(data, at + 36, _LITTLE) & 0xFFFFFF) << 8
    link, previous = _u16(data, at + 46, big), 47
    while link > previous and at + link + 8 <= len(data) and (not length or link + 8 <= length):
        body = at + link + 4
        kind = _u16(data, at + link, big)
        if kind == 1000 and not length:
            if not 6 <= data[body + 2] <= 24:
                return 0
            encoding, length = np.int64(data[body]), 1 << np.int64(data[body + 2])
            data_big = data[body + 1] == 1 if data[body + 1] <= 1 else big
        elif kind == 1001:
            start += np.int64(np.int8(data[body + 1])) * 1000
            state = state & ~(511 << 32) | (np.int64(data[body]) + 1) << 32
        elif kind == 100 and read_word(data, body, big):
            rate_a, rate_b = read_word(data, body, big), -32
        elif kind != 100 and kind != 1000:
            state |= 1 << 41
        previous, link = link, _u16(data, at + link + 2, big)
    if not length:  # old SEED: the record runs up to the next one, at a power of two
        length = 128
        while at + length < len(data) and not _version(data, at + length):
            length *= 2
            if length > 65536:
                return 0
    offset, count = _u16(data, at + 44, big), _u16(data, at + 30, big)
    if count and offset < 48:
        return 0
    row[DATA], row[COUNT], row[START], row[ENCODING] = offset, count, start, encoding
    row[BIG_ENDIAN], row[RATE_A], row[RATE_B] = data_big, rate_a, rate_b
    row[STATE] = state
    return _finish(data, at + 8, np.int64(12), length, row)


@kernel(inner=True)
def _parse_3(data: np.ndarray, at: int, row: np.ndarray) -> int:
    nanosecond, encoding = read_word(data, at + 4, False), np.int64(data[at + 15])
    id_length = np.int64(data[at + 33])
    offset = 40 + id_length + _u16(data, at + 34, _LITTLE)
    length = offset + read_word(data, at + 36, False)
    if nanosecond > 999_999_999 or length > 1 << 26:
        return 0
    row[DATA], row[COUNT], row[ENCODING] = offset, read_word(data, at + 24, False), encoding
    row[START] = _seconds(data, at + 8, _LITTLE) * 1_000_000_000 + nanosecond
    row[BIG_ENDIAN] = encoding == STEIM1 or encoding == STEIM2
    row[RATE_A] = read_word(data, at + 20, False) << 32 | read_word(data, at + 16, False)
    row[RATE_B] = -64
    return _finish(data, at + 40, min(id_length, len(data) - at - 40), length, row)


@kernel(inner=True)
def _state_3(data: np.ndarray, at: int) -> int:
    """Give the STATE of a record that is known to be whole."""
    flags = np.int64(data[at + 3])
    state = (flags & 1) | (flags >> 1 & 1) << 23 | (flags >> 2 & 1) << 13
    length = _u16(data, at + 34, _LITTLE)
    if length:
        first = at + 40 + np.int64(data[at + 33])
        for k in range(first, first + length):
            state = (state ^ np.int64(data[k])) * 0x100000001B3
        state |= 1 << 55  # becomes the sign
    return state << 8 | np.int64(data[at + 32])


@kernel(inner=True)
def _finish(data: np.ndarray, id_at: int, id_length: int, length: int, row: np.ndarray) -> int:
    """Check that the record has room for its samples, and give it its key."""
    encoding, room = row[ENCODING] & 255, length - row[DATA]
    most = room // max(SAMPLE_BYTES[encoding], 1)
    if encoding == STEIM1 or encoding == STEIM2:
        most = (room // 64 * 15 - 2) * (4 if encoding == STEIM1 else 7)
    if row[COUNT] and row[COUNT] > most:
        return 0
    key = DECODED_AS[encoding] if row[COUNT] else -2
    for k in range(id_length):
        key = (key ^ np.int64(data[id_at + k])) * 0x100000001B3  # FNV-1a; overflow is meant
    row[KEY] = ((key ^ row[RATE_A]) * 0x100000001B3 ^ row[RATE_B]) * 0x100000001B3
    return length


@kernel(inner=True)
def _crc_matches(data: np.ndarray, at: int, length: int) -> bool:
    crc, tables = 0xFFFFFFFF, _CRC32C
    for k in range(0, length - 3, 4):
        crc ^= 0 if k == 28 else read_word(data, at + k, False)  # the sum's own field counts as 0
        low = tables[3, crc & 255] ^ tables[2, crc >> 8 & 255]
        crc = low ^ tables[1, crc >> 16 & 255] ^ tables[0, crc >> 24 & 255]
    for k in range(length - length % 4, length):
        crc = crc >> 8 ^ tables[0, (crc ^ np.int64(data[at + k])) & 255]
    return crc ^ 0xFFFFFFFF == read_word(data, at + 28, False)


@kernel
def find_runs(
    table: np.ndarray,
    rows: np.ndarray,
    period: float,
    runs: np.ndarray,
    spans: np.ndarray,
    states: np.ndarray,
) -> tuple[int, int, int]:
    """Group the `rows` of one stream into runs that are contiguous to half a `period` (ns).

    A run is (start, samples, earliest stamp, latest stamp, first span, first state): its stamps
    are relative to its own grid. A span is (first byte, end byte, first sample): a stretch of the
    file in which every record of this stream belongs to the run. A state is (start, end, STATE,
    first byte) of records that agree in it. Returns how many there are of each.
    """
    run, span, state, previous = -1, -1, -1, -1
    for row in rows:
        offset, error = table[row, OFFSET], 0.0
        if run >= 0:
            error = (table[row, START] - runs[run, 0]) - runs[run, 1] * period
        fresh = run < 0 or abs(error) > period / 2
        if fresh or table[row, STATE] != states[state, 2]:
            state += 1
            states[state, 0] = table[row, START] if fresh else states[state - 1, 1]
            states[state, 2] = table[row, STATE]
            states[state, 3] = offset
        if fresh:
            run, error = run + 1, 0.0
            runs[run, 5] = state
            runs[run, 0], runs[run, 1], runs[run, 4] = table[row, START], 0, span + 1
            runs[run, 2], runs[run, 3] = 0, 0
        else:
            # A span is read whole, so it ends where much else, or any damage, lies between.
            fresh = offset - spans[span, 1] > 8192 or offset - spans[span, 0] >= 1 << 17
            between = previous
            while not fresh and between < row:
                fresh = (
                    table[between, OFFSET] + table[between, LENGTH] != table[between + 1, OFFSET]
                )
                between += 1
        if fresh:
            span += 1
            spans[span, 0], spans[span, 2] = offset, runs[run, 1]
        spans[span, 1] = offset + table[row, LENGTH]
        runs[run, 1] += table[row, COUNT]
        states[state, 1] = runs[run, 0] + np.int64(runs[run, 1] * period + 0.5)
        runs[run, 2], runs[run, 3] = min(runs[run, 2], int(error)), max(runs[run, 3], int(error))
        previous = row
    return run + 1, span + 1, state + 1
