"""Sensors that are described by a polynomial, such as barometers and thermometers."""

from __future__ import annotations

import math

import numpy as np

from seisxr.chunked.pointwise import scaled, shifted
from seisxr.model.errors import SeisValueError
from seisxr.model.fields import distinct, field, gains
from seisxr.model.notes import step_note
from seisxr.model.record import Record
from seisxr.model.station import transfer
from seisxr.model.station.responses import MultiStageResp, PolyResp, PZResp, Response
from seisxr.processing.operation import finish, float_dtype


def apply_polynomials(record: Record, verb: str) -> Record:
    """Give channels with a polynomial of degree 1 in their units, with a flat response.

    Other channels stay as they are. A polynomial of a higher degree is refused with `verb`.
    """
    if all(map(transfer.is_linear, distinct(record, "resp"))):
        return record
    responses, gain = np.broadcast_arrays(field(record, "resp"), gains(record))
    responses = responses.copy()
    gain = gain.copy()
    offset = np.zeros(gain.shape)
    slope = np.ones(gain.shape)
    for place, resp in np.ndenumerate(responses):
        if transfer.is_linear(resp):
            continue
        line = _line(resp)
        if line is None:
            raise SeisValueError(
                f"Cannot {verb} {record.label}: its response is a polynomial, and no straight "
                "line. Apply the coefficients in its resp to the samples, or leave it out."
            )
        offset[place] = line[0]
        slope[place] = line[1] / gain[place]
        gain[place] = 1.0
        responses[place] = PZResp()
    samples = shifted(scaled(record.samples, slope, np.dtype(float)), offset, float_dtype(record))
    note = step_note("apply_polynomial()", "applied the offset and the slope of the sensor")
    resp = responses if "resp" in record.coords else PZResp()
    return finish(record, samples, note, gain=gain, resp=resp)


def _line(resp: Response) -> tuple[float, float] | None:
    """Give the offset, and the slope for samples that were divided by the channel's gain."""
    found = [stage for stage in transfer.stages_of(resp) if isinstance(stage, PolyResp)]
    stated = amplification = 1.0
    if isinstance(resp, MultiStageResp):
        stated = resp.sensitivity or 1.0  # the gain of the raw counts
        if resp.polynomial is not None:  # this one is in counts, and that of a stage in volts
            found = [resp.polynomial]
        else:
            amplification = math.prod(resp.gain)
    offset, slope, *higher = (*found[0].coefficients, 0.0, 0.0)
    if len(found) > 1 or any(higher) or not slope or not amplification:
        return None
    return offset, slope * stated / amplification
