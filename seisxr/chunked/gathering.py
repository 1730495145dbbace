"""Gathering many short runs of samples into an array of windows."""

from __future__ import annotations

import functools

import numpy as np

from seisxr.chunked.frames import jobs_for_rows
from seisxr.chunked.joining import TASK
from seisxr.chunked.pieces import finer
from seisxr.chunked.plan import Plan, compute
from seisxr.chunked.samples import Samples


def gathered(
    plan: Plan, pieces: np.ndarray, shape: tuple[int, int, int], dtype: np.dtype
) -> Samples:
    """Copy pieces of a plan into an array on (window, channel, lag), with NaN elsewhere.

    A piece has the ``n_src`` samples from ``src``, and goes to ``dst`` in its ``window`` and
    ``slot``. Where pieces meet, the later one wins. `shape` counts slots, each as wide as the
    plan; a plan of several channels has one. A task reads only the samples of its own windows.
    """
    count, slots, length = shape
    widest = slots * int(np.diff(plan.column_edges).max())
    edges = finer(np.array([0, count]), max(TASK // (2 * widest * length), 1))
    pieces = pieces[pieces["window"].argsort(kind="stable")]
    jobs = jobs_for_rows(pieces, edges, "window")
    function = functools.partial(_cut, slots, length, dtype)
    if not plan.is_lazy:
        out = np.full((count, slots * plan.width, length), np.nan, dtype)
        for first, (ranges, (own, _)) in zip(edges.tolist(), jobs, strict=False):
            _copy(compute(plan, ranges), own, out[first:])
        return out
    from seisxr.chunked import graph

    chunks = (graph.sizes_of(edges), graph.sizes_of(slots * plan.column_edges), (length,))
    tasks = [graph.Job(*job) for job in jobs]
    return graph.map_jobs(function, plan, tasks, ("job", "column", None), chunks, dtype)


def _cut(
    slots: int,
    length: int,
    dtype: np.dtype,
    block: np.ndarray,
    argument: tuple[np.ndarray, int],
    columns: slice,
) -> np.ndarray:
    pieces, count = argument
    out = np.full((count, slots * block.shape[1], length), np.nan, dtype)
    _copy(block, pieces, out)
    return out


def _copy(block: np.ndarray, pieces: np.ndarray, out: np.ndarray) -> None:
    width = block.shape[1]
    for src, size, dst, window, slot in pieces[["src", "n_src", "dst", "window", "slot"]].tolist():
        out[window, slot : slot + width, dst : dst + size] = block[src : src + size].T
