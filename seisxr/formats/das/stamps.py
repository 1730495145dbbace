"""From stored time stamps to runs without a gap."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.contract import File
from seisxr.formats.das.fibre import Run
from seisxr.model.errors import SeisValueError
from seisxr.model.time.rates import exact_rate, simplest_between
from seisxr.model.time.syntax import LATEST, SECOND

_PLACE = "the time stamps"
_MICROSECOND = 1000  # no interrogator's stamps are better than this
_STALE = 0.01  # a stated rate that is off by this share was not updated after resampling
_FEW_RUNS = 64


def nanoseconds(file: File, stored: np.ndarray, unit: int, rows: int) -> Integers:
    """Convert the stamps of `rows` rows, counted in `unit` ns since 1970.

    The result is shorter if the last rows have no stamp, as in a file that was never finished.
    """
    stored = stored.ravel()
    if len(stored) > rows:
        file.warn(_PLACE, f"there are {len(stored)}, for {rows} rows of samples. Used the first.")
        stored = stored[:rows]
    if len(stored) and not stored[-1]:
        stored = np.trim_zeros(stored, "b")
    if not len(stored) or not 0 <= float(stored.min()) <= float(stored.max()) < LATEST / unit / 1.1:
        raise file.error(_PLACE, "they are missing, or are no times. Get a sound copy.")
    if len(stored) < rows:
        file.warn(_PLACE, f"left out the last {rows - len(stored)} rows, which have none.")
    if stored.dtype.kind == "f":
        return np.rint(stored.astype(float) * (unit / _MICROSECOND)).astype(np.int64) * _MICROSECOND
    return stored.astype(np.int64, copy=False) * unit


def runs(file: File, stamps: Integers, rate: Fraction | None) -> list[Run]:
    """Cut a stamp for each sample at the gaps. The stated `rate` holds if the stamps allow it."""
    if rate:
        found = list(on_grid(stamps, rate, most=1))
        if found[0].size == len(stamps):
            return found
    measured = measured_rate(stamps, rate)
    if rate and abs(measured / rate - 1) > _STALE:
        cause = f"they give {float(measured):.8g} Hz, and the header {float(rate):.8g} Hz."
        file.warn(_PLACE, f"{cause} Used the stamps.")
        rate = None
    return all_runs(stamps, rate or measured)


def measured_rate(stamps: Integers, stated: Fraction | None, jitter: int = 0) -> Fraction:
    """Give the mean rate of the stamps, leaving out the gaps; `stated` if it is the same."""
    steps = np.diff(stamps)
    forward = steps[steps > 0]
    if not len(forward):
        if stated and len(stamps) == 1:
            return stated
        raise SeisValueError("its time stamps give no sampling rate. Get a sound copy.")
    typical = int(np.quantile(forward, 0.5, method="lower"))
    usual = steps[np.abs(steps - typical) <= max(typical // 2, jitter)]
    span, slack = int(usual.sum()), _MICROSECOND * (len(steps) - len(usual) + 1)
    if span <= slack:
        raise SeisValueError("its time stamps do not advance. Get a sound copy.")
    slowest, fastest = (Fraction(len(usual) * SECOND, span + change) for change in (slack, -slack))
    if stated and slowest <= stated <= fastest:
        return stated
    return exact_rate(simplest_between(slowest, fastest))


def all_runs(stamps: Integers, rate: Fraction, jitter: int = 0) -> list[Run]:
    """Cut stamps wherever one is off the grid by over half a step, or over `jitter` ns if given."""
    most = max(len(stamps) // 8, _FEW_RUNS)
    found = list(on_grid(stamps, rate, jitter, most=most))
    if found[-1].first + found[-1].size < len(stamps):
        raise SeisValueError(
            f"its time stamps break over {most} times, and fit no regular rate. Get a sound copy."
        )
    return found


def on_grid(stamps: Integers, rate: Fraction, jitter: int = 0, *, most: int) -> Iterator[Run]:
    """Yield the first runs. Each stamp is held against its run's grid, so errors cannot add up."""
    period, head, reach = float(SECOND / rate), 0, len(stamps)
    while head < len(stamps) and most:
        ahead = stamps[head : head + reach]
        errors = (ahead - ahead[0]) - period * np.arange(len(ahead))
        is_off = np.abs(errors) > (jitter or period / 2)
        size = int(is_off.argmax()) or len(ahead)
        if size == reach and head + size < len(stamps):
            reach *= 4
            continue
        drift = (round(errors[:size].min()), round(errors[:size].max()))
        yield Run(int(ahead[0]), rate, size, head, drift, jitter)
        head, reach, most = head + size, 2 * size, most - 1
