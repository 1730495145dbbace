"""Cosine tapers at the ends of every segment."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from seisxr.kernels.threads import run_all
from seisxr.model.containers import map_arrays
from seisxr.model.notes import call_text
from seisxr.model.once import Once
from seisxr.model.station.epochs import processing_steps
from seisxr.model.time.timeline import spread
from seisxr.processing.chunks import chunk_edges, map_pieces, segment_pieces
from seisxr.processing.operation import (
    check_count,
    check_number,
    finish,
    float_dtype,
    regular_timeline,
    time_axis,
    unchanged,
)
from seisxr.processing.trend import channel_means, watched_means

_SHARE = 1 << 20  # samples that a thread takes at a time


def taper(da: Any, alpha: float = 0.05, *, max_seconds: float = 10.0, min_samples: int = 10) -> Any:
    """Taper both ends of every segment to the channel's mean, with half a cosine.

    If the level jumps across a gap, call ``detrend(per_segment=True)`` first. A warning tells.

    Parameters
    ----------
    alpha : float, default 0.05
        Share of a segment to taper at each end, at most 0.5.
    max_seconds : float, default 10
        Longest taper, in seconds. Give ``math.inf`` for no limit.
    min_samples : int, default 10
        Segments shorter than this are left as they are.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> sx.channel([1.0, -1.0] * 5, fs=1).seis.taper(0.2).values.round(3)
    array([ 0. , -0.5,  1. , -1. ,  1. , -1. ,  1. , -1. ,  0.5,  0. ])
    """
    check_number("alpha", alpha, 0, 0.5)
    check_number("max_seconds", max_seconds, 0)
    check_count("min_samples", min_samples, 0)
    once = Once()
    return map_arrays(da, lambda one: _tapered(one, alpha, max_seconds, min_samples, once))


def _tapered(
    da: xr.DataArray, alpha: float, max_seconds: float, min_samples: int, once: Once
) -> xr.DataArray:
    timeline = regular_timeline(da, "taper")
    if timeline is None:
        return unchanged(da)
    dtype, axis = float_dtype(da), time_axis(da)
    edges = chunk_edges(da.data, axis)
    longest = round(min(max_seconds * float(timeline.rate), timeline.size))
    kernel = partial(_taper, alpha=float(alpha), longest=longest, shortest=min_samples)
    pieces = segment_pieces(timeline, edges)
    steps = processing_steps(da.attrs.get("notes", ()))
    was_judged = any(step.startswith(("demean(", "detrend(")) for step in steps)
    means = channel_means(da) if was_judged else watched_means(da, "taper", once)
    data = map_pieces(kernel, da.data, axis, pieces, edges, dtype, means)
    call = call_text("taper", alpha=alpha, max_seconds=max_seconds, min_samples=min_samples)
    return finish(da, data, call, "tapered the ends of each segment")


def _taper(
    block: np.ndarray,
    pieces: np.ndarray,
    out: np.ndarray,
    means: np.ndarray,
    *,
    alpha: float,
    longest: int,
    shortest: int,
) -> None:
    source, target = block.ravel(order="K"), out.ravel(order="K")
    shares = [slice(first, first + _SHARE) for first in range(0, out.size, _SHARE)]
    run_all(lambda share: np.copyto(target[share], source[share], "unsafe"), shares, out.size)

    offset, size, length = pieces["offset"], pieces["n_dst"], pieces["length"]
    ramp = np.minimum(np.rint(alpha * length).astype(np.int64), np.minimum(longest, length // 2))
    ramp[length < shortest] = 0
    head = np.clip(ramp - offset, 0, size)
    tail = np.clip(offset + size - (length - ramp), 0, size)
    owner = np.tile(np.arange(len(pieces)), 2).repeat(np.r_[head, tail])
    places = spread(np.r_[offset, offset + size - tail], np.r_[head, tail])
    from_end = np.minimum(places, length[owner] - 1 - places)
    weights = (1 - np.cos(np.pi * from_end / ramp[owner]))[:, None] / 2
    rows = places + (pieces["dst"] - offset)[owner]

    def weigh(share: slice) -> None:
        out[rows[share]] = (block[rows[share]] - means) * weights[share] + means

    step = max(_SHARE // 16 // out.shape[1], 1)
    shares = [slice(first, first + step) for first in range(0, len(rows), step)]
    run_all(weigh, shares, len(rows) * out.shape[1])
