"""Public names and methods: seedlink."""

from seisxr.clients.seedlink.inquiries import (
    has_station,
    has_stream,
    seedlink_info,
    seedlink_streams,
)
from seisxr.clients.seedlink.packets import SeedLinkPacket
from seisxr.clients.seedlink.session import SeedLinkSession, seedlink
from seisxr.wiring.base import Base, Container

__all__ = [
    "SeedLinkPacket",
    "SeedLinkSession",
    "has_station",
    "has_stream",
    "seedlink",
    "seedlink_info",
    "seedlink_streams",
]


class Methods(Base[Container]):
    pass
