"""SeisIO.jl's own files. Versions 0.2 and 0.50 to 0.54 are read, and 0.54 is written."""

from seisxr.formats.contract import Format
from seisxr.formats.seisio.reading import detect, read_events, scan, scan_array
from seisxr.formats.seisio.samples import read, read_array
from seisxr.formats.seisio.writing import write, write_objects

FORMATS = [
    Format(
        "seisio",
        "a SeisIO file",
        detect,
        scan,
        read,
        write,
        scan_array,
        read_array,
        read_events=read_events,
        write_objects=write_objects,
        suffixes=(".seis",),
        writes_arrays=True,
    )
]
