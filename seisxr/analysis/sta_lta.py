"""STA/LTA: the ratio of a short-term to a long-term average of energy."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from seisxr.analysis.framing import map_frames, sample_count, seconds_of
from seisxr.kernels.threads import run_all
from seisxr.model.channel import label_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import recalibrated
from seisxr.model.graphs import STATISTIC, new_array
from seisxr.model.notes import call_text
from seisxr.model.time.timeline import Integers, Timeline
from seisxr.processing.chunks import chunk_edges, cut, make_pieces, map_pieces, segment_pieces
from seisxr.processing.operation import float_dtype, regular_timeline, time_axis, unchanged
from seisxr.processing.windows import Duration

Sizes = tuple[int, int]  # samples in the short and in the long average

_BATCH = 1 << 17  # samples that are worked on together
_WIDTH = 16  # channels that fill a cache line


def sta_lta(
    da: xr.DataArray,
    short: Duration,
    long: Duration,
    *,
    method: Literal["classic", "recursive"] = "classic",
) -> xr.DataArray:
    """Give the ratio of a short-term to a long-term average of the squared samples.

    Both averages end at the sample itself. Remove the mean, or filter, first. `triggers` lists
    where the ratio is high.

    Parameters
    ----------
    short, long : float or timedelta
        Seconds in each average, rounded to whole samples.
    method : {"classic", "recursive"}, default "classic"
        Plain means over the two windows, or means that forget exponentially.

    Returns
    -------
    Same type as the input
        With ``units`` "1". It is 0 until a segment has filled the long window, and where there
        is no energy. NaN samples stay NaN and act as gaps.

    Examples
    --------
    >>> sx.channel([1, 1, 1, 1, 3, 1], fs=1).seis.sta_lta(1, 4).values.round(2)
    array([0.  , 0.  , 0.  , 1.  , 3.  , 0.33], dtype=float32)
    """
    if method not in ("classic", "recursive"):
        raise SeisValueError(f"method is 'classic' or 'recursive', not {method!r}.")
    seconds = float(seconds_of("short", short)), float(seconds_of("long", long))
    if seconds[0] >= seconds[1]:
        raise SeisValueError(f"short ({seconds[0]:g} s) must be below long ({seconds[1]:g} s).")
    timeline = regular_timeline(da, "sta_lta")
    if timeline is None:
        return unchanged(da)
    few = sample_count("short", short, da, timeline.rate)
    sizes = few, sample_count("long", long, da, timeline.rate, least=few + 1)
    if timeline.sizes.max() < sizes[1]:
        warn(f"No segment of {label_of(da)} fills the long window of sta_lta, so the ratio is 0.")
        sizes = (min(few, timeline.size), min(sizes[1], timeline.size + 1))
    axis, dtype = time_axis(da), float_dtype(da)
    if method == "classic":
        edges = chunk_edges(da.data, axis, least=sizes[1])
        pieces = segment_pieces(timeline, edges, sizes[1] - 1)
        pieces["n_src"] = pieces["skip"] + pieces["n_dst"]  # it never looks ahead
        data = map_pieces(partial(_classic, sizes=sizes), da.data, axis, pieces, edges, dtype)
    else:
        data = _recursive_ratio(da.data, axis, timeline, sizes, dtype)
    call, fields = call_text("sta_lta", *seconds, method=method), {"units": "1", "resp": None}
    return recalibrated(da, data, call, "took the STA/LTA ratio", gain=1.0, **fields)


def _columns(block: np.ndarray, length: int) -> list[slice]:
    width = max(_BATCH // max(length, 1), 1 if block.flags.f_contiguous else _WIDTH)
    return [slice(first, first + width) for first in range(0, block.shape[1], width)]


def _rows(samples: np.ndarray) -> np.ndarray:
    """Give a float64 (channel, time) copy for a kernel to overwrite."""
    return np.array(samples.T, np.float64, order="C")


def _classic(block: np.ndarray, pieces: np.ndarray, out: np.ndarray, *, sizes: Sizes) -> None:
    from seisxr.kernels.averages import classic

    def work(job: tuple[int, int, int, int, slice]) -> None:
        src, skip, dst, size, columns = job
        rows = _rows(block[src - skip : src + size, columns])
        # A window longer than the samples never fills, however long it is.
        short, long = (min(count, rows.shape[1] + 1) for count in sizes)
        classic(rows, short, long, np.empty((2, long + 1)))
        out[dst : dst + size, columns] = rows[:, skip:].T

    jobs, step = [], max(_BATCH // min(block.shape[1], _WIDTH), 8 * sizes[1])
    for src, skip, dst, size in pieces[["src", "skip", "dst", "n_dst"]].tolist():
        for first in range(0, size, step):
            part = (src + skip + first, min(skip + first, sizes[1] - 1), dst + first)
            count = min(step, size - first)
            jobs += [(*part, count, columns) for columns in _columns(block, count)]
    run_all(work, jobs, out.size)


def _recursive_ratio(data: Any, axis: int, timeline: Timeline, sizes: Sizes, dtype: Any) -> Any:
    """As for `running_sum`, a first pass finds the state in which each chunk starts."""
    edges = chunk_edges(data, axis)
    segments, offsets, counts = cut(timeline.bounds, edges)
    dst = timeline.bounds[segments] + offsets
    chunk = edges.searchsorted(dst, side="right") - 1
    pieces = make_pieces(src=dst, n_src=counts, dst=dst, n_dst=counts, offset=offsets, chunk=chunk)
    states = _starting_states(data, axis, pieces, edges, sizes) if len(edges) > 2 else None
    return map_pieces(partial(_recursive, sizes=sizes), data, axis, pieces, edges, dtype, states)


def _starting_states(
    data: Any, axis: int, pieces: np.ndarray, edges: Integers, sizes: Sizes
) -> Any:
    from dask.task_spec import Task, TaskRef

    last = pieces[pieces["dst"].searchsorted(edges[1:]) - 1]
    last["dst"] = np.arange(len(last))
    rows, kernel = np.arange(len(edges)), partial(_final_state, sizes=sizes)
    tails = map_frames(kernel, data, axis, last, rows, 3, np.float64).rechunk({-2: -1})
    name, tasks = f"{STATISTIC}-{tails.name}", {}
    carry = partial(_carry, axis=axis, last=last, sizes=sizes)
    for index in np.ndindex(tails.numblocks[:-2]):
        key = (name, *index[:axis], 0, *index[axis:])
        tasks[key] = Task(key, carry, TaskRef((tails.name, *index, 0, 0)))
    chunks = (*data.chunks[:axis], (3 * len(last),), *data.chunks[axis + 1 :])
    return new_array(name, tasks, chunks, np.float64, [tails])


def _carry(tails: np.ndarray, *, axis: int, last: np.ndarray, sizes: Sizes) -> np.ndarray:
    """Turn the states that chunks reach from rest into those that they start in."""
    states = np.zeros_like(tails)
    for chunk, (count, offset) in enumerate(last[["n_dst", "offset"]][:-1].tolist()):
        kept = [*((1 - 1 / size) ** count for size in sizes), 1]
        goes_on = (tails[..., chunk, 2:] == count) & (offset > 0)
        states[..., chunk + 1, :] = tails[..., chunk, :] + goes_on * states[..., chunk, :] * kept
    return np.moveaxis(states.reshape(*states.shape[:-2], -1), -1, axis)


def _final_state(block: np.ndarray, pieces: np.ndarray, out: np.ndarray, *, sizes: Sizes) -> None:
    for columns in _columns(block, len(block)):
        _advance(block[:, columns], out[columns, 0], sizes, None)


def _recursive(
    block: np.ndarray,
    pieces: np.ndarray,
    out: np.ndarray,
    states: np.ndarray | None = None,
    *,
    sizes: Sizes,
) -> None:
    def work(job: tuple[tuple[int, ...], slice]) -> None:
        (src, dst, size, offset, chunk), columns = job
        samples = block[src : src + size, columns]
        state = np.zeros((samples.shape[1], 3))
        if offset and states is not None:
            state += states[3 * chunk : 3 * chunk + 3, columns].T
        _advance(samples, state, sizes, out[dst : dst + size, columns])

    rows = pieces[["src", "dst", "n_dst", "offset", "chunk"]].tolist()
    run_all(work, [(row, columns) for row in rows for columns in _columns(block, row[2])], out.size)


def _advance(samples: np.ndarray, state: np.ndarray, sizes: Sizes, out: np.ndarray | None) -> None:
    from seisxr.kernels.averages import recursive

    step = max(_BATCH // samples.shape[1], 1)
    for first in range(0, len(samples), step):
        rows = _rows(samples[first : first + step])
        recursive(rows, *sizes, state)
        if out is not None:
            out[first : first + step] = rows.T
