"""Changing the gain, and converting between displacement, velocity and acceleration."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import label_of
from seisxr.model.containers import collection_of, map_arrays
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.fields import by_instrument, distinct, field, gains, recalibrated
from seisxr.model.notes import call_text
from seisxr.model.once import Once
from seisxr.model.seisdata import SeisData
from seisxr.model.station import transfer
from seisxr.model.station.responses import Response
from seisxr.model.station.units import conversion, output_unit, units2ucum, vucum
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.chunks import chunk_edges, map_pieces, segment_pieces
from seisxr.processing.operation import float_dtype, regular_timeline, time_axis, unchanged
from seisxr.processing.pointwise import map_samples, multiply
from seisxr.processing.polarity import upright
from seisxr.processing.polynomials import apply_polynomials
from seisxr.processing.running import running_sum

Gain = float | xr.DataArray | SeisData


def unscale(da: Any, *, irregular: bool = False) -> Any:
    """Divide by the gain, which gives samples in ``units`` and a gain of 1.

    The shape of the response stays in the samples and in ``resp``: see `remove_resp`. Its sign
    does not: a polarity that a negative ``a0`` reverses is put right, as is a negative gain.

    Parameters
    ----------
    irregular : bool, default False
        Also treat irregularly sampled channels. By default they are left alone, with a warning.

    Returns
    -------
    Same type as the input

    Examples
    --------
    >>> da = sx.channel([500, 1000], fs=1, gain=2000, units="m/s")
    >>> da.seis.unscale().seis.unscale().values
    array([0.25, 0.5 ], dtype=float32)
    """
    once = Once()
    return map_arrays(da, lambda one: _unscaled(one, irregular, once))


def _unscaled(da: xr.DataArray, irregular: bool, once: Once) -> xr.DataArray:
    if not (da.size if irregular else regular_timeline(da, "unscale")):
        return unchanged(da)
    da = apply_polynomials(da, "unscale")
    for resp in distinct(da, "resp"):
        transfer.warn_of_contradiction(
            label_of(da), resp, da.attrs.get("fs", 0), "sensitivity", once
        )
        if _is_steep(da, resp):
            once.warn(
                "steep",
                f"The response of {label_of(da)} to displacement is not flat, so its gain holds "
                f"only at {transfer.reference_frequency(resp):g} Hz. Use remove_resp instead.",
            )
    return _to_gain(upright(da), 1.0, call_text("unscale"), "divided by the gain")


def rescaler(
    arrays: Sequence[xr.DataArray], gain: Gain | None
) -> Callable[[xr.DataArray], xr.DataArray]:
    """Scale the samples to another gain, so that they still mean the same.

    Parameters
    ----------
    gain : float, DataArray or SeisData, optional
        The new gain; a channel whose gain to take; or channels or a nodal array, of which each
        id gives its gain to the same id here. By default, the gain of the first channel.

    Returns
    -------
    Same type as the input

    Examples
    --------
    >>> scaled = sx.channel([500, 1000], fs=1, gain=2000).seis.rescale(4)
    >>> scaled.values, scaled.attrs["gain"]
    (array([1., 2.], dtype=float32), 4.0)
    """
    if isinstance(gain, SeisData) or (isinstance(gain, xr.DataArray) and gain.ndim > 1):
        return partial(_rescale_by_id, known=_gains_by_id(gain))
    if gain is None or isinstance(gain, xr.DataArray):
        models = arrays[:1] if gain is None else [gain]
        gain = next((value for model in models for value in gains(model).ravel().tolist()), 1.0)
    if not isinstance(gain, numbers.Real):
        raise SeisTypeError(f"gain is a number, a channel or a SeisData, not {gain!r}.")
    if not 0 < abs(target := float(gain)) < math.inf:
        raise SeisValueError(f"gain must be finite and not 0, not {gain!r}.")
    return lambda da: _to_gain(da, target, call_text("rescale", target), "changed the gain")


def convert_seis(da: xr.DataArray, output: str = "velocity") -> xr.DataArray:
    """Differentiate or integrate each segment, to give another quantity.

    A derivative is the difference of neighbours, and an integral their running sum from the
    start of the segment. Both lie between the old samples, so each step moves the times by half
    a sample: earlier for a derivative, later for an integral. The first derivative of a
    segment, which has no sample before it, repeats the next. ``gain`` and ``resp`` still hold.

    Parameters
    ----------
    output : str, default "velocity"
        "displacement" (m), "velocity" (m/s), "acceleration" (m/s2), or a unit such as "nm/s".
        "m/m" turns strain rate into strain.

    Returns
    -------
    Same type as the input

    Examples
    --------
    >>> moved = sx.channel([2.0, 2.0, 4.0], fs=2, units="m/s").seis.convert_seis("displacement")
    >>> moved.values, moved.attrs["units"], str(moved.time.values[0])
    (array([1., 2., 4.]), 'm', '1970-01-01T00:00:00.250000000')
    """
    target = output_unit(output)
    timeline = regular_timeline(da, "convert_seis")
    if timeline is None:
        return unchanged(da)
    da = apply_polynomials(da, "convert")
    orders = {needed_conversion(da, units, target)[1] for units in distinct(da, "units")}
    if len(orders) > 1:
        raise SeisValueError(
            "The channels of this array measure different quantities, so they would end up on "
            "different times. Select those of one kind, or use remove_resp."
        )
    order = orders.pop()
    if short := int((timeline.sizes <= order).sum()):
        warn(f"{short} segment(s) of {label_of(da)} are too short to differentiate, and become 0.")

    def convert(part: xr.DataArray, units: str) -> Any:
        return _differentiated(part, timeline, order, needed_conversion(da, units, target)[0])

    starts = timeline.starts - round(order * timeline.period / 2)
    times = Timeline(timeline.rate, starts, timeline.sizes, timeline.phases) if order else None
    data, call = by_instrument(da, ("units",), convert), call_text("convert_seis", output)
    return recalibrated(da, data, call, f"converted to {target}", times, units=target)


def needed_conversion(da: xr.DataArray, units: str, target: str) -> tuple[float, int]:
    """Give the factor and the derivatives from `units` to `target`, or say why there are none."""
    found = conversion(units, target) if units else None
    if found is None or abs(found[1]) > 3:
        cause = f"it measures {units}" if units else "its units are unknown"
        remedy = "Ask for a unit of the same kind" if units else "Call sx.attach_meta first"
        raise SeisValueError(
            f"Cannot give {label_of(da)} in {target or 'physical units'}: {cause}. {remedy}, or "
            "leave this channel out."
        )
    return found


def validate_units(data: SeisData | xr.DataArray | xr.Dataset | xr.DataTree) -> list[bool]:
    """Tell, for each channel, whether its ``units`` is valid UCUM. The network is not used.

    Parameters
    ----------
    data : SeisData, DataArray, Dataset or DataTree

    Returns
    -------
    list of bool

    Examples
    --------
    >>> sx.validate_units(sx.SeisData(sx.channel(units=units) for units in ("m/s", "M/S")))
    [True, False]
    """
    return [vucum(da.attrs["units"] or "") for da in collection_of(data)]


def _is_steep(da: xr.DataArray, resp: Response | None) -> bool:
    """Tell a seismometer described per metre, as pole-zero files do."""
    if not any(units2ucum(units or "") in ("m", "nm") for units in distinct(da, "units")):
        return False
    simple = transfer.poles_and_zeros(resp)
    if simple is None or not (simple.f0 and simple.a0):
        return False
    below, above = abs(transfer.shape(simple, [simple.f0, 2 * simple.f0]))
    return bool(above > 1.5 * below)


def _to_gain(da: xr.DataArray, gain: Any, call: str, description: str) -> xr.DataArray:
    data = map_samples(multiply, da.data, float_dtype(da), gain / gains(da))
    return recalibrated(da, data, call, description, gain=gain)


def _gains_by_id(model: SeisData | xr.DataArray) -> dict[str, float]:
    known: dict[str, float] = {}
    for other in list(model)[::-1] if isinstance(model, SeisData) else [model]:
        ids, values = np.broadcast_arrays(field(other, "id"), gains(other))
        known |= zip(ids.ravel().tolist(), values.ravel().tolist(), strict=True)
    return known


def _rescale_by_id(da: xr.DataArray, known: dict[str, float]) -> xr.DataArray:
    if missing := [id for id in distinct(da, "id") if id not in known]:
        warn(f"rescale found no gain for {listed(missing)}, which keep their own.")
    target = np.vectorize(known.get, [float])(field(da, "id"), gains(da))
    return _to_gain(da, target, "rescale(<gains by id>)", "changed the gain")


def _differentiated(da: xr.DataArray, timeline: Timeline, order: int, factor: float) -> Any:
    dtype, axis, data = float_dtype(da), time_axis(da), da.data
    scale = factor * float(timeline.rate) ** order
    if order == 0:
        return map_samples(multiply, data, dtype, scale)
    if order < 0:
        for _ in range(-order - 1):
            data = running_sum(data, axis, timeline, np.float64)
        return running_sum(data, axis, timeline, dtype, scale)
    edges, kernel = chunk_edges(data, axis, least=1), partial(_difference, order=order, scale=scale)
    return map_pieces(kernel, data, axis, segment_pieces(timeline, edges, order), edges, dtype)


def _difference(
    block: np.ndarray, pieces: np.ndarray, out: np.ndarray, *, order: int, scale: float
) -> None:
    for src, n_src, skip, dst, size in pieces[["src", "n_src", "skip", "dst", "n_dst"]].tolist():
        with np.errstate(invalid="ignore"):
            steps = np.diff(block[src : src + n_src].astype(float), order, axis=0)
        repeated = min(order - skip, size)
        out[dst : dst + repeated] = scale * steps[0] if len(steps) else 0
        if size > repeated:
            out[dst + repeated : dst + size] = scale * steps[: size - repeated]
