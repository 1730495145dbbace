"""QuakeML. Versions 1.0 to 1.2 are read, and 1.2 is written.

`from_bytes`, `to_bytes` and `resource_id` are for QuakeML inside other formats and from services.
"""

from seisxr.formats.contract import Format
from seisxr.formats.quakeml.documents import detect, from_bytes, read_events, to_bytes, write_events
from seisxr.formats.quakeml.values import resource_id

__all__ = ["FORMATS", "from_bytes", "resource_id", "to_bytes"]

FORMATS = [
    Format(
        "quakeml",
        "QuakeML",
        detect,
        read_events=read_events,
        write_events=write_events,
        suffixes=(".xml", ".qml", ".quakeml"),
        aliases=("qml",),
    )
]
