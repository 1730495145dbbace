"""The combinator for operations that need a whole segment at once, such as a Fourier transform.

Segments, and groups of channels, are independent tasks. A segment beyond the memory budget is
cut into windows. Each is extended on both sides by an eighth of the budget, whose outer half
fades to the channel's mean, and that margin is discarded afterwards. The windows follow from
the array's shape alone, so chunks still never change the answer.

Windows are exact for an operation whose impulse response is shorter than half the margin. For
the Hilbert transform, whose response never ends, the error is under 1e-5 of the amplitude at
periods up to a hundredth of the margin, for a segment with tapered ends. The margin is at least
65,536 samples.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from seisxr.kernels.threads import run_all
from seisxr.model.channel import is_lazy
from seisxr.model.time.timeline import Integers, Timeline
from seisxr.processing.chunks import chunk_edges, make_pieces, map_pieces
from seisxr.processing.operation import time_axis
from seisxr.processing.trend import channel_means

# transform(samples, means): float64 (time, channel), finite and its own to overwrite, and the
# mean of each column; for a window, that of the whole channel. It gives an array of that shape.
Transform = Callable[[np.ndarray, np.ndarray], np.ndarray]

LONGEST = 20_000_000  # samples of one channel transformed at once: over a day at 200 Hz
SHORTEST = 1 << 19  # the least that this limit falls to, however many channels there are
ARRAY_BUDGET = 1 << 28  # samples of all channels, which dask holds to turn chunks into rows

_TASK = 1 << 23  # samples that a task aims at
_BATCH = 1 << 19  # samples of short channels that are transformed together


def window_limit(channels: int) -> int:
    """Give the longest segment that is transformed whole, in an array of so many channels."""
    return min(max(ARRAY_BUDGET // channels, SHORTEST), LONGEST)


def map_segments(transform: Transform, da: xr.DataArray, timeline: Timeline, dtype: Any) -> Any:
    """Give the samples of `da` with each segment transformed. NaN stays NaN and acts as a gap.

    `transform` is a module-level function or a `partial` of one: dask tasks carry it.
    """
    axis, limit = time_axis(da), window_limit(da.size // timeline.size)
    pieces = window_pieces(timeline, limit)
    edges = window_edges(da.data, axis, pieces)
    data = _narrowed(da.data, axis, int(max(np.diff(edges).max(), pieces["n_src"].max())))
    means = None
    if timeline.sizes.max() > limit:
        means = channel_means(da)
        if is_lazy(means):
            means = means.rechunk({i: own for i, own in enumerate(data.chunks) if i != axis})
    kernel = partial(_transform_segments, transform=transform)
    return map_pieces(kernel, data, axis, pieces, edges, dtype, means)


def window_pieces(timeline: Timeline, limit: int) -> np.ndarray:
    """Give one piece for each segment, or several of equal size for a long one."""
    margin = limit // 8
    counts = np.where(timeline.sizes > limit, -(-timeline.sizes // (limit - 2 * margin)), 1)
    segments = np.arange(len(counts)).repeat(counts)
    number = np.arange(len(segments)) - (counts.cumsum() - counts)[segments]
    length, count = timeline.sizes[segments], counts[segments]
    first, stop = length * number // count, length * (number + 1) // count
    before, after = np.minimum(first, margin), np.minimum(length - stop, margin)
    dst, size = timeline.bounds[segments] + first, stop - first
    return make_pieces(
        src=dst - before, n_src=before + size + after, dst=dst, n_dst=size, skip=before
    )


def window_edges(data: Any, axis: int, pieces: np.ndarray) -> Integers:
    """Move each edge between chunks to the end of the piece that it falls in."""
    ends = np.r_[0, pieces["dst"] + pieces["n_dst"]]
    if not is_lazy(data):
        return ends[[0, -1]]
    around_windows = np.flatnonzero(pieces["n_src"] > pieces["n_dst"])
    kept = np.r_[ends.searchsorted(chunk_edges(data, axis)), around_windows, around_windows + 1]
    return ends[np.unique(kept)]


def fade(margin: np.ndarray, means: np.ndarray) -> None:
    """Blend the margin of a window, in place, from `means` at its start into its samples."""
    weights = np.sin(np.linspace(0, np.pi / 2, len(margin), endpoint=False))[:, None] ** 2
    with np.errstate(invalid="ignore"):
        margin[:] = (margin - means) * weights + means


def _narrowed(data: Any, axis: int, length: int) -> Any:
    """Split chunks across the channels, as they are about to grow along time."""
    if not is_lazy(data):
        return data
    width = max(_TASK // length, 1)
    others = [i for i in range(data.ndim) if i != axis]
    if math.prod(max(data.chunks[i]) for i in others) <= width:
        return data
    return data.rechunk({i: width if i == others[0] else 1 for i in others})


def _transform_segments(
    block: np.ndarray,
    pieces: np.ndarray,
    out: np.ndarray,
    channel_means: np.ndarray | None = None,
    *,
    transform: Transform,
) -> None:
    def work(job: tuple[tuple[int, ...], slice]) -> None:
        (src, n_src, dst, n_dst, skip), columns = job
        samples = np.array(block[src : src + n_src, columns], np.float64, order="F")
        means = None
        if n_src > n_dst and channel_means is not None:
            means = channel_means[0, columns]
            fade(samples[: skip // 2], means)
            fade(samples[::-1][: (n_src - n_dst - skip) // 2], means)
        result = _around_nan(transform, samples, means)
        out[dst : dst + n_dst, columns] = result[skip : skip + n_dst]

    jobs = []
    for piece in pieces.tolist():
        width = max(_BATCH // piece[1], 1)
        jobs += [(piece, slice(i, i + width)) for i in range(0, block.shape[1], width)]
    run_all(work, jobs, out.size)


def _around_nan(transform: Transform, samples: np.ndarray, means: np.ndarray | None) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        own = samples.mean(axis=0)
    if np.isfinite(own).all():
        return transform(samples, own if means is None else means)
    result = np.full_like(samples, np.nan)
    for number in range(samples.shape[1]):
        column = slice(number, number + 1)
        finite = np.isfinite(samples[:, number])
        runs = np.flatnonzero(np.diff(finite, prepend=False, append=False)).reshape(-1, 2)
        for first, stop in runs.tolist():
            run = samples[first:stop, column]
            mean = run.mean(axis=0) if means is None else means[column]
            result[first:stop, column] = transform(run, mean)
    return result
