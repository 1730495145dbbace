"""PC-SUDS, version 1: traces, multiplexed data, origins and picks."""

from seisxr.formats.contract import Format
from seisxr.formats.suds.events import read_events
from seisxr.formats.suds.reading import read, scan
from seisxr.formats.suds.structures import detect

FORMATS = [Format("suds", "PC-SUDS", detect, scan, read, read_events=read_events)]
