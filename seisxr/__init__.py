"""Seismic, nodal and fibre-optic data on xarray and dask. These are the public names."""

from seisxr import accessor as _accessor  # noqa: F401  (registers .seis)
from seisxr.io.headers import header
from seisxr.io.nodal import open_nodal, read_nodal
from seisxr.io.reading import guess, open, read, scan
from seisxr.io.writing import write
from seisxr.model.channel import channel
from seisxr.model.errors import FormatError, SeisError, SeisWarning
from seisxr.model.locations import GenLoc, GeoLoc, NodalLoc, UTMLoc, XYLoc
from seisxr.model.nodal import nodal
from seisxr.model.responses import PZResp
from seisxr.model.seisdata import SeisData
from seisxr.wiring.analysis import *  # noqa: F403
from seisxr.wiring.archive import *  # noqa: F403
from seisxr.wiring.asdf import *  # noqa: F403
from seisxr.wiring.events import *  # noqa: F403
from seisxr.wiring.fdsn import *  # noqa: F403
from seisxr.wiring.housekeeping import *  # noqa: F403
from seisxr.wiring.meta import *  # noqa: F403
from seisxr.wiring.native import *  # noqa: F403
from seisxr.wiring.plots import *  # noqa: F403
from seisxr.wiring.seedlink import *  # noqa: F403

__version__ = "0.1.0"

__all__ = [
    "FormatError",
    "GenLoc",
    "GeoLoc",
    "NodalLoc",
    "PZResp",
    "SeisData",
    "SeisError",
    "SeisWarning",
    "UTMLoc",
    "XYLoc",
    "channel",
    "guess",
    "header",
    "nodal",
    "open",
    "open_nodal",
    "read",
    "read_nodal",
    "scan",
    "write",
]
