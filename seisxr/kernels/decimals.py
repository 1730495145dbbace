"""Decimal text to the nearest float64. What cannot be proved right is left to the caller."""

from __future__ import annotations

import math

import numpy as np

from seisxr.kernels.compiling import kernel

_LEAST, _MOST = -307, 289  # powers of ten that keep 19 digits among the normal floats
_DIGITS = 19  # as many as always fit 64 bits
_EXACT_TENS = np.array([float(10**power) for power in range(23)])

_U = np.uint64
_ZERO, _ONE, _TEN, _HALF_WORD = _U(0), _U(1), _U(10), _U(32)
_LOW_HALF, _FULL, _WHOLE_LIMIT = _U(2**32 - 1), _U(2**64 - 1), _U(2**53)
_PLUS, _MINUS, _DIGIT_0, _DIGIT_9 = b"+-09"
_A, _D, _F, _N = b"adfn"
_LOWER_CASE = 32


def _powers_of_ten() -> tuple[np.ndarray, np.ndarray]:
    """Give the top 128 bits of each power, rounded down, and the power of two that scales them."""
    words, scales = [], []
    for power in range(_LEAST, _MOST + 1):
        whole = (10 ** max(power, 0) << 1200) // 10 ** max(-power, 0)
        extra = whole.bit_length() - 128
        words.append(divmod(whole >> extra, 2**64))
        scales.append(extra - 1200)
    return np.array(words, np.uint64), np.array(scales)


_WORDS, _SCALES = _powers_of_ten()


@kernel(inner=True)
def byte_at(data: np.ndarray, position: int) -> int:
    """Give a byte, or a line end beyond the last one."""
    return np.int64(data[_U(position)]) if position < len(data) else 10


@kernel(inner=True)
def parse_decimal(data: np.ndarray, position: int, point: int) -> tuple[float, int]:
    """Give the number at `position` and where it ends, or an end of -1.

    `point` is the decimal mark; e, d and f start an exponent. Besides what is no number, it
    declines near ties, the ends of the range, and integers too long for a float64.
    """
    byte = byte_at(data, position)
    sign = -1.0 if byte == _MINUS else 1.0
    position += byte == _MINUS or byte == _PLUS
    digits, kept, seen, power = _ZERO, 0, 0, 0
    has_point = is_cut = False
    while True:
        byte = byte_at(data, position)
        if _DIGIT_0 <= byte <= _DIGIT_9:
            seen += 1
            if kept < _DIGITS:
                digits = digits * _TEN + _U(byte - _DIGIT_0)
                kept += digits != _ZERO
                power -= has_point
            else:
                is_cut |= byte != _DIGIT_0
                power += not has_point
        elif byte == point and not has_point:
            has_point = True
        else:
            break
        position += 1
    if not seen:
        is_nan = not has_point and byte | _LOWER_CASE == _N
        is_nan &= byte_at(data, position + 1) | _LOWER_CASE == _A
        is_nan &= byte_at(data, position + 2) | _LOWER_CASE == _N
        return np.nan, position + 3 if is_nan else -1
    if _D <= byte | _LOWER_CASE <= _F:
        byte = byte_at(data, position + 1)
        position += 1 + (byte == _MINUS or byte == _PLUS)
        first, exponent = position, 0
        while _DIGIT_0 <= byte_at(data, position) <= _DIGIT_9 and position - first < 5:
            exponent = 10 * exponent + byte_at(data, position) - _DIGIT_0
            position += 1
        if position == first or position - first == 5:
            return 0.0, -1
        power += -exponent if byte == _MINUS else exponent
    elif not has_point and digits >= _WHOLE_LIMIT:
        return 0.0, -1
    if digits <= _WHOLE_LIMIT and -22 <= power <= 22:  # two exact floats, and so one rounding
        value = np.float64(np.int64(digits))
        value = value / _EXACT_TENS[-power] if power < 0 else value * _EXACT_TENS[power]
        return sign * value, position
    if digits == _ZERO or not _LEAST <= power <= _MOST:
        return 0.0, -1
    value = _nearest(digits, power)
    if value < 0 or (is_cut and value != _nearest(digits + _ONE, power)):
        return 0.0, -1
    return sign * value, position


@kernel(inner=True)
def _nearest(digits: int, power: int) -> float:
    """Round ``digits * 10**power``, or give -1 if it is too near a tie (Eisel and Lemire)."""
    row, shift = power - _LEAST, 0
    for step in (32, 16, 8, 4, 2, 1):
        if digits >> _U(64 - step) == _ZERO:
            digits <<= _U(step)
            shift += step
    high, low = _multiply(digits, _WORDS[row, 0])
    carry = _multiply(digits, _WORDS[row, 1])[0]
    low += carry
    high += _U(low < carry)
    # The true product lies from (high, low) to less than two units of `low` above it.
    spare = _U(10) + (high >> _U(63))
    rest, half = high & ((_ONE << spare) - _ONE), _ONE << (spare - _ONE)
    if (rest == half and low == _ZERO) or (rest == half - _ONE and low >= _FULL - _ONE):
        return -1.0
    rounded = np.int64((high >> spare) + _U(rest >= half))
    return math.ldexp(np.float64(rounded), np.int64(spare) + 128 + _SCALES[row] - shift)


@kernel(inner=True)
def _multiply(first: int, second: int) -> tuple[int, int]:
    """Give the high and the low word of a 128-bit product."""
    a, b, c, d = first >> _HALF_WORD, first & _LOW_HALF, second >> _HALF_WORD, second & _LOW_HALF
    middle = a * d + (b * d >> _HALF_WORD)
    other = b * c + (middle & _LOW_HALF)
    return a * c + (middle >> _HALF_WORD) + (other >> _HALF_WORD), first * second
