"""Turning the power of raw samples into a density in physical units."""

from __future__ import annotations

import numpy as np

from seisxr.analysis.labels import product_unit
from seisxr.chunked.samples import Samples, is_lazy
from seisxr.model.channel import rate_of
from seisxr.model.fields import distinct, field, gains
from seisxr.model.record import Record
from seisxr.model.station import transfer
from seisxr.model.station.units import output_unit
from seisxr.processing.instruments import check_response
from seisxr.processing.motion import needed_conversion

_STEEP = 10 ** (-10 / 20)  # a fall in the top half octave that only a filter against aliasing has
_CORNER = 10 ** (-3 / 20)
_LOST = 10 ** (-20 / 20)  # of the peak


def response_ends(record: Record, frequencies: np.ndarray) -> np.ndarray:
    """Give the highest frequency that each response passes, or one for all.

    Above it, dividing by the response only raises the digitiser's noise.
    """
    fs = float(rate_of(record.times))
    octaves = np.geomspace(frequencies[1], frequencies[-1], 200)
    grid = np.union1d(octaves, np.linspace(0.3, 0.5, 101) * fs)
    is_top = grid >= 0.35 * fs
    ends = dict.fromkeys(distinct(record, "resp"), np.inf)
    for resp in ends:
        gain = np.nan_to_num(np.abs(transfer.shape(resp, grid, fs)), posinf=0)
        least = _LOST * gain.max()
        if gain[is_top].min() < _STEEP * gain[is_top].max():
            least = max(least, _CORNER * gain[is_top].max())
        if gain[-1] < least:
            ends[resp] = grid[gain >= least][-1]
    return np.array([ends[resp] for resp in field(record, "resp").tolist()])


def calibrated(
    power: Samples,
    record: Record,
    frequencies: np.ndarray,
    scale: np.ndarray,
    output: str | None,
    remove_resp: bool,
) -> tuple[Samples, np.ndarray]:
    """Scale `power`, of shape (channel, rows, frequency). Give it, and its units.

    If it is in memory it is overwritten.
    """
    target = None if output is None else output_unit(output)
    fs = float(rate_of(record.times))
    resps, units = np.broadcast_arrays(field(record, "resp"), field(record, "units"))
    kinds = list(zip(resps.tolist(), units.tolist(), strict=True))
    curves = {}
    names = {}
    for resp, own in dict.fromkeys(kinds):
        factor, order = needed_conversion(record, own, target) if target else (1.0, 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            curve = scale * factor**2 * (2 * np.pi * frequencies) ** (2 * order)
            if remove_resp and resp is not None:
                check_response(record, resp, fs, frequencies[1:])
                curve /= np.abs(transfer.shape(resp, frequencies, fs)) ** 2
        curves[resp, own] = np.where(np.isfinite(curve), curve, np.nan)
        squared = product_unit(target or own, target or own)
        names[own] = squared and f"{squared}/Hz"
    by_frequency = np.array([curves[kind] for kind in (kinds if len(curves) > 1 else curves)])
    # In float64, and rounded once: either factor alone may not fit float32.
    factors = (by_frequency * gains(record)[:, None] ** -2.0)[:, None]
    stated = np.broadcast_to([names[own] for _, own in kinds], record.width)
    stated = stated.reshape(tuple(record.across.values()))
    if is_lazy(power):
        return (power * factors).astype(power.dtype), stated
    held = np.asarray(power)
    return np.multiply(held, factors, held, casting="same_kind"), stated
