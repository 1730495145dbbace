"""Operations across the channels at each instant: the common mode, and strain rate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from seisxr.analysis import across
from seisxr.chunked.overlap import stepped
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import distinct
from seisxr.model.nodal import channels_of
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.seisdata import settled
from seisxr.model.station.units import conversion
from seisxr.processing.operation import check_number, finish, float_dtype
from seisxr.processing.polarity import upright

_POSITIONS = ("distance", "lat", "lon", "el", "dep", "x", "y", "z")


def remove_common_mode(
    records: Sequence[Record], *, method: Literal["median", "mean"] = "median"
) -> list[Record]:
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

    def remove(record: Record) -> Record:
        if not record.size:
            return record
        if record.ndim != 2 or record.width < 2:
            sizes = dict(record.outline().sizes)
            raise SeisValueError(
                f"remove_common_mode needs time and several channels, not {sizes}."
            )
        samples, gain = across.on_one_scale(record, "remove_common_mode")
        kernel = partial(_subtract_common, find=_medians if method == "median" else _means)
        result = stepped(across.Instants(float_dtype(record), kernel), samples)
        return across.with_gain(record, result, gain, note)

    call = call_text("remove_common_mode", method=method)
    note = step_note(call, f"removed the {method} over the channels")
    return across.each_array(records, "remove_common_mode", remove)


def strain_rate(records: Sequence[Record], gauge_length: float | None = None) -> list[Record]:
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
    if across.holds_arrays(records):
        return [_strain_rate(record, gauge_length) for record in records]
    array = across.aligned(records, "strain_rate")
    return channels_of(settled([_strain_rate(array, gauge_length)]))


def _strain_rate(record: Record, gauge_length: float | None) -> Record:
    record = upright(record)
    spacing = across.spacing_of(record, "strain_rate")
    wanted = gauge_length or record.attrs.get("gauge_length") or abs(spacing)
    steps = max(round(wanted / abs(spacing)), 1)
    count = record.width
    if steps >= count:
        raise SeisValueError(
            f"A gauge of {wanted:g} m does not fit the {(count - 1) * abs(spacing):g} m that "
            f"{record.label} spans. Give a shorter gauge_length."
        )
    samples, gain = across.on_one_scale(record, "strain_rate")
    units = distinct(record, "units")[0]
    gauge = steps * abs(spacing)
    factor, order = (conversion(units, "m/s") or (1.0, -1)) if units else (1.0, 0)
    if order:
        raise SeisValueError(
            f"strain_rate needs velocity, and {record.label} is in {units}. For other motion, "
            "call .seis.convert_seis first; for strain, .seis.convert_seis('m/m/s') is enough."
        )
    if not units:
        warn(f"The units of {record.label} are unknown, so those of its strain rate are too.")
    if abs(gauge - wanted) > 0.05 * wanted:
        warn(f"The gauge is {gauge:g} m, not {wanted:g} m: channels are {abs(spacing):g} m apart.")
    kernel = partial(_difference, steps=steps, scale=factor / (steps * spacing))
    fields = {"gain": gain, "units": "m/m/s" if units else "", "gauge_length": gauge}
    call = call_text("strain_rate", gauge_length=gauge)
    result = stepped(across.Instants(float_dtype(record), kernel, steps), samples)
    middles = record.with_frame(_middles(record, steps))
    return finish(middles, result, step_note(call, "converted to strain rate"), None, **fields)


def _middles(record: Record, steps: int) -> xr.DataArray:
    """Keep a channel for each gauge, moved to its middle."""
    dim = record.channel_dim
    first = steps // 2
    count = record.width - steps
    moved = {}
    for name in _POSITIONS:
        if name in record.coords and record.coords[name].dims == (dim,):
            values = record.coords[name].values.astype(float)
            here = values[first : first + count]
            way = np.diff(values)[first : first + count]
            way = (way + 180) % 360 - 180 if name == "lon" else way
            moved[name] = (dim, here + way / 2 if steps % 2 else here, record.coords[name].attrs)
    return record.outline().isel({dim: slice(first, first + count)}).assign_coords(moved)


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
