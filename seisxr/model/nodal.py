"""Nodal arrays: DataArrays on ``time`` and ``channel``, with per-channel facts as coordinates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.model.channel import (
    Times,
    as_samples,
    channel_attrs,
    label_of,
    make_array,
    make_channel,
    rate_of,
    time_dim,
    times_of,
    warn_if_gain_lost,
    with_one_gain,
)
from seisxr.model.encoding import decode_attrs, loads
from seisxr.model.errors import SeisValueError
from seisxr.model.ids import band_code
from seisxr.model.notes import with_notes
from seisxr.model.station.responses import Response
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.series import index_times
from seisxr.model.time.syntax import Instant, parse_time
from seisxr.model.time.timeline import Timeline

# A field of a channel is an attribute of the array if all channels share it, and otherwise a
# coordinate. These two are always coordinates.
ALWAYS_COORDS = ("id", "gain")

_FIELDS: dict[str, Any] = {"name": "", "units": "", "resp": None, "src": "", "misc": {}}


def nodal(
    samples: ArrayLike,
    *,
    fs: float | Fraction,
    start: Instant | float | None = None,
    dims: Sequence[str] = ("time", "channel"),
    ids: Sequence[str] | None = None,
    network: str = "N0",
    distance: ArrayLike | None = None,
    gain: ArrayLike = 1.0,
    coords: Mapping[str, ArrayLike] | None = None,
    gauge_length: float | None = None,
    name: str = "",
    units: str = "",
    resp: Response | None = None,
    src: str = "",
    misc: Mapping[str, Any] | None = None,
    notes: Iterable[str] = (),
) -> xr.DataArray:
    """Make a nodal array from samples.

    Parameters
    ----------
    samples : array-like
        Two-dimensional, numpy or dask. It is not copied. The times in the index of a pandas
        DataFrame are used, unless `start` is given.
    fs, start, name, units, resp, src, misc, notes
        As for `channel`. They hold for every channel.
    dims : ("time", "channel") or ("channel", "time")
        The order of the dimensions of `samples`.
    ids : sequence of str, optional
        An id for each channel. By default they are numbered, in the network `network`.
    network : str, default "N0"
    distance : array-like, optional
        Position of each channel along the fibre or line, in metres.
    gain : float or array-like, default 1
        Samples divided by `gain` are in `units`.
    coords : dict, optional
        More values for each channel, such as ``lat`` and ``lon`` in degrees.
    gauge_length : float, optional
        In metres.

    Returns
    -------
    xarray.DataArray

    Examples
    --------
    >>> das = sx.nodal(np.zeros((500, 3)), fs=100, start="2024", distance=[0.0, 2.5, 5.0])
    >>> das.sizes["channel"], str(das.id.values[2])
    (3, 'N0.00002..HSF')
    """
    data, dims = as_samples(samples), tuple(dims)
    if data.ndim != 2 or sorted(dims) != ["channel", "time"]:
        raise SeisValueError(
            f"A nodal array has the dimensions time and channel, not {dims} of shape {data.shape}."
        )
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.result_type(data, np.float32)), np.nan)
    timeline = index_times(samples, fs) if start is None and dims[0] == "time" else None
    if timeline is None:
        first = 0 if start is None else parse_time(start)
        timeline = Timeline.regular(exact_rate(fs), first, data.shape[dims.index("time")])
    given = {"id": ids, "distance": distance, "gain": gain, **(coords or {})}
    facts = {key: np.asarray(value) for key, value in given.items() if value is not None}
    attrs: dict[str, Any] = {"name": name, "units": units, "resp": resp, "src": src}
    attrs |= {"misc": dict(misc or {}), "notes": notes}
    if gauge_length is not None:
        attrs["gauge_length"] = float(gauge_length)
    return make_nodal(data, dims, timeline, facts, attrs, network=network)


def make_nodal(
    data: Any,
    dims: tuple[str, ...],
    times: Times,
    coords: Mapping[str, Any],
    attrs: Mapping[Any, Any],
    *,
    network: str = "N0",
    code: str = "SF",
) -> xr.DataArray:
    """Make a nodal array, giving it the coordinates and fields that it lacks.

    A coordinate is one value, a value for each channel, or an `xarray.Variable`.
    """
    count = data.shape[dims.index("channel")]
    facts = {"channel": np.arange(count), "gain": 1.0, **coords}
    if "id" not in facts:
        band = band_code(float(rate_of(times)), corner=0)
        numbers = np.asarray(facts["channel"]).tolist()
        facts["id"] = np.array([f"{network}.{n:0>5}..{band}{code}" for n in numbers], str)
    variables = {}
    for key, values in facts.items():
        if isinstance(values, xr.Variable):
            variables[key] = values
        elif np.shape(values) in ((), (count,)):
            column = np.broadcast_to(values, count).astype(
                float if key == "gain" else np.asarray(values).dtype
            )
            variables[key] = xr.Variable(
                "channel", column, {"units": "m"} if key == "distance" else {}
            )
        else:
            raise SeisValueError(f"{key} has shape {np.shape(values)}, for {count} channels.")
    shared = {key: value for key, value in _FIELDS.items() if key not in facts}
    return make_array(data, dims, times, with_notes(shared | dict(attrs))).assign_coords(variables)


def as_nodal(da: xr.DataArray) -> xr.DataArray:
    """Give any 2-D array on a time axis as a nodal array with every field and a true ``fs``."""
    warn_if_gain_lost(da)
    da = with_one_gain(da)
    time = time_dim(da)
    (other,) = (dim for dim in da.dims if dim != time)
    attrs = decode_attrs(da.attrs)
    coords: dict[str, Any] = {key: attrs.pop(key) for key in ("gain",) if key in attrs}
    for key, variable in da.coords.variables.items():
        if key in ("gain", "id", "units", "resp") and time in variable.dims:
            raise SeisValueError(f"The {key} of {label_of(da)} changes with time. Split it there.")
        if key != time:
            dims = ["time" if dim == time else "channel" for dim in variable.dims]
            coords[str(key)] = xr.Variable(dims, variable.data, variable.attrs)
    if "misc" in coords and all(isinstance(own, str) for own in coords["misc"].values.flat):
        coords["misc"] = np.array([loads(text) for text in coords["misc"].values.flat])
    dims = ["time" if dim == time else "channel" for dim in da.dims]
    if other != "channel" and other not in coords:
        coords.pop("channel", None)
    return make_nodal(da.data, tuple(dims), times_of(da), coords, attrs).rename(da.name)


def split_channels(da: xr.DataArray) -> list[xr.DataArray]:
    """Give each channel of an array by itself. What is no field of a channel goes to ``misc``."""
    da = as_nodal(da)
    times, is_time_first = times_of(da), da.dims[0] == "time"
    columns = {
        str(key): np.broadcast_to(variable.values, da.sizes["channel"])
        for key, variable in da.coords.variables.items()
        if "time" not in variable.dims and key != "channel"
    }
    rows = zip(*(c if c.dtype.kind in "Mm" else c.tolist() for c in columns.values()), strict=True)
    channels = []
    for number, row in enumerate(rows):
        samples = da.data[:, number] if is_time_first else da.data[number]
        attrs = channel_attrs(da.attrs, dict(zip(columns, row, strict=True)))
        channels.append(make_channel(samples, times, attrs))
    return channels
