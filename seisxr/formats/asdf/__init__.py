"""ASDF, the Adaptable Seismic Data Format. Versions 1.0.0 to 1.0.3 are read, and 1.0.3 written."""

from seisxr.formats.asdf import contents, reading, writing
from seisxr.formats.contract import Format

FORMATS = [
    Format(
        "asdf",
        "ASDF",
        contents.detect,
        reading.scan,
        reading.read,
        writing.write,
        read_meta=reading.read_meta,
        read_events=reading.read_events,
        write_events=writing.write_events,
        suffixes=(".asdf", ".h5", ".hdf5"),
        writes_arrays=True,
    )
]
