"""A table of the times at which a characteristic function, such as STA/LTA, is high."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.model.channel import is_lazy, label_of, timeline_of
from seisxr.model.computing import compute_in_order
from seisxr.model.containers import arrays_of, ids_of
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.graphs import new_array
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Integers, Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import check_number, float_dtype, time_axis

# A run of samples at or above `off`: where it starts and stops, where it first reaches `on`, and
# its highest value.
_RUN = np.dtype(
    [(name, np.int64) for name in ("channel", "first", "stop", "onset", "at")] + [("peak", float)]
)
_NEVER = np.iinfo(np.int64).max
_BATCH = 1 << 20  # samples that are searched at once


def triggers(data: Any, on: float, off: float) -> pd.DataFrame:
    """List the stretches in which the samples, such as those from `sta_lta`, are high.

    A trigger starts at the first sample that reaches `on`, and ends at the last before one falls
    below `off`. A gap or NaN ends it too. Lazy data is computed now, chunk by chunk.

    Parameters
    ----------
    on, off : float
        The thresholds. `off` is at most `on`.

    Returns
    -------
    pandas.DataFrame
        One row a trigger, in order of time: ``channel`` (its position), ``id``, ``start``,
        ``end``, the ``duration`` between them in seconds, the ``peak`` value and ``peak_time``.

    Examples
    --------
    >>> ratio = sx.channel([1, 2, 4, 6, 2, 1, 2, 1], id="XX.A..HHZ", fs=1)
    >>> ratio.seis.triggers(3, 1.5)[["id", "start", "duration", "peak"]]
              id               start  duration  peak
    0  XX.A..HHZ 1970-01-01 00:00:02       2.0   6.0
    """
    check_number("on", on, -math.inf)
    check_number("off", off, -math.inf)
    if off > on:
        raise SeisValueError(f"off ({off}) must not be above on ({on}).")
    arrays = arrays_of(data)
    if wide := [da for da in arrays if da.ndim > 2]:
        raise SeisTypeError(f"triggers takes channels and nodal arrays, not one on {wide[0].dims}.")
    timelines = [timeline_of(da) for da in arrays]
    pairs = list(zip(arrays, timelines, strict=True))
    if irregular := [label_of(da) for da, timeline in pairs if timeline is None and da.size]:
        warn(f"triggers left out what is not regularly sampled: {listed(irregular)}.")
    found = [_search(da, timeline, float(on), float(off)) for da, timeline in pairs]
    found = compute_in_order(found, axis=1)
    tables, count = [_table(np.empty(0, _RUN), None, [], 0)], 0
    for (da, timeline), runs in zip(pairs, found, strict=True):
        ids = ids_of(da)
        if timeline is not None and runs.size:
            tables.append(
                _table(_joined(np.concatenate(runs.ravel()), timeline), timeline, ids, count)
            )
        count += len(ids)
    return pd.concat(tables).sort_values(["start", "channel"], kind="stable", ignore_index=True)


def _search(da: xr.DataArray, timeline: Timeline | None, on: float, off: float) -> Any:
    """Give an array of objects, with the runs of each chunk."""
    if timeline is None or not da.size:
        return np.empty(0, object)
    float_dtype(da)  # refuses samples that are not real
    data = da.data[None] if da.ndim == 1 else da.data.T if time_axis(da) == 0 else da.data
    find = partial(_block_runs, on=on, off=off)
    if not is_lazy(data):
        return find(data, 0, 0, timeline.bounds)
    from dask.base import tokenize
    from dask.task_spec import Task, TaskRef

    name, tasks = f"triggers-{tokenize(data.name, timeline.bounds, on, off)}", {}
    channels, times = (np.cumsum([0, *sizes]).tolist() for sizes in data.chunks)
    for i, j in np.ndindex(data.numblocks):
        bounds = timeline.bounds[slice(*timeline.bounds.searchsorted(times[j : j + 2]))]
        block = TaskRef((data.name, i, j))
        tasks[name, i, j] = Task((name, i, j), find, block, channels[i], times[j], bounds)
    return new_array(name, tasks, [(1,) * count for count in data.numblocks], object, [data])


def _block_runs(
    block: np.ndarray, channel: int, position: int, bounds: Integers, *, on: float, off: float
) -> np.ndarray:
    step, found = max(_BATCH // max(len(block), 1), 1), [np.empty(0, _RUN)]
    for first in range(0, block.shape[1], step):
        runs = _runs(block[:, first : first + step], bounds - (position + first), on, off)
        runs["channel"] += channel
        for name in ("first", "stop", "at"):
            runs[name] += position + first
        runs["onset"][runs["onset"] != _NEVER] += position + first
        found.append(runs)
    boxed = np.empty((1, 1), object)
    boxed[0, 0] = np.concatenate(found)
    return boxed


def _runs(block: np.ndarray, bounds: Integers, on: float, off: float) -> np.ndarray:
    """Find the runs that reach `on`, or that may go on beyond the block."""
    length, samples = block.shape[1], block.ravel()
    is_high = samples >= np.float64(off)
    goes_on = np.r_[False, is_high[:-1] & is_high[1:], False]
    goes_on[:-1].reshape(block.shape)[:, np.r_[0, bounds[(bounds > 0) & (bounds < length)]]] = False
    firsts, lasts = np.flatnonzero(is_high & ~goes_on[:-1]), np.flatnonzero(is_high & ~goes_on[1:])
    # Only samples that reach `on` can be a peak. A run at an edge gets one more, to stand for it.
    at_edge = firsts[(firsts % length == 0) | (lasts % length == length - 1)]
    places = np.sort(np.r_[np.flatnonzero(samples >= np.float64(on)), at_edge], kind="stable")
    if not len(places):
        return np.empty(0, _RUN)
    run, (channels, at) = firsts.searchsorted(places, "right") - 1, np.divmod(places, length)
    values, heads = samples[places].astype(float), np.flatnonzero(np.diff(run, prepend=-1))
    extent = (firsts[run] % length, lasts[run] % length + 1)
    return _reduced(heads, channels, *extent, np.where(values >= on, at, _NEVER), at, values)


def _reduced(heads: Integers, *columns: np.ndarray) -> np.ndarray:
    """Make one run of the rows from each of `heads` up to the next."""
    channel, first, stop, onset, at, peak = columns
    runs = np.empty(len(heads), _RUN)
    runs["channel"], runs["first"] = channel[heads], first[heads]
    runs["stop"], runs["peak"] = (np.maximum.reduceat(column, heads) for column in (stop, peak))
    is_peak = peak == runs["peak"].repeat(np.diff(heads, append=len(peak)))
    runs["at"] = np.minimum.reduceat(np.where(is_peak, at, _NEVER), heads)
    runs["onset"] = np.minimum.reduceat(onset, heads)
    return runs


def _joined(runs: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Join the runs that only the edge of a block divides, and keep those that reach `on`."""
    runs = runs[np.lexsort((runs["first"], runs["channel"]))]
    is_head = np.isin(runs["first"], timeline.bounds) | (np.diff(runs["channel"], prepend=-1) != 0)
    is_head[1:] |= runs["first"][1:] != runs["stop"][:-1]
    runs = _reduced(np.flatnonzero(is_head), *(runs[name] for name in _RUN.names or ()))
    return runs[runs["onset"] != _NEVER]


def _table(runs: np.ndarray, timeline: Timeline | None, ids: list[str], first: int) -> pd.DataFrame:
    start, end, at = (
        positions if timeline is None else timeline.labels(positions)
        for positions in (runs["onset"], runs["stop"] - 1, runs["at"])
    )
    columns: dict[str, Any] = {"channel": first + runs["channel"]}
    columns["id"] = pd.array(np.array(ids, object)[runs["channel"]], "str")
    columns |= {"start": start.astype("M8[ns]"), "end": end.astype("M8[ns]")}
    columns |= {"duration": (end - start) / SECOND, "peak": runs["peak"]}
    return pd.DataFrame(columns | {"peak_time": at.astype("M8[ns]")})
