"""The combinator for running state: sums that carry over chunk edges, and restart at gaps.

One pass finds what each chunk adds. That small table gives every chunk its starting value, so
the second pass is parallel and memory stays flat.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from seisxr.model.graphs import STATISTIC, new_array
from seisxr.model.time.timeline import Integers, Timeline
from seisxr.processing.chunks import chunk_edges, make_pieces, map_pieces, segment_pieces


def running_sum(data: Any, axis: int, timeline: Timeline, dtype: Any, scale: float = 1.0) -> Any:
    """Give `scale` times the sum so far within each segment. NaN stays NaN and acts as a gap."""
    edges = chunk_edges(data, axis, least=1)
    pieces = segment_pieces(timeline, edges)
    chunk = edges.searchsorted(pieces["dst"], side="right") - 1
    pieces = make_pieces(**{name: pieces[name] for name in pieces.dtype.names or ()}, chunk=chunk)
    starts = _starting_values(data, axis, pieces, edges) if len(edges) > 2 else None
    return map_pieces(partial(_running_sum, scale=scale), data, axis, pieces, edges, dtype, starts)


def _starting_values(data: Any, axis: int, pieces: np.ndarray, edges: Integers) -> Any:
    from dask.task_spec import Task, TaskRef

    last = pieces[pieces["dst"].searchsorted(edges[1:]) - 1]
    rows = 2 * np.arange(len(edges))
    last["dst"], last["n_dst"] = rows[:-1], 2
    tails = map_pieces(_tail, data, axis, last, rows, np.float64)
    name, tasks = f"{STATISTIC}-{tails.name}", {}
    for index in np.ndindex(*(1 if i == axis else n for i, n in enumerate(tails.numblocks))):
        keys = [(tails.name, *index[:axis], i, *index[axis + 1 :]) for i in range(len(last))]
        tasks[name, *index] = Task((name, *index), _carry, axis, *map(TaskRef, keys))
    chunks = tuple((len(last),) if i == axis else own for i, own in enumerate(tails.chunks))
    return new_array(name, tasks, chunks, np.float64, [tails])


def _tail(block: np.ndarray, pieces: np.ndarray, out: np.ndarray) -> None:
    """Give the sum at the chunk's end, and whether the previous chunk's sum adds to it."""
    state = np.zeros(block.shape[1])
    _accumulate(block, state, 1.0, out[:0])
    out[0], out[1] = state, np.isfinite(block).all(axis=0) & (pieces["offset"][0] > 0)


def _carry(axis: int, *tails: np.ndarray) -> np.ndarray:
    starts = [np.zeros_like(tails[0].take(0, axis))]
    for tail in tails[:-1]:
        starts.append(tail.take(0, axis) + tail.take(1, axis) * starts[-1])
    return np.stack(starts, axis)


def _running_sum(
    block: np.ndarray,
    pieces: np.ndarray,
    out: np.ndarray,
    starts: np.ndarray | None = None,
    *,
    scale: float,
) -> None:
    for src, dst, size, offset, chunk in pieces[
        ["src", "dst", "n_dst", "offset", "chunk"]
    ].tolist():
        state = starts[chunk].copy() if offset and starts is not None else np.zeros(out.shape[1])
        _accumulate(block[src : src + size], state, scale, out[dst : dst + size])


def _accumulate(block: np.ndarray, state: np.ndarray, scale: float, out: np.ndarray) -> None:
    from seisxr.kernels.running import accumulate

    if block.strides[0] >= block.strides[1]:
        accumulate(block, state, scale, out)
        return
    for column in range(block.shape[1]):  # time is contiguous, so go along it
        one = slice(column, column + 1)
        accumulate(block[:, one], state[one], scale, out[:, one])
