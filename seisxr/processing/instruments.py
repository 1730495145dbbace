"""Evaluating a channel's response, and making simple ones."""

from __future__ import annotations

import cmath
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.model.channel import rate_of
from seisxr.model.containers import is_alone, rewrap, unwrap
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.fields import distinct, field, gains
from seisxr.model.notes import call_text, step_note
from seisxr.model.once import Once
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.station import transfer
from seisxr.model.station.responses import ListResp, MultiStageResp, PZResp, Response
from seisxr.processing.operation import check_number, finish

Normalisable = TypeVar("Normalisable", PZResp, MultiStageResp, xr.DataArray, SeisData)

_CRITICAL = 1 / math.sqrt(2)
_PROBES = (0.0013, 0.13, 13.0)  # Hz


def response(records: Sequence[Record], freqs: ArrayLike) -> np.ndarray:
    """Evaluate the response, with all its stages and the gain, as evalresp does.

    Parameters
    ----------
    freqs : array-like
        Frequencies in Hz.

    Returns
    -------
    numpy.ndarray
        Complex counts for each of the channel's ``units``, in the shape of `freqs`. For a nodal
        array or a collection, the first dimension lists the channels.

    Examples
    --------
    >>> geophone = sx.channel(gain=1e8, units="m/s", resp=sx.fctoresp(1))
    >>> abs(geophone.seis.response([0.1, 1, 10])).round(-4)
    array([1.4100e+06, 1.0000e+08, 1.4141e+08])
    """
    try:
        hertz = np.asarray(freqs).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        hertz = np.array(math.nan)
    if not np.isfinite(hertz).all():
        raise SeisValueError("freqs must be finite numbers, in Hz.")
    once = Once()
    rows = [_response(record, hertz, once) for record in records]
    return rows[0] if is_alone(records) else np.array(rows)


def _response(record: Record, hertz: np.ndarray, once: Once) -> np.ndarray:
    fs = float(rate_of(record.times))
    shapes = {}
    for resp in distinct(record, "resp"):
        if resp is None:
            warn_of_no_response(record, once)
        check_response(record, resp, fs, np.abs(hertz), once)
        shapes[resp] = transfer.shape(resp, hertz, fs)
    responses = np.broadcast_to(field(record, "resp"), record.width)
    factors = np.broadcast_to(gains(record), record.width)
    values = [factor * shapes[resp] for resp, factor in zip(responses, factors, strict=True)]
    return np.array(values, complex).reshape((*record.across.values(), *hertz.shape))


def warn_of_no_response(record: Record, once: Once) -> None:
    """Say that a missing response counts as flat, and how to state one."""
    once.warn(
        "flat",
        f"{record.label} has no response, so it is taken to be flat. Call sx.attach_meta first, "
        "or if it is flat, say so with .seis.update(resp=sx.PZResp()).",
    )


def check_response(
    record: Record, resp: Any, fs: float, freqs: np.ndarray, once: Once | None = None
) -> None:
    """Refuse a response that cannot be evaluated, and warn of one that is doubtful at `freqs`."""
    try:
        values = transfer.shape(resp, _PROBES, fs)
        if not (np.isfinite(values) & (values != 0)).any():
            raise SeisValueError("it is 0 or out of range at every frequency. Correct the metadata")
    except SeisValueError as error:
        raise SeisValueError(f"Cannot use the response of {record.label}: {error}.") from None
    transfer.warn_of_contradiction(record.label, resp, fs, "stages", once)
    for stage in transfer.stages_of(resp):
        if isinstance(stage, ListResp):
            low = min(stage.freqs)
            high = max(stage.freqs)
            if ((freqs < low) | (freqs > high)).any():
                warn(
                    f"The response of {record.label} is listed only from {low:g} to {high:g} Hz. "
                    "Beyond that, the nearest value is used."
                )


def fctoresp(frequency: float, damping: float = _CRITICAL) -> PZResp:
    """Make the response to velocity of a geophone or another pendulum sensor.

    Parameters
    ----------
    frequency : float
        Natural frequency in Hz.
    damping : float, default 0.707
        As a share of critical damping.

    Returns
    -------
    PZResp
        Two poles and two zeros, with an amplitude of 1 at `frequency`. For a gain that holds
        in the flat band, as on a data sheet, pass it through ``resp_a0(resp, 100 * frequency)``.

    Examples
    --------
    >>> np.round(sx.fctoresp(1).p, 3)
    array([-4.443+4.443j, -4.443-4.443j])
    """
    check_number("frequency", frequency, 1e-12, 1e12)
    check_number("damping", damping, 1e-12, 1e6)
    spread = cmath.sqrt(damping**2 - 1)
    poles = tuple(math.tau * frequency * (sign * spread - damping) for sign in (1, -1))
    return PZResp(2 * damping, frequency, poles, (0, 0))


def resptofc(resp: Response) -> float:
    """Give the natural frequency of a sensor, which is the lower corner of its flat band.

    Parameters
    ----------
    resp : PZResp or MultiStageResp

    Returns
    -------
    float
        In Hz: the geometric mean of the two lowest poles that no nearby zero cancels.

    Examples
    --------
    >>> round(sx.resptofc(sx.fctoresp(4.5, damping=1.2)), 6)
    4.5
    """
    if not isinstance(resp, Response):
        raise SeisTypeError(f"resptofc takes a response, such as attrs['resp'], not {resp!r}.")
    analogue = [stage for stage in transfer.stages_of(resp) if isinstance(stage, PZResp)]
    poles = sorted((pole for stage in analogue for pole in stage.p if pole), key=abs)
    for zero in (zero for stage in analogue for zero in stage.z):
        near = [pole for pole in poles if abs(pole - zero) < 0.1 * abs(pole)]
        if near:
            poles.remove(min(near, key=lambda pole: abs(pole - zero)))
    if not poles:
        raise SeisValueError(f"{resp!r} has no poles, and so no corner frequency.")
    is_pair = len(poles) > 1 and (poles[0].imag == 0) == (poles[1].imag == 0)
    return math.sqrt(abs(poles[0] * poles[is_pair])) / math.tau


def resp_a0(item: Normalisable, f0: float | None = None) -> Normalisable:
    """Recompute ``a0``, so that poles and zeros have an amplitude of 1 at ``f0``.

    The sign of ``a0`` is kept, and with it the polarity. Other kinds of stage stay as they are.

    Parameters
    ----------
    item : response, DataArray or SeisData
    f0 : float, optional
        A new frequency of normalisation in Hz. By default each keeps its own.

    Returns
    -------
    Same type as `item`

    Examples
    --------
    >>> round(sx.resp_a0(sx.PZResp(z=[0], f0=1)).a0 * 2 * np.pi, 6)
    1.0
    """
    if f0 is not None:
        check_number("f0", f0, 0, 1e15)
    if isinstance(item, Response):
        return _with_a0(item, f0)
    if not isinstance(item, xr.DataArray | SeisData):
        raise SeisTypeError(f"resp_a0 takes a response, a DataArray or a SeisData, not {item!r}.")
    note = step_note(call_text("resp_a0", f0=f0), "recomputed a0")
    results = []
    for record in unwrap(item):
        new = {resp: _with_a0(resp, f0) for resp in distinct(record, "resp")}
        responses = np.vectorize(new.get, [object])(field(record, "resp"))
        results.append(finish(record, None, note, resp=responses))
    return rewrap(item, results)


def _with_a0(resp: object, f0: float | None) -> Any:
    if isinstance(resp, MultiStageResp):
        return dataclasses.replace(resp, stage=tuple(_with_a0(stage, f0) for stage in resp.stage))
    if not isinstance(resp, PZResp):
        return resp
    try:
        return transfer.normalised(resp, (resp.f0 or 0.0) if f0 is None else f0)
    except SeisValueError as error:
        raise SeisValueError(f"Cannot normalise {resp!r}: {error}. Pass another f0.") from None
