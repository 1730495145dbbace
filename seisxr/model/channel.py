"""Channels: ordinary DataArrays with a time index and SeisIO's fields in `attrs`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from xarray.indexes import PandasIndex

from seisxr.chunked.pieces import Integers
from seisxr.chunked.samples import Samples, is_lazy
from seisxr.model.encoding import decode_attrs, dumps, encode_attrs
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.guard import stated_gain
from seisxr.model.notes import with_notes
from seisxr.model.station.locations import Location
from seisxr.model.station.responses import Response
from seisxr.model.time.index import TimeIndex
from seisxr.model.time.inference import infer_timeline, second_rate
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.series import index_times
from seisxr.model.time.syntax import Instant, parse_time, to_datetime64
from seisxr.model.time.timeline import Timeline
from seisxr.model.xarray_internals import new_array

# A table of segments, or for irregular data the time of every sample (ns).
Times: TypeAlias = Timeline | Integers

Attrs: TypeAlias = dict[str, Any]  # a user may put anything among the attributes

_FIELDS: Attrs = {"id": "", "name": "", "fs": 0.0, "gain": 1.0, "units": "", "loc": None}
_FIELDS |= {"resp": None, "src": "", "misc": {}, "notes": ()}


def channel(
    samples: ArrayLike = (),
    *,
    id: str = "",
    fs: float | Fraction = 0.0,
    start: Instant | float | None = None,
    times: Iterable[Instant] | None = None,
    name: str = "",
    gain: float = 1.0,
    units: str = "",
    loc: Location | None = None,
    resp: Response | None = None,
    src: str = "",
    misc: Mapping[str, object] | None = None,
    notes: Iterable[str] = (),
) -> xr.DataArray:
    """Make a channel from samples.

    Parameters
    ----------
    samples : array-like
        One-dimensional, numpy or dask. It is not copied. Masked samples become gaps. The times
        in the index of a pandas Series are used, unless `start` or `times` is given.
    id : str
        ``NET.STA.LOC.CHA``.
    fs : float or Fraction
        Sampling rate in Hz; 0 for irregular data, which needs `times`.
    start : str, datetime, datetime64 or float, optional
        Time of the first sample, UTC. A number counts seconds since 1970; the default is 0.
    times : sequence of times, optional
        The time of every sample of irregular data.
    name, src : str
        A free-form name, and where the data came from.
    gain : float, default 1
        Samples divided by `gain` are in `units`.
    units : str
        Physical unit, such as "m/s".
    loc, resp : optional
        A location such as `GeoLoc`, and a response such as `PZResp`.
    misc : dict, optional
        Anything else.
    notes : sequence of str
        The channel's history.

    Returns
    -------
    xarray.DataArray
        On the dimension ``time``.

    Examples
    --------
    >>> da = sx.channel(np.zeros(300), id="XX.STA..HHZ", fs=100, start="2024-03-01")
    >>> da.seis.fs, str(da.time.values[-1])
    (100.0, '2024-03-01T00:00:02.990000000')
    """
    data: Any = as_samples(samples)
    if data.ndim != 1:
        raise SeisValueError(f"A channel has one dimension; these samples have shape {data.shape}.")
    if times is not None and fs:
        raise SeisValueError("Give fs and start for regular data, or times for irregular data.")
    axis: Times
    indexed = index_times(samples, fs) if start is None and times is None else None
    if indexed is not None:
        axis = indexed
    elif fs:
        first = 0 if start is None else parse_time(start)
        axis = Timeline.regular(exact_rate(fs), first, data.size)
    else:
        axis = _parse_times(() if times is None else times)
        if len(axis) != data.size:
            raise SeisValueError(
                f"There are {data.size} samples and {len(axis)} times. Give fs, the rate in Hz, "
                "or one time a sample in times."
            )
    if isinstance(data, np.ma.MaskedArray):
        kept = np.flatnonzero(~np.ma.getmaskarray(data))
        data = data.data[kept]
        axis = axis.take(kept)
    fields = {"id": id, "name": name, "gain": float(gain), "units": units, "loc": loc}
    fields |= {"resp": resp, "src": src, "misc": dict(misc or {}), "notes": notes}
    return make_channel(data, axis, fields)


def as_samples(samples: object) -> Any:
    """Give a numpy or dask array of numbers in native byte order."""
    data = samples.data if isinstance(samples, xr.DataArray) else samples
    if not is_lazy(data) and not isinstance(data, np.ma.MaskedArray):
        data = np.asarray(data)
    if data.dtype.kind not in "biufc":
        raise SeisTypeError(f"Samples must be numbers, not {data.dtype}.")
    return data if data.dtype.isnative else data.astype(data.dtype.newbyteorder("="))


def channel_fields(attrs: Mapping[str, object], times: Times) -> Attrs:
    """Give a channel's attributes with every field, and a true ``fs``."""
    fields = {**_FIELDS, **attrs}
    fields["fs"] = times.fs if isinstance(times, Timeline) else 0.0
    return fields


def make_channel(data: Samples, times: Times, attrs: Mapping[str, Any]) -> xr.DataArray:
    """Make a channel from checked parts. Fields that `attrs` lacks get their defaults."""
    fields = with_notes(channel_fields(attrs, times))
    return make_array(data, ("time",), times, fields, name=fields["id"] or None)


def make_array(
    data: Samples,
    dims: tuple[Hashable, ...],
    times: Times,
    attrs: Mapping[str, object],
    *,
    name: Hashable = None,
    dim: str = "time",
    like: xr.DataArray | None = None,
) -> xr.DataArray:
    """Make an array on a time axis, with those coordinates of `like` that are not on it."""
    index: xr.Index
    if isinstance(times, Timeline):
        gain = attrs.get("gain")
        index = TimeIndex(times, dim, gain=gain if isinstance(gain, float) else 1.0)
    else:
        index = PandasIndex(pd.DatetimeIndex(times.view("datetime64[ns]")), dim)
    coords: dict[Hashable, xr.Variable] = dict(index.create_variables())
    indexes: dict[Hashable, xr.Index] = {dim: index}
    if like is not None:
        for key, variable in like.coords.variables.items():
            if dim not in variable.dims:
                coords[key] = variable.copy(deep=False)
                if key in like.xindexes:
                    indexes[key] = like.xindexes[key]
    return new_array(data, dims, coords, indexes, {**attrs, "fs": float(rate_of(times))}, name)


def with_one_gain(da: xr.DataArray) -> xr.DataArray:
    """Of a gain that is both an attribute and a coordinate, keep the one that was stated last."""
    if "gain" not in da.attrs or "gain" not in da.coords:
        return da
    result = da.assign_coords(gain=stated_gain(da))
    result.attrs = {key: value for key, value in da.attrs.items() if key != "gain"}
    return result


def one_gain(da: xr.DataArray) -> float | None:
    """Give the gain of all channels: NaN if they differ, and None if the array states none."""
    gain = stated_gain(da)
    if gain is None or gain.chunks or gain.dtype.kind not in "iuf":
        return None
    values = np.unique(gain.values)
    return float(values[0]) if len(values) == 1 else np.nan


def time_dim(da: xr.DataArray) -> str:
    """Name the time dimension: ``time``, or the one that a Dataset has renamed it to."""
    coords = da.coords.variables
    found = [dim for dim in da.dims if dim in coords and coords[dim].dtype.kind == "M"]
    if "time" in found or len(found) == 1:
        return "time" if "time" in found else str(found[0])
    raise SeisValueError(
        f"{label_of(da)} has no time axis: its dimensions are {da.dims}. It needs a dimension "
        "'time' with a datetime64 coordinate; sx.channel makes one."
    )


def times_of(da: xr.DataArray) -> Times:
    """Give the segments of an array, inferring them from a plain index if need be."""
    dim = time_dim(da)
    index = da.xindexes.get(dim)
    if isinstance(index, TimeIndex):
        if index.backward and index.timeline.size > 1:
            raise SeisValueError(f"Time runs backward in {label_of(da)}. Reverse it again first.")
        return index.timeline
    labels = _parse_times(da[dim].values)
    stated = da.attrs.get("fs")
    timeline = None if stated == 0 else infer_timeline(labels, stated)
    if timeline is None:
        return labels
    other = second_rate(labels, timeline)
    if other:
        raise SeisValueError(
            f"{label_of(da)} has samples at {float(timeline.rate):g} Hz and at {other:g} Hz. "
            "Resample the parts to one rate before you join them, or keep them in a SeisData."
        )
    breaks = len(timeline.sizes) - 1
    if float(timeline.rate) != stated and breaks > max(10, timeline.size // 100):
        warn(
            f"The times of {label_of(da)} look like {float(timeline.rate):g} Hz with {breaks} "
            "gaps or overlaps. If they are only rounded or uneven, give the rate: "
            "sx.channel(samples, fs=..., start=...)."
        )
    return timeline


def timeline_of(da: xr.DataArray) -> Timeline | None:
    """Give the segments of an array, or None if it is irregular."""
    times = times_of(da)
    return times if isinstance(times, Timeline) else None


def rate_of(times: Times) -> Fraction:
    """Give the sampling rate in Hz, which is 0 for irregular times."""
    return times.rate if isinstance(times, Timeline) else Fraction(0)


def extents(times: Times) -> tuple[Integers, Integers]:
    """Give the first and the last time of each segment. Each irregular sample is one."""
    return (times.starts, times.ends) if isinstance(times, Timeline) else (times, times)


def span_of(axes: Iterable[Times]) -> tuple[int, int]:
    """Give the first and the last time of some time axes, which have samples."""
    pairs = [extents(times) for times in axes]
    return min(int(first.min()) for first, _ in pairs), max(int(last.max()) for _, last in pairs)


def stand_in(shape: tuple[int, ...]) -> np.ndarray:
    """Give something to put in the place of samples, which takes no memory."""
    return np.broadcast_to(np.int8(0), shape)


def hollow(da: xr.DataArray) -> xr.DataArray:
    """Give an array without its samples, which splits into thousands of channels quickly."""
    return da.copy(deep=False, data=stand_in(da.shape))


def label_of(da: xr.DataArray) -> str:
    """Name an array in a message."""
    return str(da.attrs.get("id") or da.name or "The array")


def to_plain(da: xr.DataArray) -> xr.DataArray:
    """Give the array a pandas index, and attributes that any xarray writer accepts.

    Use it to align with arrays from elsewhere, and before ``to_netcdf`` or ``to_zarr``.
    The index takes 8 bytes a sample. Locations, responses, ``misc`` and ``notes`` become JSON
    text, which `.seis` and `SeisData` turn back.

    Returns
    -------
    xarray.DataArray
        With the same samples, lazy if they were.

    Examples
    --------
    >>> plain = sx.channel([1, 2, 3], fs=1).seis.to_plain()
    >>> type(plain.xindexes["time"]).__name__
    'PandasIndex'
    """
    dim = time_dim(da)
    attrs = decode_attrs(da.attrs)
    index = da.xindexes.get(dim)
    if isinstance(index, TimeIndex):
        attrs["fs"] = float(index.timeline.rate)
    plain = da.drop_vars(dim).assign_coords({dim: (dim, da[dim].values, da[dim].attrs)})
    if "misc" in da.coords:  # each channel has its own, such as the header of its file
        texts = [own if isinstance(own, str) else dumps(own) for own in da["misc"].values.flat]
        plain = plain.assign_coords(misc=(da["misc"].dims, np.reshape(texts, da["misc"].shape)))
    plain.attrs = encode_attrs(attrs)
    return plain


def _parse_times(times: Iterable[object]) -> Integers:
    values = np.asarray(times)
    if values.dtype.kind != "M":
        parsed = [to_datetime64(parse_time(value)) for value in values.tolist()]
        return np.array(parsed, "datetime64[ns]").view(np.int64)
    if values.size:  # a cast would wrap silently, and NaT is no time
        to_datetime64(parse_time(values.min()))
        to_datetime64(parse_time(values.max()))
    return values.astype("datetime64[ns]", copy=False).view(np.int64)
