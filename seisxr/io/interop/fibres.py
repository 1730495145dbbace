"""What the conversions to and from DASCore and Xdas share."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np
import xarray as xr

from seisxr.chunked.samples import Samples
from seisxr.formats.das.fibre import Fibre, is_waveform
from seisxr.model.channel import timeline_of
from seisxr.model.containers import AnyContainer, unwrap
from seisxr.model.errors import SeisImportError, SeisValueError
from seisxr.model.nodal import as_nodal, channels_of, make_nodal
from seisxr.model.notes import make_note
from seisxr.model.stacking import stack_channels
from seisxr.model.time.timeline import Timeline


class Outgoing(NamedTuple):
    """A nodal array in the terms of libraries that know no gain."""

    samples: Samples  # in `units`
    dims: tuple[str, ...]  # time, and distance or channel, in either order
    timeline: Timeline
    coords: dict[str, np.ndarray]  # for each channel
    units: str
    gauge_length: float | None  # m

    @property
    def across(self) -> str:
        """The dimension that is not time."""
        return self.dims[self.dims[0] == "time"]


@dataclass(eq=False)
class Deferred:
    """Samples that another library reads on request, in the form that dask takes."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[slice, ...]], np.ndarray]
    ndim: int = 2

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        return np.asarray(self.read(key))

    def lazy(self, axis: int, sizes: str | tuple[int, ...]) -> Samples:
        """Give a dask array with chunks of these sizes along `axis`."""
        import dask.array

        chunks = (-1, sizes) if axis else (sizes, -1)
        meta = np.empty((0, 0), self.dtype)
        # Without a getter that dask knows, it does not fuse later slices into `read`.
        return dask.array.from_array(self, chunks, name=False, meta=meta, getitem=_chunk)


def _chunk(deferred: Deferred, key: tuple[slice, ...]) -> np.ndarray:
    return deferred[key]


def library(name: str) -> ModuleType:
    """Import DASCore or Xdas."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise SeisImportError(f"to_{name} needs that library: pip install {name}.") from None


def outgoing(data: AnyContainer, caller: str) -> Outgoing:
    """Give a nodal array, or channels that align into one, with the gain divided out."""
    records = unwrap(data)
    for record in records:
        if record.ndim > 2 or {"frequency", "lag"} & set(record.dims):
            raise SeisValueError(f"{caller} takes waveforms, not an array on {record.dims}.")
    is_array = len(records) == 1 and records[0].is_nodal
    array = (as_nodal(records[0]) if is_array else stack_channels(channels_of(records))).array()
    timeline = timeline_of(array)
    if timeline is None or not array.size:
        raise SeisValueError(f"{caller} needs samples at a regular rate, and this array has none.")
    units = set(array["units"].values.flat) if "units" in array.coords else {array.attrs["units"]}
    if len(units) > 1:
        raise SeisValueError(
            f"{caller} needs one unit, not {sorted(units)}. Select channels first."
        )
    samples = array.data
    gain = array["gain"].values
    if (gain != 1).any():
        dtype = np.result_type(array.dtype, np.float32)
        divisor = gain.astype(np.finfo(dtype).dtype)
        samples = samples / (divisor if array.dims[0] == "time" else divisor[:, None])
    coords = {}
    for name, column in array.coords.items():
        if column.dims == ("channel",) and name != "gain" and column.dtype.kind in "iuf":
            coords[str(name)] = column.values
    across = "distance" if "distance" in coords else "channel"
    if not is_array or not _is_numbered(array):
        coords["id"] = array["id"].values
    dims = tuple("time" if dim == "time" else across for dim in array.dims)
    return Outgoing(
        samples, dims, timeline, coords, str(units.pop()), array.attrs.get("gauge_length")
    )


def _is_numbered(array: xr.DataArray) -> bool:
    """Tell whether the ids say no more than the channels' numbers do."""
    pairs = zip(array["id"].values.tolist(), array["channel"].values.tolist(), strict=True)
    return all(id.startswith(f"N0.{number:0>5}..") for id, number in pairs)


def time_axis(dims: Sequence[str], caller: str) -> int:
    """Give the position of time, and refuse what is not a record of waveforms."""
    if not is_waveform(dims):
        raise SeisValueError(f"{caller} takes an array of time and channels, not one on {dims}.")
    return list(dims).index("time")


def incoming(
    samples: Samples,
    axis: int,
    timeline: Timeline,
    fibre: Fibre,
    misc: Mapping[str, object],
    source: str,
) -> xr.DataArray:
    """Make a nodal array whose time is on `axis`."""
    coords = {**fibre.coords, "gain": fibre.gain}
    if fibre.distance is not None:
        coords["distance"] = fibre.distance
    notes = [make_note("+source", f"converted from {source}")]
    attrs: dict[str, object] = {"units": fibre.units, "misc": dict(misc), "notes": notes}
    if fibre.gauge_length is not None:
        attrs["gauge_length"] = fibre.gauge_length
    dims = ("channel", "time") if axis else ("time", "channel")
    return make_nodal(samples, dims, timeline, coords, attrs)


def plain_labels(attrs: Mapping[str, object]) -> dict[str, object]:
    """Keep the attributes that are text or numbers, which any writer can store."""
    labels: dict[str, object] = {}
    for name, value in attrs.items():
        value = value.item() if isinstance(value, np.number | np.str_) else value
        if isinstance(value, str | int | float) and value != "":
            labels[name] = value
    return labels
