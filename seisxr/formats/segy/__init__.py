"""SEG-Y, revisions 0 to 2: as channels, and as a nodal array."""

from seisxr.formats.contract import Format
from seisxr.formats.segy.reading import scan, scan_array
from seisxr.formats.segy.samples import read, read_array
from seisxr.formats.segy.structure import detect, detect_weakly
from seisxr.formats.segy.writing import write

FORMATS = [
    Format(
        "segy",
        "SEG-Y",
        detect,
        scan,
        read,
        write,
        scan_array=scan_array,
        read_array=read_array,
        suffixes=(".sgy", ".segy"),
        aliases=("sgy", "seg-y"),
        writes_arrays=True,
        detect_weakly=detect_weakly,
    )
]
