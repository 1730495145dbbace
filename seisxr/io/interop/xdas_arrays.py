"""`from_xdas` and ``.seis.to_xdas()``."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import xarray as xr

from seisxr.chunked.samples import is_lazy
from seisxr.formats.das import stamps
from seisxr.formats.das.fibre import Fibre, channel_coords, library_units, number
from seisxr.io.interop import fibres
from seisxr.model.containers import AnyContainer
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.time.ties import tied_timeline, ties_of
from seisxr.model.time.timeline import Timeline

_EVEN = 1e-9  # of the spacing


def from_xdas(given: object) -> Any:
    """Convert an Xdas array to a nodal array. It stays lazy if it is virtual or has dask's samples.

    Distances are taken as metres. The attributes ``units`` and ``gauge_length`` (m) are used if
    they are there, and the others go to ``misc``. Samples in memory are shared, not copied.

    Parameters
    ----------
    given : xdas.DataArray or xdas.DataCollection
        Arrays on ``time`` and one other dimension.

    Returns
    -------
    xarray.DataArray
        For a collection, a list or a dict of them.

    Examples
    --------
    >>> das = sx.nodal(np.zeros((500, 3)), fs=100, start="2024", distance=[0.0, 2.5, 5.0])
    >>> sx.from_xdas(das.seis.to_xdas()).equals(das)
    True
    """
    xdas = sys.modules.get("xdas")  # whoever holds one of its objects has imported it
    if xdas is not None:
        if isinstance(given, xdas.DataArray):
            try:
                return _nodal(given)
            except SeisValueError as error:
                raise SeisValueError(f"Cannot convert this Xdas array: {error}") from None
        if isinstance(given, xdas.DataMapping):
            return {name: from_xdas(member) for name, member in given.items()}
        if isinstance(given, xdas.DataSequence | list | tuple):
            return [from_xdas(member) for member in given]
    raise SeisTypeError(
        f"from_xdas takes an Xdas DataArray or DataCollection, not this {type(given).__name__}. "
        "For files, use sx.open_nodal."
    )


def to_xdas(data: AnyContainer) -> Any:
    """Give a nodal array as an Xdas array, with tie points at its gaps. Lazy samples stay lazy.

    Xdas knows no gain, so samples are divided by it, and are then in ``attrs["units"]``. The
    channels lie on ``distance`` (m), or on ``channel`` if there are no distances. Responses,
    notes and ``misc`` are left behind. Single channels are first aligned as by `to_nodal`.

    Returns
    -------
    xdas.DataArray

    Examples
    --------
    >>> das = sx.nodal(np.ones((500, 2)), fs=100, distance=[0.0, 2.5], gain=4, units="m/s")
    >>> converted = das.seis.to_xdas()
    >>> converted.dims, float(converted.values[0, 0])
    (('time', 'distance'), 0.25)
    """
    xdas = fibres.library("xdas")
    array = fibres.outgoing(data, "to_xdas")
    positions, times = ties_of(array.timeline)
    ties = {"tie_indices": positions, "tie_values": times.view("M8[ns]")}
    coords: dict[str, object] = {"time": _regular(xdas, ties, np.timedelta64(2, "ns"))}
    for name, values in array.coords.items():
        coords[name] = (array.across, values)
    if "distance" in array.coords:
        coords["distance"] = _distance_axis(xdas, array.coords["distance"])
    attrs = fibres.plain_labels({"units": array.units, "gauge_length": array.gauge_length})
    return xdas.DataArray(array.samples, coords, array.dims, attrs=attrs)


def _regular(xdas: Any, ties: dict[str, Any], rounding: object) -> object:
    """State the step of tie points, if this Xdas can hold one: its filters ask for it."""
    axis = xdas.Coordinate(ties)
    if not hasattr(axis, "to_regular") or not (np.diff(ties["tie_indices"]) > 1).any():
        return ties
    return axis.to_regular(tolerance=rounding)


def _distance_axis(xdas: object, distance: np.ndarray) -> object:
    """Xdas's filters along the fibre need tie points, which even distances can have."""
    steps = np.diff(distance)
    if not len(steps) or not steps[0] > 0 or not np.ptp(steps) <= _EVEN * steps[0]:
        return distance
    ties = {"tie_indices": [0, len(steps)], "tie_values": distance[[0, -1]].astype(float)}
    return _regular(xdas, ties, _EVEN * float(np.abs(distance).max()))


def _nodal(array: Any) -> xr.DataArray:
    axis = fibres.time_axis(array.dims, "from_xdas")
    if "time" not in array.coords:
        raise SeisValueError("it has no times. Give it a time coordinate.")
    coords = {}
    for name, coordinate in array.coords.items():
        if coordinate.dim == array.dims[1 - axis]:
            coords[name] = np.asarray(coordinate.values)
    distance = coords.pop("distance").astype(float) if "distance" in coords else None
    labels = fibres.plain_labels(array.attrs or {})
    units = library_units(str(labels.pop("units", "")))
    fibre = Fibre(
        distance, number(labels.pop("gauge_length", None)), *units, channel_coords(coords)
    )
    samples = array.data
    if not isinstance(samples, np.ndarray) and not is_lazy(samples):
        samples = fibres.Deferred(array.shape, array.dtype, samples.__getitem__).lazy(axis, "auto")
    return fibres.incoming(samples, axis, _timeline(array.coords["time"]), fibre, labels, "Xdas")


def _timeline(time: Any) -> Timeline:
    """Use the tie points if there are some: a month has too many samples to list their times."""
    if time.dtype.kind != "M":
        warn("The times of this Xdas array are relative, and count from 1970-01-01.")
    if hasattr(time, "tie_lengths"):
        ends = np.cumsum(time.tie_lengths)
        positions = np.union1d(ends - time.tie_lengths, ends - 1)
        times = np.array([time[int(position)].values for position in positions])
        return tied_timeline(positions, stamps.nanoseconds_of(times))
    if hasattr(time, "tie_indices"):
        return tied_timeline(
            np.asarray(time.tie_indices, np.int64), stamps.nanoseconds_of(time.tie_values)
        )
    return stamps.labelled_timeline(stamps.nanoseconds_of(time.values))
