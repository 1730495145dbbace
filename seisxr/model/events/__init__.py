"""Earthquakes and other discrete events."""

from seisxr.model.events.event import SeisEvent
from seisxr.model.events.header import EQLoc, EQMag, SeisHdr
from seisxr.model.events.phases import PhaseCat, SeisPha
from seisxr.model.events.source import SeisSrc, SourceTime

__all__ = ["EQLoc", "EQMag", "PhaseCat", "SeisEvent", "SeisHdr", "SeisPha", "SeisSrc", "SourceTime"]
