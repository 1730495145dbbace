"""Changing the gain."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence

import numpy as np
import xarray as xr

from seisxr.chunked.pointwise import scaled
from seisxr.model.containers import unwrap
from seisxr.model.datasets import whole_channels
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.fields import distinct, field, gains
from seisxr.model.notes import call_text, step_note
from seisxr.model.once import Once
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.station import transfer
from seisxr.model.station.responses import Response
from seisxr.model.station.units import units2ucum, vucum
from seisxr.model.wording import listed
from seisxr.processing.along import along, each_along
from seisxr.processing.operation import each_filled, finish, float_dtype
from seisxr.processing.polarity import upright
from seisxr.processing.polynomials import apply_polynomials

Gain = float | xr.DataArray | SeisData


def unscale(records: Sequence[Record], *, irregular: bool = False) -> list[Record]:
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
    note = step_note(call_text("unscale"), "divided by the gain")
    once = Once()

    def treat(record: Record) -> Record:
        record = apply_polynomials(record, "unscale")
        for resp in distinct(record, "resp"):
            fs = record.attrs.get("fs", 0)
            transfer.warn_of_contradiction(record.label, resp, fs, "sensitivity", once)
            if _is_steep(record, resp):
                once.warn(
                    "steep",
                    f"The response of {record.label} to displacement is not flat, so its gain "
                    f"holds only at {transfer.reference_frequency(resp):g} Hz. Use remove_resp "
                    "instead.",
                )
        return _to_gain(upright(record), 1.0, note)

    if irregular:
        return along(records, None, lambda own: each_filled(own, "unscale", treat))
    return each_along(records, None, "unscale", lambda record, _: treat(record))


def rescale(records: Sequence[Record], gain: Gain | None = None) -> list[Record]:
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
        return _rescaled_by_id(records, unwrap(gain))
    if gain is None or isinstance(gain, xr.DataArray):
        models = records[:1] if gain is None else unwrap(gain)
        gain = next((value for model in models for value in gains(model).tolist()), 1.0)
    if not isinstance(gain, numbers.Real):
        raise SeisTypeError(f"gain is a number, a channel or a SeisData, not {gain!r}.")
    target = float(gain)
    if not 0 < abs(target) < math.inf:
        raise SeisValueError(f"gain must be finite and not 0, not {gain!r}.")
    note = step_note(call_text("rescale", target), "changed the gain")
    return [_to_gain(record, target, note) for record in records]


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
    return [vucum(record.attrs["units"] or "") for record in whole_channels(unwrap(data))]


def _is_steep(record: Record, resp: Response | None) -> bool:
    """Tell a seismometer described per metre, as pole-zero files do."""
    if not any(units2ucum(units or "") in ("m", "nm") for units in distinct(record, "units")):
        return False
    simple = transfer.poles_and_zeros(resp)
    if simple is None or not (simple.f0 and simple.a0):
        return False
    below, above = abs(transfer.shape(simple, [simple.f0, 2 * simple.f0]))
    return bool(above > 1.5 * below)


def _to_gain(record: Record, gain: float | np.ndarray, note: str) -> Record:
    samples = scaled(record.samples, gain / gains(record), float_dtype(record))
    return finish(record, samples, note, gain=gain)


def _rescaled_by_id(records: Sequence[Record], models: Sequence[Record]) -> list[Record]:
    known: dict[str, float] = {}
    for model in reversed(models):  # the first of an id has the say
        ids, values = np.broadcast_arrays(field(model, "id"), gains(model))
        known |= zip(ids.tolist(), values.tolist(), strict=True)
    missing = [id for record in records for id in distinct(record, "id") if id not in known]
    if missing:
        warn(f"rescale found no gain for {listed(missing)}, which keep their own.")
    note = step_note("rescale(<gains by id>)", "changed the gain")
    results = []
    for record in records:
        targets = np.vectorize(known.get, [float])(field(record, "id"), gains(record))
        results.append(_to_gain(record, targets, note))
    return results
