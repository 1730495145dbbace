"""Public names and methods: meta."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.io.metadata import read_meta
from seisxr.model.responses import (
    CoeffResp,
    DigitalPZResp,
    GenResp,
    ListResp,
    MultiStageResp,
    PolyResp,
    PZResp64,
)
from seisxr.model.seisdata import SeisData
from seisxr.model.units import units2ucum, vucum
from seisxr.processing import deconvolution, instruments, scaling
from seisxr.processing.attaching import attach_meta
from seisxr.processing.instruments import fctoresp, resp_a0, resptofc
from seisxr.processing.scaling import validate_units
from seisxr.wiring.base import Base, Container, _arrays, _map, expose

__all__ = [
    "CoeffResp",
    "DigitalPZResp",
    "GenResp",
    "ListResp",
    "MultiStageResp",
    "PZResp64",
    "PolyResp",
    "attach_meta",
    "fctoresp",
    "read_meta",
    "resp_a0",
    "resptofc",
    "units2ucum",
    "validate_units",
    "vucum",
]


class Methods(Base[Container]):
    unscale = expose(scaling.unscale)
    convert_seis = expose(scaling.convert_seis)
    remove_resp = expose(deconvolution.remove_resp)
    translate_resp = expose(deconvolution.translate_resp)

    def rescale(self, gain: float | xr.DataArray | SeisData | None = None) -> Container:
        return _map(self._data, scaling.rescaler(_arrays(self._data), gain))

    rescale.__doc__ = scaling.rescaler.__doc__

    def response(self, freqs: ArrayLike) -> np.ndarray:
        if isinstance(self._data, xr.DataArray):
            return instruments.response(self._data, freqs)
        return np.array([instruments.response(da, freqs) for da in _arrays(self._data)])

    response.__doc__ = instruments.response.__doc__
