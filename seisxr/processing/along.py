"""Working along a coordinate other than time, such as ``lag`` or ``distance``.

The array is handed to the operation as a recording in which that coordinate passes for time, so
no operation knows of any other.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from seisxr.chunked.samples import plan_of, samples_of
from seisxr.model.channel import Attrs, make_array, stand_in
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import field, in_memory
from seisxr.model.notes import SEPARATOR, parse_note
from seisxr.model.record import Record
from seisxr.model.station import transfer
from seisxr.model.station.units import units2ucum
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import each_regular, float_dtype

_CALIBRATION = ("gain", "units", "resp")
_UNEVEN = 0.05  # of the spacing: how far a value may lie from its place on an even line


class _Axis(NamedTuple):
    """An evenly spaced coordinate, and the dimension that it lies along."""

    name: Hashable
    dim: Hashable
    spacing: float


def each_along(
    records: Sequence[Record],
    dim: Hashable | None,
    operation: str,
    treat: Callable[[Record, Timeline], Record],
) -> list[Record]:
    """Do as `each_regular`, along `dim`. By default that is ``lag`` if there is one, or time."""
    return along(records, dim, lambda own: each_regular(own, operation, treat))


def along(
    records: Sequence[Record],
    dim: Hashable | None,
    work: Callable[[Sequence[Record]], list[Record]],
) -> list[Record]:
    """Call `work`, which gives a record for each, with `dim` in the place of time."""
    disguised = list(records)
    originals = {}
    turns = {}
    for number, record in enumerate(records):
        name = coordinate_for(record, dim)
        if name is not None:
            da = _with_loaded_coords(record.array())
            axis = _axis(da, name, record.label)
            if name == "lag" and axis.spacing < 0:  # derivatives and causal filters run forward
                turns[number] = {axis.dim: slice(None, None, -1)}
                da = da.isel(turns[number])
                axis = axis._replace(spacing=-axis.spacing)
            da = _on_one_scale(da, axis, record)
            originals[number] = da, axis
            disguised[number] = _as_recording(da, axis)
    results = work(disguised)
    for number, (da, axis) in originals.items():
        if results[number] is disguised[number]:
            results[number] = records[number]
        else:
            restored = _restored(results[number], da, axis)
            if number in turns:
                restored = restored.isel(turns[number])
            results[number] = Record.of(restored, origin=records[number].origin)
    return results


def coordinate_for(record: Record, dim: Hashable | None) -> Hashable | None:
    """Name the coordinate to work along. None stands for time."""
    if dim is None:
        return "lag" if record.frame is not None and "lag" in record.dims else None
    is_time = dim == "time" or (dim in record.coords and record.coords[dim].dtype.kind == "M")
    return None if is_time and (dim == "time" or dim in record.dims) else dim


def _with_loaded_coords(da: xr.DataArray) -> xr.DataArray:
    def is_small(coordinate: xr.Variable) -> bool:
        return coordinate.ndim < max(da.ndim, 2)

    lazy = {name: own for name, own in da.coords.variables.items() if own.chunks and is_small(own)}
    return da.assign_coords({name: in_memory(own) for name, own in lazy.items()})


def _axis(da: xr.DataArray, name: Hashable, label: str) -> _Axis:
    if name not in da.dims and name not in da.coords:
        raise SeisValueError(
            f"Cannot work along {name!r}: {label} has {listed(map(str, da.coords), 8)}. To work "
            "across the channels of a collection, call to_nodal() first."
        )
    coordinate = da[name]
    if coordinate.ndim != 1 or coordinate.dtype.kind not in "iuf":
        raise SeisValueError(
            f"Cannot work along {name!r} of {label}: it must be numbers along one dimension."
        )
    values = coordinate.values.astype(float)
    spacing = _even_spacing(values) if len(values) > 1 else 1.0
    if spacing is None:
        steps = np.diff(values)
        raise SeisValueError(
            f"Cannot work along {name!r} of {label}: it must be evenly spaced, and its steps are "
            f"from {steps.min():g} to {steps.max():g}. Select an even stretch; set bad values to "
            "NaN instead of dropping them."
        )
    return _Axis(name, coordinate.dims[0], spacing)


def _even_spacing(values: np.ndarray) -> float | None:
    even, spacing = np.linspace(values[0], values[-1], len(values), retstep=True)
    return float(spacing) if np.abs(values - even).max() < _UNEVEN * abs(spacing) else None


def _on_one_scale(da: xr.DataArray, axis: _Axis, record: Record) -> xr.DataArray:
    """Bring the channels that will be combined to the gain and the polarity of the first."""
    coords = da.coords.variables
    varying = [name for name in _CALIBRATION if name in coords and axis.dim in coords[name].dims]
    if "units" in varying:
        units = {units2ucum(own or "") for own in coords["units"].values.flat}
        if len(units) > 1:
            raise SeisValueError(
                f"Working along {axis.name!r} would mix channels in "
                f"{listed(map(repr, sorted(units)))}. Select those of one kind."
            )
    if not varying or not da.size:
        return da
    gain = coords["gain"] if "gain" in coords else xr.Variable((), da.attrs.get("gain", 1.0))
    if "resp" in varying:
        resp = coords["resp"]
        gain = gain * resp.copy(data=np.vectorize(transfer.polarity, [float])(resp.values))
        upright = resp.copy(data=np.vectorize(transfer.upright, [object])(resp.values))
        da = da.assign_coords(resp=upright, gain=gain)
        da.attrs.pop("gain", None)
    first = gain.isel({axis.dim: 0}, missing_dims="ignore")
    if (gain == first).all():
        return da
    if not (np.isfinite(gain.values) & (gain.values != 0)).all():
        raise SeisValueError(f"{record.label} has a gain that is 0 or no number. Correct it first.")
    dtype = float_dtype(record)
    samples = da.variable.astype(dtype) * (first / gain).astype(dtype)
    return da.copy(deep=False, data=samples.data).assign_coords(gain=first.set_dims(gain.sizes))


def _across(da: xr.DataArray, axis: _Axis) -> dict[Hashable, int]:
    return {dim: size for dim, size in da.sizes.items() if dim != axis.dim}


def _as_recording(da: xr.DataArray, axis: _Axis) -> Record:
    """Give a (time, channel) record in which a unit of the coordinate takes a second."""
    samples = plan_of(da.data, da.dims.index(axis.dim))
    rate = exact_rate(float(f"{1 / abs(axis.spacing):.12g}"))
    timeline = Timeline.regular(rate, 0, samples.size)
    attrs: Attrs = {"gain": 1.0, **{str(key): value for key, value in da.attrs.items()}}
    columns = {}
    for name in _CALIBRATION:
        if name in da.coords and da.size:
            own = da.coords[name].variable.isel({axis.dim: 0}, missing_dims="ignore")
            columns[name] = ("channel", own.set_dims(_across(da, axis)).values.ravel())
            attrs.pop(name, None)
    blank = stand_in((samples.size, samples.width))
    frame = make_array(blank, ("time", "channel"), timeline, attrs, name=da.name)
    return Record(samples, timeline, {**attrs, "fs": timeline.fs}, frame.assign_coords(columns))


def _restored(result: Record, da: xr.DataArray, axis: _Axis) -> xr.DataArray:
    """Undo `_as_recording`, with the samples, the calibration and the note of a result."""
    timeline = result.timeline
    assert timeline is not None
    stride = 1 / (timeline.fs * abs(axis.spacing))  # old samples from one new sample to the next
    is_resampled = timeline.size != da.sizes[axis.dim] or abs(stride - 1) > 1e-9
    like = da.copy(deep=False, data=stand_in(da.shape))
    if is_resampled:
        like = _resampled(like, axis, stride * np.arange(timeline.size))
    samples = samples_of(result.samples, like.shape, like.dims.index(axis.dim))
    restored = like.copy(deep=False, data=samples)

    attrs = dict(result.attrs)
    if "fs" not in da.attrs:
        del attrs["fs"]
    elif axis.name != "lag" or "time" in da.dims:
        attrs["fs"] = da.attrs["fs"]
    if "gain" not in da.attrs and attrs.get("gain") == 1:
        del attrs["gain"]
    attrs["notes"] = [*attrs["notes"][:-1], _naming(attrs["notes"][-1], axis)]
    for name in _CALIBRATION:
        if name in result.coords or (name == "gain" and name in da.coords):
            restored = _with_column(restored, name, result, axis)
        elif name in result.attrs:
            restored = restored.drop_vars(name, errors="ignore")
    restored.attrs = attrs
    return restored


def _with_column(da: xr.DataArray, name: str, result: Record, axis: _Axis) -> xr.DataArray:
    """Give an array a field of the result, on the dimensions that its calibration had."""
    across = _across(da, axis)
    values = np.broadcast_to(field(result, name), result.width).reshape(tuple(across.values()))
    column = xr.Variable(tuple(across), values)
    old = da.coords.variables.get(name)
    if old is not None:
        first = old.isel({axis.dim: 0}, missing_dims="ignore")
        if np.array_equal(first.set_dims(across).values, values):
            return da
    sizes: dict[Hashable, int] = {}
    for own in _CALIBRATION:
        if own in da.coords:
            sizes |= dict(da.coords[own].sizes)
    column = column.isel({dim: 0 for dim in across if dim not in sizes})
    return da.assign_coords({name: column.set_dims(sizes).copy()})


def _resampled(da: xr.DataArray, axis: _Axis, positions: np.ndarray) -> xr.DataArray:
    """Give the coordinates at other positions, which count in the old samples."""
    nearest = np.minimum(np.rint(positions), da.sizes[axis.dim] - 1).astype(np.int64)
    blank = stand_in(tuple({**da.sizes, axis.dim: len(positions)}.values()))
    picked = da.coords.to_dataset().isel({axis.dim: nearest}, missing_dims="ignore")
    result = xr.DataArray(blank, picked.coords, da.dims, da.name)
    if np.allclose(positions, nearest, rtol=0, atol=1e-6):
        return result
    lost = []
    for name, old in da.coords.variables.items():
        if axis.dim not in old.dims or name in _CALIBRATION:
            continue
        is_numeric = old.ndim == 1 and old.size > 1 and old.dtype.kind in "iuf"
        spacing = _even_spacing(old.values.astype(float)) if is_numeric else None
        if name == "channel" and name != axis.name:
            result = result.assign_coords(channel=np.arange(len(positions)))
        elif spacing is not None:
            values = float(old.values[0]) + spacing * positions
            values[np.abs(values) < 1e-9 * abs(spacing)] = 0.0
            result = result.assign_coords({name: xr.Variable(old.dims, values, old.attrs)})
        elif not (old == old.isel({axis.dim: 0})).all():
            lost.append(name)
    result = result.drop_vars(lost)
    if "id" in lost:  # whatever needs ids numbers the channels anew
        lost.remove("id")
    if lost:
        warn(f"The new {axis.name} lies between the old, so {listed(map(str, lost))} was dropped.")
    return result


def _naming(note: str, axis: _Axis) -> str:
    """Add the coordinate to the call in a note."""
    stamp, kind, call, description = parse_note(note)
    comma = "" if call.endswith("()") else ", "
    if axis.name != "lag":
        description = description.replace(" Hz", f" per unit of {axis.name}")
        call = f"{call[:-1]}{comma}dim={axis.name!r})"
    return SEPARATOR.join([stamp, kind, call, f"{description}, along {axis.name}"])
