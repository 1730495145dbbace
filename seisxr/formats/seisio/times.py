"""Time matrices: a start and relative gaps in microseconds, or a time for every sample.

SeisIO measures gaps with the sample interval rounded to a microsecond. The same interval is used
here, or segments would start late or early at rates such as 60 Hz.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.seisio.cursor import Cursor
from seisxr.model.channel import Times
from seisxr.model.encoding import parse_fraction
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import to_datetime64
from seisxr.model.time.timeline import Timeline, check_range

_TABLE = ("starts", "sizes", "phases")


def fs_of(times: Times) -> float:
    """Give the rate as it is stored, in Hz."""
    return float(times.rate) if isinstance(times, Timeline) else 0.0


def read_matrix(cursor: Cursor, rows: int) -> Integers:
    """Read a time matrix as its two columns."""
    return cursor.array("i8", 2 * rows).reshape(2, rows)


def to_matrix(times: Times) -> Integers:
    """Give the two columns, with times to the nearest microsecond."""
    if not isinstance(times, Timeline):
        return np.stack([np.arange(1, len(times) + 1), _microseconds(times)])
    if not times.size:
        return np.empty((2, 0), np.int64)
    starts = _microseconds(times.starts)
    gaps = np.diff(starts) - times.sizes[:-1] * _interval(fs_of(times))
    columns = np.stack([times.bounds[:-1] + 1, np.r_[starts[0], gaps]])
    ends_with_gap = len(gaps) and times.sizes[-1] == 1 and gaps[-1]
    return columns if ends_with_gap else np.c_[columns, [times.size, 0]]


def from_matrix(cursor: Cursor, id: str, fs: float, columns: Integers, size: int) -> Times:
    """Give the times of a channel of `size` samples."""
    indices, steps = columns
    if not fs:
        if size and len(steps) != size:
            raise cursor.error(f"{id} is irregular, and has {size} samples but {len(steps)} times")
        for extreme in (steps.min(), steps.max()) if size else ():
            to_datetime64(1000 * int(extreme))
        return 1000 * steps[:size]
    rate = exact_rate(fs)
    if not size:
        return Timeline(rate, [], [])
    if not len(steps):
        cursor.remark(f"{id} has samples but no times. It starts on 1970-01-01.")
        return Timeline.regular(rate, 0, size)
    if len(steps) > 1 and not steps[-1]:  # the closing row
        if indices[-1] != size:
            cursor.remark(f"{id} has {size} samples, but times for {indices[-1]}. All are kept.")
        indices = indices[:-1]
        steps = steps[:-1]
    firsts = [index - 1 for index in indices.tolist()]
    sizes = [stop - first for first, stop in itertools.pairwise([*firsts, size])]
    if firsts[0] or min(sizes) < 0:
        raise cursor.error(f"the gaps of {id} are not in order among its {size} samples")
    interval = _interval(fs)
    pairs = zip(firsts, itertools.accumulate(steps.tolist()), strict=True)
    starts = [1000 * (first * interval + shift) for first, shift in pairs]
    for start, count in zip(starts, sizes, strict=True):
        check_range(rate, start, count)
    return Timeline(rate, starts, sizes).fused()


def exact_form(times: Times, columns: Integers) -> dict[str, Any]:
    """Describe times that their matrix does not give back. For all others, give nothing."""
    if not isinstance(times, Timeline):
        return {"stamps": times} if (times % 1000).any() else {}
    back = from_matrix(Cursor.over(b""), "", fs_of(times), columns, times.size)
    table = {name: getattr(times, name).tolist() for name in _TABLE}
    is_same = all(getattr(back, name).tolist() == values for name, values in table.items())
    return (
        {} if is_same and getattr(back, "rate", 0) == times.rate else {"rate": times.rate, **table}
    )


def refined(found: Times, fs: float, columns: Integers, form: dict[str, Any]) -> Times:
    """Give the times of `exact_form` if they are still those of the matrix, and else `found`."""
    exact: Times
    if "stamps" in form:
        exact = np.asarray(form["stamps"], np.int64).ravel()
    else:
        exact = Timeline.stored(parse_fraction(str(form["rate"])), *(form[name] for name in _TABLE))
    agrees = (fs_of(exact), exact.size) == (fs, found.size)
    return exact if agrees and np.array_equal(to_matrix(exact), columns) else found


def _interval(fs: float) -> int:
    return round(1e6 / fs)


def _microseconds(nanoseconds: Integers) -> Integers:
    return nanoseconds // 1000 + (nanoseconds % 1000 >= 500)
