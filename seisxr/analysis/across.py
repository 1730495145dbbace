"""What operations that combine the channels of an array share."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from seisxr.kernels.threads import run_all
from seisxr.model.channel import is_lazy, label_of
from seisxr.model.containers import arrays_of, channel_dim, is_nodal, like, map_arrays, rebuild
from seisxr.model.errors import SeisValueError
from seisxr.model.fields import distinct, gains, recalibrated
from seisxr.model.notes import parse_note
from seisxr.model.options import get_options
from seisxr.model.seisdata import SeisData
from seisxr.model.station.units import conversion, units2ucum
from seisxr.model.wording import listed
from seisxr.processing.chunks import alone
from seisxr.processing.operation import finish, float_dtype, refuse_lags, time_axis
from seisxr.processing.pointwise import map_samples, multiply
from seisxr.processing.polarity import upright

_BATCH = 1 << 17  # samples that are worked on together, and stay in the cache
_UNEVEN = 0.05  # of the spacing: how far a channel may lie from its place on an even line


def as_array(data: Any, operation: str) -> xr.DataArray:
    """Align the channels of a collection."""
    if len(channels := SeisData(arrays_of(data))) < 2:
        raise SeisValueError(
            f"{operation} works across channels, and there is {'one' if channels else 'none'}. "
            "Give it a nodal array, or a collection of channels that share their times."
        )
    return channels.to_nodal()


def holds_arrays(data: Any) -> bool:
    """Tell a container of nodal arrays from one of single channels."""
    arrays = arrays_of(data)
    return bool(arrays) and all(da.ndim > 1 for da in arrays)


def map_array(data: Any, function: Callable[[xr.DataArray], xr.DataArray], operation: str) -> Any:
    """Apply `function` to each nodal array, or to the channels of a collection as one array."""
    for da in arrays_of(data):
        refuse_lags(da, operation)
    data = map_arrays(data, upright)
    if holds_arrays(data):
        return map_arrays(data, function)
    if any(da.ndim > 1 for da in arrays_of(data)):
        raise SeisValueError(f"{operation} takes nodal arrays or single channels, not a mixture.")
    result = function(as_array(data, operation))
    note, gain = parse_note(result.attrs["notes"][-1]), float(gains(result).flat[0])
    channels = (
        finish(da, row, note.call, note.description, gain=gain)
        for da, row in zip(arrays_of(data), result.data, strict=True)
    )
    return rebuild(data, enumerate(channels))


def renewed(data: Any, channels: SeisData) -> Any:
    """Give channels with new ids in a container like `data`. Variables without time stay."""
    result = like(data, channels)
    if isinstance(data, xr.Dataset):
        return result.assign(data.drop_vars([da.name for da in arrays_of(data)]).data_vars)
    return result


def on_one_scale(da: xr.DataArray, operation: str) -> tuple[Any, float]:
    """Give samples that can be combined, all at the gain of the first channel, and that gain."""
    if len(units := {units2ucum(own or "") for own in distinct(da, "units")}) > 1:
        raise SeisValueError(
            f"{operation} would mix channels in {listed(map(repr, sorted(units)))}. Select those "
            "of one kind, or give them the same units with .seis.convert_seis."
        )
    own = gains(da)
    if (own == (gain := float(own.flat[0]))).all():
        return da.data, gain
    return map_samples(multiply, da.data, float_dtype(da), gain / own), gain


def with_gain(da: xr.DataArray, data: Any, gain: float, call: str, description: str) -> Any:
    """Wrap samples from `on_one_scale` like `da`."""
    if (gains(da) == gain).all():
        return finish(da, data, call, description)
    return recalibrated(da, data, call, description, gain=gain)


def whole_across(data: Any, axis: int, time: int) -> Any:
    """Put all of `axis` in each chunk, and shorten the chunks along `time` to make up for it."""
    if not is_lazy(data) or data.numblocks[axis] == 1:
        return data
    most = max(get_options().chunk_bytes * data.shape[time] // max(data.nbytes, 1), 1)
    sizes = [min(most, size - at) for size in data.chunks[time] for at in range(0, size, most)]
    return data.rechunk({axis: -1, time: tuple(sizes)})


def map_instants(kernel: Callable[..., None], data: Any, da: xr.DataArray, lost: int = 0) -> Any:
    """Run ``kernel(samples, out)`` on (time, channel) arrays; `out` has `lost` fewer channels."""
    axis, dtype = time_axis(da), float_dtype(da)
    call = partial(_apply, kernel, axis, lost, dtype)
    if not is_lazy(data):
        return call(data)
    data = whole_across(data, 1 - axis, axis)
    chunks = [own if i == axis else (own[0] - lost,) for i, own in enumerate(data.chunks)]
    return data.map_blocks(partial(alone, call), chunks=chunks, meta=np.empty((0, 0), dtype))


def _apply(
    kernel: Callable[..., None], axis: int, lost: int, dtype: Any, block: np.ndarray
) -> np.ndarray:
    samples = block.T if axis else block
    out = np.empty_like(samples[:, lost:], dtype)
    step = max(_BATCH // samples.shape[1], 16)

    def work(first: int) -> None:
        with np.errstate(invalid="ignore"):
            kernel(samples[first : first + step], out[first : first + step])

    run_all(work, range(0, len(samples), step), samples.size)
    return out.T if axis else out


def spacing_of(da: xr.DataArray, operation: str) -> float:
    """Give the metres from one channel to the next, which are negative if the distance falls."""
    if not is_nodal(da):
        raise SeisValueError(f"{operation} needs time and one more dimension, not {da.dims}.")
    distance, dim = da.coords.variables.get("distance"), channel_dim(da)
    if distance is None or distance.dims != (dim,) or distance.dtype.kind not in "iuf":
        raise SeisValueError(
            f"{operation} needs the position of each channel along the line. Give it in metres, "
            f"with .assign_coords(distance=({dim!r}, metres))."
        )
    metre = conversion(units := distance.attrs.get("units") or "m", "m")
    if metre is None or metre[1]:
        raise SeisValueError(f"The distance of {label_of(da)} is in {units}. Convert it to m.")
    if distance.size < 2:
        raise SeisValueError(f"{operation} works across channels, and there is {distance.size}.")
    metres = distance.values.astype(float) * metre[0]
    even, spacing = np.linspace(metres[0], metres[-1], len(metres), retstep=True)
    if not np.abs(metres - even).max() < _UNEVEN * abs(spacing):
        steps = np.diff(metres)
        raise SeisValueError(
            f"{operation} needs evenly spaced channels, and these are from {steps.min():g} to "
            f"{steps.max():g} m apart. Select an even stretch, in order of distance; set bad "
            "channels to NaN instead of dropping them."
        )
    return float(spacing)
