"""Operations across the channels at each instant: the common mode, and strain rate."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from seisxr.analysis import across
from seisxr.model.channel import label_of
from seisxr.model.containers import channel_dim, map_arrays
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import distinct, recalibrated
from seisxr.model.notes import call_text
from seisxr.model.seisdata import SeisData
from seisxr.model.station.units import conversion
from seisxr.processing.operation import check_number, unchanged
from seisxr.processing.polarity import upright

_POSITIONS = ("distance", "lat", "lon", "el", "dep", "x", "y", "z")


def remove_common_mode(data: Any, *, method: Literal["median", "mean"] = "median") -> Any:
    """Subtract the noise that all channels share at each instant.

    A wave that reaches most channels at once is removed too. NaN is ignored, and stays.

    Parameters
    ----------
    method : {"median", "mean"}, default "median"
        How the shared value is found. The median ignores a strong signal on a few channels.

    Returns
    -------
    Same type as the input
        In the same units. Channels whose gains differ are scaled to that of the first. Those
        of a collection must share their times.

    Examples
    --------
    >>> sx.nodal([[4.0, 4.0, 9.0]], fs=1).seis.remove_common_mode().values
    array([[0., 0., 5.]])
    """
    if method not in ("median", "mean"):
        raise SeisValueError(f"method is 'median' or 'mean', not {method!r}.")

    def remove(da: xr.DataArray) -> xr.DataArray:
        if not da.size:
            return unchanged(da)
        if da.ndim != 2 or da.sizes[channel_dim(da)] < 2:
            raise SeisValueError(
                f"remove_common_mode needs time and several channels, not {dict(da.sizes)}."
            )
        samples, gain = across.on_one_scale(da, "remove_common_mode")
        kernel = partial(_subtract_common, find=_medians if method == "median" else _means)
        call = call_text("remove_common_mode", method=method)
        result = across.map_instants(kernel, samples, da)
        return across.with_gain(da, result, gain, call, f"removed the {method} over the channels")

    return across.map_array(data, remove, "remove_common_mode")


def strain_rate(data: Any, gauge_length: float | None = None) -> Any:
    """Turn velocity along a fibre into strain rate: its difference over a gauge, by that length.

    Extension is positive if velocity is positive toward greater ``distance``.

    Parameters
    ----------
    gauge_length : float, optional
        In metres, rounded to a whole number of channels. By default the array's own
        ``gauge_length``, or else the distance between neighbours.

    Returns
    -------
    Same type as the input
        In "m/m/s" once divided by the gain, with the ``gauge_length`` that was used. There is a
        channel at the middle of each gauge that fits, so the ends of the fibre are lost. It takes
        its id from the channel that is there, or just before.

    Examples
    --------
    >>> fibre = sx.nodal([[0.0, 1.0, 4.0, 9.0]], fs=1, distance=[0, 5, 10, 15], units="m/s")
    >>> rate = fibre.seis.strain_rate(10)
    >>> rate.values, rate.distance.values, rate.units
    (array([[0.4, 0.8]]), array([ 5., 10.]), 'm/m/s')
    """
    if gauge_length is not None:
        check_number("gauge_length (m)", gauge_length, 1e-9, 1e9)
    convert = partial(_strain_rate, gauge_length=gauge_length)
    if across.holds_arrays(data):
        return map_arrays(data, convert)
    return across.renewed(data, SeisData(convert(across.as_array(data, "strain_rate"))))


def _strain_rate(da: xr.DataArray, gauge_length: float | None) -> xr.DataArray:
    da = upright(da)
    spacing, dim = across.spacing_of(da, "strain_rate"), channel_dim(da)
    wanted = gauge_length or da.attrs.get("gauge_length") or abs(spacing)
    steps, count = max(round(wanted / abs(spacing)), 1), da.sizes[dim]
    if steps >= count:
        raise SeisValueError(
            f"A gauge of {wanted:g} m does not fit the {(count - 1) * abs(spacing):g} m that "
            f"{label_of(da)} spans. Give a shorter gauge_length."
        )
    samples, gain = across.on_one_scale(da, "strain_rate")
    units, gauge = distinct(da, "units")[0], steps * abs(spacing)
    factor, order = (conversion(units, "m/s") or (1.0, -1)) if units else (1.0, 0)
    if order:
        raise SeisValueError(
            f"strain_rate needs velocity, and {label_of(da)} is in {units}. For other motion, "
            "call .seis.convert_seis first; for strain, .seis.convert_seis('m/m/s') is enough."
        )
    if not units:
        warn(f"The units of {label_of(da)} are unknown, so those of its strain rate are too.")
    if abs(gauge - wanted) > 0.05 * wanted:
        warn(f"The gauge is {gauge:g} m, not {wanted:g} m: channels are {abs(spacing):g} m apart.")
    kernel = partial(_difference, steps=steps, scale=factor / (steps * spacing))
    fields = {"gain": gain, "units": "m/m/s" if units else "", "gauge_length": gauge}
    call = call_text("strain_rate", gauge_length=gauge)
    result = across.map_instants(kernel, samples, da, steps)
    return recalibrated(_middles(da, steps), result, call, "converted to strain rate", **fields)


def _middles(da: xr.DataArray, steps: int) -> xr.DataArray:
    """Keep a channel for each gauge, moved to its middle."""
    dim = channel_dim(da)
    first, count = steps // 2, da.sizes[dim] - steps
    moved = {}
    for name in _POSITIONS:
        if name in da.coords and da[name].dims == (dim,):
            values = da[name].values.astype(float)
            here, way = values[first : first + count], np.diff(values)[first : first + count]
            way = (way + 180) % 360 - 180 if name == "lon" else way
            moved[name] = (dim, here + way / 2 if steps % 2 else here, da[name].attrs)
    return da.isel({dim: slice(first, first + count)}).assign_coords(moved)


def _difference(samples: np.ndarray, out: np.ndarray, *, steps: int, scale: float) -> None:
    change = np.subtract(samples[:, steps:], samples[:, :-steps], dtype=_exact(samples))
    np.multiply(change, scale, out, casting="same_kind")


def _subtract_common(samples: np.ndarray, out: np.ndarray, *, find: Callable[..., Any]) -> None:
    np.subtract(samples, find(samples)[:, None], out, casting="same_kind")


def _exact(samples: np.ndarray) -> np.dtype:
    """Give the smallest float type that holds the samples."""
    return np.result_type(samples.dtype, np.float32)


def _medians(samples: np.ndarray) -> np.ndarray:
    ordered = np.array(samples, _exact(samples), order="C")
    ordered.sort()  # vectorised, and so faster than selecting; NaN goes last
    counts = np.full(len(ordered), ordered.shape[1])
    broken = np.isnan(ordered[:, -1])
    counts[broken] -= np.isnan(ordered[broken]).sum(axis=1)
    rows = np.arange(len(ordered))
    return (ordered[rows, (counts - 1) // 2].astype(float) + ordered[rows, counts // 2]) / 2


def _means(samples: np.ndarray) -> np.ndarray:
    means = samples.mean(axis=1, dtype=float)
    broken = ~np.isfinite(means)
    finite = np.isfinite(rows := samples[broken])
    means[broken] = rows.sum(axis=1, dtype=float, where=finite) / finite.sum(axis=1)
    return means
