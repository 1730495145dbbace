"""The sign between samples and the ground, which metadata may put in the gain or the response."""

from __future__ import annotations

import numpy as np

from seisxr.model.fields import distinct, field, gains, with_fields
from seisxr.model.record import Record
from seisxr.model.station import transfer


def polarities(record: Record) -> np.ndarray:
    """Give -1 where a channel's response turns the signal over, and else 1."""
    responses = field(record, "resp").tolist()
    signs = {resp: transfer.polarity(resp) for resp in distinct(record, "resp")}
    return np.array([signs[resp] for resp in responses], float)


def signed_gains(record: Record) -> np.ndarray:
    """Give the gains, with the sign of the response in them."""
    return gains(record) * polarities(record)


def upright(record: Record) -> Record:
    """Move the sign of the response into the gain. The samples and their meaning stay."""
    if (polarities(record) == 1).all():
        return record
    responses = np.vectorize(transfer.upright, [object])(field(record, "resp"))
    return with_fields(record, gain=signed_gains(record), resp=responses)
