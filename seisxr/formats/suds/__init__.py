"""PC-SUDS, version 1: traces and multiplexed data."""

from seisxr.formats.contract import Format
from seisxr.formats.suds.reading import read, scan
from seisxr.formats.suds.structures import detect

FORMATS = [Format("suds", "PC-SUDS", detect, scan, read, aliases=("pcsuds",))]
