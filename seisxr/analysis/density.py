"""Turning the power of raw samples into a density in physical units."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from seisxr.analysis.labels import product_unit
from seisxr.model.channel import is_lazy, rate_of, times_of
from seisxr.model.fields import field, gains
from seisxr.model.station import transfer
from seisxr.model.station.units import output_unit
from seisxr.processing.gain import needed_conversion
from seisxr.processing.instruments import check_response
from seisxr.processing.operation import time_axis
from seisxr.processing.pointwise import map_samples


def calibrated(
    power: Any,
    da: xr.DataArray,
    frequencies: np.ndarray,
    scale: np.ndarray,
    output: str | None,
    remove_resp: bool,
) -> tuple[Any, np.ndarray]:
    """Scale `power`, of shape (channels of `da`..., rows, frequency). Give it, and its units.

    If it is in memory it is overwritten.
    """
    target = None if output is None else output_unit(output)
    fs, axis = float(rate_of(times_of(da))), time_axis(da)
    resps, units = np.broadcast_arrays(*(field(da, k).squeeze(axis) for k in ("resp", "units")))
    kinds = list(zip(resps.ravel().tolist(), units.ravel().tolist(), strict=True))
    curves, names = {}, {}
    for resp, own in dict.fromkeys(kinds):
        factor, order = needed_conversion(da, own, target) if target else (1.0, 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            curve = scale * factor**2 * (2 * np.pi * frequencies) ** (2 * order)
            if remove_resp and resp is not None:
                check_response(da, resp, fs, frequencies[1:])
                curve /= np.abs(transfer.shape(resp, frequencies, fs)) ** 2
        curves[resp, own] = np.where(np.isfinite(curve), curve, np.nan)
        squared = product_unit(target or own, target or own)
        names[own] = squared and f"{squared}/Hz"
    shape = resps.shape if len(curves) > 1 else (1,) * resps.ndim
    by_frequency = np.array([curves[kind] for kind in (kinds if len(curves) > 1 else curves)])
    by_channel = gains(da).squeeze(axis)[..., None, None] ** -2.0
    factors = (by_frequency.reshape(*shape, 1, -1), by_channel)
    stated = np.reshape([names[own] for _, own in kinds], units.shape)
    if is_lazy(power):
        return map_samples(_scaled, power, power.dtype, *factors), stated
    return _scaled(power, *factors, dtype=power.dtype, out=power), stated


def _scaled(
    power: np.ndarray, by_frequency: Any, by_channel: Any, *, dtype: Any, out: Any = None
) -> np.ndarray:
    """Multiply in float64 and round once: either factor alone may not fit float32."""
    out = np.empty_like(power, dtype) if out is None else out
    return np.multiply(power, by_frequency * by_channel, out, casting="same_kind")
