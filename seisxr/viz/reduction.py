"""Reducing samples to what a screen can show, chunk by chunk.

Time is cut into columns. Consecutive samples in one column are a *run*, of which only the least
and the greatest are kept, so that a spike of one sample still shows.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from seisxr.chunked.pieces import Integers, spread
from seisxr.chunked.plan import Plan
from seisxr.chunked.reduce import map_chunks
from seisxr.model.channel import Times, times_of
from seisxr.model.errors import warn
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.processing.operation import float_dtype

Span = tuple[int, int]  # the first and the last time, in ns

_LINE_COLUMNS = 2400  # closer together than a line is wide, on a whole page
_FEW = 4  # samples a column, up to which a line goes through every one


@dataclass(frozen=True)
class Reduced:
    """The runs of one array, for each group of neighbouring channels."""

    label: str
    times: Times
    firsts: Integers  # the position of each run's first sample
    columns: Integers  # the column of each run
    groups: Integers  # the first channel of each group
    samples: Plan
    extremes: np.ndarray  # shape (run, group, 2); empty until `computed`

    def line(self, group: int = 0) -> tuple[Integers, np.ndarray]:
        """Give the times (ns) and values of a line through every extreme, with NaN in the gaps."""
        lasts = np.r_[self.firsts[1:], self.times.size] - 1
        kept = np.c_[np.ones(len(lasts), bool), lasts > self.firsts].ravel()
        positions = np.c_[self.firsts, lasts].ravel()[kept]
        values = self.extremes[:, group].ravel()[kept]
        if not isinstance(self.times, Timeline):
            return self.times[positions], values
        times = self.times.labels(positions)
        gaps = np.flatnonzero(np.isin(positions, self.times.bounds[1:]))
        return np.insert(times, gaps, times[gaps]), np.insert(values, gaps, np.nan)

    def cells(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the least and the greatest values, by group and column. NaN marks no data."""
        order = self.columns.argsort(kind="stable")
        used, firsts = np.unique(self.columns[order], return_index=True)
        cells = np.full((count, len(self.groups), 2), np.nan)
        cells[used] = _joined(self.extremes[order], firsts, 0)
        return cells[..., 0].T, cells[..., 1].T


def column_edges(times: Times, span: Span, most: int) -> Integers:
    """Cut a span into at most `most` columns. Each is a whole number of sample periods wide."""
    length = span[1] - span[0]
    period = float(times.period) if isinstance(times, Timeline) else max(length / (most - 1), 2)
    slots = math.floor(length / period + 0.5) + 1
    width = -(-slots // most)
    steps = np.arange(-(-slots // width) + 1) * width - 0.5
    edges = span[0] + np.floor(steps * period).astype(np.int64)
    edges[-1] = max(edges[-1], span[1] + 1)
    return edges


def even_groups(count: int, most: int) -> Integers:
    """Give the first member of each of at most `most` groups. Only the last may be smaller."""
    return np.arange(0, count, -(-count // most))


def for_lines(da: xr.DataArray, span: Span, columns: int = _LINE_COLUMNS) -> Reduced:
    """Reduce each channel of an array by itself, or not at all if it has few samples."""
    times = times_of(da)
    groups = np.arange(da.size // times.size)
    if times.size <= _FEW * columns:
        return _reduce(da, times, np.arange(times.size), np.arange(times.size), groups)
    return for_image(da, column_edges(times, span, columns), groups)


def for_image(da: xr.DataArray, edges: Integers, groups: Integers) -> Reduced:
    """Reduce an array to the columns between `edges`, which hold all of it."""
    times = times_of(da)
    if isinstance(times, Timeline):
        first, last = (edges.searchsorted(t, "right") - 1 for t in (times.starts, times.ends))
        segments = np.repeat(np.arange(len(first)), last - first + 1)
        columns = spread(first, last - first + 1)
        firsts = times.bounds[segments] + times.count_before(edges[columns], segments)
        filled = np.diff(firsts, append=times.size) > 0
        firsts = firsts[filled]
        columns = columns[filled]
    else:
        firsts = np.arange(len(times))
        columns = edges.searchsorted(times, "right") - 1
    fresh = np.diff(columns, prepend=-1) != 0
    return _reduce(da, times, firsts[fresh], columns[fresh], groups)


def computed(items: Sequence[Reduced]) -> list[Reduced]:
    """Find the extremes of all, in one graph."""
    functions = [functools.partial(_extremes, item.firsts, item.groups) for item in items]
    done = []
    for item, chunks in zip(items, map_chunks(functions, [i.samples for i in items]), strict=True):
        extremes = np.concatenate([np.concatenate(row, axis=1) for row in chunks])
        # Chunks have split some runs and groups.
        cuts = [(item.firsts, item.samples.edges), (item.groups, item.samples.column_edges)]
        for axis, (firsts, edges) in enumerate(cuts):
            extremes = _joined(extremes, np.union1d(firsts, edges).searchsorted(firsts), axis)
        extremes = extremes.astype(np.float64)
        infinite = np.isinf(extremes)
        if infinite.any():
            warn(f"{item.label} has infinite samples, which the plot leaves out.")
            extremes[infinite] = np.nan
        done.append(dataclasses.replace(item, extremes=extremes))
    return done


def midline(values: np.ndarray) -> np.ndarray:
    """Average neighbours: the median of least and greatest values in turn could be either."""
    means = (values[1:] + values[:-1]) / 2
    return means if np.isfinite(means).any() else values


def _reduce(
    da: xr.DataArray, times: Times, firsts: Integers, columns: Integers, groups: Integers
) -> Reduced:
    record = Record.of(da)
    float_dtype(record)  # refuses samples that are not real
    return Reduced(record.label, times, firsts, columns, groups, record.samples, np.empty(0))


def _within(firsts: Integers, start: int, stop: int) -> Integers:
    """Give the runs that lie from `start` up to `stop`, counted from there."""
    return np.append(
        0, firsts[firsts.searchsorted(start, "right") : firsts.searchsorted(stop)] - start
    )


def _extremes(
    firsts: Integers, groups: Integers, rows: np.ndarray, position: int, columns: slice
) -> np.ndarray:
    firsts = _within(firsts, position, position + len(rows))
    groups = _within(groups, columns.start, columns.stop)
    pairs = np.empty((len(firsts), len(groups), 2), rows.dtype)
    for side, function in enumerate((np.fmin, np.fmax)):
        if len(firsts) == len(rows):
            by_run = rows
        elif rows.shape[1] > 1 and rows.strides[0] > rows.strides[1]:
            # Across rows, reduceat is twenty times slower than this.
            by_run = np.array([function.reduce(run) for run in np.split(rows, firsts[1:])])
        else:
            by_run = function.reduceat(rows, firsts)
        pairs[..., side] = function.reduceat(by_run, groups, axis=1)
    return pairs


def _joined(pairs: np.ndarray, firsts: Integers, axis: int) -> np.ndarray:
    if len(firsts) == pairs.shape[axis]:
        return pairs
    least = np.fmin.reduceat(pairs[..., 0], firsts, axis)
    return np.stack([least, np.fmax.reduceat(pairs[..., 1], firsts, axis)], axis=-1)
