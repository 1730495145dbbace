"""Lines of samples in their usual spellings. Any other line is left to the caller."""

from __future__ import annotations

import numpy as np

from seisxr.kernels.compiling import kernel
from seisxr.kernels.decimals import byte_at, parse_decimal

_TAB, _FEED, _RETURN, _SPACE, _QUOTE, _COMMA, _SEMICOLON, _NUMBER_SIGN = b'\t\n\r ",;#'
_PLUS, _MINUS, _POINT, _SLASH, _COLON, _DIGIT_0, _T, _Z = b"+-./:0TZ"

_FIRST_YEAR, _LAST_YEAR = 1678, 2261
_MONTHS = np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="datetime64[M]")
_MONTH_STARTS = _MONTHS.astype("datetime64[D]").astype(np.int64)


@kernel
def parse_list(
    data: np.ndarray, position: int, point: int, values: np.ndarray, count: int
) -> tuple[int, int]:
    """Append lines of any number of values to the `count` that `values` holds.

    Returns the start of the first line that was not read, and the new count.
    """
    line, before = position, count
    while position < len(data):
        byte = byte_at(data, position)
        if _ends_line(byte):
            position += 1
            line, before = position, count
        elif _separates(byte):
            position += 1
        else:
            value, position = parse_decimal(data, position, point)
            if position < 0 or count == len(values):
                return line, before
            position += byte_at(data, position) == _COMMA
            byte = byte_at(data, position)
            if not (_separates(byte) or _ends_line(byte)):
                return line, before
            values[count] = value
            count += 1
    return len(data), count


@kernel
def parse_table(
    data: np.ndarray,
    position: int,
    point: int,
    delimiter: int,
    columns: tuple[int, int, int],
    values: np.ndarray,
    stamps: np.ndarray,
    count: int,
) -> tuple[int, int]:
    """As `parse_list`, for lines of one sample each.

    `columns` is how many there are, that of the time (or -1), and that of the value.
    """
    width, time_column, value_column = columns
    while position < len(data) and count < min(len(values), len(stamps)):
        if _ends_line(byte_at(data, position)):
            position += 1
            continue
        line = position
        position = _skip_blanks(data, position, delimiter)
        for column in range(width):
            is_quoted = byte_at(data, position) == _QUOTE
            position += is_quoted
            if column == value_column:
                values[count], position = parse_decimal(data, position, point)
            elif column == time_column:
                stamps[count], position = _parse_stamp(data, position)
            else:
                position = _skip_word(data, position, delimiter)
            if position < 0 or (is_quoted and byte_at(data, position) != _QUOTE):
                return line, count
            end = position + is_quoted
            position = _skip_blanks(data, end, delimiter)
            if byte_at(data, position) == delimiter:
                position = _skip_blanks(data, position + 1, delimiter)
            elif column < width - 1 and (delimiter != _SPACE or position == end):
                return line, count
        if not _ends_line(byte_at(data, position)):
            return line, count
        count += 1
    return min(position, len(data)), count


@kernel
def find_segments(
    stamps: np.ndarray, is_missing: np.ndarray, period: float, table: np.ndarray
) -> int:
    """Cut rows where one is missing, or over half a `period` (ns) off its segment's grid.

    `table`, zeros with as many rows as `stamps`, gets a row a segment: first row, size, and how
    early and how late its stamps are (ns). Returns the number of segments.
    """
    last, is_open = -1, False
    for row in range(len(stamps)):
        if is_missing[row]:
            is_open = False
            continue
        error = 0.0
        if is_open:
            head = table[last, 0]
            error = (stamps[row] - stamps[head]) - (row - head) * period
        if not is_open or abs(error) > period / 2:
            last, is_open, error = last + 1, True, 0.0
            table[last, 0] = row
        table[last, 1] += 1
        table[last, 2] = min(table[last, 2], np.int64(error))
        table[last, 3] = max(table[last, 3], np.int64(error))
    return last + 1


@kernel(inner=True)
def _parse_stamp(data: np.ndarray, at: int) -> tuple[int, int]:
    """Give the time (ns) of YYYY-MM-DDThh:mm:ss[.fraction][zone] and its end, or an end of -1."""
    century, year = _pair(data, at), _pair(data, at + 2)
    month, day = _pair(data, at + 5), _pair(data, at + 8)
    hour, minute, second = _pair(data, at + 11), _pair(data, at + 14), _pair(data, at + 17)
    dash, middle = byte_at(data, at + 4), byte_at(data, at + 10)
    year += 100 * century
    if not (
        (dash == _MINUS or dash == _SLASH)
        and byte_at(data, at + 7) == dash
        and (middle == _T or middle == _SPACE)
        and byte_at(data, at + 13) == _COLON
        and byte_at(data, at + 16) == _COLON
        and _FIRST_YEAR <= year <= _LAST_YEAR
        and 1 <= month <= 12
        and hour < 24
        and max(minute, second) < 60
    ):
        return 0, -1
    month += 12 * (year - _FIRST_YEAR) - 1
    days = _MONTH_STARTS[month] + day - 1
    if day < 1 or days >= _MONTH_STARTS[month + 1]:
        return 0, -1
    at += 19
    fraction, weight = 0, 1_000_000_000
    if byte_at(data, at) == _POINT and _digit(data, at + 1) < 10:
        at += 1
        while _digit(data, at) < 10:
            weight //= 10
            fraction += weight * _digit(data, at)
            at += 1
    zone = byte_at(data, at)
    if zone == _PLUS or zone == _MINUS:
        end = at + 5 + (byte_at(data, at + 3) == _COLON)
        hours, minutes = _pair(data, at + 1), _pair(data, end - 2)
        if hours >= 24 or minutes >= 60:
            return 0, -1
        minute += (60 * hours + minutes) * (1 if zone == _MINUS else -1)
        at = end
    seconds = ((days * 24 + hour) * 60 + minute) * 60 + second
    return seconds * 1_000_000_000 + fraction, at + (zone == _Z)


@kernel(inner=True)
def _digit(data: np.ndarray, position: int) -> int:
    """Give a digit, or a number too large for any part of a time."""
    digit = byte_at(data, position) - _DIGIT_0
    return digit if 0 <= digit <= 9 else 10_000


@kernel(inner=True)
def _pair(data: np.ndarray, position: int) -> int:
    return 10 * _digit(data, position) + _digit(data, position + 1)


@kernel(inner=True)
def _skip_blanks(data: np.ndarray, position: int, delimiter: int) -> int:
    byte = byte_at(data, position)
    while byte == _SPACE or (byte == _TAB and delimiter != _TAB):
        position += 1
        byte = byte_at(data, position)
    return position


@kernel(inner=True)
def _skip_word(data: np.ndarray, position: int, delimiter: int) -> int:
    """Step over ASCII text. A number sign may start a comment, so it stops there too."""
    byte = byte_at(data, position)
    while _NUMBER_SIGN < byte < 127 and byte != delimiter:
        position += 1
        byte = byte_at(data, position)
    return position


@kernel(inner=True)
def _ends_line(byte: int) -> bool:
    return byte == _FEED or byte == _RETURN


@kernel(inner=True)
def _separates(byte: int) -> bool:
    return byte == _SPACE or byte == _TAB or byte == _SEMICOLON
