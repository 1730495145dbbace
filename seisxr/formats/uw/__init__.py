"""University of Washington: UW-2 data files."""

from seisxr.formats.contract import Format
from seisxr.formats.fixed import read_run
from seisxr.formats.uw import reading

FORMATS = [
    Format("uw", "UW-2", reading.detect, reading.scan, read_run, detect_weakly=reading.detect_start)
]
