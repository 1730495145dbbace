"""Responses, inventories and catalogues cross by way of the standard formats, in memory."""

from __future__ import annotations

import copy
import functools
import io
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from seisxr.formats.common.obspy_objects import written
from seisxr.formats.stations.stationxml import from_stationxml
from seisxr.formats.stations.stationxml_writing import to_stationxml
from seisxr.model.channel import channel
from seisxr.model.errors import SeisValueError
from seisxr.model.station.epochs import CALIBRATION
from seisxr.model.station.responses import Response

if TYPE_CHECKING:
    from obspy import Trace


def calibration_of(response: object, trace: Trace) -> dict[str, Any]:
    """Give the gain, units and response that an ObsPy Response states."""
    from obspy.core import inventory

    if not isinstance(response, inventory.Response):
        raise SeisValueError(f"stats.response of {trace.id} is no ObsPy Response. Delete it.")
    fields = {"sample_rate": trace.stats.sampling_rate, "response": response}
    codes = trace.stats
    own = inventory.Channel(codes.channel, codes.location, 0, 0, 0, 0, **fields)
    network = inventory.Network(codes.network, [inventory.Station(codes.station, 0, 0, 0, [own])])
    document = written(inventory.Inventory([network]), "STATIONXML")
    (epoch,) = from_stationxml(document.read(), document.name)
    return {key: epoch.attrs[key] for key in CALIBRATION}


def response_of(attrs: Mapping[Hashable, object]) -> Any:
    """Give a channel's calibration as a new ObsPy Response."""
    return copy.deepcopy(_response(attrs["gain"], attrs["units"], attrs["resp"], attrs["fs"]))


@functools.lru_cache(maxsize=64)
def _response(gain: float, units: str, resp: Response, fs: float) -> Any:
    import obspy

    epoch = channel(id="XX.A..XXX", fs=fs, gain=gain, units=units, resp=resp)
    document = io.BytesIO(to_stationxml([epoch], quiet=True))
    return obspy.read_inventory(document, "STATIONXML")[0][0][0].response
