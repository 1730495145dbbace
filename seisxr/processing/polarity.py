"""The sign between samples and the ground, which metadata may put in the gain or the response."""

from __future__ import annotations

import numpy as np
import xarray as xr

from seisxr.model.fields import distinct, field, gains, recalibrated
from seisxr.model.station import transfer


def polarities(da: xr.DataArray) -> np.ndarray:
    """Give -1 where a channel's response turns the signal over, and else 1."""
    signs = {resp: transfer.polarity(resp) for resp in distinct(da, "resp")}
    return np.vectorize(signs.get, [float])(field(da, "resp"))


def signed_gains(da: xr.DataArray) -> np.ndarray:
    """Give the gains, with the sign of the response in them."""
    return gains(da) * polarities(da)


def upright(da: xr.DataArray) -> xr.DataArray:
    """Move the sign of the response into the gain. The samples and their meaning stay."""
    if (polarities(da) == 1).all():
        return da
    result = recalibrated(da, da.data, "", "", gain=signed_gains(da))
    result.attrs["notes"] = list(da.attrs.get("notes", ()))
    if "resp" not in da.coords:
        return result.assign_attrs(resp=transfer.upright(distinct(da, "resp")[0]))
    column = np.vectorize(transfer.upright, [object])(da["resp"].values)
    return result.assign_coords(resp=(da["resp"].dims, column))
