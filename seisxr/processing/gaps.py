"""Filling gaps."""

from __future__ import annotations

import numbers
from typing import Any, Literal

import numpy as np
import xarray as xr

from seisxr.model.channel import is_lazy, label_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import call_text
from seisxr.model.timeline import Integers, Timeline
from seisxr.processing import tapering
from seisxr.processing.operation import finish, float_dtype, regular_timeline, time_axis, unchanged
from seisxr.processing.placing import place
from seisxr.processing.trend import channel_means

# A bad clock can put two records years apart. Filling may always add as much as there is data,
# and beyond that this many samples: in memory 4 GB of float32; lazily, 300 years at 100 Hz.
_MOST_FILL = {False: 10**9, True: 10**12}
_MOST_FILL_A_SAMPLE = 10**5


def ungap(
    da: xr.DataArray, fill: Literal["mean", "nan"] | float = "mean", *, taper: bool = False
) -> xr.DataArray:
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
    if not isinstance(fill, numbers.Real) and fill not in ("mean", "nan"):
        raise SeisValueError(f"fill must be 'mean', 'nan' or a number, not {fill!r}.")
    timeline = regular_timeline(da, "ungap")
    if timeline is None:
        return unchanged(da)
    order = np.argsort(timeline.starts, kind="stable")
    dst, counts = grid_positions(timeline, order), timeline.sizes[order]
    covered = np.maximum.accumulate(dst + counts)
    size, filled = int(covered[-1]), int(np.maximum(dst[1:] - covered[:-1], 0).sum())
    _check_fill(da, timeline, filled)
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
        value: Any = channel_means(da) if fill == "mean" else float(fill)
        src = timeline.bounds[order]
        data = place(da.data, time_axis(da), src, dst, counts, size, dtype, fill=value)
    call = call_text("ungap", fill=fill, taper=taper)
    return finish(da, data, call, f"filled {filled} samples", timeline.runs(order[:1], 0, size))


def grid_positions(timeline: Timeline, order: Integers) -> Integers:
    """Give the sample of the first segment's grid that is nearest to each segment's start."""
    ticks, scale = timeline.period.as_integer_ratio()
    elapsed = timeline.starts[order].astype(object) - int(timeline.starts[order[0]])
    return ((2 * scale * elapsed + ticks) // (2 * ticks)).astype(np.int64)


def _check_fill(da: xr.DataArray, timeline: Timeline, filled: int) -> None:
    most = _MOST_FILL[is_lazy(da.data)] * timeline.size // da.size
    most = max(
        min(most, _MOST_FILL_A_SAMPLE * timeline.size), timeline.size, 10**8 * (da.ndim == 1)
    )
    if filled > most:
        raise SeisValueError(
            f"Filling {label_of(da)} ({timeline!r}) would add {filled:,} samples to "
            f"{timeline.size:,}. Look at .seis.gaps for a bad clock, and select a time window."
        )
