"""Removing a mean or a polynomial trend."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import Times, label_of, times_of
from seisxr.model.containers import map_arrays
from seisxr.model.notes import call_text
from seisxr.model.once import Once
from seisxr.model.time.syntax import format_time
from seisxr.model.time.timeline import Integers, Timeline
from seisxr.processing.chunks import chunk_edges, cut, make_pieces, map_pieces, reduce_pieces
from seisxr.processing.offsets import Probes, place_probes
from seisxr.processing.operation import (
    check_count,
    finish,
    float_dtype,
    refuse_lags,
    regular_timeline,
    time_axis,
    unchanged,
)


def demean(da: Any, *, irregular: bool = False, per_segment: bool = False) -> Any:
    """Subtract each channel's mean, taken across its gaps and ignoring NaN.

    Parameters
    ----------
    irregular : bool, default False
        Also treat irregularly sampled channels. Their level is usually the measurement itself,
        so by default they are left alone, with a warning.
    per_segment : bool, default False
        Give each segment its own mean: see `detrend`.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> sx.channel([1, 2, 6], fs=1).seis.demean().values
    array([-2., -1.,  3.], dtype=float32)
    """
    once = Once()
    call = call_text("demean", irregular=irregular, **_if_set(per_segment))

    def remove(da: xr.DataArray) -> xr.DataArray:
        if not (da.size if irregular else regular_timeline(da, "demean")):
            return unchanged(da)
        return finish(da, _residual(da, "demean", 0, per_segment, once), call, "removed the mean")

    return map_arrays(da, remove)


def detrend(da: Any, degree: int = 1, *, per_segment: bool = False) -> Any:
    """Subtract each channel's least-squares polynomial in time, ignoring NaN.

    Irregular channels are treated too, as one segment.

    Parameters
    ----------
    degree : int, default 1
        Degree of the polynomial: 0 is the mean, 1 a straight line.
    per_segment : bool, default False
        Fit each segment by itself, as ObsPy does. Use it before a taper or a filter: a sensor
        often comes back from a gap at another level. With False, one polynomial spans the gaps,
        and a warning tells if such a jump leaves a segment far from zero. For lazy data that
        warning comes when the samples are computed.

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
    once = Once()
    call = call_text("detrend", degree=degree, **_if_set(per_segment))

    def remove(da: xr.DataArray) -> xr.DataArray:
        if not da.size:
            return unchanged(da)
        samples = _residual(da, "detrend", int(degree), per_segment, once)
        return finish(da, samples, call, f"removed a polynomial of degree {degree}")

    return map_arrays(da, remove)


def channel_means(da: xr.DataArray) -> Any:
    """Give the mean of each channel's finite samples, as a statistic for `map_pieces`."""
    edges = chunk_edges(da.data, time_axis(da))
    starts = edges[:-1]
    sizes = np.diff(edges)
    pieces = make_pieces(src=starts, n_src=sizes, dst=starts, n_dst=sizes, x=0.0, dx=0.0, fit=0)
    return _fit(da, pieces, edges, 0)


def watched_means(da: xr.DataArray, operation: str, once: Once) -> Any:
    """Give `channel_means`, and warn if a segment is far from them."""
    edges = chunk_edges(da.data, time_axis(da))
    return _common_fit(da, _scaled_pieces(times_of(da), edges), edges, 0, operation, once)


def _if_set(per_segment: bool) -> dict[str, bool]:
    return {"per_segment": True} if per_segment else {}


def _residual(da: xr.DataArray, operation: str, degree: int, per_segment: bool, once: Once) -> Any:
    from seisxr.kernels import trend

    refuse_lags(da, operation)
    dtype = float_dtype(da)
    axis = time_axis(da)
    edges = chunk_edges(da.data, axis)
    times = times_of(da)
    if per_segment and isinstance(times, Timeline):
        pieces = _separate_pieces(times, edges)
        fit = _fit(da, pieces, edges, degree)
    else:
        pieces = _scaled_pieces(times, edges)
        fit = _common_fit(da, pieces, edges, degree, operation, once)
    kernel = partial(trend.subtract, degree=degree)
    return map_pieces(kernel, da.data, axis, pieces, edges, dtype, fit)


def _fit(da: xr.DataArray, pieces: np.ndarray, edges: Integers, degree: int) -> Any:
    from seisxr.kernels import trend

    fits = int(pieces["fit"][-1]) + 1
    sums = partial(trend.sums, degree=degree, fits=fits)
    solve = partial(trend.solve, degree=degree)
    return reduce_pieces(sums, solve, da.data, time_axis(da), pieces, edges, fits * (degree + 1))


def _common_fit(
    da: xr.DataArray, pieces: np.ndarray, edges: Integers, degree: int, operation: str, once: Once
) -> Any:
    """Fit one polynomial, and look for offsets across gaps in the same pass."""
    times = times_of(da)
    if not isinstance(times, Timeline) or len(times.sizes) == 1:
        return _fit(da, pieces, edges, degree)
    starts = pieces["x"][pieces["position"].searchsorted(times.bounds[:-1])]
    probes = place_probes(times, da.size // times.size, starts, pieces["dx"][0])
    if probes is None:
        return _fit(da, pieces, edges, degree)
    report = partial(_warn_of_offset, once, operation, label_of(da), times.bounds, times.starts)
    sums = partial(_sums_and_probes, degree=degree, probes=probes)
    solve = partial(_solve_and_judge, degree=degree, probes=probes, report=report)
    return reduce_pieces(sums, solve, da.data, time_axis(da), pieces, edges, degree + 1)


def _sums_and_probes(
    block: np.ndarray, pieces: np.ndarray, *, degree: int, probes: Probes
) -> np.ndarray:
    from seisxr.kernels import trend

    sums = trend.sums(block, pieces, degree=degree, fits=1)
    return np.concatenate([sums, probes.gather(block, pieces)])


def _solve_and_judge(
    totals: np.ndarray, *, degree: int, probes: Probes, report: Callable[[int], None]
) -> np.ndarray:
    from seisxr.kernels import trend

    sums, values = np.split(totals, [trend.sum_count(degree)])
    coefficients = trend.solve(sums, degree=degree)
    position = probes.first_offset(values, coefficients)
    if position is not None:
        report(position)
    return coefficients


def _warn_of_offset(
    once: Once, operation: str, label: str, bounds: Integers, starts: Integers, position: int
) -> None:
    start = int(starts[bounds.searchsorted(position, side="right") - 1])
    remedy = (
        "Call detrend(per_segment=True) first" if operation == "taper" else "Pass per_segment=True"
    )
    once.warn(
        "offset",
        f"The level of {label} jumps across the gap before {format_time(start)}, so {operation} "
        "leaves a segment far from the common level. Tapers and filters turn that into signal. "
        f"{remedy}. Other channels may have such jumps too.",
    )


def _scaled_pieces(times: Times, edges: Integers) -> np.ndarray:
    """Give the pieces of one fit, with the channel's times scaled to [-1, 1]."""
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
    places = {"src": positions, "n_src": sizes, "dst": positions, "n_dst": sizes}
    return make_pieces(**places, position=positions, x=x, dx=period * scale, fit=0)


def _separate_pieces(timeline: Timeline, edges: Integers) -> np.ndarray:
    """Give the pieces of a fit for each segment, with its own times scaled to [-1, 1]."""
    segments, offsets, sizes = cut(timeline.bounds, edges)
    positions = timeline.bounds[segments] + offsets
    dx = 2 / np.maximum(timeline.sizes[segments] - 1, 1)
    places = {"src": positions, "n_src": sizes, "dst": positions, "n_dst": sizes}
    return make_pieces(**places, x=offsets * dx - 1, dx=dx, fit=segments)
