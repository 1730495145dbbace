"""Changing the sampling rate."""

from __future__ import annotations

import itertools
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import is_lazy, label_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import call_text
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.timeline import Integers, Timeline
from seisxr.processing.chunks import chunk_edges, cut, make_pieces, map_pieces
from seisxr.processing.operation import finish, float_dtype, regular_timeline, time_axis, unchanged

_LARGEST_STEP = 1024  # the filter grows with the factor, so larger reductions go in stages
_LARGEST_GROWTH = 100_000


def resample(da: xr.DataArray, fs: float | Fraction) -> xr.DataArray:
    """Resample each segment, without aliasing and without shifting it in time.

    Parameters
    ----------
    fs : float or Fraction
        New rate in Hz. Any ratio to the old rate works, and the new rate is exact. By default,
        the lowest rate in the collection.

    Returns
    -------
    Same type as the input
        Each segment keeps its first time, and has ``floor(n * fs / old fs)`` samples.

    Notes
    -----
    The filter is a Kaiser-windowed sinc that cuts off at the lower Nyquist frequency. It is
    flat up to 0.8 of that frequency, and 60 dB down from 1.2 of it. It reaches ten periods of
    the lower rate, and NaN spreads as far. Beyond its ends, a segment is continued by a line
    fitted there, so an offset, a drift or a slow wave does not ring.

    Examples
    --------
    >>> slower = sx.channel(np.zeros(1000), fs=100).seis.resample(40)
    >>> slower.seis.fs, slower.size
    (40.0, 400)
    """
    rate = exact_rate(fs)
    timeline = regular_timeline(da, "resample")
    if timeline is None:
        return unchanged(da)
    if rate > _LARGEST_GROWTH * timeline.rate:
        raise SeisValueError(
            f"Cannot resample {label_of(da)} from {float(timeline.rate):g} to {float(rate):g} Hz: "
            f"that is over {_LARGEST_GROWTH} times the samples. Is fs in Hz?"
        )
    stages = [rate]
    while timeline.rate > _LARGEST_STEP * stages[0]:
        stages.insert(0, 32 * stages[0])
    data, dtype, result = da.data, float_dtype(da), timeline
    for stage in stages:
        data, result = _resample_once(data, time_axis(da), result, stage, dtype)
    if lost := len(timeline.sizes) - len(result.sizes):
        warn(f"resample dropped {lost} segment(s) of {label_of(da)} shorter than one new sample.")
    description = f"resampled from {float(timeline.rate):g} to {float(rate):g} Hz"
    return finish(da, data, call_text("resample", fs=float(rate)), description, result)


def _resample_once(
    data: Any, axis: int, timeline: Timeline, rate: Fraction, dtype: np.dtype
) -> tuple[Any, Timeline]:
    if rate == timeline.rate:
        return data.astype(dtype), timeline
    from seisxr.kernels import fir

    # The limit keeps phases in int64. It moves a sample by under 1e-18 of the time elapsed.
    ratio = rate / timeline.rate
    ratio = ratio.limit_denominator(2**61 // (int(ratio) + 1))
    up, down = ratio.as_integer_ratio()
    half = fir.half_width(up, down)
    sizes = _scaled(timeline.sizes, up, down)[0]
    bounds = np.r_[0, sizes.cumsum()]
    edges = _output_edges(data, axis, timeline, bounds, up, down, half)

    segments, offsets, counts = cut(bounds, edges)
    first, phases = _scaled(offsets, down, up)
    begin = first + 1 - half
    end = _scaled(offsets + counts - 1, down, up)[0] + half + 1
    lengths = timeline.sizes[segments]
    baseline = np.minimum(fir.baseline_width(up, down), lengths)
    head = np.where(begin < 0, baseline, 0)
    tail = np.where(end > lengths, baseline, 0)
    begin = np.clip(begin, 0, lengths - tail)
    end = np.clip(end, head, lengths)
    pieces = make_pieces(
        src=timeline.bounds[segments] + begin,
        n_src=end - begin,
        dst=bounds[segments] + offsets,
        n_dst=counts,
        skip=first - begin,
        phase=phases,
        head=head,
        tail=tail,
    )
    kernel = partial(fir.resample, up=up, down=down)
    return map_pieces(kernel, data, axis, pieces, edges, dtype), timeline.at_rate(rate, sizes)


def _output_edges(
    data: Any, axis: int, timeline: Timeline, bounds: Integers, up: int, down: int, half: int
) -> Integers:
    """Let output chunks follow input chunks, and split those that upsampling would swell."""
    inner = chunk_edges(data, axis, least=4 * half)[1:-1]
    segments = timeline.segment_of(inner)
    offsets = _scaled(inner - timeline.bounds[segments], up, down)[0]
    edges = np.r_[0, np.setdiff1d(bounds[segments] + offsets, [0, bounds[-1]]), bounds[-1]]
    if is_lazy(data) and up >= 2 * down:
        longest = max(data.chunksize[axis], (1 << 20) * data.shape[axis] // data.size, 1)
        splits = [np.arange(a, b, longest) for a, b in itertools.pairwise(edges)]
        edges = np.concatenate([*splits, edges[-1:]])
    return edges


def _scaled(counts: Integers, factor: int, divisor: int) -> tuple[Integers, Integers]:
    """Give ``divmod(counts * factor, divisor)`` without overflow."""
    products = counts.astype(object) * factor
    return (products // divisor).astype(np.int64), (products % divisor).astype(np.int64)
