"""Win32, the format of NIED's networks in Japan, with its channel tables."""

from seisxr.formats.contract import Format
from seisxr.formats.win32.reading import detect, read, scan

FORMATS = [Format("win32", "Win32 (NIED)", detect, scan, read)]
