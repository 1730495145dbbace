"""Public names and methods: events."""

from seisxr import event_accessor as _event_accessor  # noqa: F401  (attaches event.seis)
from seisxr.io.events import read_events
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
from seisxr.wiring.base import Base, Container

__all__ = [
    "EQLoc",
    "EQMag",
    "PhaseCat",
    "SeisEvent",
    "SeisHdr",
    "SeisPha",
    "SeisSrc",
    "SourceTime",
    "distaz",
    "event_table",
    "gcdist",
    "read_events",
]


class Methods(Base[Container]):
    pass
