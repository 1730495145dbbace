"""Building an array from runs of another's samples: the step behind merging and filling."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from seisxr.model.channel import is_lazy
from seisxr.model.time.timeline import Integers, spread
from seisxr.processing.chunks import make_pieces, map_pieces

_LEAST_CHUNK = 1 << 20  # samples, so that tiny input chunks and a long gap make no huge graph


def place(
    data: Any,
    axis: int,
    src: Integers,
    dst: Integers,
    counts: Integers,
    size: int,
    dtype: Any,
    *,
    fill: Any = np.nan,
    average: bool = False,
) -> Any:
    """Copy runs of `counts` samples from `src` to `dst` in a new array of `size` samples.

    Where runs meet, the one that comes later in the list wins, or with `average` their finite
    values are averaged. Elsewhere the result is `fill`: a number, or a statistic with a value
    for each channel.
    """
    step = max(size, 1)
    if is_lazy(data):
        step = max(data.chunksize[axis], _LEAST_CHUNK * data.shape[axis] // max(data.size, 1), 1)
    edges = np.r_[np.arange(0, max(size, 1), step), size]
    src, dst, counts = src[counts > 0], dst[counts > 0], counts[counts > 0]
    crossed = (dst + counts - 1) // step - dst // step + 1
    run, chunk = np.repeat(np.arange(len(dst)), crossed), spread(dst // step, crossed)
    first = np.maximum(dst[run], edges[chunk])
    lengths = np.minimum((dst + counts)[run], edges[chunk + 1]) - first
    pieces = make_pieces(src=(src - dst)[run] + first, n_src=lengths, dst=first, n_dst=lengths)
    pieces = pieces[np.argsort(chunk, kind="stable")]
    if np.ndim(fill):
        return map_pieces(partial(_place, average=average), data, axis, pieces, edges, dtype, fill)
    return map_pieces(partial(_place, fill=fill, average=average), data, axis, pieces, edges, dtype)


def _place(
    block: np.ndarray, pieces: np.ndarray, out: np.ndarray, fill: Any, *, average: bool
) -> None:
    runs = pieces[["src", "dst", "n_dst"]].tolist()
    if fill is not None:
        out[:] = fill
    for src, dst, count in runs:
        out[dst : dst + count] = block[src : src + count]
    if average:
        _average_overlaps(block, pieces, out)


def _average_overlaps(block: np.ndarray, pieces: np.ndarray, out: np.ndarray) -> None:
    begins, ends = pieces["dst"], pieces["dst"] + pieces["n_dst"]
    cuts = np.union1d(begins, ends)
    low, high = cuts.searchsorted(begins), cuts.searchsorted(ends)
    stretches, owners = spread(low, high - low), np.repeat(np.arange(len(pieces)), high - low)
    order = np.argsort(stretches, kind="stable")
    heads = stretches[order].searchsorted(np.arange(len(cuts)))
    for stretch in np.flatnonzero(np.diff(heads) > 1):
        first, stop = cuts[stretch], cuts[stretch + 1]
        # Averaging differences from one of the values keeps equal values exactly as they are.
        starts = (pieces["src"] - begins)[owners[order[heads[stretch] : heads[stretch + 1]]]]
        copies = [block[start + first : start + stop] for start in starts]
        base = np.full(copies[0].shape, np.nan)
        total, count = np.zeros(base.shape), np.zeros(base.shape, np.int32)
        for copy in copies:
            finite = np.isfinite(copy)
            np.copyto(base, copy, where=finite & (count == 0))
            total += np.where(finite, copy - base, 0)
            count += finite
        out[first:stop] = base + total / np.maximum(count, 1)
