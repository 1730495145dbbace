"""From stored time stamps to runs without a gap."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.contract import File
from seisxr.formats.das.fibre import Run
from seisxr.model.errors import SeisValueError
from seisxr.model.time.inference import infer_timeline, second_rate
from seisxr.model.time.rates import exact_rate, simplest_between
from seisxr.model.time.syntax import LATEST, SECOND
from seisxr.model.time.timeline import Timeline

_PLACE = "the time stamps"
_MICROSECOND = 1000  # no interrogator's stamps are better than this
_STALE = 0.01  # a stated rate that is off by this share was not updated after resampling
_FEW_RUNS = 64
_SECONDS = {"day": Fraction(86_400), "hour": Fraction(3600), "minute": Fraction(60)}
_SECONDS |= dict.fromkeys(("second", "s"), Fraction(1))
_SECONDS |= dict.fromkeys(("millisecond", "ms"), Fraction(1, 10**3))
_SECONDS |= dict.fromkeys(("microsecond", "us"), Fraction(1, 10**6))
_SECONDS |= dict.fromkeys(("nanosecond", "ns"), Fraction(1, 10**9))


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
    span = int(usual.sum())
    slack = _MICROSECOND * (len(steps) - len(usual) + 1)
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
    period = float(SECOND / rate)
    head = 0
    reach = len(stamps)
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
        head = head + size
        reach = 2 * size
        most = most - 1


def seconds_in(unit: str) -> Fraction:
    """Give the length of a unit of time, such as "milliseconds"."""
    unit = unit.removeprefix("1 ")  # as Pint writes a quantity
    seconds = _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))
    if seconds is None:
        raise SeisValueError(f"the unit of time {unit!r:.40} is not known. Change it to seconds.")
    return seconds


def scaled(values: np.ndarray, unit: Fraction | int, start: int = 0) -> Integers:
    """Convert times that count in `unit` ns from `start`."""
    if values.dtype.kind not in "iuf" or not values.size:
        raise SeisValueError("its times are missing, or are no numbers. Get a sound copy.")
    if not float(np.abs(values.astype(float)).max()) * float(unit) + abs(start) < LATEST:
        raise SeisValueError("its times are out of range. Get a sound copy.")
    whole = values.astype(np.int64)
    fraction = np.rint((values - whole) * float(unit)) if values.dtype.kind == "f" else 0
    return start + whole * int(unit) + np.asarray(fraction, np.int64)


def nanoseconds_of(times: np.ndarray, unit: Fraction | int = SECOND) -> Integers:
    """Convert NumPy's times or durations, or numbers that count in `unit` ns."""
    if times.dtype.kind in "Mm":
        return scaled(times.astype(f"{times.dtype.kind}8[ns]").view(np.int64), 1)
    return scaled(times, unit)


def labelled_timeline(labels: Integers) -> Timeline:
    """Give the segments of exact times (ns), as a library keeps one for each sample."""
    timeline = infer_timeline(labels)
    if timeline is None or second_rate(labels, timeline):
        raise SeisValueError("its times have no single sampling rate. Resample or split it first.")
    return timeline


def labelled_runs(labels: np.ndarray, rows: int) -> list[Run]:
    """Cut exact times (ns) of `rows` rows at the gaps."""
    if labels.shape != (rows,):
        raise SeisValueError(f"it has {labels.size} times for {rows} rows. Get a sound copy.")
    return runs_of(labelled_timeline(scaled(labels, 1)))


def runs_of(timeline: Timeline) -> list[Run]:
    """Give each segment as a run."""
    columns = (timeline.starts.tolist(), timeline.sizes.tolist(), timeline.bounds.tolist())
    return [
        Run(start, timeline.rate, size, first) for start, size, first in zip(*columns, strict=False)
    ]
