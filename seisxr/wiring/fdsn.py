"""Public names and methods: fdsn."""

from seisxr.clients.fdsn.event_data import get_event_data
from seisxr.clients.fdsn.events import get_events
from seisxr.clients.fdsn.servers import ServerError, fdsn_servers
from seisxr.clients.fdsn.stations import get_stations
from seisxr.clients.fdsn.waveforms import get_data
from seisxr.clients.traveltimes import get_pha
from seisxr.wiring.base import Base, Container

__all__ = [
    "ServerError",
    "fdsn_servers",
    "get_data",
    "get_event_data",
    "get_events",
    "get_pha",
    "get_stations",
]


class Methods(Base[Container]):
    pass
