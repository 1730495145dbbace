"""Seismic, nodal and fibre-optic data on xarray and dask. These are the public names."""

from seisxr import asdf, codes, dates, random
from seisxr.accessor import seis
from seisxr.analysis.noise_models import noise_models
from seisxr.clients.fdsn.event_data import get_event_data
from seisxr.clients.fdsn.events import get_events
from seisxr.clients.fdsn.servers import ServerError, fdsn_servers
from seisxr.clients.fdsn.stations import get_stations
from seisxr.clients.fdsn.waveforms import get_data
from seisxr.clients.seedlink.inquiries import (
    has_station,
    has_stream,
    seedlink_info,
    seedlink_streams,
)
from seisxr.clients.seedlink.packets import SeedLinkPacket
from seisxr.clients.seedlink.session import SeedLinkSession, seedlink
from seisxr.clients.traveltimes import get_pha
from seisxr.formats.guide import formats
from seisxr.io.archive import Archive
from seisxr.io.calibrating import attach_meta
from seisxr.io.coverage import Coverage, coverage
from seisxr.io.events import read_events
from seisxr.io.headers import header
from seisxr.io.interop.converting import from_obspy, to_obspy
from seisxr.io.interop.dascore_patches import from_dascore
from seisxr.io.interop.xdas_arrays import from_xdas
from seisxr.io.metadata import read_meta
from seisxr.io.objects import get_file_ver, read_objects, set_file_ver
from seisxr.io.read import guess, open, open_nodal, read, read_nodal, scan
from seisxr.io.results import open_result
from seisxr.io.write import write
from seisxr.model.channel import channel
from seisxr.model.errors import FormatError, SeisError, SeisWarning
from seisxr.model.events import (
    EQLoc,
    EQMag,
    PhaseCat,
    SeisEvent,
    SeisHdr,
    SeisPha,
    SeisSrc,
    SourceTime,
)
from seisxr.model.events.event import event_table
from seisxr.model.events.geometry import distaz, gcdist
from seisxr.model.nodal import nodal
from seisxr.model.options import get_options, set_options
from seisxr.model.seisdata import SeisData
from seisxr.model.station.locations import GenLoc, GeoLoc, NodalLoc, UTMLoc, XYLoc
from seisxr.model.station.responses import (
    CoeffResp,
    DigitalPZResp,
    GenResp,
    ListResp,
    MultiStageResp,
    PolyResp,
    PZResp,
    PZResp64,
)
from seisxr.model.station.units import units2ucum, vucum
from seisxr.processing.gain import validate_units
from seisxr.processing.instruments import fctoresp, resp_a0, resptofc

__version__ = "0.2.0"

__all__ = [
    "Archive",
    "CoeffResp",
    "Coverage",
    "DigitalPZResp",
    "EQLoc",
    "EQMag",
    "FormatError",
    "GenLoc",
    "GenResp",
    "GeoLoc",
    "ListResp",
    "MultiStageResp",
    "NodalLoc",
    "PZResp",
    "PZResp64",
    "PhaseCat",
    "PolyResp",
    "SeedLinkPacket",
    "SeedLinkSession",
    "SeisData",
    "SeisError",
    "SeisEvent",
    "SeisHdr",
    "SeisPha",
    "SeisSrc",
    "SeisWarning",
    "ServerError",
    "SourceTime",
    "UTMLoc",
    "XYLoc",
    "asdf",
    "attach_meta",
    "channel",
    "codes",
    "coverage",
    "dates",
    "distaz",
    "event_table",
    "fctoresp",
    "fdsn_servers",
    "formats",
    "from_dascore",
    "from_obspy",
    "from_xdas",
    "gcdist",
    "get_data",
    "get_event_data",
    "get_events",
    "get_file_ver",
    "get_options",
    "get_pha",
    "get_stations",
    "guess",
    "has_station",
    "has_stream",
    "header",
    "nodal",
    "noise_models",
    "open",
    "open_nodal",
    "open_result",
    "random",
    "read",
    "read_events",
    "read_meta",
    "read_nodal",
    "read_objects",
    "resp_a0",
    "resptofc",
    "scan",
    "seedlink",
    "seedlink_info",
    "seedlink_streams",
    "seis",
    "set_file_ver",
    "set_options",
    "to_obspy",
    "units2ucum",
    "validate_units",
    "vucum",
    "write",
]
