"""Filling gaps and NaN."""

from __future__ import annotations

import numbers
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from seisxr.model.channel import is_lazy, label_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import call_text
from seisxr.model.time.timeline import Integers, Timeline
from seisxr.processing import taper as tapering
from seisxr.processing.chunks import chunk_edges, make_pieces, map_pieces
from seisxr.processing.operation import (
    finish,
    float_dtype,
    refuse_lags,
    regular_timeline,
    time_axis,
    unchanged,
)
from seisxr.processing.placing import place
from seisxr.processing.trend import channel_means

Fill: TypeAlias = Literal["mean", "nan"] | float

# A bad clock can put two records years apart. Filling may always add as much as there is data,
# and beyond that this many samples: in memory 4 GB of float32; lazily, 300 years at 100 Hz.
_MOST_FILL = {False: 10**9, True: 10**12}
_MOST_FILL_A_SAMPLE = 10**5


def ungap(da: xr.DataArray, fill: Fill = "mean", *, taper: bool = False) -> xr.DataArray:
    """Fill the gaps, so that each channel is one segment.

    Each segment moves to the nearest sample of the earliest one's grid, by half a sample at
    most. Where segments overlap the later one wins, with a warning; `merge` first to avoid it.

    Parameters
    ----------
    fill : {"mean", "nan"} or float, default "mean"
        The channel's mean, NaN, or this value.
    taper : bool, default False
        Taper the segments first, as `taper` does by default.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> da = sx.channel([1, 2, 9, 9, 3], fs=1).isel(time=[0, 1, 4])
    >>> da.seis.ungap().values
    array([1., 2., 2., 2., 3.], dtype=float32)
    """
    check_fill(fill)
    timeline = regular_timeline(da, "ungap")
    if timeline is None:
        return unchanged(da)
    order = np.argsort(timeline.starts, kind="stable")
    dst, counts = grid_positions(timeline, order), timeline.sizes[order]
    covered = np.maximum.accumulate(dst + counts)
    size, filled = int(covered[-1]), int(np.maximum(dst[1:] - covered[:-1], 0).sum())
    check_fill_size(
        da, timeline, filled, "Look at .seis.gaps for a bad clock, and select a time window."
    )
    if hidden := timeline.size + filled - size:
        warn(
            f"ungap overwrote {hidden} samples of {label_of(da)} with those of a later, "
            "overlapping segment. Call merge first to resolve overlaps."
        )
    if taper:
        da = tapering.taper(da)
    dtype = float_dtype(da)
    if len(order) == 1:
        data = da.data.astype(dtype)
    else:
        src, value = timeline.bounds[order], fill_value(da, fill)
        data = place(da.data, time_axis(da), src, dst, counts, size, dtype, fill=value)
    call = call_text("ungap", fill=fill, taper=taper)
    return finish(da, data, call, f"filled {filled} samples", timeline.runs(order[:1], 0, size))


def nanfill(da: xr.DataArray, fill: Literal["mean"] | float = "mean") -> xr.DataArray:
    """Replace NaN samples, in regular and irregular channels. Gaps stay: see `ungap`.

    Parameters
    ----------
    fill : "mean" or float, default "mean"
        The mean of the channel's finite samples, which is 0 if it has none, or this value.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> sx.channel([1.0, np.nan, 5.0], fs=1).seis.nanfill().values
    array([1., 3., 5.])
    """
    check_fill(fill, words=("mean",))
    refuse_lags(da, "nanfill")
    if not da.size:
        return unchanged(da)
    dtype, axis = float_dtype(da), time_axis(da)
    if da.dtype.kind == "f":
        edges = chunk_edges(da.data, axis)
        pieces = make_pieces(
            src=edges[:-1], n_src=np.diff(edges), dst=edges[:-1], n_dst=np.diff(edges)
        )
        means = channel_means(da) if fill == "mean" else None
        kernel = _replace_nan if fill == "mean" else partial(_replace_nan, fill=float(fill))
        data = map_pieces(kernel, da.data, axis, pieces, edges, dtype, means)
    else:
        data = da.data.astype(dtype)
    return finish(da, data, call_text("nanfill", fill=fill), "replaced NaN")


def _replace_nan(block: np.ndarray, pieces: np.ndarray, out: np.ndarray, fill: Any) -> None:
    np.copyto(out, block, "same_kind")
    np.copyto(out, fill, "same_kind", where=np.isnan(out))


def check_fill(fill: object, words: tuple[str, ...] = ("mean", "nan")) -> None:
    """Refuse a fill that is neither a number nor one of `words`."""
    if not isinstance(fill, numbers.Real) and not (isinstance(fill, str) and fill in words):
        choices = ", ".join(map(repr, words))
        raise SeisValueError(f"fill must be {choices} or a number, not {fill!r}.")


def fill_value(da: xr.DataArray, fill: Fill) -> Any:
    """Give what `place` fills with: a number, or the mean of each channel."""
    return channel_means(da) if fill == "mean" else float(fill)


def grid_positions(timeline: Timeline, order: Integers) -> Integers:
    """Give the sample of the first segment's grid that is nearest to each segment's start."""
    ticks, scale = timeline.period.as_integer_ratio()
    elapsed = timeline.starts[order].astype(object) - int(timeline.starts[order[0]])
    return ((2 * scale * elapsed + ticks) // (2 * ticks)).astype(np.int64)


def check_fill_size(da: xr.DataArray, timeline: Timeline, filled: int, remedy: str) -> None:
    """Refuse to add far more samples than there are."""
    most = _MOST_FILL[is_lazy(da.data)] * timeline.size // da.size
    most = max(
        min(most, _MOST_FILL_A_SAMPLE * timeline.size), timeline.size, 10**8 * (da.ndim == 1)
    )
    if filled > most:
        raise SeisValueError(
            f"Filling {label_of(da)} ({timeline!r}) would add {filled:,} samples to "
            f"{timeline.size:,}. {remedy}"
        )
