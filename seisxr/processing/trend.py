"""Removing a mean or a polynomial trend."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import Times, times_of
from seisxr.model.notes import call_text
from seisxr.model.timeline import Integers, Timeline
from seisxr.processing.chunks import chunk_edges, cut, make_pieces, map_pieces, reduce_pieces
from seisxr.processing.operation import (
    check_count,
    finish,
    float_dtype,
    regular_timeline,
    time_axis,
    unchanged,
)


def demean(da: xr.DataArray, *, irregular: bool = False) -> xr.DataArray:
    """Subtract each channel's mean, taken across its gaps and ignoring NaN.

    Parameters
    ----------
    irregular : bool, default False
        Also treat irregularly sampled channels. Their level is usually the measurement itself,
        so by default they are left alone, with a warning.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> sx.channel([1, 2, 6], fs=1).seis.demean().values
    array([-2., -1.,  3.], dtype=float32)
    """
    if not (da.size if irregular else regular_timeline(da, "demean")):
        return unchanged(da)
    call = call_text("demean", irregular=irregular)
    return finish(da, _residual(da, 0), call, "removed the mean")


def detrend(da: xr.DataArray, degree: int = 1) -> xr.DataArray:
    """Subtract each channel's least-squares polynomial in time, ignoring NaN.

    One polynomial spans the whole channel, across its gaps. Irregular channels are treated too.

    Parameters
    ----------
    degree : int, default 1
        Degree of the polynomial: 0 is the mean, 1 a straight line.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> sx.channel([10, 21, 29, 40], fs=1).seis.detrend().values.round(3)
    array([-0.3,  0.9, -0.9,  0.3], dtype=float32)
    """
    check_count("degree", degree, 0, 1000)
    if not da.size:
        return unchanged(da)
    call = call_text("detrend", degree=degree)
    return finish(da, _residual(da, int(degree)), call, f"removed a polynomial of degree {degree}")


def channel_means(da: xr.DataArray) -> Any:
    """Give the mean of each channel's finite samples, as a statistic for `map_pieces`."""
    edges = chunk_edges(da.data, time_axis(da))
    sizes = np.diff(edges)
    pieces = make_pieces(src=edges[:-1], n_src=sizes, dst=edges[:-1], n_dst=sizes, x=0.0)
    return _fit(da, pieces, edges, 0.0, 0)


def _residual(da: xr.DataArray, degree: int) -> Any:
    from seisxr.kernels import trend

    dtype, axis = float_dtype(da), time_axis(da)
    edges = chunk_edges(da.data, axis)
    pieces, dx = _scaled_pieces(times_of(da), edges)
    fit = _fit(da, pieces, edges, dx, degree)
    return map_pieces(partial(trend.subtract, dx=dx), da.data, axis, pieces, edges, dtype, fit)


def _fit(da: xr.DataArray, pieces: np.ndarray, edges: Integers, dx: float, degree: int) -> Any:
    from seisxr.kernels import trend

    sums, solve = partial(trend.sums, degree=degree, dx=dx), partial(trend.solve, degree=degree)
    return reduce_pieces(sums, solve, da.data, time_axis(da), pieces, edges, degree + 1)


def _scaled_pieces(times: Times, edges: Integers) -> tuple[np.ndarray, float]:
    """Give pieces with their times scaled to [-1, 1], and the step between samples."""
    if isinstance(times, Timeline):
        segments, offsets, sizes = cut(times.bounds, edges)
        starts, last, period = times.starts, times.ends.max(), float(times.period)
        positions = times.bounds[segments] + offsets
    else:
        segments = positions = np.arange(len(times))
        starts, last, period = times, times.max(), 0.0
        offsets, sizes = np.zeros_like(times), np.ones_like(times)
    scale = 2 / max(int(last) - int(starts.min()), 1)
    elapsed = (starts[segments] - starts.min()).view(np.uint64)  # the span may exceed int64
    x = (elapsed + offsets * period) * scale - 1
    pieces = make_pieces(src=positions, n_src=sizes, dst=positions, n_dst=sizes, x=x)
    return pieces, period * scale
