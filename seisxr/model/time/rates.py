"""Exact sampling rates, recovered from the floating-point numbers that stand for them."""

from __future__ import annotations

import math
import numbers
from fractions import Fraction
from functools import lru_cache

import numpy as np

from seisxr.model.errors import SeisValueError

# One sample in 30 years, and one a nanosecond: beyond these, times overflow or repeat.
_SLOWEST = 1e-9
_FASTEST = 1e9


def exact_rate(fs: float | Fraction) -> Fraction:
    """Give the simplest fraction that rounds to `fs` (Hz): 1/10 for 0.1, 1/3 for 1 / 3."""
    if not isinstance(fs, numbers.Real) or not _SLOWEST <= fs <= _FASTEST:  # type: ignore[operator]
        raise SeisValueError(f"A sampling rate must be from 1e-9 to 1e9 Hz, not {fs!r}.")
    if isinstance(fs, Fraction):
        return fs
    return _recover(float(fs), single=isinstance(fs, np.float32))


def rate_from_interval(seconds: float | np.floating) -> Fraction:
    """Give the rate (Hz) of a stored sample interval; pass a float32 as `numpy.float32`."""
    if not 1 / _FASTEST <= seconds <= 1 / _SLOWEST:
        raise SeisValueError(f"A sample interval must be from 1e-9 to 1e9 s, not {seconds}.")
    return 1 / _recover(float(seconds), single=isinstance(seconds, np.float32))


def simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """Give the fraction with the smallest terms in ``[low, high]``, for ``0 < low <= high``."""
    whole = math.ceil(low)
    if whole <= high:
        return Fraction(whole)
    whole -= 1
    return whole + 1 / simplest_between(1 / (high - whole), 1 / (low - whole))


@lru_cache(maxsize=1024)
def _recover(value: float, *, single: bool) -> Fraction:
    exact = Fraction(value)
    step = Fraction(float(np.spacing(np.float32(value) if single else value)))
    # Some writers cut the last bit instead of rounding it, so a round value may be a step off.
    round_value = simplest_between(exact - step, exact + step)
    if min(round_value.as_integer_ratio()) == 1 and max(round_value.as_integer_ratio()) <= 100_000:
        return round_value
    simplest = simplest_between(exact - step / 2, exact + step / 2)
    # A short decimal, such as 99.99, is what a person typed, even if another fraction is simpler.
    typed = Fraction(f"{value:.{5 if single else 12}g}")
    return typed if abs(typed - exact) < step / 2 else simplest
