"""A table of the times at which a characteristic function, such as STA/LTA, is high."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from seisxr.chunked.pieces import Integers
from seisxr.chunked.reduce import map_chunks
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.ids import split_id
from seisxr.model.record import Record
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import check_count, check_number, float_dtype
from seisxr.processing.select import ids_of

# A run of samples at or above `off`: where it starts and stops, where it first reaches `on`, and
# its highest value.
_RUN = np.dtype(
    [(name, np.int64) for name in ("channel", "first", "stop", "onset", "at")] + [("peak", float)]
)
_NEVER = np.iinfo(np.int64).max
_BATCH = 1 << 20  # samples that are searched at once


def triggers(
    records: Sequence[Record], on: float, off: float, stations: int | None = None
) -> pd.DataFrame:
    """List the stretches in which the samples, such as those from `sta_lta`, are high.

    A trigger starts at the first sample that reaches `on`, and ends at the last before one falls
    below `off`. A gap or NaN ends it too. Lazy data is computed now, chunk by chunk.

    Parameters
    ----------
    on, off : float
        The thresholds. `off` is at most `on`.
    stations : int, optional
        List only the times at which so many stations trigger together. Triggers belong together
        if each overlaps one before it. The channels of one ``NET.STA`` count as one station.

    Returns
    -------
    pandas.DataFrame
        One row a trigger, in order of time: ``channel`` (its position), ``id``, ``start``,
        ``end``, the ``duration`` between them in seconds, the ``peak`` value and ``peak_time``.
        With `stations`, one row a coincidence: ``start``, ``end``, ``duration``, ``peak`` and
        ``peak_time`` of all its triggers, the count of ``stations``, and lists of their ``ids``
        and ``onsets``, earliest first.

    Examples
    --------
    >>> ratio = sx.channel([1, 2, 4, 6, 2, 1, 2, 1], id="XX.A..HHZ", fs=1)
    >>> ratio.seis.triggers(3, 1.5)[["id", "start", "duration", "peak"]]
              id               start  duration  peak
    0  XX.A..HHZ 1970-01-01 00:00:02       2.0   6.0
    >>> network = sx.SeisData([ratio, ratio.seis.update(id="XX.B..HHZ")])
    >>> network.seis.triggers(3, 1.5, stations=2).ids.tolist()
    [['XX.A..HHZ', 'XX.B..HHZ']]
    """
    check_number("on", on, -math.inf)
    check_number("off", off, -math.inf)
    if stations is not None:
        check_count("stations", stations, 1)
    if off > on:
        raise SeisValueError(f"off ({off}) must not be above on ({on}).")
    for record in records:
        if record.ndim > 2:
            raise SeisTypeError(
                f"triggers takes channels and nodal arrays, not one on {record.dims}."
            )
    irregular = [record.label for record in records if record.timeline is None and record.size]
    if irregular:
        warn(f"triggers left out what is not regularly sampled: {listed(irregular)}.")
    searched = []
    count = 0
    for record in records:
        if record.timeline is not None and record.size:
            float_dtype(record)  # refuses samples that are not real
            searched.append((record, record.timeline, count))
        count += record.width
    finders = [partial(_block_runs, t.bounds, float(on), float(off)) for _, t, _ in searched]
    found = map_chunks(finders, [record.samples for record, _, _ in searched])
    tables = [_table(np.empty(0, _RUN), None, [], 0)]
    for (record, timeline, first), chunks in zip(searched, found, strict=True):
        runs = _joined(np.concatenate([own for row in chunks for own in row]), timeline)
        tables.append(_table(runs, timeline, ids_of([record]), first))
    table = pd.concat(tables).sort_values(["start", "channel"], kind="stable", ignore_index=True)
    return table if stations is None else _coincidences(table, stations)


def station_of(id: str) -> tuple[str, ...]:
    """Give the network and station of an id. An id of another form is a station by itself."""
    return (split_id(id) or (id,))[:2]


def _coincidences(table: pd.DataFrame, least: int) -> pd.DataFrame:
    """Give a row for each chain of triggers on enough stations."""
    table = table.sort_values(["start", "end", "id"], kind="stable", ignore_index=True)
    starts = table["start"].to_numpy().view(np.int64).tolist()
    ends = table["end"].to_numpy().view(np.int64).tolist()
    ids = table["id"].tolist()
    peaks = table["peak"].tolist()
    channels = [id or f"#{position}" for id, position in zip(ids, table["channel"], strict=True)]
    stations = {channel: station_of(channel) for channel in set(channels)}
    rows = []
    covered = -_NEVER
    for first in range(len(table)):
        members = _chain(first, starts, ends, channels)
        count = len({stations[channels[member]] for member in members})
        last = max(members, key=ends.__getitem__)
        # A chain that ends no later than the one before is only its tail.
        if count >= least and ends[last] > covered:
            covered = ends[last]
            highest = max(members, key=peaks.__getitem__)
            own = [ids[member] for member in members]
            onsets = [np.datetime64(starts[member], "ns") for member in members]
            rows.append((first, last, highest, count, own, onsets))
    found = pd.DataFrame(rows, columns=["first", "last", "highest", "stations", "ids", "onsets"])

    def taken(column: str, which: str) -> np.ndarray:
        return table[column].to_numpy()[found[which].to_numpy(np.int64)]

    result = pd.DataFrame({"start": taken("start", "first"), "end": taken("end", "last")})
    return result.assign(
        duration=(result["end"] - result["start"]) / np.timedelta64(1, "s"),
        peak=taken("peak", "highest"),
        peak_time=taken("peak_time", "highest"),
        stations=found["stations"].astype(np.int64),
        ids=found["ids"],
        onsets=found["onsets"],
    )


def _chain(first: int, starts: list[int], ends: list[int], channels: list[str]) -> list[int]:
    """List a trigger and those that follow without a pause. A channel gives only its first."""
    members = {channels[first]: first}
    end = ends[first]
    for later in range(first + 1, len(starts)):
        if starts[later] > end:
            break
        if channels[later] not in members:
            members[channels[later]] = later
            end = max(end, ends[later])
    return list(members.values())


def _block_runs(
    bounds: Integers, on: float, off: float, block: np.ndarray, position: int, columns: slice
) -> np.ndarray:
    step = max(_BATCH // block.shape[1], 1)
    found = [np.empty(0, _RUN)]
    for first in range(0, len(block), step):
        runs = _runs(block[first : first + step].T, bounds - (position + first), on, off)
        runs["channel"] += columns.start
        for name in ("first", "stop", "at"):
            runs[name] += position + first
        runs["onset"][runs["onset"] != _NEVER] += position + first
        found.append(runs)
    return np.concatenate(found)


def _runs(block: np.ndarray, bounds: Integers, on: float, off: float) -> np.ndarray:
    """Find the runs that reach `on`, or that may go on beyond the block."""
    length = block.shape[1]
    samples = block.ravel()
    is_high = samples >= np.float64(off)
    goes_on = np.r_[False, is_high[:-1] & is_high[1:], False]
    goes_on[:-1].reshape(block.shape)[:, np.r_[0, bounds[(bounds > 0) & (bounds < length)]]] = False
    firsts = np.flatnonzero(is_high & ~goes_on[:-1])
    lasts = np.flatnonzero(is_high & ~goes_on[1:])
    # Only samples that reach `on` can be a peak. A run at an edge gets one more, to stand for it.
    at_edge = firsts[(firsts % length == 0) | (lasts % length == length - 1)]
    places = np.sort(np.r_[np.flatnonzero(samples >= np.float64(on)), at_edge], kind="stable")
    if not len(places):
        return np.empty(0, _RUN)
    run = firsts.searchsorted(places, "right") - 1
    (channels, at) = np.divmod(places, length)
    values = samples[places].astype(float)
    heads = np.flatnonzero(np.diff(run, prepend=-1))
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
