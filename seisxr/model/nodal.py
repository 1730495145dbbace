"""Nodal arrays: DataArrays on ``time`` and ``channel``, with per-channel facts as coordinates."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.chunked.joining import Columns
from seisxr.chunked.plan import Held, Plan
from seisxr.model.channel import Attrs, Times, as_samples, make_array, rate_of, stand_in
from seisxr.model.encoding import loads
from seisxr.model.errors import SeisValueError
from seisxr.model.fields import warn_if_gain_lost
from seisxr.model.ids import band_code
from seisxr.model.notes import with_notes
from seisxr.model.record import Record
from seisxr.model.station.locations import GeoLoc, Location, NodalLoc
from seisxr.model.station.responses import Response
from seisxr.model.station.verbatim import STATIONXML
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.series import index_times
from seisxr.model.time.syntax import Instant, parse_time
from seisxr.model.time.timeline import Timeline

# A field of a channel is an attribute of the array if all channels share it, and otherwise a
# coordinate. These two are always coordinates.
ALWAYS_COORDS = ("id", "gain")
# The coordinates that make up each channel's location.
GEO_COORDS = ("lat", "lon", "el", "dep", "az", "inc")
GRID_COORDS = ("x", "y", "z")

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
    data = as_samples(samples)
    dims = tuple(dims)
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


def as_nodal(record: Record) -> Record:
    """Give any 2-D array on a time axis as a nodal array with every field and a true ``fs``."""
    warn_if_gain_lost(record)
    time = record.time_dim
    attrs = dict(record.attrs)
    coords: dict[str, object] = {"gain": attrs.pop("gain")} if "gain" in attrs else {}
    for key, variable in record.coords.items():
        if key in ("gain", "id", "units", "resp") and time in variable.dims:
            raise SeisValueError(f"The {key} of {record.label} changes with time. Split it there.")
        if key != time:
            dims = ["time" if dim == time else "channel" for dim in variable.dims]
            coords[str(key)] = xr.Variable(dims, variable.data, variable.attrs)
    if "misc" in coords and all(isinstance(own, str) for own in record.coords["misc"].values.flat):
        coords["misc"] = np.array([loads(text) for text in record.coords["misc"].values.flat])
    if record.channel_dim != "channel" and record.channel_dim not in coords:
        coords.pop("channel", None)
    order = ("channel", "time") if record.axis else ("time", "channel")
    made = nodal_record(record.samples, order, record.times, coords, attrs, name=record.name)
    return made.with_origin(record.origin)


def nodal_record(
    samples: Plan,
    dims: tuple[str, ...],
    times: Times,
    coords: Mapping[str, Any],
    attrs: Mapping[str, Any],
    *,
    name: Hashable = None,
    **names: str,
) -> Record:
    """Do as `make_nodal`, for a plan."""
    sizes = {"time": samples.size, "channel": samples.width}
    blank = stand_in(tuple(sizes[dim] for dim in dims))
    return Record.of(make_nodal(blank, dims, times, coords, attrs, **names).rename(name), samples)


def channels_of(records: Iterable[Record]) -> list[Record]:
    """Give every channel by itself, with every field."""
    channels = []
    for record in records:
        if record.frame is None:
            channels.append(record)
        elif record.is_nodal:
            channels += _split(as_nodal(record))
        else:
            channels.append(_as_channel(record))
    return channels


def _as_channel(record: Record) -> Record:
    if record.ndim != 1:
        raise SeisValueError(f"A channel has one dimension; this array has {record.dims}.")
    warn_if_gain_lost(record)
    attrs = with_notes({"id": record.id, **record.attrs})
    extra = {key: column for key, column in record.coords.items() if key != record.time_dim}
    scalars = {str(key): column.values for key, column in extra.items() if not column.ndim}
    if scalars.keys() & {"id", "gain"}:  # it was picked from a nodal array
        own = {k: v[()] if v.dtype.kind in "Mm" else v.item() for k, v in scalars.items()}
        own.pop("channel", None)
        attrs = _channel_attrs(attrs, own)
        extra = {key: column for key, column in extra.items() if column.ndim}
    channel = Record.channel(record.samples, record.times, attrs)
    if not extra:
        return channel
    coords = {key: (("time",) * v.ndim, v.data, v.attrs) for key, v in extra.items()}
    return channel.with_frame(channel.outline().assign_coords(coords))


def _split(record: Record) -> list[Record]:
    """Give each channel of a nodal array. What is no field of a channel goes to ``misc``."""
    samples = record.samples
    columns = {}
    for key, variable in record.coords.items():
        if "time" not in variable.dims and key != "channel":
            column = np.broadcast_to(variable.values, samples.width)
            columns[str(key)] = column if column.dtype.kind in "Mm" else column.tolist()
    shared = with_notes(record.attrs)
    channels = []
    for number, row in enumerate(zip(*columns.values(), strict=True)):
        one = range(number, number + 1)
        own = samples.narrowed(one) if isinstance(samples, Held) else Columns(samples, one)
        attrs = _channel_attrs(shared, dict(zip(columns, row, strict=True)))
        channels.append(Record.channel(own, record.times, attrs))
    return channels


def _channel_attrs(shared: Attrs, facts: Attrs) -> Attrs:
    """Give one channel of an array its attributes, from the array's and its own coordinates."""
    fields = ("id", "name", "gain", "units", "loc", "resp", "src", "misc", "notes", STATIONXML)
    attrs = dict(shared) | {key: facts.pop(key) for key in fields if key in facts}
    if isinstance(attrs.get("misc"), str):  # from `to_plain`
        attrs["misc"] = loads(attrs["misc"])
    place: Location | None = None
    if "lat" in facts or "az" in facts:
        place = GeoLoc(**{key: facts.pop(key) for key in GEO_COORDS if key in facts})
    elif "x" in facts:
        place = NodalLoc(**{key: facts.pop(key) for key in GRID_COORDS if key in facts})
    elif "distance" in facts:
        place = NodalLoc(x=facts.pop("distance"))
    attrs["loc"] = attrs.get("loc") or place
    attrs["misc"] = {**attrs.get("misc", {}), **facts}
    return attrs
